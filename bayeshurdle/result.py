"""What users can do with a fit. The work itself is in `analysis`."""

import os
from functools import cached_property

import pandas as pd

from bayeshurdle import compat
from bayeshurdle.analysis import predict, simulate
from bayeshurdle.analysis.checks.methods import Checked
from bayeshurdle.analysis.groups import Grouped
from bayeshurdle.analysis.microsimulation.methods import Microsimulated
from bayeshurdle.data.frames import TableLike
from bayeshurdle.inference.profile import Profile, profile
from bayeshurdle.results import idata
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.summary import METHOD_NAMES, summarise
from bayeshurdle.results.tables import Table


class Result(Checked, Microsimulated, Grouped):
    """An immutable fit by ML, MAP or NUTS, or at fixed values.

    Intervals hold `level` of at most `draws` parameter draws. `data` is a table of other
    households; without it, the estimation sample is used.

    Attributes
    ----------
    params, se : Series
        Estimates and standard errors; after NUTS, posterior means and deviations.
    cov, draws : DataFrame
        Their covariance, and the draws behind every interval.
    converged : bool
        Whether to trust the fit.
    warnings : tuple of str
        Why not, and lesser doubts.
    loglik : float
        The weighted log-likelihood at the estimates; after NUTS, at the posterior mode.
    model : Model
        What was fitted.
    method : {"ml", "map", "nuts", "fixed"}
        How.

    Examples
    --------
    >>> result = model.fit_ml()
    >>> result.summary(), result.elasticity("price")
    """

    def __repr__(self) -> str:
        trust = "" if self.converged else ", NOT converged"
        return f"<Result of {self.model!r}: {METHOD_NAMES[self.method]}{trust}>"

    @cached_property
    def idata(self) -> compat.Container:
        """The fit in the installed ArviZ's own container.

        Returns
        -------
        InferenceData or DataTree
            With the groups `posterior`, `observed_data` and `log_likelihood`, and after NUTS
            `sample_stats` and `log_prior`. `posterior_predictive(draws=None)` adds replicas.

        Examples
        --------
        >>> az.loo(result.idata)
        """
        return compat.container(idata.for_arviz(self))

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
        return summarise(self, level)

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
        return profile(self, parameter, level)

    def predict(
        self,
        data: TableLike | None = None,
        what: str = "mean",
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = DRAWS,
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
        return predict.predict(self, data, what, good, level, draws, **options)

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
        return simulate.simulate(self, data, seed)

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

        saving.save(self, path, data, log_likelihood, person)
