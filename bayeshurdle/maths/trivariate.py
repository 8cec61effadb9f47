"""The kernel for log(exp(base) + P(Z1 < a, Z2 < b, Z3 < c)) and its partial derivatives.

The quick route is Plackett's: start from one variable being independent of the other two, and
integrate the derivative as its two correlations grow to their values. Where that loses digits,
the probability is instead the integral of φ(x) times a bivariate probability given Z1 = x.
"""

import math

import numpy as np

from bayeshurdle.maths import bivariate, simd
from bayeshurdle.maths.bivariate import FAR, NEGLIGIBLE_LOG, PEAK, finite, log_add
from bayeshurdle.maths.native import LANE, Pointer, advance, compiled, lanes
from bayeshurdle.maths.quadrature import path_node, path_rule, unit_rule

# Correlation j is the one that variable j has no part in: ρ_bc, ρ_ac, ρ_ab.
BASE, LIMIT, _, _, RHO, _, _, VALUE, D_BASE, D_LIMIT, _, _, D_RHO, _, _, _SUM, _PAIR = lanes(17)
# The pair's lanes and those of the quick route's sums come before these.
_BELL, _, _, _H, _K, _LAST, _BELL_H, _MARGIN = lanes(8, 27)

_NODES, _WEIGHTS = unit_rule(16)
# Weights that carry the polynomial through the nodes to 0; reversed, they carry it to 1.
_TO_START = np.array([np.prod([o / (o - x) for o in _NODES if o != x]) for x in _NODES])
_MOST_PANELS = 500


@compiled
def _rotated(m: Pointer, first: int) -> tuple[int, int, int, float, float, float]:
    """Lane offsets of the variables, starting from `first`, and their ρ12, ρ13 and ρ23."""
    one, two, three = first * LANE, (first + 1) % 3 * LANE, (first + 2) % 3 * LANE
    return one, two, three, m[RHO + three], m[RHO + two], m[RHO + one]


@compiled
def _given_first(r12: float, r13: float, r23: float) -> tuple[float, float, float]:
    """The inverse standard deviations of Z2 and Z3 given Z1, and their correlation."""
    sharp2 = 1.0 / math.sqrt((1.0 - r12) * (1.0 + r12))
    sharp3 = 1.0 / math.sqrt((1.0 - r13) * (1.0 + r13))
    return sharp2, sharp3, (r23 - r12 * r13) * sharp2 * sharp3


@compiled
def _add_rho_derivative(
    total: Pointer, x: Pointer, y: Pointer, z: Pointer, count: int,
    rxy: float, rxz: float, ryz: float, weight: float,
) -> None:  # fmt: skip
    """Add `weight` times the derivative of the probability in the correlation of x and y."""
    sharp_y, sharp_z, partial = _given_first(rxy, rxz, ryz)
    sharp = 1.0 / math.sqrt((1.0 - partial) * (1.0 + partial))
    weight *= sharp_y / (2.0 * math.pi)
    # Several short loops run faster than one long one. The pair's lanes are free by now.
    density, limit, tail = advance(total, LANE), advance(total, 2 * LANE), advance(total, 3 * LANE)
    for i in range(count):
        y_given = (y[i] - rxy * x[i]) * sharp_y
        limit[i] = ((z[i] - rxz * x[i]) * sharp_z - partial * y_given) * sharp
        density[i] = -0.5 * (x[i] ** 2 + y_given**2)
    for i in range(count):
        density[i] = simd.decay(density[i])
    for i in range(count):
        tail[i] = simd.decay(-0.5 * limit[i] ** 2)
    for i in range(count):
        tail[i] *= simd.scaled_tail(abs(limit[i]))
    for i in range(count):
        total[i] += weight * density[i] * (tail[i] if limit[i] < 0.0 else 1.0 - tail[i])


@compiled
def _fill_slices(m: Pointer, first: int, count: int) -> None:
    """The log of the integrand at the `count` points in the pair's `BASE` lane, and its slope."""
    _, two, three, r12, r13, r23 = _rotated(m, first)
    sharp2, sharp3, partial = _given_first(r12, r13, r23)
    pair = advance(m, _PAIR)
    points = advance(pair, 10 * LANE)
    for i in range(count):
        x = points[i] = pair[bivariate.BASE + i]
        pair[bivariate.BASE + i], pair[bivariate.RHO + i] = -math.inf, partial
        pair[bivariate.H + i] = (m[LIMIT + two] - r12 * x) * sharp2
        pair[bivariate.K + i] = (m[LIMIT + three] - r13 * x) * sharp3
    bivariate.fill_values(pair, count)
    bivariate.fill_partials(pair, count)
    for i in range(count):
        pair[bivariate.VALUE + i] -= 0.5 * points[i] ** 2 + simd.LOG_ROOT_TWO_PI
        pull = r12 * sharp2 * pair[bivariate.D_H + i] + r13 * sharp3 * pair[bivariate.D_K + i]
        pair[bivariate.D_BASE + i] = -points[i] - pull


