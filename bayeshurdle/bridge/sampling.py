"""Runs `pm.sample` in the place of the engine's chains."""

from collections.abc import Mapping

import numpy as np

from bayeshurdle.bridge.graph import build_model
from bayeshurdle.bridge.reading import log_posterior, sampled_effects
from bayeshurdle.bridge.trace import Trace
from bayeshurdle.bridge.variables import pm
from bayeshurdle.engine.threads import thread_count
from bayeshurdle.errors import FitError, SpecError
from bayeshurdle.inference.chains import Chains, Settings
from bayeshurdle.inference.posterior import Posterior
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.idata import parameter_groups

#: Options of `pm.sample` that are ours to set, with what to do instead.
_OURS = {
    "random_seed": "Use `seed`.",
    "progressbar": "Use `progress`.",
    **dict.fromkeys(
        ("model", "var_names", "return_inferencedata"), "Call pm.sample on model.to_pymc()."
    ),
}


def sample_in_pymc(posterior: Posterior, settings: Settings, options: Mapping[str, object]) -> Fit:
    """`options` go to `pm.sample` as they are."""
    for name in options.keys() & _OURS.keys():
        raise SpecError(f"sample() sets `{name}` itself. {_OURS[name]}")
    model, chosen = posterior.model, {"compute_convergence_checks": False, **options}
    if accept := settings.target_accept or posterior.coordinates.target_accept:
        chosen["target_accept"] = accept
    idata = pm.sample(
        settings.draws, tune=settings.tune or 1000, chains=settings.chains,
        model=build_model(model, start=model.layout.natural(posterior.start)),
        cores=min(settings.chains, settings.cores or thread_count()),
        random_seed=int(posterior.rng.integers(2**31)), progressbar=settings.progress, **chosen,
    )  # fmt: skip
    trace = Trace(idata)
    if trace.shape != (settings.chains, settings.draws):
        raise FitError("PyMC was stopped before its chains had finished.")
    u = np.empty((*trace.shape, len(model.layout)))
    for variable, (positions, _) in parameter_groups(model.layout.free_names).items():
        u[..., positions] = np.asarray(trace.get(f"{variable}_std")).reshape(*trace.shape, -1)
    effects, statistics = sampled_effects(model, trace), trace.statistics()
    if not effects:  # Samplers differ in the sign of theirs.
        statistics["lp"] = log_posterior(model, u) - posterior.coordinates.log_jacobian(u)
    return posterior.fit(Chains(u, statistics, effects, accept or 0.8))
