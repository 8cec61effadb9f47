"""Each group's effects given its rows, for a fit that integrated them out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import IntegratedLikelihood, Nodes
from bayeshurdle.core.latent import Quadratic, conditional_normal
from bayeshurdle.core.layout import array_product
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tracing import Trace
from bayeshurdle.maths import quantile_map, triangular
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, worded
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects, as_matrices, random_values
from bayeshurdle.results.quadrature import Rule

_SAMPLE = worded("sample()", "--method nuts")
#: A map that is this near to the identity, in standard deviations, is of a normal distribution.
_NORMAL = 2e-3
#: A warning is given if a map misses a group's mean by this many standard deviations.
_MOST_ERROR = 0.05
#: The most nodes for each effect that a marginal density integrates out, by a block's size.
_INNER_NODES = {1: 1, 2: 21, 3: 7}
#: A warning is given if 95% intervals would cover less often than this.
_LEAST_COVERAGE = 0.92


def units_of(model: BoundModel, number: int, u: Array) -> Array:
    """What each standardised effect of one is in the data's units, on a new last axis."""
    units = model.layout.groups[number].units(model.layout.resolve(array_product(u)))
    return np.stack([np.broadcast_to(unit, u.shape[:-1]) for unit in units], axis=-1)


def matched_quadratic(
    likelihood: IntegratedLikelihood,
    u: Array,
    steps: Array | None = None,
    nodes: Nodes | None = None,
) -> Quadratic:
    """The quadratic under which each group's effects have their exact mean and covariance at u.

    With `steps`, the mean also moves rightly that far along each parameter. That move may be
    found with fewer `nodes`.
    """
    own, found = likelihood.conditional, likelihood.integrals(u)
    prior, point = own.prior_root(u), np.zeros(own.likelihood.size)
    point[: len(u)], point[own.span] = u, (prior @ found.mean).ravel()
    if np.linalg.cond(prior) > 1e3 or np.diag(prior).min() < 1e-4:
        # On a boundary the moments say nothing of the likelihood's own curvature.
        return Quadratic.at(own, point)
    covariance = np.moveaxis(found.second - found.mean[:, None] * found.mean, -1, 0)
    values, vectors = np.linalg.eigh(np.linalg.inv(covariance) - np.eye(own.width))
    vectors = np.linalg.inv(prior).T @ vectors
    precision = np.einsum("gik,gk,gjk->ijg", vectors, np.maximum(values, 0.0), vectors)

    def linear_at(u: Array, mean: Array) -> Array:
        root = own.prior_root(u)
        return np.linalg.solve(root.T, mean) + np.einsum("ijg,jg->ig", precision, root @ mean)

    linear, pull = linear_at(u, found.mean), np.zeros((own.width, own.count, len(u)))
    if steps is not None:
        known, drift = likelihood.drift(u, nodes)
        slope = np.linalg.inv(prior.T)[..., None] + np.einsum("ikg,kj->ijg", precision, prior)
        pull = np.einsum("ijg,jgp->igp", slope, drift)
        here, *moved = (
            linear_at(v, likelihood.integrals(v, nodes=nodes).mean)
            for v in [u, *(u + np.diag(steps)[~known])]
        )
        for j, there in zip(np.flatnonzero(~known), moved, strict=True):
            pull[..., j] = (there - here) / steps[j]
        # A parameter of another equation moves the mean by rounding alone, and need not be read.
        sizes = np.abs(pull * steps).mean(axis=1, keepdims=True)
        pull = np.where(sizes > 1e-3 * sizes.max(axis=2, keepdims=True), pull, 0.0)
    return Quadratic(u, precision, linear, np.nan_to_num(pull))


