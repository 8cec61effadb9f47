"""Amounts that are normal once transformed: T(y) = predictor + σ z."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import ndtri_exp

from bayeshurdle.amounts.base import AMOUNT, ASK_FOR_MEDIAN, REAL, Amount, Defaults
from bayeshurdle.core.parameters import Block, Scalar, Values, positive
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic, Message

#: A Box-Cox power nearer zero than this has its bound so far out that no digit depends on it.
_LEAST_POWER = 1e-9
#: Below this an error keeps under five digits, so the likelihood is left undefined.
_LEAST_RESOLUTION = 1e-11


def _resolution(p: Values) -> Value:
    """σ beside the predictor. A Box-Cox power can flatten T until rounding hides y."""
    return p["sigma"] / (abs(p[AMOUNT]) + p["sigma"])


class TransformedNormal(Amount):
    """The normal score is z itself, so it can be correlated with other errors at no cost."""

    @abstractmethod
    def forward(self, p: Values, y: Value, log_y: Value) -> Value:
        """T(y)."""

    @abstractmethod
    def log_jacobian(self, p: Values, y: Value, log_y: Value) -> Value:
        """log T'(y)."""

    @abstractmethod
    def inverse(self, p: Values, t: Array) -> Array:
        """T⁻¹(t)."""

    def parameters(self, typical: float) -> list[Block]:
        """Those of T."""
        return []

    def relative_spread(self, ratios: Array) -> float:
        """The spread of amounts over their geometric mean."""
        return float(np.log(ratios).std())

    def defaults(self, amounts: Array, typical: float) -> Defaults:
        relative, point = self.relative_spread(amounts / typical), (typical, math.log(typical))

        def gain(p: Values) -> Value:
            """How far T moves when a typical amount changes by 100%."""
            return typical * ops.exp(self.log_jacobian(p, *point))

        return Defaults(
            location=lambda p: self.forward(p, *point),
            prior_scale=lambda p: 2.5 * max(relative, 1.0) * gain(p),
            sigma=lambda p: relative * gain(p),
            before=self.parameters(typical),
        )

    def score(self, p: Values, y: Value, log_y: Value) -> Value:
        return (self.forward(p, y, log_y) - p[AMOUNT]) / p["sigma"]

    def at_score(self, p: Values, score: Array) -> Array:
        return self.inverse(p, p[AMOUNT] + p["sigma"] * score)

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        log_pdf = normal.log_pdf(self.score(p, y, log_y))
        return log_pdf + self.log_jacobian(p, y, log_y) - p["log_sigma"]

    def log_sf(self, p: Values, y: Value, log_y: Value) -> Value:
        return normal.log_cdf(-self.score(p, y, log_y))

    def quantile(self, p: Values, log_sf: Array) -> Array:
        return self.at_score(p, -ndtri_exp(log_sf))

    def warnings(self, p: Values, is_truncated: bool) -> list[Diagnostic]:
        text = (
            "The transform is so flat at these estimates that rounding hides the amounts. Use "
            'scale="geometric", or another `dist`.'
        )
        is_flat = _resolution(p).min() < 10 * _LEAST_RESOLUTION
        return [Diagnostic("flat_transform", text)] if is_flat else []


class Normal(TransformedNormal):
    """T(y) = y."""

    def relative_spread(self, ratios: Array) -> float:
        return math.sqrt(np.mean(ratios**2))

    def forward(self, p: Values, y: Value, log_y: Value) -> Value:
        return y

    def log_jacobian(self, p: Values, y: Value, log_y: Value) -> Value:
        return 0.0

    def inverse(self, p: Values, t: Array) -> Array:
        return t


class InverseSine(TransformedNormal):
    """T(y) = asinh(θ y) / θ."""

    def parameters(self, typical: float) -> list[Block]:
        return [positive("theta", 1 / typical, 1.5, nested=True)]

    def forward(self, p: Values, y: Value, log_y: Value) -> Value:
        if isinstance(y, float) and y == 0:  # Keeps θ out of every zero's term.
            return 0.0
        return ops.arcsinh(p["theta"] * y) / p["theta"]

    def log_jacobian(self, p: Values, y: Value, log_y: Value) -> Value:
        return -0.5 * ops.log1p((p["theta"] * y) ** 2)

    def inverse(self, p: Values, t: Array) -> Array:
        return np.sinh(p["theta"] * t) / p["theta"]


class LogNormal(TransformedNormal):
    """T(y) = log y or, in the form that reaches zero, log(y + shift)."""

    def shifted(self) -> Self:
        return replace(self, support=REAL)

    def parameters(self, typical: float) -> list[Block]:
        # As the shift grows the model tends to the normal one, while y + shift loses y's digits.
        shift = positive("shift", typical, 1.5, closed_below=True, ceiling=1e6 * typical)
        return [shift] if self.support.reaches_zero else []

    def shift(self, p: Values) -> Value:
        return p["shift"] if self.support.reaches_zero else 0.0

    def _log_shifted(self, p: Values, y: Value, log_y: Value) -> Value:
        return ops.log(y + p["shift"]) if self.support.reaches_zero else log_y

    def forward(self, p: Values, y: Value, log_y: Value) -> Value:
        return self._log_shifted(p, y, log_y)

    def log_jacobian(self, p: Values, y: Value, log_y: Value) -> Value:
        return -self._log_shifted(p, y, log_y)

    def inverse(self, p: Values, t: Array) -> Array:
        return np.exp(t) - self.shift(p)

    def predictor_for(self, p: Values, log_mean: Value) -> Value:
        return log_mean - 0.5 * p["sigma"] * p["sigma"]


class BoxCox(LogNormal):
    """T(y) = ((y + shift)^power − 1) / power."""

    def parameters(self, typical: float) -> list[Block]:
        return [*super().parameters(typical), Scalar("power", prior_scale=0.75, nested=True)]

    def forward(self, p: Values, y: Value, log_y: Value) -> Value:
        return ops.box_cox_of_log(self._log_shifted(p, y, log_y), p["power"])

    def log_jacobian(self, p: Values, y: Value, log_y: Value) -> Value:
        return (p["power"] - 1) * self._log_shifted(p, y, log_y)

    def inverse(self, p: Values, t: Array) -> Array:
        # Rounding can put t a hair outside the range of T, where the limit is the answer.
        logged = np.log1p(np.maximum(p["power"] * t, -1.0)) / p["power"]
        return super().inverse(p, np.where(p["power"] == 0, t, logged))

    def bound(self, p: Values) -> tuple[Value, Value]:
        sign = ops.where(p["power"] < 0, 1.0, -1.0)
        reach = 1 / ops.maximum(abs(p["power"]), _LEAST_POWER)
        return sign, (reach - sign * p[AMOUNT]) / p["sigma"]

    def log_density(self, p: Values, y: Value, log_y: Value) -> Value:
        undefined = ops.where(_resolution(p) > _LEAST_RESOLUTION, 0.0, math.nan)
        return super().log_density(p, y, log_y) + undefined

    @staticmethod
    def has_infinite_mean(power: Array) -> Array:
        return (power >= -1) & (power < 0)

    def why_infinite(self, p: Values) -> str | None:
        if not self.has_infinite_mean(p["power"]).any():
            return None
        text = "A Box-Cox power from -1 to 0 makes the mean infinite. "
        return Message(text, ASK_FOR_MEDIAN, ".")
