"""Small synthetic surveys with strata, primary units and replicate weights."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import bayeshurdle as bh

STRATIFIED = {"weights": "w", "strata": "stratum", "psu": "psu"}


def clustered(strata=8, units=3, size=15, seed=0):
    """Synthetic. The labels of `psu` start again in each stratum, and `unit` tells them apart."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(strata * units), size)
    stratum, count = unit // units, len(unit)
    shared = rng.normal(size=(4, strata * units))[:, unit]
    x = 0.6 * shared[0] + rng.normal(size=count)
    buys = 0.4 + 0.5 * x + 0.4 * shared[1] + rng.normal(size=count) > 0
    amount = np.exp(1 + 0.3 * x + 0.05 * stratum + 0.2 * shared[2] + 0.4 * rng.normal(size=count))
    return pd.DataFrame(
        {
            "y": buys * amount,
            "x": x,
            "price": rng.lognormal(0, 0.2, count),
            "income": 50 * np.exp(0.4 * x + 0.2 * rng.normal(size=count)),
            "old": rng.random(count) < 0.4,
            "w": 100 * np.exp(0.3 * shared[3]) * rng.uniform(0.7, 1.4, count),
            "stratum": stratum,
            "psu": unit % units,
            "unit": unit,
            "units_in_population": units + 1 + stratum,
        }
    )


def with_replicates(data, factors):
    """`factors` are shaped (unit, replicate)."""
    weights = data.w.to_numpy()[:, None] * factors[data.unit]
    return data.join(pd.DataFrame(weights, data.index).add_prefix("r"))


def jackknifed(data):
    """Replicate j leaves out unit j."""
    count = data.unit.max() + 1
    return with_replicates(data, (1 - np.eye(count)) * count / (count - 1))


JACKKNIFE = {"weights": "w", "replicates": "r[0-9]*", "method": "jk1"}


def hurdle(data, design=STRATIFIED, formula="y ~ x", selection="x", **options):
    return bh.Hurdle(formula, data, selection=selection, design=design, **options)


def total_variance(data, values):
    """The textbook variance of Σ w × values under `STRATIFIED`."""
    totals = (data.w * values).groupby([data.stratum, data.psu]).sum().groupby("stratum")
    return (totals.var() * totals.size()).sum()


def half_samples(data, rho=0.5, count=16):
    """Balanced replicates of a survey with two units in each stratum."""
    signs = hadamard(count)[1 : data.stratum.max() + 2].repeat(2, axis=0)
    signs[1::2] *= -1
    return with_replicates(data, 1 + (1 - rho) * signs)


FAY = {**JACKKNIFE, "method": "fay", "rho": 0.5}
