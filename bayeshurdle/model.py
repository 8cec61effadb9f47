"""What users can do with any model. The work itself is in `inference`."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayeshurdle.analysis import simulate
from bayeshurdle.analysis.checks.predictive import predictive_check
from bayeshurdle.bridge.reading import read_draws
from bayeshurdle.compat import Container
from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.family import Family
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.options import Options
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.data.frames import TableLike
from bayeshurdle.errors import warn
from bayeshurdle.estimator import ClassEstimator, Estimator
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.maximum import fix
from bayeshurdle.inference.origins import prior_within_range, refuse_far_origin, within_range
from bayeshurdle.inference.prior import sample_prior
from bayeshurdle.maths.arrays import Array
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit, confined
from bayeshurdle.results.overview import overview

if TYPE_CHECKING:
    import pymc
    from pytensor.tensor import TensorLike, TensorVariable

    _Function: TypeAlias = Callable[[Mapping[str, TensorVariable]], TensorLike]


def announced(fit: Fit) -> Result:
    """The fit as users get it, with its warnings issued as well as recorded."""
    for message in fit.warnings:
        warn(message)
    return Result(fit)


class Model(Front[Estimator]):
    """What every model can do. Build one with `Hurdle`, another family's class, or `from_spec`.

    Every family's class takes these keywords beside its own.

    Parameters
    ----------
    weights : str, optional
        The column of survey weights.
    priors : dict, optional
        Priors in the data's units, by the name of a parameter or a block, such as
        `{"sigma": "half_normal(2)"}`. The rest keep their defaults. "selection[at_means]" names
        an equation's linear predictor at the mean regressors. It also takes `model.priors`.
    fixed : dict, optional
        Values at which to hold parameters or blocks, such as `{"sigma": 1}`.
    correlated_groups : bool
        Whether all the effects of one grouping, from terms such as `(1 | person)`, are jointly
        normal, across equations too. By default they are independent.
    design : Survey or dict, optional
        The survey's weights with its strata and primary units, or its replicate weights.
    subset : str, optional
        A condition such as "age >= 18". Other rows are left out, but still count in the design.
    endogenous : dict, optional
        By expression, the formula of its excluded instruments, such as
        {"np.log(budget)": "np.log(income)"}. Each gets a first stage, in one joint likelihood.
    classes : int, Classes or dict, optional
        Latent classes of households, each with parameters of its own.

    Examples
    --------
    >>> model = bh.Hurdle("spend ~ age", data, selection="age", weights="w", fixed={"sigma": 1})
    >>> model.fit_ml().summary()
    """

    #: A family may have routes of its own to a fit. They know one class, so serve no mixture.
    _estimator: type[Estimator] = Estimator

    def __repr__(self) -> str:
        return repr(record_of(self))

    def _repr_html_(self) -> str:
        return overview(record_of(self))

    def __init__(
        self,
        family: Family,
        arguments: Mapping[str, object],
        data: TableLike | DataSummary,
        options: Options,
    ) -> None:
        estimator = ClassEstimator if options.classes else self._estimator
        super().__init__(estimator(type(self), family, arguments, data, options))

    @property
    def spec(self) -> dict[str, Any]:
        """The plain values from which `from_spec` builds this model again."""
        return record_of(self).spec

    @property
    def outcomes(self) -> list[str]:
        """The outcome column of each good."""
        return record_of(self).outcomes

    @property
    def parameter_names(self) -> list[str]:
        """The name of each parameter, fixed ones included."""
        return record_of(self).parameter_names

    @property
    def variables(self) -> list[str]:
        """Every column that predictions depend on."""
        return record_of(self).variables

    @property
    def nobs(self) -> int:
        """The number of households used."""
        return record_of(self).nobs

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, in the data's units. The table can be passed as `priors`."""
        return record_of(self).prior.table()

    def loglik(self, params: Mapping[str, float]) -> Array:
        """The unweighted log-likelihood at given values.

        Parameters
        ----------
        params : dict or Series
            A value for each free parameter, in the data's units.

        Returns
        -------
        ndarray
            One term for each row used or, with group effects or classes `by`, for each group.

        Examples
        --------
        >>> model.loglik(model.fit_ml().params).sum()
        """
        model = confined(record_of(self), False)
        return model.likelihood.terms(model.layout.standardised(model.layout.vector(params)))

    def at(self, params: Mapping[str, float]) -> Result:
        """A result at fixed values, such as published estimates.

        Parameters
        ----------
        params : dict or Series
            A value for each free parameter, in the data's units.

        Returns
        -------
        Result
            With one draw, so its intervals have no width.

        Examples
        --------
        >>> model.at(published).elasticity("price")
        """
        return announced(fix(confined(record_of(self), False), params))

    def fit_ml(
        self,
        cov: str | None = None,
        cluster: str | None = None,
        seed: int | None = 0,
        *,
        starts: int | None = None,
        draws: int = DRAWS,
        start: Mapping[str, float] | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Result:
        """Maximum likelihood: the θ that maximises Σ w log f(y | θ).

        Parameters
        ----------
        cov : {"hessian", "opg", "robust", "design"}, optional
            The covariance. The default is "hessian", with weights "robust", and with a design
            "design".
        cluster : str, optional
            The column by which to cluster the standard errors.
        seed : int, optional
            Fixes the scattered starts and the draws.
        starts : int, optional
            How many starts to climb from. The default is one where the likelihood has one mode.
        draws : int
            How many normal draws to keep, for later intervals.
        start : dict, optional
            Start values for some parameters or blocks, in the data's units.
        executor : Executor, optional
            Where the fits under a design's replicate weights run, such as a Dask client's.
        progress : bool
            False hides the bar that those fits show when they take long.

        Returns
        -------
        Result

        Examples
        --------
        >>> model.fit_ml(cluster="region").summary()
        """
        return announced(
            within_range(record_of(self)).find_maximum(
                "ml", cov=cov, cluster=cluster, seed=seed, starts=starts, draws=draws, start=start,
                executor=executor, progress=progress,
            )
        )  # fmt: skip

    def fit_map(
        self,
        flat: bool = False,
        *,
        seed: int | None = 0,
        starts: int | None = None,
        draws: int = DRAWS,
        start: Mapping[str, float] | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Result:
        """The posterior mode, on the unconstrained scale.

        Parameters
        ----------
        flat : bool
            Leave the priors out, which gives ML.
        seed : int, optional
            Fixes the scattered starts and the draws.
        starts : int, optional
            How many starts to climb from. The default is one where the likelihood has one mode.
        draws : int
            How many normal draws to keep, for later intervals.
        start : dict, optional
            Start values for some parameters or blocks, in the data's units.
        executor : Executor, optional
            Where the fits under a design's replicate weights run, such as a Dask client's.
        progress : bool
            False hides the bar that those fits show when they take long.

        Returns
        -------
        Result

        Examples
        --------
        >>> model.fit_map().params
        """
        cov = None if flat or record_of(self).options.design else "hessian"
        return announced(
            within_range(record_of(self)).find_maximum(
                "map", flat=flat, cov=cov, seed=seed, starts=starts, draws=draws, start=start,
                executor=executor, progress=progress,
            )
        )  # fmt: skip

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
        engine: str = "auto",
        executor: Executor | None = None,
        **options: object,
    ) -> Result:
        """The posterior, by NUTS.

        Parameters
        ----------
        draws : int
            Of each chain.
        tune : int, optional
            Tuning steps. This and `target_accept` default to what the posterior's shape calls for.
            With both left alone, a run that narrowly fails its checks is repeated once, slower.
        chains : int
            How many chains to run.
        seed : int, optional
            Fixes the draws.
        target_accept : float, optional
            Nearer one gives smaller steps and fewer divergences.
        cores : int, optional
            How many chains run at once. The default is as many as the machine allows.
        rescale : bool
            Stretch the draws to the sandwich covariance. With weights the draws are otherwise a
            pseudo-posterior, whose width ignores them. Under a `design` they are always stretched.
        cluster : str, optional
            Stretch them to the covariance clustered by this column.
        progress : bool
            Show progress bars.
        engine : {"auto", "pymc"}
            "pymc" runs `pm.sample` on `to_pymc()`. "auto" uses the package's own, faster engine,
            and turns to PyMC with a warning where that cannot run.
        executor : Executor, optional
            Where the fits under a design's replicate weights run, such as a Dask client's.
        **options
            With engine="pymc", further keywords of `pm.sample`, such as `nuts_sampler`.

        Returns
        -------
        Result

        Examples
        --------
        >>> model.sample(seed=1).summary()
        >>> model.sample(engine="pymc", nuts_sampler="nutpie")
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progress)
        return announced(
            within_range(record_of(self)).find_posterior(
                settings, engine, options, seed=seed, rescale=rescale, cluster=cluster,
                executor=executor,
            )
        )  # fmt: skip

    def sample_prior(self, draws: int = DRAWS, seed: int | None = None) -> Result:
        """A result whose draws are the prior's, to see what that implies before the data speak.

        Parameters
        ----------
        draws : int
            How many independent draws to take.
        seed : int, optional
            Fixes them.

        Returns
        -------
        Result
            Its estimates are medians. Comparisons and tests, which need a fit, are refused.

        Examples
        --------
        >>> model.sample_prior(seed=0).elasticity("price")
        """
        return announced(sample_prior(prior_within_range(record_of(self)), draws, seed))

    def prior_predictive(self, draws: int = 500, seed: int | None = None) -> Container:
        """Parameters drawn from the prior, and the outcomes that they give.

        Parameters
        ----------
        draws : int
            How many surveys to simulate.
        seed : int, optional
            Fixes them.

        Returns
        -------
        InferenceData or DataTree
            ArviZ's container, with the groups `prior`, `prior_predictive` and `observed_data`.

        Examples
        --------
        >>> model.prior_predictive(seed=0)["prior_predictive"]
        """
        rng = random_generator(seed)
        drawn = simulate.prior_draws(prior_within_range(record_of(self)), draws, rng)
        return simulate.predictive(drawn, "prior", rng)

    def prior_check(
        self,
        by: str | Sequence[str] | None = None,
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | None = 0,
        summary: bool = True,
    ) -> pd.DataFrame:
        """The table of `Result.posterior_check`, for surveys replicated from the prior.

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
            False gives each replica's statistics: one row a draw, under the table's index.

        Returns
        -------
        DataFrame
            The share of zeros and the distribution of the positives, observed and replicated.

        Examples
        --------
        >>> model.prior_check(by="region")
        """
        model = prior_within_range(record_of(self), quiet=True)
        return predictive_check(model, by, good, level, draws, seed, summary=summary)

    def to_pymc(self, flat: bool = False, observed: bool = False) -> "pymc.Model":
        """The model in PyMC, to sample or to change. It starts at the posterior mode.

        `<name>_std` are the free variables. The likelihood depends on `<name>`, in the data's
        units, and on each equation's `<equation>_regressors`, which are `pm.Data`.

        Parameters
        ----------
        flat : bool
            Leave the priors out, so that `pm.find_MAP` gives ML.
        observed : bool
            Make the outcomes an observed variable, which PyMC can simulate and score. Otherwise
            the likelihood is a `Potential`, which also serves weights and improper forms.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> with model.to_pymc(observed=True):
        ...     idata = pm.sample()
        """
        from bayeshurdle.bridge.graph import build_model  # PyMC takes seconds to load.

        refuse_far_origin(model := record_of(self))
        return build_model(confined(model, not flat), flat, observed)

    def pymc_likelihood(
        self,
        params: "Mapping[str, TensorLike] | None" = None,
        *,
        add: "Mapping[str, TensorLike | _Function] | None" = None,
        observed: bool = True,
    ) -> "TensorVariable":
        """Add the likelihood to the enclosing `pm.Model`.

        Parameters
        ----------
        params : dict, optional
            Tensors in the data's units, by the name of a parameter or a block. A block takes one
            value or a vector in the order of `parameter_names`; a parameter such as `sigma` may
            take a value for each household. The rest get their usual priors, given these.
        add : dict, optional
            By equation, a term to add to its linear predictor. A function is called with the
            numeric columns of the model's table as tensors, and `from_pymc` can compute it again
            for other data. A tensor has one value, or one a household, and serves these only.
        observed : bool
            As for `to_pymc`.

        Returns
        -------
        TensorVariable
            The observed variable, or the `Potential`.

        Examples
        --------
        >>> with pm.Model():
        ...     b = pm.Normal("b")
        ...     outcome = model.pymc_likelihood(add={"selection": lambda d: b * d["age"] ** 0.5})
        """
        from bayeshurdle.bridge.graph import add_likelihood

        refuse_far_origin(model := record_of(self))
        return add_likelihood(confined(model), params, add, observed)

    def from_pymc(
        self,
        idata: Container,
        *,
        graph: "pymc.Model | None" = None,
        rescale: bool = False,
        cluster: str | None = None,
    ) -> Result:
        """A result from PyMC's draws, with the checks of `sample`.

        The priors may be your own. Draws are refused if an equation's regressors were replaced,
        since the result's predictions would leave that out.

        Parameters
        ----------
        idata : InferenceData or DataTree
            What `pm.sample` gave for this model's `to_pymc` or `pymc_likelihood`.
        graph : pymc.Model, optional
            The model that was sampled, which is needed if `add` gave it terms. The result then
            holds those terms, and has their hyperparameters among its parameters.
        rescale : bool
            Stretch the draws to the sandwich covariance. With weights the draws are otherwise a
            pseudo-posterior, whose width ignores them. Under a `design` they are always stretched.
        cluster : str, optional
            Stretch them to the covariance clustered by this column.

        Returns
        -------
        Result
            Parameters that were held at a number, as by `pm.do`, are fixed in its model.

        Examples
        --------
        >>> model.from_pymc(pm.sample(model=model.to_pymc())).elasticity("age")
        """
        model = confined(record_of(self))
        return announced(
            model.cautioned(read_draws(model, idata, model.coordinates, rescale, cluster, graph))
        )
