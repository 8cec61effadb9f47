"""Finds the modes of a likelihood or posterior: nested models first, from several starts."""

import timeit
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np
from scipy.special import ndtri

from bayeshurdle.core.arrangement import values_by_name
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import LogDensity, Objective
from bayeshurdle.core.support import is_compiled
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.errors import FitError, SpecError, named_rows
from bayeshurdle.inference.optimise import Optimum, Point, bfgs, concave_information, newton
from bayeshurdle.maths.arrays import Array

#: Larger samples are explored on this many rows, and only the modes found are climbed in full.
_EXPLORED_ROWS = 10_000
_MOST_REFINED = 3
#: Two end points this close in log density count as one mode.
_SAME_MODE = 0.01
#: A posterior has no flat ridges, so points this far apart in u are two modes, even if level.
_APART = 0.5
#: In seconds.
_LONG_GRADIENT = 8e-5


@dataclass(frozen=True, eq=False)
class Search:
    objective: Objective
    best: Optimum
    #: Other end points, highest first.
    rivals: list[Point]
    starts: int
    #: Whether a higher end point was passed over, because it was no maximum.
    is_below_spike: bool = False


def outer_product(likelihood: LogDensity, u: Array) -> Array:
    """The weighted outer product of the scores plus any penalty: a right model's information."""
    with np.errstate(over="ignore", invalid="ignore"):
        if is_compiled(likelihood):
            return likelihood.outer_product(u) + np.diag(likelihood.penalty)
        scores = likelihood.scores(u)
        return scores.T @ (scores * likelihood.weights[:, None]) + np.diag(likelihood.penalty)


def difference_scales(likelihood: LogDensity, u: Array) -> Array:
    """About one standard error in each u, with the others held."""
    return (1 + np.diag(outer_product(likelihood, u))) ** -0.5


def first_start(model: BoundModel) -> Array:
    """The centre of the default priors, with the family's and first stages' own start values."""
    layout, values = model.layout, dict(model.family.start(model.rows))
    for stage in model.first_stages:  # With no slopes, a residual would be the regressor itself.
        slopes, values[stage.sd_name] = stage.least_squares(model.rows)
        values |= dict(zip(layout.members[stage.name], slopes, strict=True))
    return layout.moved_to(np.zeros(len(layout)), values)


def _chosen_start(model: BoundModel, start: Mapping[str, float]) -> Array:
    """The user's start values, with the rest fitted to them."""
    layout, likelihood = model.layout, model.likelihood
    values = values_by_name("start", start, layout.names)
    u = layout.moved_to(first_start(model), values)
    if not np.isfinite(u).all():
        name = layout.free_names[int(np.argmin(np.isfinite(u)))]
        raise SpecError(
            f"`start` puts {name} on or beyond a bound. Choose a value inside its range."
        )
    # A given intercept must not move with the slopes that are fitted.
    given = {
        o.name for o, name in zip(layout.owners, layout.free_names, strict=True) if name in values
    }
    others = np.array([block.name not in given for block in layout.owners])
    fitted = bfgs(likelihood.posterior, u, partial(outer_product, likelihood), others, 1e-2)
    return layout.moved_to(fitted.u, values)


