"""What a command gives: tables to print, and files for `--out`."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bayeshurdle.cli.export import csv_file, to_csv, to_plain, with_joined_labels
from bayeshurdle.cli.messages import Messages, printable
from bayeshurdle.results.tables import Table
from bayeshurdle.version import __version__


def _for_terminal(item: Table | str, messages: Messages) -> str:
    return item if isinstance(item, str) else str(with_joined_labels(messages.worded_table(item)))


@dataclass
class Output:
    #: What people read on standard output, in order.
    shown: list[Table | str] = field(default_factory=list)
    #: By name: each is a CSV file and an entry of the JSON.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: A table with a row for each household, which is printed as CSV unless it goes to a file.
    piped: str | None = None
    #: Further entries of the JSON.
    facts: dict[str, object] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    #: Files that other runs of this command write, and that would mislead if they stayed unnoticed.
    related: tuple[str, ...] = ()

    def contents(self) -> dict[str, bytes]:
        """Every file, by its name."""
        return self.files | {f"{name}.csv": csv_file(frame) for name, frame in self.tables.items()}

    def text(
        self,
        options: argparse.Namespace,
        messages: Messages,
        written: Sequence[Path],
        is_terminal: bool,
    ) -> str:
        """What goes to standard output."""
        if options.json:
            content = {
                "command": options.command, "version": __version__, **self.facts,
                "tables": self.tables, **messages.as_facts(messages.warnings), "files": written,
            }  # fmt: skip
            return json.dumps(to_plain(content), allow_nan=False) + "\n"
        if self.piped is None:
            return (
                printable("\n\n".join(_for_terminal(item, messages) for item in self.shown)) + "\n"
            )
        text = to_csv(self.tables[self.piped]) if options.out is None else ""
        return printable(text) if is_terminal else text
