"""Weighted totals on the compiled loop, which never holds an array of draws by households."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from bayeshurdle.analysis.microsimulation.groups import Groups
from bayeshurdle.analysis.microsimulation.households import Label
from bayeshurdle.core.predictors import DrawSource
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import AFTER, Gather
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.engine.tracing import Trace, Untraceable
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.group_effects import EffectDraws

#: Draws × households below which recording costs more than it saves.
LEAST_CELLS = 100_000
#: Households in one program: their columns stay in the processor's cache over all the draws.
_ROWS = 4096
#: The measures of the households at some positions, under some draws.
Measured: TypeAlias = Callable[[Draws, Array], Mapping[Label, Value]]


@dataclass(frozen=True, eq=False)
class _TracedSource(DrawSource):
    trace: Trace = field(kw_only=True)

    def parameter(self, name: str) -> Value:
        return self.trace.parameter(self.names.index(name))

    def product(self, name: str, x: Array) -> Value:
        if not (names := self.model_matrices[name].names):
            return self.trace.constant(0.0)
        first = self.names.index(names[0])
        if list(self.names[first : first + len(names)]) != names:
            raise Untraceable("coefficients that do not lie together")
        return self.trace.product(x, first)


@dataclass(frozen=True, eq=False)
class _TracedDraws(Draws):
    trace: Trace = field(kw_only=True)

    @property
    def source(self) -> DrawSource:
        return _TracedSource(
            self.model.schema.model_matrices, self.names, self.matrix, trace=self.trace
        )


@dataclass(frozen=True, eq=False)
class _TracedEffects(EffectDraws):
    trace: Trace = field(kw_only=True)

    def gather(self, groups: Array, effect: int) -> Value:
        return self.trace.gather((id(self), effect), self.values[..., effect], groups)


def _traced(points: Draws, trace: Trace) -> Draws:
    effects = {
        name: _TracedEffects(own.values, own.is_mean, trace=trace)
        for name, own in points.effects.items()
    }
    return _TracedDraws(
        points.model,
        points.names,
        points.matrix,
        False,
        effects,
        new_rule=points.new_rule,
        trace=trace,
    )


@dataclass(frozen=True, eq=False)
class _Part:
    """A program that gives totals shaped (measure, group) for some households."""

    program: Program
    points: Array
    labels: list[Label]
    groups: Array
    size: int

    @classmethod
    def of(
        cls, points: Draws, measured: Measured, rows: Array, codes: Array, weights: Array
    ) -> "_Part":
        trace = Trace(len(rows), points.matrix)
        values, weight = measured(_traced(points, trace), rows), trace.node(weights[rows])
        groups, own = np.unique(codes[rows], return_inverse=True)
        outputs = []
        for number, value in enumerate(values.values()):
            node, places = trace.node(value) * weight, number * len(groups) + own
            if len(groups) == 1:
                outputs.append(Output(trace.tape.sum(node, trace.stage), AFTER, number))
            else:
                outputs.append(Output(node, trace.stage, Gather(places, places)))
        program = Program(trace.tape, outputs, trace.points.shape[1], len(values) * len(groups))
        return cls(program, trace.points, list(values), groups, len(rows))


def _slices(codes: Array) -> Iterator[Array]:
    """Households in the order of their groups. Large groups, which sum faster, stay apart."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    ends, is_large = np.cumsum(sizes), sizes >= _ROWS // 2
    for first, stop in pairwise(
        np.unique([0, *(ends - sizes)[is_large], *ends[is_large], ends[-1]])
    ):
        yield from np.array_split(order[first:stop], -(-(stop - first) // _ROWS))


def fused_totals(
    points: Draws,
    measured: Measured,
    groups: Groups,
    weights: Array,
    advance: Callable[[int], None],
) -> dict[Label, Array] | None:
    """Each measure's weighted sum by draw and by group, if it can be recorded."""
    codes, nodes = groups.codes, points.at_nodes
    if len(nodes) * len(codes) < LEAST_CELLS:
        return None
    parts = (_Part.of(nodes, measured, rows, codes, weights) for rows in _slices(codes))
    totals: dict[Label, Array] = {}
    done = 0
    try:
        for part, sums in in_threads(lambda one: (one, one.program.at_each(one.points)), parts):
            for label, own in zip(part.labels, np.hsplit(sums, len(part.labels)), strict=True):
                if label not in totals:
                    totals[label] = np.zeros((len(nodes), len(groups)))
                with np.errstate(invalid="ignore", over="ignore"):
                    totals[label][:, part.groups] += own
            advance(part.size)
            done += part.size
        # A far node can be undefined for a few households, which must then be left out of it alone.
        if nodes is not points and any(np.isnan(own).any() for own in totals.values()):
            raise Untraceable("an undefined node")
    except Untraceable:
        advance(-done)
        return None
    return {label: points.collapsed(own, len(groups)) for label, own in totals.items()}
