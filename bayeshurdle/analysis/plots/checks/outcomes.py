"""Pictures of what a model says about the outcomes, beside the outcomes themselves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from bayeshurdle.analysis.checks import binned, predictive
from bayeshurdle.analysis.checks.replicas import model_of
from bayeshurdle.analysis.checks.residuals import quantile_residuals
from bayeshurdle.analysis.plots.canvas import (
    DATA_COLOUR,
    MODEL_COLOUR,
    SECOND_COLOUR,
    labelled_axes,
)
from bayeshurdle.analysis.plots.checks.parts import (
    MOST_POINTS,
    label_log_axis,
    legend_above,
    require_result,
    row_axes,
    thinned,
)
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError, require_choice, require_flag
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import DRAWS, choose_goods, require_level
from bayeshurdle.results.fit import Fit, ModelLike, ResultLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The shares of buyers at which their distribution function is drawn.
SHARES = np.linspace(0.01, 0.99, 50).tolist()


def _one_good(source: Fit | BoundModel, good: str | None) -> str:
    first, *others = choose_goods(model_of(source), good)
    if others:
        raise SpecError(f"The model has several goods. Choose one, as in good={first!r}.")
    return first


def _range_label(source: Fit | BoundModel, level: float) -> str:
    return f"{'model' if isinstance(source, Fit) else 'prior'}, {100 * level:g}% of replicas"


def zeros(
    source: ResultLike | ModelLike,
    by: str | Sequence[str] | None = None,
    good: str | None = None,
    *,
    level: float = 0.95,
    draws: int = 500,
    seed: int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of zeros in the data and in replicas, overall and in each group.

    Parameters
    ----------
    source : Result or Model
        A result, or a model for a check of its prior.
    by : str or sequence of str, optional
        Groups: a column, "decile(income)", or several of those.
    good : str, optional
        The good to show. By default, all.
    level : float, default 0.95
        The probability inside each interval.
    draws : int, default 500
        The number of replicated surveys.
    seed : int or None, default 0
        Fixes the replicas. None gives others in each call.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.zeros(fit, by="region")
    """
    source = record_of(source)
    check = partial(predictive.predictive_check, statistics=predictive.share_of_zeros)
    goods, tables = choose_goods(model_of(source), good), []
    for grouping in [None] if by is None else [None, by]:
        table = check(source, grouping, good, level, draws, seed)
        keys = [key[:-1] if isinstance(key, tuple) else () for key in table.index]
        tables.append(table.set_axis([", ".join(map(str, key)) or "all" for key in keys]))
    names = [name for name in table.index.names if name != "statistic"]
    shown = pd.concat(tables)
    xlabel = f"share with no {goods[0]}" if len(goods) == 1 else "share of zeros"
    return draw_zeros(shown, xlabel, ", ".join(names), _range_label(source, level), ax)


def draw_zeros(shown: pd.DataFrame, xlabel: str, ylabel: str, label: str, ax: Axes | None) -> Axes:
    """From the rows of a predictive check that hold shares of zeros."""
    ax, y = row_axes(ax, xlabel, ylabel or "households", shown.index)
    ax.hlines(y, shown["lower"], shown["upper"], MODEL_COLOUR, lw=7, alpha=0.35, label=label)
    ax.plot(shown["estimate"], y, "|", color=MODEL_COLOUR, ms=11)
    ax.plot(shown["observed"], y, "o", color=DATA_COLOUR, ms=5, label="data")
    legend_above(ax)
    return ax


