"""Gamma and count hurdles on the RAND experiment, and their peers. Building a model is timed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.python import bambi_peer
from benchmarks.peers.r import r_peer

_TERMS = ["logc", "idp", "age", "female", "disea"]
_FORMULA = " + ".join(_TERMS)
_NEGBIN = "Negative binomial hurdle, ML, RAND experiment"
_GAMMA = "Gamma hurdle, NUTS, RAND experiment"
_PSCL = f"""
run <- function() pscl::hurdle(mdvis ~ {_FORMULA} + offset(log(time)) | {_FORMULA}, d,
                               dist = "negbin")
fit <- run()
seconds <- system.time(run())[["elapsed"]]; ess <- 0
table <- summary(fit)$coefficients$count[2:6, 1:2]
"""
_rand = partial(survey, "rand_hie.csv.gz")


def _fit(formula: str, dist: str, method: str, **options: Any) -> Callable[[], Finding]:
    build = partial(bh.Hurdle, formula, _rand(), selection=_FORMULA, dist=dist, link="logit")
    return lambda: finding(getattr(build(), method)(**options))


JOBS = [
    Job(_NEGBIN, partial(_fit, f"mdvis ~ {_FORMULA} + offset(np.log(time))", "negbin", "fit_ml")),
    Job(_GAMMA, partial(_fit, f"meddol ~ {_FORMULA}", "gamma", "sample", seed=1, progress=False)),
    Job(
        "pscl::hurdle",
        partial(r_peer, "pscl", _PSCL, _rand, [f"amount[{term}]" for term in _TERMS]),
        rival_of=_NEGBIN,
        target_ratio=5,
    ),
    Job(
        "Bambi",
        partial(bambi_peer, "hurdle_gamma", "meddol", _FORMULA, _TERMS, _rand),
        rival_of=_GAMMA,
        target_ratio=10,
    ),
]
