"""Algebra of small matrices whose entries are arrays or tensors, one matrix for each element."""

from collections.abc import Sequence
from typing import TypeAlias

from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value

#: Row i holds entries 0 to i: a lower triangular matrix, or the lower half of a symmetric one.
Lower: TypeAlias = Sequence[Sequence[Value]]


def cholesky(symmetric: Lower, least_pivot: float | None = None) -> Lower:
    """L with L L' = `symmetric`. With `least_pivot`, of a positive definite matrix near it."""
    root: list[list[Value]] = []
    for i, row in enumerate(symmetric):
        own: list[Value] = []
        for j in range(i):
            own.append((row[j] - sum(own[k] * root[j][k] for k in range(j))) / root[j][j])
        pivot = row[i] - sum(entry * entry for entry in own)
        pivot = pivot if least_pivot is None else ops.maximum(pivot, least_pivot)
        root.append([*own, ops.sqrt(pivot)])
    return root


def times(lower: Lower, x: Sequence[Value]) -> list[Value]:
    """L x."""
    return [sum(entry * x[j] for j, entry in enumerate(row)) for row in lower]


def transposed_times(lower: Lower, x: Sequence[Value]) -> list[Value]:
    """L' x."""
    return [sum(lower[i][j] * x[i] for i in range(j, len(lower))) for j in range(len(lower))]


def solve(lower: Lower, x: Sequence[Value]) -> list[Value]:
    """L⁻¹ x."""
    found: list[Value] = []
    for i, row in enumerate(lower):
        found.append((x[i] - sum(row[j] * found[j] for j in range(i))) / row[i])
    return found


def transposed_solve(lower: Lower, x: Sequence[Value]) -> list[Value]:
    """L'⁻¹ x."""
    found: dict[int, Value] = {}
    for j in reversed(range(len(lower))):
        found[j] = (x[j] - sum(lower[i][j] * found[i] for i in found)) / lower[j][j]
    return [found[j] for j in range(len(lower))]


def inverse_root(lower: Lower) -> Lower:
    """The Cholesky factor of the inverse of L L'."""
    size = len(lower)
    columns = [solve(lower, [float(i == j) for i in range(size)]) for j in range(size)]

    def entry(i: int, j: int) -> Value:
        return sum(columns[i][k] * columns[j][k] for k in range(i, size))

    return cholesky([[entry(i, j) for j in range(i + 1)] for i in range(size)])