def positives(
    source: ResultLike | ModelLike,
    good: str | None = None,
    *,
    log: bool = True,
    level: float = 0.95,
    draws: int = 500,
    seed: int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution function of the buyers' amounts, in the data and in replicas.

    The line of the data passes through single households' amounts.

    Parameters
    ----------
    source : Result or Model
        A result, or a model for a check of its prior.
    good : str, optional
        The good to show. A model with several goods needs it.
    log : bool, default True
        Whether the axis of amounts is logarithmic.
    level : float, default 0.95
        The probability inside each interval.
    draws : int, default 500
        The number of replicated surveys.
    seed : int or None, default 0
        Fixes the replicas. None gives others in each call.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.positives(fit, log=False)
    """
    source = record_of(source)
    require_flag("log", log)
    good = _one_good(source, good)
    quantiles = partial(predictive.positive_quantiles, shares=SHARES)
    table = predictive.predictive_check(source, None, good, level, draws, seed, quantiles)
    return draw_positives(table, good, _range_label(source, level), log, ax)


def draw_positives(table: pd.DataFrame, good: str, label: str, log: bool, ax: Axes | None) -> Axes:
    """From a predictive check of the buyers' quantiles at `SHARES`."""
    ax = labelled_axes(ax, f"{good}, among buyers", "share of buyers below")
    # A prior can reach amounts that no axis holds.
    reach = table["observed"].min() / 1e6, table["observed"].max() * 1e6
    lower, centre, upper = (table[name].clip(*reach) for name in ("lower", "estimate", "upper"))
    ax.fill_betweenx(SHARES, lower, upper, color=MODEL_COLOUR, alpha=0.3, lw=0, label=label)
    ax.plot(centre, SHARES, color=MODEL_COLOUR, lw=1)
    ax.plot(table["observed"], SHARES, color=DATA_COLOUR, label="data")
    ax.set(xscale="log" if log else "linear", ylim=(0, 1))
    if log:
        label_log_axis(ax.xaxis)
    ax.legend(frameon=False, loc="upper left" if log else "lower right", fontsize="small")
    return ax


def _draw_bins(ax: Axes, table: pd.DataFrame, level: float, colour: str) -> None:
    ax.vlines(table["predicted"], table["lower"], table["upper"], colour)
    label = f"bins, with {100 * level:g}% intervals"
    ax.plot(table["predicted"], table["observed"], "o", color=colour, ms=4, label=label)
    start = table["predicted"].iloc[0]
    ax.axline((start, start), slope=1, color=MODEL_COLOUR, lw=1, label="a perfect model")
    ax.legend(frameon=False, loc="upper left", fontsize="small")


def calibration(
    result: ResultLike,
    good: str | None = None,
    *,
    bins: int = 10,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of buyers against the predicted P(y > 0), in bins.

    Parameters
    ----------
    result : Result
        A fit that has its households.
    good : str, optional
        The good to show. A model with several goods needs it.
    bins : int, default 10
        The number of bins of equal weight. Equal predictions stay together.
    level : float, default 0.95
        The probability inside each interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.calibration(fit, bins=5)
    """
    result = record_of(result)
    require_result(result)
    good = _one_good(result, good)
    table = binned.calibration(result, good, bins, level)
    ax = labelled_axes(ax, f"predicted P({good} > 0)", "observed share of buyers", (4.4, 4))
    _draw_bins(ax, table, level, DATA_COLOUR)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax


def predicted_actual(
    result: ResultLike,
    good: str | None = None,
    *,
    what: str = "mean",
    bins: int = 10,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the outcomes against their predicted mean, with the average of each bin.

    Parameters
    ----------
    result : Result
        A fit that has its households.
    good : str, optional
        The good to show. A model with several goods needs it.
    what : {"mean", "mean_positive"}, default "mean"
        The prediction. "mean_positive" shows the buyers alone.
    bins : int, default 10
        The number of bins of equal weight. Equal predictions stay together.
    level : float, default 0.95
        The probability inside each interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.predicted_actual(fit, what="mean_positive")
    """
    result = record_of(result)
    require_result(result)
    require_choice("what", what, ("mean", "mean_positive"))
    good = _one_good(result, good)
    predicted, actual, weights = binned.predicted_and_actual(result, what, good)
    table = with_doubt(binned.binned(predicted, actual, weights, False, bins, level), result)
    among = "" if what == "mean" else ", among buyers"
    ax = labelled_axes(ax, f"predicted mean of {good}{among}", f"actual {good}", (5, 4))
    # A few huge amounts would flatten everything else, so they are marked at the top edge.
    top = 1.5 * max(np.quantile(actual, 0.98), table["upper"].max())
    beyond, rows = actual > top, thinned(len(actual))
    rows = rows[~beyond[rows]]
    ax.plot(predicted[rows], actual[rows], ".", color="0.6", ms=3, alpha=0.5, label="households")
    if beyond.any():
        label = f"{beyond.sum():,} higher, up to {actual.max():,.4g}"
        ax.plot(predicted[beyond], np.full(beyond.sum(), top), "^", color="0.5", ms=3, label=label)
        ax.set_ylim(min(table["lower"].min(), 0) - 0.04 * top, 1.45 * top)
    _draw_bins(ax, table, level, SECOND_COLOUR)
    return ax


def residuals(
    result: ResultLike,
    good: str | None = None,
    *,
    against: str = "normal",
    level: float = 0.95,
    draws: int = DRAWS,
    seed: int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw randomised quantile residuals, which are standard normal if the model is right.

    Parameters
    ----------
    result : Result
        A fit that has its households.
    good : str, optional
        The good to show. A model with several goods needs it.
    against : str, default "normal"
        "normal" for normal quantiles, "predicted" for predicted means, or a numeric column.
    level : float, default 0.95
        The probability inside each interval.
    draws : int, default 1000
        The most draws behind each residual.
    seed : int or None, default 0
        Fixes the randomisation of the residuals.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> bh.plots.residuals(fit, against="income")
    """
    result = record_of(result)
    require_result(result)
    require_level(level)
    good, sample = _one_good(result, good), result.model.rows
    values = quantile_residuals(result, good, draws, seed)[good].to_numpy()
    if against == "normal":
        return _quantile_plot(np.sort(values[~np.isnan(values)]), good, level, ax)
    x, xlabel = binned.covariate(result, good, against), against
    if against == "predicted":
        xlabel = f"predicted mean of {good}"
    known = np.isfinite(x) & np.isfinite(values)
    x, values, bought = (
        x[known],
        values[known],
        result.model.family.buys(good, sample.columns)[known],
    )
    table = binned.binned(x, values, sample.weights[known], False, 10, level)
    ax, rows = labelled_axes(ax, xlabel, f"quantile residual of {good}"), thinned(len(x))
    for group, colour, label in ((~bought, "0.6", "zeros"), (bought, MODEL_COLOUR, "buyers")):
        if len(shown := rows[group[rows]]):
            ax.plot(x[shown], values[shown], ".", color=colour, ms=3, alpha=0.5, label=label)
    ax.axhline(0, color=DATA_COLOUR, lw=0.8)
    ax.vlines(table["predicted"], table["lower"], table["upper"], SECOND_COLOUR)
    ax.plot(
        table["predicted"], table["observed"], "o", color=SECOND_COLOUR, ms=4, label="bin means"
    )
    legend_above(ax)
    return ax


def _quantile_plot(ordered: Array, good: str, level: float, ax: Axes | None) -> Axes:
    count = len(ordered)
    # Evenly spaced on the normal scale, so that every point of the tails is kept.
    expected = ndtri((np.arange(count) + 0.5) / count)
    spaced = np.linspace(expected[0], expected[-1], MOST_POINTS)
    rows = np.unique(np.searchsorted(expected, spaced).clip(0, count - 1))
    lower, upper = ndtri(betaincinv(rows + 1, count - rows, [[(1 - level) / 2], [(1 + level) / 2]]))
    ax = labelled_axes(ax, "normal quantile", f"quantile residual of {good}", (4.4, 4))
    label = f"{100 * level:g}% range of each point"
    ax.fill_between(expected[rows], lower, upper, color=MODEL_COLOUR, alpha=0.3, lw=0, label=label)
    ax.axline((0, 0), slope=1, color=MODEL_COLOUR, lw=1)
    ax.plot(expected[rows], ordered[rows], ".", color=DATA_COLOUR, ms=3, label="households")
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax
