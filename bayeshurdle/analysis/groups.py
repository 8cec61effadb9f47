"""What users can ask of a fit with group effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.groups import Grouping
from bayeshurdle.errors import FitError, SpecError, require_choice, require_flag
from bayeshurdle.results.draws import DRAWS, Draws, require_level
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects


def chosen_groupings(fit: Fit, names: str | Sequence[str] | None) -> list[Grouping]:
    """Those named, or all."""
    known = {grouping.name: grouping for grouping in fit.model.groupings}
    if not known:
        raise SpecError("This model has no group effects. Add a term such as (1 | person).")
    names = list(known) if names is None else [names] if isinstance(names, str) else names
    for name in names:
        require_choice("grouping", name, known)
    return [known[name] for name in names]


def _table(grouping: Grouping, own: GroupEffects, level: float, points: Draws) -> pd.DataFrame:
    tables, labels = {}, grouping.levels.to_flat_index().rename("group")
    for j, effect in enumerate(grouping.effects):
        draws = own.draws[..., j]
        if not points.summary:
            tables[effect.label] = points.summarise(draws[points.labels], labels)
            continue
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        spread = {"se": draws.std(axis=0), "lower": lower, "upper": upper}
        if len(draws) == 1:  # One draw shows nothing of the spread.
            spread = dict.fromkeys(spread, np.nan)
        tables[effect.label] = pd.DataFrame(
            {"estimate": own.mean[:, j]} | spread, labels, dtype=float
        )
    return pd.concat(tables, names=["effect"])


class Grouped(Front[Fit]):
    def group_effects(
        self,
        grouping: str | None = None,
        *,
        level: float = 0.95,
        draws: int = DRAWS,
        summary: bool = True,
    ) -> pd.DataFrame:
        """Each known group's effects, given its rows, with intervals.

        After NUTS they are posterior means and quantiles. After ML or MAP they are means given the
        estimates, and the intervals are quantiles of each group's conditional distribution, widened
        by the estimates' error.

        Parameters
        ----------
        grouping : str, optional
            The grouping to show, such as "person". By default, all.
        level : float, default 0.95
            The probability that an interval holds.
        draws : int, default 1000
            The most draws to give without `summary`. The table uses all that the fit has.
        summary : bool, default True
            False gives the draws themselves: one row a draw, under the table's index as columns.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, in the units of the equation's linear predictor,
            by effect and group. With several groupings, the index starts with the grouping.

        Examples
        --------
        >>> fit.group_effects("region").loc["amount"]
        """
        require_level(level)
        require_flag("summary", summary)
        fit = record_of(self)
        chosen = chosen_groupings(fit, grouping)
        points = Draws.of(fit, draws, estimate=False, summary=summary)
        tables = {
            own.name: _table(own, fit.effects_by_group[own.name], level, points)
            for own in chosen
            if own.name in fit.effects_by_group
        }
        if not tables:
            raise FitError(
                "This result knows no group's effects: it is at fixed values, is for new groups, "
                "or was saved without them. Use the result of a fit."
            )
        table = pd.concat(tables, names=["grouping"]) if len(chosen) > 1 else tables[chosen[0].name]
        return points.answer(table, fit)

    def for_new_groups(self, groupings: str | Sequence[str] | None = None) -> Self:
        """The same fit, taking every household's group as one that it has not seen.

        Predictions, elasticities and scenarios then integrate over the effects, E[y] =
        ∫ E[y | u] φ(u) du, which is not the mean at u = 0. Simulations and checks draw new ones.

        Parameters
        ----------
        groupings : str or list of str, optional
            The groupings whose groups are to be new. By default, all.

        Returns
        -------
        Result

        Examples
        --------
        >>> fit.for_new_groups().elasticity("price")
        >>> fit.for_new_groups("person").posterior_check()
        """
        new = {grouping.name for grouping in chosen_groupings(record_of(self), groupings)}
        kept = {
            name: own for name, own in record_of(self).effects_by_group.items() if name not in new
        }
        return type(self)(replace(record_of(self), effects_by_group=kept))
