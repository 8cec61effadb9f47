"""The transforms T that make the desired amount normal."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.parameters import Block, Scalar, Values, positive
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


@dataclass(frozen=True)
class Identity:
    """T(v) = v. Methods take v with its log, because callers have both and logs are dear."""

    #: Whether a transform that can have a shift has one.
    is_shifted: bool

    @property
    def reaches_zero(self) -> bool:
        """Whether T(0) lies inside the range of T, so that amounts of zero or less can occur."""
        return True

    def parameters(self, typical: float) -> list[Block]:
        return []

    def forward(self, p: Values, v: Value, log_v: Value) -> Value:
        return v

    def log_jacobian(self, p: Values, v: Value, log_v: Value) -> Value:
        return 0.0

    def inverse(self, p: Values, t: Array) -> Array:
        return t


class InverseSine(Identity):
    """T(v) = asinh(θ v) / θ."""

    def parameters(self, typical: float) -> list[Block]:
        return [positive("theta", 1 / typical, 1.5, nested=True)]

    def forward(self, p: Values, v: Value, log_v: Value) -> Value:
        if isinstance(v, float) and v == 0:  # Keeps θ out of every zero's term.
            return 0.0
        return ops.arcsinh(p["theta"] * v) / p["theta"]

    def log_jacobian(self, p: Values, v: Value, log_v: Value) -> Value:
        return -0.5 * ops.log1p((p["theta"] * v) ** 2)

    def inverse(self, p: Values, t: Array) -> Array:
        return np.sinh(p["theta"] * t) / p["theta"]


class Logarithm(Identity):
    """T(v) = log(v + shift), or log v if it is not shifted."""

    @property
    def reaches_zero(self) -> bool:
        return self.is_shifted

    def parameters(self, typical: float) -> list[Block]:
        # As the shift grows the model tends to the normal one, while y + shift loses y's digits.
        shift = positive("shift", typical, 1.5, closed_below=True, ceiling=1e6 * typical)
        return [shift] if self.is_shifted else []

    def shift(self, p: Values) -> Value:
        return p["shift"] if self.is_shifted else 0.0

    def _log_shifted(self, p: Values, v: Value, log_v: Value) -> Value:
        return ops.log(v + p["shift"]) if self.is_shifted else log_v

    def forward(self, p: Values, v: Value, log_v: Value) -> Value:
        return self._log_shifted(p, v, log_v)

    def log_jacobian(self, p: Values, v: Value, log_v: Value) -> Value:
        return -self._log_shifted(p, v, log_v)

    def inverse(self, p: Values, t: Array) -> Array:
        return np.exp(t) - self.shift(p)


class BoxCox(Logarithm):
    """T(v) = ((v + shift)^power − 1) / power."""

    def parameters(self, typical: float) -> list[Block]:
        return [*super().parameters(typical), Scalar("power", prior_scale=0.75, nested=True)]

    def forward(self, p: Values, v: Value, log_v: Value) -> Value:
        return ops.box_cox_of_log(self._log_shifted(p, v, log_v), p["power"])

    def log_jacobian(self, p: Values, v: Value, log_v: Value) -> Value:
        return (p["power"] - 1) * self._log_shifted(p, v, log_v)

    def inverse(self, p: Values, t: Array) -> Array:
        # Rounding can put t a hair outside the range of T, where the limit is the answer.
        logged = np.log1p(np.maximum(p["power"] * t, -1.0)) / p["power"]
        return super().inverse(p, np.where(p["power"] == 0, t, logged))


TRANSFORMS = {"normal": Identity, "lognormal": Logarithm, "boxcox": BoxCox, "ihs": InverseSine}
