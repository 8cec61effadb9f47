"""Pareto-smoothed importance weights (Vehtari and others 2024), for many rows at once."""

import math

import numpy as np
from numba import types

from bayeshurdle.maths import native, simd
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import WIDTH, Pointer, advance, doubles_at

#: The weak prior on k counts as this many draws at one half.
_PRIOR_DRAWS = 10
#: How many factors share one logarithm.
_FACTORS = 16
_LOG_OF_PRODUCTS, _EXP_OF_LINE = range(2)


@native.inlined
def _add_logs(
    totals: Pointer, lane: Pointer, x: Pointer, size: int, b: Pointer, count: int
) -> None:
    """Σ log(1 + b x) for each of up to `WIDTH` numbers b."""
    for start in range(0, size, _FACTORS):
        for j in range(count):
            lane[j] = 1.0
        for i in range(start, min(start + _FACTORS, size)):
            value = x[i]
            for j in range(count):
                lane[j] *= 1.0 + b[j] * value
        for j in range(count):
            totals[j] += simd.log(lane[j])


@native.inlined
def _exp_total(lane: Pointer, x: Pointer, size: int, slope: float, shift: float) -> float:
    total = 0.0
    for start in range(0, size, WIDTH):
        own, count = advance(x, start), min(WIDTH, size - start)
        for i in range(count):
            lane[i] = simd.exp(slope * (own[i] - shift))
        total += native.total(lane, count)
    return total


def _sum_rows(
    kind: int, values: int, numbers: int, totals: int, work: int,
    rows: int, stride: int, length: int, count: int,
) -> None:  # fmt: skip
    """For each row x and its `count` numbers. All pointers come as addresses."""
    lane = doubles_at(work)
    for row in range(rows):
        x, b = advance(doubles_at(values), row * stride), advance(doubles_at(numbers), row * count)
        found = advance(doubles_at(totals), row * count)
        if kind == _EXP_OF_LINE:
            found[0] = _exp_total(lane, x, length, b[0], b[1])
            continue
        for first in range(0, count, WIDTH):
            size = min(WIDTH, count - first)
            _add_logs(advance(found, first), lane, x, length, advance(b, first), size)


def _sums(kind: int, values: Array, numbers: Array) -> Array:
    """Along each row of a matrix, with that row of `numbers`."""
    if values.dtype != float or values.strides[1] != values.itemsize:
        values = np.ascontiguousarray(values, dtype=float)
    numbers = np.ascontiguousarray(numbers, dtype=float)
    totals, work = np.zeros(numbers.shape), native.new_block(1)
    addresses = [array.ctypes.data for array in (values, numbers, totals, work)]
    native.entry_point(_sum_rows, ((types.int64,) * 9, types.void)).ctypes(
        kind, *addresses, len(values), values.strides[0] // 8, values.shape[1], numbers.shape[1]
    )
    return totals


def _log_total(values: Array, slopes: Array, tops: Array) -> Array:
    """log Σ exp(slope × value) for each row, whose greatest term is that of the value `tops`."""
    shifts = np.where(np.isfinite(tops), tops, 0.0)
    totals = _sums(_EXP_OF_LINE, values, np.column_stack([slopes, shifts]))[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(totals) + slopes * tops


def log_sum(values: Array) -> Array:
    """log Σ exp along the last axis, several times as fast as SciPy's."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return _log_total(rows, np.ones(len(rows)), rows.max(axis=1)).reshape(values.shape[:-1])


def _fitted(excess: Array) -> tuple[Array, Array]:
    """The shape and scale for each sorted row, by Zhang and Stephens's (2009) posterior mean."""
    length = excess.shape[1]
    count, quartile = 30 + int(length**0.5), excess[:, int(length / 4 + 0.5) - 1, None]
    grid = (np.sqrt(count / (np.arange(count) + 0.5)) - 1) / (3 * quartile) - 1 / excess[:, -1:]
    # Whole vectors of eight are quicker than fewer numbers.
    padded = np.hstack([grid, np.zeros((len(grid), -count % 8))])
    shapes = _sums(_LOG_OF_PRODUCTS, excess, padded)[:, :count] / length
    # A product may overflow, or round to one and so lose its digits.
    if (lost := ~((np.abs(shapes) > 1e-5) & np.isfinite(shapes))).any():
        shapes[lost] = np.log1p(grid[lost, None] * excess[np.nonzero(lost)[0]]).mean(axis=1)
    profile = length * (np.log(grid / shapes) - shapes - 1)
    slope = (grid * np.exp(profile - log_sum(profile)[:, None])).sum(axis=1, keepdims=True)
    shape = np.log1p(slope * excess).mean(axis=1, keepdims=True)
    return (length * shape + _PRIOR_DRAWS / 2) / (length + _PRIOR_DRAWS), shape / slope


def _smoothed(tail: Array) -> tuple[Array, Array]:
    """All but the first of some rising log ratios, smoothed and less the last; and their k.

    k is NaN for a tail that has ties at its lower end, or that spans more than a double can hold.
    """
    length = tail.shape[1] - 1
    with np.errstate(all="ignore"):
        ratios = np.exp(tail - tail[:, -1:])
        excess = ratios[:, 1:] - ratios[:, :1]
        shape, scale = _fitted(excess)
        depth = -np.log1p(-(np.arange(length) + 0.5) / length)
        smooth = np.log(ratios[:, :1] + scale / shape * np.expm1(shape * depth))
    is_regular = (excess[:, 0] > 0) & (excess[:, 0] < excess[:, max(int(length / 4 + 0.5) - 1, 0)])
    is_regular &= (ratios[:, 0] > 1e-300) & np.isfinite(smooth).all(axis=1)
    return np.minimum(smooth, 0.0), np.where(is_regular, shape[:, 0], np.nan)


def smooth_tails(log_ratios: Array, length: int) -> tuple[Array, Array]:
    """Normalised log weights with each row's `length` largest smoothed, and its k or NaN."""
    places = np.argpartition(log_ratios, -length - 1, axis=1)[:, -length - 1 :]
    order = np.take_along_axis(log_ratios, places, axis=1).argsort(axis=1)
    places = np.take_along_axis(places, order, axis=1)
    tail = np.take_along_axis(log_ratios, places, axis=1)
    smooth, k = _smoothed(tail)
    log_weights = log_ratios - tail[:, -1:]
    np.put_along_axis(log_weights, places[:, 1:], smooth, axis=1)
    log_weights -= log_sum(log_weights)[:, None]
    return log_weights, k


def left_out_log_mean(loglik: Array, powers: Array, length: int) -> tuple[Array, Array]:
    """The log mean likelihood under `smooth_tails` of −`powers` × `loglik`, and k or NaN.

    The ratios then fall as the likelihood rises, so no draw's place or weight need be kept.
    """
    ordered = np.partition(loglik, length, axis=1)
    tail, body = np.sort(ordered[:, : length + 1], axis=1)[:, ::-1], ordered[:, length:]
    ratios = tail * -powers[:, None]
    (smooth, k), top = _smoothed(ratios), ratios[:, -1]
    if (powers == 1).all():  # Each ratio cancels its likelihood.
        weighted = np.full(len(body), math.log(body.shape[1]))
    else:
        weighted = _log_total(body, 1 - powers, np.where(powers < 1, body.max(axis=1), tail[:, 0]))
    with np.errstate(invalid="ignore"):
        total = np.logaddexp(_log_total(body, -powers, tail[:, 0]) - top, log_sum(smooth))
        return np.logaddexp(weighted - top, log_sum(smooth + tail[:, 1:])) - total, k
