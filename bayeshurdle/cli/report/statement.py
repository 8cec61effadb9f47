"""The model in words, and as a spec that can be run again."""

import argparse
import shlex
from pathlib import Path

from bayeshurdle.analysis.microsimulation.roles import budget_column
from bayeshurdle.cli.arguments import given
from bayeshurdle.cli.estimation import SAMPLING
from bayeshurdle.cli.report.section import Section
from bayeshurdle.cli.report.variables import economic_variables, own_costs
from bayeshurdle.cli.toml import to_toml
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import listed
from bayeshurdle.sources import DataSource

#: The options of `fit` that change its results and have no key in a spec.
_OPTIONS = (
    *("method", "cov", "cluster", "starts", *SAMPLING, "rescale", "rank", "refit", "elasticity"),
    *("no_microdata", "person", "seed"),
)
_MOST_NAMED = 40
_ONE_AT_A_TIME = (
    "Below, each column is changed alone. If the data hold a variable and its square, write the "
    "square in the formula instead, as I(x**2), so that it follows."
)


def _further(model: BoundModel) -> list[str]:
    """A sentence for each option that every model takes."""
    options, found = model.options, []
    for own in model.groupings:
        where = listed((effect.label for effect in own.effects), _MOST_NAMED)
        found.append(f"Each {own.name} has its own effect on {where}.")
    for variable, instruments in options.endogenous.items():
        found.append(f"{variable} is endogenous, and is instrumented by {instruments}.")
    if smooths := model.predictors.smooth_columns:
        found.append(f"The data choose the shape of the effect of {listed(smooths, _MOST_NAMED)}.")
    if options.subset:
        found.append(f"The fit is of the households with {options.subset}.")
    if model.schema.weights:
        found.append(f"Households are weighted by {model.schema.weights}.")
    if model.sampling:
        found.append(f"Intervals follow the survey's design: {model.sampling}.")
    if options.fixed:
        held = (f"{name} at {value:g}" for name, value in options.fixed.items())
        found.append(f"Held fixed: {listed(held, _MOST_NAMED)}.")
    return found


def model_section(model: BoundModel) -> Section:
    advice, terms = model.family.advice, dict[str, list[str]]()
    form = f" Its form is: {advice.form()}." * bool(advice.form())
    opening = f"The model explains {listed(model.outcomes, _MOST_NAMED)}.{form}"
    for equation in model.family.equations():
        terms.setdefault(equation.formula, []).append(equation.name)
    shown = {", ".join(names): formula for formula, names in terms.items()}
    costs = {"prices": own_costs(model, "price"), "fixed costs": own_costs(model, "fixed_cost")}
    for title, own in costs.items():
        shown[title] = ", ".join(f"{name} for {good}" for good, name in own.items())
    shown["budget"] = budget_column(model) or ""
    text = "\n\n".join([f"{opening} {advice.story()}", " ".join(_further(model))])
    notes = [_ONE_AT_A_TIME] * (len(model.variables) > 1 and not economic_variables(model))
    shown = {name: meaning for name, meaning in shown.items() if meaning}
    return Section("model", "The model", text, terms=shown, notes=notes)


def spec_section(model: BoundModel, source: DataSource, options: argparse.Namespace) -> Section:
    data, words = source.as_table(), ["bayeshurdle", "fit", "spec.toml"]
    place = ""
    if source.kind == "file":  # Its folder means nothing to a reader, and may name a person.
        data["file"] = Path(source.name).name
        place = f", beside {data['file']}"
    for name, value in given(options, *_OPTIONS).items():
        flag = f"--{name.replace('_', '-')}"
        for own in value if isinstance(value, list) else [value]:
            # Joined, so that a column whose name starts with a dash is no option.
            words.append(flag if own is True else f"{flag}={own}")
    text = f"To make this report again, save the spec as spec.toml{place}, and run the command."
    code = [shlex.join([*words, "--out=again"]), to_toml({**model.spec, "data": data})]
    return Section("spec", "Spec", text, code=code)
