"""What a fit knows of its smooths: their standard deviations, and their degrees of freedom."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.parameters import anchored
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.core.smooths import Smooth
from bayeshurdle.maths.arrays import Array

_Model = TypeVar("_Model", bound=BoundModel)


def smooth_units(model: BoundModel, u: Array) -> dict[str, float]:
    """By the name of each free `smooth_sd`, the prior scale of its equation at this point."""
    layout = model.layout
    known = layout.resolve(array_product(u))
    free = (curve for curve in layout.curves if curve.sd not in layout.fixed)
    return {curve.sd: float(anchored(curve.unit, known)) for curve in free}


def penalised(model: _Model, sds: Mapping[str, float], units: Mapping[str, float]) -> _Model:
    """The model that holds these standard deviations, with a penalty in its likelihood."""
    priors = {key: own for key, own in model.options.priors.items() if not covers("smooth_sd", key)}
    other = model.varied(fixed={**model.options.fixed, **sds}, priors=priors)
    held = {name: sd / units[name] for name, sd in sds.items()}
    terms = (replace(t, held=held) if isinstance(t, Smooth) else t for t in model.predictors.terms)
    other.predictors = Predictors(tuple(terms))
    return other


def penalised_at(model: _Model, estimate: Array) -> _Model:
    """`penalised` by the standard deviations among the `estimate`, if there are smooths."""
    if not (layout := model.layout).curves:
        return model
    units = smooth_units(model, layout.standardised(estimate))
    return penalised(model, {name: estimate[layout.names.index(name)] for name in units}, units)


def sampled_edf(model: BoundModel, chains: Array) -> dict[str, float]:
    """Each curve's posterior mean degrees of freedom, from draws in the data's units.

    Its line counts one. A coefficient counts the share of its prior variance that the data remove,
    given the standard deviation, whose part a polynomial takes out.
    """
    layout, found = model.layout, {}
    for curve in layout.curves:
        draws = chains.reshape(-1, len(layout.names))
        sd = draws[:, [layout.names.index(curve.sd)]]
        u = draws[:, layout.free & np.isin(layout.names, curve.members)] / sd
        powers = np.vander(np.log(sd / np.median(sd))[:, 0], min(7, len(sd) // 8))
        left = u - powers @ np.linalg.lstsq(powers, u, rcond=None)[0]
        variances = np.square(left).sum(axis=0) / (len(u) - powers.shape[1])
        found[curve.sd] = 1 + max(float(np.sum(1 - variances)), 0.0)
    return found
