"""The one compiled loop that runs every model: a list of instructions over lanes of households.

An instruction is five integers: its opcode, the offset of its result lane, and three operands.
Each acts on a whole lane, so reading it costs little beside the arithmetic.
"""

import ctypes
import math
from functools import cache
from typing import Any

from numba import types

from bayeshurdle.maths import native, simd
from bayeshurdle.maths.native import WIDTH, Pointer, advance, copy, doubles_at

(
    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, EQUAL, SELECT, COPY, SPREAD,
    EXP, EXPM1, LOG, LOG1P, SQRT, TANH, ARCTAN, ARCSINH,
    CONSTANT, COLUMN, LINEAR, KERNEL, SUM, PULL_BACK, STORE, GATHER, SCATTER,
) = range(26)  # fmt: skip
INSTRUCTION_SIZE = 5


@native.reordered
def _total(x: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += x[i]
    return total


@native.inlined
def _arithmetic(opcode: int, out: Pointer, a: Pointer, b: Pointer, c: Pointer, count: int) -> None:
    if opcode == MULTIPLY:
        for i in range(count):
            out[i] = a[i] * b[i]
    elif opcode == ADD:
        for i in range(count):
            out[i] = a[i] + b[i]
    elif opcode == SUBTRACT:
        for i in range(count):
            out[i] = a[i] - b[i]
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
    elif opcode == COPY:
        copy(out, a, count)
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


def interpret(code: Pointer, m: Pointer, point: Pointer, result: Pointer) -> None:
    """Run `code` at the parameter vector `point`, in the working memory `m`.

    The code is a series of passes, each headed by its numbers of rows and instructions, and ended
    by a header of zero rows. Matrices are stored a block of rows at a time, column by column.
    """
    while code[0] > 0:
        rows, length = code[0], code[1]
        code = advance(code, INSTRUCTION_SIZE)
        for start in range(0, rows, WIDTH):
            count = min(WIDTH, rows - start)
            for line in range(length):
                word = advance(code, line * INSTRUCTION_SIZE)
                opcode, out, a, b, c = word[0], advance(m, word[1]), word[2], word[3], word[4]
                if opcode <= SPREAD:
                    _arithmetic(opcode, out, advance(m, a), advance(m, b), advance(m, c), count)
                elif opcode <= ARCSINH:
                    _function(opcode, out, advance(m, a), count)
                elif opcode == CONSTANT:
                    out[0] = native.from_bits(a)
                elif opcode == COLUMN:
                    copy(out, advance(doubles_at(a), start), count)
                elif opcode == LINEAR:
                    for i in range(count):
                        out[i] = 0.0
                    for column in range(c):
                        x, slope = (
                            advance(doubles_at(a), start * c + column * WIDTH),
                            point[b + column],
                        )
                        for i in range(count):
                            out[i] += slope * x[i]
                elif opcode == KERNEL:
                    native.call_kernel(a, m, count)
                elif opcode == SUM:
                    out[0] += _total(advance(m, a), count)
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


def interpreter_address() -> int:
    arguments = (types.CPointer(types.int64), native.DOUBLES, native.DOUBLES, native.DOUBLES)
    return native.entry_point(interpret, (arguments, types.void)).address


@cache
def compiled_interpreter() -> Any:
    """`interpret` as a function of four addresses. It runs without the interpreter lock."""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(interpreter_address())
