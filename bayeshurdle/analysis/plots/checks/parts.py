"""Pieces that several pictures of checks share."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from bayeshurdle.analysis.plots.canvas import labelled_axes, plain
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: More points than this add nothing to a picture but its size.
MOST_POINTS = 3000
_MOST_ROWS = 200


def require_result(result: object) -> None:
    if not isinstance(result, Fit):
        raise SpecError(f"Give a result, from fit_ml() or sample(), not a {type(result).__name__}.")


def thinned(count: int) -> Array:
    """Evenly spaced positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, MOST_POINTS)).astype(int)


def row_axes(
    ax: Axes | None, xlabel: str, ylabel: str, labels: Collection[object]
) -> tuple[Axes, Array]:
    """Axes with a row for each label, the first on top, and the height of each row."""
    if len(labels) > _MOST_ROWS:
        raise SpecError(
            f"A picture of {len(labels):,} rows cannot be read; the limit is {_MOST_ROWS}. Ask for "
            "fewer goods, groups or parameters."
        )
    ax, y = (
        labelled_axes(ax, xlabel, ylabel, (6.4, 1.3 + 0.28 * len(labels))),
        np.arange(len(labels)),
    )
    ax.set_yticks(y, [plain(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    return ax, y


def legend_above(ax: Axes) -> None:
    """Where it cannot hide a row of the picture."""
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0.1,
        fontsize="small", columnspacing=1.2,
    )  # fmt: skip


def label_log_axis(axis: Axis) -> None:
    """Plain numbers that do not overlap, as Matplotlib's own labels do on a short axis."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 300:
        steps = ticker.LogLocator(subs=(1, 2, 5)) if high / low > 10 else ticker.MaxNLocator(5)
        axis.set(major_locator=steps, major_formatter=ticker.StrMethodFormatter("{x:,.10g}"))
        axis.set_minor_locator(ticker.NullLocator())
