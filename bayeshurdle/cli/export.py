"""Tables for people, as CSV that is safe to open in a spreadsheet, and as strict JSON."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.results.tables import Table

#: Where a spreadsheet would see a formula. Some split cells at semicolons or tabs, quoted or not.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")


def _as_text(cell: object) -> object:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, all under distinct names."""
    levels = [name or "row" for name in frame.index.names]
    names: list[str] = []
    for name in map(str, [*levels, *frame.columns]):
        while name in names:
            name += "_"
        names.append(name)
    return frame.reset_index(allow_duplicates=True).set_axis(names, axis="columns")


def with_joined_labels(table: Table) -> Table:
    """Several levels of labels as one that reads well, such as "gas_price, oil"."""
    frame = table.to_frame()
    if frame.index.nlevels == 1:
        return table
    labels = [", ".join(map(str, label)) for label in frame.index]
    name = ", ".join(map(str, frame.index.names))
    return replace(table, _frame=frame.set_axis(pd.Index(labels, name=name)))


def to_csv(frame: pd.DataFrame) -> str:
    """Text that would be taken for a formula gets a leading apostrophe. Numbers are exact."""
    flat = _flat(frame).rename(columns=_as_text)
    for name, column in flat.items():
        if column.dtype.kind not in "biufmM":
            flat[name] = column.astype(object).map(_as_text)
    return flat.to_csv(index=False, lineterminator="\n")


def csv_file(frame: pd.DataFrame) -> bytes:
    """Excel needs a byte-order mark to read accents, and other programs are happier without."""
    text = to_csv(frame)
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="backslashreplace")


def to_plain(value: object) -> object:
    """What `json` can write. A table is a list of rows, and a number that is not finite is null."""
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)
