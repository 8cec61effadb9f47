"""What a change to the data does to demand and to tax revenue, and who bears it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import Changes, refuse_non_positive, values_of
from bayeshurdle.analysis.microsimulation.evidence import warn_of_weak_evidence
from bayeshurdle.analysis.microsimulation.groups import Where, evaluate
from bayeshurdle.analysis.microsimulation.households import (
    AMOUNTS,
    Households,
    Label,
    participation_effect,
)
from bayeshurdle.analysis.microsimulation.roles import as_variables, budget_column, costs, following
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.analysis.microsimulation.welfare import ALL_GOODS, Welfare
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, named_rows, require_choice, require_flag, warn
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic

#: The columns whose rise is a tax, perhaps each with the prediction that it is levied on.
Taxed: TypeAlias = str | Sequence[str] | Mapping[str, str] | None
#: The base of a tax when the outcome is spending and the family predicts no quantity.
_SPENDING_OVER_PRICE = "mean/price"


@dataclass(frozen=True)
class Tax:
    """The rise in `column`, paid on each unit of the prediction `base` for `good`."""

    column: str
    good: str
    base: str

    def _units(self, state: Households) -> Array:
        if self.base == _SPENDING_OVER_PRICE:
            return state.demand(self.good, "mean") / state.column(self.column)
        return state.demand(self.good, self.base)

    def paid_and_borne(self, before: Households, after: Households) -> tuple[Array, Array]:
        """The payment, and the loss of consumer surplus along a straight demand curve."""
        rate = np.nan_to_num(after.column(self.column) - before.column(self.column))
        units = self._units(after)
        return rate * units, rate * (self._units(before) + units) / 2


def as_taxes(study: Study, tax: Taxed, changes: Collection[str]) -> list[Tax]:
    """From a column, a list of columns, or a mapping from columns to their bases."""
    if tax is None:
        return []
    model, bases = study.model, tax if isinstance(tax, Mapping) else {}
    prices, fixed = costs(model, "price"), costs(model, "fixed_cost")
    predicted, taxes = [*model.outcomes, *model.family.implied_goods()], []
    for column in as_variables(model, list(bases) or tax, "tax"):
        if column not in changes:
            raise SpecError(f"The tax is the rise in {column!r}, but `changes` leaves that alone.")
        if column == budget_column(model):
            raise SpecError(f"{column!r} is the budget. `tax` must name a price or a fixed cost.")
        owners = [good for good, cost in [*prices.items(), *fixed.items()] if cost == column]
        derived = {*following(model, [column])} & {*prices.values(), *fixed.values()}
        if derived and not owners:
            raise SpecError(
                f"{column!r} is no price. Name {min(derived)!r}, which follows it, in `tax`."
            )
        for good in model.family.implied_goods():
            if good in owners and set(model.outcomes) <= set(study.goods):
                study.include(good)
        goods = [good for good in study.goods if good in owners] if owners else study.goods
        if not goods:
            raise SpecError(
                f"{column!r} is paid on {owners[0]}, which this scenario does not predict, so the "
                "revenue is unknown. Leave it out of `tax`"
                + (", or leave out `good`." if owners[0] in predicted else ".")
            )
        if len(goods) > 1 and not owners:
            raise SpecError(f"{column!r} is no good's price. Say with `good` what it is paid on.")
        for good in goods:
            known = model.family.predictions(good)
            per_unit = "quantity" if "quantity" in known else "mean"
            base = bases.get(column, "p_positive" if fixed.get(good) == column else per_unit)
            require_choice(f"tax[{column!r}]", base, [*known, _SPENDING_OVER_PRICE])
            # A family that knows no price cannot know its outcome's unit, unless that is a count.
            if base == "mean" and not (column in bases or owners or "p_count" in known):
                warn(_unknown_base(column, good))
            taxes.append(Tax(column, good, base))
    return taxes


def _unknown_base(column: str, good: str) -> Diagnostic:
    return Diagnostic(
        "tax_base_assumed",
        f"The tax on {column!r} is levied on each unit of {good!r}, which is right only if that is "
        f"a quantity. If it is spending, write tax={{{column!r}: {_SPENDING_OVER_PRICE!r}}}. If "
        f"not, say so with tax={{{column!r}: 'mean'}}.",
    )


def _count_below_zero(study: Study, changed: Sample) -> None:
    for good in study.goods if study.target.what in AMOUNTS else ():
        least = np.minimum(study.at_estimate(study.sample, good), study.at_estimate(changed, good))
        if (least < 0).any():
            warn(
                "negative_demand",
                f"Predicted demand for {good} is below zero, before or after the change, in ",
                named_rows(study.sample.index[least < 0]),
                ". They stay in the totals as they are.",
            )


def _budgets(study: Study, budget: str | None) -> Array | None:
    budget = budget_column(study.model) if budget is None else budget
    if budget is None:
        return None
    if not isinstance(budget, str):
        raise SpecError('`budget` must be a column, or an expression such as "1000 * income".')
    sample = study.sample
    plain = budget in sample.frame.columns
    values = values_of(sample, budget) if plain else evaluate(budget, sample.frame)
    refuse_rows(
        ~np.isfinite(values),
        sample.index,
        f"The budget, column {budget!r}, is missing or infinite",
        "Fill it in, or leave those households out of `data`.",
    )
    return values


def _shares(totals: Array) -> Array:
    """Each group's part of the whole; zero if there is nothing to share."""
    whole = totals.sum(axis=1, keepdims=True)
    return np.where(totals == 0, 0.0, ratio(totals, whole))


