"""Any family inside a PyMC model, built from the declaration that the engine runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt

from bayeshurdle.bridge import names
from bayeshurdle.bridge.added import Columns, plus_term
from bayeshurdle.bridge.observed import observe
from bayeshurdle.bridge.parameters import Parameters
from bayeshurdle.bridge.source import PyMCSource
from bayeshurdle.bridge.terms import household_terms
from bayeshurdle.bridge.variables import dimension, is_taken, pm
from bayeshurdle.core.arrangement import covers, values_by_name
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import FitError, SpecError, listed, require_flag, suggestion
from bayeshurdle.inference.latent_effects import LatentTarget
from bayeshurdle.inference.modes import find_modes, first_start
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.idata import household_labels

if TYPE_CHECKING:
    import pymc


def _start(model: BoundModel, flat: bool) -> Array:
    """The highest mode, in the data's units; failing that, where the search for it begins."""
    if not len(model.layout):
        return model.layout.natural(np.empty(0))
    rng = np.random.default_rng(0)
    try:
        if model.groupings:
            u = LatentTarget.of(model, rng).mode.mode
        else:
            u = find_modes(model, flat, None, rng).best.point.u
    except FitError:
        u = first_start(model)
    return model.layout.natural(u)


def _tensors(argument: str, given: Mapping[str, Value] | None) -> dict[str, Value]:
    if not isinstance(given, Mapping | None) or not all(isinstance(k, str) for k in given or ()):
        raise SpecError(f"`{argument}` must map names to tensors, not {given!r}.")
    tensors = {}
    for key, value in (given or {}).items():
        try:
            tensors[key] = pt.as_tensor(value).astype("float64")
        except (TypeError, ValueError, NotImplementedError) as error:
            raise SpecError(
                f"`{argument}` needs a tensor or numbers for {key!r}, not {value!r}."
            ) from error
        if isinstance(value, np.ndarray | float) and not np.isfinite(value).all():
            raise SpecError(f"`{argument}` has values for {key!r} that are not finite.")
    return tensors


def _sized(tensor: Value, count: int, subject: str, meaning: str) -> Value:
    """A scalar or a vector of `count`. A vector of one is a scalar."""
    shape = tensor.type.shape
    if shape in ((), (1,)):
        return tensor[0] if shape else tensor
    if shape not in ((count,), (None,)):
        raise SpecError(
            f"{subject} is shaped {shape}, but needs one value, or {count:,}: {meaning}."
        )
    return tensor


def _per_household(model: BoundModel) -> str:
    dropped = " ".join(model.data_summary.dropped)
    return "one for each household used" + (f" ({dropped.rstrip('.')})" if dropped else "")


def _of_groups(model: BoundModel) -> list[str]:
    return [block.name for scales in model.layout.groups for block in scales.parameters]


def _given(model: BoundModel, params: Mapping[str, Value] | None) -> dict[str, Value]:
    """By parameter: a scalar, or for a scalar parameter perhaps a value for each household."""
    layout, tensors = model.layout, _tensors("params", params)
    given = {}
    for name, key in values_by_name("params", {k: k for k in tensors}, layout.names).items():
        covered = [other for other in layout.free_names if covers(key, other)]
        if not covered:
            raise SpecError(f"{key} is both fixed and in `params`. Keep one of the two.")
        if name not in covered:
            continue
        subject, is_scalar = f"params[{key!r}]", name in layout.blocks
        if is_scalar and name not in _of_groups(model) and len(covered) == 1:
            given[name] = _sized(tensors[key], model.nobs, subject, _per_household(model))
            continue
        tensor = _sized(tensors[key], len(covered), subject, listed(covered, 12))
        given[name] = (
            pt.specify_shape(tensor, len(covered))[covered.index(name)] if tensor.ndim else tensor
        )
    return given


def _added(model: BoundModel, add: Mapping[str, Value] | None, d: Columns) -> dict[str, Value]:
    if isinstance(add, Mapping):
        add = {key: term(d) if callable(term) else term for key, term in add.items()}
    tensors, equations = _tensors("add", add), names.equation_names(model)
    for key in tensors.keys() - set(equations):
        raise SpecError(
            f"`add` names {key!r}, which is not an equation. {suggestion(key, equations)}"
        )
    return {
        key: _sized(tensor, model.nobs, f"add[{key!r}]", _per_household(model))
        for key, tensor in tensors.items()
    }


def add_likelihood(
    model: BoundModel,
    params: Mapping[str, Value] | None = None,
    add: Mapping[str, Value] | None = None,
    observed: bool = True,
    flat: bool = False,
    start: Array | None = None,
) -> Value:
    """Put the parameters and the likelihood into the enclosing model, and return the latter."""
    require_flag("observed", observed)
    require_flag("flat", flat)
    if pm.Model.get_context(error_if_none=False) is None:
        raise SpecError("pymc_likelihood adds to a PyMC model. Call it inside `with pm.Model():`.")
    if is_taken(names.CHECK):
        raise SpecError(
            "This PyMC model already has such a likelihood. Put each further one inside a "
            '`with pm.Model("name"):` of its own.'
        )
    if observed:
        require_support(model, "observed")
    require_support(model, "pymc")
    if add:
        require_support(model, "add")
    if flat:
        require_support(model, "flat")
    # No likelihood reads an imputed value, but the simulator does.
    sample = completed(model, model.rows, quiet=not observed)
    household = dimension("household", household_labels(sample))
    given, added = _given(model, params), _added(model, add, Columns(sample, household))
    p = Parameters(model, given, _start(model, flat) if start is None else start, flat).values
    equations = names.equation_names(model)
    source, matrices = PyMCSource(model, p, sample, household), sample.matrices
    p = {block.name: p[block.name] for block in model.blocks(sample)}
    for name in equations:
        p[name] = model.predictors.value(name, source, matrices)
        p[name] = plus_term(name, p[name], added[name]) if name in added else p[name]
    extension: names.Extension = "terms" if added else ""
    if any(value.ndim for value in given.values()):
        extension = "parameters"
    pm.Data(names.CHECK, float(names.fingerprint(model, extension)))
    for stage in model.first_stages:  # Apart, so that the outcomes' variable takes them as given.
        title = f"{names.stem(stage.name)}_likelihood"
        pm.Potential(title, stage.loglik(p, {}) * sample.weights, dims=household)
    if observed:
        return observe(model, p, sample.columns, household)
    d = model.rows.columns
    terms = model.family.terms(lambda pieces: household_terms(pieces, p, d, len(sample)), d)
    return pm.Potential("likelihood", terms * sample.weights, dims=household)


def build_model(
    model: BoundModel, flat: bool = False, observed: bool = False, start: Array | None = None
) -> "pymc.Model":
    """A model of its own, whatever model encloses the call."""
    with pm.Model(model=None) as graph:
        add_likelihood(model, observed=observed, flat=flat, start=start)
    return graph
