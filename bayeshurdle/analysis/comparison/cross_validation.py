"""PSIS-LOO, WAIC and K-fold. A household is left out together with its weight."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshurdle import compat
from bayeshurdle.analysis.comparison.elpd import (
    Elpd,
    Slice,
    affordable_draws,
    clusters_of,
    design_of,
    group_slices,
    independent_totals,
    log_mean,
    require_proper,
    slices,
    unconverged,
    zero_score,
)
from bayeshurdle.analysis.comparison.grouped import (
    left_out_grouping,
    person_column,
    question,
    whole_units,
)
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.jobs import cores_for, progress_bar, run_all
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.data.variation import Replicated, Stratified
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.errors import (
    BayesHurdleError,
    FitError,
    SpecError,
    named_rows,
    require_count,
    require_flag,
)
from bayeshurdle.inference.chains import Settings
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.pareto import left_out_log_mean, smooth_tails
from bayeshurdle.messages import Diagnostic, Part, keyword, worded
from bayeshurdle.results.draws import DRAWS, Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import group_loglik, row_loglik, shared_among_rows

_MOST_WAIC_VARIANCE = 0.4
#: Draws × households that are scored at once: enough to hide Python, and still in the cache.
_CACHED_CELLS = 2**19
#: PSIS fits the largest fifth of the ratios, and needs five of them.
_LEAST_TAIL = 5
_LEAST_DRAWS = 5 * _LEAST_TAIL
#: Importance ratios within 1% of each other are harmless, whatever the shape of their tail.
_HARMLESS_RANGE = 0.01
_USE_NUTS = worded("Use sample().", "Fit with --method nuts.")


@dataclass(frozen=True)
class Refitting:
    seed: int | None = 0
    executor: Executor | None = None
    progress: bool = True


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One entry a household. Scores are NaN for those that were never left out."""

    elpd: Array
    #: How much better the fit that saw the household scores it.
    p: Array
    zeros: Array
    #: Whether the fit without the household did not converge.
    unconverged: Array


def at_estimate(fit: Fit) -> Draws:
    return Draws.at_estimate(fit)


def _all_draws(fit: Fit, number: int | None) -> Draws:
    """Or fewer, if each needs the effects of the grouping `number` integrated out."""
    return Draws.of(fit, fit.chains[..., 0].size if number is None else DRAWS, estimate=False)


def log_predictive(fit: Fit, sample: Sample, number: int | None) -> Array:
    """Averaged over the posterior after NUTS, and over known groups' effects; else plugged in."""
    number = 0 if person_column([fit.model]) else number
    is_averaged = fit.method == "nuts" or (fit.model.groupings and number is None)
    points = _all_draws(fit, number) if is_averaged else at_estimate(fit)
    if number is None:
        parts = (sample.take(rows) for rows in points.slices(len(sample)))
        return np.concatenate([log_mean(row_loglik(points, part).T) for part in parts])
    groups = np.unique(sample.columns[fit.model.unit_groupings[number].key], return_inverse=True)[1]
    whole = independent_totals(group_loglik(points, sample, number).T, np.ones(len(sample)), groups)
    return shared_among_rows(log_mean(whole), groups)


def _without(fit: Fit, rows: Array, seed: int, cores: int | None) -> Fit:
    """The same model, priors and method on all other households."""
    sample = fit.model.rows
    rest = sample.take(np.delete(np.arange(len(sample)), rows))
    model = fit.model.on_rows(rest)
    if model.options.design:  # A score needs the refit's estimates, and not their covariance.
        model = model.varied(design=None, weights=model.schema.weights)
    try:
        model.family.check(rest)
        if fit.method != "nuts":
            draws = DRAWS if model.groupings else 1
            return model.find_maximum(fit.method, flat=fit.method == "ml", seed=seed, draws=draws)
        chains, draws = fit.chains.shape[:2]
        settings = Settings(draws, None, chains, cores, progress=False)
        return model.find_posterior(settings, seed=seed)
    except BayesHurdleError as error:
        raise FitError(
            "The model cannot be fitted without ",
            named_rows(sample.index[rows]),
            ". ",
            error.message,
        ) from error


