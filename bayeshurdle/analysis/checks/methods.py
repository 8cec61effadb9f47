"""The methods with which a result is checked and scored."""

from collections.abc import Sequence
from concurrent.futures import Executor

import pandas as pd

from bayeshurdle.analysis import simulate
from bayeshurdle.analysis.checks import binned, predictive, residuals, sensitivity
from bayeshurdle.analysis.comparison import cross_validation, fit_measures
from bayeshurdle.analysis.comparison.cross_validation import Refitting
from bayeshurdle.analysis.comparison.elpd import Elpd
from bayeshurdle.compat import Container
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit


class Checked(Front[Fit]):
    """A fit that can be held against its data."""

    def posterior_predictive(
        self, draws: int | None = 500, seed: int | None = None, *, good: str | None = None
    ) -> Container:
        """Replicated outcomes, in ArviZ's container.

        Parameters
        ----------
        draws : int or None
            How many parameter draws to use, as one chain. None keeps the fit's own chains and
            draws, and adds every group of `idata`, which is what ArviZ's `loo_pit` needs.
        seed : int, optional
            Fixes the outcomes.
        good : str, optional
            Keep this outcome only, and give its name to the households' whole log-likelihood.
            With several goods `loo_pit` needs that.

        Returns
        -------
        InferenceData or DataTree
            With the groups `posterior`, `posterior_predictive` and `observed_data`.

        Examples
        --------
        >>> result.posterior_predictive(draws=100, seed=0)["posterior_predictive"]
        """
        return simulate.posterior_predictive(record_of(self), draws, random_generator(seed), good)

    def posterior_check(
        self,
        by: str | Sequence[str] | None = None,
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | None = 0,
        summary: bool = True,
    ) -> pd.DataFrame:
        """The share of zeros and the distribution of the positives, in the data and in replicas.

        Parameters
        ----------
        by : str or list, optional
            Groups of households: a column, "decile(income)", or a list of such.
        good : str, optional
            One outcome. The default is all of them.
        level : float
            The share of the replicas between `lower` and `upper`.
        draws : int
            How many surveys to replicate.
        seed : int, optional
            Fixes them.
        summary : bool
            False gives the replicas' values: one row a draw, under the table's index as columns.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` are the median and the range of the replicas. `p_above`
            is the share of them above the `observed` value: near 0 or 1, the model misses.

        Examples
        --------
        >>> result.posterior_check(by="decile(income)")
        """
        return predictive.predictive_check(
            record_of(self), by, good, level, draws, seed, summary=summary
        )

    def calibration(
        self, good: str | None = None, *, bins: int = 10, level: float = 0.95
    ) -> pd.DataFrame:
        """Whether households buy as often as the model says.

        Parameters
        ----------
        good : str, optional
            One outcome. The default is all of them.
        bins : int
            Into how many groups to cut the households, by their predicted P(y > 0).
        level : float
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            Each bin's `predicted` chance, and its `observed` share of buyers with an interval.

        Examples
        --------
        >>> result.calibration(bins=5)
        """
        return binned.calibration(record_of(self), good, bins, level)

    def residuals(
        self, good: str | None = None, *, draws: int = DRAWS, seed: int | None = 0
    ) -> pd.DataFrame:
        """Randomised quantile residuals, which are standard normal if the model is right.

        Parameters
        ----------
        good : str, optional
            One outcome. The default is all of them.
        draws : int
            Among how many replicas each outcome is ranked. More see further into the tails.
        seed : int, optional
            Fixes the replicas, and the breaking of ties.

        Returns
        -------
        DataFrame
            A row for each household, and a column for each good.

        Examples
        --------
        >>> result.residuals().describe()
        """
        return residuals.quantile_residuals(record_of(self), good, draws, seed)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each posterior moves when the prior or the likelihood is raised to a power.

        Returns
        -------
        DataFrame
            A row for each parameter. `prior` and `likelihood` above 0.05 count as sensitive, and
            `diagnosis` says so in words. `shift` is the move of the mean, in posterior standard
            deviations, for each doubling of the prior's power.

        Examples
        --------
        >>> model.sample().prior_sensitivity()
        """
        return sensitivity.prior_sensitivity(record_of(self))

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

        elpd = Σ w log p(y | the other households). ArviZ's `loo` leaves out the survey weights w.

        Parameters
        ----------
        cluster : str, optional
            A column whose groups are left out whole.
        refit : bool
            Fit the model again for each household or cluster with a high Pareto k.
        seed : int, optional
            Fixes the refits.
        executor : Executor, optional
            Where the refits run, such as a process pool or a Dask cluster's executor.
        progress : bool
            Show the refits' progress.

        Returns
        -------
        Elpd
            With `elpd`, its `se`, the effective number of parameters `p`, `pointwise` and
            `warnings`.

        Examples
        --------
        >>> model.sample().loo(refit=True).elpd
        """
        return cross_validation.loo(
            record_of(self), cluster, refit, Refitting(seed, executor, progress)
        ).announced()

    def waic(self, *, cluster: str | None = None) -> Elpd:
        """The widely applicable information criterion, as an expected log predictive density.

        Parameters
        ----------
        cluster : str, optional
            A column whose groups are left out whole.

        Returns
        -------
        Elpd
            With `elpd`, its `se`, the effective number of parameters `p`, `pointwise` and
            `warnings`.

        Examples
        --------
        >>> model.sample().waic().elpd
        """
        return cross_validation.waic(record_of(self), cluster).announced()

    def kfold(
        self,
        folds: int = 10,
        *,
        cluster: str | None = None,
        seed: int | None = 0,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Elpd:
        """Predictive fit from refits by this fit's method, each without one fold.

        Parameters
        ----------
        folds : int
            How many refits.
        cluster : str, optional
            A column whose groups stay together in one fold.
        seed : int, optional
            Fixes the folds and the refits.
        executor : Executor, optional
            Where the refits run, such as a process pool or a Dask cluster's executor.
        progress : bool
            Show the refits' progress.

        Returns
        -------
        Elpd
            With `elpd`, its `se`, the effective number of parameters `p`, `pointwise` and
            `warnings`.

        Examples
        --------
        >>> result.kfold(5, cluster="region").elpd
        """
        return cross_validation.kfold(
            record_of(self), folds, cluster, Refitting(seed, executor, progress)
        ).announced()

    def pseudo_r2(self, good: str | None = None) -> pd.Series:
        """Two measures of fit, each plain and adjusted for the number of parameters.

        Parameters
        ----------
        good : str, optional
            The outcome whose means are compared, if the model has several.

        Returns
        -------
        Series
            `r2` of the predicted means, and McFadden's `lr_index` against the null model, with that
            model's `null_loglik` and `null_parameters`. Like `loglik`, the index depends on the
            units of the outcome.

        Examples
        --------
        >>> result.pseudo_r2()["r2"]
        """
        return fit_measures.pseudo_r2(record_of(self), good)

    @property
    def aic(self) -> float:
        """Akaike's criterion of an ML fit, on the data's own scale."""
        return fit_measures.criterion(record_of(self), "aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion of an ML fit, on the data's own scale."""
        return fit_measures.criterion(record_of(self), "bic")
