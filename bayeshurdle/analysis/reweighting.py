"""A result given outside evidence, by Pareto-smoothed importance resampling of its draws."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayeshurdle import compat
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.errors import FitError, SpecError, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.draws import DRAWS, picked_draws
from bayeshurdle.results.fit import Fit, covariance_of
from bayeshurdle.results.group_effects import GroupEffects

_MOST_K, _FEWEST_EFFECTIVE = 0.7, 100


def _positions(fit: Fit, log_weights: ArrayLike) -> tuple[Array, Array]:
    """The rows of the fit's draws that have a weight, in order, and their log weights."""
    total = fit.chains[..., 0].size
    index = log_weights.index if isinstance(log_weights, pd.Series | pd.DataFrame) else None
    try:
        values = np.asarray(log_weights, float)
    except (TypeError, ValueError) as error:
        raise SpecError(f"log_weights must be numbers, one a draw: {error}.") from error
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if index is not None and index.name == "draw" and values.ndim == 1 and len(values) > 1:
        values, rows = values[np.argsort(index)], picked_draws(fit, len(values))
        is_whole = np.array_equal(np.sort(index), rows)
    else:
        rows = picked_draws(fit, total if values.size == total else DRAWS)
        is_whole = values.shape == rows.shape
    if not is_whole:
        raise SpecError(
            f"log_weights is shaped {values.shape}, but needs one value for each of this result's "
            f"{total:,} draws, or for each row of one of its tables with summary=False."
        )
    if faults := int((~(values < np.inf)).sum()):
        raise SpecError(
            f"log_weights has {faults:,} values that are NaN or +inf. Give a number for each draw, "
            "or -inf for one that the evidence rules out."
        )
    if np.isinf(values).all():
        raise SpecError("log_weights is -inf for every draw, so none is left. Widen the evidence.")
    return rows, values


def _smoothed(log_weights: Array) -> tuple[Array, float]:
    """Normalised weights, and the Pareto k of their tail if they have one."""
    weights, is_possible = softmax(log_weights), np.isfinite(log_weights)
    finite = log_weights[is_possible]
    tail = np.sort(finite)[::-1][: compat.pareto_tail_length(len(finite), 1.0)]
    if len(np.unique(tail)) < max(5, len(tail) / 2):  # As under a condition, which is met or not.
        return weights, np.nan
    with np.errstate(all="ignore"):
        smoothed, k = compat.smooth_log_weights(finite[None].copy(), 1.0)
    weights[is_possible] = softmax(smoothed[0])
    return weights, float(k[0])


def _doubts(draws: Array, weights: Array, k: float) -> list[Diagnostic]:
    # An earlier reweighting leaves copies of a draw, which count as one.
    merged = np.bincount(np.unique(draws, axis=0, return_inverse=True)[1].ravel(), weights)
    effective = 1 / (merged @ merged)
    if not k > _MOST_K and effective >= min(_FEWEST_EFFECTIVE, len(draws) / 2):
        return []
    tail = f", and the weights' Pareto k is {k:.2f}" if np.isfinite(k) else ""
    return [
        Diagnostic(
            "reweighting_unsupported",
            f"Few draws support this reweighting: {len(draws):,} count as {effective:,.0f}{tail}. "
            f"It needs {_FEWEST_EFFECTIVE} effective draws and a Pareto k below {_MOST_K}. The "
            "evidence is far from the fit, or much sharper. Use more `draws`, in the fit and in "
            "the table, or state the evidence in `priors` and fit again.",
        )
    ]


def reweight(fit: Fit, log_weights: ArrayLike) -> Fit:
    if fit.method == "fixed":
        raise FitError("reweight() needs many draws, and a result at fixed values has one. Fit it.")
    weighed, log_weights = _positions(fit, log_weights)
    draws, (weights, k) = fit.chains.reshape(-1, len(fit.names)), _smoothed(log_weights)
    doubts = _doubts(draws[weighed], weights, k)
    # Systematic resampling adds the least noise, and leaves equal weights' draws as they are.
    kept = np.searchsorted(np.cumsum(weights), (np.arange(len(weights)) + 0.5) / len(weights))
    rows = weighed[kept]
    draws, design = draws[rows], fit.design_variance
    if design is not None and (influence := design.influence) is not None:
        if influence.rows is None:
            influence = replace(influence, normals=influence.normals[weighed], rows=kept)
        else:
            influence = replace(influence, rows=influence.rows[rows])
        design = replace(design, influence=influence)
    effects = {
        name: GroupEffects.of_draws(own.draws[rows]) for name, own in fit.effects_by_group.items()
    }
    is_unknown = np.isnan(fit.covariance) & (fit.method != "prior")
    return replace(
        fit, method="reweighted", estimate=np.where(fit.is_fixed, draws[0], draws.mean(axis=0)),
        covariance=np.where(is_unknown, np.nan, covariance_of(draws)), chains=draws[None],
        loglik=np.nan, converged=fit.converged and not doubts, warnings=(*doubts, *fit.warnings),
        sampler_stats={}, profiled=(), effects_by_group=effects, design_variance=design,
    )  # fmt: skip


class Reweighted(Front[Fit]):
    def reweight(self, log_weights: ArrayLike) -> Self:
        """The result given outside evidence, such as a published elasticity.

        Parameters
        ----------
        log_weights : Series or array
            The log-likelihood of the evidence at each draw: at each row of a table with
            `summary=False`, or of `draws`. A draw with -inf is ruled out.

        Returns
        -------
        Result
            With as many draws as there are weights, resampled; its estimates are their means. If
            few draws support the evidence, it warns and is not `converged`.

        Examples
        --------
        >>> drawn = result.elasticity("price", summary=False).iloc[:, 0]
        >>> result.reweight(-0.5 * ((drawn + 0.4) / 0.5) ** 2).elasticity("price")
        """
        fit = reweight(before := record_of(self), log_weights)
        for message in fit.warnings[: len(fit.warnings) - len(before.warnings)]:
            warn(message)
        return type(self)(fit)