def _residual_maps(likelihood: IntegratedLikelihood, u: Array, mean: Array, axes: Array) -> Array:
    """Each group's exact distribution of w, where z = `mean` + `axes` w, as a `quantile_map`."""
    own, blocks = likelihood.conditional, likelihood.blocks
    prior, point = own.prior_root(u), np.zeros(own.likelihood.size)
    point[: len(u)] = u

    def log_density(w: Array) -> Array:
        z = mean + np.einsum("jig,jg->ig", axes, w)
        return likelihood.given(point, prior @ z) - 0.5 * (z * z).sum(axis=0)

    nodes = [min(size, _INNER_NODES[max(map(len, blocks))]) for size in likelihood.rule(u)]
    maps = quantile_map.tabulate(log_density, own.count, blocks, nodes, likelihood.normal)
    return np.moveaxis(maps, -1, 0)


def _whitening(own: Quadratic, seen: Array, count: int) -> Callable[[Array, Array, Array], Array]:
    """A function from u, the prior's root and residuals w to z, for `count` groups.

    The quadratic is of those `seen`. It runs on the engine, since it is called for every draw.
    """
    width, size = len(own.linear), len(own.centre)
    trace = Trace(count, np.zeros((1, size + width**2)))

    def padded(values: Array) -> Array:
        full = np.zeros((count, *values.shape[1:]))
        full[seen] = values
        return full

    prior = [[trace.parameter(size + i * width + j) for j in range(i + 1)] for i in range(width)]
    pairs = zip(own.pull, own.linear, strict=True)
    linear = [trace.product(padded(pull), 0) + padded(level) for pull, level in pairs]
    w = [trace.gather(j, np.zeros((1, count)), np.arange(count)) for j in range(width)]
    precision = [list(map(padded, row)) for row in own.precision]
    means, root = conditional_normal(prior, precision, linear, [0.0] * width)
    # As in the likelihood's rule, each residual moves its own effect and the later ones.
    moves = triangular.times(triangular.inverse_root(root), w)
    z = [mean + move for mean, move in zip(means, moves, strict=True)]
    outputs = [Output(trace.node(value), trace.stage, j * count) for j, value in enumerate(z)]
    program = Program(trace.tape, outputs, trace.points.shape[1], width * count)

    def whitened(u: Array, root: Array, w: Array) -> Array:
        parts = u - own.centre, root, np.broadcast_to(w, (width, count))
        return program(np.concatenate(parts, axis=None)).reshape(width, count)

    return whitened


