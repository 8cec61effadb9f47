"""Marshallian, Hicksian and budget elasticities of aggregate demand."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.households import Households
from bayeshurdle.analysis.microsimulation.slopes import Jumps, either_side
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import TranslogFamily, quantity
from bayeshurdle.families.demand_system.translog import RESIDUAL
from bayeshurdle.maths.arrays import Value
from bayeshurdle.results.fit import Fit

_BUDGET, _LEVEL = ("budget", "budget"), ("level", "")


def elasticities(
    result: Fit,
    data: Any = None,
    *,
    what: str = "mean",
    by: Any = None,
    where: Any = None,
    level: float = 0.95,
    draws: int = 200,
    progress: bool = True,
) -> pd.DataFrame:
    """Point elasticities of each good's total quantity, with equipment held as it is.

    The index is the good, any group from `by`, the `kind` ("marshallian", "hicksian" or "budget")
    and what changes (`of`): a good's price, or the budget. Hicksian elasticities compensate each
    household by its own predicted spending on the dearer good.

    `what="mean"` follows expected purchases, through corners and truncation as well as the
    translog mean. "latent_mean" follows that mean alone, which gives the textbook formulas, and
    "consumption" follows a stock-change model's consumption. `data`, `by` and `where` are as in
    `result.elasticity`.
    """
    model, family = model_and_family(result, TranslogFamily, fitted=True)  # type: ignore[type-abstract]
    if what not in ("mean", "latent_mean", "consumption"):
        raise SpecError(f'what must be "mean", "latent_mean" or "consumption", not {what!r}.')
    study = Study(
        result, data, what=what, by=by, where=where, level=level, draws=draws, progress=progress
    )
    if model.stored_rows is not None:
        for message in family.unit_warnings(model.stored_rows):
            warn(message)
    translog = family.translog
    prices = {good.name: good.price for good in translog.goods}
    if translog.residual_price is not None:
        prices[RESIDUAL] = translog.residual_price
    columns = [translog.budget, *prices.values()]
    moved = [side for column in columns for side in either_side(study, column)]
    for jumps in filter(None, (Jumps.of(study, column) for column in columns)):
        warn(f"{jumps}, which point elasticities leave out. Use `result.elasticity` for a change.")

    def measure(now: Households, *states: Households) -> dict[Any, Value]:
        shares = {name: now.demand(name) / now.d[translog.budget] for name in model.outcomes}
        shares.setdefault(RESIDUAL, 1 - sum(shares.values()))
        per_log = [
            np.nan_to_num(now.column(column)) / high.distance(low)
            for column, low, high in zip(columns, states[::2], states[1::2], strict=True)
        ]
        found: dict[Any, Value] = {}
        for good in translog.goods:
            base, *others = (quantity(good, s.d, s.demand(good.name)) for s in (now, *states))
            income, *slopes = (
                (up - down) * scale
                for down, up, scale in zip(others[::2], others[1::2], per_log, strict=True)
            )
            marshallian = dict(zip(prices, slopes, strict=True))
            rows = {
                **{("marshallian", name): slope for name, slope in marshallian.items()},
                **{
                    ("hicksian", name): marshallian[name] + income * shares[name] for name in prices
                },
                _BUDGET: income,
                _LEVEL: base,
            }
            found |= {(good.name, *label): value for label, value in rows.items()}
        return found

    totals = study.totals(measure, *moved)
    ratios = {
        label: ratio(total, totals[(label[0], *_LEVEL)])
        for label, total in totals.items()
        if label[1:] != _LEVEL
    }
    return study.table(ratios, ["kind", "of"])
