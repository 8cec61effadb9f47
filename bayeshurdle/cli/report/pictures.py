"""Matplotlib figures as SVG, drawn without a screen."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeshurdle.analysis.plots.canvas import DATA_COLOUR, MODEL_COLOUR, labelled_axes
from bayeshurdle.cli.report.section import Picture
from bayeshurdle.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Of one kind in a section. It names those that it leaves out.
MOST_PICTURES = 12
#: In inches. Three fit side by side on a desk, and one can be read on a phone.
_SIZE = (4.1, 3.1)
_MOST_TRACES, _MOST_STEPS = 3, 250


def picture(
    description: str, plot: "Callable[..., Axes]", size: tuple[float, float] = _SIZE
) -> Picture:
    """What `plot(ax=...)` draws, such as a function of `bayeshurdle.plots` with its arguments."""
    import matplotlib
    from matplotlib.figure import Figure

    # Text stays text, so that the browser finds a font for any script.
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently|Tight layout")
        figure, buffer = Figure(size), io.BytesIO()
        plot(ax=figure.add_subplot())
        # Once, and then off: a layout engine would draw the figure three times.
        figure.tight_layout(pad=0.4)
        figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    # XML has no place for control characters, which a label may hold.
    svg = buffer.getvalue().translate(None, bytes({*range(32)} - {9, 10}))
    return Picture(description, svg, size[0] > _SIZE[0])


def size_for(columns: int = 0, rows: int = 0) -> tuple[float, float]:
    """A picture's size, with room for so many labelled columns or rows."""
    return float(np.clip(1 + 0.2 * columns, _SIZE[0], 12)), max(_SIZE[1], 1 + 0.25 * rows)


def group_means(checks: pd.DataFrame, good: str, ax: "Axes") -> "Axes":
    """The mean amount in each group of buyers, in the data and in replicas."""
    ax = labelled_axes(ax, "equal groups of buyers, from the smallest amounts", f"mean {good}")
    x, label = np.arange(1, len(checks) + 1), "model, 95% of replicas"
    ax.vlines(x, checks["lower"], checks["upper"], MODEL_COLOUR, lw=9, alpha=0.35, label=label)
    ax.plot(x, checks["observed"], "o", color=DATA_COLOUR, label="data")
    ax.set(xticks=x, xlim=(0.5, len(x) + 0.5))
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def _trace(fit: Fit, position: int, ax: "Axes") -> "Axes":
    steps = np.arange(0, fit.chains.shape[1], -(-fit.chains.shape[1] // _MOST_STEPS))
    ax = labelled_axes(ax, "draw", "")
    ax.plot(steps, fit.chains[:8, steps, position].T, lw=0.6, alpha=0.8)
    return ax


def traces(fit: Fit) -> list[Picture]:
    """The chains of the parameters with the smallest effective samples."""
    order = np.argsort(fit.mixing["ess_bulk"].fillna(0.0).to_numpy())
    worst = order[~fit.is_basis[order]][:_MOST_TRACES]
    return [picture(f"The chains of {fit.names[k]}.", partial(_trace, fit, k)) for k in worst]
