"""The estimates of several fits in one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from bayeshurdle.analysis.comparison.candidates import Fits, named_fits
from bayeshurdle.analysis.comparison.elpd import unconverged
from bayeshurdle.analysis.comparison.fit_measures import criterion, pseudo_r2
from bayeshurdle.analysis.comparison.restrictions import chosen_parameters
from bayeshurdle.errors import require_choice, require_flag, warn
from bayeshurdle.messages import Diagnostic, Message
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.summary import summarise
from bayeshurdle.results.tables import Table, format_cell

_METHODS = {"ml": "ML", "map": "MAP", "nuts": "NUTS"}
_STARS = {0.01: "***", 0.05: "**", 0.1: "*"}
_MEASURES = {
    "r2": "R2", "r2_adjusted": "R2, adjusted", "lr_index": "LR index",
    "lr_index_adjusted": "LR index, adjusted",
}  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide(Table):
    """Its numbers are in `to_frame()`; what it prints has them as a journal would."""

    _printed: list[list[str]] = field(default_factory=list)

    def _cells(self) -> list[list[str]]:
        return self._printed


def _parameter_order(fits: dict[str, Fit]) -> list[str]:
    """Each block together, in the order of the largest model."""
    largest_first = sorted(fits.values(), key=lambda fit: -len(fit.names))
    names = list(dict.fromkeys(name for fit in largest_first for name in fit.shown_names))
    blocks = [name.partition("[")[0] for name in names]
    return sorted(names, key=lambda name: blocks.index(name.partition("[")[0]))


def _counts(fit: Fit, unit: str) -> dict[str, float]:
    model = fit.model
    groupings = () if model.stored_rows is None else model.groupings
    groups = {f"Groups by {own.name}": len(own.levels) for own in groupings}
    return {unit: fit.nobs, **groups, "Parameters": fit.free_count}


def _errors(fit: Fit) -> str:
    """What kind of standard errors a fit has."""
    is_rescaled = fit.method == "nuts" and fit.cov_type != "posterior"
    return f"rescaled, {fit.cov_type}" if is_rescaled else fit.cov_type


def _facts(fit: Fit, r2: bool) -> dict[str, float]:
    """Log-likelihoods are on the data's own scale wherever the rows are there to tell."""
    model, sample = fit.model, fit.model.stored_rows
    facts = {"Log-likelihood": fit.loglik}
    if sample is None or fit.method in ("prior", "reweighted"):
        return facts
    facts["Log-likelihood"] += float(
        np.sum(model.family.log_jacobian(sample.columns) * sample.weights)
    )
    if fit.method == "ml" and not model.family.improper:
        kinds = ("aic", "bic") if model.sampling is None else ("aic",)
        facts |= {kind.upper(): criterion(fit, kind) for kind in kinds}
    if r2:
        measures = pseudo_r2(fit)
        facts |= {label: measures[name] for name, label in _MEASURES.items()}
    return facts


def _estimate_cells(row: pd.Series | None, below: str, stars: bool) -> tuple[str, str]:
    if row is None:
        return "", ""
    marks = next((mark for size, mark in _STARS.items() if stars and row.get("p", 1) < size), "")
    top = format_cell(row["estimate"]) + marks
    if "se" not in row:
        return top, ""
    if below == "se":
        return top, f"({format_cell(row['se'])})"
    return top, f"[{format_cell(row['lower'])}, {format_cell(row['upper'])}]"


def _fact_cell(label: str, value: float | None, is_count: bool) -> str:
    digits = 0 if is_count else 4 if label in _MEASURES.values() else 2
    return "" if value is None else f"{value:,.{digits}f}" if value == value else "."


