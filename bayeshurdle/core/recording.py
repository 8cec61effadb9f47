"""Writes a model's log-likelihood and prior onto the engine's tape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout, LazyValues, Product
from bayeshurdle.core.parameters import Values
from bayeshurdle.core.priors import Priors
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import total_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import AFTER, BEFORE, Gather, Linear, Node, Tape
from bayeshurdle.maths.arrays import Array, Value

#: From a grouping's number, an effect's number and a mask of rows to what is read for those rows.
Source: TypeAlias = Callable[[int, int, Array], Gather]


def piece_graph(
    piece: Piece,
    layout: Layout,
    known: Values,
    sample: Sample,
    product: Product,
    column: Callable[[Array], Value],
    effect: Callable[[int, int, Array], Value] | None = None,
) -> Value:
    """The piece's term, given how to make tensors of a matrix times u and of a column of data.

    `effect` gives a standardised group effect, as a `Source` does. Without it there are none.
    """

    def group_terms(name: str) -> Value:
        total: Value = 0.0
        for number, scales in enumerate(layout.groups if effect else ()):
            for j, own in enumerate(scales.grouping.effects):
                if effect and own.equation == name:
                    value = effect(number, j, piece.rows)
                    x = own.regressor(sample)[piece.rows] / scales.sizes[j]
                    total = total + (value if (x == 1).all() else value * column(x))
        return total

    def parameter(name: str) -> Value:
        if name not in layout.bases:
            return known[name]
        basis, offset = layout.bases[name], sample.offset(name)
        x = sample.matrices[name][piece.rows]
        free = product(basis.orthonormal(x), layout.spans[name].start)
        offset = basis.offset(x, None if offset is None else offset[piece.rows])
        index = layout.index(name, free + group_terms(name) if effect else free, known)
        return index if offset is None else index + column(offset)

    data = LazyValues(lambda name: column(sample.columns[name][piece.rows].astype(float)))
    return piece.loglik(LazyValues(parameter), data)


@dataclass(frozen=True, eq=False)
class Term:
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

    def terms(
        self, pieces: Sequence[Piece], sample: Sample, source: Source | None = None
    ) -> list[Term]:
        """A stage for each piece that has rows, with group effects read from `source`."""

        def effect(stage: int, source: Source, *which: Value) -> Value:
            return self.gathered(stage, source(*which))

        terms = []
        for piece in pieces:
            if len(positions := np.flatnonzero(piece.rows)):
                stage = self.tape.new_stage(len(positions))
                graph = piece_graph(
                    piece, self.layout, self.known, sample, partial(self.linear, stage),
                    partial(self.column, stage), source and partial(effect, stage, source),
                )  # fmt: skip
                terms.append(Term(positions, stage, self.lowering.node(graph)))
        return terms

    def log_prior(self, priors: Priors) -> Node:
        """Up to a constant."""
        defaults = [self.tape.linear(Linear(np.ones((1, 1)), j), BEFORE) for j in priors.defaults]
        squares = sum((u * u for u in defaults), self.tape.as_node(0.0))
        chosen = priors.chosen_log_density(self.uniform, self.known)
        return squares * -0.5 + self.lowering.node(chosen)

    def weighted(self, terms: Sequence[Term], weights: Array) -> list[tuple[Node, int]]:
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
