"""The same labels in other types and other tables."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

#: From a small whole number to its label.
KINDS = {
    "integers": lambda n: n + 5,
    "whole floats": lambda n: n + 5.0,
    "long integers": lambda n: 202401010000000001 + n,
    "unsigned integers": lambda n: 2**63 + n,
    "huge integers": lambda n: 10**25 + n,
    "text": lambda n: f"é{n}",
    "bytes": lambda n: f"é{n}".encode(),
    "mixture": lambda n: 202401010000000001 + n if n % 3 else f"{n}a",
}


def _arrow(cells):
    try:
        return pa.array(cells)
    except (OverflowError, pa.ArrowException):
        return None


def _arrow_backed(cells, dictionary=False):
    if (array := _arrow(cells)) is None:
        return pd.Series(cells, dtype=object)
    return pd.arrays.ArrowExtensionArray(array.dictionary_encode() if dictionary else array)


def _nullable(cells):
    present = [cell for cell in cells if cell is not None]
    kinds = {type(cell) for cell in present}
    if kinds == {int} and max(present) < 2**64:
        return pd.array(cells, dtype="Int64" if max(present) < 2**63 else "UInt64")
    dtype = "string" if kinds == {str} else "Float64" if kinds == {float} else object
    return pd.Series(cells, dtype=dtype)


def _categorical(cells):
    distinct = list(dict.fromkeys(cell for cell in reversed(cells) if cell is not None))
    codes = [-1 if cell is None else distinct.index(cell) for cell in cells]
    return pd.Categorical.from_codes(codes, pd.Index(distinct))


def _polars(name, cells):
    kinds = {type(cell) for cell in cells} - {type(None)}
    is_wide = kinds == {int} and _arrow(cells) is None
    return pl.Series(name, cells, pl.Object if len(kinds) > 1 else pl.Int128 if is_wide else None)


def _pandas(convert):
    return lambda rest, labels: rest.assign(**{n: convert(c) for n, c in labels.items()})


#: From a frame with a default index, and lists of labels by name, to one table.
CONTAINERS = {
    "objects": _pandas(lambda cells: pd.Series(cells, dtype=object)),
    "nullable": _pandas(_nullable),
    "arrow": _pandas(_arrow_backed),
    "arrow dictionary": _pandas(lambda cells: _arrow_backed(cells, dictionary=True)),
    "categorical": _pandas(_categorical),
    "polars": lambda rest, labels: pl.from_pandas(rest).with_columns(
        *(_polars(name, cells) for name, cells in labels.items())
    ),
    "dict": lambda rest, labels: rest.to_dict("list") | labels,
}


def relabelled(data, names, kind, container):
    """`data`, whose columns `names` hold small whole numbers or NaN, with other labels."""
    labels = {n: [None if np.isnan(v) else KINDS[kind](int(v)) for v in data[n]] for n in names}
    return CONTAINERS[container](data.drop(columns=names).reset_index(drop=True), labels)
