"""Log-likelihoods row by row, on the data's own scale, with group effects given or integrated.

They take endogenous regressors as given, so that models with and without instruments compare.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import IntegratedLikelihood
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.core.support import is_compiled
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws


def shared_among_rows(values: Array, units: Array | None) -> Array:
    """Each unit's value in equal parts over its rows, on the last axis, so that totals hold."""
    return values if units is None else (values / np.bincount(units))[..., units]


def on_arrays(model: BoundModel, values: Callable[[Sample], Values], sample: Sample) -> Array:
    """In NumPy, which needs no layout, and can take a term from PyMC that the engine cannot."""
    p, total = values(sample), np.zeros((1, len(sample)))
    for piece in model.family.pieces(sample.columns):
        if piece.rows.any():
            own = (LazyValues(partial(_on_rows, v, piece.rows)) for v in (p, sample.columns))
            with np.errstate(all="ignore"):
                terms = np.atleast_2d(piece.loglik(*own))
            spread = np.zeros((len(terms), len(sample)))
            spread[:, piece.rows] = terms
            total = total + spread
    return total + model.family.log_jacobian(sample.columns)


def _on_rows(values: Values, rows: Array, name: str) -> Array:
    value = np.asarray(values[name], float)
    return value[..., rows] if value.shape[-1:] == rows.shape else value


def pointwise_loglik(model: BoundModel, draws: Array, sample: Sample) -> Array:
    """Each household's unweighted log-likelihood for each draw of the parameters.

    Group effects are integrated out, and a group's rows then share its log-likelihood equally.
    """
    if model.predictors.supplied and not model.groupings:
        p_of = partial(model.values, model.layout.names, np.atleast_2d(draws))
        return on_arrays(model, p_of, sample).reshape(*draws.shape[:-1], len(sample))
    is_own = sample is model.rows
    likelihood = model.outcome_likelihood if is_own else model.likelihood_of(sample, joint=False)
    values = likelihood.terms(model.layout.standardised(draws))
    values = shared_among_rows(values, likelihood.units)
    values += model.family.log_jacobian(sample.columns)
    return values


def _conditional(points: Draws, sample: Sample) -> tuple[Likelihood, Array]:
    """The likelihood given group effects, and for each draw the point at which to take it."""
    model, layout = points.model, points.model.layout
    u = layout.standardised(points.matrix)
    points, sample = points.realised(sample, np.random.default_rng(0))
    known, parts = layout.resolve(array_product(u)), [u]
    for scales in layout.groups:
        values = points.effects[scales.grouping.name].values
        units = (np.reshape(unit, (-1, 1)) for unit in scales.units(known))
        parts += [values[..., j] / unit for j, unit in enumerate(units)]
    codes = [sample.columns[grouping.key] for grouping in model.groupings]
    counts = [own.values.shape[1] for own in points.effects.values()]
    return model.conditional_likelihood(sample, codes, counts, joint=False), np.hstack(parts)


def row_loglik(points: Draws, sample: Sample) -> Array:
    """The same given each draw's group effects, shaped (draw, row)."""
    if points.model.predictors.supplied:
        return on_arrays(points.model, points.values, sample)
    if not points.model.groupings:
        return pointwise_loglik(points.model, points.matrix, sample)
    likelihood, at = _conditional(points, sample)
    return likelihood.terms(at) + points.model.family.log_jacobian(sample.columns)


def run_loglik(points: Draws) -> Callable[[slice, Sample], Array] | None:
    """The same for runs of the estimation rows, from any thread and without recording them anew.

    None where only `row_loglik` will do.
    """
    model = points.model
    if model.groupings or model.predictors.supplied:
        return None
    if not is_compiled(likelihood := model.outcome_likelihood):
        return None
    u = model.layout.standardised(points.matrix)
    likelihood.terms(u[:0])  # The program is made here, because recording is for one thread.

    def loglik(rows: slice, sample: Sample) -> Array:
        values = likelihood.terms(u, rows)
        values += model.family.log_jacobian(sample.columns)
        return values

    return loglik


def group_loglik(points: Draws, sample: Sample, number: int) -> Array:
    """The same with the effects of grouping `number` integrated out, and only the others given."""
    if not points.model.groupings:  # Its groups share a latent class, which is always summed out.
        return row_loglik(points, sample)
    likelihood, at = _conditional(points, sample)
    integrated = IntegratedLikelihood(likelihood, points.model.prior, number)
    values = shared_among_rows(integrated.terms(at), integrated.units)
    return values + points.model.family.log_jacobian(sample.columns)
