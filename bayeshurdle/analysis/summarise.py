"""The summary of any draws: a call's own, or a function of several calls'."""

import numpy as np
import pandas as pd

from bayeshurdle.errors import DataError, SpecError, named_rows, warn
from bayeshurdle.results.bounds import interval, over_defined, quantile
from bayeshurdle.results.draws import require_level


def summarise(
    draws: pd.Series | pd.DataFrame, level: float = 0.95, *, df: float = np.inf
) -> pd.Series | pd.DataFrame:
    """The median of draws, their central interval and the share of them above zero.

    Parameters
    ----------
    draws : Series or DataFrame
        One row a draw, as `summary=False` gives them, or any function of such.
    level : float
        The share of the draws that the interval holds.
    df : float
        A survey design's degrees of freedom, such as `result.df`. They widen the interval to
        Student's t, as in the result's own tables.

    Returns
    -------
    Series or DataFrame
        `estimate`, `lower`, `upper` and `p_above_zero`; from a DataFrame, in a row for each column.

    Examples
    --------
    >>> draws = fit.elasticity("price", summary=False)
    >>> bh.summarise(draws["aggregate"] - draws["market"])
    """
    require_level(level)
    if not (isinstance(df, int | float | np.integer) and df > 0):
        raise SpecError(f"df must be a positive number, such as result.df, not {df!r}.")
    frame = _as_frame(draws)
    spread = np.sort(frame.to_numpy(float, na_value=np.nan).T, axis=1)
    partly, spread = np.isnan(spread[:, -1]) & ~np.isnan(spread[:, 0]), over_defined(spread)
    undefined = np.isnan(spread[:, -1])
    with np.errstate(invalid="ignore", over="ignore"):
        median = quantile(spread, 0.5)
        lower, upper = interval(spread, median, level, df)
    above = np.where(undefined, np.nan, (spread > 0).mean(axis=1))
    if partly.any():
        warn(
            "undefined_draws",
            "Some draws are missing in ",
            named_rows(frame.columns[partly]),
            ". Up to 1% are left out, and with more the summary is NaN. If you combined two calls, "
            "give both the same `draws`.",
        )
    columns = {"estimate": median, "lower": lower, "upper": upper, "p_above_zero": above}
    table = pd.DataFrame(columns, frame.columns)
    table.attrs = draws.attrs
    return table.iloc[0].rename(draws.name) if isinstance(draws, pd.Series) else table


def _as_frame(draws: object) -> pd.DataFrame:
    remedy = "Call the result's method with summary=False."
    if not isinstance(draws, pd.Series | pd.DataFrame):
        kind = type(draws).__name__
        raise SpecError(f"`draws` must be a Series or DataFrame of draws, not a {kind}. {remedy}")
    frame = draws.to_frame() if isinstance(draws, pd.Series) else draws
    if all(name in draws for name in ("estimate", "lower", "upper")):
        raise SpecError(f"This is a summary already, and not one row a draw. {remedy}")
    if not len(frame):
        raise DataError("There are no draws to summarise.")
    for kind in frame.dtypes.unique():
        if not pd.api.types.is_numeric_dtype(kind):
            raise DataError(f"Draws must be numbers, but some are of type {kind}. Leave those out.")
    return frame
