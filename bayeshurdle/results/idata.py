"""A fit as xarray datasets, in the groups that ArviZ expects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import row_loglik

#: The most numbers that one (chain, draw, household) array may hold: 2 GB.
MOST_CELLS = 250_000_000


def parameter_groups(names: Sequence[str]) -> dict[str, tuple[list[int], list[str]]]:
    """Positions and labels by variable, so that ArviZ prints `rho[a,b]` as we do."""
    groups: dict[str, tuple[list[int], list[str]]] = {}
    for position, name in enumerate(names):
        variable, _, label = name.partition("[")
        positions, labels = groups.setdefault(variable, ([], []))
        positions.append(position)
        labels += [label[:-1]] if label else []
    return groups


def term_dimension(variable: str) -> str:
    return f"{variable}_term"


def household_labels(sample: Sample) -> Array:
    """The user's index where it can label a dimension; else positions in the user's table."""
    index = sample.index
    if index.nlevels > 1 or not index.is_unique:
        return sample.positions
    return (
        np.asarray(index)
        if index.dtype.kind in "iuf"
        else np.array([str(label) for label in index])
    )


def _dataset(
    variables: Mapping[str, tuple[tuple[str, ...], Array]], coords: Mapping[str, Any]
) -> Any:
    import xarray

    dataset = xarray.Dataset(
        {name: (dims, np.array(v)) for name, (dims, v) in variables.items()}, coords
    )
    counted = {
        name: np.arange(dataset.sizes[name]) for name in ("chain", "draw") if name in dataset.sizes
    }
    return dataset.assign_coords(counted).assign_attrs(inference_library="bayeshurdle")


def parameter_dataset(names: Sequence[str], chains: Array) -> Any:
    variables: dict[str, tuple[tuple[str, ...], Array]] = {}
    coords = {}
    for variable, (positions, labels) in parameter_groups(names).items():
        if labels:
            coords[term_dimension(variable)] = labels
            variables[variable] = (
                ("chain", "draw", term_dimension(variable)),
                chains[..., positions],
            )
        else:
            variables[variable] = ("chain", "draw"), chains[..., positions[0]]
    return _dataset(variables, coords)


def household_dataset(sample: Sample, arrays: Mapping[str, Array]) -> Any:
    """Arrays shaped (household,) or (chain, draw, household)."""
    dims = ("chain", "draw", "household")
    variables = {name: (dims[-values.ndim :], values) for name, values in arrays.items()}
    return _dataset(variables, {"household": household_labels(sample)})


def observed_dataset(model: BoundModel) -> Any:
    return household_dataset(
        model.rows, {name: model.rows.columns[name] for name in model.outcomes}
    )


def datasets(fit: Fit, loglik: bool = True) -> dict[str, Any]:
    """Draws, sampler statistics and, where the fit has its data, outcomes and log-likelihoods."""
    groups = {"posterior": parameter_dataset(fit.names, fit.chains)}
    if fit.sampler_stats:
        statistics = {name: (("chain", "draw"), v) for name, v in fit.sampler_stats.items()}
        groups["sample_stats"] = _dataset(statistics, {})
    model, sample = fit.model, fit.model.stored_rows
    if sample is None:
        return groups
    groups["observed_data"] = observed_dataset(model)
    if loglik and fit.chains[..., 0].size * len(sample) > MOST_CELLS:
        warn(
            f"idata has no log_likelihood group, which would exceed {MOST_CELLS:,} numbers. "
            "loo() and waic() do not need it."
        )
    elif loglik:
        name = model.outcomes[0] if len(model.outcomes) == 1 else "goods"
        values = row_loglik(Draws.of(fit, fit.chains[..., 0].size, estimate=False), sample)
        values = values.reshape(*fit.chains.shape[:2], -1)
        groups["log_likelihood"] = household_dataset(sample, {name: values})
    return groups
