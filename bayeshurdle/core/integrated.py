"""The likelihood with a grouping's effects integrated out, by adaptive Gauss–Hermite rules."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from math import prod
from typing import Self, TypeAlias, TypeVar

import numpy as np

from bayeshurdle.core.adaptive import Adapted, BlockIntegral
from bayeshurdle.core.conditional import Conditional, Modes
from bayeshurdle.core.density import Integrated
from bayeshurdle.core.factors import Factorisation
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.priors import Priors
from bayeshurdle.core.recording import Density
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import BEFORE
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array

#: The most effects a group that quadrature takes.
MOST_EFFECTS = 3
#: Nodes for each effect, from coarse to fine, and the most in the product of several.
_RULES, _MOST_NODES = (5, 7, 11, 15, 21, 29, 41, 61, 91, 135), 30_000
#: Enough for all that is asked of an effect that is exactly normal: moments up to the fourth.
_NORMAL_RULE = 3
#: A rule serves if finer ones change the total log-likelihood by less than this.
_ACCURACY = 1e-3
#: A fit is not trusted if the finest rule leaves more than this.
_MOST_ERROR = 0.01
#: Groups are integrated in runs of about this many rows, which stay in the processor's cache.
_ROWS = 4096
#: With no more coefficients than this, differences in each are as quick as Louis's identity.
_FEW_COEFFICIENTS = 8

#: A rule's number of nodes for each effect. All are odd.
Nodes: TypeAlias = tuple[int, ...]
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class Integrals:
    """For each group, its log-likelihood and its posterior means of z, of z z' and of slopes."""

    loglik: Array
    mean: Array
    second: Array
    #: Laid out by `Factorisation.spans`, if they were asked for.
    slopes: Array


