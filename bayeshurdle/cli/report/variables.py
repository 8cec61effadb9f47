"""Which columns a report follows, and in which prediction."""

from collections.abc import Sequence

import numpy as np

from bayeshurdle.analysis.microsimulation.roles import budget_column, costs, price_columns
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.columns import Role
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.storage.disclosure import Disclosure


def all_goods(model: BoundModel) -> list[str]:
    return [*model.outcomes, *model.family.implied_goods()]


def preferred(model: BoundModel, what: str) -> str:
    """The prediction `what` if every good has it, and else the mean."""
    return what if all(what in model.family.predictions(g) for g in all_goods(model)) else "mean"


def own_costs(model: BoundModel, role: Role) -> dict[str, str]:
    """By good and in their order, the column of the price or the fixed cost."""
    known = costs(model, role)
    return {good: known[good] for good in all_goods(model) if good in known}


def economic_variables(model: BoundModel) -> list[str]:
    """Prices in the order of their goods, which gives a matrix its diagonal; the budget last."""
    names = [*own_costs(model, "price").values(), *price_columns(model)]
    names += [*own_costs(model, "fixed_cost").values(), budget_column(model) or ""]
    return [name for name in dict.fromkeys(names) if name]


def quantities(model: BoundModel) -> list[str]:
    """The columns for which a rise by 1% means something: not factors, flags or centred ones."""
    coded = {
        column
        for model_matrix in model.schema.model_matrices.values()
        for factor, columns in model_matrix.regressors.terms.columns.items()
        for column in columns
        if factor in model_matrix.levels
    }
    columns = (get_column(model.rows.frame, name) for name in model.variables if name not in coded)
    return [str(c.name) for c in columns if not is_text(c) and c.min() >= 0 and c.nunique() > 2]


def withheld(model: BoundModel, names: Sequence[str], rule: Disclosure) -> list[str]:
    """An elasticity is about a coefficient times a mean, and so gives that mean away."""
    columns = (get_column(model.rows.frame, name) for name in names)
    return [
        str(column.name)
        for column in columns
        if not (is_text(column) or rule.allows_moments(column.to_numpy(float, na_value=np.nan)))
    ]
