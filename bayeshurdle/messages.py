"""Messages as text with marked fields, so that no code has to search a sentence.

A message is a `str` in the library's wording. Its fields say how parts of it read on the command
line, and which parts may describe one household.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn, Self, TypeAlias

WITHHELD = "[withheld]"


@dataclass(frozen=True)
class Field:
    """A part of a message that does not read the same everywhere."""

    text: str
    #: The command line's words for it.
    cli: str | None = None
    #: What stands in for it where microdata must not be shown.
    withheld: str | None = None
    #: What it is, for code that acts on that: "rows" lists rows, and "remedy" says what to do.
    kind: str | None = None

    def __format__(self, _: str) -> NoReturn:
        raise TypeError("An f-string would lose this field's marks. Pass it as a part of its own.")

    def worded(self, cli: bool, microdata: bool) -> str:
        if self.withheld is not None and not microdata:
            return self.withheld
        return self.cli if cli and self.cli is not None else self.text


#: Plain text, a field, or a whole message, which keeps its own fields.
Part: TypeAlias = str | Field


def private(text: str) -> Field:
    """A value or a label that may be one household's."""
    return Field(text, withheld=WITHHELD)


def worded(library: str, cli: str) -> Field:
    """Advice that names a call or a keyword, with the command line's words for the same."""
    return Field(library, cli)


def in_python(call: str) -> Field:
    """A call that the command line has no option for, where it must say so."""
    return Field(call, f"{call} in Python")


def switch(name: str, value: bool = True) -> Field:
    """A model's keyword, as Python and as a spec's TOML write it."""
    return worded(f"{name}={value}", f"{name} = {str(value).lower()}")


def keyword(name: str, value: object = None) -> Field:
    """For example `decimal=','`, which the command line writes `--decimal ','`."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return worded(f"`{name}`", flag)
    shown = value[0] if isinstance(value, list) else value
    return worded(f"{name}={value!r}", flag if value is True else f"{flag} {shown!r}")


class Message(str):
    """Its parts, end to end. `+` and `joined` keep their marks, and an f-string does not."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        flat = tuple(own for part in parts for own in getattr(part, "parts", (part,)))
        message = super().__new__(cls, "".join(str(getattr(own, "text", own)) for own in flat))
        message.parts = flat
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def __add__(self, other: Part) -> "Message":
        return Message(self, other) if isinstance(other, Part) else NotImplemented

    def __radd__(self, other: Part) -> "Message":
        return Message(other, self) if isinstance(other, Part) else NotImplemented

    def worded(self, cli: bool = False, microdata: bool = True) -> str:
        """The plain text, for the command line or without what may describe one household."""
        return "".join(p.worded(cli, microdata) if isinstance(p, Field) else p for p in self.parts)


class Diagnostic(Message):
    """A reason to doubt a result. `code` names its kind, and stays the same in later releases."""

    code: str

    def __new__(cls, code: str, *parts: Part) -> Self:
        diagnostic = super().__new__(cls, *parts)
        diagnostic.code = code
        return diagnostic

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, *self.parts

    def after(self, *parts: Part) -> "Diagnostic":
        """The same diagnosis, led in by other words such as a model's name."""
        return Diagnostic(self.code, *parts, self)


def joined(separator: str, parts: Iterable[Part]) -> Message:
    """`separator.join(parts)`, with their marks kept."""
    return Message(*[own for part in parts for own in (separator, part)][1:])
