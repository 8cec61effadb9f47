"""Pictures of demand curves, elasticities and incidence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.groups import weighted_ranks
from bayeshurdle.analysis.plots.canvas import (
    DATA_COLOUR,
    MODEL_COLOUR,
    SECOND_COLOUR,
    label_columns,
    labelled_axes,
    plain,
)
from bayeshurdle.errors import SpecError, require_choice, require_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["curve", "demand_curve", "elasticities", "incidence"]

#: The share of households in each tail that a histogram gathers into its end bar.
_TAIL = 0.01


def _of_good(table: pd.DataFrame, good: str | None, source: str) -> pd.DataFrame:
    if not (isinstance(table, pd.DataFrame) and {"estimate", "lower", "upper"} <= set(table)):
        raise SpecError(f"Pass the table that {source} returns.")
    if "good" not in table.index.names:
        return table
    goods = table.index.unique("good")
    if good is None:
        raise SpecError(f"The table has several goods. Choose one, as in good={goods[0]!r}.")
    require_choice("good", good, goods)
    return table.xs(good, level="good")


def _statistic(table: pd.DataFrame, statistic: str, good: str | None, source: str) -> pd.DataFrame:
    table = _of_good(table, good, source)
    if table.index.nlevels < 2 or table.index.names[-1] != "statistic":
        raise SpecError(f"Pass the table that {source} returns.")
    require_choice("statistic", statistic, table.index.unique("statistic"))
    return table.xs(statistic, level="statistic")


def _words(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple | list) else str(label)


def demand_curve(
    curve: pd.DataFrame,
    statistic: str = "demand",
    *,
    good: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw demand against the price, with a line and a band for each group.

    Parameters
    ----------
    curve : pandas.DataFrame
        What `result.demand_curve` returns.
    statistic : str, default "demand"
        The row of that table to draw.
    good : str, optional
        The good to show. A model with several goods needs it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.demand_curve(fit.demand_curve("price", [1.0, 1.5, 2.0]))
    """
    rows = _statistic(curve, statistic, good, "demand_curve()")
    if not pd.api.types.is_float_dtype(rows.index.get_level_values(-1)):
        raise SpecError("Pass the table that demand_curve() returns.")
    ylabel = f"{statistic} per household" if statistic in ("demand", "response") else statistic
    return draw_curves(rows, ylabel, ax)


