"""A model's log-likelihood on one sample, row by row, as functions of the standardised values."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import Self

import numpy as np

from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.priors import Priors
from bayeshurdle.core.recording import Density, RecordedPiece, Recording
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.program import ByHousehold, Program, Totals
from bayeshurdle.engine.tape import BEFORE, Gather, Linear, Node
from bayeshurdle.maths.arrays import Array

#: Rows whose scores are formed at once, few enough to stay in the processor's cache.
_BLOCK = 2048


class Likelihood:
    """The `LogDensity` of independent households, run by the engine.

    Without `codes`, group effects are zero. With them, one array for each grouping that numbers
    the rows' groups from zero, and the `counts` of groups, it is conditional on the effects. A
    point is then u, and each grouping's standardised effects shaped (effect, group).
    """

    units: Array | None = None

    def __init__(
        self,
        layout: Layout,
        priors: Priors,
        pieces: Sequence[Piece],
        sample: Sample,
        codes: Sequence[Array] = (),
        counts: Sequence[int] = (),
    ) -> None:
        self._priors, self.weights, self.codes = priors, sample.weights, codes
        self.counts, self.penalty = counts, priors.penalty
        self.effect_spans = layout.effect_spans(self.counts, len(layout))
        #: Of a point.
        self.size = self.effect_spans[-1].stop if codes else len(layout)
        self.recording = Recording(layout)
        self.recorded = self.recording.pieces(pieces, sample, self._source if codes else None)

    def _source(self, grouping: int, effect: int, rows: Array) -> Gather:
        first = self.effect_spans[grouping].start + effect * self.counts[grouping]
        places = first + self.codes[grouping][rows]
        return Gather(places, places)

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        for name in ("total", "posterior"):
            vars(other).pop(name, None)
        return other

    def reweighting(self, flat: bool) -> Callable[[Array], Density]:
        """A quick way from one set of weights after another to `total`, or else to `posterior`.

        It overwrites the weights in a single program, so each density lasts until the next call.
        """
        slots, column = (
            [np.ones(len(t.positions)) for t in self.recorded],
            self.recording.tape.column,
        )
        pairs = list(zip(self.recorded, slots, strict=True))
        terms = [(term.node * column(slot, term.stage), term.stage) for term, slot in pairs]
        prior = [] if flat else [(self.recording.log_prior(self._priors), BEFORE)]
        density = self._density(prior + terms)

        def under(weights: Array) -> Density:
            for term, slot in pairs:
                slot[:] = weights[term.positions]
            return density

        return under

    def _objective(self, extra: list[tuple[Node, int]]) -> Density:
        return self._density(extra + self.recording.weighted(self.recorded, self.weights))

    def _density(self, terms: list[tuple[Node, int]]) -> Density:
        if penalised := np.flatnonzero(self.penalty).tolist():
            terms = [(self.recording.log_normal(penalised), BEFORE), *terms]
        outputs = self.recording.total_outputs(terms, self.size)
        return Density(Totals(self.recording.tape, outputs, self.size, self.size + 1))

    @cached_property
    def total(self) -> Density:
        """The weighted log-likelihood."""
        return self._objective([])

    @cached_property
    def posterior(self) -> Density:
        """The weighted log-likelihood plus the log prior of u, up to a constant."""
        return self._objective([(self.recording.log_prior(self._priors), BEFORE)])

    @cached_property
    def _by_household(self) -> ByHousehold:
        terms = [(term.node, term.stage, term.positions) for term in self.recorded]
        return ByHousehold(self.recording.tape, terms, self.size)

    def terms(self, u: Array, rows: slice = slice(None)) -> Array:
        """The unweighted log-likelihood of each household, or of a run of them.

        Leading axes of `u` are kept. In memory each household's are together, as LOO reads them.
        """
        first, stop, _ = rows.indices(len(self.weights))
        points = u.reshape(prod(u.shape[:-1]), u.shape[-1])
        return self._by_household.table(points, first, stop).T.reshape(*u.shape[:-1], stop - first)

    @cached_property
    def slope_nodes(self) -> list[tuple[RecordedPiece, Linear, Node]]:
        """Each product with u that a term reads, and the term's derivative in it."""
        return [
            (term, node.detail, slope)
            for term in self.recorded
            for node, slope in row_gradients(term.node).items()
            if isinstance(node.detail, Linear)
        ]

    @cached_property
    def _row_slopes(self) -> Callable[[Array], list[Array]]:
        """Gives each of `slope_nodes` for each row of its term."""
        ends = np.cumsum([0] + [len(term.positions) for term, _, _ in self.slope_nodes]).tolist()
        pairs = zip(self.slope_nodes, ends, strict=False)
        outputs = [Output(slope, term.stage, at) for (term, _, slope), at in pairs]
        program = Program(self.recording.tape, outputs, self.size, ends[-1])

        def run(u: Array) -> list[Array]:
            result = program(u)
            return [result[start:stop] for start, stop in pairwise(ends)]

        return run

    def _score_blocks(self, slopes: Sequence[Array]) -> Iterator[tuple[Array, slice, Array]]:
        """Some rows of one term, the parameters it reads, and its scores shaped (those, row)."""
        for term in self.recorded:
            pairs = zip(self.slope_nodes, slopes, strict=True)
            own = [(linear, values) for (owner, linear, _), values in pairs if owner is term]
            first = min((linear.first for linear, _ in own), default=0)
            stop = max((linear.span.stop for linear, _ in own), default=0)
            for start in range(0, len(term.positions), _BLOCK):
                rows = slice(start, start + _BLOCK)
                part = np.zeros((stop - first, len(term.positions[rows])))
                for linear, values in own:
                    matrix = linear.matrix if len(linear.matrix) == 1 else linear.matrix[rows]
                    place = slice(linear.first - first, linear.span.stop - first)
                    part[place] += np.multiply(values[rows], matrix.T, order="C")
                yield term.positions[rows], slice(first, stop), part

    @cached_property
    def _is_one_term_a_row(self) -> bool:
        positions = [term.positions for term in self.recorded]
        return bool(positions) and bool(np.bincount(np.concatenate(positions)).max() == 1)

    def scores_from(self, slopes: Sequence[Array]) -> Array:
        """The gradient in u for each household, from the values of `slope_nodes`."""
        scores = np.zeros((len(self.weights), len(self.recording.layout)))
        for positions, span, part in self._score_blocks(slopes):
            scores[positions, span] += part.T
        return scores

    def outer_product(self, u: Array) -> Array:
        """The scores' weighted outer product. With one piece a row, they are never all held."""
        if not self._is_one_term_a_row:
            scores = self.scores(u)
            return scores.T @ (scores * self.weights[:, None])
        total = np.zeros((len(self.recording.layout),) * 2)
        for positions, span, part in self._score_blocks(self._row_slopes(u)):
            total[span, span] += (part * self.weights[positions]) @ part.T
        return total

    def scores(self, u: Array) -> Array:
        """The gradient of each household's unweighted log-likelihood, shaped (row, parameter)."""
        return self.scores_from(self._row_slopes(u))
