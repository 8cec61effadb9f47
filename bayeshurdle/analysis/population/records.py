"""A synthetic population: several simulated records for each household, under each draw.

All draws simulate the same records from common random numbers, so they differ by their parameters
and hardly by chance. The error that they then share is measured with fresh numbers and taken out.
That, and a design's sampling error, are both errors in a probability: they are added to a share,
and subtracted from the level at which a quantile is read, which is Woodruff's method.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import Changes
from bayeshurdle.analysis.microsimulation.households import Label
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.analysis.population.common_numbers import CommonNumbers
from bayeshurdle.core.parameters import Values
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.errors import require_choice, require_count, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.group_effects import Normal, with_means

#: By column, one value a record.
Outcomes: TypeAlias = Mapping[str, Array]
#: For each quantity wanted, whether each record counts towards its probability.
Events: TypeAlias = Callable[[Outcomes], Iterable[Array]]
RECORDS, _MOST_RECORDS = 50_000, 5_000_000
#: The simulations with fresh numbers that measure the common error.
_FRESH = 64
#: Noise of this part of the draws' standard deviation widens an interval by a tenth.
_NOISY = 0.42


class Records:
    """They lie group by group. `columns` are those of the data that `sample.frame` keeps."""

    def __init__(
        self,
        study: Study,
        of: str,
        changes: Changes | None,
        records: int,
        columns: Sequence[str] = (),
    ) -> None:
        require_choice("of", of, ("outcome", "usual"))
        require_count("records", records, most=_MOST_RECORDS)
        model, groups = study.model, study.groups
        self._study, self._is_usual = study, of == "usual"
        self._simulator: Callable[..., Outcomes] = model.family.simulate
        if self._is_usual:
            self._simulator = model.family.usual_simulator() or self._means
        self._is_random = bool(model.groupings) or self._simulator != self._means
        if not self._is_random:
            warn(
                "usual_without_effects",
                "This model has no group effects and no purchase hurdle, so usual consumption "
                "varies with the regressors alone, and its spread is understated. Fit repeated "
                "records with a term such as (1 | person).",
            )
        sample = study.sample if changes is None else study.changed(changes)
        #: Usual consumption is of the population of groups, so no group's effects are known.
        self._points = replace(study.points, effects={}) if self._is_usual else study.points
        #: A few draws, whose median stands for them all.
        self.central = np.unique(np.linspace(0, len(study.points) - 1, 9).astype(int))
        shares = ratio(sample.raw_weights, groups.sum(sample.raw_weights)[groups.codes])
        # Records come in pairs, whose difference shows the noise.
        pairs = np.ceil(np.nan_to_num(shares) * records / len(groups) / 2).clip(1).astype(int)
        self._copies = 2 * pairs if self._is_random else np.ones_like(pairs)
        order = np.argsort(groups.codes, kind="stable")
        self._rows = np.repeat(order, self._copies[order])
        kept = sample.frame.loc[:, sample.frame.columns.isin(columns)]
        self.sample = replace(sample, frame=kept).take(self._rows)
        #: They sum to one in each group.
        self.weights = (shares / self._copies)[self._rows]
        self.codes = groups.codes[self._rows]
        self._starts = np.searchsorted(self.codes, range(len(groups)))
        self.spans = list(map(slice, self._starts, [*self._starts[1:], None]))

    def _means(self, p: Values, d: Values, *_: object) -> Outcomes:
        family = self._study.model.family
        return {good: family.predictions(good)["mean"](p, d) for good in self._study.goods}

    def _with_effects(self, point: Draws, rng: np.random.Generator) -> Values:
        """An effect that is not known is drawn for each record, and so is integrated over."""
        sample, normals = self.sample, []
        p = point.values_without_effects(sample)
        for grouping in point.model.groupings:
            codes, known = sample.columns[grouping.key], point.effects.get(grouping.name)
            values = Normal.of(grouping, known, p, codes).draw((1, len(sample)), rng)
            if known and known.source and known.is_mean[0]:
                seen = ~point.is_new(grouping, sample)
                values[:, seen] = known.source.sample(1, codes[seen], rng)
            normals.append(Normal(grouping, list(values.transpose(2, 0, 1)), None))
        return with_means(p, normals, sample)

    def simulated(self, draw: int, stream: int = 0) -> Outcomes:
        """Under one draw. Stream 0 holds the common numbers."""
        rng, shape = CommonNumbers(stream), (1, len(self.sample))
        with np.errstate(all="ignore"):  # Far-out draws may overflow, and the table reports them.
            p = self._with_effects(self._points.take(slice(draw, draw + 1)), rng)
            drawn = self._simulator(p, self.sample.columns, shape, rng)
        return {name: np.broadcast_to(values, shape)[0] for name, values in drawn.items()}

    def each_draw(self, statistic: Callable[[int, Outcomes], Array]) -> Array:
        """A statistic of each draw's position and outcomes, stacked along a first axis."""
        count, rows, found = len(self._points), len(self._study.sample), []
        with self._study.passes(1) as advance:
            for value in in_threads(lambda i: statistic(i, self.simulated(i)), range(count)):
                found.append(value)
                advance(rows * len(found) // count - rows * (len(found) - 1) // count)
        return np.array(found)

    def shares(self, event: Array) -> Array:
        """The weighted mean within each group."""
        return np.add.reduceat(self.weights * event, self._starts)

    def _measured(self, events: Events, draws: Array) -> tuple[Array, Array]:
        """Over these draws, each household's chances and the error of the common numbers."""
        distinct, counts = np.unique(draws, return_counts=True)
        signs = np.resize([1.0, -1.0], len(self.sample))

        def fresh(place: int) -> Array:
            found = events(self.simulated(draws[place], 1 + place))
            return np.array([np.bincount(self._rows, event) for event in found])

        def common(draw: int) -> list[tuple[Array, Array]]:
            return [(self.shares(e), self.shares(signs * e)) for e in events(self.simulated(draw))]

        chances = reduce(np.add, in_threads(fresh, range(len(draws)))) / len(draws) / self._copies
        exact = np.array([self.shares(chance[self._rows]) for chance in chances])
        shares, noise = np.moveaxis(np.array([*in_threads(common, distinct)]), 2, 0)
        is_noisy = noise.std(axis=0) > _NOISY * shares.std(axis=0) + 1e-12
        # An event so rare, or so usual, that only fresh numbers ever show the other case.
        is_missed = (np.ptp(shares, axis=0) == 0) & (np.abs(exact - shares[0]) > 1e-12)
        if len(distinct) >= _FRESH / 2 and (is_noisy | is_missed).any():
            warn(
                "simulation_noise",
                f"With {len(self.sample):,} simulated records, chance alters the width of some "
                "intervals by more than a tenth. Give more `records`, or use fewer groups.",
            )
        return chances, exact - np.average(shares, axis=0, weights=counts)

    def corrections(self, events: Events) -> Array:
        """What to add to each probability, shaped (draw, event, group)."""
        study, points = self._study, self._points
        repeats = _FRESH if self._is_random else 1
        picked = np.linspace(points.plug_in, len(points), repeats, endpoint=False).astype(int)
        chances, error = self._measured(events, picked)
        added = np.repeat(error[None], len(points), axis=0)
        if points.plug_in:
            chances, added[0] = self._measured(events, np.zeros(repeats, int))
        for place, chance in enumerate(chances):
            share = ratio(study.sum(chance), study.sizes)
            added[:, place] += study.by_draw(share) - np.atleast_2d(share)[0]
        return added

    def table(self, values: Mapping[Label, Array], name: str) -> pd.DataFrame:
        """From (draw, group) arrays that hold the design's sampling error already."""
        study = self._study
        further = max(len(np.atleast_2d(study.sizes)) - len(self._points), 0)
        padded = {key: np.pad(value, [(0, further), (0, 0)]) for key, value in values.items()}
        study.points = self._points  # So that the table says what was done with group effects.
        return study.table(padded, [name])
