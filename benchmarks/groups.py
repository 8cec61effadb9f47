"""Group effects on the RAND panel, and their peers. Building the model is part of each timing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.python import bambi_peer
from benchmarks.peers.r import r_peer

_TERMS = ["logc", "idp", "age", "female", "disea"]
_FORMULA = f"{' + '.join(_TERMS)} + (1 | person)"
_SLOPES = [f"amount[{term}]" for term in _TERMS]
_INDEPENDENT = "Gamma hurdle with person effects, ML, RAND panel"
_CORRELATED = "Gamma hurdle with correlated person effects, ML, RAND panel"
_ONE_SITE = "Two-part model with person effects, NUTS, one RAND site"
_GLMMTMB = f"""
library(glmmTMB)
seconds <- system.time(fit <- glmmTMB(meddol ~ {_FORMULA}, d, ziGamma("log"),
                                      ziformula = ~ {_FORMULA}))[["elapsed"]]; ess <- 0
table <- summary(fit)$coefficients$cond[-1, 1:2]
"""


def _panel(query: str | None = None, copies: int = 1) -> pd.DataFrame:
    """Each further copy of the panel has people of its own."""
    data = survey("rand_hie.csv.gz")
    data = data.assign(person=data["person"].factorize()[0]).query(query or "person >= 0")
    parts = [data.assign(person=data["person"] * copies + copy) for copy in range(copies)]
    return pd.concat(parts, ignore_index=True)


def _fit(
    method: str, query: str | None = None, copies: int = 1, **options: Any
) -> Callable[[], Finding]:
    data = _panel(query, copies)

    def work() -> Finding:
        model = bh.Hurdle(f"meddol ~ {_FORMULA}", data, selection=_FORMULA, **options)
        return finding(model.fit_ml() if method == "ml" else model.sample(seed=1, progress=False))

    return work


_gamma = partial(_fit, "ml", dist="gamma", link="logit")
_glmmtmb = partial(r_peer, "glmmTMB", _GLMMTMB, _panel, _SLOPES, "Laplace's approximation")
_bambi = partial(
    bambi_peer, "hurdle_lognormal", "meddol", _FORMULA, _TERMS, partial(_panel, "site == 1")
)
JOBS = [
    Job(_INDEPENDENT, _gamma),
    Job(_CORRELATED, partial(_gamma, correlated_groups=True)),
    Job(f"{_INDEPENDENT} ten times over", partial(_gamma, copies=10)),
    Job(_ONE_SITE, partial(_fit, "nuts", "site == 1", link="logit")),
    Job(f"{_ONE_SITE} ten times over", partial(_fit, "nuts", "site == 1", 10, link="logit")),
    Job(
        "Two-part model with correlated person effects, NUTS, RAND panel",
        partial(_fit, "nuts", correlated_groups=True),
        target_megabytes=2000,
    ),
    Job("glmmTMB", _glmmtmb, rival_of=_INDEPENDENT, target_ratio=5),
    Job(
        "glmmTMB, independent effects",
        partial(r_peer, "glmmTMB", _GLMMTMB, _panel, [], "Laplace's approximation"),
        rival_of=_CORRELATED,
        target_ratio=1,
    ),
    Job("Bambi", _bambi, rival_of=_ONE_SITE, target_ratio=5),
]
