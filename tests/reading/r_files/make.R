# Writes the synthetic files beside it: run `Rscript make.R` in this folder.
library(haven)
library(tibble)

columns <- tibble(
  small = bit64::as.integer64(c("1", "-9", "5000000000", "0")),
  long = bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "7")),
  food = labelled(c(12.5, -9, 0, 3), c(Refused = -9), label = "Food"),
  tagged = labelled(c(1, tagged_na("a"), 2, 3), c(Refused = tagged_na("a"))),
  region = labelled(c(1L, 2L, NA, 1L), c(North = 1L, South = 2L)),
  country = labelled(c("NA", "ZA", NA, "ZA"), c(Namibia = "NA", `South Africa` = "ZA")),
  rent = labelled_spss(c(99, 500, -8, -1), c(Unknown = 99), na_values = 99, na_range = c(-Inf, -2)),
  series = ts(c(1.5, 2.5, NA, 4.5), start = c(2020, 2), frequency = 12),
  day = as.Date(c("2024-02-29", NA, "1969-12-31", "2024-03-01")),
  moment = as.POSIXct(c("2024-07-01 12:30", NA, "2024-01-01 00:00", NA), tz = "Europe/Paris"),
  wait = as.difftime(c(1, 2, 3, 4), units = "days"),
  scaled = scale(c(1, 1, 1, 5)),
  pair = cbind(low = 1:4, high = 5:8),
  nested = data.frame(a = 4:1),
  named = c(a = 1, b = 2, c = 3, d = 4),
  owner = c(TRUE, NA, FALSE, TRUE),
  grade = factor(c("NA", "EU", NA, "EU"), c("NA", "EU"), exclude = NULL, ordered = TRUE),
  town = c("K\u00f6ln", iconv("N\u00eemes", "UTF-8", "latin1"), NA, "Ulm"),
  visits = list(1, 2:3, NULL, "a")
)
saveRDS(columns, "columns.rds")

saveRDS(data.table::data.table(id = 1:3, food = c(12.5, 0, NA), key = "id"), "data_table.rds")

survey <- data.frame(id = 1:3, food = c(12.5, 0, NA), row.names = c("a", "b", "c"))
plain <- function(x, ...) x + 1
compiled <- compiler::cmpfun(function(x) for (i in x) print(i))
branching <- compiler::cmpfun(function(x, n = 3) if (x > 1) switch(n, a = 1, 2) else function(z) z)
vectorised <- Vectorize(function(x, y) x)
lazy <- (function(k) function(x) x + k)(1 + 2)
fit <- lm(food ~ id, survey)
notes <- new.env()
key <- as.raw(1:3)
object <- setClass("Wave", representation(year = "numeric"))(year = 2024)
prices <- ts(cbind(rice = c(1.5, 2), oil = c(3, 4)), start = 2020)
save(plain, compiled, branching, vectorised, lazy, fit, notes, key, object, sum, survey, prices,
     file = "workspace.RData")

# as.character() of numbers is saved unexpanded, as the numbers.
euro <- "\x80 5"
Encoding(euro) <- "latin1"
saveRDS(list2DF(list(
  whole = as.character(c(100000L, NA, -2000000L)),
  real = as.character(c(1e5, NA, 0.1 + 0.2)),
  price = c(euro, "free", NA)
)), "texts.rds")

for (count in c(400, 3000)) {
  objects <- list2env(setNames(as.list(seq_len(count)), paste0("a", seq_len(count))))
  objects$survey <- survey
  save(list = ls(objects), envir = objects, file = paste0("objects_", count, ".RData"), compress = "xz")
}

spending <- data.frame(food = labelled(c(12.5, -9), c(refused = -9)))
write_dta(spending, stata <- tempfile(), version = 10)
saveRDS(foreign::read.dta(stata, convert.factors = FALSE), "from_stata.rds", version = 2)
write_sav(spending, spss <- tempfile())
saveRDS(foreign::read.spss(spss, FALSE, to.data.frame = TRUE), "from_spss.rds", ascii = TRUE, compress = TRUE)
