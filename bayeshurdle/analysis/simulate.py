"""New outcomes: one table of them, or prior and posterior predictive draws."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle import compat
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results import idata
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import Draws, choose_goods, require_draws
from bayeshurdle.results.fit import Fit


def replicate(points: Draws, sample: Sample, rng: np.random.Generator) -> dict[str, Array]:
    """What the model explains, newly drawn for each parameter draw and shaped (draw, row)."""
    if (cells := len(points) * len(sample) * len(points.model.outcomes)) > idata.MOST_CELLS:
        raise SpecError(
            f"{len(points):,} draws of {len(sample):,} households would hold {cells:,} numbers; "
            f"the limit is {idata.MOST_CELLS:,}. Ask for fewer `draws`."
        )
    drawn: dict[str, Array] = {}
    points, sample = points.realised(sample, rng)  # Once, as a group can reach over many slices.
    common = points.model.family.shared_draws(sample.columns, len(points), rng)
    sample = replace(sample, columns={**sample.columns, **common})
    for rows in points.slices(len(sample)):
        part = sample.take(rows)
        with np.errstate(all="ignore"):  # Prior draws may overflow, and then stay infinite.
            values = points.model.family.simulate(
                points.values(part), part.columns, (len(points), len(part)), rng
            )
        for name, block in values.items():
            drawn.setdefault(name, np.empty((len(points), len(sample))))[:, rows] = block
    return drawn


def _every_draw(fit: Fit) -> Draws:
    return Draws.of(fit, fit.chains[..., 0].size, estimate=False)


def simulate(fit: Fit, data: TableLike | None = None, seed: int | None = None) -> pd.DataFrame:
    """At the estimates after ML or MAP; at one posterior draw, picked at random, after NUTS."""
    rng, model = random_generator(seed), fit.model
    table = model.rows.frame if data is None else as_frame(data)
    sample = completed(model, model.read(None if data is None else table))
    point, count = Draws.at_estimate(fit), fit.chains[..., 0].size
    if fit.method == "nuts":
        point = _every_draw(fit).take(np.array([rng.choice(count)]))
    table = table.copy()
    for name, values in replicate(point, sample, rng).items():
        column = np.full(len(table), np.nan)
        column[slice(None) if data is None else sample.positions] = values[0]
        table[name] = column
    return with_doubt(table, fit)


def prior_draws(model: BoundModel, count: int, rng: np.random.Generator) -> Draws:
    require_draws(count, len(model.layout))
    layout = model.layout
    return Draws(model, tuple(layout.names), layout.natural(model.prior.draw(count, rng)), False)


def predictive(points: Draws, kind: str, rng: np.random.Generator) -> compat.Container:
    """An ArviZ container with the groups `kind`, `kind`_predictive and observed_data."""
    model, sample = points.model, points.model.rows
    drawn = replicate(points, completed(model, sample), rng)
    return compat.container(
        {
            kind: idata.parameter_dataset(points.names, points.matrix[None]),
            f"{kind}_predictive": idata.household_dataset(
                sample, {name: drawn[name][None] for name in model.outcomes}
            ),
            "observed_data": idata.observed_dataset(model),
        }
    )


def posterior_predictive(
    fit: Fit, count: int | None, rng: np.random.Generator, good: str | None = None
) -> compat.Container:
    """For `count` draws as one chain, or else for the fit's own chains, beside all of `idata`."""
    model, sample = fit.model, fit.model.rows
    names = idata.outcome_variables(model.outcomes)
    kept = [names[name] for name in choose_goods(model, good)]
    if count is None:
        drawn = replicate(_every_draw(fit), completed(model, sample), rng)
        shaped = {name: drawn[name].reshape(*fit.chains.shape[:2], -1) for name in model.outcomes}
        groups = idata.for_arviz(fit)
        groups["posterior_predictive"] = idata.household_dataset(sample, shaped)
    else:
        groups = compat.groups_of(
            predictive(Draws.of(fit, count, estimate=False), "posterior", rng)
        )
    for group in ("posterior_predictive", "observed_data"):
        groups[group] = groups[group][kept]
    # ArviZ pairs an outcome with the log-likelihood of its name. A household leaves whole.
    if len(kept) < len(names) and "log_likelihood" in groups:
        joint = idata.joint_variable(model.outcomes)
        groups["log_likelihood"] = groups["log_likelihood"].rename({joint: kept[0]})
    return compat.container(groups)
