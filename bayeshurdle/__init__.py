"""Household demand from surveys full of zeros, by maximum likelihood and NUTS."""

from importlib import import_module
from typing import Any

from bayeshurdle.version import __version__ as __version__

#: The public interface, and where each name lives. Nothing else is promised to later releases.
_HOMES = {
    "BayesHurdleError": "errors",
    "BayesHurdleWarning": "errors",
    "DataError": "errors",
    "FileError": "errors",
    "FitError": "errors",
    "SpecError": "errors",
    "read_table": "data.reading",
    "Prior": "core.distributions",
    "Model": "model",
    "Result": "result",
    "from_spec": "spec",
    "Hurdle": "families.hurdle.model",
    "mhurdle": "families.hurdle.r_interface",
    "rank_hurdles": "families.hurdle.named",
    "DemandSystem": "families.demand_system",
    "StockChange": "families.stock_change",
    "MDCEV": "families.mdcev",
    "HouseholdDemand": "families.household_demand",
    "compare": "analysis.comparison.ranking",
    "vuong": "analysis.comparison.hypothesis_tests",
    "lr_test": "analysis.comparison.hypothesis_tests",
    "wald_test": "analysis.comparison.hypothesis_tests",
    "side_by_side": "analysis.comparison.side_by_side",
    "poststratify": "analysis.microsimulation.weights",
    "load": "storage.loading",
}
#: Public modules. The names in each one's `__all__` are promised too.
_MODULES = {
    "demand_system": "families.demand_system",
    "stock_change": "families.stock_change",
    "mdcev": "families.mdcev",
    "household_demand": "families.household_demand",
    "plots": "analysis.plots",
}
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that the command line's help need not wait for PyTensor."""
    if name in _MODULES:
        return import_module(f"bayeshurdle.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeshurdle' has no attribute {name!r}")
    return getattr(import_module(f"bayeshurdle.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
