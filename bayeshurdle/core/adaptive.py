"""Adaptive Gauss–Hermite sums over one block of effects, for one run of groups.

The map from a rule's nodes x to the effects is lower triangular. So a factor that reads only the
first effect, as the probit of a two-part model does, needs one row of nodes and not the whole grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from bayeshurdle.core.factors import Factor, Factorisation
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.hermite import normal_rule

#: Nodes are taken together until they fill this many cells, to hide Python's overhead.
_CELLS = 2**19
#: A matrix product with more multiplications would wake BLAS's threads, which are slow to meet.
_PRODUCTS = 2**18
#: The step in a linear predictor, in units of its prior's scale, for second derivatives.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Adapted:
    """Where the rules lie at one point: z = `axes` (1, x), and the effects are `prior` z."""

    inputs: Array
    prior: Array
    #: Shaped (effect, 1 + effect, group).
    axes: Array


@dataclass(frozen=True, eq=False)
class _Distinct:
    """Those of some nodes that differ in their first coordinates."""

    #: (1, x) for each of them.
    x: Array
    #: Which of them serves each node, as an index and as a matrix. None if all nodes differ.
    rows: Array | slice
    sums: Array | None

    @classmethod
    def of(cls, x: Array, depth: int) -> "_Distinct":
        is_new = np.append(True, (x[1:, : 1 + depth] != x[:-1, : 1 + depth]).any(axis=1))
        if is_new.all():
            return cls(x, slice(None), None)
        rows = np.cumsum(is_new) - 1
        return cls(x[is_new], rows, np.eye(rows[-1] + 1)[:, rows])


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Some consecutive nodes of a rule."""

    #: The outer product of (1, x) with itself, flattened.
    squares: Array
    #: The log of each weight over the normal density, as a column.
    logs: Array
    #: By the number of leading coordinates that a factor reads.
    distinct: list[_Distinct]


@lru_cache(64)
def _runs(sizes: tuple[int, ...], length: int) -> list[_Nodes]:
    """A rule's nodes, in runs of this `length`. The first node is at zero."""
    grid, log_weights = normal_rule(sizes)
    logs = log_weights[:, None] + 0.5 * np.square(grid).sum(axis=1, keepdims=True)
    grid = np.column_stack([np.ones(len(grid)), grid])
    squares = (grid[:, :, None] * grid[:, None]).reshape(len(grid), -1)
    return [
        _Nodes(squares[at], logs[at], [_Distinct.of(grid[at], j) for j in range(len(sizes) + 1)])
        for at in (slice(first, first + length) for first in range(0, len(grid), length))
    ]


@dataclass(frozen=True, eq=False)
class _Table:
    """A factor at those of some nodes that it can tell apart."""

    factor: Factor
    nodes: _Distinct
    points: Array
    results: Array

    @property
    def slopes(self) -> Array:
        return self.results[:, self.factor.count :]

    def total(self, weights: Array, values: Array) -> Array:
        """The sum of `values`, laid out like `slopes`, under weights shaped (node, group)."""
        weights = weights if self.nodes.sums is None else self.nodes.sums @ weights
        weights = weights.take(self.factor.owners, axis=1, mode="clip")
        total = np.einsum("ks,ks->s", weights, values)
        if np.isnan(total).any():  # Where a group's likelihood has vanished, it may have no slope.
            return np.where(weights == 0, 0.0, weights * values).sum(axis=0)
        return total

    def scores(self, size: int) -> Array:
        """Each group's gradient through the products, shaped (node, group, parameter)."""
        from scipy.sparse import csr_array  # Only groups need it.

        nodes, count = len(self.results), self.factor.count
        scores = np.zeros((nodes, count, size))
        for own in self.factor.products:
            length = len(own.rows)
            starts = length * np.arange(nodes)[:, None] + np.searchsorted(
                own.groups, np.arange(count)
            )
            layout = np.tile(np.arange(length), nodes), np.append(starts, nodes * length)
            sums = csr_array((self.slopes[:, own.slopes].ravel(), *layout), (nodes * count, length))
            scores[..., own.node.detail.span] += (sums @ own.matrix).reshape(nodes, count, -1)
        return scores[self.nodes.rows]


