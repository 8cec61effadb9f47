"""What one family needs in order to wrap another: its row totals, and names of its own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.family import Piece
from bayeshurdle.core.parameters import Block, Correlation, LazyValues, Values, shared
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Value

_NO_DATA: Values = {}


def _total(pieces: Sequence[Piece], p: Values, d: Values) -> Value:
    return sum(piece.loglik(p, d) for piece in pieces)


def row_totals(pieces: Sequence[Piece]) -> list[Piece]:
    """Pieces that share no rows, so that each is the whole log-likelihood of its own."""
    patterns, own = np.unique([piece.rows for piece in pieces], axis=1, return_inverse=True)
    return [
        Piece(
            own.ravel() == j, partial(_total, [pieces[k] for k in np.flatnonzero(pattern).tolist()])
        )
        for j, pattern in enumerate(patterns.T)
    ]


def with_summand(pieces: Sequence[Piece], added: Piece) -> list[Piece]:
    """With one more piece. Where it can, that joins the others: one term a row is faster."""
    if (np.sum([piece.rows for piece in pieces], axis=0) == added.rows).all():
        return [Piece(piece.rows, partial(_total, [piece, added])) for piece in pieces]
    return [*pieces, added]


@dataclass(frozen=True)
class Scope:
    """Puts `prefix` before an inner family's names, except those that `shared` covers."""

    prefix: str
    shared: Collection[str] = ()
    #: Equations that are the sum of a prefixed part and of a shared one under the plain name.
    split: Collection[str] = ()

    def name(self, inner: str) -> str:
        return inner if any(covers(key, inner) for key in self.shared) else self.prefix + inner

    def values(self, p: Values) -> Values:
        """The wrapper's `p`, as the inner family reads it."""

        def value(name: str) -> Value:
            return p[self.name(name)] + p[name] if name in self.split else p[self.name(name)]

        own = LazyValues(value)
        if isinstance(p, LazyValues):  # So that work which predictions share is still done once.
            own.work = shared(p, _NO_DATA, self.prefix, dict)
        return own

    def function(self, inner: Callable[..., Value]) -> Callable[..., Value]:
        """A function of the inner family's `p`, such as a piece's, as one of the wrapper's."""
        return lambda p, *others, **options: inner(self.values(p), *others, **options)

    def equation(self, inner: Equation) -> Equation:
        return replace(inner, name=self.name(inner.name))

    def sample(self, sample: Sample) -> Sample:
        """With its model matrices under the names that the inner family knows."""
        own = {name.removeprefix(self.prefix): x for name, x in sample.matrices.items()
               if name.startswith(self.prefix)}  # fmt: skip
        own |= {name: np.hstack([own[name], sample.matrices[name]]) for name in self.split}
        return replace(sample, matrices={**sample.matrices, **own})

    def block(self, inner: Block) -> Block:
        """Renamed, with a prior and bounds that read the scope's own parameters."""
        anchors = (key for key in ("location", "prior_scale", "lower", "upper"))
        changes: dict[str, Value] = {
            key: self.function(anchor)
            for key in anchors
            if callable(anchor := getattr(inner, key, None))
        }
        if isinstance(inner, Correlation):
            bound = inner.bound
            changes["bound"] = lambda sign, fixed, p: bound(
                sign, {name.removeprefix(self.prefix) for name in fixed}, self.values(p)
            )
        return replace(inner, name=self.name(inner.name), **changes)
