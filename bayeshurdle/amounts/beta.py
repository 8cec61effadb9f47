"""Beta shares, whose linear predictor is the logit of the mean."""

import math

import numpy as np
from scipy.special import expit, logit

from bayeshurdle.amounts.base import AMOUNT, Defaults
from bayeshurdle.amounts.kernels.beta import LOG_TAIL
from bayeshurdle.amounts.tables import tabulated
from bayeshurdle.amounts.tails import SizeBiased, inverse_tail
from bayeshurdle.core.parameters import Values
from bayeshurdle.maths import log_gamma_distribution, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import log_gamma

_NEARLY_ONE = np.nextafter(1.0, 0.0)


def _logit(y: Value, log_y: Value) -> Value:
    """Infinite for a limit that no share reaches."""
    return ops.where(y >= 1, math.inf, log_y - ops.log1p(-ops.where(y >= 1, 0.0, y)))


def _share(logits: Array) -> Array:
    """A share that rounded to one could not be fitted again."""
    return np.minimum(expit(logits), _NEARLY_ONE)


def _shapes(index: Value, precision: Value) -> tuple[Value, Value]:
    odds = ops.exp(index)
    other = precision / (1 + odds)
    return odds * other, other


def _logit_quantile(log_sf: Array, index: Array, log_precision: Array) -> Array:
    a, b = _shapes(index, np.exp(log_precision))
    centre = index + (1 / b - 1 / a) / 2
    return inverse_tail(LOG_TAIL, (a, b), log_sf, centre, np.sqrt(1 / a + 1 / b))


class Beta(SizeBiased):
    def _shapes(self, p: Values) -> tuple[Value, Value]:
        return _shapes(p[AMOUNT], p["precision"])

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        mean, spread = float(amounts.mean()), float(logit(amounts).std())
        sigma = math.sqrt(amounts.var() / np.mean(amounts * (1 - amounts)))
        return Defaults(float(logit(mean)), 2.5 * max(spread, 1.0), sigma)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        a, b = self._shapes(p)
        constant = log_gamma(p["precision"]) - log_gamma(a) - log_gamma(b)
        return (a - 1) * log_y + (b - 1) * ops.log1p(-y) + constant

    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        return LOG_TAIL.of(_logit(y, log_y), *self._shapes(p))

    def log_cdf(self, p: Values, y: Value, log_y: Value) -> Value:
        return LOG_TAIL.of(-_logit(y, log_y), *reversed(self._shapes(p)))

    def log_share_above(self, p: Values, y: Value, log_y: Value) -> Value:
        a, b = self._shapes(p)
        return LOG_TAIL.of(_logit(y, log_y), a + 1, b)

    def log_mean(self, p: Values) -> Value:
        return -ops.softplus(-p[AMOUNT])

    def predictor_for(self, p: Values, log_mean: Value) -> Value:
        return log_mean - ops.logsubexp(0.0, log_mean)

    def quantile(self, p: Values, log_sf: Array) -> Array:
        return _share(tabulated(_logit_quantile, log_sf, p[AMOUNT], np.log(p["precision"])))

    def draw(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """The odds are a ratio of two gammas."""
        first, second = (
            log_gamma_distribution.draw(own**-0.5, shape, rng) * own**-0.5
            for own in self._shapes(p)
        )
        return _share(p[AMOUNT] + first - second)
