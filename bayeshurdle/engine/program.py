"""Turns the nodes that some outputs need into instructions, and runs them."""

import threading
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.tape import (
    AFTER,
    BEFORE,
    KERNEL_RESULT,
    Gather,
    Linear,
    Node,
    Tape,
    ancestors,
)
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import KERNEL_LANES, LANE, WIDTH, new_block

_ROWS_IN_A_CALL, _ROWS_IN_A_PART, _MOST_PARTS = 2**20, 2**15, 8
#: Points × households that the processor's cache holds.
_CACHED_CELLS = 2**16
#: The instructions of each stage.
Passes: TypeAlias = dict[int, list[tuple[int, ...]]]


@dataclass(frozen=True)
class Output:
    """Write `node` for each row of `stage` into the result, from position `place` on.

    With a `Linear` as its place, add the product of `node` with that matrix to its positions.
    With a `Gather`, add each row's value at its target.
    """

    node: Node
    stage: int
    place: int | Linear | Gather


class _Assembler:
    """Gives each node a lane, and reuses a household lane once nothing later reads it."""

    def __init__(self, outputs: list[Output]) -> None:
        self.passes: Passes = defaultdict(list)
        self.lane_count = KERNEL_LANES
        #: The lanes that add up over rows.
        self.sums: list[int] = []
        self._lanes: dict[Node, int] = {}
        self._spread: set[Node] = set()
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
        self.passes[stage].append(words + (0,) * (code.INSTRUCTION_SIZE - len(words)))

    def _new_lane(self, node: Node) -> int:
        if node.stage not in (BEFORE, AFTER) and self._spare:
            self._lanes[node] = self._spare.pop()
        else:
            self._lanes[node] = self.lane_count * LANE
            self.lane_count += 1
        return self._lanes[node]

    def _read(self, node: Node, stage: int) -> int:
        lane = self._lanes[node]
        if node.stage == BEFORE and stage not in (BEFORE, AFTER) and node not in self._spread:
            self._spread.add(node)
            self._emit(BEFORE, code.SPREAD, lane, lane)
        return lane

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


def _assembled(passes: Passes, spans: dict[int, tuple[int, int]]) -> Array:
    """The code that runs each of these stages from one row up to another."""
    lines: list[tuple[int, ...]] = []
    for stage, (first, stop) in sorted(spans.items()):
        lines += [(stop, len(passes[stage]), first, 0, 0), *passes[stage]]
    return np.array([*lines, (0,) * code.INSTRUCTION_SIZE], dtype=np.int64)


class Program:
    """A function from `inputs` parameters to a vector of `size` results. Threads can share it."""

    def __init__(self, tape: Tape, outputs: list[Output], inputs: int, size: int) -> None:
        assembler = _Assembler(outputs)
        self._passes, self._sums = assembler.passes, assembler.sums
        self._spans = {stage: (0, tape.rows[stage]) for stage in self._passes}
        self._code = _assembled(self._passes, self._spans)
        self._kept = tape, outputs  # The code holds the addresses of their arrays.
        self._lane_count, self._inputs, self._size = assembler.lane_count, inputs, size
        self._interpret = code.compiled_interpreter()
        self._local = threading.local()

    def new_workspace(self) -> tuple[Array, ...]:
        """The interpreter's four arguments, for one thread's use."""
        return self._code, new_block(self._lane_count), np.empty(self._inputs), np.empty(self._size)

    def _workspace(self) -> Any:
        if not hasattr(self._local, "workspace"):
            arrays = self.new_workspace()
            self._local.workspace = arrays, [array.ctypes.data for array in arrays]
        return self._local.workspace

    def __call__(self, point: Array) -> Array:
        (_, _, argument, result), addresses = self._workspace()
        argument[:] = point
        result.fill(0.0)
        self._interpret(*addresses)
        return result.copy()

    def at_each(self, points: Array) -> Array:
        """The results at many points, which are the rows of a matrix."""
        rows = sum(stop for _, stop in self._spans.values())
        return self._run_each(self._code, rows, self._size, points)

    def _run_each(self, instructions: Array, rows: int, size: int, points: Array) -> Array:
        points = np.ascontiguousarray(np.broadcast_to(points, (len(points), self._inputs)), float)
        results, memory = np.zeros((len(points), size)), self._workspace()[1][1]
        # Python sees Ctrl-C only between calls.
        step = 1 + _ROWS_IN_A_CALL // rows
        for first in range(0, len(points), step):
            part = points[first : first + step]
            code.compiled_for_many()(
                code.interpreter_address(), instructions.ctypes.data, memory, part.ctypes.data,
                self._inputs, results[first:].ctypes.data, size, len(part),
            )  # fmt: skip
        return results


