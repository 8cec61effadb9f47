"""What the demand system and the stock-change model share: translog means, ownership, corners."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from bayeshurdle.core.advice import Advice, Misfit
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.parameters import Block, Coefficients, LazyValues, Values, positive
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.data.columns import Column, Readers
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import FitError, SpecError, listed
from bayeshurdle.families.demand_system import goods as checks
from bayeshurdle.families.demand_system import units
from bayeshurdle.families.demand_system.goods import Good, key, owners
from bayeshurdle.families.demand_system.translog import RESIDUAL, Buyers, Translog
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic

#: A share that must stay positive bends towards zero over this part of the buyers' mean share.
BEND = 0.05
_Family = TypeVar("_Family", bound="TranslogFamily")


def probit_pieces(equation: str, yes: Array, no: Array) -> list[Piece]:
    return [
        Piece(yes, lambda p, d: normal.log_cdf(p[equation])),
        Piece(no, lambda p, d: normal.log_cdf(-p[equation])),
    ]


def owns(good: Good, d: Values) -> Value:
    return 1.0 if good.owns is None else d[good.owns]


def for_owners(good: Good, d: Values, values: Value) -> Value:
    """Zero for other households, whose `values` may be undefined."""
    return np.where(owns(good, d) == 1, values, 0.0)


def quantity(good: Good, d: Values, spending: Value) -> Value:
    """Zero spending buys nothing, even where the price is missing. No price counts as one."""
    if good.price is None:
        return spending
    return np.where(spending == 0, 0.0, spending / d[good.price])


def chance_of_use(good: Good, p: Values) -> Value:
    """That an owner is not at a corner."""
    return 1.0 if good.corner is None else normal.cdf(-p[key("corner", good)])


class TranslogFamily(Family):
    """Goods with translog means. A subclass sets the attributes, and says what buyers spend."""

    translog: Translog
    demographics: str
    #: Whether the errors are proportional to the budget, so that amounts are budget shares.
    in_shares = False
    #: Whether the outcome columns hold budget shares, and not spending.
    reads_shares = False
    #: How to fit shares that were given as spending.
    share_remedy = "multiply them by the budget"
    #: False for the form that has no ownership or corner terms.
    explains_zeros = True

    def chance_of_buying(self, good: Good, p: Values, d: Values) -> Value:
        """For an owner."""
        return chance_of_use(good, p)

    @abstractmethod
    def mean_bought(self, good: Good, p: Values, d: Values) -> Value:
        """An owner's mean outcome, given that it buys."""

    @property
    def outcomes(self) -> list[str]:
        return [good.name for good in self.goods]

    @property
    def goods(self) -> tuple[Good, ...]:
        return self.translog.goods

    @property
    def equipment(self) -> dict[str, Good]:
        """Each ownership column, with the first good that needs it, which names its probit."""
        found: dict[str, Good] = {}
        for good in self.goods if self.explains_zeros else ():
            if good.owns is not None:
                found.setdefault(good.owns, good)
        return found

    @property
    def cornered(self) -> list[Good]:
        return [good for good in self.goods if good.corner is not None and self.explains_zeros]

    def good(self, name: str) -> Good:
        return self.translog.by_name[name]

    def reads_means(self, d: Values) -> Array:
        """The households whose terms hold a translog mean, and so its prices, budget and traits."""
        return np.any([d[good.name] > 0 for good in self.goods], axis=0)

    @property
    def _readers(self) -> Readers | None:
        return self.reads_means if self.explains_zeros else None

    def columns(self) -> Sequence[Column]:
        translog = self.translog
        columns = [Column(translog.budget, "The budget", "positive", role="budget")]
        if translog.residual_price is not None:
            columns.append(
                Column(
                    translog.residual_price,
                    "The residual price",
                    "positive",
                    role="price",
                    good=RESIDUAL,
                )
            )
        label = "The budget share of" if self.reads_shares else "Spending on"
        for good in self.goods:
            if good.owns is not None:
                columns.append(Column.ownership(good.owns, good.name))
            columns.append(Column.outcome(good.name, f"{label} {good.name}"))
            if good.price is not None:
                columns.append(Column.price(good.price, good.name, good.owns))
        return [
            replace(column, read_by=self._readers) if column.role in ("budget", "price") else column
            for column in columns
        ]

    def equations(self) -> Sequence[Equation]:
        return [
            *(
                Equation(key("alpha", good), self.demographics, read_by=self._readers)
                for good in self.goods
            ),
            *(Equation(key("ownership", g), g.ownership or "1") for g in self.equipment.values()),
            *(Equation(key("corner", g), str(g.corner), where=g.owns) for g in self.cornered),
        ]

    def check_rows(self, sample: Sample) -> None:
        """Raise for households whose outcomes the model rules out."""
        for good in self.goods:
            checks.check_spending(good, sample, good in self.cornered or not self.explains_zeros)

    def check(self, sample: Sample) -> None:
        for good in self.goods:
            checks.check_buyers(good, sample)
        self.check_rows(sample)
        d = sample.columns
        if self.reads_shares:
            units.refuse_above_one(self.outcomes, sample)
        else:
            total, budget = self._total(d), d[self.translog.budget]
            units.refuse_shares(self.outcomes, total, budget, self.share_remedy)

    def _total(self, d: Values) -> Array:
        """Spending on all the listed goods."""
        return self.spending(d, np.sum([d[good.name] for good in self.goods], axis=0))

    def measure(self, sample: Sample) -> dict[str, float]:
        total, budget = self._total(sample.columns), self.translog.budget
        exhausted = units.count_exhausted(self.outcomes, total, budget, sample)
        bends = {key("bend", g): BEND * self._share_moment(g, sample, 1) for g in self.goods}
        return {"exhausted": exhausted, **bends}

    def unit_warnings(self, sample: Sample) -> list[Diagnostic]:
        """Where spending, prices and the budget do not seem to be amounts in one unit."""
        budget, prices = self.translog.budget, [c.name for c in self.columns() if c.role == "price"]
        found = units.log_warnings(budget, prices, sample)
        if found or self.reads_shares:
            return found
        total = self._total(sample.columns)
        return units.unit_warnings(self.outcomes, total, budget, sample, self.share_remedy)

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        d = sample.columns
        derived = self.translog.logs(d)
        if self.goods[0].name in d:
            self.check_rows(sample)
            for good in self.goods:
                bought = d[good.name] > 0
                derived[key("amount", good)] = np.where(bought, d[good.name] / self.unit(d), 0.0)
                if good.is_skewed:
                    derived[key("log amount", good)] = np.log(np.where(bought, d[good.name], 1.0))
                derived[key("bought", good)] = bought.astype(float)
                derived[key("owned", good)] = owners(good, sample).astype(float)
        return derived

    def unit(self, d: Values) -> Value:
        """An outcome is an amount times this."""
        if self.in_shares == self.reads_shares:
            return 1.0
        return d[self.translog.budget] if self.in_shares else 1 / d[self.translog.budget]

    def spending(self, d: Values, outcome: Value) -> Value:
        """What a value in the outcomes' unit is in money."""
        if not self.reads_shares:
            return outcome
        return np.where(outcome == 0, 0.0, outcome * d[self.translog.budget])

    def share(self, d: Values, outcome: Value) -> Value:
        """What a value in the outcomes' unit is as a part of the budget."""
        return outcome if self.reads_shares else outcome / d[self.translog.budget]

    def bend(self, name: str) -> float:
        """The b of b log(1 + exp(w / b)), which keeps a good's share w above zero."""
        return self.constants[f"bend[{name}]"]

    def is_bent(self, name: str) -> bool:
        return self.good(name).is_skewed

    def means(self, p: Values, d: Values) -> Values:
        """μ by the name of the good, as an amount."""
        shares = self.translog.shares(p, d)

        def mean(name: str) -> Value:
            share = shares[name]
            if self.is_bent(name):
                share = self.bend(name) * ops.softplus(share / self.bend(name))
            return share if self.in_shares else share * d[self.translog.budget]

        return LazyValues(mean)

    def _weighted_buyers(self, good: Good, sample: Sample) -> tuple[Values, Array | None]:
        """The buyers' columns, and as weights for least squares the precisions of their shares."""
        rows = (sample.columns[good.name] > 0) & self.reads_means(sample.columns)
        d = {name: values[rows] for name, values in sample.columns.items()}
        is_even = self.in_shares or good.is_skewed
        return d, None if is_even else d[self.translog.budget] ** 2

    def _share_moment(self, good: Good, sample: Sample, power: int) -> float:
        d, weights = self._weighted_buyers(good, sample)
        return float(np.average(self.share(d, d[good.name]) ** power, weights=weights))

    def buyers(self, good: Good, sample: Sample) -> Buyers:
        d, weights = self._weighted_buyers(good, sample)
        logs = {k: float(np.average(v, weights=weights)) for k, v in self.translog.logs(d).items()}
        first, second = (self._share_moment(good, sample, power) for power in (1, 2))
        return Buyers(logs, first, 2 * second**0.5)

    def purchases(self, good: Good, sample: Sample) -> Array:
        return sample.columns[key("amount", good)][sample.columns[good.name] > 0]

    def dispersion(self, good: Good, sample: Sample) -> list[Block]:
        """The parameters for how far buyers' amounts scatter."""
        amounts = self.purchases(good, sample)
        # The floor serves a good that takes the same share of every buyer's budget.
        return [positive(key("sigma", good), max(amounts.std(), 1e-6 * amounts.mean()))]

    def parameters(self, sample: Sample) -> list[Block]:
        blocks = self.translog.parameters({g: self.buyers(g, sample) for g in self.goods})
        blocks += [block for good in self.goods for block in self.dispersion(good, sample)]
        probits = [key("ownership", good) for good in self.equipment.values()]
        probits += [key("corner", good) for good in self.cornered]
        return [*blocks, *(Coefficients(name, prior_scale=2.0) for name in probits)]

    def zero_pieces(self, d: Values, cornered: Sequence[Good]) -> list[Piece]:
        """All the ownership terms, and the corner terms of goods that are used only if bought."""
        pieces = []
        for column, good in self.equipment.items():
            pieces += probit_pieces(key("ownership", good), d[column] == 1, d[column] == 0)
        for good in cornered:
            bought, owned = d[good.name] > 0, d[key("owned", good)] == 1
            pieces += probit_pieces(key("corner", good), owned & ~bought, bought)
        return pieces

    def _chance_of_owning(self, column: str | None, p: Values, side: float = 1.0) -> Value:
        """With `side` = −1, of not owning."""
        if column is None:
            return float(side > 0)
        return normal.cdf(side * p[key("ownership", self.equipment[column])])

    def _equipped(self, d: Values, flags: Mapping[str, float]) -> Values:
        """The same households with other equipment."""
        size = len(d[self.translog.budget])
        changed = {**d, **{column: np.full(size, flag) for column, flag in flags.items()}}
        return changed | self.translog.logs(changed)

    def mean(self, good: Good, p: Values, d: Values) -> Value:
        bought = self.mean_bought(good, p, d)
        return for_owners(good, d, self.chance_of_buying(good, p, d) * bought)

    def _mean_over_equipment(self, good: Good, p: Values, d: Values) -> Value:
        read = set(Predictors.of(self.equations()).variables)
        if columns := sorted(read & self.equipment.keys()):
            raise SpecError(
                f"The mean over equipment needs formulas without ownership columns, and these use "
                f'{listed(columns)}. Set those columns in `data` and ask for what="mean" instead.'
            )
        total: Value = 0.0
        for portfolio in product((0.0, 1.0), repeat=len(self.equipment)):
            flags = dict(zip(self.equipment, portfolio, strict=True))
            if flags.get(str(good.owns), 1.0):
                term = self.mean(good, p, self._equipped(d, flags))
                for column, flag in flags.items():
                    term = term * self._chance_of_owning(column, p, 2 * flag - 1)
                total = total + term
        return total

    def implied_goods(self) -> list[str]:
        return [] if RESIDUAL in self.outcomes else [RESIDUAL]

    def _left_over(self, d: Values, outcomes: Iterable[Value]) -> Value:
        """What the listed goods leave of the budget, in the unit of the outcomes."""
        return (1.0 if self.reads_shares else d[self.translog.budget]) - sum(outcomes)

    def outcome(self, good: str, d: Values) -> Array:
        if good in self.outcomes:
            return d[good]
        return self._left_over(d, (d[name] for name in self.outcomes))

    def predictions(self, good: str) -> dict[str, Prediction]:
        if good in self.translog.by_name:
            return self.listed_predictions(good)
        others = [self.listed_predictions(name) for name in self.outcomes]
        residual = Good(RESIDUAL, self.translog.residual_price)

        def rest(what: str, p: Values, d: Values) -> Value:
            return self._left_over(d, (own[what](p, d) for own in others))

        mean = partial(rest, "mean")
        amounts = [what for what in ("latent_mean", "mean_over_equipment") if what in others[0]]
        return {
            "mean": mean,
            "spending": lambda p, d: self.spending(d, mean(p, d)),
            "share": lambda p, d: self.share(d, mean(p, d)),
            "quantity": lambda p, d: quantity(residual, d, self.spending(d, mean(p, d))),
            **{what: partial(rest, what) for what in amounts},
            "latent_share": lambda p, d: self.share(d, rest("latent_mean", p, d)),
            # The residual good has no corner: everybody is taken to buy it.
            "p_positive": lambda p, d: 1.0,
            "mean_positive": mean,
        }

    def listed_predictions(self, good: str) -> dict[str, Prediction]:
        """Those of a good with an equation."""
        item = self.good(good)

        def as_owner(d: Values) -> Values:
            return d if item.owns is None else self._equipped(d, {item.owns: 1.0})

        def latent(p: Values, d: Values) -> Value:
            mean = self.means(p, d)[good] * self.unit(d)
            return for_owners(item, d, mean) if self.explains_zeros else mean

        def spending(p: Values, d: Values) -> Value:
            return self.spending(d, self.mean(item, p, d))

        def buying(p: Values, d: Values) -> Value:
            return self.chance_of_buying(item, p, d)

        predictions: dict[str, Prediction] = {
            "mean": lambda p, d: self.mean(item, p, d),
            "spending": spending,
            "share": lambda p, d: self.share(d, self.mean(item, p, d)),
            "quantity": lambda p, d: quantity(item, d, spending(p, d)),
            "latent_mean": latent,
            "latent_share": lambda p, d: self.share(d, latent(p, d)),
        }
        if not self.explains_zeros:
            return predictions
        owning = partial(self._chance_of_owning, item.owns)
        return predictions | {
            "p_positive": lambda p, d: for_owners(item, d, buying(p, d)),
            "mean_positive": lambda p, d: self.mean_bought(item, p, as_owner(d)),
            "p_not_owning": lambda p, d: owning(p, -1.0),
            "p_corner": lambda p, d: owning(p) * (1 - chance_of_use(item, p)),
            "p_buying": lambda p, d: owning(p) * buying(p, as_owner(d)),
            "p_corner_if_owner": lambda p, d: 1 - chance_of_use(item, p),
            "mean_over_equipment": lambda p, d: self._mean_over_equipment(item, p, d),
        }

    def also_explained(self) -> list[str]:
        return list(self.equipment)

    def refuse_improper_draws(self) -> None:
        if self.improper:
            raise FitError(
                f'This form cannot be simulated, because {self.improper} Use form="proper".'
            )

    def negative_shares(self, p: Values, sample: Sample) -> dict[str, float]:
        """The weighted share of the households with an equation for a good whose w is negative."""
        shares, found = self.translog.shares(p, sample.columns), {}
        for good in self.goods:
            weights = sample.weights * (owners(good, sample) | (not self.explains_zeros))
            found[good.name] = float(np.mean((shares[good.name] < 0) @ weights) / weights.sum())
        return found


