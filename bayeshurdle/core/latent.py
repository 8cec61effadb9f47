"""The joint posterior of parameters and group effects, in coordinates that are whitened for NUTS.

Non-centred effects suit groups with few rows, and centred ones suit groups with many. Here each
group gets the blend that its own rows call for. Its log-likelihood is approximated as quadratic in
its effects, which makes their posterior given the parameters normal, and NUTS samples the
standardised residual w of that normal. This is a change of variables with its exact Jacobian, so a
poor approximation costs time and never accuracy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.conditional import Conditional
from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.priors import Priors
from bayeshurdle.core.recording import Density, Recording
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import BEFORE, Gather, Node
from bayeshurdle.maths import ops, triangular
from bayeshurdle.maths.arrays import Array, Value


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A group's log-likelihood as (`linear` + `pull` (u − `centre`))' e − ½ e' `precision` e."""

    centre: Array
    #: Shaped (effect, effect, group), (effect, group) and (effect, group, parameter).
    precision: Array
    linear: Array
    pull: Array

    @classmethod
    def at(cls, conditional: Conditional, point: Array, pulled: bool = True) -> "Quadratic":
        """About the effects in `point`. Unless `pulled`, it does not move with the parameters."""
        u, axes = point[: len(conditional.layout)].copy(), np.eye(conditional.width)
        effects = point[conditional.span].reshape(conditional.width, -1).copy()
        with np.errstate(all="ignore"):
            gradient = np.nan_to_num(conditional.at(point, effects)[1])
            curvature = np.nan_to_num(conditional.curvature(point.copy(), effects, gradient, axes))
            pull = conditional.pull(point, np.full(len(u), 1e-6)) * pulled
        values, vectors = np.linalg.eigh(np.moveaxis(curvature, -1, 0))
        precision = np.einsum("gik,gk,gjk->ijg", vectors, np.maximum(values, 0.0), vectors)
        return cls(u, precision, gradient + np.einsum("ijg,jg->ig", precision, effects), pull)

    @property
    def is_diagonal(self) -> bool:
        """Whether no effect bears on another, as between a two-part model's equations."""
        sizes = np.abs(self.precision).mean(axis=-1)
        limits = 1e-4 * np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()))
        return bool((np.tril(sizes, -1) <= limits).all())


def conditional_normal(
    prior: triangular.Lower,
    precision: Sequence[Sequence[Value]],
    linear: Sequence[Value],
    w: Sequence[Value],
) -> tuple[list[Value], triangular.Lower]:
    """z at the residual `w`, and the Cholesky factor of its precision, under a quadratic."""
    halves = [triangular.transposed_times(prior, row) for row in precision]
    columns = [triangular.transposed_times(prior, column) for column in zip(*halves, strict=True)]
    root = triangular.cholesky([[*row[:i], row[i] + 1.0] for i, row in enumerate(columns)])
    mean = triangular.solve(root, triangular.transposed_times(prior, linear))
    return triangular.transposed_solve(root, [a + b for a, b in zip(mean, w, strict=True)]), root


class LatentPosterior:
    """A point is u, followed by each grouping's w shaped (effect, group).

    The program has three parts: the effects from w, the households' terms given the effects, and
    the effects again, to carry the households' gradient back to u and w. They pass values through
    two further stretches of the result.
    """

    def __init__(
        self,
        layout: Layout,
        priors: Priors,
        pieces: Sequence[Piece],
        sample: Sample,
        codes: Sequence[Array],
        quadratics: Sequence[Quadratic],
    ) -> None:
        self._recording = recording = Recording(layout)
        self._codes, self._quadratics = codes, quadratics
        self.counts = [own.linear.shape[1] for own in quadratics]
        self.spans = layout.effect_spans(self.counts, len(layout))
        self.size = size = self.spans[-1].stop
        #: From the place of a w to that of its effect, and to that of the gradient in the effect.
        self._to_effect = size + 1 - len(layout)
        self._to_slope = self._to_effect + size - len(layout)
        stores, cleared, zero = [], [], recording.tape.as_node(0.0)
        for number in range(len(quadratics)):
            stage, effects, _ = self._effects(number)
            for j, effect in enumerate(effects):
                stores.append(Output(effect, stage, self._first(number, j) + self._to_effect))
                cleared.append(Output(zero, stage, self._first(number, j) + self._to_slope))
        terms = recording.weighted(recording.pieces(pieces, sample, self._source), sample.weights)
        terms.append((recording.log_prior(priors), BEFORE))
        chained = []
        for number, count in enumerate(self.counts):
            stage, effects, log_density = self._effects(number)
            terms.append((log_density, stage))
            for j, effect in enumerate(effects):
                places = self._first(number, j) + self._to_slope + np.arange(count)
                slope = recording.tape.gather(Gather(places, None, in_result=True), stage)
                chained.append((effect * slope, stage))
        outputs = [*stores, *cleared, *recording.total_outputs(terms, size, chained)]
        self.density = Density(Program(recording.tape, outputs, size, size + self._to_slope))
        self._forward = Program(recording.tape, stores, size, size + self._to_effect)

    def _first(self, number: int, effect: int) -> int:
        return self.spans[number].start + effect * self.counts[number]

    def _source(self, number: int, effect: int, rows: Array) -> Gather:
        places = self._first(number, effect) + self._codes[number][rows]
        return Gather(places + self._to_effect, places + self._to_slope, in_result=True)

    def _effects(self, number: int) -> tuple[int, list[Node], Node]:
        """A new stage with a row for each group: its effects, and the log density of its w."""
        recording, own, count = self._recording, self._quadratics[number], self.counts[number]
        stage = recording.tape.new_stage(count)
        places = [self._first(number, j) + np.arange(count) for j in range(len(own.linear))]
        w = [recording.gathered(stage, Gather(at, at)) for at in places]
        precision = [[recording.column(stage, entry) for entry in row] for row in own.precision]
        linear = []
        for constant, pull in zip(own.linear, own.pull, strict=True):
            linear.append(recording.column(stage, constant - pull @ own.centre))
            if len(used := np.flatnonzero(pull.any(axis=0))):
                linear[-1] += recording.linear(stage, pull[:, used[0] : used[-1] + 1], used[0])
        scales, node = recording.layout.groups[number], recording.lowering.node
        prior, width, effects, log_density = scales.root(recording.known), len(w), [], 0.0
        # The engine would multiply by every zero, and that is most of its work for two effects.
        step = 1 if own.is_diagonal and not scales.grouping.correlated else width
        for at in (slice(j, j + step) for j in range(0, width, step)):
            factor = [row[at] for row in prior[at]]
            block = [row[at] for row in precision[at]]
            z, root = conditional_normal(factor, block, linear[at], w[at])
            log_density += sum(-0.5 * z[j] * z[j] - ops.log(root[j][j]) for j in range(step))
            effects += [node(effect) for effect in triangular.times(factor, z)]
        return stage, effects, node(log_density)

    def effects(self, point: Array) -> Array:
        """The point with standardised effects in the place of w."""
        found = self._forward(point)[self._to_effect :]
        found[: self.spans[0].start] = point[: self.spans[0].start]
        return found

    def at_centre(self, u: Array) -> tuple[float, Array]:
        """The density at w = 0 and its gradient in u: Laplace's approximation to the marginal."""
        value, gradient = self.density(np.concatenate([u, np.zeros(self.size - len(u))]))
        return value, gradient[: len(u)]
