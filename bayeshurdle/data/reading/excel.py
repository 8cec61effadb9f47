"""Excel workbooks.

The libraries are called directly because `pandas.read_excel` turns an error cell such as #DIV/0!
into a missing value.
"""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING

import pandas as pd

from bayeshurdle.data.reading.layout import (
    SAMPLE_ROWS,
    column_names,
    find_header,
    is_total,
    past_the_end,
    warn_of_total,
)
from bayeshurdle.data.reading.options import ReadOptions
from bayeshurdle.data.reading.source import RawTable, Source
from bayeshurdle.data.reading.spelling import fitting_decimals
from bayeshurdle.errors import DataError

if TYPE_CHECKING:
    from xlrd.sheet import Cell

XLSX_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

Rows = list[Sequence[object]]


def read_excel(source: Source, options: ReadOptions) -> RawTable:
    """The cells below the header of one sheet."""
    read_sheet = _xls_rows if source.content.startswith(XLS_SIGNATURE) else _xlsx_rows
    rows = {
        number: row
        for number, row in enumerate(read_sheet(source, options), start=1)
        if number >= (options.header_row or 1) and _has_content(row)
    }
    if not rows:
        raise past_the_end(options.header_row, source.name)
    numbers = list(rows)
    sample = [_as_text(rows[number]) for number in numbers[:SAMPLE_ROWS]]
    header = 0 if options.header_row else find_header(sample, source.name)
    numbers = numbers[header + 1 :]
    if not numbers:
        raise DataError(f"{source.name} has column names but no rows.")
    earlier = sample[header + 1 : header + len(numbers)]
    if earlier and is_total(_as_text(rows[numbers[-1]]), earlier):
        warn_of_total(source.name, f"row {numbers.pop()}")

    # A sheet stores each row only as far as its last cell.
    table: Rows = [sample[header], *(rows[number] for number in numbers)]
    width = max(map(len, table))
    names, *body = ([*row, *[None] * (width - len(row))] for row in table)
    columns = column_names(_as_text(names), source.name)
    return RawTable(pd.DataFrame(body, columns=columns, dtype=object), numbers)


def _as_text(row: Sequence[object]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def _has_content(row: Sequence[object]) -> bool:
    return any(cell is not None and str(cell).strip() for cell in row)


def _choose_sheet(
    sheets: Mapping[str, Iterable[Sequence[object]]], source: Source, options: ReadOptions
) -> str:
    """The sheet that was named, or else the only one that is more than a column of notes."""
    filled, tables = [], []
    for name, rows in sheets.items():
        sample = [_as_text(row) for row in islice(filter(_has_content, rows), SAMPLE_ROWS)]
        if sample:
            filled.append(name)
        if any(sum(map(bool, row)) > 1 or any(map(fitting_decimals, row)) for row in sample):
            tables.append(name)
    candidates = tables if tables and options.table is None else filled
    return options.choose_table(candidates, source.name, "sheet")


def _xlsx_rows(source: Source, options: ReadOptions) -> Rows:
    openpyxl = source.import_reader("openpyxl")
    with warnings.catch_warnings():
        # It warns about styles and extensions that it drops, none of which hold values.
        warnings.filterwarnings("ignore", module="openpyxl")
        stream = io.BytesIO(source.content)
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs record a wrong extent.
            sheets = {sheet.title: sheet.values for sheet in book.worksheets}
            return list(book[_choose_sheet(sheets, source, options)].values)


def _xls_rows(source: Source, options: ReadOptions) -> Rows:
    xlrd = source.import_reader("xlrd")
    book = xlrd.open_workbook(
        file_contents=source.content, encoding_override=options.encoding, logfile=io.StringIO()
    )

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return None if cell.value == "" else cell.value

    sheets = {sheet.name: map(sheet.row_values, range(sheet.nrows)) for sheet in book.sheets()}
    sheet = book.sheet_by_name(_choose_sheet(sheets, source, options))
    return [[value(cell) for cell in row] for row in sheet.get_rows()]
