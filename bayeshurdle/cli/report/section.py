"""One part of a report. An analysis that a model cannot give is explained, not fatal."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pandas as pd

from bayeshurdle.cli.messages import diagnostic_of
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning, warn
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.tables import Table


@dataclass(frozen=True)
class Picture:
    description: str
    svg: bytes


@dataclass(frozen=True, eq=False)
class Section:
    """`name` is that of its CSV file. `text` says how to read it, or why it is empty."""

    name: str
    title: str
    text: str = ""
    table: Table | None = None
    #: All the numbers, where `table` shows only the main ones.
    details: pd.DataFrame | None = None
    pictures: list[Picture] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    #: A finding for the top of the page.
    alert: str = ""

    @property
    def frame(self) -> pd.DataFrame | None:
        if self.details is None and self.table is not None:
            return self.table.to_frame()
        return self.details


def attempted(heading: Section, fill: Callable[[Section], Section]) -> Section:
    """`fill(heading)` with the warnings that it gave, or else `heading` with why it failed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesHurdleWarning)
        try:
            section, failure = fill(heading), []
        except BayesHurdleError as error:
            section = replace(heading, text="")
            opening = f"{heading.title} could not be computed. "
            failure = [Diagnostic("section_failed", opening, error.message)]
    ours = [diagnostic_of(w.message) for w in caught if issubclass(w.category, BayesHurdleWarning)]
    messages = list(dict.fromkeys([*ours, *failure]))
    for message in messages:
        warn(message)
    shown = section.table.warnings if section.table else ()
    return replace(section, warnings=tuple(text for text in messages if text not in shown))
