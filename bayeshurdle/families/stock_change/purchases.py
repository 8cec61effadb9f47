"""Each household's observed purchases, split into consumption and a change in stock."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.predict import aligned
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.frames import as_frame
from bayeshurdle.errors import require_choice
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import for_owners
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.families.stock_change.family import StockChangeFamily
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.draws import DRAWS, Draws, choose_goods
from bayeshurdle.results.fit import ResultLike

RULES = ("expected", "shared", "published")


def parts(
    family: StockChangeFamily, good: Good, rule: str, p: Values, d: Values, used: Value = None
) -> dict[str, Array]:
    """Expected consumption and change in stock, given the outcomes and the chance of use.

    That chance is `used`, or else what the outcomes imply.
    """
    spending = d[good.name]
    bought = spending > 0
    storable = next((item for item in family.storable if item == good), None)
    if storable is None:
        fitted = bought * family.means(p, d)[good.name] if rule == "published" else spending
        return {"consumption": fitted, "stock_change": 0 * spending, "p_used": 1.0 * bought}
    storage = family.storage(good, p, d)
    used = family.chance_of_having_used(storable, p, d) if used is None else used
    consumed = storage.consumption
    if rule == "shared":
        own_part = np.maximum(1 - (p[key("sigma_idle", good)] / p[key("sigma", good)]) ** 2, 0.0)
        consumed = consumed + bought * own_part * (spending - storage.mean_purchase(used=True))
    consumption = for_owners(good, d, used * consumed)
    stored = spending - consumption
    if rule == "published":
        change = used * storage.stock_change(True) + (1 - used) * storage.stock_change(False)
        stored = np.where(bought, change, 0.0)
    return {"consumption": consumption, "stock_change": stored, "p_used": used}


def split(
    result: ResultLike,
    data: Any = None,
    good: str | None = None,
    *,
    rule: str = "expected",
    level: float = 0.95,
    draws: int = DRAWS,
    summary: bool = True,
) -> pd.DataFrame:
    """Each household's purchase, split into consumption and a change in stock.

    Unlike `predict`, this uses what the household bought and any report of use. Intervals are those
    of the expected parts: they hold the uncertainty about the parameters, and not the household's
    own unobserved error.

    Parameters
    ----------
    result : Result
        A fit of a `StockChange` model.
    data : DataFrame or dict, optional
        Other households, with their outcomes. By default, those of the fit.
    good : str, optional
        One good. By default, all.
    rule : {"expected", "shared", "published"}
        With "expected" a user consumes μ, and the rest of its purchase changes its stock. "shared"
        also gives consumption its part, 1 − sigma_idle² / sigma², of a buyer's error. Both add up
        to the purchase. "published" is the paper's rule, which does not: μ for users, and the stock
        equation for buyers.
    level : float
        The probability that each interval covers.
    draws : int
        The most parameter draws to use.
    summary : bool
        False gives the draws themselves: one row a draw, under the table's index as columns.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper`. The index is the good (unless `good` names one), the `part`
        ("consumption", "stock_change", or "p_used", the chance that it used the good) and the
        data's own.

    Examples
    --------
    >>> bh.stock_change.split(result, good="wood").loc["stock_change"]
    """
    result = record_of(result)
    model, family = model_and_family(result, StockChangeFamily, fitted=True)
    require_choice("rule", rule, RULES)
    data = None if data is None else as_frame(data)
    sample, goods = completed(model, model.read(data, observed=True)), choose_goods(model, good)
    points, tables = Draws.of(result, draws, summary=summary), {}
    points.require_room(3 * len(goods) * len(sample))
    for name in goods:
        found: dict[str, list[pd.DataFrame]] = {}
        measure = partial(parts, family, family.good(name), rule)
        for rows in points.slices(len(sample)):
            households = sample.take(rows)
            with np.errstate(all="ignore"):
                values = measure(points.values(households), households.columns)
            for part, value in values.items():
                value = np.broadcast_to(value, (len(points), len(households)))
                found.setdefault(part, []).append(points.summarise(value, level=level))
        for part, pieces in found.items():
            tables[name, part] = aligned(pd.concat(pieces), sample, data)
    table = pd.concat(tables, names=["good", "part"])
    return points.answer(table if good is None else table.droplevel("good"), result)
