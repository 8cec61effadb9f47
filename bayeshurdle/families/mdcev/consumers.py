"""Consumers whose tastes are known: what they buy, how well off they are, and what that costs."""

import itertools
import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.goods import SCALE, Structure, key
from bayeshurdle.families.mdcev.kernels.allocation import log_outside
from bayeshurdle.maths.arrays import Array, Value

#: Rounding must leave some of the budget, or simulated data could not be fitted.
_LEAST_LEFT = 1e-12
#: A model without an outside good is solved as one whose outside good, with log utility, is this
#: much less appealing than the rest. It then gets about e⁻¹⁰⁰ of the budget.
_WORTHLESS = 100.0
#: The log of the most money that a float holds, and the last step of a search for the log.
_MOST_LOG, _SETTLED = 690.0, 1e-7


def cell_shape(p: Values, d: Values) -> tuple[int, int]:
    """The numbers of draws and of households."""
    return len(p[SCALE]), len(d[budgets.BUDGET])


def _lift(structure: Structure, p: Values, d: Values) -> Value:
    """What lifts every taste above a worthless outside good's, however the budget is spent."""
    profile, falls = structure.profile, []
    for good in structure.goods:
        size = d[key(budgets.PRICE, good)] * profile.translation_of(p, good)
        falls.append(-profile.curvature(p, good) * np.log1p(d[budgets.BUDGET] / size))
    return _WORTHLESS * np.maximum(structure.scale(p), 1.0) + reduce(np.maximum, falls, 0.0)


def _box_cox(log_x: Array, power: Array) -> Array:
    is_log = np.abs(power) < 1e-100  # A product with anything smaller could underflow.
    return np.where(is_log, log_x, np.expm1(power * log_x) / np.where(is_log, 1.0, power))


