"""The columns that an MDCEV model reads, the rows that cannot be right, and what it derives."""

from functools import partial

import numpy as np
from scipy.special import gammaln

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.columns import Column
from bayeshurdle.families.mdcev.goods import Good, Structure, attribute_name, key
from bayeshurdle.maths.arrays import Array

BUDGET, OUTSIDE, LOG_OUTSIDE = "the budget", "the outside good", "the log of the outside good"
CONSUMED, LOG_ORDERINGS = "the number of goods consumed", "the log of its factorial"
#: For each of one or two goods, under `key`: whether it is within reach, the budget less its fixed
#: cost, the log of that, and the log of the budget over that.
OPEN, ROOM, LOG_ROOM, BITE = "choice", "net budget", "log net budget", "bite"
#: Entries for each good, under `key`. Where it is not available they hold harmless values.
PRICE, LOG_PRICE, COST, USED, LOG_AVAILABLE = "price", "log price", "cost", "use", "log access"
#: Without an outside good, spending may miss the budget by this share of it.
_ROUNDING = 1e-6
#: Without an outside good: the log price of the first good that is consumed.
LOG_FIRST_PRICE = "the log price of the good that takes the rest"


def columns(structure: Structure) -> list[Column]:
    """Signs are checked by `faults`, so that the rows at fault can also be dropped."""
    found = []
    for good in structure.goods:
        name, where = good.name, good.available
        if where is not None:
            found.append(Column(where, f"The availability of {name}", "flag", good=name))
        own = partial(Column, where=where, good=name)
        found.append(own(name, "The quantity", observed=True, role="outcome"))
        if isinstance(good.price, str):
            found.append(own(good.price, f"The price of {name}", role="price"))
        if isinstance(good.fixed_cost, str):
            found.append(own(good.fixed_cost, f"The fixed cost of {name}", role="fixed_cost"))
        for attribute, source in (good.attributes or {}).items():
            if isinstance(source, str):
                found.append(own(source, f"The attribute {attribute} of {name}"))
    if isinstance(structure.budget, str):
        found.append(Column(structure.budget, "The budget", role="budget"))
    # The budget comes before the prices in `variables`.
    return sorted(found, key=lambda column: column.role in ("price", "fixed_cost"))


def availability(good: Good, d: Values, rows: int) -> Array:
    return np.ones(rows, bool) if good.available is None else d[good.available] == 1


def _amount(source: str | float | None, d: Values, rows: int) -> Array:
    return d[source] if isinstance(source, str) else np.full(rows, source or 0.0)


def _terms(good: Good, d: Values, rows: int) -> tuple[Array, Array]:
    """The price and the fixed cost."""
    available = availability(good, d, rows)
    return (
        np.where(available, _amount(good.price, d, rows), 1.0),
        np.where(available, _amount(good.fixed_cost, d, rows), 0.0),
    )


def attribute_values(good: Good, attribute: str, d: Values, rows: int) -> Array:
    """Zero where the good does not have the attribute, or is not available."""
    values = _amount((good.attributes or {}).get(attribute), d, rows)
    return np.where(availability(good, d, rows), values, 0.0)


def can_afford(structure: Structure, d: Values) -> Array:
    """The households that have a choice, because some fixed cost leaves part of the budget."""
    rows = len(d[structure.goods[0].name])
    costs = [_terms(good, d, rows)[1] for good in structure.goods]
    return np.min(costs, axis=0) < _amount(structure.budget, d, rows)


def _outside_good(structure: Structure, d: Values, rows: int) -> Array:
    left = _amount(structure.budget, d, rows)
    for good in structure.goods:
        price, cost = _terms(good, d, rows)
        left = left - np.where(d[good.name] > 0, cost + price * d[good.name], 0.0)
    return left


def _is_observed(structure: Structure, d: Values) -> bool:
    return all(good.name in d for good in structure.goods)


def faults(structure: Structure, d: Values, rows: int) -> dict[str, Array]:
    """The rows that no household can have, by what is wrong with them."""
    budget, found = _amount(structure.budget, d, rows), {}
    found[f"the budget, column {structure.budget!r}, is zero or negative"] = budget <= 0
    for good in structure.goods:
        name, (price, cost) = good.name, _terms(good, d, rows)
        found[f"the price of {name}, column {good.price!r}, is zero or negative"] = price <= 0
        found[f"the fixed cost of {name}, column {good.fixed_cost!r}, is negative"] = cost < 0
        if structure.is_pair:
            fault = f"the fixed cost of {name}, which must be positive with two goods, is zero"
            found[fault] = (cost == 0) & availability(good, d, rows)
        if _is_observed(structure, d):
            found[f"the quantity, column {name!r}, is negative"] = d[name] < 0
            absent = ~availability(good, d, rows) & (d[name] > 0)
            found[f"the quantity {name!r} is positive though {good.available!r} is 0"] = absent
    if not structure.has_outside:
        reach = [availability(good, d, rows) for good in structure.goods]
        found["no good is available, and there is no outside good,"] = ~np.any(reach, axis=0)
    if _is_observed(structure, d) and not structure.has_outside:
        idle = ~np.any([d[good.name] > 0 for good in structure.goods], axis=0)
        found["nothing is consumed, which needs an outside good,"] = idle
        misses = np.abs(_outside_good(structure, d, rows)) > _ROUNDING * budget
        fault = "price × quantity does not sum to the budget, as it must without an outside good,"
        found[fault] = misses & ~idle & (budget > 0)
    elif _is_observed(structure, d):
        spending = "spending plus the fixed cost" if structure.has_fixed_cost else "spending"
        overspent = (_outside_good(structure, d, rows) <= 0) & (budget > 0)
        found[f"{spending} is at or above the budget"] = overspent
    return found


def derive(structure: Structure, d: Values, rows: int) -> dict[str, Array]:
    """For rows without faults."""
    goods, budget = structure.goods, _amount(structure.budget, d, rows)
    derived = {BUDGET: budget}
    for good in goods:
        price, cost = _terms(good, d, rows)
        access = np.where(availability(good, d, rows), 0.0, -np.inf)
        entries = {PRICE: price, LOG_PRICE: np.log(price), COST: cost, LOG_AVAILABLE: access}
        for name in good.attributes or ():
            entries[attribute_name(name)] = attribute_values(good, name, d, rows)
        if len(goods) == 1 or structure.is_pair:
            entries[OPEN] = availability(good, d, rows) & (cost < budget)
            cost = np.where(entries[OPEN], cost, 0.0)
            entries |= {ROOM: budget - cost, LOG_ROOM: np.log(budget - cost)}
            entries[BITE] = np.log1p(cost / (budget - cost))
        derived |= {key(entry, good): values for entry, values in entries.items()}
    if _is_observed(structure, d):
        used = np.array([d[good.name] > 0 for good in goods])
        # Without an outside good, the first good that is consumed takes its part.
        consumed = used.sum(axis=0) - (not structure.has_outside)
        derived |= {CONSUMED: consumed, LOG_ORDERINGS: gammaln(consumed + 1)}
        if structure.has_outside:
            outside = _outside_good(structure, d, rows)
            derived |= {OUTSIDE: outside, LOG_OUTSIDE: np.log(outside)}
        else:
            prices = np.array([derived[key(LOG_PRICE, good)] for good in goods])
            derived[LOG_FIRST_PRICE] = prices[used.argmax(axis=0), np.arange(rows)]
        for good in goods:
            derived[good.name] = np.nan_to_num(d[good.name])
            derived[key(USED, good)] = d[good.name] > 0
    return derived
