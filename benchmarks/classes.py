"""Latent classes of doctor visits, and flexmix. Building the model is part of each timing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.r import r_peer

_FORMULA = "visits ~ health + hospital + chronic + gender + school + insurance"
#: Our default for two classes.
_STARTS = 15
_POISSON = f"Two Poisson classes, ML from {_STARTS} starts, NMES"
# It computes no standard errors, and we do.
_FLEXMIX = f"""
library(flexmix); set.seed(1)
seconds <- system.time(stepFlexmix({_FORMULA}, data = d, k = 2, nrep = {_STARTS}, verbose = FALSE,
                                   model = FLXMRglm(family = "poisson")))[["elapsed"]]
ess <- 0; table <- numeric()
"""


def _visits(copies: int = 1) -> pd.DataFrame:
    """The copies of a row are one `person`."""
    data = survey("nmes1988.csv")
    return pd.concat([data.assign(person=data.index)] * copies, ignore_index=True)


def _fit(method: str, copies: int = 1, classes: Any = 2) -> Callable[[], Finding]:
    data = _visits(copies)

    def work() -> Finding:
        model = bh.Hurdle(_FORMULA, data, corner=True, dist="poisson", classes=classes)
        if method == "ml":
            return finding(model.fit_ml(starts=_STARTS))
        return finding(model.sample(seed=1, progress=False))

    return work


_LARGE = partial(_fit, "ml", 23)
JOBS = [
    Job(_POISSON, partial(_fit, "ml")),
    Job(f"{_POISSON} 23 times over", _LARGE, target_megabytes=1000),
    Job(
        f"{_POISSON} 23 times over, by person",
        partial(_LARGE, bh.Classes(2, by="person")),
        target_megabytes=1000,
    ),
    Job("Two Poisson classes, NUTS, NMES", partial(_fit, "nuts")),
    Job(
        "flexmix",
        partial(r_peer, "flexmix", _FLEXMIX, _visits, []),
        rival_of=_POISSON,
        target_ratio=5,
    ),
]
