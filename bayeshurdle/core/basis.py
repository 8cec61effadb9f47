"""Coordinates for an equation's coefficients that do not depend on units or origins."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from bayeshurdle.maths.arrays import Array


def _triangular_root(x: Array) -> Array:
    """The upper triangular R, with a positive diagonal, for which x R⁻¹ is orthonormal per row."""
    products = x.T @ x / len(x)
    lengths = np.sqrt(np.diag(products))
    scaled = products / np.outer(lengths, lengths)
    if (np.linalg.eigvalsh(scaled) > 1e-6).all():
        return np.linalg.cholesky(scaled).T * lengths
    # Cross products would lose the digits that tell a calendar year from its square.
    root = np.linalg.qr(x / lengths, mode="r")
    return root * np.where(np.diag(root) < 0, -1.0, 1.0)[:, None] * lengths / np.sqrt(len(x))


@dataclass(frozen=True, eq=False)
class Basis:
    """The free coefficients are level × `constant` + prior scale × `matrix` @ u.

    The regressors times `matrix` are orthonormal. So u ~ N(0, I) is Zellner's g-prior, which is
    the same prior on the index for any two formulas that span the same functions, such as
    `rural * year` with the year counted from 0 or from 2018.
    """

    #: Which of the equation's coefficients are free, and the values of the others, else zero.
    free: Array
    held: Array
    #: Upper triangular, and its inverse.
    matrix: Array
    inverse: Array
    #: The free coefficients that make the predictor one everywhere; zeros if there are none.
    constant: Array
    #: Of all the regressors.
    means: Array
    #: The mean of the offset, and of the terms whose coefficients are fixed.
    mean_offset: float
    #: The mean of the orthonormal regressors.
    centre: Array

    @classmethod
    def of(
        cls, x: Array, offset: Array | None, fixed: Array, intercept: bool, centred: bool
    ) -> "Basis":
        """For regressors `x` whose coefficients are `fixed` where that is not NaN.

        With `intercept`, the first column is a free one. With `centred`, another parameter stands
        in for it, so that regressors are measured from their means all the same.
        """
        free, means = np.isnan(fixed), x.mean(axis=0)
        held = np.where(free, 0.0, fixed)
        mean_offset = float(means @ held + (0.0 if offset is None else offset.mean()))
        x, origin = x if free.all() else x[:, free], means[free]
        first = np.eye(1, len(origin))[0]
        if intercept:
            inverse = np.diag(first)
            inverse[0], inverse[1:, 1:] = origin, _triangular_root(x[:, 1:] - origin[1:])
        else:
            inverse = _triangular_root(x - origin if centred else x)
        matrix = solve_triangular(inverse, np.eye(len(origin))) if free.any() else inverse
        centre = first if intercept else origin @ matrix
        spans_constant = intercept or (not centred and abs(centre @ centre - 1) < 1e-7)
        constant = first if intercept else matrix @ centre * spans_constant
        return cls(free, held, matrix, inverse, constant, means, mean_offset, centre)

    @classmethod
    def identity(cls, fixed: Array) -> "Basis":
        """For coefficients that are independent a priori, of regressors with a mean of zero."""
        free = np.isnan(fixed)
        eye, zeros = np.eye(free.sum()), np.zeros(free.sum())
        return cls(free, np.nan_to_num(fixed), eye, eye, zeros, np.zeros(len(free)), 0.0, zeros)

    def orthonormal(self, x: Array) -> Array:
        """The free regressors times `matrix`. Centring them first keeps the digits."""
        x = x if self.free.all() else x[:, self.free]
        return (x - self.means[self.free]) @ self.matrix + self.centre
