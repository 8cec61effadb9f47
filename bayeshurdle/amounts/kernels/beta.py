"""The tail of a beta distribution, with its derivatives in both shapes."""

import math

from bayeshurdle.maths import simd
from bayeshurdle.maths.gamma import remainder_and_slope
from bayeshurdle.maths.native import LANE, Pointer, compiled
from bayeshurdle.maths.primitive import Primitive

#: The fraction needs about as many steps as the root of the larger shape.
_MOST_STEPS = 100_000


@compiled
def _by_fraction(x: float, a: float, b: float) -> tuple[float, float, float]:
    """The log of the incomplete beta function's continued fraction, and its slopes in a and b.

    It is summed as a series of differences between its convergents.
    """
    ratio = term = total = 1.0
    ratio_a = ratio_b = term_a = term_b = total_a = total_b = 0.0
    for n in range(1, _MOST_STEPS):
        m, inverse = n // 2, 1.0 / ((a + n - 1.0) * (a + n))
        if n % 2:
            part_b = -(a + m) * x * inverse
            part, part_a = part_b * (a + b + m), part_b - (a + b + m) * x * inverse
        else:
            part_b = m * x * inverse
            part, part_a = part_b * (b - m), 0.0
        part_a -= part * (2.0 * (a + n) - 1.0) * inverse
        new = 1.0 / (1.0 + part * ratio)
        ratio_a = -new * new * (part_a * ratio + part * ratio_a)
        ratio_b = -new * new * (part_b * ratio + part * ratio_b)
        factor, ratio = -part * ratio * new, new
        term_a, term_b = term_a * factor + term * ratio_a, term_b * factor + term * ratio_b
        term *= factor
        total, total_a, total_b = total + term, total_a + term_a, total_b + term_b
        if n % 2 and not abs(term) + a * abs(term_a) + b * abs(term_b) > 1e-16 * total:
            return math.log(total), total_a / total, total_b / total
    return math.nan, math.nan, math.nan


@compiled
def _lower_tail(logit: float, a: float, b: float) -> tuple[float, float, float, float]:
    """log P(Y < x) up to about the mean, and its slopes in the logit of x, in a and in b."""
    log_x = min(logit, 0.0) - math.log1p(math.exp(-abs(logit)))
    in_a, in_b = log_x + math.log1p(b / a), log_x - logit + math.log1p(a / b)
    (whole, whole_slope), inverse = remainder_and_slope(1.0 / (a + b)), 1.0 / (a + b)
    first, first_slope = remainder_and_slope(1.0 / a)
    second, second_slope = remainder_and_slope(1.0 / b)
    log_ratio, ratio_a, ratio_b = _by_fraction(math.exp(log_x), a, b)
    value = a * in_a + b * in_b + 0.5 * math.log(b * inverse / a) + whole - first - second
    both = -inverse * (0.5 + whole_slope * inverse)
    return (
        value - simd.LOG_ROOT_TWO_PI + log_ratio,
        a * math.exp(-log_ratio),
        in_a + both + (first_slope / a - 0.5) / a + ratio_a,
        in_b + both + (second_slope / b + 0.5) / b + ratio_b,
    )


def beta_tail_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        logit, a, b = m[i], m[LANE + i], m[2 * LANE + i]
        if abs(logit) == math.inf:
            value, in_logit, in_a, in_b = -math.inf if logit > 0.0 else 0.0, 0.0, 0.0, 0.0
        elif logit > math.log((a + 1.0) / (b + 1.0)):
            value, in_logit, in_b, in_a = _lower_tail(-logit, b, a)
            in_logit = -in_logit
        else:
            value, in_logit, in_a, in_b = _lower_tail(logit, a, b)
            odds = 1.0 / math.expm1(-value)
            value = -math.log1p(odds)
            in_logit, in_a, in_b = -odds * in_logit, -odds * in_a, -odds * in_b
        m[3 * LANE + i], m[4 * LANE + i] = value, in_logit
        m[5 * LANE + i], m[6 * LANE + i] = in_a, in_b


#: log P(Y > y) from the logit of y and the two shapes. It keeps its digits near zero too.
LOG_TAIL = Primitive(beta_tail_kernel, 3)
