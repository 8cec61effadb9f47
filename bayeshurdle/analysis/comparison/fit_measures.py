"""The fit of one model to its own sample: AIC, BIC and pseudo-R².

The two pseudo-R² measures are those of Carlevaro, Croissant and Hoareau.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.analysis.comparison.elpd import deviations, require_proper, unconverged
from bayeshurdle.analysis.comparison.grouped import independent_units
from bayeshurdle.analysis.predict import completed_for, predict
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import FitError, named_rows, warn
from bayeshurdle.inference.modes import difference_scales, first_start, outer_product
from bayeshurdle.inference.optimise import FLAT_INFORMATION, bfgs, observed_information
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, worded
from bayeshurdle.results.draws import Draws, choose_goods, find_prediction
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import pointwise_loglik, shared_among_rows
from bayeshurdle.results.summary import METHOD_NAMES

#: A u so low that a positive parameter is zero to every digit, while gradients stay finite.
_ON_BOUND = -40.0
#: Enough for a posterior mean. ML and MAP predict at the estimate, and need none.
_DRAWS = 200


def require_maximum(fit: Fit, purpose: str, subject: str = "this") -> None:
    fit.require_fitted(purpose)
    if fit.method != "ml":
        raise FitError(
            f"{purpose} needs maximum likelihood, and {subject} is by {METHOD_NAMES[fit.method]}. ",
            worded("Use fit_ml()", "Fit with --method ml"),
            ", or compare posteriors with ",
            worded('ic="loo"', "--ic loo"),
            ".",
        )


def row_logliks(fit: Fit) -> Array:
    """Unweighted, at the estimate, on the data's own scale."""
    sample = fit.model.rows
    values = pointwise_loglik(fit.model, fit.estimate, sample)
    if (bad := ~np.isfinite(values)).any():
        raise FitError(
            "The log-likelihood is not finite in ",
            named_rows(sample.index[bad]),
            ". The model rules those households out: check their data.",
        )
    return values


def whitened_scores(fit: Fit) -> Array:
    """Unweighted scores (row, direction), in coordinates where minus the Hessian is the identity.

    Directions that the data do not determine, as on a boundary, are taken as known.
    """
    model = fit.penalised_model
    likelihood, u = model.likelihood, model.layout.standardised(fit.estimate)
    information = observed_information(likelihood.total, u, difference_scales(likelihood, u))
    if not np.isfinite(information).all():
        raise FitError("The Hessian is not finite at the estimate; see the fit's warnings.")
    curvatures, axes = np.linalg.eigh(information)
    kept = curvatures > FLAT_INFORMATION
    scores = model.outcome_likelihood.scores(u) @ axes[:, kept] / np.sqrt(curvatures[kept])
    return shared_among_rows(scores.T, likelihood.units).T


def parameter_count(fit: Fit, clusters: Array | None = None) -> float:
    """The number of parameters or, in any but a simple sample, the sum of their design effects."""
    weights = fit.model.rows.weights
    if clusters is None and np.ptp(weights) == 0 and fit.model.sampling is None:
        return fit.free_count - fit.model.first_stage_count
    units = independent_units([fit.model], clusters)
    return float(np.square(deviations(whitened_scores(fit), weights, units)).sum())


def parameter_penalty(kind: str, rows: int) -> float:
    """What one parameter costs in log-likelihood."""
    return 1.0 if kind == "aic" else 0.5 * float(np.log(rows))


def design_warnings(model: BoundModel, kind: str | None) -> list[Diagnostic]:
    """What to say of a criterion that has no counterpart under the model's design."""
    if kind != "bic" or model.sampling is None:
        return []
    return [
        Diagnostic(
            "design_ignored",
            "BIC does not use the survey's design in full: its penalty takes the rows as "
            "independent. AIC and K-fold use the design.",
        )
    ]


def criterion(fit: Fit, kind: str) -> float:
    require_proper(fit.model, kind.upper())
    require_maximum(fit, kind.upper())
    for message in unconverged(fit, kind.upper()) + design_warnings(fit.model, kind):
        warn(message)
    loglik = float(row_logliks(fit) @ fit.model.rows.weights)
    return -2 * (loglik - parameter_penalty(kind, fit.nobs) * parameter_count(fit))


