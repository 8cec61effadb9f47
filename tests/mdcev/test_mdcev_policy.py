"""Policy tables against the shared microsimulation, closed forms and direct root finding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import logit

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.maths.quadrature import unit_rule
from tests.mdcev.oracle import CAR, NAMES, TRUTH, Driver, car_model, shoppers, shopping

policy = bh.mdcev.policy
HOUSEHOLD = pd.DataFrame([{"income": 84.0, "cost": 0.3168, "fixed_cost": 7.0, "rural": 0}])
PUBLISHED = bh.mdcev.published_params()
DRIVER = Driver(84, 0.3168, 7, PUBLISHED["taste[km,Intercept]"], 0.81824, 0.18951, 0.18951, 0.30662)


@pytest.fixture(scope="module")
def sharp():
    return car_model(bh.mdcev.synthetic(200, threshold_sd=0), threshold="sharp").at(PUBLISHED)


@pytest.fixture(scope="module")
def fit():
    data = bh.mdcev.synthetic(400).assign(weight=lambda d: 1 + 2 * d["rural"])
    return car_model(data, weights="weight").fit_ml()


def direct_compensation(before, after):
    nodes, weights = unit_rule(500)

    def needed(shock):
        level = before.best_utility(shock)
        return brentq(lambda x: replace(after, budget=x).best_utility(shock) - level, 1, 5000)

    return weights @ [needed(before.scale * logit(u)) for u in nodes] - after.budget


@pytest.mark.parametrize(
    ("changes", "after"),
    [
        ({"cost": {"scale": 1.5}}, {"price": 0.4752}),
        ({"cost": {"scale": 0.6}}, {"price": 0.19008}),
        ({"fixed_cost": 12}, {"cost": 12}),
        ({"fixed_cost": 0}, {"cost": 0}),
        ({"fixed_cost": 100}, {"cost": 100}),
        ({"rural": 1}, {"taste": DRIVER.taste + 0.34882}),
        ({"income": 70}, {"budget": 70}),
        ({"cost": 0.5, "fixed_cost": 3, "income": 90}, {"price": 0.5, "cost": 3, "budget": 90}),
    ],
)
def test_compensating_variation_matches_direct_root_finding(sharp, changes, after):
    found = policy(sharp, changes, data=HOUSEHOLD)["estimate"]["compensating_variation"]
    assert found == pytest.approx(direct_compensation(DRIVER, replace(DRIVER, **after)), rel=2e-3)


def test_losing_or_gaining_the_one_good():
    data = bh.mdcev.synthetic(50, threshold_sd=0).assign(allowed=1)
    goods = [{**CAR, "available": "allowed"}]
    model = bh.MDCEV(goods, data, budget="income", profile="common", threshold="sharp")
    result, driver = model.at({**PUBLISHED, "scale": 0.05}), replace(DRIVER, scale=0.05)
    banned = replace(driver, cost=1e9)
    for start, states in ((1, (driver, banned)), (0, (banned, driver))):
        table = policy(result, {"allowed": 1 - start}, data=HOUSEHOLD.assign(allowed=start))
        found = table["estimate"]["compensating_variation"]
        assert found == pytest.approx(direct_compensation(*states), rel=3e-3)
    with pytest.warns(bh.BayesHurdleWarning, match="is infinite if `scale` reaches"):
        table = policy(model.at(PUBLISHED), {"allowed": 0})
    assert table["estimate"]["compensating_variation"] == np.inf


@pytest.mark.parametrize("column", ["cost", "fixed_cost"])
def test_the_table_agrees_with_scenario_and_with_hand_made_sums(fit, column):
    changes = {column: {"scale": 1.02}}
    table, shared = policy(fit, changes, draws=20), fit.scenario(changes, tax=column, draws=20)
    rows = ["mean_before", "mean_change", "participation", "amount", "relative_change", "mean_tax"]
    pd.testing.assert_frame_equal(table.loc[rows], shared.loc[rows])
    data, found = record_of(fit.model).rows.frame, table["estimate"]
    owners = fit.predict(data.assign(**{column: 1.02 * data[column]}), "p_positive", draws=1)
    assert found["ownership_after"] == pytest.approx(
        np.average(owners["estimate"], weights=data["weight"])
    )
    assert found["mean_change_per_revenue"] == pytest.approx(
        found["mean_change"] / found["mean_tax"]
    )
    assert found["ownership_change"] < 0 < found["excess_burden"] < 0.05 * found["mean_tax"]
    assert (table["lower"] < table["upper"]).all()


@pytest.mark.parametrize("sd", [0.15, 1.0])
@pytest.mark.parametrize(("column", "base"), [("cost", "mean"), ("fixed_cost", "p_positive")])
def test_compensation_at_the_margin_is_the_tax_base(sd, column, base):
    """Shephard's lemma after a rise of 20%, which the simulated part must supply."""
    result = car_model(bh.mdcev.synthetic(50)).at(bh.mdcev.published_params(sd))
    table = policy(result, {column: {"scale": 1.2}}, data=HOUSEHOLD)["estimate"]
    rise, before = 0.2 * HOUSEHOLD[column][0], result.predict(HOUSEHOLD, base)["estimate"][0]
    halfway = HOUSEHOLD.assign(
        income=84 + 0.52 * table["compensating_variation"], **{column: 1.1 * HOUSEHOLD[column]}
    )
    assert table["mean_tax"] < table["compensating_variation"] < rise * before
    middle = rise * result.predict(halfway, base)["estimate"][0]
    assert table["compensating_variation"] == pytest.approx(middle, rel=0.02)


