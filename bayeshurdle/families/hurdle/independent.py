"""What gamma and count amounts share: they are independent of the decisions."""

from abc import abstractmethod
from functools import cached_property, reduce

from bayeshurdle.families.hurdle.decisions import Household
from bayeshurdle.families.hurdle.structure import PURCHASE, SELECTION
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value


class IndependentHousehold(Household):
    """With a corner an amount at the lower limit or under is a zero; else it is truncated away."""

    @property
    @abstractmethod
    def log_corner(self) -> Value:
        """The log probability that the untruncated amount does not exceed the lower limit."""

    @property
    @abstractmethod
    def log_clear(self) -> Value:
        """The log probability that it does."""

    @cached_property
    def log_factor(self) -> Value:
        """What turns the log probability of an untruncated amount into that of a buyer with it."""
        passing = self.log_probability(self.passed)
        return passing if self.structure.corner else passing - self.log_clear

    @cached_property
    def log_positive(self) -> Value:
        passing = self.log_probability(self.passed)
        return passing + self.log_clear if self.structure.corner else passing

    def ways_to_zero(self) -> dict[str, Value]:
        selected = {name: side for name, side in self.passed.items() if name == SELECTION}
        ways = {}
        if SELECTION in self.passed:
            ways["selection"] = self.log_probability(self.failed(SELECTION))
        if self.structure.corner:
            ways["corner"] = self.log_probability(selected) + self.log_corner
        if PURCHASE in self.passed:
            skipped = self.log_probability({**selected, **self.failed(PURCHASE)})
            ways["purchase"] = skipped + self.log_clear if self.structure.corner else skipped
        return ways

    def log_zero(self) -> Value:
        return reduce(ops.logaddexp, self.ways_to_zero().values())
