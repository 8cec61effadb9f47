"""Draws which set of goods is chosen over a plane, as in Tanner's Appendix A6."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayeshurdle.analysis.plots.canvas import DATA_COLOUR, labelled_axes, plain
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.maths.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#f2f2f2", "#9ecae9", "#f5b98a", "#8fa88f")
_STEPS = 241
#: In units of the scale. Each shock lies within this for 99.5% of households.
_REACH = 6.0
#: The density of two shocks, in units of the scale, on the contour around half of all households,
#: and on that around 90%.
_CONTOURS = {0.03164: "50%", 0.00471: "90%"}


def draw_regions(
    consumer: Consumers, names: Sequence[str], owned: Callable[[Consumers], Array], ax: Axes | None
) -> Axes:
    """Over the shocks of two goods, or the budget and the shock of one. `owned` marks the goods."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    steps, scale = np.linspace(-_REACH, _REACH, _STEPS), consumer.scale[0]
    across, up = (grid.ravel() for grid in np.meshgrid(steps, steps))
    many = consumer.take(np.zeros(_STEPS**2, int))
    labels = [f"Shock to the taste for {name}" for name in names]
    if len(names) == 1:
        x, labels = consumer.budget[0] * np.linspace(0.1, 2, _STEPS), ["Budget", *labels]
        many.budget[:] = np.tile(x, _STEPS)
    else:
        x = scale * steps
    shocks = np.array([0 * up, *(across, up)[-len(names) :]])
    sets = ([1, 2][: len(names)] @ owned(many.shocked(shocks))).reshape(_STEPS, _STEPS)
    ax = labelled_axes(ax, labels[0], labels[1], (5.6, 4.4))
    ax.pcolormesh(
        x, scale * steps, sets, cmap=ListedColormap(_COLOURS), vmin=0, vmax=3, rasterized=True
    )
    if len(names) == 2:
        density = 2 * np.exp(-across - up) / (1 + np.exp(-across) + np.exp(-up)) ** 3
        lines = ax.contour(
            x, x, density.reshape(sets.shape), sorted(_CONTOURS), colors=DATA_COLOUR, linewidths=0.7
        )
        ax.clabel(lines, fmt=_CONTOURS)
    handles = [
        Patch(
            facecolor=_COLOURS[case],
            edgecolor=DATA_COLOUR,
            label=plain(" + ".join(itertools.compress(names, (case & 1, case & 2))) or "none"),
        )
        for case in np.unique(sets)
    ]
    ax.legend(handles=handles, loc="lower left")
    return ax
