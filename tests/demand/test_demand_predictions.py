"""Predictions, the simulator and elasticities of the demand system."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.families.demand_system import expectation
from tests.demand.systems import direct_shares, index, made_up, rows_loglik


def point(result, data, what="mean", good=None):
    return result.predict(data, what, good)["estimate"].to_numpy()


def equipped(data):
    """The first household, with all the equipment."""
    return data[:1].assign(**{name: 1.0 for name in data if name.startswith("has")})


@pytest.mark.parametrize("rho", [-0.4, 0.1, 0.8])
def test_means_and_chances_are_those_of_the_likelihood(rho):
    model, params, data = made_up(3, rho=rho, correlated=True)
    household, result = equipped(data), model.at(params)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    bought = list(zip(4.5 * (nodes + 1), 4.5 * weights, strict=True))
    states = np.array(list(itertools.product(bought, *[[(0, 1), *bought]] * 2)))
    amounts = states[:, :, 0]
    grid = household.iloc[[0] * len(states)].assign(
        **dict(zip(model.outcomes, amounts.T, strict=True))
    )
    mass = np.exp(rows_loglik(model, params, grid)) * states[:, :, 1].prod(axis=1)
    mass /= np.prod(1 - point(result, household, "p_not_owning"))
    np.testing.assert_allclose(point(result, household), mass @ amounts, atol=3e-4)
    np.testing.assert_allclose(
        point(result, household, "p_positive"), mass @ (amounts > 0), atol=1e-5
    )


@pytest.mark.parametrize(
    ("count", "options"),
    [(2, {}), (5, {"correlated": True, "errors": "share"}), (10, {"correlated": True})],
)
def test_the_simulator_agrees_with_the_predictions(count, options):
    """Ten goods make a tree that has to be thinned."""
    model, params, data = made_up(count, **options)
    household, result, copies = equipped(data), model.at(params), 200_000
    drawn = result.simulate(household.iloc[[0] * copies], seed=1)[model.outcomes]
    for what, values in (("mean", drawn), ("p_positive", drawn > 0)):
        error = np.abs(point(result, household, what) - values.mean())
        assert (error <= 4 * values.std() / copies**0.5).all()


def test_simulated_dependence_is_that_of_the_likelihood():
    """Draws from the model have scores that average zero."""
    model, params, data = made_up(3, rows=20_000, correlated=True)
    again = bh.from_spec(model.spec, model.at(params).simulate(seed=2))
    scores = record_of(again).likelihood.scores(
        record_of(again).layout.standardised(record_of(again).layout.vector(params))
    )
    z = pd.Series(scores.mean(axis=0) / stats.sem(scores), again.parameter_names)
    assert z[~z.index.str.startswith("ownership")].abs().max() < 4
    assert (record_of(again).rows.frame["has1"] == data["has1"]).all()


@pytest.mark.parametrize("size", [1, 3, 10])
def test_gauss_rules_have_the_moments_of_the_truncated_normal(size):
    rules = expectation._gauss_rules(size)
    means = np.linspace(expectation._LOWEST, expectation._HIGHEST, len(rules))
    for row in (len(rules) * np.array([0.7, 0.8, 0.85, 0.99])).astype(int):
        law = stats.truncnorm(-means[row], np.inf, loc=means[row])
        for order in range(min(2 * size, 4)):
            moment = rules[row, :, 1] @ rules[row, :, 0] ** order
            assert moment == pytest.approx(law.moment(order), rel=1e-6)


def test_published_means_follow_the_papers_conditional_mean():
    model, params, data = made_up(2, correlated=True, form="published")
    household = equipped(data)
    row = household.iloc[0]
    first, second = row["budget"] * direct_shares(model.spec, params, row)
    buying = stats.norm.sf(index(params, "corner", "y1", row))
    slope = params["rho[y0,y1]"] * params["sigma[y0]"] / params["sigma[y1]"]
    expected = [first + slope * (buying * second - second), buying * second]
    np.testing.assert_allclose(point(model.at(params), household), expected)


@pytest.mark.parametrize("form", ["published", "uncorrected"])
def test_improper_forms_refuse_to_simulate(form):
    model, params, _ = made_up(2, form=form)
    with pytest.raises(bh.FitError, match='Use form="proper"'):
        model.at(params).simulate()


def test_predictions_fit_together():
    model, params, data = made_up(3, correlated=True)
    get = lambda what: point(model.at(params), data, what, "y1")  # noqa: E731
    np.testing.assert_allclose(get("p_not_owning") + get("p_corner") + get("p_buying"), 1)
    np.testing.assert_allclose(get("mean"), get("p_positive") * get("mean_positive"))
    np.testing.assert_allclose(get("mean"), get("share") * data["budget"])
    np.testing.assert_allclose(get("mean"), get("quantity") * data["p1"])
    np.testing.assert_allclose(get("p_positive"), data["has1"] * (1 - get("p_corner_if_owner")))
    assert (get("mean")[data["has1"] == 0] == 0).all()


def test_the_mean_over_equipment_mixes_the_portfolios():
    model, params, data = made_up(3, correlated=True)
    result, expected = model.at(params), 0.0
    lacking = [point(result, data, "p_not_owning", good) for good in ("y1", "y2")]
    for first, second in itertools.product((0, 1), repeat=2):
        chance = np.abs(first - lacking[0]) * np.abs(second - lacking[1])
        expected += np.tile(chance, 3) * point(result, data.assign(has1=first, has2=second))
    np.testing.assert_allclose(point(result, data, "mean_over_equipment"), expected)


def elasticities(model, params, data, **options):
    return bh.demand_system.elasticities(model.at(params), data, progress=False, **options)[
        "estimate"
    ]


def test_latent_elasticities_are_the_textbook_formulas():
    model, params, data = made_up(3, symmetric=True)
    household = equipped(data)
    row, names = household.iloc[0], model.outcomes
    shares = direct_shares(model.spec, params, row)
    gamma = np.array([[params[f"gamma[{min(i, j)},{max(i, j)}]"] for j in names] for i in names])
    alpha = np.array([index(params, "alpha", name, row) for name in names])
    beta = np.array([params[f"beta[{name}]"] for name in names])
    slope = alpha + gamma @ np.log(row[["p0", "p1", "p2"]].to_numpy())
    marshallian = (gamma - np.outer(beta, slope)) / shares[:, None] - np.eye(3)
    budget = 1 + beta / shares
    expected = np.column_stack([marshallian, marshallian + np.outer(budget, shares), budget])
    found = elasticities(model, params, household, what="latent_mean")
    np.testing.assert_allclose(found.to_numpy().reshape(3, 7), expected, atol=1e-5)


def test_restricted_elasticities_obey_demand_theory():
    model, params, data = made_up(3, symmetric=True, homogeneous=True, residual_price="p_rest")
    household = equipped(data)
    found = elasticities(model, params, household, what="latent_mean")
    hicksian = found.xs("hicksian", level="kind").unstack(sort=False)
    np.testing.assert_allclose(hicksian.sum(axis=1), 0, atol=1e-5)
    shares = direct_shares(model.spec, params, household.iloc[0])
    slutsky = shares[:, None] * hicksian[model.outcomes].to_numpy()
    np.testing.assert_allclose(slutsky, slutsky.T, atol=1e-6)


def test_elasticities_of_the_mean_follow_corners_too():
    model, params, data = made_up(3, correlated=True)
    result = model.at(params)
    up, down = (
        point(result, data.assign(p1=data["p1"] * np.exp(step)), "quantity").reshape(3, -1).sum(1)
        for step in (0.01, -0.01)
    )
    found = elasticities(model, params, data).xs(("marshallian", "y1"), level=["kind", "of"])
    np.testing.assert_allclose(found, np.log(up / down) / 0.02, atol=2e-4)
