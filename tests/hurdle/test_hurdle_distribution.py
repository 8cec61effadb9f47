"""Likelihood, predictions and simulator describe one distribution, in every combination."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.support import assert_gradient_is_exact

SHAPES = {
    "normal": ("normal", {}), "lognormal": ("lognormal", {}), "ihs": ("ihs", {}),
    "boxcox above 0": ("boxcox", {"power": 0.4}), "boxcox at 0": ("boxcox", {"power": 0.0}),
    "boxcox below 0": ("boxcox", {"power": -0.4}),
}  # fmt: skip
VALUES = {
    "amount[Intercept]": 0.3, "selection[Intercept]": 0.5, "purchase[Intercept]": 0.2,
    "sigma": 0.7, "shift": 0.6, "theta": 1.5, "rho[selection,amount]": -0.5,
    "rho[selection,purchase]": 0.3, "rho[amount,purchase]": 0.4,
}  # fmt: skip
# Trapezoids in t, for y = exp(sinh t), follow a density over hundreds of orders of magnitude.
STEP = 0.004
GRID = np.arange(-4.5, 5.6, STEP)
AMOUNTS = np.exp(np.sinh(GRID))
WIDTHS = STEP * AMOUNTS * np.cosh(GRID)
COMBINATIONS = list(product(SHAPES, [None, "1"], [False, True], [None, "1"]))


def build(shape, selection, corner, purchase, correlated=True, amounts=AMOUNTS, **values):
    dist, fixed = SHAPES[shape]
    y = np.concatenate([[0.0] if selection or corner or purchase else [], amounts])
    model = bh.Hurdle(
        "y ~ 1", {"y": y}, selection=selection, corner=corner, purchase=purchase, dist=dist,
        correlated=correlated,
    )  # fmt: skip
    known = VALUES | fixed | values
    return model, {name: known[name] for name in model.parameter_names}


def mass_and_density(model, params):
    likelihood = np.exp(model.loglik(params))
    return likelihood[: -len(AMOUNTS)].sum(), likelihood[-len(AMOUNTS) :] * WIDTHS


def predict(result, what, **options):
    return result.predict(pd.DataFrame(index=[0]), what, **options).estimate.iloc[0]


@pytest.mark.parametrize("arguments", COMBINATIONS, ids=str)
def test_one_distribution(arguments):
    model, params = build(*arguments)
    result, (zero, density) = model.at(params), mass_and_density(model, params)
    assert zero + density.sum() == pytest.approx(1, abs=1e-8)
    assert predict(result, "p_positive") == pytest.approx(1 - zero, abs=1e-10)

    y = result.simulate(pd.DataFrame(index=range(40_000)), seed=0).y.to_numpy()
    assert np.mean(y == 0) == pytest.approx(zero, abs=0.01)
    for q in (0.1, 0.5, 0.9):
        limit = predict(result, "quantile_positive", q=q)
        below = np.interp(limit, AMOUNTS, np.cumsum(density) - density / 2)
        assert below / density.sum() == pytest.approx(q, abs=1e-4)
        assert np.mean(y[y > 0] < limit) == pytest.approx(q, abs=0.02)
    assert np.mean(y <= predict(result, "quantile", q=0.9)) == pytest.approx(0.9, abs=0.01)
    if params.get("power", 0) < 0:
        with pytest.warns(bh.BayesHurdleWarning, match="infinite.*median"):
            assert predict(result, "mean") == np.inf
    else:
        assert predict(result, "mean") == pytest.approx(density @ AMOUNTS, rel=1e-6)
        assert predict(result, "mean") == pytest.approx(y.mean(), abs=4 * stats.sem(y))


@pytest.mark.parametrize("arguments", COMBINATIONS, ids=str)
def test_gradients(arguments):
    assert_gradient_is_exact(*build(*arguments, amounts=np.array([0.05, 0.7, 3.0])))


PAIRS = list(combinations(["selection", "amount", "purchase"], 2))


@pytest.mark.parametrize(
    "pairs", [list(chosen) for n in (0, 1, 2) for chosen in combinations(PAIRS, n)], ids=str
)
def test_a_subset_of_correlations_is_the_full_model_with_zeros(pairs):
    model, params = build("ihs", "1", True, "1", pairs)
    full, everything = build("ihs", "1", True, "1")
    zeros = {name: params.get(name, 0.0) for name in everything}
    np.testing.assert_allclose(model.loglik(params)[:1500], full.loglik(zeros)[:1500], rtol=1e-9)
    assert predict(model.at(params), "mean") == pytest.approx(predict(full.at(zeros), "mean"))
    draws = pd.DataFrame(
        record_of(model).layout.natural(
            3 * np.random.default_rng(0).standard_normal((500, len(params)))
        ),
        columns=list(params),
    )
    a, b, c = (draws.get(f"rho[{first},{second}]", 0.0) for first, second in PAIRS)
    assert np.all(1 - a**2 - b**2 - c**2 + 2 * a * b * c > 0)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from(list(SHAPES)), st.booleans(), st.floats(-2, 2), st.floats(-2, 2),
    st.floats(-0.9, 0.9), st.floats(0.4, 1.5),
)  # fmt: skip
def test_mass_plus_density_is_one_at_random_parameters(shape, corner, e1, e2, rho, sigma):
    values = {"selection[Intercept]": e1, "amount[Intercept]": e2, "sigma": sigma}
    values |= {"rho[selection,amount]": rho, "rho[selection,purchase]": 0.4 * rho}
    zero, density = mass_and_density(*build(shape, "1", corner, "1", **values))
    assert zero + density.sum() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("corner", [False, True])
def test_the_mean_is_finite_again_below_a_power_of_minus_one(corner):
    model, params = build("boxcox below 0", "1", corner, "1", power=-1.6)
    density = mass_and_density(model, params)[1]
    assert predict(model.at(params), "mean") == pytest.approx(density @ AMOUNTS, rel=1e-5)


def test_a_tiny_probability_of_zero_keeps_its_digits():
    far = {"selection[Intercept]": 12.0, "purchase[Intercept]": 13.0, "amount[Intercept]": 12.5}
    model, params = build("normal", "1", True, "1", sigma=1.0, **far)
    assert model.loglik(params)[0] == pytest.approx(np.log(stats.norm.sf([12, 13, 12.5]).sum()))


@pytest.mark.parametrize("shape", ["normal", "boxcox above 0", "boxcox below 0"])
def test_the_causes_of_a_zero_match_the_latent_model(shape):
    model, params = build(shape, "1", True, "1")
    matrix = [[1, -0.5, 0.3], [-0.5, 1, 0.4], [0.3, 0.4, 1]]
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), matrix, 400_000).T
    t, power = 0.3 + 0.7 * z[1], params.get("power")
    possible = np.ones(len(t), bool) if power is None else 1 + power * t > 0
    failed = np.array(
        [0.5 + z[0] < 0, t < (0 if power is None else (0.6**power - 1) / power), 0.2 + z[2] < 0]
    )
    first = failed[:, possible & failed.any(axis=0)].argmax(axis=0)
    ours = [
        predict(model.at(params), f"zero_{cause}") for cause in ("selection", "corner", "purchase")
    ]
    np.testing.assert_allclose(ours, np.bincount(first) / len(first), atol=0.004)


@pytest.mark.parametrize(
    ("link", "law"),
    [
        ("exp", None),
        ("normal", stats.norm),
        ("logistic", stats.logistic),
        ("cauchy", stats.cauchy),
        ("gompertz", stats.gumbel_l),
    ],
)
def test_scedastic_links(link, law):
    data = pd.DataFrame({"y": [0, 1.0, 2.5, 0, 0.4], "x": [-2, -1, 0.5, 1, 3]})
    model = bh.Hurdle("y ~ 1", data, corner=True, dist="normal", scedastic="x", scedastic_link=link)
    params = {
        "amount[Intercept]": 0.3,
        "scedastic[x]": 0.6,
        "scedastic_bound" if law else "sigma": 0.8,
    }
    outcome = stats.norm(
        0.3, np.exp(0.8 * law.cdf(0.6 * data.x) if law else np.log(0.8) + 0.6 * data.x)
    )
    expected = np.where(data.y > 0, outcome.logpdf(data.y), outcome.logcdf(0))
    np.testing.assert_allclose(model.loglik(params), expected, rtol=1e-12)
    assert_gradient_is_exact(model, params)
