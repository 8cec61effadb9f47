"""Makes the site's menu from the tables of `docs/index.md`, so that pages are listed once."""

import re

from sphinx.application import Sphinx

HEADING = re.compile(r"^## (.+)$", re.MULTILINE)
ROW = re.compile(r"^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", re.MULTILINE)


def menu(index: str) -> str:
    """A hidden toctree for each section, of the pages that begin its tables' rows."""
    _, *parts = HEADING.split(index)
    trees = []
    for caption, section in zip(parts[::2], parts[1::2], strict=True):
        entries = "".join(f"{title} <{page}>\n" for title, page in ROW.findall(section))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "".join(trees)


def unlisted(index: str, pages: set[str]) -> str:
    """A last section for the pages that the index leaves out, so that none is out of reach."""
    listed = {"index", *(page for _, page in ROW.findall(index))}
    names = {page.removeprefix("docs/") for page in pages if re.fullmatch("docs/[^/]+", page)}
    entries = "".join(f"{name}\n" for name in sorted(names - listed))
    return entries and f"\n```{{toctree}}\n:hidden:\n:caption: More\n\n{entries}```\n"


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += menu(source[0]) + unlisted(source[0], app.env.found_docs)
    elif page.endswith("/README"):  # A folder's README leads to the pages beside it.
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
