"""A model's parameters as PyMC variables: the user's own tensors, or else the usual priors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayeshurdle.bridge.fused import fused_map, fused_terms
from bayeshurdle.bridge.names import USED
from bayeshurdle.bridge.variables import dimension, is_taken, pm, standard_normal
from bayeshurdle.core import distributions
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.layout import Layout, LazyValues
from bayeshurdle.core.parameters import Scalar, Values, anchored
from bayeshurdle.errors import SpecError
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.idata import parameter_groups, term_dimension

_MOST_REDRAWS = 1000


@dataclass(frozen=True, eq=False)
class _Map:
    """`Layout`'s map from u to the data's units, a whole block at a time, so graphs stay small.

    It works on tensors and on arrays. `known` holds what anchors read, and under `_moved(name)`
    how far the user's own coefficients put an equation's mean index from where `layout` has it.
    """

    layout: Layout

    def free(self, name: str, u: Value, known: Values) -> Value:
        """A scalar, or the vector of an equation's free coefficients."""
        block = self.layout.blocks[name]
        if isinstance(block, Scalar):
            return block.natural(u, known)
        basis = self.layout.bases[name]
        values = anchored(block.prior_scale, known) * (u @ basis.matrix.T)
        return values + self.level(name, known) * basis.constant if basis.constant.any() else values

    def level(self, name: str, known: Values) -> Value:
        return self.layout.level(name, known) - known[_moved(name)]

    def anchor(self, name: str, u: Value, known: Values) -> Value:
        """A scalar, or an equation's index at its mean regressors."""
        if name not in self.layout.bases:
            return self.free(name, u, known)
        basis = self.layout.bases[name]
        held = basis.mean_offset + known[_moved(name)]
        return (
            held + self.free(name, u, known) @ basis.means[basis.free] if basis.free.any() else held
        )


def _moved(name: str) -> str:
    return f"{name} moved"


@dataclass(frozen=True, eq=False)
class _ChosenPrior:
    """The law of one variable's u, where the user has chosen a prior for some of its members."""

    map: _Map
    #: Where each block lies in the variable.
    places: Mapping[str, int | slice]
    chosen: Mapping[str, Prior]
    #: What the law is conditional on, in the order of the variable's parameters.
    reads: tuple[str, ...] = ()

    def _known(self, u: Value, outside: Callable[[str], Value]) -> Values:
        def compute(name: str) -> Value:
            if name not in self.places:
                return outside(name)
            return self.map.anchor(name, u[self.places[name]], known)

        known = LazyValues(compute)
        return known

    def _priors(self, name: str) -> dict[int, Prior]:
        members = self.map.layout.free_names[self.map.layout.spans[name]]
        return {j: self.chosen[member] for j, member in enumerate(members) if member in self.chosen}

    def _range(self, name: str) -> tuple[float, float]:
        block = self.map.layout.blocks[name]
        return block.value_range() if isinstance(block, Scalar) else (-math.inf, math.inf)

    def log_density(self, u: Value, outside: Callable[[str], Value]) -> Value:
        """Up to a constant."""
        known, total, layout = self._known(u, outside), pt.zeros(()), self.map.layout
        for name, place in self.places.items():
            block, own, priors = layout.blocks[name], u[place], self._priors(name)
            if not priors:
                total -= 0.5 * pt.sum(own**2)
            elif isinstance(block, Scalar):
                value, (lower, upper) = known[name], self._range(name)
                if distributions.support(priors[0]) == "unit":
                    value = (value - lower) / (upper - lower)
                total += distributions.log_density(priors[0], value) + block.log_jacobian(
                    own, known
                )
            else:
                values, size = self.map.free(name, own, known), len(layout.bases[name].matrix)
                total += len(priors) * ops.log(anchored(block.prior_scale, known))
                total -= 0.5 * (own**2 @ np.array([float(j not in priors) for j in range(size)]))
                for prior in dict.fromkeys(priors.values()):
                    shared = np.array([j for j in priors if priors[j] == prior])
                    total += pt.sum(distributions.log_density(prior, values[shared]))
        return total

    def logp(self, value: Value, _: Value, *read: Value) -> Value:
        return self.log_density(pt.atleast_1d(value), dict(zip(self.reads, read, strict=True)).get)

    def _draw_value(self, name: str, prior: Prior, rng: np.random.Generator) -> float:
        law, (lower, upper) = distributions.as_scipy(prior), self._range(name)
        if distributions.support(prior) == "unit":
            return lower + (upper - lower) * law.rvs(random_state=rng)
        return law.ppf(rng.uniform(law.cdf(lower), law.cdf(upper)))

    def _draw_once(self, size: int, outside: Values, rng: np.random.Generator) -> Array:
        u, layout = rng.standard_normal(size), self.map.layout
        for name, place in self.places.items():
            block, known = layout.blocks[name], self._known(u, outside.get)
            # The map is triangular: a coefficient depends on its own u and on those after it.
            for j, prior in reversed(self._priors(name).items()):
                value = self._draw_value(name, prior, rng)
                if isinstance(block, Scalar):
                    u[place] = block.standardised(np.asarray(value), known)
                else:
                    slope = anchored(block.prior_scale, known) * layout.bases[name].matrix[j, j]
                    u[place][j] += (value - self.map.free(name, u[place], known)[j]) / slope
        return u

    def random(self, start: Array, *read: Array, rng: np.random.Generator, size: object) -> Array:
        outside = dict(zip(self.reads, read, strict=True))
        for _ in range(_MOST_REDRAWS):  # Chosen correlations may not be positive definite together.
            with np.errstate(invalid="ignore", divide="ignore"):
                u = self._draw_once(np.size(start), outside, rng)
            if np.isfinite(u).all():
                return u.reshape(np.shape(start))
        raise SpecError("The chosen priors leave almost no valid parameter values. Widen them.")


