"""The report's latent classes: how common each is, and how it responds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.analysis.classes import class_table
from bayeshurdle.cli.report.effort import Effort
from bayeshurdle.cli.report.grid import Cell, Grid, cells
from bayeshurdle.cli.report.responses import elasticities_section
from bayeshurdle.cli.report.section import Section, attempted
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.results.tables import format_cell
from bayeshurdle.storage.disclosure import FEWEST_IN_A_GROUP, Disclosure

CLASS_ELASTICITIES = "class_elasticities"


def _sizes(fit: Result, seed: int, rule: Disclosure | None) -> pd.DataFrame:
    """By class, its share with an interval, and its members' means if they are enough people."""
    means, effort, shares = class_table(record_of(fit)), Effort.bounded(fit, 1), []
    for number in means.index:
        study = effort.study(seed, fit.model.outcomes[:1], f"p_class{number}")
        shares.append(study.table(study.means(study.predictions)))
    people = means.pop("share") * (rule.count(np.ones(fit.nobs, bool)) if rule else np.inf)
    means.loc[people < FEWEST_IN_A_GROUP] = np.nan
    return pd.concat(shares).set_axis(means.index).join(means)


def classes_sections(fit: Result, seed: int, rule: Disclosure | None) -> list[Section]:
    if (classes := record_of(fit.model).options.classes) is None or classes.count == 1:
        return []

    def fill(section: Section) -> Section:
        sizes, grids, frames = _sizes(fit, seed, rule), [], {}
        found: dict[tuple[str, str], Cell] = {}
        for number, share in zip(sizes.index, cells(sizes, 1, "%"), strict=True):
            name, own = f"Class {number}", elasticities_section(fit.for_class(number), seed, rule)
            found["share", name] = share
            for label, mean in sizes.filter(regex="^mean of ").loc[number].items():
                found[f"members' {label}", name] = (format_cell(mean),)
            if own.details is None:
                continue
            frames[number] = own.details
            if len(own.grids) == 1 and "good" not in own.details.index.names:
                grid = own.grids[0]
                found |= {(f"elasticity in {key[0]}", name): grid.cells[key] for key in grid.marked}
            else:
                grids += [replace(grid, caption=f"{name}. {grid.caption}") for grid in own.grids]
        further = {CLASS_ELASTICITIES: pd.concat(frames, names=["class"])} if frames else {}
        grids.insert(0, Grid("The classes side by side", "", found))
        return replace(section, details=sizes, grids=grids, further=further)

    text = (
        "The answers above are for all classes together. A class's own elasticity takes every "
        "household to be in that class. Intervals hold 95%."
    )
    return [attempted(Section("classes", "Classes", text), fill)]
