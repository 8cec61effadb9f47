"""A file as a fit. Nothing in it is trusted, and nothing in it is run."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd

from bayeshurdle.analysis.comparison.combining import require_one_model
from bayeshurdle.core.bound import BoundModel, DataSummary
from bayeshurdle.core.groups import learn_levels
from bayeshurdle.data.derived_columns import DerivedColumns
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.functions import is_state
from bayeshurdle.data.model_matrix import ModelMatrix, Regressors
from bayeshurdle.data.safe_formula import MOST_COLUMNS
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit, Method
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.storage.design import decode_design, restore_sampling
from bayeshurdle.storage.diagnostics import decode_diagnostics
from bayeshurdle.storage.group_effects import decode_effects, decode_levels
from bayeshurdle.storage.households import decode_table
from bayeshurdle.storage.netcdf import SavedFile, opened
from bayeshurdle.storage.ranges import decode_ranges
from bayeshurdle.storage.saving import as_path
from bayeshurdle.storage.supplied import decode_supplied

#: From a spec and a summary of its data to the model.
Builder: TypeAlias = Callable[[Mapping[str, Any], DataSummary], BoundModel]


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"there is a fault in its {part}")


def _list_of(kind: Any, values: Any, part: str) -> list[Any]:
    _require(isinstance(values, list) and all(isinstance(value, kind) for value in values), part)
    return list(values)


def _diagnostics(header: dict[str, Any], key: str, may_be_private: bool) -> tuple[Diagnostic, ...]:
    texts, marks = _list_of(str, header[key], "warnings"), header.get("marks", {}).get(key)
    return decode_diagnostics(texts, marks, may_be_private)


def _model_matrix(regressors: Regressors, entry: dict[str, Any]) -> ModelMatrix:
    for levels in entry["levels"].values():
        distinct = set(_list_of(str | int | float, levels, "factor levels"))
        _require(0 < len(distinct) == len(levels) <= MOST_COLUMNS, "factor levels")
    _require(all(map(is_state, entry["transforms"].values())), "formula terms")
    _ = (
        regressors.terms
    )  # A formula that is not allowed is refused now, not at the first prediction.
    columns = _list_of(str, entry["columns"], "formula terms")
    if (origin := entry.get("origin")) is not None:
        _require(len(_list_of(float, origin, "formula terms")) == len(columns), "formula terms")
    return ModelMatrix(regressors, columns, entry["levels"], entry["transforms"], origin)


def _derived_columns(header: dict[str, Any]) -> DerivedColumns:
    expressions, states = {}, {}
    for name, text, learnt in _list_of(list, header.get("derived_columns", []), "derived columns"):
        _require(isinstance(name, str) and all(map(is_state, learnt.values())), "derived columns")
        Expression.parse(text)
        expressions[name], states[name] = text, learnt
    return DerivedColumns(expressions, states)


def _model(file: SavedFile, build: Builder) -> BoundModel:
    header = file.header
    _require(type(header["rows"]) is int and header["rows"] > 0, "number of rows")
    constants = {name: float(value) for name, value in header["constants"].items()}
    # The equations come from the spec alone, so the designs are filled in once it is built.
    model_matrices: dict[str, ModelMatrix] = {}
    dropped = _diagnostics(header, "dropped", False)  # Without marks, they hold only counts.
    levels = decode_levels(file)
    summary = DataSummary(model_matrices, constants, header["rows"], dropped, levels)
    model = build(header["spec"], replace(summary, derived_columns=_derived_columns(header)))
    for regressors in model.schema.regressors:
        model_matrices[regressors.name] = _model_matrix(
            regressors, header["designs"][regressors.name]
        )
        # An earlier release took a:b and b:a for two groupings, and its parameters name both.
        name = ":".join(regressors.labels)
        if any(own.startswith(f"group_sd[{name},") for own in header["parameters"]):
            levels.setdefault(name, pd.Index([]))
    if (households := header["households"]) is not None:
        frame = decode_table(households, lambda name: file.array("households", name))
        learnt = learn_levels(model_matrices, frame, levels)
        levels |= {name: own for name, own in learnt.items() if not len(levels.get(name, ()))}
        sample = model.read(frame, observed=True)
        positions = file.array("households", households["positions"])
        _require(positions.shape == (len(sample),) == (model.nobs,), "households")
        model.attach(replace(sample, positions=positions))
    restore_sampling(file, model)
    return model


def _chains(file: SavedFile, count: int) -> Array:
    places = file.header["posterior"]
    order = [position for positions in places.values() for position in positions]
    _require(sorted(order) == list(range(count)), "parameter names")
    chains = np.dstack([file.array("posterior", variable) for variable in places])
    _require(chains.size > 0 and chains.shape[2:] == (count,), "draws")
    return np.ascontiguousarray(chains[..., np.argsort(order)], dtype=float)


def _fit(file: SavedFile, build: Builder) -> Fit:
    header, model = file.header, _model(file, build)
    saved = _list_of(str, header["parameters"], "parameter names")
    chains = _chains(file, len(saved))
    model = decode_supplied(file, model, saved, chains)
    # Parameters are found by name, so that a later release is free to order them otherwise.
    names = saved if model.stored_rows is None else model.parameter_names
    coefficients = {
        name for model_matrix in model.schema.model_matrices.values() for name in model_matrix.names
    }
    _require(sorted(set(names) | coefficients) == sorted(saved), "parameter names")
    order = [saved.index(name) for name in names]
    estimate, covariance = file.array("fit", "estimate"), file.array("fit", "covariance")
    _require(estimate.shape * 2 == covariance.shape == (len(names),) * 2, "estimates")
    chains = np.take(chains, order, axis=2)
    statistics = {name: file.array("sample_stats", name) for name in header["sample_stats"]}
    _require(all(v.shape == chains.shape[:2] for v in statistics.values()), "sampler statistics")
    _require(header["method"] in get_args(Method), "method")
    _require(header["method"] != "nuts" or "diverging" in statistics, "sampler statistics")
    groupings = {grouping.name: grouping for grouping in model.groupings}
    return Fit(
        model, header["method"], tuple(names), estimate[order], covariance[np.ix_(order, order)],
        chains, loglik=float(header["loglik"]), converged=header["converged"] is True,
        warnings=_diagnostics(header, "warnings", header["households"] is not None),
        cov_type=str(header["cov_type"]), sampler_stats=statistics,
        cluster=str(header["cluster"]) if header.get("cluster") else None,
        profiled=tuple(_list_of(str, header.get("profiled", []), "parameter names")),
        edf={name: float(header["edf"][name]) for name in names if name in header.get("edf", ())},
        saved_ranges=decode_ranges(header.get("ranges"), sorted(set(names) - coefficients)),
        effects_by_group=decode_effects(file, groupings, chains[..., 0].size),
        design_variance=decode_design(file, order, chains[..., 0].size),
    )  # fmt: skip


def _mixture(file: SavedFile, build: Builder) -> Mixture:
    header = file.header
    names = _list_of(str | int, header["names"], "names")
    members = file.members(_list_of(dict, header["members"], "fits"))
    fits = {name: _fit(member, build) for name, member in zip(names, members, strict=True)}
    weights = np.array(_list_of(float, header["weights"], "weights"))
    _require(len(weights) == len(fits) and weights.min() >= 0, "weights")
    _require(abs(weights.sum() - 1) < 1e-9, "weights")
    cautions = _diagnostics(header, "warnings", True)
    if header["mixture"] == "stack":
        return Mixture(fits, weights, cautions)
    _require(header["mixture"] == "pool" and len(fits) > 1 and not np.ptp(weights), "imputations")
    require_one_model(fits)
    return Pooled(fits, weights, cautions)


def read_fit(path: str | os.PathLike[str], build: Builder) -> Fit | Mixture:
    """The fit or the mixture of fits in a file, with each model made by `build`."""
    with opened(as_path(path)) as file:
        try:
            return (_mixture if "mixture" in file.header else _fit)(file, build)
        except SpecError as error:
            raise SpecError(f"{path} is refused: ", error.message) from error
