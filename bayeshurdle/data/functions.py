"""The functions that a formula may call, and what those with a memory keep of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from bayeshurdle.data.smooth_basis import smooth_basis
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.maths.arrays import Array

#: The most columns that one polynomial or spline may have.
MOST_DEGREES = 50

_OF_ONE = "abs arcsinh arctan ceil cos exp expm1 floor log log10 log1p log2 logical_not sign sin"
_ARITIES = {
    **dict.fromkeys([*_OF_ONE.split(), "sqrt", "square", "tanh"], (1,)),
    **dict.fromkeys(["logical_and", "logical_or", "maximum", "minimum", "power"], (2,)),
    "clip": (3,),
    "where": (3,),
}
#: Functions of each row alone, with their numbers of arguments. One more would be NumPy's `out`.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    **{f"np.{name}": (getattr(np, name), counts) for name, counts in _ARITIES.items()},
    **{name: (getattr(np, name), (1,)) for name in ("abs", "exp", "log", "log10", "log2", "sqrt")},
    "np.round": (lambda x, digits=0: np.round(x, int(digits)), (1, 2)),
    "I": (lambda x: x, (1,)),
}
CONSTANTS = {"np.pi": np.pi, "np.e": np.e}
#: Codings of a factor, with the names of their options.
CONTRASTS = {
    "contr.diff": ("backward",),
    "contr.helmert": ("reverse", "scale"),
    "contr.poly": ("scores",),
    "contr.SAS": ("base",),
    "contr.sum": (),
    "contr.treatment": ("base",),
}
_BOUNDS = ("lower_bound", "upper_bound")
SPLINES = ("bs", "cc", "cr")
#: The curved part of `s(x)`, which that term writes for itself.
SMOOTH = "smooth_basis"
#: Functions of a whole column, with the names of the options that follow it.
OPTIONS = {
    "C": ("contrasts", "levels"),
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation"),
    "cc": ("df", "knots", *_BOUNDS, "constraints", "extrapolation"),
    "cr": ("df", "knots", *_BOUNDS, "constraints", "extrapolation"),
    SMOOTH: ("df",),
}
#: These give several columns, so nothing can be computed from them.
OUTERMOST = ("C", "poly", SMOOTH, *SPLINES)
FUNCTIONS = frozenset([*ELEMENTWISE, *OPTIONS, *CONTRASTS])


@dataclass(frozen=True)
class Basis:
    """The columns of a polynomial or spline by their labels, and how formulaic is to name them."""

    columns: dict[Any, Array]
    metadata: Any


def check_sizes(function: str, options: dict[str, Any]) -> None:
    """Refuse a polynomial or spline that would take too much memory."""
    for name in ("degree", "df"):
        size = options.get(name)
        if size is not None and not (type(size) is int and 0 <= size <= MOST_DEGREES):
            raise SpecError(
                f"{name} in {function}() must be a whole number up to the limit of "
                f"{MOST_DEGREES}, not {size!r}."
            )
    knots = options.get("knots") or []
    if not isinstance(knots, list | tuple) or len(knots) > MOST_DEGREES:
        raise SpecError(f"knots in {function}() must be a list of at most {MOST_DEGREES} numbers.")


def is_state(state: Any) -> bool:
    """Whether this could be what one function keeps: a few numbers and short lists, by name."""

    def is_small(value: Any, depth: int) -> bool:
        if isinstance(value, list):
            short = depth < 2 and len(value) <= 4 * MOST_DEGREES
            return short and all(is_small(item, depth + 1) for item in value)
        return isinstance(value, int | float | None)

    return isinstance(state, dict) and all(is_small(value, 0) for value in state.values())


def _as_plain(value: Any) -> Any:
    # poly() numbers its coefficients from zero in a dict, and reads a list just as well.
    return np.asarray(
        [value[k] for k in sorted(value)] if isinstance(value, dict) else value
    ).tolist()


def transform(
    function: str, x: Array, options: dict[str, Any], state: dict[str, Any], term: str
) -> tuple[Array | Basis, dict[str, Any]]:
    """The values, and the state as plain values. An empty `state` is learnt from `x`."""
    if function in SPLINES and "extrapolation" not in options:
        options = {**options, "extrapolation": "extend"}  # As in R; elasticities need it.
        lower, upper = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
        if function == "bs" and (beyond := int(((x < lower) | (x > upper)).sum())):
            text = f"{term} is extended beyond its range for {beyond:,} of {len(x):,} households."
            warn("spline_extended", text)
    kept = {key: np.array(v) if isinstance(v, list) else v for key, v in state.items()}
    values: Any
    if function == SMOOTH:
        name = term.partition("(")[2].rpartition(",")[0]
        values = smooth_basis(x, options.get("df", 10), name, kept)
    else:
        values = TRANSFORMS[function](x, **options, _state=kept)
    kept = {key: _as_plain(value) for key, value in kept.items()}
    if function not in OUTERMOST:
        return values, kept
    metadata = getattr(values, "__formulaic_metadata__", None)
    if not isinstance(values, dict):
        labels = getattr(metadata, "column_names", None) or range(values.shape[1])
        values = dict(zip(labels, np.asarray(values).T, strict=True))
    return Basis(dict(values), metadata), kept
