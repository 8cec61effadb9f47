"""Studies: each family's classes are found again from synthetic data, and intervals cover."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit

import bayeshurdle as bh
from tests.classes.mixtures import TRUTH, codes, named, panel, visits
from tests.small_models import FAMILIES, households, small_model

pytestmark = pytest.mark.slow

#: Each parameter's value in both classes, or in the light and the heavy one. Others are zero.
VALUES = {
    "Hurdle": {
        "selection[Intercept]": 0.7, "selection[z]": 1.0, "amount[Intercept]": (1.0, 6.0),
        "amount[x]": (0.5, 2.0), "sigma": (0.8, 1.5),
    },
    "DemandSystem": {
        "beta[power]": (-0.05, -0.03), "beta[gas]": -0.02, "alpha[power,Intercept]": (0.28, 0.3),
        "alpha[gas,Intercept]": (0.13, 0.2), "sigma[power]": (1.0, 2.0), "sigma[gas]": 1.5,
        "corner[gas,Intercept]": (0.0, -0.8), "rho[power,gas]": 0.3, "gamma[gas,gas]": 0.01,
    },
    "StockChange": {
        "alpha[gas,Intercept]": (0.05, 0.25), "sigma[gas]": (1.0, 2.0), "sigma_idle[gas]": 1.0,
        "corner[gas,Intercept]": -0.4, "stock[gas,Intercept]": 2.0, "stock[gas,x]": 0.6,
        "stock_if_used[gas]": 0.5, "use_weight[gas]": 0.02, "stock_weight[gas]": 0.1,
    },
    "MDCEV": {
        "curvature_outside": 0.5, "translation[gas]": (1.0, 6.0), "translation[power]": 2.0,
        "scale": 0.4, "taste[gas,Intercept]": (-2.2, -1.0), "taste[gas,x]": (0.2, 0.6),
        "taste[power,Intercept]": (-1.8, -0.8),
    },
    "HouseholdDemand": {
        "level[Intercept]": (5.0, 11.0), "level[x]": (0.2, 1.0), "log_price": (-0.5, -2.0),
        "alpha[Intercept]": 0.02, "sigma": (0.8, 1.5),
    },
}  # fmt: skip


@pytest.mark.parametrize("method", ["ml", "nuts"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_recovers_its_classes(family, method):
    """The data come from the model without classes. ML frees everything, and NUTS shares some."""
    data = households(4000 if method == "ml" else 1500)
    one, given = small_model(family, data), VALUES[family]
    values = {name: np.broadcast_to(given.get(name, 0.0), 2) for name in one.parameter_names}
    light, heavy = ({name: pair[c] for name, pair in values.items()} for c in (0, 1))
    is_heavy = np.random.default_rng(1).random(len(data)) < expit(data.z - 0.4)
    drawn = one.at(heavy).simulate(seed=2).where(is_heavy, one.at(light).simulate(seed=3), axis=0)
    shared = [name for name in light if light[name] == heavy[name] and method == "nuts"]
    model = small_model(family, drawn, classes=bh.Classes(2, "z", shared))
    draws = 1200 if family == "StockChange" else 800  # Its weights lie along a ridge.
    fit = model.fit_ml(draws=1) if method == "ml" else model.sample(draws, seed=0, progress=False)
    truth = named(light, heavy) | light | {"membership[2,Intercept]": -0.4, "membership[2,z]": 1.0}
    errors = (fit.params - pd.Series(truth)[fit.params.index]) / fit.se
    assert fit.converged and "too_many_classes" not in codes(fit), fit.warnings
    assert errors.abs().max() < 3.5, errors
    assert ((fit.class_probabilities()[2] > 0.5) == is_heavy).mean() > 0.75


@pytest.mark.parametrize("by", [None, "person"])
def test_intervals_cover(by):
    waves, classes = 3 if by else 1, bh.Classes(2, "w", by=by)
    fits = (
        visits(panel(600 // waves, waves, seed), classes=classes).fit_ml(starts=3, draws=1)
        for seed in range(100)
    )
    errors = np.array([(fit.params - pd.Series(TRUTH)) / fit.se for fit in fits])
    assert 0.92 < (np.abs(errors) < 1.96).mean() < 0.98


def test_data_of_one_class_never_pass_for_two():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.standard_normal((200, 4)), columns=[*"abcy"]).eval("y = exp(a + y)")
        try:
            assert "too_many_classes" in codes(bh.Hurdle("y ~ a + b + c", data, classes=2).fit_ml())
        except bh.FitError as error:
            assert "only spikes" in str(error)


@pytest.mark.parametrize("by", [None, "person"])
def test_pymcs_draws_are_ordered_and_agree_with_the_engines(by):
    model = visits(classes=bh.Classes(2, "w", by=by))
    graph, ours = model.to_pymc(), model.sample(500, chains=2, seed=0, progress=False)
    first = graph.initial_point()
    one, two = (f"class{c}:amount_std" for c in (1, 2))
    mirrored = {one: first[two], two: first[one], "membership_std": -first["membership_std"]}
    idata = pm.sample(
        500, tune=400, chains=2, cores=1, model=graph, random_seed=0, progressbar=False,
        initvals=[first, mirrored], init="adapt_diag", nuts_sampler="pymc",
        compute_convergence_checks=False,
    )  # fmt: skip
    levels = idata["posterior"]["class1:amount"].values[..., 0].mean(axis=1)
    assert levels[1] - levels[0] > 1
    theirs = model.from_pymc(idata)
    assert theirs.summary().to_frame().r_hat.max() < 1.02 and "other_priors" not in codes(theirs)
    assert ((theirs.params - ours.params) / ours.se).abs().max() < 0.25


def test_nuts_takes_smooths_in_each_class():
    fit = visits(formula="y ~ s(x, k=5)", classes=2).sample(600, seed=0, progress=False)
    assert fit.summary().to_frame().r_hat.max() < 1.02
    slopes = [fit.for_class(c).effects("x").iloc[0] for c in (1, 2)]
    assert slopes[0].lower > 0 > slopes[1].upper
