"""Progress, warnings and errors, on standard error and in the command line's own terms."""

import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from bayeshurdle.cli.arguments import READING

#: Takes out of messages whatever must not be shown.
Censor: TypeAlias = Callable[[Iterable[str]], list[str]]

_KEYWORDS = "|".join([*READING, "what", "ic", "target_accept", "cov"])
_KEYWORD = re.compile(rf"""\b({_KEYWORDS})=(?:\[('[^']*')\]|('[^']*'|"[^"]*"|[\d.]*\d))?""")
_PHRASES = {
    "as `data`": "with --data",
    "sample(rescale=True)": "--rescale",
    "Use sample().": "Fit with --method nuts.",
    "aise `draws`": "aise --draws",
    "`tune`": "--tune",
    "`target_accept`": "--target-accept",
    "`starts`": "--starts",
    "refit=True": "--refit",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A label from someone else's file must not be able to steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def as_options(message: str) -> str:
    """The library's advice, such as decimal=',', as the option that follows it here."""

    def option(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')} {found[2] or found[3] or ''}".strip()

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(option, message)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@dataclass
class Messages:
    """What one run has to say beside its results."""

    quiet: bool
    warnings: list[str] = field(default_factory=list)
    censor: Censor = list

    @property
    def bars(self) -> bool:
        """Whether to draw progress bars, which would only litter a log."""
        return not self.quiet and sys.stderr.isatty()

    def progress(self, text: str) -> None:
        if not self.quiet:
            tell(text)

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        """Stands in for `warnings.showwarning`: once each, and without a line of source."""
        if (text := as_options(self.censor([str(message)])[0])) not in self.warnings:
            self.warnings.append(text)
            tell(f"warning: {text}")
