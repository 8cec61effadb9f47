"""Endogenous regressors: a normal first stage for each, whose residual enters every equation.

This is the control function of Smith and Blundell (1986), estimated as one likelihood.
"""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bayeshurdle.core.family import Family
from bayeshurdle.core.parameters import Block, Coefficients, Scalar, Values, anchored
from bayeshurdle.core.terms import CommonTerm, Offset, Source, Term, terms_of
from bayeshurdle.data.columns import Column
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.model_matrix import Equation, ModelMatrix, member
from bayeshurdle.data.safe_formula import parse_terms
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, listed, suggestion
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: One term of a formula: the factors of an interaction, or a single one.
_Product: TypeAlias = tuple[Expression, ...]


@dataclass(frozen=True)
class FirstStage:
    """w = Z π + v. As w enters by an offset, the two terms add up to minus the residual v."""

    expression: str
    fitted: Term
    offset: Term
    #: Matches the columns of Z that are excluded instruments.
    instruments: re.Pattern[str]

    @property
    def name(self) -> str:
        """The name of its equation, and of Z."""
        return self.fitted.name

    @property
    def sd_name(self) -> str:
        return member("first_stage_sd", self.expression)

    def regressor(self, sample: Sample) -> Array:
        """The values of w."""
        return -sample.matrices[self.offset.name][:, 0]

    def excluded(self, model_matrices: Mapping[str, ModelMatrix]) -> Array:
        """Which columns of Z are instruments."""
        columns = model_matrices[self.name].columns
        return np.array([bool(self.instruments.fullmatch(column)) for column in columns])

    def blocks(self, sample: Sample) -> list[Block]:
        spread = float(self.regressor(sample).std())
        return [
            Coefficients(self.name, prior_scale=spread),
            Scalar(self.sd_name, location=float(np.log(spread)), lower=0.0),
        ]

    def least_squares(self, sample: Sample) -> tuple[Array, float]:
        """π and ω by the first stage alone."""
        z, w = sample.matrices[self.name], self.regressor(sample)
        slopes = np.linalg.lstsq(z, w, rcond=None)[0]
        return slopes, float((w - z @ slopes).std())

    def loglik(self, p: Values, d: Values) -> Value:
        score = p[self.name] / p[self.sd_name]
        return -0.5 * (score * score + np.log(2 * np.pi)) - ops.log(p[self.sd_name])

    def check(self, model_matrices: Mapping[str, ModelMatrix], sample: Sample, count: int) -> None:
        """Raise unless the data identify this first stage, as one of `count`."""
        found = np.array(model_matrices[self.name].columns)[self.excluded(model_matrices)]
        if len(found) < count:
            raise SpecError(
                f"`endogenous` has too few instruments for {self.expression}: {count} needed, and "
                f"{listed(found) if len(found) else 'none'} given, not counting any that is "
                "constant or collinear with other terms. Give at least one for each expression."
            )
        if self.least_squares(sample)[1] <= 1e-8 * np.abs(self.regressor(sample)).max():
            raise DataError(
                f"The instruments and exogenous terms determine {self.expression} exactly, so its "
                "first stage has no residual. Use an instrument that is not computed from it."
            )


@dataclass(frozen=True)
class Residual(Term):
    """A coefficient times a first stage's residual, which no change of the data moves."""

    stage: FirstStage
    target: str

    @property
    def equation(self) -> str:
        return self.target

    @property
    def coefficient(self) -> str:
        return member(self.target, f"residual({self.stage.expression})")

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        def scale(p: Values) -> Value:
            return anchored(owner.prior_scale, p) / p[self.stage.sd_name]

        return [Scalar(self.coefficient, prior_scale=scale)]

    def read(self, source: Source, matrices: Mapping[str, Array]) -> Value:
        offset = source.parameter(self.coefficient) * self.stage.offset.read(source, matrices)
        return super().read(source, matrices) - offset

    def value(self, source: Source, x: Array) -> Value:
        return -source.parameter(self.coefficient) * self.stage.fitted.value(source, x)

    def tangent(self, source: Source, x: Array, derivative: Array) -> Value:
        return 0.0


def _products(formula: str) -> list[_Product]:
    """The terms of a formula, without its intercept."""
    own = parse_terms(formula)
    found = ([own.factors.get(factor.expr) for factor in term.factors] for term in own.parsed)
    return [product for factors in found if (product := tuple(filter(None, factors)))]


def _written(product: _Product) -> str:
    texts = ((factor.written(factor.tree), factor.tree) for factor in product)
    return ":".join(x if isinstance(tree, ast.Name | ast.Call) else f"{{{x}}}" for x, tree in texts)


