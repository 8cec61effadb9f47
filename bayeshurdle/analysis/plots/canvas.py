"""What all pictures share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Told apart in grey and with any common colour blindness.
MODEL_COLOUR, DATA_COLOUR, SECOND_COLOUR = "#0072b2", "#222222", "#d55e00"
_LONGEST_LABEL = 37


def plain(text: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def labelled_axes(
    ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = (6, 3.6)
) -> Axes:
    """The caller's axes, or new ones if `ax` is None."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_columns(ax: Axes, labels: Sequence[str]) -> None:
    """Put the labels at x = 0, 1, ...: level if they fit, else slanted, else upright and fewer."""
    labels = [plain(t if len(t) <= _LONGEST_LABEL else f"{t[:18]}…{t[-18:]}") for t in labels]
    ax.set_xticks(range(len(labels)), labels)
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    first, second = ax.transData.transform([(x, 0) for x in ax.get_xlim()])[:, 0]
    # A layout engine may yet narrow the axes, to make room for the labels themselves.
    room = 0.85 * (second - first) / (ax.get_xlim()[1] - ax.get_xlim()[0])
    height = max(box.height for box in boxes)
    if max(box.width for box in boxes) <= room:
        return
    if math.sqrt(2) * height <= room:
        ax.set_xticks(range(len(labels)), labels, rotation=45, ha="right", rotation_mode="anchor")
    else:
        step = math.ceil(height / room)
        ax.set_xticks(range(0, len(labels), step), labels[::step], rotation=90)
