"""A model family's declaration: columns, parameters, likelihood, predictions, simulator."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from bayeshurdle.core.advice import Advice
from bayeshurdle.core.parameters import Block, Values
from bayeshurdle.data.columns import Column
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Array, Value

#: From parameter values `p`, data `d` and any options to an array that broadcasts to (draw, row).
Prediction: TypeAlias = Callable[..., Value]


@dataclass(frozen=True, eq=False)
class Piece:
    """`loglik(p, d)` is one household's term, for the households where `rows` is true.

    Cases get a piece each, so that no graph ever holds a branch that is undefined for a row.
    """

    rows: Array
    loglik: Callable[[Values, Values], Value]


class Family(ABC):
    """What a model assumes, with no data in it. Estimation and analysis read nothing else.

    In every method `p` maps a scalar parameter's name to its value and an equation's name to its
    linear predictor, and `d` maps a column's name to its values. They hold PyTensor variables in
    `pieces`; in predictions and simulation they hold arrays that broadcast to (draw, row).
    """

    #: Why the likelihood is not a probability distribution of the outcomes, if it is not.
    improper: str | None = None
    #: Whether `fit_ml` matches moments, so that its estimates are no maximum of the likelihood.
    matches_moments: bool = False
    #: Whether the likelihood already takes the outcomes as counts, or as capped from above.
    is_discrete: bool = False
    is_capped: bool = False
    #: Whether outcomes are known only within a `bracket`, so that their columns hold stand-ins.
    is_bracketed: bool = False
    #: What `measure` found in the estimation data.
    constants: Mapping[str, float] = {}

    def with_constants(self, constants: Mapping[str, float]) -> Self:
        """A copy that knows what `measure` found."""
        other = copy.copy(self)
        other.constants = dict(constants)
        return other

    # What a family must state.

    @property
    @abstractmethod
    def outcomes(self) -> list[str]:
        """The outcome column of each good."""

    @abstractmethod
    def columns(self) -> Sequence[Column]:
        """The numeric columns that `d` holds, each with its role."""

    @abstractmethod
    def equations(self) -> Sequence[Equation]:
        """The linear predictors that `p` holds."""

    @abstractmethod
    def parameters(self, sample: Sample) -> Sequence[Block]:
        """The parameters, each after those that its anchors read."""

    @abstractmethod
    def pieces(self, d: Values) -> Sequence[Piece]:
        """The log-likelihood: a household's is the sum of the pieces that include it."""

    @abstractmethod
    def predictions(self, good: str) -> Mapping[str, Prediction]:
        """By name, in the data's units. "mean", "p_positive" and "mean_positive" always exist."""

    @abstractmethod
    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        """New values of the columns that the model explains, shaped (draw, row)."""

    # What a family may add.

    @property
    def advice(self) -> Advice:
        """What to tell users about this family's fits."""
        return Advice()

    def excluded(self, d: Values) -> Mapping[str, Array]:
        """Rows to leave out of estimation, by the reason."""
        return {}

    def check(self, sample: Sample) -> None:  # noqa: B027
        """Raise a `DataError` if the model cannot be estimated from this sample."""

    def measure(self, sample: Sample) -> dict[str, float]:
        """Numbers from the estimation data that predictions need; they become `constants`."""
        return {}

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        """Further entries of `d`, and checks on any data. Outcomes are absent when predicting."""
        return {}

    def start(self, sample: Sample) -> Mapping[str, float]:
        """Start values by parameter name, where the centre of the prior is not good enough."""
        return {}

    def terms(self, total: Callable[[Sequence[Piece]], Value], d: Values) -> Value:
        """Every row's log-likelihood in PyMC, where `total` adds up pieces row by row."""
        return total(self.pieces(d))

    def shared_draws(self, d: Values, draws: int, rng: np.random.Generator) -> Mapping[str, Array]:
        """Random numbers that rows share, shaped (row, draw). They join `d` for `simulate`."""
        return {}

    def log_jacobian(self, d: Values) -> Value:
        """What to add to each row's log-likelihood to put it on the scale of the data."""
        return 0.0

    def implied_goods(self) -> list[str]:
        """Goods with predictions but no column, which tables show only when asked."""
        return []

    def outcome(self, good: str, d: Values) -> Array:
        """An observed or simulated outcome, as checks see it. An implied one follows the rest."""
        return d[good]

    def bracket(self, good: str, d: Values) -> tuple[Array, Array]:
        """The outcome has low < y ≤ high, or is known exactly where the two are equal."""
        return d[good], d[good]

    def also_explained(self) -> list[str]:
        """Columns that predictions take as given, but whose probability is in the likelihood."""
        return []

    def lower_limit(self, d: Values) -> Value:
        """The outcome of a household that buys nothing."""
        return 0.0

    def upper_limit(self, d: Values) -> Value:
        """The most that can be recorded for each household."""
        return np.inf

    def buys(self, good: str, d: Values) -> Array:
        """The households whose outcome is what "p_positive" is the chance of."""
        return d[good] > self.lower_limit(d)

    def has_costly_means(self) -> bool:
        """Whether "mean" takes quadrature or simulation, so that a few replicas are cheaper."""
        return False

    def usual_simulator(self) -> Callable[..., Mapping[str, Array]] | None:
        """Like `simulate`, for usual consumption, if that is random and so is not "mean"."""
        return None

    def identifies_row_effects(self, equation: str) -> bool:
        """Whether a normal effect for each single row can be told from the equation's own error."""
        return False

    def given(self, what: str) -> Literal["nothing", "buying", "zero", "rank"]:
        """What a prediction is conditional on, and so how it is averaged over group effects.

        "rank" marks a quantile, which is not an average of the quantiles given the effects.
        """
        if what.startswith(("median", "quantile")):
            return "rank"
        return "buying" if what == "mean_positive" else "zero" if what[:5] == "zero_" else "nothing"
