"""Signs in the buyers' amounts that they are not continuous: residues, counts and heaps.

No message gives an amount that fewer than `_LEAST_HEAP` households share.
"""

import math

import numpy as np
from scipy.special import bdtrc

from bayeshurdle.core.family import Family
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import counted_rows, listed
from bayeshurdle.maths.arrays import Array

#: With fewer buyers, any pattern can be chance.
_FEWEST = 10
#: Residues lie this many times below the next amount, and below the median of the rest.
_GAP, _DEPTH = 100.0, 1000.0
#: So wide a gap marks residues even if they outnumber the true amounts.
_CHASM = 1e6
#: Whole numbers are as good as continuous once the median buyer has more than this.
_LARGE_COUNT = 20
_LEAST_HEAP, _LEAST_HEAP_SHARE, _HEAP_CHANCE = 5, 0.002, 1e-4


def _count_residues(amounts: Array) -> int:
    """How many of the sorted amounts lie below a gap too wide for the lower tail of the rest."""
    if amounts[-1] < _DEPTH * amounts[0]:
        return 0
    logs = np.log(amounts)
    steps = np.diff(logs[: len(logs) - _FEWEST + 1])
    for count in np.flatnonzero(steps > math.log(_GAP))[::-1] + 1:
        step, rest = steps[count - 1], logs[count:]
        # In a power-law tail, such as a gamma's, count × step is exponential with Hill's mean.
        tail = rest[: max(len(rest) // 2, _FEWEST)]
        is_abrupt = count * step > 15 * np.mean(tail[-1] - tail[:-1])
        is_deep = rest[len(rest) // 2] - logs[count - 1] > math.log(_DEPTH)
        if is_abrupt and is_deep and (count <= len(rest) or step > math.log(_CHASM)):
            return int(count)
    return 0


def _heap(amounts: Array) -> int:
    """How many share the first of the sorted amounts, if far more than share those next to it."""
    if len(amounts) < _FEWEST or amounts[0] != amounts[_LEAST_HEAP - 1]:
        return 0
    starts = np.flatnonzero(np.diff(amounts, prepend=np.nan, append=np.nan) != 0)
    size, *others = np.diff(starts[:12]).tolist()
    if not others or size < _LEAST_HEAP_SHARE * len(amounts):
        return 0
    near = others[:3]
    chance = bdtrc(size - 1, size + sum(near), 1 / (len(near) + 1))
    stands_out = chance < _HEAP_CHANCE and size > 1.5 * np.mean(near)
    return size if stands_out or others == [1] * 10 else 0


def _are_counts(amounts: Array) -> bool:
    is_small = amounts[len(amounts) // 2] <= _LARGE_COUNT
    return bool(is_small and amounts[0] % 1 == 0 and (amounts == np.round(amounts)).all())


def odd_amounts(family: Family, sample: Sample) -> list[str]:
    """A warning for each good with residues or a heap, and one for all that are counts."""
    found, counts = [], []
    for good in family.outcomes:
        y, buys = sample.columns[good], family.buys(good, sample.columns)
        if len(amounts := np.sort(y[buys])) <= _FEWEST:
            continue
        if amounts[0] > 0 and (residues := _count_residues(amounts)):
            factor = 10 ** math.floor(math.log10(amounts[residues] / amounts[residues - 1]))
            found.append(
                f"{good} is positive but over {factor:{',' if factor < 1e7 else '.0e'}} times "
                "smaller than every other amount in "
                f"{counted_rows(sample.index[buys & (y < amounts[residues])])}. Those are probably "
                "zeros, left by rounding or a subtraction, and they distort the whole fit. Set "
                "them to zero."
            )
            amounts = amounts[residues:]
        is_count = _are_counts(amounts)
        if is_count and not family.is_discrete:
            counts.append((good, np.average(y[buys] <= 3, weights=sample.raw_weights[buys])))
        if not family.is_capped and (size := _heap(amounts[::-1])):
            found.append(
                f"{good} has a heap at its largest value, {amounts[-1]:,.10g}: {size:,} of the "
                f"{len(amounts):,} buyers. It looks capped or top-coded, but is fitted as if "
                f"those amounts were exact. {family.advice.remedy('top')}"
            )
        # Rounded amounts have their mode at the least value quite naturally.
        is_floor = not is_count and not (~buys).any()
        if is_floor and (size := _heap(amounts)):
            found.append(
                f"{good} has a heap at its smallest value, {amounts[0]:,.10g}: {size:,} of the "
                f"{len(amounts):,} households, and none below. {family.advice.remedy('bottom')}"
            )
    if counts:
        (first, few), names = counts[0], listed((good for good, _ in counts), 3)
        found.append(
            f"The amounts of {names} are small whole numbers, which look like counts: {few:.0%} of "
            f"the buyers of {first} have at most three. They are fitted as continuous. "
            f"{family.advice.remedy('counts')}"
        )
    return found