@dataclass(frozen=True)
class TranslogAdvice(Advice, Generic[_Family]):
    family: _Family

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        return self.family.unit_warnings(sample)

    def story(self) -> str:
        return (
            "Each good's share of the budget depends on any prices, on the real budget, and on the "
            "household's traits (alpha)."
            + " Only those who have a good's equipment can use it (ownership)."
            * bool(self.family.equipment)
            + " A probit gives the chance that a household chooses none of a good (corner)."
            * bool(self.family.cornered)
            + " The shares' price effects are symmetric." * self.family.translog.symmetric
            + " Only relative prices move the shares." * self.family.translog.homogeneous
        )

    def why_no_welfare(self) -> None:
        return None

    def remedy(self, misfit: Misfit) -> str:
        if misfit in ("mean", "zeros") and self.family.improper:
            return 'This form is not a distribution of the outcomes. Use form="proper".'
        if misfit == "zeros":
            return "Give the good's `corner` an intercept, and terms that explain who buys."
        return super().remedy(misfit)

    def why_infinite(self, what: str, p: Values) -> str | None:
        if not self.family.equipment or what in (
            "mean",
            "spending",
            "share",
            "quantity",
            "p_positive",
        ):
            return None
        return (
            "It asks what a household would do with equipment that it lacks, which needs the "
            "price of that good and the terms of its equations. Fill those in."
        )

    def notes(self) -> list[str]:
        notes, constant = [], self.family.translog.index_constant
        if self.family.translog.priced:
            index = f"the constant {constant:g}" if constant else "no constant"
            notes.append(
                f"The price index has {index}, and a household sees only the prices of goods that "
                "it can use, so the fit depends on the units of the prices and of the budget."
            )
        else:
            notes.append("No good has a price, so these are Engel curves at common prices.")
        if count := int(self.family.constants["exhausted"]):
            notes.append(
                f"The goods take the whole budget, or more, in {count:,} of the households."
            )
        return notes
