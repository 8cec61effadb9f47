"""Turns dicts from users and spec files into calls and records, with errors that name the key."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypeVar

from bayeshurdle.errors import SpecError, listed, suggestion

_Made = TypeVar("_Made")


def call_with(
    make: Callable[..., _Made], keywords: Mapping[str, Any], subject: str, **fixed: Any
) -> _Made:
    """`make(**keywords, **fixed)`. `subject` names the dict in errors, such as "A good"."""
    known = {
        name: entry
        for name, entry in inspect.signature(make).parameters.items()
        if name not in fixed
    }
    for key in keywords:
        if key not in known:
            raise SpecError(f"{subject} has no key {key!r}. {suggestion(key, known)}")
    required = [name for name, entry in known.items() if entry.default is entry.empty]
    if missing := [repr(name) for name in required if name not in keywords]:
        raise SpecError(f"{subject} needs {listed(missing)}.")
    return make(**keywords, **fixed)


def built(make: Callable[..., _Made], spec: Mapping[str, Any], data: object) -> _Made:
    """The model of the class `make` that has the keywords of a spec."""
    keywords = {key: value for key, value in spec.items() if key != "model"}
    return call_with(make, keywords, f"A {spec['model']} spec", data=data)


def as_records(kind: type[_Made], items: Any, argument: str) -> tuple[_Made, ...]:
    """Dataclasses with distinct `name`s, from a list of them or of dicts with the same keys."""
    if isinstance(items, str) or not isinstance(items, Sequence):
        raise SpecError(f"`{argument}` must be a list of {kind.__name__} records or dicts.")
    records: list[Any] = []
    for item in items:
        if isinstance(item, Mapping):
            item = call_with(kind, item, f"An entry of `{argument}`")
        if not isinstance(item, kind):
            raise SpecError(
                f"Each of `{argument}` must be a {kind.__name__} or a dict, not {item!r}."
            )
        name = item.name  # type: ignore[attr-defined]
        if not isinstance(name, str) or any(name == record.name for record in records):
            raise SpecError(
                f"Each of `{argument}` needs a `name` of its own, as text; {name!r} is not."
            )
        records.append(item)
    return tuple(records)


def as_dicts(records: Sequence[Any]) -> list[dict[str, Any]]:
    """The records as a spec holds them. TOML has no None, so those keys are left out."""
    return [
        {key: value for key, value in asdict(record).items() if value is not None}
        for record in records
    ]
