"""The normal approximation at a mode of the posterior."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.density import LogDensity, Objective
from bayeshurdle.inference.modes import Search, difference_scales
from bayeshurdle.inference.optimise import Point, observed_information
from bayeshurdle.maths.arrays import Array

#: A mode with less mass than this, beside the heaviest, is not worth starting a chain on.
_LEAST_MASS = 0.02


@dataclass(frozen=True, eq=False)
class Laplace:
    mode: Array
    height: float
    #: R such that R R' is the covariance.
    root: Array

    @classmethod
    def at(cls, point: Point, information: Array) -> "Laplace":
        if not np.isfinite(information).all():
            return cls(point.u, point.value, 0.1 * np.eye(len(point.u)))
        curvatures, axes = np.linalg.eigh(information)
        # No direction is taken as much wider than the default prior. The symmetric root keeps each
        # whitened coordinate as close as it can be to one parameter, which suits diagonal tuning.
        return cls(point.u, point.value, (axes / np.sqrt(np.maximum(curvatures, 0.25))) @ axes.T)

    @property
    def log_mass(self) -> float:
        return self.height + np.linalg.slogdet(self.root)[1]

    def whiten(self, u: Array) -> Array:
        return (u - self.mode) @ np.linalg.inv(self.root).T

    def draw(self, rng: np.random.Generator, count: int, widen: float = 1.0) -> Array:
        return self.mode + widen * rng.standard_normal((count, len(self.mode))) @ self.root.T

    def fits(self, objective: Objective, rng: np.random.Generator) -> bool:
        """Whether the true gradient at typical draws is close to the normal's own."""
        points = self.draw(rng, 30)
        gradients = np.array([objective(u)[1] for u in points])
        return bool(np.mean(np.square(gradients @ self.root + self.whiten(points))) < 0.25)


def major_modes(likelihood: LogDensity, search: Search) -> list[Laplace]:
    """The modes that hold a fair share of the posterior, heaviest first."""
    modes = [Laplace.at(search.best.point, search.best.information)]
    for rival in search.rivals:
        information = observed_information(
            search.objective, rival.u, difference_scales(likelihood, rival.u)
        )
        modes.append(Laplace.at(rival, information))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_MASS)]
