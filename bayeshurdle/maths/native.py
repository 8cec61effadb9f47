"""The ground that compiled routines stand on: lanes of numbers, raw pointers and entry points.

A *block* is a stretch of memory cut into lanes `LANE` numbers apart. A lane holds one quantity
for up to `WIDTH` households, so a loop over a lane vectorises and stays in the processor's cache.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayeshurdle import compat
from bayeshurdle.errors import EngineError, FitError, warn
from bayeshurdle.maths.arrays import Array

WIDTH = 128
LANE = WIDTH + 8  # Not a power of two, or all lanes would compete for the same cache sets.
KERNEL_LANES = 40  # What a kernel may use for its arguments, results and working space.

Pointer: TypeAlias = Any
DOUBLES = types.CPointer(types.float64)
KERNEL_SIGNATURE = ((DOUBLES, types.int64), types.void)

# Fused multiply-add only: the rest of fast-math would assume away NaN and infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

#: Decorators for functions that only compiled code calls.
compiled: Callable[..., Any] = numba.njit(**_OPTIONS, **_INTERNAL)
inlined: Callable[..., Any] = numba.njit(**_OPTIONS, **_INTERNAL, forceinline=True)
reordered: Callable[..., Any] = numba.njit(**_INTERNAL, fastmath={"contract", "reassoc"})


class Routine(Protocol):
    """A compiled C function."""

    address: int
    ctypes: Callable[..., Any]


_entry_points: dict[Callable[..., Any], Routine] = {}
_compiling = threading.Lock()


@compat.private_parts("numba")
def _cached_routine(function: Callable[..., Any], signature: Any) -> Routine:
    from numba.core.ccallback import CFunc

    from bayeshurdle.maths.compile_cache import DiskCache

    routine = CFunc(function, signature, {}, {**_OPTIONS, "_nrt": False})
    routine._cache = DiskCache(function)
    routine.compile()
    return routine


def _routine(function: Callable[..., Any], signature: Any) -> Routine:
    try:
        return _cached_routine(function, signature)
    except EngineError as error:
        with compat.private_parts("numba"):
            routine = numba.cfunc(signature[1](*signature[0]), **_OPTIONS)(function)
        cost = " Routines are compiled anew in each process, which takes some seconds."
        warn("no_compile_cache", error.message, cost)
        return routine


def entry_point(function: Callable[..., Any], signature: Any) -> Routine:
    """`function` as a C function: compiled on first use, and then read from the disk cache."""
    with _compiling:
        if function not in _entry_points:
            if numba.config.DISABLE_JIT:
                raise FitError(
                    "NUMBA_DISABLE_JIT is set, but bayeshurdle's routines work only when "
                    "compiled. Unset it, or set it to 0, and start Python again."
                )
            _entry_points[function] = _routine(function, signature)
        return _entry_points[function]


def lanes(count: int, first: int = 0) -> tuple[int, ...]:
    """The offsets of `count` consecutive lanes."""
    return tuple(LANE * lane for lane in range(first, first + count))


def new_block(lane_count: int) -> Array:
    """Zeroed memory for `lane_count` lanes, starting on a cache line."""
    memory = np.zeros(lane_count * LANE + 8)
    return memory[-memory.ctypes.data % 64 // 8 :]


@intrinsic
def advance(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, args: builder.gep(args[0], args[1:])


@intrinsic
def doubles_at(_: Any, address: Any) -> Any:
    """A pointer to the numbers at an integer address."""
    pointer = ir.DoubleType().as_pointer()
    return DOUBLES(types.int64), lambda c, builder, s, args: builder.inttoptr(args[0], pointer)


@intrinsic
def call_kernel(_: Any, address: Any, block: Any, count: Any) -> Any:
    """Call the kernel at an integer address, so that callers need not be compiled with it."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kernel = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], kernel.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(types.int64, DOUBLES, types.int64), generate


@intrinsic
def bits_of(_: Any, number: Any) -> Any:
    """The bits of a float, as an integer."""
    signature = types.int64(types.float64)
    return signature, lambda c, builder, s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The float with these bits."""
    signature = types.float64(types.int64)
    return signature, lambda c, builder, s, args: builder.bitcast(args[0], ir.DoubleType())


def polynomial(coefficients: Sequence[float]) -> Any:
    """A compiled polynomial with these coefficients, lowest power first, fully unrolled."""
    constants = [ir.Constant(ir.DoubleType(), float(c)) for c in coefficients]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def horner(terms: list[Any], x: Any) -> Any:
            if len(terms) == 1:
                return terms[0]
            product = builder.fmul(horner(terms[1:], x), x, flags=["contract"])
            return builder.fadd(product, terms[0], flags=["contract"])

        # Four short chains that run side by side: one long chain leaves the processor waiting.
        square = builder.fmul(args[0], args[0])
        fourth = builder.fmul(square, square)
        return horner([horner(constants[first::4], fourth) for first in range(4)], args[0])

    return intrinsic(lambda _, x: (types.float64(types.float64), generate))


@inlined
def copy(target: Pointer, source: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@reordered
def dot(x: Pointer, y: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += x[i] * y[i]
    return total


@reordered
def total(x: Pointer, count: int) -> float:
    found = 0.0
    for i in range(count):
        found += x[i]
    return found
