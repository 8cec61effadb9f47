"""The demand system's declaration: its likelihood, means and simulator."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayeshurdle.core.advice import Advice, Misfit
from bayeshurdle.core.family import Piece, Prediction
from bayeshurdle.core.parameters import Block, LazyValues, Values, correlations
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import listed
from bayeshurdle.families.demand_system import skewed
from bayeshurdle.families.demand_system.amounts import (
    Amounts,
    Conditional,
    draw_truncated,
    truncated_mean,
)
from bayeshurdle.families.demand_system.base import (
    TranslogAdvice,
    TranslogFamily,
    chance_of_use,
    for_owners,
    owns,
)
from bayeshurdle.families.demand_system.expectation import expected_amount
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.families.demand_system.translog import Translog
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic, switch

#: By form: why it is improper, the goods that have a density, and the goods conditioned on.
FORMS = {
    "proper": (None, "bought", "bought"),
    "published": ("its normal amounts leave some probability below zero.", "bought", "owned"),
    "uncorrected": ("it gives zero spending a density instead of a probability.", None, None),
}
#: A mean that is bent in more of the owners than this is no longer the translog's.
_MANY_BENT = 0.01


class DemandSystemFamily(TranslogFamily):
    """With `correlated`, the goods are all normal or all log-normal."""

    share_remedy = 'pass outcome="share"'

    def __init__(
        self,
        translog: Translog,
        demographics: str,
        form: str,
        correlated: bool,
        in_shares: bool,
        reads_shares: bool,
    ) -> None:
        self.translog, self.demographics, self._form = translog, demographics, form
        self.correlated = correlated and len(translog.goods) > 1
        self.in_shares, self.explains_zeros = in_shares, form != "uncorrected"
        self.improper, self.reads_shares = FORMS[form][0], reads_shares
        self.normal = [good for good in self.goods if not good.is_skewed]
        self.skewed = [good for good in self.goods if good.is_skewed]

    def dispersion(self, good: Good, sample: Sample) -> list[Block]:
        if good in self.normal:
            return super().dispersion(good, sample)
        d = sample.columns
        return skewed.parameters(good, self.share(d, d[good.name])[d[good.name] > 0])

    def _log_means(self, p: Values, d: Values) -> Values:
        shares = self.translog.shares(p, d)
        scale = 0.0 if self.reads_shares else ops.log(d[self.translog.budget])
        return LazyValues(
            lambda n: skewed.log_mean_share(self.good(n), shares[n], self.bend(n)) + scale
        )

    def means(self, p: Values, d: Values) -> Values:
        means = super().means(p, d)

        def mean(name: str) -> Value:
            if not skewed.is_share(self.good(name)):
                return means[name]
            return ops.exp(self._log_means(p, d)[name]) / self.unit(d)

        return LazyValues(mean)

    def check_rows(self, sample: Sample) -> None:
        super().check_rows(sample)
        skewed.check_shares(self.skewed, self.reads_shares, sample)

    @property
    def _skewed_amounts(self) -> skewed.SkewedAmounts:
        return skewed.SkewedAmounts(self.skewed, self._log_means, self.correlated)

    def parameters(self, sample: Sample) -> list[Block]:
        rhos = correlations(self.outcomes) if self.correlated else []
        return [*super().parameters(sample), *rhos]

    def pieces(self, d: Values) -> Sequence[Piece]:
        _, scored, known = FORMS[self._form]
        truncated = self._form == "proper"
        amounts = Amounts(self.normal, self.means, truncated, self.correlated, scored, known)
        pieces = amounts.pieces(d) if self.normal else []
        pieces += [*self._skewed_amounts.pieces(d), *self.zero_pieces(d, self.cornered)]
        # The likelihood is that of the outcomes, so the two kinds of error compare.
        if self.normal and self.in_shares != self.reads_shares:
            spenders = self.reads_means(d) | (scored is None)
            pieces.append(Piece(spenders, lambda p, d: self._log_share_jacobian(scored, d)))
        return pieces

    def _log_share_jacobian(self, scored: str | None, d: Values) -> Value:
        count = sum(1.0 if scored is None else d[key(scored, good)] for good in self.normal)
        return -count * ops.log(self.unit(d))

    def mean_bought(self, good: Good, p: Values, d: Values) -> Value:
        if good.is_skewed:
            return self.unit(d) * self.means(p, d)[good.name]
        if self._form == "proper" and not self.correlated:
            return self.unit(d) * truncated_mean(*self._moments(good, p, d))
        goods = self.goods[self.goods.index(good) :] if self.correlated else (good,)
        joint = Conditional(goods, self.means(p, d), p, self.correlated)
        chances = [for_owners(later, d, chance_of_use(later, p)) for later in goods[1:]]
        if self._form == "proper":
            return self.unit(d) * expected_amount(joint, chances)
        # Without truncation the conditional mean is linear, so later amounts enter by their means.
        for later, chance in zip(goods[:0:-1], chances[::-1], strict=True):
            joint.learn(later, chance * joint.moments(later)[0], owns(later, d))
        return self.unit(d) * joint.moments(good)[0]

    def mean(self, good: Good, p: Values, d: Values) -> Value:
        if self.explains_zeros:
            return super().mean(good, p, d)
        return self.unit(d) * self.means(p, d)[good.name]

    def listed_predictions(self, good: str) -> dict[str, Prediction]:
        if self.explains_zeros:
            return super().listed_predictions(good)
        moments = partial(self._moments, self.good(good))
        return super().listed_predictions(good) | {
            "p_positive": lambda p, d: normal.cdf(np.divide(*moments(p, d))),
            "mean_positive": lambda p, d: self.unit(d) * truncated_mean(*moments(p, d)),
        }

    def has_costly_means(self) -> bool:
        return self.correlated and not self.skewed

    def _moments(self, good: Good, p: Values, d: Values) -> tuple[Array, Array]:
        return self.means(p, d)[good.name], p[key("sigma", good)]

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        self.refuse_improper_draws()
        joint, drawn = Conditional(self.normal, self.means(p, d), p, self.correlated), {}
        for good in reversed(self.normal):
            buys = rng.random(shape) < for_owners(good, d, chance_of_use(good, p))
            amount = np.where(buys, draw_truncated(*joint.moments(good), shape, rng), 0.0)
            joint.learn(good, amount, buys)
            drawn[good.name] = self.unit(d) * amount
        for good, outcome in self._skewed_amounts.draw(p, d, shape, rng).items():
            buys = rng.random(shape) < for_owners(good, d, chance_of_use(good, p))
            drawn[good.name] = np.where(buys, outcome, 0.0)
        return {name: drawn[name] for name in self.outcomes}

    @property
    def advice(self) -> Advice:
        return _Advice(self)


class _Advice(TranslogAdvice[DemandSystemFamily]):
    def form(self) -> str:
        family = self.family
        dists = " and ".join(dict.fromkeys(good.dist for good in family.goods))
        shares = "QUAIDS" if family.translog.quadratic else "AIDS"
        corners = " with Kuhn-Tucker corners" * bool(family.cornered)
        return f"{shares}{corners}, {'correlated ' * family.correlated}{dists} amounts"

    def remedy(self, misfit: Misfit) -> str:
        if (
            misfit != "mean"
            or self.family.improper
            or all(g.dist == "gamma" for g in self.family.goods)
        ):
            return super().remedy(misfit)
        return f'{super().remedy(misfit)} Or try dist="gamma" for that good.'

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        cautions = super().warnings(p, sample)
        negative = self.family.negative_shares(p, sample) if self.family.skewed else {}
        if bent := [good.name for good in self.family.skewed if negative[good.name] > _MANY_BENT]:
            shares = listed((f"{100 * negative[n]:.3g}% of owners of {n}" for n in bent), 12)
            text = (
                f"The translog share is negative for {shares}. Their mean is held just above zero, "
                "so the coefficients do not describe them. Try "
            )
            other = ", or other `demographics`."
            cautions.append(Diagnostic("negative_share", text, switch("quadratic"), other))
        return cautions

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.family.correlated and self.family.explains_zeros and self.family.normal:
            notes.append("Each good is conditional on those listed after it, so order matters.")
        if self.family.in_shares and self.family.normal:
            whose = "a normal good's" if self.family.skewed else "each"
            notes.append(f"Errors are proportional to the budget: {whose} sigma is a budget share.")
        if any(good.is_normal_in_logs for good in self.family.goods):
            notes.append("A log-normal good's sigma, and any rho, are those of the amounts' logs.")
        if (
            self.family.translog.quadratic
            and self.family.translog.priced
            and not self.family.translog.index_constant
        ):
            notes.append(
                "With prices, QUAIDS samples far better if `index_constant` is near the log of the "
                "least budget."
            )
        if self.family.reads_shares:
            notes.append(
                'The outcomes are budget shares, and so is what="mean". For totals and '
                'elasticities of demand, ask for what="spending" or "quantity".'
            )
        return notes
