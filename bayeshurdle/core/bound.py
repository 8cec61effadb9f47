"""A family's declaration joined to data: all that inference and analysis need of a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayeshurdle.core.arrangement import covers, values_by_name
from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.family import Family, Piece
from bayeshurdle.core.graph_likelihood import GraphLikelihood
from bayeshurdle.core.groups import Grouping, check_groupings, groupings_of, learn_levels
from bayeshurdle.core.instruments import first_stages, instrument_terms
from bayeshurdle.core.integrated import MOST_EFFECTS, IntegratedLikelihood
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.options import Options
from bayeshurdle.core.parameters import Block, Values
from bayeshurdle.core.predictors import DrawSource, Predictors
from bayeshurdle.core.priors import Priors
from bayeshurdle.core.scope import with_summand
from bayeshurdle.core.support import require_support
from bayeshurdle.core.terms import GroupTerm
from bayeshurdle.data.derived_columns import DerivedColumns
from bayeshurdle.data.evaluation import rows_where
from bayeshurdle.data.frames import TableLike, as_frame, refuse_rows
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.data.sample import Sample, Schema
from bayeshurdle.data.sampling import Sampling, SurveyRows, read_sampling
from bayeshurdle.data.variation import Variation
from bayeshurdle.engine.interpreter import interpreter_address
from bayeshurdle.errors import DataError, EngineError, SpecError, listed, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, switch, worded


@dataclass(frozen=True)
class DataSummary:
    """All that a model keeps of its data, short of the rows. It can stand in for `data`."""

    model_matrices: Mapping[str, ModelMatrix]
    constants: Mapping[str, float]
    rows: int
    #: What was dropped on the way in, in words.
    dropped: tuple[Diagnostic, ...]
    #: The labels of the known groups, by grouping.
    levels: Mapping[str, pd.Index] = field(default_factory=dict)
    #: The design of the whole survey, unless there is none or the fit was saved without its data.
    sampling: Sampling | None = None
    derived_columns: DerivedColumns = field(default_factory=DerivedColumns)


def _learn(
    schema: Schema, data: TableLike, family: Family, options: Options
) -> tuple[Schema, Sample, list[Diagnostic], Sampling | None]:
    """`Schema.learn` on any subset, whose positions and design stay those of the whole survey."""
    chosen = frame = as_frame(data)
    positions, sampling = np.arange(len(frame)), None
    if isinstance(data, SurveyRows):
        positions, sampling = data.sample.positions, data.sampling
    elif (subset := options.subset) is not None:
        if not len(positions := np.flatnonzero(rows_where(subset, frame))):
            raise DataError(f"subset={subset!r} picks none of the {len(frame):,} rows. Widen it.")
        chosen = frame.iloc[positions]
    schema, sample, dropped = schema.learn(chosen, family.excluded)
    sample = replace(sample, positions=positions[sample.positions])
    if options.design is not None and sampling is None:
        sampling = read_sampling(options.design, frame, sample)
    return schema, sample, dropped, sampling


class BoundModel(ABC):
    """A `Family` with its households, the layout of its parameters, its prior and its likelihood.

    `kind` is the public class, and `arguments` its own keywords as plain values, which make a spec.
    """

    def __init__(
        self,
        kind: type,
        family: Family,
        arguments: Mapping[str, object],
        data: TableLike | DataSummary,
        options: Options,
    ) -> None:
        self.kind, self.options, self._arguments = kind, options, dict(arguments)
        own, columns = Predictors.of(family.equations()), tuple(family.columns())
        self.first_stages = first_stages(options.endogenous, own.terms, family)
        added = instrument_terms(self.first_stages, own.equations)
        self.predictors = Predictors((*own.terms, *added))
        regressors = {term.name: term.regressors for term in self.predictors.terms}
        schema = Schema(columns, tuple(regressors.values()), options.weight_column)
        #: The estimation sample, or None for a fit that was saved without it.
        self.stored_rows: Sample | None = None
        if isinstance(data, DataSummary):
            self.schema, self.data_summary = (
                replace(schema, model_matrices=data.model_matrices),
                data,
            )
            self.family = family.with_constants(data.constants)
            return
        self.schema, sample, dropped, sampling = _learn(schema, data, family, options)
        family.check(sample)
        self.family = family.with_constants(family.measure(sample))
        self.data_summary = DataSummary(
            self.schema.model_matrices,
            self.family.constants,
            len(sample),
            tuple(dropped),
            learn_levels(self.schema.model_matrices, sample.frame),
            sampling,
        )
        self.attach(self.derived(sample))
        self._check_groups()
        require_support(self, "model")
        for stage in self.first_stages:
            stage.check(self.schema.model_matrices, sample, len(self.first_stages))
        _ = self.prior  # A prior or a fixed value for a parameter that does not exist fails here.
        for message in dropped:
            warn(message)

    def __repr__(self) -> str:
        return f"{self.kind.__name__}({', '.join(self.outcomes)}; {self.nobs:,} households)"

    def _check_groups(self) -> None:
        if self.options.correlated_groups and not self.groupings:
            raise SpecError(
                switch("correlated_groups"), " needs group terms, such as (1 | person)."
            )
        independent = (t.is_independent for t in self.predictors.terms if isinstance(t, GroupTerm))
        if self.options.correlated_groups and any(independent):
            raise SpecError(
                "|| asks for independent effects, and ",
                switch("correlated_groups"),
                " for correlated ones. Keep one.",
            )
        if self.sampling is not None and self.unit_groupings:
            self._check_groups_in_design()
        identified = [
            name
            for grouping in self.groupings
            for effect in grouping.effects
            for name in [grouping.sd_name(effect)]
            if self.family.identifies_row_effects(effect.equation)
            or any(covers(key, name) for key in self.options.fixed)
        ]
        check_groupings(self.groupings, self.rows, identified)

    def _check_groups_in_design(self) -> None:
        signature = self.variation.signature.reshape(len(self.rows), -1)
        for grouping in self.unit_groupings:
            codes = self.rows.columns[grouping.key]
            _, first, group = np.unique(codes, return_index=True, return_inverse=True)
            refuse_rows(
                (signature != signature[first][group]).any(axis=1),
                self.rows.index,
                f"The groups of {grouping.name!r} cut across the design's primary units",
                "A group effect needs each group within one unit, or with one set of replicate "
                f"weights. Name the right `psu`, or enter {grouping.name} as a factor, or drop the "
                "group term: the design already allows for what a unit's rows share.",
            )
        require_support(self, "design")

    def attach(self, sample: Sample) -> None:
        """Give a new model its households. They set its scales and priors for good."""
        self._first_rows = self.stored_rows = sample

    # `Estimator` supplies these two.

    @abstractmethod
    def find_maximum(self, method: Any, **options: Any) -> Any:
        """The `Fit` by "ml" or "map", with the options of `inference.maximum.maximise`."""

    @abstractmethod
    def find_posterior(self, settings: Any, **options: Any) -> Any:
        """The `Fit` by NUTS, with the options of `inference.posterior.posterior_in`."""

    # What the search for a mode asks. A model with latent classes has answers of its own.

    @property
    def start_count(self) -> int:
        """How many starts to climb from, unless the user chooses."""
        return min(1 + 4 * sum(own.scatter > 0 for own in dict.fromkeys(self.layout.owners)), 17)

    def own_starts(
        self, likelihood: LogDensity, first: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        """Rows of u to climb from, if scattering blocks about the `first` will not do."""
        return None

    def in_order(self, u: Array) -> tuple[Array, list[Diagnostic]]:
        """A point or chains of u with any arbitrary labels put in order, and doubts about that."""
        return u, []

    def discount(self, u: Array) -> float:
        """How much higher than the others a mode at `u` must be, in order to be preferred."""
        return 0.0

    #: What a fit says if it has passed over a higher point that was no maximum.
    spike_warnings: tuple[Diagnostic, ...] = ()

    def why_unbounded(self, u: Array) -> str | None:
        """If the likelihood rises without limit at `u`, which is then no maximum, the reason."""
        p = self.values(self.layout.names, self.layout.natural(u)[None], self.rows)
        return self.family.advice.why_unbounded(p, self.rows)

    @property
    def spec(self) -> dict[str, Any]:
        """The plain values from which `from_spec` builds this model again."""
        entries = {"model": self.kind.__name__, **self._arguments, **self.options.as_spec()}
        return copy.deepcopy({key: value for key, value in entries.items() if value is not None})

    @property
    def outcomes(self) -> list[str]:
        """The outcome column of each good."""
        return self.family.outcomes

    @property
    def parameter_names(self) -> list[str]:
        """The name of each parameter, fixed ones included."""
        return list(self.layout.names)

    @property
    def variables(self) -> list[str]:
        """Every column whose change moves a prediction. An instrument's does not."""
        return self.structural_schema.variables

    @property
    def instruments(self) -> list[str]:
        """The columns that first stages alone read."""
        structural = self.variables
        return [name for name in self.schema.variables if name not in structural]

    @property
    def structural_schema(self) -> Schema:
        """What the family's own equations read: all that a change of the data can move."""
        held, matrices = self.held_matrices, self.schema.model_matrices
        return replace(
            self.schema,
            regressors=tuple(own for own in self.schema.regressors if own.name not in held),
            model_matrices={name: own for name, own in matrices.items() if name not in held},
        )

    @property
    def nobs(self) -> int:
        """The number of households used."""
        return self.data_summary.rows

    @property
    def rows(self) -> Sample:
        """The estimation sample."""
        if self.stored_rows is None:
            raise DataError(
                "This fit was saved without its data. Pass the households ",
                worded("as `data`", "with --data"),
                ".",
            )
        return self.stored_rows

    @property
    def sampling(self) -> Sampling | None:
        """The design, as it was read from the whole survey."""
        return self.data_summary.sampling if self.options.design else None

    def survey_rows(self, rows: Array | slice = slice(None)) -> SurveyRows:
        """The estimation sample or a part of it, as `data` for a model with the same design."""
        return SurveyRows(self.rows.take(rows), self.sampling)

    @cached_property
    def variation(self) -> Variation:
        """How sums over the estimation sample vary, for a model that is known to have a design."""
        return cast(Sampling, self.sampling).variation(self.rows)

    @property
    def unit_variation(self) -> Variation:
        """`variation` for sums over the units of the likelihood, which may be groups of rows."""
        if (units := self.units) is None:
            return self.variation
        return self.variation.take(np.unique(units, return_index=True)[1])

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """Those that the formulas' group terms state."""
        levels, correlated = self.data_summary.levels, self.options.correlated_groups
        return groupings_of(self.predictors, self.schema.model_matrices, levels, correlated)

    @property
    def unit_groupings(self) -> tuple[Grouping, ...]:
        """Those whose rows are not independent, since they share effects or a latent class."""
        return self.groupings

    @property
    def is_integrable(self) -> bool:
        """Whether quadrature can take any group effects out of the likelihood."""
        counts = [len(grouping.effects) for grouping in self.groupings]
        return len(counts) <= 1 and sum(counts) <= MOST_EFFECTS

    @property
    def units(self) -> Array | None:
        """Each row's group by the grouping with the fewest groups, or None without groupings."""
        if not self.unit_groupings:
            return None
        coarsest = min(self.unit_groupings, key=lambda grouping: len(grouping.levels))
        return np.unique(self.rows.columns[coarsest.key], return_inverse=True)[1]

    def blocks(self, sample: Sample) -> list[Block]:
        """The parameters that the likelihood's pieces read: the family's and any first stage's."""
        staged = (block for stage in self.first_stages for block in stage.blocks(sample))
        return [*self.family.parameters(sample), *staged]

    def pieces(self, sample: Sample, joint: bool = True) -> list[Piece]:
        """The log-likelihood. Unless `joint`, it takes any endogenous regressors as given."""
        pieces = list(self.family.pieces(sample.columns))
        for stage in self.first_stages if joint else ():
            pieces = with_summand(pieces, Piece(np.ones(len(sample), bool), stage.loglik))
        return pieces

    @property
    def first_stage_count(self) -> int:
        """How many of the free parameters belong to first stages."""
        own = (
            covers("first_stage", n) or covers("first_stage_sd", n) for n in self.layout.free_names
        )
        return sum(own)

    @property
    def held_matrices(self) -> set[str]:
        """The model matrices that a change of the data leaves alone, so that residuals stay."""
        return {term.name for stage in self.first_stages for term in (stage.fitted, stage.offset)}

    @cached_property
    def layout(self) -> Layout:
        """The map between the parameters and their standardised values."""
        sample = self.rows and self._first_rows
        layout = Layout(
            self.blocks(sample),
            self.predictors,
            self.schema.model_matrices,
            sample,
            self.options.fixed,
            self.groupings,
        )
        return layout.within(self.options.priors) if self.options.confined else layout

    @cached_property
    def prior(self) -> Priors:
        """The joint prior of the free parameters."""
        return Priors(self.layout, self.options.priors)

    @cached_property
    def likelihood(self) -> LogDensity:
        """The likelihood of the estimation sample."""
        return self.likelihood_of(self.rows)

    @cached_property
    def outcome_likelihood(self) -> LogDensity:
        """`likelihood` without any first stage: that by which models are compared."""
        return self.likelihood_of(self.rows, joint=False) if self.first_stages else self.likelihood

    @property
    def integrated_likelihood(self) -> IntegratedLikelihood:
        """`likelihood`, of a model that is known to have group effects."""
        return cast(IntegratedLikelihood, self.likelihood)

    def likelihood_of(self, sample: Sample, joint: bool = True) -> LogDensity:
        """The likelihood of any households with outcomes, with group effects integrated out."""
        if not self.groupings:
            try:
                interpreter_address()  # Compiled now, while there is still a choice.
                return self.conditional_likelihood(sample, joint=joint)
            except EngineError as error:
                warn(
                    "slow_route",
                    error.message,
                    " The likelihood runs through PyTensor, which is slower.",
                )
                pieces = self.pieces(sample, joint)
                return GraphLikelihood(self.layout, self.prior, pieces, sample, str(error))
        require_support(self, "likelihood")
        levels, codes = np.unique(sample.columns[self.groupings[0].key], return_inverse=True)
        conditional = self.conditional_likelihood(sample, [codes], [len(levels)], joint)
        return IntegratedLikelihood(conditional, self.prior)

    def conditional_likelihood(
        self,
        sample: Sample,
        codes: Sequence[Array] = (),
        counts: Sequence[int] = (),
        joint: bool = True,
    ) -> Likelihood:
        """Row by row, given the effects of the groups that `codes` number, or else with none."""
        return Likelihood(
            self.layout, self.prior, self.pieces(sample, joint), sample, codes, counts
        )

    def fixed_among(self, names: Sequence[str]) -> Array:
        """Which of the model's parameter `names` the user has fixed. It needs no data."""
        return np.isin(names, list(values_by_name("fixed", self.options.fixed, names)))

    def derived(self, sample: Sample) -> Sample:
        """The sample with the further columns that the family computes."""
        codes = {grouping.key: grouping.codes(sample.frame) for grouping in self.groupings}
        return replace(sample, columns={**sample.columns, **self.family.derive(sample), **codes})

    def with_derived_columns(self, data: TableLike) -> pd.DataFrame:
        """Other households with the columns of the spec's `[data.columns]`."""
        return self.data_summary.derived_columns.added_to(as_frame(data), self.variables)

    def read(self, data: TableLike | None, observed: bool = False) -> Sample:
        """The estimation sample if `data` is None; else other households, read the same way."""
        if data is None:
            return self.rows
        frame = self.with_derived_columns(data)
        if absent := [name for name in self.instruments if name not in frame]:
            raise DataError(
                f"The data lack the instruments {listed(absent)}. This needs each household's own "
                "first-stage residual, which only predict() can average over. Add those columns."
            )
        sample, dropped = self.schema.read(frame, observed, keep_gaps=True)
        for message in dropped:
            warn(message)
        return self.derived(sample)

    def on_rows(self, sample: Sample) -> Self:
        """The same model, with the same designs, scales and priors, on other rows or outcomes."""
        other = copy.copy(self)
        other.stored_rows = sample
        other.data_summary = replace(self.data_summary, rows=len(sample))
        other.layout, other.prior = self.layout, self.prior
        return other

    def varied(self, family: Family | None = None, **options: Any) -> Self:
        """The same rows under another family or other `Options`, with parameters laid out anew."""
        other = copy.copy(self)  # By way of `__getstate__`, which leaves the layout behind.
        other.family, other.options = family or self.family, replace(self.options, **options)
        return other

    def with_arguments(self, **arguments: object) -> Self:
        """The same model, with other values of keywords that steer a fit but not the family."""
        other = copy.copy(self)
        other._arguments = self._arguments | arguments
        return other

    def values(self, names: Sequence[str], draws: Array, sample: Sample) -> Values:
        """`p` without group effects, from a (draw, parameter) matrix in the data's units."""
        return self.predictors.values(
            DrawSource(self.schema.model_matrices, names, draws), sample.matrices
        )

    def __getstate__(self) -> dict[str, object]:
        """Leave out what holds closures or memory addresses, so that a model can be pickled."""
        rebuilt = ("groupings", "layout", "prior", "likelihood", "outcome_likelihood", "variation")
        return {name: value for name, value in self.__dict__.items() if name not in rebuilt}
