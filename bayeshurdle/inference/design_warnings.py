"""What a fit must say about its survey design."""

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.sampling import Replicates
from bayeshurdle.messages import Diagnostic

_FEW_UNITS = 30


def design_warnings(model: BoundModel, directions: int) -> list[Diagnostic]:
    """For a fit whose parameters vary in this many `directions`."""
    domain, sampling = model.variation, model.sampling
    found = list(sampling.doubts) if isinstance(sampling, Replicates) else []
    if domain.df == 0:
        found.append(
            Diagnostic(
                "no_degrees_of_freedom",
                "The rows used lie in one primary unit, or in one of each stratum. That leaves no "
                "degrees of freedom, and so no interval or test. Widen the subset.",
            )
        )
    elif (held := len(np.unique(domain.units))) < _FEW_UNITS and 2 * domain.rank < domain.df:
        found.append(
            Diagnostic(
                "few_primary_units",
                f"The rows used lie in only {held} primary units, so the design's {domain.df:,} "
                "degrees of freedom overstate what is known, and intervals tend to be too narrow. "
                f"Widen the subset, or give the design df={max(domain.rank, 1)}.",
            )
        )
    if domain.df and directions > domain.rank:
        found.append(
            Diagnostic(
                "covariance_rank",
                f"The covariance is singular: the design shows variation in {domain.rank} "
                f"directions, and there are {directions} parameters. Each standard error stands, "
                f"but a joint test of more than {domain.rank} restrictions is not estimable.",
            )
        )
    return found
