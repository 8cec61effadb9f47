"""The tail of a weighted sum of independent χ²(1) variables, with weights of either sign."""

import numpy as np
from scipy.special import expit

from bayeshurdle.maths.arrays import Array

#: Between 45°, below which the integrand would grow, and 90°, at which it would hardly decay.
_ANGLE = 3 * np.pi / 8
_STEP = 0.05
_LOG_DISTANCES = np.arange(-40.0, 70.0, _STEP)

#: With more degrees of freedom than this, an estimated variance is as good as known.
_KNOWN = 500


def weighted_chi2_tail(x: float, weights: Array) -> float:
    """P(Σ weights × χ²(1) > x), to about ten digits, also far into the upper tail.

    It inverts the moment generating function M: the tail is the integral of M(s) exp(−s x) / s
    over 2πi, up a line with Re s > 0. Every singularity is real, so the line may be bent into two
    rays from the saddle point, along which the integrand dies fast and nothing cancels.
    """
    from scipy.optimize import minimize_scalar  # Loaded late, because a fit does without it.

    scale = np.abs(weights).max(initial=0.0)
    if scale == 0:
        return float(x < 0)
    x, weights = x / scale, weights[np.abs(weights) > 1e-12 * scale] / scale
    if weights.max() < 0:
        return 0.0 if x >= 0 else 1 - weighted_chi2_tail(-x, -weights)
    if x <= 0 < weights.min():
        return 1.0

    def log_integrand(s: Array) -> Array:
        log_m = -0.5 * np.log(1 - 2 * np.multiply.outer(s, weights)).sum(axis=-1)
        return log_m - s * x - np.log(s)

    pole = 0.5 / weights.max()
    found = minimize_scalar(lambda t: log_integrand(pole * expit(t)), bounds=(-35, 25))
    saddle = pole * expit(found.x)
    direction = np.exp(1j * (_ANGLE if x >= 0 else np.pi - _ANGLE))
    moves = min(saddle, pole - saddle) * np.exp(_LOG_DISTANCES) * direction
    with np.errstate(under="ignore"):
        tail = _STEP / np.pi * (np.exp(log_integrand(saddle + moves)) * moves).imag.sum()
    return min(max(float(tail), 0.0), 1.0)


def weighted_f_tail(x: float, weights: Array, df: float) -> float:
    """The same tail where the weights' common scale is an estimate with `df` degrees of freedom.

    That is P(Σ weights × χ²(1) > x χ²(df) / df), as in Rao and Scott's tests.
    """
    if df > _KNOWN:
        return weighted_chi2_tail(x, weights)
    return weighted_chi2_tail(0.0, np.append(weights, np.full(int(df), -x / df)))
