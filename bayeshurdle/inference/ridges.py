"""Traces a profile: the highest point of a log density for each value of one coordinate of u."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import log_expit

from bayeshurdle.core.density import Objective
from bayeshurdle.core.layout import Layout, array_product
from bayeshurdle.core.parameters import Scalar, anchored
from bayeshurdle.inference.optimise import Point, bfgs
from bayeshurdle.maths.arrays import Array

#: On the log or logit scale: beyond the first a parameter is near its bound, and beyond the second
#: it is on it.
NEAR_BOUND, ON_BOUND = 5.0, 14.0
#: In u, how far an unbounded coordinate is followed if the density never falls.
_FARTHEST = 6.0
#: The rise in the root of the deviance that a step aims at.
_RISE = 0.8
_MOST_STEPS, _MOST_KNOTS = 16, 28


def link_slopes(layout: Layout, u: Array) -> Array:
    """The log or logit of each bounded parameter per unit of its u; zero for the others."""
    known = layout.resolve(array_product(u))
    return np.array(
        [
            float(anchored(block.prior_scale, known))
            if isinstance(block, Scalar) and block.lower is not None
            else 0.0
            for block in layout.owners
        ]
    )


@dataclass(frozen=True, eq=False)
class Knot:
    point: Point
    #: The root of the deviance from the top, with the sign of the way from it.
    root: float


class Surface:
    """A log density in u, which counts its evaluations and remembers the highest.

    `scales` are about one standard error in each u, and `slopes` are those of `link_slopes`. A
    bounded parameter is followed until its log or logit is `edge` from the centre of its prior.
    """

    def __init__(
        self, objective: Objective, scales: Array, slopes: Array, edge: float = ON_BOUND
    ) -> None:
        self._objective, self._scales, self.slopes, self.edge = objective, scales, slopes, edge
        self.evaluations, self.highest = 0, -np.inf

    def __call__(self, u: Array) -> tuple[float, Array]:
        value, gradient = self._objective(u)
        self.evaluations += 1
        self.highest = max(self.highest, value if np.isfinite(value) else -np.inf)
        return value, gradient

    def information(self, point: Point, free: Array) -> Array:
        """Minus the Hessian among the `free` coordinates, and zero elsewhere.

        It only shapes draws, so forward differences will do, at half the cost of central ones.
        """
        found, steps = np.zeros((len(free),) * 2), np.diag(1e-4 * self._scales)
        with np.errstate(invalid="ignore"):
            for j in np.flatnonzero(free):
                found[j, free] = (point.gradient - self(point.u + steps[j])[1])[free] / steps[j, j]
            return (found + found.T) / 2

    def deviance(self, top: Point, u: Array) -> float:
        return 2 * max(top.value - Point.at(self, u).value, 0.0)

    def between(self, first: Array, second: Array, share: Array | float) -> Array:
        """Points on the chord. It is straight in a bounded parameter itself, not in its u, since
        a likelihood is smooth up to a bound that lies at infinity in u.
        """
        found, bounded = first + share * (second - first), self.slopes > 0
        slopes = self.slopes[bounded]
        with np.errstate(divide="ignore"):
            above, below = (
                np.logaddexp(
                    np.log1p(-share) + log_expit(sign * slopes * first[..., bounded]),
                    np.log(share) + log_expit(sign * slopes * second[..., bounded]),
                )
                for sign in (1, -1)
            )
        found[..., bounded] = (above - below) / slopes
        return found


@dataclass(frozen=True, eq=False)
class Ridge:
    """The profile of coordinate `pivot` through `top`, with the `others` at their best."""

    surface: Surface
    top: Point
    #: Positive definite, at the top.
    information: Array
    pivot: int
    others: Array

    def _knot(self, start: Array, side: float) -> Knot:
        point = bfgs(self.surface, start, lambda _: self.information, self.others, 5e-3, 40)
        return Knot(point, side * np.sqrt(2 * max(self.top.value - point.value, 0.0)))

    def _next_value(self, value: float, step: float) -> float | None:
        """The pivot after a step, or None at the end of its range."""
        slope, side = self.surface.slopes[self.pivot], np.sign(step)
        if not slope:
            return value + step if abs(value - self.top.u[self.pivot]) < _FARTHEST else None
        # Where a bound is near, u changes much and the density little: cross that in one step.
        ahead = side * slope * value
        if ahead >= self.surface.edge - 1e-9:
            return None
        if ahead > NEAR_BOUND:
            return side * self.surface.edge / slope
        return max(ahead + min(abs(step) * slope, 2.0), -NEAR_BOUND) * side / slope

    def _march(self, side: float, reach: float) -> list[Knot]:
        """Knots from the top outwards, until the root passes `reach` or the range ends."""
        others, pivot, information = self.others, self.pivot, self.information
        tangent = np.eye(len(others))[pivot]
        tangent[others] = -np.linalg.solve(
            information[np.ix_(others, others)], information[others, pivot]
        )
        step = side * _RISE / np.sqrt(tangent @ information @ tangent)
        knots = [Knot(self.top, 0.0)]
        for _ in range(_MOST_STEPS):
            last = knots[-1].point.u
            value = self._next_value(last[pivot], step)
            if value is None or abs(knots[-1].root) >= reach:
                break
            move = value - last[pivot]
            starts = [last + move * tangent, np.where(others, last, last + move * tangent)]
            knot = self._knot(min(starts, key=lambda u: self.surface.deviance(self.top, u)), side)
            rise = abs(knot.root) - abs(knots[-1].root)
            if rise > 4 * _RISE and abs(move) <= abs(step) * 1.001:
                step = move / 3
            elif np.isfinite(rise):
                knots.append(knot)
                tangent = (knot.point.u - last) / move
                step *= np.clip(_RISE / max(rise, 1e-9), 0.5, 2.5)
            else:
                break
        return knots[1:]

    def _halfway(self, first: Knot, second: Knot) -> Knot | None:
        """A knot between two others, if their chord strays from the ridge or rises unevenly."""
        start = self.surface.between(first.point.u, second.point.u, 0.5)
        root = (first.root + second.root) / 2
        if abs(self.surface.deviance(self.top, start) - root**2) < 0.1 + 0.2 * abs(root):
            return None
        knot = self._knot(start, np.sign(root))
        return knot if np.isfinite(knot.root) else None

    def knots(self, lowest: float, highest: float) -> list[Knot]:
        """In order, for signed roots in this range, and close enough to join by chords."""
        below, above = self._march(-1.0, -lowest), self._march(1.0, highest)
        knots = [*reversed(below), Knot(self.top, 0.0), *above]
        pending = list(pairwise(knots))
        while pending and len(knots) < _MOST_KNOTS:
            first, second = pending.pop(0)
            if knot := self._halfway(first, second):
                knots.insert(knots.index(second), knot)
                pending += [(first, knot), (knot, second)]
        return knots
