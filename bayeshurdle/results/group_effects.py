"""The group effects of a fit, and how they enter the linear predictors of households."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths import quantile_map, triangular
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.quadrature import even_normals

#: A random draw from a quantile map is one of this many evenly spread points.
_POOL = 2048
#: Nodes are taken together until they fill this many cells, to hide Python's overhead.
_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """The effects of one grouping's known groups, given their rows, in the data's units."""

    #: Shaped (group, effect).
    mean: Array
    #: The Cholesky factor of each group's covariance about that, shaped (group, effect, effect).
    root: Array
    #: One for each draw of the parameters, shaped (draw, group, effect), in single precision.
    draws: Array
    #: Each group's distribution at the estimates as a `quantile_map`, shaped (group, knot, effect).
    #: None if it is taken to be normal.
    quantiles: Array | None = None

    def __post_init__(self) -> None:
        for values in (self.mean, self.root, self.draws, self.quantiles):
            if values is not None:
                values.flags.writeable = False
        if self.quantiles is not None:
            count, width = self.mean.shape
            if self.quantiles.shape != (
                count,
                len(quantile_map.KNOTS.get(width, ())) ** width,
                width,
            ):
                raise ValueError("there is a fault in its group effects")

    def at(self, scores: Array, groups: Array | slice = slice(None)) -> Array:
        """At normal `scores`, which are (point, effect). Shaped (point, group, effect)."""
        if self.quantiles is None:
            return self.mean[groups] + np.einsum("gij,kj->kgi", self.root[groups], scores)
        return np.tensordot(quantile_map.interpolation(scores), self.quantiles[groups], (1, 1))

    def sample(self, count: int, groups: Array, rng: np.random.Generator) -> Array:
        """Independent draws at the estimates, shaped (draw, group, effect)."""
        shape = count, len(groups), self.mean.shape[1]
        if self.quantiles is None:
            noise = rng.standard_normal(shape)
            return self.mean[groups] + np.einsum("gij,kgj->kgi", self.root[groups], noise)
        return random_values(self.quantiles[groups], count, rng)

    @classmethod
    def of_draws(cls, draws: Array) -> "GroupEffects":
        """With the mean and covariance of posterior draws."""
        mean, width = draws.mean(axis=0, dtype=float), draws.shape[2]
        products = np.zeros((*mean.shape, width))
        for part in draws:
            products += (part - mean)[..., None] * (part - mean)[:, None]
        rows = [[products[:, i, j] / len(draws) for j in range(i + 1)] for i in range(width)]
        return cls(mean, as_matrices(triangular.cholesky(rows, 1e-300)), draws)


@cache
def _pool(width: int) -> Array:
    return quantile_map.interpolation(even_normals(_POOL, width)).astype(np.float32)


def random_values(maps: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws from quantile maps that are (group, knot, effect), shaped (draw, group, effect)."""
    matrix, maps = _pool(maps.shape[2]), maps.astype(np.float32, copy=False)
    if count < 32:  # Too few to pay for each group's whole pool.
        picks = rng.integers(_POOL, size=(count, len(maps)))
        return np.array([np.einsum("gk,gke->ge", matrix[own], maps) for own in picks])
    values = np.empty((count, len(maps), maps.shape[2]), np.float32)
    for start in range(0, len(maps), 128):
        pool = np.tensordot(maps[start : start + 128], matrix, (1, 1))
        picks = rng.integers(_POOL, size=(len(pool), count)).T + pool[0].size * np.arange(len(pool))
        for effect in range(maps.shape[2]):
            values[:, start : start + 128, effect] = pool.ravel()[effect * _POOL :].take(picks)
    return values


def as_matrices(lower: triangular.Lower) -> Array:
    """The matrices on the last two axes of one array."""
    shape = np.broadcast_shapes(*(np.shape(entry) for row in lower for entry in row))
    matrices = np.zeros((*shape, len(lower), len(lower)))
    for i, row in enumerate(lower):
        for j, entry in enumerate(row):
            matrices[..., i, j] = entry
    return matrices


@dataclass(frozen=True, eq=False)
class EffectDraws:
    """One grouping's effects beside some draws of the parameters."""

    #: Shaped (draw, group, effect).
    values: Array
    #: The draws that are the estimate. Their `values` are the groups' means in `source`.
    is_mean: Array
    source: GroupEffects | None = None

    @classmethod
    def of(cls, effects: GroupEffects, picked: Array, with_mean: bool) -> "EffectDraws":
        is_all = len(picked) == len(effects.draws)
        values = effects.draws if is_all else effects.draws[picked]
        if with_mean:
            values = np.concatenate([effects.mean[None].astype(values.dtype), values])
        return cls(values, np.arange(len(values)) < with_mean, effects)

    def take(self, rows: Array | slice) -> "EffectDraws":
        return EffectDraws(self.values[rows], self.is_mean[rows], self.source)

    def gather(self, groups: Array, effect: int) -> Value:
        """One effect for each row, given the row's group. Shaped (draw, row)."""
        return self.values[:, groups, effect].astype(float)

    def at_nodes(self, scores: Array) -> "EffectDraws":
        """With the first draw, the estimate, replaced by one for each row of normal `scores`."""
        nodes = cast(GroupEffects, self.source).at(scores).astype(self.values.dtype)
        values = np.concatenate([nodes, self.values[1:]])
        return EffectDraws(values, np.zeros(len(values), bool))

    def of_groups(self, groups: Array) -> "EffectDraws":
        """Those of some groups, numbered anew. It takes their `source` along for `at_nodes`."""
        if (own := self.source) is not None:
            quantiles = None if own.quantiles is None else own.quantiles[groups]
            own = GroupEffects(own.mean[groups], own.root[groups], np.empty(0), quantiles)
        return EffectDraws(self.values[:, groups], self.is_mean, own)


