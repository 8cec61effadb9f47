"""The labels and effects of known groups, in a saved fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.core.groups import Grouping
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.storage.households import decode_table, encode_table
from bayeshurdle.storage.netcdf import Group, SavedFile
from bayeshurdle.storage.privacy import FEWEST_HOUSEHOLDS

GROUP = "group_effects"
#: A group with fewer rows may be one household in a panel, so its effect describes that household.
FEWEST_ROWS = 20


def large_groups(fit: Fit, grouping: Grouping) -> Array:
    """Those whose effects may be kept without the data."""
    model, count = fit.model, len(grouping.levels)
    codes = model.rows.columns[grouping.key]
    large = np.bincount(codes, minlength=count) >= FEWEST_ROWS
    for good in model.outcomes:
        buyers = np.bincount(codes, model.family.buys(good, model.rows.columns), minlength=count)
        large &= (buyers == 0) | (buyers >= FEWEST_HOUSEHOLDS)
    return large


def _kept_without_data(fit: Fit, grouping: Grouping) -> Array:
    large = large_groups(fit, grouping)
    if not large.all():
        warn(
            f"The saved fit leaves out the labels and effects of {(~large).sum():,} groups of "
            f"{grouping.name}, which have fewer than {FEWEST_ROWS} rows or {FEWEST_HOUSEHOLDS} "
            "buyers. It will predict for them as for new groups."
        )
    if large.any():
        warn(
            f"The saved fit keeps the labels and effects of {large.sum():,} groups of "
            f"{grouping.name}. If a group is one household, save result.for_new_groups() instead."
        )
    return large


def encode_groups(fit: Fit, data: bool) -> tuple[dict[str, Any], Group]:
    """The header's entry for each grouping with known groups, and the arrays that those name."""
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {}

    def put(values: Array) -> str:
        name = f"array_{len(arrays)}"
        dimensions = [f"{name}_axis_{axis}" for axis in range(values.ndim)]
        if values.dtype == np.float32 and values.ndim == 3:
            dimensions[0] = "draw"
        arrays[name] = tuple(dimensions), values
        return name

    entries, has_rows = {}, fit.model.stored_rows is not None
    for grouping in fit.model.groupings:
        if (own := fit.effects_by_group.get(grouping.name)) is None:
            continue
        kept = _kept_without_data(fit, grouping) if has_rows and not data else slice(None)
        if len(levels := grouping.levels[kept]):
            entries[grouping.name] = {
                "levels": encode_table(pd.DataFrame(index=levels), put),
                "mean": put(own.mean[kept]),
                "root": put(own.root[kept]),
                "draws": put(own.draws[:, kept]),
            }
    return entries, arrays


def decode_levels(file: SavedFile) -> dict[str, pd.Index]:
    """The labels of the known groups, by grouping."""
    return {
        name: decode_table(entry["levels"], lambda array: file.array(GROUP, array)).index
        for name, entry in file.header.get("groups", {}).items()
    }


def decode_effects(
    file: SavedFile, groupings: Mapping[str, Grouping], draws: int
) -> dict[str, GroupEffects]:
    """Their effects."""
    found = {}
    for name, entry in file.header.get("groups", {}).items():
        own = GroupEffects(*(file.array(GROUP, entry[part]) for part in ("mean", "root", "draws")))
        shape = len(groupings[name].levels), len(groupings[name].effects)
        shapes = own.mean.shape, own.root.shape, own.draws.shape
        if shapes != (shape, (*shape, shape[1]), (draws, *shape)):
            raise ValueError("there is a fault in its group effects")
        found[name] = own
    return found
