"""The report's sections on goods without an equation, such as a demand system's residual good."""

from dataclasses import replace

from bayeshurdle.cli.report.checks import checks_section
from bayeshurdle.cli.report.responses import elasticities_section
from bayeshurdle.cli.report.section import Section
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.storage.disclosure import Disclosure

_ABOUT = "This good is what the others leave of the budget."


def implied_good_sections(fit: Result, seed: int, rule: Disclosure | None) -> list[Section]:
    """Each is a table of its own, so that those of the outcomes hold nothing else."""
    family, sections = record_of(fit.model).family, []
    for good in family.implied_goods():
        own = [(elasticities_section(fit, seed, rule, good=good), _ABOUT)]
        if not family.improper:
            about = f"{_ABOUT} Its share_zero counts the households that leave nothing, or less."
            own.append((checks_section(fit, seed, rule, good), about))
        sections += [
            replace(
                section,
                name=f"{good}_{section.name}",
                title=f"{section.title} of the {good} good",
                text=about if section.table else section.text,
                alert="",
            )
            for section, about in own
        ]
    return sections
