"""A pandas table as arrays of numbers and a JSON description, with its types and its index."""

import datetime
import json
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import BlankLabel, exact_number, unquoted
from bayeshurdle.maths.arrays import Array

#: Stores an array, and returns the name under which it can be fetched.
Put: TypeAlias = Callable[[Array], str]
Get: TypeAlias = Callable[[str], Array]


def _to_json(value: Any) -> Any:
    """Anything that is not a number, text, bytes, a date or a tuple of them is kept as its text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    if isinstance(value, Decimal):
        return exact_number(value)
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, BlankLabel):
        return {"blank": str(value)}
    if type(value) is datetime.date:
        return {"date": value.isoformat()}
    return value if isinstance(value, str | int | float | None) else str(value)


def _from_json(value: Any) -> Any:
    match value:
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case {"blank": text}:
            return BlankLabel(text)
        case dict():
            return datetime.date.fromisoformat(value["date"])
    return tuple(map(_from_json, value)) if isinstance(value, list) else value


def _as_fitted(value: Any, kind: str) -> Any:
    """A cell of an entry that is not `exact`: it has bytes as printed, and blanks as labels."""
    if not isinstance(value, str):
        return value
    text = unquoted(value) if kind == "object" else value
    return text if text.strip() else BlankLabel(text)


def _encode(values: pd.Series, put: Put) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _encode(pd.Series(dtype.categories), put)
        codes = put(values.cat.codes.to_numpy())
        return {"kind": "categorical", "codes": codes, "levels": levels, "ordered": dtype.ordered}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_encode(pd.Series(getattr(values.array, end)), put) for end in ("left", "right")]
        return {"kind": "interval", "ends": ends, "closed": dtype.closed}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {**_encode(values.dt.tz_convert(None), put), "utc": True}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return {"kind": "time", "type": dtype.name, "values": put(values.to_numpy().view(np.int64))}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return {"kind": "number", "values": put(values.to_numpy())}
    if dtype.kind in "biuf":
        plain = getattr(dtype, "numpy_dtype", float)
        filled = put(values.to_numpy(dtype=plain, na_value=0))
        return {"kind": "nullable", "values": filled, "missing": put(values.isna().to_numpy())}
    if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", False):
        return _encode(values.array.__arrow_array__().to_pandas(), put)
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # Lists and the like cannot be hashed.
        codes, distinct = pd.factorize(values.astype(object).map(str))
    text = json.dumps([_to_json(value) for value in distinct.tolist()]).encode()
    return {
        "kind": "object" if pd.api.types.is_object_dtype(dtype) else "text",
        "exact": True,
        "codes": put(codes.astype(np.int32)),
        "distinct": put(np.frombuffer(text, np.uint8)),
    }


def _as_index(values: pd.Series) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, tupleize_cols=False)


def _decode(entry: dict[str, Any], get: Get) -> pd.Series:
    match entry["kind"]:
        case "categorical":
            levels = _as_index(_decode(entry["levels"], get))
            codes = get(entry["codes"])
            return pd.Series(pd.Categorical.from_codes(codes, levels, bool(entry["ordered"])))
        case "interval":
            left, right = (_decode(end, get) for end in entry["ends"])
            return pd.Series(pd.IntervalIndex.from_arrays(left, right, entry["closed"]))
        case "time" if np.dtype(entry["type"]).kind in "mM":
            times = pd.Series(get(entry["values"]).view(entry["type"]))
            return times.dt.tz_localize("UTC") if entry.get("utc") else times
        case "number":
            return pd.Series(get(entry["values"]))
        case "nullable":
            return pd.Series(pd.array(get(entry["values"]))).mask(get(entry["missing"]))
        case "object" | "text":
            distinct = [_from_json(value) for value in json.loads(get(entry["distinct"]).tobytes())]
            if not entry.get("exact"):
                distinct = [_as_fitted(value, entry["kind"]) for value in distinct]
            cells = pd.Series([*distinct, np.nan], dtype=object)
            if entry["kind"] == "text" and all(type(value) is str for value in distinct):
                cells = cells.infer_objects()
            return cells.take(get(entry["codes"])).reset_index(drop=True)
    raise ValueError(f"a column is of the unknown kind {entry['kind']!r}")


def encode_table(frame: pd.DataFrame, put: Put) -> dict[str, Any]:
    index = frame.index
    levels = [(name, pd.Series(index.get_level_values(i))) for i, name in enumerate(index.names)]
    return {
        part: [{"name": _to_json(name), **_encode(values, put)} for name, values in columns]
        for part, columns in (("index", levels), ("columns", frame.items()))
    }


def decode_table(description: dict[str, Any], get: Get) -> pd.DataFrame:
    levels, columns = (
        [_decode(entry, get).rename(_from_json(entry["name"])) for entry in description[part]]
        for part in ("index", "columns")
    )
    if len({len(values) for values in levels + columns}) != 1:
        raise ValueError("its columns differ in length")
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.columns = pd.Index([values.name for values in columns], tupleize_cols=False)
    return frame.set_axis(pd.MultiIndex.from_arrays(levels) if levels[1:] else _as_index(levels[0]))
