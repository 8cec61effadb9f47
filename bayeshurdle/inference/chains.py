"""Runs nutpie's chains on a compiled density."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayeshurdle import compat
from bayeshurdle.core.density import Objective
from bayeshurdle.core.recording import Density
from bayeshurdle.engine.bends import Bend
from bayeshurdle.engine.callback import Callbacks
from bayeshurdle.engine.threads import thread_count
from bayeshurdle.errors import FitError, SpecError, require_count
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import require_draws
from bayeshurdle.results.group_effects import GroupEffects
from bayeshurdle.stopping import REQUEST

#: nutpie's name for each sampler statistic, by ArviZ's.
_STATISTICS = {
    "diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps",
    "step_size": "step_size", "tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
}  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """What is None is chosen from the shape of the posterior."""

    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    progress: bool = True

    def check(self, parameters: int) -> None:
        require_count("draws", self.draws, least=8)
        for name in ("tune", "chains", "cores"):
            require_count(name, 1 if getattr(self, name) is None else getattr(self, name))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise SpecError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        # Each draw also carries about twenty sampler statistics.
        require_draws(self.chains * (self.draws + (self.tune or 800)), parameters + 20)


def _initial_point(modes: list[Laplace], latent: int, chain_seed: int) -> Array:
    """Wider than the posterior, and spread over its modes, so that R-hat has something to find."""
    rng = np.random.default_rng(chain_seed)
    start = modes[rng.integers(len(modes))].draw(rng, 1, widen=1.5)[0]
    return np.concatenate([modes[0].whiten(start), rng.standard_normal(latent)])


def _interpreted_model(objective: Objective, modes: list[Laplace]) -> Any:
    """nutpie's record of a density that runs in Python, in whitened coordinates z."""
    from nutpie.compiled_pyfunc import from_pyfunc

    first, size = modes[0], len(modes[0].mode)

    def log_density(z: Array) -> tuple[float, Array]:
        value, gradient = objective(first.mode + first.root @ z)
        return float(value), gradient @ first.root

    return from_pyfunc(
        size, lambda: log_density, lambda *_: lambda z: {"z": z}, [np.dtype(float)], [(size,)],
        ["z"], make_initial_point_fn=partial(_initial_point, modes, 0),
    )  # fmt: skip


def _compiled_model(
    density: Density, modes: list[Laplace], threads: int, latent: int, bends: Sequence[Bend]
) -> Any:
    """nutpie's record of a compiled model, in the whitened coordinates z of the heaviest mode."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size, initial_point = len(modes[0].mode) + latent, partial(_initial_point, modes, latent)
    callbacks = Callbacks(density.program, modes[0].mode, modes[0].root, threads, bends)
    # The other fields describe a PyMC graph's shared variables, and vary between releases.
    unused = {entry.name: None for entry in fields(CompiledPyMCModel) if entry.default is MISSING}
    used = {
        "compiled_logp_func": callbacks.log_density, "compiled_expand_func": callbacks.keep_draw,
        "user_data": callbacks.table, "logp_func": callbacks, "initial_point_func": initial_point,
        "_n_dim": size, "n_expanded": size, "shape_info": (["z"], None, [(size,)]),
        "_shapes": {"z": (size,)}, "dims": {}, "_coords": {},
    }  # fmt: skip
    return CompiledPyMCModel(**unused | used)


def _finished_chains(sampler: Any, length: int) -> tuple[list[Any], list[Any]]:
    """The draws and statistics of each chain or, after a request to stop, of the finished ones."""
    REQUEST.is_watched = True
    try:
        while REQUEST.signal is None:
            with suppress(TimeoutError):
                return sampler.wait(timeout=0.1).get_arrow_trace()
    finally:
        REQUEST.is_watched = False
    chains = zip(*sampler.abort().get_arrow_trace(), strict=True)
    if not (whole := [chain for chain in chains if chain[0].num_rows == length]):
        raise KeyboardInterrupt
    return [draws for draws, _ in whole], [statistics for _, statistics in whole]


class Chains(NamedTuple):
    #: Shaped (chain, draw, parameter).
    u: Array
    statistics: dict[str, Array]
    #: By grouping, if the effects were sampled.
    effects: Mapping[str, GroupEffects] = {}
    #: What the sampler was given, for advice on divergences.
    target_accept: float = 0.8


@compat.private_parts("nutpie")
def run_chains(
    density: Objective,
    modes: list[Laplace],
    settings: Settings,
    options: dict[str, Any],
    rng: np.random.Generator,
    latent: int = 0,
    bends: Sequence[Bend] = (),
) -> tuple[Chains, list[Array]]:
    """Sample a density of u and of `latent` further values, which are about standard normal.

    Those values come second, for each chain, shaped (draw, value).
    """
    nutpie, pyarrow = compat.late_import("nutpie"), compat.late_import("pyarrow")
    if isinstance(density, Density):
        cores = min(settings.chains, settings.cores or thread_count())
        model = _compiled_model(density, modes, settings.chains, latent, bends)
    else:  # Threads would only wait for each other, and share the density's state.
        model, cores, bends = _interpreted_model(density, modes), 1, ()
    sampler = nutpie.sample(
        model, draws=settings.draws, cores=cores, chains=settings.chains,
        seed=int(rng.integers(2**63)), progress_bar=settings.progress,
        blocking=False, return_raw_trace=True, **options,
    )  # fmt: skip
    try:
        draws, statistics = _finished_chains(sampler, options["tune"] + settings.draws)
    except RuntimeError as error:
        raise FitError(f"NUTS could not run: {str(error).splitlines()[0]}") from error
    except BaseException:  # Left to itself, nutpie answers Ctrl-C with a partial posterior.
        sampler.cancel()
        raise

    def column(batch: Any, name: str) -> Array:
        values = pyarrow.array(batch.column(name))[-settings.draws :]
        return (values.flatten() if name == "z" else values).to_numpy(zero_copy_only=False)

    z, size = (
        [column(batch, "z").reshape(settings.draws, -1) for batch in draws],
        len(modes[0].mode),
    )
    named = {
        ours: np.array([column(batch, name) for batch in statistics])
        for ours, name in _STATISTICS.items()
    }
    u = modes[0].mode + np.array([chain[:, :size] for chain in z]) @ modes[0].root.T
    for bend in bends:
        named["lp"] -= bend.apply(u)
    return Chains(u, named, {}, options["target_accept"]), [chain[:, size:] for chain in z]
