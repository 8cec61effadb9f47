"""PyMC's variables, named safely and started at chosen values."""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.random.basic import NormalRV

from bayeshurdle import compat
from bayeshurdle.maths.arrays import Array, Value

pm = compat.late_import("pymc")


# A model with an `initval` cannot go through `pm.do`, so the start is the variable's support point.
class _Normal(NormalRV):
    start: Array


class _Flat(pm.distributions.continuous.FlatRV):  # type: ignore[name-defined]
    start: Array


def _start(op: _Normal | _Flat, variable: Value, *_: Value) -> Value:
    # Nothing of `variable` but its type is read: PyMC would draw it, and a flat one has no draws.
    return pt.as_tensor(np.asarray(op.start, variable.dtype))


for _kind in (_Normal, _Flat):
    compat.register_support_point(_kind, _start)


def standard_normal(name: str, start: Array, dims: str | None, flat: bool = False) -> Value:
    """A variable of the enclosing model that samplers and optimisers begin at `start`."""
    kind = _Flat if flat else _Normal
    op = type(kind.__name__, (kind,), {"start": start})()
    # What calling the operation returns differs between releases; its node does not.
    rng, arguments = pytensor.shared(np.random.default_rng()), () if flat else (0.0, 1.0)
    _, variable = op.make_node(rng, np.shape(start) or None, *arguments).outputs
    return pm.modelcontext(None).register_rv(variable, name, dims=dims and (dims,))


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
