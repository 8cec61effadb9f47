"""`bayeshurdle simulate`: the scenarios of a TOML file, or newly drawn outcomes."""

from typing import Any

import pandas as pd

from bayeshurdle.cli.inputs import fit_to_use, other_households
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import BayesHurdleError, SpecError, suggestion
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.tables import Table
from bayeshurdle.spec import read_toml

_KEYS = (
    *("name", "changes", "where", "tax", "budget", "welfare", "by"),
    *("what", "q", "good", "calibration", "level", "draws"),
)


def read_scenarios(path: str) -> dict[str, dict[str, Any]]:
    """The keywords of `result.scenario`, by name. Keys above the first scenario apply to all."""
    shared = read_toml(path)
    entries = shared.pop("scenario", {})
    entries = [entries] if isinstance(entries, dict) else entries
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise SpecError(f"In {path}, start each scenario with the line [[scenario]].")
    scenarios = {}
    for number, entry in enumerate(entries, 1):
        keywords = shared | entry
        name = str(keywords.pop("name", f"scenario {number}"))
        for key in (key for key in keywords if key not in _KEYS):
            hint = suggestion(key, [*_KEYS, "scenario"])
            raise SpecError(f"In {path}, {name!r} has the unknown key {key!r}. {hint}")
        if "changes" not in keywords:
            raise SpecError(
                f"In {path}, {name!r} changes nothing. Add a line such as "
                "changes.price = { scale = 1.1 }."
            )
        if name in scenarios:
            raise SpecError(f"In {path}, two scenarios are called {name!r}. Rename one.")
        scenarios[name] = keywords
    return scenarios


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, although scenarios may have different groups."""
    levels = [*dict.fromkeys(name for table in tables.values() for name in table.index.names)]
    levels.sort(key=lambda name: name == "statistic")
    labels = [
        (name, *(dict(zip(table.index.names, row, strict=True)).get(level) for level in levels))
        for name, table in tables.items()
        for row in table.index.to_frame().itertuples(index=False)
    ]
    index = pd.MultiIndex.from_frame(
        pd.DataFrame(labels, columns=["scenario", *levels], dtype=object)
    )
    return pd.concat(tables.values(), ignore_index=True).set_axis(index)


def _output(
    fit: Result, tables: dict[str, pd.DataFrame], scenarios: dict[str, dict[str, Any]]
) -> Output:
    def intervals(keywords: dict[str, Any]) -> str:
        draws = min(keywords.get("draws", DRAWS), record_of(fit).chains[..., 0].size)
        return f"{100 * keywords.get('level', 0.95):g}%, from {draws:,} draws"

    shown: list[Table | str] = [
        Table(table, name, {"Intervals": intervals(scenarios[name]), **group_facts(table)})
        for name, table in tables.items()
    ]
    return Output(shown, {"scenarios": _stacked(tables)})


def run(job: Job) -> Output:
    options, messages = job.options, job.messages
    scenarios = None if options.scenarios is None else read_scenarios(options.scenarios)
    fit, data = fit_to_use(options), other_households(options)
    if scenarios is None:
        return Output(tables={"simulated": fit.simulate(data, options.seed)}, piped="simulated")
    job.will_write(["scenarios.csv"])
    tables = {}
    for name, keywords in scenarios.items():
        messages.progress(f"Running {name}...")
        try:
            tables[name] = fit.scenario(**keywords, data=data, progress=messages.bars)
        except BayesHurdleError as error:
            raise type(error)(f"In {name!r}: ", error.message) from error
        job.finished = _output(fit, tables, scenarios)
    return _output(fit, tables, scenarios)
