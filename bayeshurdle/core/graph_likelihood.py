"""The log density through PyTensor alone, for a graph that the engine cannot run."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshurdle.core.density import Objective
from bayeshurdle.core.family import Piece
from bayeshurdle.core.layout import Layout, Product
from bayeshurdle.core.priors import Priors
from bayeshurdle.core.recording import GraphSource
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Array, Value


class _Rows:
    """A graph with a term for each of `count` rows, whose inputs are matrices times u.

    A row's term reads only its own row of each input, so the gradient of the sum holds every row's
    own slopes.
    """

    def __init__(self, count: int, graph: Callable[[Product], Value]) -> None:
        self._linear: list[tuple[Array, slice]] = []
        inputs: list[Value] = []

        def product(matrix: Array, first: int) -> Value:
            width = matrix.shape[-1]
            self._linear.append(
                (np.broadcast_to(matrix, (count, width)), slice(first, first + width))
            )
            inputs.append(pt.dvector())
            return inputs[-1]

        terms = pt.zeros(count) + graph(product)
        slopes = pytensor.grad(terms.sum(), inputs, disconnected_inputs="ignore")
        # On whole columns NumPy is about as quick as compiled code, with no wait to compile.
        mode = pytensor.compile.Mode("py", "merge")
        self._run = pytensor.function(inputs, [terms, *slopes], mode=mode, on_unused_input="ignore")

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The terms, and their gradients shaped (row, parameter)."""
        with np.errstate(all="ignore"):
            terms, *slopes = self._run(*(matrix @ u[span] for matrix, span in self._linear))
            scores = np.zeros((len(terms), len(u)))
            for (matrix, span), slope in zip(self._linear, slopes, strict=True):
                scores[:, span] += slope[:, None] * matrix
        return terms, scores


class GraphLikelihood:
    """The `LogDensity` of independent households. `reason` says why the engine is not used."""

    units: Array | None = None

    def __init__(
        self, layout: Layout, priors: Priors, pieces: Sequence[Piece], sample: Sample, reason: str
    ) -> None:
        def rows_of(piece: Piece) -> _Rows:
            return _Rows(
                int(piece.rows.sum()),
                lambda product: GraphSource(
                    layout, layout.resolve(product), product, pt.as_tensor
                ).loglik(piece, sample),
            )

        self.weights, self.reason, self._defaults = sample.weights, reason, priors.defaults
        self.penalty = priors.penalty
        self._pieces = [(piece.rows, rows_of(piece)) for piece in pieces if piece.rows.any()]
        self._chosen = _Rows(
            1, lambda product: priors.chosen_log_density(product, layout.resolve(product))
        )

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        return other

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        terms, scores = np.zeros(len(self.weights)), np.zeros((len(self.weights), len(u)))
        with np.errstate(all="ignore"):
            for rows, graph in self._pieces:
                values, slopes = graph(u)
                terms[rows] += values
                scores[rows] += slopes
        return terms, scores

    def _total(self, u: Array) -> tuple[float, Array]:
        (terms, scores), pulls = self._evaluate(u), self.penalty * u
        with np.errstate(all="ignore"):
            return float(self.weights @ terms - 0.5 * pulls @ u), self.weights @ scores - pulls

    def _posterior(self, u: Array) -> tuple[float, Array]:
        (value, gradient), (chosen, slopes) = self._total(u), self._chosen(u)
        standard = u[self._defaults]
        gradient[self._defaults] -= standard
        with np.errstate(all="ignore"):
            return value + chosen[0] - 0.5 * standard @ standard, gradient + slopes[0]

    @property
    def total(self) -> Objective:
        return self._total

    @property
    def posterior(self) -> Objective:
        return self._posterior

    def terms(self, u: Array) -> Array:
        points = u.reshape(int(np.prod(u.shape[:-1])), u.shape[-1])
        return np.reshape([self._evaluate(point)[0] for point in points], (*u.shape[:-1], -1))

    def scores(self, u: Array) -> Array:
        return self._evaluate(u)[1]
