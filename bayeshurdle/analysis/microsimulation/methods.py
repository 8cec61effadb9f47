"""The microsimulation methods of a result."""

from collections.abc import Callable, Mapping, Sequence
from inspect import cleandoc
from typing import Any, TypeVar

import pandas as pd

from bayeshurdle.analysis.microsimulation import effects, elasticity, scenario
from bayeshurdle.analysis.microsimulation.changes import Changes
from bayeshurdle.analysis.microsimulation.effects import Factors
from bayeshurdle.analysis.microsimulation.groups import Where
from bayeshurdle.analysis.microsimulation.households import Label
from bayeshurdle.analysis.microsimulation.scenario import Taxed
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.errors import SpecError, require_flag
from bayeshurdle.maths.arrays import Value
from bayeshurdle.results.fit import Fit

_Method = TypeVar("_Method", bound=Callable[..., pd.DataFrame])
_WHERE = """\
where : str or array of bool, optional
    The subgroup to study: a condition such as "rural == 1 & size > 2", or a flag for each row.
"""
_OPTIONS = """\
data : DataFrame, optional
    Other households than the estimation sample.
by : str or list of str, optional
    Groups, from a column, a condition, "decile(income / size)" and its like, or a list of those.
what : str, default "mean"
    The prediction to follow: "mean", "p_positive", "mean_positive" or one of the family's own.
good : str, optional
    One good. By default all are given.
calibration : {"none", "additive", "multiplicative"}, default "none"
    Whether each household starts from its observed use, and how.
level : float, default 0.95
    The share of the draws that an interval holds.
draws : int, default 1000
    The most parameter draws behind an interval.
summary : bool, default True
    False gives the draws themselves: one row a draw, under the table's index as columns.
progress : bool, default True
    False hides the bar that long jobs show.
**options
    The keywords above, and those of the prediction, such as `q` for what="quantile"."""
_ONE_PERCENT = 0.01


def _step(variable: str, change: float, amount: float | None) -> elasticity.Increment:
    if amount is not None and change != _ONE_PERCENT:
        raise SpecError("Give either `change`, a share, or `amount`, in the variable's units.")
    return elasticity.Increment(variable, change, amount)


def _captioned(study: Study, values: Mapping[Label, Value], statistic: str) -> pd.DataFrame:
    """A row named "median" would pass for the population's, so say above it what it is."""
    table, what = study.table(values), study.target.what
    if what.startswith(("median", "quantile")):
        kind = what.partition("_")[0]
        table.attrs["statistic"] = caption = f"{statistic} of the households' {kind}s"
        if study.points.summary:
            table.columns.name = "; ".join(filter(None, [caption, table.columns.name]))
    return table


def _with_options(method: _Method) -> _Method:
    """Writes the keywords that all methods share into a docstring, so that `help` shows them."""
    text = cleandoc(method.__doc__ or "")
    method.__doc__ = text.replace("{where}\n", _WHERE).replace("{options}", _OPTIONS)
    return method