@dataclass(frozen=True, eq=False)
class Consumers:
    """The first six arrays are shaped (good, consumer), and the others (consumer,)."""

    #: m − log p, with any shock less the outside good's; −∞ for a good that cannot be had.
    appeal: Array
    price: Array
    cost: Array
    translation: Array
    curvature: Array
    #: Lowers the taste at which the smooth form owns a good. Exact choices ignore it.
    ownership: Array
    outside_curvature: Array
    budget: Array
    scale: Array

    @classmethod
    def of(
        cls,
        structure: Structure,
        p: Values,
        d: Values,
        shape: tuple[int, ...],
        earlier: tuple[Values, Values] | None = None,
    ) -> Self:
        """One for each draw and household, in that order, without shocks.

        Their utility can be compared with that of the consumers at an `earlier` `p` and `d`.
        """

        def flat(*values: Value) -> Array:
            return np.array([np.broadcast_to(x, shape) for x in values], float).reshape(
                len(values), -1
            )

        goods, profile = structure.goods, structure.profile
        lift = 0.0 if structure.has_outside else _lift(structure, *(earlier or (p, d)))
        offsets = {
            good: lift + d[key(budgets.LOG_AVAILABLE, good)] - d[key(budgets.LOG_PRICE, good)]
            for good in goods
        }
        return cls(
            flat(*(structure.taste(p, d, good) + offsets[good] for good in goods)),
            flat(*(d[key(budgets.PRICE, good)] for good in goods)),
            flat(*(d[key(budgets.COST, good)] for good in goods)),
            flat(*(profile.translation_of(p, good) for good in goods)),
            flat(*(profile.curvature(p, good) for good in goods)),
            flat(*(structure.ownership(p, good) for good in goods)),
            *flat(profile.outside_curvature(p), d[budgets.BUDGET], structure.scale(p)),
        )

    def __len__(self) -> int:
        return len(self.budget)

    def take(self, chosen: Array | slice) -> Self:
        return type(self)(*(getattr(self, entry.name)[..., chosen] for entry in fields(self)))

    def shocked(self, shocks: Array) -> Self:
        """With standard shocks, shaped (1 + good, consumer). The outside good's come first."""
        return replace(self, appeal=self.appeal + self.scale * (shocks[1:] - shocks[0]))

    @cached_property
    def size(self) -> Array:
        return self.price * self.translation

    @cached_property
    def table(self) -> Array:
        """As `log_outside` takes them."""
        shared = self.budget, 1 - self.outside_curvature, self.scale
        return np.vstack([*shared, self.appeal, self.size, 1 / (1 - self.curvature)])

    def spend(self) -> Array:
        """The log of the outside good at the best bundle, if no fixed costs are due."""
        return log_outside(self.table)

    def _depths(self, outside: Array) -> Array:
        """log(1 + x / γ) for each good, when its marginal utility is the outside good's."""
        margin = self.appeal + (1 - self.outside_curvature) * outside
        return np.maximum(margin, 0.0) / (1 - self.curvature)

    def quantities(self, outside: Array) -> Array:
        return self.translation * np.expm1(self._depths(outside))

    def _utility(self, outside: Array, unit: Array) -> Array:
        """Over that of the outside good e^unit alone, in units of e^(α0 unit).

        With α0 < 0, utility itself would lose every digit to its upper bound.
        """
        weights = np.exp(self.appeal - self.outside_curvature * unit) * self.size
        gains = weights * _box_cox(self._depths(outside), self.curvature)
        return _box_cox(outside - unit, self.outside_curvature) + gains.sum(axis=0)

    def taste_change(self, before: Self) -> Array:
        """The log of each good's weight in utility over the earlier one; 0 if it was absent."""
        with np.errstate(invalid="ignore"):
            change = self.appeal - before.appeal + np.log(self.size / before.size)
        # A price enters both terms, and what rounding leaves of it is no change in taste.
        return np.where(np.isfinite(before.appeal) & (np.abs(change) > 1e-11), change, 0.0)

    def expenditure(self, before: Self, start: Array) -> Array:
        """The least budget that gives the utility of `before` at the log outside good `start`.

        It is infinite if no budget does. Utility is taken as a change, good by good, and valued
        in money at the old bundle, so that a good near the bound of its utility keeps its digits.
        """
        own, old = self.outside_curvature, before._depths(start)
        rates, margin = (1 - own) / (1 - self.curvature), (1 - own) * start
        weights = np.exp(self.appeal + margin + self.curvature * old) * self.size
        held = np.exp(before.appeal + margin) * before.size * _box_cox(old, self.curvature)
        shift = (held * np.expm1(self.taste_change(before))).sum(axis=0)

        def gain(outside: Array) -> Array:
            goods = weights * _box_cox(self._depths(outside) - old, self.curvature)
            return np.exp(start) * _box_cox(outside - start, own) + goods.sum(axis=0) + shift

        with np.errstate(over="ignore", invalid="ignore"):
            is_lost = gain(np.full(len(self), _MOST_LOG)) < 0
        # Newton's method overshoots upwards where utility is convex, and downwards where concave.
        up = 2 / np.maximum((rates * self.curvature).max(axis=0), np.maximum(own, 0.0) + 0.1)
        down = 2 / np.minimum((rates * self.curvature).min(axis=0), np.minimum(own, -1e-9))
        outside, low, high = start, np.full(len(self), -math.inf), np.full(len(self), _MOST_LOG)
        for _ in range(200):
            depths, gap = self._depths(outside), np.where(is_lost, 0.0, gain(outside))
            slope = (depths > 0) * weights * rates * np.exp(self.curvature * (depths - old))
            slope = slope.sum(axis=0) + np.exp(start + own * (outside - start))
            low, high = np.where(gap < 0, outside, low), np.where(gap > 0, outside, high)
            step = np.clip(-gap / np.maximum(slope, 1e-200), down, up)
            is_inside = (np.abs(step) <= _SETTLED) | (
                (low < outside + step) & (outside + step < high)
            )
            step = np.where(is_inside, step, (low + high) / 2 - outside)
            outside = outside + step
            if not (np.abs(step) > _SETTLED).any():
                break
        needed = np.exp(outside) + (self.price * self.quantities(outside)).sum(axis=0)
        return np.where(is_lost, math.inf, needed)

    def owning(self, owned: Array) -> Self:
        """After paying for the goods marked `owned`, and with no access to the others."""
        return replace(
            self,
            appeal=np.where(owned, self.appeal, -math.inf),
            budget=self.budget - (self.cost * owned).sum(axis=0),
            cost=np.zeros(self.cost.shape),
        )

    def bundle(self) -> Array:
        """The best quantities if no fixed costs are due. They never quite use up the budget."""
        quantities = self.quantities(self.spend())
        share = (self.price * quantities).sum(axis=0) / self.budget
        return quantities * ((1 - _LEAST_LEFT) / np.maximum(share, 1 - _LEAST_LEFT))

    def choose(self) -> tuple[Array, Array, Array]:
        """The quantities, the outside good and the utility of the best of all ownership sets."""
        options = [(False, True) if cost.any() else (True,) for cost in self.cost]
        quantities, outside = np.zeros(self.appeal.shape), np.empty(len(self))
        best, unit = np.full(len(self), -math.inf), np.log(self.budget)
        for owned in itertools.product(*options):
            owners = self.owning(np.array(owned)[:, None])
            able = np.flatnonzero(owners.budget > 0)
            owners = owners if len(able) == len(self) else owners.take(able)
            logs = owners.spend()
            utility = owners._utility(logs, unit[able])
            better = utility > best[able]
            winners = able[better]
            best[winners], outside[winners] = utility[better], np.exp(logs[better])
            quantities[:, winners] = owners.take(better).quantities(logs[better])
        power = self.outside_curvature
        return quantities, outside, _box_cox(unit, power) + np.exp(power * unit) * best
