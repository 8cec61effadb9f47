"""A synthetic survey with the awkward columns of real ones."""

import numpy as np
import pandas as pd


def awkward_survey(years=(2018, 2019)):
    """`y` is log-normal for the six in ten who buy, whatever the other columns hold."""
    g, n = np.random.default_rng(0), 2000
    d = pd.DataFrame({
        "rural": g.integers(0, 2, n), "year": g.integers(years[0], years[1] + 1, n),
        "age": g.integers(20, 70, n),
        "wealth": 1000 * np.where(g.random(n) < 0.3, 0, np.exp(g.normal(4, 2, n))),
        "e": g.normal(size=n), "buys": g.random(n) < 0.6,
    })  # fmt: skip
    return d.assign(y=d.buys * np.exp(d.e), region=g.choice(["north", "south", "west"], n))