class Microsimulated(Front[Fit]):
    """A fit that can recompute its households under a change, for each parameter draw.

    Each method returns `estimate`, `lower` and `upper`, indexed by the good if there are several,
    then by any groups, and then by the method's own rows. Below, v is a household's survey weight
    and q its prediction. Under a survey design there is also a column `se`, and it and the interval
    include the sampling variation of the households.
    """

    @_with_options
    def average(self, what: str = "mean", **options: Any) -> pd.DataFrame:
        """The weighted mean of a prediction over households, Σ v q / Σ v, with its interval.

        Parameters
        ----------
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, in one row named `what` for each good and group.
            Without a survey design the households count as given, and only the parameters vary.
            "median" gives the mean of the households' medians, and not the population's median.

        Examples
        --------
        >>> fit.average("p_positive", by="region")
        """
        study = Study(record_of(self), what=what, **options)
        return _captioned(study, study.means(study.predictions), "mean")

    @_with_options
    def total(self, what: str = "mean", **options: Any) -> pd.DataFrame:
        """The weighted sum of a prediction over households, Σ v q, with its interval.

        This is a population total if the weights count households. Without weights it is the total
        of the sample.

        Parameters
        ----------
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, in one row named `what` for each good and group.
            Without a survey design the households count as given, and only the parameters vary.

        Examples
        --------
        >>> fit.total("p_positive", where="rural == 1")  # rural buyers
        """
        study = Study(record_of(self), what=what, **options)
        return _captioned(study, study.totals(study.predictions), "sum")

    @_with_options
    def elasticity(
        self,
        variable: str,
        change: float = _ONE_PERCENT,
        *,
        amount: float | None = None,
        per_household: bool = False,
        price: str | None = None,
        prices: Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Elasticities for a rise in a variable p. The aggregate is (Σ v Δq / Σ v q) / (Δp̄ / p̄).

        Parameters
        ----------
        variable : str
            The column that rises, wherever it enters the model.
        change : float, default 0.01
            The rise as a share. It may be large or negative.
        amount : float, optional
            The rise in the variable's own units, in place of `change`.
        per_household : bool, default False
            True gives each household's own elasticity, (Δq / q) / (Δp / p), and its weight.
        price : str, optional
            For a model of spending, the column of the good's price. The elasticities are then
            those of the quantity, spending over this price.
        prices : list of str, optional
            The columns that the market elasticity holds at their means. By default these are the
            model's prices, or else `variable`.
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` of the rows `aggregate`, `mean_micro`, `market`, the
            aggregate's parts `participation` and `amount` where the model has zeros, and the
            `relative_error` and `absolute_error` of using the mean for the aggregate.

        Examples
        --------
        >>> fit.elasticity("price", by="quintile(income)")
        """
        require_flag("per_household", per_household)
        study, step = Study(record_of(self), **options), _step(variable, change, amount)
        step = step.of_quantity(study, price)
        if per_household:
            study.points.require_room(len(study.sample) * len(study.goods))
            return elasticity.household_elasticities(study, step)
        return elasticity.elasticities(study, step, prices)

    @_with_options
    def effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        amount: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Average marginal effects, Σ v ∂q/∂x / Σ v, through every term that holds x.

        A number gives its slope. Where a term jumps, as I(age > 40) does, or is infinitely steep
        at some household's value, it gives the effect of one more unit. A dummy goes from 0 to 1,
        and a factor from its base to each other level.

        Parameters
        ----------
        variables : str or list of str, optional
            Columns of the data. By default all that the model uses.
        amount : float, optional
            Give the effect of adding this to each number, in place of its slope.
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` for each variable or level, and `change`, which says
            what was compared: "slope", "+1", "0 to 1" or "east to west".

        Examples
        --------
        >>> fit.effects(["age", "region"], what="p_positive")
        """
        return effects.effects(Study(record_of(self), **options), variables, amount)

    @_with_options
    def scenario(
        self,
        changes: Changes,
        *,
        where: Where = None,
        tax: Taxed = None,
        budget: str | None = None,
        welfare: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Means and totals before and after a change to the data, and who bears a tax.

        Parameters
        ----------
        changes : dict
            For each column a new value, or a dict with the key "set", or with any of "from" (an
            expression), "scale" and "add". Its key "where" limits that one change.
        where : str or array of bool, optional
            The households that the changes reach. The results cover everyone.
        tax : str, list of str or dict, optional
            The changed columns whose rise is a tax. A dict names the prediction that each is
            levied on. If a `Hurdle`'s outcome is spending, write {"price": "mean/price"}.
        budget : str, optional
            A column or expression in the units of price × quantity, of which tax and burden are
            also given as shares. By default the model's budget.
        welfare : bool, default False
            Add a household's mean `compensating_variation`, `equivalent_variation` and
            `excess_burden`, under the good "all goods". A loss is positive. It is for a
            `DemandSystem`, `StockChange` or `HouseholdDemand`, whose prices or budget change.
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` of `households`, of the mean and total before, after
            and of the change, and of `relative_change`. `tax` adds `revenue`, `mean_tax` and
            `mean_burden`, and `by` adds each group's shares.

        Examples
        --------
        >>> fit.scenario({"price": {"add": 10}}, tax="price", by="decile(income)")
        """
        return scenario.scenario(
            Study(record_of(self), **options), changes, where, tax, budget, welfare
        )

    @_with_options
    def contributions(self, factors: Factors = None, **options: Any) -> pd.DataFrame:
        """How far mean demand falls when each factor in turn is zero, or at its base level.

        Parameters
        ----------
        factors : str, list of str or dict, optional
            Variables, by default all that can be zero. A dict maps labels to lists of variables,
            or to a scenario's `changes`.
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` of each factor's `mean_without`, `contribution` and
            `share`. The factor "(rest)" is what they leave of "(total)".

        Examples
        --------
        >>> fit.contributions({"heating": ["has_wood", "has_oil"]})
        """
        return effects.contributions(Study(record_of(self), **options), factors)

    @_with_options
    def demand_curve(
        self,
        variable: str | None = None,
        grid: Sequence[float] | None = None,
        *,
        change: float = _ONE_PERCENT,
        amount: float | None = None,
        prices: Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Market demand when every household pays each price of a grid.

        Parameters
        ----------
        variable : str, optional
            The price to vary. By default the good's own.
        grid : list of float, optional
            At most 1,000 prices. By default 11, from the 1st to the 99th percentile. They must be
            positive, unless the variable is no price of the model and is not always positive.
        change : float, default 0.01
            The rise from each price, as a share, that gives `response` and `elasticity`.
        amount : float, optional
            That rise in the price's own units, in place of `change`.
        prices : list of str, optional
            Other columns to hold at their means. By default the model's prices.
        {where}
        {options}

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` at each price of mean `demand`, its `total`, the mean
            `response` to the rise and its `elasticity`.

        Examples
        --------
        >>> fit.demand_curve("price", [30, 40, 50])
        """
        study = Study(record_of(self), **options)
        step = _step(elasticity.own_price(study) if variable is None else variable, change, amount)
        return elasticity.demand_curve(study, step, grid, prices)
