"""Turns labels into codes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import get_column
from bayeshurdle.maths.arrays import Array


def _labels(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Index:
    parts = [pd.Index(np.asarray(get_column(frame, name)), name=name) for name in columns]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def _numbered(labels: pd.Index) -> tuple[Array, pd.Index]:
    """Each label's place among the distinct ones, which are sorted if they can be."""
    try:
        codes, levels = labels.factorize(sort=True)
    except TypeError:
        codes, levels = labels.factorize()
    return codes, levels.set_names(labels.names)


def learn_labels(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Index:
    """The distinct labels that these columns give together."""
    return _numbered(_labels(frame, columns))[1]


def group_codes(levels: pd.Index, frame: pd.DataFrame, columns: Sequence[str]) -> Array:
    """New groups are numbered after the known ones. A row with no label is one by itself."""
    known, rows = len(levels), len(frame)
    if not set(columns) <= set(frame.columns):
        return known + np.arange(rows)
    labels = _labels(frame, columns)
    codes = levels.get_indexer(labels) if known else np.full(rows, -1)
    if (new := codes < 0).any():
        codes[new] = known + labels[new].factorize()[0]
        unlabelled = frame[list(columns)].isna().any(axis=1).to_numpy()
        codes[unlabelled] = max(codes.max() + 1, known) + np.arange(unlabelled.sum())
    return codes
