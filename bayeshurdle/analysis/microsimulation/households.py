"""A slice of households in one state of the world, under every parameter draw."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayeshurdle.analysis.microsimulation.changes import values_of
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.draws import Draws, find_prediction

#: The name of a measure. To go straight into a table, it is a tuple that starts with the good.
Label: TypeAlias = tuple[Any, ...]
#: Predictions that are zero for a household that does not buy, and in proportion to its outcome.
AMOUNTS = ("mean", "quantity")
#: Demand below this share of the mean is too small to divide by.
NEAR_ZERO = 0.01


@dataclass(frozen=True)
class Target:
    """The prediction that an analysis follows, and how it is tied to what was observed."""

    what: str = "mean"
    options: Mapping[str, object] = field(default_factory=dict)
    calibration: str = "none"
    #: By good, the least mean that multiplicative calibration may divide by.
    floors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Displaced:
    """Households whose linear predictors have moved along their tangents by `step`."""

    sample: Sample
    step: Array
    #: By equation, the derivative of its matrix in that variable.
    derivatives: Mapping[str, Array]

    def take(self, rows: Array | slice) -> "Displaced":
        derivatives = {name: matrix[rows] for name, matrix in self.derivatives.items()}
        return Displaced(self.sample.take(rows), self.step[rows], derivatives)


class Households:
    """Arrays are shaped (draw, row) and are computed once. `baseline` is the state as observed."""

    def __init__(
        self,
        points: Draws,
        state: Sample | Displaced,
        target: Target,
        baseline: "Households | None" = None,
    ) -> None:
        self._displaced = state if isinstance(state, Displaced) else None
        self.sample = state.sample if isinstance(state, Displaced) else state
        self._points, self._target, self._baseline = points, target, baseline
        self._known: dict[tuple[str, str], Array] = {}
        self.lower_limit = points.model.family.lower_limit(self.sample.columns)

    @cached_property
    def p(self) -> Values:
        """Parameters and linear predictors, as a family's predictions take them."""
        return self._points.values(self._with_slopes, self.without_effects)

    @cached_property
    def _with_slopes(self) -> Sample:
        """The sample, with the regressors of slopes by group displaced too."""
        moved, matrices = self._displaced, self.sample.matrices
        if moved is None or self._baseline is None or not self._points.model.groupings:
            return self.sample
        before, groupings = self._baseline.sample.matrices, self._points.model.groupings
        displaced = {
            name: before[name] + moved.derivatives[name] * moved.step[:, None]
            for name in (term.name for grouping in groupings for term in grouping.terms)
            if name in moved.derivatives
        }
        return replace(self.sample, matrices={**matrices, **displaced})

    @cached_property
    def without_effects(self) -> Values:
        """`p` with any group effects at zero."""
        points, moved, baseline = self._points, self._displaced, self._baseline
        if moved is None or baseline is None:
            return points.values_without_effects(self.sample)

        predictors, source, matrices = (
            points.model.predictors,
            points.source,
            baseline.sample.matrices,
        )
        moving = {term.equation for term in predictors.terms if term.name in moved.derivatives}

        def value(name: str) -> Value:
            before = baseline.without_effects[name]
            if name not in moving:
                return before
            slope = predictors.tangent(name, source, matrices, moved.derivatives)
            # Added to the predictor, not to its terms, whose rounding can be larger than the step.
            return before if slope is None else before + slope * moved.step

        return LazyValues(value)

    def forget(self) -> None:
        """Free the predictions and linear predictors, which are computed again if asked for."""
        self._known.clear()
        for name in ("p", "without_effects"):
            vars(self).pop(name, None)

    def distance(self, other: "Households") -> Array:
        """How far these displaced households lie above `other`: the divisor of a slope.

        It is infinite for one with no value, such as the price of a good that it cannot use.
        """
        high, low = (state._displaced.step if state._displaced else 0.0 for state in (self, other))
        return np.where(high == low, np.inf, high - low)

    @property
    def d(self) -> Values:
        """Columns, as a family's predictions take them."""
        return self.sample.columns

    def column(self, name: str) -> Array:
        return values_of(self.sample, name)

    def predict(self, what: str, good: str) -> Array:
        """One of the family's predictions, never calibrated."""
        if (what, good) not in self._known:
            prediction, options = (
                find_prediction(self._points.model, what, good),
                self._target.options,
            )
            if options and what != self._target.what:
                # Such as the number of simulations, which the parts must share with the whole.
                taken = inspect.signature(prediction).parameters
                options = {name: value for name, value in options.items() if name in taken}
            self._known[what, good] = self._points.averaged(
                prediction, self.without_effects, self._with_slopes, options
            )
        return self._known[what, good]

    def demand(self, good: str, what: str | None = None) -> Array:
        """`what`, by default the target; calibrated if it is an amount."""
        what, calibration = what or self._target.what, self._target.calibration
        if calibration == "none" or what not in AMOUNTS:
            return self.predict(what, good)
        baseline = self._baseline or self
        observed, fitted = baseline.column(good), baseline.predict("mean", good)
        mean = self.predict("mean", good)
        calibrated = observed + (mean - fitted)
        if calibration == "multiplicative":
            usable = fitted > self._target.floors[good]
            calibrated = np.where(usable, observed * (mean / fitted), calibrated * (observed > 0))
        if what == "mean":
            return calibrated
        return np.where(mean == 0, 0.0, calibrated * self.predict(what, good) / mean)


def participation_effect(before: Households, after: Households, good: str) -> Array:
    """The part of the change in demand that comes from taking part; the rest is from the amount.

    The change in P(y > 0) is valued at the average of the amounts before and after, so that the
    split is exact for changes of any size and does not depend on their direction.
    """
    p0, p1 = before.predict("p_positive", good), after.predict("p_positive", good)
    q0, q1 = (state.demand(good) - state.lower_limit for state in (before, after))
    effect = (p1 - p0) * (q0 / p0 + q1 / p1) / 2
    if ops.is_sure(both_buy := (p0 > 0) & (p1 > 0)):
        return effect
    return np.where(both_buy, effect, q1 - q0)
