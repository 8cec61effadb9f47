"""Checks for a report without microdata, in which every figure is an average of many households.

A quantile will not do, because it is one household's amount.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayeshurdle.analysis.checks import binned
from bayeshurdle.analysis.checks.predictive import share_of_zeros
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit

FEWEST_IN_A_GROUP = 10
#: By their number, the names of equal groups of buyers.
_PARTS = {2: "half", 3: "third", 4: "quarter", 5: "fifth"}
_MOST_BINS = 10


def _mean(y: Array, weights: Array) -> Array:
    return (weights * y).sum(axis=1) / weights.sum(axis=1)


def group_count(buys: Array) -> int:
    """How many groups these households' buyers are enough for."""
    return min(int(buys.sum()) // FEWEST_IN_A_GROUP, max(_PARTS))


def grouped_statistics(y: Array, weights: Array, count: int) -> dict[Hashable, Array]:
    """The share of zeros, and the buyers' averages overall and in `count` equal groups."""
    found = share_of_zeros(y, weights)
    if not count:
        return found
    order = np.argsort(y, axis=1)
    y = np.take_along_axis(y, order, axis=1)
    bought = y > 0
    mass = weights[order] * bought
    found["mean_positive"] = mean = _mean(y, mass)
    found["sd_positive"] = np.sqrt(_mean((y - mean[:, None]) ** 2, mass))
    ranks = bought.cumsum(axis=1) - 1
    group = ranks * count // np.maximum(bought.sum(axis=1, keepdims=True), 1)
    for number in range(count if count in _PARTS else 0):
        found[f"mean_of_{_PARTS[count]}_{number + 1}"] = _mean(y, mass * (group == number))
    return found


def group_rows(checks: pd.DataFrame, good: str) -> pd.DataFrame:
    """The rows of a table of `grouped_statistics` that describe groups of this good's buyers."""
    rows = checks.xs(good) if checks.index.nlevels > 1 else checks
    return rows[rows.index.str.startswith("mean_of_")]


def calibration_bins(fit: Fit, good: str) -> int:
    """The most bins that all hold enough households, or 0."""
    households = binned.predicted_and_actual(fit, "p_positive", good)
    for bins in range(_MOST_BINS, 0, -1):
        if binned.binned(*households, True, bins, 0.95)["households"].min() >= FEWEST_IN_A_GROUP:
            return bins
    return 0
