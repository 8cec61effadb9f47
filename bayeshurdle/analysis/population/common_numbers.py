"""Random numbers that stay in step between simulations at different parameter values.

NumPy draws gamma and Poisson variables by rejection, so a small change to one parameter shifts
every later number. Here each takes a fixed count of numbers, and moves little with its parameter.
"""

from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr, pdtr

from bayeshurdle.core.seeds import own_generator
from bayeshurdle.maths.arrays import Array

#: Beyond this rate the Cornish–Fisher expansion is a Poisson quantile in all but a few cases.
_LARGE_RATE = 1000.0


class CommonNumbers(np.random.Generator):
    """The same numbers whenever `stream` is the same."""

    def __init__(self, stream: int) -> None:
        super().__init__(own_generator().bit_generator.jumped(stream + 1))  # type: ignore[attr-defined]

    def standard_gamma(self, shape: Any, size: Any = None) -> Array:  # type: ignore[override]
        """One attempt by Marsaglia and Tsang's method, and inversion where that is rejected."""
        z, (accept, spare, shrink) = self.standard_normal(size), self.random((3, *size))
        # Their method needs a shape above 1, and Gamma(k) is Gamma(k + 1) × U^(1 / k).
        d = shape + 2 / 3
        cube = (1 + z / np.sqrt(9 * d)) ** 3
        drawn = d * cube
        rejected = ~(np.log(accept) < z * z / 2 + d - drawn + d * np.log(cube))
        drawn[rejected] = gammaincinv(np.broadcast_to(shape + 1, size)[rejected], spare[rejected])
        return drawn * shrink ** (1 / shape)

    def poisson(self, lam: Any, size: Any = None) -> Array:  # type: ignore[override]
        """By inversion, in steps from the Cornish–Fisher expansion."""
        z = self.standard_normal(np.shape(lam) if size is None else size)
        rate, u = np.broadcast_to(lam, z.shape).ravel(), ndtr(z).ravel()
        count = np.maximum(np.round(lam + np.sqrt(lam) * z + (z * z - 1) / 6), 0.0).ravel()
        for step in (1, -1):
            rows = np.flatnonzero((rate < _LARGE_RATE) & (count + step >= 0))
            while len(rows):
                is_short = pdtr(count[rows] + min(step, 0), rate[rows]) < u[rows]
                rows = rows[is_short == (step > 0)]
                count[rows] += step
                rows = rows[count[rows] > 0]
        return count.reshape(z.shape)