def _error(gaps: Array) -> float:
    """Groups' errors can cancel by chance, and each group's term is used too."""
    gaps = gaps[np.isfinite(gaps)]
    return max(abs(gaps.sum()), np.abs(gaps).sum() / 10, 5 * np.abs(gaps).max(initial=0))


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
        #: The rule that `total`, `posterior` and `scores` use.
        self.nodes: Nodes | None = None
        #: What it was last found to leave in the total log-likelihood.
        self.error = 0.0
        self._last_modes: Modes | None = None
        self._last: tuple[tuple[bytes, Nodes], Integrals] | None = None
        self._whole = Factorisation(self.conditional)
        self.blocks, self.normal = self._whole.blocks, self._whole.normal
        normal = (j in self.normal for j in range(self.conditional.width))
        self._coarsest = tuple(_NORMAL_RULE if is_normal else _RULES[0] for is_normal in normal)
        ends = np.linspace(0, sizes.sum(), -(-sizes.sum() // _ROWS) + 1)[1:-1]
        cuts = np.unique([0, *np.searchsorted(np.cumsum(sizes), ends), len(sizes)]).tolist()
        self._parts = [
            BlockIntegral(self._whole, block, slice(*groups))
            for groups in pairwise(cuts)
            for block in self.blocks
        ]
        tape, totals = likelihood.recording.tape, self.conditional.totals(0)
        self._values = Program(tape, totals, likelihood.size, len(sizes))

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        return other

    def restart(self) -> None:
        """Use the coarsest rule, and forget the last modes, so that a search can be repeated."""
        self.nodes, self._last_modes, self._last = self._coarsest, None, None

    def calibrate(self, u: Array) -> Nodes:
        """Use a rule that is accurate at this point, and no coarser than the present one."""
        self.nodes, self.error = self.accurate(u, self.nodes)
        return self.nodes

    @property
    def is_accurate(self) -> bool:
        """Whether the rule was last found to be good enough to trust a fit."""
        return self.error < _MOST_ERROR

    def rule(self, u: Array) -> Nodes:
        """The present one or, if there is none, one that is accurate at this point."""
        return self.nodes or self.calibrate(u)

    def given(self, point: Array, effects: Array) -> Array:
        """Each group's log-likelihood given its `effects`, which go into `point`."""
        point[self.conditional.span] = effects.ravel()
        return self._values(point)

    def _adapted(self, u: Array) -> Adapted:
        """About each group's mode, with the covariance that its curvature implies."""
        own, point = self.conditional, np.zeros(self.conditional.likelihood.size)
        point[: len(u)] = u
        modes = own.modes(point, self._last_modes)
        if np.isfinite(modes.loglik).all():
            self._last_modes = modes
        axes = np.zeros((own.width, 1 + own.width, own.count))
        for i, row in enumerate(triangular.inverse_root(modes.root)):
            axes[i, : i + 2] = modes.z[i], *row
        return Adapted(self._whole.inputs(point), modes.prior, axes)

    def _each(
        self, work: Callable[[BlockIntegral], _Answer], block: list[int] | None = None
    ) -> Iterator[tuple[BlockIntegral, _Answer]]:
        parts = [part for part in self._parts if block in (None, part.effects)]
        is_large = len(self._parts) > len(self.blocks)
        return zip(parts, (in_threads if is_large else map)(work, parts), strict=True)

    def _integrate(
        self, at: Adapted, nodes: Nodes, slopes: bool = False, block: list[int] | None = None
    ) -> Integrals:
        width, count = self.conditional.width, self.conditional.count
        loglik, mean = np.zeros(count), np.zeros((width, count))
        covariance, means = (
            np.zeros((width, width, count)),
            np.zeros(len(self._whole.owners) * slopes),
        )
        for part, found in self._each(lambda part: part.moments(at, nodes, slopes), block):
            loglik[part.groups] += found[0]
            mean[part.effects, part.groups] = found[1]
            covariance[np.array(part.effects)[:, None], part.effects, part.groups] = found[2]
            for factor, values in zip(part.factors, found[3], strict=False):
                means[factor.places] += values
        return Integrals(loglik, mean, covariance + mean[:, None] * mean, means)

    def accurate(self, u: Array, least: Nodes | None = None) -> tuple[Nodes, float]:
        """The fewest nodes that reach `_ACCURACY` at this point, and the error that they leave.

        Each effect has its own number, and the one that leaves the largest error grows first.
        """
        blocks = {j: tuple(block) for block in self.blocks for j in block}
        rules = {j: [n for n in _RULES if n ** len(blocks[j]) <= _MOST_NODES] for j in blocks}
        nodes = dict(enumerate(least or self._coarsest))
        # The finest rule has none to be judged by, and takes the error of the one before.
        nodes = {j: min(size, rules[j][-2]) for j, size in nodes.items()}

        @cache
        def loglik(block: tuple[int, ...], sizes: Nodes) -> Array:
            rule = tuple(dict(zip(block, sizes, strict=True)).get(j, 0) for j in nodes)
            return self._integrate(at, rule, block=list(block)).loglik

        def finer(j: int) -> int:
            return next(size for size in rules[j] if size > nodes[j])

        def error(j: int) -> float:
            coarse, fine = (
                tuple(own[i] for i in blocks[j]) for own in (nodes, nodes | {j: finer(j)})
            )
            return _error(loglik(blocks[j], fine) - loglik(blocks[j], coarse))

        with np.errstate(all="ignore"):
            at, errors = self._adapted(u), dict[int, float]()
            while True:
                left = {j: error(j) for j in nodes if _NORMAL_RULE < nodes[j] < rules[j][-1]}
                errors |= left
                spent = sum(errors.values()) - sum(left.values())
                # Beside an effect whose rules have run out, small errors are not worth mending.
                if not left or sum(left.values()) < max(_ACCURACY - spent, spent / 10):
                    return tuple(nodes.values()), sum(errors.values())
                worst = max(left, key=left.__getitem__)
                nodes[worst] = finer(worst)

    def integrals(self, u: Array, nodes: Nodes | None = None, slopes: bool = False) -> Integrals:
        """At one point, with the given `nodes` or else the likelihood's own."""
        key = u.tobytes(), nodes or self.rule(u)
        # Callers often want the gradient, the scores and the moments at one point in turn.
        if (last := self._last) is None or last[0] != key or (slopes and not last[1].slopes.size):
            with np.errstate(all="ignore"):
                last = self._last = key, self._integrate(self._adapted(u), key[1], slopes)
        return last[1]

    def terms(self, u: Array) -> Array:
        """The unweighted log-likelihood of each group. Leading axes of `u` are kept."""
        points = u.reshape(prod(u.shape[:-1]), u.shape[-1])
        nodes = self.accurate(points[0] if len(points) == 1 else np.median(points, axis=0))[0]
        found = [self.integrals(point, nodes).loglik for point in points]
        return np.reshape(found, (*u.shape[:-1], -1))

    def _with_slopes(self, u: Array) -> tuple[Integrals, Array, Array]:
        """Also the two sides of each group's score through the prior, tr(L⁻¹ dL (E z z' − I)).

        They are shaped (entry, parameter) and (entry, group).
        """
        found, (prior, change) = self.integrals(u, slopes=True), self.conditional.prior_slopes(u)
        relative = triangular.solve([row[: i + 1] for i, row in enumerate(prior)], list(change))
        excess = found.second - np.eye(len(prior))[..., None]
        return found, np.reshape(relative, (prior.size, -1)), excess.reshape(prior.size, -1)

    def scores(self, u: Array) -> Array:
        """The gradient of each group's unweighted log-likelihood, shaped (group, parameter)."""
        from scipy.sparse import csr_array  # Only groups need it.

        with np.errstate(all="ignore"):
            found, relative, excess = self._with_slopes(u)
            scores = np.einsum("ep,eg->gp", relative, excess)
            for node, span in self._whole.spans.items():
                linear, slopes = node.detail, found.slopes[span]
                rows = np.arange(len(slopes)) * (node.stage != BEFORE)
                shape = len(scores), len(linear.matrix)
                sums = csr_array((slopes, (self._whole.owners[span], rows)), shape)
                scores[:, linear.span] += sums @ linear.matrix
            return scores

    def _total(self, u: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            found, relative, excess = self._with_slopes(u)
            gradient = excess @ self.weights @ relative
            slopes = found.slopes * self.weights[self._whole.owners]
            for node, span in self._whole.spans.items():
                values = slopes[span].sum(keepdims=True) if node.stage == BEFORE else slopes[span]
                gradient[node.detail.span] += values @ node.detail.matrix
            pulls = self.penalty * u
            return float(found.loglik @ self.weights - 0.5 * pulls @ u), gradient - pulls

    @cached_property
    def _coefficients(self) -> Array:
        """The parameters that act through rows' products alone, if there are more than a few."""
        found = np.zeros(len(self.conditional.layout), bool)
        for node in self._whole.spans:
            found[node.detail.span] |= node.stage != BEFORE
        for node in [*self._whole.spans, *self.conditional.prior_inputs]:
            if node.stage == BEFORE:
                found[node.detail.span] &= node.detail.matrix[0] == 0
        return found & (found.sum() > _FEW_COEFFICIENTS)

    def _hessian(self, u: Array) -> tuple[Array, Array]:
        hessian = -np.diag(self.penalty).astype(float)
        if self._coefficients.any():
            with np.errstate(all="ignore"):
                nodes, at = self.rule(u), self._adapted(u)
                for _, own in self._each(lambda part: part.hessian(at, nodes, self.weights)):
                    hessian += own
        return self._coefficients, (hessian + hessian.T) / 2

    def drift(self, u: Array, nodes: Nodes | None = None) -> tuple[Array, Array]:
        """A mask of parameters, and the derivative in them of the mean of z.

        That is shaped (effect, group, parameter), and is meaningless for the others.
        """
        own, nodes = self.conditional, nodes or self.rule(u)
        drift = np.zeros((own.width, own.count, len(u)))
        if self._coefficients.any():
            with np.errstate(all="ignore"):
                at = self._adapted(u)
                for part, found in self._each(lambda part: part.drift(at, nodes)):
                    drift[part.effects, part.groups] = found
        return self._coefficients, drift

    @property
    def total(self) -> Integrated:
        """The weighted log-likelihood."""
        return Integrated(self._total, self._hessian)

    @cached_property
    def _log_prior(self) -> Density:
        recording, size = self.conditional.likelihood.recording, len(self.conditional.layout)
        outputs = recording.total_outputs([(recording.log_prior(self._priors), BEFORE)], size)
        return Density(Program(recording.tape, outputs, size, size + 1))

    @property
    def posterior(self) -> Integrated:
        """The same with the log prior, up to a constant."""
        log_prior = self._log_prior

        def objective(u: Array) -> tuple[float, Array]:
            (value, gradient), (prior, slope) = self._total(u), log_prior(u)
            return value + prior, gradient + slope

        def hessian(u: Array) -> tuple[Array, Array]:
            (known, found), steps = self._hessian(u), 1e-6 * np.eye(len(u))
            rows = np.array([log_prior(u + step)[1] - log_prior(u - step)[1] for step in steps])
            return known, found + (rows + rows.T) / 4e-6

        return Integrated(objective, hessian)
