"""The outcome when the amount is independent of the decisions."""

from functools import cached_property, reduce

import numpy as np

from bayeshurdle.core.parameters import LazyValues
from bayeshurdle.families.hurdle.decisions import Outcome
from bayeshurdle.families.hurdle.structure import PURCHASE, SELECTION
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


class IndependentOutcome(Outcome):
    """With a corner an amount at the lower limit or under is a zero; else it is truncated away."""

    @cached_property
    def log_clear(self) -> Value:
        """The log probability that the untruncated amount exceeds the lower limit."""
        if not self.structure.reaches_lower:
            return 0.0
        return self.amount.log_sf(self.own, *self.least_desired)

    @cached_property
    def log_factor(self) -> Value:
        """What turns the log probability of an untruncated amount into that of a buyer with it."""
        passing = self.log_probability(self.passed)
        return passing if self.structure.corner else passing - self.log_clear

    @cached_property
    def log_positive(self) -> Value:
        passing = self.log_probability(self.passed)
        return passing + self.log_clear if self.structure.corner else passing

    def ways_to_zero(self) -> dict[str, Value]:
        selected = {name: side for name, side in self.passed.items() if name == SELECTION}
        ways = {}
        if SELECTION in self.passed:
            ways["selection"] = self.log_probability(self.failed(SELECTION))
        if self.structure.corner:
            log_corner = self.amount.log_cdf(self.own, *self.least_desired)
            ways["corner"] = self.log_probability(selected) + log_corner
        if PURCHASE in self.passed:
            skipped = self.log_probability({**selected, **self.failed(PURCHASE)})
            ways["purchase"] = skipped + self.log_clear if self.structure.corner else skipped
        return ways

    def log_zero(self) -> Value:
        return reduce(ops.logaddexp, self.ways_to_zero().values())

    def log_density(self, y: Value, log_y: Value) -> Value:
        density = self.amount.log_density(self.own, *self.desired(y, log_y))
        return density + self.log_frequency + self.log_factor

    def log_bracket(self, low: Value, high: Value = None) -> Value:
        value = self.log_clear if low is None else self.amount.log_sf(self.own, *self.desired(low))
        if high is not None:
            value = ops.logsubexp(value, self.amount.log_sf(self.own, *self.desired(high)))
        return value + self.log_factor

    def mean_positive(self, upper: Value = None) -> Array:
        # A mass at zero adds nothing to the mean, so it need not be cut off.
        support = self.amount.support
        is_cut = self.structure.has_lower or (support.reaches_zero and support.is_continuous)
        low = self.least_desired if is_cut else None
        high = None if upper is None else self.desired(upper)
        mean = self.amount.partial_mean(self.own, low, high, self.log_clear + self.log_frequency)
        if high is None:
            return mean
        return mean + upper * np.exp(self.amount.log_sf(self.own, *high) - self.log_clear)

    def _bought(self, desired: Array) -> Array:
        """A buyer's outcome, which must not round to a zero."""
        least = np.maximum(self.lower * (1 + 1e-15), np.finfo(float).tiny)
        return np.maximum(self.observed(desired), least)

    def exceeded_by_buyers(self, log_share: Array) -> Array:
        return self._bought(self.amount.quantile(self.own, log_share + self.log_clear))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        draw = self.amount.draw if self.structure.corner else self.amount.draw_buyers
        desired, buys = draw(self.own, shape, rng), self.draw_passing(0.0, shape, rng)
        if self.structure.corner:
            buys &= desired > self.least_desired[0]
        elif self.is_truncated and (again := buys & (desired <= self.least_desired[0])).any():
            own = LazyValues(lambda name: np.broadcast_to(self.own[name], shape)[again])
            log_clear = np.broadcast_to(self.log_clear, shape)[again]
            # One number for every household, so that each keeps its own at other parameters.
            log_sf = log_clear - rng.standard_exponential(shape)[again]
            desired[again] = self.amount.quantile(own, log_sf)
        return np.where(buys, self._bought(desired), self.lower)
