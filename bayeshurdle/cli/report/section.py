"""One part of a report. An analysis that a model cannot give is explained, not fatal."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from bayeshurdle.cli.messages import diagnostic_of
from bayeshurdle.cli.report.grid import Grid
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning, listed, warn
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.tables import Table


@dataclass(frozen=True)
class Picture:
    description: str
    svg: bytes
    #: Whether it needs the whole width of the page.
    is_wide: bool = False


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
    #: The answers at a glance. They stand in for `table`, which is then folded away.
    grids: Sequence[Grid] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    #: Terms and their meanings; and blocks of text to copy.
    terms: Mapping[str, str] = field(default_factory=dict)
    code: Sequence[str] = ()
    #: Other CSV files, by name.
    further: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def frame(self) -> pd.DataFrame | None:
        if self.details is None and self.table is not None:
            return self.table.to_frame()
        return self.details

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        """Each of its CSV files, by name."""
        return ({} if (frame := self.frame) is None else {self.name: frame}) | dict(self.further)


def not_pictured(names: Sequence[str], reason: str) -> list[str]:
    """A note for the pictures that a section leaves out, if there are any."""
    return [f"No picture of {listed(names, 40)}: {reason}."] if names else []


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
