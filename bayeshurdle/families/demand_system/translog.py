"""The Almost Ideal budget shares, with the full translog price index.

    w_i = α_i + Σ γ_ij l_j + β_i (log x − log P),    log P = Σ α_j l_j + ½ Σ Σ γ_jk l_j l_k

l_j is the log price of good j for a household that can use it. Any other sees the log price of the
residual good in its place, which is zero unless that good has a price of its own. Its α and γ
follow from adding up, so that with r for its log price

    log P = r + Σ (l_i − r) (α_i + ½ Σ γ_ij l_j).

A good with no price has l_j = 0 and no γ_ij. `index_constant` adds to log P, and `quadratic` adds
λ_i (log x − log P)² / exp(Σ β_j l_j) to w_i (Banks, Blundell and Lewbel 1997).
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayeshurdle.core.parameters import (
    Anchor,
    Block,
    Coefficients,
    LazyValues,
    Scalar,
    Values,
    anchored,
    shared,
)
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

RESIDUAL = "residual"
_LOG_RESIDUAL, _LOG_BUDGET = "the log of the residual price", "the log of the real budget"
#: A priori, λ is this part of the slope of a share in the log budget.
_CURVATURE = 0.25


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
    quadratic: bool = False
    index_constant: float = 0.0

    @cached_property
    def by_name(self) -> dict[str, Good]:
        return {good.name: good for good in self.goods}

    @cached_property
    def priced(self) -> list[Good]:
        return [good for good in self.goods if good.price is not None]

    @property
    def price_columns(self) -> dict[str, str]:
        """By the name of the good, the residual one included."""
        residual = {} if self.residual_price is None else {RESIDUAL: self.residual_price}
        return {good.name: str(good.price) for good in self.priced} | residual

    def logs(self, d: Values) -> dict[str, Array]:
        """The budget and the prices that each household sees, relative to the residual price."""
        base = 0.0 if self.residual_price is None else np.log(d[self.residual_price])
        logs = {_LOG_BUDGET: np.log(d[self.budget]) - base - self.index_constant}
        if self.residual_price is not None:
            logs[_LOG_RESIDUAL] = np.asarray(base)
        for good in self.priced:
            relative = np.log(d[str(good.price)]) - base
            seen = relative if good.owns is None else np.where(d[good.owns] == 1, relative, 0.0)
            logs[key("log price", good)] = seen
        return logs

    @cached_property
    def _gammas(self) -> dict[str, list[str]]:
        """By the name of the good, its γ in each price.

        That of the residual price comes last, unless homogeneity fixes it at minus the others' sum.
        """
        is_free, found = self.residual_price is not None and not self.homogeneous, {}
        for position, good in enumerate(self.goods):
            earlier = self.goods[:position] if self.symmetric and good.price is not None else ()
            pairs = ((other, good) if other in earlier else (good, other) for other in self.priced)
            found[good.name] = [key("gamma", *pair) for pair in pairs]
            found[good.name] += [f"gamma[{good.name},{RESIDUAL}]"] * is_free
        return found

    def _log_prices(self, d: Values) -> list[Value]:
        """What each of a good's `_gammas` multiplies."""
        logs = [d[key("log price", good)] for good in self.priced]
        if self.residual_price is None or self.homogeneous:
            return logs
        return [*(log + d[_LOG_RESIDUAL] for log in logs), d[_LOG_RESIDUAL]]

    def _over_prices(self, d: Values, terms: Callable[[Good], Value]) -> Value:
        """Σ l_j × term j."""
        return _total([d[key("log price", good)] * terms(good) for good in self.priced])

    def _real_budget(self, d: Values, terms: Callable[[Good], Value]) -> Value:
        return d[_LOG_BUDGET] - self._over_prices(d, terms)

    def _deflator(self, p: Values, d: Values) -> Value:
        """What turns λ into the coefficient of the squared real budget."""
        return ops.exp(-self._over_prices(d, lambda good: p[key("beta", good)]))

    def _common(self, p: Values, d: Values) -> tuple[Values, Value, Value]:
        """Each good's Σ γ_ij l_j, the real budget, and what λ multiplies."""
        gammas = [[p[name] for name in names] for names in self._gammas.values()]
        effects = dict(zip(self._gammas, _times(gammas, self._log_prices(d)), strict=True))
        real = self._real_budget(d, lambda good: p[key("alpha", good)] + 0.5 * effects[good.name])
        return effects, real, real * real * self._deflator(p, d) if self.quadratic else None

    def shares(self, p: Values, d: Values) -> Values:
        """w_i by the name of the good."""
        effects, real, square = shared(p, d, "price index", partial(self._common, p, d))

        def share(name: str) -> Value:
            linear = p[f"alpha[{name}]"] + effects[name] + p[f"beta[{name}]"] * real
            return linear if square is None else linear + p[f"lambda[{name}]"] * square

        return LazyValues(share)

    def parameters(self, buyers: Mapping[Good, Buyers]) -> list[Block]:
        """γ and β come first, so that the prior of α can be one on the typical buyer's share."""
        spreads: dict[str, Anchor] = {}
        for good in self.goods:
            for name in self._gammas[good.name]:
                spreads.setdefault(name, buyers[good].prior_scale)
        blocks = [Scalar(name, prior_scale=spread) for name, spread in spreads.items()]
        for good in self.goods:
            spread = buyers[good].prior_scale
            level: Anchor = 0.0
            if self.quadratic:
                curvature = _CURVATURE * anchored(spread, {})
                blocks.append(Scalar(key("lambda", good), prior_scale=curvature))
                level = partial(self._level_beta, buyers, good)
            blocks.append(Scalar(key("beta", good), location=level, prior_scale=spread))
        return [
            *blocks,
            *(
                Coefficients(
                    key("alpha", good),
                    location=partial(self._typical_alpha, buyers, good),
                    prior_scale=buyers[good].prior_scale,
                )
                for good in self.goods
            ),
        ]

    def _level_beta(self, buyers: Mapping[Good, Buyers], good: Good, p: Values) -> Value:
        """Nearly the β_i that makes the share level in the budget at the typical buyer, given λ."""
        real = self._real_budget(buyers[good].logs, lambda other: anchored(buyers[other].share, p))
        return -2 * real * p[key("lambda", good)]

    def _typical_alpha(self, buyers: Mapping[Good, Buyers], good: Good, p: Values) -> Value:
        """Nearly the α_i that gives the typical buyer the mean share, given γ and β.

        Log prices and budgets lie far from zero, so α itself is almost a function of γ and β. What
        is left over is close to normal in the posterior. With the shares known, the real budget is
        (log x − Σ l_j (w_j − ½ Σ γ_jk l_k)) / (1 − Σ β_j l_j).
        """
        d = buyers[good].logs
        logs, halves = self._log_prices(d), defaultdict[str, float](float)
        effect = ops.weighted_sum(logs, [p[name] for name in self._gammas[good.name]])
        for other in self.priced:  # Gathered by γ, because every good needs this double sum anew.
            half = 0.5 * d[key("log price", other)]
            for name, log in zip(self._gammas[other.name], logs, strict=True):
                halves[name] += half * log
        shares = {other: anchored(buyers[other].share, p) for other in self.goods}
        real = self._real_budget(d, lambda other: shares[other])
        real = real + ops.weighted_sum(list(halves.values()), [p[name] for name in halves])
        pull = self._over_prices(d, lambda other: p[key("beta", other)])
        if not self.quadratic:
            real = _over(real, 1 - pull) if self.priced else real
            return shares[good] - effect - p[key("beta", good)] * real
        # The real budget r solves r − pull r − bend r² = target. These are Newton's steps.
        target, deflator = real, self._deflator(p, d)
        bend = deflator * self._over_prices(d, lambda other: p[key("lambda", other)])
        for _ in range(2 if self.priced else 0):
            gap = target - real * (1 - pull - bend * real)
            real = real + _over(gap, 1 - pull - 2 * bend * real)
        slope = p[key("beta", good)] + p[key("lambda", good)] * deflator * real
        return shares[good] - effect - slope * real


def _over(top: Value, bottom: Value) -> Value:
    """Nearly top / bottom, but with no pole."""
    return top * bottom / (bottom * bottom + 0.01)


def _times(matrix: list[list[Value]], vector: list[Value]) -> list[Value]:
    """The product, by BLAS if the matrix holds draws shaped (draw, 1) and the vector columns."""
    has_draws = vector and isinstance(first := matrix[0][0], np.ndarray) and first.shape[1:] == (1,)
    if has_draws and all(np.ndim(column) == 1 for column in vector):
        draws = np.concatenate([entry for row in matrix for entry in row], axis=1)
        stacked = draws.reshape(len(draws), len(matrix), -1).swapaxes(0, 1)
        return list(stacked @ np.array(vector))
    return [_total([a * x for a, x in zip(row, vector, strict=True)]) for row in matrix]


def _total(terms: list[Value]) -> Value:
    return sum(terms[1:], terms[0]) if terms else 0.0
