"""A model's parameters as PyMC variables: the user's own tensors, or else the usual priors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors

from bayeshurdle.bridge.fused import fused_map, fused_terms
from bayeshurdle.bridge.names import USED
from bayeshurdle.bridge.variables import chosen_prior, dimension, is_taken, pm, standard_normal
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.layout import Layout, bounds_key
from bayeshurdle.core.parameters import LazyValues
from bayeshurdle.core.priors import Priors
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.idata import parameter_groups, term_dimension

#: A parameter whose graph has fewer nodes than this compiles soon enough as it is.
_LARGE = 100


def _times(weights: Array, u: Value, place: int) -> Value:
    """`weights` times one variable's u, from `place` on."""
    if weights.shape == (1,):
        own = u[place] if u.ndim else u
        return own if weights[0] == 1 else own * weights[0]
    return pt.dot(weights, pt.atleast_1d(u)[place : place + weights.shape[-1]])


def _in_pymc_words(prior: Prior) -> str:
    name, bracket, arguments = str(prior).partition("(")
    return name.replace("lognormal", "log_normal").title().replace("_", "") + bracket + arguments


@dataclass(frozen=True, eq=False)
class _Conditional:
    """The prior of the u at some `positions`, given the values that it `reads`."""

    layout: Layout
    priors: Priors
    positions: list[int]
    reads: tuple[str, ...] = ()

    def _outside(self, read: Callable[[str], Value]) -> Callable[[str], Value]:
        blocks = {self.layout.owners[j].name for j in self.positions}
        own = {*blocks, *map(bounds_key, blocks)}
        return lambda name: None if name in own else read(name)

    def log_density(self, u: Value, read: Callable[[str], Value]) -> Value:
        def product(weights: Array, first: int) -> Value:
            return _times(weights, u, self.positions.index(first))

        known, chosen = self.layout.resolve(product, self._outside(read)), self.priors.overrides
        terms = [self.priors.term(j, product, known) for j in self.positions if j in chosen]
        is_default = np.array([float(j not in chosen) for j in self.positions])
        return pt.add(-0.5 * pt.sum(u**2 * is_default), *terms)

    def logp(self, u: Value, *values: Value) -> Value:
        return self.log_density(u, dict(zip(self.reads, values, strict=True)).get)

    def draw(self, rng: np.random.Generator, *values: Array) -> Array:
        outside = self._outside(dict(zip(self.reads, values, strict=True)).get)
        return self.priors.draw(1, rng, self.positions, outside)[0]

    def __str__(self) -> str:
        """Such as "amount[x] ~ Normal(0.0, 2.0), others default"."""
        names: dict[Prior, list[str]] = {}
        for choice in filter(None, map(self.priors.choices.get, self.positions)):
            names.setdefault(choice.prior, []).append(choice.name)
        parts = [f"{' '.join(own)} ~ {_in_pymc_words(prior)}" for prior, own in names.items()]
        has_defaults = sum(map(len, names.values())) < len(self.positions)
        return ", ".join(parts + ["others default"] * has_defaults)


