"""What users can do with a fit. The work itself is in `analysis`."""

import os
from functools import cached_property
from typing import Any

import pandas as pd

from bayeshurdle import compat
from bayeshurdle.analysis import predict, simulate
from bayeshurdle.analysis.checks.methods import Checked
from bayeshurdle.analysis.classes import Classed, with_class_shares
from bayeshurdle.analysis.comparison.held_out import Scored
from bayeshurdle.analysis.groups import Grouped
from bayeshurdle.analysis.microsimulation.methods import Microsimulated
from bayeshurdle.analysis.population.methods import Populated
from bayeshurdle.analysis.reweighting import Reweighted
from bayeshurdle.core.fronts import front_of, record_of
from bayeshurdle.data.frames import TableLike
from bayeshurdle.inference.instruments import with_instrument_tests
from bayeshurdle.inference.profile import Profile, profile
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results import idata
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit, Method
from bayeshurdle.results.summary import METHOD_NAMES, summarise
from bayeshurdle.results.tables import Table


class Result(Checked, Scored, Microsimulated, Populated, Grouped, Classed, Reweighted):
    """An immutable fit by ML, MAP or NUTS, or at fixed values.

    Intervals hold `level` of at most `draws` parameter draws. `data` is a table of other
    households; without it, the estimation sample is used.

    Examples
    --------
    >>> result = model.fit_ml()
    >>> result.summary(), result.elasticity("price")
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self._model: Any = front_of(fit.model.kind, fit.model)

    def __repr__(self) -> str:
        trust = "" if self.converged else ", NOT converged"
        return f"<Result of {self.model!r}: {METHOD_NAMES[self.method]}{trust}>"

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    @property
    def model(self) -> Any:
        """What was fitted."""
        return self._model

    @property
    def method(self) -> Method:
        """How: "ml", "map", "nuts", "fixed", "prior" or "reweighted"."""
        return record_of(self).method

    @property
    def params(self) -> pd.Series:
        """Estimates by name; posterior means after NUTS."""
        return record_of(self).params

    @property
    def se(self) -> pd.Series:
        """Standard errors by name; posterior standard deviations after NUTS."""
        return record_of(self).se

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return record_of(self).cov

    @property
    def cov_type(self) -> str:
        """The kind of covariance, such as "hessian", "design" or "posterior"."""
        return record_of(self).cov_type

    @property
    def draws(self) -> pd.DataFrame:
        """The draws behind every interval, one a row, chain after chain."""
        return record_of(self).draws

    @property
    def converged(self) -> bool:
        """Whether to trust the fit."""
        return record_of(self).converged

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Why not, and lesser doubts. Each is text with a `code`."""
        return record_of(self).warnings

    @property
    def loglik(self) -> float:
        """The weighted log-likelihood at the estimates; after NUTS, at the posterior mode."""
        return record_of(self).loglik

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return record_of(self).nobs

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests: a survey design's, or else infinite."""
        return record_of(self).df

    @property
    def design_effects(self) -> pd.Series:
        """Each variance over that in a simple random sample of the same size, or else NaN."""
        return record_of(self).design_effects

    @cached_property
    def idata(self) -> compat.Container:
        """The fit in the installed ArviZ's own container.

        Returns
        -------
        InferenceData or DataTree
            With the groups `posterior`, `observed_data` and `log_likelihood`, and after NUTS
            `sample_stats`, `log_prior` and `prior`. `posterior_predictive(draws=None)` adds
            replicas. After `sample_prior` the draws are the group `prior`.

        Examples
        --------
        >>> az.loo(result.idata)
        """
        return compat.container(idata.for_arviz(record_of(self)))

    def summary(self, level: float = 0.95) -> Table:
        """The estimates with their intervals, diagnostics and warnings.

        Parameters
        ----------
        level : float
            The probability that each interval holds.

        Returns
        -------
        Table
            It prints, and has `to_frame()`, `to_html()` and `to_latex()`.

        Examples
        --------
        >>> print(result.summary(level=0.9))
        """
        fit = record_of(self)
        return with_class_shares(with_instrument_tests(summarise(fit, level), fit), fit)

    def profile(self, parameter: str, level: float = 0.95) -> Profile:
        """The profile-likelihood interval of one parameter, after `fit_ml`.

        It holds the values θ at which 2 [ℓ(estimate) − ℓ(θ)] / d is below the `level` quantile of
        χ²(1), where ℓ is maximised over all other parameters. d is 1 or, with weights, clusters or
        a design, the parameter's design effect: its variance over the inverse Hessian's. With a
        design the quantile is that of F(1, `df`).

        Parameters
        ----------
        parameter : str
            A name in `params` that is not fixed.
        level : float
            The confidence level.

        Returns
        -------
        Profile
            With `lower` and `upper`, and the points that were fitted as the table `curve`. An end
            that runs to a bound is that bound.

        Examples
        --------
        >>> print(result.profile("sigma"))
        """
        return profile(record_of(self), parameter, level)

    def predict(
        self,
        data: TableLike | None = None,
        what: str = "mean",
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = DRAWS,
        summary: bool = True,
        **options: object,
    ) -> pd.DataFrame:
        """A prediction for each household, with its interval.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Other households. The default is the estimation sample.
        what : str
            "mean", "p_positive", "mean_positive", or one of the family's own.
        good : str, optional
            One outcome. The default is all of them.
        level : float
            The probability that each interval holds.
        draws : int
            The most parameter draws to use.
        summary : bool
            False gives the draws themselves: one row a draw, under the table's index as columns.
        **options
            What the prediction takes, such as `q` for a quantile.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, under the data's index. With several goods and no
            `good`, the index gains a first level, `good`.

        Examples
        --------
        >>> result.predict(what="p_positive")
        """
        return predict.predict(record_of(self), data, what, good, level, draws, summary, **options)

    def simulate(self, data: TableLike | None = None, seed: int | None = None) -> pd.DataFrame:
        """The data with new outcomes, drawn at the estimates or, after NUTS, at one random draw.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Other households. The default is the estimation sample.
        seed : int, optional
            Fixes the outcomes.

        Returns
        -------
        DataFrame
            A copy of the table. Rows that the model cannot use have missing outcomes.

        Examples
        --------
        >>> bh.from_spec(model.spec, result.simulate(seed=0)).fit_ml()
        """
        return simulate.simulate(record_of(self), data, seed)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        data: bool = True,
        log_likelihood: bool = False,
        person: str | None = None,
    ) -> None:
        """Write one NetCDF file, which `bayeshurdle.load` and ArviZ can open.

        Parameters
        ----------
        path : str or path
            The file.
        data : bool
            Keep every column of the households used. False leaves them out.
        log_likelihood : bool
            Add the large group that ArviZ's own `loo` needs; ours does not.
        person : str, optional
            With `data=False`, the column that tells whose each row is, or "row" if every row is
            another person's. By default it follows from group terms, `cluster` and the design.

        Examples
        --------
        >>> result.save("fit.nc", data=False)
        """
        from bayeshurdle.storage import saving  # HDF5 takes a tenth of a second to load.

        saving.save(record_of(self), path, data, log_likelihood, person)
