"""Parsing the rows of delimited text with pandas, and rereading what its guesses would lose."""

import io
import re
import warnings
from collections.abc import Collection

import pandas as pd

from bayeshurdle.data.reading.options import POSSIBLE_CODES, ReadOptions
from bayeshurdle.data.reading.spelling import LARGEST_EXACT
from bayeshurdle.data.reading.text_codes import may_be_codes

_HINT_OF_DECIMAL_COMMA = r"[0-9],[0-9]|[0-9]\.[0-9]{3}\.[0-9]{3}"
# It begins with a fixed byte, which makes the search of a large file fast.
_LEADING_ZERO = re.compile(rb"0(?<![0-9.]0)[0-9]")


def parse_cells(
    body: bytes,
    delimiter: str,
    names: list[str],
    options: ReadOptions,
    trusted_marks: str,
    quotes_text: bool,
) -> pd.DataFrame:
    """Columns of plain numbers parsed, and the rest as they are spelled."""

    def parse(
        columns: list[str], as_text: Collection[str], missing: Collection[str]
    ) -> pd.DataFrame:
        # A column typed differently in two chunks is reread.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(body),
                sep=delimiter,
                header=None,
                names=names,
                usecols=[places[name] for name in columns],
                index_col=False,
                dtype=dict.fromkeys(as_text, str),
                skipinitialspace=b" " in body,  # It slows the parser even where there are none.
                keep_default_na=False,
                na_values=list(missing),
            )

    places = {name: place for place, name in enumerate(names)}
    cells = parse(names, options.text_columns, options.missing_words)
    in_doubt = {
        word for word in POSSIBLE_CODES if (f'"{word}"' if quotes_text else word).encode() in body
    }
    # pandas reads 1.234 as a fraction. Where that is in doubt, the spelling has to be seen.
    doubts_point = _doubts_decimal_point(cells, trusted_marks, options)
    spelled, numbers = [], []
    for name, column in cells.items():
        if column.dtype.kind == "O":
            # pandas types a long file in chunks, so one column can get two types.
            is_mixed = pd.api.types.infer_dtype(column).startswith("mixed")
            if is_mixed or (in_doubt and column.hasnans):
                spelled.append(name)
        elif column.dtype.kind == "f" and doubts_point:
            spelled.append(name)
        elif column.dtype.kind in "iuf":
            numbers.append(name)
    suspects = _possible_codes(cells, numbers, body)
    if not (reread := [*spelled, *suspects]):
        return cells
    missing = options.missing_words - in_doubt
    if quotes_text and in_doubt:
        # A space, trimmed later, tells the quoted code from the bare missing value.
        for word in in_doubt:
            body = body.replace(f'"{word}"'.encode(), f'"{word} "'.encode())
        missing = options.missing_words
    text = parse(reread, reread, missing)
    spelled += [name for name in suspects if _has_more_spellings(text[name], cells[name])]
    return pd.DataFrame(dict(cells.items()) | {name: text[name] for name in spelled}, copy=False)


def _doubts_decimal_point(cells: pd.DataFrame, trusted_marks: str, options: ReadOptions) -> bool:
    if options.decimal is not None:
        return options.decimal == ","
    return "." not in trusted_marks or any(
        pd.Series(column.unique()).astype(str).str.contains(_HINT_OF_DECIMAL_COMMA).any()
        for _, column in cells.items()
        if column.dtype.kind == "O"
    )


def _possible_codes(cells: pd.DataFrame, numbers: list[str], body: bytes) -> list[str]:
    """The number columns in which two codes, such as 01234 and 1234, may have become one."""
    has_leading_zero = _LEADING_ZERO.search(body) is not None
    suspects = []
    for name in numbers:
        values = cells[name].to_numpy()
        values = values[values == values]
        if not values.size:
            continue
        is_whole = values.dtype.kind != "f" or (values == values.round()).all()
        if is_whole:
            is_rounded = values.dtype.kind == "f" and values.max() >= LARGEST_EXACT
            is_suspect = has_leading_zero or is_rounded
        else:
            is_suspect = may_be_codes(len(pd.unique(values)), len(cells))
        if is_suspect:
            suspects.append(name)
    return suspects


def _has_more_spellings(text: pd.Series, numbers: pd.Series) -> bool:
    spellings = {spelling.strip() for spelling in text[numbers.notna()].unique().tolist()}
    return len(spellings) > numbers.nunique()
