"""Giving each column its type: numbers, flags, dates, a factor or text."""

import numpy as np
import pandas as pd

from bayeshurdle.data.reading.labels import warn_of_labelled_codes, with_labels, without_labelled
from bayeshurdle.data.reading.layout import UNNAMED
from bayeshurdle.data.reading.number_checks import NumberChecks
from bayeshurdle.data.reading.options import ReadOptions
from bayeshurdle.data.reading.source import RawTable
from bayeshurdle.data.reading.spelling import LARGEST_EXACT
from bayeshurdle.data.reading.text_codes import TextCodes
from bayeshurdle.data.reading.text_column import TextColumn
from bayeshurdle.errors import DataError, suggestion
from bayeshurdle.messages import worded


def interpret(table: RawTable, options: ReadOptions, file: str) -> pd.DataFrame:
    """The table with the same types and missing values whichever format it came from."""
    for name in options.text_columns:
        if name not in table.cells:
            hint = suggestion(name, table.cells.columns)
            raise DataError(
                worded("text_columns", "--text-columns"),
                f" names {name!r}, which {file} does not have. {hint}",
            )

    codes = TextCodes(file, table, options)
    columns: dict[str, pd.Series] = {}
    spelled_numbers = []
    for name, cells in table.cells.reset_index(drop=True).items():
        if labels := table.value_labels.get(name, {}):
            cells = without_labelled(cells, labels, options.declared_words)
        if name in options.text_columns:
            columns[name] = with_labels(codes.column(name, cells).as_text(), labels)
        elif isinstance(cells.dtype, pd.CategoricalDtype):
            columns[name] = _factor(cells, codes.column(name, pd.Series(cells.cat.categories)))
        elif (stored := _stored_values(cells)) is not None:
            columns[name] = stored
        elif not (column := codes.column(name, cells)).holds_numbers:
            columns[name] = column.as_flag_or_text()
        elif codes.would_merge(column):
            columns[name] = column.as_text()
        else:
            spelled_numbers.append(column)

    decimal = NumberChecks(file, table, spelled_numbers).settle_decimal(options.decimal)
    columns |= {column.name: column.as_numbers(decimal) for column in spelled_numbers}
    columns = {
        name: _without_codes(columns[name], options.missing_numbers)
        for name in table.cells
        if not (name.startswith(UNNAMED) and columns[name].isna().all())
    }
    warn_of_labelled_codes(columns, table.value_labels, file)
    return pd.DataFrame(columns, copy=False)


def _stored_values(cells: pd.Series) -> pd.Series | None:
    """The column if it has no text to interpret, with numbers widened to 64 bits."""
    kind = cells.dtype.kind
    if kind == "b":
        return cells.astype("boolean" if cells.hasnans else bool)
    if kind in "iu" and cells.count() and cells.max() < 2**63:
        # Stata's one-byte integers would overflow in a term as ordinary as age**2.
        if not cells.hasnans:
            return cells.astype("int64")
        if max(cells.max(), -cells.min()) > LARGEST_EXACT:
            return cells.astype("Int64")
    if kind == "u" and not cells.hasnans:
        return cells.astype("uint64")
    if kind in "iuf":
        return cells.astype("float64")
    content = pd.api.types.infer_dtype(cells)
    # A sheet's numbers, and Stata's integers with gaps, arrive as Python objects.
    if content in ("floating", "mixed-integer-float"):
        return cells.astype("float64")
    if content == "integer" and cells.dropna().abs().max() < 2**63:
        return _stored_values(cells.astype("Int64"))
    if content in ("date", "datetime"):
        return pd.to_datetime(cells)
    first = cells.first_valid_index()
    is_nested = first is not None and pd.api.types.is_list_like(cells[first])
    return cells if kind in "mMc" or is_nested else None


def _factor(cells: pd.Series, categories: TextColumn) -> pd.Series:
    """A declared factor with tidy levels, in their stored order, which sets the base level."""
    levels = categories.as_flag_or_text()
    values = levels.reindex(cells.cat.codes).reset_index(drop=True)
    if levels.dtype.kind == "b":
        return values.astype("boolean" if values.hasnans else bool)
    return values.astype(pd.CategoricalDtype(levels.dropna().unique(), cells.cat.ordered))


def _without_codes(values: pd.Series, missing_numbers: list[float]) -> pd.Series:
    if not missing_numbers or values.dtype.kind not in "iuf":
        return values
    # Stata's usual type is single precision, in which a code such as 999.9 is another number.
    with np.errstate(over="ignore"):
        single = np.array(missing_numbers, np.float32).tolist()
    rounded = [
        near for code, near in zip(missing_numbers, single, strict=True) if not code.is_integer()
    ]
    is_code = values.isin([*missing_numbers, *rounded])
    if values.dtype.kind != "f" and is_code.any():
        return _stored_values(values.convert_dtypes().mask(is_code))
    return values.mask(is_code)
