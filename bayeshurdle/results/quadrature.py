"""Rules for a prediction's mean over standard normal variables, refined until they are accurate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from bayeshurdle.maths.arrays import Array, frozen
from bayeshurdle.maths.balanced import balanced

#: An axis goes through Gauss–Hermite rules of these sizes, and then through even grids with these
#: steps. A probit whose effects have the standard deviation s needs about 5 s² of the former's
#: nodes, but only 10 s of the latter's.
_SIZES = (1, 5, 7, 11, 15, 21)
_STEPS = tuple(0.5 * 0.7**k for k in range(10))
_REACH = 8.0
#: No rule is judged against a coarser one than this, which could miss a tail altogether.
_LEAST_REFERENCE = 3
_PLAIN, _MOST_NODES = 2, 12_000
#: By the number of axes, a level that is cheap and leaves only rounding under moderate effects.
_AMPLE = {1: 5, 2: 3, 3: 2}
#: With more axes, so many Sobol points serve instead, and are held to a lower standard.
_MOST_AXES, _POINTS, _SOBOL_SLACK = 3, (512, 2048, 8192), 30.0


@cache
def _axis(level: int) -> tuple[Array, Array]:
    if level < len(_SIZES):
        nodes, weights = hermegauss(_SIZES[level])
    else:
        step = _STEPS[level - len(_SIZES)]
        nodes = step * np.arange(-(_REACH // step), _REACH // step + 1)
        weights = np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


@cache
def even_normals(count: int, dimensions: int) -> Array:
    """Evenly spread standard normal points, symmetric and with the exact covariance."""
    from scipy.stats import qmc  # It is slow to import.

    half = ndtri(qmc.Sobol(dimensions, seed=0).random(count // 2) + 2.0**-31)
    return frozen(balanced(np.vstack([half, -half])) * np.sqrt(count / (count - 1)))


@cache
def _product(levels: tuple[int, ...]) -> tuple[Array, Array]:
    axes, masses = zip(*map(_axis, levels), strict=True)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(levels))
    weights = reduce(np.multiply.outer, masses).ravel()
    # The corners beyond the ball that the axes reach weigh next to nothing.
    kept = (nodes**2).sum(axis=1) <= max(nodes.max() ** 2, 36.0) * (1 + 1e-9)
    kept |= max(levels) <= _AMPLE[len(levels)]  # A small rule has few to save.
    return frozen(nodes[kept]), frozen(weights[kept] / weights[kept].sum())


@dataclass(frozen=True)
class Rule:
    """A product rule, with each axis at its own level of refinement."""

    levels: tuple[int, ...]

    @classmethod
    def plain(cls, axes: int) -> "Rule":
        """One that is good to a few digits for moderate effects."""
        return cls((_PLAIN if axes <= _MOST_AXES else 0,) * axes)

    @property
    def _is_sobol(self) -> bool:
        return len(self.levels) > _MOST_AXES

    def points(self) -> tuple[Array, Array]:
        """The nodes, shaped (node, axis), and their weights."""
        if not self._is_sobol:
            return _product(self.levels)
        count = _POINTS[self.levels[0]]
        return even_normals(count, len(self.levels)), np.full(count, 1 / count)

    @property
    def ample(self) -> "Rule":
        """The same, with nodes to spare on each axis that needs more than one."""
        least = _AMPLE.get(len(self.levels), 0)
        return Rule(tuple(level and max(level, least) for level in self.levels))

    def _at(self, axis: int, level: int) -> "Rule":
        return Rule((*self.levels[:axis], level, *self.levels[axis + 1 :]))

    def _finer(self, axis: int, least: int = 0) -> "Rule | None":
        level = self.levels[axis] + 1
        if self._is_sobol:
            return self._at(0, level) if level < len(_POINTS) else None
        if level == len(_SIZES) + len(_STEPS):
            return None
        finer = self._at(axis, max(level, least))
        return finer if len(finer.points()[1]) <= _MOST_NODES else None

    def refined(
        self, integral: Callable[["Rule"], Array], tolerance: Array | float, slack: float = 1.0
    ) -> tuple["Rule", float]:
        """The first rule from this one on that no finer axis moves by the relative `tolerance`.

        Also gives the last change seen, in tolerances, which exceeds one if the rules ran out.
        `integral` has households on its last axis. An axis that has the nodes of the `plain` rule
        is allowed `slack` times the tolerance, for an integrand that is not exact itself.
        """
        rule, integral = self, cache(integral)
        tolerance = tolerance * (_SOBOL_SLACK if self._is_sobol else 1.0)
        errors = np.zeros(1 if self._is_sobol else len(self.levels))
        while True:
            finer = {}
            for axis in range(len(errors)):
                if reference := rule._finer(axis, _LEAST_REFERENCE):
                    errors[axis] = (_change(integral(rule), integral(reference)) / tolerance).max()
                    errors[axis] /= slack if rule.levels[axis] >= _PLAIN else 1.0
                    finer[axis] = rule._finer(axis)
            # One axis at a time, since a coarse one makes the integrand look rough along the rest.
            worst = max(finer, key=lambda axis: errors[axis], default=None)
            if worst is None or errors[worst] <= 1:
                return rule, float(errors.max())
            rule = finer[worst] or rule


def _change(coarse: Array, fine: Array) -> Array:
    """Relative to each value or, for one near zero, to a small part of the typical value."""
    sizes = np.where(np.isfinite(fine), np.abs(fine), 0.0)
    change = np.abs(coarse - fine) / (sizes + 1e-2 * sizes.mean(axis=-1, keepdims=True))
    return np.where(np.isfinite(change), change, 0.0)
