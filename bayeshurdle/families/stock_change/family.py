"""The stock-change model's declaration: its parameters, likelihood and predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayeshurdle.core.advice import Advice
from bayeshurdle.core.family import Piece, Prediction
from bayeshurdle.core.parameters import Block, Coefficients, Scalar, Values, anchored, positive
from bayeshurdle.data.columns import Column
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import listed
from bayeshurdle.families.demand_system import goods as plain
from bayeshurdle.families.demand_system.amounts import Amounts, draw_truncated, truncated_mean
from bayeshurdle.families.demand_system.base import (
    TranslogAdvice,
    TranslogFamily,
    chance_of_use,
    for_owners,
    owns,
)
from bayeshurdle.families.demand_system.goods import key
from bayeshurdle.families.demand_system.translog import Buyers, Translog
from bayeshurdle.families.stock_change.goods import (
    CASES,
    Good,
    check_cases,
    check_use,
    reported_use,
)
from bayeshurdle.families.stock_change.storage import EITHER, Storage
from bayeshurdle.families.stock_change.weights import Weight, over_weight
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic

_FEW_IDLE_BUYERS = 30
#: A priori, a typical purchase moves the probit for buying by about this much.
_WIDER = 5


class StockChangeFamily(TranslogFamily):
    def __init__(
        self, goods: tuple[Good, ...], budget: str, demographics: str, form: str, nonnegative: bool
    ) -> None:
        self.translog, self.demographics = Translog(goods, budget), demographics
        self.storable = [good for good in goods if good.stock is not None]
        self.perishable = [good for good in goods if good.stock is None]
        self.nonnegative = nonnegative
        if form == "published":
            self.improper = (
                "its normal amounts leave some probability below zero, and a reported use is "
                "counted twice for buyers."
            )

    def columns(self) -> Sequence[Column]:
        uses = [
            Column(good.uses, f"The use of {good.name}", "flag", True, good.owns, optional=True)
            for good in self.storable
            if good.uses is not None
        ]
        return [*super().columns(), *uses]

    def reads_means(self, d: Values) -> Array:
        """Buyers of a perishable good, and owners of a storable one that may have used it."""
        reads = [d[good.name] > 0 for good in self.perishable]
        reads += [(owns(good, d) == 1) & (reported_use(good, d) != 0) for good in self.storable]
        return np.any(reads, axis=0)

    def equations(self) -> Sequence[Equation]:
        stocks = [Equation(key("stock", g), str(g.stock), where=g.owns) for g in self.storable]
        return [*super().equations(), *stocks]

    def check_rows(self, sample: Sample) -> None:
        super().check_rows(sample)
        for good in self.storable:
            check_use(good, sample)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for good in self.storable:
            check_cases(good, sample)

    def is_bent(self, name: str) -> bool:
        return self.nonnegative

    def storage(self, good: plain.Good, p: Values, d: Values) -> Storage:
        return Storage(good, p, self.means(p, d), proper=not self.improper)

    def _size(self, good: plain.Good, sample: Sample) -> float:
        """The size of a typical purchase."""
        spending = sample.columns[good.name]
        return float(np.sqrt(np.mean(spending[spending > 0] ** 2)))

    def buyers(self, good: plain.Good, sample: Sample) -> Buyers:
        buyers = super().buyers(good, sample)
        if good not in self.storable:
            return buyers
        weight, size = key("use_weight", good), self._size(good, sample)
        share, spread = buyers.share, _WIDER * anchored(buyers.prior_scale, {})
        return Buyers(
            buyers.logs, *(partial(over_weight, x, weight, size) for x in (share, spread))
        )

    def parameters(self, sample: Sample) -> list[Block]:
        weights: list[Block] = []
        blocks = super().parameters(sample)
        for good in self.storable:
            size, corner = self._size(good, sample), key("corner", good)
            names = key("use_weight", good), key("stock_weight", good)
            weights += [Weight(name, location=2.0, size=size, scatter=1.5) for name in names]
            spread = partial(over_weight, _WIDER * size, names[1], size)
            # Without reports of use, the likelihood has a mode with the states in either role.
            use = reported_use(good, sample.columns)[plain.owners(good, sample)]
            scatter = 0.4 if np.isnan(use).mean() > 0.5 else 0.0
            blocks = [replace(b, scatter=scatter) if b.name == corner else b for b in blocks]
            blocks += [
                Coefficients(key("stock", good), prior_scale=spread, scatter=scatter / 3),
                Scalar(key("stock_if_used", good), prior_scale=spread),
                positive(key("sigma_idle", good), float(self.purchases(good, sample).std())),
            ]
        return [*weights, *blocks]

    def pieces(self, d: Values) -> Sequence[Piece]:
        pieces = self.zero_pieces(d, [g for g in self.perishable if g.corner is not None])
        if self.perishable:
            pieces += Amounts(self.perishable, self.means, not self.improper).pieces(d)
        for good in self.storable:
            use, bought = reported_use(good, d), d[good.name] > 0
            for states, rows in (((True,), use == 1), ((False,), use == 0), (EITHER, use != use)):
                rows &= d[key("owned", good)] == 1
                pieces += [
                    Piece(rows & bought, partial(self._log_owner, good, states, True)),
                    Piece(rows & ~bought, partial(self._log_owner, good, states, False)),
                ]
        return pieces

    def _log_owner(
        self, good: Good, states: Sequence[bool], bought: bool, p: Values, d: Values
    ) -> Value:
        storage = self.storage(good, p, d)
        return (
            storage.log_purchase(states, d[good.name])
            if bought
            else storage.log_no_purchase(states)
        )

    def chance_of_buying(self, good: plain.Good, p: Values, d: Values) -> Value:
        if good in self.storable:
            return self.storage(good, p, d).chance_of_buying
        return chance_of_use(good, p)

    def mean_bought(self, good: plain.Good, p: Values, d: Values) -> Value:
        if isinstance(good, Good) and good.stock is not None:
            return self.storage(good, p, d).mean_bought(use_is_latent=good.uses is None)
        mean = self.means(p, d)[good.name]
        return mean if self.improper else truncated_mean(mean, p[key("sigma", good)])

    def listed_predictions(self, good: str) -> dict[str, Prediction]:
        item = self.good(good)

        def consumption(p: Values, d: Values) -> Value:
            if item not in self.storable:
                return self.mean(item, p, d)
            return for_owners(item, d, chance_of_use(item, p) * self.means(p, d)[good])

        def case(used: bool, bought: bool, p: Values, d: Values) -> Value:
            if item in self.storable:
                chance = np.exp(self.storage(item, p, d).log_case(used, bought))
            else:
                chance = (used == bought) * abs(chance_of_use(item, p) - (not used))
            return for_owners(item, d, chance)

        return super().listed_predictions(good) | {
            "consumption": consumption,
            "stock_change": lambda p, d: self.mean(item, p, d) - consumption(p, d),
            "p_use": lambda p, d: for_owners(item, d, chance_of_use(item, p)),
            **{f"p_{name}": partial(case, *answers) for name, answers in CASES.items()},
        }

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        self.refuse_improper_draws()
        drawn = {}
        for good in self.perishable:
            buys = rng.random(shape) < for_owners(good, d, chance_of_use(good, p))
            amount = draw_truncated(self.means(p, d)[good.name], p[key("sigma", good)], shape, rng)
            drawn[good.name] = np.where(buys, amount, 0.0)
        for good in self.storable:
            used, amount = self.storage(good, p, d).draw(shape, rng)
            drawn[good.name] = for_owners(good, d, amount)
            if good.uses is not None:
                drawn[good.uses] = for_owners(good, d, used)
        return drawn

    def chance_of_having_used(self, good: Good, p: Values, d: Values) -> Array:
        """Given all that is known of a household: its report, or else its purchase."""
        use = reported_use(good, d)
        if not np.isnan(use).any():
            return use
        inferred = self.storage(good, p, d).chance_of_having_used(d[good.name])
        return np.where(np.isnan(use), inferred, use)

    @property
    def advice(self) -> Advice:
        return _Advice(self)


class _Advice(TranslogAdvice[StockChangeFamily]):
    def form(self) -> str:
        return "Almost Ideal consumption plus a change in stock, normal amounts"

    def story(self) -> str:
        stock = "Purchases of a storable good are its consumption plus a change in stock (stock)."
        return f"{super().story()} {stock}"

    def notes(self) -> list[str]:
        kept = "is bent to stay above zero" if self.family.nonnegative else "is free to be negative"
        return [
            *super().notes(),
            f"Mean consumption {kept}. Unless a warning gives their share, no owners have a "
            "negative translog mean.",
        ]

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        cautions, d = super().warnings(p, sample), sample.columns
        negative = {name: s for name, s in self.family.negative_shares(p, sample).items() if s > 0}
        if negative:
            shares = listed(
                (f"{100 * s:.3g}% of owners of {name}" for name, s in negative.items()), 12
            )
            text = f"The translog mean of consumption is negative for {shares}. " + (
                "Their consumption is held just above zero."
                if self.family.nonnegative
                else "nonnegative=True keeps it above zero."
            )
            cautions.append(Diagnostic("negative_share", text))
        for good in self.family.storable:
            idle = float(
                np.sum((1 - self.family.chance_of_having_used(good, p, d)) * (d[good.name] > 0))
            )
            if idle < _FEW_IDLE_BUYERS:
                text = (
                    f"Only about {idle:.0f} households bought {good.name} without using it. Little "
                    "but the functional form then tells consumption from a change in stock, so do "
                    "not rely on that split."
                )
                cautions.append(Diagnostic("few_idle_buyers", text))
        return cautions
