"""The Tweedie's density and tail, as sums over the number n of gamma purchases.

Each sum goes both ways from near its largest term. Where the terms form a wide bell, every few of
them give the same sum, so the work does not grow with the number of purchases.
"""

import math

from bayeshurdle.maths.gamma import remainder_and_slope
from bayeshurdle.maths.log_gamma_distribution import log_tail_kernel
from bayeshurdle.maths.native import LANE, Pointer, advance, compiled
from bayeshurdle.maths.primitive import Primitive

#: A sum stops once the log of its terms has fallen this far.
_FALL = 36.0
#: Steps of this many to a standard deviation miss the sum by less than exp(−`_FALL`).
_STEPS = 2.2
#: Beyond these a sum is left undefined: n would lose its digits, or the work would have no end.
_MOST_PURCHASES, _MOST_TERMS = 1e20, 20_000
#: The log of a limit of zero, whose slopes would else be 0 × ∞.
_LOG_ZERO = -1e30
_gamma_tail = compiled(log_tail_kernel)


@compiled
def _start_and_step(centre: float, shape: float) -> tuple[float, float]:
    if not centre < _MOST_PURCHASES:
        return math.nan, 1.0
    spread = math.sqrt(centre / (1.0 + shape))
    return max(centre // 1.0, 1.0), max(spread // _STEPS, 1.0)


@compiled
def _deviance(n: float, mean: float, log_mean: float) -> float:
    """n log(n / mean) − n + mean."""
    is_near = 0.5 * n < mean < 2.0 * n
    return n * (math.log1p((n - mean) / mean) if is_near else math.log(n) - log_mean) - (n - mean)


@compiled
def _joined(
    sums: tuple[float, ...], log_term: float, first: float, second: float, third: float
) -> tuple[float, ...]:
    """`sums` are the largest log term and, relative to it, the total and three weighted totals."""
    top, total, a, b, c = sums
    if log_term == -math.inf:
        return sums
    small = math.exp(-abs(log_term - top))
    old, new = (small, 1.0) if log_term > top else (1.0, small)
    return (
        max(top, log_term), old * total + new,
        old * a + new * first, old * b + new * second, old * c + new * third,
    )  # fmt: skip


@compiled
def _remainders(n: float, shape: float) -> tuple[float, float]:
    """r(n) + r(nα), and its slope in α."""
    inverse = 1.0 / (n * shape)
    remainder, slope = remainder_and_slope(inverse)
    return remainder + remainder_and_slope(1.0 / n)[0], -slope * inverse / shape


def tweedie_series_kernel(m: Pointer, count: int) -> None:
    # Rows usually share α, so the remainders of the first n are kept.
    kept, kept_slopes, known = advance(m, 5 * LANE), advance(m, 6 * LANE), 0
    for i in range(count):
        log_centre, shape = m[i], m[LANE + i]
        known = known if shape == m[LANE + max(i - 1, 0)] else 0
        centre, sums = math.exp(log_centre), (-math.inf, 0.0, 0.0, 0.0, 0.0)
        start, step = _start_and_step(centre, shape)
        for move in (step, -step):
            n = start + min(move, 0.0)
            while not n < 1.0:
                while known < n < LANE:
                    known += 1
                    kept[known], kept_slopes[known] = _remainders(float(known), shape)
                rest, slope = (
                    (kept[int(n)], kept_slopes[int(n)]) if n < LANE else _remainders(n, shape)
                )
                deviance = _deviance(n, centre, log_centre)
                term = -(1.0 + shape) * deviance - rest
                sums = _joined(sums, term, n - centre, -deviance - slope, 0.0)
                if not term > sums[0] - _FALL:
                    break
                n += move
        m[2 * LANE + i] = sums[0] + math.log(sums[1] * step)
        m[3 * LANE + i], m[4 * LANE + i] = (1.0 + shape) * sums[2] / sums[1], sums[3] / sums[1]


@compiled
def _log_gamma_tail(m: Pointer, log_x: float, k: float, side: float) -> tuple[float, float, float]:
    """The upper tail or, with `side` = −1, the lower one, and its slopes in log x and in k."""
    if k == 0.0:
        return (-math.inf if side > 0.0 else 0.0), 0.0, 0.0
    skew = side / math.sqrt(k)
    error = (log_x - math.log(k)) / skew
    m[0], m[LANE] = error, skew
    _gamma_tail(m, 1)
    in_error, in_skew = m[3 * LANE], m[4 * LANE]
    in_k = (in_error * (0.5 * error - 1.0 / skew) - 0.5 * in_skew * skew) / k
    return m[2 * LANE], in_error / skew, in_k


def tweedie_tail_kernel(m: Pointer, count: int) -> None:
    scratch = advance(m, 9 * LANE)
    for i in range(count):
        log_x, log_rate, shape, extra = m[i], m[LANE + i], m[2 * LANE + i], m[3 * LANE + i]
        log_x = _LOG_ZERO if log_x < _LOG_ZERO else log_x
        rate, excess = math.exp(log_rate), log_x - log_rate - math.log(shape)
        # The smaller tail is summed, so that the other keeps its digits too.
        side = 1.0 if excess > 0.0 or rate < 1.0 else -1.0
        tilt = max(excess, 0.0) if side > 0.0 else excess
        start, step = _start_and_step(rate * math.exp(tilt * shape / (1.0 + shape)), shape)
        sums = (-math.inf, 0.0, 0.0, 0.0, 0.0)
        for move in (step, -step):
            n = start + min(move, 0.0)
            while not n < 0.0:
                term, in_x, in_k = _log_gamma_tail(scratch, log_x, n * shape + extra, side)
                if n == 0.0:
                    term -= rate
                else:
                    term -= _deviance(n, rate, log_rate) + remainder_and_slope(1.0 / n)[0]
                    term -= 0.5 * math.log(2.0 * math.pi * n)
                term = term if abs(n - start) < _MOST_TERMS * step else math.nan
                sums = _joined(sums, term, in_x, n - rate, n * in_k)
                if not term > sums[0] - _FALL:
                    break
                n += move
        value, factor = sums[0] + math.log(sums[1] * step), 1.0 / max(sums[1], 1.0)
        if side < 0.0:
            odds = 1.0 / math.expm1(-value)
            value, factor = -math.log1p(odds), -odds * factor
        m[4 * LANE + i] = -math.inf if log_x == math.inf else value
        for lane in range(3):
            m[(5 + lane) * LANE + i] = factor * sums[2 + lane]
        m[8 * LANE + i] = math.nan  # No likelihood varies `extra`.


#: From log ν and the shape α of a purchase to log Σ exp(−(1 + α) D(n, ν) − r(n) − r(nα)), where D
#: is half the Poisson deviance and r the remainder of Stirling's formula.
LOG_SERIES = Primitive(tweedie_series_kernel, 2)
#: log P(Y + G > x) for purchases of scale one, from log x, the log of their expected number, their
#: shape, and the shape of a further gamma G, which may be zero.
LOG_TAIL = Primitive(tweedie_tail_kernel, 4)
