"""Distributions of up to three variables, as maps from standard normal ones.

The map is Rosenblatt's: each variable is the quantile of its distribution given those before it,
at the probability of its own normal score. It is held as its values on a grid of scores and is
interpolated, so one set of normal nodes or draws serves any number of distributions.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.hermite import normal_rule

#: The scores along each axis, by the number of variables. Saved maps depend on these.
KNOTS = {width: np.linspace(-4.0, 4.0, count) for width, count in {1: 17, 2: 9, 3: 7}.items()}
#: A whitened variable's log density is tabulated this far out, at these numbers of points in turn.
_REACH, _TABLES = 8.0, (25, 49, 97, 193)
#: A table serves if half of it gives the same central quantiles to this many standard deviations.
#: Its own error is then about a sixteenth of that.
_AGREEMENT = 0.03
#: Lower log densities are compressed, so that a spline does not ring beside a cliff.
_FLOOR = 40.0
#: So much of a table is inverted at once, which stays in the processor's cache.
_CELLS = 2**14


def grid(width: int) -> Array:
    """The scores at which a map is held, shaped (knot, variable)."""
    return np.array(list(product(KNOTS[width], repeat=width)))


@cache
def _spline(width: int) -> Callable[..., Array]:
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    return make_interp_spline(KNOTS[width], np.eye(len(KNOTS[width])), k=5)


def interpolation(scores: Array) -> Array:
    """The matrix from a map's values on its `grid` to those at `scores`, linear beyond the grid."""
    knots, spline = KNOTS[scores.shape[1]], _spline(scores.shape[1])
    matrix = np.ones((len(scores), 1))
    for x in scores.T:
        inside = np.clip(x, knots[0], knots[-1])
        along = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
        matrix = (matrix[:, :, None] * along[:, None]).reshape(len(scores), -1)
    return matrix


def _table(size: int) -> Array:
    """Points that lie closest together in the middle."""
    return _REACH * np.sinh(np.linspace(-1.5, 1.5, size)) / np.sinh(1.5)


@cache
def _refinement(size: int) -> tuple[Array, Array]:
    """A fine even grid, and the matrix that interpolates a table on it."""
    from scipy.interpolate import CubicSpline

    fine = np.linspace(-_REACH, _REACH, 4 * size + 1)
    return fine, CubicSpline(_table(size), np.eye(size))(fine)


def _quantiles(table: Array, scores: Array) -> Array:
    """At normal `scores`, for each column of log densities. Shaped (score, distribution)."""
    fine, matrix = _refinement(len(table))
    drop = np.minimum(table.max(axis=0) - table, 1e4)
    density = matrix @ -(np.minimum(drop, _FLOOR) + _FLOOR * np.log(np.maximum(drop / _FLOOR, 1)))
    np.exp(density, out=density)
    sums, columns = np.cumsum(density, axis=0), np.arange(table.shape[1])

    def score_at(places: Array) -> Array:
        """By the trapezoid rule, with the first Euler–Maclaurin term."""
        here, (before, after) = (
            density[places, columns],
            (density[places + k, columns] for k in (-1, 1)),
        )
        below = sums[places, columns] - here * (0.5 + np.log(after / before).clip(-6, 6) / 24)
        return ndtri((below / sums[-1]).clip(1e-300, 1 - 1e-16))

    ends = ndtr(scores)[:, None] * sums[-1]
    middles = sums - 0.5 * density
    above = np.array([(middles < end).sum(0, np.int16) for end in ends]).clip(2, len(fine) - 2)
    low, high = score_at(above - 1), score_at(above)
    share = np.nan_to_num((scores[:, None] - low) / (high - low)).clip(-0.5, 1.5)
    return fine[above - 1] + share * (fine[1] - fine[0])


def _line_quantiles(log_density: Callable[[float], Array], scores: Array) -> Array:
    """The quantiles of distributions on a line, from a table doubled until it is fine enough."""
    log_density, central = cache(log_density), np.abs(scores) < 2.7
    for size in _TABLES:
        table = np.array([log_density(round(x, 12)) for x in _table(size)])
        parts = np.array_split(table, -(-table.size // _CELLS), axis=1)
        found = np.hstack([_quantiles(part, scores) for part in parts])
        rough = np.hstack([_quantiles(part[::2], scores[central]) for part in parts])
        if not (np.abs(found[central] - rough) > _AGREEMENT).any():
            break
    return found


def _normal_quantiles(log_density: Callable[[float], Array], scores: Array) -> Array:
    """The same for distributions that are known to be normal, from three points."""
    below, middle, above = map(log_density, (-1.0, 0.0, 1.0))
    variance = 1 / (2 * middle - below - above)
    found = variance * (above - below) / 2 + np.sqrt(variance) * scores[:, None]
    return np.where(np.isfinite(found), found, scores[:, None])


def tabulate(
    log_density: Callable[[Array], Array],
    count: int,
    blocks: Sequence[Sequence[int]],
    nodes: Sequence[int],
    normal: Collection[int] = (),
) -> Array:
    """The maps of `count` distributions, shaped (knot, variable, distribution).

    `log_density` takes values shaped (variable, distribution), which should be roughly whitened.
    The `blocks` of variables are independent. A marginal density takes its `nodes` for each
    variable that it integrates out. Those in `normal` are so given the variables before them.
    """
    width = sum(map(len, blocks))
    knots = KNOTS[width]
    values = np.zeros((*[len(knots)] * width, width, count))

    def marginal(given: Array, axis: int, later: list[int]) -> Callable[[float], Array]:
        inner, log_weights = (
            normal_rule(tuple(nodes[j] for j in later)) if later else (np.empty((1, 0)), [0.0])
        )

        def at(x: float) -> Array:
            point, terms = given.copy(), []
            point[axis] = x
            for node, log_weight in zip(inner, log_weights, strict=True):
                point[later] = node[:, None]
                terms.append(log_density(point) + (log_weight + 0.5 * node @ node))
            logs = np.nan_to_num(terms, nan=-1e300)
            return logsumexp(logs, axis=0) if later else logs[0]

        return at

    for block in blocks:
        for place, axis in enumerate(block):
            earlier, later = list(block[:place]), list(block[place + 1 :])
            quantiles = _normal_quantiles if axis in normal else _line_quantiles
            for picks in product(range(len(knots)), repeat=place):
                chosen = dict(zip(earlier, picks, strict=True))
                given = np.zeros((width, count))
                given[earlier] = values[tuple(chosen.get(j, 0) for j in range(width))][earlier]
                for k, found in enumerate(quantiles(marginal(given, axis, later), knots)):
                    where = [(chosen | {axis: k}).get(j, slice(None)) for j in range(width)]
                    values[(*where, axis)] = found
    return values.reshape(-1, width, count)
