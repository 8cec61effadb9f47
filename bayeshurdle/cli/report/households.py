"""The report's summary of the data."""

import numpy as np
import pandas as pd

from bayeshurdle.cli.report.section import Section
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import FEWEST_PEOPLE, Disclosure


def _describe(values: pd.Series, weights: np.ndarray, rule: Disclosure | None) -> dict[str, float]:
    known = np.isfinite(values.to_numpy(dtype=float))
    if not known.any():
        return {"households": 0}
    x, weights = values.to_numpy(dtype=float)[known], weights[known]
    if rule and not rule.allows_moments(values.to_numpy(dtype=float)):
        return {"households": len(x)}
    has_few_zeros = rule is not None and rule.take(known).singles_out(1.0 * (x == 0))
    mean = np.average(x, weights=weights)
    return {
        "households": len(x),
        "mean": mean,
        "sd": np.sqrt(np.average((x - mean) ** 2, weights=weights)),
        "share_zero": np.nan if has_few_zeros else np.average(x == 0, weights=weights),
        "min": x.min(),
        "max": x.max(),
    }


def data_section(model: BoundModel, origin: str, rule: Disclosure | None) -> Section:
    """Each column that the model uses. Under a `rule`, nothing that describes single people."""
    sample, rows = model.rows, dict[str, dict[str, float]]()
    weights = sample.weights
    for name in dict.fromkeys([*model.outcomes, *model.variables]):
        column = get_column(sample.frame, name)
        if name in sample.columns or not is_text(column):
            rows[name] = _describe(pd.Series(sample.columns.get(name, column)), weights, rule)
            continue
        groups = pd.Series(weights).groupby(column.array, observed=True)
        cells = groups.ngroup().fillna(-1).to_numpy(int)
        people = rule.counts(cells) if rule else None
        for cell, (level, (count, weight)) in enumerate(groups.agg(["size", "sum"]).iterrows()):
            if people is None or people[cell] >= FEWEST_PEOPLE:
                share = weight / weights[cells >= 0].sum()
                rows[f"{name} = {level}"] = {"households": count, "mean": share}
    columns = ["households", "mean", "sd", "share_zero", *(["min", "max"] * (rule is None))]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)
    facts = {"Source": origin, "Rows" if model.unit_groupings else "Households": f"{model.nobs:,}"}
    facts |= {f"Groups by {own.name}": f"{len(own.levels):,}" for own in model.groupings}
    if rule:
        facts["People counted by"] = str(rule)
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
