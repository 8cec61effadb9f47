"""What could still point to a household once the rows are left out."""

import ast
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.design import Design, level_counts
from bayeshurdle.data.evaluation import Evaluator
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.data.functions import SPLINES
from bayeshurdle.errors import listed
from bayeshurdle.maths.arrays import Array

#: The usual threshold of statistical disclosure control.
FEWEST_HOUSEHOLDS = 3
WITHHELD = "[withheld]"
#: A number, unless it is part of a name or is a count or a percentage.
_NUMBER = re.compile(
    r"(?<![\w.,\[])[-−]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
    r"(?![\w%]|[.,]\d| (?:of|rows?|households?|buyers?|zeros?|draws|clusters)\b)"
)
_QUOTED = re.compile(r"'([^']+)'")
#: With fewer digits, a number can match an extreme, or any value at all, by chance.
_DIGITS_OF_AN_EXTREME, _DIGITS_OF_ANY_VALUE = 3, 5


def without_row_labels(messages: Iterable[str], index: pd.Index) -> list[str]:
    """The messages with "3 rows (4, 17, 20)" cut down to "3 rows"."""
    # A label may hold a bracket itself, and then only the last one is sure to end the list.
    plain = index.dtype.kind in "iuf" or not any(")" in str(label) for label in index)
    labels = re.compile(rf"(\d (?:rows?|households?)) \(.*{'?' * plain}\)", re.DOTALL)
    return [labels.sub(r"\1", message) for message in messages]


def rare_values(values: Array) -> Array:
    """The finite values that too few households share, in order."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return distinct[counts < FEWEST_HOUSEHOLDS]


def exceptions(values: Array) -> int:
    """How many of the known values differ from the commonest one."""
    known = values[np.isfinite(values)]
    return len(known) - int(np.unique(known, return_counts=True)[1].max(initial=0))


class Censor:
    """Takes out of messages the labels of rows, and the values of single households."""

    def __init__(self, model: BoundModel) -> None:
        self._frame = model.rows.frame
        names = dict.fromkeys([*model.outcomes, *model.variables, model.schema.weights])
        self._columns = [get_column(self._frame, n) for n in names if n and n in self._frame]

    def __call__(self, messages: Iterable[str]) -> list[str]:
        return [
            _NUMBER.sub(self._number, _QUOTED.sub(self._text, message))
            for message in without_row_labels(messages, self._frame.index)
        ]

    @cached_property
    def _rare_numbers(self) -> tuple[Array, Array]:
        """All of them, and those that are a column's least, least positive or greatest."""
        rare, extreme = [np.empty(0)], [np.empty(0)]
        for column in (c for c in self._columns if c.dtype.kind in "iuf"):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            values = values[np.isfinite(values)]
            parts = [part for part in (values, values[values > 0]) if len(part)]
            rare.append(rare_values(values))
            extreme.append(np.intersect1d(rare[-1], [(p.min(), p.max()) for p in parts]))
        return np.concatenate(rare), np.concatenate(extreme)

    @cached_property
    def _rare_texts(self) -> set[str]:
        counts = (column.astype(str).value_counts() for column in self._columns if is_text(column))
        return {text for n in counts for text in n.index[n < FEWEST_HOUSEHOLDS]}

    def _text(self, found: re.Match[str]) -> str:
        return WITHHELD if found[1] in self._rare_texts else found[0]

    def _number(self, found: re.Match[str]) -> str:
        number = Decimal(found[0].replace(",", "").replace("−", "-"))
        _, digits, exponent = number.as_tuple()
        if len(digits) < _DIGITS_OF_AN_EXTREME and "e" not in found[0]:
            return found[0]
        rare, extreme = self._rare_numbers
        is_exact = len(digits) >= _DIGITS_OF_ANY_VALUE or "e" in found[0]
        gaps = np.abs((rare if is_exact else extreme) - float(number))
        return (
            WITHHELD if (gaps <= float(Decimal("0.5001").scaleb(int(exponent)))).any() else found[0]
        )


