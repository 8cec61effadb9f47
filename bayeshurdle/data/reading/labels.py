"""Value labels: the words that Stata, SPSS and R's haven attach to a column's stored codes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import pandas as pd

from bayeshurdle.data.frames import loosely
from bayeshurdle.data.reading.options import option
from bayeshurdle.data.reading.source import Labels
from bayeshurdle.data.reading.text_column import written
from bayeshurdle.errors import listed, warn
from bayeshurdle.messages import Field, Message, keyword

# Some archives repeat the code in its label, as in "-9. Refused" or "[-9] refused".
_REPEATED_CODE = re.compile(r"^[\[(]?-?\d+[\]).:= ]+")
_NONRESPONSE = re.compile(
    r"refus|missing|unknown|don'?t know|no (answer|response)|inapplicable|^(dk|na|n/a|niu)$"
    r"|not (know|applicable|answered|asked|ascertained|stated|reported|in universe)"
)
_NOTHING = re.compile(r"none|nothing|zero|nil")
# A survey can have a thousand such columns. Beyond this many, one warning names the rest.
_MOST_WARNINGS = 10


def without_labelled(cells: pd.Series, labels: Labels, words: Collection[str]) -> pd.Series:
    """The cells, missing where their label is one of `words` in any letter case."""
    wanted = set(map(loosely, words))
    codes = [
        code
        for code, label in labels.items()
        if wanted & {loosely(label), _REPEATED_CODE.sub("", loosely(label))}
    ]
    return cells.mask(cells.isin(codes)) if codes else cells


def with_labels(codes: pd.Series, labels: Labels) -> pd.Series:
    """Value labels in place of codes as text. Two codes never become one level."""
    if not labels:
        return codes
    by_text = {written(code).strip(): label.strip() for code, label in labels.items()}
    unlabelled = [code for code in codes.dropna().unique() if not by_text.get(code)]
    uses = Counter([*by_text.values(), *unlabelled])
    texts = {
        code: label if uses[label] == 1 else f"{label} ({code})"
        for code, label in by_text.items()
        if label
    }
    return codes.map(lambda code: texts.get(code, code))


def warn_of_labelled_codes(
    columns: Mapping[str, pd.Series], value_labels: Mapping[str, Labels], file: str
) -> None:
    """Warn of each column of numbers in which some are codes, such as -9 for "refused"."""
    found = {
        name: codes
        for name, values in columns.items()
        if name in value_labels
        and values.dtype.kind in "iuf"
        and (codes := _codes_among_numbers(values, value_labels[name]))
    }
    names = list(found)
    for name in names[:_MOST_WARNINGS]:
        shown = listed(f"{written(code)} ({label!r})" for code, label in found[name].items())
        words = list(found[name].values())
        example = next(filter(_is_nonresponse, words), words[0])
        text = (
            f"{file}: column {name!r} has labelled codes among its numbers, and a model would "
            f"take them for quantities: {shown}."
        )
        _warn(text, keyword("missing", [example]), keyword("text_columns", [name]))
    if others := names[_MOST_WARNINGS:]:
        text = f"{file} has labelled codes among the numbers of {len(others)} more column(s): "
        _warn(f"{text}{', '.join(others)}.", option("missing"), option("text_columns"))


def _warn(finding: str, missing: Field, as_text: Field) -> None:
    declare = Message(" Declare those that are not answers with ", missing)
    warn("labelled_codes", finding, declare, ", or read the labels with ", as_text, ".")


def _codes_among_numbers(values: pd.Series, labels: Labels) -> Labels:
    present = set(values.dropna().unique().tolist())
    # A number stored as text has its label under that text.
    numbers = pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce").tolist()
    used = {n: label for n, label in zip(numbers, labels.values(), strict=True) if n in present}
    if len(used) == len(present):
        return {code: label for code, label in used.items() if _is_nonresponse(label)}
    return {
        code: label
        for code, label in used.items()
        if not (code == 0 and _NOTHING.fullmatch(loosely(label)))
    }


def _is_nonresponse(label: str) -> bool:
    return _NONRESPONSE.search(loosely(label)) is not None
