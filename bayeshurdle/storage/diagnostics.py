"""A fit's warnings in a file's header, with their codes and marked fields."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from bayeshurdle.messages import Diagnostic, Field, Part
from bayeshurdle.results.uncoded import as_diagnostic


def _encode_part(part: Part, microdata: bool) -> str | dict[str, str]:
    if not isinstance(part, Field):
        return part
    if part.withheld is not None and not microdata:
        return part.withheld
    return {key: value for key, value in asdict(part).items() if value is not None}


def encode_diagnostics(
    texts: Iterable[str], microdata: bool
) -> tuple[list[str], list[dict[str, Any]]]:
    """The plain texts, which every release reads, and the code and parts of each."""
    found = [as_diagnostic(text) for text in texts]
    marks = [
        {"code": own.code, "parts": [_encode_part(part, microdata) for part in own.parts]}
        for own in found
    ]
    return [own.worded(microdata=microdata) for own in found], marks


def decode_diagnostics(
    texts: Sequence[str], marks: Sequence[dict[str, Any]] | None, may_be_private: bool
) -> tuple[Diagnostic, ...]:
    """`may_be_private` says how to take the texts of a file that has no marks."""
    if marks is None:
        return tuple(as_diagnostic(text, may_be_private) for text in texts)

    def decoded(part: Any) -> Part:
        return part if isinstance(part, str) else Field(**{k: str(v) for k, v in part.items()})

    found = tuple(Diagnostic(str(own["code"]), *map(decoded, own["parts"])) for own in marks)
    if found != tuple(texts):
        raise ValueError("there is a fault in its warnings")
    return found
