"""Puts one question to every fit of a mixture, and joins their draws into one answer."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.sample import Schema
from bayeshurdle.errors import (
    BayesHurdleError,
    DataError,
    named_rows,
    require_count,
    require_flag,
    warn,
)
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.bounds import interval
from bayeshurdle.results.draws import DRAWS, require_draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.results.rubin import Rubin


@dataclass(frozen=True)
class _Widened(Schema):
    """Lets a model be asked about columns that it does not read, and so does not respond to."""

    asked: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        return list(self.asked)


def variables_of(mixture: Mixture) -> list[str]:
    return list(dict.fromkeys(v for fit in mixture.fits.values() for v in fit.model.variables))


def _widened(fit: Fit, variables: list[str]) -> Fit:
    if fit.model.variables == variables:
        return fit
    model = copy.copy(fit.model)
    vars(model).update(vars(fit.model))  # With the caches, which `copy` leaves behind.
    own = {entry.name: getattr(model.schema, entry.name) for entry in fields(Schema)}
    model.schema = _Widened(**own, asked=tuple(variables))
    return replace(fit, model=model)


def readable_rows(mixture: Mixture, data: TableLike) -> pd.DataFrame:
    """The households that every fit can use, so that all answer for the same population."""
    frame = as_frame(data)
    models = (fit.model for fit in mixture.fits.values())
    read = [name for m in models for name in m.data_summary.derived_columns.behind(m.variables)]
    if not frame.loc[:, frame.columns.isin(read)].isna().to_numpy().any():
        return frame
    positions = (mixture.fits[name].model.read(frame).positions for name in mixture.shares)
    return frame.iloc[reduce(np.intersect1d, positions)]


def _available(fit: Fit) -> float:
    return np.inf if fit.method == "fixed" else fit.chains[..., 0].size


def draw_count(source: Fit | Mixture, draws: int) -> int:
    """As many draws, up to `draws`, as there are; in a mixture, as keep the weights."""
    if isinstance(source, Fit):
        return min(draws, source.chains[..., 0].size)
    shares = source.shares
    return int(min(draws, *(_available(source.fits[n]) / w + 1e-9 for n, w in shares.items())))


def _counts(mixture: Mixture, draws: int) -> dict[str, int]:
    """Each fit's part of the draws, none of which is repeated."""
    shares, total = mixture.shares, draw_count(mixture, draws)
    ends = np.round(total * np.cumsum([0.0, *shares.values()])).astype(int)
    return dict(zip(shares, np.diff(ends).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class _Part:
    """One fit's answer. The arrays have an entry for each row of the table."""

    table: pd.DataFrame
    #: Its part of the mixture's draws, shaped (row, draw).
    draws: Array
    variance: Array
    df: Array
    #: The columns that only other fits read.
    unread: set[str]

    @property
    def keys(self) -> pd.Index:
        """What makes two rows the same quantity. An effect must be of the same change."""
        table = self.table
        return table.set_index("change", append=True).index if "change" in table else table.index

    def is_silent(self, keys: pd.Index) -> Array:
        """Which rows are the effects of columns that it does not read."""
        if "change" not in self.table:
            return np.zeros(len(keys), bool)
        return np.array([key[-2].partition("[T.")[0] in self.unread for key in keys], bool)

    def on(self, keys: pd.Index) -> "_Part":
        """With these rows, of which those that it lacks are zero."""
        rows = self.keys.get_indexer(keys)
        table, known = self.table.iloc[rows].copy(), rows >= 0
        table.loc[~known, "estimate"] = 0.0
        if "change" in table:
            table["change"], keys = keys.get_level_values(-1), keys.droplevel(-1)
        draws = np.where(known[:, None], self.draws[rows], 0.0)
        variance = np.where(known, self.variance[rows], 0.0)
        return _Part(table.set_axis(keys), draws, variance, self.df[rows], self.unread)


def _parts(
    mixture: Mixture, ask: Callable[..., pd.DataFrame], draws: int, options: dict[str, Any]
) -> Iterator[tuple[str, _Part]]:
    counts, variables = _counts(mixture, draws), variables_of(mixture)
    read = {variable for name in counts for variable in mixture.fits[name].model.variables}
    varied = options.get("variable")
    # A default grid comes from the first fit, so that should be one that reads the variable.
    names = sorted(counts, key=lambda name: varied not in mixture.fits[name].model.variables)
    for name in names:
        fit, count, found = mixture.fits[name], counts[name], list[Any]()
        # Imputations fitted with one seed share their random numbers, so each must give other
        # rows of its draws. That also gives each one's variance in full.
        asked = sum(counts.values()) if isinstance(mixture, Pooled) else max(count, 2)
        try:
            table = ask(
                _widened(fit, variables),
                draws=int(min(asked, _available(fit))),
                summary=lambda *given: found.extend(given),  # noqa: B023
                **options,
            )
        except BayesHurdleError as error:
            raise type(error)(f"{name}: ", error.message) from error
        if options.get("grid", ()) is None:
            index = table.index
            level = -2 if varied is None else -1 - list(index.names)[::-1].index(varied)
            options = options | {"grid": index.get_level_values(level).unique().tolist()}
        values = found[0].to_numpy().T
        require_draws(sum(counts.values()), len(values))
        size = values.shape[1]
        picked = (list(counts).index(name) + np.arange(count) * size // max(count, 1)) % size
        with np.errstate(all="ignore"):
            variance = values.var(axis=1, ddof=int(size > 1))
        df = np.broadcast_to(found[1], len(values))
        yield name, _Part(table, values[:, picked], variance, df, read - {*fit.model.variables})


def _on_shared_rows(parts: list[_Part]) -> tuple[list[_Part], pd.Index]:
    """The parts with the rows that all of them have, and the labels of the other rows."""
    keys = [part.keys for part in parts]
    if all(own.equals(keys[0]) for own in keys):
        return parts, keys[0][:0]
    if not all(own.is_unique for own in keys):
        raise DataError(
            "The fits answer for different households, whose labels repeat. Give the data a "
            "unique index."
        )
    spoken = [own[~part.is_silent(own)] for part, own in zip(parts, keys, strict=True)]
    every = spoken[0].append(spoken[1:]).unique()
    if "change" in parts[0].table and every.nlevels > 2:  # Each good and group stays together.
        every = every[np.argsort(every.droplevel([-2, -1]).factorize()[0], kind="stable")]
    has = [every.isin(own) | part.is_silent(every) for part, own in zip(parts, spoken, strict=True)]
    if not (shared := np.all(has, axis=0)).any():
        raise DataError("The fits' answers have no row in common. Ask each of `results` by itself.")
    return [part.on(every[shared]) for part in parts], every[~shared]


def _notes(mixture: Mixture, parts: list[_Part], lone: pd.Index) -> dict[Any, Any]:
    """The `attrs` of the answer: whatever any fit's has, and all their warnings."""
    notes = {key: value for part in parts for key, value in part.table.attrs.items()}
    doubts = [text for part in parts for text in part.table.attrs.get("warnings", ())]
    if len(lone):
        doubts.append(
            Diagnostic(
                "rows_not_shared",
                "Only some of the fits have ",
                named_rows(lone),
                ", which are left out. Ask those fits, in `results`.",
            )
        )
    if doubts:
        notes["warnings"] = list(dict.fromkeys(doubts))
    if mixture.follows_rubin:  # Each row then has its own.
        notes.pop("df", None)
    return notes


def answer(
    mixture: Mixture,
    ask: Callable[..., pd.DataFrame],
    *,
    draws: int = DRAWS,
    summary: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The table that `ask(fit, **options)` gives, for the mixture; or else its draws."""
    require_count("draws", draws)
    require_flag("summary", summary)
    found = dict(_parts(mixture, ask, draws, options))
    parts, lone = _on_shared_rows([found[name] for name in mixture.shares])
    weights = np.array([*mixture.shares.values()])
    estimates = np.array([part.table["estimate"] for part in parts])
    with np.errstate(all="ignore"):
        agree = (estimates == estimates[0]).all(axis=0)  # Such as counts, which stay exact.
        estimate = np.where(agree, estimates[0], weights @ estimates)
        gaps = estimates - estimate
        within, spread = weights @ [part.variance for part in parts], weights @ gaps**2
        shifts = (mixture.widening - 1) * np.nan_to_num(gaps, posinf=0.0, neginf=0.0)
        mixed = np.hstack([p.draws + s[:, None] for p, s in zip(parts, shifts, strict=True)])
    table, count = parts[0].table, mixed.shape[1]
    table = table.set_axis(table.columns.infer_objects(), axis=1)
    if summary:
        df = np.min([part.df for part in parts], axis=0) if count > 1 else np.zeros(len(table))
        if mixture.follows_rubin:
            m = len(parts)
            df = _few_values(Rubin(within, spread * m / (m - 1), m, df).df, df)
        with np.errstate(all="ignore"):
            ends = interval(np.sort(mixed, axis=1), estimate, options.get("level", 0.95), df)
            table["estimate"], table["lower"], table["upper"] = estimate, *ends
            if "se" in table:
                se = np.sqrt(within + mixture.widening**2 * spread)
                table["se"] = np.where(table["se"].isna(), np.nan, se)
    else:
        table = pd.DataFrame(mixed.T, pd.RangeIndex(count, name="draw"), table.index)
        if count < draws != DRAWS:
            warn(
                "fewer_draws",
                f"{draws:,} draws were asked for, but the fits have only enough for {count:,}. "
                "Fit them again with a larger `draws`.",
            )
    table.attrs = _notes(mixture, parts, lone)
    return table


def _few_values(df: Array, complete: Array) -> Array:
    """Degrees of freedom in steps of 2%, since `interval` makes a pass for each value."""
    with np.errstate(all="ignore"):
        rounded = 10 ** np.round(np.log10(np.clip(df, 1, 1e4)), 2)
    return np.where((complete == 0) | np.isnan(df), complete, rounded)
