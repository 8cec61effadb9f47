"""One quantile for very many households, read from a table over their parameters."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bayeshurdle.maths.arrays import Array, Value

#: With fewer values than this, a table costs more than it saves.
_FEWEST = 5000
_TOLERANCE = 1e-10


def tabulated(function: Callable[..., Array], log_sf: Value, x: Value, y: Value = 0.0) -> Array:
    """`function(log_sf, x, y)`, by a Chebyshev series in x and y wherever a short one is exact."""
    if np.ndim(log_sf) or np.broadcast(x, y).size < _FEWEST or not np.isfinite(x + y).all():
        return function(log_sf, x, y)
    (x_low, x_half), (y_low, y_half) = ((np.min(v), np.ptp(v) / 2 or 1e-9) for v in (x, y))
    for size in (16, 40):
        nodes = chebyshev.chebpts1(size)
        grid = np.meshgrid(x_low + x_half * (nodes + 1), y_low + y_half * (nodes + 1))
        fit = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
        series = fit @ function(log_sf, *grid) @ fit.T
        rows, columns = np.nonzero(~(np.abs(series) < _TOLERANCE))
        height, width = rows.max(initial=0) + 1, columns.max(initial=0) + 1
        if max(height, width) <= size - 2:
            in_x = chebyshev.chebval((y - y_low) / y_half - 1, series[:height, :width])
            return chebyshev.chebval((x - x_low) / x_half - 1, in_x, tensor=False)
    return function(log_sf, x, y)
