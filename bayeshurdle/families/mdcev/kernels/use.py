"""The chance and the mean of using one good among many, over fixed shocks to the others.

Given those, the good is used if its own shock passes a threshold, which takes one allocation
without it. A draw of that shock beyond the threshold takes another, with it.

Where neighbours share one scale, and their goods one curvature, a good's spending is its weight
times a factor of the shock times one power of the outside good, less its size. Then
`allocation`'s steps need no exponential for each good. All of these are shares of the budget.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayeshurdle.families.mdcev.kernels import allocation
from bayeshurdle.maths import native, simd
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import LANE, WIDTH, Pointer, advance, compiled, doubles_at, lanes

_LOG_BUDGET, _RATE, _FALL, _OUTSIDE, _LEVEL, _GROSS, _SIZES, _VALUE, _CHANCE, _APPEAL = lanes(10)
_SHARED = 10
#: Each good's lanes, and in their padding its factor and its highest weight over size.
_WEIGHT, _SIZE, _FACTOR, _PEAK = *lanes(2), WIDTH, WIDTH + 1
_PER_GOOD = 2
#: The solver need not be far more exact than the simulation.
_TOLERANCE = 1e-4
#: Within these, no product overflows and no size hides the spending in its rounding.
_MOST_DEPTH, _MOST_SPREAD, _MOST_SIZE = 200.0, 5.0, 1e6
#: A shorter run of like consumers would leave most of a block idle.
_LEAST_RUN = 32
#: In allocations. Python sees Ctrl-C only between calls.
_IN_A_CALL = 2**20


@compiled
def _run_length(scale: Pointer, power: Pointer, count: int) -> int:
    for i in range(1, count):
        if scale[i] != scale[0] or power[i] != power[0]:
            return i
    return count


@compiled
def _load_alike(m: Pointer, table: Pointer, cells: int, goods: int, count: int) -> bool:
    """Whether these consumers of one scale suit the quick steps, for which they are then ready."""
    slope, power = advance(table, cells), table[(3 + 2 * goods) * cells]
    unsuited = 0 if power * table[2 * cells] <= _MOST_SPREAD else 1
    for i in range(count):
        m[_LOG_BUDGET + i], m[_RATE + i] = simd.log(table[i]), power * slope[i]
    for good in range(goods):
        own = advance(m, (_SHARED + _PER_GOOD * good) * LANE)
        appeal = advance(table, (3 + good) * cells)
        size, powers = advance(appeal, goods * cells), advance(appeal, 2 * goods * cells)
        for i in range(count):
            own[_WEIGHT + i] = power * appeal[i] + m[_RATE + i] * m[_LOG_BUDGET + i]
        for i in range(count):
            own[_SIZE + i] = size[i] / table[i]
        peak = -math.inf
        for i in range(count):
            depth, share = own[_WEIGHT + i], own[_SIZE + i]
            unsuited += not ((powers[i] == power) & (depth <= _MOST_DEPTH) & (share <= _MOST_SIZE))
            peak = max(peak, depth)
        if unsuited:
            return False
        own[_PEAK] = simd.exp(peak)
        for i in range(count):
            own[_WEIGHT + i] = own[_SIZE + i] * simd.exp(own[_WEIGHT + i])
    return True


@native.inlined
def _add_goods(m: Pointer, a: Pointer, b: Pointer, second: float, count: int) -> None:
    """To the spending and the sizes of those who use them. `second` is the factor of good b."""
    first = a[_FACTOR]
    for i in range(count):
        one, other = first * a[_WEIGHT + i] * m[_LEVEL + i], second * b[_WEIGHT + i] * m[_LEVEL + i]
        size, other_size = a[_SIZE + i], b[_SIZE + i]
        m[_GROSS + i] += (one if one > size else 0.0) + (other if other > other_size else 0.0)
        m[_SIZES + i] += (size if one > size else 0.0) + (other_size if other > other_size else 0.0)


@compiled
def _add_up(m: Pointer, goods: int, count: int) -> None:
    """The goods that someone may use, in pairs, since loading the sums costs more than adding."""
    for i in range(count):
        m[_GROSS + i] = m[_SIZES + i] = 0.0
    waiting, is_waiting = m, False
    for good in range(goods):
        own = advance(m, (_SHARED + _PER_GOOD * good) * LANE)
        if own[_FACTOR] * own[_PEAK] > 1.0:
            if is_waiting:
                _add_goods(m, waiting, own, own[_FACTOR], count)
            waiting, is_waiting = own, not is_waiting
    if is_waiting:
        _add_goods(m, waiting, waiting, 0.0, count)


@compiled
def _settle_alike(m: Pointer, goods: int, count: int) -> None:
    """Lowers L from where it stands, by Newton's method on the log of spending plus sizes.

    The last step is so short that it needs no log. It goes into the value alone, so the sums
    still hold where L stands.
    """
    for _ in range(60 + goods):
        unsettled = 0
        for i in range(count):
            unsettled += abs(m[_OUTSIDE + i] + m[_GROSS + i] - 1.0 - m[_SIZES + i]) > _TOLERANCE
        if unsettled == 0:
            break
        for i in range(count):
            whole, allowed = m[_OUTSIDE + i] + m[_GROSS + i], 1.0 + m[_SIZES + i]
            growth = m[_OUTSIDE + i] + m[_RATE + i] * m[_GROSS + i]
            m[_FALL + i] -= simd.log(whole / allowed) * (whole / growth)
        for i in range(count):
            m[_OUTSIDE + i] = simd.decay(m[_FALL + i])
            m[_LEVEL + i] = simd.decay(m[_RATE + i] * m[_FALL + i])
        _add_up(m, goods, count)
    for i in range(count):
        excess = m[_OUTSIDE + i] + m[_GROSS + i] - 1.0 - m[_SIZES + i]
        step = excess / (m[_OUTSIDE + i] + m[_RATE + i] * m[_GROSS + i])
        m[_VALUE + i] = m[_LOG_BUDGET + i] + m[_FALL + i] - step


@compiled
def _without(m: Pointer, goods: int, count: int, own: int, spread: float, shocks: Pointer) -> None:
    for good in range(goods):
        factor = 0.0 if good == own else simd.exp(spread * shocks[good])
        m[(_SHARED + _PER_GOOD * good) * LANE + _FACTOR] = factor
    for i in range(count):
        m[_FALL + i], m[_OUTSIDE + i], m[_LEVEL + i] = 0.0, 1.0, 1.0
    _add_up(m, goods, count)
    _settle_alike(m, goods, count)


@compiled
def _with(m: Pointer, goods: int, count: int, own: int, power: float) -> None:
    lane = advance(m, (_SHARED + _PER_GOOD * own) * LANE)
    lane[_FACTOR], lane[_PEAK] = 1.0, math.inf
    for i in range(count):
        m[_VALUE + i] = simd.exp(power * m[_APPEAL + i] + m[_RATE + i] * m[_LOG_BUDGET + i])
    for i in range(count):
        lane[_WEIGHT + i] = lane[_SIZE + i] * m[_VALUE + i]
    _add_goods(m, lane, lane, 0.0, count)
    _settle_alike(m, goods, count)


def use_routine(
    block: int,
    solver_block: int,
    table: int,
    cells: int,
    goods: int,
    start: int,
    stop: int,
    design: int,
    points: int,
    own: int,
    with_mean: int,
    chances: int,
    means: int,
) -> None:
    """Adds each point's terms to `chances` and `means`. All pointers come as addresses."""
    m, solver, first = doubles_at(block), doubles_at(solver_block), start
    value, shocked = advance(m, _VALUE), advance(m, _APPEAL)
    while start < stop:
        rows, count = advance(doubles_at(table), start), min(WIDTH, stop - start)
        slope, scale = advance(rows, cells), advance(rows, 2 * cells)
        appeal = advance(rows, (3 + own) * cells)
        power = advance(appeal, 2 * goods * cells)
        run = _run_length(scale, power, count)
        if is_alike := run >= min(count, _LEAST_RUN) and _load_alike(m, rows, cells, goods, run):
            count = run
        else:
            allocation.load(solver, rows, cells, goods, count)
        chance = advance(doubles_at(chances), start - first)
        mean = advance(doubles_at(means), start - first)
        for number in range(points):
            point = advance(doubles_at(design), number * (3 + goods))
            tail, weight, outside, shocks = point[0], point[1], point[2], advance(point, 3)
            if is_alike:
                _without(m, goods, count, own, power[0] * scale[0], shocks)
            else:
                for i in range(count):
                    shocked[i] = -math.inf
                found = allocation.solve(solver, goods, count, shocks, own, shocked, _TOLERANCE)
                native.copy(value, found, count)
            for i in range(count):
                m[_CHANCE + i] = simd.exp((appeal[i] + slope[i] * value[i]) / scale[i] - outside)
            for i in range(count):
                m[_CHANCE + i] = -simd.expm1(-m[_CHANCE + i])
            for i in range(count):
                chance[i] += m[_CHANCE + i]
            if not with_mean:
                continue
            for i in range(count):
                m[_APPEAL + i] = -simd.log1p(-max(m[_CHANCE + i] * tail, 1e-300))
            for i in range(count):
                m[_APPEAL + i] = appeal[i] - scale[i] * (simd.log(m[_APPEAL + i]) + outside)
            if is_alike:
                _with(m, goods, count, own, power[0])
            else:
                found = allocation.solve(solver, goods, count, shocks, own, shocked, _TOLERANCE)
                native.copy(value, found, count)
            for i in range(count):
                margin = m[_APPEAL + i] + slope[i] * m[_VALUE + i]
                m[_VALUE + i] = simd.expm1(power[i] * (0.0 if margin < 0.0 else margin))
            for i in range(count):
                mean[i] += weight * m[_CHANCE + i] * m[_VALUE + i]
        start += count


@cache
def _routine() -> Any:
    return native.entry_point(use_routine, ((types.int64,) * 13, types.void)).ctypes


def simulated_use(table: Array, cells: slice, design: Array, own: int, with_mean: bool) -> Array:
    """P(x > 0) and E x / γ of good `own`, for a run of the columns of an allocation's `table`.

    Each row of `design` holds a share of the own shock's tail, its weight, the outside good's
    shock, and every good's shock less that.
    """
    table, design = np.ascontiguousarray(table, float), np.ascontiguousarray(design, float)
    (first, stop, _), goods = cells.indices(table.shape[1]), design.shape[1] - 3
    blocks = native.new_block(_SHARED + _PER_GOOD * goods), allocation.new_block(goods)
    result, step = np.zeros((2, stop - first)), WIDTH * (1 + _IN_A_CALL // (WIDTH * len(design)))
    for start in range(first, stop, step):
        _routine()(
            *(block.ctypes.data for block in blocks), table.ctypes.data, table.shape[1], goods,
            start, min(start + step, stop), design.ctypes.data, len(design), own, with_mean,
            *(row[start - first :].ctypes.data for row in result),
        )  # fmt: skip
    return result / len(design)
