"""Synthetic households with curved effects, and a normal model's exact answers."""

from functools import cache

import numpy as np
import pandas as pd

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of

SIGMA = 0.4


def wavy(rows=500, seed=0):
    """Synthetic. The log amount is a wave in `x` where `kind` is "b", and a line in `z`."""
    rng = np.random.default_rng(seed)
    x, kind, region = (
        rng.uniform(0, 6, rows),
        rng.choice(["a", "b"], rows),
        rng.integers(40, size=rows),
    )
    z, first, second = rng.standard_normal((3, rows))
    amount = np.exp(1 + np.sin(x) * (kind == "b") + 0.3 * z + SIGMA * second)
    weight = rng.uniform(0.5, 2, 40)[region]
    y = amount * (0.6 + 0.5 * np.cos(x) + first > 0)
    return pd.DataFrame({"y": y, "x": x, "z": z, "kind": kind, "region": region, "weight": weight})


def two_part(formula="y ~ s(x) + z", data=None, selection="s(x, k=6)", **options):
    return bh.Hurdle(formula, wavy() if data is None else data, selection=selection, **options)


@cache
def fitted():
    return two_part().fit_ml()


class NormalModel:
    """The buyers' log amounts under one smooth, with `sigma` known and a flat prior on the line."""

    def __init__(self, model):
        rows = record_of(model).rows
        buys = rows.columns["y"] > 0
        self.y = np.log(rows.columns["y"][buys])
        self.basis = rows.matrices["amount s(x)"][buys]
        self.x = np.hstack([rows.matrices["amount"][buys], self.basis])

    def given(self, sd):
        """The log marginal likelihood, the coefficients' mean and covariance, and the edf."""
        count = self.basis.shape[1]
        penalty = np.where(np.arange(self.x.shape[1]) < self.x.shape[1] - count, 0, sd**-2.0)
        information = self.x.T @ self.x / SIGMA**2
        covariance = np.linalg.inv(information + np.diag(penalty))
        mean = covariance @ (pull := self.x.T @ self.y / SIGMA**2)
        height = (mean @ pull + np.linalg.slogdet(covariance)[1]) / 2 - count * np.log(sd)
        return height, mean, covariance, 1 + np.diag(covariance @ information)[-count:].sum()
