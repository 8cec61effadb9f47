"""The fit again under each replicate's weights, from the full estimate."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.jobs import run_all
from bayeshurdle.inference.modes import outer_product
from bayeshurdle.inference.optimise import bfgs
from bayeshurdle.maths.arrays import Array

#: Replicates in one job. Each job builds the likelihood once, and may carry the data to a worker.
_BATCH = 12
#: In standard errors. Further than this a replicate may be running off to a bound.
_FAR = 10.0
#: A replicate with less than this share of the information in some direction has lost it.
_LOST = 1e-5


@dataclass(frozen=True, eq=False)
class Refit:
    """The full fit in round coordinates x, where u = `peak` + `axes` @ x."""

    model: BoundModel
    peak: Array
    axes: Array
    flat: bool
    #: Orthonormal directions of x in which a replicate must keep some information.
    needed: Array

    def _is_identified(self, likelihood: LogDensity, u: Array) -> bool:
        axes = self.axes @ self.needed
        information = axes.T @ outer_product(likelihood, u) @ axes
        return bool(
            np.isfinite(information).all() and (np.linalg.eigvalsh(information) > _LOST).all()
        )

    def one(self, likelihood: LogDensity) -> Array:
        """The x of this likelihood's peak, or NaN if it has none."""
        density, size = likelihood.total if self.flat else likelihood.posterior, self.axes.shape[1]

        def objective(x: Array) -> tuple[float, Array]:
            value, gradient = density(self.peak + self.axes @ x)
            return value, gradient @ self.axes

        # The optimiser adds a unit of information of its own, which here is all that there is.
        found = bfgs(objective, np.zeros(size), lambda _: np.zeros((size, size)))
        is_peak = np.isfinite(found.value) and found.gradient @ found.gradient < 1e-5
        if is_peak and self.flat and (not likelihood.weights.all() or np.abs(found.u).max() > _FAR):
            is_peak = self._is_identified(likelihood, self.peak + self.axes @ found.u)
        return found.u if is_peak else np.full(size, np.nan)

    def batch(self, factors: Array) -> Array:
        # A likelihood of its own, because threads could not share one.
        likelihood = self.model.likelihood_of(self.model.rows)
        return np.array([self.one(likelihood.reweighted(likelihood.weights * f)) for f in factors])

    def run(self, factors: Array, executor: Executor | None, progress: bool) -> Array:
        """A row of x for each replicate, from weight factors shaped (unit, replicate)."""
        jobs = [(factors.T[start : start + _BATCH],) for start in range(0, len(factors.T), _BATCH)]
        return np.vstack(run_all(self.batch, jobs, executor, progress, "Fitting replicates"))
