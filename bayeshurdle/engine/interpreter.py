"""The one compiled loop that runs every model: a list of instructions over lanes of households.

An instruction is five integers: its opcode, the offset of its result lane, and three operands.
Each acts on a whole lane, so reading it costs little beside the arithmetic.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayeshurdle.engine import vectors
from bayeshurdle.maths import native, simd
from bayeshurdle.maths.native import WIDTH, Pointer, advance, copy, doubles_at

(
    SCALE, SCALE_ADD, MULTIPLY, MULTIPLY_ADD, ADD, SUBTRACT, COPY,
    DOT, DIVIDE, LESS, EQUAL, SELECT, SPREAD,
    EXP, EXPM1, LOG, LOG1P, SQRT, TANH, ARCTAN, ARCSINH,
    CONSTANT, COLUMN, LINEAR, KERNEL, SUM, PULL_BACK, STORE, GATHER, SCATTER,
) = range(30)  # fmt: skip
INSTRUCTION_SIZE = 5


@native.inlined
def _whole(opcode: int, out: Pointer, a: Pointer, b: Pointer, c: Pointer) -> None:
    """The commonest operations, on a full lane. To scale is to multiply by one number, `b[0]`."""
    if opcode == SCALE:
        vectors.scale(out, a, b, c)
    elif opcode == SCALE_ADD:
        vectors.scale_add(out, a, b, c)
    elif opcode == MULTIPLY:
        vectors.multiply(out, a, b, c)
    elif opcode == MULTIPLY_ADD:
        vectors.multiply_add(out, a, b, c)
    elif opcode == ADD:
        vectors.add(out, a, b, c)
    elif opcode == SUBTRACT:
        vectors.subtract(out, a, b, c)
    else:
        vectors.copy(out, a, b, c)


@native.inlined
def _part(opcode: int, out: Pointer, a: Pointer, b: Pointer, c: Pointer, count: int) -> None:
    """The same on the first `count` rows."""
    factor = b[0]
    if opcode == SCALE:
        for i in range(count):
            out[i] = a[i] * factor
    elif opcode == SCALE_ADD:
        for i in range(count):
            out[i] = a[i] * factor + c[i]
    elif opcode == MULTIPLY:
        for i in range(count):
            out[i] = a[i] * b[i]
    elif opcode == MULTIPLY_ADD:
        for i in range(count):
            out[i] = a[i] * b[i] + c[i]
    elif opcode == ADD:
        for i in range(count):
            out[i] = a[i] + b[i]
    elif opcode == SUBTRACT:
        for i in range(count):
            out[i] = a[i] - b[i]
    else:
        copy(out, a, count)


@native.inlined
def _arithmetic(opcode: int, out: Pointer, a: Pointer, b: Pointer, c: Pointer, count: int) -> None:
    if opcode == DOT:
        out[0] += native.dot(a, b, count)
    elif opcode == DIVIDE:
        for i in range(count):
            out[i] = a[i] / b[i]
    elif opcode == LESS:
        for i in range(count):
            out[i] = 1.0 if a[i] < b[i] else 0.0
    elif opcode == EQUAL:
        for i in range(count):
            out[i] = 1.0 if a[i] == b[i] else 0.0
    elif opcode == SELECT:
        for i in range(count):
            if_true, if_false = b[i], c[i]
            out[i] = if_true if a[i] != 0.0 else if_false
    else:
        value = a[0]
        for i in range(WIDTH):
            out[i] = value


@native.inlined
def _function(opcode: int, out: Pointer, a: Pointer, count: int) -> None:
    if opcode == EXP:
        for i in range(count):
            out[i] = simd.exp(a[i])
    elif opcode == EXPM1:
        for i in range(count):
            out[i] = simd.expm1(a[i])
    elif opcode == LOG:
        for i in range(count):
            out[i] = simd.log(a[i])
    elif opcode == LOG1P:
        for i in range(count):
            out[i] = simd.log1p(a[i])
    elif opcode == SQRT:
        for i in range(count):
            out[i] = math.sqrt(a[i])
    elif opcode == TANH:
        for i in range(count):
            out[i] = math.tanh(a[i])
    elif opcode == ARCTAN:
        for i in range(count):
            out[i] = math.atan(a[i])
    else:
        for i in range(count):
            out[i] = math.asinh(a[i])


@native.compiled
def _product(out: Pointer, x: Pointer, slopes: Pointer, width: int, count: int) -> None:
    """Four columns at a time, since loading and storing the sum costs more than multiplying."""
    for i in range(count):
        out[i] = 0.0
    for first in range(0, width - 3, 4):
        a, b, c, d = slopes[first], slopes[first + 1], slopes[first + 2], slopes[first + 3]
        own = advance(x, first * WIDTH)
        for i in range(count):
            out[i] += (
                a * own[i] + b * own[WIDTH + i] + c * own[2 * WIDTH + i] + d * own[3 * WIDTH + i]
            )
    for column in range(width - width % 4, width):
        own, slope = advance(x, column * WIDTH), slopes[column]
        for i in range(count):
            out[i] += slope * own[i]


def interpret(code: Pointer, m: Pointer, point: Pointer, result: Pointer) -> None:
    """Run `code` at the parameter vector `point`, in the working memory `m`.

    The code is a series of passes, each headed by the row that it stops before, its number of
    instructions and its first row, and ended by a header of zeros. Matrices are stored a block of
    rows at a time, column by column.
    """
    while code[0] > 0:
        rows, length, first = code[0], code[1], code[2]
        code = advance(code, INSTRUCTION_SIZE)
        for start in range(first, rows, WIDTH):
            count = min(WIDTH, rows - start)
            for line in range(length):
                word = advance(code, line * INSTRUCTION_SIZE)
                opcode, out, a, b, c = word[0], advance(m, word[1]), word[2], word[3], word[4]
                if opcode <= COPY and count == WIDTH:
                    _whole(opcode, out, advance(m, a), advance(m, b), advance(m, c))
                elif opcode <= COPY:
                    _part(opcode, out, advance(m, a), advance(m, b), advance(m, c), count)
                elif opcode <= SPREAD:
                    _arithmetic(opcode, out, advance(m, a), advance(m, b), advance(m, c), count)
                elif opcode <= ARCSINH:
                    _function(opcode, out, advance(m, a), count)
                elif opcode == CONSTANT:
                    out[0] = native.from_bits(a)
                elif opcode == COLUMN:
                    copy(out, advance(doubles_at(a), start), count)
                elif opcode == LINEAR:
                    _product(out, advance(doubles_at(a), start * c), advance(point, b), c, count)
                elif opcode == KERNEL:
                    native.call_kernel(a, m, count)
                elif opcode == SUM:
                    out[0] += native.total(advance(m, a), count)
                elif opcode == PULL_BACK:
                    for column in range(c):
                        x = advance(doubles_at(a), start * c + column * WIDTH)
                        result[b + column] += native.dot(out, x, count)
                elif opcode == STORE:
                    copy(advance(result, a + start), out, count)
                elif opcode == GATHER:
                    source, places = result if b else point, advance(doubles_at(a), start)
                    for i in range(count):
                        out[i] = source[int(places[i])]
                else:
                    places = advance(doubles_at(a), start)
                    for i in range(count):
                        result[int(places[i])] += out[i]
        code = advance(code, length * INSTRUCTION_SIZE)


@intrinsic
def call_interpreter(_: Any, address: Any, code: Any, memory: Any, point: Any, result: Any) -> Any:
    """Call `interpret` at an integer address, so that callers need not be compiled with it."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        function = builder.inttoptr(
            args[0], ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer()
        )
        builder.call(function, [builder.inttoptr(address, pointer) for address in args[1:]])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


def interpret_each(
    address: int, code: int, m: int, points: int, inputs: int, results: int, size: int, count: int
) -> None:
    """Run the code at `count` consecutive points. All pointers come as addresses."""
    for number in range(count):
        call_interpreter(
            address, code, m, points + 8 * number * inputs, results + 8 * number * size
        )


def compiled_for_many() -> Callable[..., None]:
    """`interpret_each`, which also runs without the interpreter lock."""
    return native.entry_point(interpret_each, ((types.int64,) * 8, types.void)).ctypes


def interpreter_address() -> int:
    arguments = (types.CPointer(types.int64), native.DOUBLES, native.DOUBLES, native.DOUBLES)
    return native.entry_point(interpret, (arguments, types.void)).address


@cache
def compiled_interpreter() -> Any:
    """`interpret` as a function of four addresses. It runs without the interpreter lock."""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(interpreter_address())
