"""A two-part model under 96 replicate weights, beside the two calls of R's svyglm."""

from collections.abc import Callable
from functools import partial

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.r import r_peer

RECS = "Two-part model, ML, RECS 2015 with 96 replicates"
_SELECTION, _AMOUNT = "urban + heating_days", "urban + area + heating_days"
_NAMES = [
    f"{equation}[{term}]"
    for equation, terms in (("selection", _SELECTION), ("amount", _AMOUNT))
    for term in ["Intercept", *terms.split(" + ")]
]
# Stating the design is left out of R's time, though not out of ours.
_SVYGLM = f"""
library(survey)
design <- svrepdesign(data = d, weights = ~weight, repweights = "brr[0-9]+", type = "Fay",
                      rho = 0.5, mse = TRUE)
buyers <- subset(design, gas > 0)
run <- function() list(
  svyglm(I(gas > 0) ~ {_SELECTION}, design, family = quasibinomial("probit")),
  svyglm(log(gas) ~ {_AMOUNT}, buyers))
fits <- run()
seconds <- system.time(run())[["elapsed"]]; ess <- 0
table <- do.call(rbind, lapply(fits, function(fit) cbind(coef(fit), SE(fit))))
"""
_households = partial(survey, "recs2015.csv.gz")


def _fit() -> Callable[[], Finding]:
    data, design = _households(), bh.Survey("weight", replicates="brr*", method="fay", rho=0.5)
    model = partial(bh.Hurdle, f"gas ~ {_AMOUNT}", data, selection=_SELECTION, design=design)
    return lambda: finding(model().fit_ml(progress=False))


JOBS = [
    Job(RECS, _fit),
    Job(
        "survey::svyglm, twice",
        partial(r_peer, "survey", _SVYGLM, _households, _NAMES),
        rival_of=RECS,
        target_ratio=3,
    ),
]
