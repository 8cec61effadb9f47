"""A design read from a whole survey, before any row is left out, and checked."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import as_numbers, get_column, refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.data.survey import METHODS, Survey
from bayeshurdle.data.variation import Replicated, Stratified
from bayeshurdle.errors import DataError, listed, suggestion
from bayeshurdle.maths.arrays import Array

#: The columns that tell one primary unit from another.
_KEYS = ["stratum", "unit"]
_OWN_ROWS = "Use the survey's own rows, with their index and weights."


def _numbers(frame: pd.DataFrame, name: str) -> Array:
    return as_numbers(get_column(frame, name))


def _refuse_strangers(sample: Sample, weights: Array) -> None:
    """Another year of a survey can have the same columns and labels, but not the same weights."""
    strange = ~np.isin(sample.raw_weights, weights)
    refuse_rows(strange, sample.index, "The weight is none of the survey's", _OWN_ROWS)


def _keys(survey: Survey, frame: pd.DataFrame, positions: Array | None) -> pd.DataFrame:
    """Each row's stratum and unit. A row that is its own unit goes by its position or label."""

    def labels(name: str) -> Array:
        return np.asarray(get_column(frame, name))

    if survey.psu is not None:
        units = labels(survey.psu)
    else:
        units = np.asarray(frame.index.to_flat_index() if positions is None else positions)
    strata = 0 if survey.strata is None else labels(survey.strata)
    return pd.DataFrame({"stratum": strata, "unit": units})


@dataclass(frozen=True, eq=False)
class Strata:
    """The primary units of a survey."""

    survey: Survey
    #: The distinct weights of the whole survey, by which its rows are told from another's.
    weights: Array
    #: A row for each unit: its `stratum` and `unit`, and the `fraction` sampled.
    table: pd.DataFrame
    #: Whether rows that are their own units go by position, because their labels repeat.
    by_position: bool

    @classmethod
    def read(cls, survey: Survey, frame: pd.DataFrame) -> "Strata":
        by_position, weights = not frame.index.is_unique, _numbers(frame, survey.weights)
        rows = _keys(survey, frame, np.arange(len(frame)) if by_position else None)
        rows["fraction"] = 0.0 if survey.fpc is None else _numbers(frame, survey.fpc)
        for key, name in zip(rows, (survey.strata, survey.psu, survey.fpc), strict=True):
            refuse_rows(
                rows[key].isna().to_numpy() & (weights > 0) & (name is not None),
                frame.index,
                f"The design's column {name!r} is missing",
                "Every sampled row counts in the design, used or not: fill it in, or drop the row.",
            )
        rows = rows.dropna()
        table = rows.drop_duplicates(_KEYS).reset_index(drop=True)
        if survey.fpc is not None:
            table["fraction"] = _fractions(survey.fpc, rows, table)
        strata = cls(survey, np.unique(weights), table, by_position)
        strata.check()
        return strata

    @cached_property
    def _codes(self) -> Array:
        return pd.factorize(self.table["stratum"])[0]

    @cached_property
    def _sizes(self) -> Array:
        """For each unit, the number in its stratum."""
        return np.bincount(self._codes)[self._codes]

    @property
    def _is_lonely(self) -> Array:
        return (self._sizes == 1) & (self.table["fraction"].to_numpy() < 1)

    @property
    def df(self) -> int:
        return self.survey.df or len(self.table) - int(self._codes.max()) - 1

    def __str__(self) -> str:
        strata = f" in {self._codes.max() + 1:,} strata" if self.survey.strata else ""
        corrected = ", without replacement" if self.survey.fpc else ""
        return f"{len(self.table):,} primary units{strata}{corrected}"

    def check(self) -> None:
        if (self._sizes == 1).all():
            raise DataError(
                "No stratum of the design has two primary units, so it cannot give a variance. "
                "Check that `strata` and `psu` are not swapped, or merge strata."
            )
        if (self.table["fraction"] >= 1).all():
            raise DataError(
                f"By the design's `fpc`, column {self.survey.fpc!r}, every unit was sampled, so "
                "there is no sampling variance. Correct it, or leave `fpc` out."
            )
        if self._is_lonely.any() and self.survey.lonely_psu in (None, "fail"):
            lonely = self.table["stratum"][self._is_lonely]
            raise DataError(
                f"There is only one primary unit in stratum {listed(lonely, 8)} of "
                f"{self.survey.strata!r}, which gives no variance. If rows were removed, pass the "
                "whole survey with `subset`. Else merge it with a similar stratum, or give the "
                'design lonely_psu="adjust" (centre it on the mean of all units, which is '
                'conservative), "average" (give it the average variance of the other strata) or '
                '"certainty" (it was sure to be drawn, and adds nothing).'
            )

    def _scales(self) -> Array:
        sizes, lonely = self._sizes, self._is_lonely
        scales = (1 - self.table["fraction"].to_numpy()) * sizes / np.maximum(sizes - 1, 1)
        if self.survey.lonely_psu != "adjust":
            scales[lonely] = 0.0
        count = self._codes.max() + 1
        is_averaged = self.survey.lonely_psu == "average"
        return scales * count / (count - lonely.sum()) if is_averaged else scales

    def variation(self, sample: Sample) -> Stratified:
        """Of these households. It raises a `DataError` unless they come from this survey."""
        keys = _keys(self.survey, sample.frame, sample.positions if self.by_position else None)
        known = pd.MultiIndex.from_frame(self.table[_KEYS])
        units = known.get_indexer(pd.MultiIndex.from_frame(keys))
        _refuse_strangers(sample, self.weights)
        refuse_rows(units < 0, sample.index, "The primary unit is none of the survey's", _OWN_ROWS)
        return Stratified(units, self._codes, self._scales(), self.df)


