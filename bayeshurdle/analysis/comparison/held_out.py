"""The log score of households that a fit has not seen."""

import numpy as np
import pandas as pd

from bayeshurdle.analysis.comparison.cross_validation import log_predictive, with_bad_rows
from bayeshurdle.analysis.comparison.elpd import Elpd, log_mean, require_proper, unconverged
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.errors import DataError, named_rows, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit

_SUBJECT = "A log score"


def _scores(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """By position in the table, for the rows that a fit to it would have used."""
    require_proper(fit.model, _SUBJECT)
    fit.require_fitted(_SUBJECT)
    if fit.model.stored_rows is None:
        raise DataError(
            f"{_SUBJECT} needs the likelihood, which a fit saved without its data has lost. Save "
            "it with its data, or fit it again."
        )
    sample = fit.model.read(table, observed=True)
    reasons = fit.model.family.excluded(sample.columns)
    left_out = np.zeros(len(sample), bool)
    for reason, rows in {**reasons, "their weight is zero": sample.raw_weights == 0}.items():
        if rows.any():
            left_out |= rows
            rows = named_rows(sample.index[rows])
            warn("rows_left_out", "The score leaves out ", rows, f": {reason}.")
    if left_out.all():
        raise DataError("No rows are left to score.")
    sample = sample.take(~left_out)
    columns = {"elpd": log_predictive(fit, sample, None), "weight": sample.raw_weights}
    return pd.DataFrame(columns, sample.positions)


def log_score(fits: list[Fit], shares: Array, data: TableLike) -> Elpd:
    """The log score of the fits' mixture, on the households that all of them can read."""
    table = as_frame(data)
    found = pd.concat([_scores(fit, table) for fit in fits], axis=1, join="inner")
    if found.empty:
        raise DataError("No row has all the values that the models need. Fill in the gaps.")
    weights = found[["weight"]].iloc[:, 0].to_numpy()
    columns = {
        "elpd": log_mean(found[["elpd"]].to_numpy(), np.log(shares)),
        "p": np.nan,
        "weight": weights / weights.mean(),
        "unreliable": False,
    }
    doubts = dict.fromkeys(doubt for fit in fits for doubt in unconverged(fit, _SUBJECT))
    score = Elpd("held-out", pd.DataFrame(columns, table.index[found.index]), tuple(doubts))
    return with_bad_rows(score, "", "").announced()


class Scored(Front[Fit]):
    """A fit that can be judged on other households."""

    def log_score(self, data: TableLike) -> Elpd:
        """The log predictive density of households that the fit has not seen.

        NUTS predicts with its posterior, and ML and MAP with the estimate. Higher is better.

        Parameters
        ----------
        data : DataFrame or dict
            The households, with their outcomes and any survey weights.

        Returns
        -------
        Elpd
            With the total `elpd`, its `se` for independent rows, and `pointwise` by household.

        Examples
        --------
        >>> bh.from_spec(model.spec, data.iloc[::2]).fit_ml().log_score(data.iloc[1::2])
        """
        return log_score([record_of(self)], np.ones(1), data)
