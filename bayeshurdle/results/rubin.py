"""Rubin's rules for m imputations, with Barnard and Rubin's (1999) degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bayeshurdle.maths.arrays import Array


def widening(m: int) -> float:
    """Estimates that lie this much further apart give a mixture the variance W + (1 + 1/m) B."""
    return float(np.sqrt((m + 1) / (m - 1)))


def _adjusted(df: Array | float, share: Array | float, complete: float | Array) -> Array:
    """Fewer degrees of freedom, where the complete data would have had only `complete`."""
    with np.errstate(all="ignore"):
        observed = (1 - 2 / (np.asarray(complete, float) + 3)) * complete * (1 - share)
        return 1 / (1 / df + np.where(np.isinf(complete), 0.0, 1 / observed))


@dataclass(frozen=True)
class Rubin:
    """From each quantity's variance within the imputations and between them."""

    within: Array
    between: Array
    m: int
    complete_df: float | Array = np.inf

    @property
    def share(self) -> Array:
        """The part of the total variance that is due to missing values."""
        added = (1 + 1 / self.m) * self.between
        with np.errstate(all="ignore"):
            return np.where(added == 0, 0.0, added / (self.within + added))

    @property
    def df(self) -> Array:
        with np.errstate(all="ignore"):
            return _adjusted((self.m - 1) / self.share**2, self.share, self.complete_df)

    @property
    def missing_information(self) -> Array:
        return self.share + (1 - self.share) * 2 / (self.df + 3)


def joint_test(
    gaps: Array, within: Array, between: Array, m: int, complete_df: float
) -> tuple[float, float, float]:
    """Li, Raghunathan and Rubin's (1991) F, its second degrees of freedom and its p-value.

    B has rank m − 1 at most, so it is taken as a multiple of W. One gap gives Rubin's t test.
    """
    k, t = len(gaps), len(gaps) * (m - 1)
    r = np.float64((1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k)
    with np.errstate(all="ignore"):
        if k == 1 or t <= 4:
            df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        else:
            df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    left = float(_adjusted(df, r / (1 + r), complete_df - k + 1))
    hotelling = 1 - (k - 1) / complete_df
    statistic = float(gaps @ np.linalg.solve(within, gaps) * hotelling / (k * (1 + r)))
    return statistic, left, float(fdtrc(k, min(left, 1e9), statistic))
