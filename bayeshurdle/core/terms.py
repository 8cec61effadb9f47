"""The terms of a linear predictor. Each states its value once, for every kind of evaluation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self, TypeVar

from bayeshurdle.core.parameters import Block
from bayeshurdle.data.model_matrix import Equation, ModelMatrix, Regressors
from bayeshurdle.data.special_terms import Call, group_parts, split_terms
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value


class Source(Protocol):
    """Where a term's ingredients come from: the engine's tape, arrays of draws, or PyMC.

    All are in the data's units, and combine by arithmetic and `maths.ops`.
    """

    def parameter(self, name: str) -> Value:
        """A scalar parameter."""

    def product(self, name: str, x: Array) -> Value:
        """`x` times the coefficients of the model matrix `name`."""

    def column(self, name: str, values: Array) -> Value:
        """Data with a value for each row. PyMC shows them under `name`."""

    def gather(self, name: str, column: int) -> Value | None:
        """Each row's group effect on a column of the model matrix `name`; None to leave it out."""


@dataclass(frozen=True)
class Term(ABC):
    """One summand of an equation's linear predictor.

    It reads the data through one model matrix, which is learnt, saved, rebuilt for new households
    and differentiated on its behalf.
    """

    regressors: Regressors
    #: What a formula calls it, as in `offset(...)`.
    function: ClassVar[str]
    #: Whether a user's PyMC model added it, so that only the draws of that model give it a value.
    is_supplied: ClassVar[bool] = False

    @classmethod
    def parse(cls, equation: Equation, calls: Sequence[Call]) -> Sequence[Self]:
        """The terms that these calls of `function` add. By default each reads its expression."""
        if any(call.is_removed for call in calls):
            raise SpecError(f"In {equation.formula!r}, {cls.function}(...) must be joined by +.")
        names = (f"{equation.name} {cls.function}({call.inside})" for call in calls)
        pairs = zip(names, calls, strict=True)
        return [cls(Regressors(equation, name, f"0 + {call.inside}")) for name, call in pairs]

    @property
    def name(self) -> str:
        """The name of its model matrix."""
        return self.regressors.name

    @property
    def equation(self) -> str:
        return self.regressors.equation.name

    @property
    def note(self) -> str:
        """What every table of predictions must say of it, if anything."""
        return ""

    @property
    def common(self) -> str:
        """The ordinary terms that it adds to its equation's formula, if any."""
        return ""

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        """Those that it adds. `owner` has its equation's prior scale, and `x` is the sample's."""
        return []

    @abstractmethod
    def value(self, source: Source, x: Array) -> Value:
        """What it adds for the households whose rows of its model matrix are `x`."""

    def read(self, source: Source, matrices: Mapping[str, Array]) -> Value:
        """`value`, from all of a model's matrices. A term that needs a second one overrides it."""
        return self.value(source, matrices[self.name])

    def tangent(self, source: Source, x: Array, derivative: Array) -> Value:
        """The derivative of `value` from that of `x`. This one holds if it is linear in `x`."""
        return self.value(source, derivative)


_Kind = TypeVar("_Kind", bound=type[Term])
_KINDS: dict[str, type[Term]] = {}


def register_term(kind: _Kind) -> _Kind:
    """Let every formula hold this kind of term.

    Parameters
    ----------
    kind : type
        A subclass of `Term`. Formulas call it by its `function`.

    Returns
    -------
    type
        The same class, so that this can decorate it.
    """
    _KINDS[kind.function] = kind
    return kind


def terms_of(equation: Equation) -> list[Term]:
    """The equation's common term, and then those that its formula calls."""
    ordinary, calls = split_terms(equation.formula, _KINDS)
    name, kinds = equation.name, ((kind, calls[f]) for f, kind in _KINDS.items() if f in calls)
    others = [term for kind, own in kinds for term in kind.parse(equation, own)]
    for term in others:
        ordinary = f"{ordinary} + {term.common}" if term.common else ordinary
    common = Regressors(
        equation, name, ordinary, equation.intercept, name, may_be_empty=bool(calls)
    )
    return [CommonTerm(common), *others]


class CommonTerm(Term):
    """Regressors times coefficients that all households share. The family declares their block."""

    def value(self, source: Source, x: Array) -> Value:
        return source.product(self.name, x)


@register_term
class Offset(Term):
    """All of an equation's `offset(...)` calls, which have no coefficient."""

    function = "offset"

    @classmethod
    def parse(cls, equation: Equation, calls: Sequence[Call]) -> Sequence[Self]:
        total = " + ".join(f"(-({x}))" if is_removed else f"({x})" for x, is_removed in calls)
        name, formula = f"{equation.name} offset", f"0 + I(1.0 * ({total}))"
        return [cls(Regressors(equation, name, formula, title="The offset"))]

    def value(self, source: Source, x: Array) -> Value:
        return source.column(f"{self.equation}_offset", x[:, 0])


@register_term
@dataclass(frozen=True)
class GroupTerm(Term):
    """`(1 + x | g)`. Its `Grouping` has the parameters, which may link several equations."""

    function = "|"
    #: Whether it was written with `||`, which rules out correlation.
    is_independent: bool = False

    @classmethod
    def parse(cls, equation: Equation, calls: Sequence[Call]) -> Sequence[Self]:
        terms: dict[frozenset[str], Self] = {}
        for formula, columns, is_independent in (p for call in calls for p in group_parts(call)):
            grouping = ":".join(columns)
            if frozenset(columns) in terms:
                raise SpecError(
                    f"{equation.formula!r} has two terms for the grouping {grouping}. Join them, "
                    "as in (1 + x | person)."
                )
            regressors = Regressors(
                equation, f"{equation.name} by {grouping}", formula, labels=columns
            )
            terms[frozenset(columns)] = cls(regressors, is_independent)
        return list(terms.values())

    def value(self, source: Source, x: Array) -> Value:
        total: Value = 0.0
        for j, regressor in enumerate(x.T):
            if (effect := source.gather(self.name, j)) is not None:
                is_intercept = (regressor == 1).all()
                total = total + (
                    effect
                    if is_intercept
                    else effect * source.column(f"{self.name} {j}", regressor)
                )
        return total
