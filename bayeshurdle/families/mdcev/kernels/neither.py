"""log E 1 / (1 + e^−x1 + e^−x2) and its partial derivatives, for x = max(a, b + r η), normal η.

That is the chance that neither of two goods is worth owning. Each x has one node for its floor,
and a Gauss–Legendre rule above it. Each household's nodes lie along a lane.
"""

import numpy as np

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import LANE, Pointer, advance, compiled, dot, lanes
from bayeshurdle.maths.primitive import Primitive
from bayeshurdle.maths.quadrature import unit_rule

#: The second good's a and b, and the derivatives in them, lie `_NEXT` after the first's.
FLOOR, CENTRE, _, _, NOISE, VALUE, D_FLOOR, D_CENTRE, _, _, D_NOISE = lanes(11)
_NEXT = 2 * LANE
_SQUARE, _TOTAL = lanes(2, 11)
#: For each good's nodes, from `_FIRST` or `_SECOND` on.
_ETA, _WEIGHT, _ODDS, _SQUARES = lanes(4)
_FIRST, _SECOND = lanes(5, 13)[::4]

#: Rules of 31, 63 and 127 nodes, each after a place for the floor. That of n places starts at n.
_NODES, _WEIGHTS = np.hstack(
    [np.zeros((2, 32)), *(np.pad(unit_rule(n - 1), ((0, 0), (1, 0))) for n in (32, 64, 128))]
)
_REACH = 6.0


@compiled
def _place(own: Pointer, size: int, a: float, b: float, r: float, shift: float) -> None:
    edge = (a - b) / r
    low = min(max(edge, -_REACH), 30.0)
    # Left of zero, the integrand grows as e^x, which moves its peak outwards.
    width = max(low, min(r, max(-b / r, 0.0))) + _REACH - low
    for n in range(size):
        eta = own[_ETA + n] = low + width * _NODES[size + n]
        own[_WEIGHT + n] = _WEIGHTS[size + n] * simd.exp(-0.5 * eta * eta)
        own[_SQUARES + n] = 1.0
    total = dot(advance(own, _WEIGHT), advance(own, _SQUARES), size)
    share = simd.ndtr(-edge) / total
    for n in range(size):
        own[_WEIGHT + n] *= share
        own[_ODDS + n] = simd.exp(min(shift - b - r * own[_ETA + n], 600.0))
        own[_SQUARES + n] = 0.0
    own[_WEIGHT], own[_ODDS] = simd.ndtr(edge), simd.exp(min(shift - a, 600.0))


@compiled
def _add_slopes(m: Pointer, own: Pointer, size: int, i: int, at: int, total: float) -> None:
    for n in range(size):
        own[_SQUARES + n] *= own[_ODDS + n] / total
    weights, slopes = advance(own, _WEIGHT + 1), advance(own, _SQUARES + 1)
    m[D_FLOOR + at + i] = own[_WEIGHT] * own[_SQUARES]
    m[D_CENTRE + at + i] = dot(weights, slopes, size - 1)
    for n in range(size):
        own[_SQUARES + n] *= own[_ETA + n]
    m[D_NOISE + i] += dot(weights, slopes, size - 1)


def neither_kernel(m: Pointer, count: int) -> None:
    first, second = advance(m, _FIRST), advance(m, _SECOND)
    for i in range(count):
        a1, b1, a2, b2 = m[FLOOR + i], m[CENTRE + i], m[FLOOR + _NEXT + i], m[CENTRE + _NEXT + i]
        r = m[NOISE + i]
        size = 32 if r < 1.75 else 64 if r < 3.5 else 128
        shift = min(0.0, max(a1, b1), max(a2, b2))  # Stops overflow where nearly all own.
        _place(first, size, a1, b1, r, shift)
        _place(second, size, a2, b2, r, shift)
        for n in range(size):
            m[_TOTAL + n] = 0.0
        one = simd.exp(shift)
        for k in range(size):
            base, weight = one + first[_ODDS + k], first[_WEIGHT + k]
            for n in range(size):
                chance = 1.0 / (base + m[_SECOND + _ODDS + n])
                m[_SQUARE + n] = chance * chance
                m[_TOTAL + n] += weight * chance
                m[_SECOND + _SQUARES + n] += weight * chance * chance
            first[_SQUARES + k] = dot(advance(m, _SQUARE), advance(second, _WEIGHT), size)
        total = dot(advance(m, _TOTAL), advance(second, _WEIGHT), size)
        m[VALUE + i], m[D_NOISE + i] = simd.log(total) + shift, 0.0
        _add_slopes(m, first, size, i, 0, total)
        _add_slopes(m, second, size, i, _NEXT, total)


#: From each good's a and b, and r, to the log probability of owning neither.
LOG_NEITHER = Primitive(neither_kernel, 5)
