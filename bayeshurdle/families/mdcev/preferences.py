"""Exact demand at given preferences, for any number of goods, with or without fixed costs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import SpecError, require_count, require_flag
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.many_goods import even_points, gumbel
from bayeshurdle.families.mdcev.regions import draw_regions
from bayeshurdle.maths.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Every set of goods with a fixed cost is tried, so each one more doubles the work.
MOST_FIXED_COSTS = 12
_AT_ONCE = 2**13
_RULES: dict[str, Callable[[Array], Array]] = {
    "finite": np.isfinite,
    "positive": lambda x: np.isfinite(x) & (x > 0),
    "at least zero": lambda x: np.isfinite(x) & (x >= 0),
    "below 1": lambda x: np.isfinite(x) & (x < 1),
    "True or False": lambda x: (x == 0) | (x == 1),
}


def _numbers(argument: str, values: ArrayLike, rule: str, width: int | None = None) -> Array:
    """Shaped (household, `width`), or (household,) without it. One household stands for all."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SpecError(f"`{argument}` must hold numbers: {error}.") from error
    if not array.size:
        raise SpecError(f"`{argument}` is empty.")
    if not (fine := _RULES[rule](array)).all():
        raise SpecError(f"Every value of `{argument}` must be {rule}; {array[~fine][0]:g} is not.")
    if width is None and array.ndim <= 1:
        return np.atleast_1d(array)
    if width is None or array.ndim > 2 or (array.ndim and array.shape[-1] != width):
        each = "household" if width is None else f"of {width} goods, in one row or one a household"
        raise SpecError(
            f"`{argument}` must be one number, or one for each {each}. Its shape is {array.shape}."
        )
    return np.atleast_2d(array) * np.ones(width)