def curve(table: pd.DataFrame, *, good: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a curve for each group: a line with a band, or points for a dummy or a factor.

    Parameters
    ----------
    table : pandas.DataFrame
        What `result.curve` or `result.quantiles` returns.
    good : str, optional
        The good to show. A model with several goods needs it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.curve(fit.curve("price", [1.0, 1.5, 2.0]))
    """
    rows = _of_good(table, good, "curve()")
    if rows.index.names[-1] in (None, "statistic"):
        raise SpecError("Pass the table that curve() returns.")
    what = table.attrs.get("what", "quantile" if rows.index.names[-1] == "q" else "prediction")
    return draw_curves(rows, what if good is None else f"{good}: {what}", ax)


def draw_curves(rows: pd.DataFrame, ylabel: str, ax: Axes | None) -> Axes:
    """Against the last level of the index, with one colour for each group of the others."""
    *groups, variable = rows.index.names
    ax, values = labelled_axes(ax, variable, ylabel), rows.index.get_level_values(-1)
    is_line = values.dtype.kind in "fiu" and values.nunique() > 1 and set(values) != {0, 1}
    labels = rows.index.droplevel(-1) if groups else pd.Index([""] * len(rows))
    colours, count = iter([MODEL_COLOUR, SECOND_COLOUR, DATA_COLOUR]), labels.nunique()
    for place, label in enumerate(labels.unique()):
        part, name = rows[labels.isin([label])], plain(_words(label))
        colour = next(colours, f"C{place - 1}")
        if is_line:
            part = part.iloc[part.index.get_level_values(-1).argsort()]
            x = part.index.get_level_values(-1)
            ax.plot(x, part["estimate"], color=colour, label=name)
            ax.fill_between(x, part["lower"], part["upper"], color=colour, alpha=0.2, lw=0)
        else:
            x = np.arange(len(part)) + 0.5 * ((place + 0.5) / count - 0.5)
            ax.plot(x, part["estimate"], "o", color=colour, label=name)
            ax.vlines(x, part["lower"], part["upper"], color=colour)
    if is_line and (values == np.round(values.to_numpy())).all() and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    if not is_line:
        ax.set_xlim(-0.5, values.nunique() - 0.5)
        label_columns(ax, [f"{x:g}" if isinstance(x, float) else str(x) for x in values.unique()])
    if groups:
        # Among points, a legend's own markers would pass for data, and many lines leave no room.
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 1}
        where = {} if is_line and count < 3 else beside
        ax.legend(title=plain(_words(groups)), frameon=False, **where)
    return ax


def elasticities(
    households: pd.DataFrame,
    aggregate: float | None = None,
    *,
    good: str | None = None,
    bins: int = 40,
    ax: Axes | None = None,
) -> Axes:
    """Draw the weighted spread of the households' own elasticities, with its mean.

    The end bars also hold the most extreme 1% on their side.

    Parameters
    ----------
    households : pandas.DataFrame
        What `result.elasticity(..., per_household=True)` returns.
    aggregate : float, optional
        The aggregate elasticity, to draw for comparison.
    good : str, optional
        The good to show. A model with several goods needs it.
    bins : int, default 40
        The number of bars.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.elasticities(fit.elasticity("price", per_household=True))
    """
    require_count("bins", bins)
    source = "elasticity(..., per_household=True)"
    table = _of_good(households, good, source)
    if "weight" not in table:
        raise SpecError(f"Pass the table that {source} returns.")
    table = table[np.isfinite(table["estimate"]) & (table["weight"] > 0)]
    if table.empty:
        raise SpecError("No household has an elasticity, so there is nothing to draw.")
    values, weights = table["estimate"].to_numpy(), table["weight"].to_numpy()
    central = values[np.abs(weighted_ranks(values, weights) - 0.5) <= 0.5 - _TAIL]
    low, high = central.min(), central.max()
    # A constant elasticity differs between households by rounding alone.
    span = (low - 0.5, high + 0.5) if np.isclose(low, high) else (low, high)
    ax = labelled_axes(ax, "household elasticity", "share of households")
    shares = weights / weights.sum()
    ax.hist(values.clip(*span), bins, range=span, weights=shares, color=MODEL_COLOUR, alpha=0.6)
    mean = values @ shares
    ax.axvline(mean, color=DATA_COLOUR, label=f"mean of households, {mean:.3g}")
    if aggregate is not None:
        ax.axvline(aggregate, color=SECOND_COLOUR, ls="--", label=f"aggregate, {aggregate:.3g}")
    ax.legend(frameon=False)
    return ax


def incidence(
    scenario: pd.DataFrame,
    statistic: str | None = None,
    *,
    good: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one statistic of a scenario for each group, as bars with intervals.

    Labels that would not fit side by side are slanted, and of very many only some are shown.

    Parameters
    ----------
    scenario : pandas.DataFrame
        What `result.scenario(..., by=...)` returns.
    statistic : str, optional
        By default "burden_to_budget", or else "mean_burden", or else "mean_change".
    good : str, optional
        The good to show. A model with several goods needs it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.incidence(fit.scenario({"price": {"scale": 1.1}}, by="decile(income)"))
    """
    source = "scenario(..., by=...)"
    if statistic is None:
        known = _of_good(scenario, good, source).index.get_level_values(-1)
        statistic = next(
            (s for s in ("burden_to_budget", "mean_burden") if s in known), "mean_change"
        )
    rows = _statistic(scenario, statistic, good, source)
    return draw_bars(rows, statistic.replace("_", " "), ax)


def draw_bars(rows: pd.DataFrame, ylabel: str, ax: Axes | None) -> Axes:
    """A bar with an interval for each row."""
    size = (float(np.clip(1 + 0.22 * len(rows), 6, 24)), 3.6)
    ax = labelled_axes(ax, _words(list(rows.index.names)), ylabel, size)
    x = np.arange(len(rows))
    ax.bar(x, rows["estimate"], color=MODEL_COLOUR, alpha=0.6)
    ax.vlines(x, rows["lower"], rows["upper"], color=DATA_COLOUR)
    ax.axhline(0, color=DATA_COLOUR, lw=0.8)
    label_columns(ax, [_words(label) for label in rows.index])
    return ax
