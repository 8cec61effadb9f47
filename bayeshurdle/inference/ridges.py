"""Traces a profile: the highest point of a log density for each value of one coordinate of u."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import log_expit

from bayeshurdle.core.density import Objective
from bayeshurdle.core.layout import Layout, array_product
from bayeshurdle.core.parameters import Scalar, anchored
from bayeshurdle.inference.optimise import FLAT_INFORMATION, Optimum, Point, bfgs
from bayeshurdle.maths.arrays import Array

#: On the log or logit scale: beyond the first a parameter is near its bound, and beyond the second
#: it is on it.
NEAR_BOUND, ON_BOUND = 5.0, 14.0
#: In u, the largest standard deviation that a straight direction is given.
_WIDEST = 2.0
_MOST_KNOTS = 28


def covariance_root(information: Array, flat_width: float = _WIDEST) -> Array:
    """The symmetric root of its inverse, with wide directions capped."""
    curvatures, axes = np.linalg.eigh(information)
    widths = np.maximum(np.abs(curvatures), _WIDEST**-2) ** -0.5
    return (axes * np.where(np.abs(curvatures) < FLAT_INFORMATION, flat_width, widths)) @ axes.T


def bounded_information(information: Array) -> Array:
    """Positive definite: the information that `covariance_root` stands for."""
    root = covariance_root(np.nan_to_num(information, posinf=0.0, neginf=0.0))
    return np.linalg.inv(root @ root)


def link_slopes(layout: Layout, u: Array) -> Array:
    """The log or logit of each bounded parameter per unit of its u; zero for the others."""
    known = layout.resolve(array_product(u))
    return np.array(
        [
            float(anchored(block.prior_scale, known))
            if isinstance(block, Scalar) and block.is_bounded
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

    @classmethod
    def about(cls, objective: Objective, optimum: Optimum, slopes: Array) -> "Surface":
        return cls(objective, (1 + np.abs(np.diag(optimum.information))) ** -0.5, slopes)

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


@dataclass(eq=False)
class Ridge:
    """The profile of coordinate `pivot` through `top`, with the `others` at their best."""

    surface: Surface
    top: Point
    #: Positive definite, at the top.
    information: Array
    pivot: int
    others: Array
    #: The rise in the root of the deviance that a step aims at.
    rise: float = 0.8
    most_steps: int = 16
    #: In u, how far an unbounded pivot is followed if the density never falls.
    farthest: float = 6.0
    #: Beyond this log or logit, u changes much and the density little: one step crosses that.
    near: float = NEAR_BOUND
    #: The most that a step may change any coordinate.
    longest: float = np.inf

    def maximum(self, start: Array) -> Point:
        """With the pivot held where it is in `start`."""
        return bfgs(self.surface, start, lambda _: self.information, self.others, 5e-3, 40)

    def limit(self, side: float) -> float:
        """The end of the pivot's range."""
        slope = self.surface.slopes[self.pivot]
        if slope:
            return side * self.surface.edge / slope
        return self.top.u[self.pivot] + side * self.farthest

    def is_at_limit(self, value: float, side: float) -> bool:
        return side * (self.limit(side) - value) < 1e-9

    def knot(self, side: float, *starts: Array) -> Knot:
        """From the best of the `starts`, which share one value of the pivot."""
        start, *more = starts
        if more:
            start = min(starts, key=lambda u: self.surface.deviance(self.top, u))
        point = self.maximum(start)
        return Knot(point, side * np.sqrt(2 * max(self.top.value - point.value, 0.0)))

    def _next_value(self, value: float, step: float) -> float:
        slope, side = self.surface.slopes[self.pivot], np.sign(step)
        if not slope:
            return value + step
        here = side * slope * value
        ahead = np.inf if here > self.near else max(here + min(abs(step) * slope, 2.0), -self.near)
        return side * min(ahead / slope, side * self.limit(side))

    def march(self, side: float, reach: float) -> list[Knot]:
        """Knots from the top outwards, until the root passes `reach` or the range ends."""
        others, pivot, information = self.others, self.pivot, self.information
        tangent = np.eye(len(others))[pivot]
        tangent[others] = -np.linalg.solve(
            information[np.ix_(others, others)], information[others, pivot]
        )
        step = side * self.rise / np.sqrt(tangent @ information @ tangent)
        knots, least = [Knot(self.top, 0.0)], 1e-6 * abs(step)
        for _ in range(self.most_steps):
            last = knots[-1].point.u
            if self.is_at_limit(last[pivot], side) or abs(knots[-1].root) >= reach:
                break
            step = side * min(abs(step), self.longest / np.abs(tangent).max())
            move = self._next_value(last[pivot], step) - last[pivot]
            ahead = last + move * tangent
            knot = self.knot(side, ahead, np.where(others, last, ahead))
            rise = abs(knot.root) - abs(knots[-1].root)
            if rise > 4 * self.rise and least < abs(move) <= abs(step) * 1.001:
                step = move / 3  # A long step can land on a lower local maximum.
            elif np.isfinite(rise):
                knots.append(knot)
                tangent = (knot.point.u - last) / move
                step *= np.clip(self.rise / max(rise, 1e-9), 0.5, 2.5)
            else:
                break
        return knots

    def _halfway(self, first: Knot, second: Knot) -> Knot | None:
        """A knot between two others, if their chord strays from the ridge or rises unevenly."""
        start = self.surface.between(first.point.u, second.point.u, 0.5)
        root = (first.root + second.root) / 2
        if abs(self.surface.deviance(self.top, start) - root**2) < 0.1 + 0.2 * abs(root):
            return None
        knot = self.knot(np.sign(root), start)
        return knot if np.isfinite(knot.root) else None

    def knots(self, lowest: float, highest: float) -> list[Knot]:
        """In order, for signed roots in this range, and close enough to join by chords."""
        knots = self.march(-1.0, -lowest)[::-1] + self.march(1.0, highest)[1:]
        pending = list(pairwise(knots))
        while pending and len(knots) < _MOST_KNOTS:
            first, second = pending.pop(0)
            if knot := self._halfway(first, second):
                knots.insert(knots.index(second), knot)
                pending += [(first, knot), (knot, second)]
        return knots
