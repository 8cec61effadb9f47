"""Group effects: which equations have them, their parameters, and each household's group.

An effect has a *standardised* value, which is what it adds to an index in units of that
equation's prior scale, at a typical value of its regressor. Likelihoods work with those.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayeshurdle.core.parameters import Block, Values, anchored, correlations, positive
from bayeshurdle.core.predictors import EffectSource, Predictors
from bayeshurdle.core.terms import Term
from bayeshurdle.data.labels import group_codes, learn_labels
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError, listed, named_rows
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import keyword

#: The median and log scale of the log-normal prior of a standardised effect's standard deviation.
_TYPICAL_DEVIATION, _DEVIATION_SCALE = 0.2, 1.25


@dataclass(frozen=True)
class Effect:
    """What varies between groups: the intercept or a slope of one equation."""

    equation: str
    #: The model matrix that holds its regressor, the position of that column, and its name.
    matrix: str
    column: int
    term: str

    @property
    def label(self) -> str:
        return self.equation if self.term == "Intercept" else f"{self.equation},{self.term}"

    @property
    def place(self) -> tuple[str, int]:
        """By which a group term asks for it."""
        return self.matrix, self.column

    def regressor(self, sample: Sample) -> Array:
        return sample.matrices[self.matrix][:, self.column]


def group_key(name: str) -> str:
    """The entry of a sample's columns that holds the codes of a grouping."""
    return f"the group by {name}"


