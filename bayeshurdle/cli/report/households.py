"""The report's summary of the data."""

import numpy as np
import pandas as pd

from bayeshurdle.cli.report.section import Section
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.privacy import FEWEST_HOUSEHOLDS, exceptions


def _describe(values: pd.Series, weights: np.ndarray, microdata: bool) -> dict[str, float]:
    known = np.isfinite(values.to_numpy(dtype=float))
    if not known.any():
        return {"households": 0}
    x, weights = values.to_numpy(dtype=float)[known], weights[known]
    # A mean and a deviation give away the one or two values that differ from all the others.
    if not microdata and (len(x) < FEWEST_HOUSEHOLDS or 0 < exceptions(x) < FEWEST_HOUSEHOLDS):
        return {"households": len(x)}
    mean = np.average(x, weights=weights)
    return {
        "households": len(x),
        "mean": mean,
        "sd": np.sqrt(np.average((x - mean) ** 2, weights=weights)),
        "share_zero": np.average(x == 0, weights=weights),
        "min": x.min(),
        "max": x.max(),
    }


def data_section(model: BoundModel, origin: str, microdata: bool) -> Section:
    """Each column that the model uses. What describes single households needs `microdata`."""
    sample, rows = model.rows, dict[str, dict[str, float]]()
    weights = sample.weights
    for name in dict.fromkeys([*model.outcomes, *model.variables]):
        column = get_column(sample.frame, name)
        if name in sample.columns or not is_text(column):
            rows[name] = _describe(pd.Series(sample.columns.get(name, column)), weights, microdata)
            continue
        groups = pd.Series(weights).groupby(column.array, observed=True).agg(["size", "sum"])
        for level, (count, weight) in groups.iterrows():
            if microdata or count >= FEWEST_HOUSEHOLDS:
                share = weight / groups["sum"].sum()
                rows[f"{name} = {level}"] = {"households": count, "mean": share}
    columns = ["households", "mean", "sd", "share_zero", *(["min", "max"] * microdata)]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)
    facts = {"Source": origin, "Rows" if model.groupings else "Households": f"{model.nobs:,}"}
    facts |= {f"Groups by {own.name}": f"{len(own.levels):,}" for own in model.groupings}
    if model.schema.weights:
        facts["Weighted by"] = model.schema.weights
    if model.options.subset:
        facts["Subset"] = model.options.subset
    if model.sampling:
        facts["Design"] = str(model.sampling)
    table = Table(
        frame.astype({"households": int}), "", facts, (), model.data_summary.dropped,
        {"share_zero": ".3f"},
    )  # fmt: skip
    text = "The columns that the model uses, outcomes first. A factor level's mean is its share."
    return Section("data", "Data", text, table)
