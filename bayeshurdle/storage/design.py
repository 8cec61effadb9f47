"""A fit's survey design in a file. Without the data it keeps no weight and nothing by unit."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.sampling import Replicates, Sampling, Strata
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.design_variance import DesignVariance, Influence
from bayeshurdle.results.fit import Fit
from bayeshurdle.storage.households import decode_table, encode_table
from bayeshurdle.storage.netcdf import Group, SavedFile

DESIGN_GROUP = "design"


def encode_design(fit: Fit, data: bool) -> tuple[dict[str, Any], Group]:
    """The header's entry, and the arrays that it names."""
    entry: dict[str, Any] = {}
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {}

    def put(values: Array) -> str:
        name = f"array_{len(arrays)}"
        arrays[name] = tuple(f"{name}_axis_{axis}" for axis in range(values.ndim)), values
        return name

    if design := fit.design_variance:
        entry |= {"description": design.description, "df": design.df}
        entry["effects"] = put(design.effects)
        if data and (influence := design.influence) and influence.normals.size:
            entry["influence"] = [put(own) for own in vars(influence).values() if own is not None]
    if data and (sampling := fit.model.sampling):
        entry["weights"] = put(sampling.weights)
        if isinstance(sampling, Strata):
            entry |= {"units": encode_table(sampling.table, put)}
            entry["by_position"] = sampling.by_position
        else:
            entry["replicates"] = sampling.names
    return entry, arrays


def restore_sampling(file: SavedFile, model: BoundModel) -> None:
    """Give a model that has its rows back the design of the whole survey, too."""
    entry, survey = file.header.get("design", {}), model.options.design
    if survey is None or model.stored_rows is None:
        return
    weights = file.array(DESIGN_GROUP, entry["weights"])
    sampling: Sampling
    if survey.replicates is None:
        table = decode_table(entry["units"], lambda name: file.array(DESIGN_GROUP, name))
        sampling = Strata(survey, weights, table, entry["by_position"] is True)
    else:
        sampling = Replicates(survey, weights, tuple(map(str, entry["replicates"])))
    model.data_summary = replace(model.data_summary, sampling=sampling)
    _ = model.variation  # Units that do not match the rows fail now, not at the first total.


def decode_design(file: SavedFile, order: list[int], draws: int) -> DesignVariance | None:
    """`order` holds each parameter's position in the file."""
    if "df" not in (entry := file.header.get("design", {})):
        return None
    effects, influence = file.array(DESIGN_GROUP, entry["effects"]), None
    is_sound = type(entry["df"]) is int and entry["df"] >= 0 and effects.shape == np.shape(order)
    if "influence" in entry:
        influence = Influence(*(file.array(DESIGN_GROUP, name) for name in entry["influence"]))
        known = np.arange(len(influence.normals))
        rows = known if influence.rows is None else influence.rows
        is_sound &= influence.normals.shape[1:] == influence.axes.shape[1:]
        is_sound &= rows.shape == (draws,) and rows.dtype.kind == "i"
        is_sound &= bool(np.isin(rows, known).all())
    if not is_sound:
        raise ValueError("there is a fault in its design")
    return DesignVariance(str(entry["description"]), entry["df"], effects[order], influence)