@compiled
def _slice_at(m: Pointer, first: int, x: float) -> tuple[float, float]:
    m[_PAIR + bivariate.BASE] = x
    _fill_slices(m, first, 1)
    return m[_PAIR + bivariate.VALUE], m[_PAIR + bivariate.D_BASE]


@compiled
def _highest_slice(m: Pointer, first: int) -> tuple[float, float, float]:
    """A point within one log unit of the integrand's top, with its height and slope."""
    top = upper = m[LIMIT + first * LANE]
    height, slope = _slice_at(m, first, top)
    lower = upper + min(slope, 0.0)  # The log integrand bends at least as fast as log φ.
    for _ in range(100):
        if not abs(slope) * (upper - lower) > 1.0:
            break
        top = 0.5 * (lower + upper)
        height, slope = _slice_at(m, first, top)
        lower, upper = (top, upper) if slope > 0.0 else (lower, top)
    return top, height, slope


@compiled
def _log_tail_probability(m: Pointer) -> float:
    """Integrate over the most limited variable, in panels that shrink until they resolve it."""
    first = 0
    for other in range(1, 3):
        first = other if m[LIMIT + other * LANE] < m[LIMIT + first * LANE] else first
    end = m[LIMIT + first * LANE]
    if end <= -FAR:
        return -math.inf
    top, height, slope = _highest_slice(m, first)
    if not height > -1e7 or height < m[BASE] - 2.0 * NEGLIGIBLE_LOG:
        return height - math.log1p(abs(slope))  # The shape of the peak no longer matters.
    tolerance = 1e-9 - 1e-13 * height
    points, levels = advance(m, _PAIR + bivariate.BASE), advance(m, _PAIR + bivariate.VALUE)
    area, panels = 0.0, 0
    for direction in (-1.0, 1.0):
        x, level, width = top, 0.0, 2.0 / (1.0 + abs(slope))
        while level > -NEGLIGIBLE_LOG and (direction < 0.0 or x < end):
            panels += 1
            if panels > _MOST_PANELS:
                return math.nan
            step = -width if direction < 0.0 else min(width, end - x)
            for node in range(16):
                points[node] = x + step * _NODES[node]
            points[16] = x + step
            _fill_slices(m, first, 17)
            mean, near, far = 0.0, math.exp(level), math.exp(levels[16] - height)
            for node in range(16):
                inside = math.exp(levels[node] - height)
                mean += _WEIGHTS[node] * inside
                near -= _TO_START[node] * inside
                far -= _TO_START[15 - node] * inside
            # A cliff between the nodes shows as a mismatch at the ends of the panel.
            if abs(near) + abs(far) <= tolerance * (mean + area / abs(step)):
                area += abs(step) * mean
                x, level, width = x + step, levels[16] - height, 2.0 * width
            else:
                width = abs(step) / 3.0
    return height + math.log(area)


@compiled
def _fill_sums(m: Pointer, count: int) -> bool:
    """exp(base) plus the probability, by Plackett's route. False for invalid correlations."""
    first = 0  # Keep the strongest correlation fixed: the path of the other two is then shortest.
    for other in range(1, 3):
        first = other if abs(m[RHO + other * LANE]) > abs(m[RHO + first * LANE]) else first
    one, two, three, r12, r13, r23 = _rotated(m, first)
    x, y, z = advance(m, LIMIT + one), advance(m, LIMIT + two), advance(m, LIMIT + three)
    total, margins = advance(m, _SUM), advance(m, D_LIMIT)
    for lane in (0, LANE, 2 * LANE):
        simd.fill_normal(
            advance(margins, lane), advance(m, _BELL + lane), advance(m, LIMIT + lane), count
        )
    for i in range(count):
        total[i] = margins[two + i] * margins[three + i]
    bivariate.add_dependence(total, y, z, r23, advance(m, VALUE), count)
    for i in range(count):
        m[D_BASE + i] = simd.exp(m[BASE + i])
    for i in range(count):
        total[i] = m[D_BASE + i] + margins[one + i] * total[i]

    multiple = math.sqrt(r12**2 + (r13 - r12 * r23) ** 2 / ((1.0 - r23) * (1.0 + r23)))
    length = math.atanh(multiple)
    panels, size = path_rule(length)
    for number in range(panels * size):
        t, weight = path_node(length, panels, size, number)
        grown = math.tanh(t)
        weight *= (1.0 - grown * grown) / multiple
        s12, s13 = r12 * grown / multiple, r13 * grown / multiple
        _add_rho_derivative(total, x, y, z, count, s12, s13, r23, weight * r12)
        _add_rho_derivative(total, x, z, y, count, s13, s12, r23, weight * r13)
    return multiple < 1.0 and abs(r23) < 1.0


