"""Settling a file's decimal mark, and refusing number columns that cannot be read for sure."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayeshurdle.data.reading.options import option
from bayeshurdle.data.reading.source import RawTable
from bayeshurdle.data.reading.text_column import TextColumn
from bayeshurdle.errors import DataError, listed
from bayeshurdle.messages import Message, Part, keyword, private, worded

_OTHER_MARK = {".": ",", ",": "."}


def _or_as_text(column: TextColumn) -> Message:
    keep = keyword("text_columns", [column.name])
    return Message(", or keep the column as text with ", keep, ".")


@dataclass(frozen=True)
class NumberChecks:
    """The checks on one file's number columns that were stored as text."""

    file: str
    table: RawTable
    columns: Sequence[TextColumn]

    def settle_decimal(self, stated: str | None) -> str:
        """The decimal mark under which every cell is a number, or an error that says why not."""
        for column in self.columns:
            self._refuse_words(column)
        if stated is None:
            return self._evident_decimal()
        if misfit := self._first_needing(_OTHER_MARK[stated]):
            rule = Message(", which is not a number with ", keyword("decimal", stated))
            raise self._error(*misfit, rule, ". Correct it", _or_as_text(misfit[0]))
        return stated

    def _refuse_words(self, column: TextColumn) -> None:
        is_word = ~(column.fits["."] | column.fits[","])
        if not is_word.any():
            return
        rows = column.rows_of(is_word)
        word = column.levels[column.codes[rows[0]]]
        others = listed(self.table.positions[row] for row in rows[1:])
        also = f" (more at {self.table.position_noun} {others})" if others else ""
        missing = Message(worded("missing=[", "--missing "), private(repr(word)), worded("]", ""))
        advice = Message("Correct it, declare it missing with ", missing, _or_as_text(column))
        if rows[0] == 0:
            advice += " If this row holds the column names, say so with "
            advice += Message(option("header_row"), ".")
        raise self._error(column, is_word, f", where a number is expected{also}. ", advice)

    def _evident_decimal(self) -> str:
        point, comma = self._first_needing("."), self._first_needing(",")
        if point and comma:
            raise DataError(
                f"{self.file} mixes decimal points and commas: ",
                self._cite(*point),
                ", but ",
                self._cite(*comma),
                ". Correct one, or name a column that is not numbers in ",
                option("text_columns"),
                ".",
            )
        if point or comma:
            return "." if point else ","
        for mark in (mark for mark in ",." if mark not in self.table.trusted_marks):
            for column in self.columns:
                has_mark = column.spellings.str.contains(mark, regex=False)
                if has_mark.any():
                    own, other = keyword("decimal", mark), keyword("decimal", _OTHER_MARK[mark])
                    advice = Message("Pass ", own, " if it is a fraction, or ", other)
                    advice += f" if {mark!r} separates thousands."
                    raise self._error(column, has_mark, ", which is ambiguous. ", advice)
        return "."

    def _first_needing(self, decimal: str) -> tuple[TextColumn, pd.Series] | None:
        """The first column with values that are numbers under this mark only, and those values."""
        for column in self.columns:
            needs_it = column.fits[decimal] & ~column.fits[_OTHER_MARK[decimal]]
            if needs_it.any():
                return column, needs_it
        return None

    def _error(self, column: TextColumn, chosen: pd.Series, *problem: Part) -> DataError:
        return DataError(f"{self.file}: ", self._cite(column, chosen), *problem)

    def _cite(self, column: TextColumn, chosen: pd.Series) -> Message:
        row = column.rows_of(chosen)[0]
        place = f"{self.table.position_noun} {self.table.positions[row]}"
        cell = private(repr(column.levels[column.codes[row]]))
        return Message(f"column {column.name!r}, {place}, holds ", cell)
