"""Predictions for each household, with intervals."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.family import Prediction
from bayeshurdle.core.imputation import completed, lacking
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.missing import any_gap
from bayeshurdle.data.sample import Sample
from bayeshurdle.engine.threads import in_threads
from bayeshurdle.errors import SpecError, named_rows, warn
from bayeshurdle.messages import keyword
from bayeshurdle.results.accuracy import with_accurate_rules
from bayeshurdle.results.draws import DRAWS, Draws, choose_goods, find_prediction, require_level
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.residuals import read_for_prediction


def check_options(prediction: Prediction, what: str, options: dict[str, Any]) -> None:
    try:
        inspect.signature(prediction).bind(None, None, **options)
    except TypeError as error:
        raise SpecError(keyword("what", what), f": {error}.") from error


def completed_for(
    points: Draws, sample: Sample, predictions: Iterable[Prediction], **options: Any
) -> Sample:
    """The households with imputed values in their gaps, warning if `predictions` use them."""
    if not (gaps := points.model.schema.gaps(sample)):
        return sample
    point, part = points.take(slice(1)), sample.take(any_gap(gaps, len(sample)))
    is_needed = any(np.isnan(point.evaluate(f, part, **options)).any() for f in predictions)
    return completed(points.model, sample, quiet=not is_needed)


def aligned(table: pd.DataFrame, sample: Sample, data: Any) -> pd.DataFrame:
    """`table` under the user's index. Rows of new data that had to be dropped come back as NaN."""
    if data is None:
        return table.set_axis(sample.index)
    index = as_frame(data).index
    return table.set_axis(sample.positions).reindex(range(len(index))).set_axis(index)


def predict(
    fit: Fit,
    data: Any = None,
    what: str = "mean",
    good: str | None = None,
    level: float = 0.95,
    draws: int = DRAWS,
    summary: bool = True,
    **options: Any,
) -> pd.DataFrame:
    require_level(level)
    model, points = fit.model, Draws.of(fit, draws, summary=summary)
    data = None if data is None else as_frame(data)
    (model, sample), tables = read_for_prediction(model, data), {}
    gaps = model.schema.gaps(sample)
    lacks, unknown = any_gap(gaps, len(sample)), np.zeros(len(sample), bool)
    predictions = {
        name: find_prediction(model, what, name) for name in choose_goods(model, good, implied=True)
    }
    for prediction in predictions.values():
        check_options(prediction, what, options)
    points.require_room(len(sample) * len(predictions))
    points = with_accurate_rules(points, [sample], list(predictions.values()), options)

    columns = points.summarise(np.zeros((len(points), 1))).columns
    cells = np.empty((len(columns), len(predictions), len(sample)))

    def fill(rows: slice) -> None:
        """One table for all goods, good by good, since a table costs more than its numbers."""
        found = points.evaluate_each(predictions.values(), sample.take(rows), options)
        part = points.summarise(np.hstack([*found]), level=level)
        cells[..., rows] = part.to_numpy().T.reshape(*cells.shape[:2], -1)

    list(in_threads(fill, points.slices(len(sample), len(model.outcomes))))
    for name, values in zip(predictions, cells.transpose(1, 2, 0), strict=True):
        table = pd.DataFrame(values, columns=columns, copy=False)
        bad = ~np.isfinite(values if points.df else values[:, :1]).all(axis=1)
        unknown |= bad & lacks
        if (bad := bad & ~lacks).any():
            reason = model.family.advice.why_infinite(what, points.values(sample)) or ""
            lead = f"The {what} of {name}, or its interval, is not finite in "
            where = named_rows(sample.index[bad]), *((". ", reason) if reason else ".")
            warn("prediction_not_finite", lead, *where)
        tables[name] = aligned(table, sample, data)
    if unknown.any():
        needed = {name: gap & unknown for name, gap in gaps.items() if (gap & unknown).any()}
        remedy = f", so the {what} is NaN there. Fill in the values to get it."
        warn("prediction_missing", lacking(sample, needed), remedy)
    table = tables[name] if len(tables) == 1 else pd.concat(tables, names=["good"])
    return points.answer(points.labelled(table, sample), fit)
