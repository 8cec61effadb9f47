"""A flat record of a per-household computation, in which equal nodes appear once.

Every node belongs to a *stage*: `BEFORE` depends on parameters alone and runs once; each group of
households has its own stage; `AFTER` combines sums over the groups.
"""

import sys
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from bayeshurdle.engine import interpreter as code
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import WIDTH

BEFORE, AFTER = 0, sys.maxsize
#: Not an instruction: one of the results that a `KERNEL` node leaves behind.
KERNEL_RESULT = -1


@dataclass(frozen=True, eq=False)
class Linear:
    """The product of `matrix` with the parameters from position `first` on."""

    matrix: Array
    first: int

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.width)

    @cached_property
    def blocked(self) -> Array:
        """The matrix as the interpreter reads it: blocks of rows, column by column."""
        whole, rest = divmod(len(self.matrix), WIDTH)
        blocked = np.zeros((whole + 1, self.width, WIDTH))
        blocked[:whole] = (
            self.matrix[: whole * WIDTH].reshape(whole, WIDTH, self.width).swapaxes(1, 2)
        )
        blocked[whole, :, :rest] = self.matrix[whole * WIDTH :].T
        return blocked


class Gather:
    """For each row, the entry at `source` of the point or, if `in_result`, of the result.

    The gradient in it is added to the result at `target`. Without one, it counts as a constant.
    """

    def __init__(self, source: Array, target: Array | None, in_result: bool = False) -> None:
        # The interpreter reads every array as doubles, which hold any position exactly.
        self.source, self.in_result = source.astype(float), in_result
        self.target = self.source if target is source else target
        if self.target is not None:
            self.target = self.target.astype(float, copy=False)


# Not frozen, which would triple the time to record one.
@dataclass(eq=False, slots=True)
class Node:
    """One operation. `detail` is its number, column, input, primitive or result position."""

    tape: "Tape" = field(repr=False)
    number: int
    opcode: int
    arguments: tuple["Node", ...] = field(repr=False)
    detail: Any
    stage: int
    #: Whether the node changes smoothly with the parameters, and so passes a gradient back.
    varies: bool

    def equals(self, value: float) -> bool:
        return self.opcode == code.CONSTANT and self.detail == value

    def _commuting(self, opcode: int, operand: "Node | float", neutral: float) -> "Node":
        """Most nodes are made here, so it takes no detour through `Tape.apply`."""
        other = operand if isinstance(operand, Node) else self.tape.as_node(operand)
        if self.opcode == code.CONSTANT and self.detail == neutral:
            return other
        if other.opcode == code.CONSTANT and other.detail == neutral:
            return self
        pair = (self, other) if self.number < other.number else (other, self)
        stage = self.stage if self.stage > other.stage else other.stage
        return self.tape.record(opcode, pair, None, stage, self.varies or other.varies, None)

    def __add__(self, other: "Node | float") -> "Node":
        return self._commuting(code.ADD, other, 0)

    def __mul__(self, other: "Node | float") -> "Node":
        return self._commuting(code.MULTIPLY, other, 1)

    def __sub__(self, other: "Node | float") -> "Node":
        other = self.tape.as_node(other)
        return self if other.equals(0) else self.tape.apply(code.SUBTRACT, self, other)

    def __truediv__(self, other: "Node") -> "Node":
        if other.stage == BEFORE and self.stage != BEFORE:  # Divide once, multiply many times.
            return self * (self.tape.as_node(1.0) / other)
        return self if other.equals(1) else self.tape.apply(code.DIVIDE, self, other)

    def __neg__(self) -> "Node":
        return self * -1.0


class Tape:
    """Nodes in an order in which they can be run, and the number of rows in each stage."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.rows: dict[int, int] = {BEFORE: 1, AFTER: 1}
        self._known: dict[tuple[Any, ...], Node] = {}

    def new_stage(self, rows: int) -> int:
        """Open a stage for a group of `rows` households."""
        stage = len(self.rows) - 1
        self.rows[stage] = rows
        return stage

    def as_node(self, value: "Node | float") -> Node:
        if isinstance(value, Node):
            return value
        return self.record(code.CONSTANT, (), float(value), BEFORE, False, key=float(value))

    def column(self, values: Array, stage: int) -> Node:
        values = np.ascontiguousarray(values, dtype=float)
        return self.record(code.COLUMN, (), values, stage, False, key=id(values))

    def linear(self, linear: Linear, stage: int) -> Node:
        return self.record(code.LINEAR, (), linear, stage, True, key=linear)

    def gather(self, gather: Gather, stage: int) -> Node:
        return self.record(code.GATHER, (), gather, stage, gather.target is not None, key=gather)

    def sum(self, node: Node, stage: int) -> Node:
        """The sum of `node` over the rows of `stage`, which is the new node's `detail`."""
        return self.record(code.SUM, (node,), stage, AFTER, node.varies, key=stage)

    def apply(self, opcode: int, *operands: "Node | float", detail: Any = None) -> Node:
        arguments = tuple(map(self.as_node, operands))
        stage, varies = BEFORE, False
        for node in arguments:
            stage, varies = max(stage, node.stage), varies or node.varies
        varies = varies and opcode not in (code.LESS, code.EQUAL)
        return self.record(opcode, arguments, detail, stage, varies, key=detail)

    def record(
        self,
        opcode: int,
        arguments: tuple[Node, ...],
        detail: Any,
        stage: int,
        varies: bool,
        key: Any,
    ) -> Node:
        """The node of this description, where `key` stands for the `detail`."""
        if (node := self._known.get(identity := (opcode, arguments, stage, key))) is None:
            node = Node(self, len(self.nodes), opcode, arguments, detail, stage, varies)
            self._known[identity] = node
            self.nodes.append(node)
        return node


def ancestors(nodes: list[Node]) -> list[Node]:
    """The nodes and all they depend on, in running order."""
    found, pending = set(nodes), list(nodes)
    while pending:
        for argument in pending.pop().arguments:
            if argument not in found:
                found.add(argument)
                pending.append(argument)
    return sorted(found, key=attrgetter("number"))
