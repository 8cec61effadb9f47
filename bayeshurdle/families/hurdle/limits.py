"""The limits between which an outcome is recorded."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.columns import Column, Readers
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value

#: An outcome this near a limit is at it: survey files often hold single precision.
_ROUNDING = 1e-7


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


@dataclass(frozen=True)
class Limits:
    """In the data's units. `upper` is a number, the name of a column, or None."""

    lower: float = 0.0
    upper: float | str | None = None

    @classmethod
    def of(cls, lower: float, upper: float | str | None) -> "Limits":
        """From a model's keywords, as users give them."""
        if not (_is_number(lower) and 0 <= lower < math.inf):
            raise SpecError(
                f"`lower` must be a finite number of zero or more, not {lower!r}. For a limit that "
                "is negative or varies by household, subtract it from the outcome."
            )
        if isinstance(upper, str | None):
            return cls(float(lower), upper)
        if not (_is_number(upper) and upper > lower):
            raise SpecError(
                f"`upper` must be the name of a column, or a number above the lower limit of "
                f"{lower:g}, not {upper!r}."
            )
        return cls(float(lower), None if upper == math.inf else float(upper))

    def __bool__(self) -> bool:
        return bool(self.lower) or self.upper is not None

    def columns(self, read_by: Readers) -> Sequence[Column]:
        if not isinstance(self.upper, str):
            return []
        return [Column(self.upper, "The upper limit", "positive", read_by=read_by)]

    def top(self, d: Values) -> Value:
        """Each household's upper limit, or None."""
        return d[self.upper] if isinstance(self.upper, str) else self.upper

    def is_above_lower(self, y: Array) -> Array:
        return y > self.lower * (1 + _ROUNDING)

    def is_at_upper(self, y: Array, d: Values) -> Array:
        if self.upper is None:
            return np.zeros(np.shape(y), bool)
        return y >= self.top(d) * (1 - _ROUNDING)

    def rounded_onto(self, y: Array, d: Values) -> Array:
        """The outcomes, with those within rounding of a limit put exactly on it."""
        for limit in (self.lower or None, self.top(d)):
            if limit is not None:
                y = np.where(np.abs(y - limit) <= _ROUNDING * limit, limit, y)
        return y

    def check_order(self, sample: Sample) -> None:
        """Refuse limits that cross."""
        if isinstance(self.upper, str):
            refuse_rows(
                sample.columns[self.upper] <= self.lower,
                sample.index,
                f"The upper limit, column {self.upper!r}, is not above lower={self.lower:g}",
                "Correct those limits.",
            )

    def check(self, outcome: str, sample: Sample) -> None:
        """Refuse any outcome beyond the limits."""
        top, y = self.top(sample.columns), sample.columns[outcome]
        subject = f"The outcome, column {outcome!r}, is"
        refuse_rows(
            y < self.lower * (1 - _ROUNDING),
            sample.index,
            f"{subject} below lower={self.lower:g}",
            "Raise those values to the limit, or correct `lower`.",
        )
        if top is not None:
            refuse_rows(
                y > top * (1 + _ROUNDING),
                sample.index,
                f"{subject} above upper={self.upper!r}",
                "Cap those values at the limit, or correct `upper`.",
            )
