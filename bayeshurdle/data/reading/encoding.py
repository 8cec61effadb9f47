"""A text file's bytes to UTF-8 with line feeds."""

import re

from bayeshurdle.data.reading.source import Source
from bayeshurdle.errors import FileError, warn
from bayeshurdle.messages import keyword


def to_utf8(source: Source, encoding: str | None) -> bytes:
    """The file's text, ending in one line feed. It stays as bytes, which pandas parses fastest."""
    text = source.content.decode(encoding) if encoding else _detected_text(source)
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    lines = text.lstrip("\ufeff").encode().replace(b"\0", b"")
    if b"\r" in lines:
        lines = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return lines.rstrip(b"\n\x1a") + b"\n"


def _detected_text(source: Source) -> str:
    from bs4 import UnicodeDammit  # Loaded late, because a fit does without it.

    # The library knows UTF-16 only by its byte order mark. Without one, it shows in its zeros.
    start = source.content[:4096]
    excess = start[::2].count(0) - start[1::2].count(0)
    wide = ["utf-16-be" if excess > 0 else "utf-16-le"] * (4 * abs(excess) > len(start))
    # Latin-1 accepts any bytes, so it stands for "none of these" and ends the library's guessing.
    found = UnicodeDammit(source.content, user_encodings=[*wide, "utf-8", "cp1252", "latin-1"])
    is_marked = wide or found.detector.sniffed_encoding
    is_binary = not is_marked and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 3
    if is_binary or found.original_encoding == "latin-1":
        raise FileError(
            f"{source.name} is not text in UTF-8 or Windows-1252. Name its code page, as in ",
            keyword("encoding", "cp1251"),
            ". If it is not text at all, give it the suffix of its format: .xlsx, .xls, .dta, "
            ".sav, .por, .sas7bdat, .xpt, .parquet, .rds or .rda.",
        )
    if found.original_encoding == "cp1252":
        line = source.content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        guess = f"{source.name}, line {line}, is not UTF-8, so the file was read as Windows-1252. "
        others = (
            ", or name another code page if letters look wrong: 'cp1250' (Central European), "
            "'cp1251' (Cyrillic), 'gbk', 'cp932' or 'cp949'."
        )
        warn("encoding_guessed", guess, "Confirm with ", keyword("encoding", "cp1252"), others)
    return found.unicode_markup or ""
