"""Plain values as TOML that `read_toml` gives back exactly. Python's library only reads TOML."""

import numbers
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def _escaped(sign: str, is_kept: bool) -> str:
    if is_kept and sign.isprintable():
        return f"\\{sign}" if sign in '\\"' else sign
    return f"\\u{ord(sign):04X}" if ord(sign) < 2**16 else f"\\U{ord(sign):08X}"


def _quoted(text: str) -> str:
    written = "".join(_escaped(sign, True) for sign in text)
    # `read_toml` composes the accents in the text of a file, but not those in its escapes.
    if not unicodedata.is_normalized("NFC", written):
        written = "".join(_escaped(sign, sign.isascii()) for sign in text)
    return f'"{written}"'


def toml_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(value) if isinstance(value, numbers.Integral) else repr(float(value))
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return _quoted(str(value))


def _key(name: object) -> str:
    return str(name) if _BARE_KEY.fullmatch(str(name)) else _quoted(str(name))


def _lines(table: Mapping[str, Any]) -> list[str]:
    """TOML has no None, so those keys are left out."""
    return [f"{_key(k)} = {toml_value(value)}" for k, value in table.items() if value is not None]


def comment(text: str) -> str:
    """One line, whatever the text holds."""
    return f"# {''.join(s if s.isprintable() else repr(s)[1:-1] for s in text)}".rstrip()


def to_toml(spec: Mapping[str, Any], prefix: str = "") -> str:
    """The plain keys first, and then a table for each dict and for each dict of a list."""
    plain, tables = {}, []
    for name, value in spec.items():
        path = prefix + _key(name)
        if isinstance(value, Mapping):
            tables.append(f"\n[{path}]\n{to_toml(value, f'{path}.')}")
        elif isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            tables += [f"\n[[{path}]]\n{to_toml(entry, f'{path}.')}" for entry in value]
        else:
            plain[name] = value
    return "".join([*(f"{line}\n" for line in _lines(plain)), *tables])
