"""NUTS along the bent ridges of a fixed-cost model.

The data fix the least worthwhile use closely, but often say little about which pair of curvature
and translation gives it. Likewise they fix the share of owners, but not which pair of threshold
noise and ownership intercept gives that. Such pairs lie on a curve, on which NUTS diverges. Here
it gets coordinates in which the curve is straight; the posterior does not change.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.parameters import Block, Scalar, Values, anchored
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.goods import NOISE, PROFILES, ownership_name
from bayeshurdle.inference.chain_checks import prior_warnings
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import difference_scales, find_modes
from bayeshurdle.inference.nuts import sample_posterior
from bayeshurdle.inference.optimise import Point, bfgs, observed_information
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.fit import Fit

#: The ridge is followed until the log posterior has fallen this far, or for this many steps.
_DEPTH, _MOST_STEPS = 9.0, 14
#: In widths of the ridge, how far below it an ownership intercept meets its wall.
_WALL = 3.0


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


@dataclass(frozen=True)
class _Walled(Scalar):
    """An ownership intercept, whose likelihood has a wall below its ridge and a plateau above.

    Once every household that wants the good owns it, a higher intercept changes nothing. So u is
    linear at the wall, and logarithmic on the plateau.
    """

    def natural(self, u: Value, earlier: Values) -> Value:
        return super().natural(_WALL * (ops.sinh(u) - 1), earlier)

    def log_jacobian(self, u: Value, earlier: Values) -> Value:
        return super().log_jacobian(u, earlier) + ops.logaddexp(u, -u)

    def standardised(self, value: Array, earlier: Values) -> Array:
        return np.arcsinh(super().standardised(value, earlier) / _WALL + 1)


def _curve(position: Callable[[Values], Value], knots: Array, heights: Array, p: Values) -> Value:
    """A smooth function of the `position` through given points, and straight beyond them."""

    def terms(w: Value) -> list[Value]:
        hinges = zip(knots[1:-1], np.gradient(knots)[1:-1] / 2, strict=True)
        return [1.0 + 0.0 * w, w, *(ops.softplus((w - knot) / width) for knot, width in hinges)]

    weights = np.linalg.solve(np.column_stack(terms(knots)), heights)
    found = terms(position(p))
    return sum(weight * term for weight, term in zip(weights, found, strict=True))


def _summit(model: BoundModel) -> Point:
    return find_modes(model, False, None, np.random.default_rng(0)).best.point


def _trace(model: BoundModel, summit: Point, along: int, across: int) -> Array | None:
    """One u, and a later one's mode and deviation given that. None if there is no such ridge."""
    posterior = model.likelihood.posterior
    scales = difference_scales(model.likelihood, summit.u)
    information = partial(observed_information, posterior, scales=scales)
    others, rows = np.arange(len(scales)) != along, {}
    for direction in (-1.0, 1.0):
        point = summit
        for _ in range(_MOST_STEPS):
            local = information(point.u)
            root = Laplace.at(point, local[np.ix_(others, others)]).root
            rows[point.u[along]] = point.u[across], np.linalg.norm(root[across - 1])
            if point.value < summit.value - _DEPTH:
                break
            tangent = np.insert(-root @ root.T @ local[others, along], along, 1.0)
            # At most 0.4 in any u, and about one deviation where the ridge is short.
            bend = math.sqrt(max(tangent @ local @ tangent, 0.0))
            start = point.u + direction * tangent / max(np.abs(tangent).max() / 0.4, bend)
            point = bfgs(posterior, start, lambda _, at=local: at, others, 1e-4)  # type: ignore[misc]
            if not np.isfinite(point.value):
                break
    path = np.array([(place, *rest) for place, rest in sorted(rows.items())])
    return path.T if len(path) >= 5 and np.isfinite(path).all() else None


def _sheared(
    block: Block, position: Callable[[Values], Value], knots: Array, path: Array
) -> tuple[Block, float, float]:
    """The block measured from the ridge in units of its width, and its usual centre and scale."""
    location, spread = anchored(block.location, {}), anchored(block.prior_scale, {})
    through = partial(_curve, position, knots)
    sheared = replace(
        block,
        location=partial(through, location + spread * path[1]),
        prior_scale=lambda p: ops.exp(through(np.log(spread * path[2]), p)),
    )
    return sheared, location, spread


