"""The demand system's declaration: its likelihood, means and simulator."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayeshurdle.core.family import Piece, Prediction
from bayeshurdle.core.parameters import Block, Values, correlations
from bayeshurdle.data.sample import Sample
from bayeshurdle.families.demand_system.amounts import (
    Amounts,
    Conditional,
    draw_truncated,
    truncated_mean,
)
from bayeshurdle.families.demand_system.base import TranslogFamily, chance_of_use, for_owners, owns
from bayeshurdle.families.demand_system.expectation import expected_amount
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.families.demand_system.translog import Translog
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

#: By form: why it is improper, the goods that have a density, and the goods conditioned on.
FORMS = {
    "proper": (None, "bought", "bought"),
    "published": ("its normal amounts leave some probability below zero.", "bought", "owned"),
    "uncorrected": ("it gives zero spending a density instead of a probability.", None, None),
}


class DemandSystemFamily(TranslogFamily):
    def __init__(
        self, translog: Translog, demographics: str, form: str, correlated: bool, in_shares: bool
    ) -> None:
        self.translog, self.demographics, self._form = translog, demographics, form
        self._correlated = correlated and len(translog.goods) > 1
        self.in_shares, self.explains_zeros = in_shares, form != "uncorrected"
        self.improper = FORMS[form][0]

    def parameters(self, sample: Sample) -> list[Block]:
        rhos = correlations(self.outcomes) if self._correlated else []
        return [*super().parameters(sample), *rhos]

    def pieces(self, d: Values) -> Sequence[Piece]:
        _, scored, known = FORMS[self._form]
        truncated = self._form == "proper"
        amounts = Amounts(self.goods, self.means, truncated, self._correlated, scored, known)
        pieces = [*amounts.pieces(d), *self.zero_pieces(d, self.cornered)]
        if self.in_shares:  # The likelihood is that of spending, so the two kinds of error compare.
            spenders = self.reads_means(d) | (scored is None)
            pieces.append(Piece(spenders, lambda p, d: self._log_share_jacobian(scored, d)))
        return pieces

    def _log_share_jacobian(self, scored: str | None, d: Values) -> Value:
        count = sum(1.0 if scored is None else d[key(scored, good)] for good in self.goods)
        return -count * ops.log(self.unit(d))

    def mean_bought(self, good: Good, p: Values, d: Values) -> Value:
        goods = self.goods[self.goods.index(good) :] if self._correlated else (good,)
        law = Conditional(goods, self.means(p, d), p, self._correlated)
        chances = [for_owners(later, d, chance_of_use(later, p)) for later in goods[1:]]
        if self._form == "proper":
            return self.unit(d) * expected_amount(law, chances)
        # Without truncation the conditional mean is linear, so later amounts enter by their means.
        for later, chance in zip(goods[:0:-1], chances[::-1], strict=True):
            law.learn(later, chance * law.moments(later)[0], owns(later, d))
        return self.unit(d) * law.moments(good)[0]

    def mean(self, good: Good, p: Values, d: Values) -> Value:
        if self.explains_zeros:
            return super().mean(good, p, d)
        return self.unit(d) * self.means(p, d)[good.name]

    def predictions(self, good: str) -> dict[str, Prediction]:
        if self.explains_zeros:
            return super().predictions(good)
        moments = partial(self._moments, self.good(good))
        return super().predictions(good) | {
            "p_positive": lambda p, d: normal.cdf(np.divide(*moments(p, d))),
            "mean_positive": lambda p, d: self.unit(d) * truncated_mean(*moments(p, d)),
        }

    def has_costly_means(self) -> bool:
        return self._correlated

    def _moments(self, good: Good, p: Values, d: Values) -> tuple[Array, Array]:
        return self.means(p, d)[good.name], p[key("sigma", good)]

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        self.refuse_improper_draws()
        law, drawn = Conditional(self.goods, self.means(p, d), p, self._correlated), {}
        for good in reversed(self.goods):
            buys = rng.random(shape) < for_owners(good, d, chance_of_use(good, p))
            amount = np.where(buys, draw_truncated(*law.moments(good), shape, rng), 0.0)
            law.learn(good, amount, buys)
            drawn[good.name] = self.unit(d) * amount
        return {name: drawn[name] for name in self.outcomes}

    def notes(self) -> list[str]:
        notes = super().notes()
        if self._correlated and self.explains_zeros:
            notes.append("Each good is conditional on those listed after it, so order matters.")
        if self.in_shares:
            notes.append("Errors are proportional to the budget: each sigma is a budget share.")
        return notes
