"""Positive amounts such as the log-normal, gamma and beta, whose mean among buyers is μ itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeshurdle.amounts.base import AMOUNT, AmountValues
from bayeshurdle.core.family import Piece
from bayeshurdle.core.parameters import Block, LazyValues, Values
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system.amounts import Amounts, Conditional
from bayeshurdle.families.demand_system.base import BEND
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: Below this, log(1 + exp(x)) is exp(x) to the last digit.
_FAR_BELOW = -37.0


def log_bent(share: Value, bend: float) -> Value:
    """log(b log(1 + exp(w / b))), which does not underflow however negative w is."""
    x = share / bend
    near = ops.log(ops.softplus(ops.maximum(x, _FAR_BELOW)))
    return math.log(bend) + ops.where(x < _FAR_BELOW, x, near)


def is_share(good: Good) -> bool:
    """Whether the good's amount lies below one, as a beta's does."""
    return good.amount.support.below == 1


def log_mean_share(good: Good, share: Value, bend: float) -> Value:
    """From the translog's share. For an amount below one, the rest of the budget bends too."""
    if not is_share(good):
        return log_bent(share, bend)
    # `bend` is a part of the mean share, and this is the same part of the rest.
    other = max(BEND - bend, 1e-3 * BEND)
    log_rest = log_bent(ops.maximum(1 - share, _FAR_BELOW * other), other)
    return -ops.softplus(log_rest - log_bent(share, bend))


def check_shares(goods: Sequence[Good], reads_shares: bool, sample: Sample) -> None:
    for good in filter(is_share, goods):
        if not reads_shares:
            raise SpecError(
                f"dist={good.dist!r} is for budget shares, and {good.name} is spending. Divide the "
                'goods by the budget and pass outcome="share", or use dist="gamma".'
            )
        refuse_rows(
            sample.columns[good.name] == 1,
            sample.index,
            f"The budget share of {good.name} is 1",
            f'dist={good.dist!r} has no such shares. Use a wider budget, or dist="gamma".',
        )


def parameters(good: Good, shares: Array) -> list[Block]:
    """Those of the good's distribution, with priors set by its buyers' budget `shares`."""
    amount, logs = good.amount, np.log(shares)
    own = amount.defaults(shares, math.exp(logs.mean()))
    blocks = [replace(block, name=key(block.name, good)) for block in (*own.before, *own.after)]
    if amount.dispersion is None:
        return blocks
    if is_share(good):
        return [amount.dispersion_block(key(amount.dispersion, good), own.sigma), *blocks]
    sigma = logs.std() if amount.dispersion == "sigma" else shares.std() / shares.mean()
    # The floor serves a good that takes the same share of every buyer's budget.
    return [amount.dispersion_block(key(amount.dispersion, good), max(sigma, 1e-3)), *blocks]


@dataclass(frozen=True)
class SkewedAmounts:
    """The amounts of the goods that are not normal. Log-normal ones can be `correlated` in logs."""

    goods: Sequence[Good]
    #: From `p` and `d` to log μ, in the unit of the outcomes, by the name of the good.
    log_means: Callable[[Values, Values], Values]
    correlated: bool

    @property
    def _joint(self) -> list[Good]:
        """Those whose logs are jointly normal. They share pieces, and so the price index."""
        return [good for good in self.goods if good.is_normal_in_logs]

    @property
    def _separate(self) -> list[Good]:
        return [good for good in self.goods if not good.is_normal_in_logs]

    def _values(self, p: Values, d: Values) -> Values:
        """By the name of the good, what the methods of its amount take."""
        log_means, goods = self.log_means(p, d), {good.name: good for good in self.goods}

        def values(name: str) -> Values:
            good = goods[name]
            own = AmountValues(good.amount, LazyValues(lambda block: p[key(block, good)]))
            own[AMOUNT] = good.amount.predictor_for(own, log_means[name])
            return own

        return LazyValues(values)

    def _predictors(self, p: Values, d: Values) -> Values:
        values = self._values(p, d)
        return LazyValues(lambda name: values[name][AMOUNT])

    def _log_density(self, good: Good, is_sure: bool, p: Values, d: Values) -> Value:
        own, y = self._values(p, d)[good.name], d[good.name]
        if is_sure:
            return good.amount.log_density(own, y, d[key("log amount", good)])
        # The others get an amount and a mean of a half, at which even a share's density is finite.
        bought, log_half = d[key("bought", good)], math.log(0.5)
        own[AMOUNT] = ops.where(bought, own[AMOUNT], good.amount.predictor_for(own, log_half))
        log_y = ops.where(bought, d[key("log amount", good)], log_half)
        return bought * good.amount.log_density(own, ops.where(bought, y, 0.5), log_y)

    def _piece(self, goods: Sequence[Good], d: Values) -> Piece:
        """One for the buyers of any of these goods."""
        rows = np.any([d[good.name] > 0 for good in goods], axis=0)
        terms = [partial(self._log_density, g, bool((d[g.name][rows] > 0).all())) for g in goods]
        return Piece(rows, lambda p, d: sum(term(p, d) for term in terms))

    def pieces(self, d: Values) -> list[Piece]:
        # With prices the goods share a piece, and so the price index, which is most of the work.
        is_priced = any(good.price for good in self.goods)
        sets = [self._separate] if is_priced else [[good] for good in self._separate]
        pieces = [self._piece(goods, d) for goods in sets if goods]
        if goods := self._joint:
            logs = Amounts(goods, self._predictors, False, self.correlated, column="log amount")
            pieces += logs.pieces(d)
        return pieces + [Piece(d[g.name] > 0, partial(_log_jacobian, g)) for g in goods]

    def draw(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> dict[Good, Array]:
        """What each household would spend if it bought."""
        values = self._values(p, d)
        drawn = {good: good.amount.draw(values[good.name], shape, rng) for good in self._separate}
        predictors = {good.name: values[good.name][AMOUNT] for good in self._joint}
        joint = Conditional(self._joint, predictors, p, self.correlated)
        for good in reversed(self._joint):
            mean, sd = joint.moments(good)
            logs = mean + sd * rng.standard_normal(shape)
            joint.learn(good, logs)
            drawn[good] = np.exp(logs)
        # An amount that underflows would pass for a corner.
        return {good: np.maximum(value, np.finfo(float).tiny) for good, value in drawn.items()}


def _log_jacobian(good: Good, p: Values, d: Values) -> Value:
    return -d[key("log amount", good)]
