"""A model's log-likelihood on one sample, as functions of the standardised parameters."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Self

import numpy as np

from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout, LazyValues, Product
from bayeshurdle.core.parameters import Values
from bayeshurdle.core.priors import Priors
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.derivatives import row_gradients, total_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Output, Program
from bayeshurdle.engine.tape import AFTER, BEFORE, Linear, Node, Tape
from bayeshurdle.maths.arrays import Array, Value


def piece_graph(
    piece: Piece,
    layout: Layout,
    known: Values,
    sample: Sample,
    product: Product,
    column: Callable[[Array], Value],
) -> Value:
    """The piece's term, given how to make tensors of a matrix times u and of a column of data."""

    def parameter(name: str) -> Value:
        if name not in layout.bases:
            return known[name]
        basis, x, offset = (
            layout.bases[name],
            sample.matrices[name][piece.rows],
            sample.offset(name),
        )
        free = product(basis.orthonormal(x), layout.spans[name].start)
        offset = basis.offset(x, None if offset is None else offset[piece.rows])
        index = layout.index(name, free, known)
        return index if offset is None else index + column(offset)

    data = LazyValues(lambda name: column(sample.columns[name][piece.rows].astype(float)))
    return piece.loglik(LazyValues(parameter), data)


@dataclass(frozen=True, eq=False)
class Density:
    """The `Objective` of a program that gives the gradient and then the value."""

    program: Program

    def __call__(self, u: Array) -> tuple[float, Array]:
        result = self.program(u)
        return result[-1], result[:-1]


@dataclass(frozen=True, eq=False)
class _Term:
    positions: Array
    stage: int
    node: Node


class Likelihood:
    """The `LogDensity` of independent households, run by the engine."""

    units: Array | None = None

    def __init__(
        self, layout: Layout, priors: Priors, pieces: Sequence[Piece], sample: Sample
    ) -> None:
        self._priors, self._size, self.weights = priors, len(layout), sample.weights
        self._tape = Tape()
        self._lowering = Lowering(self._tape)
        self._known = layout.resolve(self._uniform)
        self._terms = []
        for piece in pieces:
            if len(positions := np.flatnonzero(piece.rows)):
                stage = self._tape.new_stage(len(positions))
                makers = partial(self._linear, stage), partial(self._column, stage)
                graph = piece_graph(piece, layout, self._known, sample, *makers)
                self._terms.append(_Term(positions, stage, self._lowering.node(graph)))

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        for name in ("total", "posterior"):
            vars(other).pop(name, None)
        return other

    def _linear(self, stage: int, matrix: Array, first: int) -> Value:
        if matrix.shape[1] <= 1 and (matrix == matrix[0]).all():  # A constant: compute it once.
            stage, matrix = BEFORE, matrix[:1]
        return self._lowering.symbol(self._tape.linear(Linear(matrix, first), stage))

    def _uniform(self, weights: Array, first: int) -> Value:
        return self._linear(BEFORE, weights[None], first)

    def _column(self, stage: int, values: Array) -> Value:
        return self._lowering.symbol(self._tape.column(values, stage))

    def _objective(self, extra: list[Node]) -> Density:
        terms = [(node, BEFORE) for node in extra]
        total = sum(extra, self._tape.as_node(0.0))
        for term in self._terms:
            node, weights = term.node, self.weights[term.positions]
            node = node if (weights == 1).all() else node * self._tape.column(weights, term.stage)
            terms.append((node, term.stage))
            total += self._tape.sum(node, term.stage)
        outputs = [
            Output(gradient, node.stage or AFTER, node.detail)
            for node, gradient in total_gradients(terms).items()
        ]
        size = self._size
        return Density(Program(self._tape, [*outputs, Output(total, AFTER, size)], size, size + 1))

    @cached_property
    def total(self) -> Density:
        """The weighted log-likelihood."""
        return self._objective([])

    @cached_property
    def posterior(self) -> Density:
        """The weighted log-likelihood plus the log prior, up to a constant."""
        defaults = [
            self._tape.linear(Linear(np.ones((1, 1)), j), BEFORE) for j in self._priors.defaults
        ]
        squares = sum((u * u for u in defaults), self._tape.as_node(0.0))
        chosen = self._priors.chosen_log_density(self._uniform, self._known)
        return self._objective([squares * -0.5, self._lowering.node(chosen)])

    def _row_program(self, wanted: list[tuple[_Term, Node]]) -> Callable[[Array], list[Array]]:
        """A function that gives each node's value for each row of its term."""
        ends = np.cumsum([0] + [len(term.positions) for term, _ in wanted]).tolist()
        outputs = [
            Output(node, term.stage, at) for (term, node), at in zip(wanted, ends, strict=False)
        ]
        program = Program(self._tape, outputs, self._size, ends[-1])

        def run(u: Array) -> list[Array]:
            result = program(u)
            return [result[start:stop] for start, stop in pairwise(ends)]

        return run

    @cached_property
    def _row_values(self) -> Callable[[Array], list[Array]]:
        return self._row_program([(term, term.node) for term in self._terms])

    def terms(self, u: Array) -> Array:
        """The unweighted log-likelihood of each household. Leading axes of `u` are kept."""
        points = u.reshape(math.prod(u.shape[:-1]), self._size)
        result = np.zeros((len(points), len(self.weights)))
        for point, row in zip(points, result, strict=True):
            for term, values in zip(self._terms, self._row_values(point), strict=True):
                row[term.positions] += values
        return result.reshape(*u.shape[:-1], -1)

    @cached_property
    def _row_slopes(self) -> tuple[list[tuple[_Term, Linear]], Callable[[Array], list[Array]]]:
        found = [(term, *pair) for term in self._terms for pair in row_gradients(term.node).items()]
        program = self._row_program([(term, slope) for term, _, slope in found])
        return [(term, node.detail) for term, node, _ in found], program

    def scores(self, u: Array) -> Array:
        """The gradient of each household's unweighted log-likelihood, shaped (row, parameter)."""
        inputs, program = self._row_slopes
        pairs = list(zip(inputs, program(u), strict=True))
        scores = np.zeros((len(self.weights), self._size))
        for term in self._terms:
            part = np.zeros((self._size, len(term.positions)))
            for (owner, linear), slopes in pairs:
                if owner is term:
                    part[linear.span] += slopes * linear.matrix.T
            scores[term.positions] += part.T
        return scores
