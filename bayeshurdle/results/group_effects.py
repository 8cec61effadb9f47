"""The group effects of a fit, and how they enter the indexes of households."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.layout import LazyValues
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.hermite import normal_rule

#: Nodes for each equation in a mean over unknown effects, by the number of equations.
_NODES = {1: 21, 2: 11, 3: 7}
#: With more equations, this many evenly spread points, and their opposites, serve instead.
_POINTS = 256


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """The effects of one grouping's known groups, given their rows, in the data's units."""

    #: Shaped (group, effect).
    mean: Array
    #: The Cholesky factor of each group's covariance about that, shaped (group, effect, effect).
    root: Array
    #: One for each draw of the parameters, shaped (draw, group, effect), in single precision.
    draws: Array

    def __post_init__(self) -> None:
        for values in (self.mean, self.root, self.draws):
            values.flags.writeable = False

    @classmethod
    def of_draws(cls, draws: Array) -> "GroupEffects":
        """With the mean and covariance of posterior draws."""
        mean, width = draws.mean(axis=0, dtype=float), draws.shape[2]
        products = np.zeros((*mean.shape, width))
        for part in draws:
            products += (part - mean)[..., None] * (part - mean)[:, None]
        rows = [[products[:, i, j] / len(draws) for j in range(i + 1)] for i in range(width)]
        return cls(mean, as_matrices(triangular.cholesky(rows, 1e-300)), draws)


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
    #: The draws that are the estimate. Their `values` are means, with the spread `root`.
    is_mean: Array
    root: Array

    @classmethod
    def of(cls, effects: GroupEffects, picked: Array, with_mean: bool) -> "EffectDraws":
        is_all = len(picked) == len(effects.draws)
        values = effects.draws if is_all else effects.draws[picked]
        if with_mean:
            values = np.concatenate([effects.mean[None].astype(values.dtype), values])
        return cls(values, np.arange(len(values)) < with_mean, effects.root)

    def take(self, rows: Array | slice) -> "EffectDraws":
        return EffectDraws(self.values[rows], self.is_mean[rows], self.root)


@dataclass(frozen=True, eq=False)
class Normal:
    """What is known of the effects of some groups: a normal distribution, or a point."""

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
        mean = [
            np.where(is_new, 0.0, known.values[:, places, j].astype(float)) for j in range(width)
        ]
        if not (is_new.any() or known.is_mean.any()):
            return cls(grouping, mean, None)
        root = [
            [
                np.where(is_new, entry, known.is_mean[:, None] * known.root[places, i, j])
                for j, entry in enumerate(row)
            ]
            for i, row in enumerate(grouping.covariance_root(p))
        ]
        return cls(grouping, mean, root)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Shaped (draw, group, effect)."""
        values = self.mean
        if self.root is not None:
            noise = triangular.times(self.root, list(rng.standard_normal((len(values), *shape))))
            values = [mean + more for mean, more in zip(values, noise, strict=True)]
        return np.stack([np.broadcast_to(value, shape) for value in values], axis=-1)


def _by_equation(grouping: Grouping, values: Sequence[Value], sample: Sample) -> dict[str, Value]:
    """What effects of these `values`, one for each row, add to each index."""
    added: dict[str, Value] = {}
    for effect, value in zip(grouping.effects, values, strict=True):
        added[effect.equation] = added.get(effect.equation, 0.0) + value * effect.regressor(sample)
    return added


def _shifted(p: Values, shifts: Mapping[str, Value]) -> Values:
    return LazyValues(lambda name: p[name] + shifts[name] if name in shifts else p[name])


def with_means(p: Values, normals: Sequence[Normal], sample: Sample) -> Values:
    """`p` with the mean effects of each row's groups in its indexes."""
    for normal in normals:
        p = _shifted(p, _by_equation(normal.grouping, normal.mean, sample))
    return p


@cache
def _rule(dimensions: int) -> tuple[Array, Array]:
    if dimensions in _NODES:
        nodes, log_weights = normal_rule(_NODES[dimensions], dimensions)
        return nodes, np.exp(log_weights)
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(dimensions, seed=0).random(_POINTS) + 2.0**-31)
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / _POINTS)).T
    return np.vstack([half, -half]), np.full(2 * _POINTS, 0.5 / _POINTS)


def over_effects(
    p: Values, normals: Sequence[Normal], sample: Sample
) -> Iterator[tuple[float, Values]]:
    """Weights and values of `p` that average a prediction over what is unknown of the effects.

    However many groupings and slopes there are, a household's indexes are jointly normal, so the
    integral has one dimension for each equation.
    """
    p, loadings = with_means(p, normals, sample), []
    for normal in normals:
        for j in range(len(normal.root or ())):
            column = [row[j] if j < len(row) else 0.0 for row in normal.root or ()]
            loadings.append(_by_equation(normal.grouping, column, sample))
    names = list(dict.fromkeys(name for loading in loadings for name in loading))
    if not names:
        yield 1.0, p
        return
    # An index that is undefined for a household must not spoil its other indexes.
    loadings = [{name: np.nan_to_num(x) for name, x in own.items()} for own in loadings]
    covariance = [
        [sum(own.get(a, 0.0) * own.get(b, 0.0) for own in loadings) for b in names[: i + 1]]
        for i, a in enumerate(names)
    ]
    for row in covariance:
        row[-1] = row[-1] * (1 + 1e-12)
    root = triangular.cholesky(covariance, 1e-300)
    for node, weight in zip(*_rule(len(names)), strict=True):
        yield weight, _shifted(p, dict(zip(names, triangular.times(root, node), strict=True)))
