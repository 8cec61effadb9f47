"""Warnings that came as plain text: from an earlier release, a user's family or another package."""

from bayeshurdle.messages import Diagnostic, Field, Message

_UNMARKED = "A warning is withheld, because nothing marks which of its words describe a household."


def as_diagnostic(text: str, may_be_private: bool = True) -> Diagnostic:
    """A warning with a code. Plain text may quote anything, so all of it counts as microdata."""
    if isinstance(text, Diagnostic):
        return text
    is_unmarked = may_be_private and not isinstance(text, Message)
    return Diagnostic("uncoded", Field(text, withheld=_UNMARKED) if is_unmarked else text)
