"""Links from a linear predictor to the probability of a decision, and to the amount's σ."""

import math
from collections.abc import Callable

from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Value


class Probit:
    """A distribution function F, of which P(pass) = F(linear predictor)."""

    def log_pass(self, predictor: Value) -> Value:
        return normal.log_cdf(predictor)

    def log_fail(self, predictor: Value) -> Value:
        return self.log_pass(-predictor)

    def on_probit_scale(self, predictor: Value) -> Value:
        """Φ⁻¹(F(predictor))."""
        return predictor


class Logit(Probit):
    def log_pass(self, predictor: Value) -> Value:
        return -ops.softplus(-predictor)

    def on_probit_scale(self, predictor: Value) -> Value:
        passes, fails = self.log_pass(predictor), self.log_fail(predictor)
        from_smaller = normal.inverse_log_cdf(ops.minimum(passes, fails))
        return ops.where(passes > fails, -from_smaller, from_smaller)


class ComplementaryLogLog(Logit):
    def log_pass(self, predictor: Value) -> Value:
        # Failing is too rare for a double well before the rate overflows.
        return ops.log_any_event(ops.exp(ops.minimum(predictor, 7.0)), predictor)

    def log_fail(self, predictor: Value) -> Value:
        return -ops.exp(predictor)


LINKS = {"probit": Probit(), "logit": Logit(), "cloglog": ComplementaryLogLog()}

#: F in log σ = `scedastic_bound` × F(s).
BOUNDED_LINKS: dict[str, Callable[[Value], Value]] = {
    "normal": normal.cdf,
    "logistic": ops.sigmoid,
    "cauchy": lambda s: 0.5 + ops.arctan(s) / math.pi,
    "gompertz": lambda s: -ops.expm1(-ops.exp(s)),
}
