"""NUTS through nutpie, in coordinates that the posterior mode's curvature has made round."""

import sys
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bayeshurdle import compat
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.likelihood import Density
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.inference.adequacy import with_data_checks
from bayeshurdle.inference.chain_checks import LEAST_ESS, check_chains
from bayeshurdle.inference.chains import Settings, run_chains
from bayeshurdle.inference.covariance import rescaled, uncertainty_at_mode
from bayeshurdle.inference.laplace import major_modes
from bayeshurdle.inference.modes import find_modes
from bayeshurdle.inference.sandwich import cluster_codes
from bayeshurdle.results.fit import Fit
from bayeshurdle.stopping import REQUEST


def _tuning(settings: Settings, nearly_normal: bool) -> dict[str, Any]:
    """A nearly normal posterior is already round. Any other needs longer, careful tuning."""
    if nearly_normal:
        return {"tune": settings.tune or 200, "target_accept": settings.target_accept or 0.8}
    options = {"tune": settings.tune or 400, "target_accept": settings.target_accept or 0.92}
    # nutpie's first windows of ten draws would replace the mode's good matrix with a poor one.
    return options | {"early_window_switch_freq": 40} | compat.low_rank_adaptation()


def _second_tuning(fit: Fit, settings: Settings, nearly_normal: bool) -> dict[str, Any] | None:
    """Slower settings for a run that narrowly failed, unless the user chose their own.

    Long paths reach into heavy tails, and small steps do not diverge there.
    """
    diverged = fit.sampler_stats["diverging"].any()
    # Even one divergence shows a tail that the normal did not foresee.
    if fit.converged and not (nearly_normal and diverged):
        return None
    is_left_to_us = settings.tune is None and settings.target_accept is None
    could_pass = fit.chains[..., 0].size >= 5 * LEAST_ESS and fit.mixing["r_hat"].max() < 1.1
    if not (is_left_to_us and could_pass):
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


def sample_posterior(
    model: BoundModel,
    settings: Settings,
    seed: int | None = None,
    rescale: bool = False,
    cluster: str | None = None,
) -> Fit:
    layout, rng = model.layout, random_generator(seed)
    settings.check(len(layout))
    codes = None if cluster is None else cluster_codes(model, cluster)
    search = find_modes(model, False, None, rng)
    peaks = major_modes(model.likelihood, search)
    cov_type = "cluster" if cluster is not None else "robust" if rescale else "posterior"
    sandwich = None if cov_type == "posterior" else uncertainty_at_mode(model, peaks[0], codes)

    def attempt(options: dict[str, Any]) -> Fit:
        u, statistics = run_chains(cast(Density, search.objective), peaks, settings, options, rng)
        chains = layout.natural(u if sandwich is None else rescaled(u, peaks[0], sandwich))
        draws = chains.reshape(-1, len(layout.names))
        estimate = np.where(layout.free, draws.mean(axis=0), draws[0])
        covariance = np.atleast_2d(np.cov((draws - draws[0]).T))
        fit = Fit(
            model, "nuts", tuple(layout.names), estimate, covariance, chains,
            loglik=float(model.likelihood.total(search.best.point.u)[0]),
            converged=False, warnings=(), cov_type=cov_type, sampler_stats=statistics,
        )  # fmt: skip
        problems, cautions = check_chains(fit, u, peaks, options["target_accept"])
        if sandwich is not None:
            fit = replace(fit, covariance=sandwich.masked(covariance))
            cautions += sandwich.warnings
        fit = replace(fit, converged=not problems, warnings=(*problems, *cautions))
        return with_data_checks(fit, codes, layout.natural(search.best.point.u))

    nearly_normal = len(peaks) == 1 and peaks[0].fits(search.objective, rng)
    fit = attempt(_tuning(settings, nearly_normal))
    if REQUEST.signal is None and (options := _second_tuning(fit, settings, nearly_normal)):
        if settings.progress:
            print(
                "The chains fell short of the checks; sampling again with more care.",
                file=sys.stderr,
            )
        try:
            return attempt(options)
        except KeyboardInterrupt:
            if REQUEST.signal is None:  # A request to stop wants the first run, which is finished.
                raise
    return fit
