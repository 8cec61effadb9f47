"""Each group's effects given its rows, for a fit that integrated them out."""

from dataclasses import replace

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import ACCURACY, IntegratedLikelihood
from bayeshurdle.core.latent import Quadratic, conditional_normal
from bayeshurdle.core.layout import array_product
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects, as_matrices


def units_of(model: BoundModel, number: int, u: Array) -> Array:
    """What each standardised effect of one is in the data's units, on a new last axis."""
    units = model.layout.groups[number].units(model.layout.resolve(array_product(u)))
    return np.stack([np.broadcast_to(unit, u.shape[:-1]) for unit in units], axis=-1)


def matched_quadratic(
    likelihood: IntegratedLikelihood, u: Array, steps: Array | None = None
) -> Quadratic:
    """The quadratic under which each group's effects have their exact mean and covariance at u.

    With `steps`, the mean is also exact that far along each parameter.
    """
    own, found = likelihood.conditional, likelihood.integrals(u)
    prior, point = own.prior_root(u), np.zeros(own.likelihood.size)
    point[: len(u)], point[own.span] = u, (prior @ found.mean).ravel()
    local = Quadratic.at(own, point)
    if np.linalg.cond(prior) > 1e3 or np.diag(prior).min() < 1e-4:
        return local  # On a boundary the moments say nothing of the likelihood's own curvature.
    covariance = np.moveaxis(found.second - found.mean[:, None] * found.mean, -1, 0)
    values, vectors = np.linalg.eigh(np.linalg.inv(covariance) - np.eye(own.width))
    vectors = np.linalg.inv(prior).T @ vectors
    precision = np.einsum("gik,gk,gjk->ijg", vectors, np.maximum(values, 0.0), vectors)

    def linear_at(u: Array, mean: Array) -> Array:
        root = own.prior_root(u)
        return np.linalg.solve(root.T, mean) + np.einsum("ijg,jg->ig", precision, root @ mean)

    linear, pull = linear_at(u, found.mean), local.pull
    if steps is not None:
        moved = [linear_at(v, likelihood.integrals(v).mean) for v in u + np.diag(steps)]
        pull = (np.stack(moved, axis=-1) - linear[..., None]) / steps
        # A parameter of another equation moves the mean by rounding alone, and need not be read.
        sizes = np.abs(pull * steps).mean(axis=1, keepdims=True)
        pull = np.where(sizes > 1e-3 * sizes.max(axis=2, keepdims=True), pull, 0.0)
    return replace(local, precision=precision, linear=linear, pull=np.nan_to_num(pull))


def conditional_effects(
    model: BoundModel, centre: Array, draws: Array, rng: np.random.Generator
) -> GroupEffects:
    """Normal draws of the effects, one given each of the `draws` of u, and their law at `centre`.

    A group that has no rows in this sample keeps its prior.
    """
    likelihood, (grouping,) = model.integrated_likelihood, model.groupings
    seen, own = np.unique(model.rows.columns[grouping.key]), matched_quadratic(likelihood, centre)
    count, width = len(grouping.levels), len(grouping.effects)
    precision, linear = np.zeros((width, width, count)), np.zeros((width, count))
    precision[..., seen] = own.precision

    def given(u: Array, w: Array) -> Array:
        root = likelihood.conditional.prior_root(u)
        linear[:, seen] = own.linear + own.pull @ (u - centre)
        prior = [row[: i + 1] for i, row in enumerate(root)]
        z, _ = conditional_normal(prior, list(precision), list(linear), list(w))
        return (root @ z).T * units_of(model, 0, u)

    values = np.empty((len(draws), count, width), np.float32)
    with np.errstate(all="ignore"):
        for u, row in zip(draws, values, strict=True):
            u = np.where(np.isfinite(u), u, centre)
            row[:] = given(u, rng.standard_normal((width, count)))
        mean = given(centre, np.zeros((width, 1)))
        moves = np.stack([given(centre, axis[:, None]) - mean for axis in np.eye(width)], axis=-1)
        products = np.einsum("gik,gjk->ijg", moves, moves)
        root = triangular.cholesky([row[: i + 1] for i, row in enumerate(products)], 1e-300)
    return GroupEffects(mean, as_matrices(root), values)


def with_group_effects(fit: Fit, rng: np.random.Generator) -> Fit:
    """A fit of the integrated likelihood with its groups' effects, and a word on its accuracy."""
    model, layout = fit.model, fit.model.layout
    if not model.groupings:
        return fit
    draws = layout.standardised(fit.chains.reshape(-1, len(fit.names)))
    centre = layout.standardised(fit.estimate)
    effects = conditional_effects(model, centre, draws, rng)
    fit = replace(fit, effects_by_group={model.groupings[0].name: effects})
    likelihood = model.integrated_likelihood
    if likelihood.error < 5 * ACCURACY:
        return fit
    problem = (
        f"Quadrature with {likelihood.nodes} nodes an effect still leaves an error of about "
        f"{likelihood.error:.2g} in the log-likelihood, as when a deviation is very large. Use "
        "sample(), which needs no quadrature."
    )
    return replace(fit, converged=False, warnings=(problem, *fit.warnings))
