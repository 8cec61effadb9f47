"""How an equation's matrix depends on one column: its derivative, and where it jumps.

Derivatives follow the formula by the chain rule. No difference would do for every household: the
step that suits log(1 + x) at zero is lost in rounding at a million, and in a year's cube.
"""

import ast
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshurdle.data import functions
from bayeshurdle.data.evaluation import Categories, Evaluator
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.functions import Basis
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.errors import BayesHurdleWarning, DataError
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import private

#: By function or operator, the partial derivatives from the values of the arguments.
_PARTIALS: dict[str, Callable[..., tuple[Value, ...]]] = {
    "I": lambda u: (1.0,),
    "UAdd": lambda u: (1.0,),
    "USub": lambda u: (-1.0,),
    "Add": lambda u, v: (1.0, 1.0),
    "Sub": lambda u, v: (1.0, -1.0),
    "Mult": lambda u, v: (v, u),
    "Div": lambda u, v: (1 / v, -u / v / v),
    "Mod": lambda u, v: (1.0, -(u // v)),
    "power": lambda u, v: (_times(v, u ** (v - 1)), _times(u**v, np.log(u))),
    "square": lambda u: (2 * u,),
    "sqrt": lambda u: (0.5 / np.sqrt(u),),
    "exp": lambda u: (np.exp(u),),
    "expm1": lambda u: (np.exp(u),),
    "log": lambda u: (1 / u,),
    "log2": lambda u: (1 / u / np.log(2),),
    "log10": lambda u: (1 / u / np.log(10),),
    "log1p": lambda u: (1 / (1 + u),),
    "sin": lambda u: (np.cos(u),),
    "cos": lambda u: (-np.sin(u),),
    "tanh": lambda u: (np.cosh(u) ** -2.0,),
    "arctan": lambda u: (1 / (1 + u * u),),
    "arcsinh": lambda u: (1 / np.hypot(1, u),),
    "abs": lambda u: (np.where(u < 0, -1.0, 1.0),),
    "maximum": lambda u, v: (u >= v, u < v),
    "minimum": lambda u, v: (u <= v, u > v),
    "clip": lambda u, low, high: (~((u < low) | (u > high)), u < low, u > high),
    "where": lambda test, u, v: (0.0, test != 0, test == 0),
}
#: These are constant between their jumps.
_STEPS = frozenset([
    "Compare", "And", "Or", "Not", "BitAnd", "BitOr", "Invert", "FloorDiv", "floor", "ceil",
    "round", "sign", "logical_and", "logical_or", "logical_not", "C",
])  # fmt: skip
#: These can have another slope on each side of a value.
_KINKS = _STEPS | {"Mod", "abs", "maximum", "minimum", "clip", "where", *functions.SPLINES}
#: A basis is differenced over this share of the distance between its knots.
_BASIS_STEP = 1e-6
_BISECTIONS = 80


class NoDerivativeError(DataError):
    """A term has no finite slope at some household's value."""


def _times(a: Value, b: Value) -> Array:
    """A product in which zero beats what is infinite or undefined, as in a branch not taken."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _operation(node: ast.AST) -> tuple[str, list[ast.expr]]:
    """The name of what a node does, and its arguments."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).removeprefix("np."), node.args
    name = type(getattr(node, "op", node)).__name__
    arguments = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    return "power" if name == "Pow" else name, arguments


def _parts(expression: Expression, variable: str) -> Iterator[Expression]:
    """The expression and all within it that depend on the variable."""
    if variable in expression.columns:
        yield expression
        for argument in _operation(expression.tree)[1]:
            yield from _parts(replace(expression, tree=argument), variable)


def _all_parts(model_matrix: ModelMatrix, variable: str) -> list[Expression]:
    factors = model_matrix.regressors.terms.factors.values()
    return [part for factor in factors for part in _parts(factor, variable)]


@dataclass(frozen=True, eq=False)
class _ChainRule:
    model_matrix: ModelMatrix
    frame: pd.DataFrame
    variable: str
    #: +1 or −1 for each household: the side of its value on which a basis is differenced.
    side: Value

    def value(self, part: Expression) -> Array:
        found = Evaluator(part, self.frame, self.model_matrix.transforms).factor()
        assert isinstance(found, np.ndarray)  # Text and bases are never arguments of arithmetic.
        return found

    def slope(self, part: Expression) -> Array | Basis:
        name, nodes = _operation(part.tree)
        if self.variable not in part.columns or name in _STEPS:
            return np.zeros(len(self.frame))
        if name == "Name":
            return np.ones(len(self.frame))
        arguments = [replace(part, tree=node) for node in nodes]
        if name in functions.OPTIONS:
            return self._of_transform(name, part, arguments[0])
        if name not in _PARTIALS:
            raise NoDerivativeError(f"The term {part.text!r} has no known derivative.")
        partials = _PARTIALS[name](*map(self.value, arguments))
        return np.sum([*map(_times, partials, map(self.slope, arguments))], axis=0)

    def _of_transform(self, name: str, part: Expression, argument: Expression) -> Array | Basis:
        inner, state = self.slope(argument), self.model_matrix.transforms.get(part.text, {})
        assert isinstance(inner, np.ndarray)
        assert isinstance(part.tree, ast.Call)
        if name in ("center", "scale"):
            return inner / (state.get("scale") or 1.0)
        u, options = self.value(argument), part.options(part.tree)

        def basis(points: Array) -> Basis:
            quiet = {"extrapolation": "extend"} if name in functions.SPLINES else {}
            chosen = quiet if options.get("extrapolation") == "raise" else {}
            found = functions.transform(name, points, quiet | options | chosen, state, part.text)[0]
            assert isinstance(found, Basis)
            return found

        here = basis(u)
        if options.get("raw"):
            slopes = [k * u ** (k - 1) for k in range(1, len(here.columns) + 1)]
        else:
            step = np.maximum(_BASIS_STEP * _basis_width(u, state), 16 * np.spacing(np.abs(u)))
            moved = u + step * np.where(inner * self.side < 0, -1, 1)
            there = basis(moved).columns
            slopes = [(there[key] - column) / (moved - u) for key, column in here.columns.items()]
        columns = {key: _times(s, inner) for key, s in zip(here.columns, slopes, strict=True)}
        return replace(here, columns=columns)


def _basis_width(u: Array, state: dict[str, list[float]]) -> Value:
    """The distance over which a basis bends: between the knots about u, or a polynomial's scale."""
    if "knots" not in state:
        return np.sqrt(state["norms2"][1] / state["norms2"][0])
    knots = np.unique(state["knots"])
    return np.diff(knots)[np.clip(np.searchsorted(knots, u) - 1, 0, len(knots) - 2)]


def _factor_slopes(
    model_matrix: ModelMatrix, frame: pd.DataFrame, variable: str, side: Value
) -> dict[str, Array | Basis]:
    rule = _ChainRule(model_matrix, frame, variable, side)
    with np.errstate(all="ignore"):
        return {
            name: rule.slope(factor)
            for name, factor in model_matrix.regressors.terms.factors.items()
            if variable in factor.columns and name not in model_matrix.levels
        }


def _beside(frame: pd.DataFrame, variable: str, side: Value) -> pd.DataFrame:
    """The variable moved by a few units in its last digit, which is enough to leave a kink."""
    x = frame[variable].to_numpy(float)
    return frame.assign(**{variable: x + side * np.maximum(16 * np.spacing(np.abs(x)), 1e-100)})


def _off_kinks(
    model_matrix: ModelMatrix, frame: pd.DataFrame, variable: str, side: Array
) -> pd.DataFrame:
    """Moves aside only those on a kink: far from its origin, a column has no digits to spare."""
    moved, on_kink = _beside(frame, variable, side), np.zeros(len(frame), bool)
    for threshold in thresholds(model_matrix, variable):
        on_kink |= threshold.branch(frame) != threshold.branch(moved)
    here, there = (
        _factor_slopes(model_matrix, rows, variable, side).values() for rows in (frame, moved)
    )
    for pair in zip(here, there, strict=True):
        a, b = (np.array([*s.columns.values()] if isinstance(s, Basis) else [s]) for s in pair)
        on_kink |= ~np.isclose(a, b, rtol=1e-3, atol=0).all(axis=0)
    return frame.assign(**{variable: np.where(on_kink, moved[variable], frame[variable])})


def _require_finite(
    model_matrix: ModelMatrix, frame: pd.DataFrame, variable: str, side: Array
) -> None:
    """A slope is infinite if it still grows in the last digits on the way to a value."""
    near, nearer = (
        _factor_slopes(model_matrix, _beside(frame, variable, times * side), variable, side)
        for times in (64, 1)
    )
    x = frame[variable].to_numpy(float)
    for name, slope in nearer.items():
        if isinstance(slope, np.ndarray) and isinstance(further := near[name], np.ndarray):
            growing = np.abs(slope) > 1.03 * np.abs(further)
            # Beside a turning point a slope changes as fast, but is small.
            steep = np.abs(slope) > 100 * np.abs(further[~growing]).max(initial=0.0)
            if (singular := growing & (steep | (x == 0))).any():
                raise NoDerivativeError(
                    f"The term {name!r} has no finite slope at {variable} = ",
                    private(f"{x[singular][0]:g}"),
                    ".",
                )


def _one_sided(model_matrix: ModelMatrix, frame: pd.DataFrame, variable: str, side: Array) -> Array:
    """By the product rule: each column is linear in every factor that it holds."""
    total = np.zeros((len(frame), len(model_matrix.columns)))
    for name, slope in _factor_slopes(model_matrix, frame, variable, side).items():
        zero: Array | Basis = np.zeros(len(frame))
        if isinstance(slope, Basis):
            zero = replace(slope, columns=dict.fromkeys(slope.columns, np.zeros(len(frame))))
        with_slope, without = (model_matrix.lenient_matrix(frame, {name: f}) for f in (slope, zero))
        total += with_slope - without
    return total


def matrix_derivative(
    model_matrix: ModelMatrix, table: pd.DataFrame, variable: str, limits: tuple[float, float]
) -> Array:
    """The derivative of each entry of the matrix in `variable`, jumps apart; NaN where it has none.

    On a kink it is the mean of the two sides, but at the `limits` of the data the inner side.
    """
    known = table.notna().all(axis=1).to_numpy()
    frame, derivative = table[known], np.full((len(table), len(model_matrix.columns)), np.nan)
    x, (least, most) = frame[variable].to_numpy(float), limits
    above = np.where((x >= most) & (most > least), -1.0, 1.0)
    below = np.where(x <= least, above, -1.0)
    operations = {_operation(part.tree)[0] for part in _all_parts(model_matrix, variable)}
    with warnings.catch_warnings(action="ignore", category=BayesHurdleWarning):
        is_smooth = not operations & (_KINKS | {"sqrt", "power", "poly"})
        sides = []
        for side in (above,) if is_smooth else (above, below):
            if operations & {"sqrt", "power"}:
                _require_finite(model_matrix, frame, variable, side)
            moved = frame if is_smooth else _off_kinks(model_matrix, frame, variable, side)
            sides.append(_one_sided(model_matrix, moved, variable, side))
    derivative[known] = np.mean(sides, axis=0)
    return derivative


@dataclass(frozen=True, eq=False)
class Threshold:
    """A part of a formula that takes separate values, such as `age > 40` or `age // 10`."""

    model_matrix: ModelMatrix
    part: Expression
    variable: str

    def branch(self, table: pd.DataFrame) -> Array:
        """A label for each household that changes only when it crosses the threshold."""
        found = Evaluator(self.part, table, self.model_matrix.transforms).factor()
        if isinstance(found, Basis):
            return np.argmax(list(found.columns.values()), axis=0)
        labels = found.values.to_numpy() if isinstance(found, Categories) else found
        return np.where(pd.isna(labels), np.inf, labels)

    def _at(self, table: pd.DataFrame, values: Value) -> pd.DataFrame:
        return table.assign(**{self.variable: values})

    def jumps(self, table: pd.DataFrame, end: float) -> bool | None:
        """Whether the matrix jumps where households cross on their way to `end`; None if none do.

        It need not: (age > 40) * (age - 40) only bends.
        """
        table = table[table.notna().all(axis=1)]
        with warnings.catch_warnings(action="ignore", category=BayesHurdleWarning):
            table = table[self.branch(table) != self.branch(self._at(table, end))]
            if table.empty:
                return None
            table = table.drop_duplicates()
            own, near = self.branch(table), table[self.variable].to_numpy(float)
            far, needed = np.full(len(table), end), table[self.part.columns]
            for _ in range(_BISECTIONS):
                middle = (near + far) / 2
                same = self.branch(self._at(needed, middle)) == own
                near, far = np.where(same, middle, near), np.where(same, far, middle)
            reach = 1024 * (far - near)
            before, left, right, after = (
                self.model_matrix.lenient_matrix(self._at(table, x))
                for x in (near - reach, near, far, far + reach)
            )
        beside = np.nan_to_num(np.abs(left - before)) + np.nan_to_num(np.abs(after - right))
        continuous = np.abs(right - left) <= 0.1 * beside + 1e-9 * np.abs(left)
        return bool((~continuous & ~np.isnan(left)).any())


def thresholds(model_matrix: ModelMatrix, variable: str) -> list[Threshold]:
    """Every part of the formula at which the matrix may jump as `variable` changes."""
    found = {}
    for part in _all_parts(model_matrix, variable):
        name, arguments = _operation(part.tree)
        if name == "Mod":
            part = replace(part, tree=ast.BinOp(arguments[0], ast.FloorDiv(), arguments[1]))
        elif name == "where" and _operation(arguments[0])[0] not in _STEPS:
            part = replace(part, tree=ast.UnaryOp(ast.Not(), arguments[0]))
        elif name in functions.SPLINES and isinstance(part.tree, ast.Call):
            options = part.options(part.tree)
            if options.get("degree") != 0 and options.get("extrapolation") != "zero":
                continue
        elif name not in _STEPS:
            continue
        if variable in part.columns:
            found[part.text] = Threshold(model_matrix, part, variable)
    return list(found.values())
