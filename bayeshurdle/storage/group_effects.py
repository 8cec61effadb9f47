"""The labels and effects of known groups, in a saved fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeshurdle.core.groups import Grouping
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.storage.disclosure import FEWEST_IN_A_GROUP, FEWEST_PEOPLE, Disclosure
from bayeshurdle.storage.households import decode_table, encode_table
from bayeshurdle.storage.netcdf import Group, SavedFile

GROUP = "group_effects"


def _kept(fit: Fit, grouping: Grouping, rule: Disclosure) -> Array:
    allowed = rule.allows_effects(fit, grouping)
    if not allowed.all():
        text = (
            f"The saved fit leaves out the labels and effects of {(~allowed).sum():,} groups of "
            f"{grouping.name}, which have fewer than {FEWEST_IN_A_GROUP} people or {FEWEST_PEOPLE} "
            "buyers. It will predict for them as for new groups."
        )
        warn("group_effects_withheld", text)
    return allowed


def encode_groups(fit: Fit, rule: Disclosure | None) -> tuple[dict[str, Any], Group]:
    """The header's entry for each grouping with known groups, and the arrays that those name."""
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {}

    def put(values: Array, by_draw: bool = False) -> str:
        name = f"array_{len(arrays)}"
        dimensions = [f"{name}_axis_{axis}" for axis in range(values.ndim)]
        if by_draw:
            dimensions[0] = "draw"
        arrays[name] = tuple(dimensions), values
        return name

    entries = {}
    for grouping in fit.model.groupings:
        if (own := fit.effects_by_group.get(grouping.name)) is None:
            continue
        kept = slice(None) if rule is None else _kept(fit, grouping, rule)
        if len(levels := grouping.levels[kept]):
            entries[grouping.name] = {
                "levels": encode_table(pd.DataFrame(index=levels), put),
                "mean": put(own.mean[kept]),
                "root": put(own.root[kept]),
                "draws": put(own.draws[:, kept], by_draw=True),
            }
            if own.quantiles is not None:
                entries[grouping.name]["quantiles"] = put(own.quantiles[kept])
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
    """The effects of the known groups, by grouping."""
    found = {}
    for name, entry in file.header.get("groups", {}).items():
        parts = ["mean", "root", "draws", *(["quantiles"] if "quantiles" in entry else [])]
        own = GroupEffects(*(file.array(GROUP, entry[part]) for part in parts))
        shape = len(groupings[name].levels), len(groupings[name].effects)
        shapes = own.mean.shape, own.root.shape, own.draws.shape
        if shapes != (shape, (*shape, shape[1]), (draws, *shape)):
            raise ValueError("there is a fault in its group effects")
        found[name] = own
    return found
