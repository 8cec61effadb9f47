"""What an instrument costs: the same fit with and without one, model building included."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import bayeshurdle as bh
from benchmarks.job import Finding, Job, survey

_MOST_SLOWDOWN, _COPIES = 3.0, 20
_TERMS = "np.log(budget) + nkids"
_GOODS = [{"name": "food"}, {"name": "alcohol", "corner": _TERMS, "dist": "gamma"}]
_HURDLE = {"model": "Hurdle", "formula": f"fares ~ {_TERMS}", "selection": _TERMS}
_SYSTEM = {
    "model": "DemandSystem", "goods": _GOODS, "budget": "budget", "outcome": "share",
    "demographics": "nkids",
}  # fmt: skip


def _ratio(spec: dict[str, Any]) -> Callable[[], Finding]:
    data = pd.concat(
        [survey("engel95.csv").eval("budget = exp(logexp)")] * _COPIES, ignore_index=True
    )

    def seconds(**options: Any) -> float:
        start = time.process_time()
        bh.from_spec(spec | options, data).fit_ml()
        return time.process_time() - start

    def work() -> Finding:
        plain = min(seconds() for _ in range(3))
        joint = min(seconds(endogenous={"np.log(budget)": "logwages"}) for _ in range(3))
        verdict = "" if joint <= _MOST_SLOWDOWN * plain else ", MISSED"
        note = f"{joint / plain:.1f} times the exogenous fit (at most {_MOST_SLOWDOWN:g}{verdict})"
        return Finding(note, seconds=joint)

    return work


JOBS = [
    Job(f"{name} with an instrument, ML, Engel95 {_COPIES} times over", partial(_ratio, spec))
    for name, spec in (("Two-part model", _HURDLE), ("Demand system", _SYSTEM))
]
