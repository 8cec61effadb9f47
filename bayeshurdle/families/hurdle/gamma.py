"""Gamma and generalised gamma amounts: log y* = e2 + σ W, with W log-gamma of skew Q."""

from functools import cached_property

import numpy as np

from bayeshurdle.families.hurdle.independent import IndependentHousehold
from bayeshurdle.families.hurdle.structure import AMOUNT
from bayeshurdle.maths import log_gamma_law, ops, simd
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import stirling_remainder
from bayeshurdle.maths.quadrature import unit_rule


class GeneralisedGammaHousehold(IndependentHousehold):
    @property
    def skew(self) -> Value:
        return self.p["skew"]

    @cached_property
    def location(self) -> Value:
        """Of the log of what a buyer reports."""
        return self.p[AMOUNT] - self.log_frequency

    def _error_at(self, y: Value) -> Value:
        return (ops.log(y) - self.location) / self.sigma

    @cached_property
    def _floor(self) -> Value:
        return self._error_at(self.structure.lower) if self.structure.lower else -np.inf

    @cached_property
    def log_corner(self) -> Value:
        return log_gamma_law.log_cdf(self._floor, self.skew)

    @cached_property
    def log_clear(self) -> Value:
        return log_gamma_law.log_sf(self._floor, self.skew) if self.structure.lower else 0.0

    def log_density(self, y: Value, log_y: Value) -> Value:
        error = (log_y - self.location) / self.sigma
        return log_gamma_law.log_pdf(error, self.skew) - self.log_sigma - log_y + self.log_factor

    def log_reaching(self, y: Value) -> Value:
        return log_gamma_law.log_sf(self._error_at(y), self.skew) + self.log_factor

    def has_infinite_mean(self) -> Array:
        """Without an upper limit."""
        return np.asarray(self.sigma * self.skew <= -1)

    def mean_positive(self, upper: Value = None) -> Array:
        log_mean, shift, scale = log_gamma_law.tilted(self.skew, self.sigma)
        is_infinite, skew = self.has_infinite_mean(), self.skew * scale
        if upper is None:
            if self.structure.lower:
                log_mean = log_mean + log_gamma_law.log_sf((self._floor - shift) / scale, skew)
            return np.where(is_infinite, np.inf, np.exp(self.location + log_mean - self.log_clear))
        top = self._error_at(upper)
        low, high = (self._floor - shift) / scale, (top - shift) / scale
        if self.structure.lower:
            sign = np.where(log_gamma_law.log_cdf(low, skew) > -1, 1.0, -1.0)
            ends = [log_gamma_law.log_sf(sign * end, sign * skew) for end in (low, high)]
            outer, inner = np.maximum(*ends), np.minimum(*ends)
            log_mean = log_mean + np.where(inner >= outer, -np.inf, ops.logsubexp(outer, inner))
        else:
            log_mean = log_mean + log_gamma_law.log_cdf(high, skew)
        below = np.exp(self.location + log_mean - self.log_clear)
        if is_infinite.any():
            below = np.where(is_infinite, self._heavy_mean_below(top), below)
        return below + upper * np.exp(log_gamma_law.log_sf(top, self.skew) - self.log_clear)

    def _heavy_mean_below(self, top: Array) -> Array:
        """By quadrature, where the whole mean is infinite and so has no share to take."""
        steepness = np.abs(self.skew)
        # Under a negative skew the density vanishes doubly exponentially to the left of this.
        edge = -np.log1p(9 * steepness + 40 * steepness**2) / steepness
        low = np.minimum(np.maximum(self._floor, edge), top)
        knee, total = np.clip(-edge, low, top), np.zeros(())
        for start, stop in ((low, knee), (knee, top)):
            for node, weight in zip(*unit_rule(40), strict=True):
                error = start + (stop - start) * node
                log_term = self.location + self.sigma * error - self.log_clear
                log_term = log_term + log_gamma_law.log_pdf(error, self.skew)
                total = total + weight * (stop - start) * np.exp(log_term)
        return total

    def _observed(self, error: Array) -> Array:
        # A buyer's amount must not round to a zero.
        least = max(self.structure.lower * (1 + 1e-15), float(np.finfo(float).tiny))
        return np.maximum(np.exp(self.location + self.sigma * error), least)

    def exceeded_by_buyers(self, log_share: Array) -> Array:
        return self._observed(log_gamma_law.inverse_log_sf(log_share + self.log_clear, self.skew))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        error, buys = log_gamma_law.draw(self.skew, shape, rng), self.draw_passing(0.0, shape, rng)
        is_low = error <= self._floor
        if self.structure.corner:
            buys &= ~is_low
        elif is_low.any():
            clear, skew = (np.broadcast_to(x, shape)[is_low] for x in (self.log_clear, self.skew))
            log_chance = clear - rng.standard_exponential(len(clear))
            error[is_low] = log_gamma_law.inverse_log_sf(log_chance, skew)
        return np.where(buys, self._observed(error), self.structure.lower)


class GammaHousehold(GeneralisedGammaHousehold):
    """Q = σ = 1 / √shape, which makes exp(e2) the mean."""

    @property
    def skew(self) -> Value:
        return self.sigma

    def mean_positive(self, upper: Value = None) -> Array:
        if upper is None and not self.structure.lower:
            return np.exp(self.location)
        return super().mean_positive(upper)

    def log_density(self, y: Value, log_y: Value) -> Value:
        """As above, with one exponential a row."""
        shape, log_ratio = self.shape, log_y - self.location
        constant = stirling_remainder(1 / shape) + self.log_sigma + simd.LOG_ROOT_TWO_PI
        return shape * (log_ratio - ops.expm1(log_ratio)) - constant - log_y + self.log_factor
