"""A model's predictive fit, household by household, and its part that is for buying or not.

A household's density is P(buys or not) × f(amount | buys), so buyers count in both parts. With
several goods the first factor is taken good by good.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.sample import Sample
from bayeshurdle.data.variation import Variation
from bayeshurdle.errors import FitError, warn
from bayeshurdle.inference.sandwich import cluster_codes
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.pareto import log_sum
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.draws import DRAWS, Draws, find_prediction
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import group_loglik, row_loglik, run_loglik
from bayeshurdle.results.tables import Table

#: Draws × households held at once: 16 MB.
_CELLS = 2_000_000
#: Probabilities cost more than likelihoods, so about this many are computed, with fewer draws.
_PROBABILITIES = 500_000
_LEAST_DRAWS = 100
_LOST_LOG = -25.0
#: What varies independently: a survey's design, numbered clusters, or else households.
Units: TypeAlias = Variation | Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Elpd:
    """Expected log predictive density for new households, on the data's own scale.

    elpd = Σ w log p(y | the data without y), with survey weights w that average one.

    Attributes
    ----------
    kind : {"loo", "waic", "kfold", "held-out"}
        How it was estimated.
    elpd, se : float
        The total and its standard error.
    p : float
        The effective number of parameters; NaN for held-out households.
    pointwise : DataFrame
        By household: unweighted `elpd` and `p`, `weight`, and whether the value is `unreliable`.
        LOO adds `pareto_k` and `refitted`, and K-fold adds `fold`.
    warnings : tuple of str
        Why it may be wrong.
    note : str
        With group effects, whether the score is for known groups or for new ones.
    """

    kind: str
    pointwise: pd.DataFrame
    warnings: tuple[Diagnostic, ...]
    #: Each household's cluster, if clusters were left out whole.
    clusters: Array | None = None
    #: The part of `elpd` that is for buying or not, where a refit gave it; NaN elsewhere.
    zeros: Array | None = None
    pareto_limit: float | None = None
    note: str = ""
    #: Whether each group was scored as a whole, with its rows sharing the score equally.
    is_joint: bool = False
    #: A survey's design, from which the standard error then comes.
    design: Variation | None = None

    @property
    def elpd(self) -> float:
        return float(self.column("elpd") @ self.column("weight"))

    @property
    def se(self) -> float:
        units = self.design or self.clusters
        return standard_error(self.column("elpd"), self.column("weight"), units)

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return float(self.column("p") @ self.column("weight"))

    def column(self, name: str) -> Array:
        return self.pointwise[name].to_numpy()

    def announced(self) -> "Elpd":
        for message in self.warnings:
            warn(message)
        return self

    def __repr__(self) -> str:
        frame = pd.DataFrame({"elpd": self.elpd, "se": self.se, "p": self.p}, [self.kind])
        frame = frame.drop(columns="p") if self.kind == "held-out" else frame
        notes, formats = [self.note] * bool(self.note), dict.fromkeys(frame, ".1f")
        return str(Table(frame, warnings=self.warnings, notes=notes, formats=formats))


def clusters_of(model: BoundModel, cluster: str | None) -> Array | None:
    return None if cluster is None else cluster_codes(model, cluster)


def independent_totals(values: Array, weights: Array, clusters: Array | None) -> Array:
    """Weighted values, summed within each cluster. The first axis runs over households."""
    weighted = (values.T * weights).T
    if clusters is None:
        return weighted
    totals = np.zeros((clusters.max() + 1, *values.shape[1:]))
    np.add.at(totals, clusters, weighted)
    return totals


def design_of(model: BoundModel) -> Variation | None:
    return None if model.sampling is None else model.variation


def deviations(values: Array, weights: Array, units: Units) -> Array:
    """Rows D for which D'D is the variance of the weighted total of values that sum to zero."""
    if not isinstance(units, Variation):
        return independent_totals(values, weights, units)
    return units.deviations(values.reshape(len(values), -1) * weights[:, None])


def standard_error(values: Array, weights: Array, units: Units = None) -> float:
    """The standard error of the weighted total of `values`, with weights that average one."""
    with np.errstate(invalid="ignore"):
        centred = values - np.average(values, weights=weights)
        return float(np.linalg.norm(deviations(centred, weights, units)))


def require_proper(model: BoundModel, purpose: str, subject: str = "this form") -> None:
    if model.family.improper:
        raise FitError(
            f"{purpose} needs a probability distribution, and {subject} is not one: ",
            model.family.improper,
        )


def unconverged(fit: Fit, subject: str, name: str = "a fit") -> list[Diagnostic]:
    """The warning, if there is one, that `subject` rests on a fit that cannot be trusted."""
    text = (
        f"{subject} comes from {name} that did not converge or is on a boundary, so it may be "
        "wrong. The fit's own warnings say why."
    )
    return [] if fit.converged else [Diagnostic("unconverged_fit", text)]


def log_mean(values: Array, log_weights: Array | None = None) -> Array:
    """The log of the mean of exp(values) along the last axis, under weights that sum to one."""
    total = log_sum(values if log_weights is None else values + log_weights)
    return total - np.log(values.shape[-1]) if log_weights is None else total


@dataclass(frozen=True, eq=False)
class Slice:
    """Some households. Arrays have a column for each draw."""

    rows: Array
    sample: Sample
    loglik: Array
    #: The weighted log-likelihood of what is left out with each household: itself, or its cluster.
    left_out: Array


