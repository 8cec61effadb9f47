"""A table with a heading and footnotes that prints as text, HTML or LaTeX."""

import html
import numbers
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayeshurdle.errors import require_count, require_flag
from bayeshurdle.results.parameter_labels import ParameterLabels, checked_labels
from bayeshurdle.results.sheet import Panel, Sheet, latex_text


def format_cell(value: Any, digits: int | None = None) -> str:
    """`digits` decimals; or four significant digits, and whole numbers from a thousand up.

    A dot stands for what is missing.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    number = float(value)
    if number != number:
        return "."
    if digits is not None and not isinstance(value, numbers.Integral):
        return f"{number:z,.{digits}f}"
    whole = isinstance(value, numbers.Integral) or 1e3 <= abs(number) < 1e12
    return f"{number:,.0f}" if whole else f"{number:.4g}"


def require_digits(digits: object) -> None:
    if digits is not None:
        require_count("digits", digits, least=0, most=15)


def _label(key: Any, labels: Mapping[str, str]) -> str:
    parts = map(str, key if isinstance(key, tuple) else [key])
    return " ".join(labels.get(part, part) for part in parts)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Labels and cells always stay text, whatever characters they hold."""

    _frame: pd.DataFrame
    title: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    #: Format specifications for the columns that need their own, such as ".3f".
    formats: Mapping[str, str] = field(default_factory=dict)
    #: If the rows are parameters, how a paper would show their names.
    _parameters: ParameterLabels | None = None

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded."""
        return self._frame.copy()

    def _sheet(self, labels: Mapping[str, str], digits: int | None, for_paper: bool) -> Sheet:
        frame = self._frame
        corner = _label(tuple(name for name in frame.index.names if name), labels)
        # The label of a regressor named p or z is not meant for the column of that name.
        regressors = self._parameters.columns if self._parameters else ()
        names = [name if name in regressors else _label(name, labels) for name in frame.columns]
        columns = [
            [
                format(value, self.formats[name])
                if name in self.formats and value == value
                else format_cell(value, digits)
                for value in column
            ]
            for name, column in frame.items()
        ]
        rows = list(zip([_label(key, labels) for key in frame.index], *columns, strict=True))
        if not (for_paper and self._parameters):
            return Sheet([corner, *names], [Panel("", rows)])
        cells = {name: row[1:] for name, row in zip(frame.index, rows, strict=True)}
        panels = [
            Panel(title, [(label, *cells[name]) for name, label in own.items()])
            for title, own in self._parameters.panels(frame.index, labels).items()
        ]
        return Sheet(["", *names], panels)

    def _footnotes(self) -> list[str]:
        return [
            *(f"Warning: {text}" for text in self.warnings),
            *(f"Note: {text}" for text in self.notes),
        ]

    def _heading(self) -> list[str]:
        facts = "; ".join(f"{name}: {value}" for name, value in self.facts.items())
        return [line for line in (self.title, facts) if line]

    def __str__(self) -> str:
        lines = self._sheet({}, None, False).text()
        above, below = (
            [textwrap.fill(text, max(88, len(lines[1]))) for text in part]
            for part in (self._heading(), self._footnotes())
        )
        return "\n".join([*above, *lines, *below])

    __repr__ = __str__

    def to_html(self) -> str:
        above, below = (
            "".join(f"<p>{html.escape(text)}</p>" for text in part)
            for part in (self._heading(), self._footnotes())
        )
        return f"<div>{above}{self._sheet({}, None, False).html()}{below}</div>"

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_latex(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        booktabs: bool = False,
    ) -> str:
        """A `tabular` with its decimal points aligned, and then the heading and the footnotes.

        Parameters
        ----------
        labels : dict, optional
            Text in place of names: of columns, terms, parameters, equations or the table's own
            rows and columns.
        digits : int, optional
            Decimal places. By default numbers have four significant digits.
        booktabs : bool, default False
            Draw the rules of the package booktabs. Otherwise no package is needed.

        Returns
        -------
        str
            For a table of parameters, with a panel for each equation.

        Examples
        --------
        >>> fit.summary().to_latex(labels={"price": "Price per litre"}, digits=3)
        """
        require_digits(digits)
        require_flag("booktabs", booktabs)
        table = self._sheet(checked_labels(labels), digits, True).latex(booktabs)
        notes = [*(f"{line}." for line in self._heading()), *self._footnotes()]
        small = (rf"{{\footnotesize {latex_text(text)}\par}}" for text in notes)
        return "\n\n".join([table + r"\smallskip" * bool(notes), *small]) + "\n"
