"""The goods of an MDCEV model, and which parameters each profile gives them."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayeshurdle.core.parameters import Values
from bayeshurdle.errors import SpecError
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def as_amount(subject: str, value: Any, zero: bool = False) -> str | float:
    """A column's name, or one plain positive number for all households."""
    if isinstance(value, str):
        return value
    if not (_is_number(value) and (value > 0 or (zero and value == 0))):
        kind = "a number of at least zero" if zero else "a positive number"
        raise SpecError(f"{subject} must be the name of a column or {kind}, not {value!r}.")
    return float(value)


def _as_attributes(good: str, given: Any) -> dict[str, str | float] | None:
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and name.isidentifier() and (isinstance(x, str) or _is_number(x))
        for name, x in given.items()
    ):
        raise SpecError(
            f"`attributes` for {good} must map plain names to columns or numbers, as in "
            f'{{"seats": "seats_{good}"}}, not {given!r}.'
        )
    return {name: x if isinstance(x, str) else float(x) for name, x in given.items()} or None


@dataclass(frozen=True)
class Good:
    """One good of an `MDCEV` model.

    Parameters
    ----------
    name : str
        The column of quantities.
    price : str or float
        A column, or one number for all households. In time use it is 1.
    taste : str
        A formula of traits, with coefficients of the good's own; "0" for none.
    fixed_cost : str or float, optional
        Paid by those who consume any of the good.
    available : str, optional
        A column that is 0 where a household cannot choose the good.
    ownership : str, optional
        With a fixed cost, a formula that lowers the taste at which the good is owned.
    attributes : dict, optional
        From an attribute's name to this good's column or number. All goods that name an attribute
        share its coefficient, `attribute[name]`.

    Examples
    --------
    >>> Good("km", price="cost", taste="rural", fixed_cost=7, ownership="1").fixed_cost
    7.0
    """

    name: str
    price: str | float
    taste: str = "1"
    fixed_cost: str | float | None = None
    available: str | None = None
    ownership: str | None = None
    attributes: Mapping[str, str | float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "price", as_amount(f"The price of {self.name}", self.price))
        if self.fixed_cost is not None:
            cost = as_amount(f"The fixed cost of {self.name}", self.fixed_cost, zero=True)
            object.__setattr__(self, "fixed_cost", None if cost == 0 else cost)
        if not isinstance(self.taste, str):
            raise SpecError(
                f'The taste for {self.name} must be a formula such as "rural + size", not '
                f"{self.taste!r}."
            )
        if not isinstance(self.available, str | None):
            raise SpecError(f"`available` for {self.name} must be the name of a column of 0 and 1.")
        if not isinstance(self.ownership, str | None):
            raise SpecError(f'`ownership` for {self.name} must be a formula such as "1" or "size".')
        if self.ownership is not None and self.fixed_cost is None:
            raise SpecError(
                f"`ownership` corrects a fixed cost, and {self.name} has none. Give it a "
                "`fixed_cost`, or put those terms in its `taste`."
            )
        if self.attributes is not None:
            object.__setattr__(self, "attributes", _as_attributes(self.name, self.attributes))


@dataclass(frozen=True)
class Profile:
    """The names of the free parameters, with {} for a good. None holds one at its limit."""

    outside: str | None
    inside: str | None
    translation: str | None
    #: Whether the free curvatures may be negative.
    is_signed: bool = False

    def outside_curvature(self, p: Values) -> Value:
        return 0.0 if self.outside is None else p[self.outside]

    def curvature(self, p: Values, good: Good) -> Value:
        return 0.0 if self.inside is None else p[self.inside.format(good.name)]

    def translation_of(self, p: Values, good: Good) -> Value:
        return 1.0 if self.translation is None else p[self.translation.format(good.name)]


PROFILES = {
    "gamma": Profile("curvature_outside", None, "translation[{}]"),
    "alpha": Profile("curvature_outside", "curvature[{}]", None),
    "common": Profile("curvature", "curvature", "translation[{}]"),
    "log": Profile(None, None, "translation[{}]"),
    "general": Profile("curvature_outside", "curvature[{}]", "translation[{}]"),
}
SCALE, NOISE, SCEDASTIC = "scale", "threshold_sd", "scedastic"


def taste_name(good: Good) -> str:
    return f"taste[{good.name}]"


def ownership_name(good: Good) -> str:
    return f"ownership[{good.name}]"


def attribute_name(attribute: str) -> str:
    return f"attribute[{attribute}]"


def key(entry: str, good: Good) -> str:
    """The name of an entry that is derived from the data for each good."""
    return f"the {entry} of {good.name}"


@dataclass(frozen=True)
class Structure:
    """All that the equations need to know of a model's arguments."""

    goods: tuple[Good, ...]
    budget: str | float
    profile: Profile
    is_smooth: bool
    has_outside: bool = True
    scedastic: str | None = None

    @property
    def has_fixed_cost(self) -> bool:
        return self.goods[0].fixed_cost is not None

    @property
    def is_pair(self) -> bool:
        """Whether there are two goods with fixed costs."""
        return self.has_fixed_cost and len(self.goods) == 2

    @property
    def is_sharp(self) -> bool:
        return self.has_fixed_cost and not self.is_smooth

    @property
    def attributes(self) -> list[str]:
        return list(dict.fromkeys(name for good in self.goods for name in good.attributes or ()))

    def is_base(self, good: Good) -> bool:
        """Without an outside good, tastes are measured from the first good's."""
        return not self.has_outside and good.name == self.goods[0].name

    def has_taste_equation(self, good: Good) -> bool:
        return good.taste.strip() not in (("0", "1") if self.is_base(good) else ("0",))

    def taste(self, p: Values, d: Values, good: Good) -> Value:
        """The good's mean taste: its linear predictor, plus what its attributes add."""
        total = p[taste_name(good)] if self.has_taste_equation(good) else 0.0
        for name in map(attribute_name, good.attributes or ()):
            total = total + p[name] * d[key(name, good)]
        return total

    def scale(self, p: Values) -> Value:
        return p[SCALE] if self.scedastic is None else p[SCALE] * ops.exp(p[SCEDASTIC])

    def ownership(self, p: Values, good: Good) -> Value:
        return 0.0 if good.ownership is None else p[ownership_name(good)]
