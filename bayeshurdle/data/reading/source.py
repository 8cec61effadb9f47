"""A file's bytes, unpacked, and the cells that each format's reader makes of them."""

import importlib
import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

import pandas as pd
from xopen import xopen

from bayeshurdle.errors import FileError

#: A column's value labels, by their stored codes.
Labels: TypeAlias = Mapping[float | str, str]

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")


@dataclass(frozen=True)
class Source:
    """A file's name, the lower-case suffix that gives its format, and its unpacked content."""

    name: str
    suffix: str
    content: bytes

    def import_reader(self, package: str) -> ModuleType:
        """An optional library that this file needs."""
        try:
            return importlib.import_module(package)
        except ImportError as error:
            raise FileError(
                f"Reading {self.name} needs {package}. Install it with `pip install {package}`."
            ) from error


@dataclass(frozen=True)
class RawTable:
    """Named columns whose text is not yet interpreted."""

    cells: pd.DataFrame
    # Where the user finds each row of `cells`: a line of a text file, or a row of anything else.
    positions: Sequence[int]
    position_noun: str = "row"
    # With no other evidence, 1.234 is a fraction if "." is here, and 1,234 is whole if "," is.
    trusted_marks: str = "."
    # The format has a missing value of its own, so it needs no word for one.
    is_typed: bool = False
    value_labels: Mapping[str, Labels] = field(default_factory=dict)


def open_source(path: Path) -> Source:
    """Read a file, undoing its compression or a zip archive of one file."""
    try:
        content = path.expanduser().read_bytes()
    except FileNotFoundError:
        raise FileError(f"{path} does not exist.") from None
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}.") from error

    inner = Path(path.stem) if path.suffix.lower() in _PACKED_SUFFIXES else path
    if path.suffix.lower() == ".zip":
        inner, content = _only_member(content, path.name)
    # xopen knows bzip2 by three letters alone, with which a column's name can begin too.
    if not re.match(rb"BZh(?![1-9]1AY&SY)", content):
        with xopen(io.BytesIO(content), "rb", threads=0) as stream:
            content = stream.read()
    if not content:
        raise FileError(f"{path.name} is empty.")
    return Source(path.name, inner.suffix.lower(), content)


def _only_member(content: bytes, file: str) -> tuple[Path, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
        if len(members) != 1:
            raise FileError(f"{file} holds {len(members)} files. Unpack it and name one of them.")
        return Path(members[0]), archive.read(members[0])
