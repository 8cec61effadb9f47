"""Turns labels into codes: groups, strata, primary units, clusters, cells and factor levels.

A label is known by its text, so 7, 7.0, "7" and b"7" are one label. Columns must come from
`frames.get_column`, which keeps long integers exact and reads blank text as missing.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import LONG_INTEGER, get_column, label_text, loosely, unquoted
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, private

_WHOLE = re.compile(r"(-?\d+)\.0")
_PADDING = re.compile(r"^0+(?=\d)|\.0+$")


def _index(labels: Iterable[Any]) -> pd.Index:
    """A list is kept as objects, since pandas would make floats of some long integers."""
    if isinstance(labels, pd.Index):
        return labels.astype(labels.categories.dtype) if labels.dtype == "category" else labels
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def factorize(column: pd.Series, sort: bool = False) -> tuple[Array, pd.Index]:
    """Each row's code, or -1 if it has no label, and the distinct labels.

    They are in order of appearance, or with `sort` in their own order or a categorical's. Whole
    numbers are integers, whether or not a gap once made their column float.
    """
    codes, found = pd.factorize(column, sort=sort)
    labels = _index(found)
    if labels.dtype.kind == "f" and np.isfinite(values := labels.to_numpy()).all():
        if (rounded := np.abs(values) >= LONG_INTEGER).any():
            warn(_rounded(column.name, values[rounded][0]))
        if (values % 1 == 0).all():
            labels = _index(map(int, values)) if rounded.any() else labels.astype(np.int64)
    return codes, labels


def _rounded(name: Hashable, label: float) -> Diagnostic:
    return Diagnostic(
        "labels_rounded",
        f"The labels in {name!r} are floating-point numbers as large as ",
        private(f"{label:.3g}"),
        ", which keep about 16 digits, so different labels may have become one. Read the column "
        "as text or as nullable integers.",
    )


def _before_text(label: Any) -> str:
    """Undoes what `str` does to a flag, a whole float or bytes."""
    text = unquoted(label_text(label))
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else {"True": "1", "False": "0"}.get(text, text)


def _roughly(label: Any) -> str:
    return _PADDING.sub("", loosely(_before_text(label)))


def _places_by(key: Callable[[Any], str], known: pd.Index, labels: pd.Index) -> Array:
    places = {key(label): place for place, label in enumerate(known.tolist())}
    return np.array([places.get(key(label), -1) for label in labels.tolist()], np.intp)


def _places(known: pd.Index, labels: pd.Index) -> Array:
    """Where each of some distinct labels stands among the known ones, or -1."""
    places = np.full(len(labels), -1)
    if known.dtype == labels.dtype:
        places = known.get_indexer(labels)
        if known.dtype.kind in "biuf":
            return places
    for key in (label_text, _before_text):
        if (new := places < 0).any():
            places[new] = _places_by(key, known, labels[new])
    return places


def find_labels(known: Iterable[Any], column: pd.Series) -> Array:
    """Each row's place among the distinct labels `known`, or -1."""
    codes, labels = factorize(column)
    return np.append(_places(_index(known), labels), -1)[codes]


def _combined(parts: Sequence[Array]) -> Array:
    """One code for each combination of codes, in their order, or -1 where any is -1."""
    codes = parts[0]
    for part in parts[1:]:
        present = (codes >= 0) & (part >= 0)
        pairs = codes[present].astype(np.int64) * (part.max(initial=0) + 1) + part[present]
        codes = np.full(len(part), -1)
        codes[present] = pd.factorize(pairs, sort=True)[0]
    return codes


def find_rows(known: pd.DataFrame, table: pd.DataFrame) -> Array:
    """For each row of `table`, the row of `known` with the same labels in every column, or -1."""
    parts = []
    for name in known.columns:
        codes, labels = pd.factorize(known[name])
        parts.append(np.concatenate([codes, find_labels(labels, table[name])]))
    codes = _combined(parts)
    rows = np.full(codes.max(initial=0) + 2, -1)
    rows[codes[: len(known)]] = np.arange(len(known))
    rows[-1] = -1
    return rows[codes[len(known) :]]


def label_codes(frame: pd.DataFrame, columns: Sequence[str]) -> Array:
    """A code for the labels that these columns give together, or -1 where one is missing.

    With one column, codes are in order of appearance, so renaming the labels changes none.
    """
    return _combined([factorize(get_column(frame, name))[0] for name in columns])


def read_labels(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column of labels that is not categorical, with NaN for a gap."""
    codes, labels = factorize(get_column(frame, name))
    if (codes < 0).any():
        labels = _index([*labels.tolist(), np.nan])
    return pd.Series(labels.take(codes), frame.index, labels.dtype, name)


def learn_labels(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Index:
    """The distinct labels that these columns give together, sorted."""
    coded = [factorize(read_labels(frame, name), sort=True) for name in columns]
    if len(coded) == 1:
        return coded[0][1].rename(columns[0])
    cells, first = np.unique(_combined([codes for codes, _ in coded]), return_index=True)
    rows = first[cells >= 0]
    return pd.MultiIndex(
        [labels for _, labels in coded], [codes[rows] for codes, _ in coded], names=columns
    )


def group_codes(levels: pd.Index, frame: pd.DataFrame, columns: Sequence[str]) -> Array:
    """New groups are numbered after the known ones. A row with no label is one by itself."""
    count, rows = len(levels), len(frame)
    if not set(columns) <= set(frame.columns):
        return count + np.arange(rows)
    codes = np.full(rows, -1)
    if count:
        known = levels.to_frame(index=False).set_axis(list(columns), axis=1)
        table = pd.concat([get_column(frame, n).reset_index(drop=True) for n in columns], axis=1)
        codes = find_rows(known, table)
        for name in columns if (codes < 0).any() else ():
            _doubt_new(name, pd.Index(known[name]).unique(), table[name][codes < 0])
    if (new := np.flatnonzero(codes < 0)).size:
        own = label_codes(frame[list(columns)].iloc[new], columns)
        unlabelled = own < 0
        own[~unlabelled] = pd.factorize(own[~unlabelled])[0]
        own[unlabelled] = own.max() + 1 + np.arange(unlabelled.sum())
        codes[new] = count + own
    return codes


def _doubt_new(name: str, known: pd.Index, column: pd.Series) -> None:
    """Warn of labels that are new only by their letter case, spacing or leading zeros."""
    labels = factorize(column)[1]
    if labels.dtype.kind in "biuf" and all(not isinstance(label, str) for label in known):
        return
    labels = labels[_places(known, labels) < 0]
    if len(labels) and (alike := (near := _places_by(_roughly, known, labels)) >= 0).any():
        new, old = labels[alike].tolist()[0], known[near[alike]].tolist()[0]
        warn(
            "labels_nearly_known",
            f"Labels in {name!r} are taken as new groups, though {alike.sum():,} of them "
            "differ from the fit's only in how they are written, such as ",
            private(f"{new!r} for {old!r}"),
            ". If they are the same groups, write them as in the estimation data.",
        )
