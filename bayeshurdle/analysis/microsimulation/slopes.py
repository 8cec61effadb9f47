"""Derivatives of predictions in one column, and the steps of a formula that they leave out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import values_of
from bayeshurdle.analysis.microsimulation.households import Displaced
from bayeshurdle.analysis.microsimulation.roles import following
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.data.derivatives import NoDerivativeError, Threshold, matrix_derivative, thresholds
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import named_rows, warn
from bayeshurdle.maths.arrays import Array

#: A linear predictor moves by this share of its spread, and a price or budget by this of itself.
#: Central differences of the predictions then keep about eight digits.
_PREDICTOR_STEP, _COLUMN_STEP = 1e-4, 1e-5
#: The draws from which the size of a step is chosen.
_TRIAL_DRAWS = 16


def _matrices_with(study: Study, variable: str) -> dict[str, ModelMatrix]:
    model_matrices = study.model.schema.model_matrices
    return {
        name: d for name, d in model_matrices.items() if variable in d.regressors.terms.variables
    }


def _regressors(study: Study, model_matrix: ModelMatrix, sample: Sample) -> pd.DataFrame:
    return study.model.schema.table_of(model_matrix.regressors, sample)


def _samples(study: Study) -> list[Sample]:
    """The households studied and, if they are others and were kept, those of the estimation."""
    fitted = study.model.stored_rows
    return [study.sample] if fitted is None or fitted is study.sample else [study.sample, fitted]


def _limits(study: Study, variable: str) -> tuple[float, float]:
    values = np.concatenate([values_of(sample, variable) for sample in _samples(study)])
    values = values[~np.isnan(values)]
    return (values.min(), values.max()) if len(values) else (np.nan, np.nan)


def _predictor_step(study: Study, name: str, derivative: Array) -> Array:
    """For each household, the change in the variable that moves the term `name` a little."""
    model, x = study.model, study.sample.matrices[name]
    source = study.points.take(slice(_TRIAL_DRAWS)).source
    typical = {
        effect.place: source.parameter(grouping.sd_name(effect))[:1]
        for grouping in model.groupings
        for effect in grouping.effects
    }
    source = replace(source, effects=typical)
    term = next(term for term in model.predictors.terms if term.name == name)
    index = np.broadcast_to(np.atleast_2d(term.value(source, x))[0], len(x))
    if not len(known := index[np.isfinite(index)]):
        return np.full(len(index), np.inf)
    # Medians, because a few households far out say nothing of the scale on which the rest respond.
    scale = max(np.median(np.abs(known - np.median(known))), 0.01 * np.median(np.abs(known)))
    with np.errstate(divide="ignore", over="ignore"):
        scales = np.fmax(scale or 1.0, 0.01 * np.abs(index))
        return (
            _PREDICTOR_STEP
            * scales
            / np.abs(np.atleast_2d(term.tangent(source, x, derivative))).max(axis=0)
        )


def either_side(study: Study, variable: str) -> tuple[Displaced, Displaced]:
    """The households a little below and above their values, each by a step that suits it.

    Indexes move along their tangents, so no household meets a kink, a jump or the end of a log's
    domain. Raises `NoDerivativeError` if a tangent is vertical, or `variable` is the source of
    a derived column, which may have steps of its own.
    """
    if derived := following(study.model, [variable]):
        raise NoDerivativeError(
            f"{variable!r} also enters through {derived[0]!r} of [data.columns], whose slope is "
            "not known. Write that expression in the formula instead."
        )
    sample, limits = study.sample, _limits(study, variable)
    step, derivatives = np.full(len(sample), np.inf), {}
    for name, model_matrix in _matrices_with(study, variable).items():
        table = _regressors(study, model_matrix, sample)
        derivative = matrix_derivative(model_matrix, table, variable, limits)
        # An entry that is missing stays so, and moves nothing.
        derivatives[name] = np.where(np.isnan(sample.matrices[name]), 0.0, derivative)
        step = np.fmin(step, _predictor_step(study, name, derivatives[name]))
    if variable not in sample.columns:
        step = np.where(np.isfinite(step), step, 1.0)
        return Displaced(sample, -step, derivatives), Displaced(sample, step, derivatives)
    values, (least, most) = sample.columns[variable], limits
    sizes = np.where(values == 0, (most - least) or 1.0, np.abs(values))
    step = np.maximum(np.minimum(step, _COLUMN_STEP * sizes), 16 * np.spacing(sizes))
    # Within the data's range, where every rule on the column is known to hold.
    low = values - step if least == most != 0 else np.maximum(values - step, least)
    high = values + step if least == most else np.minimum(values + step, most)

    unobserved = [column.name for column in study.model.schema.columns if not column.observed]
    given = {name: sample.columns[name] for name in unobserved}

    def at(moved: Array) -> Displaced:
        """No matrix is built again: a displaced household's predictors follow from tangents."""
        changed = study.model.derived(replace(sample, columns={**given, variable: moved}))
        return Displaced(changed, np.nan_to_num(moved - values), derivatives)

    return at(low), at(high)


@dataclass(frozen=True, eq=False)
class Jumps:
    """The thresholds at which a model's terms jump as one variable changes."""

    study: Study
    variable: str
    thresholds: list[Threshold]

    @classmethod
    def of(cls, study: Study, variable: str) -> "Jumps":
        def jumps(threshold: Threshold) -> bool:
            found = {
                threshold.jumps(_regressors(study, threshold.model_matrix, sample), end)
                for sample in _samples(study)
                for end in _limits(study, variable)
            }
            # Without the estimation data, a threshold that nobody here reaches may be a jump.
            return True in found or (found == {None} and study.model.stored_rows is None)

        model_matrices = _matrices_with(study, variable).values()
        candidates = [
            found for model_matrix in model_matrices for found in thresholds(model_matrix, variable)
        ]
        return cls(study, variable, list(filter(jumps, candidates)))

    def __bool__(self) -> bool:
        return bool(self.thresholds)

    def __str__(self) -> str:
        return f"{self.variable!r} enters through the step {self.thresholds[0].part.text!r}"

    def crossings(self, before: Sample, after: Sample) -> int:
        """How many households are on another side of some threshold after a change."""
        crossed = np.zeros(len(before), bool)
        for threshold in self.thresholds:
            old, new = (_regressors(self.study, threshold.model_matrix, s) for s in (before, after))
            crossed |= threshold.branch(old) != threshold.branch(new)
        return int(crossed.sum())

    def within_bins(self, sample: Sample, values: Array) -> Array:
        """`values`, except for households that they would take to a bin with no coefficient."""
        lost = np.zeros(len(sample), bool)
        for model_matrix in {id(t.model_matrix): t.model_matrix for t in self.thresholds}.values():
            reads = model_matrix.regressors.terms.columns
            if any(self.variable in reads[factor] for factor in model_matrix.levels):
                table = _regressors(self.study, model_matrix, sample).assign(
                    **{self.variable: values}
                )
                gaps = np.isnan(model_matrix.lenient_matrix(table))
                lost |= (gaps & ~np.isnan(sample.matrices[model_matrix.regressors.name])).any(
                    axis=1
                )
        # If most are lost, the change does not suit the bins, and reading it will say so.
        if not lost.any() or lost.mean() > 0.5:
            return values
        warn(
            "unseen_bin",
            f"The change to {self.variable!r} leads to a bin that the model has not seen in ",
            named_rows(sample.index[lost]),
            ". Those households keep their value.",
        )
        return np.where(lost, values_of(sample, self.variable), values)