def _shown(product: _Product) -> str:
    return ":".join(factor.text for factor in product)


def _variables(products: Iterable[_Product]) -> set[str]:
    return {name for product in products for factor in product for name in factor.columns}


def _expression(text: str) -> _Product:
    products = _products(text)
    if [len(product) for product in products] != [1] or not _variables(products):
        raise SpecError(
            f"`endogenous` needs one expression in each key, such as np.log(budget), not {text!r}. "
            "Put arithmetic inside I(...), and give each further expression a key of its own."
        )
    return products[0]


def _structural(column: Column) -> list[_Product]:
    """How a price or a budget, which a family reads outside its formulas, enters a first stage."""
    name = column.name if column.name.isidentifier() else f"`{column.name}`"
    term = f"np.log({name})" if column.rule == "positive" else name
    return _products(f"`{column.where}` + {term}:`{column.where}`" if column.where else term)


def first_stages(
    endogenous: Mapping[str, str], terms: Sequence[Term], family: Family
) -> tuple[FirstStage, ...]:
    """All have the same Z: every exogenous term of the model, and every instrument."""
    if not endogenous:
        return ()
    expressions, columns = [_expression(text) for text in endogenous], family.columns()
    if len(set(map(_shown, expressions))) < len(expressions):
        raise SpecError("`endogenous` names an expression twice. Join its instruments by +.")
    reads = [_variables([expression]) for expression in expressions]
    regressors = [product for term in terms for product in _products(term.regressors.formula)]
    given = {column.name for column in columns if not column.observed}
    known = _variables(regressors) | given
    for expression, own in zip(expressions, reads, strict=True):
        if not (own & given or any(own <= _variables([x]) for x in regressors)):
            shown = _shown(expression)
            raise SpecError(
                f"`endogenous` names {shown!r}, which no equation reads. "
                f"{suggestion(shown, [*map(_shown, regressors), *sorted(given)])}"
            )
    instruments: list[_Product] = []
    for text, formula in endogenous.items():
        if not formula.strip() or not (products := _products(formula)):
            raise SpecError(
                f"`endogenous` has too few instruments for {text}: {formula!r} has none. Name a "
                "variable that moves it, and that the model leaves out."
            )
        instruments += products
    outcomes = {column.name for column in columns if column.observed} | {*family.also_explained()}
    for product in instruments:
        own = _variables([product])
        if own & outcomes or any(read <= own for read in reads):
            raise SpecError(
                f"The instrument {_shown(product)!r} is itself endogenous: it is made from an "
                "outcome or from a regressor that `endogenous` names. Choose another."
            )
        if own <= known:
            raise SpecError(
                f"The instrument {_shown(product)!r} is also a regressor: the model reads "
                f"{listed(sorted(own))}. An instrument must be left out of every equation. "
                "Exogenous regressors join the first stage by themselves."
            )
    exogenous = [x for x in regressors if not any(own <= _variables([x]) for own in reads)]
    for column in columns:
        if column.role in ("price", "budget", "fixed_cost"):
            exogenous += [] if any(column.name in own for own in reads) else _structural(column)
    exogenous = [x for x in exogenous if not _variables([x]) & outcomes]
    formula = " + ".join(dict.fromkeys(map(_written, [*exogenous, *instruments])))
    pattern = "|".join(
        ":".join(rf"{re.escape(factor.text)}(\[.*\])?" for factor in product)
        for product in instruments
    )

    def stage(expression: _Product) -> FirstStage:
        (w,) = expression
        name = member("first_stage", w.text)
        fitted, offset = terms_of(Equation(name, f"{formula} - offset({w.written(w.tree)})"))
        return FirstStage(
            w.text,
            CommonTerm(replace(fitted.regressors, drops_collinear=True)),
            Offset(replace(offset.regressors, title=f"The regressor {w.text!r}")),
            re.compile(pattern),
        )

    return tuple(map(stage, expressions))


def instrument_terms(stages: Sequence[FirstStage], equations: Sequence[str]) -> list[Term]:
    """The first stages' own terms, and a residual in each of a family's equations.

    A first stage also reads the residuals of those before it, so that they can be correlated.
    """
    targets = [name for name in equations if name != "scedastic"]
    return [
        *(term for stage in stages for term in (stage.fitted, stage.offset)),
        *(
            Residual(stage.fitted.regressors, stage, target)
            for k, stage in enumerate(stages)
            for target in [*targets, *(later.name for later in stages[k + 1 :])]
        ),
    ]
