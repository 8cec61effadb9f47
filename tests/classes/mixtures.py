"""Synthetic households in two known classes."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import bayeshurdle as bh

#: Of `panel`, under the names of `visits(classes={"count": 2, "membership": "w"})`.
TRUTH = {
    "class1:amount[Intercept]": 0.0, "class1:amount[x]": 0.5,
    "class2:amount[Intercept]": 1.8, "class2:amount[x]": -0.2,
    "membership[2,Intercept]": -0.5, "membership[2,w]": 1.0,
}  # fmt: skip


def panel(people=150, waves=3, seed=0):
    """Poisson counts. A person's rows share `w`, `weight` and `kind`, and do not lie together."""
    rng = np.random.default_rng(seed)
    w, person = rng.standard_normal(people), np.tile(np.arange(people), waves)
    is_heavy, x = (rng.random(people) < expit(w - 0.5))[person], rng.standard_normal(len(person))
    columns = {
        "y": rng.poisson(np.exp(np.where(is_heavy, 1.8 - 0.2 * x, 0.5 * x))),
        "x": x, "w": w[person], "kind": 1 + is_heavy, "person": [f"p{j}" for j in person],
        "weight": rng.integers(1, 4, people)[person], "area": person % 25,
    }  # fmt: skip
    return pd.DataFrame(columns, pd.RangeIndex(500, 500 + len(person)))


def visits(data=None, formula="y ~ x", **options):
    return bh.Hurdle(
        formula, panel() if data is None else data, corner=True, dist="poisson", **options
    )


@cache
def fitted(by=None):
    return visits(classes=bh.Classes(2, "w", by=by)).fit_ml(draws=200, starts=3)


def named(*classes):
    """The values of a model with classes, from each class's own."""
    return {f"class{c}:{n}": value for c, own in enumerate(classes, 1) for n, value in own.items()}


def codes(result):
    return [text.code for text in result.warnings]
