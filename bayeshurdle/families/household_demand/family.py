"""The SHE demand equation's declaration: its parameters, likelihood and predictions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.core.advice import Advice
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.parameters import Block, Coefficients, Scalar, Values, positive
from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import get_column
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, named_rows, require_choice
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic

_AFFORDABLE, _REPORTS_ZERO = "the budget over the price", "whether the household reports zero"


@dataclass(frozen=True)
class Substitute:
    """Another good, whose price enters demand as γ_j O_j log p_j.

    Parameters
    ----------
    name : str
        What its parameters are called by.
    price : str
        The column of its price.
    owns : str, optional
        A 0/1 column O_j for being able to use it. Without one, everybody can.
    gamma : str
        The terms of γ_j.

    Examples
    --------
    >>> bh.household_demand.Substitute("wood", "wood_price", owns="has_stove")
    """

    name: str
    price: str
    owns: str | None = None
    gamma: str = "1"


@dataclass(frozen=True)
class _LogTerm:
    """A linear predictor times a column's log, in the bracket that multiplies budget / price."""

    equation: Equation
    column: str

    @property
    def logged(self) -> str:
        return f"the log that multiplies {self.equation.name}"


class HouseholdDemandFamily(Family):
    """`formulas` has the terms of "level", "alpha", "beta" and "gamma"."""

    def __init__(
        self,
        outcome: str,
        price: str,
        budget: str,
        formulas: Mapping[str, str],
        substitutes: Sequence[Substitute],
        scedastic: str | None,
    ) -> None:
        self._outcome, self._price, self._budget = outcome, price, budget
        self._substitutes, self._scedastic = substitutes, scedastic
        self._check_names()
        level, alpha, beta, gamma = (formulas[name] for name in ("level", "alpha", "beta", "gamma"))
        self._level, self._alpha = Equation("level", level), Equation("alpha", alpha)
        self._terms = [
            _LogTerm(Equation(f"gamma[{self._outcome}]", gamma), price),
            *(
                _LogTerm(Equation(f"gamma[{good.name}]", good.gamma, where=good.owns), good.price)
                for good in self._substitutes
            ),
            _LogTerm(Equation("beta", beta), budget),
        ]

    def _check_names(self) -> None:
        for column in self.columns():
            if not isinstance(column.name, str):
                raise SpecError(f"{column.label} must be given as the name of a column.")
        if len({self._outcome, self._price, self._budget}) < 3:
            raise SpecError("The outcome, `price` and `budget` must be three different columns.")
        for good in self._substitutes:
            if good.name == self._outcome:
                raise SpecError(f"The substitute {good.name!r} has the outcome's name. Rename it.")

    @property
    def outcomes(self) -> list[str]:
        return [self._outcome]

    def columns(self) -> Sequence[Column]:
        columns = [
            Column.outcome(self._outcome, "The quantity"),
            Column(self._price, "The price", "positive", role="price", good=self._outcome),
            Column(self._budget, "The budget", "positive", role="budget"),
        ]
        for good in self._substitutes:
            if good.owns is not None:
                columns.append(Column.ownership(good.owns, good.name))
            columns.append(Column.price(good.price, good.name, good.owns))
        return columns

    def equations(self) -> Sequence[Equation]:
        equations = [self._level, self._alpha, *(term.equation for term in self._terms)]
        if self._scedastic is not None:
            equations.append(Equation("scedastic", self._scedastic, intercept=False))
        return equations

    def excluded(self, d: Values) -> Mapping[str, Array]:
        return {f"they report zero {self._outcome}": d[self._outcome] == 0}

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        d = sample.columns
        derived = {_AFFORDABLE: d[self._budget] / d[self._price]}
        for term in self._terms:
            owns = term.equation.where
            usable = d[term.column] if owns is None else np.where(d[owns] == 1, d[term.column], 1.0)
            derived[term.logged] = np.log(usable)
        if self._outcome in sample.frame.columns:
            reported = pd.to_numeric(get_column(sample.frame, self._outcome), errors="coerce")
            derived[_REPORTS_ZERO] = (reported == 0).to_numpy()
        return derived

    def parameters(self, sample: Sample) -> Sequence[Block]:
        d, q = sample.columns, sample.columns[self._outcome]
        size, log_price = math.sqrt(np.mean(q**2)), d[self._terms[0].logged].mean()
        share = size / d[_AFFORDABLE].mean()
        logs = {term.equation.name: d[term.logged].mean() for term in self._terms}
        # Each intercept is centred on what cancels the log terms, whose origin is set by the units.
        blocks = [
            Scalar("log_price", prior_scale=2.5 * size),
            Coefficients(
                "level",
                location=lambda p: q.mean() - p["log_price"] * log_price,
                prior_scale=2.5 * size,
            ),
            *(Coefficients(name, prior_scale=share) for name in logs),
            Coefficients(
                "alpha",
                location=lambda p: -sum(p[name] * mean for name, mean in logs.items()),
                prior_scale=2.5 * share,
            ),
        ]
        sd = q.std() or size
        if self._scedastic is None:
            return [*blocks, positive("sigma", sd)]
        return [
            *blocks,
            Coefficients("scedastic", prior_scale=0.5, nested=True),
            positive("sigma", lambda p: sd * ops.exp(-p["scedastic"])),
        ]

    def _mean(self, p: Values, d: Values, products: Sequence[Value]) -> Value:
        """The demand equation, given each log term's product."""
        bracket = sum(products, p["alpha"])
        return p["level"] + p["log_price"] * d[self._terms[0].logged] + bracket * d[_AFFORDABLE]

    def _log_sigma(self, p: Values) -> Value:
        return ops.log(p["sigma"]) + (0.0 if self._scedastic is None else p["scedastic"])

    def pieces(self, d: Values) -> Sequence[Piece]:
        def loglik(terms: list[_LogTerm], p: Values, d: Values) -> Value:
            mean = self._mean(p, d, [p[term.equation.name] * d[term.logged] for term in terms])
            log_sigma = self._log_sigma(p)
            return normal.log_pdf((d[self._outcome] - mean) * ops.exp(-log_sigma)) - log_sigma

        # A γ_j with traits may be undefined where the good cannot be used, so it is left out there.
        everyone = np.ones(len(d[self._outcome]), bool)
        present = np.column_stack(
            [
                d[equation.where] == 1 if equation.where and equation.formula != "1" else everyone
                for equation in (term.equation for term in self._terms)
            ]
        )
        patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
        return [
            Piece(
                pattern_of.ravel() == number,
                partial(loglik, [self._terms[j] for j in np.flatnonzero(pattern)]),
            )
            for number, pattern in enumerate(patterns)
        ]

    def _demand(self, p: Values, d: Values, zeros: str = "equation") -> Array:
        require_choice("zeros", zeros, ("equation", "level"))
        products = []
        for term in self._terms:
            product = p[term.equation.name] * d[term.logged]
            if term.equation.where is not None:
                product = np.where(d[term.equation.where] == 0, 0.0, product)
            products.append(product)
        mean = self._mean(p, d, products)
        if zeros == "equation":
            return mean
        if _REPORTS_ZERO not in d:
            raise DataError(f'zeros="level" needs column {self._outcome!r} to find the zeros.')
        return ops.where(d[_REPORTS_ZERO], p["level"], mean)

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        return {
            "mean": self._demand,
            # A reported zero is a missing bill. In the model, every household uses the good.
            "p_positive": lambda p, d: 1.0,
            "mean_positive": self._demand,
            "spending": lambda p, d, zeros="equation": self._demand(p, d, zeros) * d[self._price],
            "level": lambda p, d: p["level"],
            "sd": lambda p, d: np.exp(self._log_sigma(p)),
        }

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        """The normal error can reach below zero, where a survey would record zero."""
        drawn = self._demand(p, d) + np.exp(self._log_sigma(p)) * rng.standard_normal(shape)
        return {self._outcome: np.maximum(drawn, 0.0)}

    @property
    def advice(self) -> Advice:
        return _Advice(self._outcome, (self._price, self._budget), self._demand)


