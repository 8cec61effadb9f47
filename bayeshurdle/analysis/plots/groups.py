"""The effects of groups, in order of size."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeshurdle.analysis.groups import Grouped, chosen_groupings
from bayeshurdle.analysis.plots.canvas import (
    DATA_COLOUR,
    MODEL_COLOUR,
    label_columns,
    labelled_axes,
)
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError, require_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_DRAWN = 40, 300


def group_effects(
    result: Grouped,
    grouping: str | None = None,
    effect: str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw one effect of each group with its interval, from the lowest to the highest.

    Up to 40 groups are named. Of more than 300, that many are drawn, at evenly spaced ranks.

    Parameters
    ----------
    result : Result
        A fit with group effects.
    grouping : str, optional
        The grouping to show. By default, the first.
    effect : str, optional
        Such as "amount", or "amount,price" for a slope. By default, the grouping's first.
    level : float, default 0.95
        The probability that an interval holds.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> bh.plots.group_effects(fit, "region", "amount")
    """
    if not isinstance(result, Grouped):
        raise SpecError(f"Give a result with group effects, not a {type(result).__name__}.")
    chosen = chosen_groupings(record_of(result), grouping)[0]
    labels = [own.label for own in chosen.effects]
    require_choice("effect", effect := effect or labels[0], labels)
    table = result.group_effects(chosen.name, level=level).xs(effect)
    return ranked_effects(table, chosen.name, effect, ax)


def ranked_effects(
    table: pd.DataFrame | pd.Series, grouping: str, effect: str, ax: Axes | None = None
) -> Axes:
    """One effect's rows of `group_effects()`."""
    table = pd.DataFrame(table).sort_values("estimate")
    ranks = np.linspace(0, len(table) - 1, min(len(table), _MOST_DRAWN)).round().astype(int)
    shown, is_named = table.iloc[ranks], len(table) <= _MOST_NAMED
    ax = labelled_axes(ax, grouping if is_named else f"{grouping}, by rank", f"effect on {effect}")
    ax.axhline(0, color=DATA_COLOUR, lw=0.8)
    ax.vlines(ranks, shown["lower"], shown["upper"], MODEL_COLOUR, alpha=1.0 if is_named else 0.3)
    ax.plot(ranks, shown["estimate"], "o", color=MODEL_COLOUR, ms=4 if is_named else 1.5)
    if is_named:
        label_columns(ax, [str(label) for label in shown.index])
    return ax
