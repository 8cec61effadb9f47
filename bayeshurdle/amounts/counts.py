"""Poisson and negative binomial counts, whose linear predictor is the log of the mean."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayeshurdle.amounts.base import AMOUNT, Amount, Defaults
from bayeshurdle.core.parameters import Values, shared
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import log_rising_ratio
from bayeshurdle.messages import Diagnostic

#: Quantiles are found by adding up probabilities this far, and by bisection beyond.
_MOST_STEPS = 200
#: NumPy cannot draw a Poisson count much above this, where its noise is 3e-8 of it anyway.
_LARGEST_RATE = 1e15
#: Below this, data can no longer tell a negative binomial from the logarithmic distribution.
_LEAST_SHAPE = 1e-4
_NO_DATA: Values = {}


def poisson_draw(rate: Array, rng: np.random.Generator) -> Array:
    is_usual = rate < _LARGEST_RATE
    return np.where(is_usual, rng.poisson(np.where(is_usual, rate, 0.0)), rate)


class Poisson(Amount):
    def _overdispersion(self, p: Values) -> Value:
        """The variance is m + overdispersion × m²."""
        return 0.0

    def _log_zero(self, p: Values) -> Value:
        return shared(p, _NO_DATA, "zero", lambda: -ops.exp(p[AMOUNT]))

    def _draw_rate(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.broadcast_to(np.exp(p[AMOUNT]), shape)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        return y * p[AMOUNT] + self._log_zero(p)

    def log_cdf(self, p: Values, y: Value, log_y: Value) -> Value:
        return self._log_zero(p)

    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        return shared(
            p, _NO_DATA, "positive", lambda: ops.log_any_event(-self._log_zero(p), p[AMOUNT])
        )

    def log_mean(self, p: Values) -> Value:
        return p[AMOUNT]

    def quantile(self, p: Values, log_sf: Array) -> Array:
        """Never less than one: only buyers' counts are asked for."""
        log_zero, log_positive = self._log_zero(p), self.log_sf(p, 0.0, -np.inf)
        arrays = np.broadcast_arrays(
            log_sf - log_positive, p[AMOUNT], self._overdispersion(p), log_zero, log_positive
        )
        return _exceeded(*(array.ravel() for array in arrays)).reshape(arrays[0].shape)

    def draw(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return poisson_draw(self._draw_rate(p, shape, rng), rng)


class NegativeBinomial(Poisson):
    """A Poisson count whose rate is gamma with that mean and `shape`."""

    def _overdispersion(self, p: Values) -> Value:
        return 1 / p["shape"]

    def _log_inflation(self, p: Values) -> Value:
        """log(1 + m / shape), the log of the variance over the mean."""
        return shared(
            p, _NO_DATA, "inflation", lambda: ops.softplus(p[AMOUNT] + 2 * p["log_sigma"])
        )

    def _log_zero(self, p: Values) -> Value:
        return -p["shape"] * self._log_inflation(p)

    def _draw_rate(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.exp(p[AMOUNT]) * rng.standard_gamma(p["shape"], shape) / p["shape"]

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        return replace(super().defaults(amounts, typical), sigma=1.0)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        rising = log_rising_ratio(p["shape"], y)
        return super().log_density(p, y, log_y) + rising - y * self._log_inflation(p)

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        if not (is_truncated and np.all(p["shape"] < _LEAST_SHAPE)):
            return []
        text = (
            "The positive counts have a longer tail than any negative binomial: it tends to the "
            "logarithmic distribution, as shape and the amount's intercept fall together. Slopes "
            'and predictions hardly depend on where they stop, so set fixed={"shape": 0.01}.'
        )
        return [Diagnostic("limiting_distribution", text)]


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
    sd = np.sqrt(mean) * np.sqrt(1 + dispersion * mean)
    odds = np.sqrt(np.maximum(chance, 1e-300) / (1 - chance))
    low = np.maximum(np.floor(mean - sd * odds) - 1, 0.0)
    high = np.minimum(np.ceil(mean + sd / odds), 1e300)
    while len(at := np.flatnonzero(high - low > np.maximum(1, 1e-14 * high))):
        middle = np.clip(np.floor(np.sqrt(low[at]) * np.sqrt(high[at])), low[at] + 1, high[at] - 1)
        is_enough = _tail(middle, mean[at], dispersion[at]) <= chance[at]
        high[at[is_enough]], low[at[~is_enough]] = middle[is_enough], middle[~is_enough]
    return high
