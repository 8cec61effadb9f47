"""Keeps the few compiled routines on disk, so that they are compiled once for each installation.

Numba's own cache misses changes in the functions that a routine calls, and fails on a damaged
entry. Here an entry's name covers all the compiled source, and its content is checksummed.
"""

import contextlib
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import llvmlite
import numba
from numba.core import serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("BAYESHURDLE_CACHE"):
        yield Path(chosen)
        return
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if home.is_absolute():  # Without a home, "~" would become a folder in the current one.
        yield home / "bayeshurdle"
    user = os.getuid() if hasattr(os, "getuid") else "user"
    with contextlib.suppress(FileNotFoundError):  # No temporary folder is writable either.
        yield Path(tempfile.gettempdir()) / f"bayeshurdle-{user}"


def _is_private(folder: Path) -> bool:
    """Entries are machine code, so a folder that others can write to is never trusted."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def cache_folder() -> Path | None:
    """The first usable folder, or None if compiled code can only be kept in memory."""
    for folder in _candidate_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder) and os.access(folder, os.W_OK):
                return folder
    return None


def _source_files(function: Callable[..., object]) -> list[Path]:
    """A routine may call compiled functions from its own folder and from this one, no others."""
    folders = dict.fromkeys(Path(file).parent for file in (inspect.getfile(function), __file__))
    return [path for folder in folders for path in sorted(folder.glob("*.py"))]


class DiskCache(NullCache):
    """The cache of one compiled routine, in the form that Numba's `CFunc` asks for."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def _path(self, codegen: Codegen) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        toolchain = (sys.version, numba.__version__, llvmlite.__version__, codegen.magic_tuple())
        digest = hashlib.sha256(repr(toolchain).encode())
        for source in _source_files(self._function):
            digest.update(source.read_bytes())
        return folder / f"{self._function.__name__}-{digest.hexdigest()[:24]}.bin"

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        """The compiled routine, or None if the entry is absent or damaged."""
        try:
            path = self._path(context.codegen())
            content = path.read_bytes() if path else b""
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return CompileResult._rebuild(context, *serialize.loads(payload))

    def save_overload(self, signature: Signature, compiled: CompileResult) -> None:
        """Write the entry under a temporary name first, so no process reads half of it."""
        payload = serialize.dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            path = self._path(compiled.codegen)
            if path is not None:
                with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                    draft = Path(scratch) / path.name
                    draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                    draft.replace(path)
