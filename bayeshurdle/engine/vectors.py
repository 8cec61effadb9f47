"""Arithmetic on whole lanes, written out as vector instructions.

A compiled loop first checks its length and whether its lanes overlap, which adds about a tenth to
its time. These do neither.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayeshurdle.maths.native import DOUBLES, WIDTH

#: LLVM cuts a vector of this length to the processor's own.
_LENGTH = 16
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), _LENGTH), ir.IntType(32)
_FUSED = ["contract"]


def _lanewise(rule: Callable[..., Any], scales: bool = False) -> Any:
    """`out = rule(a, b, c)` for lanes. If it `scales`, b is the first number of its lane."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        out, *operands = (builder.bitcast(lane, _VECTOR.as_pointer()) for lane in args)
        first = builder.insert_element(_VECTOR(None), builder.load(args[2]), _INDEX(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _LENGTH)(None))
        for step in map(_INDEX, range(WIDTH // _LENGTH)):
            a, b, c = (builder.load(builder.gep(lane, [step]), align=8) for lane in operands)
            value = rule(builder, a, factor if scales else b, c)
            builder.store(value, builder.gep(out, [step]), align=8)
        return context.get_dummy_value()

    return intrinsic(lambda _, out, a, b, c: (types.void(*[DOUBLES] * 4), generate))


def _multiply(builder: Any, a: Any, b: Any, _: Any) -> Any:
    return builder.fmul(a, b, flags=_FUSED)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(_multiply(builder, a, b, c), c, flags=_FUSED)


scale, scale_add = _lanewise(_multiply, scales=True), _lanewise(_multiply_add, scales=True)
multiply, multiply_add = _lanewise(_multiply), _lanewise(_multiply_add)
add = _lanewise(lambda builder, a, b, _: builder.fadd(a, b))
subtract = _lanewise(lambda builder, a, b, _: builder.fsub(a, b))
copy = _lanewise(lambda _, a, b, c: a)
