"""The mean among buyers of an amount with a normal error: in closed form where there is one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayeshurdle.amounts.transformed import BoxCox, InverseSine, LogNormal, Normal
from bayeshurdle.families.hurdle.decisions import Event
from bayeshurdle.families.hurdle.latent import Latent
from bayeshurdle.families.hurdle.structure import AMOUNT
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.quadrature import unit_rule

#: How many standard deviations either side of its mode the Box-Cox integrand is followed.
_WINDOW = 7.0
#: Much further out than this, the tail of a normal score would underflow.
_MOST_REACH = 20.0


class Buyers(Latent):
    """Where buyers' errors lie, for arrays that broadcast to (draw, row)."""

    @property
    def sigma(self) -> Value:
        return self.own["sigma"]

    @cached_property
    def ends(self) -> tuple[Value, Value]:
        """The ends of the support of the amount's error."""
        low: Value = -np.inf
        high: Value = np.inf
        if self.bound:
            sign, reach = self.bound[AMOUNT]
            low, high = np.where(sign < 0, -reach, low), np.where(sign > 0, reach, high)
        return self.zero if self.is_truncated else low, high

    @cached_property
    def floor(self) -> Value:
        """The error above which the amount exceeds the lower limit."""
        return self.zero if self.structure.corner else self.ends[0]

    @property
    def narrowest(self) -> float:
        """The width of the step that the strongest correlation puts in the chance of passing."""
        rhos = [self.rho(name, AMOUNT) for name in self.passed]
        return min((np.sqrt(1 - np.max(rho**2)) for rho in rhos), default=1.0)

    def log_between(self, low: Value, high: Value, event: Event) -> Array:
        """log P(low < error < high, event), with no work for an end that is infinite."""
        if ops.is_sure(high == np.inf):
            above = {} if ops.is_sure(low == -np.inf) else {AMOUNT: (-1.0, -low)}
            return self.log_probability({**event, **above})
        if ops.is_sure(low == -np.inf):
            return self.log_probability({**event, AMOUNT: (1.0, high)})
        return self.log_within(low, high, event)

    @cached_property
    def log_buys(self) -> Array:
        """The log probability of a buyer, before division by the mass of the support."""
        return self.log_between(self.floor, self.ends[1], self.passed)


def mean_below(buyers: Buyers, top: Value) -> Array:
    """The mean among buyers of y, counted as zero where the error is above `top`, if given."""
    amount, p, share = buyers.amount, buyers.own, 1.0
    if top is not None:
        share = np.exp(buyers.log_between(buyers.floor, top, buyers.passed) - buyers.log_buys)
    if isinstance(amount, BoxCox):
        desired = np.where(share > 0, share * (_box_cox_mean(buyers, top) - amount.shift(p)), 0)
    elif isinstance(amount, LogNormal):
        desired = _exponential_mean(buyers, 1.0, top) - share * amount.shift(p)
    elif isinstance(amount, InverseSine):
        theta = p["theta"]
        rising, falling = (_exponential_mean(buyers, rate, top) for rate in (theta, -theta))
        desired = (rising - falling) / (2 * theta)
        # Near θ = 0 that difference loses its digits, and the sine is its argument.
        if np.any(is_linear := theta * (np.abs(p[AMOUNT]) + buyers.sigma) < 1e-4):
            desired = np.where(is_linear, _linear_mean(buyers, top, share), desired)
    elif isinstance(amount, Normal):
        desired = _linear_mean(buyers, top, share)
    else:
        high = buyers.ends[1] if top is None else top
        # One rule for all rows, which is widened where some buyers are very rare.
        farthest = np.nanmax(np.abs(buyers.centre(buyers.passed)), initial=0)
        reach = float(np.clip(farthest - 2, 0, _MOST_REACH))
        desired = amount.integral(
            p, buyers.floor, high, lambda error: buyers.log_passing(error) - buyers.log_buys,
            reach, buyers.narrowest,
        )  # fmt: skip
    return buyers.observed(desired)


def _error_above(buyers: Buyers, low: Value) -> Value:
    """The mean among buyers of the error where it exceeds `low`, by Tallis's formula."""
    limits, error = {**buyers.thresholds, AMOUNT: -low}, 0.0
    for name, limit in limits.items():
        if name == AMOUNT or frozenset((name, AMOUNT)) in buyers.rhos:
            others = {other: value for other, value in limits.items() if other != name}
            on_edge = normal.log_pdf(limit) + buyers.log_orthant(
                *buyers.given(name, -limit, others)
            )
            error = error + buyers.rho(name, AMOUNT) * np.exp(on_edge - buyers.log_buys)
    return error


