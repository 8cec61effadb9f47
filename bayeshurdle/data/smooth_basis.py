"""The curved part of `s(x)`: natural cubic splines whose roughness is a sum of squares."""

from typing import Any

import numpy as np

from bayeshurdle.errors import DataError
from bayeshurdle.maths.arrays import Array

#: The most rows left out at either end, and the most distinct values behind one knot.
_TRIMMED, _AVERAGED = 10, 10


def _knots(x: Array, k: int, name: str) -> Array:
    """Evenly spread over the distinct values, but each a mean of several, and so nobody's own."""
    trimmed = min(_TRIMMED, len(x) // 20)
    values = np.unique(np.sort(x)[trimmed : len(x) - trimmed])
    count = len(np.unique(x))
    if count < k or len(values) < 4:
        smaller = f"Write s({name}, k={count}), or enter" if len(values) >= 4 else "Enter"
        rare = f", and only {len(values)} apart from a few rows" * (len(values) < min(count, 4))
        raise DataError(
            f"s({name}) with k={k} needs at least {max(k, 4)} distinct values, and {name} has "
            f"{count}{rare}. {smaller} it as a straight line or as the factor C({name})."
        )
    # An even width and irrational weights keep a mean of whole numbers from being one of them.
    width = 2 * int(np.clip(len(values) // (4 * k), 1, _AVERAGED // 2))
    weights = np.sin(np.pi * np.arange(1, width + 1) / (width + 1))
    means = np.convolve(values, weights / weights.sum(), "valid")
    return np.unique(means[np.linspace(0, len(means) - 1, k).round().astype(int)])


def _natural(knots: Array, heights: Array) -> Any:
    from scipy.interpolate import CubicSpline  # Every model loads this module, and few need that.

    return CubicSpline(knots, heights, bc_type="natural")


def _splines(x: Array, knots: Array, heights: Array) -> Array:
    """Through each column of `heights`, and straight beyond the outer knots."""
    spline = _natural(knots, heights)
    inside = np.clip(x, knots[0], knots[-1])
    values, beyond = spline(inside), np.flatnonzero(x != inside)
    values[beyond] += spline(inside[beyond], 1) * (x - inside)[beyond, None]
    return values


def _heights(x: Array, knots: Array) -> Array:
    """At the knots, of splines that are equally rough and come in falling order of size.

    Over the sample they are orthogonal to a straight line and to each other (Demmler and Reinsch),
    and their squares sum to one on average, whatever the units of x.
    """
    x, knots = ((values - knots[0]) / np.ptp(knots) for values in (x, knots))
    gaps, identity = np.diff(knots), np.eye(len(knots))
    # The second derivative is linear between knots, so the integral of its square is exact.
    second = _natural(knots, identity)(knots[1:-1], 2)
    beside = np.diag(gaps[1:-1] / 6, 1)
    root = np.linalg.cholesky(np.diag(gaps[:-1] + gaps[1:]) / 3 + beside + beside.T)
    heights = np.linalg.pinv(root.T @ second)
    columns, line = _splines(x, knots, heights), np.vander(x, 2)
    slopes = np.linalg.lstsq(line, columns, rcond=None)[0]
    columns -= line @ slopes
    sizes, axes = np.linalg.eigh(columns.T @ columns / len(x))
    heights = (heights - np.vander(knots, 2) @ slopes) @ axes[:, ::-1] / np.sqrt(sizes.sum())
    return heights * np.where(heights[0] < 0, -1, 1)


def smooth_basis(x: Array, k: int, name: str, state: dict[str, Any]) -> dict[int, Array]:
    """At most k − 2 columns, by their numbers. An empty `state` is filled in from `x`."""
    if not state:
        known = x[np.isfinite(x)]
        state["knots"] = _knots(known, k, name)
        state["heights"] = _heights(known, state["knots"])
    return dict(enumerate(_splines(x, state["knots"], state["heights"]).T, 1))
