"""A column that holds text, reduced to its distinct values so that each is examined once."""

import re
import unicodedata
from collections.abc import Set
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from bayeshurdle.data.reading.spelling import (
    CURRENCIES,
    NUMBER_PATTERNS,
    bare_numbers,
    parse_numbers,
)

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff"))
_SIGN_OF_NUMBER = re.compile(r"\d|inf", re.IGNORECASE)
_UNIT = r"\s*[%A-Za-z°µ][A-Za-z/²³.]*$"
_MONEY = f"[+-]?(?:[{CURRENCIES}] ?[0-9.,]+|[0-9.,]+ ?[{CURRENCIES}])"
# Up to this many whole numbers with a unit, such as "2 rooms", are taken for a factor's levels.
_MOST_LEVELS_WITH_UNIT = 20


@dataclass(frozen=True)
class TextColumn:
    """`codes` gives each row's label in `levels`; a missing cell's code is not among them."""

    name: str
    codes: np.ndarray
    levels: pd.Series
    # A sheet can mix text with true numbers, whose decimal mark is never in question.
    stored_numbers: pd.Series

    @classmethod
    def from_cells(cls, name: str, cells: pd.Series, missing_words: Set[str]) -> Self:
        if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
            # True equals 1, so the two would be merged.
            cells = pd.Series([str(c) if isinstance(c, bool) else c for c in cells], dtype=object)
        codes, distinct = pd.factorize(cells)
        levels, stored = pd.Series(distinct), pd.Series(dtype=float)
        if pd.api.types.infer_dtype(levels) != "string":
            values = levels.astype(object)
            stored = pd.to_numeric(values[[isinstance(value, Real | Decimal) for value in values]])
            levels = values.map(written)
        levels = pd.Series([_tidy(level) for level in levels.tolist()], dtype=str)
        return cls(name, codes, levels, stored).without(missing_words)

    def without(self, words: Set[str]) -> Self:
        """The column with the cells that hold one of `words` missing."""
        # pandas takes longer to convert the words than to search most columns.
        levels = self.levels[np.array([level not in words for level in self.levels.tolist()], bool)]
        stored = self.stored_numbers[self.stored_numbers.index.isin(levels.index)]
        return replace(self, levels=levels, stored_numbers=stored)

    @property
    def has_gaps(self) -> bool:
        return not np.isin(self.codes, self.levels.index).all()

    @cached_property
    def spellings(self) -> pd.Series:
        """The levels that were stored as text, ready to be read as numbers."""
        return bare_numbers(self.levels.drop(self.stored_numbers.index))

    @cached_property
    def fits(self) -> dict[str, pd.Series]:
        """For each decimal mark, which spellings are numbers."""
        return {
            decimal: self.spellings.str.fullmatch(pattern).astype(bool)
            for decimal, pattern in NUMBER_PATTERNS.items()
        }

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether numbers are at least half of the cells, or of the distinct values."""
        if len(self.levels) and not any(map(_SIGN_OF_NUMBER.search, self.levels.tolist())):
            return False  # Most text ends here, which matters in a file of a thousand columns.
        words = self.spellings.index[~(self.fits["."] | self.fits[","])]
        if len(words) == len(self.levels):
            return self.levels.empty or self._holds_measurements()
        counts = np.bincount(self.codes[self.codes >= 0])
        return bool(
            2 * len(words) <= len(self.levels)
            or 2 * counts[words].sum() <= counts[self.levels.index].sum()
        )

    def _holds_measurements(self) -> bool:
        """Whether all values are amounts in one unit, such as "12.5 kg", and so no factor."""
        if self.spellings.str.fullmatch(_MONEY).all():
            return True  # In several currencies, since a shared sign is already gone.
        if not self.spellings.str.match("[+-]?[0-9]").all():
            return False
        amounts = self.spellings.str.replace(_UNIT, "", regex=True)
        return bool(
            amounts.str.fullmatch(f"(?:{'|'.join(NUMBER_PATTERNS.values())})").all()
            and self.spellings.str.extract(f"({_UNIT})")[0].str.strip().nunique() == 1
            and (len(amounts) > _MOST_LEVELS_WITH_UNIT or amounts.str.contains("[.,]").any())
        )

    def rows_of(self, chosen: pd.Series) -> np.ndarray:
        """The positions of the rows whose spelling is marked in `chosen`."""
        return np.flatnonzero(np.isin(self.codes, chosen.index[chosen]))

    def as_numbers(self, decimal: str) -> pd.Series:
        parts = [parse_numbers(self.spellings, decimal), self.stored_numbers]
        filled = [part for part in parts if len(part)]
        return self._spread(pd.concat(filled) if filled else pd.Series(dtype=float))

    def as_text(self) -> pd.Series:
        return self._spread(self.levels)

    def as_flag_or_text(self) -> pd.Series:
        """Yes and no in lower case, true and false as booleans, and other words as they are."""
        lowered = self.levels.str.lower()
        if lowered.isin(["yes", "no"]).all():
            return self._spread(lowered)
        if lowered.isin(["true", "false"]).all():
            flags = self._spread((lowered == "true").astype("boolean"))
            return flags if flags.hasnans else flags.astype(bool)
        return self.as_text()

    def _spread(self, by_level: pd.Series) -> pd.Series:
        return by_level.reindex(self.codes).reset_index(drop=True)


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def written(value: object) -> str:
    """A stored value as text. The code 3.0 of a statistics package is the level "3"."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
