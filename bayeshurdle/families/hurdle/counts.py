"""Poisson and negative binomial counts, of mean exp(e2) before any truncation at zero."""

from functools import cached_property

import numpy as np
from scipy import special

from bayeshurdle.families.hurdle.independent import IndependentHousehold
from bayeshurdle.families.hurdle.links import log_any_event
from bayeshurdle.families.hurdle.structure import AMOUNT
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import log_rising_ratio

#: Quantiles are found by adding up probabilities this far, and by bisection beyond.
_MOST_STEPS = 200
#: NumPy cannot draw a Poisson count much above this, where its noise is 3e-8 of it anyway.
_LARGEST_RATE = 1e15


class PoissonHousehold(IndependentHousehold):
    @property
    def dispersion(self) -> Value:
        """The variance is m + dispersion × m²."""
        return 0.0

    @cached_property
    def log_corner(self) -> Value:
        return -ops.exp(self.p[AMOUNT])

    @cached_property
    def log_clear(self) -> Value:
        return log_any_event(-self.log_corner, self.p[AMOUNT])

    def log_density(self, y: Value, log_y: Value) -> Value:
        return y * self.p[AMOUNT] + self.log_corner + self.log_factor

    def mean_positive(self, upper: Value = None) -> Array:
        return np.exp(self.p[AMOUNT] - self.log_clear)

    def _laws(self) -> tuple[Value, ...]:
        return self.p[AMOUNT], self.dispersion, self.log_corner, self.log_clear

    def exceeded_by_buyers(self, log_share: Array) -> Array:
        arrays = np.broadcast_arrays(log_share, *self._laws())
        return _exceeded(*(array.ravel() for array in arrays)).reshape(arrays[0].shape)

    def _draw_rate(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.broadcast_to(np.exp(self.p[AMOUNT]), shape)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        rate, buys = self._draw_rate(shape, rng), self.draw_passing(0.0, shape, rng)
        is_usual = rate < _LARGEST_RATE
        counts = np.where(is_usual, rng.poisson(np.where(is_usual, rate, 0.0)), rate)
        if not self.structure.corner:
            again = buys & (counts == 0)
            laws = (np.broadcast_to(part, shape)[again] for part in self._laws())
            counts[again] = _exceeded(-rng.standard_exponential(again.sum()), *laws)
        return np.where(buys, counts, 0.0)


class NegativeBinomialHousehold(PoissonHousehold):
    """A Poisson count whose rate is gamma with that mean and `shape`."""

    @property
    def dispersion(self) -> Value:
        return 1 / self.shape

    @cached_property
    def _log_inflation(self) -> Value:
        """log(1 + m / shape), the log of the variance over the mean."""
        return ops.softplus(self.p[AMOUNT] + 2 * self.log_sigma)

    @cached_property
    def log_corner(self) -> Value:
        return -self.shape * self._log_inflation

    def log_density(self, y: Value, log_y: Value) -> Value:
        rising = log_rising_ratio(self.shape, y)
        return super().log_density(y, log_y) + rising - y * self._log_inflation

    def _draw_rate(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.exp(self.p[AMOUNT]) * rng.standard_gamma(self.shape, shape) / self.shape


def _exceeded(
    log_share: Array, log_mean: Array, dispersion: Array, log_zero: Array, log_clear: Array
) -> Array:
    """The least count that no more than a share of the positive counts exceed; flat arrays."""
    mean = np.exp(log_mean)
    odds = mean / (1 + dispersion * mean)
    counts = np.where(np.isnan(log_share + log_clear), np.nan, np.inf)
    chance = np.exp(log_mean - np.log1p(dispersion * mean) + log_zero - log_clear)
    left = -np.expm1(log_share) - chance
    active = np.flatnonzero((odds < _MOST_STEPS / 2) & (log_share > -25))
    chance, left = chance[active], left[active]
    for count in range(1, _MOST_STEPS):
        goes_on = left > 0
        counts[active[~goes_on]] = count
        if not len(active := active[goes_on]):
            break
        chance = chance[goes_on] * odds[active] * (1 + dispersion[active] * count) / (count + 1)
        left = left[goes_on] - chance
    rest = np.isinf(counts) & np.isfinite(mean)
    counts[rest] = _bisected(np.exp(log_share + log_clear)[rest], mean[rest], dispersion[rest])
    return counts


def _tail(count: Array, mean: Array, dispersion: Array) -> Array:
    """P(a count exceeds `count`), from whichever argument of the incomplete beta is small."""
    spread, tail = dispersion * mean, np.empty(len(count))
    is_poisson, is_wide = spread < 1e-10, spread > 1e6
    tail[is_poisson] = special.gammainc(count[is_poisson] + 1, mean[is_poisson])
    at = ~is_poisson & ~is_wide
    tail[at] = special.betainc(count[at] + 1, 1 / dispersion[at], spread[at] / (1 + spread[at]))
    at = is_wide
    tail[at] = 1 - special.betainc(1 / dispersion[at], count[at] + 1, 1 / (1 + spread[at]))
    return tail


def _bisected(chance: Array, mean: Array, dispersion: Array) -> Array:
    # Cantelli's inequality bounds the answer on both sides.
    deviation = np.sqrt(mean) * np.sqrt(1 + dispersion * mean)
    odds = np.sqrt(np.maximum(chance, 1e-300) / (1 - chance))
    low = np.maximum(np.floor(mean - deviation * odds) - 1, 0.0)
    high = np.minimum(np.ceil(mean + deviation / odds), 1e300)
    while len(at := np.flatnonzero(high - low > np.maximum(1, 1e-14 * high))):
        middle = np.clip(np.floor(np.sqrt(low[at]) * np.sqrt(high[at])), low[at] + 1, high[at] - 1)
        is_enough = _tail(middle, mean[at], dispersion[at]) <= chance[at]
        high[at[is_enough]], low[at[~is_enough]] = middle[is_enough], middle[~is_enough]
    return high
