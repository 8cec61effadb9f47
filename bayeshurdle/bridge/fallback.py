"""For callers that have yet to move to `Model.find_posterior`."""

from typing import Any


def sample_by(engine: str, model: Any, settings: Any, pymc_options: Any, **options: Any) -> Any:
    return model.find_posterior(settings, engine, pymc_options, **options)
