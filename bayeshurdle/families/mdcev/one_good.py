"""The model of one good, with or without a fixed cost. Its equations take tensors and arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import NOISE, Good, Structure, key
from bayeshurdle.families.mdcev.kernels.abstention import LOG_ABSTENTION
from bayeshurdle.families.mdcev.kernels.owner_share import owner_share
from bayeshurdle.families.mdcev.kernels.threshold import THRESHOLD
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value


@dataclass(frozen=True)
class Threshold:
    """Where owning starts to pay. Tastes are measured from t(0), at which any use would start."""

    #: log(B / (B − k)) and p γ / (B − k).
    bite: Value
    size: Value
    outside_curvature: Value
    curvature: Value

    def rise(self, log_left: Value, share: Value) -> Value:
        """t(z) − t(0), from the share of the net budget that z takes and the log of the rest."""
        inside = (1 - self.curvature) * ops.log1p(share / self.size)
        return inside - (1 - self.outside_curvature) * log_left

    @cached_property
    def _logit(self) -> Value:
        return THRESHOLD.of(self.bite, self.size, self.outside_curvature, self.curvature)

    @cached_property
    def _log_left(self) -> Value:
        return -ops.softplus(self._logit)

    @cached_property
    def share(self) -> Value:
        """The part of the net budget that the least worthwhile use takes."""
        return ops.where(self.bite > 0, -ops.expm1(self._log_left), 0.0)

    @property
    def sacrifice(self) -> Value:
        """The log of the budget over what the least worthwhile use leaves of it."""
        return self.bite - self._log_left

    @cached_property
    def height(self) -> Value:
        """t(z_min) − t(0)."""
        return ops.where(self.bite > 0, self.rise(self._log_left, self.share), 0.0)


class OneGood:
    """Households at given parameters. All but predictions take the good to be within reach.

    Of two goods, `good` is the one that the households choose as if there were no other.
    """

    def __init__(
        self, structure: Structure, p: Values, d: Values, good: Good | None = None
    ) -> None:
        good, profile = good or structure.goods[0], structure.profile
        self._is_open, self._log_room = (d[key(x, good)] for x in (budgets.OPEN, budgets.LOG_ROOM))
        self._structure, self._p, self._d, self._name = structure, p, d, good.name
        self._price, self._scale = d[key(budgets.PRICE, good)], structure.scale(p)
        self._ownership = structure.ownership(p, good)
        self._most = d[key(budgets.ROOM, good)] / self._price
        outside = profile.outside_curvature(p)
        size = profile.translation_of(p, good) * (1 / self._most)
        self._threshold = Threshold(
            d[key(budgets.BITE, good)], size, outside, profile.curvature(p, good)
        )
        appeal = structure.taste(p, d, good) - d[key(budgets.LOG_PRICE, good)]
        #: t(0).
        self._floor = (outside - 1) * self._log_room - appeal

    @property
    def _height(self) -> Value:
        """t(z_min) − o − t(0)."""
        return self._threshold.height - self._ownership if self._structure.has_fixed_cost else 0.0

    @property
    def _noise(self) -> Value:
        return self._p[NOISE] if self._structure.is_smooth else 0.0

    def _standardised(self) -> tuple[Value, Value, Value]:
        """t(0), t(z_min) − o and the threshold's noise, in units of the scale."""
        values = self._floor, self._floor + self._height, self._noise
        return values[0] / self._scale, values[1] / self._scale, values[2] / self._scale

    def log_zero(self) -> Value:
        floor, centre, noise = self._standardised()
        if self._structure.is_smooth:
            return LOG_ABSTENTION.of(floor, centre, noise)
        return -ops.softplus(-centre)

    def log_density(self, excluded: float = -math.inf) -> Value:
        """A positive quantity's log density; `excluded` below the sharp form's minimum."""
        d, threshold = self._d, self._threshold
        share = d[self._name] / self._most
        rise = threshold.rise(d[budgets.LOG_OUTSIDE] - self._log_room, share)
        slope = (1 - threshold.outside_curvature) * (self._price / d[budgets.OUTSIDE])
        slope = slope + (1 - threshold.curvature) / ((share + threshold.size) * self._most)
        distance = abs((self._floor + rise) / self._scale)
        value = ops.log(slope / self._scale) - distance - 2 * ops.log1p(ops.exp(-distance))
        if self._structure.is_smooth:
            return value + normal.log_cdf((rise - self._height) / self._noise)
        if self._structure.has_fixed_cost:
            return ops.where(share < threshold.share, excluded, value)
        return value

    def is_below_minimum(self) -> Array:
        share = self._d[self._name] / self._most
        return (share > 0) & (share < self._threshold.share)

    def p_positive(self) -> Array:
        return np.where(self._is_open, -np.expm1(self.log_zero()), 0.0)

    def mean_positive(self) -> Array:
        threshold = self._threshold
        outside = (1 - threshold.outside_curvature) / self._scale
        inside = (1 - threshold.curvature) / self._scale
        share = owner_share(*self._standardised(), outside, inside, threshold.size)
        return np.where(self._is_open, share * self._most, np.nan)

    def minimum_use(self) -> Array:
        return np.where(self._is_open, self._threshold.share * self._most, np.nan)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        shock = self._scale * rng.logistic(size=shape)
        bar = self._floor + self._height + self._noise * rng.standard_normal(shape)
        owns = self._is_open & (shock > bar)
        consumers = Consumers.of(self._structure, self._p, self._d, shape)
        consumers = replace(consumers, appeal=consumers.appeal + shock.ravel())
        return consumers.owning(owns.ravel()).bundle().reshape(shape)
