"""Links from an index to the probability of a decision, and to the amount's deviation."""

import math
from collections.abc import Callable

from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Value


def log_any_event(rate: Value, log_rate: Value) -> Value:
    """log(1 − exp(−rate)). `log_rate` is read only where the rate is about to underflow."""
    is_tiny = rate < 1e-100
    return ops.where(is_tiny, log_rate, ops.log(-ops.expm1(-ops.where(is_tiny, 1.0, rate))))


class Probit:
    """A distribution function F, of which P(pass) = F(index)."""

    def log_pass(self, index: Value) -> Value:
        return normal.log_cdf(index)

    def log_fail(self, index: Value) -> Value:
        return self.log_pass(-index)

    def probit_index(self, index: Value) -> Value:
        """Φ⁻¹(F(index))."""
        return index


class Logit(Probit):
    def log_pass(self, index: Value) -> Value:
        return -ops.softplus(-index)

    def probit_index(self, index: Value) -> Value:
        passes, fails = self.log_pass(index), self.log_fail(index)
        from_smaller = normal.inverse_log_cdf(ops.minimum(passes, fails))
        return ops.where(passes > fails, -from_smaller, from_smaller)


class ComplementaryLogLog(Logit):
    def log_pass(self, index: Value) -> Value:
        # Failing is too rare for a double well before the rate overflows.
        return log_any_event(ops.exp(ops.minimum(index, 7.0)), index)

    def log_fail(self, index: Value) -> Value:
        return -ops.exp(index)


LINKS = {"probit": Probit(), "logit": Logit(), "cloglog": ComplementaryLogLog()}

#: F in log σ = `scedastic_bound` × F(s).
BOUNDED_LINKS: dict[str, Callable[[Value], Value]] = {
    "normal": normal.cdf,
    "logistic": ops.sigmoid,
    "cauchy": lambda s: 0.5 + ops.arctan(s) / math.pi,
    "gompertz": lambda s: -ops.expm1(-ops.exp(s)),
}
