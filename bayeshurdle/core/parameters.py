"""How a family declares its parameters.

Each parameter has a *standardised* value u, with no units and no bounds. Optimisers and NUTS work
on u, and the default prior is u ~ N(0, 1). So declaring a parameter's `location` and `prior_scale`
in terms of the data gives it a scale, a start and a prior that are independent of units.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, partial
from typing import TypeAlias, TypeVar

from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value

#: Values by name: a scalar parameter, a linear predictor, or a column of data.
Values: TypeAlias = Mapping[str, Value]
#: A number, or a function of the blocks declared earlier, in which an equation's name gives its
#: linear predictor at the mean regressors. Under Box-Cox, say, its units depend on the power.
Anchor: TypeAlias = float | Callable[[Values], Value]
_Work = TypeVar("_Work")


class LazyValues(dict[str, Value]):
    """A mapping that computes each value when it is first asked for."""

    def __init__(self, compute: Callable[[str], Value]) -> None:
        super().__init__()
        self._compute = compute
        #: See `shared`.
        self.work: dict[object, tuple[Values, Value]] = {}

    def __missing__(self, name: str) -> Value:
        self[name] = self._compute(name)
        return self[name]


def shared(p: Values, d: Values, label: object, compute: Callable[[], _Work]) -> _Work:
    """Work that several predictions at the same `p` and `d` need, done once while `p` lives."""
    if not isinstance(p, LazyValues):
        return compute()
    if label not in p.work or p.work[label][0] is not d:
        p.work[label] = d, compute()
    return p.work[label][1]


def anchored(anchor: Anchor, earlier: Values) -> Value:
    return anchor(earlier) if callable(anchor) else anchor


@dataclass(frozen=True)
class Block:
    name: str
    _: KW_ONLY
    location: Anchor = 0.0
    prior_scale: Anchor = 1.0
    #: Held at its start while the rest is first fitted, which is to fit the simpler nested model.
    nested: bool = False
    #: If the likelihood can have several modes along this block, how far in u to scatter starts.
    scatter: float = 0.0


@dataclass(frozen=True)
class Coefficients(Block):
    """The coefficients of the equation called `name`.

    A priori its index at the mean regressors is `location` ± `prior_scale`. One standard deviation
    of any regressor, given those before it, moves it by 0 ± `prior_scale`. Starts scatter the
    intercept alone.
    """

    #: For an equation with no intercept and nothing that stands in for one: measure each
    #: regressor by its distance from zero, not from its mean.
    about_zero: bool = False


@dataclass(frozen=True, kw_only=True)
class Penalised(Coefficients):
    """The `count` coefficients of one curve of a smooth: independent, and N(0, `prior_scale`)."""

    count: int
    #: The name of their standard deviation, and the prior scale of their equation.
    sd: str
    unit: Anchor
    #: Whether their prior counts as a part of the likelihood, as it does for ML.
    is_penalty: bool = False

    @property
    def members(self) -> list[str]:
        return [f"{self.name[:-1]},{j + 1}]" for j in range(self.count)]


@dataclass(frozen=True)
class Scalar(Block):
    """One parameter: `location` + `prior_scale` × u, on the log or logit scale if it has bounds."""

    lower: Anchor | None = None
    upper: Anchor | None = None
    #: The widest range that the bounds can take, if they depend on other parameters.
    nominal_range: tuple[float, float] | None = None
    #: Whether the model is still defined with the parameter exactly on its lower bound.
    closed_below: bool = False
    #: For a parameter bounded below only: a value that stands for infinity. It is approached but
    #: never passed, because beyond it rounding would decide the likelihood.
    ceiling: float | None = None

    @property
    def is_bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _saturation(self, free: Value) -> Value:
        return 0.0 if self.ceiling is None else ops.softplus(free - math.log(self.ceiling))

    def bounds(self, earlier: Values) -> tuple[Value, Value]:
        lower = -math.inf if self.lower is None else anchored(self.lower, earlier)
        return lower, math.inf if self.upper is None else anchored(self.upper, earlier)

    def value_range(self) -> tuple[float, float]:
        """The widest range that the parameter can take."""
        return self.nominal_range or self.bounds({})

    def default_prior(self, earlier: Values) -> str:
        """In words, in the data's units."""
        location, spread = (float(anchored(x, earlier)) for x in (self.location, self.prior_scale))
        arguments = f"({location:.4g}, {spread:.4g})"
        if self.upper is None:
            origin = f"{self.lower:.3g} + " if isinstance(self.lower, float) and self.lower else ""
            return origin + ("normal" if self.lower is None else "lognormal") + arguments
        lower, upper = map(float, self.bounds(earlier))
        if self.lower is None:
            return f"{upper:.3g} - lognormal({0.0 - location:.4g}, {spread:.4g})"
        return f"logit_normal{arguments} on ({lower:.3g}, {upper:.3g})"

    def natural(self, u: Value, earlier: Values) -> Value:
        """The value in the data's units."""
        free = anchored(self.location, earlier) + anchored(self.prior_scale, earlier) * u
        lower, upper = self.bounds(earlier)
        if self.lower is None:
            return free if self.upper is None else upper - ops.exp(-free)
        if self.upper is None:
            return lower + ops.exp(free - self._saturation(free))
        return lower + (upper - lower) * ops.sigmoid(free)

    def log_jacobian(self, u: Value, earlier: Values) -> Value:
        """The log of the derivative of `natural` in u."""
        spread = anchored(self.prior_scale, earlier)
        free = anchored(self.location, earlier) + spread * u
        lower, upper = self.bounds(earlier)
        if self.lower is None:
            return ops.log(spread) if self.upper is None else ops.log(spread) - free
        if self.upper is None:
            return ops.log(spread) + free - 2 * self._saturation(free)
        return ops.log(spread * (upper - lower)) - ops.softplus(free) - ops.softplus(-free)

    def standardised(self, value: Value, earlier: Values) -> Value:
        """The inverse of `natural`: infinite on a bound, NaN beyond it."""
        lower, upper = self.bounds(earlier)
        free = 0.0 if self.is_bounded else value
        free = free if self.lower is None else ops.log(value - lower)
        free = free if self.upper is None else free - ops.log(upper - value)
        free = free if self.ceiling is None else free - ops.log1p((lower - value) / self.ceiling)
        return (free - anchored(self.location, earlier)) / anchored(self.prior_scale, earlier)


