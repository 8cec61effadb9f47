"""The standardised log-gamma distribution of Prentice, whose tails are incomplete gamma functions.

With G gamma of shape k = Q⁻², W = log(G / k) / Q. It is standard normal at Q = 0, and −W has the
distribution of W under −Q. All here is smooth through Q = 0, and so exact at any shape.
"""

import math

import numpy as np
from scipy import special

from bayeshurdle.maths import simd
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import (
    excess_and_slope,
    exp_excess,
    remainder_and_slope,
    stirling_remainder,
)
from bayeshurdle.maths.native import LANE, Pointer, compiled
from bayeshurdle.maths.primitive import Primitive
from bayeshurdle.maths.quadrature import unit_rule

#: Nearer zero than this, the series and the continued fraction need more terms than quadrature.
_SMALL_SKEW = 0.15
#: The tail is integrated until the log density has fallen this far.
_FALL = 38.0
_NODES, _WEIGHTS = unit_rule(28)
_MOST_TERMS = 500


@compiled
def _by_quadrature(w: float, q: float) -> tuple[float, float]:
    """For w ≥ 0: log(tail / density at w), and its derivative in q."""
    excess, excess_slope = excess_and_slope(q * w)
    rate, bend = w * (1.0 + q * w * excess), simd.exp(q * w)
    rate_slope = w * w * (excess + q * w * excess_slope)
    length = 2.0 * _FALL / (rate + math.hypot(rate, math.sqrt(2.0 * _FALL * bend)))
    for _ in range(3):
        excess = excess_and_slope(q * length)[0]
        fall = length * (rate + bend * length * excess)
        length -= (fall - _FALL) / (rate + bend * length * (1.0 + q * length * excess))
    total = moment = 0.0
    for j in range(len(_NODES)):
        s = length * _NODES[j]
        excess, excess_slope = excess_and_slope(q * s)
        term = _WEIGHTS[j] * simd.exp(-s * (rate + bend * s * excess))
        total += term
        moment -= term * s * (rate_slope + bend * s * (w * excess + s * excess_slope))
    return math.log(total * length), moment / total


@compiled
def _by_series(k: float, x: float) -> tuple[float, float]:
    """For x < k + 1: log(γ(k, x) eˣ / xᵏ), and its derivative in k at a fixed x / k."""
    term = total = 1.0
    own = slope = 0.0
    for n in range(1, _MOST_TERMS):
        inverse = 1.0 / (k + n)
        term *= x * inverse
        own += n * inverse
        total += term
        slope += term * own
        if term < 1e-17 * total:
            break
    return math.log(total / k), (slope / total - 1.0) / k


@compiled
def _by_fraction(k: float, x: float) -> tuple[float, float]:
    """For x ≥ k + 1: log(Γ(k, x) eˣ / xᵏ), and its derivative in k at a fixed x / k.

    Legendre's continued fraction is summed as a series of differences between its convergents.
    """
    base_slope = x / k - 1.0
    ratio = 1.0 / (x + 1.0 - k)
    ratio_slope = -base_slope * ratio  # This, like `term_slope`, is of the logarithm.
    term, term_slope = ratio, ratio_slope * ratio
    total, slope = term, term_slope
    for n in range(1, _MOST_TERMS):
        part = n * (k - n) * ratio
        part_slope = n * ratio + part * ratio_slope
        ratio = 1.0 / (x + 2 * n + 1.0 - k + part)
        ratio_slope = -(base_slope + part_slope) * ratio
        term_slope = -ratio * (term_slope * part + term * (part_slope + part * ratio_slope))
        term *= -part * ratio
        total += term
        slope += term_slope
        if abs(term) + abs(term_slope) < 1e-17 * total:
            break
    return math.log(total), slope / total


