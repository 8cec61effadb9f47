"""Puts the docstring of each name that `docs/api.md` promises below its table, and links to it."""

import inspect
import re
from functools import reduce

from sphinx.application import Sphinx
from sphinx.util import logging

import bayeshurdle

logger = logging.getLogger(__name__)

#: The page calls an instance by these names.
INSTANCES = {"model": "Model", "result": "Result", "preferences": "mdcev.Preferences"}
FIRST_CELL = re.compile(r"^\| `.*? \| ", re.MULTILINE)
CALL = re.compile(r"`([\w.]+)[^`]*`")


def path_of(name: str) -> str:
    owner, dot, member = name.partition(".")
    return INSTANCES.get(owner, owner) + dot + member


def directive_for(path: str) -> str | None:
    """The autodoc directive of a public name, or None for an attribute without a docstring."""
    *parents, name = path.split(".")
    owner = reduce(getattr, parents, bayeshurdle)
    target = getattr(owner, name, None)
    if inspect.isclass(target):
        return "autoexception" if issubclass(target, BaseException) else "autoclass"
    if callable(target):
        return "automethod" if inspect.isclass(owner) else "autofunction"
    if not inspect.isclass(owner):
        logger.warning("docs/api.md lists %s, which the package does not have", path)
    return "autoproperty" if hasattr(target, "__get__") and target.__doc__ else None


def with_docstrings(section: str, described: set[str]) -> str:
    entries = []

    def describe(path: str) -> bool:
        directive = directive_for(path)
        if directive and path not in described:
            described.add(path)
            entries.append(f".. {directive}:: bayeshurdle::{path}\n")
        return directive is not None

    def link(call: re.Match[str]) -> str:
        path = path_of(call[1])
        if path.partition(".")[0] in INSTANCES.values():
            describe(path.partition(".")[0])
        return f"[{call[0]}](#bayeshurdle.{path})" if describe(path) else call[0]

    linked = FIRST_CELL.sub(lambda cell: CALL.sub(link, cell[0]), section)
    return linked + ("\n```{eval-rst}\n" + "\n".join(entries) + "```\n\n" if entries else "")


def add_docstrings(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/api":
        described: set[str] = set()
        sections = re.split(r"^(?=## )", source[0], flags=re.MULTILINE)
        source[0] = "".join(with_docstrings(section, described) for section in sections)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_docstrings)
