"""The models as a careful user would write them in PyMC or Bambi, with default sampling."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle import compat
from benchmarks import hurdle
from benchmarks.households import AMOUNT, AMOUNT_TERMS, SELECTION, SELECTION_TERMS, households
from benchmarks.job import Finding, Job, Skipped

_SAMPLING = {"chains": 4, "cores": 2, "random_seed": 1, "progressbar": False}


def _standardised(rows: int) -> tuple[pd.DataFrame, pd.Series]:
    data, terms = households(rows), sorted({*AMOUNT_TERMS, *SELECTION_TERMS})
    spreads = data[terms].std()
    return data.assign(**(data[terms] - data[terms].mean()) / spreads), spreads


def _finding(posterior: Any, slopes: np.ndarray, spreads: pd.Series) -> Finding:
    """`slopes` are the amount's, shaped (chain, draw, term)."""
    draws = [np.atleast_3d(values) for values in posterior.data_vars.values()]
    ess = min(compat.ess(block[..., j], "bulk") for block in draws for j in range(block.shape[2]))
    named = {
        f"amount[{term}]": slopes[..., j] / spreads[term] for j, term in enumerate(AMOUNT_TERMS)
    }
    named["sigma"] = np.asarray(posterior["sigma"])
    return Finding("", ess, {name: (values.mean(), values.std()) for name, values in named.items()})


def _two_part(pm: Any, y: np.ndarray, selection: Any, amount: Any, sigma: Any) -> None:
    pm.Bernoulli("buys", pm.math.invprobit(selection), observed=y > 0)
    pm.LogNormal("spends", amount[y > 0], sigma, observed=y[y > 0])


def _double(pm: Any, y: np.ndarray, selection: Any, amount: Any, sigma: Any) -> None:
    import pytensor.tensor as pt

    rho, cdf = pm.Uniform("rho", -1, 1), pm.math.invprobit
    h, k, root = selection[y == 0], amount[y == 0] / sigma, pt.sqrt(1 - rho**2)
    owen = pt.owens_t(h, (k - rho * h) / (h * root)) + pt.owens_t(k, (h - rho * k) / (k * root))
    pm.Potential("zeros", pt.log1p(-((cdf(h) + cdf(k)) / 2 - owen - 0.5 * (h * k < 0))))
    error = (y[y > 0] - amount[y > 0]) / sigma
    pm.Normal("spends", amount[y > 0], sigma, observed=y[y > 0])
    pm.Potential("selected", pm.logcdf(pm.Normal.dist(), (selection[y > 0] + rho * error) / root))


def _plain_pymc(outcome: str, likelihood: Callable[..., None]) -> Callable[[], Finding]:
    import pymc as pm

    data, spreads = _standardised(1000)

    def index(name: str, terms: list[str]) -> Any:
        slopes = pm.Normal(name, 0, 2, shape=len(terms))
        return pm.Normal(f"{name}_intercept", 0.5, 2) + pm.math.dot(data[terms].to_numpy(), slopes)

    def work() -> Finding:
        with pm.Model():
            indexes = index("selection", SELECTION_TERMS), index("amount", AMOUNT_TERMS)
            likelihood(pm, data[outcome].to_numpy(), *indexes, pm.LogNormal("sigma", 0, 1))
            posterior = pm.sample(**_SAMPLING)["posterior"]
        return _finding(posterior, np.asarray(posterior["amount"]), spreads)

    return work


def _import_bambi() -> Any:
    if find_spec("bambi") is None:
        raise Skipped("Bambi is not installed")
    return import_module("bambi")


def bambi_peer(
    family: str, outcome: str, formula: str, terms: list[str], read: Callable[[], pd.DataFrame]
) -> Callable[[], Finding]:
    """With `formula` in both parts, timed by the sampler's own clock. `terms` are compared."""
    bambi, data = _import_bambi(), read()

    def work() -> Finding:
        model = bambi.Model(
            bambi.Formula(f"{outcome} ~ {formula}", f"psi ~ {formula}"), data, family=family
        )
        posterior = model.fit(**_SAMPLING)["posterior"]
        draws = {name: np.asarray(x) for name, x in posterior.data_vars.items() if x.ndim == 2}
        return Finding(
            "sampling alone",
            min(compat.ess(values, "bulk") for values in draws.values()),
            {f"amount[{term}]": (draws[term].mean(), draws[term].std()) for term in terms},
            posterior.attrs["sampling_time"],
        )

    return work


def _bambi() -> Callable[[], Finding]:
    bambi, (data, spreads) = _import_bambi(), _standardised(1000)

    def work() -> Finding:
        formula = bambi.Formula(f"two_part ~ {AMOUNT}", f"psi ~ {SELECTION}")
        posterior = bambi.Model(formula, data, family="hurdle_lognormal").fit(**_SAMPLING)[
            "posterior"
        ]
        return _finding(
            posterior, np.stack([posterior[term] for term in AMOUNT_TERMS], axis=-1), spreads
        )

    return work


JOBS = [
    Job(
        "Plain PyMC",
        partial(_plain_pymc, "two_part", _two_part),
        cold=True,
        rival_of=hurdle.TWO_PART,
        target_ratio=3,
    ),
    Job("Bambi", _bambi, cold=True, rival_of=hurdle.TWO_PART, target_ratio=3),
    Job(
        "Plain PyMC, Owen's T",
        partial(_plain_pymc, "double", _double),
        cold=True,
        rival_of=hurdle.DOUBLE,
        target_ratio=5,
    ),
]
