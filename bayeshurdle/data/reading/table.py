"""`read_table`: choose a file's reader, then interpret the cells that it finds."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from bayeshurdle.data.reading.columns import interpret
from bayeshurdle.data.reading.delimited import read_delimited
from bayeshurdle.data.reading.excel import XLS_SIGNATURE, XLSX_SIGNATURE, read_excel
from bayeshurdle.data.reading.layout import tidy_name
from bayeshurdle.data.reading.options import ReadOptions, as_tuple
from bayeshurdle.data.reading.r_data import read_r
from bayeshurdle.data.reading.source import RawTable, Source, open_source
from bayeshurdle.data.reading.typed import READSTAT_FUNCTIONS, read_parquet, read_statistical
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning, FileError
from bayeshurdle.messages import keyword, private

Reader = Callable[[Source, ReadOptions], RawTable]

_READERS: dict[str, Reader] = {
    **dict.fromkeys(READSTAT_FUNCTIONS, read_statistical),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys((".rds", ".rda", ".rdata"), read_r),
    **dict.fromkeys((".xlsx", ".xlsm"), read_excel),
}
#: Those that leave no doubt that a file holds data.
DATA_SUFFIXES = frozenset({*_READERS, ".csv", ".tsv", ".tab", ".dat", ".xls", ".zip"})


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    table: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    text_columns: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a survey from delimited text, Excel, Stata, SPSS, SAS, Parquet or an R data file.

    The keywords are needed only where a file is ambiguous, and the error then names the one to
    use. Those that do not apply to a format are ignored.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed. Its suffix gives the format.
    encoding : str, optional
        The code page of the text, such as "cp1251". UTF-8, UTF-16 and UTF-32 are detected, and
        other text is read as Windows-1252, with a warning.
    delimiter : str, optional
        The character between cells; " " stands for any run of spaces. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark. The other mark, a space or an apostrophe may then separate thousands.
        Detected by default.
    header_row : int, optional
        The line or sheet row that holds the column names, counted from 1. By default, the first
        that spans the table.
    table : str, optional
        The name of an Excel sheet, or of a data frame in an R workspace, if there are several.
    missing : str, float or list of them, optional
        Further words, numbers or value labels that mean a missing value, in any column. A label
        matches in any letter case.
    text_columns : str or list of str, optional
        Columns to keep as text. A column with value labels that is named here gives its labels.

    Returns
    -------
    pandas.DataFrame
        One row a record, with a default index and trimmed column names. Each column holds 64-bit
        numbers, booleans, dates, text or a categorical.

    Raises
    ------
    FileError
        The file cannot be opened or decoded, its reader is not installed, or a keyword is invalid.
    DataError
        A cell or a row cannot be read for sure. The message says where it is.

    Warns
    -----
    BayesHurdleWarning
        A labelled code lies among a column's numbers, text was kept as a code, a code page was
        assumed, a name is repeated, or a row of totals was left out.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("survey.csv").write_text("zip;food\\n01234;1.250,50\\n1234;refused\\n")
    >>> read_table("survey.csv", missing=["refused"], text_columns=["zip"]).to_dict("list")
    {'zip': ['01234', '1234'], 'food': [1250.5, nan]}
    """
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    names = tuple(tidy_name(n) if isinstance(n, str) else n for n in as_tuple(text_columns))
    options = ReadOptions(encoding, delimiter, decimal, header_row, table, as_tuple(missing), names)
    try:
        source = open_source(Path(path))
        return interpret(_reader_for(source)(source, options), options, source.name)
    except (BayesHurdleError, BayesHurdleWarning, MemoryError):
        raise
    except UnicodeDecodeError as error:
        raise FileError(
            f"{Path(path).name} holds text that is not {encoding or error.encoding}. "
            "Name its code page, such as ",
            keyword("encoding", "cp1252"),
            ".",
        ) from error
    except Exception as error:  # The libraries meet a damaged file with errors of every type.
        raise FileError(
            f"{Path(path).name} cannot be read: ",
            private(str(error).strip() or type(error).__name__),  # It may quote a cell.
            ". It may be damaged, or not in the format that its name suggests.",
        ) from error


def _reader_for(source: Source) -> Reader:
    # Content decides for .xls, a suffix that many programs give to tab-separated text.
    if source.content.startswith((XLSX_SIGNATURE, XLS_SIGNATURE)):
        return read_excel
    return _READERS.get(source.suffix, read_delimited)
