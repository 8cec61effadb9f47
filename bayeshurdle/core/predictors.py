"""The one place where linear predictors are put together from their terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.core.smooths import Smooth
from bayeshurdle.core.terms import Source, Term, terms_of
from bayeshurdle.data.model_matrix import Equation, ModelMatrix
from bayeshurdle.maths.arrays import Array, Value


def _is_zero(value: Value) -> bool:
    return isinstance(value, float) and value == 0


def _summed(values: Iterable[Value]) -> Value:
    """A term that is left out must not cost a pass over every draw and household."""
    first, *rest = [value for value in values if not _is_zero(value)] or [0.0]
    return sum(rest, first)


@dataclass(frozen=True)
class Predictors:
    """The terms of all of a model's equations."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, equations: Iterable[Equation]) -> "Predictors":
        return cls(tuple(term for equation in equations for term in terms_of(equation)))

    @cached_property
    def _by_equation(self) -> dict[str, list[Term]]:
        found: dict[str, list[Term]] = {}
        for term in self.terms:
            found.setdefault(term.equation, []).append(term)
        return found

    @property
    def equations(self) -> list[str]:
        return list(self._by_equation)

    @property
    def variables(self) -> list[str]:
        """The columns that the terms read."""
        found = (name for term in self.terms for name in term.regressors.terms.variables)
        return list(dict.fromkeys(found))

    @property
    def smooth_columns(self) -> list[str]:
        """The columns of which some linear predictor is a smooth function."""
        smooths = (term for term in self.terms if isinstance(term, Smooth))
        return list(dict.fromkeys(name for term in smooths for name in term.x.columns))

    @property
    def supplied(self) -> list[Term]:
        """Those that a user's PyMC model added."""
        return [term for term in self.terms if term.is_supplied]

    @property
    def notes(self) -> list[str]:
        return [term.note for term in self.terms if term.note]

    def __contains__(self, equation: str) -> bool:
        return equation in self._by_equation

    def __getitem__(self, equation: str) -> list[Term]:
        return self._by_equation.get(equation, [])

    def value(self, name: str, source: Source, matrices: Mapping[str, Array]) -> Value:
        """An entry of a family's `p`: an equation's linear predictor, or a scalar parameter."""
        if not (terms := self[name]):
            return source.parameter(name)
        return _summed(term.read(source, matrices) for term in terms)

    def tangent(
        self,
        name: str,
        source: Source,
        matrices: Mapping[str, Array],
        derivatives: Mapping[str, Array],
    ) -> Value | None:
        """The derivative of `value`, from those of the matrices that move; None if none does."""
        slope = _summed(
            term.tangent(source, matrices[term.name], derivatives[term.name])
            for term in self[name]
            if term.name in derivatives
        )
        return None if _is_zero(slope) else slope

    def values(self, source: Source, matrices: Mapping[str, Array]) -> Values:
        """A family's `p`."""
        return LazyValues(lambda name: self.value(name, source, matrices))

    def offset(self, equation: str, matrices: Mapping[str, Array]) -> Array | None:
        """What a linear predictor holds when all its parameters are zero, if anything."""
        value = self.value(equation, EffectSource(), matrices)
        return None if _is_zero(value) else np.broadcast_to(value, len(matrices[equation]))


@dataclass(frozen=True, eq=False)
class EffectSource:
    """The `Source` in which every parameter is zero."""

    #: By a group term's name and column. Those that are not here are left out.
    effects: Mapping[tuple[str, int], Value] = field(default_factory=dict, kw_only=True)

    def parameter(self, name: str) -> Value:
        return 0.0

    def product(self, name: str, x: Array) -> Value:
        return 0.0

    def column(self, name: str, values: Array) -> Value:
        return values

    def gather(self, name: str, column: int) -> Value | None:
        return self.effects.get((name, column))


@dataclass(frozen=True, eq=False)
class DrawSource(EffectSource):
    """The `Source` of arrays that broadcast to (draw, row), from a (draw, parameter) matrix."""

    model_matrices: Mapping[str, ModelMatrix]
    names: Sequence[str]
    draws: Array

    def parameter(self, name: str) -> Value:
        return self.draws[:, self.names.index(name), None]

    def product(self, name: str, x: Array) -> Value:
        return self.draws[:, [*map(self.names.index, self.model_matrices[name].names)]] @ x.T
