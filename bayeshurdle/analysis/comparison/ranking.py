"""Ranks models of the same households by their predictive fit, and stacks them."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayeshurdle.analysis.comparison.candidates import Fits, comparable_fits
from bayeshurdle.analysis.comparison.cross_validation import (
    Refitting,
    at_estimate,
    kfold,
    loo,
    waic,
)
from bayeshurdle.analysis.comparison.elpd import (
    Units,
    clusters_of,
    design_of,
    independent_totals,
    left_out_zero_score,
    standard_error,
    unconverged,
    zero_score,
)
from bayeshurdle.analysis.comparison.fit_measures import (
    design_warnings,
    parameter_count,
    parameter_penalty,
    require_maximum,
    row_logliks,
)
from bayeshurdle.analysis.comparison.grouped import independent_units, person_column, whole_units
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import FitError, SpecError, require_choice, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, keyword, worded
from bayeshurdle.results.fit import Fit

CRITERIA = {"loo": "LOO", "waic": "WAIC", "kfold": "K-fold", "aic": "AIC", "bic": "BIC"}
CLASSICAL = ("aic", "bic")


def stacking_weights(elpd: Array, weights: Array) -> Array:
    """Shares that maximise the weighted log score, from (row, model) log predictive densities."""
    from scipy.optimize import minimize  # Loaded late, because a fit does without it.

    elpd = np.where(np.isnan(elpd), -np.inf, elpd)
    usable = np.isfinite(elpd.max(axis=1))
    if not usable.any():
        return np.full(elpd.shape[1], np.nan)
    density = np.exp(elpd[usable] - elpd[usable].max(axis=1, keepdims=True))
    mass = weights[usable] / weights[usable].sum()

    # Less the sum of the shares, the score has its maximum where they sum to one, unconstrained.
    def loss(shares: Array) -> tuple[float, Array]:
        mixture = density @ shares
        return shares.sum() - mass @ np.log(mixture), 1 - (mass / mixture) @ density

    count = elpd.shape[1]
    found = minimize(
        loss, np.full(count, 1 / count), jac=True, method="L-BFGS-B", bounds=[(1e-12, 1.0)] * count,
        options={"ftol": 1e-15, "gtol": 1e-10},
    ).x  # fmt: skip
    found = np.where(found < 1e-10, 0.0, found)
    return found / found.sum()


@dataclass(frozen=True, eq=False)
class _Entry:
    """One model's log scores by household, and what is taken off their weighted total."""

    rows: Array
    zeros: Array
    parameters: float
    penalty: float
    warnings: tuple[Diagnostic, ...]
    #: With group effects: which households the score is for, and whether by whole groups.
    note: str = ""
    is_joint: bool = False


def _classical_entry(fit: Fit, ic: str, clusters: Array | None) -> _Entry:
    rows, count = row_logliks(fit), parameter_count(fit, clusters)
    zeros = np.nan * rows  # An integral over group effects does not split into the two parts.
    if not fit.model.unit_groupings:
        zeros = zero_score(at_estimate(fit), fit.model.rows, rows[:, None])
    penalty = count * parameter_penalty(ic, fit.nobs)
    warnings = unconverged(fit, CRITERIA[ic]) + design_warnings(fit.model, ic)
    return _Entry(rows, zeros, count, penalty, tuple(warnings))


def _predictive_entry(
    fit: Fit, ic: str, cluster: str | None, folds: int, refit: bool, refitting: Refitting
) -> _Entry:
    if ic == "loo":
        score = loo(fit, cluster, refit, refitting)
    else:
        score = waic(fit, cluster) if ic == "waic" else kfold(fit, folds, cluster, refitting)
    zeros = left_out_zero_score(fit, score)
    return _Entry(
        score.column("elpd"), zeros, score.p, 0.0, score.warnings, score.note, score.is_joint
    )