def log_tail_kernel(m: Pointer, count: int) -> None:
    for i in range(count):
        w, q = m[i], m[LANE + i]
        excess, excess_slope = excess_and_slope(q * w)
        remainder, remainder_slope = remainder_and_slope(q * q)
        log_density = -w * w * excess - remainder - simd.LOG_ROOT_TWO_PI
        if abs(w) == math.inf or excess == math.inf or log_density == -math.inf:
            m[2 * LANE + i] = -math.inf if w > 0.0 else 0.0
            m[3 * LANE + i] = m[4 * LANE + i] = 0.0
            continue
        # One tail is found as a multiple of the density; it is the upper one or its complement.
        if abs(q) < _SMALL_SKEW:
            is_upper = w >= 0.0
            log_ratio, slope = _by_quadrature(abs(w), q if is_upper else -q)
            slope = slope if is_upper else -slope
        else:
            k = 1.0 / (q * q)
            x = k * math.exp(q * w)
            is_upper = (x >= k + 1.0) == (q > 0.0)
            log_ratio, in_k = _by_fraction(k, x) if x >= k + 1.0 else _by_series(k, x)
            # The derivative of that log ratio in log x follows from the tail's own derivative.
            in_log_x = x - k + (-1.0 if x >= k + 1.0 else 1.0) * math.exp(-log_ratio)
            if x > 1e4 * (k + 1.0):  # There the terms above cancel.
                in_log_x = -x / (x + 1.0 - k)
            slope = w * in_log_x - (2.0 * k * in_k + 1.0) / q
            log_ratio -= math.log(abs(q))
        value = log_density + log_ratio
        slope -= w * w * w * excess_slope + 2.0 * q * remainder_slope
        hazard = math.exp(-log_ratio)
        if not is_upper:
            other = math.exp(value)
            odds = other / (1.0 - other)
            value, hazard = math.log1p(-other), math.exp(log_density) / (1.0 - other)
            slope = -odds * slope if odds > 0.0 else 0.0
        m[2 * LANE + i], m[3 * LANE + i], m[4 * LANE + i] = value, -hazard, slope


_TAIL = Primitive(log_tail_kernel, 2)


def log_pdf(w: Value, skew: Value) -> Value:
    """The log density of W."""
    constant = stirling_remainder(skew * skew) + simd.LOG_ROOT_TWO_PI
    return -w * w * exp_excess(skew * w) - constant


def log_sf(w: Value, skew: Value) -> Value:
    """log P(W > w). For a positive skew this is the upper incomplete gamma at k exp(Q w)."""
    return _TAIL.of(w, skew)


def log_cdf(w: Value, skew: Value) -> Value:
    """log P(W < w)."""
    return _TAIL.of(-w, -skew)


def inverse_log_sf(log_chance: Array, skew: Array) -> Array:
    """The w that W exceeds with this log probability."""
    sign = np.where(log_chance < -math.log(2), 1.0, -1.0)
    target, skew = np.where(sign > 0, log_chance, np.log(-np.expm1(log_chance))), sign * skew
    is_normal = np.abs(skew) < 0.01
    safe = np.where(is_normal, 1.0, skew)
    k, chance, is_upper = np.broadcast_arrays(safe**-2, np.exp(np.maximum(target, -700)), safe > 0)
    x = np.empty(k.shape)
    x[is_upper] = special.gammainccinv(k[is_upper], chance[is_upper])
    x[~is_upper] = special.gammaincinv(k[~is_upper], chance[~is_upper])
    below = np.where(is_upper, np.log1p(-chance), target)
    log_x = np.where(
        x > 1e-200, np.log(np.maximum(x, 1e-200)), (below + special.gammaln(k + 1)) / k
    )
    w = np.where(is_normal, -special.ndtri_exp(target), (log_x - np.log(k)) / safe)
    for _ in range(50):  # The log tail is concave, so Newton's steps converge.
        value, slope = _TAIL.evaluate((w, skew), 2)
        step = np.where(slope < 0, (target - value) / np.where(slope < 0, slope, 1.0), 0.0)
        w = w + step
        if not np.any(np.abs(step) > 1e-7 * (1 + np.abs(w))):
            break
    return sign * w


def tilted(skew: Array, rate: Array) -> tuple[Array, Array, Array]:
    """log E exp(rate × W), and the `shift` and `scale` of W under weights exp(rate × W).

    So weighted, (W − shift) / scale is distributed with skew × scale. NaN if the mean is infinite,
    which is where rate × skew ≤ −1.
    """
    product = rate * skew
    product = np.where(product > -1, product, np.nan)
    logged, scale = np.log1p(product), 1 / np.sqrt(1 + product)
    shift = rate * np.where(product == 0, 1.0, logged / np.where(product == 0, 1.0, product))
    remainders = stirling_remainder((skew * scale) ** 2) - stirling_remainder(skew**2)
    return (shift / scale) ** 2 * exp_excess(-logged) - logged / 2 + remainders, shift, scale


def draw(skew: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws of W."""
    is_normal = ~(np.abs(skew) > 1e-7)
    safe = np.where(is_normal, 1.0, skew)
    k = safe**-2
    # A gamma of small shape underflows; one of shape k + 1 times U^(1 / k) is distributed alike.
    logs = np.log(rng.standard_gamma(k + 1, shape) / k) - rng.standard_exponential(shape) / k
    if is_normal.any():
        return np.where(is_normal, skew + rng.standard_normal(shape), logs / safe)
    return logs / safe
