"""Rules for the mean of a function of independent standard normal variables."""

from functools import cache, reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayeshurdle.maths.arrays import Array, frozen


@cache
def normal_rule(sizes: tuple[int, ...]) -> tuple[Array, Array]:
    """The nodes, shaped (node, dimension), and log weights of a Gauss–Hermite product rule.

    Each axis runs outwards from its centre, and the last runs fastest. The corners that lie beyond
    the ball which the axes reach are left out: they weigh next to nothing, and in three dimensions
    they are a third of the nodes.
    """
    rules = (np.array(hermegauss(size)) for size in sizes)
    axes, weights = zip(*(rule[:, np.argsort(np.abs(rule[0]))] for rule in rules), strict=True)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(sizes))
    kept = (nodes**2).sum(axis=1) <= max(nodes.max() ** 2, 36.0) * (1 + 1e-9)
    log_weights = reduce(np.add.outer, map(np.log, weights)).ravel()[kept]
    return frozen(nodes[kept]), frozen(log_weights - np.log(np.exp(log_weights).sum()))
