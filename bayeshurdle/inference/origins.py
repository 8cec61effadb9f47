"""Moves the origin of terms whose zero lies too far from the data for a fit.

An equation with no intercept leaves its level to a parameter such as sigma, which then belongs to
a household whose terms are all zero, as in the year 0. So does the standard deviation of the
groups' intercepts, beside slopes by group. Only such parameters depend on the origin.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.groups import Effect, Grouping
from bayeshurdle.core.layout import Layout, array_product
from bayeshurdle.core.parameters import LazyValues, Scalar, anchored
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.errors import FitError, SpecError, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

_Model = TypeVar("_Model", bound=BoundModel)

#: On the log scale. Not far beyond this, a parameter's variance is more than the largest float.
_FARTHEST = 300.0
#: Standard deviations from zero to the mean regressors, within which no likely slope gets so far.
_NEAR = 30.0
_DRAWS = 1000
#: The same for the regressor of a slope by group: beyond the first, the origin shapes a model with
#: independent effects, and beyond the second, correlated ones are too collinear to estimate.
_FAR_SLOPE, _COLLINEAR_SLOPE = 5.0, 20.0


def _levels(layout: Layout, equation: str) -> list[str]:
    """The free positive parameters whose prior is centred by way of the linear predictor."""
    found = []
    for block in layout.owners:
        if isinstance(block, Scalar) and block.lower == 0:
            read = LazyValues(layout.resolve(array_product(np.zeros(len(layout)))).__getitem__)
            anchored(block.location, read)
            found += [block.name] * (equation in read)
    return found


def _moved(model: _Model, shifts: Mapping[str, Array], caution: Diagnostic) -> _Model:
    """With `shifts` taken off the columns of some model matrices, and a caution for its fits."""
    model_matrices, matrices = dict(model.schema.model_matrices), dict(model.rows.matrices)
    for name, shift in shifts.items():
        origin = np.add(model_matrices[name].origin or 0.0, shift).tolist()
        model_matrices[name], matrices[name] = (
            replace(model_matrices[name], origin=origin),
            matrices[name] - shift,
        )
    moved = copy.copy(model)  # This leaves the layout behind.
    cautions = tuple(dict.fromkeys((*model.schema.cautions, caution)))
    moved.schema = replace(model.schema, model_matrices=model_matrices, cautions=cautions)
    moved.data_summary = replace(model.data_summary, model_matrices=model_matrices)
    if shifts:
        moved.attach(replace(model.rows, matrices=matrices))
    return moved


def _from_means(model: _Model, equation: str, levels: list[str]) -> _Model:
    caution = Diagnostic(
        "origin_moved",
        f"The {equation} terms are measured from their means, so {' and '.join(levels)} is that of "
        f"the average household: with all of them zero it could be beyond exp(±{_FARTHEST:.0f}). "
        "Slopes and predictions are unaffected. Use these estimates with `result.model` only, or "
        "choose a nearer origin yourself, as in center(year).",
    )
    return _moved(model, {equation: model.layout.bases[equation].means}, caution)


def _far_slopes(model: BoundModel, grouping: Grouping, limit: float) -> dict[Effect, float]:
    """The mean regressor of each slope that lies far from its equation's intercept by group."""
    with_intercept = {e.equation for e in grouping.effects if e.term == "Intercept"}
    found = {}
    for effect in grouping.effects:
        if effect.term != "Intercept" and effect.equation in with_intercept:
            x = effect.regressor(model.rows)
            x = x[np.isfinite(x)]
            if x.min() * x.max() > 0 and abs(x.mean()) > limit * x.std():
                found[effect] = float(x.mean())
    return found


