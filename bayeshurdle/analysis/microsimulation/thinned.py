"""Estimates over all the households, with their spread over the draws from a random part."""

import copy
from typing import Any

import numpy as np

from bayeshurdle.analysis.microsimulation.groups import Groups
from bayeshurdle.analysis.microsimulation.households import Displaced, Label
from bayeshurdle.analysis.microsimulation.study import Measure, Study
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit

#: The posterior draws that stand in for a point estimate, under which everyone is computed.
_ANCHORS = 4


class ThinnedStudy(Study):
    """A study without groups, in which only `count` households go through every draw.

    Each total is the survey sampler's difference estimator: that of all the households at the
    estimates, plus how far a draw moves the part's, scaled up. So chance in the choice of the part
    reaches the width of an interval, and not where it lies.
    """

    def __init__(self, fit: Fit, count: int, seed: int, **options: Any) -> None:
        super().__init__(fit, **options)
        rows = random_generator(seed).permutation(np.flatnonzero(self.sample.raw_weights > 0))
        self._part = np.sort(rows[:count]) if count < len(rows) else None

    def totals_by_draw(self, measure: Measure, *changed: Sample | Displaced) -> dict[Label, Array]:
        if (rows := self._part) is None:
            return super().totals_by_draw(measure, *changed)
        points, whole, part = self.points, copy.copy(self), copy.copy(self)
        few = slice(1) if points.plug_in else slice(None, None, -(-len(points) // _ANCHORS))
        whole.points, part.sample = points.take(few), self.sample.take(rows)
        part.groups = Groups.of(None, part.sample)
        anchors = Study.totals_by_draw(whole, measure, *changed)
        drawn = Study.totals_by_draw(part, measure, *(state.take(rows) for state in changed))
        scale = self.sample.raw_weights.sum() / part.sample.raw_weights.sum()
        with np.errstate(all="ignore"):
            return {
                key: anchors[key].mean(axis=0) + scale * (own - own[few].mean(axis=0))
                for key, own in drawn.items()
            }