def _can_vanish(model: BoundModel, start: Array, position: int) -> bool:
    """Whether every household stays possible with this parameter on its lower bound."""
    point = start.copy()
    point[position] = -np.inf
    with np.errstate(all="ignore"):
        return bool(np.isfinite(model.likelihood.terms(point)).all())


def _null_space(model: BoundModel, start: Array) -> tuple[Array, Array]:
    """An origin, and orthonormal columns that span the null model's values of u from there."""
    layout = model.layout
    origin, directions = np.zeros(len(layout)), []
    for name, block in layout.blocks.items():
        span, direction = layout.spans[name], np.zeros(len(layout))
        if span.start == span.stop:
            continue
        if not isinstance(block, Scalar):
            direction[span] = layout.bases[name].inverse @ layout.bases[name].constant
        elif block.closed_below and _can_vanish(model, start, span.start):
            origin[span] = _ON_BOUND
        elif block.nominal_range is None:  # Else a correlation, which is zero where its u is.
            direction[span] = 1.0
        if direction.any():
            directions.append(direction / np.linalg.norm(direction))
    return origin, np.array(directions).T


def null_maximum(fit: Fit) -> tuple[float, int]:
    """The highest log-likelihood of the null model, and its number of parameters.

    Each equation keeps only its constant, errors are independent, and a shift that the zeros can
    do without is zero.
    """
    model, likelihood = fit.penalised_model, fit.penalised_model.likelihood
    starts = first_start(model), model.layout.standardised(fit.estimate)
    origin, axes = _null_space(model, starts[0])

    def objective(free: Array) -> tuple[float, Array]:
        value, gradient = likelihood.total(origin + axes @ free)
        return value, gradient @ axes

    def information(free: Array) -> Array:
        return axes.T @ outer_product(likelihood, origin + axes @ free) @ axes

    maximum = max(bfgs(objective, start @ axes, information).value for start in starts)
    if not np.isfinite(maximum):
        raise FitError("The model without covariates has no finite log-likelihood on these data.")
    return maximum, axes.shape[1]


def point_prediction(fit: Fit, what: str, good: str) -> Array:
    draws = _DRAWS if fit.method == "nuts" else 1
    model = fit.model
    if model.schema.gaps(model.rows):
        needed = [find_prediction(model, what, good)]
        rows = completed_for(Draws.at_estimate(fit), model.rows, needed)
        fit = replace(fit, model=model.on_rows(rows))
    return predict(fit, None, what, good, draws=draws)["estimate"].to_numpy()


def unexplained_share(fit: Fit, good: str | None = None) -> float:
    """The residual sum of squares over the total about the sample mean, both summed over goods."""
    if fit.model.family.is_bracketed:
        return np.nan
    sample, residual, total = fit.model.rows, 0.0, 0.0
    for name in choose_goods(fit.model, good):
        y = sample.columns[name]
        with np.errstate(over="ignore"):
            residual += sample.weights @ (y - point_prediction(fit, "mean", name)) ** 2
        total += sample.weights @ (y - np.average(y, weights=sample.weights)) ** 2
    return float(residual / total) if np.isfinite(residual) and total > 0 else np.nan


def pseudo_r2(fit: Fit, good: str | None = None) -> pd.Series:
    fit.require_fitted("pseudo_r2()")
    require_support(fit.model, "ratio")
    unexplained, rows, count = unexplained_share(fit, good), fit.nobs, fit.free_count
    null_loglik, null_count = null_maximum(fit)
    if not (has_ratio := max(fit.loglik, null_loglik) < 0):
        warn(
            "lr_index_undefined",
            "The likelihood ratio index needs negative log-likelihoods, and in these units of "
            "the outcome they are not. State the outcome in smaller units.",
        )
    for message in unconverged(fit, "Pseudo-R²"):
        warn(message)
    measures = {
        "r2": 1 - unexplained,
        "r2_adjusted": 1 - unexplained * (rows - 1) / (rows - count) if rows > count else np.nan,
        "lr_index": 1 - fit.loglik / null_loglik if has_ratio else np.nan,
        "lr_index_adjusted": 1 - (fit.loglik - count) / (null_loglik - null_count)
        if has_ratio
        else np.nan,
        "loglik": fit.loglik,
        "parameters": count,
        "null_loglik": null_loglik,
        "null_parameters": null_count,
    }
    return pd.Series(measures, name="fit")
