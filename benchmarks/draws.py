"""Answers as draws, which should cost no more than 1.2 times their tables. Synthetic data."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

import bayeshurdle as bh
from benchmarks.job import Job

_TERMS = "np.log(price) + np.log(income) + area + persons"
_TAX = {"changes": {"price": {"add": 10}}, "tax": {"price": "mean"}, "by": "decile(income)"}
#: The method, its keywords and the model's.
_CASES = {
    "Elasticity": ("elasticity", {"variable": "price"}, {"weights": "weight"}),
    "Tax by decile under a design": ("scenario", _TAX, {"design": {"weights": "weight"}}),
    "Predictions": ("predict", {}, {"weights": "weight"}),
}


def _shape(call: Callable[[], pd.DataFrame]) -> str:
    return "{:,} rows by {:,} columns".format(*call().shape)


def _prepare(case: str, summary: bool) -> Callable[[], str]:
    method, keywords, options = _CASES[case]
    survey = bh.household_demand.synthetic(20_000)
    model = bh.Hurdle(f"kwh ~ {_TERMS}", survey, selection=_TERMS, dist="gamma", **options)
    fit = model.fit_ml(draws=1000)
    return partial(_shape, partial(getattr(fit, method), summary=summary, **keywords))


def _jobs(case: str) -> Iterator[Job]:
    name = f"{case} as 1,000 draws, 20,000 households"
    yield Job(name, partial(_prepare, case, False))
    yield Job("The table", partial(_prepare, case, True), rival_of=name, target_ratio=1 / 1.2)


JOBS = [job for case in _CASES for job in _jobs(case)]
