"""Synthetic data that follow Halvorsen (2009), whose survey is not public."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system import survey
from bayeshurdle.families.stock_change.model import StockChange


def synthetic_spec() -> dict[str, Any]:
    """The model behind `synthetic`.

    Returns
    -------
    dict
        The spec, for `bh.from_spec`.

    Examples
    --------
    >>> bh.from_spec(bh.stock_change.synthetic_spec(), bh.stock_change.synthetic())
    """
    stock = "detached + apartment + central_heating + income"
    return {
        "model": "StockChange",
        "goods": [
            {"name": "electricity", "price": "electricity_price"},
            {"name": "wood", "price": "wood_price", "owns": "has_wood", "uses": "uses_wood",
             "corner": "total_capacity + wood_price + electricity_price + central_heating",
             "stock": stock},
            {"name": "oil", "price": "oil_price", "owns": "has_oil", "uses": "uses_oil",
             "corner": "electric_capacity + oil_price + electricity_price + central_heating",
             "stock": stock},
        ],
        "budget": "income",
    }  # fmt: skip


def synthetic_params() -> dict[str, float]:
    """The true parameters behind `synthetic`.

    They are the paper's Table 1, with the signs of its part B turned, except for the intercepts of
    α, ψ and the stock and for the weights on consumption. Those are set so that the data match its
    Tables 2 and B1: at the printed values almost every owner would buy. All are then converted to
    an income in the unit of spending, as in `demand_system.synthetic_params`. The shares of owners
    are those of all households, not of a subsample picked by its equipment.

    Returns
    -------
    dict
        The value of each parameter, by name.

    Examples
    --------
    >>> truth = model.at(bh.stock_change.synthetic_params())
    """
    return {
        **survey.price_parameters({
            "electricity": (0.08554, 0.00352, 0.00171, -0.00029, -0.0145, 4.102),
            "wood": (0.00616, 0.00421, 0.00014, -0.00052, -0.0029, 2.134),
            "oil": (0.01808, -0.00554, -0.00030, 0.00224, -0.0002, 2.283),
        }),
        **survey.OWNERSHIP,
        **survey.coefficients("corner", "wood", {
            "Intercept": -0.385, "total_capacity": -0.079, "wood_price": 0.004,
            "electricity_price": -0.007, "central_heating": 0.216,
        }),
        **survey.coefficients("corner", "oil", {
            "Intercept": 0.150, "electric_capacity": 0.053, "oil_price": 0.0,
            "electricity_price": -0.014, "central_heating": -0.237,
        }),
        **survey.coefficients("stock", "wood", {
            "Intercept": 0.395, "detached": -0.316, "apartment": -0.924,
            "central_heating": 1.487, "income": -0.0008,
        }),
        **survey.coefficients("stock", "oil", {
            "Intercept": -0.661, "detached": 0.703, "apartment": -0.623,
            "central_heating": 4.807, "income": -0.0017,
        }),
        "stock_if_used[wood]": -0.700, "use_weight[wood]": 1.593, "stock_weight[wood]": 2.516,
        "stock_if_used[oil]": -0.968, "use_weight[oil]": 3.887, "stock_weight[oil]": 1.698,
        "sigma_idle[wood]": 1.611, "sigma_idle[oil]": 2.564,
    }  # fmt: skip


def synthetic(
    rows: int = survey.HOUSEHOLDS,
    seed: int | None = 0,
    params: Mapping[str, float] | None = None,
    unreported: float = 0.0,
) -> pd.DataFrame:
    """Synthetic households that buy electricity, and buy and use wood and oil. None is real.

    Parameters
    ----------
    rows : int
        The number of households.
    seed : int, optional
        The same seed gives the same households. None gives new ones each time.
    params : dict, optional
        Values by name that replace those of `synthetic_params()`.
    unreported : float
        The share of households that do not say what they used.

    Returns
    -------
    DataFrame
        Spending, drawn from the proper form, and income in 1,000 kroner; prices in øre a kWh; use;
        equipment; and the dwelling.

    Examples
    --------
    >>> bh.stock_change.synthetic(2000, unreported=0.5)
    """
    if not (isinstance(unreported, int | float) and 0 <= unreported <= 1):
        raise SpecError(f"unreported must be a share from 0 to 1, not {unreported!r}.")
    rng = random_generator(seed)
    table = survey.households(rows, rng).rename(columns={"budget": "income"})
    # The paper gives no means for these, so they are ours.
    dwelling = rng.choice(3, rows, p=[0.6, 0.15, 0.25])
    electric = rng.integers(1, 5, rows)
    table = table.assign(
        detached=(dwelling == 0).astype(int),
        apartment=(dwelling == 1).astype(int),
        central_heating=(rng.random(rows) < np.where(table["has_oil"], 0.2, 0.03)).astype(int),
        electric_capacity=electric,
        total_capacity=electric + rng.integers(1, 4, rows) * (table["has_wood"] + table["has_oil"]),
    )
    table = survey.with_outcomes(
        table, StockChange, synthetic_spec(), synthetic_params(), params, rng
    )
    table.loc[rng.random(rows) < unreported, ["uses_wood", "uses_oil"]] = np.nan
    return table
