"""Signs in the buyers' amounts that they are not continuous: residues, counts and heaps."""

import math

import numpy as np
from scipy.special import bdtrc

from bayeshurdle.core.family import Family
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import listed, named_rows
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, Message, joined, private

#: With fewer buyers, any pattern can be chance.
_FEWEST = 10
#: Residues lie this many times below the next amount, and below the median of the rest.
_GAP, _DEPTH = 100.0, 1000.0
#: So wide a gap marks residues even if they outnumber the true amounts.
_CHASM = 1e6
#: Whole numbers are as good as continuous once the median buyer has more than this.
_LARGE_COUNT = 10
_LEAST_HEAP, _LEAST_HEAP_SHARE, _HEAP_CHANCE = 5, 0.002, 1e-4
#: Limits by row stand out this many times more than any other value, and are at most so many.
_HEAP_GAP, _MOST_LIMITS = 2.5, 60
#: With fewer distinct values than this share of the buyers, amounts are coarsely rounded.
_FEW_ANSWERS = 0.25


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


def _isolated_heaps(amounts: Array) -> dict[float, int]:
    """The values that stand out from their neighbours far more than any other value does.

    Respondents' rounding also makes heaps, but of every size, with no such gap among them.
    """
    values, sizes = np.unique(amounts, return_counts=True)
    if len(values) <= _FEWEST or sizes.max() < _LEAST_HEAP:
        return {}
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, 5, "reflect"), 11)
    excess = sizes / np.median(windows, axis=1)
    order = np.argsort(-excess)[: min(_MOST_LIMITS, len(values) // 2) + 1]
    gaps = np.flatnonzero(excess[order[:-1]] >= _HEAP_GAP * excess[order[1:]])
    found = np.sort(order[: gaps[-1] + 1]) if len(gaps) else order[:0]
    found = found[sizes[found] >= max(_LEAST_HEAP, _LEAST_HEAP_SHARE * len(amounts))]
    # Among a few round answers, as for hours of work, a multiple of five is only a favourite one.
    rest = np.delete(sizes, found)
    if _FEW_ANSWERS * rest.sum() > len(rest):
        found = found[values[found] % 5 != 0]
    return dict(zip(values[found].tolist(), sizes[found].tolist(), strict=True))


def _heaps(
    family: Family, good: str, d: Values, amounts: Array, is_count: bool
) -> list[Diagnostic]:
    """Warnings of limits that the model does not state. `amounts` are the buyers', sorted."""
    lower, upper, buyers = family.lower_limit(d), family.upper_limit(d), len(amounts)
    # Nothing lies beyond a share of one, so it hides no larger amount.
    can_be_capped = not family.is_capped and amounts[-1] != 1
    # Rounded amounts have their mode at the least value quite naturally.
    can_be_floored = not is_count and family.buys(good, d).all()
    top, bottom = can_be_capped * _heap(amounts[::-1]), can_be_floored * _heap(amounts)
    # A heap between the ends is taken for a limit only in an outcome that is known to have one.
    is_stated = any(np.ndim(limit) == 0 and 0 < limit < np.inf for limit in (lower, upper))
    exact = d[good][(d[good] >= amounts[0]) & family.buys(good, d) & (d[good] < upper)]
    heaps = {} if is_count else _isolated_heaps(exact)
    top = top or can_be_capped * heaps.get(amounts[-1], 0)
    bottom = bottom or can_be_floored * heaps.get(amounts[0], 0)
    ends = {float(x): int(n) for x, n in ((amounts[0], bottom), (amounts[-1], top)) if n}
    if (is_stated or ends) and heaps.keys() - ends.keys():
        heaps = dict(sorted((heaps | ends).items()))
        places = joined(
            ", ", (Message(private(f"{x:,.10g}"), f" ({n:,})") for x, n in heaps.items())
        )
        return [
            Diagnostic(
                "heaps",
                f"{good} has {'heaps' if len(heaps) > 1 else 'a heap'} at ",
                places,
                f" among {buyers:,} buyers. Unless that is only rounding, its limit differs "
                "between rows, and yet those amounts are fitted as exact. ",
                family.advice.remedy("limits"),
            )
        ]
    found: list[Diagnostic] = []
    if top:
        found.append(
            Diagnostic(
                "heap_at_top",
                f"{good} has a heap at its largest value, ",
                private(f"{amounts[-1]:,.10g}"),
                f": {top:,} of the {buyers:,} buyers. It looks capped or top-coded, but is fitted "
                "as if those amounts were exact. ",
                family.advice.remedy("top"),
            )
        )
    if bottom:
        found.append(
            Diagnostic(
                "heap_at_bottom",
                f"{good} has a heap at its smallest value, ",
                private(f"{amounts[0]:,.10g}"),
                f": {bottom:,} of the {buyers:,} households, and none below. ",
                family.advice.remedy("bottom"),
            )
        )
    return found


def odd_amounts(family: Family, sample: Sample) -> list[Diagnostic]:
    """A warning for each good with residues or heaps, and one for all that are counts."""
    found: list[Diagnostic] = []
    counts = []
    for good in () if family.is_bracketed else family.outcomes:
        y, buys = sample.columns[good], family.buys(good, sample.columns)
        if len(amounts := np.sort(y[buys])) <= _FEWEST:
            continue
        if amounts[0] > 0 and (residues := _count_residues(amounts)):
            factor = 10 ** math.floor(math.log10(amounts[residues] / amounts[residues - 1]))
            found.append(
                Diagnostic(
                    "near_zeros",
                    f"{good} is positive but over {factor:{',' if factor < 1e7 else '.0e'}} times "
                    "smaller than every other amount in ",
                    named_rows(sample.index[buys & (y < amounts[residues])]),
                    ". Those are probably zeros, left by rounding or a subtraction, and they "
                    "distort the whole fit. Set them to zero.",
                )
            )
            amounts = amounts[residues:]
        is_count = _are_counts(amounts)
        if is_count and not family.is_discrete:
            counts.append((good, np.average(y[buys] <= 3, weights=sample.raw_weights[buys])))
        found += _heaps(family, good, sample.columns, amounts, is_count)
    if counts:
        (first, few), names = counts[0], listed((good for good, _ in counts), 3)
        text = (
            f"The amounts of {names} are small whole numbers, which look like counts: {few:.0%} of "
            f"the buyers of {first} have at most three. They are fitted as continuous. "
        )
        found.append(Diagnostic("looks_like_counts", text, family.advice.remedy("counts")))
    return found
