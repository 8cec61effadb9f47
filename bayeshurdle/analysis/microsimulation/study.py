"""Streams households through every draw, and turns weighted totals into tables with intervals.

For example, the mean of any function f of the parameters and of the data before and after a change:

    study = Study(fit, by="decile(income)")
    taxed = study.changed({"price": {"add": 10}})
    study.table(study.means(lambda old, new: {(good, "loss"): f(old.p, old.d, new.d)}, taxed))

Under a survey design, totals have further rows after those of the draws: the totals at the
estimates, and then those again as each draw's other sample of households would have moved them, a
tiny part of the way. Any smooth function of totals carries such rows along, and `table` scales up
the moves and adds them to the draws. That is the delta method, with no derivative to write down.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import Changes, apply_changes, values_of
from bayeshurdle.analysis.microsimulation.fused import fused_totals
from bayeshurdle.analysis.microsimulation.groups import By, Groups, Where, subgroup
from bayeshurdle.analysis.microsimulation.households import (
    AMOUNTS,
    NEAR_ZERO,
    Displaced,
    Households,
    Label,
    Target,
)
from bayeshurdle.analysis.microsimulation.sampling_error import SamplingError
from bayeshurdle.analysis.predict import check_options, completed_for
from bayeshurdle.core.jobs import progress_bar
from bayeshurdle.core.support import require_support
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.errors import (
    DataError,
    SpecError,
    named_rows,
    require_choice,
    require_flag,
    warn,
)
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.accuracy import with_accurate_rules
from bayeshurdle.results.draws import DRAWS, Draws, choose_goods, find_prediction, require_level
from bayeshurdle.results.fit import Fit

#: From the households as observed, and then in each changed state, to named arrays that broadcast
#: to (draw, row).
Measure: TypeAlias = Callable[..., Mapping[Label, Value]]
#: The part of its sampling error by which a total is moved.
_STEP = 1e-5
#: The posterior draws over which a household's value is averaged, for its part in that error.
_TYPICAL = 32
#: The statistics whose divisor varies from draw to draw, so that they may have no posterior mean.
_RATIOS = re.compile(
    "aggregate|mean_micro|market|participation|amount|.*elasticity|relative_.*|share.*|.*_per_.*"
)


def ratio(top: Value, bottom: Value) -> Array:
    """NaN, never infinity, where there is nothing to divide by."""
    with np.errstate(all="ignore"):
        return np.where(bottom == 0, np.nan, np.divide(top, bottom))


class Study:
    """One analysis of a fit: its households, groups, draws and target.

    `data` may be a `Sample` that is read already, `where` keeps a subgroup, and `options` go to the
    prediction `what`.
    """

    def __init__(
        self,
        fit: Fit,
        /,
        data: Any = None,
        *,
        where: Where = None,
        by: By = None,
        what: str = "mean",
        good: str | None = None,
        calibration: str | None = None,
        level: float = 0.95,
        draws: int = DRAWS,
        summary: bool = True,
        progress: bool = True,
        **options: object,
    ) -> None:
        require_level(level)
        require_flag("progress", progress)
        calibration = "none" if calibration is None else calibration
        require_choice("calibration", calibration, ("none", "additive", "multiplicative"))
        self.fit, self.model, self.level = fit, fit.model, level
        self.points = Draws.of(fit, draws, summary=summary)
        self.goods = choose_goods(self.model, good, implied=True)
        predictions = [find_prediction(self.model, what, name) for name in self.goods]
        for prediction in predictions:
            check_options(prediction, what, options)
        sample = data if isinstance(data, Sample) else self.model.read(data)
        sample = completed_for(self.points, sample, predictions, **options)
        self.sample = self._population(sample, where)
        self.groups = Groups.of(by, self.sample)
        self._sampling = SamplingError.of(fit, self.sample, self.groups, draws, bool(summary))
        #: The total weight of each group.
        self.sizes = self.sum(1.0)
        self._floors: dict[str, float] = {}
        self.target = Target(what, options, calibration, self._floors)
        chances = [find_prediction(self.model, "p_positive", name) for name in self.goods]
        self._refined = partial(
            with_accurate_rules, predictions=predictions, options=options, others=chances
        )
        self.points = self._refined(self.points, [self.sample])
        self._estimate = replace(Draws.at_estimate(fit), new_rule=self.points.new_rule)
        self._baseline = Households(self._estimate, self.sample, self.target)
        self._progress = progress
        self._advance: Callable[[int], None] | None = None
        if calibration != "none":
            self._floors |= {name: self._floor(name) for name in self.goods}

    def _population(self, sample: Sample, where: Where) -> Sample:
        weights = self.model.schema.weights
        if weights is not None and weights not in sample.frame.columns:
            warn(
                "weights_missing",
                f"The model has survey weights, but these data have no column {weights!r}, so "
                "each household counts once.",
            )
        sample = sample if where is None else sample.take(subgroup(where, sample))
        if not sample.raw_weights.any():
            raise DataError(f"Every household has the weight zero. Correct column {weights!r}.")
        return sample

    def _floor(self, good: str) -> float:
        """Checks that `good` can be calibrated, and gives the least mean to divide by."""
        require_support(self.model, "amounts")
        sample = self.sample
        if self.target.what not in AMOUNTS:
            raise SpecError(f"Only amounts can be calibrated, not what={self.target.what!r}.")
        if good not in sample.frame.columns:
            raise DataError(f"Calibration needs observed use, but the data have no {good!r}.")
        observed = values_of(sample, good)
        refuse_rows(
            ~(np.isfinite(observed) & (observed >= 0)),
            sample.index,
            f"Calibration needs observed use, but {good!r} is missing, infinite or negative",
            "Drop those rows, or do without calibration.",
        )
        floor = NEAR_ZERO * np.average(observed, weights=sample.raw_weights)
        if self.target.calibration == "multiplicative":
            small = (self.at_estimate(sample, good, "mean") <= floor) & (observed > 0)
            if small.any():
                warn(
                    "calibrated_additively",
                    f"Predicted {good} is near or below zero in ",
                    named_rows(sample.index[small]),
                    ", which are calibrated additively.",
                )
        return floor

    def include(self, good: str) -> None:
        """Follow one more good, unless it is followed already."""
        if good not in self.goods:
            find_prediction(self.model, self.target.what, good)
            self.goods = [*self.goods, good]
            if self.target.calibration != "none":
                self._floors[good] = self._floor(good)

    def changed(self, changes: Changes, where: Where = None) -> Sample:
        """These households after `changes`, which reach only those that `where` picks."""
        changed = apply_changes(self.model, self.sample, changes, where)
        self.points = self._refined(self.points, [changed])
        return changed

    def at_estimate(self, sample: Sample, good: str, what: str | None = None) -> Array:
        """Each household's demand at the estimates; or, given `what`, that prediction as it is."""
        state = self._baseline
        if sample is not self.sample:
            state = Households(self._estimate, sample, self.target, state)
        with np.errstate(all="ignore"):
            return (state.predict(what, good) if what else state.demand(good))[0]

    def predictions(self, households: Households) -> dict[Label, Array]:
        """The measure that is the target itself."""
        return {(good, self.target.what): households.demand(good) for good in self.goods}

    def has_margins(self, good: str) -> bool:
        """Whether a change in the target splits into taking part and amount."""
        if self.target.what not in AMOUNTS or self.target.calibration != "none":
            return False
        mean, buys, bought = (
            self.at_estimate(self.sample, good, what)
            for what in ("mean", "p_positive", "mean_positive")
        )
        lower = self.model.family.lower_limit(self.sample.columns)
        mean, bought = mean - lower, bought - lower
        # A model that treats zeros as ordinary values has a mean that is no such product.
        is_product = np.allclose(mean[buys > 0], buys[buys > 0] * bought[buys > 0], atol=0)
        return is_product and bool((buys < 1).any())

    @contextmanager
    def passes(self, count: int) -> Iterator[Callable[[int], None]]:
        """One progress bar for `count` passes over the households."""
        if self._advance is not None:
            yield self._advance
            return
        with progress_bar("Simulating", count * len(self.sample), self._progress) as self._advance:
            try:
                yield self._advance
            finally:
                self._advance = None

    def _measured(
        self, measure: Measure, changed: Sequence[Sample | Displaced], points: Draws, rows: Array
    ) -> Mapping[Label, Value]:
        picked = rows if self.groups.names else slice(rows[0], rows[-1] + 1)
        before = Households(points, self.sample.take(picked), self.target)
        after = (Households(points, state.take(picked), self.target, before) for state in changed)
        # Far-out draws may overflow. They stay infinite or NaN, and `table` reports them.
        with np.errstate(all="ignore"):
            return measure(before, *after)

    def stream(
        self, measure: Measure, *changed: Sample | Displaced
    ) -> Iterator[tuple[Array, dict[Label, Array]]]:
        """Households' positions and their measures, slice after slice and group by group."""
        with self.passes(1) as advance:
            for rows, values in self._slices(self.points, measure, changed):
                yield rows, values
                advance(len(rows))

    def _slices(
        self, points: Draws, measure: Measure, changed: Sequence[Sample | Displaced]
    ) -> Iterator[tuple[Array, dict[Label, Array]]]:
        order = np.argsort(self.groups.codes, kind="stable")
        slices = [order[span] for span in points.slices(len(order), 1 + len(changed))]
        found = in_threads(partial(self._measured, measure, changed, points.at_nodes), slices)
        for rows, values in zip(slices, found, strict=True):
            yield rows, {key: points.collapsed(value, len(rows)) for key, value in values.items()}

    def _typical(
        self, measure: Measure, changed: Sequence[Sample | Displaced]
    ) -> dict[Label, Array]:
        """Each household's measures at the estimates, or about their posterior means."""
        points = self.points
        few = slice(1) if points.plug_in else slice(None, None, -(-len(points) // _TYPICAL))
        typical: dict[Label, Array] = defaultdict(lambda: np.empty(len(self.sample)))
        for rows, values in self._slices(points.take(few), measure, changed):
            for key, value in values.items():
                with np.errstate(all="ignore"):
                    typical[key][rows] = value.mean(axis=0)
        return typical

    def _moved(self, values: Value, sampling: SamplingError) -> Array:
        """The further rows of the total of one value a household."""
        with np.errstate(all="ignore"):
            weighted = values * self.sample.raw_weights
            total = self.groups.sum(weighted)
            return np.vstack([total, total + _STEP * sampling.errors(weighted)])

    def sum(self, values: Value) -> Array:
        """Each group's weighted sum of data, one value a household, to combine with `totals`."""
        total = self.groups.sum(values * self.sample.raw_weights)
        if self._sampling is None:
            return total
        same = np.broadcast_to(total, (len(self.points), len(total)))
        return np.vstack([same, self._moved(values, self._sampling)])

    def totals(self, measure: Measure, *changed: Sample | Displaced) -> dict[Label, Array]:
        """The weighted sum of each measure, shaped (draw, group), in memory that does not grow."""
        sums = self.totals_by_draw(measure, *changed)
        if (sampling := self._sampling) is None:
            return sums
        typical = self._typical(measure, changed)
        return {key: np.vstack([sums[key], self._moved(typical[key], sampling)]) for key in sums}

    def totals_by_draw(self, measure: Measure, *changed: Sample | Displaced) -> dict[Label, Array]:
        """`totals`, without the further rows of a design."""
        measured, weights = partial(self._measured, measure, changed), self.sample.raw_weights
        with self.passes(1) as advance:
            sums = fused_totals(self.points, measured, self.groups, weights, advance)
            return sums or self._streamed_totals(measure, *changed)

    def _streamed_totals(
        self, measure: Measure, *changed: Sample | Displaced
    ) -> dict[Label, Array]:
        sums: dict[Label, Array] = {}
        for rows, values in self.stream(measure, *changed):
            weights = self.sample.raw_weights[rows]
            groups, starts = np.unique(self.groups.codes[rows], return_index=True)
            spans = list(map(slice, starts, [*starts[1:], len(rows)]))
            for key, value in values.items():
                if key not in sums:
                    sums[key] = np.zeros((len(self.points), len(self.groups)))
                with np.errstate(all="ignore"):
                    for group, span in zip(groups, spans, strict=True):
                        sums[key][:, group] += value[:, span] @ weights[span]
        return sums

    def means(self, measure: Measure, *changed: Sample | Displaced) -> dict[Label, Array]:
        """The weighted mean of each measure, shaped (draw, group)."""
        totals = self.totals(measure, *changed)
        return {key: ratio(total, self.sizes) for key, total in totals.items()}

    def by_draw(self, value: Value) -> Array:
        """A function of totals as (draw, group), with the households' sampling error added."""
        count = len(self.points)
        if self._sampling is None or np.ndim(value) < 2:
            return np.broadcast_to(value, (count, len(self.groups)))
        drawn, moved = value[:count].copy(), value[count + 1 :]
        with np.errstate(invalid="ignore"):
            drawn[-len(moved) :] += np.where(moved == value[count], 0, moved - value[count]) / _STEP
        return drawn

    def table(
        self, values: Mapping[Label, Value], names: Sequence[str] = ("statistic",)
    ) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` from (draw, group) arrays keyed by (good, *`names`).

        The index is the good, if there are several, then the group, if any, and then `names`.
        Without `summary` that is the columns, and each row is a draw.
        """
        goods = list(dict.fromkeys(key[0] for key in values))
        full = {key: self.by_draw(value) for key, value in values.items()}
        cells = {
            (good, *label, *key[1:]): (value[:, group], group)
            for good in goods
            for group, label in enumerate(self.groups.labels)
            for key, value in full.items()
            if key[0] == good
        }
        index = labelled(list(cells), ["good", *self.groups.names, *names])
        index = index if len(goods) > 1 else index.droplevel(0)
        columns, groups = zip(*cells.values(), strict=True)
        matrix, owners = np.column_stack(columns), np.array(groups)
        table = self._summarised(matrix, index, owners)
        finite = np.isfinite(table.to_numpy())
        if (bad := ~np.where(self._df[owners] == 0, finite[:, 0], finite.all(axis=1))).any():
            first = self.points.values(self.sample.take(slice(128)))
            reason = self.model.family.advice.why_infinite(self.target.what, first) or (
                "There is no demand to divide by, or some draws give no finite prediction."
            )
            rows = named_rows(table.index[bad])
            warn("result_not_finite", "The result is not finite in ", rows, ". ", reason)
        if self.fit.design_variance is not None:
            if self.points.summary:
                table["se"] = self._standard_errors(matrix, owners)
            table.attrs["variation"] = "parameters" + " and households" * bool(self._sampling)
            named = (", ".join(map(str, label)) or "all" for label in self.groups.labels)
            table.attrs["df"] = dict(zip(named, map(int, self._df), strict=True))
        return self.points.answer(
            self.points.labelled(table, self.sample), self.fit, self._df[owners]
        )

    def _standard_errors(self, matrix: Array, groups: Array) -> Array:
        with np.errstate(all="ignore"):
            errors = pd.DataFrame(matrix[self.points.plug_in :]).std(skipna=False).to_numpy()
        if self._sampling is None:
            return errors
        blind = [d.is_one_unit or not (d.df or d.rank > 0) for d in self._sampling.domains]
        return np.where(np.array(blind)[groups], np.nan, errors)

    @cached_property
    def _df(self) -> Array:
        """Each group's degrees of freedom: its own as a domain, but no more than the draws'."""
        if self._sampling is None:
            return np.full(len(self.groups), self.points.df)
        return np.minimum([domain.df for domain in self._sampling.domains], self.points.df)

    def summarise(self, matrix: Array, index: pd.Index, groups: Array | int = 0) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` for columns from `by_draw`, each of one of the groups."""
        return self.points.answer(
            self._summarised(matrix, index, groups), self.fit, self._df[groups]
        )

    def _summarised(self, matrix: Array, index: pd.Index, groups: Array | int) -> pd.DataFrame:
        df = np.broadcast_to(self._df[groups], len(index))
        if self.points.df and not df.all():
            warn(
                "no_degrees_of_freedom",
                "There is no interval in ",
                named_rows(index[df == 0]),
                ", whose households lie in one primary unit, or in one of each stratum. That "
                "leaves no degrees of freedom. Merge or widen those domains.",
            )
        names = index.get_level_values(-1) if index.names[-1] == "statistic" else ()
        known = {name for name in set(names) - {self.target.what} if _RATIOS.fullmatch(str(name))}
        ratios = np.array([name in known for name in names] or False)
        return self.points.summarise(matrix, index, self.level, df, ratios)


def labelled(keys: Sequence[Label], names: list[str]) -> pd.MultiIndex:
    """An index whose levels keep the order given, so that pandas can slice it without sorting."""
    coded = [pd.factorize(pd.Series(level)) for level in zip(*keys, strict=True)]
    return pd.MultiIndex([found for _, found in coded], [codes for codes, _ in coded], names=names)
