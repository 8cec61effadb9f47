"""A score test of whether the data want a curvature below zero, which a model may not allow."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayeshurdle.errors import listed
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.goods import PROFILES, Profile
from bayeshurdle.inference.covariance import dependent_rows
from bayeshurdle.inference.sandwich import by_unit
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, switch
from bayeshurdle.results.fit import Fit

#: The size of the one-sided tests, all curvatures together.
_SIZE = 1e-3
#: The mean of a curved posterior can lie far off it, so this many draws are tried beside it.
_TRIED = 20


def _widened(profile: Profile) -> Profile:
    """With each good's curvature free, where the profile holds it at zero."""
    return replace(profile, inside=profile.inside or PROFILES["general"].inside, is_signed=True)


def _best_point(fit: Fit) -> Array:
    """In u."""
    layout, likelihood = fit.model.layout, fit.model.likelihood
    draws = fit.chains.reshape(-1, len(fit.names))[: _TRIED * (fit.method != "ml")]
    points = np.clip(layout.standardised(np.vstack([fit.estimate, draws])), -20.0, 20.0)
    if len(points) == 1:
        return points[0]
    return points[
        np.nan_to_num(likelihood.terms(points) @ likelihood.weights, nan=-np.inf).argmax()
    ]


def curvature_scores(fit: Fit) -> dict[str, float]:
    """For each curvature that cannot be negative, a statistic that is standard normal at zero.

    It is Neyman's C(α): the score less its regression on the other parameters' scores, so it
    needs no exact maximum. A curvature that is estimated above zero starts from there.
    """
    model, structure = fit.model, structure_of(fit.model)
    profile, layout = _widened(structure.profile), model.layout
    has_scores = model.is_integrable and len(layout) and not model.predictors.supplied
    if profile == structure.profile or not has_scores:
        return {}
    family = MDCEVFamily(replace(structure, profile=profile), drops=False)
    wide = model.varied(family, fixed=layout.fixed, priors={})
    names, own = wide.layout.free_names, _best_point(fit)
    values = dict(zip(layout.names, layout.natural(own), strict=True))
    u = wide.layout.standardised(np.array([values.get(name, 0.0) for name in wide.layout.names]))
    scores, weights = wide.likelihood.scores(u), wide.likelihood.weights
    scores = scores @ np.linalg.pinv(wide.layout.jacobian(u)[wide.layout.free])
    # In the model's own u, a parameter on a bound has no score, and so is held there.
    others = scores[:, [names.index(name) for name in layout.free_names]]
    others = others @ layout.jacobian(own)[layout.free]
    information = (others.T * weights) @ others + np.eye(len(layout))
    clusters, found = dependent_rows(model, fit.cluster), {}
    for name, score in zip(names, scores.T, strict=True):
        if not name.startswith("curvature") or (structure.profile.is_signed and name in values):
            continue
        rest = np.array(layout.free_names) != name
        shared = (weights * score) @ others[:, rest]
        left = score - others[:, rest] @ np.linalg.solve(information[np.ix_(rest, rest)], shared)
        parts = weights * left
        at_zero = parts.sum() + values.get(name, 0.0) * (parts @ left)
        if clusters is not None:
            parts = np.bincount(by_unit(model, clusters, "The clusters"), parts)
        found[name] = at_zero / np.linalg.norm(parts)
    return found


def wants_negative_curvature(fit: Fit) -> list[Diagnostic]:
    with np.errstate(all="ignore"):
        scores = curvature_scores(fit)
    if not (wanted := [name for name, z in scores.items() if z < ndtri(_SIZE / len(scores))]):
        return []
    profile = "" if set(wanted) <= set(fit.names) else ' and profile="general"'
    return [
        Diagnostic(
            "wants_negative_curvature",
            f"The data want {listed(wanted, 12)} below zero, which this model rules out: a score "
            f"test gives z = {min(scores[name] for name in wanted):.1f}. Demand may then be less "
            "elastic than this model can make it, and its price elasticities and tax effects too "
            "large. Refit with ",
            switch("negative_curvature"),
            f"{profile}.",
        )
    ]
