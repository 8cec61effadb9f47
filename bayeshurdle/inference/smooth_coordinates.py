"""Coordinates for a smooth's coefficients in which NUTS meets no funnel.

A coefficient that the data fix is best sampled as it is, and one that they do not as a multiple of
the standard deviation. Here each is measured from its approximate mean given that standard
deviation, in its approximate spread. The Jacobian is exact, so a poor one only costs time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.parameters import Block, Penalised, Scalar, Values, anchored
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.core.smooths import Smooth
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.modes import pooled_modes
from bayeshurdle.inference.smoothing import Smoothness
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


@dataclass(frozen=True, kw_only=True)
class _Coefficient(Scalar):
    """Its log Jacobian includes its normal prior, for use with a flat one."""

    sd: str

    def log_jacobian(self, u: Value, earlier: Values) -> Value:
        score = self.natural(u, earlier) / earlier[self.sd]
        return super().log_jacobian(u, earlier) - ops.log(earlier[self.sd]) - 0.5 * score * score


def _spread(curve: Penalised, precision: float, p: Values) -> Value:
    ratio = p[curve.sd] / anchored(curve.unit, p)
    return p[curve.sd] / ops.sqrt(1 + precision * ratio * ratio)


def _mean(curve: Penalised, precision: float, linear: float, p: Values) -> Value:
    spread = _spread(curve, precision, p)
    return linear * spread * spread / anchored(curve.unit, p)


@dataclass(frozen=True)
class _Whitened(Smooth):
    #: By coefficient v, in its equation's prior scale: the a and b of a log-likelihood bv − ½av².
    quadratics: Mapping[str, tuple[float, float]]

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        declared = super().parameters(owner, model_matrix, x)
        return [own for block in declared for own in self._in_place_of(block)]

    def _in_place_of(self, block: Block) -> Sequence[Block]:
        if not (isinstance(block, Penalised) and self.quadratics.keys() >= set(block.members)):
            return [block]
        return [
            _Coefficient(
                name, sd=block.sd, location=partial(_mean, block, *self.quadratics[name]),
                prior_scale=partial(_spread, block, self.quadratics[name][0]),
            )
            for name in block.members
        ]  # fmt: skip


def given_smoothness(layout: Layout, u: Array, information: Array) -> Array:
    """The likelihood's information, without any where a standard deviation alone moves.

    The likelihood is level there. What its Hessian shows is only the bend of the coordinates.
    """
    if not (own := [j for j, name in enumerate(layout.free_names) if covers("smooth_sd", name)]):
        return information
    level, projection = np.linalg.inv(layout.jacobian(u)[layout.free])[:, own], np.eye(len(u))
    projection[:, own] -= level @ np.linalg.inv(level[own])
    return projection.T @ information @ projection


def with_whitened_smooths(coordinates: Coordinates) -> Coordinates:
    """Any group effects are left out of the approximation."""
    model = coordinates.sampled
    if not model.layout.curves:
        return coordinates
    first = Smoothness.start(model)
    likelihood, modes = pooled_modes(first, None, np.random.default_rng(0))
    state = Smoothness.found(model, first, likelihood, modes[0].u, flat=False)
    (mean, covariance), quadratics = state.moments(), dict[str, tuple[float, float]]()
    for curve in state.curves:
        span, ratio = first.layout.spans[curve.name], state.ratio(curve)
        if span.stop - span.start == curve.count:
            scale = ratio / state.spreads[span]
            precisions = 1 / (np.diag(covariance)[span] * scale**2)
            pairs = zip(
                np.maximum(precisions - ratio**-2, 0), precisions * mean[span] * scale, strict=True
            )
            quadratics |= dict(zip(curve.members, pairs, strict=True))
    priors = {key: own for key, own in model.options.priors.items() if not covers("smooth", key)}
    sampled = model.varied(priors=priors | dict.fromkeys(quadratics, Prior("flat")))
    sampled.predictors = Predictors(
        tuple(
            _Whitened(term.regressors, term.x, term.by, quadratics)
            if isinstance(term, Smooth)
            else term
            for term in model.predictors.terms
        )
    )
    return replace(coordinates, sampled=sampled)
