"""PyMC's draws as a fit, once they are known to come from this model's likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayeshurdle import compat
from bayeshurdle.bridge import names
from bayeshurdle.compat import Container
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import Objective
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.layout import array_product, covers
from bayeshurdle.core.predictors import DrawSource
from bayeshurdle.errors import FitError, SpecError, listed
from bayeshurdle.inference.chains import Chains, Settings
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.posterior import posterior_in
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.results.idata import joint_variable, parameter_groups

if TYPE_CHECKING:
    import pymc

#: What PyMC's several samplers call each statistic, by ArviZ's name.
_STATISTICS = {
    "diverging": ("diverging",), "energy": ("energy",), "lp": ("lp", "logp"),
    "n_steps": ("n_steps",), "step_size": ("step_size",), "tree_depth": ("tree_depth", "depth"),
    "reached_max_treedepth": ("reached_max_treedepth", "maxdepth_reached"),
    "acceptance_rate": ("acceptance_rate", "mean_tree_accept"),
}  # fmt: skip
#: How many draws have their linear predictors and log posterior compared with ours.
_COMPARED = 40
_PREDICT_THERE = "Predict in PyMC, with pm.sample_posterior_predictive."
_OTHER_PRIORS = Diagnostic(
    "other_priors",
    "These draws come from other priors than model.priors, or from a model with further parts. "
    "Estimates, predictions and LOO hold for them; prior_sensitivity() and refits are refused.",
)


class Trace:
    """ArviZ's container, of either generation, read as arrays. `prefix` names a submodel."""

    def __init__(self, idata: Container, prefix: str = "") -> None:
        self._groups, self._prefix = compat.groups_of(idata), prefix
        if "posterior" not in self._groups:
            raise SpecError(
                "from_pymc needs what pm.sample returns, with its posterior group, and this "
                f"{type(idata).__name__} has none."
            )
        posterior = self._groups["posterior"]
        self.variables = [str(name) for name in posterior.data_vars]
        self.shape = posterior.sizes.get("chain", 0), posterior.sizes.get("draw", 0)
        if not all(self.shape):
            raise SpecError("from_pymc needs a posterior with the dimensions chain and draw.")

    def get(self, name: str, group: str = "posterior") -> Array | None:
        name = self._prefix + name
        if group not in self._groups or name not in self._groups[group].data_vars:
            return None
        values = self._groups[group][name]
        return (values.transpose("chain", "draw", ...) if "draw" in values.dims else values).values

    def statistics(self) -> dict[str, Array]:
        """Those that the sampler recorded, each shaped (chain, draw)."""
        recorded, found = self._groups.get("sample_stats", {}), {}
        for ours, theirs in _STATISTICS.items():
            for name in (name for name in theirs if name in recorded):
                # A run with several NUTS steps has a value for each.
                values = recorded[name].transpose("chain", "draw", ...).values
                found[ours] = values.reshape(*self.shape, -1).max(axis=-1)
        if "diverging" not in found:
            raise SpecError(
                "These draws have no sample_stats that record divergences, so they cannot be "
                "checked. Sample with NUTS, and pass all that pm.sample returns."
            )
        if "reached_max_treedepth" not in found:
            found["reached_max_treedepth"] = found.get("tree_depth", np.zeros(self.shape)) >= 10
        return found


def effects_in(model: BoundModel, trace: Trace, suffix: str = "") -> dict[str, Array]:
    """By grouping, shaped (chain, draw, group, effect). The suffix "_std" gives z."""
    found = {}
    for grouping in model.groupings:
        name = names.effects_name(grouping) + suffix
        values, shape = trace.get(name), (len(grouping.levels), len(grouping.effects))
        if values is None or values.shape[2:] != shape:
            raise FitError(
                f"The draws have no {name!r} of the shape {shape}. Sample this model's to_pymc() "
                "or pymc_likelihood(), and keep every variable."
            )
        found[grouping.name] = values
    return found


def sampled_effects(model: BoundModel, trace: Trace) -> dict[str, GroupEffects]:
    return {
        name: GroupEffects.of_draws(np.concatenate(values, dtype=np.float32))
        for name, values in effects_in(model, trace).items()
    }


