"""A model's posterior: what a sampler needs of it, and the fit that any sampler's draws make."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeshurdle import compat
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import EngineError
from bayeshurdle.inference.adequacy import with_data_checks
from bayeshurdle.inference.chain_checks import check_chains
from bayeshurdle.inference.chains import Chains, Settings, run_chains
from bayeshurdle.inference.coordinates import Coordinates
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
from bayeshurdle.inference.smooth_coordinates import with_whitened_smooths
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import require_draws
from bayeshurdle.results.fit import Fit, covariance_of, with_verdict
from bayeshurdle.results.smoothness import sampled_edf

#: The most draws of group effects, over all groups: 12 GB while they are sampled.
_MOST_EFFECT_DRAWS = 1_000_000_000
#: With more effects than this, tuning's few draws give correlations so wrong that a chain sticks.
_MOST_FOR_LOW_RANK = 100


class Posterior(ABC):
    """Every u here, and in its `Chains`, is that of `model`, which is `coordinates.sampled`."""

    #: The mode, where samplers start.
    start: Array
    #: The log-likelihood there.
    loglik: float
    is_nearly_normal: bool

    def __init__(self, coordinates: Coordinates, rng: np.random.Generator) -> None:
        self.coordinates, self.model, self.rng = coordinates, coordinates.sampled, rng

    @abstractmethod
    def draw(self, settings: Settings, tuning: dict[str, Any]) -> Chains:
        """By the engine. `tuning` has nutpie's options."""

    @abstractmethod
    def fit(self, run: Chains) -> Fit:
        """The record of the draws, with its checks."""

    def _record(self, u: Array, run: Chains, **fields: Any) -> Fit:
        """The fit of the draws `u`, which are those of the `run` unless they were rescaled."""
        layout, chains = self.model.layout, self.model.layout.natural(u)
        draws = chains.reshape(-1, len(layout.names))
        estimate = np.where(layout.free, draws.mean(axis=0), draws[0])
        covariance = covariance_of(draws)
        if (model := self.coordinates.model).layout.curves:
            fields["edf"] = sampled_edf(model, layout.natural(run.u))
        return Fit(
            model, "nuts", tuple(layout.names), estimate, covariance, chains,
            self.loglik, converged=False, warnings=(), sampler_stats=run.statistics, **fields,
        )  # fmt: skip


class _Marginal(Posterior):
    """The posterior of the parameters, with any group effects integrated out."""

    def __init__(
        self,
        coordinates: Coordinates,
        rng: np.random.Generator,
        cov_type: str,
        cluster: str | None,
        running: Running,
    ) -> None:
        super().__init__(coordinates, rng)
        model, self._reported = self.model, {"cov_type": cov_type, "cluster": cluster}
        self._codes, self._search = (
            dependent_rows(model, cluster),
            find_modes(model, False, None, rng),
        )
        self._modes, self._sandwich = major_modes(model.likelihood, self._search), None
        if cov_type != "posterior":
            self._sandwich = uncertainty_at_mode(model, self._modes[0], self._codes, running)
        self.start = self._modes[0].mode
        self.loglik = float(model.likelihood.total(self._search.best.point.u)[0])

    @cached_property
    def is_nearly_normal(self) -> bool:  # type: ignore[override]
        return len(self._modes) == 1 and self._modes[0].fits(self._search.objective, self.rng)

    def draw(self, settings: Settings, tuning: dict[str, Any]) -> Chains:
        require_support(self.model, "engine")
        coordinates, modes = self.coordinates, self._modes
        if len(modes) == 1 and not self.is_nearly_normal:
            coordinates = coordinates.log_polar(modes[0])
        objective = self._search.objective
        run = run_chains(objective, modes, settings, tuning, self.rng, bends=coordinates.bends)[0]
        run.statistics["lp"] -= coordinates.log_jacobian(run.u)
        return run

    def fit(self, run: Chains) -> Fit:
        model, mode, sandwich = self.model, self._modes[0], self._sandwich
        ordered, doubts = model.in_order(run.u)
        run = run._replace(u=ordered)
        u = run.u if sandwich is None else rescaled(run.u, mode, sandwich)
        fit = self._record(u, run, **self._reported)
        problems, cautions = check_chains(fit, run, self.coordinates, self._modes)
        cautions += doubts
        if sandwich is not None:
            covariance, design = sandwich.masked(fit.covariance), sandwich.record(model, u)
            fit = replace(fit, covariance=covariance, design_variance=design)
            problems, cautions = problems + sandwich.problems, cautions + sandwich.warnings
            cautions += stray_warnings(self._search.objective, run.u, u, mode, sandwich)
        fit = with_group_effects(with_verdict(fit, not problems, (*problems, *cautions)), self.rng)
        return with_data_checks(fit, self._codes, model.layout.natural(self._search.best.point.u))


class _Joint(Posterior):
    """The posterior of the parameters and of every group's effects."""

    def __init__(self, coordinates: Coordinates, rng: np.random.Generator, effects: int) -> None:
        super().__init__(coordinates, rng)
        model, self._effects = self.model, effects
        self._target: LatentTarget | EngineError
        try:
            self._target = target = LatentTarget.of(model, rng)
            self.start, self.is_nearly_normal = target.mode.mode, target.is_nearly_normal
            terms = model.likelihood.terms(self.start) if model.is_integrable else np.nan
        except EngineError as error:  # PyMC can still sample the effects.
            self._target, self.start, self.is_nearly_normal = error, first_start(model), False
            terms = np.nan
        self.loglik = float(np.sum(terms))

    def draw(self, settings: Settings, tuning: dict[str, Any]) -> Chains:
        if isinstance(target := self._target, EngineError):
            raise target
        if self._effects > _MOST_FOR_LOW_RANK:
            tuning = {key: tuning[key] for key in tuning.keys() - compat.low_rank_adaptation()}
        density = target.posterior.density
        run, latent = run_chains(density, [target.mode], settings, tuning, self.rng, self._effects)
        return run._replace(effects=target.effects(run.u, latent))

    def fit(self, run: Chains) -> Fit:
        fit = self._record(run.u, run, cov_type="posterior", effects_by_group=run.effects)
        problems, cautions = check_chains(fit, run, self.coordinates, [])
        problems = problems or unmixed_effects(dict(run.effects), len(run.u))
        return with_data_checks(with_verdict(fit, not problems, (*problems, *cautions)))


def posterior_in(
    coordinates: Coordinates,
    settings: Settings,
    seed: int | None = None,
    rescale: bool = False,
    cluster: str | None = None,
    executor: Executor | None = None,
) -> Posterior:
    """With its mode found, and any sandwich that its draws are to be rescaled to."""
    model, rng = coordinates.sampled, random_generator(seed)
    require_support(model, "nuts")
    cov_type = posterior_covariance_type(model, rescale, cluster)
    running, coordinates = Running(executor, settings.progress), with_whitened_smooths(coordinates)
    # A weight or a sandwich applies to a group's integral, which latent effects do not give.
    if model.groupings and cov_type == "posterior" and np.ptp(model.rows.weights) == 0:
        effects = sum(len(own.levels) * len(own.effects) for own in model.groupings)
        require_draws(settings.chains * settings.draws, effects, _MOST_EFFECT_DRAWS)
        return _Joint(coordinates, rng, effects)
    require_support(model, "rescale")
    return _Marginal(coordinates, rng, cov_type, cluster, running)
