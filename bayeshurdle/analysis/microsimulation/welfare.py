"""Compensating and equivalent variation, by integrating demand along a path of prices.

Utility is constant along dx = Σ q_i(p, x) dp_i (Vartia 1983). With y = log(x / x0) and s running
from 0 to 1 along the straight line from old to new prices, that is dy/ds = g(s, y).

Formulas can read the budget, and their model matrices cannot differ between draws. So at each Gauss
node, demand is predicted at two budgets: first guesses of those that hold the old and the new
utility. Between them g is taken as a + b y, which is exact for Almost Ideal shares, and the linear
equation is solved for each draw and household with an integrating factor.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from bayeshurdle.analysis.microsimulation.changes import values_of, with_values
from bayeshurdle.analysis.microsimulation.households import Households
from bayeshurdle.analysis.microsimulation.roles import budget_column, costs
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.quadrature import unit_rule
from bayeshurdle.messages import switch

ALL_GOODS = "all goods"
#: Columns of the states along the path: y, and what turns Σ q Δp into g.
_LOG_BUDGET, _TO_SLOPE = "the log of the budget's rise", "the path's speed over the budget"
#: The least distance between the two values of y, so that b keeps its digits.
_LEAST_GAP = 1e-5
_MOST_NODES = 8


def _priced_goods(study: Study, changes: Collection[str]) -> dict[str, str]:
    """The changed price of each good. Refuses changes that the demand curves cannot value."""
    model, option = study.model, switch("welfare")
    if reason := model.family.advice.why_no_welfare():
        raise SpecError(option, f" is not available for {model.kind.__name__}. {reason}")
    predicted = [*model.outcomes, *model.family.implied_goods()]
    prices = {g: p for g, p in costs(model, "price").items() if p in changes and g in predicted}
    for name in changes:
        if name not in (budget_column(model), *prices.values()):
            raise SpecError(
                option,
                f" values changes in the budget and in the prices of the goods that the model "
                f"predicts, and {name!r} is neither. Change it in `data` instead.",
            )
    return prices


def _unit(budget: Array, stated: Array | None) -> float:
    """Money for each unit of the model's budget, if `stated` is that budget in another unit."""
    factors = 1.0 if stated is None else stated / budget
    return float(np.mean(factors)) if np.ptp(factors) <= 1e-9 * np.mean(factors) else 1.0