def _scattered(
    model: BoundModel, centre: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A Latin hypercube of starts, and which parameters it varies."""
    layout = model.layout
    widths = np.zeros(len(layout))
    for name, block in layout.blocks.items():
        widths[layout.spans[name]][:1] = block.scatter
    varied = widths > 0
    strata = rng.permuted(np.tile(np.arange(count), (len(layout), 1)), axis=1).T
    offsets = ndtri((strata + rng.uniform(0.1, 0.9, strata.shape)) / max(count, 1))
    if not varied.any():
        return centre + 0.2 * offsets, varied
    return np.where(varied, widths * offsets, centre), varied


def _distinct(points: list[Point], apart: float = np.inf) -> list[Point]:
    """Highest first. Points of one height are one mode, unless they lie `apart` in some u."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: -point.value):
        if np.isfinite(point.value) and all(
            other.value - point.value > _SAME_MODE or np.abs(other.u - point.u).max() > apart
            for other in kept
        ):
            kept.append(point)
    return kept


def _is_worth_threads(likelihood: LogDensity, u: Array) -> bool:
    """Whether a gradient outlasts the Python around it. The answer changes no result."""
    if not is_compiled(likelihood):
        return False
    # Recording is for one thread, so both programs are made here.
    outer_product(likelihood, u)
    return min(timeit.repeat(partial(likelihood.posterior, u), number=1, repeat=2)) > _LONG_GRADIENT


def _in_order(model: BoundModel, ascend: Callable[[Array], Point], point: Point) -> Point:
    """The same mode under the labels that are reported. A prior can differ a little there."""
    u = model.in_order(point.u)[0] if np.isfinite(point.value) else point.u
    return point if np.array_equal(u, point.u) else ascend(u)


def _explore(
    model: BoundModel, likelihood: LogDensity, count: int, rng: np.random.Generator
) -> list[Point]:
    """Modes of the posterior. The prior keeps a poor start from running off to infinity."""
    ascend = partial(bfgs, likelihood.posterior, information=partial(outer_product, likelihood))
    nested = np.array([block.nested for block in model.layout.owners])
    simple = first_start(model)
    if nested.any():
        simple = ascend(simple, free=~nested, tolerance=1e-2).u
    if (own := model.own_starts(likelihood, simple, count, rng)) is None:
        others, varied = _scattered(model, simple, count - 1, rng)
    starts = [simple, *others] if own is None else list(own)

    def climb(start: Array) -> Point:
        if own is None and start is not simple:
            start = ascend(start, free=~varied, tolerance=0.1, steps=12).u
        return ascend(start, tolerance=1e-5)

    each = in_threads if count > 1 and _is_worth_threads(likelihood, simple) else map
    found = _distinct(list(each(climb, starts)), _APART)
    return _distinct([_in_order(model, partial(ascend, tolerance=1e-5), p) for p in found], _APART)


def _refuse_start(model: BoundModel, likelihood: LogDensity) -> NoReturn:
    bad = ~np.isfinite(likelihood.terms(first_start(model)))
    where = (" in ", named_rows(model.rows.index[bad])) if bad.any() else ()
    raise FitError(
        "The log-likelihood or its gradient is not finite at the start values",
        *where,
        ". Look for extreme values in those households.",
    )


def pooled_modes(
    model: BoundModel, starts: int | None, rng: np.random.Generator
) -> tuple[LogDensity, list[Point]]:
    """The likelihood without any group effects, and rough modes of its posterior, highest first."""
    sample, count = model.rows, model.start_count if starts is None else starts
    pooled = model.conditional_likelihood if model.groupings else model.likelihood_of
    likelihood = explored = pooled(sample) if model.groupings else model.likelihood
    # A second likelihood takes time to record, which a single start is slow to repay.
    if len(sample) > (2 if count > 1 else 5) * _EXPLORED_ROWS:
        units = np.arange(len(sample)) if likelihood.units is None else likelihood.units
        size = len(likelihood.weights)
        chosen = rng.choice(size, -(-size * _EXPLORED_ROWS // len(sample)), replace=False)
        rows = np.flatnonzero(np.isin(units, chosen))
        explored = pooled(sample.take(rows))
    if not (found := _explore(model, explored, count, rng)):
        _refuse_start(model, likelihood)
    is_dear = explored is not likelihood or model.groupings
    return likelihood, found[:_MOST_REFINED] if is_dear else found


def _maximum(model: BoundModel, objective: Objective, u: Array) -> Point:
    return bfgs(objective, u, partial(outer_product, model.likelihood))


def _integrated_maximum(model: BoundModel, objective: Objective, u: Array) -> Point:
    """Most of the way with a coarse rule, and the rest with one that is accurate there."""
    likelihood = model.integrated_likelihood

    def information(u: Array) -> Array:
        """The scores of a few groups say little of the curvature."""
        if len(likelihood.weights) > 20 * len(u):
            return outer_product(likelihood, u)
        return concave_information(objective, u, difference_scales(likelihood, u))

    likelihood.restart()
    u = bfgs(likelihood.posterior, u, information, tolerance=0.05).u
    curvature = concave_information(objective, u, difference_scales(likelihood, u))
    likelihood.calibrate(u)
    return bfgs(objective, u, lambda _: curvature, tolerance=1e-8)


def _interior(model: BoundModel, modes: list[Point]) -> list[Point]:
    """The best first, without the end points of searches that ran up a spike."""
    reasons = [model.why_unbounded(mode.u) for mode in modes]
    if modes and all(reasons):
        raise FitError(reasons[0] or "")
    kept = (mode for mode, reason in zip(modes, reasons, strict=True) if not reason)
    return sorted(kept, key=lambda mode: model.discount(mode.u) - mode.value)


def find_modes(
    model: BoundModel,
    flat: bool,
    starts: int | None,
    rng: np.random.Generator,
    start: Mapping[str, float] | None = None,
) -> Search:
    """Search the likelihood if `flat`, else the posterior. A given `start` replaces the first."""
    if not len(model.layout):
        raise SpecError("Every parameter is fixed, so there is nothing to fit. Use model.at({}).")
    count = model.start_count if starts is None else starts
    found = [_chosen_start(model, start)] if start else []
    if found and starts in (None, 1):
        count = 1
    else:
        found += [point.u for point in pooled_modes(model, starts, rng)[1]]
    return highest_mode(model, flat, found, count)


def highest_mode(model: BoundModel, flat: bool, found: Sequence[Array], count: int) -> Search:
    """Climb from the rough modes that `count` starts have `found`."""
    likelihood = model.likelihood
    objective = likelihood.total if flat else likelihood.posterior
    ascend = partial(_integrated_maximum if model.groupings else _maximum, model, objective)
    modes = [_in_order(model, ascend, ascend(u)) for u in found]
    modes = _distinct(modes, np.inf if flat else _APART)
    highest = modes[:1]
    if not (modes := _interior(model, modes)):
        _refuse_start(model, model.conditional_likelihood(model.rows))
    is_below_spike = modes[0] is not highest[0]
    rivals = sorted((p for p in modes[1:] if p.value <= modes[0].value), key=lambda p: -p.value)
    if model.groupings:
        model.integrated_likelihood.calibrate(modes[0].u)
        modes[0] = Point.at(objective, modes[0].u)
    best = newton(objective, modes[0], difference_scales(likelihood, modes[0].u))
    return Search(objective, best, rivals, count, is_below_spike)
