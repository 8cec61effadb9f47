"""A fit as xarray datasets, in the groups that ArviZ expects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import DRAWS, Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import row_loglik

if TYPE_CHECKING:
    from xarray import Dataset

#: The most numbers that one (chain, draw, household) array may hold: 2 GB.
MOST_CELLS = 250_000_000
_DIMENSIONS = ("chain", "draw", "household")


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


def legal_name(name: str) -> str:
    """Without what NetCDF reads as a group, or PyMC as a submodel or as a hidden variable."""
    name = name.replace("/", "_").replace("::", "_")
    return f"{name}value" if name.endswith("__") else name


def outcome_variables(outcomes: Sequence[str]) -> dict[str, str]:
    """Each outcome's variable: its column's name, unless a dimension or a file rules that out."""
    variables: dict[str, str] = {}
    for outcome in outcomes:
        name, taken = legal_name(outcome), {*_DIMENSIONS, *outcomes, *variables.values()}
        while name in _DIMENSIONS or (name != outcome and name in taken):
            name += "_observed"
        variables[outcome] = name
    return variables


def joint_variable(outcomes: Sequence[str]) -> str:
    """The name under which all the outcomes have one log-likelihood a household."""
    return outcome_variables(outcomes)[outcomes[0]] if len(outcomes) == 1 else "goods"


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
    variables: Mapping[str, tuple[tuple[str, ...], Array]], coords: Mapping[str, object]
) -> "Dataset":
    import xarray

    dataset = xarray.Dataset(
        {name: (dims, np.array(v)) for name, (dims, v) in variables.items()}, coords
    )
    counted = {
        name: np.arange(dataset.sizes[name]) for name in ("chain", "draw") if name in dataset.sizes
    }
    return dataset.assign_coords(counted).assign_attrs(inference_library="bayeshurdle")


def parameter_dataset(names: Sequence[str], chains: Array) -> "Dataset":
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


def household_dataset(sample: Sample, arrays: Mapping[str, Array]) -> "Dataset":
    """Arrays shaped (household,) or (chain, draw, household)."""
    dims = ("chain", "draw", "household")
    names = outcome_variables(list(arrays))
    variables = {names[name]: (dims[-values.ndim :], values) for name, values in arrays.items()}
    return _dataset(variables, {"household": household_labels(sample)})


def observed_dataset(model: BoundModel) -> "Dataset":
    return household_dataset(
        model.rows, {name: model.rows.columns[name] for name in model.outcomes}
    )


def datasets(fit: Fit, loglik: bool = True) -> "dict[str, Dataset]":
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
            "idata_too_large",
            f"idata has no log_likelihood group, which would exceed {MOST_CELLS:,} numbers. "
            "loo() and waic() do not need it.",
        )
    elif loglik:
        values = row_loglik(Draws.of(fit, fit.chains[..., 0].size, estimate=False), sample)
        values = values.reshape(*fit.chains.shape[:2], -1)
        if not model.groupings and (units := model.units) is not None:
            # Only a whole person has a likelihood. It stands under the label of their first row.
            _, first, sizes = np.unique(units, return_index=True, return_counts=True)
            values, sample = values[..., first] * sizes, sample.take(first)
        groups["log_likelihood"] = household_dataset(
            sample, {joint_variable(model.outcomes): values}
        )
    return groups


def _log_prior(fit: Fit) -> "Dataset":
    """Each free parameter's log prior density in u, given those before it and up to a constant."""
    layout = fit.model.layout
    u = layout.standardised(fit.chains)
    densities, product = -0.5 * u**2, array_product(u)
    for position in fit.model.prior.overrides:
        densities[..., position] = fit.model.prior.term(position, product, layout.resolve(product))
    return parameter_dataset(layout.free_names, densities)


def for_arviz(fit: Fit) -> "dict[str, Dataset]":
    """`datasets`, with the prior and its log density wherever the draws are its posterior."""
    groups = datasets(fit, loglik=fit.method != "prior" and fit.latent_class is None)
    if fit.method == "prior":
        groups["prior"] = groups.pop("posterior")
    if fit.model.stored_rows is None:
        return groups
    if fit.cov_type == "posterior" and not fit.has_other_priors:
        groups["log_prior"] = _log_prior(fit)
        if (prior := fit.model.prior).is_proper:
            drawn = fit.model.layout.natural(prior.draw(DRAWS, own_generator()))
            groups["prior"] = parameter_dataset(fit.names, drawn[None])
    if "log_likelihood" in groups and np.ptp(fit.model.rows.weights) > 0:
        warn(
            "arviz_ignores_weights",
            "ArviZ knows nothing of survey weights: idata has each household's unweighted "
            "log-likelihood, so az.loo and az.psense count all households alike. "
            "result.loo() and result.prior_sensitivity() use the weights, and so differ.",
        )
    return groups
