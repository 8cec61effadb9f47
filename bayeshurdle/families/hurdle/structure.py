"""Which hurdles, amount and links a model has, checked from the user's arguments."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from bayeshurdle.amounts import AMOUNT, AMOUNTS, Amount
from bayeshurdle.amounts.transformed import TransformedNormal
from bayeshurdle.errors import SpecError, listed, require_choice
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS, LINKS

SELECTION, PURCHASE = "selection", "purchase"


@dataclass(frozen=True)
class Structure:
    """Making one refuses, by name, any combination that is not a model."""

    dist: Amount
    corner: bool
    #: Those of selection, amount and purchase that the model has, in that order.
    equations: tuple[str, ...]
    #: The pairs of equations whose errors are correlated, each in that order.
    pairs: tuple[tuple[str, str], ...] = ()
    #: None for a constant σ.
    scedastic_link: str | None = None
    #: Of selection and purchase.
    link: str = "probit"
    #: Whether households that buy nothing stand at a limit above zero.
    has_lower: bool = False
    #: Whether `shift` exists even without a corner, and may fall below zero.
    negative_shift: bool = False

    def __post_init__(self) -> None:
        require_choice("link", self.link, LINKS)
        dist = f"dist={self.dist.name!r}"
        shiftable = " or ".join(f'"{name}"' for name, one in AMOUNTS.items() if one.shifted())
        faults = [
            (
                self.link != "probit" and not self.decisions,
                f"link={self.link!r} needs a `selection` or `purchase` formula to act on.",
            ),
            (
                self.correlates_amount and not self.dist.support.is_continuous,
                f"`correlated` cannot include the amount under {dist}, which is not continuous. "
                'Leave `correlated` out, or use dist="gamma" or "lognormal".',
            ),
            (
                self.corner and not self.reaches_lower,
                f"An amount with {dist} is never zero, so `corner=True` can give no zeros. Use "
                '`selection`, a `lower` limit above zero, or dist="lognormal" or "normal".',
            ),
            (
                self.is_count and PURCHASE in self.equations,
                f"`purchase` divides the amount by a probability, so it cannot give the counts of "
                f"{dist}. Use `selection`, with `corner=True` for a zero-inflated model.",
            ),
            (
                self.dist.support.below < math.inf and PURCHASE in self.equations,
                f"`purchase` divides the amount by a probability, which would take the shares of "
                f'{dist} past their limit. Use `selection`, or dist="gamma".',
            ),
            (
                self.dist.dispersion is None and self.scedastic_link is not None,
                f'{dist} has no dispersion for `scedastic` to move. Use dist="negbin".',
            ),
            (
                self.dist.dispersion != "sigma" and self.scedastic_link in BOUNDED_LINKS,
                f"scedastic_link={self.scedastic_link!r} bounds sigma, which {dist} lacks. Use "
                'scedastic_link="exp".',
            ),
            (
                self.negative_shift and not self.dist.shifted(),
                f"`negative_shift` is for dist={shiftable}; {dist} has no shift.",
            ),
            (
                self.negative_shift and self.corner and not self.decisions,
                "With `negative_shift` the corner can close, and nothing would explain the zeros. "
                "Add `selection` or `purchase`.",
            ),
        ]
        for is_broken, message in faults:
            if is_broken:
                raise SpecError(message)

    @cached_property
    def amount(self) -> Amount:
        """With a `shift` where it has one and the model needs it."""
        shifted = self.dist.shifted() if self.corner or self.negative_shift else None
        return shifted or self.dist

    @property
    def is_count(self) -> bool:
        return self.dist.support.is_count

    @property
    def correlates_amount(self) -> bool:
        return any(AMOUNT in pair for pair in self.pairs)

    @property
    def has_copula(self) -> bool:
        """Whether the decisions are correlated with an amount that has no normal error itself."""
        return self.correlates_amount and not isinstance(self.dist, TransformedNormal)

    @property
    def has_normal_error(self) -> bool:
        return self.correlates_amount or isinstance(self.dist, TransformedNormal)

    @property
    def reaches_lower(self) -> bool:
        """Whether the amount, before any truncation, can be at or below the lower limit."""
        return self.amount.support.reaches_zero or self.has_lower

    @property
    def decisions(self) -> list[str]:
        return [name for name in self.equations if name != AMOUNT]

    @property
    def zeros_read_amount(self) -> bool:
        """Whether the chance of a zero depends on the amount's linear predictor and σ.

        Without a corner it does so only if a bound on the amount's error selects the other errors.
        """
        is_bounded = self.reaches_lower or self.amount.is_bounded
        return self.corner or (is_bounded and self.correlates_amount)

    @property
    def hurdles(self) -> int:
        return len(self.decisions) + self.corner


def free_pairs(correlated: object, equations: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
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
