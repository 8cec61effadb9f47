"""The R peers. Each times itself, so starting R and reading the data are left out."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import hurdle
from benchmarks.households import AMOUNT, AMOUNT_TERMS, SELECTION, households
from benchmarks.job import Finding, Job, Skipped

_SLOPES = [f"amount[{term}]" for term in AMOUNT_TERMS]
# Each script sets `seconds`, `ess`, and `table`: the amount's slopes with their errors.
_AER = f"""
run <- function() {{ fit <- AER::tobit(tobit ~ {AMOUNT}, data = d); list(coef(fit), vcov(fit)) }}
found <- run()
seconds <- system.time(run())[["elapsed"]]; ess <- 0
table <- cbind(found[[1]], sqrt(diag(found[[2]]))[1:4])[-1, ]
"""
_BRMS = f"""
library(brms)
# Debian's BH package holds no headers of its own.
if (!dir.exists(rstan::rstan_options("boost_lib"))) rstan::rstan_options(boost_lib = "/usr/include")
spreads <- sapply(d[1:4], sd); d[1:4] <- scale(d[1:4])
fit <- brm(bf(two_part ~ {AMOUNT}, hu ~ {SELECTION}), d, hurdle_lognormal(), chains = 4, cores = 2,
           seed = 1, refresh = 0)
# Its own clock for warm-up and sampling alone, as if shared perfectly between the two cores.
seconds <- sum(rstan::get_elapsed_time(fit$fit)) / 2
ess <- min(summary(fit)$fixed$Bulk_ESS, summary(fit)$spec_pars$Bulk_ESS)
table <- fixef(fit)[names(d)[1:3], 1:2] / spreads[1:3]
"""


def r_peer(
    package: str, script: str, data: Callable[[], pd.DataFrame], names: list[str], note: str = ""
) -> Callable[[], Finding]:
    """Runs `script` on the data `d`. `names` are ours for the first rows of its `table`."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise Skipped(f"R's {package} is not installed")

    def work() -> Finding:
        with tempfile.TemporaryDirectory() as folder:
            data().to_csv(Path(folder) / "data.csv", index=False)
            whole = (
                f'd <- read.csv("data.csv")\n{script}\ncat(seconds, ess, t(table), file = "out")'
            )
            (Path(folder) / "peer.R").write_text(whole)
            subprocess.run(["Rscript", "peer.R"], cwd=folder, check=True)
            seconds, ess, *cells = map(float, (Path(folder) / "out").read_text().split())
        estimates = {name: (cells[2 * j], cells[2 * j + 1]) for j, name in enumerate(names)}
        return Finding(note, ess or None, estimates, seconds)

    return work


JOBS = [
    Job(
        "brms",
        partial(r_peer, "brms", _BRMS, partial(households, 1000), _SLOPES, "sampling alone"),
        rival_of=hurdle.TWO_PART,
        target_ratio=2,
    ),
    Job(
        "AER::tobit",
        partial(r_peer, "AER", _AER, partial(households, 100_000), _SLOPES),
        rival_of=hurdle.TOBIT,
        target_ratio=1,
    ),
]
