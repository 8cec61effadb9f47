"""Intervals cover a true elasticity, in closed form, when the budget is endogenous."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bayeshurdle as bh

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning"),
]
ENDOGENOUS, ROWS, SURVEYS = {"np.log(budget)": "np.log(income)"}, 500, 400


def budgets(rng):
    """Synthetic households, their log budgets and their first-stage residuals."""
    log_income, v = 0.5 * rng.standard_normal(ROWS), 0.3 * rng.standard_normal(ROWS)
    log_budget = 0.6 * log_income + v
    data = pd.DataFrame({"income": np.exp(log_income), "budget": np.exp(log_budget)})
    return data, log_budget, v


def hurdle(rng):
    data, log_budget, v = budgets(rng)
    selection, amount = 0.4 + 0.5 * log_budget + 0.8 * v, 1 + 0.7 * log_budget + v
    buys = rng.standard_normal(ROWS) < selection
    data["y"] = buys * np.exp(amount + 0.5 * rng.standard_normal(ROWS))
    slopes = 0.7 * norm.cdf(selection) + 0.5 * norm.pdf(selection)
    model = bh.Hurdle("y ~ np.log(budget)", data, selection="np.log(budget)", endogenous=ENDOGENOUS)
    table = model.fit_ml(draws=400, seed=int(rng.integers(2**31))).elasticity("budget")
    return table.loc["aggregate"], slopes @ np.exp(amount) / (norm.cdf(selection) @ np.exp(amount))


def demand_system(rng):
    data, log_budget, v = budgets(rng)
    food = 0.35 - 0.08 * log_budget + 0.06 * v
    data["food"] = food + 0.04 * rng.standard_normal(ROWS)
    buys = rng.standard_normal(ROWS) < 0.8 + v
    data["drink"] = buys * (0.1 + 0.02 * log_budget - 0.02 * v) * rng.gamma(8, 1 / 8, ROWS)
    goods = [{"name": "food"}, {"name": "drink", "corner": "1", "dist": "gamma"}]
    model = bh.DemandSystem(goods, data, budget="budget", outcome="share", endogenous=ENDOGENOUS)
    fit = model.fit_ml(draws=400, seed=int(rng.integers(2**31)))
    table = fit.elasticity("budget", good="food", what="spending")
    return table.loc["aggregate"], 1 - 0.08 * data.budget.sum() / (data.budget @ food)


@pytest.mark.parametrize("study", [hurdle, demand_system])
def test_intervals_cover_the_true_elasticity(study):
    rng = np.random.default_rng(0)
    found = (study(rng) for _ in range(SURVEYS))
    assert 0.92 <= np.mean([row["lower"] < truth < row["upper"] for row, truth in found]) <= 0.98
