"""Other coordinates for the same posterior, in which NUTS mixes better.

Where two parameters trade off along a curved ridge, NUTS diverges. Measuring the second from the
ridge, in units of the ridge's width, makes it straight. Every change here has an exact Jacobian.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.parameters import Block, Scalar, Values, anchored
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.bends import Bend
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import find_modes
from bayeshurdle.inference.optimise import Optimum
from bayeshurdle.inference.ridges import Ridge, Surface, bounded_information
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: A ridge is followed until the log posterior has fallen this far.
_DEPTH = 9.0
#: In widths of the ridge, how far below it a parameter with a plateau meets its wall.
_WALL = 3.0


@dataclass(frozen=True)
class _Sinh(Scalar):
    """A parameter in a coordinate w that is linear near `end` and logarithmic far from it.

    Its usual u is `end` + `reach` sinh(w + `middle`). If it `keeps_default_prior`, its log
    Jacobian includes that prior, for use with a flat one.
    """

    end: float = 0.0
    reach: float = 1.0
    middle: float = 0.0
    keeps_default_prior: bool = False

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
        return self.position(super().standardised(value, earlier))


def _coordinate(block: Scalar, p: Values) -> Value:
    """`standardised` in a form that a graph can hold. Any lower bound must be zero."""
    value = p[block.name]
    above = 1.0 if block.lower is None else value
    link = ops.log(above if block.upper is None else above / (block.bounds(p)[1] - value))
    usual = (link - anchored(block.location, p)) / anchored(block.prior_scale, p)
    return block.position(usual) if isinstance(block, _Sinh) else usual


def _spline(along: Scalar, knots: Array, heights: Array, p: Values) -> Value:
    """A smooth function of the coordinate `along` through given points, and linear beyond them."""

    def terms(w: Value) -> list[Value]:
        hinges = zip(knots[1:-1], np.gradient(knots)[1:-1] / 2, strict=True)
        return [1.0 + 0.0 * w, w, *(ops.softplus((w - knot) / width) for knot, width in hinges)]

    weights = np.linalg.solve(np.column_stack(terms(knots)), heights)
    found = terms(_coordinate(along, p))
    return sum(weight * term for weight, term in zip(weights, found, strict=True))


def _sheared(block: Block, along: Scalar, knots: Array, path: Array) -> Block:
    """The block measured from the ridge, in units of its width."""
    location, scale = anchored(block.location, {}), anchored(block.prior_scale, {})
    through = partial(_spline, along, knots)
    return replace(
        block,
        location=partial(through, location + scale * path[1]),
        prior_scale=lambda p: ops.exp(through(np.log(scale * path[2]), p)),
    )


def _path(model: BoundModel, mode: Optimum, along: int, across: int) -> Array | None:
    """Rows of one u, and of a later one's mode and standard deviation given it. None if short."""
    size = len(mode.point.u)
    surface = Surface.about(model.likelihood.posterior, mode, np.zeros(size))
    others, reach = np.arange(size) != along, np.sqrt(2 * _DEPTH)
    information, rows = bounded_information(mode.information), []
    # The spline needs close knots where the ridge turns.
    ridge = Ridge(surface, mode.point, information, along, others, rise=1.0, longest=0.4)
    for point in (own.point for own in ridge.march(-1.0, reach)[:0:-1] + ridge.march(1.0, reach)):
        root = Laplace.at(point, surface.information(point, others)[np.ix_(others, others)]).root
        rows.append((point.u[along], point.u[across], np.linalg.norm(root[across - 1])))
    return np.transpose(rows) if len(rows) >= 5 and np.isfinite(rows).all() else None


