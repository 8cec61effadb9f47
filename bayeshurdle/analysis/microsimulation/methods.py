"""The microsimulation methods of a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayeshurdle.analysis.microsimulation import effects, elasticity, scenario
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.errors import SpecError, require_flag
from bayeshurdle.results.fit import Fit

_ONE_PERCENT = 0.01


def _step(variable: str, change: float, amount: float | None) -> elasticity.Increment:
    if amount is not None and change != _ONE_PERCENT:
        raise SpecError("Give either `change`, a share, or `amount`, in the variable's units.")
    return elasticity.Increment(variable, change, amount)


class Microsimulated(Fit):
    """A fit that can recompute its households under a change, for each parameter draw.

    Each method returns `estimate`, `lower` and `upper`, and takes these keywords as `options`:

    - `data`: other households than the estimation sample.
    - `where`: a subgroup, such as "rural == 1 and size > 2".
    - `by`: groups, from a column, "decile(income)", or a list of such.
    - `what`, `good`, `level`, `draws` and a prediction's own options, as in `predict`.
    - `calibration`: "none", "additive" or "multiplicative", to each household's observed use.
    - `progress`: False hides the bar that long jobs show.
    """

    def elasticity(
        self,
        variable: str,
        change: float = _ONE_PERCENT,
        *,
        amount: float | None = None,
        per_household: bool = False,
        prices: Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Elasticities for a rise in `variable` by the share `change`, or by `amount`.

        The rows are `aggregate`, `mean_micro`, `market` (with `prices`, by default the model's, at
        their means), the aggregate's parts `participation` and `amount` where the model has zeros,
        and the `relative_error` and `absolute_error` of using the mean for the aggregate.
        `per_household=True` gives each household's own elasticity and weight instead.

        `options` are `data`, `where`, `by`, `what`, `good`, `calibration`, `level`, `draws` and
        `progress`.
        """
        require_flag("per_household", per_household)
        study, step = Study(self, **options), _step(variable, change, amount)
        if per_household:
            return elasticity.household_elasticities(study, step)
        return elasticity.elasticities(study, step, prices)

    def effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        amount: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Average marginal effects of `variables`, by default all, wherever they enter the model.

        A number gives its slope, or the effect of adding `amount`. A dummy goes from 0 to 1, and
        a factor from its base to each other level. The column `change` says which was done.
        `options` are those of `elasticity`.
        """
        return effects.effects(Study(self, **options), variables, amount)

    def scenario(
        self,
        changes: Mapping[str, Any],
        *,
        where: Any = None,
        tax: str | Sequence[str] | Mapping[str, str] | None = None,
        budget: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Means and totals before and after `changes`, such as {"price": {"scale": 1.1}}.

        A change has the key "set", or any of "from" (an expression), "scale" and "add". It reaches
        the households that `where` picks, while the results cover everyone. `tax` names the changed
        columns whose rise is a tax, and adds revenue and burden, also as shares of `budget`: by
        default the model's, or else an expression in the units of price × quantity. `options`
        are those of `elasticity`.
        """
        return scenario.scenario(Study(self, **options), changes, where, tax, budget)

    def contributions(
        self, factors: str | Sequence[str] | Mapping[str, Any] | None = None, **options: Any
    ) -> pd.DataFrame:
        """How far mean demand falls when each factor in turn is zero, or at its base level.

        `factors` lists variables, by default all that can be zero. A dict maps labels to lists of
        variables or to a scenario's `changes`. `options` are those of `elasticity`.
        """
        return effects.contributions(Study(self, **options), factors)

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
        """Market demand when every household pays each price in `grid`.

        `variable` defaults to the good's own price, and the other `prices` are at their means. At
        each price the rows are mean `demand`, its `total`, and the `response` to a rise by
        `change` or `amount` with its `elasticity`. `options` are those of `elasticity`.
        """
        study = Study(self, **options)
        step = _step(elasticity.own_price(study) if variable is None else variable, change, amount)
        return elasticity.demand_curve(study, step, grid, prices)
