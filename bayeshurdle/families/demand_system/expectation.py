"""The mean of a truncated amount that depends on the truncated amounts of later goods.

It has no closed form. Each later good is either not bought, or bought at one of the nodes of the
Gauss rule of its own truncated normal distribution, which makes a tree of weighted cases.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayeshurdle.families.demand_system.amounts import Conditional, truncated_mean
from bayeshurdle.maths import native
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.native import Pointer, advance, compiled, doubles_at, inlined
from bayeshurdle.maths.quadrature import unit_rule

#: Rules are tabulated by mean / sd. Above the range truncation does nothing, and below it
#: the distribution is exponential.
_LOWEST, _HIGHEST, _STEPS_A_UNIT = -40.0, 8.0, 128
_MOST_NODES = 20
#: Rules are shortened to keep a tree near this many cases.
_USUAL_CASES = 125
#: A tree with more cases than this is thinned before it grows further.
_MOST_CASES = 1024


@cache
def _gauss_rules(size: int) -> Array:
    """Nodes and weights for the unit normal truncated at zero, shaped (mean, node, 2)."""
    means = np.linspace(_LOWEST, _HIGHEST, int(_HIGHEST - _LOWEST) * _STEPS_A_UNIT + 1)[:, None]
    points, mass = unit_rule(96)
    points = points * (means + np.sqrt(np.minimum(means, 0) ** 2 + 12.0**2))
    mass = mass * np.exp(-0.5 * ((points - means) ** 2 - np.minimum(means, 0) ** 2))
    # Lanczos on that fine rule gives the Jacobi matrix, whose eigenvalues are the nodes.
    jacobi, current = np.zeros((len(means), size, size)), np.sqrt(mass / mass.sum(1, keepdims=True))
    behind = np.zeros_like(current)
    for k in range(size):
        jacobi[:, k, k] = (points * current**2).sum(axis=1)
        ahead = (points - jacobi[:, k, k, None]) * current - behind
        length = np.linalg.norm(ahead, axis=1, keepdims=True)
        jacobi[:, k + 1 : k + 2, k] = length
        behind, current = length * current, ahead / length
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.ascontiguousarray(np.stack([nodes, vectors[:, 0] ** 2], axis=-1))


@inlined
def _look_up(rules: Pointer, size: int, ratio: float, node: int) -> tuple[float, float]:
    """A node, in sds above zero, and its weight."""
    inside = min(ratio, _HIGHEST - 1e-9) if ratio > _LOWEST else _LOWEST
    position = (inside - _LOWEST) * _STEPS_A_UNIT
    below = advance(rules, 2 * (int(position) * size + node))
    above, part = advance(below, 2 * size), position - int(position)
    value = below[0] + part * (above[0] - below[0])
    if ratio != inside:
        value = value + (ratio - inside) if ratio > _LOWEST else value * _LOWEST / ratio
    return value, below[1] + part * (above[1] - below[1])


@inlined
def _width(goods: int) -> int:
    """A case holds its weight, the goods' means, and the lower triangle of their covariance."""
    return 1 + goods + goods * (goods + 1) // 2


