"""Beta amounts as a demand system's budget shares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from tests.support import assert_gradient_is_exact

GOODS = [{"name": "food", "dist": "beta"}, {"name": "wine", "dist": "beta", "corner": "1"}]
TRUTH = pd.Series(
    {
        "alpha[food,Intercept]": 0.7, "beta[food]": -0.1, "precision[food]": 20.0,
        "alpha[wine,Intercept]": 0.05, "beta[wine]": 0.01, "precision[wine]": 60.0,
        "corner[wine,Intercept]": -0.5,
    }
)  # fmt: skip


def laws(budget):
    means = {"food": 0.7 - 0.1 * np.log(budget), "wine": 0.05 + 0.01 * np.log(budget)}
    return {
        good: stats.beta(*TRUTH[f"precision[{good}]"] * np.array([mean, 1 - mean]))
        for good, mean in means.items()
    }


def survey(rows=600):
    """Synthetic."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"budget": np.exp(2 + 0.5 * rng.standard_normal(rows))})
    data = data.assign(
        **{good: law.rvs(random_state=rng) for good, law in laws(data.budget).items()}
    )
    return data.assign(wine=data.wine * (rng.standard_normal(rows) > -0.5))


def system(data, **changes):
    return bh.DemandSystem(GOODS, data, **{"budget": "budget", "outcome": "share"} | changes)


def test_the_likelihood_is_scipys_and_ml_finds_the_truth():
    data = survey()
    model, (food, wine) = system(data), laws(data.budget).values()
    bought = np.where(
        data.wine > 0, wine.logpdf(data.wine) + stats.norm.logsf(-0.5), stats.norm.logcdf(-0.5)
    )
    np.testing.assert_allclose(model.loglik(TRUTH), food.logpdf(data.food) + bought, atol=1e-3)
    assert_gradient_is_exact(model, TRUTH)
    fit = model.fit_ml(draws=20)
    assert fit.converged
    assert ((fit.params - TRUTH) / fit.se).abs().max(skipna=False) < 3
    drawn = model.at(TRUTH).simulate(seed=0)
    assert stats.kstest(food.cdf(drawn.food), "uniform").pvalue > 0.01


def test_goods_with_prices_share_a_term_that_is_finite_for_those_who_buy_one_alone():
    data = survey(60).assign(cost=np.linspace(1, 2, 60))
    goods = [GOODS[0], GOODS[1] | {"price": "cost"}]
    model = bh.DemandSystem(goods, data, budget="budget", outcome="share")
    params = TRUTH.reindex(model.parameter_names, fill_value=0.0)
    unpriced = system(data).loglik(TRUTH)
    np.testing.assert_allclose(model.loglik(params)[0], unpriced[0])  # Its price is one.
    assert np.isfinite(model.loglik(params)).all()
    assert_gradient_is_exact(model, params)


def test_means_and_draws_stay_shares_where_the_translog_leaves_them():
    result = system(survey()).at(TRUTH)
    for budget in (1e-9, 0.05, 1e3):
        far = pd.DataFrame({"budget": np.full(4000, budget)})
        mean, drawn = (
            result.predict(far.head(1), good="food").estimate.item(),
            result.simulate(far, seed=0).food,
        )
        assert 0 < mean <= 1
        assert drawn.between(0, 1, "neither").all()
        assert drawn.mean() == pytest.approx(mean, abs=0.003)


def test_spending_and_whole_shares_are_refused():
    data = survey()
    with pytest.raises(bh.SpecError, match='outcome="share"'):
        system(data, outcome="spending")
    data.loc[7, ["food", "wine"]] = [1.0, 0.0]
    with pytest.raises(bh.DataError, match=r"food is 1 in 1 row \(7\).*wider budget"):
        system(data)
