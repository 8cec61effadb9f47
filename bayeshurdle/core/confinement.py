"""A smooth map from the real line onto an interval of u, which holds a prior's bounds.

Far from both ends it is the identity, so a bound that does not bind changes nothing.
"""

from dataclasses import dataclass

from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value

#: In u, the scale on which an end is approached. A sharper bend would make NUTS diverge.
_BEND = 0.25


@dataclass(frozen=True, eq=False)
class Interval:
    """An end that is None is open."""

    lower: Value | None
    upper: Value | None

    def _excesses(self, x: Value) -> list[tuple[int, Value]]:
        """For each end, the direction inwards and how far `x` lies beyond it."""
        ends = (1, self.lower), (-1, self.upper)
        return [(sign, sign * (end - x) / _BEND) for sign, end in ends if end is not None]

    def shift(self, x: Value) -> Value:
        """What must be added to `x` to bring it inside."""
        return _BEND * sum(sign * ops.softplus(excess) for sign, excess in self._excesses(x))

    def log_jacobian(self, x: Value) -> Value:
        """The log derivative of x + `shift`(x)."""
        total = -sum(ops.softplus(excess) for _, excess in self._excesses(x))
        if self.lower is None or self.upper is None:
            return total
        return total + ops.log(-ops.expm1((self.lower - self.upper) / _BEND))

    def inverse(self, u: Value) -> Value:
        """Infinite on an end, and NaN beyond it."""
        return u + _BEND * sum(sign * ops.log(-ops.expm1(e)) for sign, e in self._excesses(u))
