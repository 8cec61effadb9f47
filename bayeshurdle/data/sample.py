"""The households that a model works on, as checked arrays, and the schema that reads them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from bayeshurdle.data.collinearity import refuse_collinear
from bayeshurdle.data.columns import Column
from bayeshurdle.data.design import Design, Equation, offset_name
from bayeshurdle.data.frames import detached, get_column, is_text, refuse_rows
from bayeshurdle.errors import DataError, listed
from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of the user's table, with their index, and the arrays read from them."""

    frame: pd.DataFrame
    columns: Mapping[str, Array]
    #: The matrix of each equation, by its name.
    matrices: Mapping[str, Array]
    #: Survey weights as given; ones without them.
    raw_weights: Array
    #: Where each row stands in the table that was passed in.
    positions: Array

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    @property
    def weights(self) -> Array:
        """Weights that average one, so that their units never matter."""
        return self.raw_weights / self.raw_weights.mean()

    def offset(self, equation: str) -> Array | None:
        """What an equation's `offset(...)` terms add to its index, if it has any."""
        matrix = self.matrices.get(offset_name(equation))
        return None if matrix is None else matrix[:, 0]

    def take(self, rows: Array | slice) -> "Sample":
        """The rows picked by a mask, by positions or by a slice."""
        return Sample(
            self.frame.iloc[rows],
            {name: values[rows] for name, values in self.columns.items()},
            {name: matrix[rows] for name, matrix in self.matrices.items()},
            self.raw_weights[rows],
            self.positions[rows],
        )


