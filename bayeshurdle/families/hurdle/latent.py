"""The likelihood when the amount's normal score is an error that the decisions' errors may share.

For an amount that is not a transformed normal, that is a Gaussian copula. The error is bounded
where the amount's own range ends, or where a model without a corner truncates it.
"""

import math
from functools import cached_property

from bayeshurdle.families.hurdle.decisions import Event, Outcome
from bayeshurdle.families.hurdle.structure import AMOUNT
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Value

#: An error that stands for −∞, which would spoil gradients. Φ of it is far below the least double.
_FAR_BELOW = -1e3


class Latent(Outcome):
    """Works on tensors and on arrays alike."""

    def _is_reached(self, desired: Value) -> Value:
        """Whether an amount lies above the least purchase that a negative shift implies."""
        return desired + self.p["shift"] > 0

    def _reachable(self, desired: Value) -> Value:
        """The amount, or else a harmless one for a branch whose result is not used."""
        return ops.where(self._is_reached(desired), desired, 1 - self.p["shift"])

    def _error_at_limit(self, desired: Value, logged: Value) -> Value:
        """The normal score, or the bottom of its support for an amount below all possible ones."""
        if not self.structure.negative_shift:
            return self.amount.score(self.own, desired, logged)
        error = self.amount.score(self.own, self._reachable(desired), logged)
        return ops.where(self._is_reached(desired), error, self._least_error)

    @property
    def _least_error(self) -> Value:
        if not self.bound:
            return _FAR_BELOW
        sign, reach = self.bound[AMOUNT]
        return ops.where(sign < 0, ops.maximum(-reach, _FAR_BELOW), _FAR_BELOW)

    def error_at(self, y: Value) -> Value:
        """The amount's error at which a buyer reports `y`, which is positive."""
        return self._error_at_limit(*self.desired(y))

    @cached_property
    def zero(self) -> Value:
        """The amount's error at the lower limit, if the amount reaches it."""
        return self._error_at_limit(*self.least_desired)

    @cached_property
    def bound(self) -> Event:
        """Where the amount's error can lie; empty if anywhere."""
        bound = self.amount.bound(self.own)
        return {} if bound is None else {AMOUNT: bound}

    def centre(self, event: Event) -> Value:
        """Where the amount's error centres if unlikely decisions of `event` push it."""
        return sum(
            -sign * self.rho(name, AMOUNT) * ops.maximum(-limit, 0.0)
            for name, (sign, limit) in event.items()
            if frozenset((name, AMOUNT)) in self.rhos
        )

    def log_within(self, low: Value, high: Value, event: Event) -> Value:
        """log P(low < error < high, event), as a difference of the two smaller tails."""
        is_upper = low > 2 * self.centre(event) - high
        sign = ops.where(is_upper, -1.0, 1.0)
        outer, inner = (
            self.log_probability({**event, AMOUNT: (sign, limit)})
            for limit in (ops.where(is_upper, -low, high), ops.where(is_upper, -high, low))
        )
        return ops.where(inner >= outer, -math.inf, ops.logsubexp(outer, inner))

    def _log_above(self, low: Value, event: Event, plus: Value = None) -> Value:
        """log(exp(plus) + P(error > low, event)), within the amount's range."""
        if not self.bound:
            return self.log_probability({**event, AMOUNT: (-1.0, -low)}, plus)
        sign, reach = self.bound[AMOUNT]
        # With no upper bound, one this far off leaves out nothing that a double can hold.
        far = ops.maximum(low, 0.0) + 40.0
        value = self.log_within(low, ops.where(sign > 0, ops.minimum(reach, far), far), event)
        return value if plus is None else ops.logaddexp(plus, value)

    def _log_possible(self, event: Event, plus: Value = None) -> Value:
        """log(exp(plus) + P(event, the amount's error lies in its support))."""
        if self.is_truncated:
            return self._log_above(self.zero, event, plus)
        return self.log_probability({**self.bound, **event}, plus)

    @cached_property
    def log_mass(self) -> Value:
        return self._log_possible({})

    def log_passing(self, error: Value) -> Value:
        """The log probability of passing both decisions, given the amount's error."""
        return self.log_orthant(*self.given(AMOUNT, error, self.thresholds))

    def log_density(self, y: Value, log_y: Value) -> Value:
        y, log_y = self.desired(y, log_y)
        if not self.structure.negative_shift:
            return self._log_density_of(y, log_y)
        value = self._log_density_of(self._reachable(y), log_y)
        return ops.where(self._is_reached(y), value, -math.inf)

    def _log_density_of(self, y: Value, log_y: Value) -> Value:
        """The log density of the outcome behind which the desired amount is `y`."""
        density = self.amount.log_density(self.own, y, log_y) + self.log_frequency
        return density + self.log_passing(self.amount.score(self.own, y, log_y)) - self.log_mass

    def log_bracket(self, low: Value, high: Value = None) -> Value:
        if low is not None:
            floor = self.error_at(low)
        elif self.structure.reaches_lower:
            floor = self.zero
        elif self.bound:
            floor = self._least_error
        else:
            below = {} if high is None else {AMOUNT: (1.0, self.error_at(high))}
            return self.log_probability({**self.passed, **below})
        if high is None:
            return self._log_above(floor, self.passed) - self.log_mass
        return self.log_within(floor, self.error_at(high), self.passed) - self.log_mass

    def log_zero(self) -> Value:
        total, region = self._corner_and_rest() if self.structure.corner else (None, {})
        reads_amount = self.structure.zeros_read_amount
        is_cut = reads_amount and not self.structure.corner
        log_add = self._log_possible if is_cut else self.log_probability
        for name in self.passed:
            total = log_add({**region, **self.failed(name)}, total)
            region = {**region, name: self.passed[name]}
        return total - self.log_mass if reads_amount else total

    def _corner_and_rest(self) -> tuple[Value, Event]:
        """The log probability of the corner, and the half-line on which the decisions add zeros."""
        if not self.bound:
            return normal.log_cdf(self.zero), {AMOUNT: (-1.0, -self.zero)}
        # A lower bound cuts into the corner. Under an upper one, the decisions' zeros are counted
        # over the whole support, and the corner's only among those who pass them.
        sign, reach = self.bound[AMOUNT]
        is_upper = sign > 0
        bottom = ops.where(is_upper, self.zero - 1, -reach)
        if self.structure.negative_shift:
            is_closed = self.zero <= bottom
            bottom = ops.where(is_closed, self.zero - 1, bottom)
        between = ops.logsubexp(normal.log_cdf(self.zero), normal.log_cdf(bottom))
        if self.structure.negative_shift:
            between = ops.where(is_closed, normal.log_cdf(_FAR_BELOW), between)
        below = self.log_probability({AMOUNT: (1.0, self.zero), **self.passed})
        rest = {AMOUNT: (sign, ops.where(is_upper, reach, -self.zero))}
        return ops.where(is_upper, below, between), rest
