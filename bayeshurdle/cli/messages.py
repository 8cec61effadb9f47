"""Progress, warnings and errors, on standard error and in the command line's own terms."""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bayeshurdle.messages import Diagnostic, Message
from bayeshurdle.results.uncoded import as_diagnostic

if TYPE_CHECKING:  # It loads pandas, which help must not wait for.
    from bayeshurdle.results.tables import Table

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A label from someone else's file must not be able to steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def diagnostic_of(warning: Warning | str) -> Diagnostic:
    """What a caught warning holds, with any code and marks."""
    held = warning.args[0] if isinstance(warning, Warning) and warning.args else warning
    return held if isinstance(held, Diagnostic) else as_diagnostic(str(warning))


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@dataclass
class Messages:
    """What one run has to say beside its results."""

    quiet: bool
    microdata: bool = True
    warnings: list[Diagnostic] = field(default_factory=list)

    @property
    def bars(self) -> bool:
        """Whether to draw progress bars, which would only litter a log."""
        return not self.quiet and sys.stderr.isatty()

    def progress(self, text: str) -> None:
        if not self.quiet:
            tell(text)

    def worded(self, warnings: Iterable[str]) -> list[str]:
        """Warnings as this run shows them."""
        return [as_diagnostic(text).worded(cli=True, microdata=self.microdata) for text in warnings]

    def worded_table(self, table: "Table") -> "Table":
        notes = [Message(note).worded(cli=True, microdata=self.microdata) for note in table.notes]
        return replace(table, warnings=self.worded(table.warnings), notes=notes)

    def as_facts(self, warnings: Iterable[str]) -> dict[str, list[str]]:
        """Entries of the JSON: the texts, and their codes in the same order."""
        found = [as_diagnostic(text) for text in warnings]
        return {"warnings": self.worded(found), "warning_codes": [own.code for own in found]}

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        """Stands in for `warnings.showwarning`: once each, and without a line of source."""
        if (diagnostic := diagnostic_of(message)) not in self.warnings:
            self.warnings.append(diagnostic)
            tell(f"warning: {self.worded([diagnostic])[0]}")
