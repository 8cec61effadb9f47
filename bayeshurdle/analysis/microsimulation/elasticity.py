"""Elasticities of each household, of the aggregate and of the market, and the demand curve."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import (
    common_prices,
    refuse_non_positive,
    require_number,
    values_of,
    with_values,
)
from bayeshurdle.analysis.microsimulation.evidence import warn_of_weak_evidence
from bayeshurdle.analysis.microsimulation.households import (
    NEAR_ZERO,
    Households,
    Label,
    participation_effect,
)
from bayeshurdle.analysis.microsimulation.roles import (
    as_variables,
    costs,
    price_columns,
    require_variable,
)
from bayeshurdle.analysis.microsimulation.slopes import Jumps
from bayeshurdle.analysis.microsimulation.study import Measure, Study, ratio
from bayeshurdle.data.frames import get_column, is_text, refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, listed, named_rows, warn
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Message, joined, private, worded

#: With demand near zero, an elasticity beyond this comes from the divisor and not from behaviour.
_WILD = 20.0
#: As a share of the mean, demand below this has lost its digits.
_NEGLIGIBLE = 1e-12
_MARGINAL = 0.05
_POINTS, _MOST_POINTS = 11, 1000


@dataclass(frozen=True)
class Increment:
    """A rise in one variable: by the share `change` or, if it is given, by `amount`."""

    variable: str
    change: float
    amount: float | None
    #: The column that turns a model's spending into the quantity whose response is wanted.
    price: str | None = None

    def of_quantity(self, study: Study, price: str | None) -> "Increment":
        """The same rise, for the response of spending over `price`, if that is given."""
        if price is None:
            return self
        if price_columns(study.model):
            raise SpecError(
                "`price` is for a model of spending that knows no prices, and this one knows its "
                'own. Leave it out, and if the outcomes are spending ask for what="quantity".'
            )
        if study.target.what not in ("mean", "mean_positive"):
            raise SpecError(
                f'`price` divides spending, so it needs what="mean" or "mean_positive", not '
                f"{study.target.what!r}."
            )
        if not isinstance(price, str):
            raise SpecError(f"`price` must be the name of a column, not {type(price).__name__}.")
        values = values_of(study.sample, price)
        refuse_rows(
            ~(np.isfinite(values) & (values > 0)),
            study.sample.index,
            f"The price, column {price!r}, is missing or not positive",
            "Give every household's price in levels, as `bh.demand_system.fill_prices` can.",
        )
        return replace(self, price=price)

    def per_price(self, values: Array, sample: Sample) -> Array:
        return values if self.price is None else values / values_of(sample, self.price)

    def demand(self, state: Households, good: str) -> Array:
        return self.per_price(state.demand(good), state.sample)

    @property
    def is_marginal(self) -> bool:
        """Whether the rise is so small a share that it stands for a derivative."""
        return self.amount is None and abs(self.change) <= _MARGINAL

    def check(self, study: Study) -> None:
        require_variable(study.model, self.variable)
        name, size = ("change", self.change) if self.amount is None else ("amount", self.amount)
        require_number(name, size)
        if size == 0:
            raise SpecError(f"{name}=0 changes nothing. Give a small number instead.")
        if self.amount is None and size <= -1:
            raise SpecError(
                f"change={size:g} would make {self.variable!r} zero or negative. It is a share: "
                "write -0.5 for a fall of 50%, or give `amount`."
            )
        flags = [column.name for column in study.model.schema.columns if column.rule == "flag"]
        if self.variable in flags or is_text(get_column(study.sample.frame, self.variable)):
            raise SpecError(f"{self.variable!r} is a factor and has no elasticity. Use `effects`.")

    def taken(self, study: Study, sample: Sample, jumps: Jumps | None = None) -> Sample:
        before = values_of(sample, self.variable)
        after = before * (1 + self.change) if self.amount is None else before + self.amount
        refuse_non_positive(self.variable, before, after, sample.index)
        after = jumps.within_bins(sample, after) if jumps else after
        return with_values(study.model, sample, {self.variable: after})

    def per_share(self, level: Value) -> Value:
        """x / Δx at this level of the variable; zero where the household has none."""
        return 1 / self.change if self.amount is None else np.nan_to_num(level) / self.amount


def at_common_prices(study: Study, prices: Sequence[str] | None, default: list[str]) -> Sample:
    """The households with `prices`, or else the model's or else `default`, at their means."""
    model = study.model
    if prices is None:
        names = price_columns(model) or default
    else:
        names = as_variables(model, prices, "prices")
    return with_values(model, study.sample, common_prices(study.sample, names))


