"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

import gc
import inspect
import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from numpy.typing import NDArray

from bayeshurdle.errors import EngineError

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import Dataset, DataTree

Array: TypeAlias = NDArray[Any]
#: ArviZ's container: the first under 0.x, the second under 1.x.
Container: TypeAlias = "InferenceData | DataTree"
#: How code fails when a library's private names, fields or signatures have changed.
CHANGED_INTERFACE = (AttributeError, ImportError, KeyError, TypeError)

_OpClass = TypeVar("_OpClass", bound=type)


def _major(package: str) -> int:
    return int(version(package).split(".")[0])


def with_pullback(op_class: _OpClass) -> _OpClass:
    """Offer an Op's `pullback` under the name that PyTensor 2 looks for."""
    if _major("pytensor") < 3:
        op_class.L_op = op_class.pullback  # type: ignore[attr-defined]
    return op_class


def graph_tools() -> Any:
    """The module with `ancestors` and `io_toposort`, which PyTensor has moved."""
    try:
        return import_module("pytensor.graph.traversal")
    except ImportError:
        return import_module("pytensor.graph.basic")


def _import_arviz_without_a_home() -> None:
    """ArviZ 0.x notes in the user's cache when it last gave its notice, and fails if it cannot."""
    from unittest import mock

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("platformdirs.user_cache_dir", return_value=folder),
    ):
        import_module("arviz")


@cache
def late_import(package: str) -> Any:
    """A package that takes seconds to load and may load ArviZ, without 0.x's notice about 1.x."""
    was_collecting = gc.isenabled()
    gc.disable()  # Searching so many new objects for garbage takes a tenth of the time.
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            try:
                return import_module(package)
            except OSError:
                _import_arviz_without_a_home()
                return import_module(package)
    finally:
        if was_collecting:
            gc.enable()


def arviz() -> Any:
    return late_import("arviz")


@cache
def _array_statistics() -> Any:
    """ArviZ 1.x's functions on plain arrays, or None under 0.x."""
    if _major("arviz") < 1:
        return None
    from arviz_stats.base import array_stats

    return array_stats


def container(groups: "dict[str, Dataset]") -> Container:
    """The installed ArviZ's own container for these xarray datasets."""
    if _array_statistics() is None:
        return arviz().InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(groups)


def groups_of(held: Container) -> "dict[str, Dataset]":
    """The datasets in either container. Anything else has none."""
    if hasattr(held, "children"):
        return {name: child.to_dataset() for name, child in held.children.items()}
    is_container = type(held).__name__ == "InferenceData"
    return {name: held[name] for name in held.groups()} if is_container else {}


@contextmanager
def private_parts(package: str) -> Iterator[None]:
    """Around code that leans on what `package` does not promise to keep."""
    try:
        yield
    except CHANGED_INTERFACE as error:
        raise EngineError(
            f"The engine cannot use {package} {version(package)}, whose private parts have "
            f"changed ({type(error).__name__}: {error})."
        ) from error


def rhat(chains: Array) -> float:
    """Rank-normalised split R-hat of one quantity, shaped (chain, draw)."""
    return float((_array_statistics() or arviz()).rhat(chains))


def ess(chains: Array, method: str) -> float:
    """The "bulk", "tail" or "mean" effective sample size of one quantity, shaped (chain, draw)."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return float((_array_statistics() or arviz()).ess(chains, method=method, **options))


def pareto_tail_length(draws: int, efficiency: float) -> int:
    """How many of the largest ratios the installed ArviZ smooths."""
    longest = 3 * (draws / efficiency) ** 0.5
    if _array_statistics() is None:
        return math.ceil(min(draws / 5, longest))
    return math.floor(longest if draws * efficiency > 225 else draws / 5)


def smooth_log_weights(log_ratios: Array, efficiency: float) -> tuple[Array, Array]:
    """Pareto-smoothed, normalised log weights and each row's k, from (row, draw) log ratios."""
    if (statistics := _array_statistics()) is None:
        return arviz().psislw(log_ratios, reff=efficiency)
    # 1.x takes log-likelihoods, which are minus the log ratios of leaving a row out.
    return statistics.psislw(-log_ratios, r_eff=efficiency, axis=-1)


def register_support_point(op_class: type, function: Callable[..., object]) -> None:
    """Tell PyMC where variables of this kind start."""
    late_import("pymc").distributions.distribution._support_point.register(op_class)(function)


def low_rank_adaptation() -> dict[str, Any]:
    """The keyword that asks nutpie for a mass matrix with correlations."""
    if "adaptation" in inspect.signature(late_import("nutpie").sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
