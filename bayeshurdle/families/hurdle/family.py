"""The hurdle family's declaration: its parameters, likelihood and predictions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import gammaln

from bayeshurdle.core.advice import Misfit
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.parameters import Block, Values
from bayeshurdle.data.columns import Column
from bayeshurdle.data.design import Equation
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, require_count
from bayeshurdle.families.hurdle.decisions import Household
from bayeshurdle.families.hurdle.gamma import GeneralisedGammaHousehold
from bayeshurdle.families.hurdle.households import household
from bayeshurdle.families.hurdle.latent import LEAST_RESOLUTION, Latent
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS, LINKS
from bayeshurdle.families.hurdle.means import has_infinite_mean
from bayeshurdle.families.hurdle.parameters import declared_blocks
from bayeshurdle.families.hurdle.remedies import limiting_forms, remedy
from bayeshurdle.families.hurdle.structure import AMOUNT, Structure
from bayeshurdle.maths.arrays import Array, Value

_SCALED, _LOGGED = "the scaled outcome", "the log of the scaled outcome"
_LOG_FACTORIAL = "the log factorial of the outcome"
#: The smallest shifted amount is on a spike of the density if it is this share of the next one.
_SPIKE = 1e-4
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
    ) -> None:
        self._outcome, self._formulas, self.structure = outcome, formulas, structure
        self._scedastic, self._is_scaled, self.limits = scedastic, is_scaled, limits
        self.is_discrete, self.is_capped = structure.is_count, limits.upper is not None

    @property
    def outcomes(self) -> list[str]:
        return [self._outcome]

    @property
    def _unit(self) -> float:
        return self.constants["geometric_mean"] if self._is_scaled else 1.0

    def _household(self, p: Values) -> Household:
        return household(replace(self.structure, lower=self.limits.lower / self._unit), p)

    def columns(self) -> Sequence[Column]:
        limits = self.limits.columns(read_by=partial(self.buys, self._outcome))
        return [Column.outcome(self._outcome, "The outcome"), *limits]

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
        return self.limits.lower

    def upper_limit(self, d: Values) -> Value:
        return self.limits.top(d) if self.is_capped else np.inf

    def buys(self, good: str, d: Values) -> Array:
        return self.limits.is_above_lower(d[good])

    def _is_exact(self, d: Values) -> Array:
        """The buyers whose amount is known, as it is not at the upper limit."""
        return self.buys(self._outcome, d) & ~self.limits.is_at_upper(d[self._outcome], d)

    def _check_values(self, sample: Sample) -> None:
        self.limits.check(self._outcome, sample)
        if self.is_discrete:
            y = sample.columns[self._outcome]
            refuse_rows(
                y > np.floor(y),
                sample.index,
                f"The outcome, column {self._outcome!r}, is not a whole number",
                f"dist={self.structure.dist!r} is for counts. Give the count itself, with any "
                'exposure as offset(np.log(exposure)), or use dist="gamma".',
            )

    def check(self, sample: Sample) -> None:
        self.limits.check_order(sample)
        self._check_values(sample)
        y, subject = sample.columns[self._outcome], f"The outcome, column {self._outcome!r},"
        buys, lower = self.buys(self._outcome, sample.columns), self.limits.lower
        if not buys.any():
            values = f"values above lower={lower:g}" if lower else "positive values"
            raise DataError(f"{subject} has no {values}, so there are no amounts to model.")
        # A plain Poisson has no parameter that only the spread of the positive counts could set.
        is_plain = self.structure.dist == "poisson" and self.structure.corner
        if np.ptp(y[buys]) == 0 and not (is_plain and not self.structure.decisions):
            raise DataError(
                f"{subject} has one positive value only, {y.max():g}. Use a probit model."
            )
        if not self._is_exact(sample.columns).any():
            raise DataError(
                f"{subject} is at `upper` for every buyer, so no amount is known. Check `upper`."
            )
        if not self.structure.hurdles:
            advice = "This model has no hurdle: give `selection`, `corner=True` or `purchase`."
            fault = f"{subject} is at lower={lower:g}" if lower else f"{subject} is zero"
            refuse_rows(~buys, sample.index, fault, advice)
        # A corner with no parameter of its own only says what would happen at the limit.
        elif buys.all() and (self.structure.decisions or not (self.is_discrete or self.is_capped)):
            zeros = f"values at lower={lower:g}" if lower else "zeros"
            raise DataError(
                f"{subject} has no {zeros}, so no hurdle can be estimated. Put back the households "
                "that bought nothing, or leave out `selection`, `corner` and `purchase`."
            )

    def _amounts(self, sample: Sample) -> Array:
        return sample.columns[self._outcome][self.buys(self._outcome, sample.columns)]

    def measure(self, sample: Sample) -> dict[str, float]:
        return {"geometric_mean": math.exp(np.log(self._amounts(sample)).mean())}

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        self.limits.check_order(sample)
        if self._outcome not in sample.columns:
            return {}
        # A scenario may move the limit below outcomes that were checked when they were read.
        if _SCALED not in sample.columns:
            self._check_values(sample)
        y = self.limits.rounded_onto(sample.columns[self._outcome], sample.columns)
        scaled = y / self._unit
        logged = np.log(np.where(scaled > 0, scaled, np.nan))
        derived = {self._outcome: y, _SCALED: scaled, _LOGGED: logged}
        return derived | {_LOG_FACTORIAL: gammaln(scaled + 1)} if self.is_discrete else derived

    def parameters(self, sample: Sample) -> Sequence[Block]:
        typical = self.constants["geometric_mean"] / self._unit
        return declared_blocks(self.structure, self._amounts(sample) / self._unit, typical)

    def pieces(self, d: Values) -> Sequence[Piece]:
        def amount(p: Values, d: Values) -> Value:
            value = self._household(p).log_density(d[_SCALED], d[_LOGGED])
            return value - d[_LOG_FACTORIAL] if self.is_discrete else value

        buys, is_exact = self.buys(self._outcome, d), self._is_exact(d)
        pieces = [Piece(is_exact, amount), Piece(~buys, lambda p, d: self._household(p).log_zero())]
        if self.is_capped:
            pieces.append(
                Piece(buys & ~is_exact, lambda p, d: self._household(p).log_reaching(self._top(d)))
            )
        return pieces

    def log_jacobian(self, d: Values) -> Value:
        return -math.log(self._unit) * self._is_exact(d)

    def _top(self, d: Values) -> Value:
        """The upper limit on the model's scale, or None."""
        return self.limits.top(d) / self._unit if self.is_capped else None

    def _recorded(self, scaled: Array, d: Values) -> Array:
        """An outcome in the data's units, and exactly on a limit that it has reached."""
        y, lower = self._unit * scaled, self.limits.lower
        y = np.where(scaled <= lower / self._unit, lower, y) if lower else y
        return np.minimum(y, self.limits.top(d)) if self.is_capped else y

    def _chance_of_count(self, p: Values, d: Values, count: int) -> Array:
        require_count("count", count, least=0)
        one = self._household(p)
        if count:
            return np.exp(one.log_density(float(count), math.log(count)) - gammaln(count + 1))
        return np.exp(one.log_zero()) if self.structure.hurdles else np.zeros(())

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        at, unit, lower = self._household, self._unit, self.limits.lower

        def mean(p: Values, top: Value) -> Array:
            one = at(p)
            bought = unit * np.exp(one.log_positive) * one.mean_positive(top)
            return bought - lower * np.expm1(one.log_positive) if lower else bought

        def quantile(p: Values, d: Values, q: float = 0.5, *, among_buyers: bool = False) -> Array:
            if not (isinstance(q, float) and 0 < q < 1):
                raise SpecError(f"q must lie between 0 and 1, such as 0.9, not {q!r}.")
            exceeded = at(p).exceeded_by_buyers if among_buyers else at(p).exceeded_with
            return self._recorded(exceeded(np.log1p(-q)), d)

        predictions: dict[str, Prediction] = {
            "mean": lambda p, d: mean(p, self._top(d)),
            "p_positive": lambda p, d: np.exp(at(p).log_positive),
            "mean_positive": lambda p, d: unit * at(p).mean_positive(self._top(d)),
            "median": lambda p, d: quantile(p, d),
            "median_positive": lambda p, d: quantile(p, d, among_buyers=True),
            "quantile": lambda p, d, q: quantile(p, d, q),
            "quantile_positive": lambda p, d, q: quantile(p, d, q, among_buyers=True),
        }
        if self.is_capped:
            predictions |= {
                "p_upper": lambda p, d: np.exp(at(p).log_reaching(self._top(d))),
                "mean_uncapped": lambda p, d: mean(p, None),
                "mean_positive_uncapped": lambda p, d: unit * at(p).mean_positive(),
            }
        if self.is_discrete:
            predictions["p_count"] = self._chance_of_count
        link = LINKS[self.structure.link]
        for name in self.structure.decisions:
            predictions[f"p_{name}"] = partial(lambda n, p, d: np.exp(link.log_pass(p[n])), name)
        for cause in _CAUSES if self.structure.hurdles else ():
            predictions[f"zero_{cause}"] = partial(lambda c, p, d: at(p).share_of_zeros(c), cause)
        return predictions

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        return {self._outcome: self._recorded(self._household(p).draw(shape, rng), d)}

    def notes(self) -> list[str]:
        notes = []
        if self._is_scaled:
            notes.append(
                f"Parameters and the log-likelihood are for {self._outcome} divided by "
                f"{self._unit:.6g}, the geometric mean of its positive values."
            )
        if self.structure.scedastic_link in BOUNDED_LINKS:
            notes.append(
                "A bounded link keeps sigma between 1 and exp(scedastic_bound), so the fit can "
                "depend on the units of the outcome and on the origin of the scedastic terms."
            )
        if self.limits.lower:
            notes.append(
                f'A "zero" is an outcome at {self.limits.lower:g}; a "positive" one is above it.'
            )
        if self.is_capped:
            notes.append(
                f"Predictions are of {self._outcome} as recorded, capped at upper="
                f'{self.limits.upper!r}. For the amount behind it ask for what="mean_uncapped".'
            )
        return notes

    def warnings(self, p: Values, sample: Sample) -> list[str]:
        cautions = [reason] if (reason := self.why_infinite("mean", p)) else []
        one = self._household(p)
        if isinstance(one, Latent) and one.resolution().min() < 10 * LEAST_RESOLUTION:
            cautions.append(
                "The transform is so flat at these estimates that rounding hides the amounts. Use "
                'scale="geometric", or another `dist`.'
            )
        return cautions + limiting_forms(self.structure, p)

    def why_unbounded(self, p: Values, sample: Sample) -> str | None:
        if not self.structure.negative_shift:
            return None
        desired = sample.columns[_SCALED] * np.exp(self._household(p).log_frequency)
        gaps = np.unique((desired + p["shift"])[..., self._is_exact(sample.columns)])
        if len(gaps) < 2 or gaps[0] > _SPIKE * gaps[1]:
            return None
        return (
            "The likelihood has no interior maximum: it rises without limit as −shift nears the "
            "smallest purchase. Hold `shift` at a known least purchase with `fixed`, or leave out "
            "`negative_shift`."
        )

    def disclosures(self) -> list[str]:
        text = (
            "The saved fit keeps the smallest purchase, which bounds `shift` and may be one "
            "household's. To avoid that, leave out `negative_shift`."
        )
        return [text] * self.structure.negative_shift

    def remedy(self, misfit: Misfit) -> str:
        return remedy(self.structure, misfit)

    def has_costly_means(self) -> bool:
        return self.structure.dist == "boxcox" or len(self.structure.pairs) > 1

    def identifies_row_effects(self, equation: str) -> bool:
        return equation == AMOUNT and self.structure.dist == "poisson"

    def given(self, what: str) -> Literal["nothing", "buying", "zero", "rank"]:
        return super().given(what.removesuffix("_uncapped"))

    def why_infinite(self, what: str, p: Values) -> str | None:
        if not what.startswith("mean") or (self.is_capped and not what.endswith("uncapped")):
            return None
        if self.structure.dist == "boxcox" and has_infinite_mean(p["power"]).any():
            return 'A Box-Cox power from -1 to 0 makes the mean infinite. Ask for what="median".'
        one = self._household(p)
        if isinstance(one, GeneralisedGammaHousehold) and one.has_infinite_mean().any():
            return (
                "A generalised gamma with sigma × skew of -1 or less has an infinite mean. Ask for "
                'what="median", or use dist="gamma".'
            )
        return None