@dataclass(frozen=True)
class _Advice(Advice):
    outcome: str
    price_and_budget: tuple[str, str]
    demand: Prediction

    def form(self) -> str:
        return "linear demand equation, normal errors"

    def story(self) -> str:
        return (
            "Demand is a level plus a budget share turned into a quantity. That share has a "
            "constant (alpha), and slopes in the logs of the prices (gamma) and of the budget "
            "(beta). All of them vary with the household's traits."
        )

    def why_no_welfare(self) -> None:
        return None

    def notes(self) -> list[str]:
        return [
            "Logs of prices and of the budget are multiplied by traits or by ownership, so the "
            "model can depend on their units.",
            "The normal errors are not truncated at zero, which biases the fit if many households "
            "are within about two sigma of it.",
        ]

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        cautions: list[Diagnostic] = []
        if (below := self.demand(p, sample.columns)[0] <= 0).any():
            cautions.append(
                Diagnostic(
                    "negative_demand",
                    f"Predicted {self.outcome} is zero or negative in ",
                    named_rows(sample.index[below]),
                    ". The equation does not fit those households.",
                )
            )
        for name in self.price_and_budget:
            if len(sample) > 1 and np.ptp(sample.columns[name]) == 0:
                text = (
                    f"{name!r} is the same in every household, so these data cannot tell how "
                    "demand responds to it."
                )
                cautions.append(Diagnostic("no_variation", text))
        return cautions
