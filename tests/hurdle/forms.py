"""Synthetic surveys drawn with NumPy from each kind of amount, limit and correlation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeshurdle as bh

#: The keywords of each form, and the true values that it adds to `COMMON`.
FORMS = {
    "gamma": ({"dist": "gamma", "link": "logit"}, {"shape": 2.0}),
    "gengamma": ({"dist": "gengamma", "link": "cloglog"}, {"sigma": 0.6, "skew": -0.5}),
    "negbin": ({"dist": "negbin"}, {"shape": 2.0}),
    "zero_inflated": ({"dist": "poisson", "corner": True, "link": "logit"}, {}),
    "limited": (
        {"correlated": True, "corner": True, "dist": "normal", "lower": 0.3, "upper": "cap"},
        {"sigma": 1.0, "rho[selection,amount]": 0.5},
    ),
    "capped_gamma": ({"dist": "gamma", "upper": 6.0}, {"shape": 2.0}),
    "least_purchase": ({"negative_shift": True}, {"sigma": 0.6, "shift": -2.0}),
    "beta": ({"dist": "beta", "link": "logit"}, {"precision": 6.0}),
    "tweedie": ({"dist": "tweedie", "corner": True}, {"dispersion": 1.5, "variance_power": 1.4}),
    "copula": (
        {"dist": "gamma", "correlated": True},
        {"shape": 2.0, "rho[selection,amount]": 0.5},
    ),
}
#: For the dearer tests, of which the quick suite runs two forms.
_QUICK = ("gamma", "negbin")
SOME_FORMS = [pytest.param(name, marks=[pytest.mark.slow] * (name not in _QUICK)) for name in FORMS]
COMMON = {
    "selection[Intercept]": 0.6,
    "selection[z]": 0.8,
    "amount[Intercept]": 1.0,
    "amount[x]": 0.4,
}


@cache
def _survey(rows, seed):
    rng = np.random.default_rng(seed)
    x, z, first, second = rng.standard_normal((4, rows))
    e1, e2, chance = 0.6 + 0.8 * z, 1 + 0.4 * x, special.ndtr(first)
    probit, logit, mean = first < e1, chance < special.expit(e1), np.exp(e2)
    gamma, cap = rng.gamma(2.0, mean / 2), rng.choice([2.0, 2.6], rows)
    counts = stats.nbinom(2.0, 2 / (2 + mean))
    latent = e2 - 0.5 * first + np.sqrt(0.75) * second
    outcomes = {
        "gamma": logit * gamma,
        "gengamma": (chance < stats.gumbel_l.cdf(e1)) * mean * rng.gamma(4, 0.25, rows) ** -1.2,
        "negbin": probit * counts.isf(rng.random(rows) * counts.sf(0)),
        "zero_inflated": logit * rng.poisson(mean),
        "limited": np.clip(probit * latent, 0.3, cap),
        "capped_gamma": probit * np.minimum(gamma, 6.0),
        "least_purchase": probit * (2 + np.exp(e2 + 0.6 * second)),
    }
    purchases = rng.poisson(mean**0.6 / (1.5 * 0.6))
    outcomes |= {
        "tweedie": probit * rng.gamma(1.5 * purchases, 1.5 * 0.4 * mean**0.4),
        "beta": logit * rng.beta(6 * special.expit(e2), 6 * special.expit(-e2)),
        "copula": probit * stats.gamma.ppf(special.ndtr(latent - e2), 2.0, scale=mean / 2),
    }
    return pd.DataFrame({**outcomes, "x": x, "z": z, "cap": cap})


def survey(rows=600, seed=0):
    """Each form's outcome goes by its name."""
    return _survey(rows, seed).copy()


def truth(name):
    return pd.Series(COMMON | FORMS[name][1])


def model_of(name, data=None, terms="x", **changes):
    options = {"selection": "z", **FORMS[name][0], **changes}
    return bh.Hurdle(f"{name} ~ {terms}", survey() if data is None else data, **options)


@cache
def fitted(name):
    return model_of(name).fit_ml(draws=100)
