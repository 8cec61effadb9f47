"""Copies a PyTensor graph of scalars onto a tape."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.tape import KERNEL_RESULT, Node, Tape
from bayeshurdle.errors import EngineError
from bayeshurdle.maths.arrays import Value
from bayeshurdle.maths.primitive import Primitive


def _direct(opcode: int) -> Callable[..., Node]:
    return lambda *nodes: nodes[0].tape.apply(opcode, *nodes)


_less, _equal, _select = _direct(code.LESS), _direct(code.EQUAL), _direct(code.SELECT)


def _power(base: Node, exponent: Node) -> Node:
    for whole in range(1, 5):
        if exponent.equals(whole):
            return reduce(operator.mul, [base] * whole)
    return base.tape.apply(code.EXP, exponent * base.tape.apply(code.LOG, base))


#: By the class name of PyTensor's scalar operation. Truth values are 0 and 1.
OPERATIONS: dict[str, Callable[..., Node]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Pow": _power,
    "Abs": lambda x: _select(_less(x, 0.0), -x, x),
    "Cast": lambda x: x,
    "Switch": _select,
    "LT": _less,
    "GT": lambda a, b: _less(b, a),
    "LE": lambda a, b: _less(a, b) + _equal(a, b),
    "GE": lambda a, b: _less(b, a) + _equal(a, b),
    "AND": operator.mul,
    "OR": lambda a, b: a + b - a * b,
    "Exp": _direct(code.EXP),
    "Expm1": _direct(code.EXPM1),
    "Log": _direct(code.LOG),
    "Log1p": _direct(code.LOG1P),
    "Sqrt": _direct(code.SQRT),
    "Tanh": _direct(code.TANH),
    "ArcTan": _direct(code.ARCTAN),
    "ArcSinh": _direct(code.ARCSINH),
}


def kernel_value(primitive: Primitive, arguments: Sequence[Node]) -> Node:
    tape = arguments[0].tape
    return tape.apply(
        KERNEL_RESULT, tape.apply(code.KERNEL, *arguments, detail=primitive), detail=0
    )


class Lowering:
    """Hands out PyTensor scalars that stand for nodes, and turns graphs of them into nodes."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._nodes: dict[Variable, Node] = {}

    def symbol(self, node: Node) -> Variable:
        variable = pt.dscalar()
        self._nodes[variable] = node
        return variable

    def node(self, value: Value) -> Node:
        if not isinstance(value, Variable):
            return self._tape.as_node(value)
        pending = [value]
        while pending:  # A loop, because long graphs would overflow the stack.
            variable = pending[-1]
            if variable in self._nodes:
                pending.pop()
            elif isinstance(variable, Constant):
                self._nodes[variable] = self._tape.as_node(variable.data)
            elif missing := [x for x in variable.owner.inputs if x not in self._nodes]:
                pending += missing
            else:
                arguments = [self._nodes[x] for x in variable.owner.inputs]
                self._nodes[variable] = self._lower(variable.owner.op, arguments)
                variable.tag.trace = []  # PyTensor's stack traces are most of a graph's memory.
        return self._nodes[value]

    def _lower(self, op: Any, arguments: list[Node]) -> Node:
        if isinstance(op, Primitive):
            return kernel_value(op, arguments)
        name = type(getattr(op, "scalar_op", op)).__name__
        if name not in OPERATIONS:
            raise EngineError(f"The engine lacks the operation {name}.")
        return OPERATIONS[name](*arguments)
