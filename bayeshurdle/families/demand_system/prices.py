"""Prices that a survey records only for buyers: how they are recognised, and filled in."""

from collections.abc import Mapping, Sequence
from keyword import iskeyword

import numpy as np
import pandas as pd

from bayeshurdle.data.frames import TableLike, as_frame, as_numbers, get_column
from bayeshurdle.data.labels import label_codes
from bayeshurdle.errors import DataError, SpecError, named_rows, require_count, require_flag, warn
from bayeshurdle.families.demand_system.goods import Good
from bayeshurdle.maths.arrays import Array


def _known_prices(frame: pd.DataFrame, name: str) -> Array:
    """NaN where missing, or zero or infinite, as spending over a quantity of nothing can be."""
    prices = as_numbers(get_column(frame, name))
    return np.where((prices == 0) | np.isinf(prices), np.nan, prices)


def refuse_buyers_prices(
    goods: Sequence[Good], frame: pd.DataFrame, uses: Mapping[str, str] | None = None
) -> None:
    """Raise for a price that most non-buyers lack, and buyers far less often.

    `uses` has the column for having used each storable good. Non-users need no price.
    """
    for good in goods:
        if good.price is None:
            continue
        spending = as_numbers(get_column(frame, good.name))
        idle, buys = spending == 0, spending > 0
        if good.owns is not None:
            idle &= as_numbers(get_column(frame, good.owns), flag=True) == 1
        if uses and good.name in uses:
            idle &= as_numbers(get_column(frame, uses[good.name]), flag=True) != 0
        unknown = np.isnan(_known_prices(frame, good.price))
        if not (idle.any() and buys.any()):
            continue
        if unknown[idle].mean() > max(0.5, 2 * unknown[buys].mean()):
            raise DataError(
                f"The price of {good.name}, column {good.price!r}, is known only for buyers: it is "
                "missing or zero in ",
                named_rows(frame.index[idle & unknown]),
                " that could buy "
                "and did not. The model needs the price at which they chose not to. Fill it "
                f"with medians by area, as `bh.demand_system.fill_prices(data, {good.price!r}, "
                'by="region")` does; or merge in a regional price index; or leave out the good\'s '
                "`price`.",
            )


def _as_names(argument: str, names: str | Sequence[str]) -> list[str]:
    names = [names] if isinstance(names, str) else names
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise SpecError(f"`{argument}` must be a column's name or a list of them, not {names!r}.")
    return list(names)


def relative_terms(columns: str | Sequence[str], to: str) -> str:
    """Terms for a `corner` formula that keep demand homogeneous: logs of ratios to one price.

    Parameters
    ----------
    columns : str or list of str
        Columns of prices, or of the budget.
    to : str
        The column to divide by, usually the `residual_price`.

    Returns
    -------
    str
        The terms, joined by "+".

    Examples
    --------
    >>> relative_terms(["meat_price", "budget"], to="cpi") + " + size"
    'np.log(meat_price / cpi) + np.log(budget / cpi) + size'
    """
    if not isinstance(to, str):
        raise SpecError(f"`to` must be the name of one column, not {to!r}.")
    names = [name for name in _as_names("columns", columns) if name != to]
    *tops, bottom = (n if n.isidentifier() and not iskeyword(n) else f"`{n}`" for n in [*names, to])
    return " + ".join(f"np.log({top} / {bottom})" for top in tops) or "1"


def fill_prices(
    data: TableLike,
    prices: str | Sequence[str],
    by: str | Sequence[str],
    *,
    min_count: int = 1,
    replace: bool = False,
) -> pd.DataFrame:
    """Give households that lack a price the median of those known in their area.

    Later intervals take the filled prices as known.

    Parameters
    ----------
    data : DataFrame or dict
        One row for each household. It is not changed.
    prices : str or list of str
        The price columns. A price that is missing, zero or infinite is unknown.
    by : str or list of str
        The columns of the areas, from the widest to the narrowest, such as ["region", "village"].
        An area with too few prices gets the median of the next wider one, and at last that of the
        whole survey, with a warning.
    min_count : int
        The fewest known prices that give an area a median of its own.
    replace : bool
        Give buyers the median too. A buyer's own unit value also reflects the quality that it
        chose, and any error in its reported quantity.

    Returns
    -------
    DataFrame
        A copy of `data` with those columns filled.

    Examples
    --------
    >>> survey = {"area": ["a", "a", "a"], "price": [2.0, 4.0, None]}
    >>> fill_prices(survey, "price", by="area")["price"].tolist()
    [2.0, 4.0, 3.0]
    """
    frame = as_frame(data)
    require_count("min_count", min_count)
    require_flag("replace", replace)
    areas = [label_codes(frame, [name]) for name in _as_names("by", by)]
    areas = [np.where(codes < 0, np.nan, codes) for codes in areas]
    filled = frame.copy()
    for name in _as_names("prices", prices):
        known = pd.Series(_known_prices(frame, name))
        if (negative := (known < 0).to_numpy()).any():
            raise DataError(
                f"The price {name!r} is negative in ",
                named_rows(frame.index[negative]),
                ". Correct those values, or mark them as missing so that they are filled.",
            )
        if known.isna().all():
            raise DataError(f"Column {name!r} has no positive price to take a median of.")
        values = known * np.nan if replace else known
        for depth in range(len(areas), 0, -1):
            groups = known.groupby(areas[:depth])
            values = values.fillna(
                groups.transform("median").where(groups.transform("count") >= min_count)
            )
        if (left := values.isna().to_numpy()).any():
            warn(
                "price_from_whole_survey",
                f"{name!r} is the whole survey's median in ",
                named_rows(frame.index[left]),
                ", whose area is missing or has too few prices.",
            )
        filled[name] = values.fillna(known.median()).to_numpy()
    return filled
