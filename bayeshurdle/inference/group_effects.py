"""Each group's effects given its rows, for a fit that integrated them out."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import IntegratedLikelihood, Nodes
from bayeshurdle.core.latent import Quadratic, conditional_normal
from bayeshurdle.core.layout import array_product
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.threads import in_threads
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
#: The groups and draws that are converted at once, which stay in the processor's cache.
_GROUPS, _DRAWS = 2048, 32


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


def _padded(own: Quadratic, seen: Array, count: int) -> Quadratic:
    """For `count` groups, from that of those `seen`. The others' likelihoods are flat."""
    if len(seen) == count:
        return own
    width, size = len(own.linear), len(own.centre)
    shapes = (width, width, count), (width, count), (width, count, size)
    full = Quadratic(own.centre, *map(np.zeros, shapes))
    full.precision[..., seen], full.linear[:, seen] = own.precision, own.linear
    full.pull[:, seen] = own.pull
    return full


def _from_residuals(own: Quadratic, u: Array, roots: Array, scales: Array, values: Array) -> None:
    """Overwrite residuals w, which are (draw, group, effect), with `scales` times their z.

    Each draw has its `u`, and the prior's root there.
    """
    width = values.shape[2]
    heads = np.hstack([x.reshape(len(u), -1) for x in (u - own.centre, roots, scales)])

    def convert(groups: slice) -> None:
        count = values[:, groups].shape[1]
        trace = Trace(count, heads[:1])
        prior, scale = (
            [[trace.parameter(first + i * width + j) for j in range(i + 1)] for i in range(width)]
            for first in (u.shape[1], u.shape[1] + width**2)
        )
        pairs = zip(own.pull[:, groups], own.linear[:, groups], strict=True)
        linear = [trace.product(pull, 0) + level for pull, level in pairs]
        w = [trace.gather(j, np.zeros((1, count)), np.arange(count)) for j in range(width)]
        z, root = conditional_normal(prior, list(own.precision[..., groups]), linear, [0.0] * width)
        # As in the likelihood's rule, each residual moves its own effect and the later ones.
        moves = triangular.times(triangular.inverse_root(root), w)
        found = triangular.times(scale, [a + b for a, b in zip(z, moves, strict=True)])
        outputs = [Output(trace.node(x), trace.stage, j * count) for j, x in enumerate(found)]
        program = Program(trace.tape, outputs, trace.points.shape[1], width * count)
        for draws in (slice(first, first + _DRAWS) for first in range(0, len(u), _DRAWS)):
            part = values[draws, groups].swapaxes(1, 2)
            points = np.hstack([heads[draws], *part.swapaxes(0, 1)])
            part[:] = program.at_each(points).reshape(part.shape)

    runs = (slice(first, first + _GROUPS) for first in range(0, values.shape[1], _GROUPS))
    list(in_threads(convert, runs))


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
    count, width = len(grouping.levels), len(grouping.effects)
    own = _padded(matched_quadratic(likelihood, centre, steps, coarse), seen, count)
    with np.errstate(all="ignore"):
        points = np.vstack([centre, np.where(np.isfinite(draws), draws, centre)])
        roots = likelihood.conditional.prior_root(points)
        scales = units_of(model, 0, points)[..., None] * roots
        # z at the residual zero, and at one along each axis.
        ends = np.eye(width + 1, width, -1)[:, None].repeat(count, axis=1)
        same = [0] * len(ends)
        _from_residuals(own, points[same], roots[same], np.eye(width)[None][same], ends)
        to_units, middle, axes = scales[0], ends[0].T, (ends[1:] - ends[0]).swapaxes(1, 2)
        scores = quantile_map.grid(width)
        maps = np.tile(scores.astype(np.float32), (count, 1, 1))
        maps[seen] = _residual_maps(likelihood, centre, middle[:, seen], axes[..., seen])
        if is_normal := np.abs([maps.min(0) - scores, maps.max(0) - scores]).max() < _NORMAL:
            values = rng.standard_normal((len(draws), count, width), np.float32)
        else:
            values = random_values(maps, len(draws), rng)
        _from_residuals(own, points[1:], roots[1:], scales[1:], values)
        moves = np.einsum("ei,jig->gje", to_units, axes)
        products = np.einsum("gji,gjk->ikg", moves, moves)
        root = triangular.cholesky([row[: i + 1] for i, row in enumerate(products)], 1e-300)
        nodes, weights = Rule((4,) * width).points()
        averaging, mean = weights @ quantile_map.interpolation(nodes), np.zeros((count, width))
        mean[seen] = (to_units @ means).T
        quantiles, gaps = maps, -mean  # In place and in runs: with many groups the maps are large.
        for first in range(0, count, _GROUPS):
            at = slice(first, first + _GROUPS)
            quantiles[at] = (ends[0, at] @ to_units.T)[:, None] + maps[at] @ moves[at]
            gaps[at] += averaging @ quantiles[at]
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
