"""Several fits that answer as one result: stacked models, and fits to multiply imputed data."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from bayeshurdle.analysis import mixing
from bayeshurdle.analysis.comparison import combining, held_out
from bayeshurdle.analysis.comparison.candidates import Fits
from bayeshurdle.analysis.comparison.combining import Weights
from bayeshurdle.analysis.comparison.elpd import Elpd
from bayeshurdle.analysis.microsimulation.roles import price_columns
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.data.frames import TableLike
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.messages import Diagnostic
from bayeshurdle.result import Result
from bayeshurdle.results.fit import Method
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.results.tables import Table

_Arguments = ParamSpec("_Arguments")
_Record = TypeVar("_Record", bound=Mixture)


class _Lacking(SpecError, AttributeError):
    """A result's attribute that a mixture does not have. `hasattr` needs the second base."""


def _mixed(
    method: Callable[Concatenate[Result, _Arguments], pd.DataFrame],
) -> Callable[Concatenate[Any, _Arguments], pd.DataFrame]:
    """A result's method for a mixture, with the same arguments and the same table."""
    signature, name = inspect.signature(method), method.__name__

    def ask(fit: Any, **options: Any) -> pd.DataFrame:
        return getattr(Result(fit), name)(**options)

    @wraps(method)
    def mixed(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> pd.DataFrame:
        bound, mixture = signature.bind(self, *args, **kwargs), record_of(self)
        bound.apply_defaults()
        _, *given = bound.arguments.items()
        options = dict(given)
        options |= options.pop("options", {})
        if options.get("data") is not None and name != "predict":  # It gives NaN for a gap.
            options["data"] = mixing.readable_rows(mixture, options["data"])
        if options.get("prices", ()) is None:  # So that `market` means the same in every model.
            known = (price_columns(fit.model) for fit in mixture.fits.values())
            options["prices"] = [price for own in known for price in own] or None
        table = mixing.answer(mixture, ask, **options)
        lone = _lone_rows(table)
        if lone and options.get("factors", ()) is None:
            # Some model cannot set a factor to zero. It joins the rest in all of them.
            rows = table.index if options.get("summary", True) else table.columns
            shared = rows.get_level_values(-2).unique()[:-2].tolist()
            table = mixing.answer(mixture, ask, **options | {"factors": shared})
        for text in _lone_rows(table):
            warn(text)
        return table

    return mixed


def _lone_rows(table: pd.DataFrame) -> list[Diagnostic]:
    return [text for text in table.attrs.get("warnings", ()) if text.code == "rows_not_shared"]


class _Mixed(Front[_Record], Generic[_Record]):
    """What a stack and a pool have in common."""

    predict = _mixed(Result.predict)
    average = _mixed(Result.average)
    total = _mixed(Result.total)
    elasticity = _mixed(Result.elasticity)
    effects = _mixed(Result.effects)
    scenario = _mixed(Result.scenario)
    contributions = _mixed(Result.contributions)
    demand_curve = _mixed(Result.demand_curve)
    curve = _mixed(Result.curve)
    quantiles = _mixed(Result.quantiles)
    share = _mixed(Result.share)

    if not TYPE_CHECKING:  # Seen by a type checker, it would let misspelt names pass.

        def __getattr__(self, name: str) -> Any:
            kind = type(self).__name__
            if name.startswith("_") or not hasattr(Result, name):
                raise AttributeError(f"{kind!r} object has no attribute {name!r}")
            example = f"results[{next(iter(record_of(self).fits))!r}].{name}"
            raise _Lacking(
                f"A {kind.lower()} has no `{name}`, which belongs to one fit. Ask each of its "
                f"fits, as in {example}."
            )

    @property
    def results(self) -> dict[str, Result]:
        """The fits, by name."""
        return {name: Result(fit) for name, fit in record_of(self).fits.items()}

    @property
    def weights(self) -> pd.Series:
        """Each fit's share of the draws."""
        mixture = record_of(self)
        names = pd.Index(list(mixture.fits), name="model", tupleize_cols=False)
        return pd.Series(mixture.weights.copy(), names, name="weight")

    @property
    def converged(self) -> bool:
        """Whether to trust every fit that has any weight."""
        return record_of(self).converged

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Doubts about the mixture, and those about its fits."""
        return record_of(self).warnings

    @property
    def nobs(self) -> int:
        """The number of rows used; in a pool, by the first imputation."""
        return record_of(self).first.nobs

    @wraps(Result.simulate)
    def simulate(self, data: TableLike | None = None, seed: int | None = None) -> pd.DataFrame:
        rng, mixture = random_generator(seed), record_of(self)
        fit = list(mixture.fits.values())[rng.choice(len(mixture.fits), p=mixture.weights)]
        return Result(fit).simulate(data, int(rng.integers(2**62)))

    @wraps(Result.log_score)
    def log_score(self, data: TableLike) -> Elpd:
        mixture = record_of(self)
        fits = [mixture.fits[name] for name in mixture.shares]
        return held_out.log_score(fits, np.array([*mixture.shares.values()]), data)

    def save(
        self, path: str | os.PathLike[str], *, data: bool = True, person: str | None = None
    ) -> None:
        """Write all the fits and their weights to one NetCDF file, for `bayeshurdle.load`.

        Parameters
        ----------
        path : str or path
            The file.
        data : bool
            Keep every column of the households used. False leaves them out.
        person : str, optional
            As for a result's `save`.

        Examples
        --------
        >>> bh.stack([tobit, cragg], [0.5, 0.5]).save("stack.nc")
        """
        from bayeshurdle.storage import saving  # HDF5 takes a tenth of a second to load.

        saving.save_mixture(record_of(self), path, data, person)


class Stack(_Mixed[Mixture]):
    """A weighted mixture of models, from `stack`, with a result's predictions and microsimulation.

    Examples
    --------
    >>> bh.stack([tobit, cragg], [0.5, 0.5]).weights
    """

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {weight:.2f}" for name, weight in self.weights.items())
        return f"<Stack of {shares}{'' if self.converged else '; NOT converged'}>"


class Pool(_Mixed[Pooled]):
    """One result from fits to multiply imputed data, from `pool`.

    Examples
    --------
    >>> bh.pool([result, result]).params
    """

    def __repr__(self) -> str:
        pool, trust = record_of(self), "" if self.converged else ", NOT converged"
        return f"<Pool of {pool.first.model!r}: {len(pool.fits)} imputations{trust}>"

    @property
    def method(self) -> Method:
        """How each imputation was fitted."""
        return record_of(self).first.method

    @property
    def params(self) -> pd.Series:
        """The mean of the imputations' estimates."""
        return record_of(self).joint.params

    @property
    def se(self) -> pd.Series:
        """The roots of the diagonal of `cov`."""
        return record_of(self).joint.se

    @property
    def cov(self) -> pd.DataFrame:
        """W + (1 + 1/m) B by Rubin's rules; after NUTS, the covariance of the mixed draws."""
        return record_of(self).joint.cov

    @property
    def cov_type(self) -> str:
        """The kind of covariance within each imputation."""
        return record_of(self).first.cov_type

    @property
    def draws(self) -> pd.DataFrame:
        """The parameters' draws, imputation after imputation."""
        return record_of(self).joint.draws

    @property
    def df(self) -> pd.Series:
        """Each parameter's degrees of freedom: Rubin's, or under a design Barnard and Rubin's."""
        return pd.Series(record_of(self).df, self.params.index, name="df")

    @property
    def missing_information(self) -> pd.Series:
        """The share of the information about each parameter that the missing values have cost."""
        return combining.missing_information(record_of(self))

    @wraps(Result.summary)
    def summary(self, level: float = 0.95) -> Table:
        return combining.pooled_summary(record_of(self), level)


def stack(results: Fits, weights: Weights = None, **options: Any) -> Stack:
    """The mixture of fits to the same households, of any families and by any methods.

    Each model gives its share of every answer's draws, so intervals hold the doubt about the model.

    Parameters
    ----------
    results : dict or list of Result
        The fits, by name. Those in a list are numbered.
    weights : dict, Series, list or str, optional
        Shares that sum to one, or the criterion by which `compare` finds them. By default they are
        stacking weights from "loo", or from "kfold" if all fits are by ML or MAP.
    cluster : str, optional
        A column whose groups are left out whole in finding the weights.
    **options
        That, and `folds`, `refit`, `seed`, `executor` and `progress`, as in `compare`.

    Returns
    -------
    Stack
        With `weights`, `results`, `log_score`, `save`, and a result's predictions and
        microsimulation.

    Examples
    --------
    >>> bh.stack({"Tobit": tobit, "Cragg": cragg}, "aic").effects("age")
    """
    return Stack(combining.stacked(results, weights, options))


def pool(results: Fits) -> Pool:
    """One result from fits of one model to multiply imputed data.

    After NUTS the draws are mixed. After ML or MAP, Rubin's rules give the variance
    T = W + (1 + 1/m) B, from the mean variance W within m imputations and the variance B between.

    Parameters
    ----------
    results : list or dict of Result
        A fit to each completed table, all by one method.

    Returns
    -------
    Pool
        With `params`, `se`, `cov`, `df`, `missing_information`, `summary`, `save`, and a result's
        predictions and microsimulation, in which each imputation uses its own data.

    Examples
    --------
    >>> tables = [data.assign(price=data["price"] * scale) for scale in (0.99, 1.01)]
    >>> bh.pool([bh.from_spec(model.spec, table).fit_ml() for table in tables]).summary()
    """
    return Pool(combining.pooled(results))
