"""The distributions that users can choose as priors."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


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
    "cauchy": _Kind(
        ("mu", "sigma"), "real",
        lambda x, mu, sigma: -ops.log1p(((x - mu) / sigma) ** 2),
        lambda stats, mu, sigma: stats.cauchy(mu, sigma),
    ),
    "exponential": _Kind(
        ("lam",), "positive",
        lambda x, lam: -lam * x,
        lambda stats, lam: stats.expon(0, 1 / lam),
    ),
    "inverse_gamma": _Kind(
        ("alpha", "beta"), "positive",
        lambda x, alpha, beta: -(alpha + 1) * ops.log(x) - beta / x,
        lambda stats, alpha, beta: stats.invgamma(alpha, 0, beta),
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
    "uniform": _Kind(("lower", "upper"), "real", lambda x, *_: 0.0, None),
    "flat": _Kind((), "real", lambda x: 0.0, None),
    "default": _Kind((), "real", lambda x: 0.0, None),
}  # fmt: skip
_SPELLINGS = {name.replace("_", ""): name for name in _KINDS}
#: How `model.priors` begins a row that is not a chosen prior.
DEFAULT, FIXED = "default: ", "fixed: "


@dataclass(frozen=True, init=False)
class Prior:
    """A prior in the data's units.

    Wherever one is wanted, the text "normal(0, 2)" or a dict with the name under "dist" does as
    well.

    Parameters
    ----------
    dist : str
        One of normal(mu, sigma), student_t(nu, mu, sigma), cauchy(mu, sigma), half_normal(sigma),
        lognormal(mu, sigma), exponential(lam), gamma(alpha, beta), inverse_gamma(alpha, beta),
        beta(alpha, beta), uniform(lower, upper), flat() and default(). A beta is stretched over
        the parameter's range.
    *values, **named : float
        Its arguments, in that order or by name. `lower` and `upper` truncate any of them.

    Examples
    --------
    >>> bh.Hurdle("y ~ x", data, corner=True, priors={"amount[x]": bh.Prior("normal", 0, 2)})
    """

    dist: str
    arguments: tuple[float, ...]
    lower: float = -math.inf
    upper: float = math.inf

    def __init__(self, dist: str, *values: float, **named: float) -> None:
        dist = _SPELLINGS.get(str(dist).lower().replace("_", ""), dist)
        require_choice("dist", dist, _KINDS)
        names = _KINDS[dist].arguments
        given = dict(zip(names, values, strict=False)) | named
        optional = set() if dist == "default" else {"lower", "upper"}
        is_once_each = len(given) == len(values) + len(named)
        if not (is_once_each and set(names) <= given.keys() <= {*names, *optional}):
            raise SpecError(f"A {dist} prior is written {dist}({', '.join(names)}).")
        for name, value in given.items():
            if not isinstance(value, int | float | np.number) or not math.isfinite(value):
                raise SpecError(f"A {dist} prior needs a finite number for {name}, not {value!r}.")
            if name not in ("mu", *optional) and value <= 0:
                raise SpecError(f"A {dist} prior needs {name} above zero, not {value!r}.")
        lower, upper = float(given.get("lower", -math.inf)), float(given.get("upper", math.inf))
        if lower >= upper:
            raise SpecError(f"A {dist} prior needs lower below upper, not {lower:g} and {upper:g}.")
        arguments = tuple(float(given[name]) for name in names)
        vars(self).update(dist=dist, arguments=arguments, lower=lower, upper=upper)

    def __str__(self) -> str:
        bounds = [
            f"{name}={value!r}"
            for name, value in (("lower", self.lower), ("upper", self.upper))
            if math.isfinite(value) and name not in _KINDS[self.dist].arguments
        ]
        return f"{self.dist}({', '.join([*map(repr, self.arguments), *bounds])})"


def as_prior(value: Any) -> Prior:
    """A `Prior` from itself, its text or its dict."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, Mapping) and "dist" in value:
        return Prior(**value)
    if isinstance(value, str) and value.startswith(DEFAULT):
        return Prior("default")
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


def as_priors(priors: Any) -> tuple[dict[str, Prior], dict[str, float]]:
    """A model's `priors`, which may be the table `model.priors`, and the values that they fix."""
    if isinstance(priors, pd.DataFrame) and "prior" in priors:
        priors = priors["prior"]
    given = {} if priors is None else priors
    if not (
        isinstance(given, Mapping | pd.Series) and all(isinstance(k, str) for k in dict(given))
    ):
        raise SpecError('`priors` must map names to priors, such as {"sigma": "half_normal(2)"}.')
    chosen, fixed = {}, {}
    for name, value in given.items():
        if number := re.fullmatch(rf"{FIXED}(-?\d+\.?\d*(e[+-]?\d\d?)?)", str(value)):
            fixed[name] = float(number[1])
        else:
            chosen[name] = as_prior(value)
    return chosen, fixed


def has_bounds(prior: Prior) -> bool:
    return math.isfinite(prior.lower) or math.isfinite(prior.upper)


@dataclass(frozen=True)
class Choice:
    """A chosen prior, on a quantity that the model lets range from `least` to `most`."""

    #: The parameter's name, or an equation's with the label "at_means".
    name: str
    prior: Prior
    least: float
    most: float
    #: Whether the quantity is the equation's linear predictor at the mean regressors.
    at_means: bool = False

    def __post_init__(self) -> None:
        (lower, upper), support = self.ends, _KINDS[self.prior.dist].support
        span = f"{self.name}, which ranges from {self.least:g} to {self.most:g}"
        if lower >= upper:
            raise SpecError(f"The prior {self.prior} leaves no room for {span}. Move its bounds.")
        if (support == "positive" and lower < 0) or (
            support == "unit" and np.isinf(self._stretch[1])
        ):
            sign = ", or add lower=0 to rule out negative values" * (support == "positive")
            raise SpecError(
                f"The prior {self.prior} does not cover {span}. Use a normal or student_t "
                f"prior{sign}."
            )

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of the range that both the model and the prior allow."""
        return max(self.least, self.prior.lower), min(self.most, self.prior.upper)

    @property
    def is_proper(self) -> bool:
        return _KINDS[self.prior.dist].scipy is not None or bool(np.isfinite(self.ends).all())

    @property
    def _stretch(self) -> tuple[float, float]:
        is_unit = _KINDS[self.prior.dist].support == "unit"
        return (self.least, self.most - self.least) if is_unit else (0.0, 1.0)

    def log_density(self, x: Value) -> Value:
        """Between the `ends`, and up to a constant."""
        origin, width = self._stretch
        return _KINDS[self.prior.dist].log_density((x - origin) / width, *self.prior.arguments)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        from scipy import stats

        if not self.is_proper:
            raise SpecError(f"A flat prior cannot be drawn from. Give {self.name} a proper prior.")
        if (make := _KINDS[self.prior.dist].scipy) is None:
            return rng.uniform(*self.ends, count)
        whole, (origin, width) = make(stats, *self.prior.arguments), self._stretch
        ends = (np.array(self.ends) - origin) / width
        # Far in the upper tail, only the survival function keeps its digits.
        share, inverse = (
            (whole.sf, whole.isf) if whole.cdf(ends[0]) > 0.5 else (whole.cdf, whole.ppf)
        )
        least, most = np.sort(share(ends))
        return origin + width * inverse(rng.uniform(least, most, count))