def scenario(
    study: Study,
    changes: Changes,
    where: Where,
    tax: Taxed,
    budget: str | None,
    welfare: bool = False,
) -> pd.DataFrame:
    require_flag("welfare", welfare)
    changed = study.changed(changes, where)
    # From here on, a derived price has changed in place of its source.
    moved = [*changes, *following(study.model, changes)]
    read = [name for name in moved if name in study.model.variables]
    warn_of_weak_evidence(study.fit, read)
    stated = _budgets(study, budget)
    budgets = None if stated is None else study.sum(stated)
    valued = Welfare.of(study, changed, read, stated) if welfare else None
    taxes = as_taxes(study, tax, moved)
    for name in moved:
        if name == budget or any(t.column == name and t.base != "p_positive" for t in taxes):
            old, new = values_of(study.sample, name), values_of(changed, name)
            refuse_non_positive(name, old, new, changed.index)
    split = [good for good in study.goods if study.has_margins(good)]
    _count_below_zero(study, changed)

    def measure(before: Households, after: Households, *path: Households) -> dict[Label, Value]:
        values: dict[Label, Value] = {}
        for good in study.goods:
            values[good, "before"] = before.demand(good)
            values[good, "change"] = after.demand(good) - values[good, "before"]
            if good in split:
                values[good, "participation"] = participation_effect(before, after, good)
        for levy in taxes:
            for name, part in zip(
                ("tax", "burden"), levy.paid_and_borne(before, after), strict=True
            ):
                values[levy.good, name] = values.get((levy.good, name), 0.0) + part
        if valued:
            values |= {(ALL_GOODS, k): v for k, v in valued.measures(before, after, path).items()}
        return values

    totals = study.totals(measure, changed, *(valued.states if valued else ()))
    rows: dict[Label, Value] = {}
    for good in study.goods:
        own = {name: total for (owner, name), total in totals.items() if owner == good}
        with np.errstate(invalid="ignore"):
            statistics = _statistics(study, own, budgets)
        if np.mean(np.abs(statistics.get("tax_to_budget", 0.0)) > 1) > 0.5:
            warn(
                "tax_exceeds_budget",
                f"The tax on {good} is more than the whole budget, so the budget is not in the "
                "unit of price times quantity, and the rows over the budget are wrong. Convert "
                'it, as in budget="1000 * income".',
            )
        rows |= {(good, name): value for name, value in statistics.items()}
    rows |= {key: ratio(total, study.sizes) for key, total in totals.items() if key[0] == ALL_GOODS}
    return study.table(rows)


def _statistics(study: Study, totals: dict[str, Array], budgets: Array | None) -> dict[str, Value]:
    before, change, sizes = totals["before"], totals["change"], study.sizes
    sums = {"before": before, "after": before + change, "change": change}
    rows = {"households": sizes}
    rows |= {f"mean_{name}": ratio(total, sizes) for name, total in sums.items()}
    if "participation" in totals:
        rows["participation"] = ratio(totals["participation"], sizes)
        rows["amount"] = rows["mean_change"] - rows["participation"]
    rows["relative_change"] = np.where(change == 0, 0.0, ratio(change, before))
    rows |= {f"total_{name}": total for name, total in sums.items()}
    if study.groups.names:
        rows["share_of_change"] = _shares(change)
    if "tax" in totals:
        rows["revenue"] = totals["tax"]
        for name in ("tax", "burden"):
            rows[f"mean_{name}"] = ratio(totals[name], sizes)
            if budgets is not None:
                rows[f"{name}_to_budget"] = ratio(totals[name], budgets)
            if study.groups.names:
                rows[f"share_of_{name}"] = _shares(totals[name])
    return rows
