"""Text codes that look like something else: a number, as 01234 does, or missing, as NA does."""

from dataclasses import dataclass

import pandas as pd

from bayeshurdle.data.reading.options import POSSIBLE_CODES, ReadOptions
from bayeshurdle.data.reading.source import RawTable
from bayeshurdle.data.reading.text_column import TextColumn, written
from bayeshurdle.errors import warn
from bayeshurdle.messages import Message, Part, joined, keyword, private, worded

_CODE = r"-?[0-9]+(?:\.[0-9]+)?"
_FLAGS = {"yes", "no", "true", "false"}
# Up to this many distinct values may be a list of codes, even if none is repeated.
_FEW_CODES = 20


def may_be_codes(distinct: int, cells: int) -> bool:
    """Whether values recur as the codes of a classification do, unlike amounts."""
    return distinct <= max(_FEW_CODES, cells / 2)


@dataclass(frozen=True)
class TextCodes:
    """Decides which of one file's texts are codes, and says so where that was not asked for."""

    file: str
    table: RawTable
    options: ReadOptions

    def column(self, name: str, cells: pd.Series) -> TextColumn:
        """The column without its missing values, of which NA is one unless it is a code."""
        words = self.options.missing_words
        in_doubt = POSSIBLE_CODES.difference(self.options.declared_words)
        column = TextColumn.from_cells(name, cells, words - in_doubt)
        is_marker = column.levels.isin(in_doubt)
        if not is_marker.any():
            return column
        others = column.without(set(in_doubt))
        markers = column.levels[is_marker].unique()
        return column.without({word for word in markers if not self._is_code(word, others)})

    def _is_code(self, marker: str, others: TextColumn) -> bool:
        levels, is_named = others.levels, others.name in self.options.text_columns
        labels = self.table.value_labels.get(others.name, {})
        if marker in map(written, labels) or (is_named and self.table.is_typed):
            return True
        # Alone, NO is as likely to be Norway.
        is_flag = set(levels.str.lower()) <= _FLAGS and set(levels) != {"NO"}
        if is_flag or others.holds_numbers:
            return False
        shape = "[A-Z][A-Z0-9]+" if marker.isupper() else "[a-z]{2}"
        is_alike = levels.str.fullmatch(shape) & (levels.str.len() <= 5)
        if 2 * is_alike.sum() > len(levels) and (levels[is_alike].str.len() == len(marker)).any():
            if is_named or self.table.is_typed:
                return True
            reason = Message("it looks like ", private(repr(levels[is_alike].iloc[0])))
        elif is_named:
            reason = Message("the column is in ", worded("text_columns", "--text-columns"))
        else:
            return False
        kept = f"{self.file}: {marker!r} in column {others.name!r} was kept as a code, because "
        advice = Message(". If it means a missing value, pass ", keyword("missing", [marker]), ".")
        warn("na_kept_as_code", kept, reason, advice)
        return True

    def would_merge(self, column: TextColumn) -> bool:
        """Whether distinct codes would become one number, so that the column has to stay text."""
        levels = column.levels.drop_duplicates()
        if levels.empty or not levels.str.fullmatch(_CODE).all():
            return False
        numbers = levels.astype(object).map(float)
        alike = levels[numbers.duplicated(keep=False)]
        where, point = f"{self.file}: column {column.name!r} ", keyword("decimal", ".")
        keep = keyword("text_columns", [column.name])

        def keep_as_text(reason: str, *advice: Part) -> bool:
            kept = Message(where, reason, ", so it was kept as text. Confirm with ", keep)
            formula = ", and write C() around it in a formula."
            warn("codes_kept_as_text", kept, formula, *advice)
            return True

        sections = None
        for number, group in alike.groupby(numbers[alike.index]):
            spellings = group.tolist()
            wholes = [spelling.partition(".")[0].removeprefix("-") for spelling in spellings]
            both = "has both " + joined(" and ", (private(repr(text)) for text in spellings[:2]))
            if len({whole.lstrip("0") for whole in wholes}) > 1:
                if column.has_gaps or abs(number) >= 2**63:  # Otherwise int64 holds them.
                    return keep_as_text("has codes too long for a number to tell apart")
            elif len(set(wholes)) > 1:
                return keep_as_text(both)
            elif sections is None and self._may_be_sections(spellings):
                sections = both
        if sections is None or not may_be_codes(len(levels), len(column.codes)):
            return False
        if numbers.min() > 0:
            return keep_as_text(sections, " If they are one amount, pass ", point, ".")
        merged = Message(where, sections, ", which were read as one amount. Confirm with ", point)
        warn("spellings_merged", merged, ", or pass ", keep, " if they are two codes.")
        return False

    def _may_be_sections(self, spellings: list[str]) -> bool:
        """Whether spellings of one number, such as 1.1 and 1.10, may be distinct codes."""
        fractions = [spelling.partition(".")[2] for spelling in spellings]
        if self.options.decimal is not None or float(spellings[0]) == 0:
            return False
        if self.table.is_typed:  # Stored as text by choice, unless 1.000 is a thousand.
            return all(len(fraction) != 3 for fraction in fractions)
        # People type one amount as 2 and 2.00, or as 2.5 and 2.50.
        return fractions[0].rstrip("0") not in ("", "5")
