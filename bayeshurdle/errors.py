"""The exceptions and the warning that users see, and the phrases their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from bayeshurdle.messages import Diagnostic, Field, Message, Part

_PACKAGE = str(Path(__file__).parent)


class BayesHurdleError(Exception):
    """Base of every error that bad input can cause."""

    def __init__(self, *parts: Part) -> None:
        #: The text, with its marked fields.
        self.message = Message(*parts)
        super().__init__(self.message)


class DataError(BayesHurdleError, ValueError):
    """The data cannot be used as they are."""


class SpecError(BayesHurdleError, ValueError):
    """A model, prior or option is stated wrongly."""


class FitError(BayesHurdleError, RuntimeError):
    """A model cannot be estimated, or a fit cannot answer what was asked of it."""


class EngineError(FitError):
    """The engine cannot run here, so the work must go through PyTensor and PyMC."""


class FileError(BayesHurdleError):
    """A file cannot be read or written."""


class BayesHurdleWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it. `code` names the reason."""

    @property
    def code(self) -> str | None:
        return getattr(self.args[0], "code", None) if self.args else None

    @staticmethod
    def of(code: str) -> "type[BayesHurdleWarning]":
        """The category of the warnings that have one code, for Python's warning filters.

        Parameters
        ----------
        code : str
            As the manual's page on warnings lists them.

        Returns
        -------
        type
            A subclass of `BayesHurdleWarning`.

        Examples
        --------
        >>> import warnings
        >>> warnings.simplefilter("ignore", bh.BayesHurdleWarning.of("rows_dropped"))
        """
        if code not in _CATEGORIES:
            _CATEGORIES[code] = type(f"BayesHurdleWarning[{code}]", (BayesHurdleWarning,), {})
        return _CATEGORIES[code]

    def __reduce__(self) -> tuple[Any, ...]:
        return BayesHurdleWarning, self.args


#: Only codes that were asked for get a category, so other programs see the plain one.
_CATEGORIES: dict[str, type[BayesHurdleWarning]] = {}


def warn(first: str, *parts: Part) -> None:
    """Issue a diagnostic, or one made of a code and parts, pointing at the caller's own line."""
    message = Diagnostic(first, *parts) if parts else first
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    category = _CATEGORIES.get(getattr(message, "code", ""), BayesHurdleWarning)
    warnings.warn(category(message), stacklevel=level)


def listed(items: Iterable[Any], limit: int = 5) -> str:
    """The first few items, separated by commas."""
    shown = [str(item) for item in islice(items, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def named_rows(labels: Collection[Any]) -> Field:
    """For example "3 rows (4, 17, 20)", from their index labels, which are microdata."""
    count = f"{len(labels):,} {'row' if len(labels) == 1 else 'rows'}"
    return Field(f"{count} ({listed(labels)})", withheld=count, kind="rows")


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = [str(name) for name in known]
    nearest = difflib.get_close_matches(str(word), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listed(map(repr, names), 12)}." if names else "There are none."


def require_choice(argument: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless `value` is one of `choices`."""
    if value not in list(choices):
        raise SpecError(f"{argument}={value!r} is not known. {suggestion(value, choices)}")


def require_count(argument: str, value: Any, least: int = 1, most: float = 2**53) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise SpecError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise SpecError(f"{argument}={value!r} is too large. The limit is {most:,}.")


def require_flag(argument: str, value: Any) -> None:
    """Raise unless `value` is True or False: the text "false" would otherwise count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise SpecError(f"{argument} must be True or False, not {value!r}.")
