"""The report's group effects."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.analysis.plots.groups import ranked_effects
from bayeshurdle.cli.report.pictures import MOST_PICTURES, picture
from bayeshurdle.cli.report.section import Section, attempted, not_pictured
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import FEWEST_IN_A_GROUP, Disclosure

#: With fewer rows, a group's own effect absorbs much of their noise.
_ROWS_FOR_A_CHECK = 20


def group_facts(table: pd.DataFrame) -> dict[str, str]:
    """What a table of predictions did with group effects, if the model has any."""
    return {"Group effects": table.attrs["groups"]} if "groups" in table.attrs else {}


def of_small_groups(fit: Result) -> list[str]:
    """The groupings whose own effects fit their few rows too closely to check the model with."""
    columns = record_of(fit.model).rows.columns
    sizes = {
        own.name: np.median(np.bincount(columns[own.key])) for own in record_of(fit.model).groupings
    }
    return [name for name, size in sizes.items() if size < _ROWS_FOR_A_CHECK]


def _effects(fit: Result, rule: Disclosure | None) -> dict[tuple[str, str], pd.DataFrame]:
    """By grouping and effect, the groups that may be shown."""
    tables = {}
    for grouping in record_of(fit.model).groupings:
        table = fit.group_effects(grouping.name)
        kept = rule.allows_effects(record_of(fit), grouping) if rule else slice(None)
        for effect in grouping.effects:
            if len(rows := table.xs(effect.label)[kept]):
                tables[grouping.name, effect.label] = rows
    return tables


def _overview(rows: pd.DataFrame) -> dict[str, float]:
    return {
        "groups": len(rows),
        "lowest": rows["estimate"].min(),
        "highest": rows["estimate"].max(),
        "surely_below": int((rows["upper"] < 0).sum()),
        "surely_above": int((rows["lower"] > 0).sum()),
    }


def group_effects_sections(fit: Result, rule: Disclosure | None) -> list[Section]:
    if not record_of(fit.model).groupings:
        return []
    hidden = f"Groups of under {FEWEST_IN_A_GROUP} people or very few buyers are left out."

    def fill(section: Section) -> Section:
        if not (tables := _effects(fit, rule)):
            return replace(section, text=hidden)
        names = ["grouping", "effect"]
        index = pd.MultiIndex.from_tuples(list(tables), names=names)
        overview = pd.DataFrame([_overview(rows) for rows in tables.values()], index)
        pictures = [
            picture(f"The effect of each {by} on {on}.", partial(ranked_effects, rows, by, on))
            for (by, on), rows in list(tables.items())[:MOST_PICTURES]
        ]
        rest = [f"{by} on {on}" for by, on in list(tables)[MOST_PICTURES:]]
        notes = [hidden] * bool(rule) + not_pictured(rest, "see group-effects.csv")
        table = Table(overview, "", {"Intervals": "95%"}, (), notes)
        details = pd.concat(tables, names=names)
        return replace(section, table=table, details=details, pictures=pictures)

    text = (
        "What each group adds to an equation's linear predictor, given its own rows. The effect of "
        "a group with few rows is shrunk towards zero. The last two columns count the intervals "
        "that leave zero out."
    )
    return [attempted(Section("group-effects", "Group effects", text), fill)]
