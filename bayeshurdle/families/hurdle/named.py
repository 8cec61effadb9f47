"""Fits the hurdle models that have names to one outcome, and ranks them."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayeshurdle.analysis.comparison.ranking import CLASSICAL, CRITERIA, compare
from bayeshurdle.bridge.fallback import sample_by
from bayeshurdle.core.jobs import cores_for, run_all
from bayeshurdle.core.records import call_with
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.safe_formula import split_outcome
from bayeshurdle.errors import (
    BayesHurdleWarning,
    FitError,
    SpecError,
    require_choice,
    require_flag,
    warn,
)
from bayeshurdle.families.hurdle.model import Hurdle
from bayeshurdle.inference.chains import Settings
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
    """The `table` of `compare`, and the `results` by name. Both have the best model first."""

    table: pd.DataFrame
    results: Mapping[str, Result]
    warnings: tuple[str, ...]

    @property
    def best(self) -> Result:
        return self.results[self.table.index[0]]

    def _shown(self) -> Table:
        title = (
            f"Hurdle models of {self.best.model.outcomes[0]}, by {CRITERIA[self.table.attrs['ic']]}"
        )
        numbers = self.table.drop(columns="warning")
        formats = dict.fromkeys(numbers, ".1f") | {"weight": ".2f"}
        return Table(numbers, title, warnings=self.warnings, formats=formats)

    def __repr__(self) -> str:
        return str(self._shown())

    def _repr_html_(self) -> str:
        return self._shown().to_html()


def _as_names(argument: str, value: str | Sequence[str]) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not names:
        raise SpecError(f"`{argument}` must be a name or a list of names, not {value!r}.")
    return list(names)


def _on_common_rows(specs: dict[str, dict[str, Any]], data: Any) -> dict[str, Hurdle]:
    """The models on the rows that all of them can use, with one warning about the rest."""
    frame = as_frame(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesHurdleWarning)
        models = {name: Hurdle(data=frame, **spec) for name, spec in specs.items()}
        kept = sorted(set.intersection(*(set(model.rows.positions) for model in models.values())))
        dropped = [text for model in models.values() for text in model.data_summary.dropped]
        if any(model.nobs > len(kept) for model in models.values()):
            models = {name: Hurdle(data=frame.iloc[kept], **spec) for name, spec in specs.items()}
    if dropped:
        warn(
            f"All models use the {len(kept):,} rows that every one of them can. "
            + " ".join(dict.fromkeys(dropped))
        )
    return models


def _fitted(model: Hurdle, settings: Settings | None, seed: int | None) -> Fit | str:
    """The fit or, so that one failure does not lose the others, why there is none."""
    try:
        if settings is None:
            return model.find_maximum("ml", seed=seed)
        return sample_by("auto", model, settings, {}, seed=seed)
    except FitError as error:
        return str(error)


def rank_hurdles(
    formula: str,
    data: Any,
    *,
    selection: str | None = None,
    purchase: str = "1",
    dist: str | Sequence[str] = "normal",
    correlated: bool = False,
    models: str | Sequence[str] = tuple(NAMED),
    weights: str | None = None,
    method: str = "ml",
    ic: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Ranking:
    """Fit Tobit, Cragg, double hurdle, P-Tobit and triple hurdle, or the `models` named.

    `selection` defaults to the terms of `formula`, and `purchase` to a constant probability. A
    list in `dist` fits each model with each distribution. `method` is "ml", ranked by AIC unless
    `ic` says otherwise, or "nuts", ranked by LOO; `sampling` then takes `draws`, `tune`, `chains`,
    `cores` and `target_accept`. The fits run on `executor`, if one is given.
    """
    require_choice("method", method, ("ml", "nuts"))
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
    selection = split_outcome(formula)[1] if selection is None else selection
    hurdles = {"selection": selection, "corner": True, "purchase": purchase}
    shared = {"formula": formula, "correlated": correlated, "weights": weights}
    specs, dists = {}, _as_names("dist", dist)
    for name in _as_names("models", models):
        require_choice("models", name, NAMED)
        for law in dists:
            label = name if len(dists) == 1 else f"{name}, {law}"
            specs[label] = {**shared, "dist": law, **{key: hurdles[key] for key in NAMED[name]}}
    jobs = [
        (model, settings if method == "nuts" else None, seed)
        for model in _on_common_rows(specs, data).values()
    ]
    outcomes = dict(zip(specs, run_all(_fitted, jobs, executor, progress, "Fitting"), strict=True))
    results = {name: Result.from_fit(fit) for name, fit in outcomes.items() if isinstance(fit, Fit)}
    failures = [
        f"{name} could not be fitted. {why}"
        for name, why in outcomes.items()
        if name not in results
    ]
    if not results:
        raise FitError(" ".join(failures))
    for message in failures:
        warn(message)
    table = compare(results, ic, seed=seed, executor=executor, progress=progress)
    ranked = {name: results[name] for name in table.index}
    return Ranking(table, ranked, (*failures, *table.attrs["warnings"]))
