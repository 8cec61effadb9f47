"""The draws that an analysis runs over, and how its values become an estimate and an interval."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.family import Prediction
from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.parameters import Values
from bayeshurdle.core.predictors import DrawSource
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, require_choice, require_count, require_flag, warn
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import keyword
from bayeshurdle.results.bounds import interval, lacks_mean, over_defined, quantile
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import (
    EffectDraws,
    Normal,
    equations_of,
    over_new_groups,
    with_means,
)
from bayeshurdle.results.quadrature import Rule

#: The default number of draws behind an interval.
DRAWS = 1000
#: Draws × households in one step: large enough to hide Python, small enough for the CPU's cache.
_CELLS = 2**17
#: The most numbers that a matrix of parameter draws may hold: 800 MB.
MOST_NUMBERS = 100_000_000
#: Whether an answer is the summary or the draws. Mixtures of results need both from one pass: they
#: give a function, which is handed the draws and their degrees of freedom, and get the summary.
Summary: TypeAlias = bool | Callable[[pd.DataFrame, float | Array], object]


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


def draw_labels(fit: Fit, count: int) -> pd.Index:
    """The index of a table of draws: their rows in the fit's own `draws`."""
    picked = picked_draws(fit, count)
    if len(picked) < count != DRAWS and fit.method != "fixed":
        warn(
            "fewer_draws",
            f"{count:,} draws were asked for, but the fit has only {len(picked):,}, which are all "
            "given. Fit it again with a larger `draws`.",
        )
    return pd.Index(picked, name="draw")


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


