"""The log-gamma function and its relatives, for tensors and arrays.

Each is built on the remainder of Stirling's formula. Models subtract large log-gammas from one
another, and only with the leading terms cancelled by hand do the digits survive a huge shape.
"""

import math

from scipy.special import bernoulli

from bayeshurdle.maths import ops, simd
from bayeshurdle.maths.arrays import Value
from bayeshurdle.maths.native import LANE, Pointer, inlined, polynomial
from bayeshurdle.maths.primitive import Primitive

#: From here on Stirling's series is exact to rounding; smaller arguments are raised by this much.
_SHIFT = 8
_SERIES = [number / (2 * n * (2 * n - 1)) for n, number in enumerate(bernoulli(18)[2::2], start=1)]
_series = polynomial(_SERIES)
_series_slope = polynomial([(2 * n + 1) * c for n, c in enumerate(_SERIES)])
_excess_series = polynomial([1 / math.factorial(n + 2) for n in range(15)])
_excess_series_slope = polynomial([(n + 1) / math.factorial(n + 3) for n in range(15)])


@inlined
def remainder_and_slope(a: float) -> tuple[float, float]:
    """`stirling_remainder` and its derivative, for compiled code."""
    is_large = a <= 1.0 / _SHIFT
    x = 1.0 if is_large else 1.0 / a
    b = a if is_large else 1.0 / (x + _SHIFT)
    value, slope = b * _series(b * b), _series_slope(b * b)
    # x (x + 1) ... (x + 7), with the factors paired from the two ends.
    pair = x * (x + 7.0)
    outer, inner = pair * (pair + 12.0), (pair + 6.0) * (pair + 10.0)
    product = outer * inner
    product_slope = (2.0 * x + 7.0) * ((2.0 * pair + 12.0) * inner + (2.0 * pair + 16.0) * outer)
    log_ratio, fourth = -simd.log(x * b), (b * b) * (b * b)
    shifted = value + (x - 0.5) * log_ratio - simd.log(product * fourth * fourth) - _SHIFT
    in_x = log_ratio + 0.5 * (a - b) - product_slope / product - slope * b * b
    return (value if is_large else shifted), (slope if is_large else -x * x * in_x)


@inlined
def excess_and_slope(x: float) -> tuple[float, float]:
    """`exp_excess` and its derivative, for compiled code."""
    grown, inverse = simd.exp(x) - 1.0, 1.0 / x
    far = (grown - x) * inverse * inverse
    is_near = abs(x) < 0.7
    far_slope = (grown * inverse - 2.0 * far) * inverse
    return (_excess_series(x) if is_near else far), (
        _excess_series_slope(x) if is_near else far_slope
    )


def stirling_remainder_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        m[LANE + i], m[2 * LANE + i] = remainder_and_slope(m[i])


def exp_excess_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        m[LANE + i], m[2 * LANE + i] = excess_and_slope(m[i])


def log_gamma_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        x = m[i]
        a, log_x = 1.0 / x, simd.log(x)
        remainder, slope = remainder_and_slope(a)
        m[LANE + i] = (x - 0.5) * log_x - x + simd.LOG_ROOT_TWO_PI + remainder
        m[2 * LANE + i] = log_x - a * (0.5 + a * slope)


_REMAINDER = Primitive(stirling_remainder_kernel, 1)
_EXCESS = Primitive(exp_excess_kernel, 1)
_LOG_GAMMA = Primitive(log_gamma_kernel, 1)


def log_gamma(x: Value) -> Value:
    """log Γ(x) for x > 0, to within 1e-14 and rounding."""
    return _LOG_GAMMA.of(x)


def stirling_remainder(a: Value) -> Value:
    """log Γ(x) − (x − ½) log x + x − log √(2π) at x = 1 / a. It is smooth through a = 0."""
    return _REMAINDER.of(a)


def exp_excess(x: Value) -> Value:
    """(exp(x) − 1 − x) / x², smooth through x = 0."""
    return _EXCESS.of(x)


def log_rising_ratio(x: Value, n: Value) -> Value:
    """log(Γ(x + n) / (Γ(x) xⁿ)), which tends to zero as x grows."""
    remainders = stirling_remainder(1 / (x + n)) - stirling_remainder(1 / x)
    return (x + n - 0.5) * ops.log1p(n / x) - n + remainders
