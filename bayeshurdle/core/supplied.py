"""A term that a user's PyMC model added to a linear predictor, as a result holds it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.parameters import Block, Scalar
from bayeshurdle.core.predictors import DrawSource, EffectSource, Predictors
from bayeshurdle.core.terms import Source, Term
from bayeshurdle.data.model_matrix import Equation, ModelMatrix, Regressors
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value

_Model = TypeVar("_Model", bound=BoundModel)


class TermFunction(Protocol):
    """A term under a fit's draws, which are given by number. The last is their mean."""

    def value(self, draws: Array, x: Array) -> Array:
        """Shaped (draw, row)."""

    def slope(self, draws: Array, x: Array, column: int) -> Array:
        """The derivative of `value` in one column of `x`."""


class DrawNumbers:
    """Tells which of a fit's draws some parameter values are, however they were picked or ordered.

    A term may rest on a latent variable for each household, which no matrix of parameters holds.
    """

    def __init__(self, draws: Mapping[str, Array]) -> None:
        self._names, matrix = list(draws), np.column_stack(list(draws.values()))
        self._mean, spread = matrix.mean(axis=0), matrix.std(axis=0)
        # A random projection tells draws apart. A parameter that never moves takes no part.
        direction = np.random.default_rng(0).standard_normal(len(spread))
        self._weights = direction / np.where(spread > 1e-9 * np.abs(self._mean), spread, np.inf)
        keys = np.append((matrix - self._mean) @ self._weights, 0.0)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def __len__(self) -> int:
        return len(self._keys)

    def of(self, source: Source) -> Array | None:
        """None unless every row of the source is a draw, or all are one estimate."""
        if not isinstance(source, DrawSource):
            return None
        matrix = np.hstack([np.asarray(source.parameter(name)) for name in self._names])
        keys = (matrix - self._mean) @ self._weights
        nearest = np.searchsorted((self._keys[1:] + self._keys[:-1]) / 2, keys)
        if np.allclose(self._keys[nearest], keys, 0, 1e-6):
            return self._order[nearest]
        return None if np.ptp(keys) else np.full(len(keys), len(self) - 1)  # As after `reweight`.


@dataclass(frozen=True, eq=False)
class SuppliedTerm(Term):
    """Its model matrix holds the columns that its function reads.

    One that is held fixed has no function of the data. Its matrix then numbers the model's own
    households, and has no column for any others.
    """

    function = "add"
    is_supplied = True
    hyperparameters: tuple[str, ...]
    draws: DrawNumbers
    #: The function, or else the values that are held fixed, shaped (draw and mean, household).
    supply: TermFunction | Array

    @classmethod
    def of(
        cls,
        equation: str,
        columns: Sequence[str],
        hyperparameters: Sequence[str],
        draws: DrawNumbers,
        supply: TermFunction | Array,
    ) -> "SuppliedTerm":
        formula = " + ".join(["0", *(f"I(1.0 * `{name}`)" for name in columns)])
        regressors = Regressors(
            Equation(equation, formula), f"{equation} added", formula, title="The added term",
            may_be_empty=True,
        )  # fmt: skip
        return cls(regressors, tuple(hyperparameters), draws, supply)

    @property
    def is_held(self) -> bool:
        return isinstance(self.supply, np.ndarray)

    @property
    def is_lost(self) -> bool:
        """Whether a file has kept nothing but its hyperparameters."""
        return isinstance(self.supply, np.ndarray) and not self.supply.size

    @property
    def note(self) -> str:
        return f"the term added to {self.equation} was held fixed" if self.is_held else ""

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        return [Scalar(name) for name in self.hyperparameters]

    def _numbers(self, source: Source) -> Array:
        if (numbers := self.draws.of(source)) is None:
            raise SpecError(
                f"This needs the term added to {self.equation} in PyMC at other parameter values "
                "than its draws, where only your PyMC model can compute it. Do it there, or write "
                "the term in the formula."
            )
        return numbers

    def value(self, source: Source, x: Array) -> Value:
        if type(source) is EffectSource:
            return 0.0
        draws = self._numbers(source)
        if not isinstance(self.supply, np.ndarray):
            return self.supply.value(draws, x)
        if self.is_lost:
            raise SpecError(
                f"This fit was saved without the term added to {self.equation}, so it cannot "
                "predict. Make the result again with from_pymc(idata, graph=graph)."
            )
        if not x.shape[1]:
            raise SpecError(
                f"The term added to {self.equation} is known only for the model's own households, "
                "so it cannot serve `data`. Pick among them with `where`, or in PyMC give `add` a "
                "function of the columns, which a result keeps until it is saved."
            )
        return self.supply[np.ix_(draws, x[:, 0].astype(int))].astype(float)

    def tangent(self, source: Source, x: Array, derivative: Array) -> Value:
        if isinstance(self.supply, np.ndarray):
            return 0.0
        draws, moving = self._numbers(source), np.flatnonzero(derivative.any(axis=0)).tolist()
        slopes = (self.supply.slope(draws, x, j) * derivative[:, j] for j in moving)
        return sum(slopes, np.zeros((1, len(x))))


def with_terms(model: _Model, terms: Sequence[SuppliedTerm]) -> _Model:
    """The model with these terms too, and with their hyperparameters among its parameters."""
    other, sample = copy.copy(model), model.stored_rows
    other.predictors = Predictors((*model.predictors.terms, *terms))
    model_matrices, matrices = dict(model.schema.model_matrices), {}
    for term in terms:
        model_matrices[term.name] = ModelMatrix(term.regressors, [], {}, {})
        if sample is not None:
            table = model.schema.table_of(term.regressors, completed(model, sample, quiet=True))
            model_matrices[term.name], x = ModelMatrix.learn(term.regressors, table)
            matrices[term.name] = np.arange(len(x), dtype=float)[:, None] if term.is_held else x
    regressors = (*model.schema.regressors, *(term.regressors for term in terms))
    other.schema = replace(model.schema, regressors=regressors, model_matrices=model_matrices)
    other.data_summary = replace(model.data_summary, model_matrices=model_matrices)
    if sample is not None:
        other.attach(replace(sample, matrices={**sample.matrices, **matrices}))
    return other
