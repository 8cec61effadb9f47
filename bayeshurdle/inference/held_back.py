"""Finds the parameters whose estimates the default prior, N(0, I) in u, has moved."""

from contextlib import suppress

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import EngineError, listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

#: Posterior deviations in u. Where a prior alone keeps an index finite, its own lies between these.
_SEPARATED = 0.1, 0.75
#: A step of so many posterior deviations costs a likelihood with a peak about 4.5, and not this.
_STRIDE, _NO_LOSS = 3.0, 0.05


def _is_pulled(centre: Array, deviation: Array) -> Array:
    # The prior's pull on the mean is about centre × deviation², here in posterior deviations.
    return (np.abs(centre) > 1.5) & (np.abs(centre) * deviation > 0.5) & (deviation <= 0.9)


def _pulled_together(model: BoundModel, centre: Array, covariance: Array, own: list[int]) -> Array:
    """Which of one equation's coordinates are held back, judged in a way that no rotation changes.

    One large effect, or one cell in which everybody buys, is spread over many coordinates.
    """
    block = covariance[np.ix_(own, own)]
    pull = block @ centre[own]  # Where the estimate would go under a slightly wider prior.
    if not (size := np.sqrt(max(centre[own] @ pull, 0.0))) > 0:
        return np.zeros(len(own), bool)
    axis = pull / np.linalg.norm(pull)
    deviation = np.sqrt(axis @ block @ axis)
    is_held = bool(_is_pulled(axis @ centre[own], deviation))
    if not is_held and _SEPARATED[0] < deviation < _SEPARATED[1] and model.is_integrable:
        further = centre.copy()
        further[own] += _STRIDE * pull / size
        # Only the engine can integrate group effects out.
        with np.errstate(all="ignore"), suppress(EngineError):
            here, there = (model.likelihood.total(u)[0] for u in (centre, further))
            is_held = there > here - _NO_LOSS
    return is_held & (np.abs(axis) > 0.5 * np.abs(axis).max())


def held_back_warnings(model: BoundModel, centre: Array, covariance: Array) -> list[Diagnostic]:
    """From the posterior's centre and covariance in u."""
    layout, defaults = model.layout, model.prior.defaults
    pulled = _is_pulled(centre, np.sqrt(np.diag(covariance)))
    for name in layout.bases:
        own = [j for j in defaults if layout.owners[j].name == name]
        if not pulled[own].any():
            pulled[own] = _pulled_together(model, centre, covariance, own)
    if not (names := [layout.free_names[j] for j in defaults if pulled[j]]):
        return []
    return [
        Diagnostic(
            "prior_shrinkage",
            f"The default prior holds back {listed(names)}, as under separation or near a "
            "boundary. Check how the results change under a wider prior.",
        )
    ]
