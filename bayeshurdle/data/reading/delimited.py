"""CSV, TSV and other delimited text."""

import re
from collections.abc import Sequence
from statistics import mode

from bayeshurdle.data.reading.cells import parse_cells
from bayeshurdle.data.reading.encoding import to_utf8
from bayeshurdle.data.reading.layout import (
    column_names,
    filled_width,
    find_header,
    is_total,
    past_the_end,
    warn_of_total,
)
from bayeshurdle.data.reading.options import ReadOptions, option
from bayeshurdle.data.reading.records import (
    Record,
    count_regular_lines,
    find_delimiter,
    sample_records,
    split_records,
)
from bayeshurdle.data.reading.source import RawTable, Source
from bayeshurdle.data.reading.spelling import fitting_decimals
from bayeshurdle.errors import DataError, FileError

_EXCEL_DELIMITER_LINE = re.compile(rb'"?sep=([\t -~])"?\n', re.IGNORECASE)


def read_delimited(source: Source, options: ReadOptions) -> RawTable:
    """The cells below the header, with plain numbers already parsed."""
    text = to_utf8(source, options.encoding)
    declared = _EXCEL_DELIMITER_LINE.match(text)
    start = declared.end() if declared else 0
    if options.header_row is not None:
        start = _line_start(text, options.header_row, source.name)
    delimiter = options.delimiter or (declared[1].decode() if declared else None)
    if delimiter is None:
        delimiter = find_delimiter(text, start, source.suffix not in (".csv", ".tsv"))
    if delimiter == " ":
        text = text[:start] + re.sub(rb"(?m)^ +| +$", b"", text[start:])

    sample = sample_records(text, delimiter, start)
    if not sample:
        raise FileError(f"{source.name} is empty.")
    if options.header_row is None:
        sample = sample[find_header([record.cells for record in sample], source.name) :]
    header, *first_rows = sample
    if not first_rows:
        raise DataError(f"{source.name} has column names but no rows.")
    header = _with_row_labels(header, first_rows, delimiter)
    text = _without_total(text, delimiter, sample, source.name)
    body, lines, width = _data_lines(text, delimiter, header, source.name)
    names = column_names(header.cells[:width], source.name)

    trusted_marks = _trusted_marks(delimiter, first_rows)
    # R's `write.csv` quotes names and text, but never the NA that means a missing value.
    quotes_text = text[header.start : header.end].count(b'"') >= 2 * sum(map(bool, header.cells))
    cells = parse_cells(body, delimiter, names, options, trusted_marks, quotes_text)
    return RawTable(cells, lines, "line", trusted_marks)


def _line_start(text: bytes, line: int, file: str) -> int:
    start = 0
    for _ in range(line - 1):
        start = text.index(b"\n", start) + 1
        if start == len(text):
            raise past_the_end(line, file)
    return start


def _with_row_labels(header: Record, rows: Sequence[Record], delimiter: str) -> Record:
    """R's `write.table` gives its column of row labels no cell in the header."""
    # Between commas, one cell too many is more likely a number that was split in two.
    has_labels = (
        delimiter != ","
        and mode(len(row.cells) for row in rows) == len(header.cells) + 1
        and any(filled_width(row.cells) > len(header.cells) for row in rows)
        and all(row.cells[0].isdecimal() for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
    )
    return header._replace(cells=["", *header.cells]) if has_labels else header


def _without_total(text: bytes, delimiter: str, sample: Sequence[Record], file: str) -> bytes:
    end = len(text)
    while text[end - 1] in f"{delimiter} \t\n".encode():
        end -= 1
    start = text.rfind(b"\n", 0, end) + 1
    earlier = [record.cells for record in sample[1:] if record.start < start]
    for last in sample_records(text[start:], delimiter, 0):
        if earlier and is_total(last.cells, earlier):
            line = text.count(b"\n", 0, start) + 1
            warn_of_total(file, f"line {line}")
            return text[:start]
    return text


def _data_lines(
    text: bytes, delimiter: str, header: Record, file: str
) -> tuple[bytes, Sequence[int], int]:
    """The rows below the header that have content, their line numbers and their width.

    Widths are checked here because pandas fills a short row with missing values in silence.
    """
    body, most = text[header.end :], len(header.cells)
    if delimiter != " " and (count := count_regular_lines(body, delimiter, most)):
        first = text.count(b"\n", 0, header.end) + 1
        return body, range(first, first + count), most

    least = width = filled_width(header.cells)
    kept, lines = [], []
    for cells, line, start, end in split_records(text, delimiter, header.end):
        if len(cells) < least or any(map(str.strip, cells[most:])):
            raise DataError(
                f"{file}, line {line}, has {len(cells)} cell(s) split at {delimiter!r}, but the "
                f"names on line {header.line} have {least}. Correct or remove the line, or set ",
                option("delimiter"),
                " or ",
                option("header_row"),
                " if either was misjudged.",
            )
        width = max(width, len(cells))
        kept.append(text[start:end])
        lines.append(line)
    return b"".join(kept), lines, min(width, most)


def _trusted_marks(delimiter: str, rows: Sequence[Record]) -> str:
    """Programs choose commas where the decimal mark is a point, and semicolons where it is not."""
    if delimiter == ",":
        return ".,"
    if delimiter == ";":
        shows_point = any(fitting_decimals(cell) == "." for row in rows for cell in row.cells)
        return "." if shows_point else ""
    return "."
