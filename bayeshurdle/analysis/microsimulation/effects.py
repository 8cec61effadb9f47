"""Average marginal effects, contrasts of factors, and each factor's part of mean demand."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import (
    Changes,
    require_number,
    values_of,
    with_values,
)
from bayeshurdle.analysis.microsimulation.households import Displaced, Households, Label
from bayeshurdle.analysis.microsimulation.roles import as_variables
from bayeshurdle.analysis.microsimulation.slopes import Jumps, either_side
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.data.derivatives import NoDerivativeError
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, warn
from bayeshurdle.maths.arrays import Value
from bayeshurdle.messages import private, worded

#: Variables to take away one at a time; or, by label, sets of variables or whole scenarios.
Factors: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str] | Changes] | None
_REST, _TOTAL = "(rest)", "(total)"
#: Zero is far from a column when it lies more than this many ranges away.
_FAR = 5


@dataclass(frozen=True, eq=False)
class _Contrast:
    label: str
    description: str
    low: Sample | Displaced
    high: Sample | Displaced


def factor_levels(study: Study, variable: str) -> list[Hashable] | None:
    """The levels of a variable that enters as a factor, with the base level first."""
    model, name = study.model, re.escape(variable)
    for model_matrix in model.schema.model_matrices.values():
        for expression, levels in model_matrix.levels.items():
            if expression == variable or re.match(rf"C\(\s*`?{name}`?\s*[,)]", expression):
                coded = [f"{expression}[T.{level}]" for level in levels]
                shown = [any(term in column for column in model_matrix.columns) for term in coded]
                base = shown.index(False) if False in shown else 0
                return [levels[base], *levels[:base], *levels[base + 1 :]]
    if variable in study.sample.columns:
        return None
    column = get_column((model.stored_rows or study.sample).frame, variable)
    return pd.factorize(column, sort=True)[1].tolist() if is_text(column) else None


def _is_dummy(study: Study, variable: str) -> bool:
    rules = [column.rule for column in study.model.schema.columns if column.name == variable]
    if rules:
        return "flag" in rules
    values = values_of(study.model.stored_rows or study.sample, variable)
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _one_more(study: Study, jumps: Jumps) -> Sample:
    sample, variable = study.sample, jumps.variable
    raised = jumps.within_bins(sample, values_of(sample, variable) + 1)
    changed = with_values(study.model, sample, {variable: raised})
    if not jumps.crossings(sample, changed):
        warn(
            "step_not_crossed",
            f"{jumps}, which no household crosses with one more unit, so its effect leaves "
            "the step out. ",
            worded("Give a larger `amount`, or set", "Set"),
            " values on each side in ",
            worded("`scenario`", "a scenario"),
            ".",
        )
    return changed


def _contrasts(study: Study, variable: str, amount: float | None) -> Iterator[_Contrast]:
    def at(level: Hashable) -> Sample:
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
        if jumps := Jumps.of(study, variable):
            yield _Contrast(variable, "+1", study.sample, _one_more(study, jumps))
            return
        try:
            sides = either_side(study, variable)
        except NoDerivativeError:
            amount = 1.0
        else:
            yield _Contrast(variable, "slope", *sides)
            return
    yield _Contrast(
        variable, f"{amount:+g}", study.sample, study.changed({variable: {"add": amount}})
    )


def _effect(
    goods: list[str], contrast: _Contrast, _: Households, low: Households, high: Households
) -> dict[Label, Value]:
    step = high.distance(low) if isinstance(contrast.high, Displaced) else 1.0
    return {(good, contrast.label): (high.demand(good) - low.demand(good)) / step for good in goods}


def effects(
    study: Study, variables: str | Sequence[str] | None, amount: float | None
) -> pd.DataFrame:
    model = study.model
    names = model.variables if variables is None else as_variables(model, variables, "variables")
    if amount is not None:
        require_number("amount", amount)
    rows: dict[Label, Value] = {}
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
                lead = f"{name!r} is left out of the effects. "
                warn("effect_left_out", lead, error.message)
    if not rows:
        raise SpecError("There is no variable whose effect can be found.")
    table = study.table(rows, ["variable"])
    if not study.points.summary:
        return table
    return table.assign(change=[descriptions[label] for label in table.index.get_level_values(-1)])


def _removal(study: Study, factor: str | Sequence[str] | Changes) -> Changes:
    """The changes that take a factor away: numbers to zero, and factors to their base level."""
    if isinstance(factor, Mapping):
        return factor
    names = as_variables(study.model, factor, "factors")
    return {name: (factor_levels(study, name) or [0])[0] for name in names}


def _warn_of_far_zeros(study: Study, removal: Changes) -> None:
    """Zero is no absence of a calendar year, only a point at which the model was never fitted."""
    for name in (name for name, value in removal.items() if value == 0):
        if factor_levels(study, name) is None:
            values = values_of(study.model.stored_rows or study.sample, name)
            least, most = np.nanmin(values), np.nanmax(values)
            if max(least, -most) > _FAR * (most - least) > 0:
                warn(
                    "far_extrapolation",
                    f"{name!r} lies between ",
                    private(f"{least:g}"),
                    " and ",
                    private(f"{most:g}"),
                    ", so its contribution, which sets it to zero, is a far extrapolation. "
                    f"Give a base of your own, as in factors={{{name!r}: {{{name!r}: ",
                    private(f"{least:g}"),
                    "}}.",
                )


def contributions(study: Study, factors: Factors) -> pd.DataFrame:
    if isinstance(factors, Mapping):
        named = factors
    else:
        chosen = study.model.variables if factors is None else factors
        named = {name: name for name in as_variables(study.model, chosen, "factors")}
    if named.keys() & {_REST, _TOTAL}:
        raise SpecError(
            f"{_REST} and {_TOTAL} name the last rows. Call your factor something else."
        )

    def measure(*states: Households) -> dict[Label, Value]:
        return {(good,): states[-1].demand(good) for good in study.goods}

    without = {}
    with study.passes(len(named) + 1):
        total = study.means(measure)
        for label, factor in named.items():
            try:
                removal = _removal(study, factor)
                without[label] = study.means(measure, study.changed(removal))
            except DataError:
                # Prices, budgets and logged terms cannot be zero. Unasked, they join the rest.
                if factors is not None:
                    raise
            else:
                _warn_of_far_zeros(study, {} if isinstance(factor, Mapping) else removal)
    rows: dict[Label, Value] = {}
    for (good,), mean in total.items():
        parts = {label: mean - means[good,] for label, means in without.items()}
        parts |= {_REST: mean - sum(parts.values()), _TOTAL: mean}
        for label, part in parts.items():
            if label in without:
                rows[good, label, "mean_without"] = without[label][good,]
            rows[good, label, "contribution"], rows[good, label, "share"] = part, ratio(part, mean)
    return study.table(rows, ["factor", "statistic"])
