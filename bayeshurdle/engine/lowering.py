"""Copies a PyTensor graph of scalars onto a tape."""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant, Variable

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.tape import BEFORE, KERNEL_RESULT, Linear, Node, Tape
from bayeshurdle.errors import EngineError
from bayeshurdle.maths.arrays import Value
from bayeshurdle.maths.primitive import Primitive
from bayeshurdle.maths.symbols import Symbol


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


def _weighted_sum(weights: Sequence[float], terms: Sequence[Node]) -> Node:
    """The terms that are multiples of one entry of the point make a single product with it."""
    tape, slopes = terms[0].tape, defaultdict[int, float](float)
    total = tape.as_node(0.0)
    for weight, term in zip(weights, terms, strict=True):
        factors = term.arguments if term.opcode == code.MULTIPLY else (term,)
        entry, *rest = sorted(factors, key=lambda factor: factor.opcode == code.CONSTANT)
        is_entry = entry.opcode == code.LINEAR and entry.stage == BEFORE and entry.detail.width == 1
        if is_entry and all(factor.opcode == code.CONSTANT for factor in rest):
            scale = entry.detail.matrix.item() * (rest[0].detail if rest else 1.0)
            slopes[entry.detail.first] += weight * scale
        else:
            total += term * weight
    if not slopes:
        return total
    row = np.array([[slopes.get(j, 0.0) for j in range(min(slopes), max(slopes) + 1)]])
    return total + tape.linear(Linear(row, min(slopes)), BEFORE)


class Lowering:
    """Hands out PyTensor scalars that stand for nodes, and turns graphs of them into nodes."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._nodes: dict[Variable, Node] = {}

    def symbol(self, node: Node) -> Variable:
        variable = Symbol()
        self._nodes[variable] = node
        return variable

    def node(self, value: Value) -> Node:
        nodes = self._nodes
        pending = [value] if _is_computed(value) else []
        while pending:  # A loop, because long graphs would overflow the stack.
            if (variable := pending[-1]) in nodes:
                pending.pop()
                continue
            operation, operands = _parts(variable)
            if missing := [x for x in operands if _is_computed(x) and x not in nodes]:
                pending += missing
            else:
                nodes[variable] = _lower(operation, [self._known(x) for x in operands])
        return self._known(value)

    def _known(self, value: Value) -> Node:
        if _is_computed(value):
            return self._nodes[value]
        return self._tape.as_node(value.data if isinstance(value, Constant) else value)


def _is_computed(value: Value) -> bool:
    return type(value) is Symbol or (isinstance(value, Variable) and value.owner is not None)


def _parts(variable: Any) -> tuple[Any, Sequence[Value]]:
    """The operation that gives a variable, as a `Symbol` holds it, and its operands."""
    if isinstance(variable, Symbol):
        return variable.operation, variable.operands
    op = variable.owner.op
    name = type(getattr(op, "scalar_op", op)).__name__
    return op if isinstance(op, Primitive) else name, variable.owner.inputs


def _lower(operation: Any, arguments: list[Node]) -> Node:
    if isinstance(operation, tuple):
        return _weighted_sum(operation, arguments)
    if isinstance(operation, Primitive):
        return kernel_value(operation, arguments)
    if operation not in OPERATIONS:
        raise EngineError(f"The engine lacks the operation {operation}.")
    return OPERATIONS[operation](*arguments)
