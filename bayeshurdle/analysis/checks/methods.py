"""The methods with which a result is checked and scored."""

from concurrent.futures import Executor
from typing import Any

import pandas as pd

from bayeshurdle.analysis import simulate
from bayeshurdle.analysis.checks import binned, predictive, residuals, sensitivity
from bayeshurdle.analysis.comparison import cross_validation, fit_measures
from bayeshurdle.analysis.comparison.cross_validation import Refitting
from bayeshurdle.analysis.comparison.elpd import Elpd
from bayeshurdle.compat import Container
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit


class Checked(Fit):
    """A fit that can be held against its data."""

    def posterior_predictive(self, draws: int | None = 500, seed: int | None = None) -> Container:
        """Replicated outcomes, in ArviZ's container.

        Parameters
        ----------
        draws : int or None
            How many parameter draws to use, as one chain. None keeps the fit's own chains and
            draws, and adds every group of `idata`, which is what ArviZ's `loo_pit` needs.
        seed : int, optional
            Fixes the outcomes.

        Returns
        -------
        InferenceData or DataTree
            With the groups `posterior`, `posterior_predictive` and `observed_data`.

        Examples
        --------
        >>> az.plot_loo_pit(result.posterior_predictive(draws=None))
        """
        return simulate.posterior_predictive(self, draws, random_generator(seed))

    def posterior_check(
        self,
        by: Any = None,
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """The share of zeros and the distribution of the positives, in the data and in replicas.

        `estimate`, `lower` and `upper` are the median and the range of `draws` replicated surveys.
        `p_above` is the share of them above the `observed` value: near 0 or 1, the model misses.
        `by` gives groups, from a column, "decile(income)", or a list of such.
        """
        return predictive.predictive_check(self, by, good, level, draws, seed)

    def calibration(
        self, good: str | None = None, *, bins: int = 10, level: float = 0.95
    ) -> pd.DataFrame:
        """Bins of `predicted` P(y > 0), with the `observed` share of buyers and its interval."""
        return binned.calibration(self, good, bins, level)

    def residuals(
        self, good: str | None = None, *, draws: int = DRAWS, seed: int | None = 0
    ) -> pd.DataFrame:
        """Randomised quantile residuals, a column a good: standard normal if the model is right.

        Each is an outcome's rank among `draws` replicas, so more draws see further into the tails.
        """
        return residuals.quantile_residuals(self, good, draws, seed)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each posterior moves when the `prior` or the `likelihood` is raised to a power.

        Values above 0.05 count as sensitive. `shift` is the move of the mean, in posterior
        deviations, for each doubling of the prior's power.
        """
        return sensitivity.prior_sensitivity(self)

    def loo(
        self,
        *,
        cluster: str | None = None,
        refit: bool = False,
        seed: int | None = 0,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Elpd:
        """Leave-one-household-out predictive fit, by Pareto-smoothed importance sampling.

        `cluster` names a column whose groups are left out whole. `refit=True` fits the model again
        for each household or cluster with a high Pareto k, on `executor` if one is given.
        """
        return cross_validation.loo(
            self, cluster, refit, Refitting(seed, executor, progress)
        ).announced()

    def waic(self, *, cluster: str | None = None) -> Elpd:
        """The widely applicable information criterion, as an expected log predictive density."""
        return cross_validation.waic(self, cluster).announced()

    def kfold(
        self,
        folds: int = 10,
        *,
        cluster: str | None = None,
        seed: int | None = 0,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Elpd:
        """Predictive fit from `folds` refits by this fit's method, each without one fold.

        `cluster` names a column whose groups stay together. The refits run on `executor`, if given.
        """
        return cross_validation.kfold(
            self, folds, cluster, Refitting(seed, executor, progress)
        ).announced()

    def pseudo_r2(self, good: str | None = None) -> pd.Series:
        """`r2` of the predicted means and McFadden's `lr_index`, each plain and adjusted.

        The index is against the null model, whose `null_loglik` and `null_parameters` are given.
        Like `loglik`, it depends on the units of the outcome.
        """
        return fit_measures.pseudo_r2(self, good)

    @property
    def aic(self) -> float:
        """Akaike's criterion of an ML fit, on the data's own scale."""
        return fit_measures.criterion(self, "aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion of an ML fit, on the data's own scale."""
        return fit_measures.criterion(self, "bic")
