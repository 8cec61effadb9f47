"""What a fit keeps of its survey design, beyond the covariance."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True, eq=False)
class Influence:
    """Ties each parameter draw to the change in the sample that it stands for.

    Give each of the design's deviations a standard normal multiplier z, so that a sum over
    households is off by z'D. The parameters are then off by a function of `axes`' z.
    """

    #: Orthonormal columns. The first rows are the design's deviations. Any others stand for what
    #: the design does not show: the prior's part, and that of directions in which it is blind.
    axes: Array
    #: `axes`' z for each draw, shaped (draw, axis).
    normals: Array
    #: After a reweighting, the row of `normals` from which each of the fit's draws was resampled.
    rows: Array | None = None

    @classmethod
    def of(cls, deviations: Array, draws: Array) -> "Influence":
        """From rows of `draws` whose covariance is D'D for these `deviations` D."""
        if not (np.isfinite(deviations).all() and np.isfinite(draws).all()):
            return cls(deviations[:, :0], draws[:, :0])
        axes, lengths, turn = np.linalg.svd(deviations, full_matrices=False)
        kept = lengths > 1e-6 * lengths.max(initial=0.0)
        return cls(axes[:, kept], (draws - draws.mean(axis=0)) @ turn[kept].T / lengths[kept])


@dataclass(frozen=True, eq=False)
class DesignVariance:
    """What a fit keeps of the design that gave its covariance."""

    #: The design in words, such as "31 primary units in 14 strata".
    description: str
    df: int
    #: Each parameter's variance over that in a simple random sample of the same size.
    effects: Array
    #: None if the fit was saved without its data.
    influence: Influence | None
