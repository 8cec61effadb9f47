"""The distributions that users can choose as priors."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value


@dataclass(frozen=True)
class _Kind:
    arguments: tuple[str, ...]
    #: "real", "positive", or "unit", which is stretched over the range of the parameter.
    support: str
    #: Up to a constant.
    log_density: Callable[..., Value]
    #: The same distribution in `scipy.stats`, for drawing from it.
    scipy: Callable[..., Any] | None


_KINDS = {
    "normal": _Kind(
        ("mu", "sigma"), "real",
        lambda x, mu, sigma: -0.5 * ((x - mu) / sigma) ** 2,
        lambda stats, mu, sigma: stats.norm(mu, sigma),
    ),
    "student_t": _Kind(
        ("nu", "mu", "sigma"), "real",
        lambda x, nu, mu, sigma: -(nu + 1) / 2 * ops.log1p(((x - mu) / sigma) ** 2 / nu),
        lambda stats, nu, mu, sigma: stats.t(nu, mu, sigma),
    ),
    "half_normal": _Kind(
        ("sigma",), "positive",
        lambda x, sigma: -0.5 * (x / sigma) ** 2,
        lambda stats, sigma: stats.halfnorm(0, sigma),
    ),
    "lognormal": _Kind(
        ("mu", "sigma"), "positive",
        lambda x, mu, sigma: -0.5 * ((ops.log(x) - mu) / sigma) ** 2 - ops.log(x),
        lambda stats, mu, sigma: stats.lognorm(sigma, 0, math.exp(mu)),
    ),
    "gamma": _Kind(
        ("alpha", "beta"), "positive",
        lambda x, alpha, beta: (alpha - 1) * ops.log(x) - beta * x,
        lambda stats, alpha, beta: stats.gamma(alpha, 0, 1 / beta),
    ),
    "beta": _Kind(
        ("alpha", "beta"), "unit",
        lambda x, alpha, beta: (alpha - 1) * ops.log(x) + (beta - 1) * ops.log1p(-x),
        lambda stats, alpha, beta: stats.beta(alpha, beta),
    ),
    "flat": _Kind((), "real", lambda x: 0.0, None),
}  # fmt: skip
_SPELLINGS = {name.replace("_", ""): name for name in _KINDS}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior in the data's units.

    Wherever one is wanted, the text "normal(0, 2)" or a dict with the name under "dist" does as
    well.

    Parameters
    ----------
    dist : str
        One of normal(mu, sigma), student_t(nu, mu, sigma), half_normal(sigma), lognormal(mu,
        sigma), gamma(alpha, beta), beta(alpha, beta) and flat(). A beta is stretched over the
        parameter's range.
    *values, **named : float
        Its arguments, in that order or by name.

    Examples
    --------
    >>> bh.Hurdle("y ~ x", data, corner=True, priors={"amount[x]": bh.Prior("normal", 0, 2)})
    """

    dist: str
    arguments: tuple[float, ...]

    def __init__(self, dist: str, *values: float, **named: float) -> None:
        dist = _SPELLINGS.get(str(dist).lower().replace("_", ""), dist)
        require_choice("dist", dist, _KINDS)
        names = _KINDS[dist].arguments
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or given.keys() != set(names):
            raise SpecError(f"A {dist} prior is written {dist}({', '.join(names)}).")
        for name, value in given.items():
            if not isinstance(value, int | float | np.number) or not math.isfinite(value):
                raise SpecError(f"A {dist} prior needs a finite number for {name}, not {value!r}.")
            if name != "mu" and value <= 0:
                raise SpecError(f"A {dist} prior needs {name} above zero, not {value!r}.")
        object.__setattr__(self, "dist", dist)
        object.__setattr__(self, "arguments", tuple(float(given[name]) for name in names))

    def __str__(self) -> str:
        return f"{self.dist}({', '.join(map(repr, self.arguments))})"


def as_prior(value: Any) -> Prior:
    """A `Prior` from itself, its text or its dict."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, Mapping) and "dist" in value:
        return Prior(**value)
    if isinstance(value, str) and (call := re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", value)):
        parts = [part.rpartition("=") for part in (call[2] or "").split(",") if part.strip()]
        try:
            numbers = [(name.strip(), float(number)) for name, _, number in parts]
        except ValueError as error:
            raise SpecError(f"The arguments of the prior {value!r} must be numbers.") from error
        named = {name: number for name, number in numbers if name}
        return Prior(call[1], *(number for name, number in numbers if not name), **named)
    raise SpecError(
        f'A prior is written as "normal(0, 2)" or bh.Prior("normal", mu=0, sigma=2), not {value!r}.'
    )


def support(prior: Prior) -> str:
    return _KINDS[prior.dist].support


def log_density(prior: Prior, x: Value) -> Value:
    return _KINDS[prior.dist].log_density(x, *prior.arguments)


def as_scipy(prior: Prior) -> Any:
    from scipy import stats

    make = _KINDS[prior.dist].scipy
    if make is None:
        raise SpecError("A flat prior cannot be drawn from. Give that parameter a proper prior.")
    return make(stats, *prior.arguments)


def as_priors(priors: Any) -> tuple[dict[str, Prior], dict[str, float]]:
    """A model's `priors`, and the values that they hold fixed."""
    if not isinstance(priors, Mapping | None):
        raise SpecError('`priors` must map names to priors, such as {"sigma": "half_normal(2)"}.')
    return {name: as_prior(prior) for name, prior in (priors or {}).items()}, {}
