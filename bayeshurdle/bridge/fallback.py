"""Chooses between the engine's chains and PyMC's. It loads PyMC only if that is needed."""

from collections.abc import Mapping
from dataclasses import replace

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.graph_likelihood import GraphLikelihood
from bayeshurdle.errors import EngineError, SpecError, listed, require_choice, warn
from bayeshurdle.inference.chains import Settings
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit


def sample_by(
    engine: str,
    model: BoundModel,
    settings: Settings,
    pymc_options: Mapping[str, object],
    **options: object,
) -> Fit:
    """The posterior. `options` are those of `find_posterior`."""
    require_choice("engine", engine, ("auto", "pymc"))
    if engine == "auto":
        if pymc_options:
            raise SpecError(
                f"sample() does not know {listed(pymc_options)}. Options of pm.sample need "
                'engine="pymc".'
            )
        try:
            if not model.groupings and isinstance(model.likelihood, GraphLikelihood):
                raise EngineError(model.likelihood.reason)
            return model.find_posterior(settings, **options)
        except EngineError as error:
            slower = " Sampling goes through PyMC, which gives the same posterior more slowly."
            warn(Diagnostic("slow_route", error.message, slower))
        pymc_options = {"nuts_sampler": "pymc"}
    from bayeshurdle.bridge.sampling import pymc_sampler

    # A `tune` that is given also rules out a second run, which would compile everything again.
    settings = replace(settings, tune=settings.tune or 1000, sampler=pymc_sampler(pymc_options))
    return model.find_posterior(settings, **options)
