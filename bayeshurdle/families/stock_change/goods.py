"""A good that may be storable, and the four cases of using it and buying it."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, named_rows
from bayeshurdle.families.demand_system import goods
from bayeshurdle.maths.arrays import Array

#: Whether an owner uses the good and whether it buys it, by the name of the case.
CASES = {
    "use_and_buy": (True, True),
    "use_only": (True, False),
    "buy_only": (False, True),
    "neither": (False, False),
}


@dataclass(frozen=True)
class Good(goods.Good):
    """A good of a `StockChange` model. A dict with these keys does as well.

    Parameters
    ----------
    name : str
        The column of spending on the good.
    price, owns, ownership : str, optional
        As for `bh.demand_system.Good`.
    corner : str, optional
        The formula of the probit for an owner not using the good. A storable good needs one.
    uses : str, optional
        A 0/1 column for having used it. Where that is missing, or not given, use is latent.
    stock : str, optional
        The formula of the change in stock. It makes the good storable.
    dist : {"normal"}
        This model has only normal amounts.

    Examples
    --------
    >>> Good("wood", "wood_price", corner="wood_price", uses="uses_wood", stock="detached")
    """

    uses: str | None = None
    stock: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.is_skewed:
            raise SpecError(
                f"The good {self.name!r} has dist={self.dist!r}, but a stock-change model adds a "
                "stock to consumption and so has only normal amounts. Leave out `dist`."
            )
        if self.stock is None and self.uses is not None:
            raise SpecError(
                f"The good {self.name!r} has `uses` but no `stock`, and a good that is not "
                'storable is used when it is bought. Give it a `stock` formula, such as "1".'
            )
        if self.stock is not None and self.corner is None:
            raise SpecError(
                f"The storable good {self.name!r} needs `corner`, the formula of the probit for "
                'not using it. "1" gives a constant share.'
            )


def reported_use(good: Good, d: Values) -> Array:
    """1 or 0 where the household has said, or has no equipment; NaN where use is latent."""
    said = np.full(len(d[good.name]), np.nan) if good.uses is None else d[good.uses]
    return said if good.owns is None else np.where(d[good.owns] == 1, said, 0.0)


def check_use(good: Good, sample: Sample) -> None:
    if good.uses is not None:
        refuse_rows(
            (sample.columns[good.uses] == 1) & ~goods.owners(good, sample),
            sample.index,
            f"{good.name} is used without ownership ({good.uses!r} is 1 and {good.owns!r} is 0)",
            "Correct one of the two columns, or drop those rows.",
        )


def check_cases(good: Good, sample: Sample) -> None:
    """Raise if no owner can be in one of the four cases, whose parameters then run off."""
    use, owned = reported_use(good, sample.columns), goods.owners(good, sample)
    for used, bought in CASES.values():
        alike = owned & ((sample.columns[good.name] > 0) == bought)
        if (alike & (use != float(not used))).any():
            continue
        buying, verbs = "bought it" if bought else "bought none", ("did not use", "used")
        fact, rows = f"The owners that {buying} all {verbs[not used]} it", alike
        if not alike.any():
            fact, rows = "Every owner bought it", owned
        raise DataError(
            f"The use-and-buy case '{verbs[used]} {good.name} and {buying}' has no households, so "
            f"the stock cannot be estimated. {fact}: ",
            named_rows(sample.index[rows]),
            ". Leave out `stock` and `uses` to treat the good as not storable.",
        )