def log_posterior(model: BoundModel, u: Array, z: Sequence[Array] = ()) -> Array:
    """The unnormalised log posterior. Parameters are on the last axis; z on the last two."""
    points, prior = [u], np.zeros(u.shape[:-1])
    if model.groupings:
        known, sample = model.layout.resolve(array_product(u[..., None, :])), model.rows
        for scales, own in zip(model.layout.groups, z, strict=True):
            points += triangular.times(scales.root(known), list(np.moveaxis(own, -1, 0)))
            prior -= 0.5 * np.square(own).sum(axis=(-2, -1))
        codes = [sample.columns[grouping.key] for grouping in model.groupings]
        counts = [own.shape[-2] for own in z]
        objective: Objective = model.conditional_likelihood(sample, codes, counts).posterior
    else:
        objective = model.likelihood.posterior
    rows = np.concatenate(points, axis=-1).reshape(prior.size, -1)
    return prior + np.reshape([objective(point)[0] for point in rows], prior.shape)


def _chains(model: BoundModel, trace: Trace) -> Array:
    """Every parameter, in the data's units."""
    layout = model.layout
    chains = np.tile([layout.fixed.get(name, np.nan) for name in layout.names], (*trace.shape, 1))
    for variable, (members, _) in parameter_groups(layout.names).items():
        if not (free := [j for j in members if layout.free[j]]):
            continue
        # `pm.do` turns a variable into data.
        candidates = [
            (group, values)
            for name in (variable + names.USED, variable)
            for group in ("posterior", "constant_data")
            if (values := trace.get(name, group)) is not None
        ]
        if not candidates:
            raise FitError(
                f"The draws have no {variable!r}. Sample this model's to_pymc() or "
                "pymc_likelihood(), keep every variable, and give each parameter one value for "
                "all households."
            )
        group, values = candidates[0]
        values = values.reshape(*(trace.shape if group == "posterior" else (1, 1)), -1)
        if values.shape[-1] not in (len(free), len(members)):
            raise FitError(
                f"The draws have {values.shape[-1]} values of {variable!r} where this model has "
                f"{len(free)}. Call from_pymc on the model that was sampled."
            )
        chains[..., free if values.shape[-1] == len(free) else members] = values
    return chains


def _require_normal_effects(model: BoundModel, trace: Trace, chains: Array) -> None:
    """A result integrates over normal effects for new groups, and in comparisons."""
    p = {name: chains[..., j, None] for j, name in enumerate(model.layout.names)}
    effects, z = effects_in(model, trace), effects_in(model, trace, "_std")
    for grouping in model.groupings:
        axes = list(np.moveaxis(z[grouping.name], -1, 0))
        ours = np.stack(triangular.times(grouping.covariance_root(p), axes), axis=-1)
        if not np.allclose(effects[grouping.name], ours, 0, 1e-9 * np.abs(ours).max()):
            raise FitError(
                f"In these draws {names.effects_name(grouping)!r} are not this model's normal "
                f"effects, and a result would take them for that. {_PREDICT_THERE}"
            )


def _changed_equations(
    model: BoundModel, chains: Array, effects: dict[str, Array], recorded: Array
) -> list[str]:
    """Those whose index in PyMC was not the one that the parameters give here."""
    equations, weights = names.equation_names(model), names.check_weights(model)
    if recorded.shape[2:] != (len(equations),):
        raise FitError(
            "In these draws a parameter had a value for each household, or the model had other "
            f"equations than {listed(equations, 12)}. A result would leave that out. "
            + _PREDICT_THERE
        )
    sample = completed(model, model.rows, quiet=True)
    picked = _some_draws(chains)

    def checks(size: Callable[[Array], Array]) -> Array:
        gathered = {
            effect.place: size(effects[own.name][picked][:, sample.columns[own.key], k])
            for own in model.groupings
            for k, effect in enumerate(own.effects)
        }
        source = DrawSource(
            model.schema.model_matrices, model.layout.names, size(chains[picked]), effects=gathered
        )
        p = model.predictors.values(
            source, {n: size(names.finite(x)) for n, x in sample.matrices.items()}
        )
        return np.column_stack([p[name] @ size(weights) for name in equations])

    agree = np.abs(checks(np.positive) - recorded[picked]) <= 1e-11 * np.abs(checks(np.abs))
    return [name for name, own in zip(equations, agree.T, strict=True) if not own.all()]


def _some_draws(values: Array) -> tuple[Array, ...]:
    """Evenly spaced positions on the first two axes, which are chain and draw."""
    shape = values.shape[:2]
    return np.unravel_index(np.linspace(0, np.prod(shape) - 1, _COMPARED).astype(int), shape)


