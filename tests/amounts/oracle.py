"""The Tweedie distribution by brute force: every term of its Poisson mixture, from SciPy."""

import numpy as np
from scipy import special, stats


class Tweedie:
    def __init__(self, mean, dispersion, power):
        self.rate = mean ** (2 - power) / (dispersion * (2 - power))
        counts = np.arange(1, 400 + 4 * self.rate)[:, None]
        self._log_chances = stats.poisson.logpmf(counts, self.rate)
        scale = dispersion * (power - 1) * mean ** (power - 1)
        self._sums = stats.gamma(counts * (2 - power) / (power - 1), scale=scale)

    def logpdf(self, y):
        return special.logsumexp(self._log_chances + self._sums.logpdf(y), axis=0)

    def sf(self, y):
        return (np.exp(self._log_chances) * self._sums.sf(y)).sum(axis=0)

    def cdf(self, y):
        return np.exp(-self.rate) + (np.exp(self._log_chances) * self._sums.cdf(y)).sum(axis=0)
