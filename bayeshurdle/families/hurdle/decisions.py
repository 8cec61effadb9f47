"""Selection and purchase: the two yes-or-no hurdles, which every kind of amount shares.

The error z of a decision passes its hurdle when −z is below its threshold. That is the linear
predictor, put on the probit scale if the error is correlated.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from itertools import combinations
from typing import TypeAlias

import numpy as np

from bayeshurdle.amounts.base import AmountValues
from bayeshurdle.core.parameters import Values, correlation_name
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS, LINKS
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, Structure
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

#: By equation, (sign, limit): the event that sign × z < limit for each of them.
Event: TypeAlias = Mapping[str, tuple[Value, Value]]
#: The log of a row's limit of zero. A Box-Cox power of zero times −∞ would be undefined.
_LOG_ZERO = -1e6


class Decisions:
    """Works on tensors and on arrays alike."""

    def __init__(self, structure: Structure, p: Values) -> None:
        self.structure, self.p, self.link = structure, p, LINKS[structure.link]
        self.rhos = {frozenset(pair): p[correlation_name(*pair)] for pair in structure.pairs}
        correlated = {name for pair in structure.pairs for name in pair}
        #: Decisions that stay on their link's own scale, which is quicker than the normal one.
        self._own_scale = (
            set() if structure.link == "probit" else {*structure.decisions} - correlated
        )
        self.thresholds = {
            name: p[name] if name in self._own_scale else self.link.on_probit_scale(p[name])
            for name in structure.decisions
        }
        self.passed: Event = {name: (-1.0, limit) for name, limit in self.thresholds.items()}

    def failed(self, name: str) -> Event:
        return {name: (1.0, -self.thresholds[name])}

    @cached_property
    def log_frequency(self) -> Value:
        """The log of the purchase probability, by which an observed amount is scaled."""
        return self.link.log_pass(self.p[PURCHASE]) if PURCHASE in self.passed else 0.0

    def rho(self, first: str, second: str) -> Value:
        return 1.0 if first == second else self.rhos.get(frozenset((first, second)), 0.0)

    def log_probability(self, event: Event, plus: Value = None) -> Value:
        """log(exp(plus) + P(event)), before any division by the mass of the support."""
        signed = {
            frozenset((a, b)): event[a][0] * event[b][0] * self.rho(a, b)
            for a, b in self.structure.pairs
            if a in event and b in event
        }
        limits = {name: limit for name, (_, limit) in event.items() if name not in self._own_scale}
        if len(limits) == len(event):
            return normal.log_orthant(limits, signed, plus)
        value = normal.log_orthant(limits, signed) + sum(
            self.link.log_pass(limit) if sign < 0 else self.link.log_fail(-limit)
            for name, (sign, limit) in event.items()
            if name in self._own_scale
        )
        return value if plus is None else ops.logaddexp(plus, value)

    def log_orthant(
        self, limits: Mapping[str, Value], rhos: Mapping[frozenset[str], Value]
    ) -> Value:
        """log P(−z < limit for each), under the correlations `rhos`."""
        normals = {name: limit for name, limit in limits.items() if name not in self._own_scale}
        own = (self.link.log_pass(limit) for name, limit in limits.items() if name not in normals)
        return sum(own, normal.log_orthant(normals, rhos))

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

    def draw_passing(self, error: Value, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Whether each household passes both decisions, given the amount's error."""
        limits, rhos = self.given(AMOUNT, error, self.thresholds)
        noise = list(rng.standard_normal((len(limits), *shape)))
        for rho in rhos.values():
            noise[1] = rho * noise[0] + np.sqrt(1 - rho**2) * noise[1]
        buys = np.ones(shape, bool)
        for drawn, (name, limit) in zip(noise, limits.items(), strict=True):
            buys &= drawn < (self.link.on_probit_scale(limit) if name in self._own_scale else limit)
        return buys


def _bounded_log_sigma(link: str, p: Values) -> Value:
    return p["scedastic_bound"] * BOUNDED_LINKS[link](p["scedastic"])


class Outcome(Decisions, ABC):
    """The distribution of one household's outcome, on the model's scale.

    A "zero" is an outcome at `lower`, and a buyer is above it. The first three abstract methods
    are the likelihood, and take tensors too; the rest take arrays that broadcast to (draw, row).
    """

    def __init__(self, structure: Structure, p: Values, lower: Value = 0.0) -> None:
        super().__init__(structure, p)
        self.amount, self.lower, link = structure.amount, lower, structure.scedastic_link
        bounded = partial(_bounded_log_sigma, link) if link in BOUNDED_LINKS else None
        #: What the amount's methods take.
        self.own = AmountValues(self.amount, p, link is not None, bounded)

    @property
    def is_truncated(self) -> bool:
        return self.structure.reaches_lower and not self.structure.corner

    def desired(self, y: Value, log_y: Value = None) -> tuple[Value, Value]:
        """The amount, and its log, that is observed as `y`."""
        log_y = ops.log(y) if log_y is None else log_y
        if PURCHASE not in self.passed:
            return y, log_y
        return y * ops.exp(self.log_frequency), log_y + self.log_frequency

    @cached_property
    def least_desired(self) -> tuple[Value, Value]:
        """The amount, and its log, that is observed as the lower limit."""
        if not self.structure.has_lower:
            return 0.0, -math.inf
        logged = ops.log(self.lower)
        return self.desired(
            self.lower, ops.maximum(logged, _LOG_ZERO) if np.ndim(logged) else logged
        )

    def observed(self, desired: Array) -> Array:
        """What a household that passes both decisions reports."""
        return desired * np.exp(-self.log_frequency) if PURCHASE in self.passed else desired

    @abstractmethod
    def log_density(self, y: Value, log_y: Value) -> Value:
        """A buyer's log density. For a count it lacks −log y!, which depends on the data alone."""

    @abstractmethod
    def log_zero(self) -> Value:
        """log P(zero), as a sum over disjoint ways to a zero, so that no digits cancel."""

    @abstractmethod
    def log_bracket(self, low: Value, high: Value = None) -> Value:
        """The log probability of a buyer with low < y ≤ high, unless a count. None is no limit."""

    @property
    @abstractmethod
    def log_positive(self) -> Array:
        """The log probability of being a buyer."""

    @abstractmethod
    def ways_to_zero(self) -> dict[str, Array]:
        """By hurdle, the log probability that it is the first one failed.

        All may lack one common term, which cancels in `share_of_zeros`.
        """

    @abstractmethod
    def mean_positive(self, upper: Value = None) -> Array:
        """The mean among buyers, with amounts above `upper` recorded as `upper`."""

    @abstractmethod
    def exceeded_by_buyers(self, log_share: Array) -> Array:
        """The least amount that no more than this share of buyers exceed."""

    @abstractmethod
    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Outcomes, before any upper limit."""

    def share_of_zeros(self, cause: str) -> Array:
        """Given a zero, the probability that `cause` is the first hurdle that was failed."""
        ways = self.ways_to_zero()
        return np.exp(ways.get(cause, -np.inf) - ops.logsumexp(list(ways.values())))

    def exceeded_with(self, log_chance: float) -> Array:
        """The amount that y exceeds with this probability; a zero if buying is no more likely."""
        is_zero = log_chance >= self.log_positive
        amount = self.exceeded_by_buyers(np.where(is_zero, -1.0, log_chance - self.log_positive))
        return np.where(is_zero, self.lower, amount)
