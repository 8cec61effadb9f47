"""The report of a fit: the model and its answers, and then the evidence for them."""

import argparse
from collections.abc import Mapping, Sequence

from bayeshurdle.cli.estimation import counted_sample, marked_warnings
from bayeshurdle.cli.messages import Messages
from bayeshurdle.cli.report import page
from bayeshurdle.cli.report.checks import checks_section, diagnostics_section
from bayeshurdle.cli.report.classes import CLASS_ELASTICITIES, classes_sections
from bayeshurdle.cli.report.curves import curves_sections
from bayeshurdle.cli.report.group_effects import group_effects_sections
from bayeshurdle.cli.report.households import data_section
from bayeshurdle.cli.report.responses import (
    HICKSIAN,
    effects_sections,
    elasticities_section,
    has_effects,
)
from bayeshurdle.cli.report.section import Section
from bayeshurdle.cli.report.statement import model_section, spec_section
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.results.summary import METHOD_NAMES, title_of
from bayeshurdle.sources import DataSource
from bayeshurdle.storage.disclosure import Disclosure

#: The tables that the reports of some models have, and those of others lack.
OCCASIONAL = (
    "group-effects",
    "elasticities",
    HICKSIAN,
    "effects",
    "curves",
    "checks",
    "classes",
    CLASS_ELASTICITIES,
)


def further_tables(model: BoundModel) -> list[str]:
    """The names of the tables that this model's report may have, beyond those of every report."""
    wanted = {
        "group-effects": bool(model.groupings),
        HICKSIAN: model.family.advice.why_no_welfare() is None,
        "effects": has_effects(model),
        "curves": bool(model.variables),
        **dict.fromkeys(("classes", CLASS_ELASTICITIES), model.options.classes is not None),
    }
    implied = model.family.implied_goods()
    return [
        *(name for name in wanted if wanted[name]),
        *(f"{good}_{table}" for good in implied for table in ("elasticities", "checks")),
    ]


def fit_sections(
    fits: dict[str, Result],
    source: DataSource,
    printed: Mapping[str, Section],
    options: argparse.Namespace,
    rule: Disclosure | None,
) -> list[Section]:
    """All of the report, with the sections that were `printed` in their places."""
    fit, seed = list(fits.values())[-1], options.seed
    model = record_of(fit.model)
    return [
        model_section(model),
        printed.get("elasticities") or elasticities_section(fit, seed, rule),
        *effects_sections(fit, seed),
        *curves_sections(fit, seed, rule),
        *classes_sections(fit, seed, rule),
        *([printed["ranking"]] if options.rank else []),
        printed["estimates"],
        *group_effects_sections(fit, rule),
        checks_section(fit, seed, rule),
        diagnostics_section(fits),
        data_section(model, str(source), rule),
        spec_section(model, source, options),
    ]


def fit_report(
    fits: dict[str, Result],
    origin: str,
    sections: Sequence[Section],
    warnings: Sequence[str],
    messages: Messages,
) -> bytes:
    """The page, which starts with the fits' own warnings and the further `warnings`."""
    model = record_of(next(iter(fits.values())).model)
    methods = " and ".join(METHOD_NAMES[method] for method in fits)
    last = f" The answers and checks are from {METHOD_NAMES[list(fits)[-1]]}." * (len(fits) > 1)
    own = {text for fit in fits.values() for text in fit.warnings}
    return page.render(
        title_of(model),
        f"{counted_sample(model)}, fitted by {methods}.{last} Data: {origin}.",
        [METHOD_NAMES[method] for method, fit in fits.items() if not fit.converged],
        [*marked_warnings(fits), *(text for text in warnings if text not in own)],
        sections,
        messages,
    )
