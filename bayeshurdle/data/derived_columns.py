"""The columns of a spec's `[data.columns]`, which follow their sources wherever those go."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.data.evaluation import Evaluator
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.frames import as_numbers, complete_rows, get_column
from bayeshurdle.errors import DataError, SpecError, listed, named_rows, warn
from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True)
class DerivedColumns:
    #: Each may read those before it.
    expressions: Mapping[str, str] = field(default_factory=dict)
    #: What `center` and `scale` learnt from the estimation data, by column.
    states: dict[str, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def sources(self) -> dict[str, list[str]]:
        """The columns that each expression reads."""
        return {name: Expression.parse(text).columns for name, text in self.expressions.items()}

    def _values(self, name: str, frame: pd.DataFrame, learning: bool = False) -> Array:
        text, states = self.expressions[name], self.states.setdefault(name, {})
        values = Evaluator(Expression.parse(text), frame, states, learning, True).factor()
        if not isinstance(values, np.ndarray):
            raise SpecError(
                f"[data.columns] must give {name!r} a number in each row, not {text!r}."
            )
        return np.where(complete_rows(frame, self.sources[name]), values, np.nan)

    def learn(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The estimation data with these columns."""
        self.states.clear()
        frame = frame.copy(deep=False) if self.expressions else frame
        for name in self.expressions:
            if name in frame.columns:
                raise DataError(
                    f"[data.columns] derives {name!r}, but the data have that column already. "
                    "Give the new one another name, or delete its line."
                )
            frame[name] = self._values(name, frame, learning=True)
        return frame

    def behind(self, variables: Collection[str], held: Collection[str] = ()) -> set[str]:
        """`variables` and all that they are derived from, but not by way of those `held`."""
        found = set(variables)
        for name in reversed(list(self.expressions)):
            if name in found and name not in held:
                found.update(self.sources[name])
        return found

    def following(self, changed: Collection[str], variables: Collection[str]) -> list[str]:
        """The other columns that move with those `changed`, on the way to a model's `variables`."""
        wanted, moved = self.behind(variables, changed) - set(changed), list[str]()
        for name, sources in self.sources.items():
            if name in wanted and {*changed, *moved} & set(sources):
                moved.append(name)
        return moved

    def update(self, frame: pd.DataFrame, changed: list[str], variables: list[str]) -> list[str]:
        """Compute again, in place, the columns that follow those `changed`, and name them."""
        read = self.behind(variables, changed) - set(changed)
        for name in (name for name in changed if name in self.expressions):
            origins = self.behind([name]) - self.expressions.keys()
            if origins and origins <= read:
                warn(
                    "source_held",
                    f"{name!r} is derived from {listed(sorted(origins))}, which the model also "
                    "reads and which stays as it is. Change that instead, or write the expression "
                    "in the formula.",
                )
        for name in (moved := self.following(changed, variables)):
            frame[name] = self._values(name, frame)
        return moved

    def added_to(self, frame: pd.DataFrame, variables: Collection[str]) -> pd.DataFrame:
        """Other households with each column that they lack and have the sources of."""
        frame = frame.copy(deep=False) if self.expressions else frame
        wanted = self.behind(variables, frame.columns)
        for name, text in self.expressions.items():
            absent = [source for source in self.sources[name] if source not in frame.columns]
            if name in frame.columns:
                if name in wanted and not absent:
                    self._compare(name, frame)
            elif not absent:
                frame[name] = self._values(name, frame)
            elif name in wanted:
                raise DataError(
                    f"The data have no column {absent[0]!r}, from which {name!r} is derived as "
                    f"{text!r}. Add one of the two."
                )
        return frame

    def _compare(self, name: str, frame: pd.DataFrame) -> None:
        given, derived = as_numbers(get_column(frame, name)), self._values(name, frame)
        differs = np.isfinite(given + derived) & ~np.isclose(given, derived, rtol=1e-4, atol=1e-9)
        if differs.any():
            warn(
                "derived_column_differs",
                f"The data's own {name!r} is used, but it is not {self.expressions[name]!r} in ",
                named_rows(frame.index[differs]),
                ". Leave it out of the data to have it derived.",
            )
