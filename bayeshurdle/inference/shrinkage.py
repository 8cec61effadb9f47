"""Finds the estimates that a prior has moved more than its user would expect."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.support import SAMPLE
from bayeshurdle.data.model_matrix import member
from bayeshurdle.errors import EngineError, listed
from bayeshurdle.inference.modes import difference_scales
from bayeshurdle.inference.optimise import concave_information
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit, confined, with_verdict

#: Where the prior alone keeps a linear predictor finite, its posterior sd in u lies between these.
_SEPARATED = 0.1, 0.75
#: A step of so many posterior sds costs a likelihood with a maximum about 4.5, and not this.
_STRIDE, _NO_LOSS = 3.0, 0.05
#: Zero is far from a regressor if it is so many sds from the mean, with so few rows beyond it.
_FAR, _FEW_BEYOND = 2.0, 0.05
#: In standard errors, how far beyond a bound the data must lie to oppose it.
_OPPOSED = 3


def _is_pulled(centre: Array, sd: Array) -> Array:
    # The prior's pull on the mean is about centre × sd², here in posterior sds.
    return (np.abs(centre) > 1.5) & (np.abs(centre) * sd > 0.5) & (sd <= 0.9)


def _pulled_together(model: BoundModel, centre: Array, covariance: Array, own: list[int]) -> Array:
    """Which of one equation's coordinates are shrunk, judged in a way that no rotation changes.

    One large effect, or one cell in which everybody buys, is spread over many coordinates.
    """
    block = covariance[np.ix_(own, own)]
    pull = block @ centre[own]  # Where the estimate would go under a slightly wider prior.
    if not (size := np.sqrt(max(centre[own] @ pull, 0.0))) > 0:
        return np.zeros(len(own), bool)
    axis = pull / np.linalg.norm(pull)
    sd = np.sqrt(axis @ block @ axis)
    is_shrunk = bool(_is_pulled(axis @ centre[own], sd))
    if not is_shrunk and _SEPARATED[0] < sd < _SEPARATED[1] and model.is_integrable:
        further = centre.copy()
        further[own] += _STRIDE * pull / size
        # Only the engine can integrate group effects out.
        with np.errstate(all="ignore"), suppress(EngineError):
            here, there = (model.likelihood.total(u)[0] for u in (centre, further))
            is_shrunk = there > here - _NO_LOSS
    return is_shrunk & (np.abs(axis) > 0.5 * np.abs(axis).max())


def _default_shrinkage(model: BoundModel, centre: Array, covariance: Array) -> list[Diagnostic]:
    layout, defaults = model.layout, model.prior.vague
    pulled = _is_pulled(centre, np.sqrt(np.diag(covariance)))
    for name in layout.bases:
        own = [j for j in defaults if layout.owners[j].name == name]
        if not pulled[own].any():
            pulled[own] = _pulled_together(model, centre, covariance, own)
    if not (names := [layout.free_names[j] for j in defaults if pulled[j]]):
        return []
    return [
        Diagnostic(
            "prior_shrinkage",
            f"The default prior shrinks {listed(names)}, as under separation or near a "
            "boundary. Check how the results change under a wider prior.",
        )
    ]


def _far_slopes(model: BoundModel, equation: str) -> list[str]:
    """The free slopes, beside a free intercept, whose regressors lie far from zero."""
    layout, basis = model.layout, model.layout.bases[equation]
    means, sds = basis.means[basis.free][1:], np.linalg.norm(basis.inverse[1:, 1:], axis=0)
    beyond = (model.rows.matrices[equation][:, basis.free][:, 1:] * means <= 0).mean(axis=0)
    is_far = (np.abs(means) > _FAR * sds) & (beyond < _FEW_BEYOND)
    return np.array(layout.free_names[layout.spans[equation]])[1:][is_far].tolist()


def _far_intercepts(model: BoundModel, centre: Array, covariance: Array) -> Iterator[Diagnostic]:
    """The data fix an equation at its mean regressors, so a prior at zero acts on the slopes."""
    layout = model.layout
    for position, choice in model.prior.choices.items():
        name, equation = choice.name, layout.owners[position].name
        if not (name.endswith("Intercept]") and equation in layout.bases):
            continue
        place = layout.names.index(name)
        row = layout.jacobian(centre)[place]
        values = layout.natural(centre)[place] + np.sqrt(row @ covariance @ row) * np.arange(-1, 2)
        with np.errstate(invalid="ignore"):
            below, at, above = choice.log_density(values) + np.zeros(3)
        # The prior's share of the posterior precision, and its pull in posterior sds.
        share, pull = 2 * at - below - above, abs(above - below) / 2
        is_binding = np.abs(values[1] - np.array(choice.ends)).min() < 2 * (values[2] - values[1])
        if (share > 0.5 or pull > 1 or is_binding) and (slopes := _far_slopes(model, equation)):
            yield Diagnostic(
                "far_intercept_prior",
                f"The prior on {name} also pins the slopes {listed(slopes)}, because it applies "
                "where their regressors are zero, far from the data. Their estimates, and the "
                "effects and elasticities that follow, can be biased and too precise. State the "
                f"prior for {member(equation, 'at_means')} instead, or centre those regressors, as "
                "in center(x), or widen that prior.",
            )


def _opposed_bounds(model: BoundModel, centre: Array) -> Iterator[Diagnostic]:
    """One Newton step up the likelihood, without the bounds, shows where the data would go."""
    if not (model.layout.bounded and model.is_integrable):
        return
    free = confined(model, False)
    u = free.layout.standardised(model.layout.natural(centre))
    try:
        total, scales = free.likelihood.total, difference_scales(free.likelihood, u)
    except EngineError:  # Only the engine can integrate group effects out.
        return
    covariance = np.linalg.inv(concave_information(total, u, scales) + np.eye(len(u)))
    step = covariance @ total(u)[1]
    product = array_product(np.vstack([u, u + 1e-6 * np.eye(len(u))]))
    for position, choice in model.layout.bounded.items():
        values = free.prior.quantity(position, product, free.layout.resolve(product))
        slopes = (values[1:] - values[0]) / 1e-6
        wanted, margin = values[0] + slopes @ step, _OPPOSED * np.sqrt(slopes @ covariance @ slopes)
        if wanted < choice.prior.lower - margin or wanted > choice.prior.upper + margin:
            yield Diagnostic(
                "prior_bound_opposed",
                f"The data put {choice.name} over {_OPPOSED} standard errors beyond the bounds of "
                f"its prior, {choice.prior}. Its estimate and interval then show the bound, not "
                "the data. Compare the fit without that bound.",
            )


def shrinkage_warnings(model: BoundModel, centre: Array, covariance: Array) -> list[Diagnostic]:
    """From the posterior's centre and covariance in u."""
    return [
        *_default_shrinkage(model, centre, covariance),
        *_far_intercepts(model, centre, covariance),
        *_opposed_bounds(model, centre),
    ]


def with_near_bounds(fit: Fit) -> Fit:
    """A mode's fit, with a warning if a prior's bound cuts into its normal approximation."""
    layout = fit.model.layout
    if not layout.bounded:
        return fit
    product = array_product(layout.standardised(np.vstack([fit.estimate, *fit.chains])))
    known, near = layout.resolve(product), []
    for position, choice in layout.bounded.items():
        with np.errstate(all="ignore"):
            values = fit.model.prior.quantity(position, product, known)
        room = min(values[0] - choice.prior.lower, choice.prior.upper - values[0])
        near += [choice.name] * bool(room < _OPPOSED * np.nanstd(values))
    if not near:
        return fit
    caution = Diagnostic(
        "near_prior_bound",
        f"The posterior of {listed(near)} is cut off by a bound of its prior, so the mode and its "
        "intervals are rough, and tend to lie too far from that bound. Use ",
        SAMPLE,
        ".",
    )
    return with_verdict(fit, fit.converged, (*fit.warnings, caution))
