"""Runs a tape's instructions: at one point or many, household by household or as totals."""

import threading
from functools import cached_property
from typing import Any

import numpy as np

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.assembler import Assembler, Output, assembled
from bayeshurdle.engine.tape import AFTER, BEFORE, Gather, Node, Tape
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import WIDTH, new_block

_ROWS_IN_A_CALL, _ROWS_IN_A_PART, _MOST_PARTS = 2**20, 2**15, 8
#: Points × households that the processor's cache holds.
_CACHED_CELLS = 2**16


class Program:
    """A function from `inputs` parameters to a vector of `size` results. Threads can share it."""

    def __init__(self, tape: Tape, outputs: list[Output], inputs: int, size: int) -> None:
        assembler = Assembler(outputs)
        self._passes, self._sums = assembler.passes, assembler.sums
        self._spans = {stage: (0, tape.rows[stage]) for stage in self._passes}
        self._code = assembled(self._passes, self._spans)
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
        # A panel has hundreds of programs, too many to keep a workspace each for every thread.
        results, memory = np.zeros((len(points), size)), new_block(self._lane_count)
        # Python sees Ctrl-C only between calls.
        step = 1 + _ROWS_IN_A_CALL // rows
        for first in range(0, len(points), step):
            part = points[first : first + step]
            code.compiled_for_many()(
                code.interpreter_address(), instructions.ctypes.data, memory.ctypes.data,
                part.ctypes.data, self._inputs, results[first:].ctypes.data, size, len(part),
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
                passes[stage] = passes[stage].copy()  # Other threads have other targets.
                passes[stage][-1, 2] = targets[-1].ctypes.data - 8 * spans[stage][0]
        instructions, size = assembled(passes, spans), 1 + stop - first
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
        return [assembled(self._passes, before | own) for own in spans]

    @cached_property
    def _ending(self) -> Array:
        return assembled(self._passes, {AFTER: (0, 1)})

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
