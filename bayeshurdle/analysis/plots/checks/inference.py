"""Pictures of intervals, prior sensitivity and model comparisons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeshurdle.analysis.checks import sensitivity
from bayeshurdle.analysis.comparison.candidates import named_fits
from bayeshurdle.analysis.comparison.elpd import Elpd
from bayeshurdle.analysis.comparison.ranking import CLASSICAL, CRITERIA
from bayeshurdle.analysis.comparison.restrictions import chosen_parameters
from bayeshurdle.analysis.plots.canvas import (
    DATA_COLOUR,
    MODEL_COLOUR,
    SECOND_COLOUR,
    labelled_axes,
    plain,
)
from bayeshurdle.analysis.plots.checks.parts import legend_above, require_result, row_axes, thinned
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError
from bayeshurdle.results.fit import ResultLike
from bayeshurdle.results.summary import METHOD_NAMES, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES = [(SECOND_COLOUR, "s"), (MODEL_COLOUR, "o"), (DATA_COLOUR, "^"), ("#009e73", "D")]
_MOST_PANELS, _PANELS_ACROSS, _MOST_NAMED = 60, 3, 5


def intervals(
    *results: ResultLike | Mapping[str, ResultLike],
    parameters: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> Figure:
    """Draw a panel for each parameter, and in it the interval of each result.

    Parameters
    ----------
    *results : Result, or one dict of them by name
        Up to four results, such as an ML fit and a posterior.
    parameters : str or sequence of str, optional
        Names or blocks to show, such as "rho". By default, all.
    level : float, default 0.95
        The probability inside each interval.

    Returns
    -------
    matplotlib.figure.Figure
        The figure with all the panels.

    Examples
    --------
    >>> bh.plots.intervals(model.fit_ml(), model.sample(), parameters="amount")
    """
    from matplotlib import pyplot

    is_named = len(results) == 1 and isinstance(results[0], Mapping)
    fits = named_fits(results[0] if is_named else results)
    if not is_named and len({fit.method for fit in fits.values()}) == len(fits):
        fits = {METHOD_NAMES[fit.method]: fit for fit in fits.values()}
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.shown_names))
    names = names if parameters is None else chosen_parameters(parameters, names)
    if len(names) > _MOST_PANELS or len(fits) > len(_STYLES):
        raise SpecError(
            f"One figure holds {_MOST_PANELS} parameters of {len(_STYLES)} results, not "
            f"{len(names)} of {len(fits)}. Choose some with `parameters`."
        )
    columns = ["estimate", "lower", "upper"]
    tables = [
        summarise(fit, level).to_frame().reindex(names, columns=columns) for fit in fits.values()
    ]
    across = min(len(names), _PANELS_ACROSS)
    down = -(-len(names) // across)
    size = (max(2.6 * across, 5.2), 0.4 + (0.65 + 0.15 * len(fits)) * down)
    figure = pyplot.figure(figsize=size, layout="constrained")
    for number, name in enumerate(names, 1):
        ax = labelled_axes(figure.add_subplot(down, across, number), name, "fit")
        for y, (table, (colour, marker)) in enumerate(zip(tables, _STYLES, strict=False)):
            estimate, lower, upper = table.loc[name]
            ax.plot([lower, upper], [y, y], color=colour, lw=2)
            ax.plot(estimate, y, marker, color=colour, ms=5)
        ax.set(ylim=(len(fits) - 0.3, -0.7), yticks=[])
        ax.spines["left"].set_visible(False)
        ax.locator_params(axis="x", nbins=4)
        ax.tick_params(labelsize="small")
    labels = [plain(f"{name}, {100 * level:g}%") for name in fits]
    handles = [pyplot.Line2D([], [], color=colour, marker=marker) for colour, marker in _STYLES]
    figure.legend(
        handles[: len(labels)], labels, loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def prior_sensitivity(
    result: ResultLike, parameters: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw how far each posterior moves when the prior or the likelihood is raised to a power.

    Parameters
    ----------
    result : Result
        A fit by NUTS that has its households.
    parameters : str or sequence of str, optional
        Names or blocks to show, such as "rho". By default, all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.prior_sensitivity(model.sample())
    """
    result = record_of(result)
    require_result(result)
    table = sensitivity.prior_sensitivity(result)
    if parameters is not None:
        table = table.loc[chosen_parameters(parameters, result.names)]
    ax, y = row_axes(ax, "sensitivity to power-scaling", "parameter", table.index)
    ax.barh(y - 0.18, table["prior"], 0.36, color=SECOND_COLOUR, label="to the prior")
    ax.barh(
        y + 0.18,
        table["likelihood"],
        0.36,
        color=MODEL_COLOUR,
        alpha=0.5,
        label="to the likelihood",
    )
    ax.axvline(sensitivity.THRESHOLD, color=DATA_COLOUR, ls="--", lw=1, label="threshold")
    legend_above(ax)
    return ax


