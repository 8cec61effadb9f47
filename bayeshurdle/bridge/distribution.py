"""A family of one outcome as a distribution of tensors, with a density at any value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from bayeshurdle.bridge.terms import piece_term
from bayeshurdle.bridge.variables import pm
from bayeshurdle.compat import with_pullback
from bayeshurdle.core.family import Family, Piece
from bayeshurdle.core.parameters import Block, Scalar, Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

_Pieces: TypeAlias = Callable[[Values], Sequence[Piece]]


def sample_of(family: Family, columns: Values) -> Sample:
    """Households with no regressors, but with the further columns that the family derives."""
    count = len(columns[family.outcomes[0]])
    sample = Sample(pd.DataFrame(index=range(count)), columns, {}, np.ones(count), np.arange(count))
    return replace(sample, columns={**columns, **family.derive(sample)})


@dataclass(frozen=True, eq=False)
class Distribution:
    """For a family whose list of pieces is the same for any data."""

    family: Family
    #: The parameters, in the order in which PyMC passes them. Limits by row follow them.
    blocks: Sequence[Block]
    #: Which rows of the family's columns have a density.
    is_possible: Callable[[Values], Array]
    #: The outcome, and then any limits by row, for each possible case. The first is ordinary.
    examples: Values

    def _by_name(self, tensors: Sequence[Value]) -> dict[str, Value]:
        names = [*(block.name for block in self.blocks), *list(self.examples)[1:]]
        return dict(zip(names, tensors, strict=True))

    def _in_range(self, p: Values) -> list[Value]:
        conditions = []
        for block in self.blocks:
            if isinstance(block, Scalar):
                (lower, upper), value = block.bounds(p), p[block.name]
                conditions += [
                    value >= lower if block.closed_below else value > lower,
                    value < upper,
                ]
        return conditions

    def logp(self, value: Value, *parameters: Value) -> Value:
        return self._by_case(self.family.pieces, -np.inf, value, parameters)

    def logcdf(self, pieces: _Pieces, value: Value, *parameters: Value) -> Value:
        """`pieces` give it where the outcome is possible."""
        is_above = pt.gt(value, self.family.lower_limit(self._by_name(parameters)))
        return self._by_case(pieces, ops.where(is_above, 0.0, -np.inf), value, parameters)

    def _by_case(
        self, pieces: _Pieces, otherwise: Value, value: Value, parameters: Sequence[Value]
    ) -> Value:
        outcomes = pt.as_tensor(value)
        value, *tensors = pt.broadcast_arrays(outcomes, *parameters)
        # The cases must not depend on the parameters: data then stay constant, with no gradient.
        is_whole = outcomes.ndim == value.ndim and not any(outcomes.broadcastable)
        value = outcomes if is_whole else pt.broadcast_to(outcomes, value.shape)
        flat = [
            given.squeeze() if all(given.broadcastable) else tensor.ravel()
            for given, tensor in zip(parameters, tensors, strict=True)
        ]
        cases = _Cases(self, pieces)
        # They are found before broadcasting, where PyTensor can fold them into constants.
        data = pt.broadcast_arrays(outcomes, *parameters[len(self.blocks) :])
        found = [
            pt.broadcast_to(x.reshape(data[0].shape), value.shape).ravel()
            for x in cases(*(x.ravel() for x in data))
        ]
        d = dict(zip(cases.columns, found, strict=False))
        terms = pt.full(value.shape, otherwise, dtype="float64").ravel()  # Not single precision.
        for piece, mask in zip(cases.pieces, found[len(d) :], strict=True):
            [rows] = mask.nonzero()
            terms = terms[rows].set(piece_term(piece, self._by_name(flat), d, rows))
        return pm.distributions.dist_math.check_parameters(
            terms.reshape(value.shape), *self._in_range(self._by_name(parameters)),
            msg="each parameter is inside its range",
        )  # fmt: skip

    def random(self, *parameters: Array, rng: np.random.Generator, size: Value) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, parameters), () if size is None else tuple(size))
        p = self._by_name([np.broadcast_to(value, shape).reshape(1, -1) for value in parameters])
        with np.errstate(all="ignore"):  # Prior draws may overflow, and then stay infinite.
            if not all(np.all(holds) for holds in self._in_range(p)):
                raise ValueError("A parameter of the distribution is outside its range.")
            drawn = self.family.simulate(p, p, (1, int(np.prod(shape))), rng)
        return drawn[self.family.outcomes[0]].reshape(shape)

    def support_point(self, variable: Value, _: Value, *parameters: Value) -> Value:
        family, p = self.family, self._by_name(parameters)
        first = {name: values[0] for name, values in self.examples.items()}
        step = first[family.outcomes[0]] - family.lower_limit(first)
        return pt.full_like(
            variable, pt.minimum(family.lower_limit(p) + step, family.upper_limit(p))
        )


@with_pullback
class _Cases(Op):
    """From outcomes and limits to the family's columns, and a mask of each piece's rows.

    Each piece is evaluated on its own rows only, so none meets a value where it is undefined. For
    observed data PyTensor folds all this into constants.
    """

    def __init__(self, distribution: Distribution, pieces_of: _Pieces) -> None:
        self._distribution, self._pieces_of = distribution, pieces_of
        d = sample_of(distribution.family, distribution.examples).columns
        self.columns, pieces = list(d), pieces_of(d)
        self._kept = [j for j, piece in enumerate(pieces) if piece.rows.any()]
        self.pieces = [pieces[j] for j in self._kept]

    def make_node(self, *columns: Variable) -> Apply:
        outputs = [pt.dvector() for _ in self.columns] + [
            pt.vector(dtype="bool") for _ in self.pieces
        ]
        return Apply(self, list(columns), outputs)

    def perform(self, node: Apply, inputs: Sequence[Array], storage: Any) -> None:
        own = self._distribution
        given = dict(zip(own.examples, inputs, strict=True))
        possible = own.is_possible(given)
        safe = {name: np.where(possible, v, own.examples[name][0]) for name, v in given.items()}
        d = sample_of(own.family, safe).columns
        pieces = self._pieces_of(d)
        rows = [pieces[j].rows & possible for j in self._kept]
        for cell, values in zip(storage, [*(d[name] for name in self.columns), *rows], strict=True):
            cell[0] = values

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        reason = "An outcome with a point mass has no slope, nor has its limit."
        return [grad_undefined(self, j, x, reason) for j, x in enumerate(inputs)]
