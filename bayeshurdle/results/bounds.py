"""The ends of intervals, from sorted draws shaped (quantity, draw)."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bayeshurdle.maths.arrays import Array

#: Draws with less skewness and excess kurtosis than this count as normal.
_SKEWNESS, _KURTOSIS = 0.3, 0.75
#: A quantile needs this many draws beyond it.
_FEWEST_BEYOND = 3
#: The standard deviation is 0.74 interquartile ranges of normal draws, and 0.93 of Student's t(4).
_HEAVY_TAILS = 2.0
#: The largest share of undefined draws that may be left out of quantiles.
_FEW_UNDEFINED = 0.01


def reach(level: float, df: float) -> float:
    """The number of standard errors that a two-sided `level` stands for."""
    return float(ndtri((1 + level) / 2) if np.isinf(df) else stdtrit(df, (1 + level) / 2))


def quantile(spread: Array, share: float) -> Array:
    position = share * (spread.shape[1] - 1)
    below, above = spread[:, int(position)], spread[:, int(np.ceil(position))]
    bound = np.where(below == above, below, below + position % 1 * (above - below))
    # Sorting puts NaN last. One undefined draw leaves the interval undefined.
    return np.where(np.isnan(spread[:, -1]), np.nan, bound)


def over_defined(spread: Array) -> Array:
    """Where a few draws overflowed, as a wide prior's do, the others spread over their places."""
    count = spread.shape[1]
    defined = count - np.isnan(spread).sum(axis=1, keepdims=True)
    defined = np.where(defined >= (1 - _FEW_UNDEFINED) * count, defined, count)
    if (defined == count).all():
        return spread
    return np.take_along_axis(spread, np.arange(count) * defined // count, axis=1)


def lacks_mean(spread: Array) -> Array:
    """Where a few far draws decide the mean, as they do when a divisor comes near zero."""
    middle = quantile(spread, 0.75) - quantile(spread, 0.25)
    return (middle > 0) & ~(spread.std(axis=1) <= _HEAVY_TAILS * middle)


def interval(spread: Array, estimate: Array, level: float, df: float | Array) -> Array:
    """Both ends, with one `df` for all quantities or one for each. Zero gives no interval."""
    ends = np.full((2, len(spread)), np.nan)
    for own in np.unique(df):
        rows = slice(None) if np.ndim(df) == 0 else df == own
        if np.isinf(own):
            ends[:, rows] = [quantile(spread[rows], (1 + side * level) / 2) for side in (-1, 1)]
        elif own > 0:
            ends[:, rows] = student_bounds(spread[rows], estimate[rows], level, own)
    return ends


def student_bounds(spread: Array, estimate: Array, level: float, df: float) -> list[Array]:
    """Both ends, where the draws' variance is itself an estimate with `df` degrees of freedom.

    Normal draws give the estimate ± t standard deviations. Others give the quantiles that lie as
    far out, which keep their skew and their range.
    """
    t, count = reach(level, df), spread.shape[1]
    tail = max(ndtr(-t), min(_FEWEST_BEYOND / count, (1 - level) / 2))
    centred = spread - spread.mean(axis=1, keepdims=True)
    squares = centred * centred
    variance = squares.sum(axis=1) / max(count - 1, 1)
    is_normal = np.abs((squares * centred).mean(axis=1)) < _SKEWNESS * variance**1.5
    is_normal &= (
        np.abs((squares * squares).mean(axis=1) - 3 * variance**2) < _KURTOSIS * variance**2
    )
    ends = []
    for side, share in ((-1, tail), (1, 1 - tail)):
        end = quantile(spread, share)
        if tail > ndtr(-t):  # Too few draws lie so far out.
            middle = quantile(spread, 0.5)
            end = middle + (end - middle) * t / -ndtri(tail)
        ends.append(np.where(is_normal, estimate + side * t * np.sqrt(variance), end))
    return ends
