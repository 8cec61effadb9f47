"""Brings any table in memory to plain NumPy-backed pandas columns, and reads numbers from them."""

import ast
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from bayeshurdle.errors import DataError, named_rows, suggestion
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Field, Message, Part, private

#: From here on, a float cannot tell one whole number from the next.
LONG_INTEGER = 2**53
_PRINTED_BYTES = re.compile(r"""b(['"])(?:(?!\1)[ -\[\]-~]|\\[\\'tnr]|\\x[0-9a-f]{2})*\1""")
_TYPOGRAPHY = str.maketrans("‘’“”–—", "''\"\"--")
#: What pandas calls a column of objects that are not all numbers.
_WORDY = ("string", "bytes", "mixed", "mixed-integer", "date")
_FLAG_WORDS = {"yes": 1.0, "true": 1.0, "1": 1.0, "no": 0.0, "false": 0.0, "0": 0.0}


class _Convertible(Protocol):
    def to_pandas(self) -> pd.DataFrame: ...


class _Lazy(Protocol):
    def collect_schema(self) -> object: ...


#: A pandas, Polars or Arrow table, or a dict of columns.
TableLike: TypeAlias = pd.DataFrame | _Convertible | _Lazy | Mapping[str, ArrayLike]


class BlankLabel(str):
    """Blank text that is not missing, because a saved fit was estimated with it as a label."""


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a pandas, Polars or Arrow table, or from a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect_schema"):
        return _from_polars(data.collect() if hasattr(data, "collect") else data)
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return _with_long_integers(frame, data) if hasattr(data, "column_names") else frame
    if isinstance(data, Mapping):
        try:
            return _with_long_integers(pd.DataFrame(dict(data)), data)
        except ValueError as error:
            raise DataError(f"The columns of `data` do not form a table: {error}.") from error
    raise DataError(
        f"`data` must be a pandas or Polars table or a dict of columns, not {type(data).__name__}. "
        "To use a file, pass bh.read_table(path)."
    )


def _from_polars(data: Any) -> pd.DataFrame:
    kinds = {name: type(kind).__name__ for name, kind in data.schema.items()}
    # Arrow, through which Polars converts, has no integers of 128 bits.
    wide = {name: float for name, kind in kinds.items() if kind.endswith("Int128")}
    frame = (data.cast(wide) if wide else data).to_pandas()
    # A Polars categorical has no order, and would otherwise take its base from the first row.
    for name in (name for name, kind in kinds.items() if kind == "Categorical"):
        frame[name] = frame[name].cat.set_categories(sorted(frame[name].cat.categories))
    return _with_long_integers(frame, data)


def _with_long_integers(frame: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Restores the integers that were rounded when a gap made floats of their column."""
    for name in frame.columns[(frame.dtypes == np.float64) & ~frame.columns.duplicated(False)]:
        if _is_long(frame[name].to_numpy()) and not isinstance(source[name], pd.Series | float):
            cells = getattr(source[name], "to_pylist", source[name].__iter__)()
            exact = pd.Series(list(cells), frame.index, object)
            if types.infer_dtype(exact, skipna=True) != "floating":
                frame[name] = exact
    return frame


def _is_long(numbers: Array) -> bool:
    return bool((np.abs(numbers) >= LONG_INTEGER).any())


def detached(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that later changes to `frame` cannot reach. From pandas 3 that takes no copy."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def loosely(text: Any) -> str:
    """Text without what typing varies: letter case, accents, spacing and the shape of marks."""
    letters = unicodedata.normalize("NFKD", str(text).casefold().translate(_TYPOGRAPHY))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def exact_number(value: Any) -> Any:
    """A whole number or a flag of any type as an `int`, and any other number as a `float`."""
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return int(value) if np.isfinite(float(value)) and value == int(value) else float(value)
    return value


def label_text(label: Any) -> str:
    """The text by which a label is known, whatever its type."""
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return label if isinstance(label, str) else str(exact_number(label))


def unquoted(text: str) -> str:
    """The text of bytes that were printed, as in "b'north'". Other text is left as it is."""
    return label_text(ast.literal_eval(text)) if _PRINTED_BYTES.fullmatch(text) else text


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column as numbers, booleans, text or a categorical, with NaN for a gap or blank text.

    Distinct values stay distinct: integers that neither int64 nor a float can hold are objects.
    """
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


def complete_rows(frame: pd.DataFrame, names: Iterable[str]) -> Array:
    """The rows that have a value in each of these columns."""
    present = [get_column(frame, name).notna().to_numpy() for name in names]
    return np.all([np.ones(len(frame), bool), *present], axis=0)


def _plain(column: pd.Series) -> pd.Series:
    if column.dtype in (float, np.int64, bool):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _plain_categories(column)
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is not pd.NA:
        blank = (column == "") | column.str.isspace()
        return column.mask(blank) if blank.any() else column
    if (
        ordered := getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", None)
    ) is not None:
        categories = column.array.__arrow_array__().to_pandas()
        categories = _plain(categories.set_axis(column.index).rename(column.name))
        return categories if ordered else _plain(_as_objects(categories))
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {column.name!r} holds {column.dtype} values. Turn it into numbers or text "
            "first."
        )
    if types.is_numeric_dtype(column.dtype):
        return _plain_numbers(column)
    column = column.astype(object)
    if (kind := types.infer_dtype(column, skipna=True)) not in _WORDY:
        return _plain_numbers(column)
    present = column.notna().to_numpy()
    if kind == "string" and _none_blank(column.to_numpy()[present]):
        return column if present.all() else column.where(present, np.nan)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Lists and the like cannot be hashed.
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    cells = list(map(_decoded, distinct.tolist()))
    if is_wordy := types.infer_dtype(cells, skipna=True) in _WORDY:
        cells = [c if isinstance(c, str) or c is np.nan else str(c) for c in cells]
    column = _taken(cells, codes, column)
    return column if is_wordy else _plain_numbers(column)


