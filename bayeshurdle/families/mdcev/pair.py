"""Which of two goods with fixed costs a household owns. The equations take tensors and arrays.

Utility is additive, so a second good only ever lowers the worth of the first. The best ownership
set can therefore be found in three steps, each of which gets normal noise here:

1. A good is a candidate if it is worth owning alone, as in the model of one good.
2. Of two candidates, the one that is worth more alone comes first, and is owned.
3. The other is added if owning both is better still, and both would be used.

The first and third comparisons are exact. The second takes each good's worth as linear in its
taste, which leaves one numerical integral for an owner of one good, and none for an owner of both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.kernels.neither import LOG_NEITHER
from bayeshurdle.families.mdcev.kernels.no_rival import LOG_NO_RIVAL
from bayeshurdle.families.mdcev.kernels.second_good import ALONE, WORTH_ADDING
from bayeshurdle.families.mdcev.one_good import Threshold
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

#: A taste that no shock reaches, in units of the scale. Infinity would turn into NaN.
_NEVER = 1e4


@dataclass(frozen=True)
class Addition:
    """The second good's shocks between which both goods would be used, and from which it pays."""

    opens: Value
    closes: Value
    pays: Value


@dataclass(frozen=True, eq=False)
class Pair:
    """Consumers who can afford either good. A shock is a good's own less the outside good's."""

    consumers: Consumers
    noise: Value

    @classmethod
    def of_any(cls, consumers: Consumers, noise: Array) -> Self:
        """From arrays, in which a good may be out of reach. It is then never a candidate."""
        closed = np.isneginf(consumers.appeal) | (consumers.cost >= consumers.budget)
        appeal = np.where(closed, -_NEVER * consumers.scale, consumers.appeal)
        cost = np.where(closed, consumers.budget / 2, consumers.cost)
        return cls(replace(consumers, appeal=appeal, cost=cost), noise)

    def _size(self, j: int, room: Value) -> Value:
        return self.consumers.price[j] * self.consumers.translation[j] / room

    @cached_property
    def _slope(self) -> Value:
        return 1 - self.consumers.outside_curvature

    @cached_property
    def _rooms(self) -> list[Value]:
        return [self.consumers.budget - self.consumers.cost[j] for j in (0, 1)]

    @cached_property
    def _thresholds(self) -> list[Threshold]:
        c = self.consumers
        bites = [ops.log1p(c.cost[j] / room) for j, room in enumerate(self._rooms)]
        return [
            Threshold(bites[j], self._size(j, room), c.outside_curvature, c.curvature[j])
            for j, room in enumerate(self._rooms)
        ]

    @cached_property
    def floors(self) -> list[Value]:
        """t(0): the shock at which each good, if owned alone, would start to be used."""
        appeal = self.consumers.appeal
        return [-self._slope * ops.log(room) - appeal[j] for j, room in enumerate(self._rooms)]

    @cached_property
    def bars(self) -> list[Value]:
        """t(z_min) − o: the shock at which each good becomes a candidate, but for noise."""
        leans = self.consumers.ownership
        return [self.floors[j] + self._thresholds[j].height - leans[j] for j in (0, 1)]

    @cached_property
    def _ratio(self) -> Value:
        """How much faster the first good's worth grows with its taste than the second's.

        It is measured from no worth to about the worth at which owning both starts to pay, since
        the two goods compete over that range.
        """
        own = self._thresholds
        # The product is, to second order, what two minimum uses cost each other. Owners of both
        # use more than that, and the factor 3 serves both equal and unequal fixed costs.
        worth = ops.log1p(3 * self._slope * own[0].sacrifice * own[1].sacrifice)
        first, second = (replace(x, bite=x.bite + worth).height - x.height for x in own)
        return second / first

    def rank(self, first: int, shock: Value) -> tuple[Value, Value]:
        """The other good's shock below which `first` comes first, and the noise in that."""
        ratio = 1 / self._ratio if first else self._ratio
        level = self.bars[1 - first] + ratio * (shock - self.bars[first])
        return level, self.noise * ops.sqrt(1 + ratio * ratio)

    def addition(self, first: int, shock: Value) -> Addition:
        """For an owner of `first` at that shock. Money is in units of what both costs leave."""
        c, slope, other = self.consumers, self._slope, 1 - first
        room = self._rooms[first] - c.cost[other]
        joint = ops.where(room > 0, room, self._rooms[first] / 2)
        lift, log_spare = slope * ops.log(joint), ops.log(self._rooms[first] / joint)
        appeal, size = c.appeal[first] + shock + lift, self._size(first, joint)
        shapes = c.outside_curvature, c.curvature[first]
        alone = log_spare + ALONE.of(
            appeal + slope * log_spare, self._size(first, self._rooms[first]), *shapes
        )
        depth = ops.maximum(appeal + slope * alone, 0.0) / (1 - shapes[1])
        utility = ops.exp(appeal) * size * ops.box_cox_of_log(depth, shapes[1])
        utility = utility + ops.box_cox_of_log(alone, shapes[0])
        left, new_size = ALONE.of(appeal, size, *shapes), self._size(other, joint)
        pays = WORTH_ADDING.of(appeal, size, *shapes, new_size, c.curvature[other], utility, left)
        used = ops.maximum(appeal, 0.0)
        closes = used + (1 - c.curvature[other]) * ops.log1p(-ops.expm1(-used / slope) / new_size)
        origin = ops.where(room > 0, 0.0, _NEVER) * c.scale - c.appeal[other] - lift
        return Addition(origin - slope * left, origin + closes, origin + pays - c.ownership[other])

    def _log_candidate(self, j: int, shock: Value) -> Value:
        return normal.log_cdf((shock - self.bars[j]) / self.noise)

    def log_neither(self) -> Value:
        """The log chance of owning no good."""
        levels = self.floors[0], self.bars[0], self.floors[1], self.bars[1], self.noise
        return LOG_NEITHER.of(*(level / self.consumers.scale for level in levels))

    def log_only(self, j: int, shock: Value) -> Value:
        """The log chance of owning good `j` alone, given its own shock."""
        scale, added = self.consumers.scale, self.addition(j, shock)
        rank, rank_noise = self.rank(j, shock)
        levels = self.floors[1 - j], added.opens, added.closes, self.bars[1 - j], rank, added.pays
        # The shocks share the outside good's, so one of them shifts the other's distribution.
        shift = ops.softplus(-shock / scale)
        return self._log_candidate(j, shock) + LOG_NO_RIVAL.of(
            *(level / scale + shift for level in levels), self.noise / scale, rank_noise / scale
        )

    def log_both(self, shocks: list[Value]) -> Value:
        """The log chance of owning both goods, given shocks at which both would be used."""

        def ordered(first: int) -> Value:
            own, other = shocks[first], shocks[1 - first]
            rank, rank_noise = self.rank(first, own)
            total = self._log_candidate(first, own) + normal.log_cdf((rank - other) / rank_noise)
            return total + normal.log_cdf((other - self.addition(first, own).pays) / self.noise)

        return ops.logaddexp(ordered(0), ordered(1))

    def lowest(self, j: int, eta: Array) -> Array:
        """The shock above which good `j` is a candidate, at the standard noise `eta`."""
        return np.maximum(self.floors[j], self.bars[j] + self.noise * eta)

    def owned(self, noises: Array) -> Array:
        """With no further shocks, at standard noises for each good and for their ranking."""
        is_candidate = np.array([self.lowest(j, noises[j]) < 0 for j in (0, 1)])
        rank, rank_noise = self.rank(0, 0.0)
        leads = is_candidate[0] & ~(is_candidate[1] & (rank + rank_noise * noises[2] < 0))
        owned = is_candidate & np.array([leads, ~leads])
        for first, is_first in enumerate(owned.copy()):
            rows = np.flatnonzero(is_first & is_candidate[1 - first])
            part = Pair(self.consumers.take(rows), self.noise[rows])
            added = part.addition(first, 0.0)
            lowest = np.maximum(added.opens, added.pays + part.noise * noises[1 - first, rows])
            owned[1 - first, rows] = (lowest < 0) & (added.closes > 0)
        return owned
