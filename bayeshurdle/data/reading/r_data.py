"""R's data files.

`rdata` parses the file, and only the chosen data frame is converted here. Its own converter drops
the attributes that give a column its meaning.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bayeshurdle.data.reading.options import ReadOptions
from bayeshurdle.data.reading.r_stream import data_only
from bayeshurdle.data.reading.source import Labels, RawTable, Source
from bayeshurdle.data.reading.typed import stored_table
from bayeshurdle.errors import FileError, warn

if TYPE_CHECKING:
    from rdata.parser import RObject, RObjectInfo

# The bits with which R marks the encoding of a string.
_LATIN1, _UTF8 = 1 << 2, 1 << 3
_NULLABLE = {"LGL": "boolean", "INT": "Int64"}


def read_r(source: Source, options: ReadOptions) -> RawTable:
    """The data frame of an .rds file, or one of those in a workspace or a named list."""
    try:
        return _table(_choose_frame(_parse(source, options), source, options), source)
    except RecursionError:  # rdata follows a workspace's list of objects by recursion.
        raise FileError(
            f"{source.name} holds too many objects to read. In R, save the data frame alone, "
            "with saveRDS()."
        ) from None


def _parse(source: Source, options: ReadOptions) -> _Value:
    parser = source.import_reader("rdata").parser
    known = parser.DEFAULT_ALTREP_MAP

    def whole_range(state: RObject) -> tuple[RObjectInfo, np.ndarray]:
        """rdata leaves the last two numbers off a range that runs downwards, such as 4:1."""
        length, start, step = state.value.astype(int)
        return known[b"compact_intseq"](state)[0], start + step * np.arange(length)

    def as_character(state: RObject) -> tuple[RObjectInfo, list[RObject]]:
        """rdata writes integers as it does doubles, doubles with all digits, and NA as a word."""
        numbers, scipen = state.value[0].value, state.value[1].value
        if numbers.dtype.kind == "f":
            missing = np.isnan(numbers)
            state.value[0].value = [float(f"{number:.15g}") for number in numbers.tolist()]
        else:
            missing, scipen = np.ma.getmaskarray(numbers), np.inf
            state.value[0].value = np.ma.getdata(numbers)
        state.value[1].value = scipen
        info, texts = known[b"deferred_string"](state)
        for row in np.flatnonzero(missing):
            texts[row].value = None
        return info, texts

    compact = dict(known) | {
        b"compact_intseq": whole_range,
        b"deferred_string": as_character,
        b"wrap_list": known[b"wrap_real"],
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # About the suffix.
        parsed = parser.parse_data(data_only(source.content), altrep_constructor_dict=compact)
    # R names the encoding of its session, which is a code page on Windows before R 4.2.
    native = parsed.extra.encoding or ""
    is_code_page = native.upper().startswith(("CP", "ISO", "LATIN"))
    return _Value(parsed.object, options.encoding or (native if is_code_page else "utf-8"))


@dataclass(frozen=True)
class _Value:
    """An R object, converted only as far as it is asked for."""

    node: RObject
    encoding: str

    @property
    def kind(self) -> str:
        return self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, _Value]:
        return dict(self._pairs(self.node.attributes))

    def attribute(self, name: str) -> list:
        """The elements of an attribute, and none if it is absent."""
        return self.attributes[name].vector().tolist() if name in self.attributes else []

    def is_a(self, name: str) -> bool:
        return name in self.attribute("class")

    def members(self) -> list[tuple[str, _Value]]:
        """The named contents of a list or a workspace."""
        if self.kind != "VEC":
            return list(self._pairs(self.node))
        names = self.attribute("names") or [""] * len(self.node.value)
        return [
            (name or "", _Value(node, self.encoding))
            for name, node in zip(names, self.node.value, strict=True)
        ]

    def vector(self) -> pd.Series:
        """The stored elements, whatever their class."""
        stored = self.node.value
        if self.kind == "STR":
            return pd.Series([self._text(char) for char in stored], dtype=object)
        if self.kind == "VEC":
            return pd.Series([item.vector().tolist() for _, item in self.members()], dtype=object)
        if self.kind in _NULLABLE:
            values = pd.Series(np.ma.getdata(stored), dtype=_NULLABLE[self.kind])
            return values.mask(np.ma.getmaskarray(stored))
        if self.kind == "REAL":
            if self.is_a("integer64"):  # bit64 keeps an integer in the bits of a double.
                whole = stored.view(np.int64)
                return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
            # R's NA is a signalling NaN, at which NumPy's arithmetic warns.
            return pd.Series(np.where(np.isnan(stored), np.nan, stored))
        return pd.Series(stored if self.kind == "CPLX" else [], dtype=complex)

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, _Value]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield self._text(symbol.value) or "", _Value(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, char: RObject) -> str | None:
        if char.value is None:
            return None
        if char.info.gp & _LATIN1:  # R reads it as Windows-1252, which leaves five bytes undefined.
            return char.value.decode("cp1252", "backslashreplace")
        return char.value.decode("utf-8" if char.info.gp & _UTF8 else self.encoding)


def _choose_frame(stored: _Value, source: Source, options: ReadOptions) -> _Value:
    if stored.is_a("data.frame") or _matrix_names(stored):
        return stored
    objects = dict(stored.members())
    frames = [name for name, item in objects.items() if item.is_a("data.frame")]
    if not frames or options.table is not None:
        # A matrix with named columns, such as a multiple time series, is a table too.
        frames += [name for name, item in objects.items() if _matrix_names(item)]
    return objects[options.choose_table(frames, source.name, "data frame")]


def _matrix_names(value: _Value) -> list[str]:
    names = value.attribute("dimnames")
    return names[1] if len(names) == 2 else []


def _table(frame: _Value, source: Source) -> RawTable:
    found = list(_columns("", frame))
    rows = _row_count(frame) if frame.is_a("data.frame") else frame.attribute("dim")[0]
    for name, values, _ in found:
        if len(values) != rows:
            text = f"{source.name}: column {name!r} is not one value a row, and was left out."
            warn("column_left_out", text)
    found = [column for column in found if len(column[1]) == rows]
    cells = pd.DataFrame({place: values for place, (_, values, _) in enumerate(found)})
    labels = _frame_labels(frame) | {name: codes for name, _, codes in found if codes}
    return stored_table(cells.set_axis([name for name, *_ in found], axis=1), source, labels)


def _row_count(frame: _Value) -> int:
    names = frame.attribute("row.names")
    # R abbreviates the names 1 to n as NA and n, with either sign.
    return abs(int(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)


def _columns(name: str, value: _Value) -> Iterator[tuple[str, pd.Series, Labels]]:
    """A column, or those of a matrix or a data frame, named as R's `write.csv` names them."""
    prefix = f"{name}." if name else ""
    shape = value.attribute("dim")
    if value.is_a("data.frame"):
        for part, member in value.members():
            yield from _columns(prefix + part, member)
    elif len(shape) == 2 and (shape[1] > 1 or not name):
        values, rows = _meaning(value), int(shape[0])
        for place, part in enumerate(_matrix_names(value) or map(str, range(1, int(shape[1]) + 1))):
            yield prefix + part, values[place * rows :][:rows].reset_index(drop=True), {}
    else:
        codes = value.attributes.get("labels") or value.attributes.get("value.labels")
        yield name, _meaning(value), _labels(codes) if codes else {}


