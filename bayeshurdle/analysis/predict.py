"""Predictions for each household, with intervals."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.family import Prediction
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, counted_rows, warn
from bayeshurdle.results.draws import DRAWS, Draws, choose_goods, find_prediction, require_level
from bayeshurdle.results.fit import Fit


def check_options(prediction: Prediction, what: str, options: dict[str, Any]) -> None:
    try:
        inspect.signature(prediction).bind(None, None, **options)
    except TypeError as error:
        raise SpecError(f"what={what!r}: {error}.") from error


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
    **options: Any,
) -> pd.DataFrame:
    require_level(level)
    model, points = fit.model, Draws.of(fit, draws)
    data = None if data is None else as_frame(data)
    sample, tables = model.read(data), {}
    for name in choose_goods(model, good):
        prediction = find_prediction(model, what, name)
        check_options(prediction, what, options)
        parts = [
            points.summarise(points.evaluate(prediction, sample.take(rows), **options), level=level)
            for rows in points.slices(len(sample))
        ]
        table = pd.concat(parts)
        if (bad := ~np.isfinite(table.to_numpy()).all(axis=1)).any():
            reason = model.family.why_infinite(what, points.values(sample)) or ""
            warn(
                f"The {what} of {name}, or its interval, is not finite in "
                f"{counted_rows(sample.index[bad])}. {reason}".strip()
            )
        tables[name] = aligned(table, sample, data)
    return tables[name] if len(tables) == 1 else pd.concat(tables, names=["good"])
