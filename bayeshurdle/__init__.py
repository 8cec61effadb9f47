"""Household demand from surveys full of zeros, by maximum likelihood and NUTS."""

from importlib import import_module
from typing import TYPE_CHECKING

from bayeshurdle.version import __version__ as __version__

if TYPE_CHECKING:  # Editors and type checkers read these; programs load each name on first use.
    from bayeshurdle import distributions as distributions
    from bayeshurdle.analysis import plots as plots
    from bayeshurdle.analysis.comparison.hypothesis_tests import lr_test as lr_test
    from bayeshurdle.analysis.comparison.hypothesis_tests import vuong as vuong
    from bayeshurdle.analysis.comparison.hypothesis_tests import wald_test as wald_test
    from bayeshurdle.analysis.comparison.ranking import compare as compare
    from bayeshurdle.analysis.comparison.side_by_side import side_by_side as side_by_side
    from bayeshurdle.analysis.microsimulation.weights import poststratify as poststratify
    from bayeshurdle.analysis.summarise import summarise as summarise
    from bayeshurdle.core.classes import Classes as Classes
    from bayeshurdle.core.distributions import Prior as Prior
    from bayeshurdle.data.reading import read_table as read_table
    from bayeshurdle.data.survey import Survey as Survey
    from bayeshurdle.errors import BayesHurdleError as BayesHurdleError
    from bayeshurdle.errors import BayesHurdleWarning as BayesHurdleWarning
    from bayeshurdle.errors import DataError as DataError
    from bayeshurdle.errors import FileError as FileError
    from bayeshurdle.errors import FitError as FitError
    from bayeshurdle.errors import SpecError as SpecError
    from bayeshurdle.families import demand_system as demand_system
    from bayeshurdle.families import household_demand as household_demand
    from bayeshurdle.families import mdcev as mdcev
    from bayeshurdle.families import stock_change as stock_change
    from bayeshurdle.families.demand_system import DemandSystem as DemandSystem
    from bayeshurdle.families.household_demand import HouseholdDemand as HouseholdDemand
    from bayeshurdle.families.hurdle.model import Hurdle as Hurdle
    from bayeshurdle.families.hurdle.named import rank_hurdles as rank_hurdles
    from bayeshurdle.families.hurdle.r_interface import mhurdle as mhurdle
    from bayeshurdle.families.mdcev import MDCEV as MDCEV
    from bayeshurdle.families.stock_change import StockChange as StockChange
    from bayeshurdle.loading import load as load
    from bayeshurdle.mixture import Pool as Pool
    from bayeshurdle.mixture import Stack as Stack
    from bayeshurdle.mixture import pool as pool
    from bayeshurdle.mixture import stack as stack
    from bayeshurdle.model import Model as Model
    from bayeshurdle.result import Result as Result
    from bayeshurdle.spec import from_spec as from_spec

#: The public interface, and where each name lives. Nothing else is promised to later releases.
_HOMES = {
    "BayesHurdleError": "errors",
    "BayesHurdleWarning": "errors",
    "DataError": "errors",
    "FileError": "errors",
    "FitError": "errors",
    "SpecError": "errors",
    "read_table": "data.reading",
    "Classes": "core.classes",
    "Prior": "core.distributions",
    "Survey": "data.survey",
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
    "summarise": "analysis.summarise",
    "Stack": "mixture",
    "Pool": "mixture",
    "stack": "mixture",
    "pool": "mixture",
    "load": "loading",
}
#: Public modules. The names in each one's `__all__` are promised too.
_MODULES = {
    "demand_system": "families.demand_system",
    "stock_change": "families.stock_change",
    "mdcev": "families.mdcev",
    "household_demand": "families.household_demand",
    "plots": "analysis.plots",
    "distributions": "distributions",
}
__all__ = [
    "MDCEV",
    "BayesHurdleError",
    "BayesHurdleWarning",
    "Classes",
    "DataError",
    "DemandSystem",
    "FileError",
    "FitError",
    "HouseholdDemand",
    "Hurdle",
    "Model",
    "Pool",
    "Prior",
    "Result",
    "SpecError",
    "Stack",
    "StockChange",
    "Survey",
    "compare",
    "demand_system",
    "distributions",
    "from_spec",
    "household_demand",
    "load",
    "lr_test",
    "mdcev",
    "mhurdle",
    "plots",
    "pool",
    "poststratify",
    "rank_hurdles",
    "read_table",
    "side_by_side",
    "stack",
    "stock_change",
    "summarise",
    "vuong",
    "wald_test",
]


def _load(name: str) -> object:
    """Names load on first use, so that the command line's help need not wait for PyTensor."""
    if name in _MODULES:
        return import_module(f"bayeshurdle.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeshurdle' has no attribute {name!r}")
    return getattr(import_module(f"bayeshurdle.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # Seen by a type checker, it would let misspelt names pass.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
