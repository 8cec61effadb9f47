"""Turns a formula into a model matrix, the same way for any later data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers.types import FactorValues
from formulaic.transforms import C

from bayeshurdle.data.columns import Readers
from bayeshurdle.data.evaluation import Categories, Evaluator
from bayeshurdle.data.frames import get_column, refuse_rows, refuse_stray_words
from bayeshurdle.data.functions import Basis
from bayeshurdle.data.levels import (
    Factors,
    doubt_dates,
    doubt_spellings,
    known_codes,
    level_codes,
    levels_of,
)
from bayeshurdle.data.safe_formula import MOST_COLUMNS, SafeFormula, parse_terms
from bayeshurdle.errors import DataError, SpecError, listed
from bayeshurdle.maths.arrays import Array

#: The most numbers in one equation's matrix: 4 GB.
MOST_CELLS = 500_000_000
#: formulaic copies each column several times, so it gets this many cells at once.
_CELLS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Equation:
    """A linear predictor. `alpha[gas]` names its coefficients like `alpha[gas,Intercept]`."""

    name: str
    formula: str
    #: False leaves the intercept out, while factors still have a base level.
    intercept: bool = True
    #: A flag column. Where it is 0 the equation is not used, and its variables may be missing.
    where: str | None = None
    #: Where the equation is not used, take terms that are missing as zero instead of undefined.
    zero_where_unused: bool = False
    #: If not every household's likelihood reads the equation, those that do. The rest may lack
    #: its variables, and then have NaN in its matrices.
    read_by: Readers | None = None
    #: If only some of the formula's columns have a coefficient here, whether a named one does.
    keeps: Callable[[str], bool] | None = None


def member(block: str, label: str) -> str:
    """`amount[x]` from `amount`, and `alpha[gas,x]` from `alpha[gas]`."""
    return f"{block[:-1]},{label}]" if block.endswith("]") else f"{block}[{label}]"


@dataclass(frozen=True)
class Regressors:
    """What one term of an equation reads from a table: a formula for a model matrix."""

    equation: Equation
    name: str
    formula: str
    intercept: bool = True
    #: If each column has a coefficient, what those are named after. The columns must then differ.
    block: str | None = None
    #: Columns of labels, without which a row cannot be fitted.
    labels: tuple[str, ...] = ()
    #: What messages call it, if not by the name of a column.
    title: str | None = None
    may_be_empty: bool = False
    #: Leave out each column that those before it explain, for a formula that no user wrote.
    drops_collinear: bool = False
    #: For the basis of a smooth, its variable. A penalty lets these columns be collinear.
    smooth: str | None = None

    @property
    def terms(self) -> SafeFormula:
        return parse_terms(self.formula)

    @property
    def is_partial(self) -> bool:
        """Whether its model matrix may leave out some of the formula's columns."""
        return self.drops_collinear or bool(self.block and self.equation.keeps)

    @property
    def where(self) -> str | None:
        return self.equation.where


