"""The numeric columns that a family asks for, and the rule that each must obey."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import as_numbers, get_column, refuse_rows
from bayeshurdle.maths.arrays import Array

#: "unchecked" allows infinity too, and leaves all checks to the family.
Rule = Literal["number", "non-negative", "positive", "flag", "unchecked"]
Role = Literal["outcome", "price", "fixed_cost", "budget", "ownership"]
#: From a model's columns, with its outcomes and with NaN where they are missing, to the rows whose
#: likelihood terms read something. It must be possible to pickle, as a family's method is.
Readers: TypeAlias = Callable[[Mapping[str, Array]], Array]


@dataclass(frozen=True)
class Column:
    """A column of numbers. `label` says in messages what it is, such as "The price of gas"."""

    name: str
    label: str
    rule: Rule = "number"
    #: Something the model explains, such as spending: predictions do not need it.
    observed: bool = False
    #: A flag column. Where it is 0 this column may hold anything, and bad values are read as NaN.
    where: str | None = None
    #: Missing values stay as NaN, and their rows are kept.
    optional: bool = False
    #: What the column is in economic terms, and the good that it belongs to, if any.
    role: Role | None = None
    good: str | None = None
    #: If not every household's term reads the column, those that do. The rest may lack it.
    read_by: Readers | None = None

    @classmethod
    def outcome(cls, name: str, label: str) -> "Column":
        """The non-negative amount of a good, which goes by the column's name."""
        return cls(name, label, "non-negative", observed=True, role="outcome", good=name)

    @classmethod
    def price(cls, name: str, good: str, where: str | None = None) -> "Column":
        """A positive price, needed where the flag `where` is 1."""
        return cls(name, f"The price of {good}", "positive", where=where, role="price", good=good)

    @classmethod
    def ownership(cls, name: str, good: str) -> "Column":
        """A flag for being able to use a good."""
        return cls(name, f"Ownership for {good}", "flag", role="ownership", good=good)

    def read(self, frame: pd.DataFrame) -> Array:
        return as_numbers(get_column(frame, self.name), flag=self.rule == "flag")

    def checked(self, values: Array, needed: Array, index: pd.Index) -> Array:
        """The values, once those in the `needed` rows are known to obey the rule."""
        if self.rule == "unchecked":
            return values
        subject = f"{self.label}, column {self.name!r},"
        present = needed & ~np.isnan(values)
        refuse_rows(present & np.isinf(values), index, f"{subject} is infinite", _REMEDY)
        broken, fault = {
            "number": (np.zeros(len(values), bool), ""),
            "non-negative": (values < 0, "is negative"),
            "positive": (values <= 0, "is zero or negative"),
            "flag": ((values != 0) & (values != 1), "is neither 0 nor 1"),
        }[self.rule]
        refuse_rows(present & broken, index, f"{subject} {fault}", _REMEDY)
        unusable = ~needed & (broken | ~np.isfinite(values))
        return np.where(unusable, np.nan, values)


_REMEDY = "Correct those values, or mark them as missing so that the rows are dropped."
