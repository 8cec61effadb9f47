"""Every call in each release's API reference still binds, with the same meaning."""

import inspect
from functools import cache, reduce

import pytest

import bayeshurdle as bh
from tests.small_models import households, tobit
from tests.support import ROOT

#: The second release's file lists what it added or extended.
RELEASED = [
    line
    for path in sorted((ROOT / "tests" / "reference").glob("released_api*.txt"))
    for line in path.read_text().splitlines()
]
#: None now means "as a newer option says", and that option's default gives the released value.
DEFERRED = {("mdcev.match_moments", "penalty"), ("DemandSystem", "errors")}


@cache
def owners():
    model = tobit(households())
    return {"model": model, "result": model.fit_ml(), "preferences": bh.mdcev.Preferences([0.0])}


def released_signature(arguments):
    scope = {}
    exec(f"def call({arguments}: pass", scope)
    return inspect.signature(scope["call"])


@pytest.mark.parametrize("entry", RELEASED, ids=lambda entry: entry.partition("(")[0])
def test_a_released_name_takes_the_same_arguments(entry):
    name, _, arguments = entry.partition("(")
    first, *rest = name.split(".")
    target = reduce(getattr, rest, owners()[first] if first in owners() else getattr(bh, first))
    assert target is not None
    if not arguments:
        return
    before, now = released_signature(arguments).parameters, inspect.signature(target).parameters
    for position, old in enumerate(before.values()):
        if old.kind in (old.VAR_KEYWORD, old.VAR_POSITIONAL):
            assert old.kind in [new.kind for new in now.values()]
            continue
        new = now[old.name]
        if old.kind == old.POSITIONAL_OR_KEYWORD:
            assert (new.kind, list(now).index(old.name)) == (old.kind, position)
        if old.default is not old.empty and (name, old.name) not in DEFERRED:
            assert new.default == old.default
    for new in (now[key] for key in now.keys() - before.keys()):
        assert new.default is not new.empty or new.kind == new.VAR_KEYWORD
