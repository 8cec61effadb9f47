"""Every public callable has a numpydoc docstring that covers its signature."""

import inspect
import re

import pytest

import bayeshurdle as bh
from tests.public_names import public_objects

CALLABLES = {
    name: target
    for name, target in public_objects().items()
    if callable(target) and not (inspect.isclass(target) and issubclass(target, BaseException))
} | {"distributions.Hurdle.dist": bh.distributions.Hurdle.dist}
#: Users get these from other calls, and never build them.
del CALLABLES["Model"], CALLABLES["Result"], CALLABLES["Stack"], CALLABLES["Pool"]


def sections(target):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(target) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def documented(text):
    """The names of each entry that has a description under it."""
    entries = re.findall(r"^(\S.*)\n +\S", text, re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(" : ")[0].split(",")}


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_has_every_argument_the_result_and_an_example(name):
    target = CALLABLES[name]
    found, signature = sections(target), inspect.signature(target)
    arguments = signature.parameters.values()
    named = {a.name for a in arguments if a.kind != a.VAR_KEYWORD} - {"self"}
    passed_on = {a.name for a in arguments if a.kind == a.VAR_KEYWORD}
    written = documented(found.get("Parameters", ""))
    assert named <= written
    assert written - named if passed_on else written == named
    assert "Returns" in found or inspect.isclass(target) or signature.return_annotation is None
    assert "Examples" in found or re.search(r"\s[=≤≥]\s", inspect.getdoc(target).split("---")[0])