def positive(name: str, typical: Anchor, prior_scale: float = 1.0, **options: Value) -> Scalar:
    """A positive parameter with a log-normal prior about `typical`."""
    return Scalar(
        name,
        location=lambda p: ops.log(anchored(typical, p)),
        prior_scale=prior_scale,
        lower=0.0,
        **options,
    )


def fraction(name: str, typical: float = 0.5, prior_scale: float = 1.5, **options: Value) -> Scalar:
    """A parameter in (0, 1) with a logit-normal prior about `typical`."""
    location = math.log(typical / (1 - typical))
    return Scalar(name, location=location, prior_scale=prior_scale, lower=0.0, upper=1.0, **options)


def correlation_name(first: str, second: str) -> str:
    return f"rho[{first},{second}]"


@dataclass(frozen=True, kw_only=True)
class Correlation(Scalar):
    #: From −1 or 1, the names of the fixed parameters and the earlier values to that bound.
    bound: Callable[[float, Collection[str], Values], Value]

    def beside(self, fixed: Collection[str]) -> "Correlation":
        """With bounds that leave room for the `fixed` correlations, even those declared later."""
        lower, upper = (partial(self.bound, sign, frozenset(fixed)) for sign in (-1.0, 1.0))
        return replace(self, lower=lower, upper=upper)


def _correlation_bound(
    entry: Callable[[str, str], Value], given: Sequence[str], first: str, second: str, sign: float
) -> Value:
    """The correlation of two variables at which their partial one, `given` others, is `sign`."""

    @cache
    def partial_covariance(a: str, b: str, count: int) -> Value:
        """Given the first `count` others, and as if the correlation in question were zero."""
        if count == 0:
            return 0.0 if {a, b} == {first, second} else entry(a, b)
        k, last = count - 1, given[count - 1]
        explained = partial_covariance(a, last, k) * partial_covariance(b, last, k)
        return partial_covariance(a, b, k) - explained / partial_covariance(last, last, k)

    count = len(given)
    room = partial_covariance(second, second, count) * partial_covariance(first, first, count)
    return sign * ops.sqrt(room) - partial_covariance(second, first, count)


def correlations(
    variables: Sequence[str],
    pairs: Collection[frozenset[str]] | None = None,
    scatter: float = 0.0,
    name: Callable[[str, str], str] = correlation_name,
) -> list[Correlation]:
    """`rho[a,b]` for the free `pairs` (by default all), positive definite by construction.

    Each is bounded by the range that keeps the matrix positive definite given the earlier ones,
    so that its logit is twice the atanh of a partial correlation. The pairs fixed at zero must all
    share one variable, as any choice among three variables that frees at least one pair does.
    """
    every = [frozenset((a, b)) for i, a in enumerate(variables) for b in variables[:i]]
    names = {
        pair: name(*sorted(pair, key=list(variables).index))
        for pair in every
        if pairs is None or pair in pairs
    }
    zeros = [pair for pair in every if pair not in names]
    order = sorted(variables, key=lambda variable: not all(variable in pair for pair in zeros))

    def bound(row: int, column: int, sign: float, fixed: Collection[str], earlier: Values) -> Value:
        def entry(a: str, b: str) -> Value:
            pair = frozenset((a, b))
            return 1.0 if a == b else earlier[names[pair]] if pair in names else 0.0

        def is_known(a: str, b: str) -> bool:
            pair, (low, high) = frozenset((a, b)), sorted(map(order.index, (a, b)))
            return pair not in names or names[pair] in fixed or (low, high) < (column, row)

        ends, given = [order[column], order[row]], list[str]()
        for variable in order:
            if variable not in ends and all(is_known(variable, o) for o in (*given, *ends)):
                given.append(variable)
        return _correlation_bound(entry, given, order[column], order[row], sign)

    return [
        Correlation(
            names[pair],
            # About as wide as an LKJ prior of shape 1.5, with lighter tails.
            prior_scale=2 / math.sqrt(len(variables) - column),
            bound=partial(bound, row, column),
            nominal_range=(-1.0, 1.0),
            nested=True,
            scatter=scatter,
        ).beside(())
        for column in range(len(order))
        for row in range(column + 1, len(order))
        if (pair := frozenset((order[row], order[column]))) in names
    ]