class BlockIntegral:
    """Its methods take a rule's number of nodes for each effect of the grouping."""

    def __init__(self, whole: Factorisation, effects: list[int], groups: slice) -> None:
        self.effects, self.groups, self._size = effects, groups, len(whole.conditional.layout)
        # The summands that read no effect go with the first block.
        lasts = [j for j in [-1] * (effects[0] == 0) + effects if j in whole.summands]
        factors = (Factor(whole, last, groups) for last in lasts)
        self.factors = [factor for factor in factors if factor.has_rows]
        self._depths = [sum(j <= max(f.effects, default=-1) for j in effects) for f in self.factors]
        self._own_axes = np.array(effects)[:, None], np.array([-1, *effects]) + 1, groups

    def _sweep(
        self, at: Adapted, nodes: Sequence[int], slopes: bool, held: int = 0
    ) -> Iterator[tuple[_Nodes, Array, list[_Table]]]:
        """Some nodes at a time, the logs of their terms in each group's sum, and the tables.

        The caller holds `held` more numbers for each node.
        """
        axes = at.axes[self._own_axes]
        count, held = axes.shape[2], held + sum(own.size for own in self.factors)
        effects = np.einsum("ei,iag->aeg", at.prior[:, self.effects], axes)
        effects = [effects[:, own.effects].reshape(len(effects), -1) for own in self.factors]
        log_prior = -0.5 * np.einsum("iag,ibg->abg", axes, axes).reshape(-1, count)
        log_prior[0] += np.log(np.diagonal(axes[:, 1:])).sum(axis=1)
        length = max(min(_CELLS // max(held, 1), _PRODUCTS // log_prior.size), 1)
        for run in _runs(tuple(nodes[j] for j in self.effects), length):
            logs, tables = run.squares @ log_prior, []
            logs += run.logs
            for factor, depth, own in zip(self.factors, self._depths, effects, strict=True):
                distinct = run.distinct[depth]
                points = factor.points(at.inputs, distinct.x @ own)
                results = (factor.with_slopes if slopes else factor.values).at_each(points)
                logs += results[distinct.rows, :count]
                tables.append(_Table(factor, distinct, points, results))
            if np.isnan(logs).any():  # Far out, where a likelihood has vanished, it is undefined.
                is_far = np.square(run.distinct[-1].x[:, 1:]).sum(axis=1, keepdims=True) > 9
                logs[np.isnan(logs) & is_far] = -np.inf
            yield run, logs, tables

    def moments(
        self, at: Adapted, nodes: Sequence[int], slopes: bool = False
    ) -> tuple[Array, Array, Array, list[Array]]:
        """Each group's log integral, z's mean and covariance, and each factor's mean slopes."""
        axes, height = at.axes[self._own_axes], None
        moments = np.zeros((axes.shape[1] ** 2, axes.shape[2]))
        sums = [np.zeros(len(own.places)) for own in self.factors if slopes]
        for run, logs, tables in self._sweep(at, nodes, slopes):
            height = logs[0].copy() if height is None else height
            logs -= height
            weights = np.exp(logs, out=logs)
            moments += run.squares.T @ weights
            for total, table in zip(sums, tables, strict=False):
                total += table.total(weights, table.slopes)
        mass = moments[0]
        moments = (moments / mass).reshape(axes.shape[1], -1, len(mass))
        mixed = np.einsum("iag,abg->ibg", axes, moments - moments[0] * moments[:, :1])
        return (
            height + np.log(mass),
            np.einsum("iag,ag->ig", axes, moments[0]),
            np.einsum("ibg,jbg->ijg", mixed, axes),
            [total / mass[own.owners] for total, own in zip(sums, self.factors, strict=False)],
        )

    def _scores(
        self, at: Adapted, nodes: Sequence[int]
    ) -> Iterator[tuple[Array, Array, list[_Table], Array]]:
        """Nodes (1, x), their posterior probabilities, the tables, and the groups' scores."""
        loglik = self.moments(at, nodes)[0]
        for run, logs, tables in self._sweep(at, nodes, True, 2 * len(loglik) * self._size):
            chances, scores = np.exp(logs - loglik), np.zeros((*logs.shape, self._size))
            for table in tables:
                scores += table.scores(self._size)
            scores[chances == 0] = 0.0
            yield run.distinct[-1].x, chances, tables, scores

    def drift(self, at: Adapted, nodes: Sequence[int]) -> Array:
        """The derivative of the mean of z through the products: its covariance with the score."""
        axes, first, mixed = at.axes[self._own_axes], np.zeros(()), np.zeros(())
        for x, chances, _, scores in self._scores(at, nodes):
            first = first + np.einsum("ka,kg->ag", x, chances)
            mixed = mixed + np.einsum("ka,kgp->agp", x, chances[..., None] * scores)
        return np.einsum("iag,agp->igp", axes, mixed - first[..., None] * mixed[0])

    def hessian(self, at: Adapted, nodes: Sequence[int], weights: Array) -> Array:
        """Of the weighted log integrals, through the products, by Louis's identity.

        It is the posterior variance of the score plus the posterior mean of the Hessian given the
        effects. That mean needs second derivatives in a row's few linear predictors alone.
        """
        hessian, weights = np.zeros((self._size,) * 2), weights[self.groups]
        mean = np.zeros((len(weights), self._size))
        bends = {own: np.zeros(len(f.places)) for f in self.factors for own in f.products}
        for _, chances, tables, scores in self._scores(at, nodes):
            mean += np.einsum("kg,kgp->gp", chances, scores)
            scores *= np.sqrt(chances * weights)[..., None]
            flat = scores.reshape(-1, self._size)
            hessian += flat.T @ flat
            for table in tables:
                # Rows are independent given the effects, so each has its own predictor moved.
                for own in table.factor.products:
                    moved, here = [], table.points[0, own.values].copy()
                    for value in (here + _STEP, here - _STEP):
                        table.points[:, own.values] = value
                        moved.append(table.factor.with_slopes.at_each(table.points))
                    table.points[:, own.values] = here
                    change = (moved[0] - moved[1])[:, table.factor.count :]
                    bends[own] += table.total(chances * weights, change) / (2 * _STEP)
        for factor in self.factors:
            for a, b in product(factor.products, repeat=2):
                if a.node.stage == b.node.stage and (bend := bends[a][b.slopes]).any():
                    spans = a.node.detail.span, b.node.detail.span
                    hessian[spans] += a.matrix.T @ (bend[:, None] * b.matrix)
        return hessian - mean.T @ (weights[:, None] * mean)
