"""Computes a checked expression from a table.

Nothing is passed to `eval`. A name is always a column and a call is always a listed function, so
neither can hide the other. All arithmetic is in floats: it cannot wrap round, and 9**9**9 is
infinite at once. Integers are compared exactly, however long they are.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.data import functions
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.frames import (
    LONG_INTEGER,
    as_numbers,
    complete_rows,
    get_column,
    is_text,
    label_text,
)
from bayeshurdle.data.labels import factorize, find_labels
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning, DataError
from bayeshurdle.maths.arrays import Array

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: operator.pow,
    ast.UAdd: np.positive, ast.USub: np.negative,
    ast.BitAnd: np.logical_and, ast.And: np.logical_and,
    ast.BitOr: np.logical_or, ast.Or: np.logical_or,
    ast.Invert: np.logical_not, ast.Not: np.logical_not,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Categories:
    """A factor's values, with the coding and the order of levels that `C` may have stated."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None


@dataclass(frozen=True, eq=False)
class Evaluator:
    """`states` is filled in while `learning`, and must be complete otherwise."""

    expression: Expression
    frame: pd.DataFrame
    states: dict[str, Any]
    learning: bool = False
    #: A condition may name the label 101 in a column that also has text. In a formula that text is
    #: more likely a stray word among amounts, and is refused.
    is_condition: bool = False

    def factor(self) -> Array | Categories | functions.Basis:
        try:
            with np.errstate(all="ignore"):
                value = self._value(self.expression.tree)
                if isinstance(value, Categories | functions.Basis):
                    return value
                return Categories(self._series(value)) if _is_text(value) else self._column(value)
        except (BayesHurdleError, BayesHurdleWarning, MemoryError):
            raise
        except Exception as error:  # Options reach formulaic as the user wrote them.
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise DataError(f"{self.expression.text!r} cannot be evaluated: {reason}") from error

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return get_column(self.frame, self.expression.aliases.column(node.id))
            case ast.Constant():
                return node.value
            case ast.Attribute():
                return functions.CONSTANTS[ast.unparse(node)]
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(value))):
                return -value
            case ast.UnaryOp():
                return _ARITHMETIC[type(node.op)](self._number(node.operand))
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](self._number(node.left), self._number(node.right))
            case ast.BoolOp():
                return reduce(_ARITHMETIC[type(node.op)], map(self._number, node.values))
            case ast.Compare():
                return self._compare(node)
            case ast.Call():
                return self._call(ast.unparse(node.func), node)
        raise TypeError(f"{type(node).__name__} is not supported")

    def _number(self, node: ast.expr) -> Any:
        return _as_floats(self._value(node))

    def _series(self, value: Any) -> pd.Series:
        return value if isinstance(value, pd.Series) else pd.Series(value, index=self.frame.index)

    def _column(self, value: Any) -> Array:
        return np.broadcast_to(_as_floats(value), len(self.frame)).astype(float, copy=False)

    def _compare(self, node: ast.Compare) -> Any:
        left = self._value(node.left)
        if isinstance(node.ops[0], ast.In | ast.NotIn):
            items = self.expression.literal(node.comparators[0])
            found = [self._compared(operator.eq, left, item) for item in items]
            return reduce(np.logical_or, found, np.False_) ^ isinstance(node.ops[0], ast.NotIn)
        sides = [left, *map(self._value, node.comparators)]
        pairs = zip(node.ops, sides, sides[1:], strict=False)
        return reduce(
            np.logical_and, (self._compared(_COMPARISONS[type(op)], a, b) for op, a, b in pairs)
        )

    def _compared(self, compare: Callable[..., Any], left: Any, right: Any) -> Any:
        if compare in (operator.eq, operator.ne):
            column, label = (left, right) if isinstance(left, pd.Series) else (right, left)
            if (rows := self._labelled(column, label)) is not None:
                return compare(rows, True)
        if _is_text(left) and _is_text(right):
            return np.asarray(compare(left, right))
        if isinstance(left, str) or isinstance(right, str):
            raise TypeError("it compares numbers with quoted text.")
        return _compared_exactly(compare, left, right)

    def _labelled(self, column: Any, label: Any) -> Array | None:
        """The rows that have a label, or another column's, unless they are compared as numbers."""
        if not isinstance(column, pd.Series):
            return None
        is_quoted, has_text = isinstance(label, str), is_text(column)
        if has_text and isinstance(label, pd.Series) and is_text(label):
            codes, labels = factorize(column)
            return (codes >= 0) & (codes == find_labels(labels, label))
        if not (is_quoted or (has_text and self.is_condition and isinstance(label, int))):
            return None
        codes, labels = factorize(column)
        place = find_labels(labels, pd.Series([label], dtype=object))[0]
        # Some rows of a column of 100, 101 and "150a" hold numbers alone, so that is remembered.
        mixed = f"labels of {column.name}"
        if has_text:
            is_number = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").notna()
            if is_quoted and self.learning and is_number.any():
                self.states[mixed] = {}
            if not is_quoted and (place < 0 or is_number.all()):
                return None
        elif place < 0 and mixed not in self.states:
            return None
        return (codes == place) & (place >= 0)

    def _call(self, function: str, call: ast.Call) -> Any:
        if function == "I":
            return self._value(call.args[0])
        if function in functions.ELEMENTWISE:
            values = [self._value(argument) for argument in call.args]
            if function == "np.where" and _is_text(values[1]) and _is_text(values[2]):
                words = (np.asarray(value, dtype=object) for value in values[1:])
                return self._series(np.where(self._column(values[0]), *words))
            return functions.ELEMENTWISE[function][0](*map(_as_floats, values))
        options, value = self.expression.options(call), self._value(call.args[0])
        if function == "C":
            return Categories(self._series(value), **options)
        term = self.expression.written(call)
        known = self.states.get(term, {})
        result, state = functions.transform(function, self._column(value), options, known, term)
        if self.learning:
            self.states[term] = state
        elif state.keys() - known.keys():
            raise ValueError("what it learnt from the estimation data is missing.")
        return result


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and is_text(value))


