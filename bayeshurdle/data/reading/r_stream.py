"""Emptying an R file of everything but vectors and lists, before `rdata` parses it.

A workspace usually holds functions or fitted models beside its data, and `rdata` stops at many of
them. The layout walked here is that of R's `serialize`, in its default big-endian form.
"""

import re
from struct import Struct

_HEADER = re.compile(rb"(RDX[23]\n)?X\n")
_INTEGER = Struct(">i")

# R's numbers for the types of object.
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _BYTECODE, _POINTER, _WEAK = 1, 2, 4, 6, 21, 22, 23
_ALTREP, _REPEAT, _FIRST_OF_REPEATS, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_NAMED_ENVIRONMENTS = {247, 248, 249}
_PAIRS = {3, 5, _CALL, 17}  # Closures, promises, calls and dots.
_VECTORS_OF_OBJECTS = {16, 19, 20}  # Strings, lists and expressions.
#: The bytes of an element: two kinds of primitive's name, text, raw, logical, integer and so on.
_WIDTHS = {7: 1, 8: 1, 9: 1, 24: 1, 10: 4, 13: 4, 14: 8, 15: 16}
#: How many objects each other type holds. Most are constants, such as the global environment.
_PARTS = {_SYMBOL: 1, _ENVIRONMENT: 4, _POINTER: 2, _ALTREP: 3} | dict.fromkeys(
    (_WEAK, 25, 241, 242, 250, 251, 252, 253, _NULL), 0
)
#: What is kept: symbols, text, logicals, numbers, strings and lists.
_DATA = {_SYMBOL, 9, 10, 13, 14, 15, 16, 19, _ALTREP}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def data_only(content: bytes) -> bytes:
    """The file with NULL for each function, environment and the like. Text forms are unchanged."""
    if (header := _HEADER.match(content)) is None:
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
        # A workspace is one long linked list, which recursion could not follow to its end.
        while (kind := (flags := self.integer()) & 0xFF) == _PAIRLIST:
            self.items(bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG) + 1)
        start = len(self.kept) - 4
        if kind == _REFERENCE:
            self.kept[start:] = self.shared[(flags >> 8 or self.integer()) - 1]
            return
        if kind in _NAMED_ENVIRONMENTS or kind in (_ENVIRONMENT, _POINTER, _WEAK):
            self.shared.append(_INTEGER.pack(_NULL))
        self._contents(kind, flags)
        if kind == _SYMBOL:
            self.shared.append(bytes(self.kept[start:]))
        elif kind not in _DATA:
            self.kept[start:] = _INTEGER.pack(_NULL)

    def _contents(self, kind: int, flags: int) -> None:
        if kind in _NAMED_ENVIRONMENTS or kind in (_ENVIRONMENT, _BYTECODE):
            self.copy(4)
        if kind in _WIDTHS:
            length = self.integer()
            self.copy(0 if length == -1 else length * _WIDTHS[kind])  # -1 is a missing string.
        elif kind in _VECTORS_OF_OBJECTS or kind in _NAMED_ENVIRONMENTS:
            self.items(self.integer())
        elif kind in _PAIRS:  # Their attributes come first, but only the count matters here.
            self.items(bool(flags & _HAS_TAG) + 2)
        elif kind == _BYTECODE:
            self._compiled(kind)
        elif kind in _PARTS:
            self.items(_PARTS[kind])
        else:
            raise NotImplementedError(f"type {kind}")
        # Two kinds always list their attributes.
        if flags & _HAS_ATTRIBUTES and kind not in (_ALTREP, _ENVIRONMENT):
            self.item()

    def _compiled(self, kind: int) -> None:
        """Byte code, or one of its constants."""
        if kind == _FIRST_OF_REPEATS:
            self.copy(4)
            kind = self.integer()
        if kind == _REPEAT:
            self.copy(4)
            return
        self.items(2 if kind in (239, 240) else 1)  # A pair list or a call with attributes.
        is_pair = kind in (_PAIRLIST, _CALL, 239, 240)
        for _ in range(self.integer() if kind == _BYTECODE else 2 * is_pair):
            self._compiled(self.integer())
