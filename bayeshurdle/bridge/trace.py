"""What `pm.sample` returns, read as arrays."""

import copy
from itertools import product

import numpy as np

from bayeshurdle import compat
from bayeshurdle.compat import Container
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array

#: What PyMC's several samplers call each statistic, by ArviZ's name.
_STATISTICS = {
    "diverging": ("diverging",), "energy": ("energy",), "lp": ("lp", "logp"),
    "n_steps": ("n_steps",), "step_size": ("step_size",), "tree_depth": ("tree_depth", "depth"),
    "reached_max_treedepth": ("reached_max_treedepth", "maxdepth_reached"),
    "acceptance_rate": ("acceptance_rate", "mean_tree_accept"),
}  # fmt: skip


class Trace:
    """ArviZ's container, of either generation, read as arrays. `prefix` names a submodel."""

    def __init__(self, idata: Container, prefix: str = "") -> None:
        self._groups, self.prefix = compat.groups_of(idata), prefix
        if "posterior" not in self._groups:
            raise SpecError(
                "from_pymc needs what pm.sample returns, with its posterior group, and this "
                f"{type(idata).__name__} has none."
            )
        posterior = self._groups["posterior"]
        self.variables = [str(name) for name in posterior.data_vars]
        self.shape = posterior.sizes.get("chain", 0), posterior.sizes.get("draw", 0)
        if not all(self.shape):
            raise SpecError("from_pymc needs a posterior with the dimensions chain and draw.")

    def get(self, name: str, group: str = "posterior") -> Array | None:
        name = self.prefix + name
        if group not in self._groups or name not in self._groups[group].data_vars:
            return None
        values = self._groups[group][name]
        return (values.transpose("chain", "draw", ...) if "draw" in values.dims else values).values

    @property
    def whole(self) -> "Trace":
        """The same, outside any submodel."""
        other = copy.copy(self)
        other.prefix = ""
        return other

    @property
    def is_from_nutpie(self) -> bool:
        """Whether `nutpie.sample` was called directly, which returns none of the model's data."""
        is_own = "maxdepth_reached" in self._groups.get("sample_stats", ())
        return is_own and "constant_data" not in self._groups

    def named(self, ending: str) -> list[str]:
        """The variables and data whose full names end so."""
        names = [*self.variables, *map(str, self._groups.get("constant_data", ()))]
        return [name for name in names if name.endswith(ending)]

    def labelled(self, name: str) -> tuple[list[str], Array]:
        """A label such as `[a,0]` for each entry of a variable, and its (draw, entry) matrix."""
        values = self._groups["posterior"][name].transpose("chain", "draw", ...)
        entries = product(*(map(str, values[own].values) for own in values.dims[2:]))
        labels = [f"[{','.join(entry)}]" if entry else "" for entry in entries]
        return labels, values.values.reshape(-1, len(labels)).astype(float)

    def statistics(self) -> dict[str, Array]:
        """Those that the sampler recorded, each shaped (chain, draw)."""
        recorded, found = self._groups.get("sample_stats", {}), {}
        for ours, theirs in _STATISTICS.items():
            for name in (name for name in theirs if name in recorded):
                # A run with several NUTS steps has a value for each.
                values = recorded[name].transpose("chain", "draw", ...).values
                found[ours] = values.reshape(*self.shape, -1).max(axis=-1)
        if "diverging" not in found:
            raise SpecError(
                "These draws have no sample_stats that record divergences, so they cannot be "
                "checked. Sample with NUTS, and pass all that pm.sample returns."
            )
        if "reached_max_treedepth" not in found:
            found["reached_max_treedepth"] = found.get("tree_depth", np.zeros(self.shape)) >= 10
        return found
