"""The covariance of a maximum: from the Hessian, the scores, or a sandwich of both."""

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.inference.identification import Identification
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import Search, difference_scales, outer_product
from bayeshurdle.inference.optimise import observed_information
from bayeshurdle.inference.sandwich import score_variance
from bayeshurdle.maths.arrays import Array


def covariance_type(model: BoundModel, cov: str | None, cluster: str | None) -> str:
    require_choice("cov", cov or "hessian", ("hessian", "opg", "robust", "cluster"))
    if cluster is None and cov == "cluster":
        raise SpecError('cov="cluster" needs `cluster`, the name of a column.')
    if cluster is not None and cov in ("hessian", "opg"):
        raise SpecError(f"Clustered errors are a sandwich: leave out cov={cov!r}.")
    return (
        "cluster"
        if cluster is not None
        else cov or ("robust" if model.schema.weights else "hessian")
    )


def covariance_root(
    model: BoundModel,
    search: Search,
    identified: Identification,
    cov_type: str,
    codes: Array | None,
) -> Array:
    """R such that R R' is the covariance of u, in the directions that the data determine."""
    u, axes = search.best.point.u, identified.directions
    if not axes.size:
        return axes
    information = (
        outer_product(model.likelihood, u) if cov_type == "opg" else search.best.information
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        curvatures, turn = np.linalg.eigh(axes.T @ information @ axes)
        if cov_type in ("hessian", "opg"):
            return axes @ turn / np.sqrt(curvatures)
    bread = axes @ turn / curvatures
    variances, spin = np.linalg.eigh(
        (axes @ turn).T @ score_variance(model, u, codes) @ axes @ turn
    )
    return bread @ spin * np.sqrt(np.maximum(variances, 0.0))


def rescaled(model: BoundModel, u: Array, peak: Laplace, codes: Array | None) -> Array:
    """Stretch draws about their mean, from the inverse Hessian to the sandwich covariance."""
    likelihood, root = model.likelihood, peak.root
    from_data = observed_information(
        likelihood.total, peak.mode, difference_scales(likelihood, peak.mode)
    )
    # In round coordinates the total information is the identity; the prior's part is not random.
    excess = root.T @ (score_variance(model, peak.mode, codes) - from_data) @ root
    variances, axes = np.linalg.eigh(np.eye(len(root)) + excess)
    stretch = root @ (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T @ np.linalg.inv(root)
    mean = u.mean(axis=(0, 1))
    return mean + (u - mean) @ stretch.T
