"""NUTS by the engine: how it is tuned, and when it runs again."""

import sys
from dataclasses import replace
from typing import Any

from bayeshurdle import compat
from bayeshurdle.inference.chain_checks import LEAST_ESS
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.posterior import Posterior
from bayeshurdle.results.fit import Fit
from bayeshurdle.stopping import REQUEST


def _tuning(settings: Settings, nearly_normal: bool) -> dict[str, Any]:
    """A nearly normal posterior is already whitened. Any other needs longer, careful tuning."""
    if nearly_normal:
        return {"tune": settings.tune or 200, "target_accept": settings.target_accept or 0.8}
    options = {"tune": settings.tune or 400, "target_accept": settings.target_accept or 0.92}
    # nutpie's first windows of ten draws would replace the mode's good matrix with a poor one.
    return options | {"early_window_switch_freq": 40} | compat.low_rank_adaptation()


def _second_tuning(fit: Fit, settings: Settings, nearly_normal: bool) -> dict[str, Any] | None:
    """Slower settings for a run that narrowly failed.

    Long paths reach into heavy tails, and small steps do not diverge there.
    """
    diverged = fit.sampler_stats["diverging"].any()
    # Even one divergence shows a tail that the normal did not foresee.
    if fit.converged and not (nearly_normal and diverged):
        return None
    could_pass = fit.chains[..., 0].size >= 5 * LEAST_ESS and fit.mixing["r_hat"].max() < 1.1
    if not could_pass:
        return None
    if fit.converged:
        return _tuning(settings, nearly_normal=False)
    if fit.sampler_stats["n_steps"].mean() > 64:  # Already slow: let the user decide.
        return None
    target_accept = 0.99 if diverged else 0.95
    return {
        "tune": 800,
        "target_accept": target_accept,
        "mindepth": 5,
        **compat.low_rank_adaptation(),
    }


def sample_by_engine(posterior: Posterior, settings: Settings) -> Fit:
    is_left_to_us = settings.tune is None and settings.target_accept is None
    accept = settings.target_accept or posterior.coordinates.target_accept
    settings, nearly_normal = replace(settings, target_accept=accept), posterior.is_nearly_normal
    fit = posterior.fit(posterior.draw(settings, _tuning(settings, nearly_normal)))
    may_repeat = is_left_to_us and REQUEST.signal is None
    if may_repeat and (tuning := _second_tuning(fit, settings, nearly_normal)):
        if settings.progress:
            print(
                "The chains fell short of the checks; sampling again with more care.",
                file=sys.stderr,
            )
        try:
            return posterior.fit(posterior.draw(settings, tuning))
        except KeyboardInterrupt:
            if REQUEST.signal is None:  # A request to stop wants the first run, which is finished.
                raise
    return fit
