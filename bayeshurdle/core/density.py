"""The log density: all that an optimiser, a sampler or a sandwich sees of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeAlias

from bayeshurdle.maths.arrays import Array

#: From the standardised parameters u to a log density and its gradient.
Objective: TypeAlias = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Integrated:
    """An `Objective` by quadrature, whose value and gradient agree only as far as its rule goes.

    It has a quicker way than differences to a block of its Hessian.
    """

    objective: Objective
    #: From u to the mask of that block's parameters, and a matrix that is about right within it.
    hessian: Callable[[Array], tuple[Array, Array]]

    def __call__(self, u: Array) -> tuple[float, Array]:
        return self.objective(u)


class LogDensity(Protocol):
    """A weighted sum over independent *units*: households or, with group effects, their groups."""

    #: Of each unit.
    weights: Array
    #: The unit of each row of the sample, or None if each row is its own.
    units: Array | None
    #: For each u, the multiple of ½u² that `total` and `posterior` take off; see `Priors`.
    penalty: Array

    @property
    def total(self) -> Objective:
        """The weighted log-likelihood."""

    @property
    def posterior(self) -> Objective:
        """The weighted log-likelihood plus the log prior, up to a constant."""

    def terms(self, u: Array) -> Array:
        """The unweighted log-likelihood of each unit. Leading axes of `u` are kept."""

    def scores(self, u: Array) -> Array:
        """The gradient of each unit's unweighted log-likelihood, shaped (unit, parameter)."""

    def reweighted(self, weights: Array) -> Self:
        """The same terms under other weights, one for each unit, taken as they are."""