def _meaning(column: _Value) -> pd.Series:
    """The values that a vector's class and declared missing codes make of its elements."""
    if column.is_a("POSIXlt"):  # A list of seconds, minutes and so on, not of rows.
        return pd.Series(dtype=object)
    values = column.vector()
    if column.is_a("factor"):
        levels = pd.Series([None, *column.attribute("levels")], dtype=object)
        # Missing is code 0 in files that rdata wrote.
        chosen = levels.to_numpy()[values.fillna(0).to_numpy(int).clip(min=0)]
        return pd.Series(pd.Categorical(chosen, levels.dropna().unique(), column.is_a("ordered")))
    if column.is_a("Date"):
        return _times(np.floor(values.astype(float)) * 86_400)
    if column.is_a("POSIXct"):
        return _in_zone(_times(values.astype(float)), *column.attribute("tzone")[:1])
    if declared := column.attribute("na_values"):
        values = values.mask(values.isin(declared))
    if limits := column.attribute("na_range"):
        values = values.mask(values.between(*limits).fillna(False))
    return values


def _times(seconds: pd.Series) -> pd.Series:
    microseconds = (seconds.where(np.isfinite(seconds)) * 1e6).round()
    return pd.Series(microseconds.to_numpy().astype("datetime64[us]"))


def _in_zone(times: pd.Series, zone: str = "") -> pd.Series:
    """The times on the clocks of the column's zone, or of UTC if it names none that is known."""
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(ZoneInfo(zone)).dt.tz_localize(None)
    except (ZoneInfoNotFoundError, ValueError):
        return times


def _labels(codes: _Value) -> Labels:
    """R keeps labels as the names of a vector of codes."""
    pairs = zip(codes.vector().tolist(), codes.attribute("names"), strict=False)
    return {code: label for code, label in pairs if label and not pd.isna(code)}


def _frame_labels(frame: _Value) -> dict[str, Labels]:
    """The labels that `foreign::read.dta` and readstata13 leave on the data frame itself."""
    if "label.table" not in frame.attributes:
        return {}
    tables = dict(frame.attributes["label.table"].members())
    return {
        name: _labels(tables[table])
        for (name, column), table in zip(
            frame.members(), frame.attribute("val.labels"), strict=False
        )
        if table and table in tables and not column.is_a("factor")
    }
