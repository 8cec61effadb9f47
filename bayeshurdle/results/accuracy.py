"""Chooses the rules by which one analysis averages its predictions over group effects.

They are tried on a few households and then serve for all, in every slice and every state, so that
a difference between two states has none of the noise of a change of rule.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayeshurdle.core.family import Prediction
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import worded
from bayeshurdle.results.draws import Draws, is_quantile
from bayeshurdle.results.group_effects import equations_of
from bayeshurdle.results.quadrature import Rule, even_normals

#: The relative error allowed in a household's prediction. Its derivatives lose about one digit.
TOLERANCE = 1e-4
#: Multiples of that for a draw at the end of an interval, for a mean that is itself simulated or
#: found by quadrature, and before a warning.
_FAR_DRAW, _COSTLY, _WARNED = 30.0, 30.0, 10.0
#: The evenly spaced households that are tried, beside the extreme ones.
_ROWS = 16


def _trial_rows(points: Draws, sample: Sample) -> Sample:
    """Some ordinary households, and those at the ends of what the integrals depend on."""
    groupings, estimate = points.model.groupings, points.take(slice(1))
    p = estimate.values_without_effects(sample)
    features = [p[name][0] for name in equations_of(groupings)]
    for grouping in groupings:
        features += [effect.regressor(sample) for effect in grouping.effects]
        if (own := points.effects.get(grouping.name)) and own.source:
            spreads = np.linalg.norm(own.source.root, axis=2)
            features += list(spreads.take(sample.columns[grouping.key], 0, mode="clip").T)
    known = [np.nan_to_num(x, nan=0.0) for x in features]
    ends = [end(x) for x in known for end in (np.argmin, np.argmax)]
    return sample.take(np.array([*np.linspace(0, len(sample) - 1, _ROWS).astype(int), *ends]))


def _trial_draws(points: Draws) -> Draws:
    """A central draw, and then one in which each standard deviation is high."""
    names = [own.sd_name(e) for own in points.model.groupings for e in own.effects]
    sds = points.matrix[:, [*map(points.names.index, names)]]
    order = np.argsort(sds, axis=0)
    centre = 0 if points.plug_in else order[len(order) // 2, 0]
    return points.take(np.array(list(dict.fromkeys([centre, *order[len(order) * 9 // 10]]))))


class _Trial:
    """Refines each rule on some households, for some predictions."""

    def __init__(
        self, predictions: Sequence[tuple[Prediction, Mapping[str, object]]], slack: float
    ) -> None:
        self._predictions, self._slack = predictions, slack

    def _each(self, value: Callable[[Prediction, Mapping[str, object]], Array]) -> Array:
        return np.array([value(*pair) for pair in self._predictions])

    def for_new(self, points: Draws, rows: Sample, new: Sequence[str]) -> tuple[Rule, float]:
        effects = {name: own for name, own in points.effects.items() if name not in new}
        trial = _trial_draws(replace(points, effects=effects, known_rule=None))
        p, axes = trial.values_without_effects(rows), len(equations_of(points.model.groupings))
        # A rule's error passes through zero as a linear predictor moves, but its slope does not.
        offsets = 0.3 * np.resize(even_normals(64, axes), (len(rows), axes)).T

        def integral(rule: Rule) -> Array:
            at = replace(trial, new_rule=rule)
            return self._each(lambda f, options: at.averaged(f, p, rows, options, offsets))

        tolerance = TOLERANCE * np.where(np.arange(len(trial)) == 0, 1.0, _FAR_DRAW)[:, None]
        start = points.new_rule or Rule((0,) * axes)
        rule, error = start.refined(integral, tolerance, self._slack)
        # Users hold a new group's exact mean against closed forms, such as the log-normal's.
        return rule.ample if self._slack == 1 else rule, error

    def for_known(self, points: Draws, rows: Sample) -> tuple[Rule, float]:
        trial, effects, columns = points.take(slice(1)), {}, dict(rows.columns)
        for grouping in points.model.groupings:
            if own := trial.effects.get(grouping.name):
                codes, columns[grouping.key] = np.unique(columns[grouping.key], return_inverse=True)
                effects[grouping.name] = own.of_groups(codes[codes < own.values.shape[1]])
        rows = replace(rows, columns=columns)

        def integral(rule: Rule) -> Array:
            at = replace(trial, effects=effects, known_rule=rule)
            return self._each(lambda f, options: at.evaluate(f, rows, **options))

        axes = sum(own.values.shape[2] for own in effects.values())
        return (points.known_rule or Rule((0,) * axes)).refined(integral, TOLERANCE, self._slack)


def with_accurate_rules(
    points: Draws,
    samples: Sequence[Sample],
    predictions: Sequence[Prediction],
    options: Mapping[str, object],
    others: Sequence[Prediction] = (),
) -> Draws:
    """`points` with rules that are accurate for `predictions` in `samples`, or else a warning.

    `others` are further predictions that the analysis uses, which take no `options`. The rules
    that `points` has already are only ever refined.
    """
    model = points.model
    if not model.groupings or any(map(is_quantile, predictions)):
        return points
    slack = _COSTLY if model.family.has_costly_means() else 1.0
    trial = _Trial([*((f, options) for f in predictions), *((f, {}) for f in others)], slack)
    new = [name for sample in samples for name in points.new_groupings(sample)]
    has_known = any(
        own.is_mean[0] and not points.is_new(grouping, sample).all()
        for grouping in model.groupings
        if (own := points.effects.get(grouping.name))
        for sample in samples
    )
    if not (new or has_known):
        return points
    before = points.new_rule, points.known_rule
    # Starting from the fitted rows, a household seldom gets another rule in other company.
    fitted = [model.stored_rows] if model.stored_rows and before == (None, None) else []
    worst = 0.0
    with np.errstate(all="ignore"):
        for sample in [*(own for own in fitted if own is not samples[0]), *samples]:
            rows, errors = _trial_rows(points, sample), [0.0, 0.0]
            if new:
                rule, errors[0] = trial.for_new(points, rows, new)
                points = replace(points, new_rule=rule)
            if has_known:
                rule, errors[1] = trial.for_known(points, rows)
                points = replace(points, known_rule=rule)
            worst = max(worst, *errors) if any(sample is own for own in samples) else worst
    if worst > _WARNED and before != (points.new_rule, points.known_rule):
        warn(
            "prediction_quadrature",
            "The finest quadrature over the group effects still leaves an error of "
            f"{min(worst * TOLERANCE * slack, 1):.1%} or more in some predictions, and more "
            "in their changes, as when the effects' standard deviations are very large. Check "
            "the result against the mean of many runs of ",
            worded("simulate()", "bayeshurdle simulate"),
            ".",
        )
    return points
