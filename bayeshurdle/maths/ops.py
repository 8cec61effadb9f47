"""Elementary functions that take PyTensor variables and NumPy arrays alike.

An equation written with these serves both the likelihood's graph and the predictions. `where`
computes both branches, and a NaN or infinite slope in the unused one still spoils the gradient:
give each branch arguments that are safe everywhere.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt

from bayeshurdle.maths.arrays import Value
from bayeshurdle.maths.primitive import is_symbolic, is_traced
from bayeshurdle.maths.symbols import Symbol, are_symbols


def _either(name: str) -> Callable[..., Value]:
    symbolic, numeric = getattr(pt, name), getattr(np, name)
    operation = type(symbolic.scalar_op).__name__

    def apply(x: Value) -> Value:
        if isinstance(x, Symbol):
            return Symbol(operation, (x,))
        return symbolic(x) if is_symbolic(x) else numeric(x)

    return apply


exp = _either("exp")
expm1 = _either("expm1")
log = _either("log")
log1p = _either("log1p")
sqrt = _either("sqrt")
tanh = _either("tanh")
arctan = _either("arctan")
arcsinh = _either("arcsinh")


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    if not is_symbolic(condition, if_true, if_false):
        return np.where(condition, if_true, if_false)
    if are_symbols(condition, if_true, if_false):
        return Symbol("Switch", (condition, if_true, if_false))
    # Left alone, PyTensor would store a plain 0.5 in single precision.
    return pt.where(
        condition, *(x if is_symbolic(x) else np.float64(x) for x in (if_true, if_false))
    )


def weighted_sum(weights: Sequence[float], values: Sequence[Value]) -> Value:
    """Σ weight × value. The engine takes a long sum of parameters as one product."""
    if are_symbols(*values):
        return Symbol(tuple(weights), tuple(values))
    terms = [value * weight for weight, value in zip(weights, values, strict=True)]
    return sum(terms[1:], terms[0]) if terms else 0.0


def is_sure(condition: Value) -> bool:
    """Whether an array's condition is known to hold everywhere, so that a shortcut may be taken."""
    return not is_traced(condition) and bool(np.all(condition))


def maximum(a: Value, b: Value) -> Value:
    return where(a < b, b, a)


def minimum(a: Value, b: Value) -> Value:
    return where(a > b, b, a)


def logaddexp(a: Value, b: Value) -> Value:
    """log(exp(a) + exp(b)). In a graph, at most one of them may be −∞."""
    if not is_symbolic(a, b):
        return np.logaddexp(a, b)
    is_less = a < b
    high, low = where(is_less, b, a), where(is_less, a, b)
    return high + log1p(exp(low - high))


def logsumexp(terms: Sequence[Value]) -> Value:
    """log Σ exp(term), elementwise over a list of terms."""
    high = reduce(maximum, terms)
    return high + log(sum(exp(term - high) for term in terms))


def logsubexp(a: Value, b: Value) -> Value:
    """log(exp(a) − exp(b)), for a > b."""
    return a + log(-expm1(b - a))


def log_any_event(rate: Value, log_rate: Value) -> Value:
    """log(1 − exp(−rate)). `log_rate` is read only where the rate is about to underflow."""
    is_tiny = rate < 1e-100
    return where(is_tiny, log_rate, log(-expm1(-where(is_tiny, 1.0, rate))))


def softplus(x: Value) -> Value:
    """log(1 + exp(x))."""
    return logaddexp(x, 0.0)


def sigmoid(x: Value) -> Value:
    return exp(-softplus(-x))


def sinh(x: Value) -> Value:
    return 0.5 * (exp(x) - exp(-x))


def box_cox_of_log(log_x: Value, power: Value) -> Value:
    """(x^power − 1) / power from log x, with a value and slope smooth through power = 0."""
    product = power * log_x
    tiny = abs(product) < 1e-4
    near = where(tiny, product, 0.0)
    series = log_x * (1 + near * (1 / 2 + near * (1 / 6 + near / 24)))
    return where(tiny, series, expm1(product) / where(tiny, 1.0, power))