def _as_floats(value: Any) -> Any:
    if isinstance(value, str):
        raise TypeError(f"{value!r} is text, where a number belongs.")
    if isinstance(value, pd.Series):
        return as_numbers(value, yes_no=True)
    return None if value is None else np.asarray(value, dtype=float)


def _compared_exactly(compare: Callable[..., Any], left: Any, right: Any) -> Any:
    """In floats, and again in full for the long integers that floats cannot tell apart."""
    a, b = _as_floats(left), _as_floats(right)
    result = compare(a, b)
    sides = [np.asarray(side) for side in (left, right) if not _is_text(side)]
    if a is None or b is None or any(side.dtype.kind == "f" for side in sides):
        return result
    if np.ndim(result) and (tied := (a == b) & (np.abs(a) >= LONG_INTEGER)).any():
        result[tied] = compare(_in_full(left, tied), _in_full(right, tied))
    return result


def _in_full(value: Any, rows: Array) -> Array:
    cells = value[rows].tolist() if isinstance(value, pd.Series) else [value]
    return np.array([Decimal(label_text(cell)) for cell in cells])


def rows_where(condition: Any, frame: pd.DataFrame) -> Array:
    """Which rows meet a condition such as "income > 0". A row with a missing value does not."""
    expression = Expression.parse(condition)
    values = Evaluator(expression, frame, {}, learning=True, is_condition=True).factor()
    known = complete_rows(frame, expression.columns)
    if isinstance(values, Categories):
        values = as_numbers(values.values, flag=True)
    if not isinstance(values, np.ndarray) or not np.isin(values[known], (0, 1)).all():
        raise DataError(f'{condition!r} must be true or false for each row, as "age > 30" is.')
    return known & (values == 1)
