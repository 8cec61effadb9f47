"""The log chance that a good, once worth owning, is neither displaced nor joined by the other.

The other good's taste u has the distribution F(u)², for logistic F. Above the floor t it is a
candidate with the chance C = Φ((u − b) / r), and it ranks second with R = Φ((q − u) / ρ). In the
window where both goods would be used, it is worth adding with A = Φ((u − h) / r), where h ≥ b. So

    K = F(t)² + ∫ [(1 − C)(1 − R) + R (1 − A)] dF²  over u > t, with A = 0 outside the window.

Panels shrink to the noise's width only where one of the chances turns, so that the cost and the
accuracy hardly depend on r. Each household's nodes lie along a lane.
"""

import math

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import WIDTH, Pointer, advance, compiled, dot, inlined, lanes
from bayeshurdle.maths.primitive import Primitive
from bayeshurdle.maths.quadrature import unit_rule

FLOOR, OPENS, CLOSES, BAR, RANK, ADDS, NOISE, RANK_NOISE, VALUE = lanes(9)
D_FLOOR, D_OPENS, D_CLOSES, D_BAR, D_RANK, D_ADDS, D_NOISE, D_RANK_NOISE = lanes(8, 9)
_U, _WEIGHT, _WINDOW, _FAILS, _BELL_C, _SECOND, _FIRST, _BELL_R, _LEFT, _BELL_A = lanes(10, 17)
_KEPT, _BY_BAR, _BY_RANK, _BY_ADDS, _BY_NOISE, _BY_RANK_NOISE = lanes(6, 27)

_ORDER = 8
_NODES, _WEIGHTS = unit_rule(_ORDER)
#: In standard deviations: how far a normal chance takes to turn, and the widest panel.
_REACH, _PANEL = 6.0, 3.0
#: F² underflows below this.
_LOWEST = -360.0
_MOST_PANELS = 400
_BELL = math.exp(-simd.LOG_ROOT_TWO_PI)


@inlined
def _logistic(u: float) -> float:
    small = simd.exp(-abs(u))
    return (small if u < 0.0 else 1.0) / (1.0 + small)


@inlined
def _density(u: float) -> float:
    small = simd.exp(-abs(u))
    larger = 1.0 / (1.0 + small)
    return 2.0 * small * larger**3 * (small if u < 0.0 else 1.0)


@inlined
def _normal(z: float) -> tuple[float, float, float]:
    """Φ(z), Φ(−z) and φ(z)."""
    bell = simd.exp(-0.5 * z * z)
    tail = bell * simd.scaled_tail(abs(z))
    return (tail if z < 0.0 else 1.0 - tail), (1.0 - tail if z < 0.0 else tail), _BELL * bell


@inlined
def _turned(centre: float, noise: float) -> float:
    """Where a chance has finished turning. Left of zero, the growth of dF² moves that outwards."""
    return max(centre, min(centre + 2.0 * noise * noise, 0.0)) + _REACH * noise


@inlined
def _widest(u: float, centre: float, noise: float) -> float:
    ahead = max(centre - _REACH * noise - u, _PANEL * noise)
    return ahead if u < _turned(centre, noise) else _PANEL


@compiled
def _add_nodes(m: Pointer, i: int, count: int) -> None:
    b, q, h = m[BAR + i], m[RANK + i], m[ADDS + i]
    steep, rank_steep = 1.0 / m[NOISE + i], 1.0 / m[RANK_NOISE + i]
    for n in range(count):
        m[_WEIGHT + n] *= _density(m[_U + n])
    for n in range(count):
        m[_FAILS + n], _, m[_BELL_C + n] = _normal((b - m[_U + n]) * steep)
    for n in range(count):
        m[_SECOND + n], m[_FIRST + n], m[_BELL_R + n] = _normal((q - m[_U + n]) * rank_steep)
    for n in range(count):
        left, _, bell = _normal((h - m[_U + n]) * steep)
        m[_LEFT + n], m[_BELL_A + n] = left if m[_WINDOW + n] > 0.0 else 1.0, bell * m[_WINDOW + n]
    for n in range(count):
        u, fails, left = m[_U + n], m[_FAILS + n], m[_LEFT + n]
        m[_KEPT + n] = fails * m[_FIRST + n] + m[_SECOND + n] * left
        by_bar = m[_BY_BAR + n] = m[_FIRST + n] * m[_BELL_C + n] * steep
        by_adds = m[_BY_ADDS + n] = m[_SECOND + n] * m[_BELL_A + n] * steep
        by_rank = m[_BY_RANK + n] = (left - fails) * m[_BELL_R + n] * rank_steep
        m[_BY_NOISE + n] = (by_bar * (u - b) + by_adds * (u - h)) * steep
        m[_BY_RANK_NOISE + n] = by_rank * (u - q) * rank_steep
    weights = advance(m, _WEIGHT)
    m[VALUE + i] += dot(weights, advance(m, _KEPT), count)
    m[D_BAR + i] += dot(weights, advance(m, _BY_BAR), count)
    m[D_RANK + i] += dot(weights, advance(m, _BY_RANK), count)
    m[D_ADDS + i] += dot(weights, advance(m, _BY_ADDS), count)
    m[D_NOISE + i] += dot(weights, advance(m, _BY_NOISE), count)
    m[D_RANK_NOISE + i] += dot(weights, advance(m, _BY_RANK_NOISE), count)


