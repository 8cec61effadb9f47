"""The levels of factors: learning them, and finding each row's."""

import re
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.evaluation import Categories
from bayeshurdle.data.frames import loosely, refuse_rows
from bayeshurdle.data.functions import Basis
from bayeshurdle.data.labels import factorize, find_labels
from bayeshurdle.errors import SpecError, listed, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Message, private

#: The values of a formula's factors, by their text.
Factors: TypeAlias = dict[str, Array | Categories | Basis]
_DATE = re.compile(r"(\d{4}([-/.])\d\d?(\2\d\d?)?|\d\d?([-/.])\d\d?\4\d{2,4})([ T]\d\d?:\d\d.*)?")


def levels_of(name: str, factor: Categories) -> list[Any]:
    """The levels as stated, or those that occur: in a categorical's own order, or else sorted."""
    if (stated := factor.levels) is not None:
        flat = isinstance(stated, list) and all(isinstance(v, str | int | float) for v in stated)
        if not flat or len(set(stated)) < len(stated):
            raise SpecError(f"The levels of {name!r} must be a list of distinct values.")
        return stated
    levels = factorize(factor.values, sort=True)[1].tolist()
    # Intervals from `pd.cut`, and dates, are known by their text, which a saved fit can hold.
    return [level if isinstance(level, str | int | float) else str(level) for level in levels]


def is_factor(column: str, levels: Iterable[dict[str, list[Any]]]) -> bool:
    """Whether some equation, of those with these levels, codes a column itself as a factor."""
    coded = re.compile(rf"C\(\s*`?{re.escape(column)}`?\s*[,)]")
    return any(name == column or coded.match(name) for known in levels for name in known)


def doubt_spellings(levels: dict[str, list[Any]]) -> None:
    for name, known in levels.items():
        first: dict[str, Any] = {}
        for level in known:
            if (other := first.setdefault(loosely(level), level)) != level:
                warn(
                    "levels_spelt_alike",
                    f"{name!r} has the levels ",
                    private(f"{other!r} and {level!r}"),
                    ", which are fitted apart. If they are one level, spell them alike.",
                )


def doubt_dates(levels: dict[str, list[Any]], columns: Collection[str]) -> None:
    """Warn of each column of dates that is a factor without `C` having asked for one."""
    for name in columns:
        known = levels.get(name, ())
        if len(known) > 2 and all(isinstance(x, str) and _DATE.fullmatch(x) for x in known):
            warn(
                "dates_as_factor",
                f"{name!r} holds dates, and is fitted as a factor with {len(known) - 1:,} "
                "dummies. For a trend, use a column of numbers, such as the days since the "
                f"first date. To keep the dummies, write C({name}).",
            )


def level_codes(factors: Factors, levels: dict[str, list[Any]]) -> dict[str, Array]:
    """Each row's place among the levels of each factor, or -1."""
    return {
        name: find_labels(levels[name], factor.values).astype(np.int32)
        for name, factor in factors.items()
        if isinstance(factor, Categories)
    }


def known_codes(
    factors: Factors, levels: dict[str, list[Any]], index: pd.Index
) -> dict[str, Array]:
    codes = level_codes(factors, levels)
    for name, factor in factors.items():
        if isinstance(factor, Categories) and (unseen := codes[name] < 0).any():
            refuse_rows(
                unseen,
                index,
                Message(
                    f"{name!r} has levels that the model has not seen, ",
                    private(listed(factor.values[unseen].unique())),
                    ",",
                ),
                Message(
                    "Recode them to one of ",
                    private(listed(levels[name], 12)),
                    ", or drop those rows.",
                ),
            )
    return codes
