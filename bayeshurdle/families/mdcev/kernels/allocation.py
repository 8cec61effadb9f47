"""The log of the outside good at which a budget is used up, for any number of goods.

At L = log x0, good j takes size_j (exp(power_j (appeal_j + slope L)) − 1), or nothing if that is
negative. With the goods now in use held in use, the log of spending plus their sizes is convex
in L and never above the truth. So Newton's method, from above, cannot overshoot. With one
curvature for all goods, a step is exact for its set of goods.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayeshurdle.maths import native, simd
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import LANE, WIDTH, Pointer, advance, compiled, doubles_at, lanes

_BUDGET, _SLOPE, _SCALE, _LOG_BUDGET, _VALUE, _SPENT, _SIZES, _GROWTH = lanes(8)
_SHARED = 8
#: Each good's lanes, from its first.
_BASE, _SIZE, _POWER, _REACH, _APPEAL, _USERS = lanes(6)
_PER_GOOD = 6
_TOLERANCE = 1e-7


@compiled
def _settle(m: Pointer, goods: int, count: int, tolerance: float) -> None:
    first, last = _SHARED * LANE, (_SHARED + _PER_GOOD * goods) * LANE
    for i in range(count):
        m[_SPENT + i] = math.inf
    for at in range(first, last, _PER_GOOD * LANE):  # No good can take more than the budget.
        for i in range(count):
            m[_SPENT + i] = min(m[_SPENT + i], m[at + _REACH + i] - m[at + _APPEAL + i])
    for i in range(count):
        m[_VALUE + i] = min(m[_LOG_BUDGET + i], m[_SPENT + i] / m[_SLOPE + i])
    for at in range(first, last, _PER_GOOD * LANE):  # L only falls, so unused goods stay unused.
        users = 0
        for i in range(count):
            users += not m[at + _APPEAL + i] + m[_SLOPE + i] * m[_VALUE + i] <= 0.0
        m[at + _USERS] = users
    for _ in range(60 + goods):
        for i in range(count):
            m[_SPENT + i] = m[_SIZES + i] = m[_GROWTH + i] = 0.0
        for at in range(first, last, _PER_GOOD * LANE):
            for i in range(count if m[at + _USERS] else 0):
                power, size = m[at + _POWER + i], m[at + _SIZE + i]
                depth = power * (m[at + _APPEAL + i] + m[_SLOPE + i] * m[_VALUE + i])
                size = 0.0 if depth <= 0.0 else size
                spent = size * simd.expm1(depth)
                m[_SPENT + i] += spent
                m[_SIZES + i] += size
                m[_GROWTH + i] += power * (spent + size)
        unsettled = 0
        for i in range(count):
            outside, budget, sizes = simd.exp(m[_VALUE + i]), m[_BUDGET + i], m[_SIZES + i]
            excess = outside + m[_SPENT + i] - budget
            slope = (outside + m[_SLOPE + i] * m[_GROWTH + i]) / (budget + excess + sizes)
            m[_VALUE + i] -= simd.log1p(excess / (budget + sizes)) / slope
            unsettled += abs(excess) > tolerance * budget
        if unsettled == 0:
            break


@compiled
def load(m: Pointer, table: Pointer, cells: int, goods: int, count: int) -> None:
    """Copy `count` consumers from a table that holds `cells`."""
    for row in range(3):
        native.copy(advance(m, row * LANE), advance(table, row * cells), count)
    for i in range(count):
        m[_LOG_BUDGET + i] = simd.log(m[_BUDGET + i])
    for good in range(goods):
        at = (_SHARED + _PER_GOOD * good) * LANE
        for row in range(3):
            source = advance(table, (3 + row * goods + good) * cells)
            native.copy(advance(m, at + row * LANE), source, count)
        for i in range(count):
            whole = simd.log1p(m[_BUDGET + i] / m[at + _SIZE + i])
            m[at + _REACH + i] = whole / m[at + _POWER + i]


@compiled
def solve(
    m: Pointer,
    goods: int,
    count: int,
    shocks: Pointer,
    own: int,
    own_appeal: Pointer,
    tolerance: float,
) -> Pointer:
    """L of the loaded consumers under one shock for each good. Good `own` has `own_appeal`.

    The budget is met to `tolerance` before a last step, which usually doubles the digits.
    """
    for good in range(goods):
        at, shock = (_SHARED + _PER_GOOD * good) * LANE, shocks[good]
        for i in range(count):
            m[at + _APPEAL + i] = m[at + _BASE + i] + m[_SCALE + i] * shock
        if good == own:
            native.copy(advance(m, at + _APPEAL), own_appeal, count)
    _settle(m, goods, count, tolerance)
    return advance(m, _VALUE)


def allocation_routine(
    block: int, table: int, cells: int, goods: int, zeros: int, result: int
) -> None:
    """All pointers come as addresses."""
    m = doubles_at(block)
    for start in range(0, cells, WIDTH):
        count = min(WIDTH, cells - start)
        load(m, advance(doubles_at(table), start), cells, goods, count)
        found = solve(m, goods, count, doubles_at(zeros), -1, m, _TOLERANCE)
        native.copy(advance(doubles_at(result), start), found, count)


@cache
def _routine() -> Any:
    return native.entry_point(allocation_routine, ((types.int64,) * 6, types.void)).ctypes


def new_block(goods: int) -> Array:
    """Working space for `load` and `solve`."""
    return native.new_block(_SHARED + _PER_GOOD * goods)


def log_outside(table: Array) -> Array:
    """L for each column of `table`.

    The table's rows are the budget, the slope and the scale of the shocks, and then every good's
    appeal, every good's size and every good's power.
    """
    table, goods, cells = np.ascontiguousarray(table, float), len(table) // 3 - 1, table.shape[1]
    result, block, zeros = np.empty(cells), new_block(goods), np.zeros(goods)
    _routine()(
        block.ctypes.data, table.ctypes.data, cells, goods, zeros.ctypes.data, result.ctypes.data
    )
    return result
