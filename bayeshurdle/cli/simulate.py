"""`bayeshurdle simulate`: the scenarios of a TOML file, or newly drawn outcomes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeshurdle.cli.inputs import Saved, fit_to_use, other_households, source_of
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.cli.report.scenarios import scenario_facts, scenario_report
from bayeshurdle.cli.scenario_file import contrasted, read_scenarios
from bayeshurdle.cli.scenario_tables import Answer, by_group, of_everyone, stacked
from bayeshurdle.errors import BayesHurdleError
from bayeshurdle.results.tables import Table

_TOTALS, _CONTRASTS, _PAGE = "scenario-totals", "scenario-contrasts", "scenarios.html"


def _shown(title: str, table: pd.DataFrame, facts: dict[str, str], job: Job) -> list[Table | str]:
    """The groups' rows run to thousands, so they are printed only if no file gets them."""
    if "total" not in table.attrs:
        return [Table(table, title, facts)]
    overview = Table(by_group(table), f"{title}: the main estimates by group")
    if job.options.out is None:
        return [Table(table, title, facts), overview]
    notes = ["The files have every statistic of each group, with its interval."]
    everyone = Table(of_everyone(table), f"{title}: all households", facts)
    return [everyone, replace(overview, notes=notes)]


def _contrasts(
    answers: dict[str, Answer], scenarios: dict[str, dict[str, Any]]
) -> dict[str, pd.DataFrame]:
    return {
        f"{name} - {base}": answers[name].minus(answers[base])
        for name, base in contrasted(scenarios).items()
        if name in answers and base in answers
    }


def _output(
    fit: Saved, answers: dict[str, Answer], scenarios: dict[str, dict[str, Any]], job: Job
) -> Output:
    shown, contrasts = [], _contrasts(answers, scenarios)
    for name, answer in answers.items():
        shown += _shown(name, answer.table, scenario_facts(fit, scenarios[name], answer.plain), job)
    for title, table in contrasts.items():
        shown += _shown(title, table, group_facts(table), job)
    totals = {name: own for name, answer in answers.items() if (own := answer.totals) is not None}
    tables = {"scenarios": stacked({name: answer.plain for name, answer in answers.items()})}
    tables |= {_TOTALS: stacked(totals)} if totals else {}
    tables |= {_CONTRASTS: stacked(contrasts, "contrast")} if contrasts else {}
    return Output(shown, tables, related=(f"{_TOTALS}.csv", f"{_CONTRASTS}.csv"))


def run(job: Job) -> Output:
    options, messages = job.options, job.messages
    scenarios = None if options.scenarios is None else read_scenarios(options.scenarios)
    fit, data = fit_to_use(options), other_households(options)
    if scenarios is None:
        return Output(tables={"simulated": fit.simulate(data, options.seed)}, piped="simulated")
    job.will_write(["scenarios.csv", f"{_TOTALS}.csv", f"{_CONTRASTS}.csv", _PAGE])
    ask = partial(fit.scenario, data=data, progress=messages.bars)
    paired, answers = {name for pair in contrasted(scenarios).items() for name in pair}, {}
    for name, keywords in scenarios.items():
        messages.progress(f"Running {name}...")
        keywords = {key: value for key, value in keywords.items() if key != "against"}
        try:
            answers[name] = Answer.of(ask, keywords, name in paired, source_of(fit))
        except BayesHurdleError as error:
            raise type(error)(f"In {name!r}: ", error.message) from error
        job.finished = output = _output(fit, answers, scenarios, job)
    if options.out is None:
        return output
    origin = options.fit.resolve().name
    origin += "" if data is None else f", for the households of {Path(options.data).name}"
    tables = {name: answer.table for name, answer in answers.items()}
    page = scenario_report(fit, origin, scenarios, tables, _contrasts(answers, scenarios), messages)
    return replace(output, files={_PAGE: page})
