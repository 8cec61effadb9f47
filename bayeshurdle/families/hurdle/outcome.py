"""The distribution of a household's outcome: probabilities, quantiles and random draws."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from bayeshurdle.families.hurdle.latent import Event, Latent
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, SELECTION
from bayeshurdle.families.hurdle.transforms import BoxCox
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

CAUSES = ("selection", "corner", "purchase")


class Outcome(Latent):
    """For arrays that broadcast to (draw, row)."""

    @cached_property
    def ends(self) -> tuple[Value, Value]:
        """The ends of the support of the amount's error."""
        if not self.support:
            return -np.inf, np.inf
        sign, reach = self.support[AMOUNT]
        return np.where(sign < 0, -reach, -np.inf), np.where(sign > 0, reach, np.inf)

    @cached_property
    def floor(self) -> Value:
        """The error above which the desired amount is positive."""
        return self.zero if self.structure.corner else self.ends[0]

    def _log_between(self, low: Value, high: Value, event: Event) -> Array:
        """log P(low < error < high, event), as a difference of the two smaller tails."""
        if np.all(high == np.inf):
            above = {} if np.all(low == -np.inf) else {AMOUNT: (-1.0, -low)}
            return self.log_probability({**event, **above})
        if np.all(low == -np.inf):
            return self.log_probability({**event, AMOUNT: (1.0, high)})
        sign = np.where(low > -high, -1.0, 1.0)
        outer, inner = (
            self.log_probability({**event, AMOUNT: (sign, pick(sign * low, sign * high))})
            for pick in (np.maximum, np.minimum)
        )
        return np.where(inner >= outer, -np.inf, ops.logsubexp(outer, inner))

    @cached_property
    def log_positive(self) -> Array:
        if not self.structure.zeros_read_amount:
            return self.log_probability(self.passed)
        return self._log_between(self.floor, self.ends[1], self.passed) - self.log_mass

    def share_of_zeros(self, cause: str) -> Array:
        """Given a zero, the probability that `cause` is the first hurdle that was failed."""
        selected = {name: side for name, side in self.passed.items() if name == SELECTION}
        ways, reads_amount = {}, self.structure.zeros_read_amount
        low, floor, high = (
            (self.ends[0], self.floor, self.ends[1]) if reads_amount else (-np.inf, -np.inf, np.inf)
        )
        if SELECTION in self.passed:
            ways["selection"] = self._log_between(low, high, {SELECTION: (1.0, -self.p[SELECTION])})
        if self.structure.corner:
            ways["corner"] = self._log_between(self.ends[0], self.zero, selected)
        if PURCHASE in self.passed:
            skipped = {**selected, PURCHASE: (1.0, -self.p[PURCHASE])}
            ways["purchase"] = self._log_between(floor, high, skipped)
        return np.exp(ways.get(cause, -np.inf) - ops.logsumexp(list(ways.values())))

    def observed(self, error: Array) -> Array:
        """What a household that passes every hurdle reports."""
        desired = self.transform.inverse(self.p, self.p[AMOUNT] + self.sigma * error)
        return np.maximum(desired, 0.0) * np.exp(-self.log_frequency)

    def exceeded_with(self, log_chance: Array) -> Array:
        """The amount that y exceeds with this probability; zero if y > 0 is no more likely."""
        is_zero = log_chance >= self.log_positive
        target = np.where(is_zero, self.log_positive - 1, log_chance) + self.log_mass
        if isinstance(self.transform, BoxCox):
            target = np.logaddexp(target, self._log_between(self.ends[1], np.inf, self.passed))
        # The log tail is concave, and this start is above the root, so Newton's steps only descend.
        error = -ndtri_exp(target)
        for _ in range(100):
            tail = self._log_between(error, np.inf, self.passed)
            step = (tail - target) * np.exp(tail - normal.log_pdf(error) - self.log_passing(error))
            error = error + step
            if not np.any(np.abs(step) > 1e-7):
                break
        return np.where(is_zero, 0.0, self.observed(error))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.support:
            error = self.support[AMOUNT][0] * ndtri_exp(
                self.log_mass - rng.standard_exponential(shape)
            )
        else:
            error = rng.standard_normal(shape)
        limits, rhos = self.given(AMOUNT, error, {name: self.p[name] for name in self.passed})
        noise = list(rng.standard_normal((len(limits), *shape)))
        for rho in rhos.values():
            noise[1] = rho * noise[0] + np.sqrt(1 - rho**2) * noise[1]
        buys = np.ones(shape, bool)
        for drawn, limit in zip(noise, limits.values(), strict=True):
            buys &= drawn < limit
        return np.where(buys, self.observed(error), 0.0)