@dataclass(frozen=True, eq=False)
class Preferences:
    """The utility function of `MDCEV` at given values.

    Any number here may also have a row for each household, as may prices and fixed costs. At most
    12 goods can have a fixed cost.

    Parameters
    ----------
    taste : array
        m, a number for each good.
    translation, curvature : float or array
        γ and α: one number, or one for each good. α is below 1, and may be negative.
    curvature_outside : float, optional
        The outside good's α. By default `curvature`, if that is one number.
    scale : float
        Of the Gumbel shocks.
    names : list of str, optional
        The goods' columns in results. By default good_1, good_2 and so on.

    Examples
    --------
    >>> bh.mdcev.Preferences([-2.0, -2.5], names=["car", "bike"]).demand(80, [0.3, 0.1])
    """

    taste: ArrayLike
    translation: ArrayLike = 1.0
    curvature: ArrayLike = 0.0
    curvature_outside: ArrayLike | None = None
    scale: ArrayLike = 1.0
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self._consumers(1.0, 1.0, 0.0, True)
        goods = self._goods
        if len({*goods, "outside", "utility"}) != len(goods) + 2 or len(goods) != self._count:
            raise SpecError(
                f"`names` must be a list of {self._count} different names, other than 'outside' "
                "and 'utility'."
            )

    @property
    def _count(self) -> int:
        shape = np.shape(np.asarray(self.taste, dtype=object))
        if not shape or not shape[-1]:
            raise SpecError("`taste` must be a list with a number for each good.")
        return shape[-1]

    @property
    def _goods(self) -> list[str]:
        numbered = [f"good_{j + 1}" for j in range(self._count)]
        return numbered if self.names is None else [str(name) for name in self.names]

    def _consumers(
        self,
        budget: ArrayLike,
        prices: ArrayLike,
        fixed_costs: ArrayLike,
        available: ArrayLike,
        shocks: ArrayLike = 0.0,
    ) -> Consumers:
        count, outside = self._count, self.curvature_outside
        if outside is None and np.ndim(self.curvature):
            raise SpecError("With a `curvature` for each good, give `curvature_outside` too.")
        outside = self.curvature if outside is None else outside
        arrays = [
            _numbers("taste", self.taste, "finite", count),
            _numbers("available", available, "True or False", count),
            _numbers("shocks", shocks, "finite", count + 1),
            _numbers("prices", prices, "positive", count),
            _numbers("fixed_costs", fixed_costs, "at least zero", count),
            _numbers("translation", self.translation, "positive", count),
            _numbers("curvature", self.curvature, "below 1", count),
            _numbers("curvature_outside", outside, "below 1"),
            _numbers("budget", budget, "positive"),
            _numbers("scale", self.scale, "positive"),
        ]
        lengths = {len(array) for array in arrays} - {1}
        if len(lengths) > 1:
            raise SpecError(
                f"The arguments differ in their number of households: {sorted(lengths)}."
            )
        rows = max(lengths, default=1)
        taste, can, shock, price, cost, translation, curvature, *rest = (
            np.broadcast_to(array, (rows, *array.shape[1:])).T for array in arrays
        )
        if (costly := cost.any(axis=1).sum()) > MOST_FIXED_COSTS:
            raise SpecError(
                f"{costly} goods have a fixed cost, which gives {2**costly:,} ownership sets; the "
                f"limit is {MOST_FIXED_COSTS} goods. Merge some."
            )
        appeal = np.where(can == 1, taste - np.log(price), -math.inf)
        goods = appeal, price, cost, translation, curvature, np.zeros(cost.shape)
        return Consumers(*goods, *rest).shocked(shock)

    def _choices(self, consumers: Consumers) -> pd.DataFrame:
        table = np.empty((len(consumers), self._count + 2))
        for start in range(0, len(consumers), _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            table[rows] = np.vstack(consumers.take(rows).choose()).T
        return pd.DataFrame(table, columns=[*self._goods, "outside", "utility"])

    def demand(
        self,
        budget: ArrayLike,
        prices: ArrayLike,
        fixed_costs: ArrayLike = 0.0,
        *,
        available: ArrayLike = True,
        shocks: ArrayLike = 0.0,
    ) -> pd.DataFrame:
        """Each household's best quantities.

        Parameters
        ----------
        budget : float or array
            Of each household. The index of a Series labels the result.
        prices, fixed_costs : float or array
            One number, or one for each good.
        available : bool or array
            Which goods may be chosen.
        shocks : float or array
            They are multiplied by `scale`, and the outside good's comes first.

        Returns
        -------
        DataFrame
            A column for each good, `outside` and `utility`. Utility is divided by the outside
            good's weight, and counts that good as (x^α − 1) / α.

        Examples
        --------
        >>> preferences.demand([40, 80], prices=[0.3, 0.1], fixed_costs=[7, 0])
        """
        table = self._choices(self._consumers(budget, prices, fixed_costs, available, shocks))
        if isinstance(budget, pd.Series) and len(budget) == len(table):
            table.index = budget.index
        return table

    def simulate(
        self,
        budget: ArrayLike,
        prices: ArrayLike,
        fixed_costs: ArrayLike = 0.0,
        *,
        available: ArrayLike = True,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """`demand` under Gumbel shocks, drawn anew for each household.

        Parameters
        ----------
        budget : float or array
            Of each household. The index of a Series labels the result.
        prices, fixed_costs : float or array
            One number, or one for each good.
        available : bool or array
            Which goods may be chosen.
        seed : int, optional
            Fixes the shocks.

        Returns
        -------
        DataFrame
            As for `demand`.

        Examples
        --------
        >>> preferences.simulate(data["income"], prices=[0.3, 0.1], seed=0)
        """
        rows = len(self._consumers(budget, prices, fixed_costs, available))
        shocks = random_generator(seed).gumbel(size=(rows, self._count + 1))
        return self.demand(budget, prices, fixed_costs, available=available, shocks=shocks)

    def engel_curve(
        self, budgets: ArrayLike, prices: ArrayLike, fixed_costs: ArrayLike = 0.0
    ) -> pd.DataFrame:
        """`demand` without shocks, by budget. It jumps wherever the ownership set changes.

        Parameters
        ----------
        budgets : array
            Where to evaluate it.
        prices, fixed_costs : float or array
            One number, or one for each good.

        Returns
        -------
        DataFrame
            As for `demand`, with a row for each budget.

        Examples
        --------
        >>> preferences.engel_curve(range(10, 200), [0.3, 0.1], [7, 0]).plot()
        """
        budgets = _numbers("budgets", budgets, "positive")
        return self.demand(
            pd.Series(budgets, pd.Index(budgets, name="budget")), prices, fixed_costs
        )

    def case_probabilities(
        self,
        budget: float,
        prices: ArrayLike,
        fixed_costs: ArrayLike = 0.0,
        *,
        outside_shock: bool = True,
        simulations: int = 2**16,
        seed: int | None = 0,
    ) -> pd.Series:
        """The chance of each set of goods that one household may consume, from Sobol shocks.

        Parameters
        ----------
        budget : float
            The household's.
        prices, fixed_costs : float or array
            One number, or one for each good.
        outside_shock : bool
            False holds the outside good's shock at zero, as Tanner's figures do.
        simulations : int
            How many shocks.
        seed : int, optional
            Fixes them.

        Returns
        -------
        Series
            Sets are labelled "none", "a", "b", "a + b" and so on.

        Examples
        --------
        >>> preferences.case_probabilities(80, [0.3, 0.1], [7, 1])
        """
        require_count("simulations", simulations)
        require_flag("outside_shock", outside_shock)
        if len(self._consumers(budget, prices, fixed_costs, True)) != 1:
            raise SpecError("Case probabilities are for one household. Give one row of values.")
        shocks = gumbel(even_points(simulations, self._count + 1, seed))
        shocks[:, 0] *= outside_shock
        goods = self._goods
        bought = self.demand(budget, prices, fixed_costs, shocks=shocks)[goods].to_numpy() > 0
        cases, counts = np.unique(bought[:, ::-1], axis=0, return_counts=True)
        labels = [" + ".join(itertools.compress(goods, case[::-1])) or "none" for case in cases]
        return pd.Series(counts / simulations, pd.Index(labels, name="case"), name="probability")

    def plot_regions(
        self,
        budget: float,
        prices: ArrayLike,
        fixed_costs: ArrayLike = 0.0,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """The best set of one or two goods at each taste, drawn as by `bh.mdcev.plot_regions`.

        Parameters
        ----------
        budget : float
            Of one household.
        prices, fixed_costs : array_like
            One number, or one for each good.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> preferences.plot_regions(80, [0.3, 0.1], [7, 1])
        """
        consumer = self._consumers(budget, prices, fixed_costs, True)
        if len(consumer) != 1 or self._count > 2:
            raise SpecError("Regions are drawn for one household and one or two goods.")
        return draw_regions(consumer, self._goods, lambda many: many.choose()[0] > 0, ax)