def slices(draws: Draws, clusters: Array | None) -> Iterator[Callable[[], Slice]]:
    """Every household of the estimation sample, once. Any thread can finish a slice."""
    sample, weights = draws.model.rows, draws.model.rows.weights
    step, is_plain = max(_CELLS // len(draws), 1), (weights == 1).all()

    def parts(chosen: Array) -> Iterator[tuple[Array, Sample]]:
        for start in range(0, len(chosen), step):
            rows = chosen[start : start + step]
            yield rows, sample if len(rows) == len(sample) else sample.take(rows)

    def evaluated(chosen: Array) -> Iterator[tuple[Array, Sample, Array]]:
        for rows, part in parts(chosen):
            yield rows, part, np.ascontiguousarray(row_loglik(draws, part).T)

    def singly(rows: Array, part: Sample, loglik: Array) -> Slice:
        return Slice(rows, part, loglik, loglik if is_plain else weights[rows, None] * loglik)

    if clusters is None:
        if (loglik_of := run_loglik(draws)) is None:
            yield from (partial(singly, *found) for found in evaluated(np.arange(len(sample))))
            return

        def run(rows: Array, part: Sample) -> Slice:
            return singly(rows, part, loglik_of(slice(rows[0], rows[-1] + 1), part).T)

        yield from (partial(run, *found) for found in parts(np.arange(len(sample))))
        return
    # A cluster may not fit in one slice, so its total takes a pass of its own.
    for first in range(0, clusters.max() + 1, step):
        chosen = np.flatnonzero((clusters >= first) & (clusters < first + step))
        totals = np.zeros((clusters[chosen].max() + 1 - first, len(draws)))
        for rows, _, loglik in evaluated(chosen):
            np.add.at(totals, clusters[rows] - first, weights[rows, None] * loglik)
        for rows, part, loglik in evaluated(chosen):
            yield partial(Slice, rows, part, loglik, totals[clusters[rows] - first])


def group_slices(draws: Draws, clusters: Array, number: int) -> Iterator[Callable[[], Slice]]:
    """The first row of each group of a grouping, with the log-likelihood of the whole group."""
    sample = draws.model.rows
    codes = sample.columns[draws.model.unit_groupings[number].key]
    # Whole clusters, of about as many rows as a slice may hold.
    batches = (np.cumsum(np.bincount(clusters)) // max(4 * _CELLS // len(draws), 1))[clusters]
    for batch in np.unique(batches):
        rows = np.flatnonzero(batches == batch)
        _, first, groups = np.unique(codes[rows], return_index=True, return_inverse=True)
        shared = group_loglik(draws, sample.take(rows), number).T
        own, weights = np.unique(clusters[rows], return_inverse=True)[1], sample.weights[rows]
        left_out = independent_totals(shared, weights, own)[own[first]]
        loglik = independent_totals(shared, np.ones(len(rows)), groups)
        yield partial(Slice, rows[first], sample.take(rows[first]), loglik, left_out)


def affordable_draws(fit: Fit, rows: int) -> Draws:
    count = _PROBABILITIES // (rows * len(fit.model.outcomes))
    return Draws.of(fit, min(max(count, _LEAST_DRAWS), DRAWS), estimate=False)


def zero_score(points: Draws, sample: Sample, loglik: Array, weights: Array | None = None) -> Array:
    """The log probability of each household's zeros and purchases.

    `loglik` and the importance `weights`, which average one, are shaped (row, draw).
    """
    model, total = points.model, np.zeros(len(sample))
    for rows in points.slices(len(sample)):
        part, share = sample.take(rows), 1.0 if weights is None else weights[rows]
        for good in model.outcomes:
            bought = model.family.buys(good, part.columns)
            chance = points.evaluate(find_prediction(model, "p_positive", good), part).T
            chance = np.where(bought[:, None], chance, 1 - chance)
            with np.errstate(divide="ignore", invalid="ignore"):
                score = np.log(np.mean(share * chance, axis=1))
                # 1 − P(y > 0) loses a very unlikely zero to rounding; the likelihood does not.
                if (lost := ~bought & ~(score > _LOST_LOG)).any():
                    whole = log_mean(loglik[rows] + np.log(share))
                    score = np.where(lost, np.minimum(whole, _LOST_LOG), score)
            total[rows] += score
    return total


def left_out_zero_score(fit: Fit, score: Elpd) -> Array:
    """For LOO and WAIC, by truncated importance sampling; from refits where there were any."""
    known = np.full(fit.nobs, np.nan) if score.zeros is None else score.zeros
    if score.is_joint or not np.isnan(known).any():
        return known
    points, found = affordable_draws(fit, fit.nobs), np.empty(fit.nobs)
    for part in (finish() for finish in slices(points, score.clusters)):
        with np.errstate(invalid="ignore"):
            ratios = np.exp(part.left_out.min(axis=1, keepdims=True) - part.left_out)
        ratios = np.minimum(ratios, ratios.mean(axis=1, keepdims=True) * np.sqrt(len(points)))
        weights = ratios / ratios.mean(axis=1, keepdims=True)
        found[part.rows] = zero_score(points, part.sample, part.loglik, weights)
    return np.where(np.isnan(known), found, known)
