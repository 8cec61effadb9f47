"""Ends a command at Ctrl-C or `kill`, after delivering the work that it has finished."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from bayeshurdle.stopping import REQUEST
from bayeshurdle.storage.atomic import discard_drafts, stops_handled_by

_SHOW_CURSOR = b"\x1b[?25h\n"


def _say(text: bytes) -> None:
    """Past Python's buffer, which the signal may have caught in use."""
    with suppress(OSError):
        os.write(2, text)


def stop_if_asked() -> None:
    """Carry out a stop that was put off while the sampler handed over its chains."""
    if REQUEST.signal is not None:
        signal.raise_signal(REQUEST.signal)


@contextmanager
def prompt_stops(deliver: Callable[[], None]) -> Iterator[None]:
    """Within this, a signal calls `deliver` and ends the process.

    It raises nothing, because compiled code and sampler threads can swallow or outlast an
    exception. A running sampler is first asked for its finished chains; see `stop_if_asked`.
    """
    stopping = False

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal stopping
        if stopping:  # An impatient second Ctrl-C must not lose what the first is saving.
            return
        if REQUEST.keeps_chains and REQUEST.is_watched and REQUEST.signal is None:
            REQUEST.signal = number
            return
        stopping = True
        try:
            discard_drafts()
            _say(_SHOW_CURSOR * os.isatty(2) + b"Interrupted.\n")
            deliver()
        except Exception as error:
            _say(f"error: {error}\n".encode(errors="backslashreplace"))
        finally:
            REQUEST.signal = None
            os._exit(128 + number)

    with stops_handled_by(stop):
        try:
            yield
        finally:
            stop_if_asked()
