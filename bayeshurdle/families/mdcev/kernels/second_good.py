"""What a second good must offer a household that owns one. The budget, net of costs, is one.

At L = log x0, a good of appeal a, size g and curvature α has the depth
d = max(a + (1 − α0) L, 0) / (1 − α). It takes g (e^d − 1) of the budget, and gives the utility
e^a g b(d, α), where b(d, α) = (e^αd − 1) / α. The outside good gives b(L, α0).
"""

import math

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import Pointer, compiled, inlined, lanes
from bayeshurdle.maths.primitive import Primitive

APPEAL, SIZE, OUTSIDE, INSIDE = lanes(4)
LEFT, LEFT_BY_APPEAL, LEFT_BY_SIZE, LEFT_BY_OUTSIDE, LEFT_BY_INSIDE = lanes(5, 4)
NEW_SIZE, NEW_INSIDE, TARGET, START, VALUE = lanes(5, 4)
D_APPEAL, D_SIZE, D_OUTSIDE, D_INSIDE, D_NEW_SIZE, D_NEW_INSIDE, D_TARGET, D_START = lanes(8, 9)
_FALL, _LOW, _HIGH, _BASE, _L, _DEPTH, _SPENT, _NEW_DEPTH, _NEW_SPENT = lanes(9, 17)
_GAIN, _NEW_GAIN, _UTILITY, _WEIGHT, _SPEED, _X0 = lanes(6, 26)

#: The error after a Newton step is about the square of the step.
_SETTLED = 1e-4
_MOST_STEPS = 100


def alone_kernel(m: Pointer, count: int) -> None:
    """Newton's method, from above, on the log of spending plus the size, which is convex in L."""
    for i in range(count):
        m[APPEAL + i] = 0.0 if m[APPEAL + i] < 0.0 else m[APPEAL + i]
        reach = (1.0 - m[INSIDE + i]) * simd.log1p(1.0 / m[SIZE + i])
        first = (reach - m[APPEAL + i]) / (1.0 - m[OUTSIDE + i])
        m[LEFT + i] = 0.0 if first > 0.0 else first
    for _ in range(_MOST_STEPS):
        unsettled = 0
        for i in range(count):
            slope, bend, size = 1.0 - m[OUTSIDE + i], 1.0 - m[INSIDE + i], m[SIZE + i]
            spent = size * simd.expm1((m[APPEAL + i] + slope * m[LEFT + i]) / bend)
            outside = simd.exp(m[LEFT + i])
            excess = outside + spent - 1.0
            growth = (outside + (spent + size) * slope / bend) / (1.0 + size + excess)
            step = simd.log1p(excess / (1.0 + size)) / growth
            m[LEFT + i] -= step
            unsettled += abs(step) > 1e-6
        if unsettled == 0:
            break
    for i in range(count):
        slope, bend, size = 1.0 - m[OUTSIDE + i], 1.0 - m[INSIDE + i], m[SIZE + i]
        depth = (m[APPEAL + i] + slope * m[LEFT + i]) / bend
        grown = simd.expm1(depth)
        pull = size * (1.0 + grown) / bend
        back = -1.0 / (simd.exp(m[LEFT + i]) + pull * slope) if m[APPEAL + i] > 0.0 else 0.0
        m[LEFT_BY_APPEAL + i], m[LEFT_BY_SIZE + i] = back * pull, back * grown
        m[LEFT_BY_OUTSIDE + i] = -back * pull * m[LEFT + i]
        m[LEFT_BY_INSIDE + i] = back * pull * depth


#: From a, g, α0 and α to the L at which one good and the outside good use up the budget.
ALONE = Primitive(alone_kernel, 4)


@inlined
def _box_cox(length: float, power: float) -> float:
    product = power * length
    return length if abs(product) < 1e-17 else simd.expm1(product) / power


@inlined
def _slope_in_power(length: float, power: float) -> float:
    x = power * length
    series = length * length * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)))
    return series if abs(x) < 0.01 else (length * simd.exp(x) - _box_cox(length, power)) / power


@compiled
def _hold_first(m: Pointer, count: int) -> None:
    """At L: the first good's amount, and the utility from it and the outside good."""
    for i in range(count):
        margin = m[APPEAL + i] + (1.0 - m[OUTSIDE + i]) * m[_L + i]
        m[_DEPTH + i] = max(margin, 0.0) / (1.0 - m[INSIDE + i])
        m[_SPENT + i] = m[SIZE + i] * simd.expm1(m[_DEPTH + i])
    for i in range(count):
        m[_GAIN + i] = m[_WEIGHT + i] * _box_cox(m[_DEPTH + i], m[INSIDE + i])
    for i in range(count):
        m[_UTILITY + i] = m[_GAIN + i] + _box_cox(m[_L + i], m[OUTSIDE + i])


