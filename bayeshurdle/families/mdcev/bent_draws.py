"""Makes the normal draws of a fixed-cost fit follow the ridge that `ridge` describes.

Left straight they leave it, which makes intervals far too wide. No estimate changes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.parameters import Values
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.family import structure_of
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.parameters import shape_parameters
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit


def _log_minimum(model: BoundModel, household: Values, u: Array) -> Array:
    layout = model.layout
    p = dict.fromkeys(layout.blocks, 1.0) | dict(
        zip(layout.names, layout.natural(u).T, strict=True)
    )
    return np.log(OneGood(structure_of(model), p, household).minimum_use())


def with_bent_draws(model: BoundModel, fit: Fit) -> Fit:
    """Move each normal draw until the typical owner's minimum is what the delta method says."""
    if not structure_of(model).is_smooth:
        return fit
    layout, d = model.layout, model.rows.columns
    payers = np.flatnonzero((d[budgets.CONSUMED] > 0) & (d[budgets.BITE] > 0))
    shapes = [block.name for block in shape_parameters(structure_of(model), d)]
    is_free = (np.isin(layout.names, shapes) & np.isfinite(np.diag(fit.covariance)))[layout.free]
    if not len(payers) or is_free.sum() < 2:
        return fit
    typical = payers[np.argsort(d[budgets.BITE][payers])[len(payers) // 2]]
    measure = partial(_log_minimum, model, {name: values[typical] for name, values in d.items()})
    steps = 1e-5 * np.eye(len(layout))[is_free]

    def slopes(u: Array) -> Array:
        return np.stack([measure(u + step) - measure(u - step) for step in steps], axis=-1) / 2e-5

    with np.errstate(all="ignore"):
        centre, u = layout.standardised(fit.estimate), layout.standardised(fit.chains[0])
        target = measure(centre) + (u - centre)[:, is_free] @ slopes(centre)
        for _ in range(8):
            slope = slopes(u)
            move = slope * ((target - measure(u)) / np.square(slope).sum(axis=1))[:, None]
            u[:, is_free] += move / np.maximum(np.abs(move).max(axis=1, keepdims=True), 1.0)
        # A target can be out of reach, such as a minimum below that at no curvature at all.
        reached = np.abs(measure(u) - target) < 1e-4
        return replace(
            fit, chains=np.where(reached[:, None], layout.natural(u), fit.chains[0])[None]
        )