def _score_without(
    fit: Fit, rows: Array, seed: int, cores: int | None, number: int | None
) -> HeldOut:
    refit, held = _without(fit, rows, seed, cores), fit.model.rows.take(rows)
    elpd = log_predictive(refit, held, number)
    points = affordable_draws(refit, len(held)) if fit.method == "nuts" else at_estimate(refit)
    with np.errstate(invalid="ignore"):
        gain = log_predictive(fit, held, number) - elpd
    zeros = zero_score(points, held, elpd[:, None]) if number is None else np.nan * elpd
    return HeldOut(elpd, gain, zeros, np.full(len(rows), not refit.converged))


def held_out(
    fit: Fit, groups: Sequence[Array], refitting: Refitting, number: int | None = None
) -> HeldOut:
    """Leave out each set of row positions in turn, with whole groups of grouping `number`."""
    fit.require_own_priors("Refitting")
    seeds = random_generator(refitting.seed).integers(2**62, size=len(groups)).tolist()
    # A plain record, without the cached tables that would otherwise travel to every worker.
    record, cores = replace(fit, sampler_stats={}), cores_for(refitting.executor)
    jobs = [(record, rows, seed, cores, number) for rows, seed in zip(groups, seeds, strict=True)]
    parts = run_all(_score_without, jobs, refitting.executor, refitting.progress, "Refitting")
    elpd, p, zeros = np.full((3, fit.nobs), np.nan)
    failed = np.zeros(fit.nobs, bool)
    for rows, part in zip(groups, parts, strict=True):
        elpd[rows], p[rows], zeros[rows] = part.elpd, part.p, part.zeros
        failed[rows] = part.unconverged
    return HeldOut(elpd, p, zeros, failed)


def pareto_limit(draws: int) -> float:
    """The k above which importance sampling with this many draws is unreliable."""
    return min(1 - 1 / np.log10(draws), 0.7)


def _scored(
    fit: Fit,
    kind: str,
    cluster: str | None,
    score: Callable[[Array, Array, Array], dict[str, Array]],
    progress: bool = False,
    **defaults: float,
) -> Elpd:
    """Apply `score` to a `Slice`'s rows and two arrays, where they vary over the draws."""
    model, sample = fit.model, fit.model.rows
    clusters = clusters_of(model, cluster)
    draws = _all_draws(fit, number := left_out_grouping(model, clusters))
    is_joint = clusters is not None and number is not None
    parts = (
        group_slices(draws, clusters, number)
        if clusters is not None and number is not None
        else slices(draws, clusters)
    )
    starts = {"elpd": np.nan, "p": 0.0, **defaults, "unreliable": False}
    columns = {name: np.full(len(sample), value) for name, value in starts.items()}

    def fill(finish: Callable[[], Slice]) -> int:
        part, step = finish(), 1 + _CACHED_CELLS // len(draws)
        for span in (slice(first, first + step) for first in range(0, len(part.rows), step)):
            rows, loglik, left_out = part.rows[span], part.loglik[span], part.left_out[span]
            # Right as it is for a constant or an impossible row.
            columns["elpd"][rows] = least = loglik.min(axis=1)
            least = least if part.left_out is part.loglik else left_out.min(axis=1)
            with np.errstate(invalid="ignore"):
                reach = left_out.max(axis=1) - least
            columns["unreliable"][rows] = ~np.isfinite(reach)
            if (varying := np.isfinite(reach) & (reach > 1e-10)).any():
                chosen = slice(None) if varying.all() else varying
                for name, values in score(rows[chosen], loglik[chosen], left_out[chosen]).items():
                    columns[name][rows[chosen]] = values
        return len(part.rows)

    units = len(sample) if number is None else len(model.unit_groupings[number].levels)
    with progress_bar(kind, units, progress) as advance:
        for count in in_threads(fill, parts):
            advance(count)
    if number is not None:
        codes = sample.columns[model.unit_groupings[number].key]
        _, first, groups = np.unique(codes, return_index=True, return_inverse=True)
        columns = {name: values[first][groups] for name, values in columns.items()}
        columns |= {name: shared_among_rows(columns[name][first], groups) for name in ("elpd", "p")}
    table = pd.DataFrame(columns, sample.index)
    table.insert(2, "weight", sample.weights)
    return Elpd(
        kind.lower(),
        table,
        (*_draw_warnings(fit, kind), *unconverged(fit, kind)),
        clusters,
        note=question(model, number),
        is_joint=is_joint,
        design=design_of(model),
    )


