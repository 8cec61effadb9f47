"""The parameter vector of a model: its names, and the map between u and the data's units."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import TypeAlias, TypeVar, cast

import numpy as np

from bayeshurdle.core.basis import Basis
from bayeshurdle.core.confinement import Interval
from bayeshurdle.core.distributions import Choice, Prior
from bayeshurdle.core.groups import Grouping, GroupScales
from bayeshurdle.core.parameters import (
    Block,
    Coefficients,
    Correlation,
    LazyValues,
    Scalar,
    Values,
    anchored,
    shared,
)
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.data.model_matrix import ModelMatrix, member
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, listed, suggestion
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: The dot product of some weights with u, from a given position on.
Product: TypeAlias = Callable[[Array, int], Value]
_Given = TypeVar("_Given")
_Intervals: TypeAlias = dict[int, tuple[Interval, Value]]
_DEFAULT = Prior("default")


def bounds_key(block: str) -> str:
    """Where resolved values hold the `Interval` and the shift of each of a block's bounded u."""
    return f"{block} bounds"


def covers(key: str, name: str) -> bool:
    """`alpha` and `alpha[gas]` both cover `alpha[gas,size]`."""
    return name == key or name.startswith(f"{key[:-1]}," if key.endswith("]") else f"{key}[")


def values_by_name(
    argument: str, given: Mapping[str, _Given], names: Sequence[str]
) -> dict[str, _Given]:
    """What is `given` for parameters or whole blocks, under the name of each parameter."""
    found: dict[str, _Given] = {}
    for key in sorted(given, key=len):  # The most specific name comes last, and so wins.
        covered = [name for name in names if covers(key, name)]
        if not covered:
            known = dict.fromkeys([*(name.partition("[")[0] for name in names), *names])
            raise SpecError(
                f"`{argument}` names {key!r}, which is not in the model. {suggestion(key, known)}"
            )
        found |= dict.fromkeys(covered, given[key])
    return found


def _basis(
    block: Coefficients,
    model_matrix: ModelMatrix,
    offset: Array | None,
    sample: Sample,
    fixed: Mapping[str, float],
) -> Basis:
    x, where = sample.matrices[block.name], model_matrix.regressors.where
    used = np.isfinite(x @ np.ones(x.shape[1]) + (0.0 if offset is None else offset))
    used &= True if where is None else sample.columns[where] == 1
    if not used.all():
        x, offset = x[used], None if offset is None else offset[used]
    values = np.array([fixed.get(name, np.nan) for name in model_matrix.names])
    intercept = model_matrix.columns[:1] == ["Intercept"] and bool(np.isnan(values[0]))
    return Basis.of(
        x, offset, values, intercept, not (model_matrix.regressors.intercept or block.about_zero)
    )


