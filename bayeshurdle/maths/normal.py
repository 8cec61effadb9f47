"""Normal densities and probabilities in one to three dimensions, for tensors and arrays."""

import math
from collections.abc import Mapping, Sequence

from bayeshurdle.maths import ops, simd
from bayeshurdle.maths.arrays import Value
from bayeshurdle.maths.bivariate import bivariate_kernel
from bayeshurdle.maths.native import LANE, Pointer, advance
from bayeshurdle.maths.primitive import Primitive
from bayeshurdle.maths.trivariate import trivariate_kernel


def log_ndtr_kernel(m: Pointer, count: int) -> None:
    # Short loops overlap their rows. In one long loop, each step would wait for the one before.
    for i in range(count):
        m[3 * LANE + i] = simd.scaled_tail(abs(m[i]))
    for i in range(count):
        m[4 * LANE + i] = simd.exp(-0.5 * m[i] * m[i])
    for i in range(count):
        x, scaled, bell = m[i], m[3 * LANE + i], m[4 * LANE + i]
        tail = scaled * bell
        body = 1.0 - tail
        mass = m[3 * LANE + i] = scaled if x < 0.0 else body
        m[4 * LANE + i] = -0.5 * x * x if x < 0.0 else (1.0 - body) - tail
        slope = (1.0 if x < 0.0 else bell) * (1 / math.sqrt(2 * math.pi)) / mass
        m[2 * LANE + i] = 0.0 if x == -math.inf else slope
    for i in range(count):
        m[LANE + i] = simd.log(m[3 * LANE + i]) + m[4 * LANE + i]


def ndtr_kernel(m: Pointer, count: int) -> None:
    simd.fill_normal(advance(m, LANE), advance(m, 2 * LANE), m, count)
    for i in range(count):
        m[2 * LANE + i] *= 1 / math.sqrt(2 * math.pi)


def inverse_log_ndtr_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        given = m[i]
        is_lower = given < -math.log(2)
        target = given if is_lower else simd.log(-simd.expm1(given))
        # Hastings's approximation is within 5e-4, and each Newton step squares the error.
        t = math.sqrt(-2.0 * target)
        a = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
            1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
        )
        for _ in range(3):
            scaled = simd.scaled_tail(a)
            a += (simd.log(scaled) - 0.5 * a * a - target) * scaled * math.sqrt(2 * math.pi)
        a = math.inf if target == -math.inf else a
        m[LANE + i] = -a if is_lower else a
        m[2 * LANE + i] = simd.scaled_tail(a) * math.sqrt(2 * math.pi) * simd.exp(given - target)


LOG_CDF, CDF = Primitive(log_ndtr_kernel, 1), Primitive(ndtr_kernel, 1)
_INVERSE = Primitive(inverse_log_ndtr_kernel, 1)
_BIVARIATE = Primitive(bivariate_kernel, 4)
_TRIVARIATE = Primitive(trivariate_kernel, 7)


def log_pdf(z: Value) -> Value:
    """log φ(z)."""
    return -0.5 * z * z - simd.LOG_ROOT_TWO_PI


def log_cdf(z: Value) -> Value:
    """log Φ(z)."""
    return LOG_CDF.of(z)


def inverse_log_cdf(log_p: Value) -> Value:
    """The z at which log Φ(z) is `log_p`."""
    return _INVERSE.of(log_p)


def cdf(z: Value) -> Value:
    """Φ(z)."""
    return CDF.of(z)


def log_cdf2(h: Value, k: Value, rho: Value, plus: Value = -math.inf) -> Value:
    """log(exp(plus) + P(Z1 < h, Z2 < k)), to about ten digits anywhere; NaN unless |rho| < 1.

    Pass a log probability as `plus` instead of adding it afterwards: a term that is small beside
    it is then not computed to digits that the sum would lose, which is far quicker.
    """
    return _BIVARIATE.of(plus, h, k, rho)


def log_cdf3(limits: Sequence[Value], rhos: Sequence[Value], plus: Value = -math.inf) -> Value:
    """log(exp(plus) + P(Z < limits)) for `rhos` = (ρ12, ρ13, ρ23); NaN unless positive definite."""
    return _TRIVARIATE.of(plus, *limits, *reversed(rhos))


def log_orthant(
    limits: Mapping[str, Value], rhos: Mapping[frozenset[str], Value], plus: Value = None
) -> Value:
    """log(exp(plus) + P(Z < limits)) for up to three named variables.

    Pairs absent from `rhos` are independent, and the fewest dimensions that serve are used.
    """
    pairs = [pair for pair in rhos if pair <= limits.keys()]
    linked = [name for name in limits if any(name in pair for pair in pairs)]
    value = sum(log_cdf(limit) for name, limit in limits.items() if name not in linked)
    if not linked:
        return value if plus is None else ops.logaddexp(plus, value)
    if len(linked) < len(limits):
        value = value + log_cdf2(limits[linked[0]], limits[linked[1]], rhos[pairs[0]])
        return value if plus is None else ops.logaddexp(plus, value)
    plus = -math.inf if plus is None else plus
    if len(linked) == 2:
        return log_cdf2(limits[linked[0]], limits[linked[1]], rhos[pairs[0]], plus)
    a, b, c = linked
    ordered = [rhos.get(frozenset(pair), 0.0) for pair in ((a, b), (a, c), (b, c))]
    return log_cdf3(list(limits.values()), ordered, plus)
