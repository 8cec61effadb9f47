"""The entry point: runs one command, and turns every way of ending into an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from bayeshurdle.cli.arguments import parse_arguments
from bayeshurdle.cli.interrupts import prompt_stops
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.messages import Messages, tell
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning
from bayeshurdle.storage.atomic import require_writable_folder

UNEXPECTED, MISTAKE = 1, 2


def _run(job: Job) -> None:
    if job.options.out is not None:
        require_writable_folder(job.options.out)
    try:
        # Whatever a library prints on the way is progress, and must not end up in piped results.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("always", BayesHurdleWarning)
            warnings.showwarning = job.messages.show_warning
            output = import_module(f"bayeshurdle.cli.{job.options.command}").run(job)
    except Exception as error:
        if not isinstance(error, BayesHurdleError):  # After a mistake, nothing is written.
            job.deliver_finished()
        raise
    job.deliver(output)


def _use_utf8() -> None:
    """Files and pipes get the same bytes under any locale. A terminal keeps its own encoding."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty():
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    _use_utf8()
    options = parse_arguments(arguments)
    job = Job(options, Messages(options.quiet, not getattr(options, "no_microdata", False)))
    try:
        with prompt_stops(job.deliver_finished):
            _run(job)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if options.traceback:
            raise
        return _report(error)
    return 0


def _report(error: Exception) -> int:
    if isinstance(error, BayesHurdleError):
        has_rows = any(getattr(part, "kind", None) == "rows" for part in error.message.parts)
        counting = " (Rows count from 0, below the names.)" * has_rows
        tell(f"error: {error.message.worded(cli=True)}{counting}")
        return MISTAKE
    if isinstance(error, MemoryError):
        tell("error: There is not enough memory. Ask for fewer --draws, or use fewer rows.")
    elif isinstance(error, OSError):
        tell(f"error: {error}")
    else:
        tell(
            f"error: Unexpected {type(error).__name__}: {error}. --traceback shows where it arose."
        )
    return UNEXPECTED