def _spellings(
    model_matrices: Mapping[str, ModelMatrix], kept: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """The columns of each group term's grouping. `b:a` is `a:b`, unless both names are `kept`."""
    first: dict[frozenset[str], tuple[str, ...]] = {}
    return {
        name: by if ":".join(by) in kept else earlier
        for name, model_matrix in model_matrices.items()
        if (by := model_matrix.regressors.labels)
        and (earlier := first.setdefault(frozenset(by), by))
    }


def learn_levels(
    model_matrices: Mapping[str, ModelMatrix], frame: pd.DataFrame, kept: Collection[str] = ()
) -> dict[str, pd.Index]:
    """The labels of the groups in `frame`, by the name of each grouping that the designs have."""
    found = dict.fromkeys(_spellings(model_matrices, kept).values())
    return {":".join(by): learn_labels(frame, by) for by in found}


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way of putting households into groups, with all the effects that its groups have."""

    columns: tuple[str, ...]
    #: The labels of the known groups. A group's code is its place here.
    levels: pd.Index
    effects: tuple[Effect, ...]
    correlated: bool
    terms: tuple[Term, ...]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def key(self) -> str:
        """The entry of a sample's columns that holds its codes."""
        return group_key(self.name)

    def sd_name(self, effect: Effect) -> str:
        return f"group_sd[{self.name},{effect.label}]"

    def correlation_name(self, first: str, second: str) -> str:
        return f"group_rho[{self.name},{first},{second}]"

    def codes(self, frame: pd.DataFrame) -> Array:
        """New groups are numbered after the known ones. A row with no label is one by itself."""
        return group_codes(self.levels, frame, self.columns)

    def shifts(self, values: Sequence[Value], sample: Sample) -> dict[str, Value]:
        """What effects of these `values`, one for each row, add to each linear predictor."""
        places = (effect.place for effect in self.effects)
        source = EffectSource(effects=dict(zip(places, values, strict=True)))
        return {t.equation: t.value(source, sample.matrices[t.name]) for t in self.terms}

    def covariance_root(self, p: Values, units: Sequence[Value] | None = None) -> triangular.Lower:
        """The Cholesky factor of the effects' covariance, with each measured in its `units`."""
        labels = [effect.label for effect in self.effects]
        rhos = [
            [p[self.correlation_name(a, b)] if self.correlated else 0.0 for a in labels[:i]] + [1.0]
            for i, b in enumerate(labels)
        ]
        sds = [p[self.sd_name(effect)] for effect in self.effects]
        if units is not None:
            sds = [sd / unit for sd, unit in zip(sds, units, strict=True)]
        rows = zip(sds, triangular.cholesky(rhos), strict=True)
        return [[sd * entry for entry in row] for sd, row in rows]


def groupings_of(
    predictors: Predictors,
    model_matrices: Mapping[str, ModelMatrix],
    levels: Mapping[str, pd.Index],
    correlated: bool,
) -> tuple[Grouping, ...]:
    """Those that the group terms state, in the order of their first term."""
    spellings = _spellings(model_matrices, levels)

    def grouping(by: tuple[str, ...]) -> Grouping:
        terms = tuple(term for term in predictors.terms if spellings.get(term.name) == by)
        effects = tuple(
            Effect(term.equation, term.name, j, column)
            for term in terms
            for j, column in enumerate(model_matrices[term.name].columns)
        )
        return Grouping(by, levels.get(":".join(by), pd.Index([])), effects, correlated, terms)

    return tuple(map(grouping, dict.fromkeys(spellings.values())))


@dataclass(frozen=True, eq=False)
class GroupScales:
    """A grouping with what ties its standardised effects to the data's units."""

    grouping: Grouping
    #: For each effect, the block of its equation, and the root mean square of its regressor.
    blocks: tuple[Block, ...]
    sizes: tuple[float, ...]

    @classmethod
    def of(cls, grouping: Grouping, blocks: Sequence[Block], sample: Sample) -> "GroupScales":
        named = {block.name: block for block in blocks}
        sizes = (np.sqrt(np.nanmean(e.regressor(sample) ** 2)) for e in grouping.effects)
        owners = (named[effect.equation] for effect in grouping.effects)
        return cls(grouping, tuple(owners), tuple(map(float, sizes)))

    def units(self, known: Values) -> list[Value]:
        """What a standardised effect of one is, in the data's units."""
        pairs = zip(self.blocks, self.sizes, strict=True)
        return [anchored(block.prior_scale, known) / size for block, size in pairs]

    def root(self, known: Values) -> triangular.Lower:
        """The Cholesky factor of the standardised effects' covariance."""
        return self.grouping.covariance_root(known, self.units(known))

    @cached_property
    def parameters(self) -> list[Block]:
        """The standard deviations, and then any correlations."""
        grouping = self.grouping

        def typical(j: int, known: Values) -> Value:
            return _TYPICAL_DEVIATION * self.units(known)[j]

        blocks: list[Block] = [
            positive(grouping.sd_name(effect), partial(typical, j), _DEVIATION_SCALE)
            for j, effect in enumerate(grouping.effects)
        ]
        labels = [effect.label for effect in grouping.effects if grouping.correlated]
        rhos = correlations(labels, name=grouping.correlation_name)
        return [*blocks, *(replace(rho, nested=False) for rho in rhos)]


def check_groupings(
    groupings: Sequence[Grouping], sample: Sample, identified: Sequence[str]
) -> None:
    """Raise for effects that these rows cannot estimate.

    `identified` names the standard deviations that need no second row in a group.
    """
    for grouping in groupings:
        codes, count, name = sample.columns[grouping.key], len(grouping.levels), grouping.name
        if count < 2:
            raise DataError(
                f"The grouping {name!r} has one level only, so its effect is the intercept. Leave "
                "that group term out."
            )
        has_intercept = {e.equation for e in grouping.effects if e.term == "Intercept"}
        for effect in grouping.effects:
            x = pd.Series(effect.regressor(sample))
            if effect.term == "Intercept":
                if count == len(sample) and grouping.sd_name(effect) not in identified:
                    raise DataError(
                        f"Every group of {name!r} has one row, so its effect in the "
                        f"{effect.equation} equation cannot be told from that equation's own "
                        "error. Group by something that rows share, or leave the term out."
                    )
            elif x.nunique() < 2 or (
                effect.equation in has_intercept and x.groupby(codes).nunique().max() < 2
            ):
                raise DataError(
                    f"{effect.term!r} does not vary within any group of {name!r}, so it can have "
                    f"no slope by group in the {effect.equation} equation. Use (1 | {name})."
                )
        _, first = np.unique(codes, return_index=True)
        weights = sample.raw_weights
        if (uneven := ~np.isclose(weights, weights[first][codes], rtol=1e-9, atol=0)).any():
            raise DataError(
                f"The survey weights vary within groups of {name!r}, in ",
                named_rows(sample.index[uneven]),
                ". Group effects need one weight a group, "
                "such as a panel's longitudinal weight. Use that, or drop the group term and pass ",
                keyword("cluster", grouping.columns[0]),
                " when fitting.",
            )
    for i, a in enumerate(groupings):
        for b in groupings[:i]:
            shared = {e.label for e in a.effects} & {e.label for e in b.effects}
            pairs = len(np.unique(sample.columns[a.key] * len(b.levels) + sample.columns[b.key]))
            if shared and pairs == len(a.levels) == len(b.levels):
                raise SpecError(
                    f"{b.name!r} and {a.name!r} make the same groups, so their effects in "
                    f"{listed(sorted(shared))} cannot be told apart. Keep one of them."
                )
