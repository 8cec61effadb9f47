"""Amounts that are known only to lie between two columns."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.families.hurdle.limits import ROUNDING, Limits
from bayeshurdle.maths.arrays import Array

#: Derived columns with each household's bracket, in the data's units and with no gaps.
LOW, HIGH = "the low end of the bracket", "the high end of the bracket"


def _middle(low: Array, high: Array) -> Array:
    """For a bracket with no top, half as much again as its low end."""
    return np.where(high < np.inf, (low + high) / 2, np.where(low > 0, 1.5 * low, 1.0))


@dataclass(frozen=True)
class Brackets:
    """A buyer's amount has `low` < y ≤ `high`, or is exact where those two columns are equal."""

    low: str
    high: str
    limits: Limits
    #: Every amount is less than this.
    below: float

    @classmethod
    def of(cls, bounds: object, outcome: str, limits: Limits, below: float) -> "Brackets":
        """From the model's keyword, as users give it."""
        names = list(bounds) if isinstance(bounds, list | tuple) else []
        if len(names) != 2 or not all(isinstance(name, str) for name in names):
            raise SpecError(
                f'`bounds` must name two columns, as in ("low", "high"), not {bounds!r:.80}.'
            )
        if len({outcome, *names}) < 3:
            raise SpecError(
                f"The outcome and each of `bounds` need a column of their own, but {outcome!r} and "
                f"{bounds!r} repeat one. The outcome can be 1 for a buyer, and else 0."
            )
        if limits.upper is not None:
            raise SpecError(
                "`upper` cannot be used with `bounds`, which state top codes themselves. Give such "
                f"a row the top code as its {names[0]!r}, and leave its {names[1]!r} missing."
            )
        return cls(names[0], names[1], limits, below)

    def columns(self) -> list[Column]:
        return [
            Column(name, f"The {end} bound", "unchecked", observed=True, optional=True)
            for end, name in (("low", self.low), ("high", self.high))
        ]

    def check(self, buys: Array, sample: Sample) -> None:
        """Refuse any buyer whose bracket holds no amount. Others' bounds are not read."""
        low, high = sample.columns[self.low], sample.columns[self.high]
        least = self.limits.lower_text if self.limits.lower else "zero"
        most = f"at least {self.below:g}" if self.below < np.inf else "infinite"
        faults = [
            (
                low > high * (1 + ROUNDING * np.sign(high)),
                f"The bounds cross: column {self.low!r} is above {self.high!r}",
                "Give `bounds` as (low, high), and leave the high one missing for a top code.",
            ),
            (
                (low < 0) | (low >= self.below),
                f"The low bound, column {self.low!r}, is negative or {most}",
                "No amount of this `dist` lies there. Correct it, or mark it as missing.",
            ),
            (
                high <= self.limits.bottom(sample.columns) * (1 + ROUNDING),
                f"The high bound of a buyer, column {self.high!r}, is not above {least}",
                "Correct it, or record in the outcome that the household bought nothing.",
            ),
        ]
        for rows, fault, remedy in faults:
            refuse_rows(buys & rows, sample.index, fault, remedy)

    def is_closed(self, d: Values) -> tuple[Array, Array]:
        """Whether the low end, and the high one, say more than that the household buys."""
        return self.limits.is_above_lower(d[LOW], d), d[HIGH] < self.below

    def derive(self, outcome: str, d: Values) -> dict[str, Array]:
        """`LOW`, `HIGH`, and an outcome between them, which stands in for the amount in priors."""
        buys, bottom = self.limits.is_above_lower(d[outcome], d), np.asarray(self.limits.bottom(d))
        low = np.where(buys, np.fmax(d[self.low], bottom), bottom)
        high = np.where(buys, np.fmin(d[self.high], self.below), bottom)
        low = np.where(np.isclose(low, high, ROUNDING, 0.0), high, low)
        ends = {LOW: low, HIGH: high}
        excess = _middle(low, high) - bottom
        is_known = np.any(self.is_closed({**d, **ends}), axis=0)
        # Buyers who gave no amount borrow the others' in turn, which leaves the distribution alone.
        if (buys & is_known).any():
            excess[~is_known] = np.resize(excess[buys & is_known], (~is_known).sum())
        return ends | {outcome: np.where(low == high, low, bottom + excess)}

    def coarsened(self, y: Array, d: Values) -> Array:
        """Outcomes as far as the survey could tell them, so that replicas and data compare.

        Brackets that overlap are joined, and any amount in one moves to its middle.
        """
        rows = np.flatnonzero((d[LOW] < d[HIGH]) & np.any(self.is_closed(d), axis=0))
        if not len(rows):
            return y
        rows = rows[np.argsort(d[LOW][rows])]
        starts, stops = d[LOW][rows], np.maximum.accumulate(d[HIGH][rows])
        is_new = np.r_[True, starts[1:] >= stops[:-1]]
        starts, stops = starts[is_new], stops[np.roll(is_new, -1)]
        place = np.searchsorted(stops, y).clip(max=len(stops) - 1)
        start, stop = np.maximum(starts[place], self.limits.bottom(d)), stops[place]
        return np.where((y > start) & (y <= stop), _middle(start, stop), y)