@dataclass(frozen=True, eq=False)
class Normal:
    """The effects of some groups: a point for a known group, and the prior for a new one."""

    grouping: Grouping
    #: For each effect, and in a Cholesky factor, entries that broadcast to (draw, group).
    mean: list[Value]
    root: triangular.Lower | None

    @classmethod
    def of(cls, grouping: Grouping, known: EffectDraws | None, p: Values, codes: Array) -> "Normal":
        """For the groups with these `codes`. A new group's effects have their prior."""
        width = len(grouping.effects)
        if known is None or (is_new := codes >= known.values.shape[1]).all():
            return cls(grouping, [0.0] * width, grouping.covariance_root(p))
        places = np.where(is_new, 0, codes)
        mean = [known.gather(places, j) for j in range(width)]
        if not is_new.any():
            return cls(grouping, mean, None)
        mean = [np.where(is_new, 0.0, values) for values in mean]
        root = [[entry * is_new for entry in row] for row in grouping.covariance_root(p)]
        return cls(grouping, mean, root)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Shaped (draw, group, effect)."""
        values = self.mean
        if self.root is not None:
            noise = triangular.times(self.root, list(rng.standard_normal((len(values), *shape))))
            values = [mean + more for mean, more in zip(values, noise, strict=True)]
        return np.stack([np.broadcast_to(value, shape) for value in values], axis=-1)


def _shifted(p: Values, shifts: Mapping[str, Value]) -> Values:
    return LazyValues(lambda name: p[name] + shifts[name] if name in shifts else p[name])


def with_means(p: Values, normals: Sequence[Normal], sample: Sample) -> Values:
    """`p` with the mean effects of each row's groups in its linear predictors."""
    for normal in normals:
        p = _shifted(p, normal.grouping.shifts(normal.mean, sample))
    return p


def equations_of(groupings: Sequence[Grouping]) -> list[str]:
    """Those that have group effects, which are the axes of an integral over new groups."""
    return list(dict.fromkeys(effect.equation for own in groupings for effect in own.effects))


def over_new_groups(
    p: Values, normals: Sequence[Normal], sample: Sample, nodes: Array, draws: int
) -> Iterator[tuple[slice, Values]]:
    """Some of the `nodes` at a time, and `p` at each of them, stacked along the draws' axis.

    However many groupings and slopes there are, a household's linear predictors are jointly
    normal, so the integral has one axis for each equation. `nodes` are (node, axis, 1 or row).
    """
    p, loadings = with_means(p, normals, sample), []
    for normal in normals:
        for j in range(len(normal.root or ())):
            column = [row[j] if j < len(row) else 0.0 for row in normal.root or ()]
            loadings.append(normal.grouping.shifts(column, sample))
    names = equations_of([normal.grouping for normal in normals])
    # A linear predictor that is undefined for a household must not spoil its others.
    loadings = [{name: np.nan_to_num(x) for name, x in own.items()} for own in loadings]
    covariance = [
        [sum(own.get(a, 0.0) * own.get(b, 0.0) for own in loadings) for b in names[: i + 1]]
        for i, a in enumerate(names)
    ]
    for row in covariance:
        row[-1] = row[-1] * (1 + 1e-12)
    root, shape = triangular.cholesky(covariance, 1e-300), (draws, len(sample))
    is_traced = not isinstance(p[names[0]], np.ndarray)
    step = 1 if is_traced else max(_CELLS // (draws * len(sample)), 1)

    def stacked(part: Array) -> Values:
        moves = triangular.times(root, list(part.swapaxes(0, 1)[:, :, None]))
        shifts = {
            name: np.broadcast_to(move, (len(part), *shape)).reshape(-1, shape[1])
            for name, move in zip(names, moves, strict=True)
        }
        return _shifted(LazyValues(lambda name: np.tile(p[name], (len(part), 1))), shifts)

    for start in range(0, len(nodes), step):
        if len(part := nodes[start : start + step]) > 1:
            yield slice(start, start + step), stacked(part)
        else:
            moves = triangular.times(root, [x if len(x) > 1 else x[0] for x in part[0]])
            yield slice(start, start + 1), _shifted(p, dict(zip(names, moves, strict=True)))
