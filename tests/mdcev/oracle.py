"""The model's equations in plain SciPy, sharing no code with the package, and small models."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from scipy.special import expit, ndtr

import bayeshurdle as bh

CAR = {"name": "km", "price": "cost", "taste": "rural", "fixed_cost": "fixed_cost"}
NAMES = ["a", "b", "c"]
GOODS = [
    {"name": "a", "price": "price_a", "taste": "size"},
    {"name": "b", "price": "price_b", "available": "near"},
    {"name": "c", "price": 2},
]
_TASTES = {
    "taste[a,Intercept]": -2.6, "taste[a,size]": 0.2,
    "taste[b,Intercept]": -2.0, "taste[c,Intercept]": -2.4, "scale": 0.6,
}  # fmt: skip
_TRANSLATIONS = {"translation[a]": 2.0, "translation[b]": 5.0, "translation[c]": 0.7}
_CURVATURES = {"curvature[a]": 0.2, "curvature[b]": 0.5, "curvature[c]": 0.35}
TRUTH = {
    "gamma": {**_TASTES, **_TRANSLATIONS, "curvature_outside": 0.3},
    "alpha": {**_TASTES, **_CURVATURES, "curvature_outside": 0.3},
    "common": {**_TASTES, **_TRANSLATIONS, "curvature": 0.3},
    "log": {**_TASTES, **_TRANSLATIONS},
    "general": {**_TASTES, **_TRANSLATIONS, **_CURVATURES, "curvature_outside": 0.3},
}


def car_model(data, **options):
    return bh.MDCEV([CAR], data, budget="income", **{"profile": "common", **options})


def shoppers(rows, seed=0):
    """Households for `GOODS`, with placeholder quantities."""
    rng = np.random.default_rng(seed)
    near = (np.arange(rows) % 4 > 0).astype(int)
    return pd.DataFrame(
        {
            "income": rng.uniform(30, 90, rows), "size": rng.integers(1, 5, rows), "near": near,
            "price_a": rng.lognormal(0, 0.4, rows),
            "price_b": np.where(near, rng.lognormal(0, 0.4, rows), np.nan),
            "a": 1.0, "b": 1.0 * near, "c": 1.0,
        }
    )  # fmt: skip


def shopping(profile, rows=40):
    return bh.MDCEV(GOODS, shoppers(rows), budget="income", profile=profile).at(TRUTH[profile])


def box_cox(x, power):
    return math.log(x) if power == 0 else math.expm1(power * math.log(x)) / power


@dataclass(frozen=True)
class Driver:
    budget: float
    price: float
    cost: float
    taste: float
    translation: float
    outside: float
    curvature: float
    scale: float
    noise: float = 0.0

    @property
    def most(self):
        return (self.budget - self.cost) / self.price

    def shock_for(self, z):
        left = self.price * (self.most - z)
        inside = (self.curvature - 1) * math.log1p(z / self.translation)
        return (self.outside - 1) * math.log(left) - self.taste + math.log(self.price) - inside

    def utility(self, z, shock):
        gain = self.translation * box_cox(1 + z / self.translation, self.curvature)
        left = self.price * (self.most - z) if z > 0 else self.budget
        return box_cox(left, self.outside) + math.exp(self.taste + shock) * gain

    def minimum(self):
        def surplus(z):
            return self.utility(z, self.shock_for(z)) - self.utility(0, 0)

        top = self.most * (1 - 1e-15)
        return brentq(surplus, 1e-12, top, xtol=1e-14) if self.cost else 0.0

    def use(self, shock):
        """If the fixed cost has been paid."""
        top = self.most * (1 - 1e-14)
        if shock <= self.shock_for(0) or shock >= self.shock_for(top):
            return top if shock > self.shock_for(0) else 0.0
        return brentq(lambda z: self.shock_for(z) - shock, 0, top, xtol=1e-13)

    def best_utility(self, shock):
        can = self.budget > self.cost
        return max(self.utility(self.use(shock), shock) if can else -math.inf, self.utility(0, 0))

    def over_owners(self, function):
        bar = self.shock_for(self.minimum())
        low = self.shock_for(0) if self.noise else bar

        def integrand(t):
            owns = ndtr((t - bar) / self.noise) if self.noise else 1.0
            return function(t) * owns * expit(t / self.scale) * expit(-t / self.scale) / self.scale

        marks = [bar - 5 * self.noise, bar, bar + 5 * self.noise, 0.0, -10 * self.scale]
        edges = sorted({low, max(bar, 0) + 50 * self.scale, *(x for x in marks if x > low)})
        return sum(
            quad(integrand, a, b, epsabs=0, epsrel=1e-9, limit=200)[0]
            for a, b in itertools.pairwise(edges)
        )


def bundle_utility(x, left, weights, translation, curvature, outside):
    gains = [g * box_cox(1 + q / g, a) for q, g, a in zip(x, translation, curvature, strict=True)]
    return box_cox(left, outside) + np.dot(weights, gains)


def brute_force(budget, prices, costs, weights, translation, curvature, outside):
    """The best utility and quantities, by a general optimiser over every ownership set."""
    best = box_cox(budget, outside), np.zeros(len(prices))
    for owned in map(np.array, itertools.product([False, True], repeat=len(prices))):
        room = budget - costs @ owned
        if room <= 0 or not owned.any():
            continue

        def bundle(odds, owned=owned, room=room):
            x, total = np.zeros(len(prices)), 1 + np.exp(odds).sum()
            x[owned] = room * np.exp(odds) / total / prices[owned]
            return x, room / total

        found = minimize(
            lambda odds: -bundle_utility(*bundle(odds), weights, translation, curvature, outside),
            np.zeros(owned.sum()),
            bounds=[(-30, 30)] * owned.sum(),
            options={"ftol": 1e-15, "gtol": 1e-9},
        )
        best = max(best, (-found.fun, bundle(found.x)[0]), key=lambda pair: pair[0])
    return best


def assert_is_best(found, *columns):
    """Of a table of demand. `columns` hold each household's arguments of `brute_force`."""
    for row, household in enumerate(zip(*columns, strict=True)):
        utility, quantities = brute_force(*household)
        np.testing.assert_allclose(found["utility"][row], utility, rtol=0, atol=1e-7)
        np.testing.assert_allclose(found.iloc[row, :3], quantities, atol=2e-3)
