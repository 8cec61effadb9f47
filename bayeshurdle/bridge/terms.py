"""A family's log-likelihood as one tensor, with a term for each household."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayeshurdle.bridge.fused import fused_terms
from bayeshurdle.core.family import Piece
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.maths.arrays import Value


def _picked(values: Values, rows: Value, name: str) -> Value:
    value = values[name]
    if np.ndim(value) == 0:
        return value
    value = pt.as_tensor(value).astype("float64")
    return value if rows is None else value[rows]


def piece_term(piece: Piece, p: Values, d: Values, rows: Value) -> Value:
    """At the positions `rows`, or at all if that is None. Each value is a scalar or a vector."""
    return piece.loglik(*(LazyValues(partial(_picked, values, rows)) for values in (p, d)))


def household_terms(pieces: Sequence[Piece], p: Values, d: Values, count: int) -> Value:
    """The unweighted log-likelihood of `count` households."""
    # Regressors for more households than there are outcomes must fail, not be cut short.
    sized = {n: pt.specify_shape(v, count) if np.ndim(v) else v for n, v in p.items()}
    if (terms := fused_terms(pieces, sized, d)) is not None:
        return terms
    terms = pt.zeros(count)
    for piece in pieces:
        if piece.rows.all():
            terms = terms + piece_term(piece, sized, d, None)
        elif len(rows := np.flatnonzero(piece.rows)):
            terms = terms[rows].inc(piece_term(piece, sized, d, rows))
    return terms
