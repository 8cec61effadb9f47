"""Marshallian, Hicksian and budget elasticities of aggregate demand."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.households import Households
from bayeshurdle.analysis.microsimulation.slopes import Jumps, either_side
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError, require_flag, warn
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import TranslogFamily, quantity
from bayeshurdle.families.demand_system.translog import RESIDUAL
from bayeshurdle.maths.arrays import Value
from bayeshurdle.results.fit import ResultLike

_BUDGET, _LEVEL = ("budget", "budget"), ("level", "")


def elasticities(
    result: ResultLike,
    data: Any = None,
    *,
    what: str = "mean",
    residual: bool = False,
    by: Any = None,
    where: Any = None,
    level: float = 0.95,
    draws: int = 200,
    progress: bool = True,
) -> pd.DataFrame:
    """Point elasticities of each good's total quantity, with equipment held as it is.

    Hicksian elasticities compensate each household by its own predicted spending on the dearer
    good. A good with no price has none of its own, and its quantity is its spending.

    Parameters
    ----------
    result : Result
        A fit of a `DemandSystem` or a `StockChange` model.
    data : DataFrame or dict, optional
        Other households. By default, those of the fit.
    what : {"mean", "latent_mean", "consumption"}
        "mean" follows expected purchases, through corners and truncation as well as the translog
        mean. "latent_mean" follows that mean alone, which gives the textbook formulas, and
        "consumption" follows a stock-change model's consumption.
    residual : bool
        Add the residual good, which takes what the others leave of the budget. If they all have
        prices, add the effects of its price too. Without `residual_price`, those follow from
        homogeneity.
    by, where : optional
        Groups to report, and a subgroup to keep, as in `Result.elasticity`.
    level : float
        The probability that each interval covers.
    draws : int
        The most parameter draws to use.
    progress : bool
        Show a progress bar.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper`. The index is the good, any group from `by`, the `kind`
        ("marshallian", "hicksian" or "budget") and what changes (`of`): a good's price, or the
        budget.

    Examples
    --------
    >>> table = bh.demand_system.elasticities(result, residual=True)
    >>> table["estimate"].xs("hicksian", level="kind").unstack(sort=False)
    """
    result = record_of(result)
    model, family = model_and_family(result, TranslogFamily, fitted=True)  # type: ignore[type-abstract]
    if what not in ("mean", "latent_mean", "consumption"):
        raise SpecError(f'what must be "mean", "latent_mean" or "consumption", not {what!r}.')
    require_flag("residual", residual)
    if residual and what == "consumption":
        raise SpecError(
            'The residual good is what purchases leave of the budget, so use what="mean" for it.'
        )
    if residual and RESIDUAL in model.outcomes:
        raise SpecError(f"The name {RESIDUAL!r} is kept for the residual good. Rename that column.")
    study = Study(
        result, data, what=what, by=by, where=where, level=level, draws=draws, progress=progress
    )
    if model.stored_rows is not None:
        for message in family.unit_warnings(model.stored_rows):
            warn(message)
    translog = family.translog
    prices = {good.name: str(good.price) for good in translog.priced}
    if translog.residual_price is not None:
        prices[RESIDUAL] = translog.residual_price
    columns = [translog.budget, *prices.values()]
    moved = [side for column in columns for side in either_side(study, column)]
    for jumps in filter(None, (Jumps.of(study, column) for column in columns)):
        remedy = ", which point elasticities leave out. Use `result.elasticity` for a change."
        warn("elasticity_at_step", str(jumps), remedy)

    # Prices and the budget then count as relative to the residual good's price, so a rise in
    # that is a fall in all of them.
    is_implied = residual and RESIDUAL not in prices and len(prices) == len(translog.goods)

    def quantities(state: Households) -> dict[str, Value]:
        d = state.d
        spent = {good: family.spending(d, state.demand(good.name)) for good in translog.goods}
        found = {good.name: quantity(good, d, value) for good, value in spent.items()}
        if residual:
            price = 1.0 if translog.residual_price is None else d[translog.residual_price]
            found[RESIDUAL] = (d[translog.budget] - sum(spent.values())) / price
        return found

    def measure(now: Households, *states: Households) -> dict[Any, Value]:
        shares = {name: family.share(now.d, now.demand(name)) for name in model.outcomes}
        shares.setdefault(RESIDUAL, 1 - sum(shares.values()))
        per_log = [
            np.nan_to_num(now.column(column)) / high.distance(low)
            for column, low, high in zip(columns, states[::2], states[1::2], strict=True)
        ]
        found: dict[Any, Value] = {}
        displaced = [quantities(state) for state in states]
        for good, base in quantities(now).items():
            others = [state[good] for state in displaced]
            income, *slopes = (
                (up - down) * scale
                for down, up, scale in zip(others[::2], others[1::2], per_log, strict=True)
            )
            marshallian = dict(zip(prices, slopes, strict=True))
            if is_implied:
                marshallian[RESIDUAL] = -income - sum(slopes)
            rows = {
                **{("marshallian", name): slope for name, slope in marshallian.items()},
                **{
                    ("hicksian", name): slope + income * shares[name]
                    for name, slope in marshallian.items()
                },
                _BUDGET: income,
                _LEVEL: base,
            }
            found |= {(good, *label): value for label, value in rows.items()}
        return found

    totals = study.totals(measure, *moved)
    ratios = {
        label: ratio(total, totals[(label[0], *_LEVEL)])
        for label, total in totals.items()
        if label[1:] != _LEVEL
    }
    return study.table(ratios, ["kind", "of"])
