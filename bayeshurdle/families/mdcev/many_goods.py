"""The model of several goods without fixed costs: its likelihood, and predictions by simulation."""

from functools import cache

import numpy as np
from scipy.stats import qmc

from bayeshurdle.core.parameters import Values
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import Structure, key
from bayeshurdle.families.mdcev.kernels.allocation import log_outside
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

_CELLS = 2**16
#: The solver need not be far more exact than the simulation.
_DIGITS = 4


def log_likelihood(structure: Structure, p: Values, d: Values) -> Value:
    """Bhat's closed form, with every utility measured from the outside good's, if there is one."""
    profile, scale, consumed = structure.profile, structure.scale(p), d[budgets.CONSUMED]
    utilities: list[Value] = []
    if structure.has_outside:
        slope = 1 - profile.outside_curvature(p)
        outside = slope * d[budgets.LOG_OUTSIDE]
        total = d[budgets.LOG_ORDERINGS] + ops.log(slope) - d[budgets.LOG_OUTSIDE]
        spread = d[budgets.OUTSIDE] / slope
        utilities.append(0.0)
    else:  # The budget fixes one quantity, so the density is that of the others.
        total = d[budgets.LOG_ORDERINGS] + ops.log(scale) - d[budgets.LOG_FIRST_PRICE]
        outside = spread = 0.0
    for good in structure.goods:
        bend, translation = 1 - profile.curvature(p, good), profile.translation_of(p, good)
        used, quantity = d[key(budgets.USED, good)], d[good.name]
        depth = ops.log1p(quantity / translation)
        appeal = structure.taste(p, d, good) - d[key(budgets.LOG_PRICE, good)]
        utility = (appeal + outside - bend * depth) / scale
        total = total + used * (utility - depth + ops.log(bend / (translation * scale)))
        spread = spread + used * d[key(budgets.PRICE, good)] * (quantity + translation) / bend
        utilities.append(
            utility if good.available is None else utility + d[key(budgets.LOG_AVAILABLE, good)]
        )
    return total + ops.log(spread) - (consumed + 1) * ops.logsumexp(utilities)


def even_points(count: int, dimensions: int, seed: int | None = 0) -> Array:
    """Scrambled Sobol points inside the unit cube, shaped (point, dimension)."""
    engine = qmc.Sobol(dimensions, seed=random_generator(seed))
    return engine.random_base2((count - 1).bit_length())[:count] + 2.0**-31


def gumbel(uniform: Array) -> Array:
    return -np.log(-np.log(uniform))


@cache
def _design(count: int, goods: int) -> tuple[Array, Array, Array, Array]:
    """Own tail shares and their weights, the outside good's shock, and the others' less that.

    Quantities have a long tail in the good's own shock, so more of the points are put there.
    """
    points = even_points(count, goods + 2)
    own = (np.argsort(np.argsort(points[:, :1], axis=0), axis=0) + 0.5) / count
    outside = gumbel(points[:, 1:2])
    return own**3, own**2 / np.mean(own**2), outside, gumbel(points[:, 2:]) - outside


def moments(consumers: Consumers, own: int, with_mean: bool, cells: slice, count: int) -> Array:
    """P(x > 0) and, if asked, E x. Given the other shocks, the good's own is a truncated Gumbel."""
    consumers = consumers.take(cells)
    tail, weights, outside_shock, shocks = _design(count, len(consumers.appeal))
    result, step = np.zeros((2, len(consumers))), max(_CELLS // count, 128)
    for start in range(0, len(consumers), step):
        part = consumers.take(slice(start, start + step))
        slope, appeal = 1 - part.outside_curvature, part.appeal[own]
        without = slope * log_outside(part.table, shocks, own, digits=_DIGITS)
        chance = -np.expm1(-np.exp((appeal + without) / part.scale - outside_shock))
        result[0, start : start + step] = chance.mean(axis=0)
        if with_mean:
            own_shock = -np.log(-np.log1p(-np.maximum(chance * tail, 1e-300)))
            shocked = appeal + part.scale * (own_shock - outside_shock)
            margin = shocked + slope * log_outside(part.table, shocks, own, shocked, _DIGITS)
            amounts = np.expm1(np.maximum(margin, 0.0) / (1 - part.curvature[own]))
            mean = (weights * chance * amounts).mean(axis=0)
            result[1, start : start + step] = part.translation[own] * mean
    return result