def _require_posterior(fit: Fit, kind: str) -> None:
    require_proper(fit.model, kind)
    fit.require_fitted(kind)
    if fit.method == "fixed":
        raise FitError(f"{kind} needs a posterior, and fixed values have none. ", _USE_NUTS)
    if (count := fit.chains[..., 0].size) < _LEAST_DRAWS:
        raise FitError(f"{kind} needs at least {_LEAST_DRAWS} draws, and the fit has {count}.")


def _draw_warnings(fit: Fit, kind: str) -> list[Diagnostic]:
    if fit.model.options.design:
        return [
            Diagnostic(
                "design_ignored",
                f"{kind} does not use the survey's design, but for its standard error: it needs a "
                "posterior of independent rows. Use ",
                worded("kfold()", "--ic kfold"),
                ", which keeps primary units whole, or AIC.",
            )
        ]
    if fit.method != "nuts":
        text = f"{kind} rests here on normal draws about the maximum, not on a posterior. "
        return [Diagnostic("not_posterior_draws", text, _USE_NUTS)]
    if fit.cov_type != "posterior":
        text = f"{kind} assumes posterior draws, and these were rescaled. "
        remedy = worded("Use rescale=False.", "Fit without --rescale.")
        return [Diagnostic("not_posterior_draws", text, remedy)]
    return []


def with_bad_rows(score: Elpd, code: str, fault: str, *remedy: Part) -> Elpd:
    """Add warnings that name the rows whose values are not finite, or are unreliable."""
    index, problems = score.pointwise.index, []
    if (infinite := ~np.isfinite(score.column("elpd"))).any():
        problems.append(
            Diagnostic(
                "loglik_not_finite",
                "The log-likelihood is not finite for some draws in ",
                named_rows(index[infinite]),
                ". The model may rule those households out: check their data.",
            )
        )
    if (unreliable := score.column("unreliable") & ~infinite).any():
        problems.append(
            Diagnostic(code, f"{fault} in ", named_rows(index[unreliable]), ". ", *remedy)
        )
    return replace(score, warnings=(*problems, *score.warnings))


def _relative_efficiency(fit: Fit) -> float:
    if fit.method != "nuts" or len(fit.chains) == 1:
        return 1.0
    with np.errstate(all="ignore"):
        sizes = [compat.ess(fit.chains[..., j], "mean") for j in np.flatnonzero(~fit.is_fixed)]
    efficiency = float(np.mean(sizes)) / fit.chains[..., 0].size
    return efficiency if np.isfinite(efficiency) else 1.0


def _smoothed_by_arviz(log_ratios: Array, efficiency: float) -> tuple[Array, Array]:
    """A tail of tied values has no fit: its k is ∞."""
    tied = (log_ratios == log_ratios.max(axis=1, keepdims=True)).sum(axis=1) >= _LEAST_TAIL
    if tied.any():  # ArviZ 1.x would raise.
        total = log_mean(log_ratios) + np.log(log_ratios.shape[1])
        log_weights, k = log_ratios - total[:, None], np.full(len(tied), np.inf)
        if not tied.all():
            log_weights[~tied], k[~tied] = _smoothed_by_arviz(log_ratios[~tied], efficiency)
        return log_weights, k
    with np.errstate(all="ignore"):
        log_weights, k = compat.smooth_log_weights(log_ratios, efficiency)
    return log_weights, np.where(np.isnan(k), np.inf, k)


