"""How a sum over households would vary from one sample to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayeshurdle.maths.arrays import Array


def _unit_totals(units: Array, count: int, values: Array | sparse.sparray) -> Array:
    rows = np.arange(len(units))
    totals = sparse.csr_array((np.ones(len(rows)), (units, rows)), (count, len(rows))) @ values
    return totals.toarray() if sparse.issparse(totals) else totals


class Variation(ABC):
    """A linear map from the rows' weighted values to deviations D. Their sum has variance D'D."""

    #: The primary unit of each row.
    units: Array
    #: The degrees of freedom of intervals.
    df: int

    @abstractmethod
    def deviations(self, values: Array | sparse.sparray) -> Array:
        """D, for values shaped (row, quantity)."""

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """The same design, with values for these rows alone and zero for all others."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The most directions in which sums over these rows can be seen to vary."""

    @property
    def signature(self) -> Array:
        """What rows must share if they are to vary together."""
        return self.units


@dataclass(frozen=True, eq=False)
class Stratified(Variation):
    """Primary units drawn within strata. Units with no rows here count, with totals of zero."""

    units: Array
    #: The stratum of each unit, and what its squared deviation is multiplied by.
    strata: Array
    scales: Array
    df: int

    @property
    def rank(self) -> int:
        sizes, held = np.bincount(self.strata), np.unique(self.units)
        held = held[self.scales[held] > 0]
        counts = np.bincount(self.strata[held], minlength=len(sizes))
        return int(min(np.minimum(counts, np.maximum(sizes - 1, 1)).sum(), len(held) - 1))

    def deviations(self, values: Array | sparse.sparray) -> Array:
        totals, sizes = _unit_totals(self.units, len(self.strata), values), np.bincount(self.strata)
        means = _unit_totals(self.strata, len(sizes), totals) / sizes[:, None]
        means[sizes == 1] = totals.mean(axis=0)
        return (totals - means[self.strata]) * np.sqrt(self.scales)[:, None]

    def take(self, rows: Array) -> Self:
        return replace(self, units=self.units[rows])


@dataclass(frozen=True, eq=False)
class Replicated(Variation):
    """Replicate weights."""

    names: tuple[str, ...]
    #: Each replicate weight over the main one, shaped (row, replicate).
    factors: Array
    scales: Array
    df: int

    @cached_property
    def units(self) -> Array:  # type: ignore[override]
        """Rows that every replicate treats alike. Raking of the replicates hides such units."""
        mixed = (self.factors.round(3) * np.cos(np.arange(len(self.names)))).sum(axis=1)
        return np.unique(mixed.round(9), return_inverse=True)[1]

    @cached_property
    def rank(self) -> int:
        moves = self.factors - 1
        sizes = np.linalg.eigvalsh(moves.T @ moves)
        # Published weights are rounded, which adds small directions that mean nothing.
        return int(min((sizes > 1e-6 * sizes[-1]).sum(), self.units.max()))

    @property
    def signature(self) -> Array:
        return self.factors.round(6)

    def deviations(self, values: Array | sparse.sparray) -> Array:
        return (values.T @ (self.factors - 1) * np.sqrt(self.scales)).T

    def take(self, rows: Array) -> Self:
        return replace(self, factors=self.factors[rows])
