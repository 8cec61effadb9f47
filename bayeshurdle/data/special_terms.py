"""Takes `offset(...)` and `(terms | grouping)` out of a formula, leaving its ordinary terms."""

import re
from dataclasses import dataclass

from bayeshurdle.data.expression import LONGEST_TEXT
from bayeshurdle.errors import SpecError

_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_COLUMN = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")


@dataclass(frozen=True)
class SplitTerms:
    ordinary: str
    offsets: list[str]
    #: The terms that vary between groups, by the columns that name the group.
    groups: dict[tuple[str, ...], str]


def _cut(text: str, marks: str) -> list[str]:
    """Split before each of `marks` that stands outside brackets and quotes."""
    cuts, depth = [0], 0
    for found in re.finditer(rf"{_QUOTED}|[][(){{}}{re.escape(marks)}]", text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if depth == 0 and found[0] in marks:
            cuts.append(found.start())
    return [text[start:stop] for start, stop in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _inside(term: str, opening: str) -> str | None:
    """What stands in the brackets of `opening(...)`, if that is the whole term."""
    found, depth = re.fullmatch(rf"{opening}\s*\((.*)\)", term, re.DOTALL), 0
    for mark in re.findall(rf"{_QUOTED}|[()]", found[1]) if found else ():
        if (depth := depth + (mark == "(") - (mark == ")")) < 0:
            return None
    return found[1] if found else None


def _groupings(text: str) -> list[tuple[str, ...]]:
    """`a:b` is one grouping by both columns; `a/b` nests b in a, and so is `a` and `a:b`."""
    found: list[tuple[str, ...]] = []
    for level in _cut(text, "/"):
        names = [part.lstrip("/:").strip() for part in _cut(level, ":")]
        columns = [_COLUMN.fullmatch(name) for name in names]
        if not all(columns):
            raise SpecError(
                f"The grouping {text.strip()!r} must be a column, or columns joined by : or /, as "
                "in (1 | region/person). Put a name with special characters in backticks."
            )
        own = (column[1] or column[2] for column in columns if column)
        found.append((*(found[-1] if found else ()), *own))
    return found


def without_offsets(formula: str) -> str:
    """The other terms as they were written, or an intercept if there are none."""
    terms = _cut(formula, "+-")
    kept = (term for term in terms if _inside(term.lstrip("+-").strip(), "offset") is None)
    return "".join(kept).strip().removeprefix("+").strip() or "1"


def split_terms(formula: str) -> SplitTerms:
    """A formula with neither kind of term comes back as it is, for the parser to judge."""
    if not isinstance(formula, str) or len(formula) > LONGEST_TEXT:
        return SplitTerms(formula, [], {})
    ordinary, offsets, groups = [], [], dict[tuple[str, ...], str]()
    for signed in _cut(formula, "+-"):
        term, is_removed = signed.lstrip("+-").strip(), signed.startswith("-")
        if (offset := _inside(term, "offset")) is not None:
            offsets.append(f"-({offset})" if is_removed else offset)
        elif len(sides := _cut(_inside(term, "") or "", "|")) > 1:
            if is_removed or len(sides) > 2 or not sides[0].strip():
                raise SpecError(
                    f"A group term is added as (1 | person) or (1 + x | person), not {signed!r}. "
                    "Effects are independent unless correlated_groups=True."
                )
            for grouping in _groupings(sides[1][1:]):
                if grouping in groups:
                    raise SpecError(
                        f"{formula!r} has two terms for the grouping {':'.join(grouping)}. Join "
                        "them, as in (1 + x | person)."
                    )
                groups[grouping] = sides[0].strip()
        else:
            ordinary.append(signed)
    rest = "".join(ordinary)
    if re.search(r"(?<![\w.])offset\s*\(", re.sub(_QUOTED, "", rest)):
        raise SpecError(f"In {formula!r}, offset(...) must be a term of its own, joined by +.")
    if not offsets and not groups:
        return SplitTerms(formula, [], {})
    return SplitTerms(rest.strip().removeprefix("+").strip() or "1", offsets, groups)
