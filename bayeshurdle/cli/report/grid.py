"""Answers in rows and columns, each with its interval beneath it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

import numpy as np
import pandas as pd

#: An estimate, and then the lines of small print under it.
Cell: TypeAlias = tuple[str, ...]
#: Below the first a number is taken for the rounding error of a zero.
_SMALLEST, _LARGEST = 1e-9, 1e15


def _number(value: float, decimals: int) -> str:
    """With a true minus sign, and none before a zero. A dot stands for what is missing."""
    style = f"z,.{decimals}f" if abs(value) < _LARGEST else ".3g"
    return "." if math.isnan(value) else format(value, style).replace("-", "−")


def cells(rows: pd.DataFrame, decimals: int | None = None, unit: str = "") -> list[Cell]:
    """Of `estimate`, `lower` and `upper`, which the unit "%" multiplies by 100.

    By default the largest estimate gets three digits.
    """
    values = rows[["estimate", "lower", "upper"]].to_numpy(float) * (100 if unit else 1)
    if decimals is None:
        largest = np.abs(np.nan_to_num(values[:, 0], posinf=0, neginf=0)).max()
        decimals = max(2 - math.floor(math.log10(largest)), 0) if largest > _SMALLEST else 0
    texts = ([_number(value, decimals) for value in row] for row in values)
    return [(x + unit, *[f"{low} to {high}"] * (low != high)) for x, low, high in texts]


@dataclass(frozen=True)
class Grid:
    caption: str
    #: What the rows are.
    corner: str
    #: By (row, column), in the order of the page.
    cells: Mapping[tuple[str, str], Cell]
    #: The cells to read first, such as a matrix's diagonal.
    marked: Collection[tuple[str, str]] = ()

    def _cell(self, row: str, column: str) -> str:
        estimate, *beneath = map(escape, self.cells.get((row, column), ("",)))
        mark = ' class="marked"' * ((row, column) in self.marked)
        return f"<td{mark}>{estimate}{''.join(f'<small>{line}</small>' for line in beneath)}</td>"

    def to_html(self) -> str:
        rows, columns = (list(dict.fromkeys(own)) for own in zip(*self.cells, strict=True))
        head = "".join(f"<th>{escape(label)}</th>" for label in [self.corner, *columns])
        body = "".join(
            f"<tr><th>{escape(row)}</th>{''.join(self._cell(row, own) for own in columns)}</tr>"
            for row in rows
        )
        return f'<table class="grid"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
