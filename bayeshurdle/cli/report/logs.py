"""Tells the columns that hold a logarithm, whose own percentage change means nothing."""

import re

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import get_column, is_text

_STEMS = "age|amount|area|asset|earn|educ|elec|emp|ener|exp|inc|inv|oil|out|unemp"
#: As in log_price, lnprice, price_ln, l_price, lwage, lPrice and linc; but not land or lpg.
_NAMED_AS_A_LOG = re.compile(
    rf"(?i:(^|[\W_])(log|ln)|(log|ln)\d*$|^l[_.]|^l(?!bs?$|pg|t[rv])([^\W\daeiouy]|{_STEMS}))"
    r"|^l[A-Z]|[a-z](Log|Ln)"
)
#: Nothing that a household reports is anywhere near e to this power.
_LARGEST_LOG = 40
_ROWS_COMPARED = 200


def _follows(logs: np.ndarray, other: pd.Series) -> bool:
    """Whether `logs` is the log of the other column or of one more, in any base and unit."""
    levels = other.to_numpy(dtype=float, na_value=np.nan)
    rows = np.isfinite(logs) & np.isfinite(levels) & (levels > 0)
    logs, levels = logs[rows], levels[rows]
    if min(len(np.unique(logs)), len(np.unique(levels))) < 5:
        return False
    straight, *logged = (
        1 - np.corrcoef(logs, x)[0, 1] for x in (levels, np.log(levels), np.log1p(levels))
    )
    return bool(min(logged) < 1e-8 and 100 * abs(min(logged)) < straight - 1e-12)


def is_log(frame: pd.DataFrame, name: str) -> bool:
    """Judged by the column's name and values, or by another column that it is the log of."""
    if is_text(column := get_column(frame, name)):
        return False
    values = column.to_numpy(dtype=float, na_value=np.nan)
    known = values[np.isfinite(values)]
    if (known == known.round()).all() or np.abs(known).max() > _LARGEST_LOG:
        return False
    rows = slice(None, None, -(-len(frame) // _ROWS_COMPARED))
    others = (other for _, other in frame.iloc[rows].items() if other.dtype.kind in "iuf")
    return bool(_NAMED_AS_A_LOG.search(name)) or any(_follows(values[rows], x) for x in others)
