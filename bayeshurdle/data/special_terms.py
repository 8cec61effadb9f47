"""Takes calls such as `offset(...)` and `(terms | grouping)` out of a formula."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from bayeshurdle.data.expression import LONGEST_TEXT, Aliases, Expression
from bayeshurdle.errors import SpecError
from bayeshurdle.messages import switch

_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_COLUMN = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")


class Call(NamedTuple):
    """What stands in the brackets of a term, and whether a minus stands before it."""

    inside: str
    is_removed: bool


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


def group_parts(call: Call) -> Iterator[tuple[str, tuple[str, ...], bool]]:
    """For each grouping of a group term: what varies, its columns, and whether it has `||`."""
    terms, *bars = _cut(call.inside, "|")
    if call.is_removed or not terms.strip() or bars[:-1] not in ([], ["|"]):
        raise SpecError(
            "A group term is added as (1 | person) or (1 + x | person), not "
            f"'{'-' * call.is_removed}({call.inside})'. Effects are independent unless ",
            switch("correlated_groups"),
            ".",
        )
    for grouping in _groupings(bars[-1][1:]):
        yield terms.strip(), grouping, len(bars) > 1


def call_arguments(call: Call) -> tuple[list[Expression], dict[str, Expression]]:
    """Those given by position, and those given by name."""
    given, named = list[Expression](), dict[str, Expression]()
    for argument in filter(str.strip, (part.lstrip(",") for part in _cut(call.inside, ","))):
        found = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", argument, re.DOTALL)
        aliases, code = Aliases.applied_to(found[2] if found else argument)
        if found and found[1] not in named:
            named[found[1]] = Expression.of(code, aliases)
        else:
            given.append(Expression.of(code, aliases))
    return given, named


def _call(term: str, functions: Collection[str]) -> tuple[str, str] | None:
    """The function of a term that is one call, and its argument. A group term's is "|"."""
    if len(_cut(inside := _inside(term, "") or "", "|")) > 1:
        return "|", inside
    name = term.partition("(")[0].strip()
    argument = _inside(term, re.escape(name)) if name.isidentifier() and name in functions else None
    return None if argument is None else (name, argument)


def split_terms(formula: str, functions: Collection[str]) -> tuple[str, dict[str, list[Call]]]:
    """The ordinary terms, and the calls of each of `functions`.

    A formula with no such call comes back as it is, for the parser to judge.
    """
    if not isinstance(formula, str) or len(formula) > LONGEST_TEXT:
        return formula, {}
    ordinary, calls = "", dict[str, list[Call]]()
    for signed in _cut(formula, "+-"):
        if found := _call(signed.lstrip("+-").strip(), functions):
            calls.setdefault(found[0], []).append(Call(found[1], signed.startswith("-")))
        else:
            ordinary += signed
    for name in re.findall(r"(?<![\w.])(\w+)\s*\(", re.sub(_QUOTED, "", ordinary)):
        if name in functions:
            raise SpecError(f"In {formula!r}, {name}(...) must be a term of its own, joined by +.")
    return (ordinary.strip().removeprefix("+").strip() or "1") if calls else formula, calls
