"""The variance of the total score, for robust and clustered covariances."""

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.frames import get_column, refuse_rows
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.maths.arrays import Array

_FEW_CLUSTERS = 30


def cluster_codes(model: BoundModel, cluster: str) -> Array:
    """The cluster of each household, numbered from zero."""
    if not isinstance(cluster, str):
        raise SpecError("`cluster` must be the name of a column.")
    column = get_column(model.rows.frame, cluster)
    problem = f"The cluster column {cluster!r} is missing"
    refuse_rows(column.isna().to_numpy(), column.index, problem, "Give every household a cluster.")
    codes, labels = pd.factorize(column)
    if len(labels) < 2:
        raise DataError(f"The cluster column {cluster!r} has one value; at least two are needed.")
    return codes


def score_variance(model: BoundModel, u: Array, codes: Array | None) -> Array:
    """The sum of squared weighted scores, by household or, times G / (G − 1), by cluster."""
    scores = model.likelihood.scores(u) * model.likelihood.weights[:, None]
    if codes is None:
        return scores.T @ scores
    totals = np.column_stack([np.bincount(codes, column) for column in scores.T])
    return totals.T @ totals * len(totals) / (len(totals) - 1)


def cluster_warnings(codes: Array | None) -> list[str]:
    if codes is None or codes.max() + 1 >= _FEW_CLUSTERS:
        return []
    return [
        f"With only {codes.max() + 1} clusters, clustered standard errors tend to be too small."
    ]