def test_a_constant_fixed_cost_can_be_taxed():
    data, changes = bh.mdcev.synthetic(100), {"fixed_cost": {"add": 0.5}}
    constant = bh.MDCEV(
        [{**CAR, "fixed_cost": 7}],
        data.drop(columns="fixed_cost"),
        budget="income",
        profile="common",
    )
    tables = [
        policy(m.at(bh.mdcev.published_params(0.15)), changes) for m in (constant, car_model(data))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_groups_subgroups_and_changes_that_are_no_tax(sharp):
    table = policy(sharp, {"cost": {"scale": 1.1}}, where="rural == 1", by="rural", tax=[])
    assert "mean_tax" not in table.index.unique("statistic")
    assert table.loc[(0, "mean_change"), "estimate"] == 0
    assert table.loc[(0, "compensating_variation"), "estimate"] == pytest.approx(0, abs=1e-9)
    assert table.loc[(1, "compensating_variation"), "estimate"] > 0


@pytest.mark.parametrize("changes", [{"price_a": 2.0}, {"near": 0}])
def test_compensation_among_several_goods(changes):
    household, truth = shoppers(2).iloc[[1]], {**TRUTH["alpha"], "scale": 0.15}
    tastes = [-2.6 + 0.2 * household["size"].item(), -2.0, -2.4]
    tastes = bh.mdcev.Preferences(tastes, 1, [0.2, 0.5, 0.35], 0.3, truth["scale"])
    shocks = np.random.default_rng(0).gumbel(size=(20_000, 4))

    def utility(row, budget):
        prices, available = [row["price_a"], row["price_b"], 2], [1, row["near"], 1]
        return tastes.demand(budget, prices, available=available, shocks=shocks)["utility"]

    before, after = household.iloc[0], household.assign(**changes).iloc[0]
    level, low, step = utility(before, before["income"]), np.zeros(len(shocks)), 4.0
    for _ in range(18):
        low += step * (utility(after, before["income"] * np.exp(low + step)) < level)
        step /= 2
    direct = before["income"] * np.expm1(low)
    result = shopping("alpha").model.at(truth)
    table = policy(result, changes, data=household, simulations=2**15)["estimate"]
    assert list(table.index.unique("good")) == [*NAMES, "all goods"]
    error = 3 * direct.std() / np.sqrt(len(direct))
    assert table["all goods", "compensating_variation"] == pytest.approx(direct.mean(), abs=error)
    assert table["c", "mean_change"] > 0


def test_revenue_counts_goods_that_the_table_is_not_about():
    result, changes = shopping("gamma"), {"price_a": {"add": 0.1}}
    revenue = policy(result, changes, good="c")["estimate"]["mean_tax"]
    assert revenue == pytest.approx(policy(result, changes)["estimate"]["all goods", "mean_tax"])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"cost": {"scale": 0}}, bh.DataError, "zero or negative"),
        ({"fixed_cost": -1}, bh.DataError, "is negative"),
        ({"income": 0}, bh.DataError, "zero or negative"),
        ({"price": 1}, bh.SpecError, "does not use 'price'"),
        (None, bh.SpecError, "must say what happens"),
    ],
)
def test_impossible_changes_are_refused(sharp, changes, error, message):
    with pytest.raises(error, match=message):
        policy(sharp, changes)


def test_a_policy_says_when_its_fit_did_not_converge():
    fit = car_model(bh.mdcev.synthetic(300, 2)).fit_ml(draws=10)
    with pytest.warns(bh.BayesHurdleWarning.of("unconverged_fit")):
        table = bh.mdcev.policy(fit, {"fixed_cost": {"scale": 1.1}}, draws=10, simulations=300)
    assert not fit.converged and table.attrs["converged"] is False


def test_policy_needs_an_mdcev_result(sharp):
    with pytest.raises(bh.SpecError, match="result of an MDCEV"):
        policy(sharp.model, {"cost": 1})