def _linear_mean(buyers: Buyers, top: Value, share: Value) -> Array:
    """The buyers' mean of T."""
    error = _error_above(buyers, buyers.zero) - (0.0 if top is None else _error_above(buyers, top))
    return share * buyers.p[AMOUNT] + buyers.sigma * error


def _exponential_mean(buyers: Buyers, rate: Value, top: Value) -> Array:
    """The buyers' mean of exp(rate × T). Tilting a normal vector only shifts its mean."""
    tilt = rate * buyers.sigma
    log_mean = rate * buyers.p[AMOUNT] + tilt**2 / 2
    if not buyers.rhos and not buyers.structure.reaches_lower and top is None:
        return np.exp(log_mean)
    passed = {
        name: (-1.0, limit + tilt * buyers.rho(name, AMOUNT))
        for name, limit in buyers.thresholds.items()
    }
    high = np.inf if top is None else top - tilt
    return np.exp(
        log_mean + buyers.log_between(buyers.floor - tilt, high, passed) - buyers.log_buys
    )


def _window(buyers: Buyers, ceiling: Value) -> tuple[Array, Array]:
    """The errors below `ceiling` between which the Box-Cox integrand matters."""
    power, sigma, centre = buyers.p["power"], buyers.sigma, buyers.centre(buyers.passed)
    base, curve = 1 + power * buyers.p[AMOUNT], np.maximum(power, 0) * sigma
    tilt = np.where(power < 0, 0.0, 2 * sigma / (base + np.sqrt(base**2 + 4 * curve * sigma)))
    low = np.maximum(buyers.floor, np.minimum(np.minimum(centre, 0), ceiling) - _WINDOW)
    high = np.minimum(ceiling, np.maximum(low, np.maximum(centre, 0) + tilt) + _WINDOW)
    # A negative power sends the amount up to a pole, which can outweigh the normal tail.
    is_steep = BoxCox.has_infinite_mean(power) & (ceiling < high + _WINDOW)
    return low, np.where(is_steep, ceiling, high)


def _nodes(buyers: Buyers, top: Value, size: int) -> Iterator[tuple[Array, Array, Array]]:
    """Errors, their log weights, and log(1 + power × T) at each."""
    power, predictor, sigma, pole = (
        buyers.p["power"],
        buyers.p[AMOUNT],
        buyers.sigma,
        buyers.ends[1],
    )
    low, high = _window(buyers, pole if top is None else top)
    crowding: Value = 1.0
    if top is None:
        # Below power = −1 the pole is integrable, and crowding the nodes cancels it.
        crowding = np.where((power < -1) & (high == pole), 2 * power / (1 + power), 1.0)
    elif np.any(power < 0):
        # The pole can lie just past the limit, so the last stretch is spaced by its log distance.
        gap, stretch = np.minimum(pole - high, 1.0), np.minimum((high - low) / 2, 1.0)
        span = np.log1p(stretch / gap)
        for node, weight in zip(*unit_rule(32), strict=True):
            error = high - gap * np.expm1(span * node)
            log_weight = np.log(weight * span * gap) + span * node
            yield error, log_weight, np.log1p(power * (predictor + sigma * error))
        high = high - stretch
    for node, weight in zip(*unit_rule(size), strict=True):
        log_depth = np.log(high - low) + crowding * np.log(node)
        error = high - np.exp(log_depth)
        plain = np.log1p(power * (predictor + sigma * error))
        log_base = np.where(crowding > 1, np.log(-power * sigma) + log_depth, plain)
        yield error, np.log(weight * crowding / node) + log_depth, log_base


def _box_cox_mean(buyers: Buyers, top: Value) -> Array:
    """The mean of (1 + power × T)^(1 / power) among buyers below `top`, by Gauss-Legendre."""
    power, predictor = buyers.p["power"], buyers.p[AMOUNT]
    is_infinite = BoxCox.has_infinite_mean(power) & (top is None)
    if np.all(is_infinite):
        return np.full(np.shape(predictor), np.inf)
    log_total = (
        buyers.log_buys if top is None else buyers.log_between(buyers.floor, top, buyers.passed)
    )
    total, mass = 0.0, 0.0
    for error, log_weight, log_base in _nodes(
        buyers, top, int(np.clip(24 / buyers.narrowest, 48, 400))
    ):
        log_term = log_weight - log_total + normal.log_pdf(error) + buyers.log_passing(error)
        log_amount = np.where(power == 0, predictor + buyers.sigma * error, log_base / power)
        total = total + np.exp(log_term + log_amount)
        mass = mass + np.exp(log_term)
    return np.where(is_infinite, np.inf, total / mass)
