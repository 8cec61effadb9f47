"""Imputes the variables of the amount that some non-buyers were kept without.

Leaving such households out of an average would leave out non-buyers alone. So each gets the value
of a similar household, by predictive mean matching (Little, 1988). Under the model, the variable
has no bearing on their not buying, so any household that has it is a fair donor.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.data.labels import factorize
from bayeshurdle.data.levels import is_factor
from bayeshurdle.data.missing import any_gap, flagged
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, listed, named_rows, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Message, worded

#: Bounds on the work: a factor's commonest levels, and the directions in which donors are matched.
_MOST_LEVELS, _MOST_DIRECTIONS = 30, 3
#: Noise that picks at random among equally near donors, beside standardised variables.
_TIE_BREAK = 1e-6


def _standardised(column: pd.Series, as_factor: bool = False) -> Array:
    """A number, or a factor's dummies, with mean zero and variance one, and zero if unknown."""
    if as_factor or is_text(column):
        codes = factorize(column)[0]
        common = np.argsort(-np.bincount(codes + 1)[1:], kind="stable")[:_MOST_LEVELS]
        values = (codes[:, None] == common).astype(float)
    else:
        values = column.to_numpy(dtype=float)[:, None]
    if not (known := np.isfinite(values).all(axis=1)).any():
        return np.empty((len(values), 0))
    spread = values[known].std(axis=0)
    scaled = (values - values[known].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    return np.where(known[:, None], scaled, 0.0)


def _nearest(target: Array, predictors: Array, donors: Array, recipients: Array) -> Array:
    """For each recipient, the position of the donor whose predicted `target` is nearest."""
    from scipy.spatial import KDTree  # Slow to load, and a complete table never comes here.

    centred = predictors - predictors[donors].mean(axis=0)
    known = centred[donors]
    slopes = np.linalg.lstsq(known.T @ known, known.T @ target[donors], rcond=1e-10)[0]
    fitted = centred @ slopes
    axes = np.linalg.eigh(fitted.T @ fitted)[1][:, -_MOST_DIRECTIONS:]
    places = np.column_stack([fitted @ axes, np.zeros(len(fitted))])
    places += _TIE_BREAK * own_generator().random(places.shape)
    return np.flatnonzero(donors)[KDTree(places[donors]).query(places[recipients])[1]]


def lacking(sample: Sample, gaps: dict[str, Array]) -> Message:
    """For example "'age' is missing in 3 rows (4, 17, 20)"."""
    rows = named_rows(sample.index[any_gap(gaps, len(sample))])
    verb = "is" if len(gaps) == 1 else "are"
    return Message(f"{listed(map(repr, gaps), 8)} {verb} missing in ", rows)


def completed(model: BoundModel, sample: Sample, quiet: bool = False) -> Sample:
    """The same households, with an imputed value for each variable that a prediction would lack."""
    schema = model.schema
    if not (gaps := schema.gaps(sample)):
        return sample
    frame = sample.frame.copy(deep=False)
    levels = [design.levels for design in schema.model_matrices.values()]
    predictors = [_standardised(pd.Series(np.log1p(sample.weights)))]
    predictors += [
        _standardised(get_column(frame, n), is_factor(n, levels))
        for n in schema.variables
        if n not in gaps
    ]
    for name, recipients in gaps.items():
        applies = [flagged(n.where, sample.columns) for n in schema.spared if n.name == name]
        column, donors = get_column(frame, name), np.zeros(len(sample), bool)
        for rows in applies:
            donors |= rows & ~recipients
        if not donors.any():
            raise DataError(
                lacking(sample, {name: recipients}), ", and no household here has it. Fill it in."
            )
        source = np.arange(len(sample))
        target = _standardised(column.where(donors), is_factor(name, levels))
        source[recipients] = _nearest(target, np.hstack(predictors), donors, recipients)
        frame[name] = column.array.take(source)
        predictors.append(target[source])
    if not quiet:
        warn(
            "values_imputed",
            lacking(sample, gaps),
            ". So that they still count, each of those households is imputed the value of a "
            "similar one. Intervals do not allow for that; pass ",
            worded("`data`", "--data"),
            " with your own values to replace it.",
        )
    filled, _ = schema.read(frame, observed=False)
    columns = {**sample.columns, **filled.columns}
    # A matrix that reads no column stays: that of a term held fixed numbers the households.
    matrices = {**sample.matrices, **{n: x for n, x in filled.matrices.items() if x.shape[1]}}
    return model.derived(replace(sample, frame=frame, columns=columns, matrices=matrices))
