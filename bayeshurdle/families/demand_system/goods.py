"""A good of a demand system, the names of its parts, and the data that it must have."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from bayeshurdle.amounts import AMOUNTS, Amount
from bayeshurdle.amounts.transformed import LogNormal, Normal
from bayeshurdle.core.records import as_dicts
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, listed, require_choice
from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True)
class Good:
    """A good of a `DemandSystem`. A dict with these keys does as well.

    Parameters
    ----------
    name : str
        The column of spending on the good, or of its budget share.
    price : str, optional
        The column of its price. Without one, the price is taken to be the same for everybody.
    owns : str, optional
        A 0/1 column for being able to use it. Without one, everybody can.
    ownership : str, optional
        The formula of the probit for `owns`. By default a constant share.
    corner : str, optional
        The formula of the probit for an owner choosing none. Without one, every owner must buy.
    dist : {"normal", "lognormal", "gamma", "beta"}
        The distribution of what buyers spend. For the last three, μ is their mean. A beta is for
        `outcome="share"`. The name of a registered amount does as well.

    Examples
    --------
    >>> wood = Good("wood", "wood_price", owns="has_stove", corner="wood_price", dist="gamma")
    """

    name: str
    price: str | None = None
    owns: str | None = None
    ownership: str | None = None
    corner: str | None = None
    dist: str = field(default="normal", kw_only=True)

    def __post_init__(self) -> None:
        for key, value in asdict(self).items():
            if not isinstance(value, str) and (value is not None or key == "name"):
                raise SpecError(
                    f"`{key}` of the good {self.name!r} must be text, not {value!r}: a column's "
                    'name, or for an equation a formula such as "1" or "size + rural".'
                )
        usable = [name for name, amount in AMOUNTS.items() if amount.in_systems]
        require_choice("dist", self.dist, usable)
        if self.ownership is not None and self.owns is None:
            raise SpecError(
                f"The good {self.name!r} has an `ownership` formula, and so needs `owns`, the 0/1 "
                "column that it explains."
            )

    @property
    def amount(self) -> Amount:
        return AMOUNTS[self.dist]

    @property
    def is_skewed(self) -> bool:
        """Whether μ is the mean of a positive amount, and not that of a normal one."""
        return not isinstance(self.amount, Normal)

    @property
    def is_normal_in_logs(self) -> bool:
        return isinstance(self.amount, LogNormal)


def key(block: str, *goods: Good) -> str:
    """The name of a parameter, an equation or a derived column, such as `gamma[gas,oil]`."""
    return f"{block}[{','.join(good.name for good in goods)}]"


def own_columns(goods: Sequence[Good], budget: str) -> list[str]:
    """The budget, and each good's outcome and price."""
    return [budget, *(name for good in goods for name in (good.name, good.price) if name)]


def as_spec(goods: Sequence[Good]) -> list[dict[str, str]]:
    """The goods as a spec holds them, without their defaults."""
    return [
        {name: value for name, value in good.items() if (name, value) != ("dist", "normal")}
        for good in as_dicts(goods)
    ]


def owners(good: Good, sample: Sample) -> Array:
    return np.ones(len(sample), bool) if good.owns is None else sample.columns[good.owns] == 1


def check_goods(goods: Sequence[Good], budget: str) -> None:
    if not goods:
        raise SpecError("`goods` is empty. List at least one good, with its `name`.")
    if not isinstance(budget, str):
        raise SpecError(f"`budget` must be the name of a column, not {type(budget).__name__}.")
    columns = own_columns(goods, budget)
    if repeated := sorted({name for name in columns if columns.count(name) > 1}):
        raise SpecError(
            f"The budget, and each good's spending and price, need a column of their own, but "
            f"{listed(map(repr, repeated))} is used twice. Merge goods that have the same price."
        )
    for position, good in enumerate(goods):
        sharers = [other.name for other in goods[:position] if other.owns == good.owns]
        if sharers and good.ownership is not None:
            raise SpecError(
                f"{good.name} and {sharers[0]} need the same equipment, {good.owns!r}, which has "
                f"one probit. Give the `ownership` formula to {sharers[0]}, the first of them."
            )


def check_spending(good: Good, sample: Sample, zeros_allowed: bool) -> None:
    """Raise for households to which the model gives no chance."""
    bought, owns = sample.columns[good.name] > 0, owners(good, sample)
    refuse_rows(
        bought & ~owns,
        sample.index,
        f"Spending on {good.name} is positive without ownership ({good.owns!r} is 0)",
        f"Set {good.owns!r} to 1 for those households, or drop them.",
    )
    refuse_rows(
        ~bought & owns & (not zeros_allowed),
        sample.index,
        f"{good.name} has no corner equation, but households that can use it spend zero",
        'Give the good a `corner` formula, such as "1", or drop those rows.',
    )


def check_buyers(good: Good, sample: Sample) -> None:
    spending = sample.columns[good.name]
    if len(np.unique(spending[spending > 0])) < 2:
        raise DataError(
            f"Spending on {good.name} has fewer than two different positive values, so its demand "
            "cannot be estimated. Leave the good out, or merge it with another."
        )
