"""The weights that turn consumption and stock into the probit for buying, and what they scale."""

from dataclasses import dataclass

from bayeshurdle.core.parameters import Scalar, Values
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value


@dataclass(frozen=True, kw_only=True)
class Weight(Scalar):
    """asinh(weight × `size`) is `location` + `prior_scale` × u, where `size` is a typical purchase.

    Theory has a weight positive, and the data fix its order of magnitude better than its value. So
    it is close to log-normal, but can still pass through zero.
    """

    size: float

    def natural(self, u: Value, earlier: Values) -> Value:
        return ops.sinh(super().natural(u, earlier)) / self.size

    def log_jacobian(self, u: Value, earlier: Values) -> Value:
        free = super().natural(u, earlier)
        stretch = ops.logaddexp(free, -free) - ops.log(2 * self.size)
        return super().log_jacobian(u, earlier) + stretch

    def standardised(self, value: Value, earlier: Values) -> Value:
        return super().standardised(ops.arcsinh(value * self.size), earlier)

    def default_prior(self, earlier: Values) -> str:
        return f"sinh({super().default_prior(earlier)}) / {self.size:.4g}"


def over_weight(amount: Value, weight: str, size: float, p: Values) -> Value:
    """A prior's centre or spread, on the scale of the probit.

    The data fix a weight times consumption, or times the stock, far better than either factor. With
    that product as the standardised parameter, the ridge between them is nearly straight.
    """
    reach = p[weight] * size
    return amount / ops.sqrt(1 + reach * reach)
