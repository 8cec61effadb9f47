"""The record of a fit. However it was made, it is a set of parameter draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayeshurdle import compat
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import has_bounds
from bayeshurdle.core.fronts import Front
from bayeshurdle.errors import FitError
from bayeshurdle.maths.arrays import Array, frozen
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.design_variance import DesignVariance
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.results.smoothness import penalised_at
from bayeshurdle.results.uncoded import as_diagnostic

Method = Literal["ml", "map", "nuts", "fixed", "prior", "reweighted"]
_Model = TypeVar("_Model", bound=BoundModel)


def confined(model: _Model, wanted: bool = True) -> _Model:
    """The model laid out within the bounds of its priors or, if not `wanted`, without them."""
    if model.options.confined == wanted or not any(map(has_bounds, model.options.priors.values())):
        return model
    return model.varied(confined=wanted)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """All values are in the data's units."""

    model: BoundModel
    method: Method
    names: tuple[str, ...]
    #: The maximum, the posterior mean, or the fixed values.
    estimate: Array
    covariance: Array
    #: Shaped (chain, draw, parameter). ML and MAP have one chain; fixed values, one draw.
    chains: Array
    #: The weighted log-likelihood at `estimate`; after NUTS, at the posterior mode, because the
    #: mean of a curved posterior can lie far outside it.
    loglik: float
    #: Whether to trust the fit; `warnings` says why not.
    converged: bool
    warnings: tuple[Diagnostic, ...]
    #: "hessian", "opg", "robust", "cluster", "design", "posterior" or "none". A posterior whose
    #: draws were rescaled has "robust", "cluster" or "design".
    cov_type: str
    #: After NUTS, arrays shaped (chain, draw) under ArviZ's names.
    sampler_stats: Mapping[str, Array] = field(default_factory=dict)
    #: After ML or MAP, the parameters along whose profile the draws run; empty if they are normal.
    profiled: tuple[str, ...] = ()
    #: The ranges of the bounded parameters as a file gave them, since a layout needs the data.
    saved_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: By grouping. Groups that are not here count as new.
    effects_by_group: Mapping[str, GroupEffects] = field(default_factory=dict)
    #: If the covariance comes from a survey design.
    design_variance: DesignVariance | None = None
    #: The column by which the covariance is clustered, if it is.
    cluster: str | None = None
    #: By the name of its standard deviation, each smooth curve's effective degrees of freedom.
    edf: Mapping[str, float] = field(default_factory=dict)
    #: The latent class, counted from one, if these are only its parameters.
    latent_class: int | None = None

    def __post_init__(self) -> None:
        if self.method == "nuts":  # The recorded log posterior is that of the confined u.
            object.__setattr__(self, "model", confined(self.model))
        for name in ("estimate", "covariance", "chains"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        statistics = {name: frozen(values) for name, values in self.sampler_stats.items()}
        object.__setattr__(self, "sampler_stats", MappingProxyType(statistics))
        # Files of earlier releases, and families from outside the package, give plain text.
        object.__setattr__(self, "warnings", tuple(map(as_diagnostic, self.warnings)))

    def __reduce__(self) -> tuple[Any, ...]:
        values = (getattr(self, entry.name) for entry in fields(Fit))
        return type(self), tuple(dict(v) if isinstance(v, MappingProxyType) else v for v in values)

    @property
    def params(self) -> pd.Series:
        """Estimates by name; posterior means after NUTS."""
        return pd.Series(self.estimate.copy(), self.index, name="estimate")

    @property
    def se(self) -> pd.Series:
        """Standard errors by name; posterior standard deviations after NUTS."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.index, name="se")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix, labelled."""
        return pd.DataFrame(self.covariance.copy(), self.index, self.index)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, chain after chain."""
        return pd.DataFrame(self.chains.reshape(-1, len(self.names)).copy(), columns=self.index)

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests: a survey design's, or else infinite."""
        return np.inf if self.design_variance is None else self.design_variance.df

    @property
    def design_effects(self) -> pd.Series:
        """Each variance over that in a simple random sample of the same size, or else NaN."""
        effects = np.nan if self.design_variance is None else self.design_variance.effects
        return pd.Series(effects, self.index, name="deff").where(self.se > 0)

    @property
    def nobs(self) -> int:
        return self.model.nobs

    @property
    def index(self) -> pd.Index:
        """The names of the parameters, as the index of a table."""
        return pd.Index(self.names, name="parameter")

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """Effective sample sizes and R-hat, which a fixed parameter does not have."""
        free = ~self.is_fixed
        return mixing_table(self.chains[..., free], self.index[free]).reindex(self.index)

    @cached_property
    def is_fixed(self) -> Array:
        """Which of the parameters the model holds at given values."""
        return self.model.fixed_among(self.names)

    @cached_property
    def is_basis(self) -> Array:
        """Which of the parameters are coefficients of a smooth's basis, which tables leave out."""
        matrices = self.model.schema.model_matrices.values()
        return np.isin(self.names, [name for own in matrices if own.curves for name in own.names])

    @property
    def shown_names(self) -> list[str]:
        """The parameters that a table or a picture shows."""
        return [name for name, hidden in zip(self.names, self.is_basis, strict=True) if not hidden]

    @cached_property
    def penalised_model(self) -> BoundModel:
        """That whose likelihood ML maximised: with smooths, it holds their penalties."""
        return penalised_at(self.model, self.estimate)

    @property
    def has_other_priors(self) -> bool:
        """Whether the draws came from a PyMC model whose posterior is not this model's."""
        return self.method == "nuts" and "lp" not in self.sampler_stats

    def require_whole(self, purpose: str) -> None:
        if self.latent_class is not None:
            raise FitError(
                f"{purpose} needs the whole fit, and this is one class of it. Use the result that "
                "for_class() was called on."
            )

    def require_fitted(self, purpose: str) -> None:
        """Refuse draws that are not those of a fit to the model's data alone."""
        self.require_whole(purpose)
        if self.method == "prior":
            raise FitError(
                f"{purpose} needs a fit to the data, and these draws are from sample_prior(). Use "
                "fit_ml(), fit_map() or sample()."
            )
        if self.method == "reweighted":
            raise FitError(
                f"{purpose} needs a fit to the data alone, and these draws are from reweight(). "
                "Use the result that was reweighted."
            )

    def require_own_priors(self, purpose: str) -> None:
        if self.has_other_priors:
            raise FitError(
                f"{purpose} needs the priors of these draws, which only your PyMC model has. Do "
                "it in PyMC, or state them as `priors` and use sample()."
            )

    @property
    def free_count(self) -> float:
        """The number of parameters that were estimated. A smooth counts its effective number."""
        if not self.edf:
            return int((~self.is_fixed).sum())
        others = ~(self.is_fixed | self.is_basis | np.isin(self.names, list(self.edf)))
        return int(others.sum()) + sum(edf - 1 for edf in self.edf.values())


#: A result or a model as users hold it, or its record.
ResultLike: TypeAlias = Front[Fit] | Fit
ModelLike: TypeAlias = Front[BoundModel] | BoundModel


def covariance_of(draws: Array) -> Array:
    """The rows' covariance. It is exactly zero for a fixed parameter, and NaN from one draw."""
    with np.errstate(all="ignore"):
        centred = (shifted := draws - draws[0]) - shifted.mean(axis=0)
        return centred.T @ centred / (len(draws) - 1)


def _share_mixing(fit: Fit, other: Fit) -> None:
    """Between records of the same chains, since it can cost a fifth as much as sampling them."""
    if "mixing" in vars(fit):
        vars(other)["mixing"] = fit.mixing.copy()


def with_verdict(fit: Fit, converged: bool, warnings: tuple[Diagnostic, ...]) -> Fit:
    judged = replace(fit, converged=converged, warnings=warnings)
    _share_mixing(fit, judged)
    return judged


def mixing_table(chains: Array, index: pd.Index) -> pd.DataFrame:
    """Bulk and tail effective sample sizes and R-hat. One chain is compared with its own halves."""
    half = chains.shape[1] // 2
    compared = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half, -1)
    with np.errstate(all="ignore"):  # A chain that never moved gives NaN, which is then reported.
        rows = [
            (
                compat.ess(chains[..., j], "bulk"),
                compat.ess(chains[..., j], "tail"),
                compat.rhat(compared[..., j]),
            )
            for j in range(chains.shape[2])
        ]
    return pd.DataFrame(rows, index, ["ess_bulk", "ess_tail", "r_hat"])
