"""The specification and Table 2.2 of Halvorsen, Larsen and Nesbakken (2007), the SHE report."""

import math
from typing import Any

import pandas as pd

from bayeshurdle.data.model_matrix import member

#: The report's rows for σ are this many times the coefficients of log(σ / this).
_SIGMA_UNIT = 100_000

#: Each equation's terms, with the estimate and its standard error as printed.
_TABLE: dict[str, dict[str, tuple[float, float]]] = {
    "level": {
        "Intercept": (41749, 6531), "area": (40, 3), "detached": (1649, 252),
        "has_kerosene": (-1605, 435), "has_oil": (-5301, 868), "has_wood": (1511, 585),
        "mainly_electric": (1600, 272), "heaters": (325, 38), "heated_floors": (583, 73),
        "wood_stoves": (-1207, 232), "shared_boiler": (-3932, 698), "electric_boiler": (2741, 488),
        "other_capacity": (-249, 90), "washer": (974, 307), "dishwasher": (1001, 230),
        "dryer": (1103, 230), "freezer": (523, 341), "cooker": (1663, 428),
        "np.sqrt(persons)": (3316, 375), "age": (21, 7), "cabin": (1330, 241),
        "moved": (-823, 306), "renter": (-1401, 262),
    },
    "alpha": {"Intercept": (5973, 9165), "flat": (-9248, 3054)},
    "gamma[kwh]": {
        "Intercept": (542, 2261), "only_electric": (-503, 202), "farmhouse": (4170, 1314),
        "can_switch": (201, 114),
    },
    "gamma[kerosene]": {
        "Intercept": (-580, 548), "degree_days": (258, 161), "electric_capacity": (180, 49),
    },
    "gamma[oil]": {"Intercept": (408, 285)},
    "gamma[wood]": {
        "Intercept": (58, 367), "income_decile": (-61, 33), "wood_stoves": (400, 84),
        "mainly_wood": (-295, 139),
    },
    "beta": {
        "Intercept": (-1680, 712), "farmhouse": (-3782, 1331), "flat": (1618, 873),
        "earners": (166, 64),
    },
    "scedastic": {"persons": (3001, 674), "area": (341, 19), "oil_capacity": (-5646, 1091)},
}  # fmt: skip
_LOG_PRICE, _LOG_SIGMA = (-10838, 1692), (-314670, 2062)


def _formula(equation: str) -> str:
    return " + ".join(term for term in _TABLE[equation] if term != "Intercept") or "1"


def published_spec() -> dict[str, Any]:
    """The report's model, with the column names of `synthetic`.

    Returns
    -------
    dict
        The spec, for `bh.from_spec`.

    Examples
    --------
    >>> bh.from_spec(bh.household_demand.published_spec(), bh.household_demand.synthetic())
    """
    return {
        "model": "HouseholdDemand",
        "formula": f"kwh ~ {_formula('level')}",
        "price": "price",
        "budget": "income",
        "alpha": _formula("alpha"),
        "beta": _formula("beta"),
        "gamma": _formula("gamma[kwh]"),
        "substitutes": [
            {
                "name": fuel,
                "price": f"{fuel}_price",
                "owns": f"has_{fuel}",
                "gamma": _formula(f"gamma[{fuel}]"),
            }
            for fuel in ("kerosene", "oil", "wood")
        ],
        "scedastic": _formula("scedastic"),
        "weights": "weight",
    }


def published_estimates() -> pd.DataFrame:
    """The report's Table 2.2, for kWh, prices in øre and income in 10,000 kroner.

    The rows for σ are converted to `sigma` and `scedastic`, the former's error by the delta method.

    Returns
    -------
    DataFrame
        `estimate` and `se`, by parameter.

    Examples
    --------
    >>> bh.household_demand.published_estimates().loc["log_price"]
    """
    rows: dict[str, tuple[float, float]] = {"log_price": _LOG_PRICE}
    for equation, terms in _TABLE.items():
        unit = _SIGMA_UNIT if equation == "scedastic" else 1
        for term, (estimate, error) in terms.items():
            rows[member(equation, term)] = estimate / unit, error / unit
    sigma = _SIGMA_UNIT * math.exp(_LOG_SIGMA[0] / _SIGMA_UNIT)
    rows["sigma"] = sigma, sigma * _LOG_SIGMA[1] / _SIGMA_UNIT
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="parameter"), ["estimate", "se"])


def equipment_scenarios() -> dict[str, dict[str, Any]]:
    """The changes in heating equipment of the report's Table 4.2.

    Returns
    -------
    dict
        By name, the `changes` for `scenario`. `contributions` takes them all at once.

    Examples
    --------
    >>> result.scenario(bh.household_demand.equipment_scenarios()["no wood"])
    """
    wood = {"has_wood": 0, "wood_stoves": 0, "mainly_wood": 0, "can_switch": 0}
    oil = {"has_kerosene": 0, "has_oil": 0, "can_switch": 0}
    return {
        "no wood": wood | {"other_capacity": {"from": "oil_capacity"}},
        "no oil": oil | {"other_capacity": {"from": "wood_capacity"}},
        "only electric": wood | oil | {"other_capacity": 0, "mainly_electric": 1},
    }
