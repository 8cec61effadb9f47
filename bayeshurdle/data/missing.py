"""Which missing values cost a household its place, and what dropping it does to the zeros."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeshurdle.data.columns import Readers
from bayeshurdle.data.frames import get_column
from bayeshurdle.errors import listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

#: Standard errors between the dropped and the kept rows. Chance passes it once in 1,000 times.
_BEYOND_CHANCE = 3.29
#: A share that moves by less than this is the same to the eye.
_LEAST_MOVE = 0.005


def flagged(flag: str | None, columns: Mapping[str, Array]) -> Array:
    """The rows in which a flag column is 1; without a flag, all of them."""
    return np.array(True) if flag is None else columns[flag] == 1


@dataclass(frozen=True)
class Need:
    """A column that is read where the flag `where` is 1, and in the likelihood by `read_by`."""

    name: str
    where: str | None
    read_by: Readers | None


def find_gaps(
    needs: Iterable[Need], frame: pd.DataFrame, columns: Mapping[str, Array], spare: bool = False
) -> dict[str, Array]:
    """By column, the rows that lack it. With `spare`, only those whose own term reads it."""
    gaps: dict[str, Array] = {}
    for need in dict.fromkeys(needs):
        gap = get_column(frame, need.name).isna().to_numpy() & flagged(need.where, columns)
        if spare and need.read_by is not None and gap.any():
            gap = gap & need.read_by(columns)
        if gap.any():
            gaps[need.name] = gaps.get(need.name, False) | gap
    return gaps


def any_gap(gaps: Mapping[str, Array], rows: int) -> Array:
    return np.any([np.zeros(rows, bool), *gaps.values()], axis=0)


def counted_gaps(gaps: Mapping[str, Array]) -> str:
    """For example "income 12, age 3"."""
    return listed((f"{name} {gap.sum():,}" for name, gap in gaps.items()), 8)


def moved_zeros(outcomes: Mapping[str, Array], weights: Array, kept: Array) -> list[Diagnostic]:
    """A warning if the rows that are not `kept` hold more zeros, or fewer, than chance allows."""
    moves = []
    for name, y in outcomes.items():
        known = ~np.isnan(y) & (weights > 0) & np.isfinite(weights)
        is_zero, w, stays = y[known] == 0, weights[known], kept[known]
        if stays.all() or not stays.any():
            continue
        before = np.average(is_zero, weights=w)
        after, lost = (np.average(is_zero[rows], weights=w[rows]) for rows in (stays, ~stays))
        sizes = [w[rows].sum() ** 2 / (w[rows] @ w[rows]) for rows in (stays, ~stays)]
        # Half a household is allowed for, because a few dropped rows have a coarse share.
        error = np.sqrt(before * (1 - before) * sum(1 / size for size in sizes))
        is_real = abs(lost - after) - 0.5 / min(sizes) > _BEYOND_CHANCE * error
        if is_real and abs(after - before) > _LEAST_MOVE:
            moves.append(f"{name} from {before:.1%} to {after:.1%}")
    if not moves:
        return []
    return [
        Diagnostic(
            "zeros_moved",
            "Dropping rows for missing values has moved the share of zeros in "
            f"{listed(moves, 8)}, which is beyond chance. The fit describes the households that "
            "are left, and may misstate the chance of buying. Fill in those values, or leave out "
            "the terms that need them.",
        )
    ]
