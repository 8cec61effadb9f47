"""Microsimulation of 100,000 synthetic households under 1,000 draws."""

from collections.abc import Callable
from functools import partial

import pandas as pd

import bayeshurdle as bh
from benchmarks.job import Job

HOUSEHOLDS = 100_000


def _she(survey: pd.DataFrame) -> bh.Model:
    return bh.from_spec(bh.household_demand.published_spec(), survey)


def _two_part(survey: pd.DataFrame) -> bh.Model:
    terms = "np.log(price) + np.log(income) + area + persons"
    return bh.Hurdle(f"kwh ~ {terms}", survey, selection=terms, weights="weight")


def _described(name: str, row: pd.Series) -> str:
    return f"{name} {row['estimate']:.4g} ({row['lower']:.4g} to {row['upper']:.4g})"


def _elasticity(fit: bh.Result, population: pd.DataFrame) -> str:
    return _described("aggregate", fit.elasticity("price", data=population).loc["aggregate"])


def _tax(fit: bh.Result, population: pd.DataFrame) -> str:
    table = fit.scenario({"price": {"add": 10}}, tax="price", by="decile(income)", data=population)
    return _described("poorest decile's share of the tax", table.loc[(1, "share_of_tax")])


def _prepare(
    model: Callable[[pd.DataFrame], bh.Model], work: Callable[[bh.Result, pd.DataFrame], str]
) -> Callable[[], str]:
    fit = model(bh.household_demand.synthetic()).fit_ml(draws=1000)
    return partial(work, fit, bh.household_demand.synthetic(HOUSEHOLDS, seed=1))


JOBS = [
    Job(
        f"{name}, 100,000 households by 1,000 draws",
        partial(_prepare, model, work),
        30,
        1024,
    )
    for name, model, work in [
        ("SHE elasticity", _she, _elasticity),
        ("SHE tax by decile", _she, _tax),
        ("Two-part elasticity", _two_part, _elasticity),
    ]
]
