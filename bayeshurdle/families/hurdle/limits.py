"""The limits between which an outcome is recorded."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.columns import Column, Readers, Rule
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value

#: An outcome this near a limit is at it: survey files often hold single precision.
ROUNDING = 1e-7


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


@dataclass(frozen=True)
class Limits:
    """In the data's units. Each is a number or the name of a column; `upper` may be None."""

    lower: float | str = 0.0
    upper: float | str | None = None

    @classmethod
    def of(cls, lower: float | str, upper: float | str | None) -> "Limits":
        """From a model's keywords, as users give them."""
        if not (isinstance(lower, str) or (_is_number(lower) and 0 <= lower < math.inf)):
            raise SpecError(
                "`lower` must be the name of a column, or a finite number of zero or more, not "
                f'{lower!r}. For a negative limit under dist="normal", subtract it from the '
                "outcome, and also from the amount with offset(-limit)."
            )
        if lower == "":
            raise SpecError("`lower` is empty. Give the name of a column, or a number.")
        lower, least = (lower, 0.0) if isinstance(lower, str) else (float(lower), lower)
        if isinstance(upper, str | None):
            return cls(lower, upper)
        if not (_is_number(upper) and upper > least):
            raise SpecError(
                f"`upper` must be the name of a column, or a number above the lower limit of "
                f"{least:g}, not {upper!r}."
            )
        return cls(lower, None if upper == math.inf else float(upper))

    def __bool__(self) -> bool:
        return bool(self.lower) or self.upper is not None

    @property
    def lower_text(self) -> str:
        """As users write it."""
        return f"lower={self.lower!r}" if isinstance(self.lower, str) else f"lower={self.lower:g}"

    def columns(self, lower_rule: Rule, read_by: Readers) -> Sequence[Column]:
        """`read_by` gives the buyers, who alone need an upper limit."""
        columns = []
        if isinstance(self.lower, str):
            columns.append(Column(self.lower, "The lower limit", lower_rule))
        if isinstance(self.upper, str):
            columns.append(Column(self.upper, "The upper limit", "positive", read_by=read_by))
        return columns

    def bottom(self, d: Values) -> Value:
        """Each household's lower limit."""
        return d[self.lower] if isinstance(self.lower, str) else self.lower

    def top(self, d: Values) -> Value:
        """Each household's upper limit, or None."""
        return d[self.upper] if isinstance(self.upper, str) else self.upper

    def is_above_lower(self, y: Array, d: Values) -> Array:
        return y > self.bottom(d) * (1 + ROUNDING)

    def is_between(self, y: Array, d: Values) -> Array:
        """The buyers whose amount is known, as it is not at the upper limit."""
        buys = self.is_above_lower(y, d)
        return buys if self.upper is None else buys & ~(y >= self.top(d) * (1 - ROUNDING))

    def rounded_onto(self, y: Array, d: Values) -> Array:
        """The outcomes, with those within rounding of a limit put exactly on it."""
        for limit in (self.bottom(d) if self.lower else None, self.top(d)):
            if limit is not None:
                y = np.where(np.abs(y - limit) <= ROUNDING * limit, limit, y)
        return y

    def check_order(self, sample: Sample) -> None:
        """Refuse limits that cross."""
        if self.upper is not None:
            upper = f"column {self.upper!r}" if isinstance(self.upper, str) else f"{self.upper:g}"
            refuse_rows(
                np.asarray(self.top(sample.columns) <= self.bottom(sample.columns)),
                sample.index,
                f"The upper limit, {upper}, is not above {self.lower_text}",
                "Correct those limits.",
            )

    def check(self, outcome: str, sample: Sample) -> None:
        """Refuse any outcome beyond the limits."""
        top, y = self.top(sample.columns), sample.columns[outcome]
        subject = f"The outcome, column {outcome!r}, is"
        refuse_rows(
            y < self.bottom(sample.columns) * (1 - ROUNDING),
            sample.index,
            f"{subject} below {self.lower_text}",
            "Raise those values to the limit, or correct `lower`.",
        )
        if top is not None:
            refuse_rows(
                y > top * (1 + ROUNDING),
                sample.index,
                f"{subject} above upper={self.upper!r}",
                "Cap those values at the limit, or correct `upper`.",
            )
