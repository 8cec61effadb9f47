"""The least use that is worth a fixed cost, as the logit v of its share w of what the cost leaves.

With budget B, fixed cost k, price p and translation γ, write c = log(B / (B − k)) and
g = p γ / (B − k). Let L0 = c − log(1 − w), L1 = log(1 + w / g) and b(L, α) = (1 − e^−αL) / α.
At the taste that makes w the best share, owning is as good as not owning where

    F(v) = log((w + g) b(L1, α) / b(L0, α0)) + (1 − α0) L0 − c = 0,

and F is negative below that one root and positive above it. The logit keeps its digits at both
ends. The partial derivatives follow from the implicit function theorem.
"""

import math

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import Pointer, bits_of, compiled, inlined, lanes
from bayeshurdle.maths.primitive import Primitive

BITE, SIZE, OUTSIDE, INSIDE, VALUE, D_BITE, D_SIZE, D_OUTSIDE, D_INSIDE = lanes(9)
_LOW, _HIGH, _SHARE, _REST, _L0, _L1, _B0, _B1, _GAP, _SLOPE = lanes(10, 9)

#: Stands in for a fixed cost of zero, whose root is at −∞.
_LEAST_BITE = 1e-18
#: The error after a Newton step is about the square of the step.
_SETTLED = 5e-4
_MOST_STEPS = 120


@inlined
def _saturating(length: float, power: float) -> float:
    """b(L, α)."""
    product = power * length
    return length if abs(product) < 1e-17 else -simd.expm1(-product) / power


@inlined
def _log_slope_in_power(length: float, power: float, saturated: float) -> float:
    """The derivative of log b(L, α) in α."""
    x = power * length
    series = length * (-0.5 + x * (1 / 12 - x * x / 720))
    return series if abs(x) < 0.01 else (length / saturated - 1.0) / power - length


@compiled
def _guess(m: Pointer, count: int) -> None:
    """At the root, the fixed cost equals the surplus that the two curvatures create.

    Rational stand-ins for those surpluses usually put the start within a few percent.
    """
    for i in range(count):
        m[BITE + i] = max(m[BITE + i], _LEAST_BITE)
        cost, inside = simd.expm1(m[BITE + i]), 1.0 - m[INSIDE + i]
        m[_GAP + i] = cost
        m[_SHARE + i] = math.sqrt(2.0 * cost * m[SIZE + i] / inside) + 0.4 * cost / inside
    for _ in range(3):
        for i in range(count):
            # To second order, a negative curvature is log utility with a smaller translation.
            alpha, size = max(m[INSIDE + i], 0.0), m[SIZE + i] / max(1.0 - m[INSIDE + i], 1.0)
            cost, share = m[_GAP + i], m[_SHARE + i]
            rough_log = (bits_of(size + share) - bits_of(size)) * (math.log(2.0) / 2**52)
            fade = (2.0 - alpha) / (6.0 + rough_log * (2.0 + 0.1 * rough_log))
            inverse = 1.0 / (size + share * (0.5 * alpha + fade))
            inside = (1.0 - alpha) * share * inverse
            outside = (1.0 - m[OUTSIDE + i]) * (cost + share) / (1.0 + cost)
            excess = inside * share + outside * (cost + share) - 2.0 * cost
            m[_SHARE + i] = share - excess / (inside * (1.0 + size * inverse) + 2.0 * outside)
    for i in range(count):
        share = min(max(m[_SHARE + i], 1e-100), 0.8)
        m[VALUE + i] = simd.log(share / (1.0 - share))
        m[_LOW + i], m[_HIGH + i] = -math.inf, math.inf


@compiled
def _evaluate(m: Pointer, count: int) -> None:
    """F and its slope at the current v. Several short loops run faster than one long one."""
    for i in range(count):
        v = m[VALUE + i]
        small = simd.exp(-abs(v))
        larger = 1.0 / (1.0 + small)
        m[_SHARE + i] = larger if v > 0.0 else small * larger
        m[_REST + i] = small * larger if v > 0.0 else larger
        m[_L0 + i] = m[BITE + i] + max(v, 0.0) + simd.log1p(small)
    for i in range(count):
        m[_L1 + i] = simd.log1p(m[_SHARE + i] / m[SIZE + i])
    for i in range(count):
        m[_B0 + i] = _saturating(m[_L0 + i], m[OUTSIDE + i])
    for i in range(count):
        m[_B1 + i] = _saturating(m[_L1 + i], m[INSIDE + i])
    for i in range(count):
        share, inverse = m[_SHARE + i], 1.0 / m[_B0 + i]
        gain = (share + m[SIZE + i]) * m[_B1 + i]
        m[_GAP + i] = simd.log(gain * inverse) + (1.0 - m[OUTSIDE + i]) * m[_L0 + i] - m[BITE + i]
        growth = m[_REST + i] * ((1.0 - m[INSIDE + i]) * m[_B1 + i] + 1.0) / gain
        m[_SLOPE + i] = share * (growth + 1.0 - inverse)


@compiled
def _step(m: Pointer, count: int) -> int:
    """A Newton step, or a bisection if that leaves the bracket. Counts the unsettled roots."""
    unsettled = 0
    for i in range(count):
        v, gap = m[VALUE + i], m[_GAP + i]
        low, high = (v if gap < 0.0 else m[_LOW + i]), (v if gap > 0.0 else m[_HIGH + i])
        reach = 2.0 + max(v, 0.0)
        step = min(abs(gap / m[_SLOPE + i]), reach) if m[_SLOPE + i] > 0.0 else reach
        newton = v - math.copysign(step, gap)
        is_inside = (step < _SETTLED) | ((newton > low) & (newton < high))
        moved = newton if is_inside else 0.5 * (low + high)
        m[VALUE + i], m[_LOW + i], m[_HIGH + i] = (moved if gap == gap else gap), low, high
        unsettled += (step > _SETTLED) & (gap == gap)
    return unsettled


def threshold_kernel(m: Pointer, count: int) -> None:
    _guess(m, count)
    for _ in range(_MOST_STEPS):
        _evaluate(m, count)
        if _step(m, count) == 0:
            break
    _evaluate(m, count)
    for i in range(count):
        back, share, size = -1.0 / m[_SLOPE + i], m[_SHARE + i], m[SIZE + i]
        b0, b1, outside, inside = m[_B0 + i], m[_B1 + i], m[OUTSIDE + i], m[INSIDE + i]
        m[VALUE + i] += back * m[_GAP + i]
        m[D_BITE + i] = -back / b0
        m[D_SIZE + i] = back * (1.0 - (1.0 / b1 - inside) * share / size) / (share + size)
        m[D_OUTSIDE + i] = -back * (m[_L0 + i] + _log_slope_in_power(m[_L0 + i], outside, b0))
        m[D_INSIDE + i] = back * _log_slope_in_power(m[_L1 + i], inside, b1)


#: From c, g, α0 and α to v.
THRESHOLD = Primitive(threshold_kernel, 4)
