"""The hurdle family's declaration: its parameters, likelihood and predictions."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import gammaln

from bayeshurdle.core.advice import Advice
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.parameters import Block, Values
from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, require_count
from bayeshurdle.families.hurdle.advice import HurdleAdvice
from bayeshurdle.families.hurdle.brackets import HIGH, LOW, Brackets
from bayeshurdle.families.hurdle.decisions import Outcome
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.links import LINKS
from bayeshurdle.families.hurdle.outcome import outcome_at
from bayeshurdle.families.hurdle.parameters import declared_blocks
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, Structure
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import private

_SCALED, _LOGGED = "the scaled outcome", "the log of the scaled outcome"
_LOG_FACTORIAL = "the log factorial of the outcome"
_Term: TypeAlias = Callable[[Outcome, Values], Value]
_CAUSES = ("selection", "corner", "purchase")


class HurdleFamily(Family):
    """`formulas` has the terms of each equation in `structure`."""

    def __init__(
        self,
        outcome: str,
        formulas: Mapping[str, str],
        structure: Structure,
        scedastic: str | None,
        is_scaled: bool,
        limits: Limits,
        brackets: Brackets | None = None,
    ) -> None:
        self._outcome, self._formulas, self.structure = outcome, formulas, structure
        self._scedastic, self._is_scaled, self.limits = scedastic, is_scaled, limits
        self.is_discrete, self.is_capped = structure.is_count, limits.upper is not None
        self._brackets, self.is_bracketed = brackets, brackets is not None

    @property
    def outcomes(self) -> list[str]:
        return [self._outcome]

    @property
    def _unit(self) -> float:
        return self.constants["geometric_mean"] if self._is_scaled else 1.0

    def _at(self, p: Values, d: Values) -> Outcome:
        return outcome_at(self.structure, p, self._bottom(d))

    def columns(self) -> Sequence[Column]:
        # A corner needs amounts at or below each row's limit.
        is_any = self.structure.amount.support.reaches_zero or not self.structure.corner
        buyers = partial(self.buys, self._outcome)
        limits = self.limits.columns("non-negative" if is_any else "positive", buyers)
        bounds = self._brackets.columns() if self._brackets else []
        return [Column.outcome(self._outcome, "The outcome"), *limits, *bounds]

    def equations(self) -> Sequence[Equation]:
        buyers = None if self.structure.zeros_read_amount else partial(self.buys, self._outcome)
        equations = [
            Equation(name, terms, read_by=buyers if name == AMOUNT else None)
            for name, terms in self._formulas.items()
        ]
        if self._scedastic is not None:
            equations.append(
                Equation("scedastic", self._scedastic, intercept=False, read_by=buyers)
            )
        return equations

    def lower_limit(self, d: Values) -> Value:
        return self.limits.bottom(d)

    def upper_limit(self, d: Values) -> Value:
        return self.limits.top(d) if self.is_capped else np.inf

    def buys(self, good: str, d: Values) -> Array:
        return self.limits.is_above_lower(d[good], d)

    def outcome(self, good: str, d: Values) -> Array:
        return self._brackets.coarsened(d[good], d) if self._brackets else d[good]

    def bracket(self, good: str, d: Values) -> tuple[Array, Array]:
        return (d[LOW], d[HIGH]) if self._brackets else super().bracket(good, d)

    def _is_exact(self, d: Values) -> Array:
        low, high = self.bracket(self._outcome, d)
        return self.limits.is_between(d[self._outcome], d) & (low == high)

    def _with_brackets(self, d: Values) -> Values:
        return {**d, **self._brackets.derive(self._outcome, d)} if self._brackets else d

    def _check_values(self, sample: Sample) -> None:
        self.limits.check(self._outcome, sample)
        if self._brackets:
            self._brackets.check(self.buys(self._outcome, sample.columns), sample)
            return
        y, amount = sample.columns[self._outcome], self.structure.amount
        below = amount.support.below
        refuse_rows(
            y >= below,
            sample.index,
            f"The outcome, column {self._outcome!r}, is {below:g} or more",
            f"dist={amount.name!r} has no such amounts. Divide percentages by 100. For shares that "
            f"are whole, cap the outcome at {0.99 * below:g}, say, and give that as `upper`.",
        )
        if self.is_discrete:
            refuse_rows(
                y > np.floor(y),
                sample.index,
                f"The outcome, column {self._outcome!r}, is not a whole number",
                f"dist={amount.name!r} is for counts. Give the count itself, with any "
                'exposure as offset(np.log(exposure)), or use dist="gamma".',
            )

    def check(self, sample: Sample) -> None:
        self.limits.check_order(sample)
        self._check_values(sample)
        d, subject = self._with_brackets(sample.columns), f"The outcome, column {self._outcome!r},"
        y, buys = d[self._outcome], self.buys(self._outcome, d)
        lower = self.limits.lower_text if self.limits.lower else None
        if not buys.any():
            values = f"values above {lower}" if lower else "positive values"
            raise DataError(f"{subject} has no {values}, so there are no amounts to model.")
        # A plain Poisson has no parameter that only the spread of the positive counts could set.
        is_plain = self.structure.amount.dispersion is None and self.structure.corner
        if np.ptp(y[buys]) == 0 and not (is_plain and not self.structure.decisions):
            if self._brackets:
                raise DataError("`bounds` put every buyer in one bracket. Use a probit model.")
            raise DataError(
                f"{subject} has one positive value only, ",
                private(f"{y[buys][0]:g}"),
                ". Use a probit model.",
            )
        if self.is_capped and not self._is_exact(d).any():
            raise DataError(
                f"{subject} is at `upper` for every buyer, so no amount is known. Check `upper`."
            )
        if not self.structure.hurdles:
            advice = "This model has no hurdle: give `selection`, `corner=True` or `purchase`."
            fault = f"{subject} is at {lower}" if lower else f"{subject} is zero"
            refuse_rows(~buys, sample.index, fault, advice)
        # A corner with no parameter of its own only says what would happen at the limit.
        elif buys.all() and (self.structure.decisions or not self._may_lack_zeros):
            zeros = f"values at {lower}" if lower else "zeros"
            raise DataError(
                f"{subject} has no {zeros}, so no hurdle can be estimated. Put back the households "
                "that bought nothing, or leave out `selection`, `corner` and `purchase`."
            )

    @property
    def _may_lack_zeros(self) -> bool:
        is_continuous = self.structure.amount.support.is_continuous
        return self.is_capped or self.is_bracketed or not is_continuous

    def _amounts(self, sample: Sample) -> Array:
        d = self._with_brackets(sample.columns)
        return d[self._outcome][self.buys(self._outcome, d)]

    def measure(self, sample: Sample) -> dict[str, float]:
        return {"geometric_mean": math.exp(np.log(self._amounts(sample)).mean())}

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        self.limits.check_order(sample)
        if self._outcome not in sample.columns:
            return {}
        # A scenario may move the limit below outcomes that were checked when they were read.
        if _SCALED not in sample.columns:
            self._check_values(sample)
        d = sample.columns
        derived = self._brackets.derive(self._outcome, d) if self._brackets else {}
        y = self.limits.rounded_onto(derived.get(self._outcome, d[self._outcome]), d)
        scaled = y / self._unit
        logged = np.log(np.where(scaled > 0, scaled, np.nan))
        derived |= {self._outcome: y, _SCALED: scaled, _LOGGED: logged}
        return derived | {_LOG_FACTORIAL: gammaln(scaled + 1)} if self.is_discrete else derived

    def parameters(self, sample: Sample) -> Sequence[Block]:
        typical = self.constants["geometric_mean"] / self._unit
        return declared_blocks(self.structure, self._amounts(sample) / self._unit, typical)

    def _bracket_cases(self, d: Values, rows: Array) -> list[tuple[Array, _Term]]:
        """For each choice of the ends that are open, so that no graph meets an infinite one."""

        def term(is_closed: tuple[bool, ...], one: Outcome, d: Values) -> Value:
            ends = zip((LOW, HIGH), is_closed, strict=True)
            return one.log_bracket(*(d[end] / self._unit if has else None for end, has in ends))

        if not self._brackets:
            return []
        low, high = self._brackets.is_closed(d)
        return [
            (rows & (low == kind[0]) & (high == kind[1]), partial(term, kind))
            for kind in product((True, False), repeat=2)
        ]

    def _by_case(self, d: Values, exact: _Term, capped: _Term) -> list[Piece]:
        """Pieces for the exact amounts, the zeros, and any at the upper limit or in brackets."""

        def loglik(structure: Structure, term: _Term, p: Values, d: Values) -> Value:
            return term(outcome_at(structure, p, self._bottom(d)), d)

        buys, is_exact = self.buys(self._outcome, d), self._is_exact(d)
        cases = [(is_exact, exact), (~buys, lambda one, d: one.log_zero())]
        cases += [(buys & ~is_exact, capped)] * self.is_capped
        cases += self._bracket_cases(d, buys & ~is_exact)
        structure = self.structure
        forms: list[tuple[Value, Structure]] = [(True, structure)]
        if isinstance(self.limits.lower, str) and not (
            structure.corner or structure.amount.support.reaches_zero
        ):
            # A limit of zero truncates nothing here, and its log would spoil the gradient.
            is_zero = self.limits.bottom(d) == 0
            forms = [(~is_zero, structure), (is_zero, replace(structure, has_lower=False))]
        return [
            Piece(rows & among, partial(loglik, form, term))
            for among, form in forms
            for rows, term in cases
        ]

    def pieces(self, d: Values) -> Sequence[Piece]:
        def exact(one: Outcome, d: Values) -> Value:
            value = one.log_density(d[_SCALED], d[_LOGGED])
            return value - d[_LOG_FACTORIAL] if self.is_discrete else value

        return self._by_case(d, exact, lambda one, d: one.log_bracket(self._top(d)))

    def cdf_pieces(self, d: Values) -> Sequence[Piece]:
        """As `pieces`, for the log probability of a continuous outcome or a smaller one."""
        return self._by_case(
            d, lambda one, d: ops.logsubexp(0.0, one.log_bracket(d[_SCALED])), lambda one, d: 0.0
        )

    def log_jacobian(self, d: Values) -> Value:
        return -math.log(self._unit) * self._is_exact(d)

    def _top(self, d: Values) -> Value:
        """The upper limit on the model's scale, or None."""
        return self.limits.top(d) / self._unit if self.is_capped else None

    def _bottom(self, d: Values) -> Value:
        """The lower limit on the model's scale."""
        return self.limits.bottom(d) / self._unit if self._is_scaled else self.limits.bottom(d)

    def _recorded(self, scaled: Array, d: Values) -> Array:
        """An outcome in the data's units, and exactly on a limit that it has reached."""
        y = self._unit * scaled
        if self.limits.lower:
            y = np.where(scaled <= self._bottom(d), self.limits.bottom(d), y)
        return np.minimum(y, self.limits.top(d)) if self.is_capped else y

    def _chance_of_count(self, p: Values, d: Values, count: int) -> Array:
        require_count("count", count, least=0)
        one = self._at(p, d)
        if count:
            return np.exp(one.log_density(float(count), math.log(count)) - gammaln(count + 1))
        return np.exp(one.log_zero()) if self.structure.hurdles else np.zeros(())

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        at, unit = self._at, self._unit

        def mean(p: Values, d: Values, top: Value) -> Array:
            one = at(p, d)
            bought = unit * np.exp(one.log_positive) * one.mean_positive(top)
            if not self.limits.lower:
                return bought
            return bought - self.limits.bottom(d) * np.expm1(one.log_positive)

        def quantile(p: Values, d: Values, q: float = 0.5, *, among_buyers: bool = False) -> Array:
            if not (isinstance(q, float) and 0 < q < 1):
                raise SpecError(f"q must lie between 0 and 1, such as 0.9, not {q!r}.")
            exceeded = at(p, d).exceeded_by_buyers if among_buyers else at(p, d).exceeded_with
            return self._recorded(exceeded(np.log1p(-q)), d)

        predictions: dict[str, Prediction] = {
            "mean": lambda p, d: mean(p, d, self._top(d)),
            "p_positive": lambda p, d: np.exp(at(p, d).log_positive),
            "mean_positive": lambda p, d: unit * at(p, d).mean_positive(self._top(d)),
            "median": lambda p, d: quantile(p, d),
            "median_positive": lambda p, d: quantile(p, d, among_buyers=True),
            "quantile": lambda p, d, q: quantile(p, d, q),
            "quantile_positive": lambda p, d, q: quantile(p, d, q, among_buyers=True),
        }
        if self.is_capped:
            predictions |= {
                "p_upper": lambda p, d: np.exp(at(p, d).log_bracket(self._top(d))),
                "mean_uncapped": lambda p, d: mean(p, d, None),
                "mean_positive_uncapped": lambda p, d: unit * at(p, d).mean_positive(),
            }
        if self.is_discrete:
            predictions["p_count"] = self._chance_of_count
        link = LINKS[self.structure.link]
        for name in self.structure.decisions:
            predictions[f"p_{name}"] = partial(lambda n, p, d: np.exp(link.log_pass(p[n])), name)
        for cause in _CAUSES if self.structure.hurdles else ():
            predictions[f"zero_{cause}"] = partial(
                lambda c, p, d: at(p, d).share_of_zeros(c), cause
            )
        return predictions

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        y = self._recorded(self._at(p, d).draw(shape, rng), d)
        # A simulated amount is known exactly, and must not be left with the survey's bounds.
        bounds = (self._brackets.low, self._brackets.high) if self._brackets else ()
        return dict.fromkeys((self._outcome, *bounds), y)

    def usual_simulator(self) -> Callable[..., Mapping[str, Array]] | None:
        return self._draw_desired if PURCHASE in self.structure.decisions else None

    def _draw_desired(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        """The amount behind the purchases; zero for those who fail selection or the corner."""
        structure, least = self.structure, self._at(p, d).least_desired[0]
        without_purchase = replace(
            structure,
            equations=tuple(name for name in structure.equations if name != PURCHASE),
            pairs=tuple(pair for pair in structure.pairs if PURCHASE not in pair),
        )
        desired = outcome_at(without_purchase, p, least).draw(shape, rng)
        return {self._outcome: np.where(desired <= least, 0.0, self._unit * desired)}

    @property
    def advice(self) -> Advice:
        unit = self._unit if self._is_scaled else None
        return HurdleAdvice(self._outcome, self.structure, self.limits, unit, self._brackets)

    def has_costly_means(self) -> bool:
        structure = self.structure
        return structure.amount.has_costly_mean or structure.has_copula or len(structure.pairs) > 1

    def identifies_row_effects(self, equation: str) -> bool:
        return equation == AMOUNT and self.structure.amount.dispersion is None

    def given(self, what: str) -> Literal["nothing", "buying", "zero", "rank"]:
        return super().given(what.removesuffix("_uncapped"))
