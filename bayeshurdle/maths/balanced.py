"""Normal draws whose first two moments are exact, so that a linear function's variance is too."""

import numpy as np

from bayeshurdle.maths.arrays import Array


def balanced(normals: Array, earlier: Array | None = None) -> Array:
    """The nearest columns with mean zero and covariance I that are uncorrelated with `earlier`.

    Both are shaped (draw, column), and `earlier` is balanced already. Where there are too few
    draws for that, they are only centred.
    """
    count = len(normals)
    earlier = normals[:, :0] if earlier is None else earlier
    centred = normals - normals.mean(axis=0) if count > 1 else normals
    if 2 * (normals.shape[1] + earlier.shape[1]) >= count or not normals.size:
        return centred
    centred = centred - earlier @ (earlier.T @ centred) / (count - 1)
    left, _, right = np.linalg.svd(centred, full_matrices=False)
    return np.sqrt(count - 1) * left @ right
