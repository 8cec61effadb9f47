"""Where a table starts and ends among the rows of a text file or a sheet, and its names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from bayeshurdle.data.reading.options import option
from bayeshurdle.data.reading.spelling import fitting_decimals
from bayeshurdle.errors import DataError, FileError, warn
from bayeshurdle.messages import keyword

# How many rows with content are examined to find the delimiter and the header.
SAMPLE_ROWS = 200
UNNAMED = "Unnamed: "
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|totale|totaal", re.IGNORECASE)

Row = Sequence[str]


def filled_width(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def find_header(rows: Sequence[Row], file: str) -> int:
    """The index of the row of names, below any title, among trimmed rows that have content."""
    uses = Counter(index for row in rows for index, cell in enumerate(row) if cell)
    # A lone note beside the table is no column of it.
    used = {index for index, count in uses.items() if count > 1} or set(uses)
    lower_widths = sorted(filled_width(row) for row in rows[len(rows) // 2 :])
    usual_width = lower_widths[len(lower_widths) // 2]
    columns = sorted(index for index in used if index < usual_width)

    def coverage(row: Row) -> int:
        named = [index for index in columns if index < len(row) and row[index]]
        if named and named[-1] == columns[-1]:
            # pandas and R leave the leading columns of row labels unnamed.
            return len(named) + columns.index(named[0])
        return len(named)

    wide = [index for index, row in enumerate(rows) if 2 * coverage(row) > len(columns)] or [0]
    header = wide[0]
    # A wordy title or a row of group headings is wide too, but covers less than the names do.
    with_numbers = (index for index in wide if any(map(fitting_decimals, rows[index])))
    above_data = next(with_numbers, 0) - 1
    if above_data > header:
        # Where most rows end after one cell, a title covers as much as the names.
        is_title = sum(map(bool, rows[header])) == 1 < sum(map(bool, rows[above_data]))
        if (is_title and len(columns) == 1) or coverage(rows[above_data]) > coverage(rows[header]):
            header = above_data
    if _is_data(rows[header]):
        raise DataError(
            f"{file} starts with numbers where the column names should be. Add a row of names, "
            "or give its number with ",
            option("header_row"),
            ".",
        )
    return header


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if all(cell.isdecimal() for cell in cells):
        # Years, and the default names 0, 1, 2 of pandas, count upwards.
        return any(int(after) != int(before) + 1 for before, after in pairwise(cells))
    return all(map(fitting_decimals, cells))


def is_total(last_row: Row, earlier_rows: Iterable[Row]) -> bool:
    """Whether the last row is a spreadsheet's total, which would pass for a huge household."""
    label, *sums = [cell for cell in last_row if cell] or [""]
    return (
        _TOTAL.fullmatch(label) is not None
        and any(sums)
        and all(map(fitting_decimals, sums))
        and not any(label in row for row in earlier_rows)
    )


def warn_of_total(file: str, place: str) -> None:
    warn("totals_row", f"{file}, {place}, is a row of totals and was left out.")


def past_the_end(header_row: int | None, file: str) -> FileError:
    return FileError(keyword("header_row", header_row), f" is past the end of {file}.")


def tidy_name(name: object) -> str:
    """A name as a user would type it: composed accents, and single plain spaces inside only."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def column_names(header: Iterable[object], file: str) -> list[str]:
    """Tidy, distinct names. Blank and repeated ones are named as `pandas.read_csv` names them."""
    written = [tidy_name(cell) or f"{UNNAMED}{index}" for index, cell in enumerate(header)]
    taken, names = set(written), dict[str, None]()
    copies = Counter[str]()
    for name in written:
        distinct = name
        while distinct in names or (distinct != name and distinct in taken):
            copies[name] += 1
            distinct = f"{name}.{copies[name]}"
        if distinct != name:
            text = f"{file} repeats the column name {name!r}. The repeat is called {distinct!r}."
            warn("repeated_column", text)
        names[distinct] = None
    return list(names)