class Parameters:
    """Adds `<name>_std`, the free variables, and `<name>`, in the data's units, to a PyMC model.

    `given` has the user's tensor for some parameters, and `start` every one's first value.
    """

    def __init__(
        self, model: BoundModel, given: Mapping[str, Value], start: Array, flat: bool
    ) -> None:
        self._model, self._given, self._flat = model, given, flat
        layout, self._priors = model.layout, model.prior
        # Given coefficients are laid out as fixed ones, so the others' prior is that given them.
        coefficients = {m for name in layout.bases for m in layout.members[name]} & given.keys()
        if held := {name: float(start[layout.names.index(name)]) for name in coefficients}:
            priors = {
                choice.name: choice.prior
                for j, choice in model.prior.choices.items()
                if layout.free_names[j] not in given
            }
            layout = model.varied(fixed=layout.fixed | held, priors=priors).layout.supplying(held)
            self._priors = Priors(layout, priors)
        self._layout = layout
        self._start = np.nan_to_num(layout.standardised(start), nan=0.0, posinf=0.0, neginf=0.0)
        free = [j for j, name in enumerate(layout.free_names) if name not in given]
        groups = parameter_groups([layout.free_names[j] for j in free]).items()
        #: Each variable's positions in u, and its labels.
        self._groups = {name: ([free[j] for j in own], labels) for name, (own, labels) in groups}
        self._u = LazyValues(self._standardised)
        # A prior that reads a value for each household reads its mean.
        means = {name: value.mean() for name, value in given.items()}
        self._known = layout.resolve(self._product, means.get)
        for variable in self._groups:
            _ = self._u[variable]
        #: Each scalar, and each equation's coefficients, taken from the named variables.
        self.values = self._name_all()

    def _product(self, weights: Array, first: int) -> Value:
        if not weights.size:
            return 0.0
        variable = self._layout.free_names[first].partition("[")[0]
        return _times(weights, self._u[variable], self._groups[variable][0].index(first))

    def _standardised(self, variable: str) -> Value:
        positions, labels = self._groups[variable]
        start = np.asarray(self._start[positions if labels else positions[0]])
        is_whole = not any(name.partition("[")[0] == variable for name in self._given)
        stem = variable if is_whole else f"{variable}_std"
        dims = dimension(term_dimension(stem), labels) if labels else None
        name = f"{variable}_std"
        while is_taken(name):
            name += "_"
        if self._flat or self._priors.overrides.keys().isdisjoint(positions):
            return standard_normal(name, start, dims, self._flat)
        prior = _Conditional(self._layout, self._priors, positions)
        read = LazyValues(self._known.__getitem__)
        prior.log_density(pt.dvector(), read.__getitem__)  # Only to learn what it reads.
        values = [pt.as_tensor(value).astype("float64") for value in read.values()]
        return chosen_prior(name, start, dims, replace(prior, reads=tuple(read)), values)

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
            parts.insert(
                0, self._layout.coefficients(name, slice(None), self._product, self._known)
            )
        if len(parts) == 1:
            return parts[0]
        return pt.concatenate(parts)[np.argsort(np.argsort(is_given, kind="stable"))]

    def _named(self, variable: str, value: Value, labels: list[str]) -> Value:
        graph = pm.modelcontext(None)
        if graph.named_vars.get(graph.name_for(variable)) is value:
            return value
        dims = dimension(term_dimension(variable), labels) if labels else None
        return pm.Deterministic(variable + USED * is_taken(variable), value, dims=dims)

    @cached_property
    def _is_fused(self) -> bool:
        """Whether the likelihood is one operation, so that the map may as well be."""
        layout, sample = self._layout, self._model.rows
        p = {name: pt.dvector() if name in layout.bases else pt.dscalar() for name in layout.blocks}
        return fused_terms(self._model.pieces(sample), p, sample.columns) is not None

    def _fused(self, variable: str, value: Value) -> Value:
        """A large graph as one operation, which reads the same free variables and no others."""
        free = [self._u[name] for name in self._groups]
        graph = set(ancestors([value], blockers=free))
        if self._given or len(graph) < _LARGE or not self._is_fused:
            return value
        parts = [
            pt.atleast_1d(own) if own in graph else np.zeros(len(positions))
            for own, (positions, _) in zip(free, self._groups.values(), strict=True)
        ]
        order = np.argsort([j for positions, _ in self._groups.values() for j in positions])
        positions, labels = self._groups[variable]
        mapped = fused_map(self._layout, pt.concatenate(parts)[order])
        return mapped[np.array(positions) if labels else positions[0]]

    def _name_all(self) -> dict[str, Value]:
        layout = self._model.layout
        values: dict[str, Value] = {name: v for name, v in self._given.items() if v.ndim}
        kept = [j for j, name in enumerate(layout.free_names) if name not in values]
        for variable, (members, labels) in parameter_groups(
            [layout.free_names[j] for j in kept]
        ).items():
            owners = [layout.owners[kept[j]].name for j in members]
            blocks = list(dict.fromkeys(owners))
            if labels:
                value = pt.concatenate(list(map(self._block, blocks)))
            else:
                value = self._given[variable] if variable in self._given else self._known[variable]
            named = self._named(variable, self._fused(variable, value), labels)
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
        for name, parts in layout.parts.items():
            values[name] = pt.concatenate([pt.atleast_1d(values[part]) for part, _ in parts])
        return values
