"""Checks for a report without microdata, in which every figure is an average of many people.

A quantile will not do, because it is one household's amount.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayeshurdle.analysis.checks.predictive import share_of_zeros
from bayeshurdle.analysis.comparison.fit_measures import point_prediction
from bayeshurdle.analysis.microsimulation.groups import weighted_quantile_groups
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit
from bayeshurdle.storage.disclosure import Disclosure

#: By their number, the names of equal groups of buyers.
_PARTS = {2: "half", 3: "third", 4: "quarter", 5: "fifth"}
_MOST_BINS = 10


def _mean(y: Array, weights: Array) -> Array:
    return (weights * y).sum(axis=1) / weights.sum(axis=1)


def _equal_groups(bought: Array, count: int) -> Array:
    """Each buyer's group, for amounts that are sorted along the last axis."""
    ranks = bought.cumsum(axis=-1) - 1
    return ranks * count // np.maximum(bought.sum(axis=-1, keepdims=True), 1)


def group_count(y: Array, rule: Disclosure) -> int:
    """The most equal groups of buyers that all hold enough people, or 0."""
    order = np.argsort(y, kind="stable")
    bought, rule = y[order] > 0, rule.take(order)
    for count in range(max(_PARTS), 0, -1):
        if rule.allows_groups(np.where(bought, _equal_groups(bought, count), -1), count).all():
            return count
    return 0


def _group_names(count: int) -> list[str]:
    return [f"mean_of_{_PARTS[count]}_{k + 1}" for k in range(count if count in _PARTS else 0)]


def grouped_statistics(y: Array, weights: Array, counts: Iterable[int]) -> dict[Hashable, Array]:
    """The share of zeros, and the buyers' averages overall and in each count of equal groups."""
    found = share_of_zeros(y, weights)
    order = np.argsort(y, axis=1, kind="stable")
    y = np.take_along_axis(y, order, axis=1)
    bought = y > 0
    mass = weights[order] * bought
    found["mean_positive"] = mean = _mean(y, mass)
    found["sd_positive"] = np.sqrt(_mean((y - mean[:, None]) ** 2, mass))
    for count in counts:
        group = _equal_groups(bought, count)
        for number, name in enumerate(_group_names(count)):
            found[name] = _mean(y, mass * (group == number))
    return found


def own_rows(checks: pd.DataFrame, count: int) -> pd.DataFrame:
    """The `grouped_statistics` that may be shown of a good whose buyers allow `count` groups."""
    amounts = ["mean_positive", "sd_positive", *_group_names(count)] if count else []
    return checks.loc[["share_zero", *amounts]]


def calibration_bins(fit: Fit, good: str, rule: Disclosure) -> int:
    """The most bins that all hold enough people, or 0."""
    predicted = point_prediction(fit, "p_positive", good)
    rows = np.isfinite(predicted)
    for bins in range(_MOST_BINS, 0, -1):
        codes = weighted_quantile_groups(predicted[rows], fit.model.rows.weights[rows], bins)
        if rule.take(rows).allows_groups(np.unique(codes, return_inverse=True)[1]).all():
            return bins
    return 0
