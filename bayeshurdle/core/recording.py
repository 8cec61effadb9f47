"""Writes a model's log-likelihood and prior onto the engine's tape."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout, Product
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.core.priors import Priors
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import total_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import AFTER, BEFORE, Gather, Linear, Node, Tape
from bayeshurdle.maths.arrays import Array, Value

#: From a grouping's number, an effect's number and a mask of rows to what is read for those rows.
Gathers: TypeAlias = Callable[[int, int, Array], Gather]


@dataclass(frozen=True, eq=False)
class GraphSource:
    """The `Source` of a graph in the standardised parameters u, for some rows."""

    layout: Layout
    known: Values
    #: How to make tensors of a matrix times u, of a column of data, and of a standardised group
    #: effect from the numbers of its grouping and of itself.
    times_u: Product
    tensor: Callable[[Array], Value]
    effect: Callable[[int, int], Value] | None = None

    def parameter(self, name: str) -> Value:
        return self.known[name]

    def product(self, name: str, x: Array) -> Value:
        if parts := self.layout.parts.get(name):
            first, *rest = (
                self.product(part, x[:, at])
                if part in self.layout.bases
                else self.known[part] * self.tensor(x[:, at.start])
                for part, at in parts
            )
            return sum(rest, first)
        if (basis := self.layout.bases.get(name)) is None:  # A scalar stands in for a constant.
            return self.known[name]
        free = self.layout.dot(name, basis.orthonormal(x), self.times_u, self.known, self.tensor)
        value = self.layout.predictor(name, free, self.known)
        return value if basis.free.all() else value + self.tensor(x @ basis.held)

    def column(self, name: str, values: Array) -> Value:
        return self.tensor(values)

    def gather(self, name: str, column: int) -> Value | None:
        for number, scales in enumerate(self.layout.groups):
            for j, own in enumerate(scales.grouping.effects):
                if self.effect and own.place == (name, column):
                    return self.effect(number, j) * scales.units(self.known)[j]
        return None

    def loglik(self, piece: Piece, sample: Sample) -> Value:
        """The piece's log-likelihood, on its rows of the sample."""
        matrices = LazyValues(lambda name: sample.matrices[name][piece.rows])
        p = self.layout.predictors.values(self, matrices)
        d = LazyValues(lambda name: self.tensor(sample.columns[name][piece.rows].astype(float)))
        return piece.loglik(p, d)


@dataclass(frozen=True, eq=False)
class RecordedPiece:
    """One piece of the likelihood on the tape, for the rows at `positions`."""

    positions: Array
    stage: int
    node: Node


@dataclass(frozen=True, eq=False)
class Density:
    """The `Objective` of a program that gives the gradient and then the value."""

    program: Program

    def __call__(self, u: Array) -> tuple[float, Array]:
        result = self.program(u)
        return result[len(u)], result[: len(u)]


class Recording:
    """A tape whose point starts with the standardised parameters u."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.tape = layout, Tape()
        self.lowering = Lowering(self.tape)
        self.known = layout.resolve(self.uniform)

    def linear(self, stage: int, matrix: Array, first: int) -> Value:
        """`matrix` times u from `first` on, with a row for each row of `stage`."""
        if matrix.shape[1] <= 1 and (matrix == matrix[0]).all():  # A constant: compute it once.
            stage, matrix = BEFORE, matrix[:1]
        return self.lowering.symbol(self.tape.linear(Linear(matrix, first), stage))

    def uniform(self, weights: Array, first: int) -> Value:
        """The `Product` whose result is the same for every row."""
        return self.linear(BEFORE, weights[None], first)

    def column(self, stage: int, values: Array) -> Value:
        return self.lowering.symbol(self.tape.column(values, stage))

    def gathered(self, stage: int, gather: Gather) -> Value:
        return self.lowering.symbol(self.tape.gather(gather, stage))

    def pieces(
        self, pieces: Sequence[Piece], sample: Sample, gathers: Gathers | None = None
    ) -> list[RecordedPiece]:
        """A stage for each piece that has rows, with group effects read by `gathers`."""

        def recorded(piece: Piece) -> RecordedPiece:
            stage = self.tape.new_stage(len(positions := np.flatnonzero(piece.rows)))
            source = GraphSource(
                self.layout, self.known, partial(self.linear, stage), partial(self.column, stage),
                gathers and (lambda k, j: self.gathered(stage, gathers(k, j, piece.rows))),
            )  # fmt: skip
            return RecordedPiece(positions, stage, self.lowering.node(source.loglik(piece, sample)))

        return [recorded(piece) for piece in pieces if piece.rows.any()]

    def log_normal(self, positions: Iterable[int]) -> Node:
        """The standard normal log density of some of u, up to a constant."""
        own = [self.tape.linear(Linear(np.ones((1, 1)), j), BEFORE) for j in positions]
        return sum((u * u for u in own), self.tape.as_node(0.0)) * -0.5

    def log_prior(self, priors: Priors) -> Node:
        """The log prior density of u, up to a constant."""
        default = self.log_normal(priors.defaults)
        return default + self.lowering.node(priors.chosen_log_density(self.uniform, self.known))

    def weighted(self, terms: Sequence[RecordedPiece], weights: Array) -> list[tuple[Node, int]]:
        """Each term times its rows' weights, with its stage."""
        found = []
        for term in terms:
            own = weights[term.positions]
            node = term.node if (own == 1).all() else term.node * self.tape.column(own, term.stage)
            found.append((node, term.stage))
        return found

    def total_outputs(
        self, terms: list[tuple[Node, int]], size: int, chained: Sequence[tuple[Node, int]] = ()
    ) -> list[Output]:
        """The gradient of the terms' sum over all rows, and then at `size` that sum itself.

        The `chained` terms count in the gradient alone.
        """
        total = self.tape.as_node(0.0)
        for node, stage in terms:
            total += node if stage == BEFORE else self.tape.sum(node, stage)
        gradients = total_gradients([*terms, *chained]).items()
        outputs = [Output(slope, node.stage or AFTER, node.detail) for node, slope in gradients]
        return [*outputs, Output(total, AFTER, size)]
