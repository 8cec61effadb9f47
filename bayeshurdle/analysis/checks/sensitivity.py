"""Prior sensitivity by power-scaling (Kallioinen, Paananen, Bürkner and Vehtari)."""

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from bayeshurdle.errors import FitError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit

#: The power, and its inverse, at which the slope is taken. So near one, weights need no smoothing.
_POWER = 1.01
THRESHOLD = 0.05


def _distance(values: Array, weights: Array) -> float:
    """The cumulative Jensen–Shannon distance between sorted draws and the same draws reweighted."""
    widths = np.diff(values)
    plain, moved = np.arange(1, len(values)) / len(values), np.cumsum(weights)[:-1]
    middle = (plain + moved) / 2
    divergence = (xlogy(plain, plain / middle) + xlogy(moved, moved / middle)) @ widths / np.log(2)
    bound = 2 * middle @ widths
    return float(np.sqrt(max(divergence, 0.0) / bound)) if bound > 0 else np.nan


def _sensitivity(values: Array, log_density: Array) -> float:
    """How far the distribution of `values` moves for each doubling of the density's power."""
    order, distances = np.argsort(values), []
    for power in (_POWER, 1 / _POWER):
        weights = softmax((power - 1) * log_density[order])
        upward, downward = (values[order], weights), (-values[order][::-1], weights[::-1])
        distances.append(max(_distance(*upward), _distance(*downward)))
    return float(np.mean(distances) / np.log2(_POWER))


def _diagnosis(prior: float, likelihood: float) -> str:
    if not prior >= THRESHOLD:
        return "data decide"
    return "prior and data pull apart" if likelihood >= THRESHOLD else "prior decides"


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    fit.require_fitted("prior_sensitivity()")
    if fit.method != "nuts" or fit.cov_type != "posterior":
        raise FitError(
            "Power-scaling reweights posterior draws. Use sample(), without `rescale` or `cluster`"
            + (
                ", on a model that has `weights` in place of a `design`."
                if fit.model.sampling
                else "."
            )
        )
    fit.require_own_priors("Power-scaling")
    model, draws = fit.model, fit.chains.reshape(-1, len(fit.names))
    u = model.layout.standardised(draws)
    log_prior = model.prior.log_density(u)
    for curve in model.layout.curves:  # Like group effects, these are scaled by way of their sd.
        log_prior += 0.5 * np.square(u[:, model.layout.spans[curve.name]]).sum(axis=1)
    # NUTS recorded the log posterior of each draw, up to a constant.
    loglik = fit.sampler_stats["lp"].ravel() - log_prior
    # It may include group effects, whose noise would hide the rest, or a smooth's coefficients.
    if model.groupings or model.layout.curves:
        step = -(-len(u) // DRAWS)
        draws, log_prior = draws[::step], log_prior[::step]
        loglik = model.likelihood.terms(u[::step]) @ model.likelihood.weights
    prior, likelihood = (
        [_sensitivity(values, density) for values in draws.T] for density in (log_prior, loglik)
    )
    # The slope of a posterior mean in the power is its covariance with the log density.
    pull = (log_prior - log_prior.mean()) @ (draws - draws.mean(axis=0)) / len(draws)
    columns = {
        "prior": prior,
        "likelihood": likelihood,
        "shift": np.log(2) * pull / fit.se.where(fit.se > 0).to_numpy(),
        "diagnosis": list(map(_diagnosis, prior, likelihood)),
    }
    return with_doubt(pd.DataFrame(columns, fit.index)[~fit.is_basis], fit)
