"""Evaluates PyMC models without compiling them, which would take far longer than the tests."""

import numpy as np
import pytensor
import pytest

from bayeshurdle import compat
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.idata import parameter_groups
from tests.small_models import FAMILIES

pm = compat.late_import("pymc")
UNCOMPILED = pytensor.compile.Mode("py", None)
#: The first is quick. The others have large graphs, which PyTensor is slow to build.
BY_FAMILY = [FAMILIES[0], *(pytest.param(name, marks=pytest.mark.slow) for name in FAMILIES[1:])]


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def point_of(model, u):
    """The values of the `_std` variables."""
    groups = parameter_groups(record_of(model).layout.free_names).items()
    return {f"{name}_std": u[at] if labels else u[at[0]] for name, (at, labels) in groups}


def evaluator(graph, outputs):
    """From a point to the outputs. The variables that it leaves out are at their start."""
    outputs = graph.replace_rvs_by_values(outputs)
    function = pytensor.function(
        graph.value_vars, outputs, mode=UNCOMPILED, on_unused_input="ignore"
    )
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = graph.initial_point()
    return lambda point: function(*(point.get(x.name, start[x.name]) for x in graph.value_vars))


def household_terms(graph, point=None):
    variables = graph.observed_RVs or [graph["likelihood"]]
    return evaluator(graph, graph.logp(variables, sum=False))(point or {})[0]


def recorded(graph, points):
    """What a sampler would return that had visited these points, in two chains."""
    import xarray

    variables = [x for x in graph.unobserved_RVs if not x.name.endswith("__")]
    rows = list(map(evaluator(graph, [graph.logp(), *variables]), points))

    def dataset(arrays):
        shaped = {name: np.reshape(v, (2, -1, *np.shape(v)[1:])) for name, v in arrays.items()}
        return xarray.Dataset(
            {
                name: (("chain", "draw", *(f"{name}_{j}" for j in range(v.ndim - 2))), v)
                for name, v in shaped.items()
            }
        )

    lp, *values = zip(*rows, strict=True)
    data = {
        x.name: ([f"{x.name}_{j}" for j in range(x.ndim)], x.get_value()) for x in graph.data_vars
    }
    return compat.container(
        {
            "posterior": dataset({x.name: v for x, v in zip(variables, values, strict=True)}),
            "sample_stats": dataset({"lp": lp, "diverging": np.zeros(len(lp), bool)}),
            "constant_data": xarray.Dataset(data),
        }
    )


def scattered(graph, count=20, spread=0.02):
    """Points about the start."""
    rng = np.random.default_rng(0)
    start = evaluator(graph, graph.value_vars)({})
    return [
        {
            x.name: value + spread * rng.standard_normal(value.shape)
            for x, value in zip(graph.value_vars, start, strict=True)
        }
        for _ in range(count)
    ]
