"""The estimates of several fits in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.comparison.candidates import Fits, named_fits
from bayeshurdle.analysis.comparison.elpd import unconverged
from bayeshurdle.analysis.comparison.fit_measures import criterion, pseudo_r2
from bayeshurdle.analysis.comparison.responses import Responses
from bayeshurdle.analysis.comparison.restrictions import chosen_parameters
from bayeshurdle.data.model_matrix import member
from bayeshurdle.errors import require_choice, require_flag, warn
from bayeshurdle.messages import Diagnostic, Message
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.parameter_labels import ParameterLabels, checked_labels
from bayeshurdle.results.sheet import Panel, Sheet
from bayeshurdle.results.summary import summarise
from bayeshurdle.results.tables import Table, format_cell, require_digits

#: One fit's estimate, with its error or its interval, by the name of each row.
_Column: TypeAlias = dict[str, pd.Series]
_METHODS = {"ml": "ML", "map": "MAP", "nuts": "NUTS"}
_ERRORS = {
    "hessian": "standard errors from the Hessian",
    "opg": "standard errors from the outer product of the scores",
    "robust": "robust standard errors",
    "cluster": "standard errors clustered by {}",
    "design": "standard errors under the survey design",
    "posterior": "posterior standard deviations",
    "prior": "prior standard deviations",
}
_STARS = {0.01: "***", 0.05: "**", 0.1: "*"}
_MEASURES = {
    "r2": "R2", "r2_adjusted": "R2, adjusted", "lr_index": "LR index",
    "lr_index_adjusted": "LR index, adjusted",
}  # fmt: skip


def _estimate_cells(
    row: pd.Series | None, below: str, stars: bool, digits: int | None
) -> list[str]:
    if row is None:
        return ["", ""]
    if "edf" in row:
        return [f"edf {row['edf']:.1f}", ""]
    marks = next((mark for size, mark in _STARS.items() if stars and row.get("p", 1) < size), "")
    top = format_cell(row["estimate"], digits) + marks
    if "se" not in row:
        return [top, ""]
    if row.get("fixed"):
        return [top, "(fixed)"]
    if below == "se":
        return [top, f"({format_cell(row['se'], digits)})"]
    return [top, f"[{format_cell(row['lower'], digits)}, {format_cell(row['upper'], digits)}]"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SideBySide(Table):
    """Its numbers are in `to_frame()`; what it prints has them as a journal would."""

    _parameters: ParameterLabels = field(default_factory=ParameterLabels)
    #: The names of the rows: those of parameters, and then those of effects and elasticities.
    _names: Sequence[Sequence[str]]
    _columns: Sequence[_Column]
    _foot: Sequence[Sequence[str]]
    _below: str
    _stars: bool
    _labels: Mapping[str, str]
    _digits: int | None

    def _sheet(self, labels: Mapping[str, str], digits: int | None, for_paper: bool) -> Sheet:
        labels, digits = {**self._labels, **labels}, self._digits if digits is None else digits
        panels = []
        for title, own in chain(*(self._parameters.panels(n, labels).items() for n in self._names)):
            rows = []
            for name, label in own.items():
                found = (column.get(name) for column in self._columns)
                cells = [_estimate_cells(row, self._below, self._stars, digits) for row in found]
                tops, bottoms = zip(*cells, strict=True)
                rows += [(label, *tops), *[("", *bottoms)] * any(bottoms)]
            panels.append(Panel(title, rows))
        foot = Panel("", [(labels.get(label, label), *cells) for label, *cells in self._foot])
        return Sheet(["", *map(str, self.to_frame().columns)], [*panels, foot], is_aligned=True)


def _estimates(fit: Fit, level: float, blocks: Sequence[str]) -> _Column:
    """A smooth stands in its equation as `s(x)`, with its degrees of freedom alone."""
    table = summarise(fit, level).to_frame().drop(columns="edf", errors="ignore")
    column = {str(name): row for name, row in table.iterrows()}
    for name, edf in fit.edf.items():
        for block in (own for own in blocks if name.startswith(f"smooth_sd[{own},")):
            curve = name.removeprefix(f"smooth_sd[{block},")[:-1]
            column[member(block, f"s({curve})")] = pd.Series({"edf": edf})
    return column


def _parameter_order(columns: Sequence[_Column]) -> list[str]:
    """Each block together, in the order of the largest model."""
    names = list(dict.fromkeys(chain(*sorted(columns, key=lambda column: -len(column)))))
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
    if sample is None or fit.method in ("prior", "reweighted") or fit.latent_class:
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


def _fact_cell(label: str, value: float | None, is_count: bool) -> str:
    if value is None:
        return ""
    # With a smooth, the number of parameters is an effective one.
    digits = int(value % 1 > 0) if is_count else 4 if label in _MEASURES.values() else 2
    return format_cell(value, digits)


def _foot(fits: dict[str, Fit], r2: bool) -> tuple[list[dict[str, float]], list[list[str]]]:
    """Each fit's counts and measures of fit, and the rows that print them."""
    # In a panel a household has several rows, also for a model that pools them.
    unit = "Rows" if any(fit.model.groupings for fit in fits.values()) else "Households"
    counts = [_counts(fit, unit) for fit in fits.values()]
    facts = [own | _facts(fit, r2) for own, fit in zip(counts, fits.values(), strict=True)]
    counted = sorted(dict.fromkeys(chain(*counts)), key=lambda label: label == "Parameters")
    labels = list(dict.fromkeys(chain(counted, *facts)))
    return [{label: own.get(label, np.nan) for label in labels} for own in facts], [
        ["Method", *(_METHODS.get(fit.method, fit.method) for fit in fits.values())],
        ["Standard errors", *map(_errors, fits.values())],
        *(
            [label, *(_fact_cell(label, own.get(label), label in counted) for own in facts)]
            for label in labels
        ),
    ]