@dataclass(frozen=True)
class ModelMatrix:
    """A term's regressors with all that they learnt from the estimation data, as plain values."""

    regressors: Regressors
    columns: list[str]
    #: The levels of each factor, by its expression.
    levels: dict[str, list[Any]]
    #: What stateful terms such as `center(x)` or `bs(x, df=4)` keep, by the text of the call.
    transforms: dict[str, Any]
    #: What is taken off each column, if a fit has had to move their zero.
    origin: list[float] | None = None

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        block, labels = self.regressors.block, self.columns
        if curves := self.curves:
            labels = [f"{own},{j + 1}" for own in curves for j in range(len(labels) // len(curves))]
        return [member(block, label) for label in labels] if block else []

    @property
    def curves(self) -> list[str]:
        """For a smooth, a label such as `x` or `x:region[east]` for each run of its columns."""
        if (x := self.regressors.smooth) is None:
            return []
        return [f"{x}:{by}[{own}]" for by, levels in self.levels.items() for own in levels] or [x]

    @classmethod
    def learn(cls, regressors: Regressors, frame: pd.DataFrame) -> tuple["ModelMatrix", Array]:
        """The model matrix, and its matrix for `frame`."""
        for name, columns in regressors.terms.columns.items():
            if columns == [name]:
                refuse_stray_words(frame[name])
        transforms: dict[str, Any] = {}
        factors = _evaluate(regressors, frame, transforms, learning=True)
        levels = {
            name: levels_of(name, factor)
            for name, factor in factors.items()
            if isinstance(factor, Categories)
        }
        codes = known_codes(factors, levels, frame.index)
        columns, matrix = _assemble(regressors, factors, levels, codes, len(frame))
        if not (columns or regressors.may_be_empty or regressors.is_partial):
            raise SpecError(
                f"The {regressors.name} equation, {regressors.formula!r}, has no terms."
            )
        doubt_spellings(levels)
        doubt_dates(levels, regressors.terms.variables)
        model_matrix = cls(regressors, columns, levels, transforms)
        matrix = model_matrix.finite(matrix, frame.index)
        if regressors.is_partial:
            keeps = regressors.equation.keeps
            kept = [j for j, x in enumerate(columns) if keeps(x)] if keeps else _independent(matrix)
            return replace(model_matrix, columns=[columns[j] for j in kept]), matrix[:, kept]
        return model_matrix, matrix

    def matrix(self, frame: pd.DataFrame) -> Array:
        """The matrix for other households, with the estimation data's levels and transforms."""
        factors = self.factors(frame)
        codes = known_codes(factors, self.levels, frame.index)
        return self.finite(self._assembled(factors, codes, len(frame)), frame.index)

    def lenient_matrix(
        self, frame: pd.DataFrame, replaced: dict[str, Array | Basis] | None = None
    ) -> Array:
        """The matrix for households that the equation does not apply to: NaN where it has none.

        `replaced` gives other values to some numeric factors, for the rows that lack nothing.
        """
        matrix = np.full((len(frame), len(self.columns)), np.nan)
        rows = np.flatnonzero(frame.notna().all(axis=1))
        if len(rows):
            factors = self.factors(frame.iloc[rows])
            factors.update(replaced or {})
            codes = level_codes(factors, self.levels)
            stand_ins = {name: np.maximum(code, 0) for name, code in codes.items()}
            matrix[rows] = self._assembled(factors, stand_ins, len(rows))
            for code in codes.values():
                matrix[rows[code < 0]] = np.nan
        return np.where(np.isfinite(matrix), matrix, np.nan)

    def factors(self, frame: pd.DataFrame) -> Factors:
        """The value of each factor of the formula, before coding and interactions."""
        factors = _evaluate(self.regressors, frame, self.transforms)
        for name, factor in factors.items():
            if isinstance(factor, Categories) and name not in self.levels:
                raise DataError(
                    f"{name!r} held numbers when the model was built, but holds text here."
                )
            if isinstance(factor, np.ndarray) and name in self.levels:
                factors[name] = Categories(
                    get_column(frame, name) if name in frame else pd.Series(factor, frame.index)
                )
        return factors

    def _assembled(self, factors: Factors, codes: dict[str, Array], rows: int) -> Array:
        names, matrix = _assemble(self.regressors, factors, self.levels, codes, rows)
        kept = set(names) & set(self.columns) if self.regressors.is_partial else names
        if sorted(kept) != sorted(self.columns):
            raise DataError(
                f"The {self.regressors.name} formula gives the terms {listed(names)} here, but "
                f"{listed(self.columns)} when the model was built."
            )
        if names != self.columns:
            matrix = matrix[:, list(map(names.index, self.columns))]
        return matrix if self.origin is None else matrix - self.origin

    def finite(self, matrix: Array, index: pd.Index) -> Array:
        """The matrix, unless some term is infinite or undefined."""
        if np.isfinite(matrix).all():
            return matrix
        column = np.flatnonzero(~np.isfinite(matrix).all(axis=0))[0]
        regressors = self.regressors
        subject = regressors.title or f"The term {self.columns[column]!r}"
        refuse_rows(
            ~np.isfinite(matrix[:, column]),
            index,
            f"{subject} of the {regressors.equation.name} equation is infinite or undefined",
            "Look for infinite values and logs of zero; correct or drop those rows.",
        )
        return matrix


def _independent(matrix: Array) -> list[int]:
    """The intercept, which comes first, and each column that earlier ones do not explain."""
    kept, moved = [0], np.column_stack([matrix[:, 0], matrix[:, 1:] - matrix[0, 1:]])
    triangle = np.asarray(np.linalg.qr(moved, mode="r"))
    for j in range(1, matrix.shape[1]):
        left = np.asarray(np.linalg.qr(triangle[:, [*kept, j]], mode="r"))[len(kept) :, -1]
        if np.linalg.norm(left) > 1e-7 * np.linalg.norm(triangle[:, j]):
            kept.append(j)
    return kept


def _evaluate(
    regressors: Regressors, frame: pd.DataFrame, transforms: dict[str, Any], learning: bool = False
) -> Factors:
    factors, width = Factors(), 0
    for name, expression in regressors.terms.factors.items():
        factors[name] = factor = Evaluator(expression, frame, transforms, learning).factor()
        width += len(factor.columns) if isinstance(factor, Basis) else 1
        _refuse_large(regressors, width, len(frame))
    return factors


def _refuse_large(regressors: Regressors, width: int, rows: int) -> None:
    if width > 2 * MOST_COLUMNS or width * rows > MOST_CELLS:
        raise DataError(
            f"The {regressors.name} equation has {width:,} columns or more, for {rows:,} rows. The "
            f"limits are {2 * MOST_COLUMNS:,} columns and {MOST_CELLS:,} numbers. Use fewer terms."
        )


def _width(regressors: Regressors, factors: Factors, levels: dict[str, list[Any]]) -> int:
    """The number of columns before base levels are left out."""
    sizes = {name: len(f.columns) for name, f in factors.items() if isinstance(f, Basis)}
    sizes |= {name: len(known) for name, known in levels.items()}
    total = 0
    for term in regressors.terms.parsed:
        total += (width := prod(sizes.get(factor.expr, 1) for factor in term.factors))
        if width > MOST_COLUMNS:
            raise DataError(
                f"The term {str(term)!r} of the {regressors.name} equation has {width:,} levels; "
                f"the limit is {MOST_COLUMNS}. Merge levels, or use it as a number if it is one."
            )
    return total


def _assemble(
    regressors: Regressors,
    factors: Factors,
    levels: dict[str, list[Any]],
    codes: dict[str, Array],
    count: int,
) -> tuple[list[str], Array]:
    """The names and the matrix. formulaic codes factors and forms interactions."""

    def part(name: str, rows: slice) -> Any:
        factor = factors[name]
        if isinstance(factor, Categories):
            values = pd.Categorical.from_codes(codes[name][rows], pd.Index(levels[name]))
            return C(pd.Series(values), factor.contrasts)
        if isinstance(factor, Basis):
            columns = {label: column[rows] for label, column in factor.columns.items()}
            return FactorValues(columns, **({"metadata": m} if (m := factor.metadata) else {}))
        return factor[rows]

    width = _width(regressors, factors, levels)
    _refuse_large(regressors, width, count)
    step, names, matrix = _CELLS_AT_ONCE // min(max(width, 1), 64), [], np.empty((count, 0))
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        spec = ModelSpec(formula=regressors.terms.parsed, na_action="ignore", output="numpy")
        context = {name: part(name, rows) for name in factors}
        try:
            with np.errstate(all="ignore"):
                table = spec.get_model_matrix(pd.DataFrame(index=range(rows.stop - start)), context)
        except Exception as error:  # Such as a base level that does not exist.
            raise DataError(
                f"The {regressors.name} formula {regressors.formula!r} cannot be evaluated: "
                f"{(str(error) or type(error).__name__).splitlines()[0]}"
            ) from error
        names = list(table.model_spec.column_names)
        first = int(not regressors.intercept and names[:1] == ["Intercept"])
        names = names[first:]
        matrix = matrix if start else np.empty((count, len(names)))
        matrix[rows] = np.asarray(table)[:, first:]
    return names, matrix
