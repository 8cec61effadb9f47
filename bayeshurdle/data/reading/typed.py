"""Formats that store names and types: Stata, SPSS, SAS and Parquet."""

import io
from collections.abc import Mapping

import pandas as pd

from bayeshurdle.data.reading.layout import column_names, tidy_name
from bayeshurdle.data.reading.options import ReadOptions
from bayeshurdle.data.reading.source import Labels, RawTable, Source
from bayeshurdle.errors import DataError

READSTAT_FUNCTIONS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_statistical(source: Source, options: ReadOptions) -> RawTable:
    """A Stata, SPSS or SAS file, with the stored numbers in place of their value labels."""
    read = getattr(source.import_reader("pyreadstat"), READSTAT_FUNCTIONS[source.suffix])
    # A portable file carries its own table of characters.
    keywords = {} if source.suffix == ".por" else {"encoding": options.encoding}
    frame, metadata = read(io.BytesIO(source.content), **keywords)
    return stored_table(frame, source, metadata.variable_value_labels)


def read_parquet(source: Source, options: ReadOptions) -> RawTable:
    """A Parquet file. A named pandas index, such as a household number, becomes a column."""
    pyarrow = source.import_reader("pyarrow")
    stored = source.import_reader("pyarrow.parquet").read_table(io.BytesIO(source.content))
    # With a gap in them, long identifiers would otherwise be rounded to floats.
    frame = stored.to_pandas(types_mapper={pyarrow.int64(): pd.Int64Dtype()}.get)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return stored_table(frame.reset_index(named) if named else frame, source, {})


def stored_table(frame: pd.DataFrame, source: Source, labels: Mapping[str, Labels]) -> RawTable:
    """The cells of a format that has types, and a missing value of its own."""
    if frame.empty:
        raise DataError(f"{source.name} has no rows.")
    return RawTable(
        frame.set_axis(column_names(frame.columns, source.name), axis="columns"),
        range(1, len(frame) + 1),
        is_typed=True,
        value_labels={tidy_name(name): codes for name, codes in labels.items()},
    )
