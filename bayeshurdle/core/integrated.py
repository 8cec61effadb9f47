"""The likelihood with a grouping's effects integrated out, by adaptive Gauss–Hermite rules."""

import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from math import prod
from typing import Self

import numpy as np

from bayeshurdle.core.conditional import Conditional, Modes
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.priors import Priors
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.hermite import normal_rule

#: The most effects a group that quadrature takes.
MOST_EFFECTS = 3
#: Nodes for each effect, from coarse to fine, and the most in the product of several.
_RULES, _MOST_NODES = (5, 7, 11, 15, 21, 29, 41, 61, 91, 135), 30_000
#: A rule serves if the next finer one changes the total log-likelihood by less than this.
ACCURACY = 2e-3


@dataclass(frozen=True, eq=False)
class Integrals:
    """For each group, its log-likelihood and its posterior means of z, of z z' and of slopes."""

    loglik: Array
    mean: Array
    second: Array
    #: The values of the likelihood's `slope_nodes`, end to end, if they were asked for.
    slopes: Array


class IntegratedLikelihood:
    """The `LogDensity` whose units are the groups of the grouping `number`.

    Other groupings' effects, if there are any, are held at values that follow u in a point.
    """

    def __init__(self, likelihood: Likelihood, priors: Priors, number: int = 0) -> None:
        self.conditional, self._priors = Conditional(likelihood, number), priors
        self.penalty = priors.penalty
        self.units: Array | None = self.conditional.codes
        sizes = np.bincount(self.conditional.codes)
        self.weights = np.bincount(self.conditional.codes, likelihood.weights) / sizes
        #: The nodes for each effect that `total`, `posterior` and `scores` use.
        self.nodes: int | None = None
        #: What they were last found to leave in the total log-likelihood.
        self.error = 0.0
        self._last_modes: Array | None = None
        count, tape = self.conditional.count, likelihood.recording.tape
        nodes = likelihood.slope_nodes
        self._ends = np.cumsum([0] + [len(term.positions) for term, _, _ in nodes]).tolist()
        slopes = [
            Output(slope, term.stage, count + at)
            for (term, _, slope), at in zip(nodes, self._ends, strict=False)
        ]
        totals = self.conditional.totals(0)
        self._values = Program(tape, totals, likelihood.size, count)
        self._slopes = Program(tape, totals + slopes, likelihood.size, count + self._ends[-1])
        owners = [self.conditional.codes[term.positions] for term, _, _ in nodes]
        self._owners = np.concatenate([np.empty(0, int), *owners])

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        return other

    def restart(self) -> None:
        """Use the coarsest rule, and forget the last modes, so that a search can be repeated."""
        self.nodes, self._last_modes = _RULES[0], None

    def calibrate(self, u: Array) -> int:
        """Use a rule that is accurate at this point, and no coarser than the present one."""
        self.nodes, self.error = self.accurate(u, self.nodes or 0)
        return self.nodes

    @cached_property
    def blocks(self) -> list[list[int]]:
        """Sets of effects whose integrals multiply, as those of a two-part model's equations do."""
        from scipy.sparse.csgraph import connected_components  # Only groups need it.

        own = self.conditional
        if own.width == 1 or own.scales.grouping.correlated:
            return [list(range(own.width))]
        rng = np.random.default_rng(0)
        point = 0.1 * rng.standard_normal(own.likelihood.size)
        effects, linked = point[own.span].reshape(own.width, -1).copy(), np.eye(own.width)
        for i, j in combinations(range(own.width), 2):
            before, after = (
                own.at(point, effects + move * np.eye(own.width)[:, [j]])[1][i] for move in (0, 0.3)
            )
            linked[i, j] = not np.allclose(before, after, rtol=1e-10, atol=1e-12)
        count, labels = connected_components(linked, directed=False)
        return [np.flatnonzero(labels == block).tolist() for block in range(count)]

    def _point(self, u: Array) -> Array:
        point = np.zeros(self.conditional.likelihood.size)
        point[: len(u)] = u
        return point

    def given(self, point: Array, effects: Array) -> Array:
        """Each group's log-likelihood given its `effects`, which go into `point`."""
        point[self.conditional.span] = effects.ravel()
        return self._values(point)

    def _modes(self, point: Array) -> Modes:
        modes = self.conditional.modes(point, self._last_modes)
        if np.isfinite(modes.loglik).all():
            self._last_modes = modes.z
        return modes

    def _integrate(self, point: Array, modes: Modes, nodes: int, slopes: bool = False) -> Integrals:
        own, program = self.conditional, self._slopes if slopes else self._values
        count, width, point = own.count, own.width, point.copy()
        prior = own.prior_root(point[: len(own.layout)])
        height = modes.loglik - 0.5 * (modes.z**2).sum(axis=0)
        #: Column j is how z moves with the rule's coordinate j.
        spread = np.zeros((width, width, count))
        for j, axis in enumerate(np.eye(width)):
            spread[:, j] = triangular.transposed_solve(modes.root, list(axis))
        loglik = height + np.log(spread[range(width), range(width)]).sum(axis=0)
        shift, second = np.zeros((width, count)), np.zeros((width, width, count))
        # Each block's rule holds the other blocks at their modes, which are so counted too often.
        point[own.span] = (prior @ modes.z).ravel()
        mean_slopes = (1 - len(self.blocks)) * program(point)[count:]
        for block in self.blocks:
            mass, first = np.zeros(count), np.zeros((width, count))
            squares, sums = np.zeros_like(second), np.zeros_like(mean_slopes)
            axes = spread[:, block]
            for x, log_weight in zip(*normal_rule(nodes, len(block)), strict=True):
                # Not by BLAS, whose threads take milliseconds to meet on a busy machine.
                move = np.einsum("j,ijg->ig", x, axes)
                z = modes.z + move
                point[own.span] = (prior @ z).ravel()
                result = program(point)
                drop = result[:count] - 0.5 * (z * z).sum(axis=0) - height
                weight = np.exp(drop + (log_weight + 0.5 * x @ x))
                if not (weight > 0).all():
                    # Far out, where a group's likelihood has vanished, it may be undefined.
                    lost = (weight == 0) | (np.isnan(weight) & (x @ x > 9))
                    weight[lost], result[count:][lost[self._owners[: len(sums)]]] = 0.0, 0.0
                mass += weight
                first += (weighted := move * weight)
                squares += weighted[:, None] * move
                if slopes:
                    sums += weight[self._owners] * result[count:]
            loglik += np.log(mass)
            shift += first / mass
            second += squares / mass - first[:, None] * first / mass**2
            if slopes:
                mean_slopes += sums / mass[self._owners]
        mean = modes.z + shift
        return Integrals(loglik, mean, second + mean[:, None] * mean, mean_slopes)

    def accurate(self, u: Array, least: int = 0) -> tuple[int, float]:
        """The fewest nodes that reach `ACCURACY` at this point, and the error that they leave."""
        point, widest = self._point(u), max(map(len, self.blocks))
        modes, rules = self._modes(point), [n for n in _RULES if n**widest <= _MOST_NODES]
        rules = [n for n in rules if n >= min(least, rules[-2])]
        with np.errstate(all="ignore"):
            totals = (self._integrate(point, modes, n).loglik for n in rules)
            for nodes, (coarse, fine) in zip(rules, pairwise(totals), strict=False):
                # Groups' errors can cancel by chance, and each group's term is used too.
                gaps = (fine - coarse)[np.isfinite(fine - coarse)]
                error = max(
                    abs(gaps.sum()), np.abs(gaps).sum() / 10, 5 * np.abs(gaps).max(initial=0)
                )
                if error < ACCURACY:
                    return nodes, error
        return rules[-1], error

    def integrals(self, u: Array, slopes: bool = False, nodes: int | None = None) -> Integrals:
        """At one point, with the given `nodes` or else the likelihood's own."""
        if nodes is None:
            nodes = self.nodes or self.calibrate(u)
        point = self._point(u)
        with np.errstate(all="ignore"):
            return self._integrate(point, self._modes(point), nodes, slopes)

    def terms(self, u: Array) -> Array:
        """The unweighted log-likelihood of each group. Leading axes of `u` are kept."""
        points = u.reshape(prod(u.shape[:-1]), u.shape[-1])
        nodes = self.accurate(points[0] if len(points) == 1 else np.median(points, axis=0))[0]
        found = [self.integrals(point, nodes=nodes).loglik for point in points]
        return np.reshape(found, (*u.shape[:-1], -1))

    def _covariance_scores(self, u: Array, found: Integrals) -> Array:
        """Each group's score through the effects' prior: tr(L⁻¹ dL (E z z' − I))."""
        own, steps = self.conditional, 1e-5 * np.eye(len(u))
        change = (own.prior_root(u + steps) - own.prior_root(u - steps)) / 2e-5
        excess = found.second - np.eye(own.width)[..., None]
        root = [row[: i + 1] for i, row in enumerate(own.prior_root(u))]
        relative = np.array(triangular.solve(root, list(change.swapaxes(0, 1))))
        return np.einsum("ipj,ijg->gp", relative, excess, optimize=True)

    def _split(self, slopes: Array) -> list[Array]:
        return [slopes[start:stop] for start, stop in pairwise(self._ends)]

    def scores(self, u: Array) -> Array:
        """The gradient of each group's unweighted log-likelihood, shaped (group, parameter)."""
        found, own = self.integrals(u, slopes=True), self.conditional
        with np.errstate(all="ignore"):
            rows = own.likelihood.scores_from(self._split(found.slopes))
            scores = np.column_stack([np.bincount(own.codes, column) for column in rows.T])
            return scores + self._covariance_scores(u, found)

    def total(self, u: Array) -> tuple[float, Array]:
        """The weighted log-likelihood and its gradient."""
        found = self.integrals(u, slopes=True)
        with np.errstate(all="ignore"):
            gradient = self.weights @ self._covariance_scores(u, found)
            slopes = self._split(found.slopes * self.weights[self._owners])
            nodes = self.conditional.likelihood.slope_nodes
            for (_, linear, _), values in zip(nodes, slopes, strict=True):
                values = values if len(linear.matrix) == len(values) else values.sum(keepdims=True)
                gradient[linear.span] += values @ linear.matrix
            pulls = self.penalty * u
            return float(found.loglik @ self.weights - 0.5 * pulls @ u), gradient - pulls

    def posterior(self, u: Array) -> tuple[float, Array]:
        """The same with the log prior, up to a constant."""
        (value, gradient), steps = self.total(u), 1e-5 * np.eye(len(u))
        ahead, behind = self._priors.log_density(np.stack([u + steps, u - steps]))
        return value + float(self._priors.log_density(u)), gradient + (ahead - behind) / 2e-5