@compiled
def _fill_slopes(m: Pointer, first: int, count: int) -> None:
    """`_fill_partials` without logs, which is right wherever the sum has kept its digits."""
    one, two, three, r12, r13, r23 = _rotated(m, first)
    sharp2, sharp3, partial = _given_first(r12, r13, r23)
    sharp = 1.0 / math.sqrt((1.0 - partial) * (1.0 + partial))
    x, y, z = advance(m, LIMIT + one), advance(m, LIMIT + two), advance(m, LIMIT + three)
    in_limit, in_rho = advance(m, D_LIMIT + one), advance(m, D_RHO + three)
    for i in range(count):
        m[_H + i] = (y[i] - r12 * x[i]) * sharp2
        m[_K + i] = (z[i] - r13 * x[i]) * sharp3
        m[_LAST + i] = (m[_K + i] - partial * m[_H + i]) * sharp
    simd.fill_normal(in_rho, advance(m, _BELL_H), advance(m, _LAST), count)
    simd.fill_normal(advance(m, _LAST), advance(m, _BELL_H), advance(m, _K), count)
    simd.fill_normal(in_limit, advance(m, _BELL_H), advance(m, _H), count)
    for i in range(count):
        in_limit[i] *= m[_LAST + i]
    bivariate.add_dependence(
        in_limit, advance(m, _H), advance(m, _K), partial, advance(m, VALUE), count
    )
    for i in range(count):
        edge = PEAK * m[_BELL + one + i] / m[_SUM + i]
        in_limit[i] *= edge
        in_rho[i] *= edge * m[_BELL_H + i] * (PEAK * sharp2)


@compiled
def _fill_partials(m: Pointer, first: int, count: int) -> None:
    """Derivatives in the limit of variable `first`, and in its correlation with the next."""
    one, two, three, r12, r13, r23 = _rotated(m, first)
    sharp2, sharp3, partial = _given_first(r12, r13, r23)
    sharp = 1.0 / math.sqrt((1.0 - partial) * (1.0 + partial))
    x, y, z = advance(m, LIMIT + one), advance(m, LIMIT + two), advance(m, LIMIT + three)
    pair = advance(m, _PAIR)
    for i in range(count):
        value = math.inf if m[VALUE + i] == -math.inf else m[VALUE + i]
        m[_SUM + i] = edge = -0.5 * x[i] ** 2 - simd.LOG_ROOT_TWO_PI - value
        # The pair's probability is multiplied by exp(edge), so needs no digits below exp(−edge).
        pair[bivariate.BASE + i], pair[bivariate.RHO + i] = min(-edge, 0.0), partial
        pair[bivariate.H + i] = (y[i] - r12 * x[i]) * sharp2
        pair[bivariate.K + i] = (z[i] - r13 * x[i]) * sharp3
        m[D_BASE + i] = simd.exp(m[BASE + i] - value)
    bivariate.fill_values(pair, count)
    for i in range(count):
        edge, base, h = m[_SUM + i], pair[bivariate.BASE + i], pair[bivariate.H + i]
        share = simd.expm1(pair[bivariate.VALUE + i] - base)
        pair[bivariate.D_H + i] = simd.exp(edge + base) * share
        last = simd.log_ndtr((pair[bivariate.K + i] - partial * h) * sharp)
        pair[bivariate.D_K + i] = sharp2 * simd.exp(
            edge - 0.5 * h * h - simd.LOG_ROOT_TWO_PI + last
        )
    for i in range(count):
        m[D_LIMIT + one + i] = pair[bivariate.D_H + i]
        m[D_RHO + three + i] = pair[bivariate.D_K + i]


@compiled
def _fill_all(m: Pointer, count: int) -> None:
    """For households that share their correlations. Rows that lose digits are redone in logs."""
    is_valid = _fill_sums(m, count)
    for first in range(3):
        _fill_slopes(m, first, count)
    for i in range(count):
        m[VALUE + i] = simd.log(m[_SUM + i])
    for i in range(count):
        scale = 1.0
        for lane in (0, LANE, 2 * LANE):
            bell = m[_BELL + lane + i]
            scale = bell if (m[LIMIT + lane + i] < 0.0) & (bell < scale) else scale
        m[D_BASE + i] /= m[_SUM + i]
        m[_MARGIN + i] = (
            m[_SUM + i] - bivariate.TRUSTED_SHARE * math.sqrt(scale) - bivariate.LEAST_SUM
        )
    for i in range(count):
        if not is_valid or m[_MARGIN + i] < 0.0:
            row = advance(m, i)
            row[VALUE] = log_add(row[BASE], _log_tail_probability(row)) if is_valid else math.nan
            for first in range(3):
                _fill_partials(row, first, 1)


def trivariate_kernel(m: Pointer, count: int) -> None:
    for variable in range(3):
        limits = advance(m, LIMIT + variable * LANE)
        for i in range(count):
            limits[i] = finite(limits[i])
    start = 0
    while start < count:
        run, size = advance(m, start), 1
        while start + size < count and (
            run[RHO + size] == run[RHO]
            and run[RHO + LANE + size] == run[RHO + LANE]
            and run[RHO + 2 * LANE + size] == run[RHO + 2 * LANE]
        ):
            size += 1
        _fill_all(run, size)
        start += size
