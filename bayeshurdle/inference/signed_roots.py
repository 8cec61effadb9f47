"""Draws about a maximum that follow the likelihood where the normal approximation fails.

A normal draw that lies r standard errors out in some parameter is moved to the point of that
parameter's profile where the signed root of the deviance is r, or to the bound if there is none.
The rest of the draw is then laid about that point in the same way. This changes nothing if the log
density is quadratic, needs no prior, and gives that parameter its profile interval. A sandwich
covariance carries over, because it sets the spread of r.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.support import SAMPLE
from bayeshurdle.errors import listed
from bayeshurdle.inference.identification import Identification
from bayeshurdle.inference.modes import Search, difference_scales
from bayeshurdle.inference.optimise import Point, bfgs
from bayeshurdle.inference.ridges import (
    NEAR_BOUND,
    Knot,
    Ridge,
    Surface,
    bounded_information,
    covariance_root,
    link_slopes,
)
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, Message, in_python, worded

#: Models bend over distances of about one in u. So a straight path of length σ strays by about σ²,
#: which cannot matter if it is less than this share of the narrowest width.
_HARMLESS = 0.05
#: The widest coordinates are probed this many standard errors either way. The approximation fails
#: if the root of the deviance there is off by more than the factor.
_REACH, _FACTOR = 2.0, 1.4
#: How many are probed: more where the work of an evaluation is below `_CHEAP`.
_FEW_PROBES, _MANY_PROBES, _CHEAP = 3, 8, 20_000
#: Work is counted, not timed, so that a seed always gives the same draws. Its unit is one row
#: evaluated for ten parameters. The first profile may take more than those within it.
_FIRST_WORK, _INNER_WORK, _MOST_EVALUATIONS = 5e7, 1e7, 4000
#: How much dearer a row is when group effects are integrated out.
_INTEGRATION = 100
#: The finished draws are checked on this many, of which no more than the share may be strays.
_CHECKED, _MOST_STRAYS = 60, 0.05
#: A point that is this much higher than the maximum shows that the search missed another.
_HIGHER = 0.1
_REMEDY = Message("Check them with ", worded("profile() or sample()", "--method nuts"), ".")


@dataclass(frozen=True, eq=False)
class MaximumDraws:
    """Rows of u, the parameters whose profiles they follow, and what is still wrong with them."""

    u: Array
    profiled: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()


def _trace_cost(size: int) -> int:
    """About how many evaluations one profile takes: its knots, with a Hessian at each."""
    return 16 * (20 + size)


class _Transport:
    """Takes whitened normal draws, whose typical size is `spread`, to draws of u."""

    def __init__(self, surface: Surface, spread: float, probes: int) -> None:
        self._surface, self._reach = surface, _REACH * max(spread, 1.0)
        self._probes = probes
        #: For each pivot, the number of draws that were laid along its profile.
        self.followed = np.zeros(len(surface.slopes))

    def failing(self, top: Point, information: Array, free: Array) -> int | None:
        """The widest coordinate along which the density is far from normal, if there is one."""
        root, places = covariance_root(information[np.ix_(free, free)]), np.flatnonzero(free)
        widths, sharpest = np.linalg.norm(root, axis=1), np.abs(np.diag(information)[free]).max()
        for j in np.argsort(-widths)[: self._probes]:
            if widths[j] ** 2 * np.sqrt(max(sharpest, 1.0)) < _HARMLESS:
                break
            move = np.zeros(len(free))
            move[free] = self._reach * root @ root[j] / widths[j]
            for side in (1, -1):
                ratio = np.sqrt(self._surface.deviance(top, top.u + side * move)) / self._reach
                if not 1 / _FACTOR < ratio < _FACTOR:
                    return int(places[j])
        return None

    def _about(self, knot: Knot, free: Array, normals: Array, allowance: float) -> Array:
        """Draws with the coordinates that are not `free` held at the knot."""
        top, u = knot.point, np.tile(knot.point.u, (len(normals), 1))
        if not free.any():
            return u
        information = self._surface.information(top, free)
        if not np.isfinite(information).all():
            return u
        if allowance > _trace_cost(len(free)):
            pivot = self.failing(top, information, free)
            if pivot is not None:
                return self.along(pivot, top, information, free, normals, allowance)
        u[:, free] += normals @ covariance_root(information[np.ix_(free, free)], flat_width=0.0)
        return u

    def along(
        self,
        pivot: int,
        top: Point,
        information: Array,
        free: Array,
        normals: Array,
        allowance: float,
    ) -> Array:
        """Draws about the pivot's profile.

        `allowance` bounds the evaluations that further profiles may take.
        """
        surface, limit = self._surface, self._surface.evaluations + allowance
        root, others = (
            covariance_root(information[np.ix_(free, free)]),
            free & (np.arange(len(free)) != pivot),
        )
        bounded = np.eye(len(free))
        bounded[np.ix_(free, free)] = bounded_information(information[np.ix_(free, free)])
        own = free[:pivot].sum()
        axis = root[own] / np.linalg.norm(root[own])
        roots = normals @ axis
        # What is left of each draw given its pivot, whitened again.
        left = np.delete((normals - np.outer(roots, axis)) @ root, own, axis=1)
        left = left @ np.linalg.inv(covariance_root(bounded[np.ix_(others, others)]))
        knots = Ridge(surface, top, bounded, pivot, others).knots(roots.min(), roots.max())
        heights = np.array([knot.root for knot in knots])
        # Beyond a dip the profile belongs to another maximum, which gets no draws of its own.
        heights = np.where(
            heights < 0, np.minimum.accumulate(heights[::-1])[::-1], np.maximum.accumulate(heights)
        )
        place = np.interp(roots, heights, np.arange(len(knots)))
        sides = np.array([np.floor(place), np.ceil(place)], int)
        ends = np.empty((2, len(normals), len(free)))
        used, counts = np.unique(sides, return_counts=True)
        for done, index in enumerate(used[np.argsort(-counts, kind="stable")]):
            side, rows = np.nonzero(sides == index)
            share = (limit - surface.evaluations) * min(3 / (len(used) - done), 1.0)
            ends[side, rows] = self._about(knots[index], others, left[rows], share)
        self.followed[pivot] += len(normals)
        return surface.between(ends[0], ends[1], (place % 1)[:, None])


def _whitened_normals(
    moves: Array, information: Array, axes: Array, spread: float, rng: np.random.Generator
) -> Array:
    """The moves where the information is I, with fresh ones off the `axes` that the data determine.

    A sandwich says nothing of those directions, so they get the others' mean design effect.
    """
    fresh = spread * rng.standard_normal(moves.shape)
    lengths = np.sqrt(np.diag(axes.T @ information @ axes))
    return fresh + ((moves @ axes) * lengths - fresh @ axes) @ axes.T


class _Follower:
    """Lays draws along the profiles of one maximum, within the work that its model allows."""

    def __init__(self, model: BoundModel, search: Search, spread: float) -> None:
        self._model, self._spread, self._names = model, spread, model.layout.free_names
        self._objective, self._top = search.objective, search.best.point
        self._information, size = search.best.information, len(self._names)
        self._free, self._work = np.ones(size, bool), len(model.rows) * max(size / 10, 1)
        self._work *= _INTEGRATION if model.groupings else 1
        self.is_affordable = self._work * _trace_cost(size) <= _FIRST_WORK
        slopes = link_slopes(model.layout, self._top.u)
        self._surface = Surface.about(self._objective, search.best, slopes)

    def _transport(self) -> _Transport:
        probes = _MANY_PROBES if self._work < _CHEAP else _FEW_PROBES
        return _Transport(self._surface, self._spread, probes)

    def failing(self) -> int | None:
        return self._transport().failing(self._top, self._information, self._free)

    def retreat(self, pivot: int) -> None:
        """End the pivot's range short of its bound. A likelihood can have corners on one, as at a
        correlation of one, and then its Hessian there says nothing of the other parameters.
        """
        slopes, edge, u = self._surface.slopes, NEAR_BOUND + 1, self._top.u.copy()
        u[pivot] = np.copysign(edge / slopes[pivot], u[pivot])
        scales = difference_scales(self._model.likelihood, u)
        surface = self._surface = Surface(self._objective, scales, slopes, edge)
        self._top = bfgs(surface, u, lambda _: np.diag(scales**-2), np.arange(len(u)) != pivot)
        self._information = np.nan_to_num(surface.information(self._top, self._free))

    def draws(self, pivot: int, normals: Array, nested: bool) -> tuple[MaximumDraws, bool]:
        """The draws, and whether the density at them is about what it should be.

        If `nested`, further profiles are followed from each point of the pivot's, where needed.
        """
        transport, top = self._transport(), self._top
        allowance = min(_INNER_WORK / self._work, _MOST_EVALUATIONS) if nested else 0
        u = transport.along(pivot, top, self._information, self._free, normals, allowance)
        inner = np.flatnonzero(transport.followed >= len(normals) / 2)
        profiled = tuple(self._names[j] for j in dict.fromkeys([pivot, *inner]))
        # A stray has a far larger deviance than its normal draw promises.
        limits, warnings = 2 * np.square(normals[:_CHECKED]).sum(axis=1) + 10, []
        strays = np.mean([self._surface.deviance(top, row) for row in u[:_CHECKED]] > limits)
        if strays > _MOST_STRAYS:
            warnings.append(
                Diagnostic(
                    "rough_draws",
                    f"The draws follow the profile of {listed(profiled)}, yet about {strays:.0%} "
                    "of them fit far worse than they should, so intervals are rough. ",
                    _REMEDY,
                )
            )
        return MaximumDraws(u, profiled, tuple(warnings)), not warnings

    def missed_peak(self, maximum: float, pivot: int) -> tuple[Diagnostic, ...]:
        """A warning if the profiles led above the `maximum`."""
        if (gain := self._surface.highest - maximum) < _HIGHER:
            return ()
        return (
            Diagnostic(
                "higher_maximum",
                f"The profile of {self._names[pivot]} leads to a point that is {gain:.2f} higher "
                "than this maximum, often on a bound. Look at it with ",
                in_python("profile()"),
                ", or use ",
                SAMPLE,
                ".",
            ),
        )


def draws_about(
    model: BoundModel,
    search: Search,
    identified: Identification,
    root: Array,
    standard: Array,
    rng: np.random.Generator,
) -> MaximumDraws:
    """The `standard` normal rows times `root`', about the top, unless the density belies them."""
    top, information, names = search.best.point, search.best.information, model.layout.free_names
    with np.errstate(all="ignore"):
        moves = standard @ root.T
    plain = MaximumDraws(top.u + moves)
    # One draw gives no interval, so refits that ask for no more pay nothing.
    if len(moves) == 1 or not (np.isfinite(moves).all() and np.isfinite(information).all()):
        return plain
    if model.groupings and not model.integrated_likelihood.is_accurate:
        return plain  # A profile would trace the quadrature's error, and the fit is disowned.
    spread = np.sqrt(np.sum(root * (information @ root)) / root.shape[1]) if root.size else 1.0
    follower = _Follower(model, search, spread)
    pivot = names.index(next(iter(identified.bounds))) if identified.bounds else follower.failing()
    if pivot is None:
        return plain
    if not follower.is_affordable:
        warning = Diagnostic(
            "not_normal",
            f"The normal approximation fails along {names[pivot]}, and the model is too large for "
            "the draws to follow its profile, so intervals can be far off. ",
            _REMEDY,
        )
        return plain if identified.undetermined.any() else replace(plain, warnings=(warning,))
    normals = _whitened_normals(moves, information, identified.directions, spread, rng)
    nested = identified.undetermined.sum() > 1
    drawn, holds = follower.draws(pivot, normals, nested)
    if not (holds or nested):
        drawn, holds = follower.draws(pivot, normals, nested=True)
    if not holds and identified.bounds:
        follower.retreat(pivot)
        normals = spread * rng.standard_normal(normals.shape)
        drawn, holds = follower.draws(pivot, normals, nested=True)
    if not holds and identified.undetermined.any():
        return plain  # The fit is disowned already, and says what it takes as known.
    return replace(drawn, warnings=drawn.warnings + follower.missed_peak(top.value, pivot))
