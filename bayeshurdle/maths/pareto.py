"""Pareto-smoothed importance weights (Vehtari and others 2024), for many rows at once."""

import math

import numpy as np
from numba import types

from bayeshurdle.maths import native, simd
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import WIDTH, advance, doubles_at

#: The weak prior on k counts as this many draws at one half.
_PRIOR_DRAWS = 10
_LOG1P_OF_PRODUCT, _EXP_OF_DIFFERENCE = range(2)


def _sum_rows(
    kind: int, values: int, numbers: int, totals: int, work: int, rows: int, length: int, count: int
) -> None:
    """For each row x and each of its `count` numbers b. All pointers come as addresses."""
    lane = doubles_at(work)
    for place in range(rows * count):
        b, total = doubles_at(numbers)[place], 0.0
        for start in range(0, length, WIDTH):
            x = advance(doubles_at(values), place // count * length + start)
            size = min(WIDTH, length - start)
            if kind == _LOG1P_OF_PRODUCT:
                for i in range(size):
                    lane[i] = simd.log1p(b * x[i])
            else:
                for i in range(size):
                    lane[i] = simd.exp(x[i] - b)
            total += native.total(lane, size)
        doubles_at(totals)[place] = total


def _sums(kind: int, values: Array, numbers: Array) -> Array:
    """Σ f(x, b) along the last axis of `values`, for each b along that of `numbers`."""
    values, numbers = (np.ascontiguousarray(x, dtype=float) for x in (values, numbers))
    totals, work = np.empty(numbers.shape), native.new_block(1)
    addresses = (array.ctypes.data for array in (values, numbers, totals, work))
    native.entry_point(_sum_rows, ((types.int64,) * 8, types.void)).ctypes(
        kind, *addresses, math.prod(values.shape[:-1]), values.shape[-1], numbers.shape[-1]
    )
    return totals


def log_sum(values: Array) -> Array:
    """log Σ exp along the last axis, several times as fast as SciPy's."""
    top = values.max(axis=-1, keepdims=True)
    totals = _sums(_EXP_OF_DIFFERENCE, values, np.where(np.isfinite(top), top, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (np.log(totals) + top)[..., 0]


def _fitted(excess: Array) -> tuple[Array, Array]:
    """The shape and scale for each sorted row, by Zhang and Stephens's (2009) posterior mean."""
    length = excess.shape[1]
    count, quartile = 30 + int(length**0.5), excess[:, int(length / 4 + 0.5) - 1, None]
    grid = (np.sqrt(count / (np.arange(count) + 0.5)) - 1) / (3 * quartile) - 1 / excess[:, -1:]
    shapes = _sums(_LOG1P_OF_PRODUCT, excess, grid) / length
    profile = length * (np.log(grid / shapes) - shapes - 1)
    slope = (grid * np.exp(profile - log_sum(profile)[:, None])).sum(axis=1, keepdims=True)
    shape = _sums(_LOG1P_OF_PRODUCT, excess, slope) / length
    return (length * shape + _PRIOR_DRAWS / 2) / (length + _PRIOR_DRAWS), shape / slope


def smooth_tails(log_ratios: Array, length: int) -> tuple[Array, Array]:
    """Normalised log weights with each row's `length` largest smoothed, and the row's k.

    k is NaN for a tail that has ties at its lower end, or that spans more than a double can hold.
    """
    places = np.argpartition(log_ratios, -length - 1, axis=1)[:, -length - 1 :]
    order = np.take_along_axis(log_ratios, places, axis=1).argsort(axis=1)
    places = np.take_along_axis(places, order, axis=1)
    tail = np.take_along_axis(log_ratios, places, axis=1)
    with np.errstate(all="ignore"):
        ratios = np.exp(tail - tail[:, -1:])
        excess = ratios[:, 1:] - ratios[:, :1]
        shape, scale = _fitted(excess)
        depth = -np.log1p(-(np.arange(length) + 0.5) / length)
        smooth = np.log(ratios[:, :1] + scale * np.expm1(shape * depth) / shape)
    log_weights = log_ratios - tail[:, -1:]
    np.put_along_axis(log_weights, places[:, 1:], np.minimum(smooth, 0.0), axis=1)
    log_weights -= log_sum(log_weights)[:, None]
    is_regular = (excess[:, 0] > 0) & (excess[:, 0] < excess[:, max(int(length / 4 + 0.5) - 1, 0)])
    is_regular &= (ratios[:, 0] > 1e-300) & np.isfinite(smooth).all(axis=1)
    return log_weights, np.where(is_regular, shape[:, 0], np.nan)
