"""Predictions for households without instruments, whose first-stage residuals are unknown."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import wraps

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.family import Prediction
from bayeshurdle.core.instruments import Residual
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import keyword
from bayeshurdle.results.quadrature import Rule

_UNKNOWN = "residual unknown"
#: The level of a rule with 21 nodes.
_FINE = 5


def _at_node(model: BoundModel, p: Values, scores: Array) -> Values:
    """`p` with residuals at standard normal `scores`, shaped (first stage, row), added."""
    shifts: dict[str, Value] = defaultdict(float)
    for stage, score in zip(model.first_stages, scores, strict=True):
        residual = shifts[stage.name] + p[stage.sd_name] * score
        for term in model.predictors.terms:
            if isinstance(term, Residual) and term.name == stage.name:
                shifts[term.equation] = shifts[term.equation] + p[term.coefficient] * residual
    return LazyValues(lambda name: p[name] + shifts[name] if name in shifts else p[name])


def _integrated(model: BoundModel, predictions: Mapping[str, Prediction], what: str) -> Prediction:
    given, count = model.family.given(what), len(model.first_stages)

    @wraps(predictions[what])
    def averaged(p: Values, d: Values, **options: object) -> Value:
        if given == "rank":
            raise SpecError(keyword("what", what), " needs each household's instruments. Add them.")
        total, mass = 0.0, 0.0
        rule = Rule((_FINE,)) if count == 1 else Rule.plain(count)
        for node, weight in zip(*rule.points(), strict=True):
            at = _at_node(model, p, node[:, None] * d[_UNKNOWN])
            if given != "nothing":
                chance = predictions["p_positive"](at, d)
                weight = weight * ((chance if given == "buying" else 1 - chance) + 1e-280)
            total, mass = total + weight * predictions[what](at, d, **options), mass + weight
        return total / mass

    return averaged


def read_for_prediction(model: BoundModel, frame: pd.DataFrame | None) -> tuple[BoundModel, Sample]:
    """As `model.read`, with a model whose predictions average over each unknown residual."""
    names = model.instruments
    frame = model.with_derived_columns(frame) if names and frame is not None else frame
    if frame is None or frame.filter(names).notna().to_numpy().sum() == len(frame) * len(names):
        return model, model.read(frame)
    sample, dropped = model.structural_schema.read(frame, observed=False, keep_gaps=True)
    for message in dropped:
        warn(message)
    widths = {name: len(model.schema.model_matrices[name].columns) for name in model.held_matrices}
    held = {name: np.zeros((len(sample), width)) for name, width in widths.items()}
    unknown = np.ones(len(sample))
    if len(rows := np.flatnonzero(sample.frame.filter(names).notna().sum(axis=1) == len(names))):
        known = model.read(sample.frame.iloc[rows])
        unknown[rows[known.positions]] = 0.0
        for name, matrix in held.items():
            matrix[rows[known.positions]] = known.matrices[name]
    columns, matrices = {**sample.columns, _UNKNOWN: unknown}, {**sample.matrices, **held}

    def predictions(good: str) -> dict[str, Prediction]:
        own = model.family.predictions(good)
        return {what: _integrated(model, own, what) for what in own}

    family = copy.copy(model.family)
    vars(family)["predictions"] = predictions
    return model.varied(family), model.derived(replace(sample, columns=columns, matrices=matrices))
