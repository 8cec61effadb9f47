"""Writes files whole or not at all. It imports little, so that a signal handler can use it."""

import contextlib
import os
import secrets
import signal
import stat
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import FrameType

from bayeshurdle.errors import FileError

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # Each system has three of them.
_drafts: set[Path] = set()


@contextlib.contextmanager
def stops_handled_by(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Send each request to stop to `handler`, except those that are ignored, as under `nohup`."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as restore:
        for number in numbers if is_main else ():
            before = signal.getsignal(number)
            if before is not None and (before != signal.SIG_IGN or number == signal.SIGINT):
                restore.callback(signal.signal, number, before)
                signal.signal(number, handler)
        yield


@contextlib.contextmanager
def stops_delayed() -> Iterator[None]:
    """Hold back Ctrl-C and `kill` until the block has ended."""
    received: list[int] = []
    try:
        with stops_handled_by(lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


def discard_drafts() -> None:
    """Remove every unfinished file, for a process that is about to end without unwinding."""
    for draft in list(_drafts):
        _discard(draft)


def _discard(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
    _drafts.discard(draft)


def _write_draft(draft: Path, target: Path, content: bytes) -> None:
    # A file that its owner has made private must stay so, even while it is being replaced.
    mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else 0o666
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _hidden_beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}{suffix}")


def _unwritable(path: Path, error: OSError) -> FileError:
    reason = "its folder does not exist" if type(error) is FileNotFoundError else error.strerror
    # Windows refuses to rename a file that is open, as in a spreadsheet.
    is_open = isinstance(error, PermissionError) and os.access(path, os.W_OK)
    remedy = " If another program has it open, close it there." * is_open
    return FileError(f"{path} cannot be written: {reason}.{remedy}")


def _swap_in(drafts: Mapping[Path, Path]) -> None:
    """Rename each target's draft to it, and undo all if one fails.

    The old files of a set leave first, so that not even a crash shows old and new side by side.
    """
    old = {t: _hidden_beside(t, ".old") for t in drafts if len(drafts) > 1 and t.exists()}
    moves = [(target, target, aside) for target, aside in old.items()]
    moves += [(target, draft, target) for target, draft in drafts.items()]
    for done, (target, source, destination) in enumerate(moves):
        try:
            source.replace(destination)
        except OSError as error:
            for _, origin, moved in reversed(moves[:done]):
                with contextlib.suppress(OSError):
                    moved.replace(origin)
            raise _unwritable(target, error) from error
    for aside in old.values():
        _discard(aside)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write each file under another name, and rename them together once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path.expanduser()))
            if os.path.lexists(target) and not target.is_file():
                raise FileError(f"{path} cannot be written: it is not an ordinary file.")
            if target in drafts:
                raise FileError(f"{path} cannot be written: it is a link to another output.")
            drafts[target] = draft = _hidden_beside(target, ".part")
            _drafts.add(draft)
            try:
                _write_draft(draft, target, content)
            except OSError as error:
                raise _unwritable(path, error) from error
        with stops_delayed():
            _swap_in(drafts)
    finally:
        for draft in drafts.values():
            _discard(draft)


def require_writable_folder(folder: Path) -> None:
    """Raise now, before any long work, if `folder` could not be made or written to."""
    folder = folder.expanduser().absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise FileError(f"{folder} cannot be the output folder: {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"{folder} cannot be the output folder: {nearest} is not writable.")
