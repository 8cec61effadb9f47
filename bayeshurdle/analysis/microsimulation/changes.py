"""Changes columns of the data, and reads the households again so that every term follows."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeshurdle.analysis.microsimulation.groups import Where, evaluate, subgroup
from bayeshurdle.analysis.microsimulation.roles import budget_column, require_variable
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.frames import as_numbers, get_column, is_text, refuse_rows
from bayeshurdle.data.levels import is_factor
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, named_rows, suggestion, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Message

#: By column, its new value or a dict with some of these keys.
Changes: TypeAlias = Mapping[str, object]
_KEYS = ("set", "from", "scale", "add", "where")


def require_number(argument: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise SpecError(f"{argument} must be a finite number, not {value!r}.")


def values_of(sample: Sample, name: str) -> Array:
    """A column as numbers. The price of a good that a household cannot use may be NaN."""
    if name in sample.columns:
        return sample.columns[name]
    return as_numbers(get_column(sample.frame, name))


def with_values(model: BoundModel, sample: Sample, columns: Mapping[str, ArrayLike]) -> Sample:
    """The same households with other values in some columns, checked as any data would be."""
    frame = sample.frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    moved = model.data_summary.derived_columns.update(frame, list(columns), model.variables)
    # Only the equations that the change reaches are built again. The rest share their memory.
    schema = model.structural_schema  # So each first-stage residual stays as it is.
    reached = {
        name: model_matrix
        for name, model_matrix in schema.model_matrices.items()
        if {*columns, *moved}
        & {*model_matrix.regressors.terms.variables, model_matrix.regressors.where}
    }
    try:
        needed = frame.loc[:, frame.columns.isin([*model.variables, model.schema.weights])]
        changed, dropped = replace(schema, model_matrices=reached).read(needed, observed=False)
        if not dropped:
            matrices = {**sample.matrices, **changed.matrices}
            return model.derived(replace(changed, frame=frame, matrices=matrices))
    except DataError as error:
        # The remedy for faulty data is not that for a faulty change.
        remedy = "Choose another, or limit it with `where`."
        parts = (remedy if getattr(p, "kind", None) == "remedy" else p for p in error.message.parts)
        raise DataError(f"The change to {', '.join(columns)} is not possible. ", *parts) from error
    lost = np.delete(np.arange(len(frame)), changed.positions)
    gaps = [name for name in model.variables if get_column(frame, name).iloc[lost].isna().any()]
    raise DataError(
        f"After the change to {', '.join(columns)}, the model needs values that are missing "
        f"({', '.join(gaps)}) in ",
        named_rows(frame.index[lost]),
        ". Set those columns too.",
    )


def apply_changes(
    model: BoundModel, sample: Sample, changes: Changes, where: Where = None
) -> Sample:
    """The households after `changes`, such as {"price": {"scale": 1.1}}, to those in `where`."""
    if not isinstance(changes, Mapping) or not changes:
        raise SpecError(
            '`changes` must say what happens to each column, such as {"price": {"scale": 1.1}}.'
        )
    chosen, columns = subgroup(where, sample), {}
    for name, change in changes.items():
        require_variable(model, name, changes)
        change = _checked(name, change)
        rows = chosen & subgroup(change.get("where"), sample)
        if _holds_labels(model, sample, name, change):
            columns[name] = _relabelled(get_column(sample.frame, name), change, rows)
        else:
            columns[name] = _changed_column(sample, name, change, rows)
    changed = with_values(model, sample, columns)
    for name in columns.keys() - changed.columns.keys():
        _check_sign(model, get_column(sample.frame, name), get_column(changed.frame, name))
    return changed


def _checked(name: str, change: object) -> Mapping[str, Any]:
    change = change if isinstance(change, Mapping) else {"set": change}
    for key in change.keys() - set(_KEYS):
        raise SpecError(f"The change to {name!r} has no key {key!r}. {suggestion(key, _KEYS)}")
    actions = change.keys() - {"where"}
    if not actions or ("set" in actions and len(actions) > 1):
        raise SpecError(
            f"The change to {name!r} needs 'set' alone, or else any of 'from', 'scale' and 'add'."
        )
    for key in actions & {"scale", "add"}:
        require_number(f"{key!r} for {name!r}", change[key])
    if not isinstance(change.get("from", ""), str):
        raise SpecError(f"'from' for {name!r} must be a column or an expression, as text.")
    if not isinstance(change.get("set", ""), str | bool | np.bool_):
        require_number(f"The new value of {name!r}", change["set"])
    return change


def _holds_labels(model: BoundModel, sample: Sample, name: str, change: Mapping[str, Any]) -> bool:
    """Whether a column is changed as labels, which floats could not all hold, or as numbers."""
    if name in sample.columns:
        return False
    column = get_column(sample.frame, name)
    levels = (model_matrix.levels for model_matrix in model.schema.model_matrices.values())
    is_set = "set" in change and column.dtype != bool
    return is_text(column) or (is_set and is_factor(name, levels))


def _relabelled(column: pd.Series, change: Mapping[str, Any], rows: Array) -> ArrayLike:
    if "set" not in change:
        raise SpecError(f"{column.name!r} is a factor, so it can only be set to one of its levels.")
    level = change["set"]
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = column if level in column.cat.categories else column.cat.add_categories([level])
        return known.mask(rows, level).array
    return np.where(rows, np.array(level, object), column.to_numpy(object))


def _changed_column(sample: Sample, name: str, change: Mapping[str, Any], rows: Array) -> ArrayLike:
    column = get_column(sample.frame, name)
    before = values_of(sample, name)
    if isinstance(change.get("set"), str):
        is_flag = is_text(column) or column.dtype == bool
        if not is_flag:
            raise SpecError(
                f"{name!r} holds numbers, so it cannot be set to {change['set']!r}. To copy a "
                "column, use the key 'from'."
            )
        after = as_numbers(pd.Series([change["set"]], name=name), flag=True)
    elif "set" in change:
        after = np.array(float(change["set"]))
    else:
        start = evaluate(change["from"], sample.frame) if "from" in change else before
        with np.errstate(over="ignore"):  # Reading the column again refuses what is infinite.
            after = start * change.get("scale", 1.0) + change.get("add", 0.0)
    after = np.where(rows, after, before)
    if is_text(column):
        # A flag may also stand in a formula, which knows it by its own words, such as "yes".
        words = dict(zip(before, column, strict=True))
        return np.array([words.get(value, value) for value in after], object)
    # Terms such as `C(size)` and `~owner` need whole numbers and flags to keep their type.
    with np.errstate(invalid="ignore"):
        kept = column.dtype.kind in "bi" and np.array_equal(after.astype(column.dtype), after)
    return after.astype(column.dtype) if kept else after


def _check_sign(model: BoundModel, before: pd.Series, after: pd.Series) -> None:
    if is_text(before) or is_text(after) or not ((before > 0).all() and (after < 0).any()):
        return
    problem = Message(
        f"{before.name!r} is positive in every household, but the change makes it negative in ",
        named_rows(after.index[after < 0]),
        ".",
    )
    # Where a model names no budget and no prices, any positive column may be one of them.
    if budget_column(model) is None:
        raise DataError(problem, " Choose a smaller fall, or limit it with `where`.")
    warn("change_makes_negative", problem)


def refuse_non_positive(name: str, before: Array, after: Array, index: pd.Index) -> None:
    """For a column that is used as a price or a budget, unless it was not positive before."""
    if not (before <= 0).any():
        remedy = "Choose a smaller fall, or limit it with `where`."
        refuse_rows(after <= 0, index, f"The change makes {name!r} zero or negative", remedy)


def common_prices(sample: Sample, names: list[str]) -> dict[str, Array]:
    """Each column at its weighted mean, for every household."""
    prices = {}
    for name in names:
        values = values_of(sample, name)
        weights = sample.raw_weights * ~np.isnan(values)
        if weights.any():
            prices[name] = np.full(len(sample), np.average(np.nan_to_num(values), weights=weights))
    return prices
