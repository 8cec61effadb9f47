"""The covariance of a maximum: from the Hessian, the scores, or a sandwich of both."""

from dataclasses import dataclass, field

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import Objective
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.inference.design_covariance import DesignDeviations, Running, design_deviations
from bayeshurdle.inference.identification import Identification
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import Search, difference_scales, outer_product
from bayeshurdle.inference.optimise import FLAT_INFORMATION, Point, observed_information
from bayeshurdle.inference.sandwich import Meat, cluster_codes, find_meat, square_root
from bayeshurdle.inference.smooth_coordinates import given_smoothness
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, keyword, worded
from bayeshurdle.results.design_variance import DesignVariance

#: The draws at which a rescaled posterior's density is checked.
_PROBED = 40


def covariance_type(model: BoundModel, cov: str | None, cluster: str | None) -> str:
    require_choice("cov", cov or "hessian", ("hessian", "opg", "robust", "cluster", "design"))
    if cluster is not None:
        require_support(model, "cluster")
    if cluster is None and cov == "cluster":
        raise SpecError(keyword("cov", cov), " needs ", keyword("cluster"), ", a column's name.")
    if cov == "design" and model.options.design is None:
        raise SpecError(keyword("cov", cov), " needs a model with a `design`.")
    if cluster is not None and cov in ("hessian", "opg"):
        raise SpecError("Clustered errors are a sandwich: leave out ", keyword("cov", cov), ".")
    default = "design" if model.options.design else "robust" if model.schema.weights else "hessian"
    return "cluster" if cluster is not None else cov or default


def posterior_covariance_type(model: BoundModel, rescale: bool, cluster: str | None) -> str:
    """What a posterior's draws are rescaled to, or "posterior" if they are left alone."""
    if cluster is not None:
        require_support(model, "cluster")
    if model.options.design is not None:
        return "design"
    return "cluster" if cluster is not None else "robust" if rescale else "posterior"


def dependent_rows(model: BoundModel, cluster: str | None) -> Array | None:
    """Numbers that the rows of one cluster, or of one primary unit of a design, share."""
    if cluster is not None:
        return cluster_codes(model, cluster)
    return None if model.sampling is None else model.variation.units


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How far the estimates may be off, and what cannot be said of that."""

    #: R such that R R' is the covariance of u, in the directions that the data determine.
    root: Array
    #: Which of the model's parameters have no standard error of this type.
    missing: Array
    warnings: list[Diagnostic] = field(default_factory=list)
    design: DesignDeviations | None = None

    @property
    def reported_root(self) -> Array:
        """`root` for standard errors, which replicate weights define by a formula of their own."""
        return self.root if self.design is None else self.design.reported

    @property
    def problems(self) -> list[Diagnostic]:
        """Reasons not to trust the fit."""
        return [] if self.design is None else self.design.problems

    def record(self, model: BoundModel, draws: Array) -> DesignVariance | None:
        """What the fit with these `draws` of u keeps of a design."""
        return None if self.design is None else self.design.record(model, draws)

    def masked(self, covariance: Array) -> Array:
        """A covariance of all the parameters, with NaN for those that have none."""
        return np.where(self.missing | self.missing[:, None], np.nan, covariance)


def _by_design(
    model: BoundModel, u: Array, axes: Array, meat: Meat, carried: Array | None, running: Running
) -> Uncertainty:
    found = design_deviations(model, u, axes, meat, carried, running)
    return Uncertainty(found.root, meat.missing, meat.warnings, found)


def uncertainty_at_maximum(
    model: BoundModel,
    search: Search,
    identified: Identification,
    cov_type: str,
    codes: Array | None,
    flat: bool,
    running: Running,
) -> Uncertainty:
    u, axes = search.best.point.u, identified.directions
    none = np.zeros(len(model.layout.names), bool)
    if not axes.size:
        return Uncertainty(axes, none)
    curvatures, turn = np.linalg.eigh(axes.T @ search.best.information @ axes)
    whitening, by_design = axes @ turn / np.sqrt(curvatures), cov_type == "design"
    if by_design and not flat:
        laplace = Laplace(u, search.best.point.value, whitening)
        return uncertainty_at_mode(model, laplace, codes, running)
    ignored = []
    if model.options.design is not None and not by_design:
        codes = None
        ignored.append(
            Diagnostic(
                "design_ignored",
                "With ",
                keyword("cov", cov_type),
                " the standard errors and all intervals ignore the survey's design. Leave ",
                keyword("cov"),
                " out to use it.",
            )
        )
    if cov_type == "hessian":
        return Uncertainty(whitening, none, ignored)
    meat = find_meat(model, u, whitening, codes, by_design)
    if by_design:
        return _by_design(model, u, whitening, meat, None, running)
    if cov_type == "opg":
        information = whitening.T @ outer_product(model.likelihood, u) @ whitening
        curvatures, turn = np.linalg.eigh(information + meat.blind @ meat.blind.T)
        root = whitening @ turn / np.sqrt(curvatures)
    else:
        root = whitening @ square_root(meat.variance + meat.stand_in)
    return Uncertainty(root, meat.missing, meat.warnings + ignored)


def uncertainty_at_mode(
    model: BoundModel, laplace: Laplace, codes: Array | None, running: Running
) -> Uncertainty:
    """The sandwich of a posterior. The prior's part of the information is not random."""
    likelihood, root, by_design = model.likelihood, laplace.root, model.options.design is not None
    from_data = observed_information(
        likelihood.total, laplace.mode, difference_scales(likelihood, laplace.mode)
    )
    curvatures, axes = np.linalg.eigh(given_smoothness(model.layout, laplace.mode, from_data))
    informed = curvatures > FLAT_INFORMATION
    axes, curvatures = axes[:, informed], curvatures[informed]
    meat = find_meat(model, laplace.mode, axes / np.sqrt(curvatures), codes, by_design)
    # In the mode's whitened coordinates the total information is the identity.
    carried = root.T @ axes * np.sqrt(curvatures)
    if by_design:
        return _by_design(model, laplace.mode, root, meat, carried, running)
    excess = carried @ (meat.variance + meat.stand_in - np.eye(len(curvatures))) @ carried.T
    return Uncertainty(root @ square_root(np.eye(len(root)) + excess), meat.missing, meat.warnings)


def rescaled(u: Array, laplace: Laplace, uncertainty: Uncertainty) -> Array:
    """Stretch draws about their mean, from the inverse Hessian to the sandwich covariance."""
    mean = u.mean(axis=(0, 1))
    return mean + (u - mean) @ (uncertainty.root @ np.linalg.inv(laplace.root)).T


def stray_warnings(
    objective: Objective, u: Array, stretched: Array, laplace: Laplace, uncertainty: Uncertainty
) -> list[Diagnostic]:
    """A warning if linear rescaling has moved the draws of a curved posterior off its ridge."""

    def typical_drop(draws: Array) -> float:
        rows = draws.reshape(-1, draws.shape[-1])
        heights = [Point.at(objective, row).value for row in rows[:: -(-len(rows) // _PROBED)]]
        return float(laplace.height - np.median(heights))

    longest = np.linalg.norm(np.linalg.solve(laplace.root, uncertainty.root), 2)
    if typical_drop(stretched) < 2 * max(longest**2, 1.0) * max(typical_drop(u), 1.0):
        return []
    return [
        Diagnostic(
            "rescaled_draws",
            "The rescaled draws fit far worse than they should, because the posterior is curved "
            "and the rescaling is linear. Intervals of predictions can be far too wide. Compare "
            "them with those of ",
            worded("fit_ml()", "--method ml"),
            ", whose draws follow the curve.",
        )
    ]
