"""The hurdle family's declaration: its parameters, likelihood and predictions."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayeshurdle.core.family import Family, Misfit, Piece, Prediction
from bayeshurdle.core.parameters import Block, Coefficients, Scalar, Values, correlations, positive
from bayeshurdle.data.columns import Column
from bayeshurdle.data.design import Equation
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.families.hurdle.latent import LEAST_RESOLUTION, Latent
from bayeshurdle.families.hurdle.means import has_infinite_mean, mean_positive
from bayeshurdle.families.hurdle.outcome import CAUSES, Outcome
from bayeshurdle.families.hurdle.remedies import remedy
from bayeshurdle.families.hurdle.structure import AMOUNT, Structure
from bayeshurdle.families.hurdle.transforms import BOUNDED_LINKS, BoxCox, Identity
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

_SCALED, _LOGGED = "the scaled outcome", "the log of the scaled outcome"


class HurdleFamily(Family):
    """`formulas` has the terms of each equation in `structure`."""

    def __init__(
        self,
        outcome: str,
        formulas: Mapping[str, str],
        structure: Structure,
        scedastic: str | None,
        is_scaled: bool,
    ) -> None:
        self._outcome, self._formulas, self.structure = outcome, formulas, structure
        self._scedastic, self._is_scaled = scedastic, is_scaled

    @property
    def outcomes(self) -> list[str]:
        return [self._outcome]

    @property
    def _unit(self) -> float:
        return self.constants["geometric_mean"] if self._is_scaled else 1.0

    def columns(self) -> Sequence[Column]:
        return [Column.outcome(self._outcome, "The outcome")]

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

    def check(self, sample: Sample) -> None:
        y, subject = sample.columns[self._outcome], f"The outcome, column {self._outcome!r},"
        if not (y > 0).any():
            raise DataError(f"{subject} has no positive values, so there are no amounts to model.")
        if np.ptp(y[y > 0]) == 0:
            raise DataError(
                f"{subject} has one positive value only, {y.max():g}. Use a probit model."
            )
        if not self.structure.hurdles:
            advice = "This model has no hurdle: give `selection`, `corner=True` or `purchase`."
            refuse_rows(y == 0, sample.index, f"{subject} is zero", advice)
        elif (y > 0).all():
            raise DataError(
                f"{subject} has no zeros, so no hurdle can be estimated. Put back the households "
                "that bought nothing, or leave out `selection`, `corner` and `purchase`."
            )

    def measure(self, sample: Sample) -> dict[str, float]:
        y = sample.columns[self._outcome]
        return {"geometric_mean": math.exp(np.log(y[y > 0]).mean())}

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        if self._outcome not in sample.columns:
            return {}
        scaled = sample.columns[self._outcome] / self._unit
        return {_SCALED: scaled, _LOGGED: np.log(np.where(scaled > 0, scaled, np.nan))}

    def parameters(self, sample: Sample) -> Sequence[Block]:
        structure, transform = self.structure, self.structure.transform
        typical = self.constants["geometric_mean"] / self._unit
        ratios = sample.columns[_SCALED][sample.columns[_SCALED] > 0] / typical
        relative = (
            math.sqrt(np.mean(ratios**2)) if type(transform) is Identity else np.log(ratios).std()
        )

        def gain(p: Values) -> Value:
            """How far T moves when a typical amount changes by 100%."""
            return typical * ops.exp(transform.log_jacobian(p, typical, math.log(typical)))

        # With several hurdles, the likelihood can peak with any of them explaining most zeros.
        scatter = 0.5 if structure.hurdles > 1 else 0.0
        amount = Coefficients(
            AMOUNT,
            location=lambda p: transform.forward(p, typical, math.log(typical)),
            prior_scale=lambda p: 2.5 * max(relative, 1.0) * gain(p),
        )
        blocks = transform.parameters(typical)
        for name in structure.equations:
            blocks.append(
                amount if name == AMOUNT else Coefficients(name, prior_scale=2.0, scatter=scatter)
            )
        if structure.link in BOUNDED_LINKS:
            blocks.append(Coefficients("scedastic", about_zero=True))
            blocks.append(
                Scalar(
                    "scedastic_bound",
                    location=lambda p: 2 * ops.log(relative * gain(p)),
                    prior_scale=2.0,
                )
            )
        elif structure.link:
            blocks.append(Coefficients("scedastic", prior_scale=0.5, nested=True))
            blocks.append(
                positive("sigma", lambda p: relative * gain(p) * ops.exp(-p["scedastic"]))
            )
        else:
            blocks.append(positive("sigma", lambda p: relative * gain(p)))
        return [
            *blocks,
            *correlations(structure.equations, set(map(frozenset, structure.pairs)), scatter=1.2),
        ]

    def pieces(self, d: Values) -> Sequence[Piece]:
        latent, is_positive = partial(Latent, self.structure), d[_SCALED] > 0
        return [
            Piece(is_positive, lambda p, d: latent(p).log_density(d[_SCALED], d[_LOGGED])),
            Piece(~is_positive, lambda p, d: latent(p).log_zero()),
        ]

    def log_jacobian(self, d: Values) -> Value:
        return -math.log(self._unit) * (d[self._outcome] > 0)

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        outcome, unit = partial(Outcome, self.structure), self._unit

        def mean(p: Values, d: Values) -> Array:
            household = outcome(p)
            return unit * np.exp(household.log_positive) * mean_positive(household)

        def quantile(p: Values, d: Values, q: float = 0.5, *, among_buyers: bool = False) -> Array:
            if not (isinstance(q, float) and 0 < q < 1):
                raise SpecError(f"q must lie between 0 and 1, such as 0.9, not {q!r}.")
            household = outcome(p)
            log_share = household.log_positive if among_buyers else 0.0
            return unit * household.exceeded_with(math.log1p(-q) + np.asarray(log_share))

        predictions: dict[str, Prediction] = {
            "mean": mean,
            "p_positive": lambda p, d: np.exp(outcome(p).log_positive),
            "mean_positive": lambda p, d: unit * mean_positive(outcome(p)),
            "median": lambda p, d: quantile(p, d),
            "median_positive": lambda p, d: quantile(p, d, among_buyers=True),
            "quantile": lambda p, d, q: quantile(p, d, q),
            "quantile_positive": lambda p, d, q: quantile(p, d, q, among_buyers=True),
        }
        for name in self.structure.probits:
            predictions[f"p_{name}"] = partial(lambda name, p, d: normal.cdf(p[name]), name)
        for cause in CAUSES if self.structure.hurdles else ():
            predictions[f"zero_{cause}"] = partial(
                lambda cause, p, d: outcome(p).share_of_zeros(cause), cause
            )
        return predictions

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        return {self._outcome: self._unit * Outcome(self.structure, p).draw(shape, rng)}

    def notes(self) -> list[str]:
        notes = []
        if self._is_scaled:
            notes.append(
                f"Parameters and the log-likelihood are for {self._outcome} divided by "
                f"{self._unit:.6g}, the geometric mean of its positive values."
            )
        if self.structure.link in BOUNDED_LINKS:
            notes.append(
                "A bounded link keeps sigma between 1 and exp(scedastic_bound), so the fit can "
                "depend on the units of the outcome and on the origin of the scedastic terms."
            )
        return notes

    def warnings(self, p: Values, sample: Sample) -> list[str]:
        cautions = [reason] if (reason := self.why_infinite("mean", p)) else []
        if Latent(self.structure, p).resolution().min() < 10 * LEAST_RESOLUTION:
            cautions.append(
                "The transform is so flat at these estimates that rounding hides the amounts. Use "
                'scale="geometric", or another `dist`.'
            )
        return cautions

    def remedy(self, misfit: Misfit) -> str:
        return remedy(self.structure, misfit)

    def has_costly_means(self) -> bool:
        return isinstance(self.structure.transform, BoxCox) or len(self.structure.pairs) > 1

    def why_infinite(self, what: str, p: Values) -> str | None:
        is_mean = what.startswith("mean") and isinstance(self.structure.transform, BoxCox)
        if is_mean and has_infinite_mean(p["power"]).any():
            return 'A Box-Cox power from -1 to 0 makes the mean infinite. Ask for what="median".'
        return None
