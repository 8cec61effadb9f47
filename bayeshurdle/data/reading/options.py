"""What the caller says about a file, checked once for every format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from string import ascii_letters
from typing import cast

from bayeshurdle.errors import FileError, suggestion
from bayeshurdle.messages import Field, keyword, worded

# "None" and "-" are absent on purpose: in a spending column they often mean zero.
MISSING_MARKERS = (
    *("", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>"),
    *("NaN", "nan", "NAN", "-nan", "NULL", "null"),
    "#NULL!",  # SPSS exports its missing value so.
    *(f".{letter}" for letter in ascii_letters + "_"),  # The extended codes of Stata and SAS.
)
# These are also Namibia, North America or an airport, so the rest of their column decides.
POSSIBLE_CODES = frozenset({"NA", "na", "NAN"})


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_table`, which documents them."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    table: str | None
    missing: tuple[str | float, ...]
    text_columns: tuple[str, ...]

    def __post_init__(self) -> None:
        self._require("encoding", _is_encoding(self.encoding), "a name such as 'cp1252'")
        self._require("delimiter", _is_delimiter(self.delimiter), "one character, such as ';'")
        self._require("decimal", self.decimal in (".", ","), "'.' or ','")
        is_line = type(self.header_row) is int and self.header_row >= 1
        self._require("header_row", is_line, "a line number, counted from 1")
        self._require("table", isinstance(self.table, str), "the name of a sheet or data frame")
        are_markers = all(isinstance(marker, str | Real) for marker in self.missing)
        self._require("missing", are_markers, "a list of words or numbers")
        are_names = all(isinstance(name, str) for name in self.text_columns)
        self._require("text_columns", are_names, "a list of column names")

    def _require(self, name: str, is_valid: bool, rule: str) -> None:
        value = getattr(self, name)
        if value is not None and not is_valid:
            raise FileError(replace(option(name), text=name), f" must be {rule}, not {value!r}.")

    @cached_property
    def declared_words(self) -> frozenset[str]:
        """The caller's markers as text, with -9.0 also as "-9"."""
        whole = (
            f"{code:.0f}" for code in self.missing if isinstance(code, float) and code % 1 == 0
        )
        return frozenset([*(str(marker).strip() for marker in self.missing), *whole])

    @cached_property
    def missing_words(self) -> frozenset[str]:
        return self.declared_words.union(MISSING_MARKERS)

    @cached_property
    def missing_numbers(self) -> list[float]:
        """The markers that are numbers, so that "-99" from a command line matches -99.0."""
        numbers = []
        for marker in self.missing:
            try:
                numbers.append(float(marker))
            except ValueError:
                continue
        return numbers

    def choose_table(self, names: Sequence[str], file: str, kind: str) -> str:
        """The sheet or data frame to read. With several, the first is not a safe guess."""
        if not names:
            raise FileError(f"{file} holds no {kind} with data.")
        if self.table is None:
            if len(names) == 1:
                return names[0]
            raise FileError(
                f"{file} holds {len(names)} {kind}s. Name one with ",
                option("table"),
                f". {suggestion('', names)}",
            )
        if self.table not in names:
            raise FileError(
                f"{file} has no {kind} {self.table!r} with data. {suggestion(self.table, names)}"
            )
        return self.table


def option(name: str) -> Field:
    """A keyword of `read_table` in a message, such as "header_row=" or "--header-row"."""
    return worded(f"{name}=", keyword(name).worded(cli=True, microdata=True))


def as_tuple(values: object) -> tuple:
    """A list of values, or a lone one, as a tuple. `ReadOptions` checks their types."""
    if values is None:
        return ()
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | dict):
        return tuple(values)
    return (values,)


def _is_encoding(name: object) -> bool:
    try:
        "a".encode(cast(str, name))
    except (LookupError, TypeError, ValueError):
        return False
    return True


def _is_delimiter(mark: object) -> bool:
    return isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
