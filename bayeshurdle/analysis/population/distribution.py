"""Quantiles of the population's distribution, and the share of it that meets a condition."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import Changes, require_number
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.population.records import Outcomes, Records
from bayeshurdle.data.evaluation import rows_where
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.frames import get_column, refuse_rows
from bayeshurdle.errors import SpecError, listed
from bayeshurdle.maths.arrays import Array

_MOST_LEVELS = 200


def _levels(q: float | Sequence[float]) -> list[float]:
    levels = np.atleast_1d(np.array(q, object))
    if levels.ndim != 1 or not 0 < len(levels) <= _MOST_LEVELS:
        raise SpecError(f"`q` must be a number or a list of 1 to {_MOST_LEVELS}, as in [0.5, 0.9].")
    for level in levels:
        require_number("Each q", level)
        if not 0 < level < 1:
            raise SpecError(f"Each q must lie between 0 and 1, such as 0.9, not {level:g}.")
    return list(dict.fromkeys(map(float, levels)))


def _weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """As `np.quantile` with "inverted_cdf", in half the time, and NaN for undefined input."""
    order = np.argsort(values)
    below = weights[order].cumsum()
    if np.isnan([values[order[-1]], below[-1], *levels]).any():
        return np.full(len(levels), np.nan)
    # The margins keep rounding, and records without weight at either end, out of it.
    return values[order[np.searchsorted(below / below[-1], levels.clip(2e-12, 1) - 1e-12)]]


def quantiles(
    study: Study, q: float | Sequence[float], of: str, changes: Changes | None, count: int
) -> pd.DataFrame:
    q, goods = _levels(q), study.goods
    records, shape = Records(study, of, changes, count), (len(goods), len(q), len(study.groups))
    wanted = np.broadcast_to(np.array(q)[:, None], shape)

    def read(outcomes: Outcomes, levels: Array) -> Array:
        """Shaped (good and q, group)."""
        found = np.empty(shape)
        for (i, good), (j, span) in product(enumerate(goods), enumerate(records.spans)):
            values, weights = outcomes[good][span], records.weights[span]
            found[i, :, j] = _weighted_quantiles(values, weights, levels[i, :, j])
        return found.reshape(-1, shape[2])

    keys = list(product(goods, q))
    limits = np.median([read(records.simulated(i), wanted) for i in records.central], axis=0)

    def events(outcomes: Outcomes) -> Iterator[Array]:
        for (good, _), limit in zip(keys, limits, strict=True):
            yield outcomes[good] <= limit[records.codes]

    levels = wanted - records.corrections(events).reshape(-1, *shape)
    found = records.each_draw(lambda draw, outcomes: read(outcomes, levels[draw]))
    return records.table(dict(zip(keys, found.swapaxes(0, 1), strict=True)), "q")


def share(
    study: Study, condition: str, of: str, changes: Changes | None, count: int
) -> pd.DataFrame:
    columns, outcomes = Expression.parse(condition).columns, study.model.outcomes
    named = [name for name in outcomes if name in columns]
    if not set(named) & set(study.goods):
        raise SpecError(
            f"The condition {condition!r} must name an outcome ({listed(study.goods)}), as "
            f"'{study.goods[0]} > 0' does. To pick households by their data, use `where`."
        )
    study.goods = named
    explained = {*outcomes, *(study.model.family.also_explained() if of == "outcome" else ())}
    for name in (name for name in columns if name not in explained):
        refuse_rows(
            get_column(study.sample.frame, name).isna().to_numpy(),
            study.sample.index,
            f"The condition needs column {name!r}, which is missing",
            "Fill it in, or leave those households out with `where`.",
        )
    records = Records(study, of, changes, count, columns)

    def events(drawn: Outcomes) -> list[Array]:
        frame = records.sample.frame.copy(deep=False)
        for name in drawn.keys() & columns:
            frame[name] = drawn[name]
        is_unknown = np.isnan([drawn[name] for name in named]).any(axis=0)
        return [np.where(is_unknown, np.nan, rows_where(condition, frame))]

    added = records.corrections(events)[:, 0]
    found = records.each_draw(lambda _, drawn: records.shares(*events(drawn)))
    return records.table({(named[0], "share"): (found + added).clip(0, 1)}, "statistic")
