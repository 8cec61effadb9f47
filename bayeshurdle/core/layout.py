"""The map between the standardised parameters u and the data's units."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias, cast

import numpy as np

from bayeshurdle.core.arrangement import Arrangement
from bayeshurdle.core.confinement import Interval
from bayeshurdle.core.distributions import Choice, Prior
from bayeshurdle.core.parameters import (
    Correlation,
    LazyValues,
    Scalar,
    Values,
    anchored,
    shared,
)
from bayeshurdle.errors import SpecError, listed, suggestion
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: The dot product of some weights with u, from a given position on.
Product: TypeAlias = Callable[[Array, int], Value]
_Intervals: TypeAlias = dict[int, tuple[Interval, Value]]


def bounds_key(block: str) -> str:
    """Where resolved values hold the `Interval` and the shift of each of a block's bounded u."""
    return f"{block} bounds"


class Layout(Arrangement):
    """The arranged parameters as functions of u, and back."""

    #: By position, the priors to whose bounds the map keeps; see `within`.
    bounded: Mapping[int, Choice] = {}
    #: Fixed coefficients that stand in for values from elsewhere; see `supplying`.
    _supplied: Collection[str] = ()

    def _check_fixed(self) -> None:
        super()._check_fixed()
        held = [name for name in self.fixed if isinstance(self.blocks.get(name), Correlation)]
        known = self.resolve(array_product(np.zeros(len(self))))
        for name in held:
            with np.errstate(invalid="ignore", divide="ignore"):
                lower, upper = cast(Correlation, self.blocks[name]).bounds(known)
            if not lower < self.fixed[name] < upper:
                raise SpecError(
                    f"`fixed` sets {listed(held)} to values that no positive definite matrix has. "
                    "Move them towards zero, or free one."
                )

    def within(self, priors: Mapping[str, Prior]) -> "Layout":
        """The layout in which no u leads beyond the bounds of these priors."""
        other = copy.copy(self)
        other.bounded = {
            position: choice
            for position, choice in self.choices(priors).items()
            if choice.ends != (choice.least, choice.most)
        }
        return other

    def supplying(self, names: Collection[str]) -> "Layout":
        """The layout in which these fixed coefficients are read from `known` instead."""
        other = copy.copy(self)
        other._supplied = names
        return other

    def resolve(self, product: Product, outside: Callable[[str], Value] = lambda _: None) -> Values:
        """Each scalar, and each equation's linear predictor at its mean regressors.

        `outside` gives the values that do not come from u, and None for the rest.
        """

        def compute(name: str) -> Value:
            if (value := outside(name)) is not None:
                return value
            if name in self.fixed:
                return np.float64(self.fixed[name])
            if name in bounded:
                return self._intervals(bounded[name], product, known)
            if isinstance(block := self.blocks[name], Scalar):
                return block.natural(self.dot(name, np.ones(1), product, known), known)
            return self._at_means(
                name, self.dot(name, self.bases[name].centre, product, known), known
            )

        bounded = {bounds_key(self.owners[j].name): self.owners[j].name for j in self.bounded}
        known = LazyValues(compute)
        return known

    def _plus_offset(self, name: str, value: Value, sign: int, known: Values) -> Value:
        """With the mean of an equation's offset and fixed terms added, or taken away."""
        basis = self.bases[name]
        for own, mean in zip(self.members[name], basis.means, strict=True):
            if own in self._supplied:
                value = value + sign * mean * (known[own] - self.fixed[own])
        return value + sign * basis.mean_offset if basis.mean_offset else value

    def level(self, name: str, known: Values) -> Value:
        """Where the prior centres the free terms of an equation that can be constant."""
        anchor = self.blocks[name].location
        location = shared(known, self.blocks, ("level", name), lambda: anchored(anchor, known))
        return self._plus_offset(name, location, -1, known)

    def dot(
        self,
        name: str,
        weights: Array,
        product: Product,
        known: Values,
        tensor: Callable[[Array], Value] = np.asarray,
    ) -> Value:
        """`weights` times a block's u, each moved within its bounds. `tensor` takes a column."""
        span = self.spans[name]
        total = product(weights, span.start)
        if any(span.start <= position < span.stop for position in self.bounded):
            for position, (_, shift) in known[bounds_key(name)].items():
                total = total + shift * tensor(weights[..., position - span.start])
        return total

    def predictor(self, name: str, standardised: Value, known: Values) -> Value:
        """The free terms of a linear predictor, from its orthonormal regressors × u."""
        scaled = anchored(self.blocks[name].prior_scale, known) * standardised
        return scaled + self.level(name, known) if self.bases[name].constant.any() else scaled

    def _at_means(self, name: str, standardised: Value, known: Values) -> Value:
        return self._plus_offset(name, self.predictor(name, standardised, known), 1, known)

    def coefficients(self, name: str, which: int | slice, product: Product, known: Values) -> Value:
        """One of an equation's free coefficients or, if `product` takes a matrix, several."""
        basis, scale = self.bases[name], anchored(self.blocks[name].prior_scale, known)
        value = scale * self.dot(name, basis.matrix[which], product, known)
        constant = basis.constant[which]
        return value + self.level(name, known) * constant if constant.any() else value

    def parameter(self, position: int, product: Product, known: Values) -> Value:
        """One free parameter in the data's units."""
        name = self.owners[position].name
        if name not in self.bases:
            return known[name]
        return self.coefficients(name, position - self.spans[name].start, product, known)

    def log_jacobian(self, position: int, product: Product, known: Values) -> Value:
        """The log derivative of one parameter in its own u. The whole map is triangular."""
        block, total = self.owners[position], 0.0
        if position in self.bounded:
            interval, _ = known[bounds_key(block.name)][position]
            total = interval.log_jacobian(product(np.ones(1), position))
        if isinstance(block, Scalar):
            return total + block.log_jacobian(
                self.dot(block.name, np.ones(1), product, known), known
            )
        own = position - self.spans[block.name].start
        slope = anchored(block.prior_scale, known) * self.bases[block.name].matrix[own, own]
        return total + ops.log(slope)

    def _solve(
        self, position: int, at_means: bool, value: Value, product: Product, known: Values,
        intervals: _Intervals,
    ) -> Value:  # fmt: skip
        """The u, after any shift, that gives a quantity this `value` beside the later u."""
        block = self.owners[position]
        if isinstance(block, Scalar):
            return block.standardised(value, known)
        name, basis, first = block.name, self.bases[block.name], self.spans[block.name].start
        own = position - first
        if at_means:
            row, origin = basis.centre, self._at_means(name, 0.0, known)
        else:
            row, origin = basis.matrix[own], self.level(name, known) * basis.constant[own]
        rest = product(np.where(np.arange(len(row)) > own, row, 0.0), first)
        rest += sum(shift * row[j - first] for j, (_, shift) in intervals.items() if j > position)
        return ((value - origin) / anchored(block.prior_scale, known) - rest) / row[own]

    def _interval(
        self, position: int, product: Product, known: Values, later: _Intervals
    ) -> Interval:
        choice, block = self.bounded[position], self.owners[position]

        def solved(end: Value, natural_end: float) -> Value | None:
            if end == natural_end or end >= (getattr(block, "ceiling", None) or math.inf):
                return None
            if isinstance(block, Scalar) and block.nominal_range:  # Others may leave less room.
                lower, upper = block.bounds(known)
                end = ops.minimum(ops.maximum(end, lower + 1e-9), upper - 1e-9)
            return self._solve(position, choice.at_means, end, product, known, later)

        ends = list(map(solved, choice.ends, (choice.least, choice.most)))
        is_falling = choice.at_means and block.name in self.bases and (
            self.bases[block.name].centre[position - self.spans[block.name].start] < 0
        )  # fmt: skip
        return Interval(*ends[:: -1 if is_falling else 1])

    def _intervals(self, name: str, product: Product, known: Values) -> _Intervals:
        found: _Intervals = {}
        for position in reversed([j for j in self.bounded if self.owners[j].name == name]):
            interval = self._interval(position, product, known, found)
            found[position] = interval, interval.shift(product(np.ones(1), position))
        return found

    def solve(
        self, position: int, at_means: bool, value: Array, product: Product, known: Values
    ) -> Array:
        """The u at which a parameter, or its equation `at_means`, has this `value`."""
        name = self.owners[position].name
        is_bounded = any(self.owners[j].name == name for j in self.bounded)
        intervals = known[bounds_key(name)] if is_bounded else {}
        u = self._solve(position, at_means, value, product, known, intervals)
        return intervals[position][0].inverse(u) if position in intervals else u

    def natural(self, u: Array) -> Array:
        """All parameters in the data's units. The last axis of `u` runs over the free ones."""
        product, natural = array_product(u), np.empty((*u.shape[:-1], len(self.names)))
        natural[..., ~self.free] = [self.fixed[name] for name in self.names if name in self.fixed]
        with np.errstate(over="ignore"):
            known = self.resolve(product)
            for position, place in enumerate(np.flatnonzero(self.free)):
                natural[..., place] = self.parameter(position, product, known)
        return natural

    def standardised(self, natural: Array) -> Array:
        """The inverse of `natural`: infinite on a bound and NaN beyond it."""
        free, known = natural[..., self.free], dict[str, Value](self.fixed)
        u = np.empty(free.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, block in self.blocks.items():
                span = self.spans[name]
                if name in self.bases:
                    basis = self.bases[name]
                    level = np.asarray(self.level(name, known))[..., None]
                    scale = np.asarray(anchored(block.prior_scale, known))[..., None]
                    scaled = (free[..., span] - level * basis.constant) / scale
                    u[..., span] = scaled @ basis.inverse.T
                    known[name] = free[..., span] @ basis.means[basis.free] + basis.mean_offset
                elif isinstance(block, Scalar) and name not in self.fixed:
                    known[name] = free[..., span.start]
                    u[..., span.start] = block.standardised(known[name], known)
            shifted = array_product(u.copy() if self.bounded else u)
            for position in self.bounded:
                interval = self._interval(position, shifted, known, {})
                u[..., position] = interval.inverse(u[..., position])
        return u

    def jacobian(self, u: Array) -> Array:
        """The derivative of `natural` at one point, with a row for each of `names`."""
        steps = 1e-5 * np.eye(len(self))
        ahead, behind = self.natural(np.stack([u + steps, u - steps]))
        return (ahead - behind).T / 2e-5

    def moved_to(self, u: Array, values: Mapping[str, float]) -> Array:
        """`u` with some parameters at `values`, in the data's units, and the rest in step.

        A value beyond a prior's bounds is passed over.
        """
        u = u.copy()
        for span in self.spans.values():
            # An intercept depends on its slopes, and a block on the blocks before it.
            for position in reversed(range(span.start, span.stop)):
                if (name := self.free_names[position]) in values:
                    natural = self.natural(u)
                    natural[self.names.index(name)] = values[name]
                    moved = self.standardised(natural)[position]
                    if np.isfinite(moved) or position not in self.bounded:
                        u[position] = moved
        return u

    def vector(self, params: Mapping[str, float]) -> Array:
        """The user's values by name as a vector, checked for completeness and bounds."""
        if not hasattr(params, "keys"):
            raise SpecError("Give parameters as a mapping from names to values.")
        for name in sorted(set(params.keys()) - set(self.names), key=str):
            raise SpecError(f"The model has no parameter {name!r}. {suggestion(name, self.names)}")
        if missing := [name for name in self.free_names if name not in params]:
            raise SpecError(f"No value was given for {listed(missing, 12)}.")
        try:
            vector = np.array([float(params.get(n, self.fixed.get(n, 0.0))) for n in self.names])
        except (TypeError, ValueError) as error:
            raise SpecError(f"Every parameter must be a number: {error}.") from error
        if not np.isfinite(vector).all():
            raise SpecError(f"{listed(np.array(self.names)[~np.isfinite(vector)])} must be finite.")
        values = dict(zip(self.names, vector, strict=True))
        for name, held in self.fixed.items():
            if abs(values[name] - held) > 1e-9 * abs(held):
                raise SpecError(
                    f"{name} = {values[name]:g} was given, but this model fixes it at {held:g}. "
                    "Leave it out, or build the model without fixing it."
                )
        for block, u in zip(self.owners, self.standardised(vector), strict=True):
            if isinstance(block, Scalar) and not (np.isfinite(u) or (block.closed_below and u < 0)):
                lower, upper = block.bounds(values)
                given = ", given the other correlations" if block.nominal_range else ""
                raise SpecError(
                    f"{block.name} = {values[block.name]:g} must lie between {lower:g} and "
                    f"{block.ceiling or upper:g}{given}."
                )
        return vector


def array_product(u: Array) -> Product:
    """The `Product` for numbers, with parameters on the last axis."""
    return lambda weights, first: u[..., first : first + len(weights)] @ weights