def _group_levels(study: Study, sample: Sample, variable: str) -> Array:
    """The variable's weighted mean in each group, among the households that have it."""
    values = values_of(sample, variable)
    return ratio(study.sum(np.nan_to_num(values)), study.sum(~np.isnan(values)))


def _micro(before: Array, after: Array, per_share: Value, typical: float) -> tuple[Array, Value]:
    """Each household's elasticity, and where it has none."""
    micro = (after - before) / before * per_share
    if typical > 0 and ops.is_sure(before >= NEAR_ZERO * typical):
        return micro, False
    wild = (before < NEAR_ZERO * typical) & (np.abs(micro) > _WILD)
    return micro, wild | (before <= _NEGLIGIBLE * typical)


def _typical_demand(
    study: Study, step: Increment, moved: Sample, goods: Sequence[str]
) -> dict[str, float]:
    """The mean size of each good's demand. Warns of the households that are far below it."""
    sample, typical, found = study.sample, {}, []
    per_share = step.per_share(values_of(sample, step.variable))
    for good in goods:
        before, after = (step.per_price(study.at_estimate(s, good), s) for s in (sample, moved))
        sizes = np.where(np.isfinite(before), np.abs(before), 0.0)
        typical[good] = np.average(sizes, weights=sample.raw_weights)
        with np.errstate(all="ignore"):
            undefined = _micro(before, after, per_share, typical[good])[1]
        if np.any(undefined):
            found.append(Message(f"{good} in ", named_rows(sample.index[undefined])))
    if found:
        warn(
            "demand_near_zero",
            "Predicted demand is near or below zero for ",
            joined("; ", found),
            ". Those households have no elasticity of their own: they count in the aggregate, "
            "but not in `mean_micro`.",
        )
    return typical


def _moved(study: Study, step: Increment) -> Sample:
    step.check(study)
    warn_of_weak_evidence(study.fit, [step.variable])
    if (negative := values_of(study.sample, step.variable) < 0).any():
        warn(
            "negative_variable",
            f"{step.variable!r} is negative in ",
            named_rows(study.sample.index[negative]),
            ", where an elasticity means little. If it is a log or is centred, use ",
            worded("`effects`", "its marginal effect"),
            ", or put the raw variable in the formula, as in np.log(income).",
        )
    jumps = Jumps.of(study, step.variable)
    moved = step.taken(study, study.sample, jumps)
    crossings = jumps.crossings(study.sample, moved)
    if jumps and (step.is_marginal or not crossings):
        warn(
            "elasticity_at_step",
            f"{jumps}, which {crossings:,} of {len(moved):,} households cross with this "
            "change. A step has no elasticity at a point, so the result depends on the size of "
            "the change. Give one that matters, such as ",
            worded("amount=1", "{ add = 1 } in a scenario"),
            " for whole years.",
        )
    return moved


def _statistics(means: Mapping[str, Array], per_share: Value) -> dict[str, Value]:
    """The rows for one good and one variable, from the means of its measures."""
    demand, mean_micro = means["demand"], ratio(means["micro"], means["counted"])
    aggregate = ratio(means["change"], demand) * per_share
    rows = {"aggregate": aggregate, "mean_micro": mean_micro, "market": means["market"]}
    if "participation" in means:
        rows["participation"] = ratio(means["participation"], demand) * per_share
        rows["amount"] = aggregate - rows["participation"]
    # Where nobody responds, the two elasticities agree and there is no error.
    agree = mean_micro == aggregate
    rows["relative_error"] = np.where(agree, 0.0, ratio(mean_micro, aggregate) - 1)
    gap = ratio((mean_micro - aggregate) * demand, per_share)
    rows["absolute_error"] = np.where(agree, 0.0, gap)
    if "compensation" in means:
        rows["hicksian"] = aggregate + ratio(means["compensation"], demand) * per_share
    return rows


def _in_market(
    goods: Mapping[Increment, Sequence[str]], _: Households, common: Households, *raised: Households
) -> dict[Label, Value]:
    """The measures of demand at common prices, and of its change with each rise."""
    values: dict[Label, Value] = {}
    for step, after in zip(goods, raised, strict=True):
        for good in goods[step]:
            level = values.setdefault((good, None, "market_demand"), step.demand(common, good))
            values[good, step.variable, "market_change"] = step.demand(after, good) - level
    return values


