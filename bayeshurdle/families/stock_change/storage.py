"""What an owner of a storable good does: it uses the good or not, and buys it or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.families.demand_system import amounts
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

EITHER = (True, False)


def _log_total(terms: list[Value]) -> Value:
    return reduce(ops.logaddexp, terms)


@dataclass(frozen=True, eq=False)
class Storage:
    """`used` is the paper's B. `states` are the values of B that a household's answers allow."""

    good: Good
    p: Values
    #: μ by the name of the good.
    means: Values
    proper: bool

    @property
    def consumption(self) -> Value:
        """The consumption of a household that uses the good."""
        return self.means[self.good.name]

    def _get(self, block: str) -> Value:
        return self.p[key(block, self.good)]

    def stock_change(self, used: bool) -> Value:
        return self._get("stock") + self._get("stock_if_used") if used else self._get("stock")

    def moments(self, used: bool) -> tuple[Value, Value]:
        """The mean and standard deviation of the normal distribution behind a purchase."""
        if used:
            return self.consumption + self.stock_change(used), self._get("sigma")
        return self.stock_change(used), self._get("sigma_idle")

    def log_state(self, used: bool) -> Value:
        return normal.log_cdf(-self._get("corner") if used else self._get("corner"))

    def _urge(self, used: bool) -> Value:
        """The linear predictor of the probit for buying."""
        urge = self._get("stock_weight") * self.stock_change(used)
        return urge + self._get("use_weight") * self.consumption if used else urge

    def log_case(self, used: bool, bought: bool) -> Value:
        urge = self._urge(used)
        return self.log_state(used) + normal.log_cdf(urge if bought else -urge)

    def log_joint(self, used: bool, amount: Value) -> Value:
        """The log density of a state and a purchase. The published form mixes by P(B) alone."""
        weight = self.log_case(used, True) if self.proper else self.log_state(used)
        return weight + amounts.log_density(amount, *self.moments(used), self.proper)

    def log_purchase(self, states: Sequence[bool], amount: Value) -> Value:
        total = _log_total([self.log_joint(used, amount) for used in states])
        if self.proper:
            return total
        return total + _log_total([self.log_case(used, True) for used in states])

    def log_no_purchase(self, states: Sequence[bool]) -> Value:
        terms = [self.log_case(used, False) for used in states]
        if not self.proper:  # 1 − Q holds the chance of the state that was ruled out, too.
            terms += [self.log_state(used) for used in EITHER if used not in states]
        return _log_total(terms)

    @property
    def chance_of_buying(self) -> Array:
        return np.exp(np.logaddexp(*(self.log_case(used, True) for used in EITHER)))

    def mean_purchase(self, used: bool) -> Array:
        mean, sd = self.moments(used)
        return amounts.truncated_mean(mean, sd) if self.proper else mean

    def mean_bought(self, use_is_latent: bool) -> Array:
        by_state = use_is_latent and not self.proper
        used, idle = (self.log_state(b) if by_state else self.log_case(b, True) for b in EITHER)
        first, second = map(self.mean_purchase, EITHER)
        return second + ops.sigmoid(used - idle) * (first - second)

    def chance_of_having_used(self, amount: Array) -> Array:
        """P(B = 1 | the household's purchase), by Bayes' rule."""
        bought = self.log_joint(True, amount) - self.log_joint(False, amount)
        not_bought = self.log_case(True, False) - self.log_case(False, False)
        return ops.sigmoid(np.where(amount > 0, bought, not_bought))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array]:
        """Whether an owner uses the good, and what it spends."""
        used = rng.standard_normal(shape) > self._get("corner")
        buys = rng.standard_normal(shape) < np.where(used, self._urge(True), self._urge(False))
        mean, sd = (np.where(used, *pair) for pair in zip(*map(self.moments, EITHER), strict=True))
        return used, np.where(buys, amounts.draw_truncated(mean, sd, shape, rng), 0.0)
