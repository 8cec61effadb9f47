"""Checks that fits can be stacked or pooled, weighs them, and tabulates pooled parameters."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayeshurdle.analysis.comparison.candidates import Fits, comparable_fits, named_fits
from bayeshurdle.analysis.comparison.ranking import CRITERIA, compare
from bayeshurdle.errors import FitError, SpecError, listed, require_choice, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.bounds import reach
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.intervals import parameter_intervals
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.results.summary import METHOD_NAMES, summarise, without_bases
from bayeshurdle.results.tables import Table

#: By name, in order, or the criterion by which `compare` is to find them.
Weights: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float] | str | None


def checked_weights(weights: Any, names: list[str]) -> Array:
    if isinstance(weights, pd.Series) and isinstance(weights.index, pd.RangeIndex):
        weights = weights.tolist()
    if isinstance(weights, Mapping | pd.Series):
        if len(weights) != len(names) or set(weights.keys()) != set(names):
            raise SpecError(
                f"`weights` names {listed(weights.keys(), 12)}, but the models are "
                f"{listed(names, 12)}. Give each model one weight."
            )
        weights = [weights[name] for name in names]
    if np.array(weights, object).shape != (len(names),):
        raise SpecError(f"`weights` must hold one number for each of {listed(names, 12)}.")
    for name, weight in zip(names, weights, strict=True):
        if isinstance(weight, bool) or not (
            isinstance(weight, numbers.Real) and float(weight) >= 0
        ):
            raise SpecError(f"The weight of {name!r} must lie between 0 and 1, not {weight!r}.")
    if abs((total := float(np.sum(weights))) - 1) > 1e-6:
        raise SpecError(f"`weights` must sum to one, not {total:.7g}. Divide them by their sum.")
    return np.array(weights, float) / total


def stacking_criterion(fits: Iterable[Fit]) -> str:
    """LOO needs a posterior, and a maximum is cheap to find again."""
    return "kfold" if all(fit.method in ("ml", "map") for fit in fits) else "loo"


def weighed_by(table: pd.DataFrame, fits: Mapping[str, Fit]) -> Mixture:
    """With the weights of a table from `compare`."""
    if table["weight"].isna().any():
        raise FitError("No household has a finite score to weigh by. Give the `weights`.")
    weights = checked_weights(table["weight"], list(fits))
    return Mixture(fits, weights, tuple(table.attrs["warnings"]))


def stacked(results: Fits, weights: Weights, options: Mapping[str, Any]) -> Mixture:
    fits = comparable_fits(results, "Stacking")
    weights = stacking_criterion(fits.values()) if weights is None else weights
    if isinstance(weights, str):
        require_choice("weights", weights, CRITERIA)
        return weighed_by(compare(fits, weights, **options), fits)
    if options:
        raise SpecError(f"{listed(options)} would steer the search for `weights`, which are given.")
    return Mixture(fits, checked_weights(weights, list(fits)))


def require_one_model(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    for name, fit in fits.items():
        fit.require_fitted(f"Pooling {name!r}")
        if fit.method == "fixed":
            raise FitError(f"{name!r} holds fixed values, which have no variance to pool. Fit it.")
    for name, fit in others:
        pair, ours, theirs = f"{first_name!r} and {name!r}", first.model.spec, fit.model.spec
        if fit.names != first.names:
            lone = sorted({*fit.names} ^ {*first.names})
            raise SpecError(
                f"{pair} have different parameters: "
                f"{f'only one has {listed(lone)}' if lone else 'their order differs'}. Fit one "
                "model to every imputation, and see that each has every level of each factor."
            )
        if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise SpecError(
                f"{pair} are different models: they differ in {listed(differing)}. Fit one model "
                "to every imputation; stack() mixes different models."
            )
        if (fit.method, fit.cov_type) != (first.method, first.cov_type):
            ways = (
                f"{METHOD_NAMES[f.method]} with a {f.cov_type} covariance" for f in (first, fit)
            )
            raise SpecError(f"{pair} were fitted differently: {', and '.join(ways)}. Use one way.")


def pooled(results: Fits) -> Pooled:
    if isinstance(results, list | tuple):
        results = {f"imputation {number}": fit for number, fit in enumerate(results, 1)}
    require_one_model(fits := named_fits(results, 2))
    first, *others = (fit.model.schema.model_matrices for fit in fits.values())
    moved = dict.fromkeys(
        call
        for name, matrix in first.items()
        if not matrix.curves  # No table shows a smooth's coefficients.
        for call, state in matrix.transforms.items()
        if any(other[name].transforms.get(call) != state for other in others)
    )
    cautions = []
    if moved:
        text = (
            f"{listed(moved)} learnt another centre, scale or knots from each imputation, so the "
            "pooled coefficients mix slightly different quantities. Predictions are not affected. "
            "Write those numbers into the formula."
        )
        warn(caution := Diagnostic("terms_differ_by_imputation", text))
        cautions.append(caution)
    return Pooled(fits, np.full(len(fits), 1 / len(fits)), tuple(cautions))


def missing_information(pool: Pooled) -> pd.Series:
    shares = pool.rubin.missing_information if pool.follows_rubin else pool.rubin.share
    return pd.Series(shares, pool.joint.index, name="missing_information").where(pool.joint.se > 0)


def pooled_summary(pool: Pooled, level: float) -> Table:
    alone, fit, fits = summarise(pool.first, level), pool.joint, pool.fits.values()
    frame = pd.concat([fit.params, fit.se], axis=1)
    facts = {
        name: fact for name, fact in alone.facts.items() if not name.startswith("Log-likelihood")
    }
    facts |= {"Converged": "yes" if fit.converged else "NO", "Imputations": str(len(fits))}
    if pool.follows_rubin:
        rows = [parameter_intervals(fit, reach(level, df)).iloc[j] for j, df in enumerate(pool.df)]
        frame = frame.join(pd.DataFrame(rows))
        if fit.method == "ml":
            t = fit.params / fit.se.where(fit.se > 0)
            frame = frame.assign(t=t, p=2 * stdtr(pool.df, -np.abs(t)))
        frame["df"], note = pool.df, "The estimates are pooled by Rubin's rules."
    else:
        draws = Draws.of(fit, fit.chains[..., 0].size)
        ends = draws.summarise(draws.matrix, frame.index, level)[["lower", "upper"]]
        # Imputations differ by design, so chains are compared only within each.
        frame = frame.join(ends).assign(
            ess_bulk=np.sum([own.mixing["ess_bulk"] for own in fits], axis=0),
            r_hat=np.max([own.mixing["r_hat"] for own in fits], axis=0),
        )
        facts["Divergences"] = str(sum(own.sampler_stats["diverging"].sum() for own in fits))
        note = "The imputations' draws are mixed. r_hat is the largest within any of them."
    return replace(
        alone,
        _frame=without_bases(fit, frame.join(missing_information(pool))),
        facts=facts,
        warnings=fit.warnings,
        notes=[note, *fit.model.data_summary.dropped, *fit.model.family.advice.notes()],
        formats={**alone.formats, "missing_information": ".2f"},
    )
