"""Climbs to the nearest maximum of a log density.

SciPy's line searches give up at the first non-finite value, and take first steps long enough to
meet one. These steps are bounded in u, and simply shorten where the density is not finite.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.density import Integrated, Objective
from bayeshurdle.maths.arrays import Array

_LONGEST_STEP = 2.0
#: Information below this, in units of the prior's, counts as none: the error is 30 prior widths.
FLAT_INFORMATION = 1e-3
#: A direction with less than this share of a typical coordinate's information is weak.
_WEAK = 0.02


@dataclass(frozen=True, eq=False)
class Point:
    u: Array
    value: float
    gradient: Array

    @classmethod
    def at(cls, objective: Objective, u: Array) -> "Point":
        """The value is −∞ wherever it or the gradient is not finite."""
        value, gradient = objective(u)
        return cls(
            u,
            float(value) if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf,
            gradient,
        )


def _is_as_steep(start: Point, end: Point) -> bool:
    """Whether the way from `start` to `end` has about the same slope at both."""
    if not np.isfinite(end.value):
        return False
    way = end.u - start.u
    return bool(abs((end.gradient - start.gradient) @ way) < 0.2 * start.gradient @ way)


def _advance(objective: Objective, start: Point, direction: Array) -> Point | None:
    """A higher point along `direction`, or None if rounding hides any gain."""
    slope = start.gradient @ direction
    longest = _LONGEST_STEP / max(np.abs(direction).max(), 1e-300)
    length, best = min(1.0, longest), None
    for count in range(30):
        trial = Point.at(objective, start.u + length * direction)
        if trial.value > (start.value + 1e-4 * length * slope if best is None else best.value):
            best = trial
            if length >= longest or trial.gradient @ direction < 0.7 * slope:
                break
            length = min(3 * length, longest)
        elif best is not None or length * abs(slope) < 1e-16 * abs(start.value):
            break
        elif count and isinstance(objective, Integrated) and _is_as_steep(start, trial):
            break  # The value fell while the gradient still points on: the rule can tell no more.
        else:
            length, longest = 0.3 * length, 0.3 * length
    return best


def bfgs(
    objective: Objective,
    start: Array,
    information: Callable[[Array], Array],
    free: Array | None = None,
    tolerance: float = 1e-9,
    steps: int = 400,
) -> Point:
    """BFGS over the `free` parameters, after a few steps that use `information` for curvature."""
    point = Point.at(objective, start)
    free = np.ones(len(start), bool) if free is None else free
    inverse, direction = np.eye(free.sum()), np.zeros(len(start))
    for step in range(steps if np.isfinite(point.value) and free.any() else 0):
        if step in (0, 2, 5):
            # The prior's unit information keeps this invertible and the first steps modest.
            curvature = information(point.u)[np.ix_(free, free)] + np.eye(len(inverse))
            if np.isfinite(curvature).all():
                inverse = np.linalg.pinv(curvature, rcond=1e-14, hermitian=True)
        direction[free] = inverse @ point.gradient[free]
        if point.gradient @ direction < tolerance or not (
            higher := _advance(objective, point, direction)
        ):
            break
        moved, turned = (higher.u - point.u)[free], (point.gradient - higher.gradient)[free]
        if (bend := moved @ turned) > 0:
            pulled = inverse @ turned
            cross = np.outer(moved, (0.5 + 0.5 * (turned @ pulled) / bend) * moved - pulled) / bend
            inverse = inverse + cross + cross.T
        point = higher
    return point


def _differences(objective: Objective, u: Array, steps: Array) -> Array:
    """Minus twice the Hessian times each row of `steps`, from the exact gradient."""
    return np.array([objective(u - step)[1] - objective(u + step)[1] for step in steps])


def _corrected(objective: Objective, u: Array, scales: Array, scaled: Array, axes: Array) -> Array:
    """An information in units of `scales`, made exact along the orthonormal rows of `axes`."""
    if not len(axes):
        return scaled
    errors = _differences(objective, u, 1e-3 * scales * axes) * scales / 2e-3 - axes @ scaled
    half = axes.T @ (errors - 0.5 * errors @ axes.T @ axes)
    return scaled + half + half.T


def observed_information(objective: Objective, u: Array, scales: Array) -> Array:
    """Minus the Hessian, by central differences of the exact gradient, `scales` / 1000 apart.

    An `Integrated` objective's own block stands, except where it is too weak to tell from flat.
    """
    with np.errstate(invalid="ignore"):
        if isinstance(objective, Integrated):
            known, hessian = objective.hessian(u)
            if known.any() and np.isfinite(scaled := -hessian * np.outer(scales, scales)).all():
                scaled = _corrected(objective, u, scales, scaled, np.eye(len(u))[~known])
                if np.isfinite(scaled).all():
                    curvatures, axes = np.linalg.eigh(scaled)
                    weak = np.linalg.qr(axes[:, curvatures < _WEAK] * known[:, None])[0]
                    scaled = _corrected(objective, u, scales, scaled, weak.T)
                return scaled / np.outer(scales, scales)
        steps = np.diag(1e-3 * scales)
        rows = _differences(objective, u, steps) / (2 * np.diag(steps)[:, None])
        return (rows + rows.T) / 2


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Point
    information: Array
    #: The gain that one more Newton step promises.
    shortfall: float


def newton(objective: Objective, point: Point, scales: Array, steps: int = 25) -> Optimum:
    """Newton's method, which also leaves a saddle and follows a ridge towards a boundary."""
    for step in range(steps + 1):
        information = observed_information(objective, point.u, scales)
        if not np.isfinite(information).all():
            return Optimum(point, information, np.inf)
        curvatures, axes = np.linalg.eigh(information)
        along = axes.T @ point.gradient
        direction = axes @ (along / np.maximum(np.abs(curvatures), 1e-3 * FLAT_INFORMATION))
        shortfall = 0.5 * point.gradient @ direction
        if curvatures[0] < -FLAT_INFORMATION:
            direction += axes[:, 0] * np.copysign((1 - curvatures[0]) ** -0.5, along[0])
        elif shortfall < 1e-8:
            # Too small a gain to see in the value, and too small a move to change the Hessian.
            final = Point.at(objective, point.u + direction)
            is_level = final.value >= point.value - 1e-12 * abs(point.value)
            return Optimum(final if is_level else point, information, shortfall)
        if step == steps or not (higher := _advance(objective, point, direction)):
            break
        point = higher
    return Optimum(point, information, shortfall)


def concave_information(objective: Objective, u: Array, scales: Array) -> Array:
    """`observed_information` with each curvature taken as positive, for steps far from a mode."""
    information = observed_information(objective, u, scales)
    if not np.isfinite(information).all():
        return information
    curvatures, axes = np.linalg.eigh(information)
    return (axes * np.abs(curvatures)) @ axes.T
