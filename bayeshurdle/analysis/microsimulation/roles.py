"""Which columns are prices, fixed costs and the budget, by the roles that a family declares."""

from collections.abc import Collection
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


def following(model: BoundModel, changed: Collection[str]) -> list[str]:
    """The model's variables that a spec derives from those `changed`."""
    moved = model.data_summary.derived_columns.following(changed, model.variables)
    return [name for name in moved if name in model.variables]


def require_variable(model: BoundModel, name: Any, changed: Collection[str] = ()) -> None:
    """A column that moves predictions, also when those `changed` are given values of their own."""
    if isinstance(name, str) and name not in model.variables and following(model, [name]):
        if name not in model.data_summary.derived_columns.behind(model.variables, changed):
            raise SpecError(
                f"The model reads {name!r} only through {listed(following(model, [name]))}, which "
                "you change too. Change one or the other."
            )
    elif not (isinstance(name, str) and name in model.variables):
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
