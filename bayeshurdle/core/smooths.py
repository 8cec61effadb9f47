"""`s(x)` in its mixed-model form: a straight line, and a curve with independent normal weights."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from bayeshurdle.core.parameters import Block, Penalised, Values, anchored, positive
from bayeshurdle.core.terms import Source, Term, register_term
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.functions import MOST_DEGREES, SMOOTH
from bayeshurdle.data.model_matrix import Equation, ModelMatrix, Regressors, member
from bayeshurdle.data.special_terms import Call, call_arguments
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.maths.arrays import Array, Value

#: The median of the prior of `smooth_sd`, in its equation's prior scale, and its log scale.
_TYPICAL_SD, _SD_SCALE = 0.1, 1.5


def _factor(expression: Expression) -> str:
    """As a formula must write it."""
    text = expression.written(expression.tree)
    return text if isinstance(expression.tree, ast.Name | ast.Call) else f"I({text})"


@register_term
@dataclass(frozen=True)
class Smooth(Term):
    """The curved part of `s(x, k=10, by=factor)`. Its straight part joins the common term."""

    function = "s"
    x: Expression
    by: Expression | None
    #: By name, each standard deviation that ML or MAP has chosen, in its equation's prior scale.
    #: If this is not None, the prior of the curve's coefficients is a penalty on the likelihood.
    held: Mapping[str, float] | None = field(default=None, kw_only=True)

    @classmethod
    def parse(cls, equation: Equation, calls: Sequence[Call]) -> Sequence[Self]:
        terms = [cls._of(equation, call) for call in calls]
        if len({term.name for term in terms}) < len(terms):
            raise SpecError(f"{equation.formula!r} has the same smooth twice. Keep one.")
        return terms

    @classmethod
    def _of(cls, equation: Equation, call: Call) -> Self:
        (given, options), written = call_arguments(call), f"s({call.inside})"
        if call.is_removed or len(given) != 1 or options.keys() - {"k", "by"}:
            raise SpecError(
                f"A smooth is added as s(x), s(x, k=10) or s(x, by=factor), not "
                f"'{'-' * call.is_removed}{written}'. It takes one variable, and no other options."
            )
        (x,), by = given, options.get("by")
        k = getattr(options["k"].tree, "value", None) if "k" in options else 10
        if not (type(k) is int and 3 <= k <= MOST_DEGREES):
            raise SpecError(f"In {written}, k must be a whole number from 3 to {MOST_DEGREES}.")
        if by and not by.columns:
            raise SpecError(f"In {written}, `by` must be a column, written without quotes.")
        formula = f"0 + {SMOOTH}({_factor(x)}, {k})" + (f":{_factor(by)}" if by else "")
        name = f"{equation.name} s({x.text})" + (f" by {by.text}" if by else "")
        block = f"smooth[{equation.name}]"
        return cls(
            Regressors(equation, name, formula, True, block, (), written, smooth=x.text), x, by
        )

    @property
    def common(self) -> str:
        return _factor(self.x) + (f" * {_factor(self.by)}" if self.by else "")

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        if self.by and not model_matrix.levels:
            raise DataError(
                f"In {self.regressors.title}, `by` must be a factor, and {self.by.text} holds "
                f"numbers. Write by=C({self.by.text}) for a curve at each of its values."
            )

        def typical(p: Values) -> Value:
            return _TYPICAL_SD * anchored(owner.prior_scale, p)

        blocks: list[Block] = []
        for label in (labels := model_matrix.curves):
            name, sd = (member(f"{own}[{self.equation}]", label) for own in ("smooth", "smooth_sd"))
            curve = Penalised(
                name, prior_scale=self._scale(owner, sd), count=x.shape[1] // len(labels), sd=sd,
                unit=owner.prior_scale, is_penalty=self.held is not None,
            )  # fmt: skip
            blocks += [positive(sd, typical, _SD_SCALE), curve]
        return blocks

    def _scale(self, owner: Block, sd: str) -> Value:
        """What is held is a ratio, since under Box-Cox the equation's units move with the power."""
        if self.held and sd in self.held:
            ratio = self.held[sd]
            return lambda p: ratio * anchored(owner.prior_scale, p)
        return lambda p: p[sd]

    def value(self, source: Source, x: Array) -> Value:
        return source.product(self.name, x)