@compiled
def _integrate(m: Pointer, i: int, u: float) -> None:
    opens, closes, b, q, h = m[OPENS + i], m[CLOSES + i], m[BAR + i], m[RANK + i], m[ADDS + i]
    r, rho, count = m[NOISE + i], m[RANK_NOISE + i], 0
    last = min(max(_turned(b, r), _turned(q, rho)), max(u, 0.0) + 30.0)
    for _ in range(_MOST_PANELS):
        if max(opens, _turned(h, r)) <= u < closes:  # Here the other good is surely owned.
            u = closes
        if not u < last:
            break
        width = min(_PANEL, _widest(u, b, r), _widest(u, q, rho), _widest(u, h, r))
        end = min(u + width, opens if u < opens else closes if u < closes else math.inf)
        for n in range(_ORDER):
            m[_U + count + n] = u + (end - u) * _NODES[n]
            m[_WEIGHT + count + n] = (end - u) * _WEIGHTS[n]
            m[_WINDOW + count + n] = 1.0 if opens <= u < closes else 0.0
        u, count = end, count + _ORDER
        if count == WIDTH:
            _add_nodes(m, i, count)
            count = 0
    _add_nodes(m, i, count)


def no_rival_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        m[NOISE + i], m[RANK_NOISE + i] = m[NOISE + i] + 1e-12, m[RANK_NOISE + i] + 1e-12
        m[D_BAR + i] = m[D_RANK + i] = m[D_ADDS + i] = m[D_NOISE + i] = m[D_RANK_NOISE + i] = 0.0
        m[D_FLOOR + i] = max(m[FLOOR + i], m[BAR + i] - _REACH * m[NOISE + i], _LOWEST)
        m[VALUE + i] = _logistic(m[D_FLOOR + i]) ** 2
    for i in range(count):
        _integrate(m, i, m[D_FLOOR + i])
    for edge, slope, bar, side, sign in (
        (FLOOR, D_FLOOR, BAR, -1.0, 1.0),
        (OPENS, D_OPENS, ADDS, 1.0, 1.0),
        (CLOSES, D_CLOSES, ADDS, 1.0, -1.0),
    ):
        for i in range(count):  # The integrand jumps at each edge.
            u = m[edge + i]
            jump = simd.ndtr((u - m[bar + i]) / m[NOISE + i])
            jump *= simd.ndtr(side * (m[RANK + i] - u) / m[RANK_NOISE + i])
            m[slope + i] = sign * _density(u) * jump
    for slope in (D_FLOOR, D_OPENS, D_CLOSES, D_BAR, D_RANK, D_ADDS, D_NOISE, D_RANK_NOISE):
        for i in range(count):
            m[slope + i] /= m[VALUE + i]
    for i in range(count):  # Comparisons lose a NaN, which this brings back.
        given = m[FLOOR + i] + m[OPENS + i] + m[CLOSES + i] + m[BAR + i] + m[RANK + i] + m[ADDS + i]
        given += m[NOISE + i] + m[RANK_NOISE + i]
        m[VALUE + i] = simd.log(m[VALUE + i]) if given == given else given


#: From t, the window's two ends, b, q, h, r and ρ to log K.
LOG_NO_RIVAL = Primitive(no_rival_kernel, 8)
