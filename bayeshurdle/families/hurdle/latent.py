"""A household's three normal errors, and the likelihood that they give.

The error z of a probit passes its hurdle when −z is below the index. The amount's error is
bounded where T's range ends, or where a model without a corner truncates it.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

from bayeshurdle.core.parameters import Values, correlation_name
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, Structure
from bayeshurdle.families.hurdle.transforms import BOUNDED_LINKS, BoxCox
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Value

#: By equation, (sign, limit): the event that sign × z < limit for each of them.
Event: TypeAlias = Mapping[str, tuple[Value, Value]]

#: A Box-Cox power nearer zero than this has its bound so far out that no digit depends on it.
_LEAST_POWER = 1e-9
#: Below this an error keeps under five digits, so the likelihood is left undefined.
LEAST_RESOLUTION = 1e-11


class Latent:
    """Works on tensors and on arrays alike. Amounts are on the model's scale."""

    def __init__(self, structure: Structure, p: Values) -> None:
        self.structure, self.transform, self.p = structure, structure.transform, p
        self.rhos = {frozenset(pair): p[correlation_name(*pair)] for pair in structure.pairs}
        self.passed: Event = {name: (-1.0, p[name]) for name in structure.probits}

    @cached_property
    def log_sigma(self) -> Value:
        link, p = self.structure.link, self.p
        if link in BOUNDED_LINKS:
            return p["scedastic_bound"] * BOUNDED_LINKS[link](p["scedastic"])
        return ops.log(p["sigma"]) + p["scedastic"] if link else ops.log(p["sigma"])

    @cached_property
    def sigma(self) -> Value:
        return ops.exp(self.log_sigma) if self.structure.link else self.p["sigma"]

    @cached_property
    def zero(self) -> Value:
        """The amount's error at which the desired amount is zero, if the transform reaches zero."""
        return (self.transform.at_zero(self.p) - self.p[AMOUNT]) / self.sigma

    @cached_property
    def support(self) -> Event:
        """Where the amount's error can lie; empty if anywhere."""
        if isinstance(self.transform, BoxCox):
            power = self.p["power"]
            sign = ops.where(power < 0, 1.0, -1.0)
            reach = 1 / ops.maximum(abs(power), _LEAST_POWER)
            return {AMOUNT: (sign, (reach - sign * self.p[AMOUNT]) / self.sigma)}
        is_truncated = self.transform.reaches_zero and not self.structure.corner
        return {AMOUNT: (-1.0, -self.zero)} if is_truncated else {}

    @cached_property
    def log_mass(self) -> Value:
        return self.log_probability(self.support)

    @cached_property
    def log_frequency(self) -> Value:
        """The log of the purchase probability, by which an observed amount is scaled."""
        return normal.log_cdf(self.p[PURCHASE]) if PURCHASE in self.passed else 0.0

    def rho(self, first: str, second: str) -> Value:
        return 1.0 if first == second else self.rhos.get(frozenset((first, second)), 0.0)

    def log_probability(self, event: Event, plus: Value = None) -> Value:
        """log(exp(plus) + P(event)), before any division by the mass of the support."""
        signed = {
            frozenset((a, b)): event[a][0] * event[b][0] * self.rho(a, b)
            for a, b in self.structure.pairs
            if a in event and b in event
        }
        return normal.log_orthant({name: limit for name, (_, limit) in event.items()}, signed, plus)

    def given(
        self, known: str, value: Value, limits: Mapping[str, Value]
    ) -> tuple[dict[str, Value], dict[frozenset[str], Value]]:
        """Limits and correlation of "−z < limit", standardised, if z of `known` is `value`."""
        linked = [name for name in limits if frozenset((name, known)) in self.rhos]
        spread = {name: ops.sqrt(1 - self.rho(name, known) ** 2) for name in linked}
        moved = {
            name: (limits[name] + self.rho(name, known) * value) / spread[name] for name in linked
        }
        rhos = {
            frozenset((a, b)): (self.rho(a, b) - self.rho(a, known) * self.rho(b, known))
            / (spread.get(a, 1.0) * spread.get(b, 1.0))
            for a, b in combinations(limits, 2)
            if frozenset((a, b)) in self.rhos or len(linked) == 2
        }
        return {**limits, **moved}, rhos

    def log_passing(self, error: Value) -> Value:
        """The log probability of passing both probits, given the amount's error."""
        indexes = {name: self.p[name] for name in self.passed}
        return normal.log_orthant(*self.given(AMOUNT, error, indexes))

    def log_density(self, y: Value, log_y: Value) -> Value:
        """Of a positive amount."""
        if PURCHASE in self.passed:
            y, log_y = y * ops.exp(self.log_frequency), log_y + self.log_frequency
        error = (self.transform.forward(self.p, y, log_y) - self.p[AMOUNT]) / self.sigma
        log_jacobian = (
            self.log_frequency + self.transform.log_jacobian(self.p, y, log_y) - self.log_sigma
        )
        if isinstance(self.transform, BoxCox):
            error = error + ops.where(self.resolution() > LEAST_RESOLUTION, 0.0, math.nan)
        return normal.log_pdf(error) + log_jacobian + self.log_passing(error) - self.log_mass

    def resolution(self) -> Value:
        """The deviation beside the index. A Box-Cox power can flatten T until rounding hides y."""
        return self.sigma / (abs(self.p[AMOUNT]) + self.sigma)

    def log_zero(self) -> Value:
        """log P(y = 0), as a sum over disjoint ways to a zero, so that no digits cancel."""
        support = self.support if self.structure.zeros_read_amount else {}
        total, region = self._corner_and_rest() if self.structure.corner else (None, support)
        for name in self.passed:
            total = self.log_probability({**region, name: (1.0, -self.p[name])}, total)
            region = {**region, name: self.passed[name]}
        return total - self.log_mass if support else total

    def _corner_and_rest(self) -> tuple[Value, Event]:
        """The log probability of the corner, and the half-line on which the probits add zeros."""
        if not self.support:
            return normal.log_cdf(self.zero), {AMOUNT: (-1.0, -self.zero)}
        # A lower bound cuts into the corner. Under an upper one, the probits' zeros are counted
        # over the whole support, and the corner's only among those who pass them.
        sign, reach = self.support[AMOUNT]
        is_upper = sign > 0
        bottom = ops.where(is_upper, self.zero - 1, -reach)
        between = ops.logsubexp(normal.log_cdf(self.zero), normal.log_cdf(bottom))
        below = self.log_probability({AMOUNT: (1.0, self.zero), **self.passed})
        rest = {AMOUNT: (sign, ops.where(is_upper, reach, -self.zero))}
        return ops.where(is_upper, below, between), rest
