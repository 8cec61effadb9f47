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
    """JSON has no infinity, so a range that is open above ends with null."""
    return {
        name: [float(lower), None if math.isinf(upper) else float(upper)]
        for name, (lower, upper) in ranges.items()
    }


def decode_ranges(
    entry: Mapping[str, Sequence[float]] | None, scalars: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """The header's `entry`, or without one, the ranges that the names of the `scalars` imply."""
    if entry is None:
        blocks = {name: name.partition("[")[0] for name in scalars}
        return {name: _FIRST_RELEASE[b] for name, b in blocks.items() if b in _FIRST_RELEASE}
    return {
        name: (float(lower), math.inf if upper is None else float(upper))
        for name, (lower, upper) in entry.items()
    }
