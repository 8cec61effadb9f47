"""Smooths beside mgcv. Building the model, and so learning the basis, is part of each timing."""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayeshurdle as bh
from benchmarks.households import households
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.r import r_peer

_PROPANE = "Gamma hurdle with three smooths, ML, RECS 2015"
#: The packages' coefficients differ, so they are compared by predictions for these households.
_NEW = pd.DataFrame({"heating_days": [1500, 3000, 4500, 6000], "area": 2000})
_PREDICTIONS = ("p_positive", "mean_positive")
_NAMES = [f"{what} {row}" for what in _PREDICTIONS for row in _NEW.index]
_MGCV = """
library(mgcv)
run <- function() list(
  gam(I(propane > 0) ~ s(heating_days, bs = basis), binomial("probit"), d, method = "REML"),
  gam(propane ~ s(heating_days, bs = basis) + s(area, bs = basis), Gamma("log"),
      d[d$propane > 0, ], method = "REML"))
fits <- run()
seconds <- median(replicate(3, system.time(run())[["elapsed"]])); ess <- 0
new <- data.frame(heating_days = c(1500, 3000, 4500, 6000), area = 2000)
table <- do.call(rbind, lapply(fits, function(fit)
  do.call(cbind, predict(fit, new, type = "response", se.fit = TRUE))))
"""


def _homes() -> pd.DataFrame:
    return survey("recs2015.csv.gz")[["propane", "heating_days", "area"]]


def _propane(method: str) -> Callable[[], Finding]:
    data = _homes()

    formula = "propane ~ s(heating_days) + s(area)"
    model = partial(bh.Hurdle, formula, data, selection="s(heating_days)", dist="gamma")
    if method == "nuts":
        return lambda: finding(model().sample(seed=1, progress=False))

    def work() -> Finding:
        """Timed as the peer is, without the predictions."""
        fit = model().fit_ml()
        seconds = float(np.median(timeit.repeat(lambda: model().fit_ml(), number=1, repeat=3)))
        drawn = np.hstack([fit.predict(_NEW, what, summary=False) for what in _PREDICTIONS])
        pairs = zip(np.median(drawn, axis=0), drawn.std(axis=0), strict=True)
        return Finding(finding(fit).note, None, dict(zip(_NAMES, pairs, strict=True)), seconds)

    return work


def _large() -> Callable[[], Finding]:
    data = households(100_000)
    data["two_part"] *= np.exp(0.3 * np.sin(data["age"] / 20))
    formula, selection = "two_part ~ s(income) + s(age) + size", "size + s(schooling)"
    return lambda: finding(bh.Hurdle(formula, data, selection=selection, dist="gamma").fit_ml())


def _mgcv(basis: str, names: list[str], note: str, target: float | None) -> Job:
    script = f'basis <- "{basis}"{_MGCV}'
    peer = partial(r_peer, "mgcv", script, _homes, names, note)
    return Job("mgcv::gam, twice", peer, rival_of=_PROPANE, target_ratio=target)


JOBS = [
    Job(_PROPANE, partial(_propane, "ml")),
    Job("Gamma hurdle with three smooths, NUTS, RECS 2015", partial(_propane, "nuts")),
    Job("Gamma hurdle with three smooths, ML, 100,000 rows", _large, target_megabytes=1000),
    _mgcv("tp", [], "its default thin plate splines", 2),
    _mgcv("cr", _NAMES, "cubic splines, like ours", None),
]
