"""Which hurdles a model has, checked from the user's arguments."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

from bayeshurdle.errors import SpecError, listed
from bayeshurdle.families.hurdle.transforms import BoxCox, Identity

SELECTION, AMOUNT, PURCHASE = "selection", "amount", "purchase"


@dataclass(frozen=True)
class Structure:
    transform: Identity
    #: Those of the three equations that the model has, in the order above.
    equations: tuple[str, ...]
    #: The pairs of equations whose errors are correlated, each in that order.
    pairs: tuple[tuple[str, str], ...]
    #: The scedastic link, or None for a constant deviation.
    link: str | None

    @property
    def corner(self) -> bool:
        return self.transform.corner

    @property
    def probits(self) -> list[str]:
        return [name for name in self.equations if name != AMOUNT]

    @property
    def zeros_read_amount(self) -> bool:
        """Whether the chance of a zero depends on the amount's index and deviation.

        Without a corner it does so only if a bound on the amount's error selects the other errors.
        """
        is_bounded = self.transform.reaches_zero or isinstance(self.transform, BoxCox)
        return self.corner or (is_bounded and any(AMOUNT in pair for pair in self.pairs))

    @property
    def hurdles(self) -> int:
        return len(self.probits) + self.corner


def free_pairs(correlated: Any, equations: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """From True, False, or pairs written ("selection", "amount") or "selection,amount"."""
    possible = tuple(combinations(equations, 2))
    if isinstance(correlated, bool):
        return possible if correlated else ()
    if not isinstance(correlated, list | tuple | set):
        raise SpecError(
            "`correlated` must be True, False or a list of pairs such as "
            f'[("selection", "amount")], not {correlated!r}.'
        )
    chosen = []
    for pair in correlated:
        if isinstance(pair, str):
            pair = pair.removeprefix("rho[").removesuffix("]").replace(" ", "").split(",")
        members = sorted(map(str, pair)) if isinstance(pair, list | tuple | set | frozenset) else []
        if members not in map(sorted, possible):
            offer = f"Choose from {listed(possible)}." if possible else "It has only one."
            raise SpecError(
                f"`correlated` names {pair!r}, not a pair of this model's equations. {offer}"
            )
        chosen.append(members)
    return tuple(pair for pair in possible if sorted(pair) in chosen)
