"""How totals by decile and the like move when another sample puts the limits elsewhere.

A sample with too much weight below a limit lowers that limit, which hands the excess to the group
above. What is handed over is like the households that lie near the limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeshurdle.analysis.microsimulation.groups import Groups, weighted_ranks
from bayeshurdle.data.variation import Variation
from bayeshurdle.maths.arrays import Array


@dataclass(frozen=True, eq=False)
class Limit:
    #: The design's deviations of the weight below the limit, less its fixed share of the whole.
    excess: Array
    #: The households near it, and the group that each would be in on either side.
    rows: Array
    below: Array
    above: Array
    #: Their total weight.
    mass: float

    def handed_over(self, weighted: Array, groups: int) -> Array:
        """What each group's total gains for a unit of `excess`."""
        gains, losses = (
            np.bincount(side, weighted[self.rows], groups + 1) for side in (self.above, self.below)
        )
        return (gains - losses)[:groups] / self.mass


def _cells(groups: Groups, place: int, level: int) -> Array:
    """For each group, the one that differs only in having this level; past the last if none has."""
    known = {label: code for code, label in enumerate(groups.labels)}
    wanted = ((*label[:place], level, *label[place + 1 :]) for label in groups.labels)
    return np.array([known.get(label, len(known)) for label in wanted])


def quantile_limits(groups: Groups, weights: Array, variation: Variation) -> Iterator[Limit]:
    for place, values in groups.ranked.items():
        present, ranks = ~np.isnan(values), np.full(len(values), np.nan)
        ranks[present] = weighted_ranks(values[present], weights[present])
        own = [np.nan if label[place] == "missing" else label[place] for label in groups.labels]
        levels, total = np.array(own, float)[groups.codes], weights[present].sum()
        found = np.unique(levels[present])
        # The usual width of a kernel, but within the groups on either side.
        reach = min(0.5 * present.sum() ** (-1 / 3), 0.5 / max(len(found), 1))
        for lower, upper in pairwise(found):
            is_below = levels <= lower
            share = weights[is_below].sum() / total
            near = np.flatnonzero(np.abs(ranks - share) < reach)
            # Values in wide bands leave nobody near the limit, which then stays between two bands.
            if is_below[near].all() or not is_below[near].any() or not weights[near].any():
                continue
            excess = variation.deviations((weights * (is_below - share * present))[:, None])[:, 0]
            sides = (_cells(groups, place, int(k))[groups.codes[near]] for k in (lower, upper))
            yield Limit(excess, near, next(sides), next(sides), weights[near].sum())
