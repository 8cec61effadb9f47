"""Brings any table in memory to plain NumPy-backed pandas columns, and reads numbers from them."""

import unicodedata
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from bayeshurdle.errors import DataError, counted_rows, named_rows, suggestion
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Part

_TYPOGRAPHY = str.maketrans("‘’“”–—", "''\"\"--")
_FLAG_WORDS = {"yes": 1.0, "true": 1.0, "1": 1.0, "no": 0.0, "false": 0.0, "0": 0.0}


class _Convertible(Protocol):
    def to_pandas(self) -> pd.DataFrame: ...


class _Lazy(Protocol):
    def collect_schema(self) -> object: ...


#: A pandas, Polars or Arrow table, or a dict of columns.
TableLike: TypeAlias = pd.DataFrame | _Convertible | _Lazy | Mapping[str, ArrayLike]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a pandas, Polars or Arrow table, or from a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        # A Polars categorical has no order, and would otherwise take its base from the first row.
        for name, kind in data.schema.items() if hasattr(data, "collect_schema") else ():
            if type(kind).__name__ == "Categorical":
                frame[name] = frame[name].cat.set_categories(sorted(frame[name].cat.categories))
        return frame
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns of `data` do not form a table: {error}.") from error
    raise DataError(
        f"`data` must be a pandas or Polars table or a dict of columns, not {type(data).__name__}. "
        "To use a file, pass bh.read_table(path)."
    )


def detached(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that later changes to `frame` cannot reach. From pandas 3 that takes no copy."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def loosely(text: Any) -> str:
    """Text without what typing varies: letter case, accents, spacing and the shape of marks."""
    letters = unicodedata.normalize("NFKD", str(text).casefold().translate(_TYPOGRAPHY))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column as floats, booleans, text or a categorical, with NaN for what is missing."""
    if not isinstance(name, str) or name not in frame.columns:
        alike = [other for other in frame.columns if loosely(other) == loosely(name)]
        hint = f"Did you mean {alike[0]!r}?" if alike else suggestion(name, frame.columns)
        raise DataError(f"The data have no column {name!r}. {hint}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The data have {column.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return _plain(column)


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype in (float, np.int64, bool):
        return column
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is not pd.NA:
        return column
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        ordered = column.array.__arrow_array__().to_pandas()
        return ordered.set_axis(column.index).rename(column.name)
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {column.name!r} holds {column.dtype} values. Turn it into numbers or text "
            "first."
        )
    if not types.is_numeric_dtype(column.dtype):
        column = column.astype(object)
    kind = types.infer_dtype(column, skipna=True)
    if kind == "string":
        return column.where(column.notna(), np.nan) if column.hasnans else column
    if kind in ("mixed", "mixed-integer", "date", "bytes"):
        return column.where(column.isna(), column.astype(str)).where(column.notna(), np.nan)
    if kind in ("boolean", "integer") and not column.hasnans:
        return column.astype(bool if kind == "boolean" else np.int64)
    try:
        # Not `fillna`, which pandas 2 warns will stop converting a column of objects.
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(numbers, column.index, name=column.name)
    except (TypeError, ValueError) as error:
        raise DataError(f"Column {column.name!r} holds neither numbers nor text.") from error


def is_text(column: pd.Series) -> bool:
    return not types.is_numeric_dtype(column.dtype)


def refuse_stray_words(column: pd.Series) -> None:
    """Raise if a text column is mostly numbers, which would otherwise become a factor unnoticed."""
    if not is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    present = column.dropna()
    levels = pd.Series(present.unique(), dtype=object)
    is_word = pd.to_numeric(levels, errors="coerce").isna()
    words = present if is_word.all() else present[present.isin(levels[is_word])]
    if 2 * len(words) < len(present):
        found = (
            f"text such as {words.iloc[0]!r} in {counted_rows(words.index)}" if len(words) else ""
        )
        raise DataError(
            f"Column {column.name!r} holds numbers "
            f"{'and ' + found if found else 'stored as text'}. Make it numeric with "
            f"pd.to_numeric, or write C({column.name}) if it is a factor."
        )


def as_numbers(column: pd.Series, flag: bool = False, yes_no: bool = False) -> Array:
    """Floats from a column that must be numeric.

    A flag may also be yes/no or true/false. With `yes_no`, so may a column that holds nothing else.
    """
    if not is_text(column):
        return column.to_numpy(dtype=float)
    codes, distinct = pd.factorize(column)
    levels = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
    values = pd.to_numeric(levels, errors="coerce").astype(float)
    if flag or (yes_no and values.isna().all()):
        values = values.fillna(levels.astype(str).str.strip().str.lower().map(_FLAG_WORDS))
    numbers = np.append(values.to_numpy(dtype=float), np.nan)[codes]
    words = column[np.isnan(numbers) & (codes >= 0)]
    if len(words):
        raise DataError(
            f"Column {column.name!r} must hold {'0 or 1' if flag else 'numbers'}, but has text "
            f"such as {words.iloc[0]!r} in {counted_rows(words.index)}. Correct it, or mark it as "
            "missing."
        )
    return numbers


def refuse_rows(bad: Array, index: pd.Index, problem: Part, remedy: Part) -> None:
    """Raise "`problem` in 3 rows (...). `remedy`" if any row is bad."""
    if bad.any():
        raise DataError(problem, " in ", named_rows(index[bad]), ". ", remedy)
