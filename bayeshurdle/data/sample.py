"""The households that a model works on, as checked arrays, and the schema that reads them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayeshurdle.data.collinearity import refuse_collinear
from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import as_numbers, detached, get_column, is_text, refuse_rows
from bayeshurdle.data.missing import Need, any_gap, counted_gaps, find_gaps, flagged, moved_zeros
from bayeshurdle.data.model_matrix import ModelMatrix, Regressors
from bayeshurdle.errors import DataError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic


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
    regressors: tuple[Regressors, ...]
    weights: str | None
    model_matrices: Mapping[str, ModelMatrix] = field(default_factory=dict)
    #: What every fit must say about the rows that `learn` dropped.
    cautions: tuple[Diagnostic, ...] = ()

    @property
    def variables(self) -> list[str]:
        """Every column that predictions depend on."""
        names = [column.name for column in self.columns if not column.observed]
        names += [name for regressors in self.regressors for name in regressors.terms.variables]
        return list(dict.fromkeys(names))

    def learn(
        self, frame: pd.DataFrame, excluded: Callable[[Mapping[str, Array]], Mapping[str, Array]]
    ) -> tuple["Schema", Sample, list[Diagnostic]]:
        """Read estimation data: the schema with its designs, the sample, and what was dropped."""
        sample, dropped = self._read_columns(frame, observed=True, keep_gaps=True)
        complete = sample.positions
        reasons = {**excluded(sample.columns), "their weight is zero": sample.raw_weights == 0}
        for reason, rows in reasons.items():
            if rows.any():
                text = f"{rows.sum():,} of {len(frame):,} rows were left out: {reason}."
                dropped.append(Diagnostic("rows_left_out", text))
        unwanted = np.any(list(reasons.values()), axis=0)
        if unwanted.all():
            raise DataError(" ".join(["No rows are left to fit.", *dropped]))
        sample = sample.take(~unwanted) if unwanted.any() else sample
        model_matrices, matrices = {}, {}
        for regressors in self.regressors:
            table = self.table_of(regressors, sample)
            used = _with_terms(regressors, table, sample)
            if not np.any(flagged(regressors.where, sample.columns)):
                raise DataError(
                    f"Column {regressors.where!r} is 0 in every row, so the {regressors.name} "
                    "equation has no households. Leave that part of the model out."
                )
            if not used.any():
                fault = f"No rows are left that have the terms of the {regressors.name} equation."
                raise DataError(" ".join([fault, *dropped]))
            model_matrices[regressors.name], matrix = ModelMatrix.learn(
                regressors, _rows_of(table, used)
            )
            if model_matrices[regressors.name].names and not regressors.smooth:
                refuse_collinear(model_matrices[regressors.name], matrix)
            matrices[regressors.name] = _completed(
                model_matrices[regressors.name], table, sample, matrix
            )
            self._refuse_filled(model_matrices[regressors.name], table, sample)
        # A model that is left with buyers alone says nothing of zeros.
        goods = [c for c in self.columns if c.role == "outcome" and 0 in sample.columns[c.name]]
        learnt = replace(
            self, model_matrices=model_matrices, cautions=self._cautions(frame, complete, goods)
        )
        return learnt, replace(sample, matrices=matrices), dropped

    def _cautions(
        self, frame: pd.DataFrame, complete: Array, goods: list[Column]
    ) -> tuple[Diagnostic, ...]:
        if len(complete) == len(frame):
            return ()
        kept, weights = np.zeros(len(frame), bool), np.ones(len(frame))
        kept[complete] = True
        if self.weights is not None:
            weights = as_numbers(get_column(frame, self.weights))
        return tuple(moved_zeros({good.name: good.read(frame) for good in goods}, weights, kept))

    def read(
        self, frame: pd.DataFrame, observed: bool, keep_gaps: bool = False
    ) -> tuple[Sample, list[Diagnostic]]:
        """Read further data. Unless `observed`, outcomes are ignored and weights may be absent.

        With `keep_gaps`, a row stays if it lacks only what its own term does not read, or, unless
        `observed`, what the terms of some households do not.
        """
        sample, dropped = self._read_columns(frame, observed, keep_gaps)
        if not len(sample):
            raise DataError(" ".join(["No rows are left to use.", *dropped]))
        matrices = {}
        for name, model_matrix in self.model_matrices.items():
            table = self.table_of(model_matrix.regressors, sample)
            matrix = np.empty((0, len(model_matrix.columns)))
            if (used := _with_terms(model_matrix.regressors, table, sample)).any():
                matrix = model_matrix.matrix(_rows_of(table, used))
            matrices[name] = _completed(model_matrix, table, sample, matrix)
            self._refuse_filled(model_matrix, table, sample)
        return replace(sample, matrices=matrices), dropped

    @property
    def spared(self) -> list[Need]:
        """What the terms of some households do not read."""
        needs = self._needs(column for column in self.columns if not column.observed)
        return [need for need in needs if need.read_by is not None]

    def gaps(self, sample: Sample) -> dict[str, Array]:
        """By variable, the rows that were kept without it, though some predictions need it."""
        return find_gaps(self.spared, sample.frame, sample.columns)

    def _needs(self, columns: Iterable[Column]) -> list[Need]:
        needs = [Need(c.name, c.where, c.read_by) for c in columns if not c.optional]
        for regressors in self.regressors:
            switched = self._switched(regressors)
            needs += [
                Need(name, switched.get(name, regressors.where), regressors.equation.read_by)
                for name in regressors.terms.variables
            ]
        return needs

    def _switched(self, regressors: Regressors) -> dict[str, str]:
        """Columns with a `where` flag that stands beside them in every term, as in price:owns."""
        reads = regressors.terms.columns
        terms = [
            {name for factor in term.factors for name in reads.get(factor.expr, ())}
            for term in regressors.terms.parsed
        ]
        return {
            column.name: column.where
            for column in self.columns
            if column.where
            and column.name in regressors.terms.variables
            and all(column.where in term for term in terms if column.name in term)
        }

    def table_of(self, regressors: Regressors, sample: Sample) -> pd.DataFrame:
        """An equation's variables, as they would be if it applied to every household."""
        table = _variables_of(regressors, sample)
        if regressors.where is not None and regressors.where in table.columns:
            table[regressors.where] = _all_on(
                table[regressors.where], sample.columns[regressors.where]
            )
        for name, flag in self._switched(regressors).items():
            if flag != regressors.where:  # Any finite value would do: the flag makes the term zero.
                values = sample.columns[name]
                table[name] = np.where(np.isnan(values) & (sample.columns[flag] != 1), 1.0, values)
        return table

    def _refuse_filled(
        self, model_matrix: ModelMatrix, table: pd.DataFrame, sample: Sample
    ) -> None:
        """Raise where the value that `regressors` put in a gap does change a term after all."""
        for name, flag in self._switched(model_matrix.regressors).items():
            used = _with_terms(model_matrix.regressors, table, sample)
            if len(gaps := table[np.isnan(sample.columns[name]) & used]):
                one, other = (
                    model_matrix.lenient_matrix(gaps.assign(**{name: v})) for v in (1.0, 2.0)
                )
                refuse_rows(
                    (one != other).any(axis=1),
                    gaps.index,
                    f"The {model_matrix.regressors.name} equation needs {name!r}, which is "
                    "missing or unusable",
                    f"Multiply it by a numeric {flag!r}, or fill it in.",
                )

    def _read_columns(
        self, frame: pd.DataFrame, observed: bool, keep_gaps: bool
    ) -> tuple[Sample, list[Diagnostic]]:
        wanted = [column for column in self.columns if observed or not column.observed]
        weighted = self.weights is not None and (observed or self.weights in frame.columns)
        if weighted:
            wanted.append(Column(str(self.weights), "The survey weight", "non-negative"))
        values = {column.name: column.read(frame) for column in wanted}
        needs = self._needs(wanted)
        if (
            observed and not self.model_matrices
        ):  # In later data, a row with no group is in a new one.
            needs += [Need(name, None, None) for own in self.regressors for name in own.labels]
        if keep_gaps and not observed:
            needs = [need for need in needs if need.read_by is None]
        gaps = find_gaps(needs, frame, values, spare=keep_gaps)
        kept, dropped = ~any_gap(gaps, len(frame)), []
        if gaps:
            dropped.append(
                Diagnostic(
                    "rows_dropped",
                    f"{(~kept).sum():,} of {len(frame):,} rows were dropped for missing values "
                    f"({counted_gaps(gaps)}).",
                )
            )
        frame = detached(frame if kept.all() else frame[kept])
        values = {name: column[kept] for name, column in values.items()}
        columns = dict(values)
        for column in wanted:
            needed = np.broadcast_to(flagged(column.where, values), len(frame))
            checked = column.checked(values[column.name], needed, frame.index)
            columns[column.name] = np.where(needed, columns[column.name], checked)
        weights = columns[str(self.weights)] if weighted else np.ones(len(frame))
        return Sample(frame, columns, {}, weights, np.flatnonzero(kept)), dropped


def _with_terms(regressors: Regressors, table: pd.DataFrame, sample: Sample) -> Array:
    """The rows that the equation applies to, and that have its variables."""
    used = flagged(regressors.where, sample.columns)
    return (
        used if regressors.equation.read_by is None else used & table.notna().all(axis=1).to_numpy()
    )


def _variables_of(regressors: Regressors, sample: Sample) -> pd.DataFrame:
    columns = {name: get_column(sample.frame, name) for name in regressors.terms.variables}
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


def _completed(
    model_matrix: ModelMatrix, table: pd.DataFrame, sample: Sample, matrix: Array
) -> Array:
    """The matrix of the rows with terms, with the rows of the other households put back."""
    if len(matrix) == len(table):
        return matrix
    used = _with_terms(model_matrix.regressors, table, sample)
    full = np.empty((len(used), matrix.shape[1]))
    full[used], full[~used] = matrix, model_matrix.lenient_matrix(table[~used])
    if (
        model_matrix.regressors.equation.zero_where_unused
        and model_matrix.regressors.where is not None
    ):
        unused = ~flagged(model_matrix.regressors.where, sample.columns)
        full[unused] = np.nan_to_num(full[unused], nan=0.0)
    return full
