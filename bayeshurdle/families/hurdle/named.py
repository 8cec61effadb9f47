"""Fits the hurdle models that have names to one outcome, and ranks them."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.amounts import find_amount
from bayeshurdle.analysis.comparison.ranking import CLASSICAL, CRITERIA, compare
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.jobs import cores_for, run_all
from bayeshurdle.core.records import call_with
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.safe_formula import split_outcome
from bayeshurdle.data.sampling import SurveyRows
from bayeshurdle.data.special_terms import without_offsets
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import (
    BayesHurdleWarning,
    FitError,
    SpecError,
    listed,
    require_choice,
    require_flag,
    warn,
)
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.links import LINKS
from bayeshurdle.families.hurdle.model import Hurdle
from bayeshurdle.families.hurdle.structure import (
    AMOUNT,
    PURCHASE,
    SELECTION,
    Structure,
    free_pairs,
)
from bayeshurdle.inference.chains import Settings
from bayeshurdle.messages import Diagnostic, Message, joined
from bayeshurdle.result import Result
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.tables import Table

#: The hurdles of each named model.
NAMED = {
    "Tobit": ("corner",),
    "Cragg": ("selection",),
    "double hurdle": ("selection", "corner"),
    "P-Tobit": ("corner", "purchase"),
    "triple hurdle": ("selection", "corner", "purchase"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """What `rank_hurdles` found, with the best model first.

    Attributes
    ----------
    table : DataFrame
        As from `compare`.
    results : dict of Result
        The fits, by the names in the table.
    warnings : tuple of str
        About the criterion, and about models that could not be fitted.
    notes : tuple of str
        The combinations that were left out because no such model exists, and why.
    """

    table: pd.DataFrame
    results: Mapping[str, Result]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> Result:
        """The fit that is ranked first."""
        return self.results[self.table.index[0]]

    def _shown(self) -> Table:
        title = (
            f"Hurdle models of {self.best.model.outcomes[0]}, by {CRITERIA[self.table.attrs['ic']]}"
        )
        numbers = self.table.drop(columns="warning")
        formats = dict.fromkeys(numbers, ".1f") | {"weight": ".2f"}
        return Table(numbers, title, warnings=self.warnings, notes=self.notes, formats=formats)

    def __repr__(self) -> str:
        return str(self._shown())

    def _repr_html_(self) -> str:
        return self._shown().to_html()


def _as_names(argument: str, value: str | Sequence[str]) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not names:
        raise SpecError(f"`{argument}` must be a name or a list of names, not {value!r}.")
    return list(names)


def _distributions(dist: str | Sequence[str]) -> list[str]:
    dists = _as_names("dist", dist)
    if len({find_amount(name).support.is_count for name in dists}) > 1:
        raise SpecError(
            "`dist` mixes counts and continuous amounts, and the probability of a count cannot be "
            "compared with a density. Rank each kind on its own."
        )
    return dists


def _why_no_model(spec: Mapping[str, Any]) -> str | None:
    equations = tuple(name for name in (SELECTION, AMOUNT, PURCHASE) if name in {AMOUNT, *spec})
    pairs = free_pairs(spec["correlated"], equations)
    try:
        amount, has_lower = find_amount(spec["dist"]), bool(spec["lower"])
        Structure(amount, "corner" in spec, equations, pairs, has_lower=has_lower)
    except SpecError as error:
        return str(error)
    return None


def _existing(specs: dict[str, dict[str, Any]]) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The specs that are models, and notes on those that are not, such as a gamma Tobit."""
    reasons = {name: why for name, spec in specs.items() if (why := _why_no_model(spec))}
    notes = [
        f"Left out: {listed(name for name in reasons if reasons[name] == why)}. {why}"
        for why in dict.fromkeys(reasons.values())
    ]
    if len(reasons) == len(specs):
        raise SpecError(" ".join(["None of these models exists.", *notes]))
    supports = [find_amount(spec["dist"]).support for spec in specs.values()]
    if any(support.has_mass_at_zero for support in supports):
        notes.append(
            "For a Tweedie, Tobit is the plain model, in which one mean sets the zeros too."
        )
    if any(support.is_count for support in supports):
        notes.append(
            "For counts, Tobit is the plain model, Cragg the count hurdle, and double hurdle the "
            "zero-inflated model."
        )
    return {name: spec for name, spec in specs.items() if name not in reasons}, notes


def _on_common_rows(specs: dict[str, dict[str, Any]], data: Any) -> Mapping[str, BoundModel]:
    """The models on the rows that all of them can use, with one warning about the rest."""
    frame = data if isinstance(data, SurveyRows) else as_frame(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesHurdleWarning)
        models = {name: record_of(Hurdle(data=frame, **spec)) for name, spec in specs.items()}
        kept = sorted(set.intersection(*(set(model.rows.positions) for model in models.values())))
        dropped = [text for model in models.values() for text in model.data_summary.dropped]
        if any(model.nobs > len(kept) for model in models.values()):
            first = next(iter(models.values()))
            common = first.survey_rows(np.isin(first.rows.positions, kept))
            models = {name: record_of(Hurdle(data=common, **spec)) for name, spec in specs.items()}
    if dropped:
        text = f"All models use the {len(kept):,} rows that every one of them can. "
        warn("rows_dropped", text, joined(" ", dict.fromkeys(dropped)))
    return models


