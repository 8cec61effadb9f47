"""The likelihood of people whose rows are all in one latent class."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from bayeshurdle.core.density import Objective
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.maths.arrays import Array


def totals_by(codes: Array, values: Array) -> Array:
    """Sums along the last axis, over the rows of each code from zero up."""
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(
        values[..., order], np.flatnonzero(np.diff(codes[order], prepend=-1)), -1
    )


def mixed(joint: Array) -> tuple[Array, Array]:
    """From log P(c) f(y | c), with classes on the first axis, to log f(y) and P(c | y)."""
    with np.errstate(invalid="ignore"):
        relative = np.exp(joint - (highest := joint.max(axis=0)))
        return highest + np.log(total := relative.sum(axis=0)), relative / total


def class_chances(joint: Array, people: Array | None) -> Array:
    """P(c | y) for each row, from joint terms shaped (class, ..., row). `people` count from 0."""
    return mixed(joint)[1] if people is None else mixed(totals_by(people, joint))[1][..., people]


class PersonLikelihood:
    """The `LogDensity` whose units are people. Each of `parts` has one class's joint terms.

    By Fisher's identity its gradient is that of the parts, with every row weighted by the chance
    that its person is in the class. Those weights are written in place, so it is for one thread.
    """

    def __init__(self, parts: Sequence[Likelihood], prior: Objective, codes: Array) -> None:
        self._prior, self.penalty = prior, parts[0].penalty
        self._parts, self._codes = parts, np.unique(codes, return_inverse=True)[1]
        self.units: Array | None = self._codes
        self.weights = np.bincount(self._codes, parts[0].weights) / np.bincount(self._codes)
        self._weighted = [part.reweighting(flat=True) for part in parts]

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        return other

    def _mixed(self, u: Array) -> tuple[Array, Array]:
        return mixed(np.array([np.bincount(self._codes, part.terms(u)) for part in self._parts]))

    def terms(self, u: Array) -> Array:
        """The unweighted log-likelihood of each person. Leading axes of `u` are kept."""
        return mixed(np.array([totals_by(self._codes, part.terms(u)) for part in self._parts]))[0]

    def scores(self, u: Array) -> Array:
        """The gradient of each person's unweighted log-likelihood."""
        pairs = zip(self._parts, self._mixed(u)[1], strict=True)
        return np.sum([totals_by(self._codes, part.scores(u).T) * own for part, own in pairs], 0).T

    def total(self, u: Array) -> tuple[float, Array]:
        """The weighted log-likelihood and its gradient."""
        terms, chances = self._mixed(u)
        pairs = zip(self._weighted, chances * self.weights, strict=True)
        slopes = [under(weights[self._codes])(u)[1] for under, weights in pairs]
        pulls = self.penalty * u  # Every part has taken these off, and so has the prior.
        value = float(terms @ self.weights - 0.5 * pulls @ u)
        return value, np.sum(slopes, axis=0) + (len(slopes) - 1) * pulls

    def posterior(self, u: Array) -> tuple[float, Array]:
        """The same with the log prior, up to a constant."""
        (value, gradient), (prior, slopes) = self.total(u), self._prior(u)
        pulls = self.penalty * u
        return value + prior + 0.5 * pulls @ u, gradient + slopes + pulls
