"""Predictions and draws when the amount has a normal error, and the choice of an outcome's form."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from bayeshurdle.core.parameters import Values
from bayeshurdle.families.hurdle import means
from bayeshurdle.families.hurdle.decisions import Outcome
from bayeshurdle.families.hurdle.independent import IndependentOutcome
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, SELECTION, Structure
from bayeshurdle.maths import normal
from bayeshurdle.maths.arrays import Array, Value


class LatentOutcome(means.Buyers):
    """For arrays that broadcast to (draw, row)."""

    def ways_to_zero(self) -> dict[str, Array]:
        selected = {name: side for name, side in self.passed.items() if name == SELECTION}
        ways, reads_amount = {}, self.structure.zeros_read_amount
        low, floor, high = (
            (self.ends[0], self.floor, self.ends[1]) if reads_amount else (-np.inf, -np.inf, np.inf)
        )
        if SELECTION in self.passed:
            ways["selection"] = self.log_between(low, high, self.failed(SELECTION))
        if self.structure.corner:
            ways["corner"] = self.log_between(self.ends[0], self.zero, selected)
        if PURCHASE in self.passed:
            skipped = {**selected, **self.failed(PURCHASE)}
            ways["purchase"] = self.log_between(floor, high, skipped)
        return ways

    @cached_property
    def log_positive(self) -> Array:
        if not self.structure.zeros_read_amount:
            return self.log_probability(self.passed)
        return self.log_buys - self.log_mass

    def mean_positive(self, upper: Value = None) -> Array:
        if upper is None:
            return means.mean_below(self, None)
        top = self.error_at(upper)
        capped = np.exp(self.log_between(top, self.ends[1], self.passed) - self.log_buys)
        return means.mean_below(self, top) + upper * capped

    def _reported(self, error: Array) -> Array:
        """The outcome of a household that passes both decisions and has this error."""
        return np.maximum(self.observed(self.amount.at_score(self.own, error)), self.lower)

    def exceeded_by_buyers(self, log_share: Array) -> Array:
        target = log_share + self.log_buys
        if self.bound:
            target = np.logaddexp(target, self.log_between(self.ends[1], np.inf, self.passed))
        # The log tail is concave, and this start is above the root, so Newton's steps only descend.
        error = -ndtri_exp(target)
        for _ in range(100):
            tail = self.log_between(error, np.inf, self.passed)
            step = (tail - target) * np.exp(tail - normal.log_pdf(error) - self.log_passing(error))
            error = error + step
            if not np.any(np.abs(step) > 1e-7):
                break
        return self._reported(error)

    def _draw_error(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if not (self.bound or self.is_truncated):
            return rng.standard_normal(shape)
        log_share = self.log_mass - rng.standard_exponential(shape)
        if not (self.bound and self.is_truncated):
            return (self.bound[AMOUNT][0] if self.bound else -1.0) * ndtri_exp(log_share)
        low, high = self.ends
        sign = np.where(low > -high, -1.0, 1.0)
        beyond = normal.log_cdf(np.minimum(sign * low, sign * high))
        return sign * ndtri_exp(np.logaddexp(beyond, log_share))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        error = self._draw_error(shape, rng)
        buys = self.draw_passing(error, shape, rng)
        return np.where(buys, self._reported(error), self.lower)


def outcome_at(structure: Structure, p: Values, lower: Value = 0.0) -> Outcome:
    """At the linear predictors and parameters `p`, which are tensors or arrays."""
    kind = LatentOutcome if structure.has_normal_error else IndependentOutcome
    return kind(structure, p, lower)
