"""Outcomes that a model would give for the households it was fitted to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeshurdle.analysis import simulate
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws, require_draws
from bayeshurdle.results.fit import Fit

#: Draws × households × goods held at once: 32 MB.
_CELLS = 4_000_000


def model_of(source: Any) -> BoundModel:
    if not isinstance(source, Fit | BoundModel):
        raise SpecError(f"Give a result, or a model for its prior, not a {type(source).__name__}.")
    return source.model if isinstance(source, Fit) else source


def parameter_draws(source: Fit | BoundModel, count: int, rng: np.random.Generator) -> Draws:
    """Exactly `count` draws: of a fit, repeated if it has fewer, or of a model's prior."""
    require_draws(count, len(model_of(source).parameter_names))
    if isinstance(source, BoundModel):
        return simulate.prior_draws(source, count, rng)
    points = Draws.of(source, count, estimate=False)
    return points.take(np.arange(count) % len(points))


def replicas(points: Draws, sample: Sample, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    """Outcomes shaped (draw, row), a batch of draws at a time."""
    model = points.model
    step = max(_CELLS // (model.nobs * len(model.outcomes)), 1)
    for start in range(0, len(points), step):
        batch = points.take(slice(start, start + step))
        yield simulate.replicate(batch, sample, rng)