def _replaced(
    declared: Callable[[Sample], Sequence[Block]], blocks: Sequence[Block], sample: Sample
) -> list[Block]:
    named = {block.name: block for block in blocks}
    return [named.get(block.name, block) for block in declared(sample)]


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Those in which NUTS samples `model`. Each method gives others, or these if it cannot help."""

    model: BoundModel
    #: The same posterior, with its own map from u to the parameters.
    sampled: BoundModel
    #: Further changes of that u, which only the engine's chains make.
    bends: tuple[Bend, ...] = ()
    #: What these coordinates need, unless the user chooses.
    target_accept: float | None = None

    @classmethod
    def usual(cls, model: BoundModel) -> "Coordinates":
        return cls(model, model)

    def usual_u(self, u: Array) -> Array:
        """From the u of `sampled` to that of `model`."""
        if self.sampled is self.model:
            return u
        return self.model.layout.standardised(self.sampled.layout.natural(u))

    def log_jacobian(self, u: Array) -> Array | float:
        """At points u of `sampled`, by how much its log posterior exceeds that of `model`."""
        if self.sampled is self.model:
            return 0.0
        return self.sampled.prior.log_density(u) - self.model.prior.log_density(self.usual_u(u))

    def log_polar(self, mode: Laplace) -> "Coordinates":
        """For each equation that competes with others to explain the zeros; see `Bend`."""
        layout = self.sampled.layout
        spans = [layout.spans[name] for name in layout.bases if layout.blocks[name].scatter]
        bends = [Bend.at(span, mode.mode, mode.root) for span in spans if mode.mode[span].any()]
        return replace(self, bends=tuple(bends))

    def along_asymptote(self, along: str, across: str) -> "Coordinates":
        """For a ridge on which the positive `across` runs off as `along` rises to some value."""
        layout, chosen = self.sampled.layout, self.sampled.prior.overrides
        first, second = layout.spans[along].start, layout.spans[across].start
        if (path := _path(self.sampled, self._mode, first, second)) is None:
            return self
        places, _, widths = path
        # The ridge widens as one over the distance to its asymptote.
        reach = 1 / max((widths[-1] / widths[-2] - 1) / (places[-1] - places[-2]), 0.3)
        slowed = _Sinh(**vars(layout.blocks[along]), end=places[-1] + reach, reach=reach)
        middle = slowed.position(np.median(places))
        slowed = replace(slowed, middle=middle, keeps_default_prior=first not in chosen)
        block = layout.blocks[across]
        default = Prior("lognormal", anchored(block.location, {}), anchored(block.prior_scale, {}))
        priors = {along: chosen.get(first, Prior("flat")), across: chosen.get(second, default)}
        changed = self._with(priors, slowed, _sheared(block, slowed, slowed.position(places), path))
        # The far ends of the ridge stay narrower than its middle, and need shorter steps.
        return replace(changed, target_accept=0.93)

    def has_plateau(self, equation: str) -> bool:
        """Whether the posterior is still high a whole prior sd above the intercept's mode."""
        mode, layout = self._mode.point, self.sampled.layout
        beyond = mode.u + np.eye(len(layout))[layout.spans[equation].start]
        return bool(self.sampled.likelihood.posterior(beyond)[0] > mode.value - _DEPTH)

    def along_ridge(self, along: str, equation: str) -> "Coordinates":
        """For an equation whose only term, an intercept, trades off with the positive `along`."""
        model, layout = self.sampled, self.sampled.layout
        first, second = layout.spans[along].start, layout.spans[equation].start
        if (path := _path(model, self._mode, first, second)) is None:
            return self
        block = layout.blocks[equation]
        default = Prior("normal", 0.0, anchored(block.prior_scale, {}))
        if self.has_plateau(equation):  # Linear at the wall below it, and logarithmic above.
            scale = block.prior_scale
            block = _Sinh(equation, prior_scale=scale, nested=block.nested, end=-_WALL, reach=_WALL)
        priors = {layout.free_names[second]: model.prior.overrides.get(second, default)}
        return self._with(
            priors, _sheared(block, cast(Scalar, layout.blocks[along]), path[0], path)
        )

    @cached_property
    def _mode(self) -> Optimum:
        return find_modes(self.sampled, False, None, np.random.default_rng(0)).best

    def _with(self, priors: dict[str, Prior], *blocks: Block) -> "Coordinates":
        """The `blocks` replace those of the same names, and `priors` restate their defaults."""
        model, family = self.sampled, copy.copy(self.sampled.family)
        vars(family)["parameters"] = partial(_replaced, model.family.parameters, blocks)
        return replace(
            self, sampled=model.varied(family, priors={**model.options.priors, **priors})
        )
