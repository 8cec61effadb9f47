"""The draws that an analysis runs over, and how its values become an estimate and an interval."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.family import Prediction
from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.layout import LazyValues
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, require_choice, require_count
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.bounds import quantile, student_bounds
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import EffectDraws, Normal, over_effects, with_means

#: The default number of draws behind an interval.
DRAWS = 1000
#: Draws × households in one step: large enough to hide Python, small enough for the CPU's cache.
_CELLS = 2**17
#: The most numbers that a matrix of parameter draws may hold: 800 MB.
MOST_NUMBERS = 100_000_000


def require_draws(draws: int, numbers_each: int, most: int = MOST_NUMBERS) -> None:
    """Refuse at once a request that memory could not hold."""
    require_count("draws", draws)
    if (numbers := int(draws) * numbers_each) > most:
        raise SpecError(
            f"{draws:,} draws would hold {numbers:,} numbers; the limit is {most:,}. Ask for fewer."
        )


def require_level(level: float) -> None:
    if not (isinstance(level, int | float) and 0 < level < 1):
        raise SpecError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def picked_draws(fit: Fit, count: int) -> Array:
    """The positions of at most `count` evenly spaced draws."""
    require_count("draws", count)
    total = fit.chains.shape[0] * fit.chains.shape[1]
    return np.linspace(0, total, min(count, total), endpoint=False).astype(int)


def _effect_draws(fit: Fit, picked: Array, with_mean: bool) -> dict[str, EffectDraws]:
    known = fit.effects_by_group.items()
    return {name: EffectDraws.of(own, picked, with_mean) for name, own in known}


@dataclass(frozen=True)
class _Conditioned:
    """A prediction that is `given` something, with the chance of buying by which to average it."""

    what: str
    given: str
    prediction: Prediction
    p_positive: Prediction

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.prediction)

    def __call__(self, p: Values, d: Values, **options: object) -> Value:
        return self.prediction(p, d, **options)

    def weight(self, p: Values, d: Values) -> Value:
        """Never quite zero, so that a household that cannot buy gets the plain average."""
        chance = self.p_positive(p, d)
        return (chance if self.given == "buying" else 1 - chance) + 1e-280


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows of parameter values. With `plug_in`, the first is the estimate and is not a draw."""

    model: BoundModel
    names: tuple[str, ...]
    matrix: Array
    plug_in: bool
    #: Of the known groups, by grouping.
    effects: Mapping[str, EffectDraws] = field(default_factory=dict)
    #: The degrees of freedom of intervals.
    df: float = np.inf

    @classmethod
    def of(cls, fit: Fit, count: int = DRAWS, estimate: bool = True) -> "Draws":
        """At most `count` evenly spaced draws, after the ML or MAP estimate if `estimate`."""
        draws, picked = fit.chains.reshape(-1, len(fit.names)), picked_draws(fit, count)
        plug_in = estimate and fit.method in ("ml", "map")
        matrix = np.vstack([fit.estimate, draws[picked]]) if plug_in else draws[picked]
        return cls(
            fit.model, fit.names, matrix, plug_in, _effect_draws(fit, picked, plug_in), fit.df
        )

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, rows: Array | slice) -> "Draws":
        """The draws picked by positions or by a slice."""
        effects = {name: own.take(rows) for name, own in self.effects.items()}
        return replace(self, matrix=self.matrix[rows], effects=effects)

    @classmethod
    def at_estimate(cls, fit: Fit) -> "Draws":
        """The estimate, as a single draw."""
        effects = _effect_draws(fit, np.empty(0, int), True)
        return cls(fit.model, fit.names, fit.estimate[None], False, effects)

    def slices(self, rows: int, copies: int = 1) -> Iterator[slice]:
        """Cut `rows` households into pieces small enough to hold `copies` of for every draw."""
        step = max(_CELLS // (len(self) * copies), 128)
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    def product(self, names: Sequence[str], matrix: Array) -> Value:
        """The parameters `names` times a matrix with a row for each household."""
        return self.matrix[:, [*map(self.names.index, names)]] @ matrix.T

    def values_without_effects(self, sample: Sample) -> Values:
        """The `p` of a family's predictions, with any group effects at zero."""
        return self.model.values(self.names, self.matrix, sample)

    def _normals(self, p: Values, sample: Sample) -> list[Normal]:
        return [
            Normal.of(grouping, self.effects.get(grouping.name), p, sample.columns[grouping.key])
            for grouping in self.model.groupings
        ]

    def realised(self, sample: Sample, rng: np.random.Generator) -> tuple["Draws", Sample]:
        """With a random draw for every effect that is not known, and the groups numbered anew."""
        p, effects, columns = self.values_without_effects(sample), {}, dict(sample.columns)
        for grouping in self.model.groupings:
            codes, columns[grouping.key] = np.unique(columns[grouping.key], return_inverse=True)
            normal = Normal.of(grouping, self.effects.get(grouping.name), p, codes)
            values = normal.draw((len(self), len(codes)), rng)
            effects[grouping.name] = EffectDraws(values, np.zeros(len(self), bool), np.empty(0))
        return replace(self, effects=effects), replace(sample, columns=columns)

    def values(self, sample: Sample, p: Values | None = None) -> Values:
        """The `p` of a family's predictions, or the given one with group effects added.

        An effect that is not known is one draw, the same at every call. `evaluate` averages.
        """
        p = self.values_without_effects(sample) if p is None else p
        if not self.model.groupings:
            return p
        first = [int(sample.columns[grouping.key][0]) for grouping in self.model.groupings]
        points, sample = self.realised(sample, np.random.default_rng(first))
        return with_means(p, points._normals(p, sample), sample)

    def evaluate(self, prediction: Prediction, sample: Sample, **options: Any) -> Array:
        """A prediction for each draw and household, shaped (draw, row)."""
        return next(self.evaluate_each([prediction], sample, options))

    def evaluate_each(
        self, predictions: Iterable[Prediction], sample: Sample, options: Mapping[str, object]
    ) -> Iterator[Array]:
        """`evaluate` for several predictions, which share the work that they have in common."""
        p = self.values_without_effects(sample)
        for prediction in predictions:
            # Far-out draws may overflow. They stay infinite or NaN, for the caller to report.
            with np.errstate(all="ignore"):
                values = self.averaged(prediction, p, sample, options)
            yield values

    def averaged(
        self, prediction: Prediction, p: Values, sample: Sample, options: Mapping[str, object]
    ) -> Array:
        """The prediction at `p` plus group effects, averaged over what is unknown of those."""
        shape, d = (len(self), len(sample)), sample.columns
        if not self.model.groupings:
            return np.broadcast_to(prediction(p, d, **options), shape)
        if any(own.is_mean[0] and not own.is_mean.all() for own in self.effects.values()):
            # Only the estimate needs the integral, where the groups are known.
            def part(rows: slice) -> Array:
                values = LazyValues(lambda name: p[name][rows])
                return self.take(rows).averaged(prediction, values, sample, options)

            return np.vstack([part(slice(1)), part(slice(1, None))])
        normals = self._normals(p, sample)
        conditioned = prediction if isinstance(prediction, _Conditioned) else None
        if conditioned and conditioned.given == "rank" and self.new_groupings(sample):
            raise SpecError(
                f"what={conditioned.what!r} needs each household's own group, and some groups of "
                f"{self.new_groupings(sample)[0]} are new. Take quantiles of simulate() instead."
            )
        if all(n.root is None for n in normals) or (conditioned and conditioned.given == "rank"):
            return np.broadcast_to(prediction(with_means(p, normals, sample), d, **options), shape)
        total, mass = 0.0, 0.0
        for weight, values in over_effects(p, normals, sample):
            weight = weight * conditioned.weight(values, d) if conditioned else weight
            total, mass = total + weight * prediction(values, d, **options), mass + weight
        return np.broadcast_to(total / mass, shape)

    def is_new(self, grouping: Grouping, sample: Sample) -> Array:
        """The households whose group's effects are not known."""
        known = self.effects.get(grouping.name)
        return sample.columns[grouping.key] >= (0 if known is None else known.values.shape[1])

    def new_groupings(self, sample: Sample) -> list[str]:
        """Those in which some of these households are in new groups."""
        return [own.name for own in self.model.groupings if self.is_new(own, sample).any()]

    def labelled(self, table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
        """The table, saying above its columns and in `attrs` what was done with group effects."""
        parts = []
        for grouping in self.model.groupings:
            new = int(self.is_new(grouping, sample).sum())
            if new in (0, len(sample)):
                done = "integrated over new groups" if new else "own effects of known groups"
            else:
                done = f"own effects, but integrated over new groups in {new:,} rows"
            parts.append(f"{grouping.name}: {done}")
        if parts:
            table.columns.name = table.attrs["groups"] = "; ".join(parts)
        return table

    def summarise(self, values: Array, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` for each column of a (draw, quantity) matrix."""
        require_level(level)
        spread = np.sort(values[1:].T if self.plug_in else values.T, axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            estimate = values[0] if self.plug_in else values.mean(axis=0)
            if np.isinf(self.df):
                lower, upper = (quantile(spread, (1 + side * level) / 2) for side in (-1, 1))
            else:
                lower, upper = student_bounds(spread, estimate, level, self.df)
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)


def choose_goods(model: BoundModel, good: str | None) -> list[str]:
    """The one good named, or all of them."""
    if good is not None:
        require_choice("good", good, model.outcomes)
    return model.outcomes if good is None else [good]


def find_prediction(model: BoundModel, what: str, good: str) -> Prediction:
    predictions = model.family.predictions(good)
    require_choice("what", what, predictions)
    if not model.groupings or (given := model.family.given(what)) == "nothing":
        return predictions[what]
    return _Conditioned(what, given, predictions[what], predictions["p_positive"])
