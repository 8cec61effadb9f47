"""The kernel for log(exp(base) + P(Z1 < h, Z2 < k)) and its partial derivatives.

The derivative of the probability in ρ is the density. With ρ = tanh t, that makes it an integral
over t of exp(−A (1 + e^2t) − B (1 + e^−2t)) / (2π cosh t), where A = (h − k)² / 8 and
B = (h + k)² / 8. From t = 0 it needs few nodes, shared by all households, but loses digits far in
the tails. From t = −∞ it is a sum of positive terms. `base` is what the probability will be added
to, so the slow route is taken only where the sum needs it.
"""

import math

from bayeshurdle.maths import simd
from bayeshurdle.maths.native import Pointer, advance, compiled, inlined, lanes
from bayeshurdle.maths.quadrature import path_node, path_rule, unit_rule

BASE, H, K, RHO, VALUE, D_BASE, D_H, D_K, D_RHO, _SUM = lanes(10)
_BELL_H, _BELL_K, _K_GIVEN_H, _H_GIVEN_K = lanes(4, 10)

#: Stands in for an infinite limit: every term it enters vanishes, and none becomes NaN.
FAR = 1e10
#: A sum below this share of the quadrature's error scale has kept fewer than ten digits.
TRUSTED_SHARE = 1e-5
LEAST_SUM = 1e-150
NEGLIGIBLE_LOG = 36.0
#: φ(0).
PEAK = 1 / math.sqrt(2 * math.pi)
_NODES, _WEIGHTS = unit_rule(16)


@inlined
def finite(limit: float) -> float:
    return math.copysign(FAR, limit) if abs(limit) == math.inf else limit