def _with_market(
    study: Study, measure: Measure, moved: Sequence[Sample], other: Measure, market: list[Sample]
) -> dict[Label, Array]:
    """The means of `measure` in the states `moved`, and of `other` in those of `market`.

    One pass shares what the two have in common. But many states at once would make its slices
    small, and those are slow.
    """
    if len(moved) > 1:
        with study.passes(2):
            return study.means(measure, *moved) | study.means(other, *market)

    def both(before: Households, after: Households, *common: Households) -> dict[Label, Value]:
        return {**measure(before, after), **other(before, *common)}

    return study.means(both, *moved, *market)


def elasticity_rows(
    study: Study,
    goods: Mapping[Increment, Sequence[str]],
    prices: Sequence[str] | None = None,
    budget: Increment | None = None,
) -> dict[Label, Value]:
    """By (good, variable, statistic), for the `goods` of each rise. All share one baseline.

    If `budget` is one of the rises, and all are by the same share, each price gets the row
    `hicksian`: by Slutsky's equation, with each household's own spending on the dearer good.
    """
    moved = {step: _moved(study, step) for step in goods}
    typical = {step: _typical_demand(study, step, moved[step], goods[step]) for step in goods}
    market = at_common_prices(study, prices, [step.variable for step in goods])
    split = [good for good in study.goods if study.has_margins(good)]
    paid = {good: p for good, p in costs(study.model, "price").items() if good in study.goods}

    def measure(before: Households, *raised: Households) -> dict[Label, Value]:
        values, states = dict[Label, Value](), dict(zip(goods, raised, strict=True))
        for step, after in states.items():
            level = before.column(step.variable)
            dearer = [before.demand(good) for good in paid if paid[good] == step.variable]
            for good in goods[step]:
                q0, q1 = step.demand(before, good), step.demand(after, good)
                micro, undefined = _micro(q0, q1, step.per_share(level), typical[step][good])
                micro = micro if undefined is False else np.where(undefined, 0.0, micro)
                own = {"change": q1 - q0, "micro": micro, "counted": 1.0 - undefined}
                if good in split:
                    effect = participation_effect(before, after, good)
                    old, new = (step.per_price(effect, state.sample) for state in (before, after))
                    own["participation"] = (old + new) / 2 if step.price else effect
                if budget and dearer:
                    share = sum(dearer) * (np.nan_to_num(level) / before.column(budget.variable))
                    own["compensation"] = share * (states[budget].demand(good) - q0)
                values[good, None, "demand"] = q0
                values |= {(good, step.variable, name): value for name, value in own.items()}
        return values

    common = [market, *(step.taken(study, market) for step in goods)]
    means = _with_market(study, measure, [*moved.values()], partial(_in_market, goods), common)
    by_pair: dict[Label, dict[str, Array]] = defaultdict(dict)
    for key, mean in means.items():
        by_pair[key[:2]][key[2]] = mean
    rows: dict[Label, Value] = {}
    for step in goods:
        per_share, in_market = (
            step.per_share(_group_levels(study, s, step.variable)) for s in (study.sample, market)
        )
        for good in goods[step]:
            pair = good, step.variable
            own = by_pair[pair] | by_pair[good, None]
            own["market"] = ratio(own["market_change"], own["market_demand"]) * in_market
            rows |= {(*pair, name): row for name, row in _statistics(own, per_share).items()}
    return rows


def elasticities(study: Study, step: Increment, prices: Sequence[str] | None) -> pd.DataFrame:
    rows = elasticity_rows(study, {step: study.goods}, prices)
    return study.table({(good, name): row for (good, _, name), row in rows.items()})


def household_elasticities(study: Study, step: Increment) -> pd.DataFrame:
    moved, sample = _moved(study, step), study.sample
    typical = _typical_demand(study, step, moved, study.goods)

    def measure(before: Households, after: Households) -> dict[Label, Value]:
        per_share, values = step.per_share(before.column(step.variable)), dict[Label, Value]()
        for good in study.goods:
            micro, undefined = _micro(
                step.demand(before, good), step.demand(after, good), per_share, typical[good]
            )
            values[good, "micro"] = np.where(undefined, np.nan, micro)
        return values

    parts: dict[str, list[pd.DataFrame]] = {good: [] for good in study.goods}
    for rows, values in study.stream(measure, moved):
        for good in study.goods:
            parts[good].append(study.points.summarise(values[good, "micro"], rows, study.level))
    labels = pd.DataFrame(study.groups.labels, columns=list(study.groups.names))
    extra = {name: labels[name].to_numpy()[study.groups.codes] for name in labels}
    tables = {
        good: pd.concat(pieces)
        .sort_index()
        .assign(weight=sample.raw_weights, **extra)
        .set_axis(sample.index)
        for good, pieces in parts.items()
    }
    table = pd.concat(tables, names=["good"]) if len(tables) > 1 else tables[study.goods[0]]
    return study.points.answer(table, study.fit)


