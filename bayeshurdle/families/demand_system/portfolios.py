"""Sample means by the goods that households can use: Halvorsen and Nesbakken's Table 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.imputation import completed
from bayeshurdle.data.frames import as_numbers, get_column
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import TranslogFamily, quantity
from bayeshurdle.families.demand_system.goods import owners
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.tables import Table


def known_mean(values: Array, weights: Array) -> float:
    """The weighted mean of the values that are not missing; NaN if none of those has weight."""
    weights = np.where(np.isnan(values), 0.0, weights)
    return float(np.nan_to_num(values) @ weights / weights.sum()) if weights.any() else np.nan


def portfolio_means(model: Any, data: Any = None, *, variables: Sequence[str] = ()) -> Table:
    """Weighted means of spending, quantities and buying, for each set of equipment.

    Parameters
    ----------
    model : DemandSystem, StockChange or Result
        A model or its fit, which only names the columns.
    data : DataFrame or dict, optional
        Other households, with their outcomes. By default, those of the fit.
    variables : list of str
        Further columns to average.

    Returns
    -------
    Table
        A row for each mean, and a column for each set of equipment and for all households.

    Examples
    --------
    >>> bh.demand_system.portfolio_means(model, variables=["area"])
    """
    model, family = model_and_family(model, TranslogFamily)  # type: ignore[type-abstract]
    variables = [variables] if isinstance(variables, str) else variables
    if not isinstance(variables, Sequence):
        raise SpecError("`variables` must be a list of column names.")
    sample, goods = completed(model, model.read(data, observed=True)), family.goods
    d, owned = sample.columns, np.column_stack([owners(good, sample) for good in goods])
    spent = {good: family.spending(d, d[good.name]) for good in goods}
    rows = {
        "Budget": d[family.translog.budget],
        "Spending on all goods": sum(spent.values()),
        **{f"Spending on {good.name}": spent[good] for good in goods},
        **{
            f"Quantity of {good.name}": quantity(good, d, spent[good])
            for good in goods
            if good.price
        },
        **{f"Buying {good.name} (%)": 100.0 * (d[good.name] > 0) for good in goods},
        **{name: as_numbers(get_column(sample.frame, name)) for name in variables},
    }
    groups = {
        " + ".join(np.array(model.outcomes)[portfolio]) or "none": (owned == portfolio).all(axis=1)
        for portfolio in sorted(np.unique(owned, axis=0), key=lambda p: (p.sum(), *~p))
    }
    columns = {
        name: {
            "Households": members.sum(),
            "Share of households (%)": 100 * np.mean(sample.weights * members),
            **{label: known_mean(row, sample.weights * members) for label, row in rows.items()},
        }
        for name, members in (groups | {"All": np.ones(len(sample), bool)}).items()
    }
    note = "A quantity is spending over price. Households that buy none count as zeros."
    return Table(pd.DataFrame(columns), "Means by the goods that households can use", notes=[note])
