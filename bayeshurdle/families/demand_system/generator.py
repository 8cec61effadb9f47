"""Synthetic data that follow Halvorsen and Nesbakken (2004), whose survey is not public."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeshurdle.core.seeds import random_generator
from bayeshurdle.families.demand_system import survey
from bayeshurdle.families.demand_system.model import DemandSystem


def synthetic_spec() -> dict[str, Any]:
    """The model behind `synthetic`.

    Returns
    -------
    dict
        The spec, for `bh.from_spec`.

    Examples
    --------
    >>> bh.from_spec(bh.demand_system.synthetic_spec(), bh.demand_system.synthetic())
    """
    return {
        "model": "DemandSystem",
        "goods": [
            {"name": "electricity", "price": "electricity_price"},
            {"name": "wood", "price": "wood_price", "owns": "has_wood",
             "corner": "electricity_price + wood_price + oil_price:has_oil"},
            {"name": "oil", "price": "oil_price", "owns": "has_oil",
             "corner": "electricity_price + oil_price + wood_price:has_wood"},
        ],
        "budget": "budget",
        "correlated": True,
    }  # fmt: skip


def synthetic_params() -> dict[str, float]:
    """The true parameters behind `synthetic`: column 2 of the paper's Table 3, converted.

    The paper's budget is in ten times the unit of its spending, and ours is not. So β is a tenth of
    the printed value, and α and γ are those that come closest to its mean spending.

    Returns
    -------
    dict
        The value of each parameter, by name.

    Examples
    --------
    >>> truth = model.at(bh.demand_system.synthetic_params())
    """
    return {
        **survey.price_parameters({
            "electricity": (0.15361, 0.00322, 0.00098, -0.00238, -0.0262, 4.099),
            "wood": (0.03693, 0.00280, -0.00037, -0.00087, -0.0077, 2.196),
            "oil": (0.10464, -0.00669, -0.00085, -0.00314, -0.0109, 3.006),
        }),
        **survey.OWNERSHIP,
        **survey.coefficients("corner", "wood", {
            "Intercept": 0.156, "electricity_price": -0.024, "wood_price": 0.004,
            "oil_price:has_oil": 0.010,
        }),
        **survey.coefficients("corner", "oil", {
            "Intercept": 0.865, "electricity_price": -0.011, "oil_price": -0.019,
            "wood_price:has_wood": 0.006,
        }),
        "rho[electricity,wood]": 0.00858,
        "rho[electricity,oil]": -0.00005,
        "rho[wood,oil]": 0.16485,
    }  # fmt: skip


def synthetic(
    rows: int = survey.HOUSEHOLDS, seed: int | None = 0, params: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Synthetic households that spend on electricity, wood and oil. None of them is real.

    Parameters
    ----------
    rows : int
        The number of households.
    seed : int, optional
        The same seed gives the same households. None gives new ones each time.
    params : dict, optional
        Values by name that replace those of `synthetic_params()`.

    Returns
    -------
    DataFrame
        Spending, drawn from the proper form, and the budget in 1,000 kroner; prices in øre a kWh;
        equipment; and floor `area`.

    Examples
    --------
    >>> bh.demand_system.synthetic(500, params={"rho[wood,oil]": 0.5})
    """
    rng = random_generator(seed)
    table = survey.households(rows, rng)
    return survey.with_outcomes(
        table, DemandSystem, synthetic_spec(), synthetic_params(), params, rng
    )
