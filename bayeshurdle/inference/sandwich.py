"""The variance of the total score, for robust, clustered and design-based covariances."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.frames import get_column, refuse_rows
from bayeshurdle.data.labels import factorize
from bayeshurdle.errors import DataError, SpecError, listed
from bayeshurdle.inference.blind_spots import blind_directions, lacks_error
from bayeshurdle.inference.design_warnings import design_warnings
from bayeshurdle.inference.modes import difference_scales
from bayeshurdle.inference.optimise import observed_information
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

_FEW_CLUSTERS = 30


def cluster_codes(model: BoundModel, cluster: str) -> Array:
    """The cluster of each household, numbered from zero."""
    if not isinstance(cluster, str):
        raise SpecError("`cluster` must be the name of a column.")
    column = get_column(model.rows.frame, cluster)
    problem = f"The cluster column {cluster!r} is missing"
    refuse_rows(column.isna().to_numpy(), column.index, problem, "Give every household a cluster.")
    codes, labels = factorize(column)
    if len(labels) < 2:
        raise DataError(f"The cluster column {cluster!r} has one value; at least two are needed.")
    return codes


def by_unit(model: BoundModel, values: Array, what: str) -> Array:
    """One row of `values` for each unit of the likelihood, whose households must all share it."""
    if (units := model.likelihood.units) is None:
        return values
    shared = values[np.unique(units, return_index=True)[1]]
    refuse_rows(
        (shared[units] != values).reshape(len(values), -1).any(axis=1),
        model.rows.index,
        f"{what} cut across the groups that have effects",
        "The rows of a group are not independent: use a column that keeps each group whole.",
    )
    return shared


@dataclass(frozen=True, eq=False)
class Meat:
    """The variance D'D of the total score, in whitened coordinates, whose information is I."""

    deviations: Array
    #: Orthonormal directions in which the scores show nothing of it.
    blind: Array
    #: What the model itself implies in those directions, so that predictions keep a width there,
    #: and the information of any penalty.
    stand_in: Array
    #: Which of the model's parameters have no standard error.
    missing: Array
    warnings: list[Diagnostic]

    @property
    def variance(self) -> Array:
        return self.deviations.T @ self.deviations


def square_root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T


def _stand_in(model: BoundModel, u: Array, whitening: Array, blind: Array) -> Array:
    likelihood = model.likelihood
    if not blind.size or (likelihood.weights == 1).all():
        return blind @ blind.T
    squared, axes = likelihood.reweighted(likelihood.weights**2), whitening @ blind
    information = observed_information(squared.total, u, difference_scales(likelihood, u))
    return blind @ (axes.T @ information @ axes) @ blind.T


def _missing_warning(names: list[str], unit: str) -> Diagnostic:
    return Diagnostic(
        "errors_not_estimable",
        f"Standard errors are not estimable for {len(names)} of the parameters: "
        f"{listed(names, 8)}. Each rests on a single {unit}, or on {unit}s that do not differ, so "
        "the scores show none of its variation. Intervals of predictions take that part from the "
        "model, as if households were independent, and can be too narrow. Drop or merge those "
        f"terms, so that several {unit}s bear on each.",
    )


def _cluster_warnings(clusters: int, directions: int) -> list[Diagnostic]:
    found = []
    if clusters < _FEW_CLUSTERS:
        found.append(
            Diagnostic(
                "few_clusters",
                f"With only {clusters} clusters, clustered standard errors tend to be too small.",
            )
        )
    if directions >= clusters:
        found.append(
            Diagnostic(
                "covariance_rank",
                f"The covariance is singular: {clusters} clusters cannot show how {directions} "
                "parameters vary together. Each standard error shown is rough, and a joint test "
                f"of more than {clusters - 1} restrictions is not estimable. Fit fewer parameters.",
            )
        )
    return found


def _without_errors(model: BoundModel, missing: Array, unit: str) -> list[Diagnostic]:
    names = [name for name, lacks in zip(model.layout.names, missing, strict=True) if lacks]
    return [_missing_warning(names, unit)] if names else []


def cluster_deviations(scores: Array, codes: Array) -> Array:
    """D such that D'D is the variance of the scores' sum, if clusters are independent."""
    totals = np.column_stack([np.bincount(codes, column) for column in scores.T])
    return totals * np.sqrt(len(totals) / (len(totals) - 1))


def find_meat(
    model: BoundModel, u: Array, whitening: Array, codes: Array | None, by_design: bool = False
) -> Meat:
    """The sum of squared weighted scores, by unit, by cluster times G / (G − 1), or by design.

    The columns of `whitening` are the whitened coordinates' axes in u.
    """
    likelihood, layout = model.likelihood, model.layout
    deviations = scores = likelihood.scores(u) @ whitening * likelihood.weights[:, None]
    rank, unit = len(scores) - 1, "household"
    if by_design:
        variation, unit = model.unit_variation, "primary unit"
        codes, deviations, rank = variation.units, variation.deviations(scores), variation.rank
    elif codes is not None:
        codes, unit = by_unit(model, codes, "The clusters"), "cluster"
        deviations = cluster_deviations(scores, codes)
        rank = len(deviations) - 1
    penalty = whitening[
        likelihood.penalty > 0
    ]  # It stands for a curve's bias: no score shows that.
    blind = blind_directions(scores, codes, deviations, rank, penalty)
    missing = lacks_error(layout.jacobian(u) @ whitening, blind, np.vstack([deviations, penalty]))
    warnings = _without_errors(model, missing, unit)
    seen = len(blind) - blind.shape[1] - round(np.square(penalty).sum())
    if by_design:
        warnings += design_warnings(model, seen)
    elif codes is not None:
        warnings += _cluster_warnings(len(deviations), seen)
    stand_in = _stand_in(model, u, whitening, blind) + penalty.T @ penalty
    return Meat(deviations, blind, stand_in, missing, warnings)
