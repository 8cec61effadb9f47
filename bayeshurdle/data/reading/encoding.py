"""Text in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re

from bayeshurdle.data.reading.source import Source
from bayeshurdle.errors import FileError, warn
from bayeshurdle.messages import Diagnostic, keyword

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has accents among plain letters; other scripts give long runs of high bytes.
# The five single bytes are those that Windows-1252 leaves undefined.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_ACCENT = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x19]")
_SAMPLE_BYTES = 4096


def to_utf8(source: Source, encoding: str | None) -> bytes:
    """The file's text, ending in one line feed. It stays as bytes, which pandas parses fastest."""
    text = source.content
    encoding = encoding or _marked_encoding(text)
    if len(_CONTROL_CHARACTER.findall(text[:_SAMPLE_BYTES])) > 3 and encoding is None:
        raise FileError(
            f"{source.name} is not text, and its suffix names no other format that can be read: "
            ".xlsx, .xls, .dta, .sav, .por, .sas7bdat, .xpt, .parquet, .rds or .rda."
        )
    if encoding or not text.isascii():
        text = _decode(source, encoding).lstrip("\ufeff").encode()
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    if b"\0" in text:
        text = text.replace(b"\0", b"")
    if text.endswith(b"\n") and text[-2:-1] not in b"\n\x1a":
        return text  # Spare a large clean file two copies.
    return text.rstrip(b"\n\x1a") + b"\n"


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and delimiter.
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(source: Source, encoding: str | None) -> str:
    content, tried = source.content, encoding or "utf-8"
    try:
        return content.decode(tried)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(tried, "replace").count("\n") + 1
        problem = f"{source.name}, line {line}, is not {tried} text"
    if encoding or _NOT_WESTERN.search(content) or _UTF8_ACCENT.search(content):
        raise FileError(
            f"{problem}. Name its code page, such as ",
            keyword("encoding", "cp1252"),
            " (Western), 'cp1250' "
            "(Central European), 'cp1251' (Cyrillic), 'gbk', 'cp932' or 'cp949'.",
        )
    warn(
        Diagnostic(
            "encoding_guessed",
            f"{problem}, so the file was read as Windows-1252. Confirm with ",
            keyword("encoding", "cp1252"),
            ", or name another code page if accents look wrong.",
        )
    )
    return content.decode("cp1252")
