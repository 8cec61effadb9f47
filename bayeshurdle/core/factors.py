"""A group's likelihood given its effects, as factors that each depend on as few as they can.

Quadrature evaluates a factor at many values of the effects and one of the parameters. So the
products of regressors and coefficients are computed once, and a factor takes them as inputs.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from bayeshurdle.core.conditional import Conditional
from bayeshurdle.core.recording import RecordedPiece
from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import BEFORE, Gather, Node, Tape, ancestors
from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True, eq=False)
class Summand:
    """A part of a piece's log-likelihood, with its derivative in each product with u."""

    piece: RecordedPiece
    node: Node
    slopes: dict[Node, Node]


def _summands(node: Node, reads: dict[Node, frozenset[int]]) -> list[tuple[Node, frozenset[int]]]:
    """Nodes that add up to `node`, and the effects that each of them reads."""
    if reads[node] and node.opcode in (code.ADD, code.SUBTRACT):
        first, second = (_summands(argument, reads) for argument in node.arguments)
        return first + [(x if node.opcode == code.ADD else -x, own) for x, own in second]
    if len(reads[node]) > 1 and node.opcode == code.MULTIPLY:
        factor, rest = sorted(node.arguments, key=lambda argument: len(reads[argument]))
        if not reads[factor]:
            return [(x * factor, own) for x, own in _summands(rest, reads)]
    return [(node, reads[node])]


def _degree(node: Node, degrees: dict[Node, float]) -> float:
    """As a polynomial in the effects, given the `degrees` of its arguments."""
    own = [degrees[argument] for argument in node.arguments]
    if node.opcode == code.MULTIPLY or (node.opcode == code.DIVIDE and not own[1]):
        return sum(own)
    if node.opcode in (code.ADD, code.SUBTRACT):
        return max(own)
    return np.inf if any(own) else 0


class Factorisation:
    """The summands of a likelihood, by the last of a grouping's effects that they read."""

    def __init__(self, conditional: Conditional) -> None:
        self.conditional, likelihood = conditional, conditional.likelihood
        nodes = ancestors([piece.node for piece in likelihood.recorded])
        #: The nodes that read an effect of this grouping, and its number.
        self.effects = {
            node: effect
            for node in nodes
            if node.opcode == code.GATHER
            for effect in [int(node.detail.source[0] - conditional.span.start) // conditional.count]
            if 0 <= effect < conditional.width
        }
        reads = {node: frozenset([effect]) for node, effect in self.effects.items()}
        for node in nodes:
            reads.setdefault(node, frozenset().union(*(reads[x] for x in node.arguments)))
        labels = np.arange(conditional.width) * (not conditional.scales.grouping.correlated)
        #: Those that read none come under −1.
        self.summands: dict[int, list[Summand]] = defaultdict(list)
        for piece in likelihood.recorded:
            parts = defaultdict(list)
            for node, own in _summands(piece.node, reads):
                parts[max(own, default=-1)].append(node)
                labels[np.isin(labels, labels[list(own)])] = labels[min(own, default=0)]
            for last, (first, *rest) in parts.items():
                slopes = row_gradients(total := sum(rest, first)).items()
                in_u = {node: slope for node, slope in slopes if node.opcode == code.LINEAR}
                self.summands[last].append(Summand(piece, total, in_u))
        #: Sets of effects whose integrals multiply, as those of a two-part model's equations do.
        self.blocks = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels)]
        degrees = dict.fromkeys(self.effects, 1.0)
        for node in ancestors([own.node for each in self.summands.values() for own in each]):
            degrees.setdefault(node, _degree(node, degrees))
        curved = [j for j, each in self.summands.items() if any(degrees[x.node] > 2 for x in each)]
        #: The effects that are exactly normal given a group's rows and the effects before them.
        self.normal = {
            j for own in self.blocks for j in own if all(k < j for k in own if k in curved)
        }
        groups = {piece.stage: conditional.codes[piece.positions] for piece in likelihood.recorded}
        groups[BEFORE] = np.arange(conditional.count)
        products = [node for node in nodes if node.opcode == code.LINEAR]
        owners = [groups[node.stage] for node in products]
        ends = list(accumulate(map(len, owners), initial=0))
        #: Where each product with u lies in a vector of slopes. It has an entry for each of its
        #: rows or, if it is the same for all, for each group. `owners` are the entries' groups.
        self.spans = {node: slice(*at) for node, at in zip(products, pairwise(ends), strict=True)}
        self.owners = np.concatenate([np.empty(0, int), *owners])
        outputs = [Output(x, x.stage, at.start) for x, at in self.spans.items() if x.stage]
        self._products = Program(likelihood.recording.tape, outputs, likelihood.size, ends[-1])

    def inputs(self, point: Array) -> Array:
        """All that factors read, apart from their effects: the point and then the products."""
        return np.concatenate([point, self._products(point)])