def _numbers(
    names: Sequence[str], columns: Sequence[_Column], facts: Sequence[dict[str, float]], below: str
) -> pd.DataFrame:
    kept = ["estimate", *(["se"] if below == "se" else ["lower", "upper"])]
    rows = {}
    for name in names:
        found = [column.get(name, {}) for column in columns]
        for part in ["edf"] if any("edf" in row for row in found) else kept:
            rows[name, part] = [row.get(part, np.nan) for row in found]
    rows |= {(label, ""): [own[label] for own in facts] for label in facts[0]}
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "statistic"])
    return pd.DataFrame(list(rows.values()), index, dtype=float)


def _error_note(fits: dict[str, Fit], below: str, level: float) -> list[str]:
    """What stands under the estimates, in words, and for which fits if they differ."""
    kinds: dict[str, list[str]] = {}
    for name, fit in fits.items():
        if words := _ERRORS.get(fit.cov_type, "").format(fit.cluster):
            if fit.method == "nuts" and fit.cov_type != "posterior":
                words = f"posterior standard deviations, rescaled to {words}"
            kinds.setdefault(words, []).append(str(name))
    told = "; ".join(
        f"{words} for {', '.join(own)}" if len(kinds) > 1 else words for words, own in kinds.items()
    )
    if below == "se":
        return [f"In brackets are {told}."] * bool(kinds)
    return [f"Brackets hold {100 * level:g}% intervals, which go with {told}."] * bool(kinds)


def side_by_side(
    results: Fits,
    parameters: str | Sequence[str] | None = None,
    *,
    below: str = "se",
    level: float = 0.95,
    stars: bool = False,
    r2: bool = False,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    effects: str | Sequence[str] = (),
    elasticities: str | Sequence[str] = (),
    what: str | None = None,
) -> Table:
    """The estimates of several fits in one table, as a journal would print them.

    Parameters
    ----------
    results : dict or list of Result
        The fits, by name. Each gets a column.
    parameters : str or list of str, optional
        The names or blocks to show. By default all; an empty list shows none.
    below : {"se", "interval"}, default "se"
        What stands under each estimate.
    level : float, default 0.95
        The level of the intervals.
    stars : bool, default False
        Mark the p-values of ML fits that are below 0.1, 0.05 and 0.01.
    r2 : bool, default False
        Add the pseudo-R² measures.
    labels : dict, optional
        Text in place of the names of columns, terms, parameters, equations or closing rows.
    digits : int, optional
        Decimal places. By default estimates have four significant digits.
    effects : str or list of str, optional
        Columns whose average marginal effects get a panel.
    elasticities : str or list of str, optional
        Columns whose aggregate elasticities, for a rise of 1%, get a panel.
    what : str, optional
        The prediction that those two follow. By default "quantity" if every model predicts it, and
        else "mean".

    Returns
    -------
    Table
        It prints with a panel for each equation, and has `to_frame`, `to_html` and `to_latex`.

    Examples
    --------
    >>> side_by_side({"Tobit": tobit, "Cragg": cragg}, "amount", stars=True).to_latex()
    """
    require_choice("below", below, ("se", "interval"))
    require_flag("stars", stars)
    require_flag("r2", r2)
    require_digits(digits)
    labels, fits = checked_labels(labels), named_fits(results)
    known = ParameterLabels.of([fit.model for fit in fits.values()])
    columns = [_estimates(fit, level, known.blocks) for fit in fits.values()]
    names = _parameter_order(columns)
    if parameters is None:
        names = [name for name in names if not any(name in fit.edf for fit in fits.values())]
    else:
        names = [] if parameters in ([], ()) else chosen_parameters(parameters, names)
    added = Responses.of(fits, effects, elasticities, what, level)
    columns = [own | more for own, more in zip(columns, added.columns, strict=True)]
    facts, foot = _foot(fits, r2)
    frame = _numbers([*names, *added.names], columns, facts, below).set_axis(list(fits), axis=1)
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
        *_error_note(fits, below, level),
        *["* p < 0.1, ** p < 0.05, *** p < 0.01."] * stars,
        *["edf is a smooth's effective degrees of freedom, which is 1 for a straight line."]
        * ("edf" in frame.index.unique("statistic")),
        *added.notes,
        *_scale_notes(fits),
    ]
    known = ParameterLabels((*known.blocks, *added.blocks), (*known.columns, *added.variables))
    return SideBySide(
        frame, warnings=warnings, notes=notes, _names=[names, added.names], _columns=columns,
        _parameters=known, _foot=foot, _below=below, _stars=stars, _digits=digits,
        _labels={**added.titles, **labels},
    )  # fmt: skip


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
