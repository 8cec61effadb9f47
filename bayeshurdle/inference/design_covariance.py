"""The covariance under a survey design, by linearisation or from replicate fits."""

from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import null_space

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.jobs import check_running
from bayeshurdle.data.variation import Replicated
from bayeshurdle.errors import listed
from bayeshurdle.inference.modes import outer_product
from bayeshurdle.inference.replicates import Refit
from bayeshurdle.inference.sandwich import Meat, square_root
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.design_variance import DesignVariance, Influence


@dataclass(frozen=True)
class Running:
    """Where replicate fits run, and whether a long run shows its progress."""

    executor: Executor | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_running(self.executor, self.progress)


@dataclass(frozen=True, eq=False)
class DesignDeviations:
    """How the estimates vary from sample to sample, in round coordinates x: u = `axes` @ x."""

    axes: Array
    #: The design's deviations, and then rows for what it does not show. The covariance is D'D.
    rows: Array
    effects: Array
    problems: list[str] = field(default_factory=list)

    @property
    def root(self) -> Array:
        return self.axes @ square_root(self.rows.T @ self.rows)

    def record(self, model: BoundModel, draws: Array) -> DesignVariance:
        """For the fit that has these `draws` of u."""
        x = draws.reshape(-1, draws.shape[-1]) @ np.linalg.pinv(self.axes).T
        influence = Influence.of(self.rows, x)
        return DesignVariance(str(model.sampling), model.variation.df, self.effects, influence)


def _as_linear(model: BoundModel, u: Array, axes: Array, x: Array) -> Array:
    """The moves whose first-order effect on the parameters is the true effect of the moves `x`.

    The published formulas take differences of the parameters themselves, not of their u.
    """
    layout = model.layout
    slopes = layout.jacobian(u) @ axes
    sizes = np.linalg.norm(slopes, axis=1)
    bend = layout.natural(u + x @ axes.T) - layout.natural(u) - x @ slopes.T
    moved = sizes > 0
    inverse = np.linalg.pinv(slopes[moved] / sizes[moved, None], rcond=1e-7)
    return x + (bend[:, moved] / sizes[moved]) @ inverse.T


def _refitted(refit: Refit, linear: Array, running: Running) -> tuple[Array, list[str]]:
    """The replicates' deviations. The `linear` one stands in for a replicate that fails."""
    model, variation = refit.model, refit.model.unit_variation
    assert isinstance(variation, Replicated)
    x = refit.run(variation.factors, running.executor, running.progress)
    with np.errstate(all="ignore"):
        rows = _as_linear(model, refit.peak, refit.axes, x) * np.sqrt(variation.scales)[:, None]
    if not (failed := ~np.isfinite(rows).all(axis=1)).any():
        return rows, []
    names = listed((repr(variation.names[j]) for j in np.flatnonzero(failed)), 8)
    problem = (
        f"The fit fails under {failed.sum()} of the {len(failed)} replicate weights: {names}. "
        "There it has no proper maximum, as when a replicate leaves out all buyers of some kind. "
        "A linear approximation stands in for those fits, so standard errors may be too small. "
        "Drop or merge rare terms."
    )
    return np.where(failed[:, None], linear, rows), [problem]


def design_deviations(
    model: BoundModel,
    u: Array,
    axes: Array,
    meat: Meat,
    carried: Array | None,
    running: Running,
) -> DesignDeviations:
    """At the peak `u`, whose whole information is I along `axes`.

    For a posterior, `carried` takes the meat's round coordinates to those of `axes`.
    """
    size, likelihood, is_flat = axes.shape[1], model.likelihood, carried is None
    carried = np.eye(size) if carried is None else carried
    # The prior's part of the information is not random.
    of_prior = np.eye(size) - carried @ carried.T
    rows, problems = meat.deviations @ carried.T, list[str]()
    if isinstance(model.variation, Replicated):
        needed = null_space(meat.blind.T) if meat.blind.size else np.eye(size)
        rows, problems = _refitted(Refit(model, u, axes, is_flat, needed), rows, running)
    rows = np.vstack([rows, square_root(of_prior + carried @ meat.stand_in @ carried.T)])
    count = len(likelihood.weights)
    simple = axes.T @ outer_product(likelihood, u) @ axes * likelihood.weights.sum() / (count - 1)
    slopes = model.layout.jacobian(u) @ axes
    with np.errstate(all="ignore"):
        effects = np.square(slopes @ square_root(rows.T @ rows)).sum(axis=1)
        effects /= np.sum(slopes @ (simple + of_prior) * slopes, axis=1)
    return DesignDeviations(axes, rows, effects, problems)