def _fitted(model: BoundModel, settings: Settings | None, seed: int | None) -> Fit | Message:
    """The fit or, so that one failure does not lose the others, why there is none."""
    try:
        if settings is None:
            return model.find_maximum("ml", seed=seed, progress=False)
        return model.find_posterior(settings, seed=seed)
    except FitError as error:
        return error.message


def rank_hurdles(
    formula: str,
    data: Any,
    *,
    selection: str | None = None,
    purchase: str = "1",
    dist: str | Sequence[str] = "normal",
    link: str = "probit",
    lower: float | str = 0,
    upper: float | str | None = None,
    bounds: Sequence[str] | None = None,
    correlated: bool = False,
    models: str | Sequence[str] = tuple(NAMED),
    weights: str | None = None,
    design: SurveyLike | None = None,
    subset: str | None = None,
    endogenous: Mapping[str, str] | None = None,
    method: str = "ml",
    ic: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Ranking:
    """Fit Tobit, Cragg, double hurdle, P-Tobit and triple hurdle, or the `models` named.

    Parameters
    ----------
    formula : str
        The outcome and the terms of the amount.
    data : DataFrame or dict
        One row for each household. All models use the rows that every one of them can.
    selection : str, optional
        The terms of selection. By default those of `formula`, without any offset.
    purchase : str, default "1"
        The terms of purchase.
    dist : str or list of str, default "normal"
        Each model is fitted with each distribution that it can have: there is no gamma Tobit, for
        one. Counts and continuous amounts cannot be mixed.
    link, lower, upper, bounds, weights, design, subset, endogenous
        As for `Hurdle`.
    correlated : bool, default False
        Free every correlation of each model's errors.
    models : str or list of str
        Some of "Tobit", "Cragg", "double hurdle", "P-Tobit" and "triple hurdle". By default, all.
    method : {"ml", "nuts"}
        How to fit.
    ic : {"aic", "bic", "loo", "waic", "kfold"}, optional
        The criterion. By default AIC after "ml" and LOO after "nuts".
    seed : int or None, default 0
        For every fit, and for any folds.
    executor : concurrent.futures.Executor, optional
        Where the fits run. By default they run here, one after another.
    progress : bool, default True
        False hides the bar.
    **sampling
        For "nuts": `draws`, `tune`, `chains`, `cores` and `target_accept`.

    Returns
    -------
    Ranking
        With `table`, `results` by name, `best`, `warnings` and `notes`.

    Examples
    --------
    >>> bh.rank_hurdles("hours ~ educ + age", mroz, selection="exper + kidslt6").best
    >>> bh.rank_hurdles("hours ~ educ", mroz, models="Cragg", dist=["lognormal", "gamma"])
    """
    require_choice("method", method, ("ml", "nuts"))
    require_choice("link", link, LINKS)
    require_flag("correlated", correlated)
    if ic is not None:
        require_choice(
            "ic", ic, [name for name in CRITERIA if method == "ml" or name not in CLASSICAL]
        )
    settings = call_with(
        Settings, {"cores": cores_for(executor), **sampling}, "rank_hurdles", progress=False
    )
    if sampling and method == "ml":
        raise SpecError(f'`{next(iter(sampling))}` is for method="nuts".')
    selection = without_offsets(split_outcome(formula)[1]) if selection is None else selection
    hurdles = {"selection": selection, "corner": True, "purchase": purchase}
    shared = {"formula": formula, "correlated": correlated, "weights": weights}
    shared |= {"design": design, "subset": subset, **asdict(Limits.of(lower, upper))}
    shared |= {"endogenous": endogenous, "bounds": bounds}
    specs, dists = {}, _distributions(dist)
    for name in _as_names("models", models):
        require_choice("models", name, NAMED)
        for amount in dists:
            label = name if len(dists) == 1 else f"{name}, {amount}"
            specs[label] = {**shared, "dist": amount, **{key: hurdles[key] for key in NAMED[name]}}
            specs[label]["link"] = "probit" if NAMED[name] == ("corner",) else link
    specs, notes = _existing(specs)
    jobs = [
        (model, settings if method == "nuts" else None, seed)
        for model in _on_common_rows(specs, data).values()
    ]
    outcomes = dict(zip(specs, run_all(_fitted, jobs, executor, progress, "Fitting"), strict=True))
    results = {name: Result(fit) for name, fit in outcomes.items() if isinstance(fit, Fit)}
    failures = [
        Diagnostic("model_not_fitted", f"{name} could not be fitted. ", why)
        for name, why in outcomes.items()
        if not isinstance(why, Fit)
    ]
    if not results:
        raise FitError(joined(" ", failures))
    for message in failures:
        warn(message)
    table = compare(results, ic, seed=seed, executor=executor, progress=progress)
    ranked = {name: results[name] for name in table.index}
    return Ranking(table, ranked, (*failures, *table.attrs["warnings"]), tuple(notes))
