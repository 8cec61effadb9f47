"""Each analysis on each family and each kind of result, against plain predictions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of

QUICK = {"draws": 8, "progress": False}


def _two_part():
    data = bh.mdcev.synthetic(400)
    return bh.Hurdle("km ~ np.log(cost) + income", data, selection="cost + income"), "cost"


def _system(package):
    data = package.synthetic(500)
    data["weight"] = 1 + np.arange(len(data)) % 3
    return bh.from_spec(package.synthetic_spec() | {"weights": "weight"}, data), "wood_price"


def _car():
    car = {"name": "km", "price": "cost", "taste": "rural", "fixed_cost": "fixed_cost"}
    return bh.MDCEV([car], bh.mdcev.synthetic(300), budget="income", profile="common"), "cost"


def _basket():
    rng, n = np.random.default_rng(0), 60
    data = pd.DataFrame({f"p{j}": rng.uniform(1, 3, n) for j in (1, 2)})
    data = data.assign(income=rng.uniform(80, 200, n), near=1 * (rng.random(n) < 0.8))
    data["q1"], data["q2"] = rng.exponential(4, (2, n)) * (rng.random((2, n)) < 0.6)
    goods = [{"name": "q1", "price": "p1"}, {"name": "q2", "price": "p2", "available": "near"}]
    return bh.MDCEV(
        goods, data.assign(q2=data.q2 * data.near), budget="income", profile="log"
    ), "p1"


def _electricity():
    data = bh.household_demand.synthetic(500)
    model = bh.HouseholdDemand("kwh ~ area", data, price="price", budget="income", weights="weight")
    return model, "price"


FAMILIES = {
    "Hurdle": _two_part,
    "DemandSystem": lambda: _system(bh.demand_system),
    "StockChange": lambda: _system(bh.stock_change),
    "MDCEV with a fixed cost": _car,
    "MDCEV with two goods": _basket,
    "HouseholdDemand": _electricity,
}


@cache
def fitted(family, method):
    model, price = FAMILIES[family]()
    if method == "nuts":
        return model.sample(20, tune=30, chains=1, seed=1, cores=1, progress=False), price
    if method == "fixed":
        return model.at(fitted(family, "ml")[0].params), price
    return model.fit_ml(draws=8), price


def total(result, data, good, what="mean"):
    predicted = result.predict(data, what, good, draws=8)["estimate"]
    return predicted.to_numpy() @ record_of(result.model).rows.raw_weights


def of_good(table, result, good):
    return (table.loc[good] if len(result.model.outcomes) > 1 else table)["estimate"]


@pytest.mark.parametrize("method", ["ml", "fixed", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", FAMILIES)
def test_results_agree_with_predictions_on_changed_data(family, method):
    result, price = fitted(family, method)
    data = record_of(result.model).rows.frame
    dearer = data.assign(**{price: data[price] * 1.2})
    scenario = result.scenario({price: {"scale": 1.2}}, **QUICK)
    elasticity = result.elasticity(price, 0.2, **QUICK)
    assert np.isfinite(scenario).all(axis=None)
    assert np.isfinite(elasticity).all(axis=None)
    assert (elasticity["lower"] < elasticity["upper"]).any() == (method != "fixed")
    for good in result.model.outcomes:
        before, after = total(result, data, good), total(result, dearer, good)
        totals = of_good(scenario, result, good)[["total_before", "total_after"]]
        np.testing.assert_allclose(totals, [before, after], rtol=1e-9)
        assert of_good(result.total(**QUICK), result, good)["mean"] == pytest.approx(before)
        if method != "nuts":
            aggregate = of_good(elasticity, result, good)["aggregate"]
            assert aggregate == pytest.approx((after / before - 1) / 0.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_analysis_runs_with_its_defaults(family):
    result, price = fitted(family, "fixed")
    good = result.model.outcomes[0]
    elasticity, effects = result.elasticity(price), result.effects()
    for table in (elasticity, effects, result.contributions(), result.demand_curve(price)):
        assert np.isfinite(table["estimate"]).all()
    rows = of_good(elasticity, result, result.model.outcomes[-1])
    assert ("participation" in rows) == (family != "HouseholdDemand")
    data = record_of(result.model).rows.frame
    up, down = (total(result, data.assign(**{price: data[price] + h}), good) for h in (1e-5, -1e-5))
    slope = (up - down) / 2e-5 / record_of(result.model).rows.raw_weights.sum()
    assert of_good(effects, result, good)[price] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("family", ["DemandSystem", "StockChange"])
def test_a_tax_on_spending_is_levied_on_its_own_goods_quantity(family):
    result, price = fitted(family, "fixed")
    data = record_of(result.model).rows.frame
    dearer = data.assign(wood_price=data.wood_price + 5)
    spending = result.predict(dearer, good="wood")["estimate"]
    table = result.scenario({price: {"add": 5}}, tax=price)["estimate"]
    expected = 5 * (spending / dearer.wood_price * data.weight).sum()
    assert table.xs("revenue", level="statistic").to_dict() == pytest.approx({"wood": expected})


def test_a_tax_on_a_fixed_cost_is_paid_by_owners():
    result, _ = fitted("MDCEV with a fixed cost", "fixed")
    data = record_of(result.model).rows.frame
    after = data.assign(fixed_cost=data.fixed_cost + 1, cost=data.cost + 0.1)
    changes = {"fixed_cost": {"add": 1}, "cost": {"add": 0.1}}
    revenue = result.scenario(changes, tax=list(changes)).loc["revenue", "estimate"]
    owners, distance = (total(result, after, "km", what) for what in ("p_positive", "mean"))
    assert revenue == pytest.approx(owners + 0.1 * distance)


def test_a_model_that_does_not_explain_its_zeros_has_no_margins():
    spec = bh.demand_system.synthetic_spec() | {"form": "uncorrected", "correlated": False}
    spec["goods"] = [{key: good[key] for key in ("name", "price")} for good in spec["goods"][:2]]
    fit = bh.from_spec(spec, bh.demand_system.synthetic(300)).fit_ml(draws=8)
    assert "participation" not in fit.elasticity("wood_price", good="wood").index
