"""The ranges of bounded parameters in a file's header, for a fit that is saved without its data."""

import math
from collections.abc import Mapping, Sequence

#: The first release's files do not list their ranges. These are all of its bounded parameters.
_FIRST_RELEASE = {
    "rho": (-1.0, 1.0),
    **dict.fromkeys(("curvature", "curvature_outside"), (0.0, 1.0)),
    **dict.fromkeys(
        ("sigma", "sigma_idle", "shift", "theta", "translation", "scale", "threshold_sd"),
        (0.0, math.inf),
    ),
}


def encode_ranges(ranges: Mapping[str, tuple[float, float]]) -> dict[str, list[float | None]]:
    """JSON has no infinity, so an open end of a range is null."""
    return {
        name: [None if math.isinf(end) else float(end) for end in ends]
        for name, ends in ranges.items()
    }


def decode_ranges(
    entry: Mapping[str, Sequence[float]] | None, scalars: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """The header's `entry`, or without one, the ranges that the names of the `scalars` imply."""
    if entry is None:
        blocks = {name: name.partition("[")[0] for name in scalars}
        return {name: _FIRST_RELEASE[b] for name, b in blocks.items() if b in _FIRST_RELEASE}
    return {
        name: (float(-math.inf if low is None else low), float(math.inf if high is None else high))
        for name, (low, high) in entry.items()
    }
