"""NUTS through nutpie, in coordinates that the posterior mode's curvature has made round."""

import sys
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshurdle import compat
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import MOST_EFFECTS
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import EngineError, SpecError
from bayeshurdle.inference.adequacy import with_data_checks
from bayeshurdle.inference.chain_checks import LEAST_ESS, check_chains
from bayeshurdle.inference.chains import Chains, Sampler, Settings, run_chains
from bayeshurdle.inference.covariance import (
    dependent_rows,
    posterior_covariance_type,
    rescaled,
    stray_warnings,
    uncertainty_at_mode,
)
from bayeshurdle.inference.design_covariance import Running
from bayeshurdle.inference.group_effects import with_group_effects
from bayeshurdle.inference.laplace import major_modes
from bayeshurdle.inference.latent_effects import LatentTarget, unmixed_effects
from bayeshurdle.inference.modes import find_modes, first_start
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.draws import require_draws
from bayeshurdle.results.fit import Fit, with_verdict
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.stopping import REQUEST

#: The most draws of group effects, over all groups: 12 GB while they are sampled.
_MOST_EFFECT_DRAWS = 1_000_000_000
#: With more effects than this, tuning's few draws give correlations so wrong that a chain sticks.
_MOST_FOR_LOW_RANK = 100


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


def _posterior_fit(
    model: BoundModel, u: Array, run: Chains, loglik: float, cov_type: str = "posterior"
) -> Fit:
    """The record of the draws `u`, which are those of the `run` unless they were rescaled."""
    layout, chains = model.layout, model.layout.natural(u)
    draws = chains.reshape(-1, len(layout.names))
    estimate = np.where(layout.free, draws.mean(axis=0), draws[0])
    covariance = np.atleast_2d(np.cov((draws - draws[0]).T))
    return Fit(
        model, "nuts", tuple(layout.names), estimate, covariance, chains, loglik=loglik,
        converged=False, warnings=(), cov_type=cov_type, sampler_stats=run.statistics,
    )  # fmt: skip


def _judged(fit: Fit, problems: list[Diagnostic], cautions: list[Diagnostic]) -> Fit:
    return with_verdict(fit, not problems, (*problems, *cautions))


def _repeated_if_need_be(
    attempt: Callable[[dict[str, Any]], Fit], settings: Settings, nearly_normal: bool
) -> Fit:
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


def _integrated_loglik(model: BoundModel, u: Array) -> float:
    return float(model.likelihood.terms(u).sum()) if model.is_integrable else np.nan


def _fit_with_effects(
    model: BoundModel, run: Chains, effects: dict[str, GroupEffects], loglik: float, accept: float
) -> Fit:
    fit = replace(_posterior_fit(model, run.u, run, loglik), effects_by_group=effects)
    problems, cautions = check_chains(fit, run.u, [], accept)
    fit = _judged(fit, problems or unmixed_effects(effects, len(run.u)), cautions)
    return with_data_checks(fit)


def _effects_from(
    sampler: Sampler, model: BoundModel, settings: Settings, rng: np.random.Generator
) -> Fit:
    try:
        mode = LatentTarget.of(model, rng).mode.mode
        loglik = _integrated_loglik(model, mode)
    except EngineError:  # Only the engine can integrate the effects out.
        mode, loglik = first_start(model), np.nan
    run = sampler(model, mode, settings, rng)
    effects = {
        name: GroupEffects.of_draws(np.concatenate(values, dtype=np.float32))
        for name, values in run.effects.items()
    }
    return _fit_with_effects(model, run, effects, loglik, settings.target_accept or 0.8)


def _sample_with_effects(model: BoundModel, settings: Settings, rng: np.random.Generator) -> Fit:
    """The joint posterior of the parameters and of every group's effects."""
    latent = sum(len(grouping.levels) * len(grouping.effects) for grouping in model.groupings)
    require_draws(settings.chains * settings.draws, latent, _MOST_EFFECT_DRAWS)
    if settings.sampler:
        return _effects_from(settings.sampler, model, settings, rng)
    target = LatentTarget.of(model, rng)
    density, mode = target.posterior.density, target.mode
    loglik = _integrated_loglik(model, mode.mode)

    def attempt(options: dict[str, Any]) -> Fit:
        if latent > _MOST_FOR_LOW_RANK:
            options = {key: options[key] for key in options.keys() - compat.low_rank_adaptation()}
        run = run_chains(density, [mode], settings, options, rng, latent)
        effects = target.effects(run.u, run.latent)
        return _fit_with_effects(model, run, effects, loglik, options["target_accept"])

    return _repeated_if_need_be(attempt, settings, target.is_nearly_normal)


def sample_posterior(
    model: BoundModel,
    settings: Settings,
    seed: int | None = None,
    rescale: bool = False,
    cluster: str | None = None,
    executor: Executor | None = None,
) -> Fit:
    rng = random_generator(seed)
    settings.check(len(model.layout))
    cov_type = posterior_covariance_type(model, rescale, cluster)
    codes, running = dependent_rows(model, cluster), Running(executor, settings.progress)
    if model.groupings:
        # A weight or a sandwich applies to a group's integral, which latent effects do not give.
        if cov_type == "posterior" and np.ptp(model.rows.weights) == 0:
            return _sample_with_effects(model, settings, rng)
        if not model.is_integrable:
            raise SpecError(
                "Weights, `rescale` and `cluster` need the group effects integrated out, which "
                f"works for one grouping with up to {MOST_EFFECTS} effects. Use fewer group "
                "terms, or sample without those options."
            )
    search = find_modes(model, False, None, rng)
    peaks = major_modes(model.likelihood, search)
    sandwich = None
    if cov_type != "posterior":
        sandwich = uncertainty_at_mode(model, peaks[0], codes, running)
    loglik = float(model.likelihood.total(search.best.point.u)[0])

    def attempt(options: dict[str, Any]) -> Fit:
        if settings.sampler:
            run = settings.sampler(model, peaks[0].mode, settings, rng)
        else:
            run = run_chains(search.objective, peaks, settings, options, rng)
        u = run.u if sandwich is None else rescaled(run.u, peaks[0], sandwich)
        fit = _posterior_fit(model, u, run, loglik, cov_type)
        problems, cautions = check_chains(fit, run.u, peaks, options["target_accept"])
        if sandwich is not None:
            covariance, design = sandwich.masked(fit.covariance), sandwich.record(model, u)
            fit = replace(fit, covariance=covariance, design_variance=design)
            problems, cautions = problems + sandwich.problems, cautions + sandwich.warnings
            cautions += stray_warnings(search.objective, run.u, u, peaks[0], sandwich)
        fit = with_group_effects(_judged(fit, problems, cautions), rng)
        return with_data_checks(fit, codes, model.layout.natural(search.best.point.u))

    nearly_normal = len(peaks) == 1 and peaks[0].fits(search.objective, rng)
    if len(peaks) == 1 and not nearly_normal:
        peaks[0] = peaks[0].bent(model.layout)
    return _repeated_if_need_be(attempt, settings, nearly_normal)