def _start_of(variable: Value, size: Value, start: Value, *_: Value) -> Value:
    return start


class Parameters:
    """Adds `<name>_std`, the free variables, and `<name>`, in the data's units, to a PyMC model.

    `given` has the user's tensor for some parameters, and `start` every one's first value.
    """

    def __init__(
        self, model: BoundModel, given: Mapping[str, Value], start: Array, flat: bool
    ) -> None:
        self._model, self._given, self._flat = model, given, flat
        names, layout = model.layout.names, model.layout
        # Given coefficients are laid out as fixed ones, so the others' prior is that given them.
        coefficients = {m for name in layout.bases for m in layout.members[name]}
        self._held = {
            name: float(start[j])
            for j, name in enumerate(names)
            if name in given.keys() & coefficients
        }
        if self._held:
            layout = model.varied(fixed={**layout.fixed, **self._held}).layout
        self._layout, self._map = layout, _Map(layout)
        self._start = np.nan_to_num(layout.standardised(start), nan=0.0, posinf=0.0, neginf=0.0)
        self._chosen = {model.layout.free_names[j]: p for j, p in model.prior.overrides.items()}
        self._free = [j for j, name in enumerate(layout.free_names) if name not in given]
        self._groups = parameter_groups([layout.free_names[j] for j in self._free])
        self._u, self._known = LazyValues(self._standardised), LazyValues(self._anchor)
        for variable in self._groups:
            _ = self._u[variable]
        #: Each scalar, and each equation's coefficients, taken from the named variables.
        self.values = self._name_all()

    def _places(self, variable: str) -> dict[str, int | slice]:
        places: dict[str, int | slice] = {}
        for place, j in enumerate(self._groups[variable][0]):
            name = self._layout.owners[self._free[j]].name
            if name not in self._layout.bases:
                places[name] = place
            elif name not in places:
                places[name] = slice(place, place + len(self._layout.bases[name].matrix))
        return places

    def _standardised(self, variable: str) -> Value:
        members, labels = self._groups[variable]
        positions = [self._free[j] for j in members]
        start = self._start[positions if labels else positions[0]]
        is_whole = not any(name.partition("[")[0] == variable for name in self._given)
        stem = variable if is_whole else f"{variable}_std"
        dims = dimension(term_dimension(stem), labels) if labels else None
        name = f"{variable}_std"
        while is_taken(name):
            name += "_"
        if self._flat or not any(self._layout.free_names[j] in self._chosen for j in positions):
            return standard_normal(name, np.asarray(start), dims, self._flat)
        law = partial(_ChosenPrior, self._map, self._places(variable), self._chosen)
        read = LazyValues(self._known.__getitem__)
        law().log_density(pt.dvector(), read.__getitem__)  # Only to learn what it reads.
        core, conditional = "(k)" if labels else "()", law(tuple(read))
        return pm.CustomDist(
            name, start, *(pt.as_tensor(value).astype("float64") for value in read.values()),
            logp=conditional.logp, random=conditional.random, support_point=_start_of,
            signature=f"{core}{',()' * len(read)}->{core}", class_name="ChosenPrior", dims=dims,
        )  # fmt: skip

    def _own_u(self, name: str) -> Value:
        variable = name.partition("[")[0]
        if variable not in self._groups or name not in (places := self._places(variable)):
            return np.empty(0)
        u = self._u[variable]
        return u[places[name]] if u.ndim else u

    def _anchor(self, name: str) -> Value:
        layout = self._layout
        for equation, basis in layout.bases.items():
            if name == _moved(equation):
                moves = [
                    (self._given[member] - self._held[member]) * mean
                    for member, mean in zip(layout.members[equation], basis.means, strict=True)
                    if member in self._held
                ]
                return pt.add(*moves) if moves else 0.0
        if name in self._given:  # A prior that reads a value for each household reads its mean.
            return self._given[name].mean()
        if name in layout.fixed:
            return np.float64(layout.fixed[name])
        return self._map.anchor(name, self._own_u(name), self._known)

    def _block(self, name: str) -> Value:
        """The vector of a block's parameters that the model does not fix."""
        if name not in self._layout.bases:
            return pt.atleast_1d(self._given[name] if name in self._given else self._known[name])
        members = [m for m in self._layout.members[name] if m not in self._model.layout.fixed]
        is_given = np.array([member in self._given for member in members])
        parts = (
            [pt.stack([self._given[m] for m in members if m in self._given])]
            if is_given.any()
            else []
        )
        if not is_given.all():
            parts.insert(0, self._map.free(name, self._own_u(name), self._known))
        if len(parts) == 1:
            return parts[0]
        return pt.concatenate(parts)[np.argsort(np.argsort(is_given, kind="stable"))]

    def _named(self, variable: str, value: Value, labels: list[str]) -> Value:
        graph = pm.modelcontext(None)
        if graph.named_vars.get(graph.name_for(variable)) is value:
            return value
        dims = dimension(term_dimension(variable), labels) if labels else None
        return pm.Deterministic(variable + USED * is_taken(variable), value, dims=dims)

    def _fused(self) -> Value | None:
        """All the free parameters as one operation, for a model whose likelihood is one too."""
        layout, sample = self._layout, self._model.rows
        if self._given or not len(layout):
            return None
        p = {name: pt.dvector() if name in layout.bases else pt.dscalar() for name in layout.blocks}
        if fused_terms(self._model.family.pieces(sample.columns), p, sample.columns) is None:
            return None
        order = np.argsort([j for members, _ in self._groups.values() for j in members])
        u = pt.concatenate([pt.atleast_1d(self._u[variable]) for variable in self._groups])
        return fused_map(layout, u[order])

    def _name_all(self) -> dict[str, Value]:
        layout, mapped = self._model.layout, self._fused()
        values: dict[str, Value] = {name: v for name, v in self._given.items() if v.ndim}
        kept = [j for j, name in enumerate(layout.free_names) if name not in values]
        for variable, (members, labels) in parameter_groups(
            [layout.free_names[j] for j in kept]
        ).items():
            owners = [layout.owners[kept[j]].name for j in members]
            blocks = list(dict.fromkeys(owners))
            if mapped is not None:
                value = mapped[np.array(members) if labels else members[0]]
            elif labels:
                value = pt.concatenate(list(map(self._block, blocks)))
            else:
                value = self._given[variable] if variable in self._given else self._known[variable]
            named = self._named(variable, value, labels)
            if not labels:
                values[variable] = named
                continue
            for name in blocks:
                first, count = owners.index(name), owners.count(name)
                values[name] = (
                    named[first : first + count] if name in layout.bases else named[first]
                )
        for name in layout.blocks:
            basis = layout.bases.get(name)
            if basis is None:
                values.setdefault(name, np.float64(layout.fixed.get(name, np.nan)))
            elif not basis.free.any():
                values[name] = basis.held
            elif not basis.free.all():
                values[name] = pt.as_tensor(basis.held)[np.flatnonzero(basis.free)].set(
                    values[name]
                )
        return values
