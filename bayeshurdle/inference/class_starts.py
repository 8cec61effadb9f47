"""The search among the many peaks of a mixture, and how to tell a spike from one."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.inference.class_order import Labels
from bayeshurdle.inference.modes import outer_product
from bayeshurdle.inference.optimise import bfgs
from bayeshurdle.maths.arrays import Array

#: How far a class is moved, in distances that one household's outcome can just tell. Short moves
#: find the split that the data lean to, and long ones find small classes.
_DISTANCES = (1.0, 3.0, 6.0)
#: Only on a spike does so short a step in u, either way, lower a unit's log-likelihood by one.
_SHORT = 1e-4


def is_spike(likelihood: LogDensity, u: Array) -> bool:
    """Whether some class has shrunk onto a point, whatever parameter has let it."""
    step = _SHORT * own_generator().standard_normal(len(u))
    here, *near = likelihood.terms(np.array([u, u + step, u - step]))
    return bool((here - np.maximum(*near) > 1).any())


def climbed(
    likelihood: LogDensity,
    labels: Labels,
    discount: Callable[[Array], float],
    first: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Rough modes of the posterior, as rows of u, from `count` starts.

    The first third pull all classes apart from their common fit. Each later one takes the best
    peak so far, gives up one of its classes, and splits another in its place. Peaks are ranked
    by their height less a `discount`.
    """
    information = partial(outer_product, likelihood)
    ascend = partial(bfgs, likelihood.posterior, information=information, tolerance=1e-4)
    if not np.isfinite((pooled := ascend(first)).value) or len(labels.own) == 1:
        return pooled.u[None]
    # Of one unit, were it wholly in the class.
    of_one = np.nan_to_num(information(pooled.u)) * len(labels.own) ** 2 / len(likelihood.weights)

    def move(u: Array, place: int, distance: float) -> None:
        own = list(labels.own[place].values())
        curvatures, axes = np.linalg.eigh(of_one[np.ix_(own, own)])
        normals = axes.T @ rng.standard_normal(len(own))
        u[own] += distance * axes @ (normals / np.sqrt(len(own) * (1 + np.abs(curvatures))))

    peaks, spikes = list[tuple[float, Array]](), list[Array]()
    for number in range(count):
        distance, places = _DISTANCES[number % 3], rng.permutation(len(labels.own)).tolist()
        is_fresh = 3 * number < count or not peaks
        u = (pooled.u if is_fresh else max(peaks, key=itemgetter(0))[1]).copy()
        if not is_fresh:
            dropped, split = (labels.own[place] for place in places[:2])
            for name in dropped.keys() & split.keys():
                u[dropped[name]] = u[split[name]]
        for place in places if is_fresh else places[:1]:
            move(u, place, distance)
        if not np.isfinite((point := ascend(u)).value):
            continue
        if is_spike(likelihood, point.u):
            spikes.append(point.u)
        else:
            peaks.append((point.value - discount(point.u), point.u))
    # One spike goes on, so that the fit can say that there are some.
    return np.array([u for _, u in peaks] + spikes[:1] or [pooled.u])