def _with_near_slopes(model: _Model, grouping: Grouping) -> _Model:
    """Correlated effects are the same model from any origin, so far slopes are centred."""
    chosen = {*model.layout.fixed, *(model.layout.free_names[j] for j in model.prior.overrides)}
    (scales,) = (own for own in model.layout.groups if own.grouping.name == grouping.name)
    # A value or a prior that the user chose is for the origin that the user chose.
    is_free = grouping.correlated and not chosen & {block.name for block in scales.parameters}
    if not (far := _far_slopes(model, grouping, _COLLINEAR_SLOPE if is_free else _FAR_SLOPE)):
        return model
    means = {effect.term: mean for effect, mean in far.items()}
    terms, remedy = " and ".join(means), f"(1 + center({next(iter(means))}) | {grouping.name})"
    if not is_free:
        problem = (
            "the values and priors chosen for the groups' effects refer to that origin"
            if grouping.correlated
            else "the model takes intercepts and slopes to be independent at that origin, which "
            "leaves the slopes little room to vary"
        )
        caution = Diagnostic(
            "slope_origin",
            f"The zero of {terms} lies far from the data, and {problem}. Measure it from a nearer "
            f"one, as in {remedy}{'' if grouping.correlated else ', or set correlated_groups'}.",
        )
        return _moved(model, {}, caution)
    shifts = {e.matrix: np.zeros(model.rows.matrices[e.matrix].shape[1]) for e in far}
    for effect, mean in far.items():
        shifts[effect.matrix][effect.column] = mean
    caution = Diagnostic(
        "origin_moved",
        f"The slopes by {grouping.name} measure {terms} from the mean, since zero lies far from "
        "the data. So the groups' intercepts, with their standard deviation and correlations, are "
        "those at the mean. The likelihood, coefficients and predictions are unaffected. Use these "
        f"estimates with `result.model` only, or choose the origin yourself, as in {remedy}.",
    )
    return _moved(model, shifts, caution)


def _overflows(model: BoundModel, u: Array, levels: list[str]) -> bool:
    with np.errstate(all="ignore"):
        logs = np.log(model.layout.natural(u)[..., np.isin(model.layout.names, levels)])
    return not (np.abs(logs) < _FARTHEST).all()


def _fit_overflows(model: BoundModel, moved: BoundModel, levels: list[str]) -> bool:
    """Judged by the mode of the moved model, whose standardised parameters are the same."""
    if not model.is_integrable:
        return True
    try:
        pilot = moved.find_maximum("map", flat=False, cov="hessian", starts=1, draws=_DRAWS)
    except FitError:  # The fit itself will say why.
        return False
    return _overflows(model, moved.layout.standardised(pilot.chains), levels)


def _far_equations(model: BoundModel) -> Iterator[tuple[str, list[str]]]:
    """Each equation whose zero lies far from the data, with the parameters that hold its level."""
    layout = model.layout
    for equation, basis in layout.bases.items():
        if basis.constant.any() or np.linalg.norm(basis.centre) < _NEAR:
            continue
        with np.errstate(all="ignore"):
            levels = _levels(layout, equation)
        # A prior that the user chose is for the origin that the user chose.
        if levels and not {layout.free_names[j] for j in model.prior.overrides} & set(levels):
            yield equation, levels


def within_range(model: _Model) -> _Model:
    """The model itself, or if its parameters cannot hold its fit, one with a nearer origin."""
    for grouping in model.groupings:
        model = _with_near_slopes(model, grouping)
    for equation, levels in _far_equations(model):
        moved = _from_means(model, equation, levels)
        model = moved if _fit_overflows(model, moved, levels) else model
    return model


def prior_within_range(model: _Model, quiet: bool = False) -> _Model:
    """Likewise for draws from the prior, which reach much further than a fit."""
    for equation, levels in _far_equations(model):
        moved = _from_means(model, equation, levels)
        if _overflows(model, moved.prior.draw(_DRAWS, own_generator()), levels):
            model = moved
            if not quiet:
                warn(moved.schema.cautions[-1])
    return model


def refuse_far_origin(model: BoundModel) -> None:
    """For a graph that is handed to the user, whose regressors must mean what the formula says."""
    for equation, levels in _far_equations(model):
        if _fit_overflows(model, _from_means(model, equation, levels), levels):
            raise SpecError(
                f"With all {equation} terms zero, {' and '.join(levels)} could be beyond "
                f"exp(±{_FARTHEST:.0f}), which PyMC cannot hold. Measure those terms from a nearer "
                "origin, as in center(year)."
            )
