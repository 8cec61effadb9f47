"""Sections as one HTML file, which has no scripts and fetches nothing."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from html import escape

from bayeshurdle.cli.estimation import counted_sample, marked_warnings
from bayeshurdle.cli.export import with_joined_labels
from bayeshurdle.cli.messages import Messages, printable
from bayeshurdle.cli.report.section import Picture, Section
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.results.summary import METHOD_NAMES
from bayeshurdle.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .4rem; overflow-wrap: anywhere; }
h2 { font-size: 1.25rem; margin: 2.4rem 0 .4rem; border-bottom: 2px solid #0072b2; }
a { color: #005a8d; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
.table { overflow-x: auto; }
.table p, figcaption, footer, .origin { color: #555; font-size: .9rem; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap; }
thead th { border-bottom: 1px solid #555; }
thead th:first-child { text-align: left; }
tbody th { font-weight: normal; }
tbody tr:nth-child(even) { background: #f3f6f8; }
.good, .doubt { padding: .5rem .8rem; border-left: 4px solid; overflow-wrap: anywhere; }
.doubt ul { margin: .3rem 0; padding-left: 1.2rem; }
.good { border-color: #007a58; background: #eaf7f2; }
.doubt { border-color: #c05200; background: #fdf2e9; }
.pictures { display: flex; flex-wrap: wrap; gap: 1rem 2rem; margin-top: 1rem; }
figure { margin: 0; max-width: 100%; break-inside: avoid; }
img { max-width: 100%; max-height: 19rem; }
figure:only-child img { max-height: none; }
pre { background: #f3f6f8; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; }
footer { margin-top: 3rem; }
@media print { nav { display: none; } body { font-size: 11px; } }
"""


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _figure(picture: Picture) -> str:
    source, about = base64.b64encode(picture.svg).decode(), escape(picture.description)
    image = f'<img src="data:image/svg+xml;base64,{source}" alt="{about}">'
    return f"<figure>{image}<figcaption>{about}</figcaption></figure>"


def _section(section: Section, messages: Messages) -> str:
    parts, doubts = [f'<h2 id="{section.name}">{escape(section.title)}</h2>'], section.warnings
    parts += [_paragraph(section.text)] if section.text else []
    if (table := section.table) is not None:
        doubts = (*table.warnings, *doubts)
        bare = messages.worded_table(replace(table, title="", warnings=()))
        parts.append(f'<div class="table">{with_joined_labels(bare).to_html()}</div>')
    parts += [_paragraph(text, "doubt") for text in messages.worded(doubts)]
    if section.pictures:
        parts.append(f'<div class="pictures">{"".join(map(_figure, section.pictures))}</div>')
    return "\n".join(["<section>", *parts, "</section>"])


def _verdict(fits: dict[str, Result], warnings: Sequence[str]) -> str:
    if failed := [METHOD_NAMES[method] for method, fit in fits.items() if not fit.converged]:
        text = f"Do not rely on the fit by {' or '.join(failed)}: it did not converge."
    elif warnings:
        text = "The fit converged, but read these warnings before you use it."
    else:
        return _paragraph("The fit converged, without warnings.", "good")
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f'<div class="doubt" id="warnings"><strong>{escape(text)}</strong><ul>{items}</ul></div>'


def _all_warnings(fits: dict[str, Result], others: Sequence[str]) -> list[str]:
    own = {text for fit in fits.values() for text in fit.warnings}
    return [*marked_warnings(fits), *(text for text in others if text not in own)]


def render(
    fits: dict[str, Result],
    origin: str,
    sections: Sequence[Section],
    warnings: Sequence[str],
    messages: Messages,
) -> bytes:
    """The page, which starts with the fits' own warnings and the further `warnings`."""
    model = next(iter(fits.values())).model
    title = escape(f"{type(model).__name__} model of {', '.join(model.outcomes)}")
    methods = " and ".join(METHOD_NAMES[method] for method in fits)
    links = [*((section.name, section.title) for section in sections), ("spec", "Spec")]
    spec = "\n".join(f"{key}: {_lines(value)}" for key, value in model.spec.items())
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        _paragraph(
            f"{counted_sample(record_of(model))}, fitted by {methods}. Data: {origin}.", "origin"
        ),
        _verdict(fits, messages.worded(_all_warnings(fits, warnings))),
        *(_paragraph(section.alert, "doubt") for section in sections if section.alert),
        "<nav>"
        + "".join(f'<a href="#{name}">{escape(text)}</a>' for name, text in links)
        + "</nav>",
        *(_section(section, messages) for section in sections),
        f'<section><h2 id="spec">Spec</h2><pre>{escape(spec)}</pre></section>',
        f"<footer>Made by bayeshurdle {__version__}.</footer>\n</body>\n</html>\n",
    ]
    return printable("\n".join(lines)).encode(errors="backslashreplace")


def _lines(value: object) -> str:
    """A value of a spec, with a line for each good."""
    if isinstance(value, dict):
        return "; ".join(f"{key} = {item}" for key, item in value.items())
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "".join(f"\n  {_lines(item)}" for item in value)
    return str(value)
