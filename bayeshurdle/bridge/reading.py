"""PyMC's draws as a fit, once they are known to come from this model's likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

import numpy as np

from bayeshurdle.bridge import names
from bayeshurdle.bridge.trace import Trace
from bayeshurdle.compat import Container
from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import Objective
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.predictors import DrawSource
from bayeshurdle.core.supplied import with_terms
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import FitError, SpecError, listed
from bayeshurdle.inference.adequacy import with_data_checks
from bayeshurdle.inference.chain_checks import check_chains
from bayeshurdle.inference.chains import Chains, Settings
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.covariance import posterior_covariance_type
from bayeshurdle.inference.latent_effects import unmixed_effects
from bayeshurdle.inference.posterior import posterior_in
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit, covariance_of, with_verdict
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.results.idata import joint_variable, parameter_groups
from bayeshurdle.results.smoothness import sampled_edf

if TYPE_CHECKING:
    import pymc

#: How many draws have their linear predictors and log posterior compared with ours.
_COMPARED = 40
_PREDICT_THERE = "Predict in PyMC, with pm.sample_posterior_predictive."
_BY_HOUSEHOLD = (
    "In these draws a parameter had a value for each household. A result would leave that out. "
    + _PREDICT_THERE
)
_OTHER_PRIORS = Diagnostic(
    "other_priors",
    "These draws come from other priors than model.priors, or from a model with further parts. "
    "Estimates, predictions and LOO hold for them; prior_sensitivity() and refits are refused.",
)
_UNVERIFIED = Diagnostic(
    "unverified_draws",
    "nutpie.sample does not record the likelihood that it sampled. If a term was added to it, this "
    "result leaves that out and is wrong. Pass the PyMC model as `graph` to have it checked.",
)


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
    """Those whose linear predictor was not ours, by the record of earlier releases."""
    equations, weights = names.equation_names(model), names.check_weights(model)
    if recorded.shape[2:] != (len(equations),):
        raise FitError(_BY_HOUSEHOLD)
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


def _record(trace: Trace, graph: "pymc.Model | None") -> Array | None:
    """The fingerprint of what was sampled. Samplers outside PyMC do not return constant data."""
    name, record = trace.prefix + names.CHECK, trace.get(names.CHECK, "constant_data")
    if record is None and graph is not None and name in graph.named_vars:
        return graph[name].get_value()
    return record


def _require_same_predictors(model: BoundModel, trace: Trace, record: Array) -> bool:
    """Whether terms were added to them, which is the one difference that a result can hold."""
    from bayeshurdle.bridge.source import data_of  # PyMC takes seconds to load.

    kinds = {names.fingerprint(model, kind): kind for kind in get_args(names.Extension)}
    if (kind := kinds.get(record.item())) is None:
        raise FitError(
            "These draws come from another model, or from other data. Call from_pymc on the model "
            "that was sampled."
        )
    if kind == "parameters":
        raise FitError(_BY_HOUSEHOLD)
    for name, ours in data_of(model).items():
        theirs = trace.get(name, "constant_data")
        is_same = theirs is None or (
            theirs.shape == ours.shape
            and np.allclose(theirs, ours, 1e-9, 1e-12 * np.abs(ours).max())
        )
        if trace.get(name) is not None or not is_same:
            raise FitError(
                f"In these draws {name!r} is not this model's: it was replaced, or the data "
                f"differ. A result would leave that out. {_PREDICT_THERE}"
            )
    return kind == "terms"


def _require_same_likelihood(model: BoundModel, trace: Trace, chains: Array) -> None:
    _require_normal_effects(model, trace, chains)
    recorded, effects = trace.get(names.CHECK), effects_in(model, trace)
    if recorded is not None and (changed := _changed_equations(model, chains, effects, recorded)):
        raise FitError(
            f"In these draws the linear predictor of {listed(changed)} is not what this model "
            "gives: a term was added to it, its regressors were replaced, or the model or its "
            "data differ. To keep an added term, sample again with this release and pass `graph`."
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


def _own_draws(
    model: BoundModel, idata: Container, graph: "pymc.Model | None"
) -> tuple[Trace, Array, bool]:
    """From the submodel that holds this likelihood, and whether that had terms added."""
    checks, errors = Trace(idata).named(names.CHECK), []
    checks = checks or [n for n in getattr(graph, "named_vars", ()) if n.endswith(names.CHECK)]
    for trace in (Trace(idata, name.removesuffix(names.CHECK)) for name in checks or [""]):
        try:
            record = _record(trace, graph)
            has_terms = record is not None and _require_same_predictors(model, trace, record)
            chains = _chains(model, trace)
            _require_same_likelihood(model, trace, chains)
            return trace, chains, has_terms
        except FitError as error:
            errors.append(error)
    raise errors[0]


def _extended_fit(
    model: BoundModel, graph: "pymc.Model", trace: Trace, chains: Array, is_rescaled: bool
) -> Fit:
    """The fit of a model with added terms. Only PyMC has its posterior, so no mode is checked."""
    from bayeshurdle.bridge.added import read_terms

    terms, by_name, notes = read_terms(model, graph, trace, chains)
    model = with_terms(model, terms)
    if is_rescaled:
        require_support(model, "rescale")
    parameters = tuple(model.layout.names)
    draws = np.column_stack([by_name[name] for name in parameters])
    chains, statistics = draws.reshape(*trace.shape, -1), trace.statistics()
    statistics.pop("lp", None)
    run = Chains(model.layout.standardised(chains), statistics, sampled_effects(model, trace))
    fit = Fit(
        model, "nuts", parameters, np.where(model.layout.free, draws.mean(axis=0), draws[0]),
        covariance_of(draws), chains, np.nan, converged=False, warnings=(),
        cov_type="posterior", sampler_stats=statistics, effects_by_group=run.effects,
        edf=sampled_edf(model, chains),
    )  # fmt: skip
    problems, cautions = check_chains(fit, run, Coordinates.usual(model), [])
    problems = problems or unmixed_effects(dict(run.effects), len(chains))
    return with_data_checks(with_verdict(fit, not problems, (*problems, *cautions, *notes)))


def read_draws(
    model: BoundModel,
    idata: Container,
    coordinates: Callable[[BoundModel], Coordinates],
    rescale: bool,
    cluster: str | None,
    graph: "pymc.Model | None" = None,
) -> Fit:
    """The draws are checked, and any rescaling is done, in the model's `coordinates`."""
    if not (graph is None or hasattr(graph, "named_vars")):
        raise SpecError(f"`graph` must be the pm.Model that was sampled, not {graph!r:.60}.")
    trace, chains, has_terms = _own_draws(model, idata, graph)
    statistics, model = trace.statistics(), _holding_constants(model, chains)
    u = model.layout.standardised(chains)
    if (outside := ~np.isfinite(u).all(axis=(0, 1))).any():
        raise FitError(
            f"Some draws of {listed(np.array(model.layout.free_names)[outside])} are not inside "
            "the range that this model allows. Give them priors that keep to it."
        )
    settings = Settings(trace.shape[1], 1, trace.shape[0], progress=False)
    settings.check(len(model.layout))
    if has_terms:
        if graph is None:
            raise FitError(
                "In these draws a term was added to a linear predictor, and only your PyMC model "
                "can compute it. Pass that too, as in from_pymc(idata, graph=graph)."
            )
        is_rescaled = posterior_covariance_type(model, rescale, cluster) != "posterior"
        return _extended_fit(model, graph, trace, chains, is_rescaled)
    z = list(effects_in(model, trace, "_std").values())
    is_unverified = trace.get(names.CHECK) is None and _record(trace, graph) is None
    if is_ours := _has_our_density(model, u, z, statistics.pop("lp", None)):
        statistics["lp"] = log_posterior(model, u, z)
    elif is_unverified and not trace.is_from_nutpie:
        raise FitError(
            f"These draws have no {names.CHECK!r}, and their log posterior is not this model's, "
            "so they may come from another likelihood. Pass all that pm.sample returns, with its "
            "constant_data, or pass the model that was sampled as `graph`."
        )
    posterior = posterior_in(coordinates(model), settings, 0, rescale, cluster)
    u = posterior.model.layout.standardised(chains)
    fit = posterior.fit(Chains(u, statistics, sampled_effects(model, trace)))
    notes = (_OTHER_PRIORS, _UNVERIFIED) if is_unverified else (_OTHER_PRIORS,)
    return fit if is_ours else replace(fit, warnings=(*fit.warnings, *notes))
