"""What a fit of a demand system checks about its own assumptions."""

from dataclasses import replace
from typing import cast

import numpy as np

from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.simulate import replicate
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import BayesHurdleError
from bayeshurdle.estimator import Estimator
from bayeshurdle.families.demand_system.family import DemandSystemFamily
from bayeshurdle.families.demand_system.responses import Responses
from bayeshurdle.families.demand_system.translog import RESIDUAL
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit, with_verdict

#: The most households on which a fit checks its regularity and its simulated spending.
_ROWS = 2000
#: Worth a warning: this share more of overspending households, and errors this many times as large.
_MANY_OVERSPEND, _MUCH_LARGER = 0.02, 1.2


class SystemEstimator(Estimator):
    @staticmethod
    def cautioned(fit: Fit) -> Fit:
        if not fit.converged:
            return fit
        family, found = cast(DemandSystemFamily, fit.model.family), []
        sample = completed(fit.model, fit.model.rows, quiet=True)
        sample = sample.take(np.sort(own_generator().permutation(len(sample))[:_ROWS]))
        if family.translog.symmetric or family.translog.homogeneous:
            found += _breaches(fit, family, sample)
        if family.skewed and len(family.goods) > 1 and not fit.latent_class:
            found += _overspending(fit, family, sample)
            found += [] if family.correlated else _narrow_errors(fit)
        return with_verdict(fit, True, (*fit.warnings, *found))


def _breaches(fit: Fit, family: DemandSystemFamily, sample: Sample) -> list[Diagnostic]:
    point = replace(fit, chains=fit.estimate[None, None], design_variance=None)
    try:
        study = Study(point, sample, draws=1, progress=False)
        study.points = study.points.take(slice(1))  # After ML, the one draw repeats the estimate.
        return Responses.of(study, family).overall(study.points).breaches()
    except BayesHurdleError:  # Such as a term with no derivative, which `regularity` reports.
        return []


def _overspending(fit: Fit, family: DemandSystemFamily, sample: Sample) -> list[Diagnostic]:
    if not family.implied_goods():
        return []
    drawn, d = replicate(Draws.at_estimate(fit), sample, own_generator()), sample.columns
    simulated, observed = (
        np.average(np.ravel(family.outcome(RESIDUAL, own)) < 0, weights=sample.raw_weights)
        for own in ({**d, **drawn}, d)
    )
    if simulated - observed < _MANY_OVERSPEND + 3 * np.sqrt(simulated / len(sample)):
        return []
    text = (
        f"About {simulated:.0%} of simulated households spend more than their budget, against "
        f"{observed:.0%} in the data, because nothing ties the goods' amounts to it. Means and "
        "elasticities do not rest on that, but simulated baskets and the residual good's spread "
        'do. For those, use dist="normal" with correlated=True, or list fewer goods.'
    )
    return [Diagnostic("simulations_overspend", text)]


def _narrow_errors(fit: Fit) -> list[Diagnostic]:
    """Compares the fit's variances with the sandwich that has them as its bread."""
    if fit.cov_type not in ("hessian", "posterior") or fit.model.groupings:
        return []
    model, free = fit.penalised_model, fit.penalised_model.layout.free
    u, covariance = model.layout.standardised(fit.estimate), fit.covariance[np.ix_(free, free)]
    if not (np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
        return []
    scores = model.likelihood.scores(u) * model.likelihood.weights[:, None]
    moves = scores @ np.linalg.solve(model.layout.jacobian(u)[free], covariance)
    parts = moves**2 / np.diag(covariance)
    ratios, noise = parts.sum(axis=0), np.sqrt((parts**2).sum(axis=0))
    if not ((ratios > _MUCH_LARGER**2) & (ratios - 1 > 3 * noise)).any():
        return []
    robust = keyword("rescale", True) if fit.method == "nuts" else keyword("cov", "robust")
    return [
        Diagnostic(
            "robust_errors_larger",
            f"Robust standard errors are up to {np.sqrt(ratios.max()) - 1:.0%} larger than these, "
            f"for {fit.index[free][ratios.argmax()]}. The likelihood takes the goods' amounts as "
            "independent and their distributions as right, so its intervals are too narrow. Pass ",
            robust,
            ".",
        )
    ]
