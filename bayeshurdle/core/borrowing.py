"""Stand-in values for households that were kept without a variable of their amount.

Leaving such households out of an average would leave out non-buyers alone. So each borrows the
value of a similar household, by predictive mean matching (Little, 1988). Under the model, the
variable has no bearing on their not buying, so any household that has it is a fair donor.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.data.missing import any_gap, flagged
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, counted_rows, listed, warn
from bayeshurdle.maths.arrays import Array

#: Bounds on the work: a factor's commonest levels, and the directions in which donors are matched.
_MOST_LEVELS, _MOST_DIRECTIONS = 30, 3
#: Noise that picks at random among equally near donors, beside variables of deviation one.
_TIE_BREAK = 1e-6


def _standardised(column: pd.Series) -> Array:
    """A number, or a factor's dummies, with mean zero and deviation one, and zero if unknown."""
    if is_text(column):
        codes = pd.factorize(column)[0]
        common = np.argsort(-np.bincount(codes + 1)[1:], kind="stable")[:_MOST_LEVELS]
        values = (codes[:, None] == common).astype(float)
    else:
        values = column.to_numpy(dtype=float)[:, None]
    if not (known := np.isfinite(values).all(axis=1)).any():
        return np.empty((len(values), 0))
    spread = values[known].std(axis=0)
    scaled = (values - values[known].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    return np.where(known[:, None], scaled, 0.0)


def _nearest(target: Array, traits: Array, donors: Array, takers: Array) -> Array:
    """For each taker, the position of the donor whose `traits` predict the most similar target."""
    from scipy.spatial import KDTree  # Slow to load, and a complete table never comes here.

    centred = traits - traits[donors].mean(axis=0)
    known = centred[donors]
    slopes = np.linalg.lstsq(known.T @ known, known.T @ target[donors], rcond=1e-10)[0]
    fitted = centred @ slopes
    axes = np.linalg.eigh(fitted.T @ fitted)[1][:, -_MOST_DIRECTIONS:]
    places = np.column_stack([fitted @ axes, np.zeros(len(fitted))])
    places += _TIE_BREAK * own_generator().random(places.shape)
    return np.flatnonzero(donors)[KDTree(places[donors]).query(places[takers])[1]]


def lacking(sample: Sample, gaps: dict[str, Array]) -> str:
    """For example "'age' is missing in 3 rows (4, 17, 20)"."""
    rows = counted_rows(sample.index[any_gap(gaps, len(sample))])
    return f"{listed(map(repr, gaps), 8)} {'is' if len(gaps) == 1 else 'are'} missing in {rows}"


def completed(model: BoundModel, sample: Sample, quiet: bool = False) -> Sample:
    """The same households, with a borrowed value for each variable that a prediction would lack."""
    schema = model.schema
    if not (gaps := schema.gaps(sample)):
        return sample
    frame = sample.frame.copy(deep=False)
    traits = [_standardised(pd.Series(np.log1p(sample.weights)))]
    traits += [_standardised(get_column(frame, n)) for n in schema.variables if n not in gaps]
    for name, takers in gaps.items():
        applies = [flagged(n.where, sample.columns) for n in schema.spared if n.name == name]
        column, donors = get_column(frame, name), np.zeros(len(sample), bool)
        for rows in applies:
            donors |= rows & ~takers
        if not donors.any():
            raise DataError(
                f"{lacking(sample, {name: takers})}, and no household here has it. Fill it in."
            )
        source = np.arange(len(sample))
        target = _standardised(column.where(donors))
        source[takers] = _nearest(target, np.hstack(traits), donors, takers)
        frame[name] = column.array.take(source)
        traits.append(target[source])
    if not quiet:
        warn(
            f"{lacking(sample, gaps)}. So that they still count, each of those households borrows "
            "the value of a similar one. Intervals do not allow for that; pass `data` with your "
            "own values to replace it."
        )
    filled, _ = schema.read(frame, observed=False)
    columns = {**sample.columns, **filled.columns}
    return model.derived(replace(sample, frame=frame, columns=columns, matrices=filled.matrices))
