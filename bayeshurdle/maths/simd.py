"""exp, log and the normal distribution function without branches or library calls.

The C library's versions stop a loop from vectorising. These agree with them to a few units in
the last place. `exp` gives zero below -708, where the exact result would be subnormal.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from bayeshurdle.maths.native import Pointer, bits_of, compiled, from_bits, inlined, polynomial

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

_LOG_TWO = math.log(2)
# The leading part has few bits, so its product with an exponent is exact.
_LOG_TWO_LEADING = 0.693145751953125
_LOG_TWO_REST = 1.4286068203094172321e-06
_ROUNDER = 1.5 * 2**52  # Adding this leaves the nearest integer in the lowest bits.
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TAIL_CENTRE = 5.0

_exp_series = polynomial([1 / math.factorial(k + 1) for k in range(13)])
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(11)])


def _tail_coefficients() -> list[float]:
    """(a + c) Φ(−a) exp(a² / 2) is smooth in t = (a − c) / (a + c), which maps a ≥ 0 to [−1, 1)."""
    points = np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    a = _TAIL_CENTRE * (1 + points) / (1 - points)
    target = (a + _TAIL_CENTRE) * erfcx(a / math.sqrt(2)) / 2
    series = chebyshev.chebfit(points, target, 23)
    series += chebyshev.chebfit(points, target - chebyshev.chebval(points, series), 23)
    return list(chebyshev.cheb2poly(series))


def _exp_coefficients() -> list[float]:
    """Taylor's series within ± log(2) / 2, less the Chebyshev terms that a double cannot see."""
    powers = (_LOG_TWO / 2) ** np.arange(16)
    series = chebyshev.poly2cheb(powers / [math.factorial(k) for k in range(16)])
    return list(chebyshev.cheb2poly(series[:11]) / powers[:11])


_tail_series, _exp_fit = polynomial(_tail_coefficients()), polynomial(_exp_coefficients())


@inlined
def exp(x: float) -> float:
    rounded = x * (1 / _LOG_TWO) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = x - twos * _LOG_TWO_LEADING - twos * _LOG_TWO_REST
    value = (1.0 + rest * _exp_series(rest)) * from_bits((bits_of(rounded) + 1023) << 52)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inlined
def decay(x: float) -> float:
    """A quicker exp for the terms of a quadrature, where x ≤ 0. It never falls below e^−708."""
    x = -708.0 if x < -708.0 else x
    rounded = x * (1 / _LOG_TWO) + (_ROUNDER + 1023)
    rest = x - (rounded - (_ROUNDER + 1023)) * _LOG_TWO
    return _exp_fit(rest) * from_bits(bits_of(rounded) << 52)


@inlined
def expm1(x: float) -> float:
    near, far = x * _exp_series(x), exp(x) - 1.0
    return near if abs(x) < 0.35 else far


@inlined
def log(x: float) -> float:
    subnormal = x < 2.0**-1000
    bits = bits_of(x * 2.0**60 if subnormal else x)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (twos << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    exponent = np.float64(np.int32(twos)) - (60.0 if subnormal else 0.0)
    value = exponent * _LOG_TWO + ratio * _atanh_series(ratio * ratio)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@inlined
def log1p(x: float) -> float:
    total = 1.0 + x
    lost_in_rounding = (x - (total - 1.0)) / total
    return log(total) + (lost_in_rounding if abs(x) < 1.0 else 0.0)


@inlined
def scaled_tail(a: float) -> float:
    """Φ(−a) exp(a² / 2), for a ≥ 0."""
    inverse = 1.0 / (a + _TAIL_CENTRE)
    return _tail_series(1.0 - 2.0 * _TAIL_CENTRE * inverse) * inverse


@inlined
def ndtr(x: float) -> float:
    tail = scaled_tail(abs(x)) * exp(-0.5 * x * x)
    return tail if x < 0.0 else 1.0 - tail


@inlined
def log_ndtr(x: float) -> float:
    scaled = scaled_tail(abs(x))
    tail = scaled * exp(-0.5 * x * x)
    body = 1.0 - tail
    return log(scaled if x < 0.0 else body) + (-0.5 * x * x if x < 0.0 else (1.0 - body) - tail)


@compiled
def fill_normal(cdf: Pointer, bell: Pointer, x: Pointer, count: int) -> None:
    """Φ(x) and exp(−x² / 2) along a lane. Two short loops run faster than one long one."""
    for i in range(count):
        bell[i] = exp(-0.5 * x[i] * x[i])
    for i in range(count):
        tail = scaled_tail(abs(x[i])) * bell[i]
        cdf[i] = tail if x[i] < 0.0 else 1.0 - tail
