"""Quantiles and partial means for an amount of which only the tail can be computed."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from bayeshurdle.amounts.base import Amount, Limit
from bayeshurdle.core.parameters import Values
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.primitive import Primitive

_MOST_STEPS = 200


class SizeBiased(Amount):
    """Weighted by its own size, the amount has a tail of the same kind."""

    @abstractmethod
    def log_share_above(self, p: Values, y: Value, log_y: Value) -> Value:
        """log(E[Y; Y > y] / E[Y])."""

    def partial_mean(self, p: Values, low: Limit, high: Limit, log_divisor: Value) -> Array:
        log_share = 0.0 if low is None else self.log_share_above(p, *low)
        if high is not None:
            log_share = ops.logsubexp(log_share, self.log_share_above(p, *high))
        return np.exp(self.log_mean(p) + log_share - log_divisor)


def inverse_tail(
    tail: Primitive,
    arguments: Sequence[Value],
    log_share: Array,
    centre: Array,
    spread: Array,
    log_mass: Value = 0.0,
) -> Array:
    """The t at which `tail(t, *arguments)` is `log_mass` + `log_share`.

    `centre` and `spread` are of a normal approximation. Newton's method works on the normal score,
    which is nearly linear in t, and falls back on bisection.
    """
    goal = -normal.inverse_log_cdf(log_share)
    arrays = np.broadcast_arrays(centre + spread * goal, goal, log_mass, *arguments)
    t, goal, log_mass, *arguments = (np.array(array, float).ravel() for array in arrays)
    at = np.flatnonzero(np.isfinite(t))
    low, high = np.full(len(at), -np.inf), np.full(len(at), np.inf)
    for _ in range(_MOST_STEPS):
        if not len(at):
            break
        now = t[at]
        value, slope = tail.evaluate((now, *(own[at] for own in arguments)), 2)
        value = np.minimum(value - log_mass[at], 0.0)
        with np.errstate(all="ignore"):  # A step that is not finite is not taken.
            score = -normal.inverse_log_cdf(value)
            miss, reach = goal[at] - score, 2 + np.abs(now)
            new = now - miss * np.exp(normal.log_pdf(score) - value) / slope
            low, high = np.where(miss > 0, now, low), np.where(miss > 0, high, now)
            left, right = np.maximum(low, now - 2 * reach), np.minimum(high, now + 2 * reach)
            t[at] = np.where((new >= left) & (new <= right), new, (left + right) / 2)
        is_met = np.abs(miss) < 1e-7
        t[at] = np.where(is_met & (t[at] != new), now, t[at])
        goes_on = ~is_met & (high - low > 1e-13 * reach)
        at, low, high = at[goes_on], low[goes_on], high[goes_on]
    t[at] = np.nan
    return t.reshape(arrays[0].shape)
