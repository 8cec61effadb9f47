"""The draws that an analysis runs over, and how its values become an estimate and an interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.family import Prediction
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, require_choice, require_count
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit

#: The default number of draws behind an interval.
DRAWS = 1000
#: Draws × households in one step: large enough to hide Python, small enough for the CPU's cache.
_CELLS = 2**17
#: The most numbers that a matrix of parameter draws may hold: 800 MB.
MOST_NUMBERS = 100_000_000


def require_draws(draws: int, numbers_each: int) -> None:
    """Refuse at once a request that memory could not hold."""
    require_count("draws", draws)
    if (numbers := int(draws) * numbers_each) > MOST_NUMBERS:
        raise SpecError(
            f"{draws:,} draws would hold {numbers:,} numbers; the limit is {MOST_NUMBERS:,}. Ask "
            "for fewer."
        )


def require_level(level: float) -> None:
    if not (isinstance(level, int | float) and 0 < level < 1):
        raise SpecError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows of parameter values. With `plug_in`, the first is the estimate and is not a draw."""

    model: BoundModel
    names: tuple[str, ...]
    matrix: Array
    plug_in: bool

    @classmethod
    def of(cls, fit: Fit, count: int = DRAWS, estimate: bool = True) -> "Draws":
        """At most `count` evenly spaced draws, after the ML or MAP estimate if `estimate`."""
        require_count("draws", count)
        draws = fit.chains.reshape(-1, len(fit.names))
        draws = draws[
            np.linspace(0, len(draws), min(count, len(draws)), endpoint=False).astype(int)
        ]
        plug_in = estimate and fit.method in ("ml", "map")
        return cls(
            fit.model, fit.names, np.vstack([fit.estimate, draws]) if plug_in else draws, plug_in
        )

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, rows: Array | slice) -> "Draws":
        """The draws picked by positions or by a slice."""
        return replace(self, matrix=self.matrix[rows])

    @classmethod
    def at_estimate(cls, fit: Fit) -> "Draws":
        """The estimate, as a single draw."""
        return cls(fit.model, fit.names, fit.estimate[None], False)

    def slices(self, rows: int) -> Iterator[slice]:
        """Cut `rows` households into pieces that are small enough to hold for every draw."""
        step = max(_CELLS // len(self), 128)
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    def values(self, sample: Sample) -> Values:
        """The `p` of a family's predictions."""
        return self.model.values(self.names, self.matrix, sample)

    def evaluate(self, prediction: Prediction, sample: Sample, **options: Any) -> Array:
        """A prediction for each draw and household, shaped (draw, row)."""
        # Far-out draws may overflow. They stay infinite or NaN, for the caller to report.
        with np.errstate(all="ignore"):
            values = prediction(self.values(sample), sample.columns, **options)
        return np.broadcast_to(values, (len(self), len(sample)))

    def summarise(self, values: Array, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` for each column of a (draw, quantity) matrix."""
        require_level(level)
        spread = np.sort(values[1:].T if self.plug_in else values.T, axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            table = {"estimate": values[0] if self.plug_in else values.mean(axis=0)}
            for name, share in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2)):
                position = share * (spread.shape[1] - 1)
                below, above = spread[:, int(position)], spread[:, int(np.ceil(position))]
                between = below + position % 1 * (above - below)
                # Sorting puts NaN last. One undefined draw leaves the interval undefined.
                bound = np.where(below == above, below, between)
                table[name] = np.where(np.isnan(spread[:, -1]), np.nan, bound)
        return pd.DataFrame(table, index)


def choose_goods(model: BoundModel, good: str | None) -> list[str]:
    """The one good named, or all of them."""
    if good is not None:
        require_choice("good", good, model.outcomes)
    return model.outcomes if good is None else [good]


def find_prediction(model: BoundModel, what: str, good: str) -> Prediction:
    predictions = model.family.predictions(good)
    require_choice("what", what, predictions)
    return predictions[what]