@dataclass(frozen=True, eq=False)
class Product:
    """Some rows of a piece's regressors times their coefficients, as one factor has them."""

    node: Node
    #: Within the piece, in the order of their groups; and those groups, within the factor's.
    rows: Array
    groups: Array
    #: Where its values lie in the factor's point, and the slopes in it among the factor's.
    values: slice
    slopes: slice

    @property
    def matrix(self) -> Array:
        return self.node.detail.matrix[self.rows]


class Factor:
    """The sum of some summands for each of a run of groups, on a tape of its own."""

    def __init__(self, whole: Factorisation, last: int, groups: slice) -> None:
        own, self._tape = whole.conditional, Tape()
        summands, self.count = whole.summands[last], groups.stop - groups.start
        read = ancestors([summand.node for summand in summands])
        #: The effects that it reads. Its point has these, shaped (effect, group), after u.
        self.effects = sorted({whole.effects[node] for node in read if node in whole.effects})
        self._first = len(own.layout)
        self._stop = self._first + len(self.effects) * self.count
        self.products: list[Product] = []
        self._values: list[Output] = []
        self._slopes: list[Output] = []
        sources, starts = [np.arange(self._first), np.zeros(self._stop - self._first, int)], {}
        places, copies = [np.empty(0, int)], dict[Node, Node]()
        for summand in summands:
            codes = own.codes[summand.piece.positions]
            rows = np.flatnonzero((codes >= groups.start) & (codes < groups.stop))
            if not len(rows := rows[np.argsort(codes[rows], kind="stable")]):
                continue
            codes, stage = codes[rows] - groups.start, self._tape.new_stage(len(rows))
            for node in ancestors([summand.node, *summand.slopes.values()]):
                if node in whole.effects:
                    at = self._first + self.effects.index(whole.effects[node]) * self.count + codes
                    copies[node] = self._tape.gather(Gather(at, None), stage)
                elif node.opcode in (code.LINEAR, code.GATHER) and node.stage != BEFORE:
                    starts[node] = sum(map(len, sources))
                    at = starts[node] + np.arange(len(rows))
                    copies[node] = self._tape.gather(Gather(at, None), stage)
                    sources.append(
                        own.likelihood.size + whole.spans[node].start + rows
                        if node in whole.spans
                        else node.detail.source[rows].astype(int)
                    )
                elif node not in copies:
                    copies[node] = self._copy(node, copies, rows, stage)
            self._values.append(Output(copies[summand.node], stage, Gather(codes, codes)))
            for node, slope in summand.slopes.items():
                first, start = sum(map(len, places)), whole.spans[node].start
                if node.stage == BEFORE:  # Its pieces share one entry a group.
                    if node not in starts:
                        starts[node] = self.count + first
                        places.append(start + np.arange(groups.start, groups.stop))
                    at = starts[node] + codes
                    self._slopes.append(Output(copies[slope], stage, Gather(at, at)))
                else:
                    places.append(start + rows)
                    self._slopes.append(Output(copies[slope], stage, self.count + first))
                    spans = (slice(at, at + len(rows)) for at in (starts[node], first))
                    self.products.append(Product(node, rows, codes, *spans))
        self._sources, self.has_rows = np.concatenate(sources), bool(self._values)
        #: For each of its slopes, the entry of the whole vector of slopes, and its own group.
        self.places = np.concatenate(places)
        self.owners = whole.owners[self.places] - groups.start
        #: The numbers that one evaluation holds.
        self.size = len(self._sources) + self.count + len(self.places)

    def _copy(self, node: Node, copies: dict[Node, Node], rows: Array, stage: int) -> Node:
        if node.opcode == code.CONSTANT:
            return self._tape.as_node(node.detail)
        if node.opcode == code.COLUMN:
            return self._tape.column(node.detail[rows], stage)
        if node.opcode == code.LINEAR:
            return self._tape.linear(node.detail, BEFORE)
        arguments = (copies[argument] for argument in node.arguments)
        return self._tape.apply(node.opcode, *arguments, detail=node.detail)

    def points(self, inputs: Array, effects: Array) -> Array:
        """One for each row of values of its `effects`."""
        points = np.empty((len(effects), len(self._sources)))
        points[:] = inputs[self._sources]
        points[:, self._first : self._stop] = effects
        return points

    @cached_property
    def values(self) -> Program:
        """Gives each group's part of the log-likelihood."""
        return Program(self._tape, self._values, len(self._sources), self.count)

    @cached_property
    def with_slopes(self) -> Program:
        """Gives that, and then the slopes."""
        size = self.count + len(self.places)
        return Program(self._tape, self._values + self._slopes, len(self._sources), size)