def conditional_effects(
    model: BoundModel, centre: Array, draws: Array, rng: np.random.Generator
) -> tuple[GroupEffects, float]:
    """The effects' distribution at `centre`, and one draw of them given each of the `draws` of u.

    A draw keeps the exact shape of that distribution, and moves its mean and covariance with u. A
    group that has no rows in this sample keeps its prior. Also gives the largest error in a
    group's mean, in standard deviations.
    """
    likelihood, (grouping,) = model.integrated_likelihood, model.groupings
    seen = np.unique(model.rows.columns[grouping.key])
    steps = np.full(len(centre), 0.01) if len(draws) > 1 else None
    means = likelihood.integrals(centre).mean
    coarse = tuple(max(size // 2 | 1, 3) for size in likelihood.rule(centre))
    own = matched_quadratic(likelihood, centre, steps, coarse)
    count, width = len(grouping.levels), len(grouping.effects)
    whitened = _whitening(own, seen, count)
    with np.errstate(all="ignore"):
        points = np.vstack([centre, np.where(np.isfinite(draws), draws, centre)])
        roots = likelihood.conditional.prior_root(points)
        scales = units_of(model, 0, points)[..., None] * roots
        to_units, middle = scales[0], whitened(centre, roots[0], np.zeros((width, 1)))
        axes = np.array([whitened(centre, roots[0], w[:, None]) - middle for w in np.eye(width)])
        scores = quantile_map.grid(width)
        maps = np.tile(scores, (count, 1, 1))
        maps[seen] = _residual_maps(likelihood, centre, middle[:, seen], axes[..., seen])
        if is_normal := np.abs(maps - scores).max() < _NORMAL:
            values = rng.standard_normal((len(draws), count, width), np.float32)
        else:
            values = random_values(maps, len(draws), rng)
        for u, prior, scale, row in zip(points[1:], roots[1:], scales[1:], values, strict=True):
            row[:] = (scale @ whitened(u, prior, row.T)).T
        moves = np.einsum("ei,jig->gje", to_units, axes)
        products = np.einsum("gji,gjk->ikg", moves, moves)
        root = triangular.cholesky([row[: i + 1] for i, row in enumerate(products)], 1e-300)
        quantiles = (to_units @ middle).T[:, None] + maps @ moves
        mean = np.zeros((count, width))
        mean[seen] = (to_units @ means).T
        nodes, weights = Rule((4,) * width).points()
        gaps = weights @ quantile_map.interpolation(nodes) @ quantiles - mean
        error = np.nan_to_num(np.abs(gaps) / np.linalg.norm(moves, axis=1)).max()
    return GroupEffects(mean, as_matrices(root), values, None if is_normal else quantiles), error


def _few_groups(fit: Fit) -> list[Diagnostic]:
    """A warning if the groups are too few for intervals that take their variance as known.

    With G groups and q coefficients of regressors that are constant within them, ML divides by G
    in place of G − q, and takes a normal quantile in place of Student's. That sets the coverage.
    """
    model, (grouping,) = fit.model, fit.model.groupings
    fixed = dict(zip(fit.names, fit.is_fixed, strict=True))
    free = [e.equation for e in grouping.effects if not fixed[grouping.sd_name(e)]]
    if fit.method == "nuts" or np.isfinite(fit.df) or not free:
        return []
    _, first, codes = np.unique(
        model.rows.columns[grouping.key], return_index=True, return_inverse=True
    )
    matrices = [
        np.nan_to_num(model.rows.matrices[name]) for name in free if name in model.rows.matrices
    ]
    between = max([1, *(int((x == x[first][codes]).all(axis=0).sum()) for x in matrices)])
    left = max(len(first) - between, 1)
    coverage = 2 * stdtr(left, 1.96 * np.sqrt(left / len(first))) - 1
    if coverage >= _LEAST_COVERAGE:
        return []
    return [
        Diagnostic(
            "few_groups",
            f"There are only {len(first)} groups of {grouping.name}. With so few, their standard "
            "deviation is underestimated and its error is left out of other intervals: a 95% "
            "interval for the intercept or for a regressor of the group covers about "
            f"{coverage:.0%}. Use ",
            _SAMPLE,
            ", which carries that uncertainty.",
        )
    ]


def with_group_effects(fit: Fit, rng: np.random.Generator) -> Fit:
    """A fit of the integrated likelihood with its groups' effects, and the warnings about them."""
    model, layout = fit.model, fit.model.layout
    if not model.groupings:
        return fit
    draws = layout.standardised(fit.chains.reshape(-1, len(fit.names)))
    centre = layout.standardised(fit.estimate)
    effects, error = conditional_effects(model, centre, draws, rng)
    cautions = _few_groups(fit)
    if error > _MOST_ERROR:
        found = (
            "The distribution of some known groups' effects is tabulated with an error of "
            f"{error:.2g} standard deviations, which their predictions share. Use "
        )
        cautions.append(Diagnostic("effects_inexact", found, _SAMPLE, "."))
    known = {model.groupings[0].name: effects}
    fit = replace(fit, effects_by_group=known, warnings=(*fit.warnings, *cautions))
    likelihood = model.integrated_likelihood
    if likelihood.is_accurate:
        return fit
    problem = Diagnostic(
        "likelihood_quadrature",
        f"Quadrature with {max(likelihood.rule(centre))} nodes an effect still leaves an error of "
        f"about {likelihood.error:.2g} in the log-likelihood, as when a standard deviation is very "
        "large. Use ",
        _SAMPLE,
        ", which needs no quadrature.",
    )
    return replace(fit, converged=False, warnings=(problem, *fit.warnings))
