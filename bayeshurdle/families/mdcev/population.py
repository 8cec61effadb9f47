"""Synthetic households that drive as Tanner (2009) estimated, in thousands of km and francs."""

import math
import numbers
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import SpecError, require_count
from bayeshurdle.families.mdcev import budgets, two_goods
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import NOISE, PROFILES, Good, Structure, taste_name
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.maths.arrays import Array

_CURVATURE, _TRANSLATION, _INTERCEPT = 0.18951, 0.81824, -2.2696
_RURAL_SHARE, _URBAN_INCOME, _RURAL_INCOME = 0.21, 81.759, 75.9
_FIXED_COST, _OTHER_COST, _LITRES_PER_KM, _FUEL_PRICE = 7.0, 0.2, 0.08, 1.46
#: The paper gives only the means of income and of the fuel price. Their spreads are assumed.
_LOG_INCOME_SD, _LOG_FUEL_SD = 0.5, 0.1
#: Our own two cars: each one's fixed cost and cost a km, as multiples of the paper's one car's.
_CARS = {"small": (0.7, 0.85), "big": (1.0, 1.15)}
_LOG_OFFER_SD = 0.2


def published_params(threshold_sd: float | None = None) -> dict[str, float]:
    """Tanner's estimates under our names, for `model.at`.

    Parameters
    ----------
    threshold_sd : float, optional
        The noise in the decision to own, which the smooth form needs and the paper does not have.

    Returns
    -------
    dict
        For a good `km` with the taste `"rural"`, in the `common` profile.

    Examples
    --------
    >>> model.at(bh.mdcev.published_params(0.15))
    """
    params = {
        "curvature": _CURVATURE,
        "translation[km]": _TRANSLATION,
        "scale": 0.30662,
        "taste[km,Intercept]": _INTERCEPT + (_CURVATURE - 1) * math.log(_TRANSLATION),
        "taste[km,rural]": 0.34882,
    }
    return params | {NOISE: threshold_sd} if threshold_sd else params


def two_car_params(threshold_sd: float = 0.15) -> dict[str, float]:
    """The parameters behind `synthetic(cars=2)`. They are ours: the paper estimates one car only.

    Parameters
    ----------
    threshold_sd : float
        The noise in the decisions to own.

    Returns
    -------
    dict
        For the goods `km_small` and `km_big` with the taste `"rural"`, in the `common` profile.

    Examples
    --------
    >>> cars = [
    ...     bh.mdcev.Good(f"km_{size}", f"cost_{size}", "rural", f"fixed_cost_{size}")
    ...     for size in ("small", "big")
    ... ]
    >>> model = bh.MDCEV(cars, bh.mdcev.synthetic(200, cars=2), budget="income", profile="common")
    >>> model.at(bh.mdcev.two_car_params())
    """
    return {
        "curvature": 0.2, "translation[km_small]": 0.8, "translation[km_big]": 1.2,
        "scale": 0.3, NOISE: threshold_sd,
        "taste[km_small,Intercept]": -2.25, "taste[km_small,rural]": 0.2,
        "taste[km_big,Intercept]": -2.2, "taste[km_big,rural]": 0.35,
    }  # fmt: skip


def _with_two_cars(
    columns: dict[str, Array], noise: float, rng: np.random.Generator
) -> pd.DataFrame:
    rows, params, goods = len(columns["income"]), two_car_params(noise), []
    usual = {name: columns.pop(name) for name in ("fixed_cost", "cost")}
    for car, multiples in _CARS.items():
        for (name, values), multiple in zip(usual.items(), multiples, strict=True):
            columns[f"{name}_{car}"] = multiple * values * _around_one(_LOG_OFFER_SD, rows, rng)
        goods.append(Good(f"km_{car}", f"cost_{car}", "rural", f"fixed_cost_{car}"))
    structure = Structure(tuple(goods), "income", PROFILES["common"], True)
    p = params | {taste_name(good): _taste(good, params, columns["rural"]) for good in goods}
    consumers = Consumers.of(structure, p, budgets.derive(structure, columns, rows), (1, rows))
    if noise:
        km = two_goods.draw(consumers, np.full(rows, noise), rng)
    else:
        km = consumers.shocked(rng.gumbel(size=(3, rows))).choose()[0]
    return pd.DataFrame({"km_small": km[0], "km_big": km[1], **columns})


def _with_one_car(
    columns: dict[str, Array], noise: float, rng: np.random.Generator
) -> pd.DataFrame:
    good, params = Good("km", "cost", "rural", "fixed_cost"), published_params(noise)
    structure, rows = (
        Structure((good,), "income", PROFILES["common"], noise > 0),
        len(columns["cost"]),
    )
    p = params | {taste_name(good): _taste(good, params, columns["rural"])}
    households = OneGood(structure, p, budgets.derive(structure, columns, rows))
    return pd.DataFrame({"km": households.draw((1, rows), rng)[0], **columns})


def _taste(good: Good, params: dict[str, float], rural: Array) -> Array:
    return params[f"taste[{good.name},Intercept]"] + params[f"taste[{good.name},rural]"] * rural


def _around_one(log_sd: float, rows: int, rng: np.random.Generator) -> Array:
    return rng.lognormal(-(log_sd**2) / 2, log_sd, rows)


def synthetic(
    rows: int = 4000, seed: int | None = 0, threshold_sd: float = 0.15, cars: int = 1
) -> pd.DataFrame:
    """Synthetic households, not survey data.

    Parameters
    ----------
    rows : int
        The number of households.
    seed : int, optional
        Of the random numbers.
    threshold_sd : float
        The noise in the decision to own. At 0, households choose exactly, as in the paper.
    cars : {1, 2}
        One car is drawn at `published_params`, and a small and a big one at `two_car_params`.

    Returns
    -------
    DataFrame
        `km` is in thousands a year, `income` and `fixed_cost` are in thousands of francs a year,
        and `cost` is in francs a km. With two cars, each has its own, such as `km_small`.

    Examples
    --------
    >>> bh.mdcev.synthetic(1000, seed=1)
    """
    require_count("cars", cars)
    if cars > 2:
        raise SpecError(f"cars must be 1 or 2, not {cars!r}. bh.mdcev.Preferences simulates more.")
    require_count("rows", rows)
    if not (isinstance(threshold_sd, numbers.Real) and 0 <= threshold_sd < math.inf):
        raise SpecError(f"threshold_sd must be a number of at least zero, not {threshold_sd!r}.")
    rng = random_generator(seed)
    around_one = partial(_around_one, rows=rows, rng=rng)
    rural = (rng.random(rows) < _RURAL_SHARE).astype(int)
    columns = {
        "income": np.where(rural, _RURAL_INCOME, _URBAN_INCOME) * around_one(_LOG_INCOME_SD),
        "cost": _OTHER_COST + _LITRES_PER_KM * _FUEL_PRICE * around_one(_LOG_FUEL_SD),
        "fixed_cost": np.full(rows, _FIXED_COST),
        "rural": rural,
    }
    data = (_with_one_car if cars == 1 else _with_two_cars)(columns, threshold_sd, rng)
    data.attrs["synthetic"] = True
    return data
