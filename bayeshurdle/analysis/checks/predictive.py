"""Predictive checks that keep the share of zeros apart from the distribution of the positives."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.checks.independence import warn_of_design
from bayeshurdle.analysis.checks.replicas import model_of, parameter_draws, replicas
from bayeshurdle.analysis.microsimulation.groups import Groups
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import require_flag, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import choose_goods, picked_draws, require_level
from bayeshurdle.results.fit import Fit

#: From outcomes shaped (draw, row) and weights to statistics by name, each with one value a draw.
Statistics: TypeAlias = Callable[[Array, Array], dict[Any, Array]]

_QUANTILES = {"q10_positive": 0.1, "median_positive": 0.5, "q90_positive": 0.9, "max": 1.0}


def share_of_zeros(y: Array, weights: Array) -> dict[Any, Array]:
    return {"share_zero": (y <= 0) @ weights / weights.sum()}


def positive_quantiles(y: Array, weights: Array, shares: Sequence[float]) -> dict[Any, Array]:
    """By share, the least amount that so much of the buyers' weight does not exceed."""
    if np.ptp(weights) == 0:  # Sorting is several times quicker than finding the order.
        y = np.sort(y, axis=1)
    else:
        order = np.argsort(y, axis=1)
        y, weights = np.take_along_axis(y, order, axis=1), weights[order]
    masses, wanted = np.cumsum(weights * (y > 0), axis=1), np.array(shares) - 1e-12
    found = np.full((len(y), len(shares)), np.nan)
    for draw in np.flatnonzero(masses[:, -1] > 0):
        found[draw] = y[draw, masses[draw].searchsorted(wanted * masses[draw, -1])]
    return dict(zip(shares, found.T, strict=True))


def usual_statistics(y: Array, weights: Array, shares: Sequence[float] = ()) -> dict[Any, Array]:
    """Those of every check, and then the buyers' quantiles at any further `shares`."""
    mass = (y > 0) * weights
    total = mass.sum(axis=1)
    mean = np.vecdot(mass, y) / total
    spread = np.sqrt(np.vecdot(mass, (y - mean[:, None]) ** 2) / total)
    quantiles = positive_quantiles(y, weights, [*_QUANTILES.values(), *shares])
    return {
        **share_of_zeros(y, weights),
        "mean_positive": mean,
        "sd_positive": np.where(np.isinf(mean), np.inf, spread),
        **{name: quantiles[share] for name, share in _QUANTILES.items()},
        **{share: quantiles[share] for share in shares},
    }


def _summary(observed: float, replicated: Array, level: float) -> dict[str, float]:
    """A replica without buyers has no amounts, and is left out of their statistics."""
    values = replicated[~np.isnan(replicated)]
    lower = centre = upper = above = np.nan
    if len(values):
        shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
        lower, centre, upper = np.quantile(values, shares, method="inverted_cdf")
    if len(values) and not np.isnan(observed):
        # Ties are common in a share of zeros, and count half to each side.
        tied = np.isclose(values, observed, rtol=1e-12, atol=0.0)
        above = float(np.mean(np.where(tied, 0.5, values > observed)))
    return {
        "observed": observed, "estimate": centre, "lower": lower, "upper": upper, "p_above": above,
    }  # fmt: skip


def replicated_statistics(
    source: Fit | BoundModel,
    statistics: Statistics,
    by: Any,
    good: str | None,
    draws: int,
    seed: int | None,
    further: Sequence[str] = (),
) -> tuple[list[str], dict[tuple[Any, ...], tuple[float, Array]]]:
    """The keys' names, and by (good, *group, statistic) the observed and replicated values."""
    warn_of_design(source)
    model, rng = model_of(source), random_generator(seed)
    sample = completed(model, model.rows)
    goods = [*choose_goods(model, good, implied=True), *further]
    groups, weights = Groups.of(by, sample), sample.weights
    members = [np.flatnonzero(groups.codes == number) for number in range(len(groups))]

    def purchases(outcomes: Any, name: str) -> Array:
        """Statistics know a non-buyer by a zero, also where the data record a lower limit."""
        y = np.atleast_2d(model.family.outcome(name, {**sample.columns, **outcomes}))
        lower = model.family.lower_limit(sample.columns)
        return np.where(y <= lower, 0.0, y) if np.any(lower) else y

    def measure(outcomes: Any) -> dict[tuple[Any, ...], Array]:
        # Prior draws may overflow, and a replica may have no buyers.
        with np.errstate(all="ignore"):
            return {
                (name, *label, key): values
                for name, y in ((name, purchases(outcomes, name)) for name in goods)
                for label, rows in zip(groups.labels, members, strict=True)
                for key, values in statistics(y[:, rows], weights[rows]).items()
            }

    batches, undefined = [], 0
    for drawn in replicas(parameter_draws(source, draws, rng), sample, rng):
        defined = ~np.any([np.isnan(purchases(drawn, name)).any(axis=1) for name in goods], axis=0)
        undefined += int((~defined).sum())
        batches.append({key: values[defined] for key, values in measure(drawn).items()})
    if undefined:
        text = f"{undefined:,} of {draws:,} replicas have undefined outcomes and were left out."
        warn("undefined_outcomes", text)
    return ["good", *groups.names, "statistic"], {
        key: (float(observed[0]), np.concatenate([batch[key] for batch in batches]))
        for key, observed in measure(sample.columns).items()
    }


def predictive_check(
    source: Fit | BoundModel,
    by: Any = None,
    good: str | None = None,
    level: float = 0.95,
    draws: int = 500,
    seed: int | None = 0,
    statistics: Statistics = usual_statistics,
    summary: bool = True,
    further: Sequence[str] = (),
) -> pd.DataFrame:
    """Against a fit's draws, or against a model's prior. `further` are implied goods to add."""
    require_level(level)
    require_flag("summary", summary)
    names, found = replicated_statistics(source, statistics, by, good, draws, seed, further)
    index = pd.MultiIndex.from_tuples(list(found), names=names)
    index = index.droplevel(0) if len({key[0] for key in found}) == 1 else index
    if summary:
        table = pd.DataFrame([_summary(*values, level) for values in found.values()], index)
    else:
        values = np.column_stack([replicated for _, replicated in found.values()])
        labels = picked_draws(source, draws) if isinstance(source, Fit) else ()
        # Replicas that are not one for each of the fit's draws are just counted.
        rows = labels if len(labels) == len(values) else range(len(values))
        table = pd.DataFrame(values, pd.Index(rows, name="draw"), index)
    return with_doubt(table, source) if isinstance(source, Fit) else table
