"""Synthetic panels, and an integrated likelihood by brute force that shares no code with ours."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp, ndtr, owens_t
from scipy.stats import norm

import bayeshurdle as bh


def panel(groups=60, rows=4, seed=0, sd=(0.7, 0.5), rho=0.0, slope_sd=0.0):
    """`y` is a log-normal two-part outcome, and `h` a normal double hurdle, with person effects."""
    rng, size = np.random.default_rng(seed), groups * rows
    person = np.repeat(np.arange(groups), rows)
    first, second, third = rng.standard_normal((3, groups))
    buying, amount = sd[0] * first, sd[1] * (rho * first + np.sqrt(1 - rho**2) * second)
    x, z, e1, e2 = rng.standard_normal((4, size))
    buys = 0.5 + 0.8 * z + buying[person] + e1 > 0
    index = 1 + (0.5 + slope_sd * third[person]) * x + amount[person] + 0.8 * e2
    columns = {"y": buys * np.exp(index), "h": buys * np.maximum(index, 0), "x": x, "z": z}
    return pd.DataFrame(
        columns | {"person": [f"p{k:04d}" for k in person], "wave": np.tile(range(rows), groups)}
    ).assign(region=person % 6, true_amount=amount[person])


def two_part(data, amount="x + (1 | person)", selection="z + (1 | person)", **options):
    return bh.Hurdle(f"y ~ {amount}", data, selection=selection, **options)


def sampled(model, draws=500, seed=1, **options):
    return model.sample(draws=draws, chains=2, cores=1, seed=seed, progress=False, **options)


def grid(deviations, rho=0.0, points=121):
    """Effects on an even grid of one or two dimensions, and the log of each point's mass."""
    axis = np.linspace(-7, 7, points)
    z = np.array(np.meshgrid(*[axis] * len(deviations))).reshape(len(deviations), -1)
    log_mass = norm.logpdf(z).sum(axis=0)
    if len(z) == 2:
        z[1] = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
    return np.array(deviations)[:, None] * z, log_mass - logsumexp(log_mass)


def integrated(data, loglik, log_mass):
    """By person, from each row's log-likelihood at every point of the grid."""
    return logsumexp(pd.DataFrame(loglik).groupby(data.person.to_numpy()).sum() + log_mass, axis=1)


def bivariate(h, k, rho):
    """P(Z1 < h, Z2 < k), by Owen's T function."""
    root = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return (ndtr(h) + ndtr(k)) / 2 - wedges - 0.5 * (h * k < 0)


def two_part_rows(data, p, buying, amount):
    """Each row's log-likelihood at each value of the two effects."""
    x, z, y = (data[name].to_numpy()[:, None] for name in "xzy")
    first = p["selection[Intercept]"] + p["selection[z]"] * z + buying
    second = p["amount[Intercept]"] + p["amount[x]"] * x + amount
    logged = np.log(np.where(y > 0, y, 1.0))
    bought = log_ndtr(first) + norm.logpdf(logged, second, p["sigma"]) - logged
    return np.where(y > 0, bought, log_ndtr(-first))
