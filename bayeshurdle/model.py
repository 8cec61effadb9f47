"""What users can do with any model. The work itself is in `inference`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeshurdle.analysis import simulate
from bayeshurdle.analysis.checks.predictive import predictive_check
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import warn
from bayeshurdle.inference.maximum import fix, maximise
from bayeshurdle.inference.nuts import Settings, sample_posterior
from bayeshurdle.inference.pymc_model import build_pymc_model
from bayeshurdle.maths.arrays import Array
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit, Method


def announced(fit: Fit) -> Result:
    """The fit as users get it, with its warnings issued as well as recorded."""
    for message in fit.warnings:
        warn(message)
    return Result.from_fit(fit)


class Model(BoundModel):
    """What every model can do. Build one with `Hurdle`, another family's class, or `from_spec`.

    Every family's class takes these keywords beside its own.

    Parameters
    ----------
    weights : str, optional
        The column of survey weights.
    priors : dict, optional
        Priors in the data's units, by the name of a parameter or a block, such as
        `{"sigma": "half_normal(2)"}`. The rest keep their defaults.
    fixed : dict, optional
        Values at which to hold parameters or blocks, such as `{"sigma": 1}`.
    correlated_groups : bool
        Whether all the effects of one grouping, from terms such as `(1 | person)`, are jointly
        normal, across equations too. By default they are independent.
    design : Survey or dict, optional
        The survey's weights with its strata and primary units, or its replicate weights.
    subset : str, optional
        A condition such as "age >= 18". Other rows are left out, but still count in the design.
    """

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.outcomes)}; {self.nobs:,} households)"

    def find_maximum(self, method: Method, **options: Any) -> Fit:
        return maximise(self, method, **options)

    def find_posterior(self, settings: Settings, **options: Any) -> Fit:
        return sample_posterior(self, settings, **options)

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, in the data's units."""
        return self.prior.table()

    def loglik(self, params: Mapping[str, float]) -> Array:
        """The unweighted log-likelihood of each row used, at values given by name."""
        return self.likelihood.terms(self.layout.standardised(self.layout.vector(params)))

    def at(self, params: Mapping[str, float]) -> Result:
        """A result at fixed values, such as published estimates."""
        return announced(fix(self, params))

    def fit_ml(
        self,
        cov: str | None = None,
        cluster: str | None = None,
        seed: int | None = 0,
        *,
        starts: int | None = None,
        draws: int = DRAWS,
        start: Mapping[str, float] | None = None,
    ) -> Result:
        """Maximum likelihood.

        `cov` is "hessian" (the default), "opg" or "robust" (the default with weights). `cluster`
        names a column and gives clustered errors. `seed` fixes the scattered starts and the `draws`
        behind later intervals. `starts` defaults to one where the likelihood has a single peak.
        """
        return announced(
            self.find_maximum(
                "ml", cov=cov, cluster=cluster, seed=seed, starts=starts, draws=draws, start=start
            )
        )

    def fit_map(
        self,
        flat: bool = False,
        *,
        seed: int | None = 0,
        starts: int | None = None,
        draws: int = DRAWS,
        start: Mapping[str, float] | None = None,
    ) -> Result:
        """The posterior mode on the unconstrained scale. With `flat=True` it equals ML."""
        cov = None if flat else "hessian"
        return announced(
            self.find_maximum(
                "map", flat=flat, cov=cov, seed=seed, starts=starts, draws=draws, start=start
            )
        )

    def sample(
        self,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        *,
        target_accept: float | None = None,
        cores: int | None = None,
        rescale: bool = False,
        cluster: str | None = None,
        progress: bool = True,
    ) -> Result:
        """The posterior by NUTS, with `draws` in each chain.

        `tune` and `target_accept` default to what the posterior's shape calls for; with both left
        alone, a run that narrowly fails its checks is repeated once with slower settings. With
        weights the draws are a pseudo-posterior: `rescale=True` stretches them to the sandwich
        covariance, and `cluster` to the clustered one.
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progress)
        return announced(self.find_posterior(settings, seed=seed, rescale=rescale, cluster=cluster))

    def prior_predictive(self, draws: int = 500, seed: int | None = None) -> Any:
        """Parameters drawn from the prior and the outcomes they give, in ArviZ's container."""
        rng = random_generator(seed)
        return simulate.predictive(simulate.prior_draws(self, draws, rng), "prior", rng)

    def prior_check(
        self,
        by: Any = None,
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """The table of `Result.posterior_check`, for surveys replicated from the prior."""
        return predictive_check(self, by, good, level, draws, seed)

    def to_pymc(self, flat: bool = False) -> Any:
        """The `pm.Model`, to sample or extend. `flat=True` leaves the priors out."""
        return build_pymc_model(self, flat)
