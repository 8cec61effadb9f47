"""Gamma and generalised gamma amounts: log y = predictor + σ W, with W log-gamma of skew Q."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeshurdle.amounts.base import ABOVE, AMOUNT, ASK_FOR_MEDIAN, Amount, Defaults, Limit
from bayeshurdle.amounts.tables import tabulated
from bayeshurdle.core.parameters import Scalar, Values
from bayeshurdle.maths import log_gamma_distribution, ops, simd
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import stirling_remainder
from bayeshurdle.maths.quadrature import unit_rule
from bayeshurdle.messages import Diagnostic, Message

#: Beyond this, data can no longer tell the amount from the power law that it tends to.
_MOST_SKEW = 50.0
#: With σ Q below this, a quadrature over normal scores ends too soon.
_HEAVY = -0.5


def _error(p: Values, log_y: Value) -> Value:
    return (log_y - p[AMOUNT]) / p["sigma"]


class GeneralisedGamma(Amount):
    def skew(self, p: Values) -> Value:
        return p["skew"]

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        own = [Scalar("skew", nested=True)]
        return replace(super().defaults(amounts, typical), location=math.log(typical), after=own)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        return (
            log_gamma_distribution.log_pdf(_error(p, log_y), self.skew(p)) - p["log_sigma"] - log_y
        )

    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        return log_gamma_distribution.log_sf(_error(p, log_y), self.skew(p))

    def log_cdf(self, p: Values, y: Value, log_y: Value) -> Value:
        return log_gamma_distribution.log_cdf(_error(p, log_y), self.skew(p))

    def quantile(self, p: Values, log_sf: Array) -> Array:
        error = tabulated(
            lambda at, skew, _: log_gamma_distribution.inverse_log_sf(at, skew),
            log_sf,
            self.skew(p),
        )
        return np.exp(p[AMOUNT] + p["sigma"] * error)

    def draw(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.exp(
            p[AMOUNT] + p["sigma"] * log_gamma_distribution.draw(self.skew(p), shape, rng)
        )

    def _has_infinite_mean(self, p: Values) -> Array:
        return np.asarray(p["sigma"] * self.skew(p) <= -1)

    def log_mean(self, p: Values) -> Value:
        log_ratio = log_gamma_distribution.tilted(self.skew(p), p["sigma"])[0]
        return p[AMOUNT] + np.where(self._has_infinite_mean(p), np.inf, log_ratio)

    def partial_mean(self, p: Values, low: Limit, high: Limit, log_divisor: Value) -> Array:
        if low is None and high is None:
            return super().partial_mean(p, low, high, log_divisor)
        log_ratio, shift, scale = log_gamma_distribution.tilted(self.skew(p), p["sigma"])
        is_infinite, skew = self._has_infinite_mean(p), self.skew(p) * scale
        floor = -np.inf if low is None else _error(p, low[1])
        top = np.inf if high is None else _error(p, high[1])
        if high is None:
            log_share = log_gamma_distribution.log_sf((floor - shift) / scale, skew)
        elif low is None:
            log_share = log_gamma_distribution.log_cdf((top - shift) / scale, skew)
        else:
            start, stop = (floor - shift) / scale, (top - shift) / scale
            sign = np.where(log_gamma_distribution.log_cdf(start, skew) > -1, 1.0, -1.0)
            ends = [log_gamma_distribution.log_sf(sign * end, sign * skew) for end in (start, stop)]
            outer, inner = np.maximum(*ends), np.minimum(*ends)
            log_share = np.where(inner >= outer, -np.inf, ops.logsubexp(outer, inner))
        mean = np.exp(p[AMOUNT] + log_ratio + log_share - log_divisor)
        if high is None:
            return np.where(is_infinite, np.inf, mean)
        if is_infinite.any():
            return np.where(is_infinite, self._heavy_mean(p, floor, top, log_divisor), mean)
        return mean

    def integral(
        self, p: Values, low: Value, high: Value, log_weight: Callable[[Array], Value],
        reach: float = 0.0, narrowest: float = 1.0,
    ) -> Array:  # fmt: skip
        """A heavy tail has much of its mean beyond the nodes. That is added at the last weight."""
        if not np.any(p["sigma"] * self.skew(p) < _HEAVY):
            return super().integral(p, low, high, log_weight, reach, narrowest)
        stop = np.minimum(high, np.maximum(low, reach) + ABOVE)
        last = self.at_score(p, stop)
        rest = self.partial_mean(p, (last, np.log(last)), None, -log_weight(stop))
        body = super().integral(p, low, stop, log_weight, reach, narrowest)
        return body + np.where(high == np.inf, rest, 0.0)

    def _heavy_mean(self, p: Values, floor: Value, top: Value, log_divisor: Value) -> Array:
        """By quadrature, where the whole mean is infinite and so has no share to take."""
        steepness = np.abs(self.skew(p))
        # Under a negative skew the density vanishes doubly exponentially to the left of this.
        edge = -np.log1p(9 * steepness + 40 * steepness**2) / steepness
        low = np.minimum(np.maximum(floor, edge), top)
        knee, total = np.clip(-edge, low, top), np.zeros(())
        for start, stop in ((low, knee), (knee, top)):
            for node, weight in zip(*unit_rule(40), strict=True):
                error = start + (stop - start) * node
                log_term = p[AMOUNT] + p["sigma"] * error - log_divisor
                log_term = log_term + log_gamma_distribution.log_pdf(error, self.skew(p))
                total = total + weight * (stop - start) * np.exp(log_term)
        return total

    def why_infinite(self, p: Values) -> str | None:
        if not self._has_infinite_mean(p).any():
            return None
        text = "A generalised gamma with sigma × skew of -1 or less has an infinite mean. "
        return Message(text, ASK_FOR_MEDIAN, ', or use dist="gamma".')

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        if not np.all(np.abs(p["skew"]) > _MOST_SKEW):
            return []
        edge, option = ("largest", "upper") if np.all(p["skew"] > 0) else ("smallest", "lower")
        text = (
            f"The generalised gamma tends to a power law that ends sharply at the {edge} amount. "
            f"If the survey has a limit there, give it as `{option}=`. Else hold `skew` with "
            "`fixed`, or use another `dist`."
        )
        return [Diagnostic("limiting_distribution", text)]


class Gamma(GeneralisedGamma):
    """Q = σ = 1 / √shape, which makes the predictor the log of the mean."""

    def skew(self, p: Values) -> Value:
        return p["sigma"]

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        # The mean exceeds the geometric mean by about 1 / (2 shape) in logs.
        plain, excess = Amount.defaults(self, amounts, typical), math.log(amounts.mean() / typical)
        return replace(plain, sigma=math.sqrt(2 * abs(excess)) or plain.sigma)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        """With one exponential a row."""
        shape, log_ratio = p["shape"], log_y - p[AMOUNT]
        constant = stirling_remainder(1 / shape) + p["log_sigma"] + simd.LOG_ROOT_TWO_PI
        return shape * (log_ratio - ops.expm1(log_ratio)) - constant - log_y

    def log_mean(self, p: Values) -> Value:
        return p[AMOUNT]

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        return []