@dataclass(frozen=True, eq=False)
class Welfare:
    """The measures of one scenario. Losses are positive."""

    prices: dict[str, str]
    budget: str
    unit: float
    #: The prediction that is a quantity.
    what: str
    #: The households at each node, with the budget for the old utility and then for the new.
    states: Sequence[Sample]

    @classmethod
    def of(
        cls, study: Study, changed: Sample, changes: Collection[str], stated: Array | None
    ) -> "Welfare":
        """`stated` is the budget in money, as the user gave it."""
        model, prices = study.model, _priced_goods(study, changes)
        for good in prices:
            study.include(good)
        if len(prices) > 1 and not model.spec.get("symmetric"):
            warn(
                "welfare_depends_on_path",
                "Several prices change and the model does not impose symmetry, so welfare depends "
                "on the order in which they do. These figures move them together, along a "
                "straight line. A DemandSystem takes ",
                switch("symmetric"),
                ".",
            )
        budget = str(budget_column(model))
        what = "quantity" if "quantity" in model.family.predictions(model.outcomes[0]) else "mean"
        welfare = cls(prices, budget, _unit(values_of(study.sample, budget), stated), what, ())
        return replace(welfare, states=welfare._path(study, changed))

    def _path(self, study: Study, changed: Sample) -> list[Sample]:
        sample = study.sample
        old, new = ({p: values_of(s, p) for p in self.prices.values()} for s in (sample, changed))
        x0, x1 = values_of(sample, self.budget), values_of(changed, self.budget)
        # Each household's largest change in a log price, and g at the path's two ends.
        largest, first, last, total = np.zeros((4, len(sample)))
        for good, price in self.prices.items():
            with np.errstate(all="ignore"):  # A good that cannot be used may have no price.
                rise = np.nan_to_num(np.log(new[price] / old[price]), posinf=0.0, neginf=0.0)
            before, after = (
                np.nan_to_num(study.at_estimate(s, good, self.what) * p[price] / (self.unit * x))
                for s, p, x in ((sample, old, x0), (changed, new, x1))
            )
            largest = np.where(np.abs(rise) > np.abs(largest), rise, largest)
            first, last = first + before.clip(0, 1) * rise, last + after.clip(0, 1) * rise
            total = total + before
        if np.median(total) > 1:
            raise SpecError(
                f"Price times quantity is more than the budget {self.budget!r} in most households, "
                "so they are not in one unit, which welfare needs. Convert the budget, as in ",
                f'budget="1000 * {self.budget}".',
            )
        gap = (first + last) / 2 - np.log(x1 / x0)
        gap = np.where(np.abs(gap) < _LEAST_GAP, _LEAST_GAP, gap)
        count = min(math.ceil(2.01 + 1.5 * np.abs(largest).max()), _MOST_NODES)
        largest, states = np.where(largest == 0, 1e-12, largest), []
        for s in unit_rule(count)[0]:
            # The price that changes most does so at an even rate, which keeps g nearly level.
            part = np.expm1(s * largest) / np.expm1(largest)
            speed = largest * np.exp(s * largest) / np.expm1(largest)
            between = {price: old[price] + part * (new[price] - old[price]) for price in old}
            guess = s * first + s * s * (last - first) / 2
            for y in (guess, guess - gap):
                x = x0 * np.exp(y)
                state = with_values(study.model, sample, {**between, self.budget: x})
                extra = {_LOG_BUDGET: y, _TO_SLOPE: speed / (self.unit * x)}
                states.append(replace(state, columns={**state.columns, **extra}))
        return states

    def measures(
        self, before: Households, after: Households, path: Sequence[Households]
    ) -> dict[str, Value]:
        """For each draw and household. `path` holds the `states`."""
        rises = {
            good: np.nan_to_num(after.column(price) - before.column(price))
            for good, price in self.prices.items()
        }

        def extra_cost(state: Households) -> Value:
            return sum(rise * state.demand(good, self.what) for good, rise in rises.items())

        a, b = [], []
        for pair in zip(path[::2], path[1::2], strict=True):
            g0, g1 = (extra_cost(state) * state.d[_TO_SLOPE] for state in pair)
            y0, y1 = (state.d[_LOG_BUDGET] for state in pair)
            b.append((g1 - g0) / (y1 - y0))
            a.append(g0 - b[-1] * y0)
        nodes, weights = unit_rule(len(b))
        discounts = [np.exp(-_dot(row, b)) for row in _partial_weights(nodes)]
        shift = _dot(weights, [value * own for value, own in zip(a, discounts, strict=True)])
        growth = np.exp(_dot(weights, b))  # Every solution has y(1) = growth × (y(0) + shift).
        x0, x1 = (self.unit * state.column(self.budget) for state in (before, after))
        equivalent = -x0 * np.expm1(np.log(x1 / x0) / growth - shift)
        return {
            "compensating_variation": x0 * np.expm1(growth * shift) + (x0 - x1),
            "equivalent_variation": equivalent,
            "excess_burden": equivalent - extra_cost(after) - (x0 - x1),
        }


def _dot(weights: Array, values: Sequence[Value]) -> Value:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _partial_weights(nodes: Array) -> Array:
    """Row k integrates the polynomial through values at the nodes, from 0 to node k."""
    basis = np.linalg.inv(polynomial.polyvander(nodes, len(nodes) - 1))
    return polynomial.polyval(nodes, polynomial.polyint(basis)).T
