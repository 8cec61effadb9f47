"""Average marginal effects, contrasts of factors, and each factor's part of mean demand."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import require_number, values_of, with_values
from bayeshurdle.analysis.microsimulation.households import Households
from bayeshurdle.analysis.microsimulation.roles import as_variables
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, warn
from bayeshurdle.maths.arrays import Value

#: The relative step of a slope: central differences then keep about nine digits.
_STEP = 1e-5
_REST, _TOTAL = "(rest)", "(total)"


@dataclass(frozen=True, eq=False)
class _Contrast:
    label: str
    description: str
    low: Sample
    high: Sample
    #: The variable whose change divides the effect, if this is a slope.
    per_unit_of: str | None = None


def factor_levels(study: Study, variable: str) -> list[Any] | None:
    """The levels of a variable that enters as a factor, with the base level first."""
    model, name = study.model, re.escape(variable)
    for design in model._schema.designs.values():
        for expression, levels in design.levels.items():
            if expression == variable or re.match(rf"C\(\s*`?{name}`?\s*[,)]", expression):
                coded = [f"{expression}[T.{level}]" for level in levels]
                shown = [any(term in column for column in design.columns) for term in coded]
                base = shown.index(False) if False in shown else 0
                return [levels[base], *levels[:base], *levels[base + 1 :]]
    if variable in study.sample.columns:
        return None
    column = get_column((model._sample or study.sample).frame, variable)
    return pd.factorize(column, sort=True)[1].tolist() if is_text(column) else None


def _is_dummy(study: Study, variable: str) -> bool:
    rules = [column.rule for column in study.model._schema.columns if column.name == variable]
    if rules:
        return "flag" in rules
    values = values_of(study.model._sample or study.sample, variable)
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _either_side(study: Study, variable: str, share: float) -> tuple[Sample, Sample]:
    """A little below and above each value, but within the data's range, where splines end."""
    values = values_of(study.sample, variable)
    known = np.append(values, values_of(study.model._sample or study.sample, variable))
    least, most = np.nanmin(known), np.nanmax(known)
    spread = np.nanstd(known) or abs(most) or 1.0
    step = share * (np.minimum(values, spread) if least > 0 else spread)
    low = values - step if least == most != 0 else np.maximum(values - step, least)
    high = values + step if least == most else np.minimum(values + step, most)
    return (
        with_values(study.model, study.sample, {variable: low}),
        with_values(study.model, study.sample, {variable: high}),
    )


def _largest_moves(low: Sample, high: Sample) -> Any:
    moves = [np.abs(high.matrices[name] - matrix) for name, matrix in low.matrices.items()]
    return np.concatenate([np.nan_to_num(move).max(axis=0) for move in moves])


def _contrasts(study: Study, variable: str, amount: float | None) -> Iterator[_Contrast]:
    def at(level: Any) -> Sample:
        return study.changed({variable: {"set": level}})

    if levels := factor_levels(study, variable):
        base = at(levels[0])
        for level in levels[1:]:
            yield _Contrast(f"{variable}[T.{level}]", f"{levels[0]} to {level}", base, at(level))
        return
    if _is_dummy(study, variable):
        yield _Contrast(variable, "0 to 1", at(0), at(1))
        return
    if amount is None:
        sides = _either_side(study, variable, _STEP)
        # A term such as I(age > 40) moves as far in a shorter step. It has no slope.
        shorter = _largest_moves(*_either_side(study, variable, _STEP / 100))
        if (shorter <= 0.05 * _largest_moves(*sides) + 1e-12).all():
            yield _Contrast(variable, "slope", *sides, per_unit_of=variable)
            return
        amount = 1.0
    yield _Contrast(
        variable, f"{amount:+g}", study.sample, study.changed({variable: {"add": amount}})
    )


def _effect(
    goods: list[str], contrast: _Contrast, _: Households, low: Households, high: Households
) -> dict[Any, Value]:
    name, step = contrast.per_unit_of, 1.0
    if name is not None:
        # A household with no value, such as the price of a good it cannot use, is unaffected.
        step = np.nan_to_num(high.column(name) - low.column(name), nan=np.inf)
    return {(good, contrast.label): (high.demand(good) - low.demand(good)) / step for good in goods}


def effects(study: Study, variables: Any, amount: float | None) -> pd.DataFrame:
    model = study.model
    names = model.variables if variables is None else as_variables(model, variables, "variables")
    if amount is not None:
        require_number("amount", amount)
    rows: dict[Any, Value] = {}
    descriptions = {}
    with study.passes(sum(len(factor_levels(study, name) or (0, 1)) - 1 for name in names)):
        for name in names:
            try:
                for contrast in _contrasts(study, name, amount):
                    measure = partial(_effect, study.goods, contrast)
                    rows |= study.means(measure, contrast.low, contrast.high)
                    descriptions[contrast.label] = contrast.description
            except DataError as error:
                if variables is not None:
                    raise
                warn(f"{name!r} is left out of the effects. {error}")
    if not rows:
        raise SpecError("There is no variable whose effect can be found.")
    table = study.table(rows, ["variable"])
    return table.assign(change=[descriptions[label] for label in table.index.get_level_values(-1)])


def _removal(study: Study, factor: Any) -> Mapping[str, Any]:
    """The changes that take a factor away: numbers to zero, and factors to their base level."""
    if isinstance(factor, Mapping):
        return factor
    names = as_variables(study.model, factor, "factors")
    return {name: (factor_levels(study, name) or [0])[0] for name in names}


def contributions(study: Study, factors: Any) -> pd.DataFrame:
    named = factors
    if not isinstance(factors, Mapping):
        chosen = study.model.variables if factors is None else factors
        named = {name: name for name in as_variables(study.model, chosen, "factors")}
    if named.keys() & {_REST, _TOTAL}:
        raise SpecError(
            f"{_REST} and {_TOTAL} name the last rows. Call your factor something else."
        )

    def measure(*states: Households) -> dict[Any, Value]:
        return {good: states[-1].demand(good) for good in study.goods}

    without = {}
    with study.passes(len(named) + 1):
        total = study.means(measure)
        for label, factor in named.items():
            try:
                without[label] = study.means(measure, study.changed(_removal(study, factor)))
            except DataError:
                # Prices, budgets and logged terms cannot be zero. Unasked, they join the rest.
                if factors is not None:
                    raise
    rows = {}
    for good, mean in total.items():
        parts = {label: mean - means[good] for label, means in without.items()}
        parts |= {_REST: mean - sum(parts.values()), _TOTAL: mean}
        for label, part in parts.items():
            if label in without:
                rows[good, label, "mean_without"] = without[label][good]
            rows[good, label, "contribution"], rows[good, label, "share"] = part, ratio(part, mean)
    return study.table(rows, ["factor", "statistic"])