def _substituted(model: BoundModel, priors: dict[str, Prior], *blocks: Block) -> BoundModel:
    family = cast(MDCEVFamily, model.family).substituting(*blocks)
    return model.varied(family, priors={**model.options.priors, **priors})


def _along_curvature(model: BoundModel) -> BoundModel:
    """In the common profile, the curvature and the translation are the first two parameters."""
    layout, good = model.layout, structure_of(model).goods[0]
    if layout.free_names[:2] != ["curvature", f"translation[{good.name}]"]:
        return model
    curvature, block = layout.owners[:2]
    is_plain = not (callable(curvature.prior_scale) or callable(block.prior_scale))
    if not is_plain or (path := _trace(model, _summit(model), 0, 1)) is None:
        return model
    along, _, widths = path
    # The ridge widens as one over the distance to its asymptote.
    reach = 1 / max((widths[-1] / widths[-2] - 1) / (along[-1] - along[-2]), 0.3)
    chosen = model.prior.overrides
    stretched = _Stretched(
        **vars(curvature), end=along[-1] + reach, reach=reach, keeps_default_prior=0 not in chosen
    )
    stretched = replace(stretched, middle=stretched.position(np.median(along)))
    sheared, location, spread = _sheared(
        block, lambda p: stretched.standardised(p["curvature"], p), stretched.position(along), path
    )
    priors = {
        stretched.name: chosen.get(0, Prior("flat")),
        sheared.name: chosen.get(1, Prior("lognormal", location, spread)),
    }
    return _substituted(model, priors, stretched, sheared)


def _has_plateau(model: BoundModel, summit: Point, position: int) -> bool:
    """Whether the posterior is still high a whole prior deviation above its mode in one u."""
    beyond = summit.u + np.eye(len(summit.u))[position]
    return bool(model.likelihood.posterior(beyond)[0] > summit.value - _DEPTH)


def _along_noise(model: BoundModel) -> BoundModel:
    """For an ownership intercept alone. Without a plateau the usual coordinates mix better."""
    layout, equation = model.layout, ownership_name(structure_of(model).goods[0])
    names = [NOISE, f"{equation[:-1]},Intercept]"]
    if layout.members.get(equation) != names[1:] or model.rows.offset(equation) is not None:
        return model
    if layout.fixed.keys() & names or structure_of(model).profile.inside == "curvature":
        return model
    block, noise = layout.blocks[equation], layout.blocks[NOISE]
    along, across = layout.spans[NOISE].start, layout.spans[equation].start
    top = _summit(model)
    if not _has_plateau(model, top, across) or (path := _trace(model, top, along, across)) is None:
        return model

    def position(p: Values) -> Value:
        return (ops.log(p[NOISE]) - anchored(noise.location, p)) / anchored(noise.prior_scale, p)

    walled = _Walled(equation, prior_scale=block.prior_scale, nested=block.nested)
    sheared, location, spread = _sheared(walled, position, path[0], path)
    prior = model.prior.overrides.get(across, Prior("normal", location, spread))
    return _substituted(model, {names[1]: prior}, sheared)


def _straightened(model: BoundModel) -> BoundModel:
    """The same posterior in other coordinates, if there are some for this form."""
    structure = structure_of(model)
    # With more goods there are more ridges, and with group effects NUTS has other coordinates.
    if not structure.is_smooth or len(structure.goods) > 1 or model.likelihood.units is not None:
        return model
    is_common = structure.profile == PROFILES["common"]
    return _along_curvature(model) if is_common else _along_noise(model)


def sample(model: BoundModel, settings: Settings, **options: Any) -> Fit:
    settings.check(len(model.layout))
    stand_in = _straightened(model)
    if stand_in is model:
        return sample_posterior(model, settings, **options)
    if structure_of(model).profile == PROFILES["common"]:
        # The far ends of that ridge stay narrower than its middle, and need shorter steps.
        settings = replace(settings, target_accept=settings.target_accept or 0.93)
    fit = replace(sample_posterior(stand_in, settings, **options), model=model)
    # In the other coordinates, some default priors are not known to be defaults.
    about_priors = prior_warnings(fit, model.layout.standardised(fit.chains))
    others = [own for own in fit.warnings if own.code not in ("prior_dominates", "prior_shrinkage")]
    return replace(fit, warnings=(*others, *about_priors))