@compiled
def _evaluate(m: Pointer, count: int) -> None:
    """The bundle in which L has fallen by exp(`_FALL`), and the second good takes what is freed."""
    for i in range(count):
        m[_L + i] = m[START + i] - simd.exp(m[_FALL + i])
    _hold_first(m, count)
    for i in range(count):
        m[_X0 + i] = simd.exp(m[_L + i])
        m[_NEW_SPENT + i] = max(1.0 - m[_X0 + i] - m[_SPENT + i], 1e-300)
    for i in range(count):
        m[_NEW_DEPTH + i] = simd.log1p(m[_NEW_SPENT + i] / m[NEW_SIZE + i])
    for i in range(count):
        slope, bend = 1.0 - m[OUTSIDE + i], 1.0 - m[NEW_INSIDE + i]
        m[VALUE + i] = bend * m[_NEW_DEPTH + i] - slope * m[_L + i]
        weight = simd.exp(m[VALUE + i]) * m[NEW_SIZE + i]
        m[_NEW_GAIN + i] = weight * _box_cox(m[_NEW_DEPTH + i], m[NEW_INSIDE + i])
        m[_UTILITY + i] += m[_NEW_GAIN + i]
        freed = (m[_SPENT + i] + m[SIZE + i]) * slope / (1.0 - m[INSIDE + i])
        freed = m[_X0 + i] + (freed if m[_DEPTH + i] > 0.0 else 0.0)
        m[_SPEED + i] = slope + bend * freed / (m[_NEW_SPENT + i] + m[NEW_SIZE + i])


@compiled
def _step(m: Pointer, count: int) -> int:
    """Newton's method for the log of the gain in utility, or a bisection. Counts the unsettled."""
    unsettled = 0
    for i in range(count):
        fall, gained = m[_FALL + i], max(m[_UTILITY + i] - m[_BASE + i], 1e-300)
        gap = simd.log(gained / (m[TARGET + i] - m[_BASE + i]))
        slope = m[_NEW_GAIN + i] * m[_SPEED + i] * (m[START + i] - m[_L + i]) / gained
        low, high = (fall if gap < 0.0 else m[_LOW + i]), (fall if gap > 0.0 else m[_HIGH + i])
        step = abs(gap / slope) if (abs(gap) < 2.0 * slope) & (abs(gap) < 100.0) else 2.0
        newton = fall - math.copysign(step, gap)
        is_inside = (step < _SETTLED) | ((newton > low) & (newton < high))
        moved = newton if is_inside else 0.5 * (low + high)
        m[_FALL + i], m[_LOW + i], m[_HIGH + i] = (moved if gap == gap else gap), low, high
        unsettled += (step > _SETTLED) & (high - low > 1e-9) & (gap == gap)
    return unsettled


def worth_adding_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        m[_WEIGHT + i], m[_L + i] = simd.exp(m[APPEAL + i]) * m[SIZE + i], m[START + i]
        m[_FALL + i], m[_LOW + i], m[_HIGH + i] = -2.5, -math.inf, math.inf
    _hold_first(m, count)
    for i in range(count):
        base = m[_BASE + i] = m[_UTILITY + i]
        least = base + 1e-13 * (1.0 + abs(base))  # Or rounding could leave nothing to make up.
        m[TARGET + i] = least if m[TARGET + i] < least else m[TARGET + i]
    for _ in range(_MOST_STEPS):
        _evaluate(m, count)
        if _step(m, count) == 0:
            break
    _evaluate(m, count)
    for i in range(count):  # By the envelope theorem, the bundle can be held as it is.
        back = -1.0 / m[_NEW_GAIN + i]
        marginal = simd.exp((m[OUTSIDE + i] - 1.0) * m[_L + i])
        m[D_APPEAL + i], m[D_TARGET + i], m[D_START + i] = back * m[_GAIN + i], -back, 0.0
        m[D_SIZE + i] = back * (m[_GAIN + i] - marginal * m[_SPENT + i]) / m[SIZE + i]
        m[D_NEW_SIZE + i] = -(1.0 + back * marginal * m[_NEW_SPENT + i]) / m[NEW_SIZE + i]
        m[D_OUTSIDE + i] = back * _slope_in_power(m[_L + i], m[OUTSIDE + i])
    for i in range(count):
        back, weight = -m[D_TARGET + i], simd.exp(m[VALUE + i]) * m[NEW_SIZE + i]
        m[D_INSIDE + i] = back * m[_WEIGHT + i] * _slope_in_power(m[_DEPTH + i], m[INSIDE + i])
        m[D_NEW_INSIDE + i] = back * weight * _slope_in_power(m[_NEW_DEPTH + i], m[NEW_INSIDE + i])
        m[VALUE + i] += back * (m[_UTILITY + i] - m[TARGET + i])


#: From the first good's a, g, α0 and α, the second's g and α, a utility to reach, and the L of the
#: first good alone, to the appeal at which the second good brings the household to that utility.
WORTH_ADDING = Primitive(worth_adding_kernel, 8)
