"""Moves the origin of scedastic terms, where the scale at their zero is too much for a float.

An equation with no intercept leaves its level to a parameter such as sigma, which then belongs to
a household whose terms are all zero, as in the year 0. Only that parameter depends on the origin.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import Layout, LazyValues, array_product
from bayeshurdle.core.parameters import Scalar, anchored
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


def _levels(layout: Layout, equation: str) -> list[str]:
    """The free positive parameters whose prior is centred by way of the equation's index."""
    found = []
    for block in layout.owners:
        if isinstance(block, Scalar) and block.lower == 0:
            read = LazyValues(layout.resolve(array_product(np.zeros(len(layout)))).__getitem__)
            anchored(block.location, read)
            found += [block.name] * (equation in read)
    return found


def _from_means(model: _Model, equation: str, levels: list[str]) -> _Model:
    rows, design, means = (
        model.rows,
        model.schema.designs[equation],
        model.layout.bases[equation].means,
    )
    designs = {**model.schema.designs, equation: replace(design, origin=means.tolist())}
    caution = Diagnostic(
        "origin_moved",
        f"The {equation} terms are measured from their means, so {' and '.join(levels)} is that of "
        f"the average household: with all of them zero it could be beyond exp(±{_FARTHEST:.0f}). "
        "Slopes and predictions are unaffected. Use these estimates with `result.model` only, or "
        "choose a nearer origin yourself, as in center(year).",
    )
    moved = copy.copy(model)  # This leaves the layout behind.
    moved.schema = replace(
        model.schema, designs=designs, cautions=(*model.schema.cautions, caution)
    )
    moved.data_summary = replace(model.data_summary, designs=designs)
    moved.attach(
        replace(rows, matrices={**rows.matrices, equation: rows.matrices[equation] - means})
    )
    return moved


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
