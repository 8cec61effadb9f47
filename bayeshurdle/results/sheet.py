"""Formatted cells in panels, set as text, HTML or LaTeX. Labels stay text in all three."""

import html
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "×": r"$\times$", "²": "$^2$", "³": "$^3$", "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$",
    "λ": r"$\lambda$", "Λ": r"$\Lambda$",
}  # fmt: skip
#: pdfLaTeX has Greek letters only as mathematics.
_SMALL = "αβγδεζηθικμνξπρστυφχψω"
_SIGNS |= {sign: f"$\\{unicodedata.name(sign).split()[-1].lower()}$" for sign in _SMALL}
_SIGNS |= {sign: f"$\\{unicodedata.name(sign).split()[-1].title()}$" for sign in "ΓΔΘΞΠΣΦΨΩ"}
_NUMBER = r"-?[\d,]+(?:\.\d+)?(?:e[-+]\d+)?"
#: Cut at the decimal point, or an interval after its comma.
_ALIGNED = re.compile(rf"(\(?-?[\d,]+)((?:\.\d+)?(?:e[-+]\d+)?\)?\**)|(\[{_NUMBER},)( {_NUMBER}\])")


def latex_text(text: str) -> str:
    line = "".join(_SIGNS.get(sign, sign if sign.isprintable() else " ") for sign in text)
    line = re.sub("-(?=-)", "-{}", line)  # Or they would become one dash.
    # After the end of a row, these would be read as its options.
    return "{}" + line if line.lstrip().startswith(("[", "*")) else line


def _halves(cell: str) -> tuple[str, str] | None:
    found = _ALIGNED.fullmatch(cell)
    return (found[1] or found[3], found[2] or found[4] or "") if found else None


def _latex_cell(cell: str, is_aligned: bool = True) -> str:
    """A number takes two columns, which meet at its decimal point."""
    if not (is_aligned and (halves := _halves(cell))):
        return rf"\multicolumn{{2}}{{c}}{{{latex_text(cell)}}}" if cell else "&"
    number = re.sub(r"e\+?(-?)0*(\d+)", r"$\\times10^{\1\2}$", "&".join(halves))
    number = re.sub(r"(?<!{)-", "$-$", number).replace(" ", "~")
    return re.sub(r"\*+", r"$^{\g<0>}$", number)


@dataclass(frozen=True)
class Panel:
    """Each row is a label and then its cells."""

    title: str
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Sheet:
    header: Sequence[str]
    panels: Sequence[Panel]
    #: Whether plain text has its decimal points under each other, as LaTeX always has.
    is_aligned: bool = False

    def _text_rows(self) -> list[list[str]]:
        rows = [list(self.header)]
        for panel in self.panels:
            if panel.title or panel is not self.panels[0]:
                rows.append([panel.title, *[""] * (len(self.header) - 1)])
            rows += [["  " * bool(panel.title) + label, *cells] for label, *cells in panel.rows]
        for place in range(1, len(self.header)) if self.is_aligned else ():
            cut = [(row, halves) for row in rows[1:] if (halves := _halves(row[place]))]
            width = max((len(right) for _, (_, right) in cut), default=0)
            for row, (left, right) in cut:
                row[place] = left + right.ljust(width)
        return rows

    def text(self) -> list[str]:
        """The lines, between rules."""
        cells = self._text_rows()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        header, *rows = (
            "  ".join([label.ljust(first), *map(str.rjust, row, widths)]).rstrip()
            for label, *row in cells
        )
        rule = "-" * (first + sum(widths) + 2 * len(widths))
        return [rule, header, rule, *rows, rule]

    def html(self) -> str:
        head, body = "".join(f"<th>{html.escape(cell)}</th>" for cell in self.header), []
        for panel in self.panels:
            if panel.title:
                title = f"<em>{html.escape(panel.title)}</em>"
                span = f'colspan="{len(self.header)}"'
                body.append(f'<tr><th {span} style="text-align:left">{title}</th></tr>')
            for label, *row in (map(html.escape, row) for row in panel.rows):
                cells = "</td><td>".join(row)
                body.append(f'<tr><th style="text-align:left">{label}</th><td>{cells}</td></tr>')
        return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>"

    def latex(self, booktabs: bool) -> str:
        top, middle, bottom = (
            (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else [r"\hline"] * 3
        )
        corner, *names = self.header

        def line(label: str, cells: Sequence[str]) -> str:
            return " & ".join([label, *cells]).lstrip() + r" \\"

        def lines(panel: Panel) -> list[str]:
            title = (
                rf"\multicolumn{{{1 + 2 * len(names)}}}{{l}}{{\emph{{{latex_text(panel.title)}}}}}"
            )
            indent = r"\quad " * bool(panel.title)
            rows = [
                line(label and indent + latex_text(label), [_latex_cell(cell) for cell in cells])
                for label, *cells in panel.rows
            ]
            return [middle, *[line(title, [])] * bool(panel.title), *rows]

        return "\n".join(
            [
                rf"\begin{{tabular}}{{l{' r@{}l' * len(names)}}}",
                top,
                line(latex_text(corner), [_latex_cell(name, False) for name in names]),
                *chain(*map(lines, self.panels)),
                bottom,
                r"\end{tabular}",
            ]
        )
