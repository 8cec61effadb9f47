"""The directions in which a sandwich sees no variation, and so gives no standard error.

Scores sum to zero at a maximum. If one cluster alone determines some combination of parameters, its
score in that direction is therefore zero too, however noisy the cluster is.
"""

import numpy as np

from bayeshurdle.maths.arrays import Array

#: A variance below this, as a share of what the information implies, is rounding error.
_NONE = 1e-8


def _split(values: Array) -> tuple[Array, Array]:
    """Orthonormal directions in which the rows of `values` do not vary, and those that do."""
    variances, axes = np.linalg.eigh(values.T @ values)
    return axes[:, variances < _NONE], axes[:, variances >= _NONE]


def _held_by_one(scores: Array, clusters: Array) -> Array:
    """Directions, as columns, in which every score outside one cluster is zero."""
    orthonormal, triangle = np.linalg.qr(scores)
    leverage = np.bincount(clusters, np.square(orthonormal).sum(axis=1))
    found = [np.zeros((scores.shape[1], 0))]
    for cluster in np.flatnonzero(leverage > 1 - _NONE):  # No more of them than parameters.
        _, shares, axes = np.linalg.svd(orthonormal[clusters == cluster], full_matrices=False)
        found.append(axes[shares**2 > 1 - _NONE].T)
    return np.linalg.solve(triangle, np.hstack(found))


def blind_directions(
    scores: Array, clusters: Array | None, deviations: Array, rank: int, penalty: Array
) -> Array:
    """Orthonormal columns, in coordinates in which the information is the identity.

    `scores` has a row for each unit. The variance of their sum is D'D for the `deviations` D, whose
    rank cannot exceed `rank`. Each row of a `penalty` counts as two further units, so that what it
    determines is not blind.
    """
    own = np.arange(len(scores)) if clusters is None else clusters
    if len(penalty):
        scores, deviations = (np.vstack([x, penalty, penalty]) for x in (scores, deviations))
        own, rank = np.append(own, own.max() + 1 + np.arange(2 * len(penalty))), rank + len(penalty)
    exact, varying = _split(scores)
    blind = np.hstack([exact, varying @ _held_by_one(scores @ varying, own)])
    axes = np.linalg.qr(blind, mode="complete")[0]
    blind, rest = axes[:, : blind.shape[1]], axes[:, blind.shape[1] :]
    # With fewer clusters than directions some must show no variation, yet each parameter has its
    # own variance. With enough clusters there is no such excuse.
    return (
        np.hstack([blind, rest @ _split(deviations @ rest)[0]]) if rest.shape[1] <= rank else blind
    )


def lacks_error(root: Array, blind: Array, deviations: Array) -> Array:
    """Which parameters have no standard error. `root` takes whitened u to parameters."""
    whole = np.square(root).sum(axis=1)
    unseen, seen = (np.square(root @ part).sum(axis=1) for part in (blind, deviations.T))
    return (unseen > 1e-4 * whole) | (seen < _NONE * whole)
