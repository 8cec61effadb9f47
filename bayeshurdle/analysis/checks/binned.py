"""Predictions against outcomes, in groups of households with like predictions."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeshurdle.analysis.checks.independence import warn_of_design
from bayeshurdle.analysis.comparison.fit_measures import point_prediction
from bayeshurdle.analysis.microsimulation.groups import weighted_quantile_groups
from bayeshurdle.core.support import require_support
from bayeshurdle.data.frames import as_numbers, get_column
from bayeshurdle.errors import FitError, require_count
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import choose_goods, require_level
from bayeshurdle.results.fit import Fit


def covariate(fit: Fit, good: str, name: str) -> Array:
    """A numeric column of the estimation sample, or for "predicted" the predicted mean."""
    if name == "predicted":
        return point_prediction(fit, "mean", good)
    return as_numbers(get_column(fit.model.rows.frame, name))


def predicted_and_actual(fit: Fit, what: str, good: str) -> tuple[Array, Array, Array]:
    """Each household's prediction, the outcome that it is the mean of, and its weight."""
    if what != "p_positive":
        require_support(fit.model, "amounts")
    warn_of_design(fit)
    sample, predicted = fit.model.rows, point_prediction(fit, what, good)
    y, buys = sample.columns[good], fit.model.family.buys(good, sample.columns)
    rows = np.isfinite(predicted) & (buys if what == "mean_positive" else True)
    if not rows.any():
        raise FitError(f"The {what} of {good} is finite for no household, so it cannot be checked.")
    actual = buys.astype(float) if what == "p_positive" else y
    return predicted[rows], actual[rows], sample.weights[rows]


def _bin(predicted: Array, actual: Array, weights: Array, z: float, is_share: bool) -> list[float]:
    shares = weights / weights.sum()
    observed, size = shares @ actual, 1 / (shares @ shares)
    if is_share:  # Wilson's interval, which stays honest when nobody or everybody buys.
        centre = (observed + z**2 / (2 * size)) / (1 + z**2 / size)
        variance = max(observed * (1 - observed), 0.0) / size + (z / (2 * size)) ** 2
        reach = z * np.sqrt(variance) / (1 + z**2 / size)
    else:
        centre, reach = observed, z * np.linalg.norm(shares * (actual - observed))
    return [len(actual), shares @ predicted, observed, centre - reach, centre + reach]


def binned(
    predicted: Array, actual: Array, weights: Array, is_share: bool, bins: int, level: float
) -> pd.DataFrame:
    """Bins have equal weight. Equal predictions stay together, so there may be fewer bins."""
    require_count("bins", bins)
    require_level(level)
    codes, z = weighted_quantile_groups(predicted, weights, bins), ndtri((1 + level) / 2)
    members = [codes == code for code in np.unique(codes)]
    return pd.DataFrame(
        [_bin(predicted[rows], actual[rows], weights[rows], z, is_share) for rows in members],
        pd.RangeIndex(1, len(members) + 1, name="bin"),
        ["households", "predicted", "observed", "lower", "upper"],
    )


def calibration(fit: Fit, good: str | None, bins: int, level: float) -> pd.DataFrame:
    tables = {
        name: binned(*predicted_and_actual(fit, "p_positive", name), True, bins, level)
        for name in choose_goods(fit.model, good)
    }
    table = next(iter(tables.values())) if len(tables) == 1 else pd.concat(tables, names=["good"])
    return with_doubt(table, fit)
