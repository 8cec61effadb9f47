"""Matplotlib figures as SVG, drawn without a screen."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, cast

import numpy as np
import pandas as pd

from bayeshurdle.analysis.plots.canvas import DATA_COLOUR, MODEL_COLOUR, labelled_axes
from bayeshurdle.cli.report.section import Picture
from bayeshurdle.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TRACES, _MOST_STEPS = 3, 250
_P = ParamSpec("_P")


def picture(
    description: str,
    plot: "Callable[_P, Axes | Figure]",
    *arguments: _P.args,
    **options: _P.kwargs,
) -> Picture:
    """What a function of `bayeshurdle.plots` draws."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    # Text stays text, so that the browser finds a font for any script.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
        figure, buffer = cast("Figure", plot(*arguments, **options).figure), io.BytesIO()
        try:
            figure.savefig(buffer, format="svg", metadata={"Date": None})
        finally:
            pyplot.close(figure)
    # XML has no place for control characters, which a label may hold.
    return Picture(description, buffer.getvalue().translate(None, bytes({*range(32)} - {9, 10})))


def group_means(checks: pd.DataFrame, good: str) -> "Axes":
    """The mean amount in each group of buyers, in the data and in replicas."""
    ax = labelled_axes(None, "equal groups of buyers, from the smallest amounts", f"mean {good}")
    x, label = np.arange(1, len(checks) + 1), "model, 95% of replicas"
    ax.vlines(x, checks["lower"], checks["upper"], MODEL_COLOUR, lw=9, alpha=0.35, label=label)
    ax.plot(x, checks["observed"], "o", color=DATA_COLOUR, label="data")
    ax.set(xticks=x, xlim=(0.5, len(x) + 0.5))
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def traces(fit: Fit) -> "Figure":
    """The chains of the parameters with the smallest effective samples."""
    from matplotlib import pyplot

    worst = np.argsort(fit.mixing["ess_bulk"].fillna(0.0).to_numpy())[:_MOST_TRACES]
    figure = pyplot.figure(figsize=(3.3 * len(worst), 2.6), layout="constrained")
    steps = np.arange(0, fit.chains.shape[1], -(-fit.chains.shape[1] // _MOST_STEPS))
    for number, position in enumerate(worst, 1):
        ax = labelled_axes(figure.add_subplot(1, len(worst), number), "draw", fit.names[position])
        ax.plot(steps, fit.chains[:8, steps, position].T, lw=0.6, alpha=0.8)
        ax.yaxis.label.set_fontsize("small")
    return figure
