"""A large graph as one PyTensor operation, which the engine runs.

PyTensor takes minutes to compile the likelihood of a demand system, and the engine milliseconds.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any, TypeAlias

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from bayeshurdle.compat import with_pullback
from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import BEFORE, KERNEL_RESULT, Linear, Node, Tape
from bayeshurdle.errors import EngineError
from bayeshurdle.maths.arrays import Array, Value

#: A graph with fewer operations than this, its gradient included, compiles soon enough.
_LARGE = 100
_running = threading.Lock()
#: Values, their slopes in each scalar, and their slopes in their own row of each vector.
_Results: TypeAlias = tuple[Array, Array, Array]


class _Lowered:
    """`count` values, each a sum of nodes that read some scalars and one row of some vectors."""

    def __init__(self, scalars: int, vectors: int, count: int) -> None:
        self.tape, self.shape = Tape(), (scalars, vectors, count)
        self.lowering = Lowering(self.tape)
        #: A vector is its values plus an input that stays at zero, in which it has a slope.
        self.inputs = [
            self.tape.linear(Linear(np.ones((1, 1)), j), BEFORE) for j in range(scalars + vectors)
        ]
        self._buffers: list[tuple[Array, Array]] = []
        self._outputs: list[Output] = []
        self._places = np.empty(0, int)

    def symbols(self, rows: Array, stage: int) -> list[Value]:
        """The scalars and then the vectors, as a new stage with these rows sees them."""
        scalars, vectors, _ = self.shape
        buffer = np.zeros((vectors, len(rows)))
        self._buffers.append((rows, buffer))
        columns = [0.0] * scalars + [self.tape.column(values, stage) for values in buffer]
        return [self.lowering.symbol(x + c) for x, c in zip(self.inputs, columns, strict=True)]

    def add(self, node: Node, rows: Array, stage: int) -> None:
        slopes: dict[int, Node] = {}
        # Lowering joins a weighted sum of inputs into one product, whose slope reaches each.
        for x, slope in row_gradients(node).items():
            for line, weight in enumerate(x.detail.matrix[0].tolist(), 1 + x.detail.first):
                if weight:
                    slopes[line] = slope * weight + slopes.get(line, 0.0)
        for line, result in {0: node, **slopes}.items():
            self._outputs.append(Output(result, stage, len(self._places)))
            self._places = np.concatenate([self._places, line * self.shape[2] + rows])

    @cached_property
    def _program(self) -> Program:
        return Program(self.tape, self._outputs, len(self.inputs), len(self._places))

    def __call__(self, scalars: Array, vectors: Array) -> _Results:
        first, second, count = self.shape
        with _running:  # Threads share the buffers.
            for rows, buffer in self._buffers:
                buffer[:] = vectors[:, rows]
            found = self._program(np.concatenate([scalars, np.zeros(second)]))
        lines = np.bincount(self._places, found, (1 + first + second) * count).reshape(-1, count)
        return lines[0], lines[1 : 1 + first], lines[1 + first :]


@with_pullback
class Fused(Op):
    """From a vector of scalars and a stack of vectors to `_Results`."""

    def __init__(self, lower: Callable[[], _Lowered]) -> None:
        self._lower = lower

    def __reduce__(self) -> tuple[object, ...]:
        """A program holds addresses, which mean nothing in another process."""
        return _unpickled, (self._lower,)

    @cached_property
    def lowered(self) -> _Lowered:
        return self._lower()

    def make_node(self, scalars: Variable, vectors: Variable) -> Apply:
        _register_with_numba()
        first, second, count = self.lowered.shape
        shapes = (count,), (first, count), (second, count)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        return Apply(self, [scalars, vectors], outputs)

    def perform(self, node: Apply, inputs: Sequence[Array], storage: Any) -> None:
        for cell, values in zip(storage, self.lowered(*inputs), strict=True):
            cell[0] = values

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [outputs[1] @ cotangents[0], outputs[2] * cotangents[0]]


def _unpickled(lower: Callable[[], _Lowered]) -> Fused:
    _register_with_numba()
    return Fused(lower)


@cache
def _register_with_numba() -> None:
    from pytensor.link.numba.dispatch import numba_funcify

    numba_funcify.register(Fused)(_numba_version)


def _numba_version(op: Fused, **_: object) -> Callable[[Array, Array], _Results]:
    def evaluate(scalars: Array, vectors: Array) -> _Results:
        return op.lowered(scalars, vectors)

    @numba.njit
    def call(scalars: Array, vectors: Array) -> _Results:
        with numba.objmode(values="float64[::1]", one="float64[:, ::1]", two="float64[:, ::1]"):
            values, one, two = evaluate(scalars, vectors)
        return values, one, two

    return call


def _lower_terms(
    pieces: Sequence[Piece], scalars: list[str], vectors: list[str], held: Values, d: Values
) -> _Lowered:
    lowered = _Lowered(len(scalars), len(vectors), len(pieces[0].rows))

    def column(rows: Array, stage: int, name: str) -> Value:
        return lowered.lowering.symbol(lowered.tape.column(d[name][rows], stage))

    for piece in pieces:
        if len(rows := np.flatnonzero(piece.rows)):
            stage = lowered.tape.new_stage(len(rows))
            p = dict(zip([*scalars, *vectors], lowered.symbols(rows, stage), strict=True))
            term = piece.loglik({**held, **p}, LazyValues(partial(column, rows, stage)))
            lowered.add(lowered.lowering.node(term), rows, stage)
    return lowered


def fused_terms(pieces: Sequence[Piece], p: Values, d: Values) -> Value | None:
    """Each household's term, or None where the plain graph is better or is the only way.

    A graph without a kernel stays plain however large, and so keeps its Hessian and every backend.
    """
    held = {name: value for name, value in p.items() if not isinstance(value, Variable)}
    scalars, vectors = ([n for n in p if n not in held and p[n].ndim == ndim] for ndim in (0, 1))
    op = Fused(partial(_lower_terms, pieces, scalars, vectors, held, d))
    try:
        nodes = op.lowered.tape.nodes
    except EngineError:
        return None
    if len(nodes) < _LARGE or not any(node.opcode == KERNEL_RESULT for node in nodes):
        return None
    stacked = pt.stack([p[name] for name in scalars]) if scalars else pt.zeros(0)
    return op(stacked, pt.stack([p[name] for name in vectors]))[0]


def _lower_map(layout: Layout) -> _Lowered:
    lowered = _Lowered(len(layout), 0, len(layout))

    def product(weights: Array, first: int) -> Value:
        terms = (lowered.inputs[first + j] * float(w) for j, w in enumerate(weights) if w)
        return lowered.lowering.symbol(sum(terms, lowered.tape.as_node(0.0)))

    known = layout.resolve(product)
    for position in range(len(layout)):
        node = lowered.lowering.node(layout.parameter(position, product, known))
        lowered.add(node, np.array([position]), BEFORE)
    return lowered


def fused_map(layout: Layout, u: Value) -> Value:
    """The free parameters in the data's units."""
    return Fused(partial(_lower_map, layout))(u, pt.zeros((0, len(layout))))[0]
