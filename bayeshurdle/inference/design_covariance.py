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
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.design_variance import DesignVariance, Influence

#: Replicates lie on a bent ridge if the curvature overstates their deviance by this factor.
_BENT = 1.2


@dataclass(frozen=True)
class Running:
    """Where replicate fits run, and whether a long run shows its progress."""

    executor: Executor | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_running(self.executor, self.progress)


@dataclass(frozen=True, eq=False)
class DesignDeviations:
    """How the estimates vary from sample to sample, in whitened coordinates x: u = `axes` @ x."""

    axes: Array
    #: The design's deviations, then rows for what it does not show. The draws have variance D'D.
    rows: Array
    #: R such that R R' is the covariance of u to report. It is the draws' unless replicates bend.
    reported: Array
    effects: Array
    problems: list[Diagnostic] = field(default_factory=list)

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


def _unbent(refit: Refit, x: Array, scales: Array, rows: Array, linear: Array) -> Array:
    """The replicates' deviations for draws: `rows`, unless straight lines along them would stray.

    On a bent ridge a replicate leaves the tangent in directions that the data fix closely, and
    draws with that spread would fit nothing. Then each keeps the direction of its `linear`
    deviation, and takes as its length the root of the deviance at its estimate.
    """
    if np.square(rows - linear).sum() < (_BENT**0.5 - 1) ** 2 * np.square(linear).sum():
        return rows
    likelihood, lengths = refit.model.likelihood, np.square(linear).sum(axis=1)
    density, squares = likelihood.total if refit.flat else likelihood.posterior, lengths.copy()
    top = density(refit.mode)[0]
    for j in np.flatnonzero(np.isfinite(x).all(axis=1)):
        squares[j] = 2 * scales[j] * max(top - density(refit.mode + refit.axes @ x[j])[0], 0.0)
    if not np.square(rows).sum() > _BENT * squares.sum():
        return rows
    return linear * np.sqrt(squares / np.where(lengths > 0, lengths, 1.0))[:, None]


def _refitted(
    refit: Refit, linear: Array, running: Running
) -> tuple[Array, Array, list[Diagnostic]]:
    """The replicates' deviations, those for draws, and any problem.

    The `linear` deviation stands in for a replicate that fails.
    """
    model, variation = refit.model, refit.model.unit_variation
    assert isinstance(variation, Replicated)
    x = refit.run(variation.factors, running.executor, running.progress)
    with np.errstate(all="ignore"):
        rows = _as_linear(model, refit.mode, refit.axes, x) * np.sqrt(variation.scales)[:, None]
    failed = ~np.isfinite(rows).all(axis=1)
    rows = np.where(failed[:, None], linear, rows)
    for_draws = _unbent(refit, x, variation.scales, rows, linear)
    if not failed.any():
        return rows, for_draws, []
    names = listed((repr(variation.names[j]) for j in np.flatnonzero(failed)), 8)
    problem = Diagnostic(
        "replicate_fits_failed",
        f"The fit fails under {failed.sum()} of the {len(failed)} replicate weights: {names}. "
        "There it has no proper maximum, as when a replicate leaves out all buyers of some kind. "
        "A linear approximation stands in for those fits, so standard errors may be too small. "
        "Drop or merge rare terms.",
    )
    return rows, for_draws, [problem]


def design_deviations(
    model: BoundModel,
    u: Array,
    axes: Array,
    meat: Meat,
    carried: Array | None,
    running: Running,
) -> DesignDeviations:
    """At the mode `u`, whose whole information is I along `axes`.

    For a posterior, `carried` takes the meat's whitened coordinates to those of `axes`.
    """
    size, likelihood, is_flat = axes.shape[1], model.likelihood, carried is None
    carried = np.eye(size) if carried is None else carried
    # The prior's part of the information is not random.
    of_prior = np.eye(size) - carried @ carried.T
    rows = for_draws = meat.deviations @ carried.T
    problems: list[Diagnostic] = []
    if isinstance(model.variation, Replicated):
        needed = null_space(meat.blind.T) if meat.blind.size else np.eye(size)
        rows, for_draws, problems = _refitted(Refit(model, u, axes, is_flat, needed), rows, running)
    unseen = of_prior + carried @ meat.stand_in @ carried.T
    root = square_root(rows.T @ rows + unseen)
    count = len(likelihood.weights)
    simple = axes.T @ outer_product(likelihood, u) @ axes * likelihood.weights.sum() / (count - 1)
    slopes = model.layout.jacobian(u) @ axes
    with np.errstate(all="ignore"):
        effects = np.square(slopes @ root).sum(axis=1)
        effects /= np.sum(slopes @ (simple + of_prior) * slopes, axis=1)
    return DesignDeviations(
        axes, np.vstack([for_draws, square_root(unseen)]), axes @ root, effects, problems
    )
