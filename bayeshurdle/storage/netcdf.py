"""The container of a saved fit: a JSON header and groups of arrays, in one NetCDF-4 file."""

import io
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import h5netcdf
import h5py
import numpy as np

from bayeshurdle.errors import BayesHurdleError, FileError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.version import __version__

#: Raise it for any change that an older release would misread. Every version stays readable, and
#: a file gets the lowest that can hold it: 2 is for several fits in one file, or added terms.
FORMAT_VERSION = 2
#: The most numbers in one stored array: 2 GB.
MOST_NUMBERS = 250_000_000
#: Deflate cannot do better, so a file that claims more holds arrays that were never written.
_MOST_EXPANSION = 1100

#: Each variable's dimensions and values.
Group: TypeAlias = Mapping[str, tuple[tuple[str, ...], Array]]


def member_prefix(number: int) -> str:
    return f"member_{number}_"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise FileError(f"A fit with the value {value!r:.60} in its spec cannot be saved.")


def _write_variable(group: Any, name: str, dimensions: tuple[str, ...], values: Array) -> None:
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    if values.dtype.kind in "OUT":
        texts = [str(text).replace("\0", "").encode(errors="replace") for text in values]
        group.create_variable(name, dimensions, h5py.string_dtype(), np.array(texts, object))
        return
    is_flag = values.dtype == bool
    # Random draws hardly compress, and trying would take most of the time.
    packing = {} if "draw" in dimensions else {"compression": "gzip", "compression_opts": 1}
    stored = values.astype(np.int8) if is_flag else values
    variable = group.create_variable(name, dimensions, data=stored, fletcher32=True, **packing)
    if is_flag:
        variable.attrs["dtype"] = "bool"  # How xarray marks one, as NetCDF has no such type.


def encode(header: Mapping[str, Any], groups: Mapping[str, Group], version: int = 1) -> bytes:
    """The file's content. It is made in memory, because HDF5 copes badly with a full disk."""
    text, buffer = json.dumps(header, default=_plain), io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["bayeshurdle_format"] = version
        file.attrs["bayeshurdle_version"] = __version__
        file.attrs["bayeshurdle_header"] = text
        file.attrs["bayeshurdle_header_crc32"] = zlib.crc32(text.encode())
        for name, variables in groups.items():
            group = file.create_group(name)
            group.attrs["inference_library"] = "bayeshurdle"
            for variable, (dimensions, values) in variables.items():
                _write_variable(group, variable, dimensions, values)
    return buffer.getvalue()


@dataclass
class SavedFile:
    """An open file, which may have come from anyone."""

    header: dict[str, Any]
    _root: Any
    _bytes_left: int
    #: What the names of its groups start with.
    _prefix: str = ""

    def members(self, headers: list[dict[str, Any]]) -> Iterator["SavedFile"]:
        """Each fit of a file that holds several. They share one allowance of memory."""
        for number, header in enumerate(headers):
            member = SavedFile(header, self._root, self._bytes_left, member_prefix(number))
            yield member
            self._bytes_left = member._bytes_left

    def array(self, group: str, name: str) -> Array:
        """Numbers that are stored in this file itself: HDF5 could also point to any other."""
        node, group = self._root, self._prefix + group
        for step in (group, name):
            if "/" in step or not isinstance(node.get(step, getlink=True), h5py.HardLink):
                raise ValueError(f"{group}/{name} is missing")
            node = node[step]
        if node.is_virtual or node.external or node.dtype.kind not in "iuf":
            raise ValueError(f"{group}/{name} is not a plain array of numbers")
        count = max(math.prod(node.shape), math.prod(node.chunks or ()))
        self._bytes_left -= count * node.dtype.itemsize
        if count > MOST_NUMBERS or self._bytes_left < 0:
            raise ValueError(
                f"{group}/{name} claims {count:,} numbers, more than the file can hold or than "
                f"the limit of {MOST_NUMBERS:,}"
            )
        return node[()].astype(bool) if _attribute(node, "dtype") == "bool" else node[()]


def _attribute(node: Any, name: str) -> Any:
    value = node.attrs.get(name)
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _header(root: Any, name: str) -> dict[str, Any]:
    version = _attribute(root, "bayeshurdle_format")
    if version is None:
        raise FileError(f"{name} is a NetCDF or HDF5 file, but not a fit saved by bayeshurdle.")
    if version > FORMAT_VERSION:
        raise FileError(
            f"{name} is in format {version}, from bayeshurdle "
            f"{_attribute(root, 'bayeshurdle_version')}. This is bayeshurdle {__version__}, which "
            f"reads formats up to {FORMAT_VERSION}. Upgrade to a newer release."
        )
    text = _attribute(root, "bayeshurdle_header")
    if zlib.crc32(text.encode()) != _attribute(root, "bayeshurdle_header_crc32"):
        raise ValueError("its header does not match its checksum")
    return dict(json.loads(text))


@contextmanager
def opened(path: Path) -> Iterator[SavedFile]:
    """The file. Whatever goes wrong while it is open is put down to damage."""
    path = path.expanduser()
    try:
        with path.open("rb") as file:
            start, size = file.read(4), path.stat().st_size
    except FileNotFoundError:
        raise FileError(f"{path} does not exist.") from None
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}.") from error
    if not b"\x89HDF".startswith(start):
        raise FileError(f"{path} is not a saved fit. Those come from result.save() or fit --out.")
    try:
        # Given a name, HDF5 would clash with any other reader of this file in the process.
        with path.open("rb") as file, h5py.File(file, "r") as root:
            yield SavedFile(_header(root, path.name), root, size * _MOST_EXPANSION)
    except (BayesHurdleError, MemoryError):
        raise
    except Exception as error:
        reason = "" if isinstance(error, OSError) else f" ({str(error)[:200]})"
        raise FileError(
            f"{path} is truncated or damaged{reason}. Copy or save the fit again."
        ) from error
