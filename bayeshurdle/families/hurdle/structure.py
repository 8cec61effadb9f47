"""Which hurdles, amount and links a model has, checked from the user's arguments."""

from dataclasses import dataclass
from itertools import combinations

from bayeshurdle.errors import SpecError, listed, require_choice
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS, LINKS
from bayeshurdle.families.hurdle.transforms import TRANSFORMS, Identity

SELECTION, AMOUNT, PURCHASE = "selection", "amount", "purchase"
COUNTS = ("poisson", "negbin")
WITH_SHAPE = ("gamma", "negbin")
DISTRIBUTIONS = (*TRANSFORMS, "gamma", "gengamma", *COUNTS)


@dataclass(frozen=True)
class Structure:
    """Making one refuses, by name, any combination that is not a model."""

    dist: str
    corner: bool
    #: Those of the three equations that the model has, in the order above.
    equations: tuple[str, ...]
    #: The pairs of equations whose errors are correlated, each in that order.
    pairs: tuple[tuple[str, str], ...] = ()
    #: None for a constant deviation.
    scedastic_link: str | None = None
    #: Of selection and purchase.
    link: str = "probit"
    #: The outcome of a household that buys nothing.
    lower: float = 0.0
    #: Whether `shift` exists even without a corner, and may fall below zero.
    negative_shift: bool = False

    def __post_init__(self) -> None:
        require_choice("dist", self.dist, DISTRIBUTIONS)
        require_choice("link", self.link, LINKS)
        dist = f"dist={self.dist!r}"
        faults = [
            (
                self.link != "probit" and not self.decisions,
                f"link={self.link!r} needs a `selection` or `purchase` formula to act on.",
            ),
            (
                self.dist not in TRANSFORMS and any(AMOUNT in pair for pair in self.pairs),
                f"`correlated` cannot include the amount under {dist}, which has no normal error. "
                'Leave `correlated` out, or use dist="lognormal" or "boxcox".',
            ),
            (
                self.dist in ("gamma", "gengamma") and self.corner and not self.lower,
                f"An amount with {dist} is never zero, so `corner=True` can give no zeros. Use "
                '`selection`, a `lower` limit above zero, or dist="lognormal" or "normal".',
            ),
            (
                self.is_count and PURCHASE in self.equations,
                f"`purchase` divides the amount by a probability, so it cannot give the counts of "
                f"{dist}. Use `selection`, with `corner=True` for a zero-inflated model.",
            ),
            (
                self.dist == "poisson" and self.scedastic_link is not None,
                f'{dist} has no deviation for `scedastic` to move. Use dist="negbin".',
            ),
            (
                self.has_shape and self.scedastic_link in BOUNDED_LINKS,
                f"scedastic_link={self.scedastic_link!r} bounds sigma, which {dist} lacks. Use "
                'scedastic_link="exp".',
            ),
            (
                self.negative_shift and self.dist not in ("lognormal", "boxcox"),
                f'`negative_shift` is for dist="lognormal" or "boxcox"; {dist} has no shift.',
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

    @property
    def is_count(self) -> bool:
        return self.dist in COUNTS

    @property
    def has_shape(self) -> bool:
        """Whether `shape` stands in the place of `sigma`."""
        return self.dist in WITH_SHAPE

    @property
    def transform(self) -> Identity:
        """T, of an amount that is normal once transformed."""
        return TRANSFORMS[self.dist](is_shifted=self.corner or self.negative_shift)

    @property
    def decisions(self) -> list[str]:
        return [name for name in self.equations if name != AMOUNT]

    @property
    def zeros_read_amount(self) -> bool:
        """Whether the chance of a zero depends on the amount's index and deviation.

        Without a corner it does so only if a bound on the amount's error selects the other errors.
        """
        is_bounded = self.dist != "lognormal" or self.lower > 0 or self.negative_shift
        return self.corner or (is_bounded and any(AMOUNT in pair for pair in self.pairs))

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
