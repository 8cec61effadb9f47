"""Which parameters a model has, in what order, and which are fixed or have a chosen prior."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from bayeshurdle.core.basis import Basis
from bayeshurdle.core.distributions import Choice, Prior
from bayeshurdle.core.groups import Grouping, GroupScales
from bayeshurdle.core.parameters import (
    Block,
    Coefficients,
    Correlation,
    Penalised,
    Scalar,
)
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.data.model_matrix import ModelMatrix, member
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, suggestion
from bayeshurdle.maths.arrays import Array

_Given = TypeVar("_Given")
_DEFAULT = Prior("default")
_CLASS = re.compile(r"^class\d+:")


def covers(key: str, name: str) -> bool:
    """`alpha` and `alpha[gas]` both cover `alpha[gas,size]`, and that of every latent class."""
    name = name if _CLASS.match(key) else _CLASS.sub("", name)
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


def _members(block: Block, model_matrices: Mapping[str, ModelMatrix]) -> list[str]:
    if isinstance(block, Penalised):
        return block.members
    return model_matrices[block.name].names if block.name in model_matrices else [block.name]


def _parts(
    names: Sequence[str], blocks: Sequence[Block], model_matrices: Mapping[str, ModelMatrix]
) -> list[tuple[str, slice]]:
    """The blocks that have some of these coefficients, each with their place among them."""
    runs = ((block.name, _members(block, model_matrices)) for block in blocks)
    return [
        (name, slice(first := names.index(run[0]), first + len(run)))
        for name, run in runs
        if run[0] in names
    ]


class Arrangement:
    """The blocks in the order of their declaration, which is the order of dependence.

    A vector in the data's units holds every parameter in `names`. A vector u holds only the free
    ones, and `len`, `owners`, `spans` and every `position` refer to it.
    """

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
        #: For a term that declares the coefficients of its own matrix, their blocks and columns.
        self.parts: dict[str, list[tuple[str, slice]]] = {}
        for term in predictors.terms:
            if owner := declared.get(term.equation):
                own = term.parameters(owner, model_matrices[term.name], sample.matrices[term.name])
                blocks = [*blocks, *own]
                if parts := _parts(model_matrices[term.name].names, own, model_matrices):
                    self.parts[term.name] = parts
        self.groups = [GroupScales.of(grouping, blocks, sample) for grouping in groupings]
        blocks = [*blocks, *(block for scales in self.groups for block in scales.parameters)]
        #: The names of each block's parameters. A scalar may stand in for a constant equation.
        self.members = {block.name: _members(block, model_matrices) for block in blocks}
        self.names = [name for members in self.members.values() for name in members]
        self.fixed = values_by_name("fixed", fixed, self.names)
        blocks = [b.beside(self.fixed) if isinstance(b, Correlation) else b for b in blocks]
        self.blocks = {block.name: block for block in blocks}
        #: The blocks of any smooths.
        self.curves = [block for block in blocks if isinstance(block, Penalised)]
        self.bases = {
            block.name: Basis.identity(np.array([self.fixed.get(m, np.nan) for m in block.members]))
            if isinstance(block, Penalised)
            else _basis(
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
            if prior != _DEFAULT and isinstance(block, Penalised):
                raise SpecError(
                    f"{name} is a coefficient of a smooth, whose prior is set by {block.sd}. Give "
                    "that the prior instead."
                )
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