@dataclass(frozen=True)
class Schema:
    """What a model reads from a table. `designs` is empty until it has seen estimation data."""

    columns: tuple[Column, ...]
    equations: tuple[Equation, ...]
    weights: str | None
    designs: Mapping[str, Design] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        """Every column that predictions depend on."""
        names = [column.name for column in self.columns if not column.observed]
        names += [name for equation in self.equations for name in equation.terms.variables]
        return list(dict.fromkeys(names))

    def learn(
        self, frame: pd.DataFrame, excluded: Callable[[Mapping[str, Array]], Mapping[str, Array]]
    ) -> tuple["Schema", Sample, list[str]]:
        """Read estimation data: the schema with its designs, the sample, and what was dropped."""
        sample, dropped = self._read_columns(frame, observed=True)
        reasons = {**excluded(sample.columns), "their weight is zero": sample.raw_weights == 0}
        for reason, rows in reasons.items():
            if rows.any():
                dropped.append(f"{rows.sum():,} of {len(frame):,} rows were left out: {reason}.")
        unwanted = np.any(list(reasons.values()), axis=0)
        if unwanted.all():
            raise DataError(" ".join(["No rows are left to fit.", *dropped]))
        sample = sample.take(~unwanted) if unwanted.any() else sample
        designs, matrices = {}, {}
        for equation in self.equations:
            table, used = (
                self.regressors(equation, sample),
                _flagged(equation.where, sample.columns),
            )
            if not np.any(used):
                raise DataError(
                    f"Column {equation.where!r} is 0 in every row, so the {equation.name} equation "
                    "has no households. Leave that part of the model out."
                )
            designs[equation.name], matrix = Design.learn(equation, _rows_of(table, used))
            if equation.adds_to is None:
                refuse_collinear(designs[equation.name], matrix)
            matrices[equation.name] = _completed(designs[equation.name], table, used, matrix)
            self._refuse_filled(designs[equation.name], table, sample)
        return replace(self, designs=designs), replace(sample, matrices=matrices), dropped

    def read(self, frame: pd.DataFrame, observed: bool) -> tuple[Sample, list[str]]:
        """Read further data. Unless `observed`, outcomes are ignored and weights may be absent."""
        sample, dropped = self._read_columns(frame, observed)
        if not len(sample):
            raise DataError(" ".join(["No rows are left to use.", *dropped]))
        matrices = {}
        for name, design in self.designs.items():
            used = _flagged(design.equation.where, sample.columns)
            table, matrix = (
                self.regressors(design.equation, sample),
                np.empty((0, len(design.columns))),
            )
            if used.any():
                matrix = design.matrix(_rows_of(table, used))
            matrices[name] = _completed(design, table, used, matrix)
            self._refuse_filled(design, table, sample)
        return replace(sample, matrices=matrices), dropped

    def _switched(self, equation: Equation) -> dict[str, str]:
        """Columns with a `where` flag that stands beside them in every term, as in price:owns."""
        reads = equation.terms.columns
        terms = [
            {name for factor in term.factors for name in reads.get(factor.expr, ())}
            for term in equation.terms.parsed
        ]
        return {
            column.name: column.where
            for column in self.columns
            if column.where
            and column.name in equation.terms.variables
            and all(column.where in term for term in terms if column.name in term)
        }

    def regressors(self, equation: Equation, sample: Sample) -> pd.DataFrame:
        """An equation's variables, as they would be if it applied to every household."""
        table = _variables_of(equation, sample)
        if equation.where is not None and equation.where in table.columns:
            table[equation.where] = _all_on(table[equation.where], sample.columns[equation.where])
        for name, flag in self._switched(equation).items():
            if flag != equation.where:  # Any finite value would do: the flag makes the term zero.
                table[name] = np.nan_to_num(sample.columns[name], nan=1.0)
        return table

    def _refuse_filled(self, design: Design, table: pd.DataFrame, sample: Sample) -> None:
        """Raise where the value that `regressors` put in a gap does change a term after all."""
        used = _flagged(design.equation.where, sample.columns)
        for name, flag in self._switched(design.equation).items():
            if len(gaps := table[np.isnan(sample.columns[name]) & used]):
                one, other = (design.lenient_matrix(gaps.assign(**{name: v})) for v in (1.0, 2.0))
                refuse_rows(
                    (one != other).any(axis=1),
                    gaps.index,
                    f"The {design.equation.name} equation needs {name!r}, which is missing or "
                    "unusable",
                    f"Multiply it by a numeric {flag!r}, or fill it in.",
                )

    def _read_columns(self, frame: pd.DataFrame, observed: bool) -> tuple[Sample, list[str]]:
        wanted = [column for column in self.columns if observed or not column.observed]
        weighted = self.weights is not None and (observed or self.weights in frame.columns)
        if weighted:
            wanted.append(Column(str(self.weights), "The survey weight", "non-negative"))
        values = {column.name: column.read(frame) for column in wanted}
        needs = [(column.name, column.where) for column in wanted if not column.optional]
        for equation in self.equations:
            switched = self._switched(equation)
            needs += [(v, equation.where) for v in equation.terms.variables if v not in switched]
        gaps: dict[str, Array] = {}
        for name, where in dict.fromkeys(needs):
            gap = get_column(frame, name).isna().to_numpy() & _flagged(where, values)
            gaps[name] = gaps.get(name, False) | gap
        kept = ~reduce(np.logical_or, gaps.values(), np.zeros(len(frame), bool))
        dropped = []
        if not kept.all():
            counts = listed((f"{name} {gap.sum():,}" for name, gap in gaps.items() if gap.any()), 8)
            dropped.append(
                f"{(~kept).sum():,} of {len(frame):,} rows were dropped for missing values "
                f"({counts})."
            )
        frame = detached(frame if kept.all() else frame[kept])
        values = {name: column[kept] for name, column in values.items()}
        columns = dict(values)
        for column in wanted:
            needed = np.broadcast_to(_flagged(column.where, values), len(frame))
            checked = column.checked(values[column.name], needed, frame.index)
            columns[column.name] = np.where(needed, columns[column.name], checked)
        weights = columns[str(self.weights)] if weighted else np.ones(len(frame))
        return Sample(frame, columns, {}, weights, np.flatnonzero(kept)), dropped


def _flagged(flag: str | None, columns: Mapping[str, Array]) -> Array:
    return np.array(True) if flag is None else columns[flag] == 1


def _variables_of(equation: Equation, sample: Sample) -> pd.DataFrame:
    columns = {name: get_column(sample.frame, name) for name in equation.terms.variables}
    plain = {name: column.reset_index(drop=True) for name, column in columns.items()}
    table = pd.DataFrame(plain, index=pd.RangeIndex(len(sample)), copy=False)
    table.index = sample.index
    return table


def _all_on(column: pd.Series, flags: Array) -> pd.Series:
    """A flag column that says yes everywhere, in its own words."""
    if not is_text(column):
        return pd.Series(1, column.index).astype(column.dtype)
    return column.where(flags == 1, column[flags == 1].iloc[0]) if (flags == 1).any() else column


def _rows_of(table: pd.DataFrame, used: Array) -> pd.DataFrame:
    return table if used.all() else table[used]


def _completed(design: Design, table: pd.DataFrame, used: Array, matrix: Array) -> Array:
    """The matrix of the `used` rows, with the rows of the other households put back."""
    if used.all():
        return matrix
    full = np.empty((len(used), matrix.shape[1]))
    full[used], full[~used] = matrix, design.lenient_matrix(table[~used])
    return np.nan_to_num(full, nan=0.0) if design.equation.zero_where_unused else full