def _revealing_splines(design: Design, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Each spline with "bounds" or "knots" that it took from very few households."""
    for name, expression in design.equation.terms.factors.items():
        call = expression.tree
        if not (isinstance(call, ast.Call) and ast.unparse(call.func) in SPLINES):
            continue
        options = expression.options(call)
        bounds = [options.get("lower_bound"), options.get("upper_bound")]
        if None in bounds:
            yield "bounds", name
        if options.get("knots") is None:
            argument = Expression(call.args[0], expression.aliases)
            x = np.asarray(Evaluator(argument, frame, design.transforms).factor())
            knots = np.unique(design.transforms[expression.written(call)]["knots"])[1:-1]
            # A quantile is one household's value, or lies between those of two.
            if any((x == knot).sum() < FEWEST_HOUSEHOLDS for knot in knots):
                yield "knots", name


def _small_groups(design: Design, frame: pd.DataFrame, matrix: Array) -> Iterator[str]:
    """The levels and terms that set very few of these households apart from the rest."""
    for name, counts in level_counts(design, frame).items() if design.levels else ():
        levels = zip(design.levels[name], counts, strict=True)
        yield from (f"{name} = {level}" for level, n in levels if 0 < n < FEWEST_HOUSEHOLDS)
    for name, column in zip(design.columns, matrix.T, strict=True):
        is_level = name.endswith("]") and name.partition("[")[0] in design.levels
        if (":" in name or not is_level) and 0 < exceptions(column) < FEWEST_HOUSEHOLDS:
            yield name


def _fits_one_exactly(matrix: Array) -> bool:
    """Whether a household has a leverage of one, as when it is alone in a cell of a product."""
    matrix = matrix[np.isfinite(matrix).all(axis=1)]
    if not matrix.size:
        return False
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return bool((left[:, sizes > 1e-10 * sizes[0]] ** 2).sum(axis=1).max() > 1 - 1e-6)


def _rare_terms(design: Design, frame: pd.DataFrame, matrix: Array) -> list[str]:
    if named := list(_small_groups(design, frame, matrix)):
        return named
    return [f"a mix of terms in {design.equation.formula.strip()}"] * _fits_one_exactly(matrix)


def disclosures(model: BoundModel) -> list[str]:
    """Warnings about what predictions cannot do without, and yet describes very few households."""
    sample, found = model.rows, dict[str, list[str]](bounds=[], knots=[], rare=[], buyers=[])
    for name, design in model.schema.designs.items():
        matrix, where = sample.matrices[name], design.equation.where
        used = np.ones(len(sample), bool) if where is None else sample.columns[where] == 1
        frame = sample.frame[design.equation.terms.variables]
        for part, term in _revealing_splines(design, frame[used]):
            found[part].append(term)
        if not design.names:  # An offset has no coefficient to give anything away.
            continue
        found["rare"] += (rare := _rare_terms(design, frame[used], matrix[used]))
        own = [good for good in model.outcomes if name.endswith(f"[{good}]")]
        for good in own or model.outcomes:
            if (buyers := used & model.family.buys(good, sample.columns)).any():
                terms = _rare_terms(design, frame[buyers], matrix[buyers])
                found["buyers"] += [term for term in terms if term not in rare]
    few = f"fewer than {FEWEST_HOUSEHOLDS}"
    texts = {
        "bounds": "the smallest and largest value behind {}, each from one household. To avoid "
        "that, state lower_bound and upper_bound in the term.",
        "knots": "the knots of {}, which are the values of single households or lie between two. "
        "To avoid that, state knots in the term.",
        "rare": f"the name and coefficients of {{}}, which {few} households have. To avoid that, "
        "merge rare levels or drop the term.",
        "buyers": f"the coefficients of {{}}, which {few} buyers have, so that their amounts can "
        "be worked out. To avoid that, merge rare levels or drop the term.",
    }
    return list(model.family.advice.disclosures()) + [
        f"The saved fit keeps {texts[kind].format(listed(dict.fromkeys(terms)))}"
        for kind, terms in found.items()
        if terms
    ]
