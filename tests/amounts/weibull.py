"""An amount of a user's own, in one file."""

import numpy as np

from bayeshurdle.extend import Amount, log_gamma, ops


class Weibull(Amount):
    """The linear predictor is the log of the scale."""

    def log_sf(self, p, y, log_y):
        return -ops.exp(p["shape"] * (log_y - p["amount"]))

    def log_density(self, p, y, log_y):
        z = p["shape"] * (log_y - p["amount"])
        return ops.log(p["shape"]) - log_y + z - ops.exp(z)

    def quantile(self, p, log_sf):
        return np.exp(p["amount"]) * (-log_sf) ** (1 / p["shape"])

    def log_mean(self, p):  # Optional in a hurdle model, which would integrate the quantiles.
        return p["amount"] + log_gamma(1 + 1 / p["shape"])


WEIBULL = Weibull("weibull", dispersion="shape", dispersion_power=-1, in_systems=True)
