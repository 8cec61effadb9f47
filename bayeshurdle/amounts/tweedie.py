"""The Tweedie amount: a Poisson number of gamma purchases. Its predictor is the log of the mean."""

import math
from dataclasses import replace

import numpy as np

from bayeshurdle.amounts.base import AMOUNT, Defaults
from bayeshurdle.amounts.counts import poisson_draw
from bayeshurdle.amounts.kernels.tweedie import LOG_SERIES, LOG_TAIL
from bayeshurdle.amounts.tails import SizeBiased, inverse_tail
from bayeshurdle.core.parameters import Scalar, Values
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic

_POWER = "variance_power"
#: This near an end of its range, the power or the rate gives the distribution at that end.
_EDGE = 0.005


def _is_zero(y: Value) -> bool:
    return isinstance(y, float) and y == 0


def _log_rate(p: Values) -> Value:
    """The log of the expected number of purchases."""
    rest = 2 - p[_POWER]
    return rest * p[AMOUNT] - ops.log(rest * p["dispersion"])


def _shape(p: Values) -> Value:
    """Of one purchase."""
    return (2 - p[_POWER]) / (p[_POWER] - 1)


def _purchases(p: Values) -> tuple[Value, Value, Value]:
    """Those two, and the log of a purchase's scale."""
    log_rate, shape = _log_rate(p), _shape(p)
    return log_rate, shape, p[AMOUNT] - log_rate - ops.log(shape)


class Tweedie(SizeBiased):
    def defaults(self, amounts: Array, typical: float) -> Defaults:
        """The dispersion has units that depend on the power. It is centred on a few purchases."""
        mean = float(amounts.mean())
        variation = math.sqrt(np.mean((amounts / mean) ** 2))
        return replace(
            super().defaults(amounts, typical),
            sigma=lambda p: variation * ops.exp((1 - p[_POWER] / 2) * math.log(mean)),
            before=[Scalar(_POWER, lower=1.0, upper=2.0)],
        )

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        """The deviance is taken out of the series, so that no large terms cancel."""
        log_rate, shape = _log_rate(p), _shape(p)
        rest, log_ratio = 2 - p[_POWER], log_y - p[AMOUNT]
        fall = ops.expm1(rest * log_ratio) / rest - ops.expm1(log_ratio)
        series = LOG_SERIES.of(log_rate + rest * log_ratio, shape)
        constant = 0.5 * ops.log(shape) - math.log(2 * math.pi)
        return ops.exp(log_rate) * shape * fall + series + constant - log_y

    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        log_rate, shape, log_scale = _purchases(p)
        if _is_zero(y):
            return ops.log_any_event(ops.exp(log_rate), log_rate)
        return LOG_TAIL.of(log_y - log_scale, log_rate, shape, 0.0)

    def log_cdf(self, p: Values, y: Value, log_y: Value) -> Value:
        return -ops.exp(_log_rate(p)) if _is_zero(y) else super().log_cdf(p, y, log_y)

    def log_share_above(self, p: Values, y: Value, log_y: Value) -> Value:
        """Weighting by size adds one purchase, which is itself weighted by its size."""
        log_rate, shape, log_scale = _purchases(p)
        return LOG_TAIL.of(log_y - log_scale, log_rate, shape, shape + 1)

    def log_mean(self, p: Values) -> Value:
        return p[AMOUNT]

    def quantile(self, p: Values, log_sf: Array) -> Array:
        (log_rate, shape, log_scale), log_positive = _purchases(p), self.log_sf(p, 0.0, -np.inf)
        log_mean = p[AMOUNT] - log_scale - log_positive
        variance = np.log1p((1 + shape * -np.expm1(-np.exp(log_rate))) * np.exp(-log_mean))
        log_share, centre = np.minimum(log_sf - log_positive, 0.0), log_mean - variance / 2
        found = inverse_tail(
            LOG_TAIL, (log_rate, shape, 0.0), log_share, centre, np.sqrt(variance), log_positive
        )
        return np.exp(found + log_scale)

    def _total(self, p: Values, counts: Array, rng: np.random.Generator) -> Array:
        _, shape, log_scale = _purchases(p)
        drawn = rng.standard_gamma(np.maximum(counts, 1) * shape, counts.shape) * np.exp(log_scale)
        return np.where(counts == 0, 0.0, np.maximum(drawn, np.finfo(float).tiny))

    def draw(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        rate = np.broadcast_to(np.exp(_log_rate(p)), shape)
        return self._total(p, poisson_draw(rate, rng), rng)

    def draw_buyers(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """A first purchase, and those in the time that is left after it."""
        rate = np.exp(_log_rate(p))
        left = np.maximum(rate + np.log1p(rng.random(shape) * np.expm1(-rate)), 0.0)
        return self._total(p, 1 + poisson_draw(left, rng), rng)

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        is_single = is_truncated and np.all(_log_rate(p) < math.log(_EDGE))
        if is_single or np.all(p[_POWER] > 2 - _EDGE):
            cause = "buyers come to make one purchase each" if is_single else f"{_POWER} nears 2"
            text = f'The Tweedie tends to the gamma, as {cause}. Use dist="gamma".'
        elif np.all(p[_POWER] < 1 + _EDGE):
            text = (
                "The Tweedie tends to a multiple of a Poisson count, as variance_power nears 1. "
                "The amounts are probably counts or rounded, and then its density has no maximum. "
                'Use dist="negbin", or give the rounding as `bounds`.'
            )
        else:
            return []
        return [Diagnostic("limiting_distribution", text)]