def side_by_side(
    results: Fits,
    parameters: str | Sequence[str] | None = None,
    *,
    below: str = "se",
    level: float = 0.95,
    stars: bool = False,
    r2: bool = False,
) -> Table:
    """The estimates of several fits in one table, as a journal would print them.

    Parameters
    ----------
    results : dict or list of Result
        The fits, by name. Each gets a column.
    parameters : str or list of str, optional
        The names or blocks to show. By default all.
    below : {"se", "interval"}, default "se"
        What stands under each estimate.
    level : float, default 0.95
        The level of the intervals.
    stars : bool, default False
        Mark the p-values of ML fits that are below 0.1, 0.05 and 0.01.
    r2 : bool, default False
        Add the pseudo-R² measures.

    Returns
    -------
    Table
        It prints, and has `to_frame`, `to_html` and `to_latex`.

    Examples
    --------
    >>> side_by_side({"Tobit": tobit, "Cragg": cragg}, "amount", stars=True).to_latex()
    """
    require_choice("below", below, ("se", "interval"))
    require_flag("stars", stars)
    require_flag("r2", r2)
    fits = named_fits(results)
    names = _parameter_order(fits)
    names = names if parameters is None else chosen_parameters(parameters, names)
    tables = [summarise(fit, level).to_frame() for fit in fits.values()]
    # In a panel a household has several rows, also for a model that pools them.
    unit = "Rows" if any(fit.model.groupings for fit in fits.values()) else "Households"
    counts = [_counts(fit, unit) for fit in fits.values()]
    facts = [own | _facts(fit, r2) for own, fit in zip(counts, fits.values(), strict=True)]
    counted = sorted(dict.fromkeys(chain(*counts)), key=lambda label: label == "Parameters")
    labels = list(dict.fromkeys(chain(counted, *facts)))
    printed = [["", *map(str, fits)]]
    for name in names:
        rows = [table.loc[name] if name in table.index else None for table in tables]
        tops, bottoms = zip(*(_estimate_cells(row, below, stars) for row in rows), strict=True)
        printed += [[name, *tops], ["", *bottoms]]
    printed.append(["Method", *(_METHODS.get(fit.method, fit.method) for fit in fits.values())])
    printed.append(["Standard errors", *map(_errors, fits.values())])
    printed += [
        [label, *(_fact_cell(label, known.get(label), label in counted) for known in facts)]
        for label in labels
    ]
    kept = ["estimate", *(["se"] if below == "se" else ["lower", "upper"])]
    index = [*((name, part) for name in names for part in kept), *((label, "") for label in labels)]
    columns = [
        [
            *table.reindex(names, columns=kept).to_numpy().ravel(),
            *(known.get(label, np.nan) for label in labels),
        ]
        for table, known in zip(tables, facts, strict=True)
    ]
    frame = pd.DataFrame(
        np.transpose(columns),
        pd.MultiIndex.from_tuples(index, names=["parameter", "statistic"]),
        list(fits),
    )
    warnings = [
        text.after(f"{name}: ") if isinstance(text, Diagnostic) else Message(f"{name}: ", text)
        for name, fit in fits.items()
        for text in fit.warnings
    ]
    for name, fit in fits.items():
        for doubt in unconverged(fit, f"The column {name}"):
            warn(doubt)
            warnings.append(doubt)
            frame.attrs["converged"] = False
    notes = [
        "Standard errors or posterior standard deviations are in brackets."
        if below == "se"
        else f"Brackets hold {100 * level:g}% intervals.",
        *(["* p < 0.1, ** p < 0.05, *** p < 0.01."] if stars else []),
        *_scale_notes(fits),
    ]
    return SideBySide(frame, warnings=warnings, notes=notes, _printed=printed)


def _scale_notes(fits: dict[str, Fit]) -> list[str]:
    notes = []
    for name, fit in fits.items():
        if (sample := fit.model.stored_rows) is None:
            notes.append(
                f"{name} was saved without its data; its log-likelihood is on its own scale."
            )
        elif np.any(fit.model.family.log_jacobian(sample.columns)):
            notes.append(
                f"{name} has parameters for a scaled outcome; its log-likelihood here is in the "
                "data's units."
            )
    return notes