@inlined
def _branch(case: Pointer, child: Pointer, last: int, weight: float, precision: float,
            surprise: float) -> None:  # fmt: skip
    """The case without its last good. A `precision` of zero learns nothing from that good."""
    covariance = advance(case, last + 2)
    cross, entry = advance(covariance, last * (last + 1) // 2), 0
    child[0] = case[0] * weight
    for i in range(last):
        gain = cross[i] * precision
        child[1 + i] = case[1 + i] + gain * surprise
        for j in range(i + 1):
            child[1 + last + entry] = covariance[entry] - gain * cross[j]
            entry += 1


@compiled
def _grow(cases: Pointer, count: int, children: Pointer, last: int, chance: float,
          rules: Pointer, size: int) -> int:  # fmt: skip
    """Branch on the last good, which is bought with this chance. Gives the number of children."""
    made, width = 0, _width(last + 1)
    for number in range(count):
        case = advance(cases, number * width)
        if chance != 1.0:
            _branch(case, advance(children, made * _width(last)), last, 1.0 - chance, 0.0, 0.0)
            made += 1
        if chance != 0.0:
            mean, precision = case[1 + last], 1.0 / case[width - 1]
            sd = math.sqrt(case[width - 1])
            for node in range(size):
                value, weight = _look_up(rules, size, mean * sd * precision, node)
                child = advance(children, made * _width(last))
                _branch(case, child, last, chance * weight, precision, sd * value - mean)
                made += 1
    return made


@inlined
def _finish(case: Pointer, chance: float, rules: Pointer, size: int, means: Pointer) -> float:
    """The first good's mean in a case of two goods. Most of the work is here, so none is stored."""
    mean, other, variance, cross, other_variance = case[1], case[2], case[3], case[4], case[5]
    total = 0.0
    if chance != 1.0:
        sd = math.sqrt(variance)
        total = (1.0 - chance) * sd * _look_up(means, 1, mean / sd, 0)[0]
    if chance != 0.0:
        precision = 1.0 / math.sqrt(other_variance)
        ratio, loading = other * precision, cross * precision
        sd = math.sqrt(variance - loading * loading)
        inverse, bought = 1.0 / sd, 0.0
        for node in range(size):
            value, weight = _look_up(rules, size, ratio, node)
            bought += (
                weight * _look_up(means, 1, (mean + loading * (value - ratio)) * inverse, 0)[0]
            )
        total += chance * sd * bought
    return total


@compiled
def _moments(entries: Pointer, cases: Pointer, count: int, width: int) -> tuple[float, float]:
    """The weighted mean and sd of one entry over the cases."""
    mean = variance = 0.0
    for at in range(0, count * width, width):
        mean += cases[at] * entries[at]
    for at in range(0, count * width, width):
        variance += cases[at] * (entries[at] - mean) ** 2
    return mean, math.sqrt(variance)


@compiled
def _thin(cases: Pointer, count: int, goods: int, wanted: Pointer) -> int:
    """Keep a stratified sample of the cases, in place. Gives how many are left.

    Each good's means are then moved back to the centre and spread that they had, which removes
    most of the sampling error.
    """
    kept, drawn, reached, width = 0, 0, 0.0, _width(goods)
    for i in range(goods):
        wanted[2 * i], wanted[2 * i + 1] = _moments(advance(cases, 1 + i), cases, count, width)
    for number in range(count):
        reached += cases[number * width] * _MOST_CASES
        before = drawn
        # Golden-ratio offsets cannot fall in step with the tree's own regular pattern.
        while drawn < _MOST_CASES and drawn + (0.5 + drawn * 0.6180339887498949) % 1.0 < reached:
            drawn += 1
        if drawn > before:
            for entry in range(1, width):
                cases[kept * width + entry] = cases[number * width + entry]
            cases[kept * width] = (drawn - before) / _MOST_CASES
            kept += 1
    for i in range(goods):
        mean, spread = _moments(advance(cases, 1 + i), cases, kept, width)
        stretch = wanted[2 * i + 1] / spread if spread > 0.5 * wanted[2 * i + 1] else 1.0
        for at in range(1 + i, kept * width, width):
            cases[at] = wanted[2 * i] + stretch * (cases[at] - mean)
    return kept


def _expectation_kernel(
    source: int, target: int, cells: int, goods: int, table: int, size: int, mean_table: int,
    first_space: int, second_space: int,
) -> None:  # fmt: skip
    """`source` has a lane for each entry of the first case, and then for each later chance."""
    inputs, results, width = doubles_at(source), doubles_at(target), _width(goods)
    for cell in range(cells):
        cases, spare, count = doubles_at(first_space), doubles_at(second_space), 1
        for entry in range(width):
            cases[entry] = inputs[entry * cells + cell]
        for last in range(goods - 1, 1, -1):
            count = _thin(cases, count, last + 1, spare) if count > _MOST_CASES else count
            chance = inputs[(width + last - 1) * cells + cell]
            count = _grow(cases, count, spare, last, chance, doubles_at(table), size)
            cases, spare = spare, cases
        total = 0.0 if count else math.nan
        for number in range(count):
            case, chance = advance(cases, number * _width(2)), inputs[width * cells + cell]
            total += case[0] * _finish(
                case, chance, doubles_at(table), size, doubles_at(mean_table)
            )
        results[cell] = total


@cache
def _kernel() -> Any:
    return native.entry_point(_expectation_kernel, ((types.int64,) * 9, types.void)).ctypes


def _rule_size(joint: Conditional) -> int:
    """Enough nodes for an error near 1e-4 sds, or at least three if that is too dear.

    The error grows with how far later goods move a good's mean, against what is left of its spread.
    Finding that uses `joint` up.
    """
    goods = list(joint.means)
    totals = {good: joint.covariance[good, good] for good in goods}
    joint.means = dict.fromkeys(goods, 0.0)
    for good in reversed(goods):
        joint.learn(good, 0.0)
    ratios = np.ravel([totals[good] / joint.covariance[good, good] for good in goods])
    slope = math.sqrt(np.clip(np.nanmax(ratios, initial=1.0) - 1, 0.0, 100.0))
    affordable = round(_USUAL_CASES ** (1 / (len(goods) - 1))) - 1
    return min(math.ceil(1.3 + 4 * slope), max(affordable, 3), _MOST_NODES)


def expected_amount(joint: Conditional, chances: Sequence[Value]) -> Array:
    """E[amount of the first good | it is bought]. The others are bought with these `chances`."""
    goods = list(joint.means)
    if len(goods) == 1:
        return truncated_mean(*joint.moments(goods[0]))
    triangle = [joint.covariance[a, b] for i, b in enumerate(goods) for a in goods[: i + 1]]
    source = np.stack(np.broadcast_arrays(1.0, *joint.means.values(), *triangle, *chances))
    source, target = np.ascontiguousarray(source), np.empty(source.shape[1:])
    size = _rule_size(joint)
    space = np.empty((2, _MOST_CASES * (size + 1) * len(source)))
    _kernel()(
        source.ctypes.data, target.ctypes.data, target.size, len(goods),
        _gauss_rules(size).ctypes.data, size, _gauss_rules(1).ctypes.data,
        space[0].ctypes.data, space[1].ctypes.data,
    )  # fmt: skip
    return target