def _table(
    entries: dict[str, _Entry], ic: str, weights: Array, clusters: Array | None, units: Units
) -> pd.DataFrame:
    rows = np.array([entry.rows for entry in entries.values()])
    zeros = np.array([entry.zeros for entry in entries.values()]) @ weights
    fit, counts = rows @ weights, [entry.parameters for entry in entries.values()]
    total = fit - [entry.penalty for entry in entries.values()]
    order = np.argsort(-total, kind="stable")
    best, scale = order[0], -2.0 if ic in CLASSICAL else 1.0
    columns: dict[str, ArrayLike]
    if ic in CLASSICAL:
        columns, shares = {ic: scale * total, "loglik": fit}, softmax(total)
    else:
        columns = {"elpd": total, "se": [standard_error(row, weights, units) for row in rows]}
        scores, masses = rows.T, weights
        if clusters is not None and any(entry.is_joint for entry in entries.values()):
            scores = independent_totals(rows.T, np.ones(len(weights)), clusters)
            masses = np.bincount(clusters, weights) / np.bincount(clusters)
        shares = stacking_weights(scores, masses)
    with np.errstate(invalid="ignore"):
        columns |= {
            "p": counts,
            f"{next(iter(columns))}_diff": scale * (total - total[best]) + 0.0,
            "dse": [abs(scale) * standard_error(row, weights, units) for row in rows - rows[best]],
            "zeros_diff": scale * (zeros - zeros[best]) + 0.0,
            "amounts_diff": scale * ((fit - zeros) - (fit - zeros)[best]) + 0.0,
            "weight": shares,
            "warning": [bool(entry.warnings) for entry in entries.values()],
        }
    return pd.DataFrame(columns, pd.Index(list(entries), name="model", tupleize_cols=False)).iloc[
        order
    ]


def compare(
    results: Fits,
    ic: str | None = None,
    *,
    cluster: str | None = None,
    folds: int = 10,
    refit: bool = False,
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank models of the same households by their predictive fit.

    Parameters
    ----------
    results : dict or list of Result
        The fits, by name. Those in a list are numbered.
    ic : {"loo", "waic", "kfold", "aic", "bic"}, optional
        The criterion; the last two need ML fits. By default "aic" if all are ML fits, else "loo".
    cluster : str, optional
        A column whose groups are left out whole.
    folds : int, default 10
        The number of folds for "kfold".
    refit : bool, default False
        Make LOO exact, by fitting again, where Pareto k is high.
    seed : int or None, default 0
        For the folds and the refits. All models get the same folds.
    executor : concurrent.futures.Executor, optional
        Where the refits run. By default they run here, one after another.
    progress : bool, default True
        False hides the bar that long jobs show.

    Returns
    -------
    DataFrame
        A row for each model, the best first. The columns `*_diff` are differences from the best:
        in all, with its standard error `dse`, and in the parts for the zeros and for the amounts.
        `p` counts effective parameters, and `weight` holds stacking weights, or Akaike's or
        Schwarz's. `attrs["warnings"]` explains each `warning`.

    Examples
    --------
    >>> compare({"Tobit": tobit, "Cragg": cragg})
    """
    if ic is not None:
        require_choice("ic", ic, CRITERIA)
    fits = comparable_fits(results, "A comparison")
    for name, fit in fits.items():
        fit.require_fitted(f"Comparing {name!r}")
    ic = ic or ("aic" if all(fit.method == "ml" for fit in fits.values()) else "loo")
    if refit and ic != "loo":
        raise SpecError(
            keyword("refit", True), " is for ", worded('ic="loo"', "--ic loo"), f", not {ic!r}."
        )
    for name, fit in fits.items():
        if ic in CLASSICAL:
            require_maximum(fit, CRITERIA[ic], repr(name))
    model = next(iter(fits.values())).model
    if ic not in CLASSICAL and not (ic == "kfold" and model.sampling):  # All leave the same out.
        cluster = cluster or person_column(fit.model for fit in fits.values())
    clusters = clusters_of(model, cluster)
    # Every model must get the same folds, also where the seed is left to chance.
    seed = int(random_generator(None).integers(2**62)) if seed is None else seed
    refitting, entries = Refitting(seed, executor, progress), {}
    for name, fit in fits.items():
        try:
            entries[name] = (
                _classical_entry(fit, ic, clusters)
                if ic in CLASSICAL
                else _predictive_entry(fit, ic, cluster, folds, refit, refitting)
            )
        except FitError as error:
            raise FitError(f"{name}: ", error.message) from error
    units = design_of(model) or clusters
    if ic in CLASSICAL:
        units = independent_units([fit.model for fit in fits.values()], clusters)
    elif ic == "kfold":
        clusters = whole_units(model, cluster)
    table = _table(entries, ic, model.rows.weights, clusters, units)
    if notes := [f"{name}: {entry.note}" for name, entry in entries.items() if entry.note]:
        table.attrs["notes"] = notes
        is_joint = any(entry.is_joint for entry in entries.values())
        table.columns.name = "for new groups" if is_joint else "for known groups"
    messages = [text.after(f"{name}: ") for name in table.index for text in entries[name].warnings]
    for message in messages:
        warn(message)
    table.attrs.update(ic=ic, warnings=messages)
    if not all(fit.converged for fit in fits.values()):
        table.attrs["converged"] = False
    return table
