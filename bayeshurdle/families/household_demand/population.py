"""The report's published model, and a synthetic survey drawn from it."""

from functools import cache
from typing import Any

import pandas as pd

from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.records import built
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import require_count
from bayeshurdle.families.household_demand.model import HouseholdDemand
from bayeshurdle.families.household_demand.report import published_estimates, published_spec
from bayeshurdle.families.household_demand.traits import draw_traits
from bayeshurdle.inference.maximum import fix
from bayeshurdle.result import Result

_ROWS = 3511
#: About this share of the report's households have no electricity bill of their own.
_REPORTING_ZERO = 0.025


@cache
def _true_model() -> Result:
    """Table 2.2, to simulate from. The households that it is bound to play no part in that."""
    model = built(
        HouseholdDemand, published_spec(), draw_traits(_ROWS, random_generator(0)).assign(kwh=1.0)
    )
    return Result(fix(record_of(model), published_estimates()["estimate"]))


def synthetic(rows: int = _ROWS, seed: int | None = 0) -> pd.DataFrame:
    """A synthetic survey of electricity use, not real households.

    Weighted by `weight`, its traits follow Table 2.1 of the SHE report. Their correlations are
    assumptions. `kwh` is drawn from the estimates of Table 2.2, with 2.5% reporting zero.

    Parameters
    ----------
    rows : int
        The number of households.
    seed : int, optional
        The same seed gives the same households. None gives new ones each time.

    Returns
    -------
    DataFrame
        The columns that `published_spec` reads. Prices are in øre per kWh and `income` is in 10,000
        kroner.

    Examples
    --------
    >>> bh.household_demand.synthetic(1500, seed=1)
    """
    require_count("rows", rows)
    rng = random_generator(seed)
    data = _true_model().simulate(draw_traits(rows, rng), seed=int(rng.integers(2**63)))
    data.insert(0, "kwh", data.pop("kwh").mask(rng.random(rows) < _REPORTING_ZERO, 0.0))
    data.attrs["synthetic"] = True
    return data


def published(data: Any = None) -> Result:
    """The report's model, fixed at its Table 2.2.

    Parameters
    ----------
    data : DataFrame or dict, optional
        Households with the columns of `synthetic()`. By default those, without their zeros.

    Returns
    -------
    Result
        The report gives no covariances, so its intervals have no width.

    Examples
    --------
    >>> bh.household_demand.published().elasticity("price", amount=10)
    """
    if data is None:
        data = synthetic()
        data = data[data["kwh"] > 0]
    return built(HouseholdDemand, published_spec(), data).at(published_estimates()["estimate"])
