"""Draws from the prior, as a fit."""

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.results.draws import require_draws
from bayeshurdle.results.fit import Fit, covariance_of


def sample_prior(model: BoundModel, count: int, seed: int | None) -> Fit:
    """The estimates are medians, since a prior need not have a mean."""
    layout = model.layout
    require_draws(count, len(layout))
    draws = layout.natural(model.prior.draw(count, random_generator(seed)))
    return Fit(
        model, "prior", tuple(layout.names), np.median(draws, axis=0), covariance_of(draws),
        draws[None], np.nan, converged=True, warnings=(), cov_type="prior",
    )  # fmt: skip