def _fractions(name: str, rows: pd.DataFrame, table: pd.DataFrame) -> Array:
    """The share of each unit's stratum that was sampled."""
    distinct = rows.groupby("stratum", sort=False)["fraction"].nunique()
    if (distinct > 1).any():
        raise DataError(
            f"The design's `fpc`, column {name!r}, varies within stratum "
            f"{listed(distinct.index[distinct > 1])}. Give each stratum one value."
        )
    given, sizes = table["fraction"], table.groupby("stratum", sort=False)["unit"].transform("size")
    is_share = given.max() <= 1
    if (bad := given < (0 if is_share else sizes)).any():
        raise DataError(
            f"The design's `fpc`, column {name!r}, is {given[bad].iloc[0]:g} in stratum "
            f"{table['stratum'][bad].iloc[0]}, where {sizes[bad].iloc[0]:,} units were sampled. "
            "Give every stratum its number of units in the population, or every one its fraction."
        )
    return (given if is_share else sizes / given).to_numpy()


def _replicate_names(survey: Survey, frame: pd.DataFrame) -> tuple[str, ...]:
    if not isinstance(pattern := survey.replicates, str):
        return tuple(pattern or ())
    columns = [name for name in frame.columns if isinstance(name, str) and name != survey.weights]
    names = tuple(name for name in columns if fnmatchcase(name, pattern))
    if len(names) < 2:
        found = f"only the column {names[0]!r}" if names else "no column"
        hint = "" if names else f" {suggestion(pattern.strip('*'), columns)}"
        raise DataError(
            f"replicates={pattern!r} matches {found}. In a pattern, * stands for any text and "
            f"[0-9] for a digit, and case matters.{hint}"
        )
    return names


@dataclass(frozen=True, eq=False)
class Replicates:
    """The columns of a survey's replicate weights."""

    survey: Survey
    #: As for `Strata`.
    weights: Array
    names: tuple[str, ...]

    @classmethod
    def read(cls, survey: Survey, frame: pd.DataFrame) -> "Replicates":
        return cls(
            survey, np.unique(_numbers(frame, survey.weights)), _replicate_names(survey, frame)
        )

    @property
    def df(self) -> int:
        return self.survey.df or len(self.names) - 1

    def __str__(self) -> str:
        method = METHODS.get(str(self.survey.method))
        return " ".join(filter(None, [f"{len(self.names):,}", method, "replicates"]))

    def check_sizes(self, frame: pd.DataFrame) -> None:
        """Multipliers, or a column that the pattern caught by chance, would pass unseen."""
        main = _numbers(frame, self.survey.weights)
        ratios = np.empty(len(self.names))
        for number, name in enumerate(self.names):
            values = _numbers(frame, name)
            refuse_rows(
                (values > 0) & (main == 0),
                frame.index,
                f"The main weight is zero, but the replicate weight {name!r} is not,",
                "Such rows are left out of the fit, so set their replicate weights to zero too.",
            )
            known = np.isfinite(values + main)
            ratios[number] = values[known].sum() / main[known].sum()
        typical = np.median(ratios)
        odd = (ratios > 10) | (ratios < 0.1) if 0.5 < typical < 2 else np.ones(len(ratios), bool)
        if odd.any():
            raise DataError(
                f"The replicate weight {listed(map(repr, np.array(self.names)[odd].tolist()), 3)} "
                f"sums to {ratios[odd][0]:.3g} times the main weight. Replicates must be whole "
                f"weights: multiply any multipliers by {self.survey.weights!r}, and check that "
                "`replicates` names no other column."
            )

    def variation(self, sample: Sample) -> Replicated:
        """Of these households. It raises a `DataError` unless they have their replicate weights."""
        weights = np.column_stack([_numbers(sample.frame, name) for name in self.names])
        faults = {
            "missing": np.isnan(weights),
            "negative": weights < 0,
            "infinite": np.isinf(weights),
        }
        for fault, bad in faults.items():
            names = listed(repr(self.names[j]) for j in np.flatnonzero(bad.any(axis=0)))
            refuse_rows(
                bad.any(axis=1),
                sample.index,
                f"The replicate weight {names} is {fault}",
                "Correct it. A row that a replicate leaves out has the weight zero there.",
            )
        _refuse_strangers(sample, self.weights)
        main = sample.raw_weights[:, None]
        factors = np.divide(weights, main, out=np.ones_like(weights), where=main > 0)
        return Replicated(
            self.names, factors, np.array(self.survey.scales(len(self.names))), self.df
        )


Sampling: TypeAlias = Strata | Replicates


@dataclass(frozen=True, eq=False)
class SurveyRows:
    """Some of one model's rows as `data` for another, which so keeps the whole survey's design."""

    sample: Sample
    sampling: Sampling | None

    def to_pandas(self) -> pd.DataFrame:
        return self.sample.frame


def read_sampling(survey: Survey, frame: pd.DataFrame, used: Sample) -> Sampling:
    """The design of the whole survey `frame`, of which a model uses some rows."""
    if survey.replicates is None:
        return Strata.read(survey, frame)
    replicates = Replicates.read(survey, frame)
    replicates.variation(used)
    replicates.check_sizes(frame)
    return replicates
