"""A fit as a file. Only what is stable goes in: never the standardised parameters."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bayeshurdle.errors import FileError, SpecError, require_flag, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results import idata
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.intervals import parameter_ranges
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.storage import netcdf
from bayeshurdle.storage.atomic import write_files
from bayeshurdle.storage.design import DESIGN_GROUP, encode_design
from bayeshurdle.storage.diagnostics import encode_diagnostics
from bayeshurdle.storage.disclosure import Disclosure
from bayeshurdle.storage.group_effects import GROUP, encode_groups
from bayeshurdle.storage.households import encode_table
from bayeshurdle.storage.ranges import encode_ranges
from bayeshurdle.storage.revealing_terms import revealing_terms
from bayeshurdle.storage.supplied import ADDED_GROUP, encode_supplied

_OF_HOUSEHOLDS = ("observed_data", "log_likelihood")


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"A saved fit needs the path of a file, not a {type(path).__name__}.")
    return Path(path)


def _header(fit: Fit, data: bool) -> dict[str, Any]:
    model, blueprint = fit.model, fit.model.data_summary
    if not model.kind.__module__.startswith("bayeshurdle."):
        raise FileError(
            f"A {model.kind.__name__} fit cannot be saved, because only the package's own models "
            "can be built again from a file. Save result.idata instead."
        )
    model_matrices = {
        name: {
            "columns": model_matrix.columns,
            "levels": model_matrix.levels,
            "transforms": model_matrix.transforms,
        }
        | ({} if model_matrix.origin is None else {"origin": model_matrix.origin})
        for name, model_matrix in blueprint.model_matrices.items()
    }
    dropped, dropped_marks = encode_diagnostics(blueprint.dropped, data)
    warnings, warning_marks = encode_diagnostics(fit.warnings, data)
    places = idata.parameter_groups(fit.names)
    return {
        "spec": model.spec,
        "designs": model_matrices,
        "constants": dict(blueprint.constants),
        "derived_columns": [
            [name, text, blueprint.derived_columns.states[name]]
            for name, text in blueprint.derived_columns.expressions.items()
        ],
        "rows": blueprint.rows,
        "dropped": dropped,
        "method": fit.method,
        "parameters": fit.names,
        "posterior": {variable: positions for variable, (positions, _) in places.items()},
        "sample_stats": list(fit.sampler_stats),
        "loglik": fit.loglik,
        "converged": bool(fit.converged),
        "warnings": warnings,
        "marks": {"warnings": warning_marks, "dropped": dropped_marks},
        "cov_type": fit.cov_type,
        "cluster": fit.cluster,
        "profiled": fit.profiled,
        "edf": dict(fit.edf),
        "ranges": encode_ranges(parameter_ranges(fit)),
        "households": None,
    }


def _arviz_groups(fit: Fit, data: bool, log_likelihood: bool) -> dict[str, netcdf.Group]:
    def legal(name: str, variable: Any) -> str:
        """An outcome can have any name, but a slash would start a group."""
        name = name.replace("/", "_")
        return name if name[0].isalnum() or name in variable.dims else f"_{name}"

    return {
        group: {legal(name, v): (v.dims, v.to_numpy()) for name, v in dataset.variables.items()}
        for group, dataset in idata.datasets(fit, loglik=log_likelihood).items()
        if data or group not in _OF_HOUSEHOLDS
    }


def _contents(
    fit: Fit, data: bool, log_likelihood: bool, person: str | None
) -> tuple[dict[str, Any], dict[str, netcdf.Group]]:
    fit.require_whole("Saving")
    require_flag("data", data)
    require_flag("log_likelihood", log_likelihood)
    sample = fit.model.stored_rows
    if log_likelihood and not (data and sample is not None):
        raise SpecError("log_likelihood=True describes single households, so it needs the data.")
    if person is not None and (data or sample is None):
        raise SpecError(
            f"person={person!r} says whom to protect as the rows are left out, so it needs "
            "data=False and a fit that still has its data."
        )
    rule = None if data or sample is None else Disclosure.of(fit, person)
    header, groups = _header(fit, data), _arviz_groups(fit, data, log_likelihood)
    groups["fit"] = {
        "parameter": (("parameter",), np.array(fit.names)),
        "estimate": (("parameter",), fit.estimate),
        "covariance": (("parameter", "other_parameter"), fit.covariance),
    }
    if fit.model.predictors.supplied:
        header["added_terms"], groups[ADDED_GROUP] = encode_supplied(fit, data)
    if fit.effects_by_group:
        header["groups"], groups[GROUP] = encode_groups(fit, rule)
    if fit.model.options.design:
        header["design"], groups[DESIGN_GROUP] = encode_design(fit, data)
    if sample is not None and data:
        arrays: dict[str, tuple[tuple[str, ...], Array]] = {}

        def put(values: Array) -> str:
            name = f"array_{len(arrays)}"
            arrays[name] = ("row" if len(values) == len(sample) else f"{name}_item",), values
            return name

        positions = put(sample.positions)
        header["households"] = {"positions": positions, **encode_table(sample.frame, put)}
        groups["households"] = arrays
    if rule is not None:
        for message in (*rule.warnings(), *revealing_terms(fit.model, rule)):
            warn(message)
    return header, groups


def encode_fit(
    fit: Fit, data: bool = True, log_likelihood: bool = False, person: str | None = None
) -> bytes:
    """The content of the fit's file. `person` is as in `Disclosure.of`."""
    version = 2 if fit.model.predictors.supplied or fit.model.options.classes else 1
    return netcdf.encode(*_contents(fit, data, log_likelihood, person), version)


def encode_mixture(mixture: Mixture, data: bool = True, person: str | None = None) -> bytes:
    """Each fit as it would be saved alone, side by side in one file."""
    members = [_contents(fit, data, False, person) for fit in mixture.fits.values()]
    warnings, marks = encode_diagnostics(mixture.cautions, data)
    header = {
        "mixture": "pool" if isinstance(mixture, Pooled) else "stack",
        "names": [name if isinstance(name, int) else str(name) for name in mixture.fits],
        "weights": mixture.weights.tolist(),
        "warnings": warnings,
        "marks": {"warnings": marks},
        "members": [own for own, _ in members],
    }
    groups = {
        netcdf.member_prefix(number) + name: group
        for number, (_, own) in enumerate(members)
        for name, group in own.items()
    }
    return netcdf.encode(header, groups, version=2)


def save_mixture(
    mixture: Mixture, path: str | os.PathLike[str], data: bool, person: str | None
) -> None:
    write_files({as_path(path): encode_mixture(mixture, data, person)})


def save(
    fit: Fit,
    path: str | os.PathLike[str],
    data: bool,
    log_likelihood: bool,
    person: str | None = None,
) -> None:
    write_files({as_path(path): encode_fit(fit, data, log_likelihood, person)})
