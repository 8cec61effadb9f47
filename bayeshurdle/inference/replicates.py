"""The fit again under each replicate's weights, from the full estimate."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import LogDensity, Objective
from bayeshurdle.core.integrated import IntegratedLikelihood, Nodes
from bayeshurdle.core.jobs import run_all
from bayeshurdle.core.support import is_compiled
from bayeshurdle.inference.modes import outer_product
from bayeshurdle.inference.optimise import bfgs
from bayeshurdle.maths.arrays import Array

#: Replicates in one of an executor's jobs, each of which carries the data and builds a likelihood.
_BATCH = 12
#: In standard errors. Further than this a replicate may be running off to a bound.
_FAR = 10.0
#: A replicate with less than this share of the information in some direction has lost it.
_LOST = 1e-5


@dataclass(frozen=True, eq=False)
class Refit:
    """The full fit in whitened coordinates x, where u = `mode` + `axes` @ x."""

    model: BoundModel
    mode: Array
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

    def _mode(self, density: Objective, likelihood: LogDensity) -> Array:
        """The x of the mode of a replicate's `density`, or NaN if it has none."""
        size = self.axes.shape[1]

        def objective(x: Array) -> tuple[float, Array]:
            value, gradient = density(self.mode + self.axes @ x)
            return value, gradient @ self.axes

        # The optimiser adds a unit of information of its own, which here is all that there is.
        found = bfgs(objective, np.zeros(size), lambda _: np.zeros((size, size)))
        is_mode = np.isfinite(found.value) and found.gradient @ found.gradient < 1e-5
        if is_mode and self.flat and (not likelihood.weights.all() or np.abs(found.u).max() > _FAR):
            is_mode = self._is_identified(likelihood, self.mode + self.axes @ found.u)
        return found.u if is_mode else np.full(size, np.nan)

    def _fitter(self, likelihood: LogDensity) -> Callable[[Array], Array]:
        """A function from rows of weight factors to rows of x, for one thread's use."""
        quick = likelihood.reweighting(self.flat) if is_compiled(likelihood) else None

        def mode(factors: Array) -> Array:
            own = likelihood.reweighted(likelihood.weights * factors)
            if quick is not None:
                return self._mode(quick(own.weights), own)
            return self._mode(own.total if self.flat else own.posterior, own)

        return lambda rows: np.array([mode(factors) for factors in rows])

    def on_worker(self, nodes: Nodes | None, factors: Array) -> Array:
        """With a likelihood of its own, whose quadrature has the full fit's `nodes`."""
        likelihood = self.model.likelihood_of(self.model.rows)
        if isinstance(likelihood, IntegratedLikelihood):
            likelihood.nodes = nodes
        return self._fitter(likelihood)(factors)

    def run(self, factors: Array, executor: Executor | None, progress: bool) -> Array:
        """A row of x for each replicate, from weight factors shaped (unit, replicate)."""
        model, size = self.model, 1 if executor is None else _BATCH
        nodes = model.integrated_likelihood.nodes if model.groupings else None
        work = (
            self._fitter(model.likelihood) if executor is None else partial(self.on_worker, nodes)
        )
        jobs = [(factors.T[start : start + size],) for start in range(0, len(factors.T), size)]
        return np.vstack(run_all(work, jobs, executor, progress, "Fitting replicates"))
