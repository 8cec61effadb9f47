"""The model of several goods without fixed costs: its likelihood, and predictions by simulation."""

from functools import cache

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import Structure, key
from bayeshurdle.families.mdcev.kernels.use import simulated_use
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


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
    from scipy.stats import qmc  # Loaded late, because a fit does without it.

    engine = qmc.Sobol(dimensions, seed=random_generator(seed))
    return engine.random_base2((count - 1).bit_length())[:count] + 2.0**-31


def gumbel(uniform: Array) -> Array:
    return -np.log(-np.log(uniform))


@cache
def _design(count: int, goods: int) -> Array:
    """For each point: the own tail share and its weight, the outside shock, the others less that.

    Quantities have a long tail in the good's own shock, so more of the points are put there.
    """
    points = even_points(count, goods + 2)
    own = (np.argsort(np.argsort(points[:, :1], axis=0), axis=0) + 0.5) / count
    outside = gumbel(points[:, 1:2])
    return np.hstack([own**3, own**2 / np.mean(own**2), outside, gumbel(points[:, 2:]) - outside])


def moments(consumers: Consumers, own: int, with_mean: bool, cells: slice, count: int) -> Array:
    """P(x > 0) and, if asked, E x, for a run of the consumers."""
    design = _design(count, len(consumers.appeal))
    result = simulated_use(consumers.table, cells, design, own, with_mean)
    result[1] *= consumers.translation[own, cells]
    return result
