"""NUTS along the bent ridge of a fixed-cost model.

The data fix the least worthwhile use closely, but often say little about which pair of curvature
and translation gives it. Those pairs lie on a curve, on which NUTS diverges. Here it gets
coordinates in which the curve is straight; the posterior does not change.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.parameters import Scalar, Values, anchored
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.goods import PROFILES
from bayeshurdle.inference.chain_checks import prior_warnings
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import difference_scales, find_modes
from bayeshurdle.inference.nuts import sample_posterior
from bayeshurdle.inference.optimise import bfgs, observed_information
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.fit import Fit

#: In the common profile, the curvature and the translation are the first two parameters.
_ALONG, _ACROSS = 0, 1
#: The ridge is followed until the log posterior has fallen this far, or for this many steps.
_DEPTH, _MOST_STEPS = 9.0, 14


@dataclass(frozen=True)
class _Stretched(Scalar):
    """The curvature, in a coordinate w that slows down where the ridge turns into an asymptote.

    The usual u is `end` + `reach` sinh(w + `middle`). If it `keeps_default_prior`, its log slope
    includes that prior, for use with a flat one.
    """

    end: float = 0.0
    reach: float = 1.0
    middle: float = 0.0
    keeps_default_prior: bool = True

    def position(self, usual: Value) -> Value:
        return ops.arcsinh((usual - self.end) / self.reach) - self.middle

    def _usual(self, w: Value) -> Value:
        return self.end + self.reach * ops.sinh(w + self.middle)

    def natural(self, u: Value, earlier: Values) -> Value:
        return super().natural(self._usual(u), earlier)

    def log_jacobian(self, u: Value, earlier: Values) -> Value:
        usual, stretch = self._usual(u), ops.logaddexp(u + self.middle, -u - self.middle)
        if self.keeps_default_prior:
            return stretch - 0.5 * usual * usual
        return stretch + super().log_jacobian(usual, earlier)

    def standardised(self, value: Value, earlier: Values) -> Value:
        logit = ops.log(value / (1 - value)) - anchored(self.location, earlier)
        return self.position(logit / anchored(self.prior_scale, earlier))


def _curve(curvature: _Stretched, knots: Array, heights: Array, p: Values) -> Value:
    """A smooth function of the curvature through given points, and straight beyond them."""

    def terms(w: Value) -> list[Value]:
        hinges = zip(knots[1:-1], np.gradient(knots)[1:-1] / 2, strict=True)
        return [1.0 + 0.0 * w, w, *(ops.softplus((w - knot) / width) for knot, width in hinges)]

    weights = np.linalg.solve(np.column_stack(terms(knots)), heights)
    found = terms(curvature.standardised(p[curvature.name], p))
    return sum(weight * term for weight, term in zip(weights, found, strict=True))


def _trace(model: BoundModel) -> Array:
    """Rows of the curvature's u, and the translation's mode and deviation given that."""
    posterior = model.likelihood.posterior
    summit = find_modes(model, False, None, np.random.default_rng(0)).best
    scales = difference_scales(model.likelihood, summit.point.u)
    information = partial(observed_information, posterior, scales=scales)
    others, rows = np.arange(len(scales)) != _ALONG, {}
    for direction in (-1.0, 1.0):
        point = summit.point
        for _ in range(_MOST_STEPS):
            local = information(point.u)
            root = Laplace.at(point, local[np.ix_(others, others)]).root
            rows[point.u[_ALONG]] = point.u[_ACROSS], np.linalg.norm(root[_ACROSS - 1])
            if point.value < summit.point.value - _DEPTH:
                break
            tangent = np.insert(-root @ root.T @ local[others, _ALONG], _ALONG, 1.0)
            # At most 0.4 in any u, and about one deviation where the ridge is short.
            bend = math.sqrt(max(tangent @ local @ tangent, 0.0))
            start = point.u + direction * tangent / max(np.abs(tangent).max() / 0.4, bend)
            point = bfgs(posterior, start, lambda _, at=local: at, others, 1e-4)  # type: ignore[misc]
            if not np.isfinite(point.value):
                break
    return np.array([(along, *across) for along, across in sorted(rows.items())])


def _has_ridge(model: BoundModel) -> bool:
    """Whether the coordinates are made for this form. Any other keeps the usual ones."""
    structure, layout = structure_of(model), model.layout
    if structure.profile != PROFILES["common"] or not structure.is_smooth:
        return False
    # With more goods there are more ridges, and with group effects NUTS has other coordinates.
    if len(structure.goods) > 1 or model.likelihood.units is not None:
        return False
    shapes = ["curvature", f"translation[{structure.goods[0].name}]"]
    return layout.free_names[:2] == shapes and not any(
        callable(block.prior_scale) for block in layout.owners[:2]
    )


def _straightened(model: BoundModel) -> BoundModel:
    """The same posterior, with the translation measured from the ridge in units of its width."""
    if not _has_ridge(model):
        return model
    curvature, block = model.layout.owners[:2]
    path = _trace(model)
    if len(path) < 5 or not (np.isfinite(path).all() and isinstance(curvature, Scalar)):
        return model
    along, across, widths = path.T
    # The ridge widens as one over the distance to its asymptote.
    reach = 1 / max((widths[-1] / widths[-2] - 1) / (along[-1] - along[-2]), 0.3)
    chosen = model.prior.overrides
    stretched = _Stretched(
        **vars(curvature), end=along[-1] + reach, reach=reach,
        keeps_default_prior=_ALONG not in chosen,
    )  # fmt: skip
    stretched = replace(stretched, middle=stretched.position(np.median(along)))
    location, spread = anchored(block.location, {}), anchored(block.prior_scale, {})
    through = partial(_curve, stretched, stretched.position(along))
    sheared = replace(
        block,
        location=partial(through, location + spread * across),
        prior_scale=lambda p: ops.exp(through(np.log(spread * widths), p)),
    )
    priors = {
        stretched.name: chosen.get(_ALONG, Prior("flat")),
        sheared.name: chosen.get(_ACROSS, Prior("lognormal", location, spread)),
    }
    family = cast(MDCEVFamily, model.family).substituting(stretched, sheared)
    return model.varied(family, priors={**model.options.priors, **priors})


def sample(model: BoundModel, settings: Settings, **options: Any) -> Fit:
    settings.check(len(model.layout))
    stand_in = _straightened(model)
    if stand_in is model:
        return sample_posterior(model, settings, **options)
    # The far ends of the ridge stay narrower than its middle, and need shorter steps.
    settings = replace(settings, target_accept=settings.target_accept or 0.93)
    fit = replace(sample_posterior(stand_in, settings, **options), model=model)
    # In the other coordinates, two default priors are not known to be defaults.
    about_priors = prior_warnings(fit, model.layout.standardised(fit.chains))
    others = [text for text in fit.warnings if "default prior" not in text]
    return replace(fit, warnings=(*others, *about_priors))
