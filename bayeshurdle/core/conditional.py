"""The posterior of each group's effects given the parameters: its mode and its curvature.

Effects are written e = L z, with L the Cholesky factor of their covariance, so that z is standard
normal a priori and nothing is singular as a standard deviation goes to zero. Arrays are shaped
(effect, group).
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import AFTER, Gather, Linear, Node
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array

_DIFFERENCE = 1e-5
#: In z. Longer steps are shortened, because a mixture's likelihood need not be concave.
_LONGEST_STEP = 3.0
_LEAST_PIVOT = 0.25


@dataclass(frozen=True, eq=False)
class Modes:
    z: Array
    #: R with R R' = minus the Hessian of the log posterior in z.
    root: triangular.Lower
    #: Each group's log-likelihood there.
    loglik: Array
    prior: Array


class Conditional:
    """The posterior of the effects of grouping `number`, given the parameters and the others."""

    def __init__(self, likelihood: Likelihood, number: int = 0) -> None:
        self.likelihood, self.layout = likelihood, likelihood.recording.layout
        self.scales, self.span = self.layout.groups[number], likelihood.effect_spans[number]
        self.codes, self.count = likelihood.codes[number], likelihood.counts[number]
        self.width = len(self.scales.grouping.effects)
        slopes = [
            Output(slope, term.stage, node.detail)
            for term in likelihood.recorded
            for node, slope in row_gradients(term.node).items()
            if isinstance(node.detail, Gather)
        ]
        size, tape = likelihood.size, likelihood.recording.tape
        self._program = Program(tape, [*slopes, *self.totals(size)], size, size + self.count)
        root, size = self.scales.root(likelihood.recording.known), len(self.layout)
        entries = {
            i * self.width + j: likelihood.recording.lowering.node(entry)
            for i, row in enumerate(root)
            for j, entry in enumerate(row)
        }
        values = [Output(node, AFTER, at) for at, node in entries.items()]
        self._prior = Program(tape, values, size, self.width**2)
        slopes = [Output(node, AFTER, at * (size + 1) + size) for at, node in entries.items()]
        #: The products with u that L reads.
        self.prior_inputs: list[Node] = []
        for at, entry in entries.items():
            for node, slope in row_gradients(entry).items():
                place = Linear(node.detail.matrix, at * (size + 1) + node.detail.first)
                slopes.append(Output(slope, AFTER, place))
                self.prior_inputs.append(node)
        self._prior_slopes = Program(tape, slopes, size, self.width**2 * (size + 1))

    def totals(self, first: int) -> list[Output]:
        """Outputs that add up each group's log-likelihood, from position `first` on."""
        places = [first + self.codes[term.positions] for term in self.likelihood.recorded]
        pairs = zip(self.likelihood.recorded, places, strict=True)
        return [Output(term.node, term.stage, Gather(at, at)) for term, at in pairs]

    def prior_root(self, u: Array) -> Array:
        """L. Leading axes of `u` come first."""
        entries = self._prior.at_each(u.reshape(prod(u.shape[:-1]), u.shape[-1]))
        return entries.reshape(*u.shape[:-1], self.width, self.width)

    def prior_slopes(self, u: Array) -> tuple[Array, Array]:
        """L, and its derivatives on a last axis."""
        found = self._prior_slopes(u).reshape(self.width, self.width, -1)
        return found[..., -1], found[..., :-1]

    def at(self, point: Array, effects: Array) -> tuple[Array, Array]:
        """Each group's log-likelihood and its gradient in the effects, which go into `point`."""
        point[self.span] = effects.ravel()
        result = self._program(point)
        return result[len(point) :], result[self.span].reshape(self.width, -1)

    def curvature(self, point: Array, effects: Array, gradient: Array, axes: Array) -> Array:
        """Minus the Hessian of each group's log-likelihood along the columns of `axes`."""
        lengths = np.maximum(np.abs(axes).max(axis=0), 1e-300)
        moved = [
            (gradient - self.at(point, effects + _DIFFERENCE * axis[:, None] / length)[1]) * length
            for axis, length in zip(axes.T, lengths, strict=True)
        ]
        curvature = np.array([axes.T @ change for change in moved]) / _DIFFERENCE
        return (curvature + curvature.swapaxes(0, 1)) / 2

    def _root(self, point: Array, prior: Array, z: Array, gradient: Array) -> triangular.Lower:
        curvature = self.curvature(point, prior @ z, gradient, prior) + np.eye(len(z))[..., None]
        return triangular.cholesky([row[: i + 1] for i, row in enumerate(curvature)], _LEAST_PIVOT)

    def modes(self, point: Array, start: Modes | None = None, tolerance: float = 1e-5) -> Modes:
        """By Newton's method in every group at once. The modes are left in `point`."""
        prior = self.prior_root(point[: len(self.layout)])
        z = np.zeros((self.width, self.count)) if start is None else start.z
        with np.errstate(all="ignore"):
            loglik, gradient = self.at(point, prior @ z)
            if start is not None and not np.isfinite(loglik).all():
                return self.modes(point, None, tolerance)
            for _ in range(60):
                # The curvature at a nearby point serves for the first step.
                root = self._root(point, prior, z, gradient) if start is None else start.root
                whitened = np.array(triangular.solve(root, list(prior.T @ gradient - z)))
                if start is None and not (np.abs(whitened) > tolerance).any():
                    break
                step = np.array(triangular.transposed_solve(root, list(whitened)))
                step = np.nan_to_num(step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1))
                height = loglik - 0.5 * (z * z).sum(axis=0)
                for _ in range(12):
                    trial = z + step
                    loglik, gradient = self.at(point, prior @ trial)
                    gain = loglik - 0.5 * (trial * trial).sum(axis=0) - height
                    if not (worse := ~(gain > -1e-9 * np.abs(height)) & np.isfinite(height)).any():
                        break
                    step[:, worse] *= 0.3
                z, start = trial, None
        point[self.span] = (prior @ z).ravel()
        return Modes(z, root, loglik, prior)

    def pull(self, point: Array, steps: Array) -> Array:
        """The derivative in u of the gradient in the effects, shaped (effect, group, parameter)."""
        effects = point[self.span].reshape(self.width, -1).copy()
        here, slopes = self.at(point, effects)[1], []
        for j, step in enumerate(steps):
            moved = point.copy()
            moved[j] += step
            slopes.append((self.at(moved, effects)[1] - here) / step)
        return np.nan_to_num(np.stack(slopes, axis=-1))
