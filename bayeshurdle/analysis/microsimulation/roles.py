"""Which columns are prices, fixed costs and the budget, by the roles that a family declares."""

from typing import Any

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.columns import Role
from bayeshurdle.errors import SpecError, listed, suggestion


def costs(model: BoundModel, role: Role) -> dict[str, str]:
    """The column with the `role`, "price" or "fixed_cost", of each good that has one."""
    return {c.good: c.name for c in model.schema.columns if c.role == role and c.good is not None}


def price_columns(model: BoundModel) -> list[str]:
    return list(dict.fromkeys(c.name for c in model.schema.columns if c.role == "price"))


def budget_column(model: BoundModel) -> str | None:
    return next((c.name for c in model.schema.columns if c.role == "budget"), None)


def require_variable(model: BoundModel, name: Any) -> None:
    if not (isinstance(name, str) and name in model.variables):
        raise SpecError(
            f"The model does not use {name!r} to predict, so changing it can have no effect. "
            f"{suggestion(name, model.variables)}"
        )


def as_variables(model: BoundModel, names: Any, argument: str) -> list[str]:
    """One name or several, each of them used by the model."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple):
        raise SpecError(f"`{argument}` must name one or more of {listed(model.variables, 12)}.")
    for name in names:
        require_variable(model, name)
    return list(dict.fromkeys(names))
