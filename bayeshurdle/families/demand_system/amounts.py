"""The amounts that buyers spend: normal, each given the goods listed after it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri_exp

from bayeshurdle.core.family import Piece
from bayeshurdle.core.parameters import Values
from bayeshurdle.families.demand_system.goods import Good, key
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.arrays import Array, Value

#: A pattern of goods gets a graph of its own if this share of the households has it, or if it is
#: among the commonest and has enough households to repay the building of one.
_COMMON, _COMMONEST, _ENOUGH = 0.08, 12, 100


def log_density(amount: Value, mean: Value, sd: Value, truncated: bool) -> Value:
    """The log density of a normal amount, or of one truncated to be positive."""
    value = normal.log_pdf((amount - mean) / sd) - ops.log(sd)
    return value - normal.log_cdf(mean / sd) if truncated else value


def truncated_mean(mean: Array, sd: Array) -> Array:
    ratio = mean / sd
    return mean + sd * np.exp(normal.log_pdf(ratio) - normal.log_cdf(ratio))


def draw_truncated(
    mean: Array, sd: Array, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    log_tail = normal.log_cdf(mean / sd) - rng.standard_exponential(shape)
    return mean - sd * ndtri_exp(log_tail)


class Conditional:
    """The amounts' joint normal distribution, updated as goods become known, last one first."""

    def __init__(self, goods: Sequence[Good], means: Values, p: Values, correlated: bool) -> None:
        #: Of the goods that are not yet known.
        self.means = {good: means[good.name] for good in goods}
        self._sigmas = {good: p[key("sigma", good)] for good in goods}
        self._correlated = correlated
        #: By pairs in the order of the list.
        self.covariance = {
            (a, b): self._sigmas[a] * self._sigmas[b] * (1.0 if a is b else p[key("rho", a, b)])
            for position, b in enumerate(goods if correlated else ())
            for a in goods[: position + 1]
        }

    def moments(self, good: Good) -> tuple[Value, Value]:
        """The mean and standard deviation of a good, given what has been learnt."""
        if not self._correlated:
            return self.means[good], self._sigmas[good]
        return self.means[good], ops.sqrt(self.covariance[good, good])

    def learn(self, good: Good, amount: Value, counts: Value = None) -> None:
        """Condition the earlier goods on the last one left, for households whose `counts` is 1."""
        surprise = amount - self.means.pop(good)
        earlier = list(self.means) if self._correlated else []
        for position, a in enumerate(earlier):
            gain = self.covariance[a, good] / self.covariance[good, good]
            gain = gain if counts is None else gain * counts
            self.means[a] = self.means[a] + gain * surprise
            for b in earlier[position:]:
                self.covariance[a, b] = self.covariance[a, b] - gain * self.covariance[b, good]


@dataclass(frozen=True)
class Amounts:
    """The continuous part of the likelihood."""

    goods: Sequence[Good]
    #: From `p` and `d` to μ by the name of the good.
    means: Callable[[Values, Values], Values]
    truncated: bool
    correlated: bool = False
    #: The derived 0/1 columns that mark the goods with a density, and those conditioned on. None
    #: marks them all.
    scored: str | None = "bought"
    known: str | None = "bought"
    #: The derived columns that are normal.
    column: str = "amount"

    def pieces(self, d: Values) -> list[Piece]:
        """One for each common pattern of goods, and one with 0/1 factors for all the rare ones.

        A pattern's own graph is the quicker, but n goods have 2^n patterns.
        """
        marks = {self.scored, self.known if self.correlated else None} - {None}
        names = [key(str(mark), good) for mark in sorted(map(str, marks)) for good in self.goods]
        flags = np.column_stack([np.ones(len(d[self.goods[0].name])), *(d[name] for name in names)])
        _, pattern, counts = np.unique(flags, axis=0, return_inverse=True, return_counts=True)
        least = min(_COMMON * len(flags), max(_ENOUGH, np.sort(counts)[-_COMMONEST:][0]))
        group = np.where(counts[pattern] >= least, pattern, -1).ravel()
        # A household with no density has no term here, and may lack what the means need.
        has_term = np.full(len(flags), self.scored is None)
        for good in self.goods if self.scored else ():
            has_term |= d[key(str(self.scored), good)] == 1
        pieces = []
        for rows in (has_term & (group == number) for number in np.unique(group[has_term])):
            fixed = {name: bool(d[name][rows][0]) for name in names if np.ptp(d[name][rows]) == 0}
            pieces.append(Piece(rows, partial(self._loglik, fixed)))
        return pieces

    def _loglik(self, fixed: Mapping[str, bool], p: Values, d: Values) -> Value:
        def flag(mark: str | None, good: Good) -> Value:
            """True or False if all these households agree; else their column."""
            name = key(str(mark), good)
            return True if mark is None else fixed[name] if name in fixed else d[name]

        mark = self.known if self.correlated else self.scored
        goods = [good for good in self.goods if flag(mark, good) is not False]
        joint, total = Conditional(goods, self.means(p, d), p, self.correlated), 0.0
        for good in reversed(goods):
            amount, scored, known = (
                d[key(self.column, good)],
                flag(self.scored, good),
                flag(mark, good),
            )
            if scored is not False:
                term = log_density(amount, *joint.moments(good), self.truncated)
                total = total + (term if scored is True else scored * term)
            joint.learn(good, amount, None if known is True else known)
        return total