def own_price(study: Study) -> str:
    price = costs(study.model, "price").get(study.goods[0])
    if price is None or len(study.goods) > 1:
        raise SpecError("Name the price to vary, as in demand_curve('price').")
    return price


def _grid(study: Study, variable: str, grid: Sequence[float] | None) -> list[float]:
    """The values asked for; by default those observed, or half to 1.5 times a single one."""
    # A price is positive. Any other column that reaches zero or below may do so on the grid.
    everyone = values_of(study.model.stored_rows or study.sample, variable)
    is_signed = variable not in price_columns(study.model) and (everyone <= 0).any()
    if grid is None:
        observed = values_of(study.sample, variable)
        observed = observed[np.isfinite(observed) if is_signed else observed > 0]
        if not observed.any():
            raise SpecError(f"{variable!r} has no positive values. Give the prices as `grid`.")
        low, high = np.quantile(observed, [0.01, 0.99])
        if low == high:
            low, high = sorted((low / 2, 1.5 * low)) if low else (observed.min(), observed.max())
        # Six digits make tidy labels, unless the prices differ only further down.
        digits = 6 + max(int(np.log10(max(high, -low) / (high - low))) - 1, 0)
        points = np.linspace(low, high, _POINTS)
        return list(dict.fromkeys(float(f"{x:.{digits}g}") for x in points))
    if isinstance(grid, Sized) and getattr(grid, "ndim", None) != 0 and len(grid) > _MOST_POINTS:
        raise SpecError(
            f"`grid` has {len(grid):,} prices; the limit is {_MOST_POINTS:,}, because every "
            "household is recomputed at each. Give fewer."
        )
    if np.array(grid, object).ndim != 1 or not len(grid):
        raise SpecError("`grid` must be a list of prices, such as [30, 40, 50].")
    for price in grid:
        require_number("Each price in `grid`", price)
        if price <= 0 and not is_signed:
            raise SpecError(f"Each price in `grid` must be positive, but one is {price:g}.")
    return sorted(set(map(float, grid)))


def demand_curve(
    study: Study, step: Increment, grid: Sequence[float] | None, prices: Sequence[str] | None
) -> pd.DataFrame:
    step.check(study)
    warn_of_weak_evidence(study.fit, [step.variable])
    grid, market = _grid(study, step.variable, grid), at_common_prices(study, prices, [])

    def measure(_: Households, at: Households, above: Households) -> dict[Label, Value]:
        values = {(good, "demand"): at.demand(good) for good in study.goods}
        return values | {
            (g, "response"): above.demand(g) - values[g, "demand"] for g in study.goods
        }

    rows, below_zero, jumps, at_steps = {}, {}, Jumps.of(study, step.variable), []
    with study.passes(len(grid)):
        for price in grid:
            sample = with_values(study.model, market, {step.variable: price})
            raised = step.taken(study, sample)
            totals = study.totals(measure, sample, raised)
            if step.is_marginal and jumps.crossings(sample, raised):
                at_steps.append(f"{price:g}")
            for good in study.goods:
                demand, response = totals[good, "demand"], totals[good, "response"]
                rows[good, price, "demand"] = ratio(demand, study.sizes)
                rows[good, price, "total"] = demand
                rows[good, price, "response"] = ratio(response, study.sizes)
                rows[good, price, "elasticity"] = ratio(response, demand) * step.per_share(price)
                below_zero[good, price] = (study.at_estimate(sample, good) < 0).sum()
    if at_steps:
        warn(
            "elasticity_at_step",
            f"{jumps}, which the rise crosses from ",
            private(listed(at_steps)),
            ". There `response` and `elasticity` measure the jump, and depend on the size of "
            "the rise.",
        )
    (good, price), count = max(below_zero.items(), key=lambda item: item[1])
    if count:
        warn(
            "negative_demand",
            f"Predicted demand for {good} is below zero for up to {count:,} households, most "
            "of all at the price ",
            private(f"{price:g}"),
            ". They stay in the totals as they are.",
        )
    return study.table(rows, [step.variable, "statistic"])
