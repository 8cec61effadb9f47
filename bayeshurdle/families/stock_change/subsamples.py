"""Means among the buyers and the users of each storable good: Halvorsen's Tables 2 and B1."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.households import Households, Label
from bayeshurdle.analysis.microsimulation.study import Study, labelled, ratio
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.imputation import completed
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import require_choice, require_flag
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import quantity
from bayeshurdle.families.demand_system.goods import owners
from bayeshurdle.families.demand_system.portfolios import known_mean
from bayeshurdle.families.stock_change.family import StockChangeFamily
from bayeshurdle.families.stock_change.goods import Good, reported_use
from bayeshurdle.families.stock_change.purchases import RULES, parts
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit, ResultLike
from bayeshurdle.results.tables import Table


def _members(family: StockChangeFamily, d: Any, used: dict[str, Value]) -> dict[str, Value]:
    """How far each household belongs to each subsample."""
    members: dict[str, Value] = {"All": 1.0}
    for good in family.storable:
        members[f"Buys {good.name}"] = 1.0 * (d[good.name] > 0)
        members[f"Uses {good.name}"] = used[good.name]
    return members


def _use_by_reports(good: Good, sample: Sample) -> Array:
    """Silent owners get the rate of those that report and bought as they did, if there are any."""
    use, bought = reported_use(good, sample.columns), sample.columns[good.name] > 0
    weights = sample.weights * owners(good, sample)
    rates = (known_mean(use, weights * alike) for alike in (bought, ~bought))
    use = np.where(np.isnan(use), np.where(bought, *rates), use)
    return use * np.nan if np.isnan(use).any() else use


def use_table(model: Any, data: Any = None) -> Table:
    """The weighted percentages that can use, buy and use each storable good, by subsample.

    An owner that has not reported its use counts by its chance of having used the good: from the
    fit, or without one, from the owners that have reported.

    Parameters
    ----------
    model : StockChange or Result
        A model or its fit.
    data : DataFrame or dict, optional
        Other households, with their outcomes. By default, those of the fit.

    Returns
    -------
    Table
        A column for all households, and for the buyers and the users of each storable good.

    Examples
    --------
    >>> print(bh.stock_change.use_table(model))
    """
    model = record_of(model)
    fit = model
    model, family = model_and_family(model, StockChangeFamily)
    sample = completed(model, model.read(data, observed=True))
    d, notes = sample.columns, []
    rows: dict[str, Array] = {}
    if isinstance(fit, Fit):
        p, source = model.values(fit.names, fit.estimate[None], sample), "the fit"
        with np.errstate(all="ignore"):
            used = {g.name: family.chance_of_having_used(g, p, d).ravel() for g in family.storable}
    else:
        source = "the owners that did report it; with none of those, pass a result"
        used = {good.name: _use_by_reports(good, sample) for good in family.storable}
    if any(np.isnan(reported_use(good, d)).any() for good in family.storable):
        notes.append(f"Use that was not reported is estimated from {source}.")
    for good in family.storable:
        rows[f"Can use {good.name}"] = 1.0 * owners(good, sample)
        rows[f"Buys {good.name}"] = 1.0 * (d[good.name] > 0)
        rows[f"Uses {good.name}"] = used[good.name]
    columns = {}
    for name, members in _members(family, d, used).items():
        weights = sample.weights * np.nan_to_num(members)
        columns[name] = {
            label: 100.0 if label == name and weights.any() else 100 * known_mean(row, weights)
            for label, row in rows.items()
        }
    frame = pd.DataFrame(columns)
    title = "Households that can use, buy and use each storable good (%)"
    doubts = (
        with_doubt(frame, fit).attrs.get("warnings", ()) if notes and isinstance(fit, Fit) else ()
    )
    return Table(frame, title, warnings=doubts, notes=notes, formats=dict.fromkeys(frame, ".1f"))


def consumption_table(
    result: ResultLike,
    data: Any = None,
    *,
    quantities: bool = False,
    rule: str = "expected",
    level: float = 0.95,
    draws: int = DRAWS,
    summary: bool = True,
) -> pd.DataFrame:
    """Weighted means of consumption, change in stock and purchases, by subsample.

    Where use was not reported, a household counts among the users by its chance of being one.
    Purchases are as observed, so the other two parts of a good err together, in opposite
    directions.

    Parameters
    ----------
    result : Result
        A fit of a `StockChange` model.
    data : DataFrame or dict, optional
        Other households, with their outcomes. By default, those of the fit.
    quantities : bool
        Divide each household's values by its price.
    rule : {"expected", "shared", "published"}
        As in `split`.
    level : float
        The probability that each interval covers.
    draws : int
        The most parameter draws to use.
    summary : bool
        False gives the draws themselves: one row a draw, under the table's index as columns.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper` by `good`, `part` and `subsample`.

    Examples
    --------
    >>> bh.stock_change.consumption_table(result)["estimate"].unstack(sort=False)
    """
    result = record_of(result)
    model, family = model_and_family(result, StockChangeFamily, fitted=True)
    require_choice("rule", rule, RULES)
    require_flag("quantities", quantities)
    sample = completed(model, model.read(data, observed=True))
    study = Study(result, sample, level=level, draws=draws, progress=False, summary=summary)

    def measure(households: Households) -> dict[Label, Value]:
        p, d, terms = households.p, households.d, dict[Label, Value]()
        found = {good: parts(family, good, rule, p, d) for good in family.goods}
        members = _members(family, d, {good.name: found[good]["p_used"] for good in found})
        for subsample, member in members.items():
            terms[subsample,] = member
            for good, values in found.items():
                if subsample == f"Uses {good.name}":
                    values = parts(family, good, rule, p, d, used=1.0)
                amounts = {"consumption": values["consumption"]}
                if good in family.storable:
                    amounts["stock_change"] = values["stock_change"]
                    amounts["purchases"] = values["consumption"] + values["stock_change"]
                for part, amount in amounts.items():
                    amount = quantity(good, d, amount) if quantities else amount
                    terms[good.name, part, subsample] = member * amount
        return terms

    totals = study.totals(measure)
    labels = [label for label in totals if len(label) == 3 and label[2] == "All"]
    labels = [
        (*label[:2], *subsample) for label in labels for subsample in totals if not subsample[1:]
    ]
    means = np.hstack([study.by_draw(ratio(totals[label], totals[label[2:]])) for label in labels])
    return study.summarise(means, labelled(labels, ["good", "part", "subsample"]))