def pareto_k(loo: Elpd, *, ax: Axes | None = None) -> Axes:
    """Draw each household's Pareto k, and name the highest unreliable ones.

    Parameters
    ----------
    loo : Elpd
        What `result.loo` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.pareto_k(model.sample().loo())
    """
    if not (isinstance(loo, Elpd) and loo.kind == "loo"):
        raise SpecError("Pass what result.loo() returns.")
    k, flagged = loo.column("pareto_k"), loo.column("unreliable") | loo.column("refitted")
    k = np.minimum(k, 1.1 * np.max(k, initial=1.0, where=np.isfinite(k)))
    ax, rows = labelled_axes(ax, "household, in the order of the data", "Pareto k"), thinned(len(k))
    ax.plot(rows, k[rows], ".", color=MODEL_COLOUR, ms=3, alpha=0.6)
    if loo.pareto_limit is not None:
        ax.axhline(loo.pareto_limit, color=DATA_COLOUR, ls="--", lw=1)
    high = np.flatnonzero(flagged & ~np.isnan(k))
    ax.plot(high, k[high], "o", color=SECOND_COLOUR, ms=5)
    for row in high[np.argsort(-k[high])[:_MOST_NAMED]]:
        label = plain(loo.pointwise.index[row])
        ax.annotate(label, (row, k[row]), (5, -3), textcoords="offset points", fontsize="small")
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each model's difference from the best, with its parts from zeros and amounts.

    Parameters
    ----------
    table : pandas.DataFrame
        What `compare` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.comparison(bh.compare({"Tobit": tobit, "Cragg": cragg}))
    """
    wanted = {"dse", "zeros_diff", "amounts_diff"}
    if not (isinstance(table, pd.DataFrame) and wanted <= set(table)):
        raise SpecError("Pass the table that compare() returns.")
    measure = next((name for name in CLASSICAL if name in table), "elpd")
    name = CRITERIA.get(table.attrs.get("ic", measure), "")
    xlabel = f"{name} {'' if measure in CLASSICAL else 'elpd '}less that of the best model".strip()
    ax, y = row_axes(ax, xlabel, "model", table.index)
    table = table.select_dtypes("number").replace([-np.inf, np.inf], np.nan)
    ax.barh(y - 0.18, table["zeros_diff"], 0.36, color=SECOND_COLOUR, alpha=0.6, label="zeros")
    ax.barh(y + 0.18, table["amounts_diff"], 0.36, color=MODEL_COLOUR, alpha=0.6, label="amounts")
    difference, reach = table[f"{measure}_diff"], 2 * table["dse"]
    ax.hlines(y, difference - reach, difference + reach, DATA_COLOUR, lw=1)
    ax.plot(difference, y, "o", color=DATA_COLOUR, ms=5, label="in all, ± 2 standard errors")
    ax.axvline(0, color=DATA_COLOUR, lw=0.8)
    ax.use_sticky_edges = False
    legend_above(ax)
    return ax