class Layout:
    """The blocks in the order of their declaration, which is the order of dependence.

    A vector in the data's units holds every parameter in `names`. A vector u holds only the free
    ones, and `len`, `owners`, `spans` and every `position` refer to it.
    """

    #: By position, the priors to whose bounds the map keeps; see `within`.
    bounded: Mapping[int, Choice] = {}
    #: Fixed coefficients that stand in for values from elsewhere; see `supplying`.
    _supplied: Collection[str] = ()

    def __init__(
        self,
        blocks: Sequence[Block],
        predictors: Predictors,
        model_matrices: Mapping[str, ModelMatrix],
        sample: Sample,
        fixed: Mapping[str, float],
        groupings: Sequence[Grouping] = (),
    ) -> None:
        self.predictors, declared = predictors, {block.name: block for block in blocks}
        for term in predictors.terms:
            if owner := declared.get(term.equation):
                own = term.parameters(owner, model_matrices[term.name], sample.matrices[term.name])
                blocks = [*blocks, *own]
        self.groups = [GroupScales.of(grouping, blocks, sample) for grouping in groupings]
        blocks = [*blocks, *(block for scales in self.groups for block in scales.parameters)]
        #: The names of each block's parameters. A scalar may stand in for a constant equation.
        self.members = {
            block.name: model_matrices[block.name].names
            if block.name in model_matrices
            else [block.name]
            for block in blocks
        }
        self.names = [name for members in self.members.values() for name in members]
        self.fixed = values_by_name("fixed", fixed, self.names)
        blocks = [b.beside(self.fixed) if isinstance(b, Correlation) else b for b in blocks]
        self.blocks = {block.name: block for block in blocks}
        self.bases = {
            block.name: _basis(
                block,
                model_matrices[block.name],
                predictors.offset(block.name, sample.matrices),
                sample,
                self.fixed,
            )
            for block in blocks
            if isinstance(block, Coefficients)
        }
        #: Which of `names` are free, and those names.
        self.free = np.array([name not in self.fixed for name in self.names])
        self.free_names = [name for name in self.names if name not in self.fixed]
        self.spans: dict[str, slice] = {}
        #: The block of each free parameter.
        self.owners: list[Block] = []
        for block in blocks:
            count = sum(name not in self.fixed for name in self.members[block.name])
            self.spans[block.name] = slice(len(self.owners), len(self.owners) + count)
            self.owners += [block] * count
        self._check_fixed()

    def __len__(self) -> int:
        return len(self.owners)

    def effect_spans(self, counts: Sequence[int], first: int) -> list[slice]:
        """Where each grouping's effects lie in a vector, for `counts` groups, from `first` on."""
        sizes = [len(own.sizes) * count for own, count in zip(self.groups, counts, strict=False)]
        return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]

    def _check_fixed(self) -> None:
        for name, value in self.fixed.items():
            if isinstance(block := self.blocks.get(name), Scalar):
                lower, upper = block.value_range()
                if not (lower < value < upper or (block.closed_below and value == lower)):
                    raise SpecError(
                        f"`fixed` sets {name} to {value:g}, but it must lie between {lower:g} and "
                        f"{upper:g}. Choose a value inside, or the simpler model that a limit is."
                    )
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

    def choices(self, priors: Mapping[str, Prior]) -> dict[int, Choice]:
        """The priors that are not defaults, each at the position of the u that it governs."""
        equations = [name for name, members in self.members.items() if members != [name]]
        means = {key: name for name in equations if (key := member(name, "at_means")) in priors}
        means = {key: name for key, name in means.items() if key not in self.names}
        own = {key: prior for key, prior in priors.items() if key not in means}
        named, found = values_by_name("priors", own, self.names), {}
        for name in own.keys() & self.fixed.keys():
            if own[name].dist != "default":
                raise SpecError(f"{name} is both fixed and given a prior. Keep one of the two.")
        wanted = {j: (name, named[name]) for j, name in enumerate(self.free_names) if name in named}
        for key, equation in means.items():
            position = self._level_position(equation)
            if own.get(rival := self.free_names[position]) not in (None, priors[key], _DEFAULT):
                raise SpecError(
                    f"{key} and {rival} both have a prior, but the first takes the place of the "
                    "second. Keep one of the two."
                )
            wanted[position] = key, priors[key]
        for position, (name, prior) in sorted(wanted.items()):
            block = self.owners[position]
            ends = block.value_range() if isinstance(block, Scalar) else (-math.inf, math.inf)
            if prior != _DEFAULT:
                found[position] = Choice(name, prior, *ends, at_means=name in means)
        return found

    def _level_position(self, equation: str) -> int:
        """That of the intercept, or else of the first u that moves the mean linear predictor."""
        span, basis = self.spans[equation], self.bases.get(equation)
        moves = np.ones(span.stop - span.start) if basis is None else np.abs(basis.centre) > 1e-8
        if not moves.any():
            raise SpecError(
                f"{member(equation, 'at_means')} cannot have a prior, because no free coefficient "
                "moves that equation at its mean regressors. Give its coefficients priors instead."
            )
        return span.start + int(np.argmax(moves))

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