class ByHousehold(Program):
    """Adds up each household's terms. A term is a node, its own stage, and its rows' positions."""

    def __init__(self, tape: Tape, terms: list[tuple[Node, int, Array]], inputs: int) -> None:
        # Where each row goes depends on the call, and is written into the code then.
        unplaced = Gather(np.empty(0), np.empty(0))
        super().__init__(
            tape, [Output(node, stage, unplaced) for node, stage, _ in terms], inputs, 0
        )
        self._positions = {stage: positions for _, stage, positions in terms}

    def table(self, points: Array, first: int, stop: int) -> Array:
        """For the households from `first` up to `stop`, shaped (household, point)."""
        spans, targets = {stage: (0, 1) for stage in self._spans if stage == BEFORE}, []
        passes = dict(self._passes)
        for stage, positions in self._positions.items():
            start, end = np.searchsorted(positions, [first, stop]).tolist()
            if start < end:
                # A pass starts with a whole block. Its earlier households go to a spare row.
                spans[stage] = start - start % WIDTH, end
                rows = np.maximum(positions[slice(*spans[stage])] - first + 1, 0)
                targets.append(rows.astype(float))
                *steps, (opcode, lane, *_) = passes[stage]
                address = targets[-1].ctypes.data - 8 * spans[stage][0]
                passes[stage] = [*steps, (opcode, lane, address, 0, 0)]
        instructions, size = _assembled(passes, spans), 1 + stop - first
        table, step = np.empty((size - 1, len(points))), 1 + _CACHED_CELLS // size
        for done in range(0, len(points), step):
            found = self._run_each(instructions, size, size, points[done : done + step])
            table[:, done : done + step] = found[:, 1:].T
        return table


class Totals(Program):
    """A program whose results are sums over rows, so that parts of a large sample run at once."""

    @cached_property
    def _parts(self) -> list[Array]:
        stages = {stage: stop for stage, (_, stop) in self._spans.items() if BEFORE < stage < AFTER}
        count = min(sum(stages.values()) // _ROWS_IN_A_PART, _MOST_PARTS)
        if count < 2 or self._size > _ROWS_IN_A_PART:
            return []

        def cut(rows: int, part: int) -> int:
            return min(-(-rows * part // (count * WIDTH)) * WIDTH, rows)

        before = {BEFORE: (0, 1)} if BEFORE in self._spans else {}
        spans = (
            {stage: (cut(rows, part), cut(rows, part + 1)) for stage, rows in stages.items()}
            for part in range(count)
        )
        return [_assembled(self._passes, before | own) for own in spans]

    @cached_property
    def _ending(self) -> Array:
        return _assembled(self._passes, {AFTER: (0, 1)})

    def __call__(self, point: Array) -> Array:
        if not self._parts:
            return super().__call__(point)
        point = np.ascontiguousarray(np.broadcast_to(point, self._inputs), float)

        def run(instructions: Array, memory: Array) -> tuple[Array, Array]:
            result = np.zeros(self._size)
            self._interpret(*(x.ctypes.data for x in (instructions, memory, point, result)))
            return memory, result

        sums, total = np.zeros(len(self._sums)), np.zeros(self._size)
        with np.errstate(invalid="ignore", over="ignore"):
            for memory, result in in_threads(
                lambda part: run(part, new_block(self._lane_count)), self._parts
            ):
                sums += memory[self._sums]
                total += result
            memory[self._sums] = sums
            return total + run(self._ending, memory)[1]
