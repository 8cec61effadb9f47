"""Terms that a user adds to linear predictors: into the PyMC model, and back out with its draws."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeshurdle import compat
from bayeshurdle.bridge import names
from bayeshurdle.bridge.row_function import RowFunction, SampledTerm
from bayeshurdle.bridge.trace import Trace
from bayeshurdle.bridge.variables import pm
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.supplied import DrawNumbers, SuppliedTerm
from bayeshurdle.data.frames import as_numbers, get_column, is_text, refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, FitError, SpecError, listed
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.idata import legal_name, parameter_groups

if TYPE_CHECKING:
    import pymc


def _numbers(sample: Sample, name: str) -> Array:
    if is_text(column := get_column(sample.frame, name)):
        raise DataError(
            f"A function in `add` reads {name!r}, which holds labels, and a tensor holds numbers. "
            "Give the table a column of its codes."
        )
    values = as_numbers(column)
    problem = f"A function in `add` reads {name!r}, which is missing or infinite"
    refuse_rows(~np.isfinite(values), sample.index, problem, "Fill it in, or drop those rows.")
    return values


class Columns(Mapping[str, Value]):
    """What a function in `add` is given. A column becomes `pm.Data` when it is first read."""

    def __init__(self, sample: Sample, household: str) -> None:
        self._sample, self._household = sample, household
        self._read: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._read:
            values = _numbers(self._sample, name)
            self._read[name] = pm.Data(names.column_name(name), values, dims=self._household)
            self._read[name].tag.column = name
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._sample.frame.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._sample.frame.columns)

    def __len__(self) -> int:
        return self._sample.frame.shape[1]


def plus_term(equation: str, predictor: Value, term: Value) -> Value:
    """The sum, tagged so that `_added_in` finds the term, also in a copy that `pm.do` has made."""
    total = predictor + term
    total.tag.added_to = pm.modelcontext(None).name_for(names.stem(equation))
    return total


def _added_in(model: BoundModel, graph: "pymc.Model", prefix: str) -> dict[str, Value]:
    nodes = compat.graph_tools().ancestors([*graph.observed_RVs, *graph.potentials])
    sums = {x.tag.added_to: x for x in nodes if hasattr(x.tag, "added_to")}
    tags = {name: prefix + names.stem(name) for name in names.equation_names(model)}
    return {name: sums[tag].owner.inputs[1] for name, tag in tags.items() if tag in sums}


def _hyperparameters(
    model: BoundModel, graph: "pymc.Model", trace: Trace, term: Value
) -> dict[str, Array]:
    """The draws of the named variables that a term rests on, but those of single households."""
    own = parameter_groups(model.layout.names)
    ours = {name + names.USED * (trace.get(name + names.USED) is not None) for name in own}
    ours |= {f"{name}_std" for name in own}
    above, found = set(compat.graph_tools().ancestors([term])), dict[Any, Any]()
    for variable in graph.unobserved_RVs:
        name = variable.name.removeprefix(trace.prefix)
        if variable not in above or name in ours or variable.name not in trace.variables:
            continue
        labels, draws = trace.labelled(variable.name)
        if len(labels) < model.nobs:
            name = legal_name(name) + "_" * (name in own)
            pairs = zip(labels, draws.T, strict=True)
            # A deterministic may have constant entries, such as a correlation matrix's diagonal.
            found |= {
                name + label: v for label, v in pairs if variable in graph.free_RVs or np.ptp(v)
            }
    return found


def _as_sampled(term: Value, graph: "pymc.Model", trace: Trace, sample: Sample) -> SampledTerm:
    drawn, given, columns = {}, {}, {}
    for x in compat.graph_tools().ancestors([term], graph.basic_RVs):
        if x in graph.basic_RVs:
            if (draws := trace.get(x.name)) is None:
                raise FitError(
                    f"A term in `add` rests on {x.name!r}, which the draws do not have. Pass the "
                    "model that was sampled as `graph`, and keep every variable."
                )
            drawn[x] = np.concatenate(draws).astype(x.dtype)
        elif x in graph.data_vars:
            # From the draws, because `pm.set_data` may have changed the graph since.
            recorded = trace.get(x.name, "constant_data")
            if name := getattr(x.tag, "column", None):
                columns[name], given[x] = x, _numbers(sample, name)
                if recorded is not None and not np.array_equal(recorded, given[x]):
                    raise FitError(
                        f"These draws were given other values of {name!r} than this model's. "
                        "Build the model on the data that were sampled."
                    )
            elif recorded is not None:
                given[x] = recorded.reshape(recorded.shape if x.ndim else ()).astype(x.dtype)
    return SampledTerm(term, drawn, math.prod(trace.shape), given, columns)


def _cautions(equation: str, columns: list[str], function: RowFunction | None) -> list[Diagnostic]:
    subject = f"The function added to {equation}"
    if function is None and columns:
        return [
            Diagnostic(
                "added_term_held",
                f"{subject} ties each household to the others, or to a tensor with a value for "
                "each, so it cannot be computed for other data. It is held fixed: elasticities "
                f"and scenarios leave out its response to {listed(columns)}.",
            )
        ]
    if function is not None and function.has_steps:
        return [
            Diagnostic(
                "added_term_steps",
                f"{subject} compares or rounds a column. Derivatives leave out any jump that this "
                "makes; use scenario() for a change that crosses one.",
            )
        ]
    return []


def read_terms(
    model: BoundModel, graph: "pymc.Model", trace: Trace, chains: Array
) -> tuple[list[SuppliedTerm], dict[str, Array], list[Diagnostic]]:
    """The added terms, the draws of every parameter and hyperparameter, and any cautions."""
    if not (added := _added_in(model, graph, trace.prefix)):
        raise SpecError(
            "These draws come from a model with added terms, and `graph` has none for this "
            "likelihood. Pass the model that was sampled."
        )
    draws, owned = dict(zip(model.layout.names, np.concatenate(chains).T, strict=True)), {}
    for equation, term in added.items():
        found = _hyperparameters(model, graph, trace, term)
        owned[equation] = [name for name in found if name not in draws]
        draws |= found
    sample = completed(model, model.rows, quiet=True)
    numbers, terms, cautions = DrawNumbers(draws), [], []
    for equation, term in added.items():
        sampled = _as_sampled(term, graph, trace.whole, sample)
        function, columns = RowFunction.of(sampled), list(sampled.columns)
        if function is None:
            held = np.broadcast_to(sampled.by_draw([term])[0], (len(numbers), len(sample)))
            terms.append(SuppliedTerm.of(equation, [], owned[equation], numbers, held))
        else:
            terms.append(SuppliedTerm.of(equation, columns, owned[equation], numbers, function))
        cautions += _cautions(equation, columns, function)
    return terms, draws, cautions
