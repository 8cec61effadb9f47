"""The Almost Ideal budget shares, with the full translog price index.

    w_i = α_i + Σ γ_ij l_j + β_i (log x − log P),    log P = Σ α_j l_j + ½ Σ Σ γ_jk l_j l_k

l_j is the log price of good j for a household that can use it. Any other sees the log price of the
residual good in its place, which is zero unless that good has a price of its own. Its α and γ
follow from adding up, so that with r for its log price

    log P = r + Σ (l_i − r) (α_i + ½ Σ γ_ij l_j).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeshurdle.core.layout import LazyValues
from bayeshurdle.core.parameters import Anchor, Block, Coefficients, Scalar, Values, anchored
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths.arrays import Array, Value

RESIDUAL = "residual"
_LOG_RESIDUAL, _LOG_BUDGET = "the log of the residual price", "the log of the real budget"


@dataclass(frozen=True)
class Buyers:
    """What scales a good's parameters: its typical buyer."""

    #: The means of the columns that `Translog.logs` gives.
    logs: Values
    share: Anchor
    #: A priori, how far a share can lie from `share`, and move for a unit of a log price.
    prior_scale: Anchor


@dataclass(frozen=True)
class Translog:
    goods: tuple[Good, ...]
    budget: str
    residual_price: str | None = None
    symmetric: bool = False
    homogeneous: bool = False

    def logs(self, d: Values) -> dict[str, Array]:
        """The budget and the prices that each household sees, relative to the residual price."""
        base = 0.0 if self.residual_price is None else np.log(d[self.residual_price])
        logs = {_LOG_BUDGET: np.log(d[self.budget]) - base}
        if self.residual_price is not None:
            logs[_LOG_RESIDUAL] = np.asarray(base)
        for good in self.goods:
            relative = np.log(d[good.price]) - base
            seen = relative if good.owns is None else np.where(d[good.owns] == 1, relative, 0.0)
            logs[key("log price", good)] = seen
        return logs

    def _gamma(self, good: Good, other: Good) -> str:
        mirrored = self.symmetric and self.goods.index(other) < self.goods.index(good)
        return key("gamma", other, good) if mirrored else key("gamma", good, other)

    def _residual_gammas(self, good: Good) -> list[str]:
        """Homogeneity fixes this coefficient at minus the sum of the others."""
        is_free = self.residual_price is not None and not self.homogeneous
        return [f"gamma[{good.name},{RESIDUAL}]"] if is_free else []

    def _price_effect(self, p: Values, d: Values, good: Good) -> Value:
        """Σ γ_ij l_j."""
        gammas = [p[self._gamma(good, other)] for other in self.goods]
        effect = _total(
            [g * d[key("log price", other)] for g, other in zip(gammas, self.goods, strict=True)]
        )
        for name in self._residual_gammas(good):
            effect = effect + _total([*gammas, p[name]]) * d[_LOG_RESIDUAL]
        return effect

    def _real_budget(self, d: Values, terms: Callable[[Good], Value]) -> Value:
        return d[_LOG_BUDGET] - _total(
            [d[key("log price", good)] * terms(good) for good in self.goods]
        )

    def shares(self, p: Values, d: Values) -> Values:
        """w_i by the name of the good."""
        effects = {good.name: self._price_effect(p, d, good) for good in self.goods}
        real = self._real_budget(d, lambda good: p[key("alpha", good)] + 0.5 * effects[good.name])
        return LazyValues(
            lambda name: p[f"alpha[{name}]"] + effects[name] + p[f"beta[{name}]"] * real
        )

    def parameters(self, buyers: Mapping[Good, Buyers]) -> list[Block]:
        """γ and β come first, so that the prior of α can be one on the typical buyer's share."""
        spreads: dict[str, Anchor] = {}
        for good in self.goods:
            names = [self._gamma(good, other) for other in self.goods]
            for name in [*names, *self._residual_gammas(good)]:
                spreads.setdefault(name, buyers[good].prior_scale)
        spreads |= {key("beta", good): buyers[good].prior_scale for good in self.goods}
        return [
            *(Scalar(name, prior_scale=spread) for name, spread in spreads.items()),
            *(
                Coefficients(
                    key("alpha", good),
                    location=partial(self._typical_alpha, buyers, good),
                    prior_scale=buyers[good].prior_scale,
                )
                for good in self.goods
            ),
        ]

    def _typical_alpha(self, buyers: Mapping[Good, Buyers], good: Good, p: Values) -> Value:
        """Nearly the α_i that gives the typical buyer the mean share, given γ and β.

        Log prices and budgets lie far from zero, so α itself is almost a function of γ and β. What
        is left over is close to normal in the posterior. With the shares known, the real budget is
        (log x − Σ l_j (w_j − ½ Σ γ_jk l_k)) / (1 − Σ β_j l_j).
        """
        d = buyers[good].logs
        effects = {other: self._price_effect(p, d, other) for other in self.goods}
        shares = {other: anchored(buyers[other].share, p) for other in self.goods}
        real = self._real_budget(d, lambda other: shares[other] - 0.5 * effects[other])
        pull = _total([p[key("beta", other)] * d[key("log price", other)] for other in self.goods])
        # The exact factor has a pole, which this one steps over.
        real = real * (1 - pull) / ((1 - pull) * (1 - pull) + 0.01)
        return shares[good] - effects[good] - p[key("beta", good)] * real


def _total(terms: list[Value]) -> Value:
    return sum(terms[1:], terms[0])
