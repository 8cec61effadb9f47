"""The model of two goods with fixed costs: its likelihood, simulator and predictions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import expit, logit, ndtri

from bayeshurdle.core.family import Piece
from bayeshurdle.core.parameters import Values
from bayeshurdle.families.mdcev import budgets, many_goods
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import NOISE, Good, Structure, key
from bayeshurdle.families.mdcev.pair import Pair
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

_CELLS = 2**14


def _pair(structure: Structure, p: Values, d: Values) -> Pair:
    """The pair of goods as tensors, with lists in the place of the axis of goods."""
    profile = structure.profile

    def each(value: Callable[[Good], Value]) -> Value:
        return [value(good) for good in structure.goods]

    consumers = Consumers(
        each(lambda good: structure.taste(p, d, good) - d[key(budgets.LOG_PRICE, good)]),
        each(lambda good: d[key(budgets.PRICE, good)]),
        each(lambda good: d[key(budgets.COST, good)]),
        each(partial(profile.translation_of, p)),
        each(partial(profile.curvature, p)),
        each(partial(structure.ownership, p)),
        profile.outside_curvature(p),
        d[budgets.BUDGET],
        structure.scale(p),
    )
    return Pair(consumers, p[NOISE])


def _log_likelihood(structure: Structure, owned: tuple[int, ...], p: Values, d: Values) -> Value:
    """Bhat's density of the amounts within the set, times the chance of choosing that set."""
    pair = _pair(structure, p, d)
    if not owned:
        return pair.log_neither()
    c, goods, shocks = pair.consumers, tuple(structure.goods[j] for j in owned), []
    for j, good in zip(owned, goods, strict=True):
        inside = (1 - c.curvature[j]) * ops.log1p(d[good.name] / c.translation[j])
        shocks.append(inside - (1 - c.outside_curvature) * d[budgets.LOG_OUTSIDE] - c.appeal[j])
    chance = pair.log_both(shocks) if len(owned) == 2 else pair.log_only(owned[0], shocks[0])
    return chance + many_goods.log_likelihood(replace(structure, goods=goods), p, d)


def pieces(structure: Structure, d: Values) -> list[Piece]:
    """One for each ownership set, for the households that have both goods within reach."""
    first, second = (d[key(budgets.USED, good)] for good in structure.goods)
    has_both = np.all([d[key(budgets.OPEN, good)] for good in structure.goods], axis=0)
    return [
        Piece(
            has_both & (first == (0 in owned)) & (second == (1 in owned)),
            partial(_log_likelihood, structure, owned),
        )
        for owned in [(), (0,), (1,), (0, 1)]
    ]


def noise_of(p: Values, shape: tuple[int, int]) -> Array:
    """One for each consumer."""
    return np.broadcast_to(p[NOISE], shape).ravel()


def draw(consumers: Consumers, noise: Array, rng: np.random.Generator) -> Array:
    """Quantities, shaped (good, consumer)."""
    consumers = consumers.shocked(rng.gumbel(size=(3, len(consumers))))
    owned = Pair.of_any(consumers, noise).owned(rng.standard_normal((3, len(consumers))))
    return consumers.owning(owned).bundle()


@cache
def _design(count: int) -> tuple[Array, ...]:
    """The first good's tail shares and their weights, three noises, and the other good's place."""
    ranks = np.argsort(np.argsort(many_goods.even_points(count, 5).T))
    own, *noises, place = (ranks[:, :, None] + 0.5) / count
    return own**2, 2 * own, *ndtri(noises), place


def _amounts(consumers: Consumers, shocks: dict[int, Array], wanted: Array) -> Array:
    """Shaped (good, point, consumer), for owners of the goods in `shocks`; zero if not `wanted`."""
    owners = consumers.take(np.nonzero(wanted)[1])
    for j, shock in shocks.items():
        owners.appeal[j] += shock[wanted]
    amounts = np.zeros((2, *wanted.shape))
    amounts[:, wanted] = owners.owning(np.array([[j in shocks] for j in (0, 1)])).bundle()
    return amounts


def _led_by(pair: Pair, first: int, count: int) -> tuple[Array, Array, Array]:
    """The chances that this good comes first, and that the other joins it; and the quantities.

    Given the noises and its own shock, drawn above its bar, both chances have a closed form.
    """
    tail, weights, other_eta, eta, zeta, place = _design(count)
    consumers, other, scale = pair.consumers, 1 - first, pair.consumers.scale
    mass = expit(-pair.lowest(first, eta) / scale)
    share = np.maximum(mass * tail, 1e-300)
    shock, shift = -scale * logit(share), -np.log1p(-share)

    def below(level: Array) -> Array:
        return expit(level / scale + shift) ** 2

    (rank, rank_noise), added = pair.rank(first, shock), pair.addition(first, shock)
    rank, mass = rank + rank_noise * zeta, mass * weights
    leads = mass * below(np.maximum(rank, pair.lowest(other, other_eta)))
    start = below(np.maximum(added.opens, added.pays + pair.noise * other_eta))
    window = np.maximum(below(np.minimum(added.closes, rank)) - start, 0.0)
    joined = np.where(mass > 0, mass * window, 0.0)
    other_shock = scale * (logit(np.minimum(np.sqrt(start + window * place), 1 - 1e-15)) - shift)
    quantities = (leads - joined) * _amounts(consumers, {first: shock}, leads > 0)
    quantities += joined * _amounts(consumers, {first: shock, other: other_shock}, joined > 0)
    return leads.mean(axis=0), joined.mean(axis=0), quantities.mean(axis=1)


def moments(consumers: Consumers, noise: Array, cells: slice, count: int) -> Array:
    """Each good's chance of being owned, each one's mean, and the chances of both and neither."""
    consumers, noise, count = consumers.take(cells), noise[cells], count // 2
    result, step = np.empty((6, len(consumers))), max(_CELLS // count, 1)
    for start in range(0, len(consumers), step):
        rows = slice(start, start + step)
        pair = Pair.of_any(consumers.take(rows), noise[rows])
        leads, joined, quantities = map(
            np.array, zip(*(_led_by(pair, j, count) for j in (0, 1)), strict=True)
        )
        # The chance of owning something is known to about 1e-9, and so corrects the simulation.
        log_neither = pair.log_neither()
        factor = (1e-6 - np.expm1(log_neither)) / (1e-6 + leads.sum(axis=0))
        result[:2, rows] = np.minimum(factor * (leads + joined[::-1]), 1.0)
        result[2:4, rows] = factor * quantities.sum(axis=0)
        result[4:, rows] = np.minimum([factor * joined.sum(axis=0), np.exp(log_neither)], 1.0)
    return result
