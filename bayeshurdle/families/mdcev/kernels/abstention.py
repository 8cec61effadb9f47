"""log E F(max(a, b + r η)) and its partial derivatives, for logistic F and normal η.

On each side of zero, F(x) is a function of y = exp(−|x|) through y / (1 + y), which a short
polynomial matches to twelve digits on [0, 1]. Each power of y has a closed-form mean under a
truncated normal. So, unlike quadrature, the cost and the accuracy do not depend on r.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import Pointer, compiled, lanes
from bayeshurdle.maths.primitive import Primitive

FLOOR, CENTRE, NOISE, VALUE, D_FLOOR, D_CENTRE, D_NOISE = lanes(7)
_SHIFT, _AT_FLOOR, _AT_ZERO, _AT_EDGE, _DECAY, _FLOOR_TERM, _ZERO_TERM = lanes(7, 7)
_BELOW, _ABOVE, _WHOLE, _SUM = lanes(4, 14)

_TERMS = 16
#: y / (1 + y) is the sum of `_SERIES[n − 1]` yⁿ.
_SERIES = np.array(
    Chebyshev.interpolate(lambda y: 1 / (1 + y), _TERMS - 1, [0, 1]).convert(kind=Polynomial).coef
)


@compiled
def _prepare(m: Pointer, count: int) -> None:
    for i in range(count):
        # Far to the left F(x) is exp(x), so a shift only scales the result, and stops underflow.
        r = m[NOISE + i]
        shift = max(0.0, -40.0 - max(m[FLOOR + i], m[CENTRE + i] + 1.5 * r * r))
        a, b = m[FLOOR + i] + shift, m[CENTRE + i] + shift
        m[FLOOR + i], m[CENTRE + i], m[_SHIFT + i] = a, b, shift
        m[_AT_FLOOR + i], m[_AT_ZERO + i] = (a - b) / r, -b / r
        m[_AT_EDGE + i] = m[_AT_ZERO + i] if a < 0.0 else m[_AT_FLOOR + i]
        m[_DECAY + i] = simd.exp(-abs(a))
        m[_SUM + i] = m[D_CENTRE + i] = m[D_NOISE + i] = 0.0
    for i in range(count):
        m[_FLOOR_TERM + i] = simd.exp(-0.5 * m[_AT_FLOOR + i] ** 2)
        m[_ZERO_TERM + i] = simd.exp(-0.5 * m[_AT_ZERO + i] ** 2)


@compiled
def _add_power(m: Pointer, count: int, n: int) -> None:
    """The means of yⁿ over a < x < 0 and over x > max(a, 0), added to the three sums."""
    for i in range(count):
        m[_WHOLE + i] = simd.exp(n * (0.5 * n * m[NOISE + i] ** 2 - abs(m[CENTRE + i])))
        m[_FLOOR_TERM + i] *= m[_DECAY + i]
    for i in range(count):
        limit = m[_AT_FLOOR + i] - n * m[NOISE + i]
        tail = m[_FLOOR_TERM + i] * simd.scaled_tail(abs(limit))
        m[_BELOW + i] = -tail if limit > 0.0 else tail
    for i in range(count):
        limit = m[_AT_ZERO + i] - n * m[NOISE + i]
        tail = m[_ZERO_TERM + i] * simd.scaled_tail(abs(limit))
        # The whole mean counts only if the two limits lie on opposite sides of the peak.
        whole = 0.0 if m[_AT_FLOOR + i] - n * m[NOISE + i] > 0.0 else m[_WHOLE + i]
        below = (whole - tail if limit > 0.0 else tail) - m[_BELOW + i]
        m[_BELOW + i] = below if m[FLOOR + i] < 0.0 else 0.0
    for i in range(count):
        limit = m[_AT_EDGE + i] + n * m[NOISE + i]
        from_zero, from_floor, whole = m[_ZERO_TERM + i], m[_FLOOR_TERM + i], m[_WHOLE + i]
        tail = (from_zero if m[FLOOR + i] < 0.0 else from_floor) * simd.scaled_tail(abs(limit))
        m[_ABOVE + i] = whole - tail if limit < 0.0 else tail
    weight = _SERIES[n - 1]
    for i in range(count):
        below, above = m[_BELOW + i], m[_ABOVE + i]
        m[_SUM + i] += weight * (below - above)
        m[D_CENTRE + i] += weight * n * (below + above)
        m[D_NOISE + i] += weight * n * n * (below - above)


def abstention_kernel(m: Pointer, count: int) -> None:
    _prepare(m, count)
    for n in range(1, _TERMS + 1):
        _add_power(m, count, n)
    for i in range(count):
        m[_BELOW + i] = simd.ndtr(m[_AT_FLOOR + i])
        m[_ABOVE + i] = simd.ndtr(-m[_AT_EDGE + i])
        m[_WHOLE + i] = simd.ndtr(m[_AT_EDGE + i])
    for i in range(count):
        decay, floored = m[_DECAY + i], m[_BELOW + i]
        larger = 1.0 / (1.0 + decay)
        smaller, is_left = decay * larger, m[FLOOR + i] < 0.0
        zero = (smaller if is_left else larger) * floored + m[_ABOVE + i] + m[_SUM + i]
        # The complement in its own right, so that a rare owner's chance keeps its digits.
        positive = (larger if is_left else smaller) * floored + (m[_WHOLE + i] - floored)
        positive -= m[_SUM + i]
        value = simd.log1p(-positive) if positive < 0.5 else simd.log(zero)
        m[VALUE + i] = value - m[_SHIFT + i]
        density = smaller * larger / zero
        bell = simd.exp(-0.5 * m[_AT_FLOOR + i] ** 2 - simd.LOG_ROOT_TWO_PI)
        m[D_FLOOR + i] = density * floored
        m[D_CENTRE + i] /= zero
        m[D_NOISE + i] = density * bell + m[NOISE + i] * m[D_NOISE + i] / zero


#: From a, b and r to the log probability of not owning.
LOG_ABSTENTION = Primitive(abstention_kernel, 3)
