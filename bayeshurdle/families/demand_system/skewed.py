"""Log-normal and gamma amounts, whose mean among buyers is μ itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import LazyValues
from bayeshurdle.core.parameters import Scalar, Values, positive
from bayeshurdle.families.demand_system.amounts import Amounts, Conditional
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.gamma import log_gamma

#: Below this, log(1 + exp(x)) is exp(x) to the last digit.
_FAR_BELOW = -37.0


def log_bent(share: Value, bend: float) -> Value:
    """log(b log(1 + exp(w / b))), which does not underflow however negative w is."""
    x = share / bend
    near = ops.log(ops.softplus(ops.maximum(x, _FAR_BELOW)))
    return math.log(bend) + ops.where(x < _FAR_BELOW, x, near)


def dispersion(good: Good, shares: Array) -> Scalar:
    """The good's `sigma` or `shape`, a priori near that of its buyers' budget `shares`."""
    # The floor serves a good that takes the same share of every buyer's budget.
    if good.dist == "gamma":
        variation = max(shares.std() / shares.mean(), 1e-3)
        return positive(key("shape", good), variation**-2, prior_scale=2.0)
    return positive(key("sigma", good), max(np.log(shares).std(), 1e-3))


@dataclass(frozen=True)
class SkewedAmounts:
    """The amounts of the goods that are not normal. Log-normal ones can be `correlated` in logs."""

    goods: Sequence[Good]
    #: From `p` and `d` to log μ, in the unit of the outcomes, by the name of the good.
    log_means: Callable[[Values, Values], Values]
    correlated: bool

    def _with(self, dist: str) -> list[Good]:
        return [good for good in self.goods if good.dist == dist]

    def _log_medians(self, p: Values, d: Values) -> Values:
        logs = self.log_means(p, d)
        return LazyValues(lambda name: logs[name] - 0.5 * p[f"sigma[{name}]"] * p[f"sigma[{name}]"])

    def _gamma_term(self, good: Good, p: Values, d: Values) -> Value:
        shape = p[key("shape", good)]
        excess = d[key("log amount", good)] - self.log_means(p, d)[good.name]
        return shape * (ops.log(shape) + excess - ops.exp(excess)) - log_gamma(shape)

    def pieces(self, d: Values) -> list[Piece]:
        """The densities of the amounts' logs, and the Jacobians that undo those logs."""
        pieces = [Piece(d[g.name] > 0, partial(self._gamma_term, g)) for g in self._with("gamma")]
        if goods := self._with("lognormal"):
            logs = Amounts(goods, self._log_medians, False, self.correlated, column="log amount")
            pieces += logs.pieces(d)
        return pieces + [Piece(d[g.name] > 0, partial(_log_jacobian, g)) for g in self.goods]

    def draw(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> dict[Good, Array]:
        """What each household would spend if it bought."""
        drawn, means = {}, self.log_means(p, d)
        for good in self._with("gamma"):
            k = p[key("shape", good)]
            drawn[good] = np.exp(means[good.name]) * rng.standard_gamma(k, shape) / k
        goods = self._with("lognormal")
        law = Conditional(goods, self._log_medians(p, d), p, self.correlated)
        for good in reversed(goods):
            mean, deviation = law.moments(good)
            logs = mean + deviation * rng.standard_normal(shape)
            law.learn(good, logs)
            drawn[good] = np.exp(logs)
        # An amount that underflows would pass for a corner.
        return {good: np.maximum(value, np.finfo(float).tiny) for good, value in drawn.items()}


def _log_jacobian(good: Good, p: Values, d: Values) -> Value:
    return -d[key("log amount", good)]
