"""What the distribution of a buyer's amount must state, and what follows from that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self, TypeAlias

import numpy as np

from bayeshurdle.core.parameters import (
    Anchor,
    Block,
    LazyValues,
    Scalar,
    Values,
    anchored,
    positive,
)
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.quadrature import unit_rule
from bayeshurdle.messages import Diagnostic, worded

#: The name of the amount's linear predictor.
AMOUNT = "amount"
ASK_FOR_MEDIAN = worded('Ask for what="median"', "Ask for --what median")
#: An amount and its log, or None for no limit.
Limit: TypeAlias = tuple[Value, Value] | None
#: How far a normal score is followed below its centre, and above it, where amounts grow.
BELOW, ABOVE = 8.0, 12.0
#: Between the scores of a quadrature. Six digits are left even at a gamma's shape of 0.05.
_SPACING = 0.4


@dataclass(frozen=True)
class Support:
    """The values that an amount can take."""

    #: Whether it can be zero or less, so that a corner can explain zeros.
    reaches_zero: bool = False
    is_count: bool = False
    #: Every amount is less than this.
    below: float = math.inf
    #: Whether it is zero itself with some probability, and has a density above.
    has_mass_at_zero: bool = False

    @property
    def is_continuous(self) -> bool:
        return not (self.is_count or self.has_mass_at_zero)


POSITIVE = Support()
REAL, COUNT = Support(reaches_zero=True), Support(reaches_zero=True, is_count=True)


@dataclass(frozen=True)
class Defaults:
    """The default priors of an amount, whose centres are also its start values."""

    #: Of the linear predictor at the mean regressors.
    location: Anchor
    prior_scale: Anchor
    #: A typical σ, which sets the prior of the dispersion parameter.
    sigma: Anchor
    #: Further parameters: those that the anchors above read, and the rest.
    before: Sequence[Block] = ()
    after: Sequence[Block] = ()


@dataclass(frozen=True)
class Amount(ABC):
    """A distribution for the amount, given a linear predictor. It holds no data.

    In every method `p` has the linear predictor as "amount", each parameter by its name, and
    "sigma" and "log_sigma". Any `scedastic` terms are already in them. `log_density`, `log_sf` and
    `log_cdf` get tensors as well as arrays, so write them with `ops`. They get each amount with
    its log, which callers have at hand.

    Parameters
    ----------
    name : str
        What `dist` calls it.
    support : Support
        By default the positive numbers.
    dispersion : str or None, default "sigma"
        The name of the parameter that `scedastic` terms move.
    dispersion_power : float, default 1
        That parameter is σ to this power, such as -2 for a gamma's shape.
    in_systems : bool, default False
        Whether a demand system can use it, for which `predictor_for` must take tensors.
    has_costly_mean : bool, default False
        Whether a fit should check its mean against simulated outcomes instead.
    label : str
        What messages call it.

    Examples
    --------
    "Adding an amount" in docs/architecture.md defines, registers and fits a Weibull amount.
    """

    name: str
    _: KW_ONLY
    support: Support = POSITIVE
    dispersion: str | None = "sigma"
    dispersion_power: float = 1
    in_systems: bool = False
    has_costly_mean: bool = False
    label: str = "chosen distribution"

    # What an amount must state.

    @abstractmethod
    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        """For a count, the log probability without its term −log y!."""

    @abstractmethod
    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        """log P(Y > y). A count is only asked at zero."""

    @abstractmethod
    def quantile(self, p: Values, log_sf: Array) -> Array:
        """The least amount that is exceeded with no more than this log probability."""

    # What it may state more exactly, or more quickly.

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        """From buyers' amounts and their geometric mean. These suit a predictor of the log mean."""
        spread = float(np.log(amounts).std())
        return Defaults(math.log(amounts.mean()), 2.5 * max(spread, 1.0), spread)

    def log_cdf(self, p: Values, y: Value, log_y: Value) -> Value:
        """log P(Y ≤ y)."""
        return ops.logsubexp(0.0, self.log_sf(p, y, log_y))

    def log_mean(self, p: Values) -> Value:
        return np.log(self.integral(p, -np.inf, np.inf, lambda _: 0.0))

    def partial_mean(self, p: Values, low: Limit, high: Limit, log_divisor: Value) -> Array:
        """E[Y; low < Y ≤ high] / exp(log_divisor), which may be a ratio of two tiny numbers."""
        if low is None and high is None:
            return np.exp(self.log_mean(p) - log_divisor)
        start = -np.inf if low is None else self.score(p, *low)
        stop = np.inf if high is None else self.score(p, *high)
        return self.integral(p, start, stop, lambda _: -log_divisor)

    def draw(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return self.quantile(p, -rng.standard_exponential(shape))

    def draw_buyers(self, p: Values, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Draws that may leave out zero. The caller replaces any that remain, by slow quantiles."""
        return self.draw(p, shape, rng)

    def predictor_for(self, p: Values, log_mean: Value) -> Value:
        """The linear predictor that gives this log mean. By default the two move one for one."""
        at_zero = AmountValues(self, p)
        at_zero[AMOUNT] = 0.0
        return log_mean - self.log_mean(at_zero)

    def shifted(self) -> Self | None:
        """The form with a parameter `shift`, which lets it fall to zero, if there is one."""
        return None

    def why_infinite(self, p: Values) -> str | None:
        """If the mean is infinite for any row, the reason and the remedy."""
        return None

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        """`Diagnostic`s about one set of estimates."""
        return []

    # A continuous amount as a function of a standard normal error: its normal score.

    def score(self, p: Values, y: Value, log_y: Value) -> Value:
        """Φ⁻¹(F(y))."""
        return -normal.inverse_log_cdf(self.log_sf(p, y, log_y))

    def at_score(self, p: Values, score: Array) -> Array:
        return self.quantile(p, normal.log_cdf(-score))

    @property
    def is_bounded(self) -> bool:
        return type(self).bound is not Amount.bound

    def bound(self, p: Values) -> tuple[Value, Value] | None:
        """(sign, limit), if only scores with sign × score < limit give an amount.

        The other methods ignore that cut, so their callers divide by the probability within it.
        """
        return None

    def integral(
        self, p: Values, low: Value, high: Value, log_weight: Callable[[Array], Value],
        reach: float = 0.0, narrowest: float = 1.0,
    ) -> Array:  # fmt: skip
        """E[Y × weight(score); low < score < high].

        The weight can move scores by `reach`, and its steps are at least `narrowest` wide. Without
        limits all rows share the nodes, and so much of the work of their quantiles.
        """
        above = ABOVE if self.support.below == math.inf else BELOW
        size = (BELOW + above + 2 * reach) / np.clip(0.9 * narrowest, 0.04, _SPACING)
        if ops.is_sure((low == -np.inf) & (high == np.inf)):
            low, high, count = -np.inf, np.inf, math.ceil(size)
            rule = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
        else:  # Even spacing is as exact only where the integrand vanishes at both ends.
            rule = unit_rule(math.ceil(1.5 * size))
        low = np.maximum(low, np.minimum(high, -reach) - BELOW)
        width, total = np.minimum(high, np.maximum(low, reach) + above) - low, np.zeros(())
        for node, weight in zip(*rule, strict=True):
            score = low + width * node
            density = np.exp(normal.log_pdf(score) + log_weight(score))
            total = total + weight * width * density * self.at_score(p, score)
        return total

    def dispersion_block(self, name: str, sigma: Anchor) -> Scalar:
        """The dispersion parameter, with the prior that makes σ log-normal about `sigma`."""
        power = self.dispersion_power
        typical = sigma if power == 1 else lambda p: anchored(sigma, p) ** power
        return positive(name, typical, abs(float(power)))


class AmountValues(LazyValues):
    """The `p` of an amount's methods. Each value is computed when it is first read.

    With `is_scedastic`, σ is multiplied by exp(p["scedastic"]). `log_sigma` replaces σ altogether.
    """

    def __init__(
        self,
        amount: Amount,
        p: Values,
        is_scedastic: bool = False,
        log_sigma: Callable[[Values], Value] | None = None,
    ) -> None:
        super().__init__(p.__getitem__)
        self._name, self._power = str(amount.dispersion), amount.dispersion_power
        self._p, self._is_scedastic, self._log_sigma = p, is_scedastic, log_sigma

    def __missing__(self, name: str) -> Value:
        p, own, power = self._p, self._name, self._power
        if name == "log_sigma" and self._log_sigma:
            value = self._log_sigma(p)
        elif name == "log_sigma":
            value = ops.log(p[own]) if power == 1 else (1 / power) * ops.log(p[own])
            value = value + p["scedastic"] if self._is_scedastic else value
        elif name == "sigma" and (self._is_scedastic or name != own):
            value = ops.exp(self["log_sigma"])
        elif name == own and self._is_scedastic:
            value = p[own] * ops.exp(power * p["scedastic"])
        else:
            return super().__missing__(name)
        return self.setdefault(name, value)
