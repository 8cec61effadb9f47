"""Plain values as TOML that `read_toml` gives back exactly."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit


def _plain(value: Any) -> Any:
    """TOML has no None, so those keys are left out."""
    if isinstance(value, Mapping):
        return {str(key): _plain(own) for key, own in value.items() if own is not None}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float) else str(value)


def _escaped(sign: str) -> str:
    return f"\\u{ord(sign):04X}" if ord(sign) < 2**16 else f"\\U{ord(sign):08X}"


def comment(text: str) -> str:
    """One line, whatever the text holds."""
    return f"# {''.join(s if s.isprintable() else repr(s)[1:-1] for s in text)}".rstrip()


def to_toml(spec: Mapping[str, Any]) -> str:
    """The plain keys first, and then a table for each dict and for each dict of a list."""
    text = tomlkit.dumps(_plain(spec))
    # `read_toml` tidies the accents and spaces in the text of a file, but not those in its escapes.
    text = "".join(s if s.isascii() or s.isprintable() else _escaped(s) for s in text)
    is_tidy = unicodedata.is_normalized("NFC", text)
    return text if is_tidy else "".join(s if s.isascii() else _escaped(s) for s in text)
