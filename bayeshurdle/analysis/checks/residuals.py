"""Randomised quantile residuals, from each outcome's rank among replicas of it."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeshurdle.analysis.checks.replicas import parameter_draws, replicas
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import named_rows, warn
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import Draws, choose_goods
from bayeshurdle.results.fit import Fit


def quantile_residuals(fit: Fit, good: str | None, draws: int, seed: int | None) -> pd.DataFrame:
    """A column for each good. Under the model they are standard normal for any `draws`."""
    fit.require_fitted("residuals()")
    # A household with a gap has a term that does not depend on the imputed value.
    sample = completed(fit.model, fit.model.rows, quiet=True)
    goods, rng = choose_goods(fit.model, good), random_generator(seed)
    points = parameter_draws(fit, draws, rng)
    if fit.method != "nuts":
        points = Draws.at_estimate(fit).take(np.zeros(draws, int))
    low, high = np.stack([fit.model.family.bracket(name, sample.columns) for name in goods], axis=1)
    below, tied, defined = np.zeros((3, *low.shape))
    least = np.where(low < high, np.nextafter(low, np.inf), low)
    for drawn in replicas(points, sample, rng):
        for number, name in enumerate(goods):
            below[number] += (drawn[name] < least[number]).sum(axis=0)
            tied[number] += ((drawn[name] >= least[number]) & (drawn[name] <= high[number])).sum(0)
            defined[number] += (~np.isnan(drawn[name])).sum(axis=0)
    if (lost := (defined == 0).any(axis=0)).any():
        text = "The model gives no outcomes, and so no residual, in "
        warn("undefined_outcomes", text, named_rows(sample.index[lost]), ".")
    # The outcome is one of `tied` + 1 values in its bracket, and takes a random place among them.
    ranks = (below + rng.random(low.shape) * (tied + 1)) / (defined + 1)
    residuals = np.where(defined > 0, ndtri(ranks), np.nan).T
    return with_doubt(pd.DataFrame(residuals, sample.index, goods), fit)