def is_quantile(prediction: Prediction) -> bool:
    """Whether it is a quantile in a model with group effects, over which it cannot be averaged."""
    return isinstance(prediction, _Conditioned) and prediction.given == "rank"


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
    #: For the estimate's mean over the effects of known groups, which are else at their means, and
    #: for every draw's mean over those of new groups. `results.accuracy` chooses them.
    known_rule: Rule | None = None
    new_rule: Rule | None = None
    #: Whether estimates are medians, since under a prior few quantities have a useful mean.
    is_prior: bool = False
    summary: Summary = True
    #: The label of each draw, unless only their summary is wanted.
    labels: pd.Index | None = None

    @classmethod
    def of(
        cls, fit: Fit, count: int = DRAWS, estimate: bool = True, *, summary: Summary = True
    ) -> "Draws":
        """At most `count` evenly spaced draws, after the ML or MAP estimate if `estimate`.

        `summary` is the user's choice of what `summarise` and `answer` give.
        """
        if not callable(summary):
            require_flag("summary", summary)
        draws, picked = fit.chains.reshape(-1, len(fit.names)), picked_draws(fit, count)
        plug_in = estimate and fit.method in ("ml", "map")
        matrix = np.vstack([fit.estimate, draws[picked]]) if plug_in else draws[picked]
        # One draw shows nothing of the spread, unless the values are fixed.
        df = fit.df if len(picked) > 1 or fit.method == "fixed" else 0
        effects = _effect_draws(fit, picked, plug_in)
        labels = None if summary and not callable(summary) else draw_labels(fit, count)
        points = cls(fit.model, fit.names, matrix, plug_in, effects, df)
        return replace(points, is_prior=fit.method == "prior", summary=summary, labels=labels)

    def require_room(self, quantities: int) -> None:
        """Refuse at once to return more draws of so many quantities than memory could hold."""
        if self.labels is not None:
            require_draws(len(self.labels), quantities)

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, rows: Array | slice) -> "Draws":
        """The draws picked by positions or by a slice."""
        effects = {name: own.take(rows) for name, own in self.effects.items()}
        rule = self.known_rule if all(own.is_mean[0] for own in effects.values()) else None
        return replace(self, matrix=self.matrix[rows], effects=effects, known_rule=rule)

    @classmethod
    def at_estimate(cls, fit: Fit) -> "Draws":
        """The estimate, as a single draw."""
        effects = _effect_draws(fit, np.empty(0, int), True)
        return cls(fit.model, fit.names, fit.estimate[None], False, effects)

    @cached_property
    def _nodes(self) -> "Draws":
        scores, effects = self._known_points[0], {}
        for name, own in self.effects.items():
            first, scores = np.hsplit(scores, [own.values.shape[2]])
            effects[name] = own.at_nodes(first)
        matrix = np.vstack([np.repeat(self.matrix[:1], len(scores), axis=0), self.matrix[1:]])
        return replace(self, matrix=matrix, plug_in=False, effects=effects, known_rule=None)

    @property
    def _known_points(self) -> tuple[Array, Array]:
        return cast(Rule, self.known_rule).points()

    @property
    def at_nodes(self) -> "Draws":
        """With the estimate replaced by one draw for each node of the known groups' effects.

        Whatever is computed from a household under those draws goes back through `collapsed`. So
        the estimate is the mean of the very quantity that each draw gives, however nonlinear.
        """
        return self if self.known_rule is None else self._nodes

    def collapsed(self, values: Value, columns: int) -> Array:
        """From values, or their totals, under `at_nodes` to the shape (draw, column)."""
        if self.known_rule is None or np.ndim(values) < 2 or len(values) == 1:
            return np.broadcast_to(values, (len(self), columns))
        weights = self._known_points[1]
        nodes, rest = values[: len(weights)], values[len(weights) :]
        with np.errstate(all="ignore"):
            mean = np.einsum("k,kr->r", weights, nodes)
            if np.isnan(mean).any():
                # Far out a ratio may be undefined, as where a household would never buy.
                mass = weights @ ~np.isnan(nodes)
                mean = np.where(mass > 0.5, np.nansum(weights[:, None] * nodes, 0) / mass, np.nan)
        return np.broadcast_to(np.vstack([mean, rest]), (len(self), columns))

    def slices(self, rows: int, copies: int = 1) -> Iterator[slice]:
        """Cut `rows` households into pieces small enough to hold `copies` of for every draw."""
        step = max(_CELLS // (len(self.at_nodes) * copies), 128)
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    @property
    def source(self) -> DrawSource:
        """For the terms of the linear predictors, with any group effects left out."""
        return DrawSource(self.model.schema.model_matrices, self.names, self.matrix)

    def values_without_effects(self, sample: Sample) -> Values:
        """The `p` of a family's predictions, with any group effects at zero."""
        return self.model.predictors.values(self.source, sample.matrices)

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
            known = self.effects.get(grouping.name)
            values = Normal.of(grouping, known, p, codes).draw((len(self), len(codes)), rng)
            if known and known.source and known.is_mean.any():
                seen = codes[codes < known.values.shape[1]]  # They come first.
                values[known.is_mean, : len(seen)] = known.source.sample(
                    known.is_mean.sum(), seen, rng
                )
            effects[grouping.name] = EffectDraws(values, np.zeros(len(self), bool))
        return replace(self, effects=effects, known_rule=None), replace(sample, columns=columns)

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
        points = self.at_nodes
        p = points.values_without_effects(sample)
        for prediction in predictions:
            # Far-out draws may overflow. They stay infinite or NaN, for the caller to report.
            with np.errstate(all="ignore"):
                values = points.averaged(prediction, p, sample, options)
            yield self.collapsed(values, len(sample))

    def averaged(
        self,
        prediction: Prediction,
        p: Values,
        sample: Sample,
        options: Mapping[str, object],
        offsets: Array | float = 0.0,
    ) -> Array:
        """The prediction at `p` plus each draw's effects, averaged over those of new groups.

        `offsets`, shaped (equation, row), move the new groups' effects by standard deviations.
        """
        shape, d = (len(self), len(sample)), sample.columns
        if not self.model.groupings:
            return np.broadcast_to(prediction(p, d, **options), shape)
        normals = self._normals(p, sample)
        if all(normal.root is None for normal in normals):
            return np.broadcast_to(prediction(with_means(p, normals, sample), d, **options), shape)
        if is_quantile(prediction):
            raise SpecError(
                keyword("what", cast(_Conditioned, prediction).what),
                " needs each household's own group, "
                f"and some groups of {self.new_groupings(sample)[0]} are new. Take quantiles of "
                "simulate() instead.",
            )
        rule = self.new_rule or Rule.plain(len(equations_of(self.model.groupings)))
        (nodes, weights), total, mass = rule.points(), 0.0, 0.0

        def summed(values: Value, own: Array) -> Value:
            if len(own) == 1:
                return own[0] * values
            stack = np.broadcast_to(values, (len(own) * shape[0], shape[1]))
            return np.einsum("k,kdr->dr", own, stack.reshape(len(own), *shape))

        for part, at in over_new_groups(p, normals, sample, nodes[..., None] + offsets, len(self)):
            values = prediction(at, d, **options)
            if isinstance(prediction, _Conditioned):
                chance = prediction.weight(at, d)
                values, mass = values * chance, mass + summed(chance, weights[part])
            total = total + summed(values, weights[part])
        return np.broadcast_to(
            total / mass if isinstance(prediction, _Conditioned) else total, shape
        )

    def is_new(self, grouping: Grouping, sample: Sample) -> Array:
        """The households whose group's effects are not known."""
        known = self.effects.get(grouping.name)
        return sample.columns[grouping.key] >= (0 if known is None else known.values.shape[1])

    def new_groupings(self, sample: Sample) -> list[str]:
        """Those in which some of these households are in new groups."""
        return [own.name for own in self.model.groupings if self.is_new(own, sample).any()]

    def labelled(self, table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
        """The table, saying above its columns and in `attrs` what was done with some terms."""
        parts = []
        for grouping in self.model.groupings:
            new = int(self.is_new(grouping, sample).sum())
            if new in (0, len(sample)):
                done = "integrated over new groups" if new else "own effects of known groups"
            else:
                done = f"own effects, but integrated over new groups in {new:,} rows"
            parts.append(f"{grouping.name}: {done}")
        if parts:
            table.attrs["groups"] = "; ".join(parts)
        if notes := self.model.predictors.notes:
            table.attrs["held_fixed"] = "; ".join(notes)
        if parts or notes:
            table.columns.name = "; ".join([*parts, *notes])
        return table

    def summarise(
        self,
        values: Array,
        index: Any = None,
        level: float = 0.95,
        df: float | Array = np.inf,
        ratios: bool | Array = False,
    ) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` for each column of a (draw, quantity) matrix.

        `df` caps the degrees of freedom, of all quantities or of each. Those marked as `ratios`
        get the posterior median if they show no mean. Without `summary` there is a column for each
        draw instead, so that tables are put together alike until `answer`.
        """
        require_level(level)
        drawn = values[self.plug_in :].T
        if self.labels is not None and not self.summary:
            return pd.DataFrame(
                np.require(drawn, float, "W"), index, self.labels.copy(), copy=False
            )
        with np.errstate(invalid="ignore", over="ignore"):
            spread = np.sort(drawn)
            estimate = values[0] if self.plug_in else values.mean(axis=0)
            if self.is_prior:
                spread = over_defined(spread)
                estimate = quantile(spread, 0.5)
            elif not self.plug_in and np.any(ratios):
                estimate = np.where(ratios & lacks_mean(spread), quantile(spread, 0.5), estimate)
            lower, upper = interval(spread, estimate, level, np.minimum(self.df, df))
        table = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)
        if self.labels is None:
            return table
        return pd.concat([pd.DataFrame(drawn, table.index, self.labels.copy()), table], axis=1)

    def answer(self, table: pd.DataFrame, fit: Fit, df: float | Array = np.inf) -> pd.DataFrame:
        """What the user gets of a table from `summarise`, with any doubt about the fit.

        Without `summary` it is turned to one row a draw, and loses any columns that were added.
        """
        table = with_doubt(table, fit)
        if self.labels is None:
            return table
        drawn = table.iloc[:, : len(self.labels)].T
        drawn.index = self.labels
        if not callable(self.summary):
            return drawn
        self.summary(drawn, np.minimum(self.df, df))
        return table.iloc[:, len(self.labels) :].copy()


def choose_goods(model: BoundModel, good: str | None, implied: bool = False) -> list[str]:
    """The one good named, which with `implied` may be such as a residual good; or all outcomes."""
    if good is not None:
        require_choice("good", good, model.outcomes + model.family.implied_goods() * implied)
    return model.outcomes if good is None else [good]


def find_prediction(model: BoundModel, what: str, good: str) -> Prediction:
    predictions = model.family.predictions(good)
    require_choice("what", what, predictions)
    if not model.groupings or (given := model.family.given(what)) == "nothing":
        return predictions[what]
    return _Conditioned(what, given, predictions[what], predictions["p_positive"])
