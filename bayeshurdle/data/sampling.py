"""A design read from a whole survey, before any row is left out, and checked."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import as_numbers, get_column, refuse_rows
from bayeshurdle.data.labels import find_rows, read_labels
from bayeshurdle.data.replicate_checks import ReplicateCheck
from bayeshurdle.data.sample import Sample
from bayeshurdle.data.survey import METHODS, Survey
from bayeshurdle.data.variation import Replicated, Stratified
from bayeshurdle.errors import DataError, listed, suggestion
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, private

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
    if survey.psu is not None:
        units = read_labels(frame, survey.psu).reset_index(drop=True)
    else:
        units = pd.Series(frame.index.to_flat_index() if positions is None else positions)
    strata = 0 if survey.strata is None else read_labels(frame, survey.strata).set_axis(units.index)
    return pd.DataFrame({"stratum": strata, "unit": units})


def _relabelled(sample: Sample, units: Array, known: Sample, known_units: Array) -> Array:
    """The rows that stand under another row's label, as after `reset_index`.

    A row is recognised by a value that one known row alone has, in the column where most are.
    Other columns may have been changed on purpose. A row's weight must be its label's, too.
    """
    ours, theirs = (own.frame.select_dtypes("number") for own in (sample, known))
    ours, theirs = (frame.loc[:, ~frame.columns.duplicated(keep=False)] for frame in (ours, theirs))
    places = pd.Index(known_units).get_indexer(units)
    best = np.full(len(sample), -1)
    for name in ours.columns.intersection(theirs.columns):
        single = np.flatnonzero(~theirs[name].duplicated(keep=False))
        found = np.append(single, -1)[pd.Index(theirs[name].iloc[single]).get_indexer(ours[name])]
        # Values that were capped or imputed are no sign of a row.
        was_missing = (places >= 0) & theirs[name].isna().to_numpy()[places]
        found[was_missing | ours[name].duplicated(keep=False).to_numpy()] = -1
        best = found if (found >= 0).sum() > (best >= 0).sum() else best
        if (best >= 0).all():
            break
    moved = (best >= 0) & (best != places)
    # A few rows that are not known may share a known row's value by chance.
    moved &= (places >= 0) | (moved.mean() > 0.5)
    return moved | ((places >= 0) & (known.raw_weights[places] != sample.raw_weights))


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

    def __str__(self) -> str:
        strata = f" in {self._codes.max() + 1:,} strata" if self.survey.strata else ""
        corrected = ", without replacement" if self.survey.fpc else ""
        return f"{len(self.table):,} primary units{strata}{corrected}"

    def check(self) -> None:
        if len(self.table) == self._codes.max() + 1:
            raise DataError(
                "No stratum of the design has two primary units, so it cannot give a variance. "
                "Check that `strata` and `psu` are not swapped, or merge strata."
            )
        if (self.table["fraction"] >= 1).all():
            raise DataError(
                f"By the design's `fpc`, column {self.survey.fpc!r}, every unit was sampled, so "
                "there is no sampling variance. Correct it, or leave `fpc` out."
            )

    def _units(self, sample: Sample) -> Array:
        keys = _keys(self.survey, sample.frame, sample.positions if self.by_position else None)
        return find_rows(self.table[_KEYS], keys)

    def variation(self, sample: Sample, known: Sample | None = None) -> Stratified:
        """The domain of these households. It raises a `DataError` unless they are this survey's.

        `known` are rows that are sure to have their own labels.
        """
        survey, units = self.survey, self._units(sample)
        _refuse_strangers(sample, self.weights)
        refuse_rows(units < 0, sample.index, "The primary unit is none of the survey's", _OWN_ROWS)
        if survey.psu is None and known is not None and known is not sample:
            moved = _relabelled(sample, units, known, self._units(known))
            refuse_rows(moved, sample.index, "The index label is another household's", _OWN_ROWS)
        fractions = self.table["fraction"].to_numpy(float)
        domain = Stratified(units, self._codes, fractions, survey.lonely_psu, stated_df=survey.df)
        if len(domain.lonely) and survey.lonely_psu in (None, "fail"):
            raise DataError(
                "There is only one primary unit in stratum ",
                private(listed(self.table["stratum"].iloc[domain.lonely], 8)),
                f" of {survey.strata!r}, which gives no variance. If rows were removed, pass the "
                "whole survey with `subset`. Else merge it with a similar stratum, or give the "
                'design lonely_psu="adjust" (centre it on the mean of all units, which is '
                'conservative), "average" (give it the average variance of the other strata) or '
                '"certainty" (it was sure to be drawn, and adds nothing).',
            )
        return domain


def _fractions(name: str, rows: pd.DataFrame, table: pd.DataFrame) -> Array:
    """The share of each unit's stratum that was sampled."""
    distinct = rows.groupby("stratum", sort=False)["fraction"].nunique()
    if (distinct > 1).any():
        raise DataError(
            f"The design's `fpc`, column {name!r}, varies within stratum ",
            private(listed(distinct.index[distinct > 1])),
            ". Give each stratum one value.",
        )
    given, sizes = table["fraction"], table.groupby("stratum", sort=False)["unit"].transform("size")
    is_share = given.max() <= 1
    if (bad := given < (0 if is_share else sizes)).any():
        raise DataError(
            f"The design's `fpc`, column {name!r}, is ",
            private(f"{given[bad].iloc[0]:g}"),
            " in stratum ",
            private(str(table["stratum"][bad].iloc[0])),
            f", where {sizes[bad].iloc[0]:,} units were sampled. "
            "Give every stratum its number of units in the population, or every one its fraction.",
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
    #: What every fit must say about the choice of those columns.
    doubts: tuple[Diagnostic, ...] = ()

    @classmethod
    def read(cls, survey: Survey, frame: pd.DataFrame) -> "Replicates":
        return cls(
            survey, np.unique(_numbers(frame, survey.weights)), _replicate_names(survey, frame)
        )

    def __str__(self) -> str:
        method = METHODS.get(str(self.survey.method))
        return " ".join(filter(None, [f"{len(self.names):,}", method, "replicates"]))

    def _columns(self, frame: pd.DataFrame) -> Array:
        return np.column_stack([_numbers(frame, name) for name in self.names])

    def _refuse(self, bad: Array, index: pd.Index, fault: str, remedy: str) -> None:
        """`fault` has a place for the names of the columns with a bad row."""
        names = listed(repr(self.names[j]) for j in np.flatnonzero(bad.any(axis=0)))
        refuse_rows(np.asarray(bad.any(axis=1)), index, fault.format(names), remedy)

    def checked(self, frame: pd.DataFrame) -> "Replicates":
        """With any doubts that these columns of the whole survey replicate its main weight."""
        main, weights = _numbers(frame, self.survey.weights), self._columns(frame)
        self._refuse(
            (weights > 0) & (main == 0)[:, None],
            frame.index,
            "The main weight is zero, but the replicate weight {} is not,",
            "Such rows are left out of the fit, so set their replicate weights to zero too.",
        )
        rows = np.flatnonzero((main > 0) & np.isfinite(main + weights.sum(axis=1)))
        check = ReplicateCheck(self.survey, self.names, main[rows], weights[rows])
        check.refuse_others()
        return replace(self, doubts=tuple(check.doubts(frame)))

    def variation(self, sample: Sample, known: Sample | None = None) -> Replicated:
        """As for `Strata`. Rows carry their own replicate weights, so no label matters."""
        weights = self._columns(sample.frame)
        for fault, bad in {"missing": np.isnan(weights), "infinite": np.isinf(weights)}.items():
            self._refuse(
                bad,
                sample.index,
                f"The replicate weight {{}} is {fault}",
                "Correct it. A row that a replicate leaves out has the weight zero there.",
            )
        _refuse_strangers(sample, self.weights)
        main, scales = sample.raw_weights[:, None], np.array(self.survey.scales(len(self.names)))
        factors = np.divide(weights, main, out=np.ones_like(weights), where=main > 0)
        return Replicated(self.names, factors, scales, stated_df=self.survey.df)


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
    sampling = (Strata if survey.replicates is None else Replicates).read(survey, frame)
    sampling.variation(used)
    return sampling.checked(frame) if isinstance(sampling, Replicates) else sampling