def _none_blank(texts: Array) -> bool:
    return all(map(str.strip, texts))


def _decoded(cell: Any) -> Any:
    """Bytes as text, and blank text, which is how Stata and SAS mark a gap, as NaN."""
    cell = label_text(cell) if isinstance(cell, bytes) else cell
    is_blank = isinstance(cell, str) and not cell.strip() and not isinstance(cell, BlankLabel)
    return np.nan if is_blank else cell


def _taken(cells: list[Any], codes: Array, like: pd.Series) -> pd.Series:
    values = np.fromiter([*cells, np.nan], object)[codes]
    return pd.Series(values, like.index, object, like.name)


def _as_objects(column: pd.Series) -> pd.Series:
    """Not `astype`, which takes some integers with a gap through floats."""
    codes, distinct = pd.factorize(column)
    return _taken(distinct.tolist(), codes, column)


def _plain_categories(column: pd.Series) -> pd.Series:
    """Without blank categories, and with those that are one label merged."""
    categories = column.cat.categories
    kind = categories.inferred_type
    if kind not in _WORDY or (kind == "string" and _none_blank(categories.to_numpy(object))):
        return column
    cells = list(map(_decoded, categories.tolist()))
    texts = [None if cell is np.nan else label_text(cell) for cell in cells]
    merged = pd.factorize(np.array(texts, object))[0]
    places, first = np.unique(merged, return_index=True)
    kept = pd.Index([cells[i] for i in first[places >= 0]], dtype=object, tupleize_cols=False)
    codes = np.append(merged, -1)[column.cat.codes.to_numpy()]
    values = pd.Categorical.from_codes(codes, kept, column.cat.ordered)
    return pd.Series(values, column.index, name=column.name)


def _plain_numbers(column: pd.Series) -> pd.Series:
    kind = types.infer_dtype(column, skipna=True)
    if kind == "boolean" and not column.hasnans:
        return column.astype(bool)
    try:
        # Not `fillna`, which pandas 2 warns will stop converting a column of objects.
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"Column {column.name!r} holds neither numbers nor text.") from error
    except OverflowError as error:
        raise DataError(
            f"Column {column.name!r} holds a number of more than 308 digits. Correct it, or make "
            "the column text if it holds labels."
        ) from error
    if kind == "integer" and (np.abs(numbers) < 2.0**63).all():
        return column.astype(np.int64)
    if kind == "floating" or not _is_long(numbers):
        return pd.Series(numbers, column.index, name=column.name)
    codes, distinct = pd.factorize(column)
    return _taken(list(map(exact_number, distinct.tolist())), codes, column)


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text or categories, and not numbers."""
    if types.is_object_dtype(column.dtype):
        return types.infer_dtype(column, skipna=True) not in ("integer", "mixed-integer-float")
    return not types.is_numeric_dtype(column.dtype)


def _stray(words: pd.Series) -> Message:
    return Message("text such as ", private(repr(words.iloc[0])), " in ", named_rows(words.index))


def refuse_stray_words(column: pd.Series) -> None:
    """Raise if a text column is mostly numbers, which would otherwise become a factor unnoticed."""
    if not is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    present = column.dropna()
    levels = pd.Series(present.unique(), dtype=object)
    is_word = pd.to_numeric(levels, errors="coerce").isna()
    words = present if is_word.all() else present[present.isin(levels[is_word])]
    if 2 * len(words) < len(present):
        raise DataError(
            f"Column {column.name!r} holds numbers ",
            "and " + _stray(words) if len(words) else "stored as text",
            f". Make it numeric with pd.to_numeric, or write C({column.name}) if it is a factor.",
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
            f"Column {column.name!r} must hold {'0 or 1' if flag else 'numbers'}, but has ",
            _stray(words),
            ". Correct it, or mark it as missing.",
        )
    return numbers


def refuse_rows(bad: Array, index: pd.Index, problem: Part, remedy: Part) -> None:
    """Raise "`problem` in 3 rows (...). `remedy`" if any row is bad."""
    if bad.any():
        advice = Message(remedy)
        marked = Field(str(advice), advice.worded(cli=True), kind="remedy")
        if (withheld := advice.worded(microdata=False)) != advice:
            marked = replace(marked, withheld=withheld)
        raise DataError(problem, " in ", named_rows(index[bad]), ". ", marked)
