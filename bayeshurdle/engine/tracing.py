"""Records array code on a tape, by running it on stand-ins for arrays shaped (draw, row).

Predictions are written for NumPy. Those that only combine elements can run on the compiled loop
this way. Anything else, such as a random draw or a branch on a value, raises `Untraceable`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.lowering import OPERATIONS, kernel_value
from bayeshurdle.engine.tape import BEFORE, KERNEL_RESULT, Gather, Linear, Node, Tape
from bayeshurdle.maths import normal
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.maths.primitive import Primitive


class Untraceable(Exception):
    """The code needs real arrays."""


class Trace:
    """A tape with one stage of households, whose `points` are draws of the parameters."""

    def __init__(self, rows: int, points: Array) -> None:
        self.tape, self._rows, self.points = Tape(), rows, points
        self.stage = self.tape.new_stage(rows)
        # Most data are the same before and after a change, and what depends on them is done once.
        self._columns: dict[bytes, Node] = {}
        self._products: dict[tuple[int, int, bytes], Node] = {}
        self._gathers: dict[tuple[object, bytes], Node] = {}

    def parameter(self, position: int) -> "Traced":
        return Traced(self, self.tape.linear(Linear(np.ones((1, 1)), position), BEFORE))

    def constant(self, value: float) -> "Traced":
        return Traced(self, self.tape.as_node(value))

    def product(self, matrix: Array, first: int) -> "Traced":
        """`matrix` times the parameters from position `first` on."""
        if (key := (first, matrix.shape[1], matrix.tobytes())) not in self._products:
            is_constant = (matrix == matrix[0]).all()
            linear = Linear(matrix[:1] if is_constant else matrix, first)
            self._products[key] = self.tape.linear(linear, BEFORE if is_constant else self.stage)
        return Traced(self, self._products[key])

    def gather(self, name: object, table: Array, columns: Array) -> "Traced":
        """For each row, its column of a table with a row for each point. Those join the points."""
        if (key := (name, columns.tobytes())) not in self._gathers:
            used, places = np.unique(columns, return_inverse=True)
            places += self.points.shape[1]
            self.points = np.hstack([self.points, table[:, used]])
            self._gathers[key] = self.tape.gather(Gather(places, places), self.stage)
        return Traced(self, self._gathers[key])

    def node(self, value: Value) -> Node:
        if isinstance(value, Traced):
            return value.node
        if np.ndim(value) == 0:
            return self.tape.as_node(value)
        if np.shape(value) != (self._rows,):
            raise Untraceable(f"an array shaped {np.shape(value)}")
        values = np.array(value, dtype=float)
        if (key := values.tobytes()) not in self._columns:
            self._columns[key] = self.tape.column(values, self.stage)
        return self._columns[key]


_select, _less = OPERATIONS["Switch"], OPERATIONS["LT"]


def _equal(a: Node, b: Node) -> Node:
    return a.tape.apply(code.EQUAL, a, b)


def _negation(x: Node) -> Node:
    return x.tape.as_node(1.0) - x


def _greater_of(a: Node, b: Node) -> Node:
    """NaN if either is."""
    return _select(_less(a, b) + _negation(_equal(b, b)), b, a)


def _power(base: Node, exponent: Node) -> Node:
    if not any(exponent.equals(whole) for whole in range(1, 5)):
        raise Untraceable("a power whose base may be negative or zero")
    return OPERATIONS["Pow"](base, exponent)


def _exp(x: Node) -> Node:
    """Φ itself costs a third of its log and then an exponential."""
    if x.opcode == KERNEL_RESULT and (call := x.arguments[0]).detail is normal.LOG_CDF:
        return kernel_value(normal.CDF, call.arguments)
    return OPERATIONS["Exp"](x)


def _logaddexp(a: Node, b: Node) -> Node:
    gap = _select(_equal(a, b), 0.0, -OPERATIONS["Abs"](a - b))
    return _greater_of(a, b) + OPERATIONS["Log1p"](OPERATIONS["Exp"](gap))


_NAMES = {
    np.add: "Add", np.subtract: "Sub", np.multiply: "Mul", np.divide: "TrueDiv",
    np.negative: "Neg", np.absolute: "Abs", np.less: "LT", np.greater: "GT", np.less_equal: "LE",
    np.greater_equal: "GE", np.bitwise_and: "AND", np.bitwise_or: "OR",
    np.expm1: "Expm1", np.log: "Log", np.log1p: "Log1p", np.sqrt: "Sqrt", np.tanh: "Tanh",
    np.arctan: "ArcTan", np.arcsinh: "ArcSinh",
}  # fmt: skip
_UFUNCS: dict[np.ufunc, Callable[..., Node]] = {
    **{ufunc: OPERATIONS[name] for ufunc, name in _NAMES.items()},
    np.exp: _exp,
    np.equal: _equal,
    np.not_equal: lambda a, b: _negation(_equal(a, b)),
    np.invert: _negation,
    np.isnan: lambda x: _negation(_equal(x, x)),
    np.isfinite: lambda x: _less(OPERATIONS["Abs"](x), math.inf),
    np.maximum: _greater_of,
    np.minimum: lambda a, b: -_greater_of(-a, -b),
    np.power: _power,
    np.square: lambda x: x * x,
    np.logaddexp: _logaddexp,
}
_SPECIAL: dict[np.ufunc, Callable[[Value], Value]] = {
    special.ndtr: normal.cdf,
    special.log_ndtr: normal.log_cdf,
}
_LARGEST = np.finfo(float).max


def _refuse(*_: object, **__: object) -> NoReturn:
    raise Untraceable("a use of the values themselves")


class Traced(NDArrayOperatorsMixin):
    """Stands for an array. Truth values are 0 and 1."""

    def __init__(self, trace: Trace, node: Node) -> None:
        self.trace, self.node = trace, node

    __array__ = __bool__ = __float__ = __len__ = __getitem__ = __setitem__ = _refuse
    # Without these, `x += y` would change every name for x, and then be refused.
    __iadd__, __isub__ = NDArrayOperatorsMixin.__add__, NDArrayOperatorsMixin.__sub__
    __imul__, __itruediv__ = NDArrayOperatorsMixin.__mul__, NDArrayOperatorsMixin.__truediv__

    def __getattr__(self, name: str) -> NoReturn:
        raise (AttributeError if name.startswith("_") else Untraceable)(name)

    def _apply(self, rule: Callable[..., Node], arguments: Sequence[Value]) -> "Traced":
        return Traced(self.trace, rule(*map(self.trace.node, arguments)))

    def through_kernel(self, primitive: Primitive, arguments: Sequence[Value]) -> "Traced":
        return self._apply(lambda *nodes: kernel_value(primitive, nodes), arguments)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *arguments: Value, **options: object
    ) -> Value:
        if method != "__call__" or options or not (ufunc in _UFUNCS or ufunc in _SPECIAL):
            raise Untraceable(ufunc.__name__)
        return (
            _SPECIAL[ufunc](self) if ufunc in _SPECIAL else self._apply(_UFUNCS[ufunc], arguments)
        )

    def __array_function__(
        self, function: object, _: object, arguments: Sequence[Value], options: Mapping[str, object]
    ) -> Value:
        if function is np.broadcast_to:
            return self
        if function is np.where and len(arguments) == 3:
            return self._apply(_select, arguments)
        if function is np.nan_to_num and len(arguments) == 1 and not options:
            return np.where(np.isnan(self), 0.0, np.minimum(np.maximum(self, -_LARGEST), _LARGEST))
        raise Untraceable(getattr(function, "__name__", "a function"))
