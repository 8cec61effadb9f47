"""Pictures of an MDCEV fit: the density of a quantity, and the regions of ownership."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayeshurdle.analysis.plots.canvas import DATA_COLOUR, MODEL_COLOUR, labelled_axes
from bayeshurdle.analysis.simulate import replicate
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.support import require_support
from bayeshurdle.data.frames import TableLike, as_frame, as_numbers
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.goods import key
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.pair import Pair
from bayeshurdle.families.mdcev.regions import draw_regions
from bayeshurdle.families.mdcev.welfare import shortfall
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws, choose_goods
from bayeshurdle.results.fit import Fit, ResultLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A density is averaged over this many parameter draws, and simulated on this many households.
_DRAWS, _SIMULATED, _EXACT = 20, 100_000, 10_000
_BINS, _POINTS = 40, 200


def _households(result: Fit, data: TableLike | None, name: str) -> Sample:
    if isinstance(result, Fit):
        require_support(result.model, "one class")
    if not (isinstance(result, Fit) and isinstance(result.model.family, MDCEVFamily)):
        raise SpecError(f"`{name}` needs the result of an MDCEV model.")
    return completed(result.model, result.model.read(data))


def _picked(sample: Sample, count: int) -> Sample:
    """That many households, evenly spaced in their cumulative weight."""
    ends = np.cumsum(sample.raw_weights)
    return sample.take(np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1]))


def _exact_density(points: Draws, sample: Sample, grid: Array) -> Array:
    structure, p, d = structure_of(points.model), points.values(sample), sample.columns
    (good,), density = structure.goods, []
    for z in grid:
        left = d[key(budgets.ROOM, good)] - d[key(budgets.PRICE, good)] * z
        with np.errstate(all="ignore"):
            at = {**d, good.name: z, budgets.OUTSIDE: left, budgets.LOG_OUTSIDE: np.log(left)}
            heights = np.exp(OneGood(structure, p, at).log_density())
        density.append(np.where(d[key(budgets.OPEN, good)] & (left > 0), heights, 0.0).mean())
    return np.array(density)


def plot_density(
    result: ResultLike,
    data: TableLike | None = None,
    *,
    good: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fitted density of a good's positive quantities, over a histogram of the observed ones.

    Each has the area of the share that consumes, and the legend gives the share of zeros. With one
    good the density is exact; with several it is simulated.

    Parameters
    ----------
    result : Result
        Of an `MDCEV` model. A posterior's density is averaged over its draws.
    data : DataFrame, optional
        The households to average over, such as one row; by default those of the fit. The histogram
        is drawn if there are several and they have the quantity.
    good : str, optional
        Needed if the model has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> bh.mdcev.plot_density(fit, good="km")
    """
    result = record_of(result)
    sample = _households(result, data, "plot_density")
    name, *others = choose_goods(result.model, good)
    if others:
        raise SpecError(f"The model has several goods. Name one, as in good={name!r}.")
    points = Draws.of(result, _DRAWS) if result.method == "nuts" else Draws.at_estimate(result)
    many = _picked(sample, _SIMULATED // len(points))
    drawn = replicate(points, many, np.random.default_rng(0))[name].ravel()
    if not (drawn > 0).any():
        raise DataError(f"These households all but never consume {name}, so it has no density.")
    edges = np.linspace(0, np.quantile(drawn[drawn > 0], 0.99), _BINS + 1)
    ax = labelled_axes(ax, name, "Density")

    def heights(values: Array, weights: Array) -> Array:
        return (
            np.histogram(values, edges, weights=weights * (values > 0))[0]
            / edges[1]
            / weights.sum()
        )

    if name in sample.frame and len(sample) > 1:
        seen = as_numbers(sample.frame[name])
        seen, weights = seen[~np.isnan(seen)], sample.weights[~np.isnan(seen)]
        if len(seen):
            label = f"Observed, {np.average(seen == 0, weights=weights):.1%} zeros"
            ax.stairs(
                heights(seen, weights), edges, fill=True, color=DATA_COLOUR, alpha=0.25, label=label
            )
    if len(result.model.outcomes) == 1:
        x = np.linspace(0, edges[-1], _POINTS + 1)[1:]
        is_plain = len(sample) == 1 and not result.model.groupings
        y = _exact_density(
            points, sample if is_plain else _picked(sample, _EXACT // len(points)), x
        )
    else:
        x, y = edges[1:] - edges[1] / 2, heights(drawn, np.ones(len(drawn)))
    ax.plot(x, y, color=MODEL_COLOUR, label=f"Model, {np.mean(drawn == 0):.0%} zeros")
    ax.set(xlim=(0, edges[-1]), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def _central(result: Fit) -> Draws:
    """The estimate; of a posterior, the draw nearest to it, as the mean can lie off the ridge."""
    if result.method != "nuts":
        return Draws.at_estimate(result)
    draws = Draws.of(result)
    distance = np.square((draws.matrix - result.estimate) / (draws.matrix.std(axis=0) + 1e-300))
    return draws.take(distance[:, ~result.is_fixed].sum(axis=1).argmin(keepdims=True))


def plot_regions(result: ResultLike, household: TableLike, *, ax: Axes | None = None) -> Axes:
    """Which goods one household owns at each value of its unobserved tastes.

    With two goods the axes are their shocks, less the outside good's, and contours enclose 50% and
    90% of those. With one good they are the budget, from a tenth to twice the household's at the
    same tastes, and the shock. Any noise in the decision to own, and any group effect, is zero.

    Parameters
    ----------
    result : Result
        Of an `MDCEV` model with one or two goods.
    household : DataFrame or dict
        One row.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> bh.mdcev.plot_regions(fit, data.iloc[[0]])
    """
    result = record_of(result)
    sample = _households(result, as_frame(household), "plot_regions")
    structure = structure_of(result.model)
    if len(structure.goods) > 2 or len(sample) > 1:
        raise SpecError(
            f"Regions are drawn for one household and one or two goods, not {len(sample):,} and "
            f"{len(structure.goods)}. Pass one row, such as data.iloc[[0]]."
        )
    consumer = Consumers.of(
        structure, _central(result).values_without_effects(sample), sample.columns, (1, 1)
    )

    def owned(many: Consumers) -> Array:
        if structure.is_pair:
            return Pair.of_any(many, np.zeros(len(many))).owned(np.zeros((3, len(many))))
        if len(structure.goods) == 1:
            with np.errstate(all="ignore"):
                return shortfall(many, np.zeros(len(many)))[None] < 0
        return many.bundle() > 0

    return draw_regions(consumer, result.model.outcomes, owned, ax)
