"""Sections as one HTML file, which has no scripts and fetches nothing."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape

from bayeshurdle.cli.export import with_joined_labels
from bayeshurdle.cli.messages import Messages, printable
from bayeshurdle.cli.report.grid import Grid
from bayeshurdle.cli.report.section import Picture, Section
from bayeshurdle.messages import Message
from bayeshurdle.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.2; margin-bottom: .4rem; }
h2 { font-size: 1.25rem; margin: 2.4rem 0 .4rem; border-bottom: 2px solid #0072b2; }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem; }
p { margin: .6rem 0; }
a, summary { color: #005a8d; }
summary { cursor: pointer; margin: .6rem 0; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
dl { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: .3rem 1.2rem;
  font-size: .9rem; }
dt { font-weight: 600; }
dd { margin: 0; }
.table { overflow-x: auto; background: linear-gradient(to left, #fff 40%, #fff0) right / 3rem
  100% no-repeat local, linear-gradient(to left, #0004, #0000) right / .8rem 100% no-repeat; }
.small, figcaption, footer { color: #555; font-size: .9rem; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
  overflow-wrap: normal; }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; }
th:first-child { text-align: left; position: sticky; left: 0; background: #fff; }
thead th { border-bottom: 1px solid #555; }
tbody th { font-weight: normal; }
tbody tr:nth-child(even) { background: #0072b20f; }
tr:nth-child(even) th:first-child { background: #f0f7fa; }
.grid th { white-space: normal; }
.grid thead th { vertical-align: bottom; max-width: 8rem; }
.grid td, .grid tbody th { vertical-align: top; }
small { display: block; color: #555; font-size: .75rem; font-weight: normal; }
.marked { font-weight: bold; }
.good, .doubt { padding: .5rem .8rem; border-left: 4px solid; margin: .6rem 0; }
.doubt ul { margin: .3rem 0; padding-left: 1.2rem; }
.good { border-color: #007a58; background: #eaf7f2; }
.doubt { border-color: #c05200; background: #fdf2e9; }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr));
  gap: 1.2rem; margin: 1rem 0; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
.wide { grid-column: 1 / -1; }
.wide img { width: auto; max-width: 100%; }
pre { background: #f3f6f8; padding: .8rem; white-space: pre-wrap; font-size: .85rem; }
footer { margin-top: 3rem; }
@media (max-width: 40rem) { tbody th { white-space: normal; overflow-wrap: break-word;
  max-width: 9rem; } }
@media print { nav { display: none; } html, body { font-size: 11px; } }
"""


def _paragraphs(texts: Iterable[str], kind: str = "") -> list[str]:
    opening = f'<p class="{kind}">' if kind else "<p>"
    return [f"{opening}{escape(text)}</p>" for text in texts if text]


def _figure(picture: Picture) -> str:
    source, about = base64.b64encode(picture.svg).decode(), escape(picture.description)
    image = f'<img src="data:image/svg+xml;base64,{source}" alt="{about}">'
    opening = '<figure class="wide">' if picture.is_wide else "<figure>"
    return f"{opening}{image}<figcaption>{about}</figcaption></figure>"


def _grid(grid: Grid) -> str:
    return f'<h3>{escape(grid.caption)}</h3><div class="table">{grid.to_html()}</div>'


def _parts(section: Section, messages: Messages, above: Sequence[str]) -> Iterator[str]:
    """The warnings `above` stand at the top of the page, and are not repeated."""
    facts, notes, doubts, numbers = section.facts, section.notes, section.warnings, ""
    if (table := section.table) is not None:
        facts, notes = {**table.facts, **facts}, [*table.notes, *notes]
        doubts = (*table.warnings, *doubts)
        bare = replace(table, title="", facts={}, warnings=(), notes=())
        numbers = f'<div class="table">{with_joined_labels(bare).to_html()}</div>'
    yield f'<section>\n<h2 id="{escape(section.name)}">{escape(section.title)}</h2>'
    yield from _paragraphs(section.text.split("\n\n"))
    yield from _paragraphs((text for text in messages.worded(doubts) if text not in above), "doubt")
    if section.terms:
        pairs = (f"<dt>{escape(a)}</dt><dd>{escape(b)}</dd>" for a, b in section.terms.items())
        yield f"<dl>{''.join(pairs)}</dl>"
    stated = _paragraphs(["; ".join(f"{name}: {fact}" for name, fact in facts.items())], "small")
    yield from map(_grid, section.grids[:1]) if section.grids else [*stated, numbers]
    if section.pictures:
        yield f'<div class="pictures">{"".join(map(_figure, section.pictures))}</div>'
    yield from [*map(_grid, section.grids[1:]), *stated] if section.grids else ()
    yield from _paragraphs((Message(n).worded(True, messages.microdata) for n in notes), "small")
    if section.grids and numbers:
        yield f"<details><summary>The numbers in full</summary>{numbers}</details>"
    yield from (f"<pre>{escape(text)}</pre>" for text in section.code)
    yield "</section>"


def _verdict(failed: Sequence[str], warnings: Sequence[str]) -> str:
    if failed:
        text = f"Do not rely on the fit by {' or '.join(failed)}: it did not converge."
    elif warnings:
        text = "The fit converged, but read these warnings before you use it."
    else:
        return '<p class="good">The fit converged, without warnings.</p>'
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f'<div class="doubt" id="warnings"><strong>{escape(text)}</strong><ul>{items}</ul></div>'


def render(
    title: str,
    subtitle: str,
    failed: Sequence[str],
    warnings: Sequence[str],
    sections: Sequence[Section],
    messages: Messages,
) -> bytes:
    """The page. It starts with the methods that `failed` to converge, and the `warnings`."""
    title, above = escape(title), list(dict.fromkeys(messages.worded(warnings)))
    links = (f'<a href="#{escape(own.name)}">{escape(own.title)}</a>' for own in sections)
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        *_paragraphs([subtitle], "small"),
        _verdict(failed, above),
        *_paragraphs((section.alert for section in sections), "doubt"),
        f"<nav>{''.join(links)}</nav>",
        *(part for section in sections for part in _parts(section, messages, above)),
        f"<footer>Made by bayeshurdle {__version__}.</footer>\n</body>\n</html>\n",
    ]
    return printable("\n".join(filter(None, lines))).encode(errors="backslashreplace")