def _has_our_density(
    model: BoundModel, u: Array, z: Sequence[Array], recorded: Array | None
) -> bool:
    """Whether the sampler's log posterior differs from ours by a constant."""
    if recorded is None:
        return False
    picked = _some_draws(u)
    ours = log_posterior(model, u[picked], [own[picked] for own in z])
    # JAX's samplers record minus the log posterior.
    gaps = [np.ptp(ours + sign * recorded[picked]) for sign in (-1, 1)]
    return bool(min(gaps) < 1e-5 + 1e-10 * np.abs(ours).max())


def _require_same_likelihood(model: BoundModel, trace: Trace, chains: Array) -> None:
    _require_normal_effects(model, trace, chains)
    recorded, effects = trace.get(names.CHECK), effects_in(model, trace)
    if recorded is not None and (changed := _changed_equations(model, chains, effects, recorded)):
        raise FitError(
            f"In these draws the index of {listed(changed)} is not what this model gives: a term "
            "was added to it, its regressors were replaced, or the model or its data differ. A "
            f"result would leave that out. {_PREDICT_THERE}"
        )
    name = joint_variable(model.outcomes)
    for candidate in (name + "_observed", name):
        if (observed := trace.get(candidate, "observed_data")) is None:
            continue
        if np.array_equal(observed, names.outcome_values(model)):
            return
        raise FitError(
            f"These draws were given other values of {candidate!r} than this model's. Build the "
            "model on the data that were sampled."
        )


def _holding_constants(model: BoundModel, chains: Array) -> BoundModel:
    """The model with those parameters fixed that `pm.do` or `params` held at a number."""
    is_constant = np.ptp(chains, axis=(0, 1)) == 0
    values = dict(zip(model.layout.names, chains[0, 0].tolist(), strict=True))
    held = {name: values[name] for name in np.array(model.layout.names)[is_constant].tolist()}
    if held == model.layout.fixed or is_constant.all():  # All: the chains never moved.
        return model
    priors = {
        key: prior
        for key, prior in model.options.priors.items()
        if any(covers(key, name) and name not in held for name in values)
        or key.endswith("at_means]")
    }
    return model.varied(fixed=held, priors=priors)


def _own_draws(model: BoundModel, idata: Container) -> tuple[Trace, Array]:
    """From the submodel, if there are several, that holds this model's likelihood."""
    variables, errors = Trace(idata).variables, []
    prefixes = [name.removesuffix(names.CHECK) for name in variables if name.endswith(names.CHECK)]
    for trace in (Trace(idata, prefix) for prefix in prefixes or [""]):
        try:
            chains = _chains(model, trace)
            _require_same_likelihood(model, trace, chains)
            return trace, chains
        except FitError as error:
            errors.append(error)
    raise errors[0]


def read_draws(
    model: BoundModel,
    idata: Container,
    coordinates: Callable[[BoundModel], Coordinates],
    rescale: bool,
    cluster: str | None,
    graph: "pymc.Model | None" = None,
) -> Fit:
    """The draws are checked, and any rescaling is done, in the model's `coordinates`."""
    trace, chains = _own_draws(model, idata)
    statistics, model = trace.statistics(), _holding_constants(model, chains)
    u = model.layout.standardised(chains)
    if (outside := ~np.isfinite(u).all(axis=(0, 1))).any():
        raise FitError(
            f"Some draws of {listed(np.array(model.layout.free_names)[outside])} are not inside "
            "the range that this model allows. Give them priors that keep to it."
        )
    z = list(effects_in(model, trace, "_std").values())
    if is_ours := _has_our_density(model, u, z, statistics.pop("lp", None)):
        statistics["lp"] = log_posterior(model, u, z)
    elif trace.get(names.CHECK) is None:
        raise FitError(
            f"These draws have no {names.CHECK!r}, and their log posterior is not this model's, "
            "so they may come from another likelihood. Sample to_pymc() or pymc_likelihood(), "
            "and keep that variable."
        )
    settings = Settings(trace.shape[1], 1, trace.shape[0], progress=False)
    settings.check(len(model.layout))
    posterior = posterior_in(coordinates(model), settings, 0, rescale, cluster)
    u = posterior.model.layout.standardised(chains)
    fit = posterior.fit(Chains(u, statistics, sampled_effects(model, trace)))
    return fit if is_ours else replace(fit, warnings=(*fit.warnings, _OTHER_PRIORS))
