"""PyTensor scalars whose arithmetic is only noted down, for graphs that go to the engine.

PyTensor takes about 0.2 ms to infer the types of one operation and to keep its stack trace, which
would be most of a small fit's time. A symbol takes a fortieth of that.
"""

from collections.abc import Callable

import pytensor.tensor as pt

from bayeshurdle.maths.arrays import Value

_TRUTHS = {"LT", "GT", "LE", "GE", "AND", "OR"}
_TRUTH = pt.TensorType("bool", ())


def are_symbols(*values: Value) -> bool:
    """Whether a `Symbol` can stand for an operation on these: one is, and all are scalars."""
    found = False
    for value in values:
        if isinstance(value, Symbol):
            found = True
        elif not (isinstance(value, int | float) or getattr(value, "ndim", None) == 0):
            return False
    return found


def _noted(operation: str, method: str, reflected: bool = False) -> Callable[..., Value]:
    inherited = getattr(pt.TensorVariable, method)

    def apply(*operands: Value) -> Value:
        if not are_symbols(*operands):
            return inherited(*operands)
        return Symbol(operation, operands[::-1] if reflected else operands)

    return apply


class Symbol(pt.TensorVariable):
    """The result of an `operation`: PyTensor's name for it, a primitive, or the weights of a sum.

    To PyTensor it is an input, so any function of PyTensor's takes it too.
    """

    def __init__(self, operation: object = None, operands: tuple[Value, ...] = ()) -> None:
        super().__init__(_TRUTH if operation in _TRUTHS else pt.dscalar, None)
        self.operation, self.operands = operation, operands

    __add__, __radd__ = _noted("Add", "__add__"), _noted("Add", "__radd__", True)
    __sub__, __rsub__ = _noted("Sub", "__sub__"), _noted("Sub", "__rsub__", True)
    __mul__, __rmul__ = _noted("Mul", "__mul__"), _noted("Mul", "__rmul__", True)
    __truediv__ = _noted("TrueDiv", "__truediv__")
    __rtruediv__ = _noted("TrueDiv", "__rtruediv__", True)
    __pow__ = _noted("Pow", "__pow__")
    __neg__, __abs__ = _noted("Neg", "__neg__"), _noted("Abs", "__abs__")
    __lt__, __le__ = _noted("LT", "__lt__"), _noted("LE", "__le__")
    __gt__, __ge__ = _noted("GT", "__gt__"), _noted("GE", "__ge__")
    __and__, __or__ = _noted("AND", "__and__"), _noted("OR", "__or__")
