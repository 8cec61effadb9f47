"""Picks households (`where`) and divides them into groups (`by`), also by expressions."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.evaluation import Evaluator, rows_where
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.frames import as_numbers, complete_rows, get_column, is_text, refuse_rows
from bayeshurdle.data.labels import factorize
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.maths.arrays import Array

#: A condition, or a flag for each household. None picks everyone.
Where: TypeAlias = str | pd.Series | Array | Sequence[bool] | None
#: Columns, conditions or calls such as "decile(income)". None makes one group.
By: TypeAlias = str | Sequence[str] | None
_QUANTILES = {"quartile": 4, "quintile": 5, "decile": 10, "percentile": 100}
_QUANTILE_CALL = re.compile(rf"\s*({'|'.join(_QUANTILES)})\(\s*(.+?)\s*\)\s*")
_MOST_NUMERIC_GROUPS, _MOST_GROUPS = 100, 2000
_OWN_NAMES = ("good", "statistic", "estimate", "lower", "upper")


def evaluate(text: str, frame: pd.DataFrame) -> Array:
    """One number for each row. True is 1, and a row that lacks one of the columns gives NaN."""
    expression = Expression.parse(text)
    values = Evaluator(expression, frame, {}, learning=True, is_condition=True).factor()
    if not isinstance(values, np.ndarray):
        raise SpecError(f'{text!r} must give one number for each household, as "2 * income" does.')
    return np.where(complete_rows(frame, expression.columns), values, np.nan)


def subgroup(where: Where, sample: Sample) -> Array:
    """The mask of an expression, or of flags given for each household. None picks everyone."""
    if where is None:
        return np.ones(len(sample), bool)
    flags = rows_where(where, sample.frame) if isinstance(where, str) else _aligned(where, sample)
    remedy = 'Give a condition such as "income < 30000", or True or False for each household.'
    refuse_rows(~np.isin(flags, (0, 1)), sample.index, "`where` is neither true nor false", remedy)
    if not flags.any():
        named = f"where={where!r}" if isinstance(where, str) else "`where`"
        raise DataError(f"{named} picks none of the {len(sample):,} households. Widen it.")
    return flags == 1


def _aligned(where: pd.Series | Array | Sequence[bool], sample: Sample) -> Array:
    if isinstance(where, pd.Series) and where.index.is_unique:
        return as_numbers(where.reindex(sample.index).rename("where"), flag=True)
    if isinstance(where, pd.Series) and len(where) > sample.positions.max():
        # Labels that repeat cannot be matched, but positions in the table that was read can.
        kept = where.iloc[sample.positions]
        where = kept if kept.index.equals(sample.index) else where
    if np.ndim(where) != 1 or len(where) != len(sample):
        raise SpecError(
            '`where` must be a condition such as "rural == 1", a Series under the index of the '
            f"data, or one flag for each of the {len(sample):,} households used."
        )
    return as_numbers(pd.Series(np.asarray(where), name="where"), flag=True)


def weighted_ranks(values: Array, weights: Array) -> Array:
    """The share of the weight below each value, with half of the weight tied with it."""
    tie = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(tie, weights)
    return ((mass.cumsum() - mass / 2) / mass.sum())[tie]


def weighted_quantile_groups(values: Array, weights: Array, count: int) -> Array:
    """Groups 1 to `count` of equal weight. Ties stay together, and missing values stay NaN."""
    present, groups = ~np.isnan(values), np.full(len(values), np.nan)
    ranks = weighted_ranks(values[present], weights[present])
    groups[present] = np.minimum(np.floor(ranks * count) + 1, count)
    return groups


def _quantiles(by: str, sample: Sample) -> tuple[str, str, Array] | None:
    """The kind, the groups' name and the values, if `by` is a call such as "decile(income)"."""
    if by in sample.frame.columns or not (call := _QUANTILE_CALL.fullmatch(by)):
        return None
    kind, text, frame = call[1], call[2], sample.frame
    if (name := text.strip("`")) in frame.columns or name.isidentifier():
        return kind, f"{name}_{kind}", as_numbers(get_column(frame, name))
    return kind, by, evaluate(text, frame)


def _grouping(by: str, sample: Sample) -> pd.Series:
    frame = sample.frame
    if by in _OWN_NAMES:
        raise SpecError(f"The results have their own {by!r}. Rename that column to group by it.")
    if quantiles := _quantiles(by, sample):
        kind, name, numbers = quantiles
        ranks = weighted_quantile_groups(numbers, sample.raw_weights, _QUANTILES[kind])
        return pd.Series(ranks, name=name)
    plain = by in frame.columns or by.isidentifier()
    values = get_column(frame, by) if plain else pd.Series(evaluate(by, frame), name=by)
    if not is_text(values) and values.nunique() > _MOST_NUMERIC_GROUPS:
        raise SpecError(
            f"by={by!r} has {values.nunique():,} different values. Write by='decile({by})', or "
            "make the column categorical if those values are codes."
        )
    return values


def _coded(values: pd.Series) -> tuple[Array, list[Hashable]]:
    codes, found = factorize(values, sort=True)
    labels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found.tolist()]
    return np.where(codes < 0, len(labels), codes), [*labels, "missing"]


@dataclass(frozen=True, eq=False)
class Groups:
    """`codes` holds each household's position in `labels`. Without `names`, all are one group."""

    names: tuple[str, ...]
    labels: list[tuple[Hashable, ...]]
    codes: Array
    #: The values that were cut at their quantiles, by the position in `names`.
    ranked: Mapping[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, by: By, sample: Sample) -> "Groups":
        """From a column, "decile(expression)" and its like, a condition, or a list of those."""
        keys = [] if by is None else [by] if isinstance(by, str) else by
        if not (isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)):
            raise SpecError('`by` must name a column, or be text such as "decile(income)".')
        if not keys:
            return cls((), [()], np.zeros(len(sample), int))
        columns = [_grouping(key, sample) for key in dict.fromkeys(keys)]
        codes, labels = zip(*map(_coded, columns), strict=True)
        cells, position = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        if len(cells) > _MOST_GROUPS:
            raise SpecError(
                f"by={by!r} gives {len(cells):,} groups; the limit is {_MOST_GROUPS:,}. Merge some."
            )
        named = [tuple(known[i] for known, i in zip(labels, cell, strict=True)) for cell in cells]
        cut = (_quantiles(key, sample) for key in dict.fromkeys(keys))
        ranked = {place: found[2] for place, found in enumerate(cut) if found}
        return cls(tuple(str(column.name) for column in columns), named, position.ravel(), ranked)

    def __len__(self) -> int:
        return len(self.labels)

    def sum(self, values: Array) -> Array:
        """The sum of one value a household within each group."""
        return np.bincount(self.codes, values, len(self))