@compiled
def log_add(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@compiled
def scalar_log_ndtr(x: float) -> float:
    return simd.log_ndtr(x)


@compiled
def _log_integrand(t: float, a: float, b: float) -> tuple[float, float]:
    """The log of the integrand, less its constant factors, and a panel width that resolves it."""
    x = math.exp(2.0 * t)
    slope = 2.0 * (b / x - a * x) - (x - 1.0) / (x + 1.0)
    width = 1.0 / (1.0 + abs(slope) / 16.0 + math.sqrt(a * x + b / x) / 2.0)
    return t - a * x - b / x - math.log1p(x), width


@compiled
def _log_integral(a: float, b: float, end: float) -> float:
    """The log of the integral up to `end`. The integrand is log-concave: walk out from its top."""
    large, small = max(a, b), min(a, b)
    root = (4.0 * large + 2.0) / (1.0 + math.sqrt(1.0 + 8.0 * small * (2.0 * large + 1.0)))
    top = min(end, math.copysign(0.5 * math.log(root), b - a))
    height, area = _log_integrand(top, a, b)
    if height > -1e12:  # Below that, rounding in the exponent outweighs the shape of the peak.
        area = 0.0
        for direction in (-1.0, 1.0):
            t = top
            level, width = _log_integrand(t, a, b)
            while level > height - NEGLIGIBLE_LOG and (direction < 0.0 or t < end):
                step = -width if direction < 0.0 else min(width, end - t)
                for node in range(16):
                    inside = _log_integrand(t + step * _NODES[node], a, b)[0]
                    area += abs(step) * _WEIGHTS[node] * math.exp(inside - height)
                t += step
                level, width = _log_integrand(t, a, b)
    return height + math.log(area / math.pi) - a - b


@compiled
def _log_tail_probability(h: float, k: float, rho: float) -> float:
    low, high = min(h, k), max(h, k)
    if low <= -FAR:
        return -math.inf
    value = _log_integral((h - k) ** 2 / 8.0, (h + k) ** 2 / 8.0, math.atanh(rho))
    if h + k > 0.0:  # At ρ = −1 the probability is that of −high < Z < low.
        upper = scalar_log_ndtr(low)
        gap = min(scalar_log_ndtr(-high) - upper, 0.0)
        value = log_add(value, upper + math.log(-math.expm1(gap)))
    return value


@compiled
def add_dependence(
    total: Pointer, h: Pointer, k: Pointer, rho: float, work: Pointer, count: int
) -> None:
    """Add what the correlation adds to Φ(h) Φ(k), using the lane `work`."""
    length = math.atanh(rho)
    panels, size = path_rule(length)
    for number in range(panels * size):
        t, weight = path_node(length, panels, size, number)
        root = simd.exp(t)
        x = root * root
        weight *= root / (math.pi * (1.0 + x))
        apart, together = -(1.0 + x) / 8.0, -(1.0 + 1.0 / x) / 8.0
        for i in range(count):
            work[i] = apart * (h[i] - k[i]) ** 2 + together * (h[i] + k[i]) ** 2
        for i in range(count):
            total[i] += weight * simd.decay(work[i])


@compiled
def fill_values(m: Pointer, count: int) -> None:
    """In log space, for `count` households that share the correlation of the first."""
    rho = m[RHO]
    for i in range(count):
        m[H + i], m[K + i] = finite(m[H + i]), finite(m[K + i])
        m[_SUM + i] = simd.ndtr(m[H + i]) * simd.ndtr(m[K + i])
    add_dependence(advance(m, _SUM), advance(m, H), advance(m, K), rho, advance(m, VALUE), count)
    for i in range(count):
        total = m[_SUM + i] + simd.exp(m[BASE + i])
        m[VALUE + i] = simd.log(total)
        scale = simd.exp(-0.25 * (m[H + i] ** 2 + m[K + i] ** 2))
        m[_SUM + i] = total - TRUSTED_SHARE * scale - 1e-280
    for i in range(count):
        if not abs(rho) < 1.0:
            m[VALUE + i] = math.nan
        elif m[_SUM + i] < 0.0:
            m[VALUE + i] = log_add(m[BASE + i], _log_tail_probability(m[H + i], m[K + i], rho))


@compiled
def fill_partials(m: Pointer, count: int) -> None:
    """After `fill_values`. Several short loops run faster than one long one."""
    rho = m[RHO]
    sharpness = 1.0 / math.sqrt((1.0 - rho) * (1.0 + rho))
    for i in range(count):
        m[D_H + i] = simd.log_ndtr((m[K + i] - rho * m[H + i]) * sharpness)
    for i in range(count):
        m[D_K + i] = simd.log_ndtr((m[H + i] - rho * m[K + i]) * sharpness)
    for i in range(count):
        h, k = m[H + i], m[K + i]
        # An impossible event has no slope; dividing by +∞ instead of 0 gives that.
        value = math.inf if m[VALUE + i] == -math.inf else m[VALUE + i]
        edge_h = -0.5 * h * h - simd.LOG_ROOT_TWO_PI - value
        edge_k = -0.5 * k * k - simd.LOG_ROOT_TWO_PI - value
        k_given_h = (k - rho * h) * sharpness
        m[D_BASE + i] = simd.exp(m[BASE + i] - value)
        m[D_H + i] = simd.exp(edge_h + m[D_H + i])
        m[D_K + i] = simd.exp(edge_k + m[D_K + i])
        m[D_RHO + i] = sharpness * simd.exp(edge_h - 0.5 * k_given_h**2 - simd.LOG_ROOT_TWO_PI)


@compiled
def _fill_all(m: Pointer, count: int) -> None:
    """Without logs until the end, which is quicker. Rows that lose digits are redone in logs."""
    rho, h, k, total = m[RHO], advance(m, H), advance(m, K), advance(m, _SUM)
    sharpness = 1.0 / math.sqrt((1.0 - rho) * (1.0 + rho))
    for i in range(count):
        m[H + i], m[K + i] = finite(m[H + i]), finite(m[K + i])
        m[_K_GIVEN_H + i] = (m[K + i] - rho * m[H + i]) * sharpness
        m[_H_GIVEN_K + i] = (m[H + i] - rho * m[K + i]) * sharpness
    simd.fill_normal(advance(m, D_H), advance(m, _BELL_H), h, count)
    simd.fill_normal(advance(m, D_K), advance(m, _BELL_K), k, count)
    for i in range(count):
        m[D_BASE + i] = simd.exp(m[BASE + i])
        m[_SUM + i] = m[D_BASE + i] + m[D_H + i] * m[D_K + i]
    add_dependence(total, h, k, rho, advance(m, VALUE), count)
    simd.fill_normal(advance(m, D_K), advance(m, D_RHO), advance(m, _H_GIVEN_K), count)
    simd.fill_normal(advance(m, D_H), advance(m, D_RHO), advance(m, _K_GIVEN_H), count)
    for i in range(count):
        m[VALUE + i] = simd.log(m[_SUM + i])
    for i in range(count):
        inverse = 1.0 / m[_SUM + i]
        m[D_BASE + i] *= inverse
        m[D_H + i] *= m[_BELL_H + i] * inverse * PEAK
        m[D_K + i] *= m[_BELL_K + i] * inverse * PEAK
        m[D_RHO + i] *= m[_BELL_H + i] * inverse * (PEAK**2 * sharpness)
        # A bell can underflow where its root does not, so the smallest sums are never trusted.
        m[_SUM + i] -= TRUSTED_SHARE * math.sqrt(m[_BELL_H + i] * m[_BELL_K + i]) + LEAST_SUM
    for i in range(count):
        if not (m[_SUM + i] >= 0.0 and m[VALUE + i] < math.inf and abs(rho) < 1.0):
            fill_values(advance(m, i), 1)
            fill_partials(advance(m, i), 1)


def bivariate_kernel(m: Pointer, count: int) -> None:
    start = 0
    while start < count:
        stop = start + 1
        while stop < count and m[RHO + stop] == m[RHO + start]:
            stop += 1
        _fill_all(advance(m, start), stop - start)
        start = stop
