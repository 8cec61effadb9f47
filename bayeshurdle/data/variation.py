"""How a sum over the households of a domain would vary from one sample to the next.

A domain is any part of a survey: a model's `subset`, an analysis's `where`, or a group of `by`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayeshurdle.maths.arrays import Array

#: Replicate factors that differ by less than this part of their distance from 1 are one unit's.
_ALIKE = 0.1


def _sums(codes: Array, count: int, values: Array) -> Array:
    """The sums of the rows of `values` for each of `count` codes."""
    if values.shape[1] == 1:
        return np.bincount(codes, values[:, 0], count)[:, None]
    rows = np.arange(len(codes))
    return sparse.csr_array((np.ones(len(rows)), (codes, rows)), (count, len(rows))) @ values


def _squared_singular_values(matrix: Array) -> Array:
    """In ascending order."""
    return np.linalg.eigvalsh(
        matrix.T @ matrix if len(matrix) > len(matrix.T) else matrix @ matrix.T
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation(ABC):
    """A linear map from a domain's weighted values to deviations D. Their sum has variance D'D."""

    #: The design's own `df`, if the user gave one. It holds for every domain.
    stated_df: int | None

    @abstractmethod
    def deviations(self, values: Array) -> Array:
        """D, for values shaped (row, quantity)."""

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """The domain of these rows."""

    @property
    @abstractmethod
    def units(self) -> Array:
        """The primary unit of each row."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The most directions in which sums over these rows can be seen to vary."""

    @property
    @abstractmethod
    def is_one_unit(self) -> bool:
        """Whether the domain lies inside one primary unit, and so shows no variance."""

    @abstractmethod
    def _counted_df(self) -> int: ...

    @cached_property
    def df(self) -> int:
        """The domain's degrees of freedom, as R's `degf` counts them. Zero gives no interval."""
        return 0 if self.is_one_unit else self.stated_df or self._counted_df()

    @property
    def signature(self) -> Array:
        """What rows must share if they are to vary together."""
        return self.units


@dataclass(frozen=True, eq=False)
class Stratified(Variation):
    """Primary units drawn within strata.

    Only the strata that the domain reaches count. Their other units have totals of zero.
    """

    row_units: Array
    #: For each unit of the whole survey, its stratum and the share of that which was sampled.
    strata: Array
    fractions: Array
    lonely_psu: str | None

    @property
    def units(self) -> Array:
        return self.row_units

    @cached_property
    def _held(self) -> Array:
        return np.unique(self.units)

    @cached_property
    def _reached(self) -> Array:
        return np.unique(self.strata[self._held])

    @cached_property
    def lonely(self) -> Array:
        """The domain's units that are alone in their stratum, and were not sure to be drawn."""
        held = self._held
        return held[(np.bincount(self.strata)[self.strata[held]] == 1) & (self.fractions[held] < 1)]

    def _scales(self, sizes: Array) -> Array:
        """What each unit's squared deviation is multiplied by."""
        scales = (1 - self.fractions) * (sizes / np.maximum(sizes - 1, 1))[self.strata]
        if self.lonely_psu != "adjust":
            scales[self.lonely] = 0.0
        if self.lonely_psu == "average":
            scales *= len(self._reached) / max(len(self._reached) - len(self.lonely), 1)
        return scales

    @property
    def rank(self) -> int:
        sizes = np.bincount(self.strata)
        held = self._held[self._scales(sizes)[self._held] > 0]
        counts = np.bincount(self.strata[held], minlength=len(sizes))
        return int(min(np.minimum(counts, np.maximum(sizes - 1, 1)).sum(), len(held) - 1))

    @property
    def is_one_unit(self) -> bool:
        return len(self._held) <= 1

    def _counted_df(self) -> int:
        return len(self._held) - len(self._reached)

    def deviations(self, values: Array) -> Array:
        totals, sizes = _sums(self.units, len(self.strata), values), np.bincount(self.strata)
        means = _sums(self.strata, len(sizes), totals) / sizes[:, None]
        if len(self.lonely):
            means[self.strata[self.lonely]] = totals.sum(axis=0) / sizes[self._reached].sum()
        return (totals - means[self.strata]) * np.sqrt(self._scales(sizes))[:, None]

    def take(self, rows: Array) -> Self:
        return replace(self, row_units=self.units[rows])


@dataclass(frozen=True, eq=False)
class Replicated(Variation):
    """Replicate weights."""

    names: tuple[str, ...]
    #: Each replicate weight over the main one, shaped (row, replicate).
    factors: Array
    scales: Array

    @cached_property
    def units(self) -> Array:
        """Rows that every replicate treats alike. Raking of the replicates hides such units."""
        mixed = (self.factors.round(3) * np.cos(np.arange(len(self.names)))).sum(axis=1)
        return np.unique(mixed.round(9), return_inverse=True)[1]

    @cached_property
    def rank(self) -> int:
        sizes = _squared_singular_values(self.factors - 1)
        # Published weights are rounded, which adds small directions that mean nothing.
        return int(min((sizes > 1e-6 * sizes[-1]).sum(), self.units.max()))

    @cached_property
    def is_one_unit(self) -> bool:
        spread, moves = (
            np.linalg.norm(self.factors - centre, axis=1).max(initial=0.0)
            for centre in (self.factors[:1], 1.0)
        )
        return bool(spread <= _ALIKE * moves)

    def _counted_df(self) -> int:
        sizes = _squared_singular_values(self.factors)
        # R's tolerance: 1e-5 of a column's length.
        return int((sizes > 1e-10 * sizes.sum() / len(self.names)).sum()) - 1

    @property
    def signature(self) -> Array:
        return self.factors.round(6)

    def deviations(self, values: Array) -> Array:
        return (values.T @ (self.factors - 1) * np.sqrt(self.scales)).T

    def take(self, rows: Array) -> Self:
        return replace(self, factors=self.factors[rows])
