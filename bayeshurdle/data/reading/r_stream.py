"""Emptying an R file of everything but vectors and lists, before `rdata` parses it.

A workspace usually holds functions or fitted models beside its data, and `rdata` stops at many of
them. The layout walked here is that of R's `serialize`, in its default big-endian form.
"""

import re
from struct import Struct

_HEADER = re.compile(rb"(RDX[23]\n)?X\n")
_INTEGER = Struct(">i")

# R's numbers for the types of object.
_SYMBOL, _PAIRLIST, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _CHAR = range(
    1, 10
)
_LOGICAL, _WHOLE, _REAL, _COMPLEX, _STRINGS, _DOTS, _LIST, _EXPRESSION = (
    10,
    13,
    14,
    15,
    16,
    17,
    19,
    20,
)
_BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(21, 26)
_ALTREP, _PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_REPEAT, _FIRST_OF_REPEATS, _NULL, _REFERENCE = 243, 244, 254, 255
_SINGLETONS = {241, 242, 250, 251, 252, 253, _NULL}  # Such as the global environment.
_NAMED_ENVIRONMENTS = {247, 248, 249}
_PAIRS = {_PAIRLIST, _CLOSURE, _PROMISE, _CALL, _DOTS}
_WIDTHS = {
    _SPECIAL: 1,
    _BUILTIN: 1,
    _CHAR: 1,
    _RAW: 1,
    _LOGICAL: 4,
    _WHOLE: 4,
    _REAL: 8,
    _COMPLEX: 16,
}
_DATA = {
    _NULL,
    _SYMBOL,
    _PAIRLIST,
    _CHAR,
    _LOGICAL,
    _WHOLE,
    _REAL,
    _COMPLEX,
    _STRINGS,
    _LIST,
    _ALTREP,
}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def data_only(content: bytes) -> bytes:
    """The file with NULL for each function, environment and the like. Text forms are unchanged."""
    header = _HEADER.match(content)
    if header is None:
        return content
    stream = _Stream(content)
    stream.copy(header.end())
    version = stream.integer()
    stream.copy(8)
    if version == 3:
        stream.copy(stream.integer())  # The name of the encoding.
    stream.item()
    return bytes(stream.kept)


class _Stream:
    """Copies a file object by object, and takes back each one that is not data."""

    def __init__(self, content: bytes) -> None:
        self.content, self.position = memoryview(content), 0
        self.kept = bytearray()
        # What each object that can be referred to became. References count those taken back too,
        # so each is replaced by a copy.
        self.shared: list[bytes] = []

    def copy(self, size: int) -> None:
        if not 0 <= size <= len(self.content) - self.position:
            raise EOFError("it ends too soon")
        self.kept += self.content[self.position : self.position + size]
        self.position += size

    def integer(self) -> int:
        self.copy(4)
        return _INTEGER.unpack_from(self.content, self.position - 4)[0]

    def items(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def item(self) -> None:
        start, flags = len(self.kept), self.integer()
        kind = flags & 0xFF
        if kind == _REFERENCE:
            shared = self.shared[(flags >> 8 or self.integer()) - 1]
            self.kept[start:] = shared
            return
        if kind == _SYMBOL:
            self.item()
            self.shared.append(bytes(self.kept[start:]))
            return
        if kind in _NAMED_ENVIRONMENTS or kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE):
            self.shared.append(_INTEGER.pack(_NULL))
        self._contents(kind, flags)
        if kind not in _DATA:
            self.kept[start:] = _INTEGER.pack(_NULL)

    def _contents(self, kind: int, flags: int) -> None:
        if kind in _WIDTHS:
            length = self.integer()
            self.copy(0 if length == -1 else length * _WIDTHS[kind])  # -1 is a missing string.
        elif kind in (_STRINGS, _LIST, _EXPRESSION):
            self.items(self.integer())
        elif kind in _PAIRS:  # Their attributes come first, but only the count matters here.
            self.items(bool(flags & _HAS_TAG) + 2)
        elif kind in _NAMED_ENVIRONMENTS:
            self.copy(4)
            self.items(self.integer())
        elif kind == _ENVIRONMENT:
            self.copy(4)
            self.items(4)
        elif kind == _ALTREP:
            self.items(3)
        elif kind == _POINTER:
            self.items(2)
        elif kind == _BYTECODE:
            self.copy(4)
            self._bytecode()
        elif kind not in _SINGLETONS and kind not in (_WEAK_REFERENCE, _S4):
            raise NotImplementedError(f"type {kind}")
        # Two kinds always list their attributes.
        if flags & _HAS_ATTRIBUTES and kind not in (_ALTREP, _ENVIRONMENT):
            self.item()

    def _bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            self._constant(self.integer())

    def _constant(self, kind: int) -> None:
        if kind == _FIRST_OF_REPEATS:
            self.copy(4)
            kind = self.integer()
        if kind == _BYTECODE:
            self._bytecode()
        elif kind == _REPEAT:
            self.copy(4)
        elif kind in (_PAIRLIST, _CALL, _PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
            self.items(1 if kind in (_PAIRLIST, _CALL) else 2)
            self._constant(self.integer())
            self._constant(self.integer())
        else:
            self.item()
