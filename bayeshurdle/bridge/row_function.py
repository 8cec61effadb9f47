"""A PyTensor graph of some columns, computed again for other households under a fit's draws."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, vectorize_graph

from bayeshurdle import compat
from bayeshurdle.maths.arrays import Array, Value

#: The draws that are evaluated together, which bounds the memory of what lies in between.
_DRAWS_AT_ONCE = 100
_ROUNDING = ("Floor", "Ceil", "Trunc", "Round", "Sign", "IntDiv", "Mod")
_running = threading.Lock()


def _function(
    outputs: Sequence[Value], batched: Sequence[Value], plain: Sequence[Value]
) -> Callable[..., list[Array]]:
    """A function of the `batched` inputs, with a first axis of draws, and then of the `plain` ones.

    It runs on NumPy: on whole arrays, compiling would cost more than it saves.
    """
    singles = [x.type() for x in (*batched, *plain)]
    outputs = clone_replace(list(outputs), dict(zip((*batched, *plain), singles, strict=True)))
    stacks = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in batched]
    compiled = partial(pytensor.function, mode="FAST_COMPILE", on_unused_input="ignore")
    count = len(stacks)
    try:
        pairs = dict(zip(singles, stacks, strict=False))
        whole = vectorize_graph(outputs, pairs) if count else outputs
    except NotImplementedError:  # PyTensor cannot vectorise every operation.
        return partial(_draw_by_draw, compiled(singles, outputs), count)
    return compiled([*stacks, *singles[count:]], whole)


def _draw_by_draw(function: Callable[..., list[Array]], count: int, *values: Array) -> list[Array]:
    runs = [function(*draw, *values[count:]) for draw in zip(*values[:count], strict=True)]
    return [np.stack(own) for own in zip(*runs, strict=True)]


@dataclass(frozen=True, eq=False)
class SampledTerm:
    """A tensor of a PyMC model, with the values of all that it is computed from."""

    term: Value
    #: The `count` draws of each random variable, on the first axis.
    drawn: Mapping[Value, Array]
    count: int
    #: The data, as they were sampled.
    given: Mapping[Value, Array]
    #: Those of the data that are columns of the model's table, by name.
    columns: Mapping[str, Value]

    def by_draw(self, outputs: Sequence[Value]) -> list[Array]:
        """Each under the draws and then its mean; without that axis if no draw moves it."""
        function, found = _function(outputs, list(self.drawn), list(self.given)), []
        parts = (slice(j, j + _DRAWS_AT_ONCE) for j in range(0, self.count, _DRAWS_AT_ONCE))
        runs = [
            function(*(v[part] for v in self.drawn.values()), *self.given.values())
            for part in parts
        ]
        for output, own in zip(outputs, zip(*runs, strict=True), strict=True):
            if own[0].ndim == output.ndim:
                found.append(own[0])
            else:
                values = np.concatenate(own)
                found.append(np.concatenate([values, [values.mean(axis=0).astype(values.dtype)]]))
        return found

    def at_first_draw(self, outputs: Sequence[Value], further_rows: int = 0) -> list[Array]:
        """With copies of the last household after the others."""
        padded = {
            x: np.pad(self.given[x], (0, further_rows), "edge") for x in self.columns.values()
        }
        function = _function(outputs, [], [*self.drawn, *self.given])
        return function(*(v[0] for v in self.drawn.values()), *{**self.given, **padded}.values())

    def reached(self, stops: Collection[Value] = ()) -> list[Value]:
        """The variables that the columns reach, other than through `stops`."""
        found = dict.fromkeys(self.columns.values())
        for node in compat.graph_tools().io_toposort(list(self.drawn), [self.term]):
            if any(x in found for x in node.inputs):
                found |= dict.fromkeys(x for x in node.outputs if x not in stops)
        return list(found)

    def summaries(self) -> set[Value]:
        """The real numbers computed from the columns whose shape is not that of the households."""
        real = [
            x for x in self.reached() if isinstance(x, pt.TensorVariable) and "float" in x.dtype
        ]
        pairs = zip(real, self.at_first_draw(real), self.at_first_draw(real, 1), strict=True)
        return {x for x, one, other in pairs if one.shape == other.shape}


def _is_step(x: Value) -> bool:
    operation = getattr(x.owner and x.owner.op, "scalar_op", None)
    if operation is None or not x.ndim:
        return False
    return "float" not in x.dtype or type(operation).__name__.startswith(_ROUNDING)


class RowFunction:
    """A term as a function of each household's own columns, and of coefficients for each draw.

    Whatever the graph takes from all households together, such as a mean, is such a coefficient.
    It keeps its value in the estimation data, as `center(x)` does in a formula.
    """

    def __init__(self, sampled: SampledTerm) -> None:
        moving, term = sampled.reached(sampled.summaries()), sampled.term
        read = dict.fromkeys([term, *(x for own in moving if own.owner for x in own.owner.inputs)])
        fixed = [
            x
            for x in read
            if x not in moving and isinstance(x, pt.TensorVariable) and not isinstance(x, Constant)
        ]
        values = dict(zip(fixed, sampled.by_draw(fixed), strict=True))
        batched = [x for x in fixed if values[x].ndim > x.ndim]
        plain = [x for x in fixed if x not in batched]
        self._batched, self._plain = ([values[x] for x in own] for own in (batched, plain))
        # Cut loose from the user's model, so that a result can be pickled.
        inputs = [*batched, *plain, *sampled.columns.values()]
        self._inputs = [x.type() for x in inputs]
        self._term = clone_replace(term, dict(zip(inputs, self._inputs, strict=True)))
        self._functions: dict[int | None, Callable[..., list[Array]]] = {}
        self.has_steps = any(map(_is_step, moving))

    @classmethod
    def of(cls, sampled: SampledTerm) -> "RowFunction | None":
        """None unless some households alone get the values that they have among all."""
        if not sampled.columns:
            return cls(sampled) if all(sampled.term.broadcastable) else None
        x = np.column_stack([sampled.given[column] for column in sampled.columns.values()])
        [whole], some = sampled.at_first_draw([sampled.term]), slice(None, None, -2)
        try:
            function = cls(sampled)
            [alone] = function.value(np.zeros(1, int), x[some])
        except (ValueError, IndexError, TypeError, AssertionError):  # Each can mean a wrong shape.
            return None
        whole = np.broadcast_to(whole, len(x))
        return function if np.allclose(alone, whole[some], 1e-8, 1e-8 * np.ptp(whole)) else None

    def _evaluate(self, draws: Array, x: Array, column: int | None) -> Array:
        batched, others = self._inputs[: len(self._batched)], self._inputs[len(self._batched) :]
        with _running, np.errstate(all="ignore"):  # A PyTensor function is for one thread.
            if column not in self._functions:
                output = self._term
                if column is not None:
                    own = others[len(self._plain) + column]
                    output = pt.grad(output.sum(), own, disconnected_inputs="ignore")
                self._functions[column] = _function([output], batched, others)
            function = self._functions[column]
            [values] = function(*(v[draws] for v in self._batched), *self._plain, *x.T)
        return np.broadcast_to(values, (len(draws), len(x)))

    def value(self, draws: Array, x: Array) -> Array:
        return self._evaluate(draws, x, None)

    def slope(self, draws: Array, x: Array, column: int) -> Array:
        return self._evaluate(draws, x, column)
