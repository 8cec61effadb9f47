"""PyMC's variables, named safely and started at chosen values."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.random.basic import NormalRV
from pytensor.tensor.random.op import RandomVariable

from bayeshurdle import compat
from bayeshurdle.maths.arrays import Array, Value

pm = compat.late_import("pymc")


# A model with an `initval` cannot go through `pm.do`, so the start is the variable's support point.
class _Normal(NormalRV):
    start: Array


class _Flat(pm.distributions.continuous.FlatRV):  # type: ignore[name-defined]
    start: Array


class Conditional(Protocol):
    """A distribution given some values. Its text names it."""

    def logp(self, u: Value, *values: Value) -> Value: ...
    def draw(self, rng: np.random.Generator, *values: Array) -> Array: ...


class _Chosen(RandomVariable):
    dtype = "float64"
    start: Array
    prior: Conditional

    def _supp_shape_from_params(self, *_: object, **__: object) -> tuple[int, ...]:
        return self.start.shape

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *values_and_size: Any) -> Array:
        return cls.prior.draw(rng, *values_and_size[:-1]).reshape(cls.start.shape)


def _start(op: _Normal | _Flat | _Chosen, variable: Value, *_: Value) -> Value:
    # Nothing of `variable` but its type is read: PyMC would draw it, and a flat one has no draws.
    return pt.as_tensor(np.asarray(op.start, variable.dtype))


def _logp(op: _Chosen, u: Value, rng: Value, size: Value, *values: Value, **_: object) -> Value:
    return op.prior.logp(u[0], *values)


for _kind in (_Normal, _Flat, _Chosen):
    compat.register_support_point(_kind, _start)
pm.logprob.abstract._logprob.register(_Chosen)(_logp)


def _registered(op: RandomVariable, name: str, dims: str | None, *inputs: Value) -> Value:
    # What calling the operation returns differs between releases; its node does not.
    _, variable = op.make_node(pytensor.shared(np.random.default_rng()), *inputs).outputs
    return pm.modelcontext(None).register_rv(variable, name, dims=dims and (dims,))


def standard_normal(name: str, start: Array, dims: str | None, flat: bool = False) -> Value:
    """A variable of the enclosing model that samplers and optimisers begin at `start`."""
    kind, arguments = (_Flat, ()) if flat else (_Normal, (0.0, 1.0))
    op = type(kind.__name__, (kind,), {"start": start})()
    return _registered(op, name, dims, np.shape(start) or None, *arguments)


def chosen_prior(
    name: str, start: Array, dims: str | None, prior: Conditional, values: Sequence[Value]
) -> Value:
    """Likewise, for standardised parameters whose `prior` is in the data's units."""
    text = f"Standardised[{prior}]"
    plain = re.sub(r"[\\{}$%#&^<>]", " ", text)  # Labels come from the data.
    fields = {
        "name": plain, "start": start, "prior": prior,
        "signature": f"{','.join(['()'] * len(values))}->({'k' * start.ndim})",
        "_print_name": (text, rf"\text{{{plain}}}"),
    }  # fmt: skip
    return _registered(type("Standardised", (_Chosen,), fields)(), name, dims, None, *values)


def is_taken(name: str) -> bool:
    graph = pm.modelcontext(None)
    return graph.name_for(name) in graph.named_vars or name in graph.coords


def dimension(name: str, labels: Sequence[object] | Array) -> str:
    """A dimension of the enclosing model with these labels: `name`, unless that means another."""
    graph, values = pm.modelcontext(None), tuple(np.asarray(labels).tolist())
    while name in graph.named_vars or graph.coords.get(name, values) != values:
        name += "_"
    if name not in graph.coords:
        graph.add_coord(name, values)
    return name
