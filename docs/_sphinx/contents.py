"""Makes the site's menu from the tables of `docs/index.md`, so that pages are listed once."""

import re

from sphinx.application import Sphinx

HEADING = re.compile(r"^## (.+)$", re.MULTILINE)
ROW = re.compile(r"^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", re.MULTILINE)


def toctree(entries: list[str], option: str = "") -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", option, "", *entries, "```", ""])


def rows(text: str) -> list[str]:
    """The pages that begin the rows of its tables."""
    return [f"{title} <{page}>" for title, page in ROW.findall(text)]


def menu(index: str, pages: set[str]) -> str:
    """A part for each section, and a last one for pages left out, so that none is out of reach."""
    _, *parts = HEADING.split(index)
    sections = dict(zip(parts[::2], map(rows, parts[1::2]), strict=True))
    names = {page.removeprefix("docs/") for page in pages if re.fullmatch("docs/[^/]+", page)}
    if unlisted := names - {"index", *(page for _, page in ROW.findall(index))}:
        sections["More"] = sorted(unlisted)
    return "".join(toctree(entries, f":caption: {name}") for name, entries in sections.items())


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += menu(source[0], app.env.found_docs)
    elif page == "notebooks/README":
        source[0] += toctree(rows(source[0]))
    elif page.endswith("/README"):  # A folder's README leads to the pages beside it.
        source[0] += toctree(["*"], ":glob:")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