def smoothed(log_ratios: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """ArviZ's log weights and k for each row. It takes a row at a time, so gets only odd ones."""
    length = compat.pareto_tail_length(log_ratios.shape[1], efficiency)
    if length < _LEAST_TAIL:
        return _smoothed_by_arviz(log_ratios, efficiency)
    log_weights, k = smooth_tails(log_ratios, length)
    if (odd := np.isnan(k)).any():
        log_weights[odd], k[odd] = _smoothed_by_arviz(log_ratios[odd], efficiency)
    return log_weights, k


def _refitted(fit: Fit, score: Elpd, refitting: Refitting) -> Elpd:
    """Replace each unreliable value by the exact one, from a fit without that row or cluster."""
    units = np.arange(fit.nobs) if score.clusters is None else score.clusters
    left_out = [
        np.flatnonzero(units == unit) for unit in np.unique(units[score.column("unreliable")])
    ]
    exact = held_out(fit, left_out, refitting, left_out_grouping(fit.model, score.clusters))
    done, table = np.isin(np.arange(fit.nobs), np.concatenate(left_out)), score.pointwise
    table = table.assign(
        elpd=np.where(done, exact.elpd, table["elpd"]),
        p=np.where(done, exact.p, table["p"]),
        unreliable=exact.unconverged,
        refitted=done,
    )
    return replace(score, pointwise=table, zeros=exact.zeros)


def loo(
    fit: Fit, cluster: str | None = None, refit: bool = False, refitting: Refitting | None = None
) -> Elpd:
    require_flag("refit", refit)
    _require_posterior(fit, "LOO")
    cluster = cluster or person_column([fit.model])
    count, efficiency = fit.chains[..., 0].size, _relative_efficiency(fit)
    if left_out_grouping(fit.model, clusters_of(fit.model, cluster)) is not None and count > DRAWS:
        count, efficiency = DRAWS, min(efficiency * count / DRAWS, 1.0)
    limit = pareto_limit(count)
    length, weights = compat.pareto_tail_length(count, efficiency), fit.model.rows.weights

    def score(rows: Array, loglik: Array, left_out: Array) -> dict[str, Array]:
        if is_tried := cluster is None and length >= _LEAST_TAIL:
            elpd, k = left_out_log_mean(loglik, weights[rows], length)
        else:
            elpd, k = np.full((2, len(rows)), np.nan)
        if (rest := np.isnan(k)).any():
            smooth = _smoothed_by_arviz if is_tried else smoothed
            log_weights, k[rest] = smooth(-left_out[rest], efficiency)
            elpd[rest] = log_mean(loglik[rest], log_weights)
        unreliable = k > limit
        unreliable[unreliable] = np.ptp(left_out[unreliable], axis=1) > _HARMLESS_RANGE
        return {"elpd": elpd, "p": log_mean(loglik) - elpd, "pareto_k": k, "unreliable": unreliable}

    found = _scored(
        fit,
        "LOO",
        cluster,
        score,
        bool(refitting and refitting.progress),
        pareto_k=np.nan,
        refitted=False,
    )
    found = replace(found, pareto_limit=limit)
    if refit and found.column("unreliable").any():
        found = _refitted(fit, found, refitting or Refitting())
        return with_bad_rows(
            found, "unconverged_refit", "The refit did not converge", "Fit with more draws."
        )
    return with_bad_rows(
        found,
        "pareto_k",
        f"Pareto k is above {limit:.2f}",
        "LOO is unreliable there, because leaving them out changes the posterior too much. Check "
        "their data, then pass ",
        keyword("refit", True),
        " for exact values, or use K-fold.",
    )


def waic(fit: Fit, cluster: str | None = None) -> Elpd:
    _require_posterior(fit, "WAIC")
    cluster = cluster or person_column([fit.model])

    def score(_: Array, loglik: Array, left_out: Array) -> dict[str, Array]:
        # To second order, a household loses its covariance with what is left out: for one
        # unweighted household, its variance.
        centred = left_out - left_out.mean(axis=1, keepdims=True)
        penalty = np.einsum("ij,ij->i", loglik, centred) / loglik.shape[1]
        unreliable = centred.var(axis=1) > _MOST_WAIC_VARIANCE
        return {"elpd": log_mean(loglik) - penalty, "p": penalty, "unreliable": unreliable}

    return with_bad_rows(
        _scored(fit, "WAIC", cluster, score),
        "waic_unreliable",
        "The log-likelihood varies too much over draws",
        "WAIC is unreliable there. Use ",
        worded("loo()", "--ic loo"),
        ".",
    )


def assign_folds(model: BoundModel, folds: int, clusters: Array | None, seed: int | None) -> Array:
    """Each household's fold. Households are dealt so that every fold has its share of zeros."""
    require_count("folds", folds, least=2)
    sample, rng = model.rows, random_generator(seed)
    count, noun = (
        (len(sample), "households") if clusters is None else (clusters.max() + 1, "clusters")
    )
    design = design_of(model)
    if folds > count:
        raise SpecError(
            keyword("folds", folds), f" is more than the {count:,} {noun}. Ask for fewer."
        )
    order = rng.permutation(count)
    if clusters is None:
        bought = [model.family.buys(good, sample.columns)[order] for good in sorted(model.outcomes)]
        order = order[np.lexsort(bought)]
    elif isinstance(design, Stratified):  # So that no fold takes a whole stratum.
        strata = design.strata[design.units][np.unique(clusters, return_index=True)[1]]
        order = order[np.argsort(rng.permutation(strata.max() + 1)[strata[order]], kind="stable")]
    dealt = np.argsort(order) % folds
    return dealt if clusters is None else dealt[clusters]


def _hidden_units(model: BoundModel, cluster: str | None) -> list[Diagnostic]:
    """R replicates tell about 2R units apart, unless each was adjusted row by row."""
    design = design_of(model)
    if cluster is not None or not isinstance(design, Replicated):
        return []
    if design.units.max() < min(4 * len(design.names), model.nobs - 1):
        return []
    return [
        Diagnostic(
            "units_unknown",
            "These replicate weights do not show the primary units, so K-fold may split them and "
            "flatter larger models. If a column names the units, pass it as ",
            keyword("cluster"),
            ".",
        )
    ]


def kfold(fit: Fit, folds: int, cluster: str | None, refitting: Refitting) -> Elpd:
    require_proper(fit.model, "K-fold")
    fit.require_fitted("K-fold")
    if fit.method == "fixed":
        raise FitError("K-fold repeats a fit, and fixed values are not one. Fit the model first.")
    sample, clusters = fit.model.rows, whole_units(fit.model, cluster)
    fold = assign_folds(fit.model, folds, clusters, refitting.seed)
    number = left_out_grouping(fit.model, clusters)
    found = held_out(fit, [np.flatnonzero(fold == k) for k in range(folds)], refitting, number)
    columns = {
        "elpd": found.elpd, "p": found.p, "weight": sample.weights, "fold": fold,
        "unreliable": found.unconverged,
    }  # fmt: skip
    return with_bad_rows(
        Elpd(
            "kfold",
            pd.DataFrame(columns, sample.index),
            (*_hidden_units(fit.model, cluster), *unconverged(fit, "K-fold")),
            clusters,
            found.zeros,
            note=question(fit.model, number),
            is_joint=number is not None,
            design=design_of(fit.model),
        ),
        "unconverged_refit",
        "The fit to the other folds did not converge",
        "Use more folds, more draws or a simpler model.",
    )
