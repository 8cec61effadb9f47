"""One run of a command: what it reads, what it has finished, and the delivery of that."""

import argparse
import errno
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from bayeshurdle.cli.folder import FIT_FILE, STACK_FILE, Folder
from bayeshurdle.cli.messages import Messages, tell
from bayeshurdle.errors import listed
from bayeshurdle.messages import Diagnostic
from bayeshurdle.storage.atomic import stops_delayed

if TYPE_CHECKING:  # It loads pandas, which help must not wait for.
    from bayeshurdle.cli.output import Output

#: Takes the finished part of a run, where that would break up an earlier run's whole set.
INTERRUPTED = "interrupted"


def fit_file(path: Path) -> Path:
    """A saved fit's file, given that or the folder that `fit` or `compare --stack` wrote."""
    if not (folder := path.expanduser()).is_dir():
        return path
    is_stack = (folder / STACK_FILE).exists() and not (folder / FIT_FILE).exists()
    return path / (STACK_FILE if is_stack else FIT_FILE)


def _send(text: str, stream: TextIO) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:  # How Windows says that a pipe's reader has gone.
            raise BrokenPipeError from error
        raise


@dataclass
class Job:
    options: argparse.Namespace
    messages: Messages
    #: Files that are read although the command line does not name them.
    other_inputs: list[Path] = field(default_factory=list)
    #: What to deliver if the command gets no further.
    finished: "Output | None" = None
    stdout: TextIO = field(default_factory=lambda: sys.stdout)

    @property
    def folder(self) -> Folder | None:
        given = vars(self.options)
        if given["out"] is None:
            return None
        named = [Path(given[key]) for key in ("spec", "data", "scenarios") if given.get(key)]
        fits = [given["fit"]] if "fit" in given else given.get("fits", [])
        return Folder(given["out"].expanduser(), (*named, *map(fit_file, fits), *self.other_inputs))

    def will_write(self, names: Iterable[str]) -> None:
        """Refuse now, and not after the work, if one of these files must not be replaced."""
        if folder := self.folder:
            folder.require_free(names)

    def deliver(self, output: "Output") -> None:
        """Write the files, and print the results."""
        self._deliver(output, self.folder)

    def deliver_finished(self) -> None:
        """Deliver the part that is done, for a command that cannot go on."""
        if (output := self.finished) is None:
            return
        folder = self.folder
        if folder and any((folder.path / name).exists() for name in output.contents()):
            folder = replace(folder, path=folder.path / INTERRUPTED)
        self._deliver(replace(output, facts=output.facts | {"interrupted": True}), folder)
        if folder and self.messages.quiet:
            tell(f"What was finished is in {folder.path}.")

    def _deliver(self, output: "Output", folder: Folder | None) -> None:
        written: list[Path] = []
        try:
            if folder is not None:
                written = self._write(output, folder)
        finally:  # Results that took long to get are still shown if the disk is full.
            self.finished, stream = None, self.stdout
            text = output.text(self.options, self.messages, written, stream.isatty())
            _send(text, stream)

    def _write(self, output: "Output", folder: Folder) -> list[Path]:
        files = output.contents()
        with stops_delayed():
            folder.write(files)
            self.finished = None
        self.messages.progress(f"Wrote {listed(files, 20)} to {folder.path}.")
        if stale := [n for n in output.related if n not in files and (folder.path / n).exists()]:
            text = f"{folder.path} still holds {listed(stale, 20)} from an earlier run."
            if not self.messages.microdata:
                text += " That may describe single households: do not share it."
            self.messages.show_warning(Diagnostic("stale_files", text))
        return [folder.path / name for name in files]
