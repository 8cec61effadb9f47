"""The covariance of a maximum: from the Hessian, the scores, or a sandwich of both."""

from dataclasses import dataclass, field

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.inference.identification import Identification
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import Search, difference_scales, outer_product
from bayeshurdle.inference.optimise import FLAT_INFORMATION, observed_information
from bayeshurdle.inference.sandwich import find_meat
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


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How far the estimates may be off, and what cannot be said of that."""

    #: R such that R R' is the covariance of u, in the directions that the data determine.
    root: Array
    #: Which of the model's parameters have no standard error of this type.
    missing: Array
    warnings: list[str] = field(default_factory=list)

    def masked(self, covariance: Array) -> Array:
        """A covariance of all the parameters, with NaN for those that have none."""
        return np.where(self.missing | self.missing[:, None], np.nan, covariance)


def _square_root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T


def uncertainty_at_maximum(
    model: BoundModel,
    search: Search,
    identified: Identification,
    cov_type: str,
    codes: Array | None,
) -> Uncertainty:
    u, axes = search.best.point.u, identified.directions
    none = np.zeros(len(model.layout.names), bool)
    if not axes.size:
        return Uncertainty(axes, none)
    curvatures, turn = np.linalg.eigh(axes.T @ search.best.information @ axes)
    whitening = axes @ turn / np.sqrt(curvatures)
    if cov_type == "hessian":
        return Uncertainty(whitening, none)
    meat = find_meat(model, u, whitening, codes)
    if cov_type == "opg":
        information = whitening.T @ outer_product(model.likelihood, u) @ whitening
        curvatures, turn = np.linalg.eigh(information + meat.blind @ meat.blind.T)
        root = whitening @ turn / np.sqrt(curvatures)
    else:
        root = whitening @ _square_root(meat.variance + meat.stand_in)
    return Uncertainty(root, meat.missing, meat.warnings)


def uncertainty_at_mode(model: BoundModel, peak: Laplace, codes: Array | None) -> Uncertainty:
    """The sandwich of a posterior. The prior's part of the information is not random."""
    likelihood, root = model.likelihood, peak.root
    from_data = observed_information(
        likelihood.total, peak.mode, difference_scales(likelihood, peak.mode)
    )
    curvatures, axes = np.linalg.eigh(from_data)
    informed = curvatures > FLAT_INFORMATION
    axes, curvatures = axes[:, informed], curvatures[informed]
    meat = find_meat(model, peak.mode, axes / np.sqrt(curvatures), codes)
    # In the peak's own round coordinates the total information is the identity.
    carried = root.T @ axes * np.sqrt(curvatures)
    excess = carried @ (meat.variance + meat.stand_in - np.eye(len(curvatures))) @ carried.T
    return Uncertainty(root @ _square_root(np.eye(len(root)) + excess), meat.missing, meat.warnings)


def rescaled(u: Array, peak: Laplace, uncertainty: Uncertainty) -> Array:
    """Stretch draws about their mean, from the inverse Hessian to the sandwich covariance."""
    mean = u.mean(axis=(0, 1))
    return mean + (u - mean) @ (uncertainty.root @ np.linalg.inv(peak.root)).T
