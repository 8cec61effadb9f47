"""Rules for the mean of a function of independent standard normal variables."""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayeshurdle.maths.arrays import Array, frozen


@cache
def normal_rule(size: int, dimensions: int) -> tuple[Array, Array]:
    """The nodes, shaped (node, dimension), and log weights of a Gauss–Hermite product rule.

    The corners that lie beyond the ball which the axes reach are left out: they weigh next to
    nothing, and in three dimensions they are a third of the nodes.
    """
    nodes, weights = hermegauss(size)
    picks = np.array(list(product(range(size), repeat=dimensions)))
    log_weights = np.log(weights / weights.sum())[picks].sum(axis=1)
    kept = (nodes[picks] ** 2).sum(axis=1) <= max(nodes.max() ** 2, 36.0) * (1 + 1e-9)
    log_weights = log_weights[kept] - np.log(np.exp(log_weights[kept]).sum())
    return frozen(nodes[picks][kept]), frozen(log_weights)
