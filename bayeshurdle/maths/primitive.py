"""A PyTensor Op around a compiled kernel that gives a value and all its partial derivatives."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from bayeshurdle.compat import with_pullback
from bayeshurdle.maths import native
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.native import LANE, WIDTH, Pointer, advance, call_kernel, copy, doubles_at
from bayeshurdle.maths.symbols import Symbol, are_symbols


def is_symbolic(*values: Value) -> bool:
    """Whether a graph is being built, as opposed to numbers being computed."""
    return any(isinstance(value, Variable) for value in values)


def is_traced(value: Value) -> bool:
    """Whether it stands for an array whose computation the engine is recording."""
    return hasattr(type(value), "through_kernel")


def _stream_kernel(
    kernel: int, block: int, source: int, inputs: int, target: int, outputs: int, size: int
) -> None:
    """Run a kernel over `size` elements, a block at a time. All pointers come as addresses."""
    m = doubles_at(block)
    for start in range(0, size, WIDTH):
        count = min(WIDTH, size - start)
        for lane in range(inputs):
            copy(advance(m, lane * LANE), advance(doubles_at(source), lane * size + start), count)
        call_kernel(kernel, m, count)
        for lane in range(outputs):
            results = advance(doubles_at(target), lane * size + start)
            copy(results, advance(m, (inputs + lane) * LANE), count)


@cache
def _stream() -> Any:
    return native.entry_point(_stream_kernel, ((types.int64,) * 7, types.void)).ctypes


@with_pullback
class Primitive(Op):
    """An elementwise function that PyTensor lacks.

    `kernel(block, count)` finds its `arity` arguments in the first lanes of `block`. It leaves the
    value in the next lane, and the derivative in each argument in the lanes after that. Call
    `.of(...)` with tensors or arrays. Only first derivatives exist.
    """

    __props__ = ("kernel", "arity")

    def __init__(self, kernel: Callable[[Pointer, int], None], arity: int) -> None:
        self.kernel, self.arity = kernel, arity

    def __setstate__(self, state: dict[str, object]) -> None:
        """A process started by `spawn` gets graphs whose nodes it has never made."""
        for name, value in state.items():
            setattr(self, name, value)
        _register_with_numba()

    def __str__(self) -> str:
        return self.kernel.__name__.removesuffix("_kernel")

    @property
    def address(self) -> int:
        """Where the compiled kernel is in this process."""
        return native.entry_point(self.kernel, native.KERNEL_SIGNATURE).address

    def of(self, *arguments: Value) -> Value:
        """The value at broadcast arguments: a tensor if any of them is one, else an array."""
        for argument in arguments:
            if is_traced(argument):
                return argument.through_kernel(self, arguments)
        if are_symbols(*arguments):
            return Symbol(self, arguments)
        return self(*arguments)[0] if is_symbolic(*arguments) else self.evaluate(arguments, 1)[0]

    def evaluate(self, arguments: Sequence[Value], outputs: int) -> Array:
        """The value, then the partial derivatives, up to `outputs` arrays in all."""
        shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
        source, target = np.empty((self.arity, *shape)), np.empty((outputs, *shape))
        for lane, argument in enumerate(arguments):
            source[lane] = argument
        block = native.new_block(native.KERNEL_LANES)
        _stream()(
            self.address, block.ctypes.data, source.ctypes.data, self.arity,
            target.ctypes.data, outputs, target[0].size,
        )  # fmt: skip
        return target

    def make_node(self, *arguments: Value) -> Apply:
        tensors = [pt.as_tensor_variable(argument).astype("float64") for argument in arguments]
        if any(tensor.ndim for tensor in tensors):
            tensors = list(pt.broadcast_arrays(*tensors))
            _register_with_numba()
        return Apply(self, tensors, [tensors[0].type() for _ in range(self.arity + 1)])

    def perform(self, node: Apply, inputs: Sequence[Array], storage: Any) -> None:
        for cell, values in zip(storage, self.evaluate(inputs, self.arity + 1), strict=True):
            cell[0] = np.array(values)

    def infer_shape(self, *context: Any) -> list[Any]:
        """PyTensor passes the shapes of the inputs last."""
        return [context[-1][0]] * (self.arity + 1)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [cotangents[0] * partial for partial in outputs[1:]]


@cache
def _register_with_numba() -> None:
    """Let PyTensor's Numba backend call the kernels. Importing it is slow, hence the delay."""
    from pytensor.link.numba.dispatch import numba_funcify

    numba_funcify.register(Primitive)(_numba_version)


def _numba_version(op: Primitive, node: Apply, **_: Any) -> Any:
    stream, kernel, arity = _stream(), op.address, op.arity
    block_size = native.KERNEL_LANES * LANE

    @numba.njit
    def evaluate(source: Array) -> Array:
        target, block = np.empty((arity + 1, source.shape[1])), np.empty(block_size)
        stream(
            kernel, block.ctypes.data, source.ctypes.data, arity,
            target.ctypes.data, arity + 1, source.shape[1],
        )  # fmt: skip
        # Reading both arrays here stops Numba from freeing them before the call.
        block[0] = source.size
        return target

    # Numba needs the numbers of arguments and results spelled out.
    names = ", ".join(f"x{i}" for i in range(arity))
    flat = "".join(f"x{i}.ravel(), " for i in range(arity))
    results = ", ".join(f"out[{i}].copy().reshape(x0.shape)" for i in range(arity + 1))
    scope = {"np": np, "evaluate": evaluate}
    exec(f"def call({names}):\n out = evaluate(np.vstack(({flat})))\n return {results}", scope)
    return numba.njit(scope["call"])
