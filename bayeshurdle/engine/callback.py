"""A program as the C functions that a sampler calls, so that chains never wait for Python."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayeshurdle.engine import bends
from bayeshurdle.engine.interpreter import call_interpreter, interpreter_address
from bayeshurdle.engine.program import Program
from bayeshurdle.maths import native
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import DOUBLES, Pointer, advance, doubles_at

_INTEGERS = types.CPointer(types.int64)
# The table that the callbacks get: these entries, then a row for each workspace. A row holds a
# busy flag and the addresses of the code, the memory, the point and the result.
_INTERPRETER, _CENTRE, _ROOT, _DENSE, _BENDS, _WORKSPACES, _FIRST_ROW = range(7)
_ROW = 16  # Far enough apart that two threads never write to one cache line.
#: nutpie treats a positive status as a divergence, and goes on.
_NOT_FINITE = 3


@intrinsic
def _swap(_: Any, flag: Any, value: Any) -> Any:
    """Store `value` at `flag` and return what was there, as one step that no thread can split."""
    signature = types.int64(_INTEGERS, types.int64)
    return signature, lambda c, builder, s, args: builder.atomic_rmw("xchg", *args, "seq_cst")


def log_density(size: int, z: Pointer, gradient: Pointer, value: Pointer, table: Pointer) -> int:
    number = 0
    while _swap(advance(table, _FIRST_ROW + number * _ROW), 1) != 0:
        number = (number + 1) % table[_WORKSPACES]
    row = advance(table, _FIRST_ROW + number * _ROW)
    u, result = doubles_at(row[3]), doubles_at(row[4])
    centre, root = doubles_at(table[_CENTRE]), doubles_at(table[_ROOT])
    dense = table[_DENSE]
    for i in range(dense):
        u[i] = centre[i] + native.dot(advance(root, i * dense), z, dense)
        result[i], gradient[i] = 0.0, 0.0
    for i in range(dense, size):
        u[i], result[i] = z[i], 0.0
    log_jacobian, packed = 0.0, doubles_at(table[_BENDS])
    while packed[1] > 0:
        log_jacobian += bends.bend(packed, u)
        packed = advance(packed, bends.HEADER + int(packed[1]))
    call_interpreter(table[_INTERPRETER], row[1], row[2], row[3], row[4])
    total = value[0] = result[size] + log_jacobian
    packed = doubles_at(table[_BENDS])
    while packed[1] > 0:
        bends.unbend_gradient(packed, u, result)
        packed = advance(packed, bends.HEADER + int(packed[1]))
    for i in range(dense):
        slope = result[i]
        total += slope
        for j in range(dense):
            gradient[j] += slope * root[i * dense + j]
    for i in range(dense, size):
        gradient[i] = result[i]
        total += result[i]
    _swap(row, 0)
    return 0 if abs(total) < math.inf else _NOT_FINITE


def keep_draw(size: int, _: int, z: Pointer, kept: Pointer, table: Pointer) -> int:
    native.copy(kept, z, size)
    return 0


class Callbacks:
    """For a program that gives a gradient and then a value, at `centre` + `root` @ z.

    Entries of z beyond those that `centre` has are passed on as they are. That point is then
    `bent`, and the value includes the log Jacobian of the bends.
    """

    def __init__(
        self,
        program: Program,
        centre: Array,
        root: Array,
        threads: int,
        bent: Sequence[bends.Bend] = (),
    ) -> None:
        whole = types.int64
        self.log_density = native.entry_point(
            log_density, ((whole, DOUBLES, DOUBLES, DOUBLES, _INTEGERS), whole)
        )
        self.keep_draw = native.entry_point(
            keep_draw, ((whole, whole, DOUBLES, DOUBLES, _INTEGERS), whole)
        )
        affine = [np.array(part, dtype=float, order="C") for part in (centre, root)]
        workspaces = [program.new_workspace() for _ in range(threads)]
        packed = np.concatenate([*(bend.packed() for bend in bent), np.zeros(bends.HEADER)])
        self._kept = program, affine, packed, workspaces  # The table holds only their addresses.
        rows = np.zeros((threads, _ROW), np.int64)
        rows[:, 1:5] = [[array.ctypes.data for array in arrays] for arrays in workspaces]
        header = [
            interpreter_address(),
            *(part.ctypes.data for part in affine),
            len(centre),
            packed.ctypes.data,
            threads,
        ]
        self.table = np.concatenate([header, rows.ravel()])
