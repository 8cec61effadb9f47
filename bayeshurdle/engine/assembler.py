"""Turns the nodes that some outputs need into instructions."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.tape import AFTER, BEFORE, KERNEL_RESULT, Gather, Linear, Node, ancestors
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import KERNEL_LANES, LANE

#: The instructions of each stage, one in each row.
Passes: TypeAlias = dict[int, Array]


@dataclass(frozen=True)
class Output:
    """Write `node` for each row of `stage` into the result, from position `place` on.

    With a `Linear` as its place, add the product of `node` with that matrix to its positions.
    With a `Gather`, add each row's value at its target.
    """

    node: Node
    stage: int
    place: int | Linear | Gather


class Assembler:
    """Gives each node a lane, and reuses it once nothing later reads it.

    A node that is the same for every row is a scalar, and many of those share a lane.
    """

    def __init__(self, outputs: list[Output]) -> None:
        self._lines: dict[int, list[tuple[int, ...]]] = defaultdict(list)
        self.lane_count = KERNEL_LANES
        #: The lanes that add up over rows.
        self.sums: list[int] = []
        self._lanes: dict[Node, int] = {}
        self._next_scalar = 0
        #: The lanes that repeat a scalar for every row.
        self._spread: dict[Node, int] = {}
        self._spare: list[int] = []
        self._readers: dict[Node, int] = defaultdict(int)
        self._results: dict[Node, list[Node]] = defaultdict(list)
        writers: dict[Node, list[Output]] = defaultdict(list)
        for output in outputs:
            writers[output.node].append(output)
            self._readers[output.node] += 1
        nodes = ancestors(list(writers))
        for node in nodes:
            if node.opcode == KERNEL_RESULT:
                self._results[node.arguments[0]].append(node)
            else:
                for argument in node.arguments:
                    self._readers[argument] += 1
        #: Products that are computed within the one sum that reads them, by that sum.
        self._fused = {node: found for node in nodes if (found := self._product_in(node))}
        absorbed = set(self._fused.values())
        for node in nodes:
            if node.opcode != KERNEL_RESULT and node not in absorbed:
                self._compute(node)
            for output in writers[node]:
                self._write(output)
        self.passes: Passes = {stage: np.array(own, np.int64) for stage, own in self._lines.items()}

    def _product_in(self, node: Node) -> Node | None:
        if node.opcode not in (code.ADD, code.SUM):
            return None
        stage = node.detail if node.opcode == code.SUM else node.stage
        for term in reversed(node.arguments) if stage not in (BEFORE, AFTER) else ():
            is_own = term.opcode == code.MULTIPLY and term.stage == stage
            fits = node.opcode == code.ADD or all(x.stage == stage for x in term.arguments)
            if is_own and fits and self._readers[term] == 1:
                return term
        return None

    def _instruction(self, node: Node, stage: int) -> tuple[int, list[Node], list[int]]:
        """The opcode that computes `node`, the nodes that it reads, and their lanes."""
        product = self._fused.get(node, node)
        if product.opcode != code.MULTIPLY or stage in (BEFORE, AFTER):
            return node.opcode, [*node.arguments], [self._read(x, stage) for x in node.arguments]
        a, b = sorted(product.arguments, key=lambda factor: factor.stage == BEFORE)
        rest = [term for term in node.arguments if term is not product and node is not product]
        if node.opcode == code.SUM:
            opcode = code.DOT
        elif b.stage == BEFORE:
            opcode = code.SCALE_ADD if rest else code.SCALE
        else:
            opcode = code.MULTIPLY_ADD if rest else code.MULTIPLY
        lanes = [self._lanes[a], self._lanes[b], *(self._read(term, stage) for term in rest)]
        return opcode, [a, b, *rest], lanes

    def _emit(self, stage: int, *words: int) -> None:
        self._lines[stage].append(words + (0,) * (code.INSTRUCTION_SIZE - len(words)))

    def _fresh_lane(self) -> int:
        self.lane_count += 1
        return (self.lane_count - 1) * LANE

    def _new_lane(self, node: Node) -> int:
        if node.stage not in (BEFORE, AFTER):
            self._lanes[node] = self._spare.pop() if self._spare else self._fresh_lane()
            return self._lanes[node]
        if self._next_scalar % LANE == 0:
            self._next_scalar = self._fresh_lane()
        self._lanes[node], self._next_scalar = self._next_scalar, self._next_scalar + 1
        return self._lanes[node]

    def _read(self, node: Node, stage: int) -> int:
        if node.stage != BEFORE or stage in (BEFORE, AFTER):
            return self._lanes[node]
        if node not in self._spread:
            self._spread[node] = self._fresh_lane()
            self._emit(BEFORE, code.SPREAD, self._spread[node], self._lanes[node])
        return self._spread[node]

    def _release(self, *nodes: Node) -> None:
        for node in nodes:
            self._readers[node] -= 1
            if self._readers[node] == 0 and node.stage not in (BEFORE, AFTER):
                self._spare.append(self._lanes[node])

    def _compute(self, node: Node) -> None:
        detail = node.detail
        stage = detail if node.opcode == code.SUM else node.stage
        opcode, read, operands = self._instruction(node, stage)
        if opcode == code.KERNEL:
            for position, lane in enumerate(operands):
                self._emit(stage, code.COPY, position * LANE, lane)
            self._emit(stage, opcode, 0, detail.address)
            for result in self._results[node]:
                source = (len(operands) + result.detail) * LANE
                self._emit(stage, code.COPY, self._new_lane(result), source)
        else:
            lane = self._new_lane(node)
            if opcode == code.CONSTANT:
                operands = [int(np.float64(detail).view(np.int64))]
            elif opcode == code.COLUMN:
                operands = [detail.ctypes.data]
            elif opcode == code.LINEAR:
                operands = _matrix_operands(detail)
            elif opcode == code.GATHER:
                operands = [detail.source.ctypes.data, int(detail.in_result)]
            elif node.opcode == code.SUM:
                self._emit(BEFORE, code.CONSTANT, lane)
                self.sums.append(lane)
            self._emit(stage, opcode, lane, *operands)
        # Only now: a result in the same lane as an operand would stop the loop from vectorising.
        self._release(*read)

    def _write(self, output: Output) -> None:
        lane = self._read(output.node, output.stage)
        if isinstance(output.place, Linear):
            self._emit(output.stage, code.PULL_BACK, lane, *_matrix_operands(output.place))
        elif isinstance(output.place, Gather):
            self._emit(
                output.stage, code.SCATTER, lane, np.asarray(output.place.target).ctypes.data
            )
        else:
            self._emit(output.stage, code.STORE, lane, output.place)
        self._release(output.node)


def _matrix_operands(linear: Linear) -> list[int]:
    return [linear.blocked.ctypes.data, linear.first, linear.width]


def assembled(passes: Passes, spans: dict[int, tuple[int, int]]) -> Array:
    """The code that runs each of these stages from one row up to another."""
    parts: list[Array] = []
    for stage, (first, stop) in sorted(spans.items()):
        parts += [np.array([[stop, len(passes[stage]), first, 0, 0]], np.int64), passes[stage]]
    return np.concatenate([*parts, np.zeros((1, code.INSTRUCTION_SIZE), np.int64)])
