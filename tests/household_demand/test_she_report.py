"""The published coefficients on the synthetic population, beside the report's own figures."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from tests.support import ROOT

she = bh.household_demand

#: Table 2.1: weighted means and standard deviations, with income in 10,000 kroner.
TABLE_2_1 = {
    "price": (44, 4.1), "kerosene_price": (48, 6.9), "oil_price": (39, 5.7),
    "wood_price": (52, 15.4), "income": (30.84, 22.78), "persons": (2.4, 1.4), "area": (114, 54.9),
    "renter": (0.4, 0.5), "cabin": (0.2, 0.4), "detached": (0.5, 0.5), "flat": (0.2, 0.4),
    "farmhouse": (0.1, 0.3), "washer": (0.9, 0.3), "dishwasher": (0.5, 0.5), "dryer": (0.4, 0.5),
    "freezer": (0.9, 0.3), "degree_days": (3.0, 0.4), "mainly_electric": (0.6, 0.5),
    "only_electric": (0.2, 0.4), "heaters": (4.7, 3.0), "heated_floors": (1.2, 1.7),
    "has_kerosene": (0.2, 0.4), "has_oil": (0.04, 0.2), "wood_stoves": (0.9, 1.0),
    "electric_capacity": (2.1, 1.5), "oil_capacity": (0.4, 0.9), "shared_boiler": (0.04, 0.2),
}  # fmt: skip


@pytest.fixture(scope="module")
def data():
    return she.synthetic()


@pytest.fixture(scope="module")
def published():
    return she.published()


@pytest.mark.parametrize("name", TABLE_2_1)
def test_the_population_follows_table_2_1(data, name):
    mean = np.average(data[name], weights=data.weight)
    sd = np.average((data[name] - mean) ** 2, weights=data.weight) ** 0.5
    assert (mean, sd) == pytest.approx(TABLE_2_1[name], rel=0.05)


def test_the_population_is_seeded_labelled_and_coherent(data):
    pd.testing.assert_frame_equal(she.synthetic(), data)
    assert not she.synthetic(seed=1).equals(data)
    assert data.attrs["synthetic"] is True
    assert (data.detached + data.flat + data.farmhouse <= 1).all()
    assert not data.only_electric @ (data.has_wood + data.has_oil + data.has_kerosene)
    assert ((data.wood_stoves > 0) == data.has_wood).all()
    assert (data.earners <= data.persons).all()
    assert 0.02 < (data.kwh == 0).mean() < 0.035
    assert [len(she.synthetic(rows).dropna()) for rows in (1, 2, 20)] == [1, 2, 20]
    with pytest.raises(bh.SpecError, match="rows"):
        she.synthetic(0)


def test_the_shipped_spec_is_the_published_model():
    spec = tomllib.loads((ROOT / "models" / "she.toml").read_text(encoding="utf-8"))
    assert spec.pop("data") == {"synthetic": "household_demand"}
    assert spec == she.published_spec()


def test_the_sigma_rows_are_converted(published, data):
    one = data.head(1).assign(persons=2, area=100, oil_capacity=1)
    expected = 1e5 * np.exp((-314670 + 2 * 3001 + 100 * 341 - 5646) / 1e5)
    assert published.predict(one, "sd")["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize("zeros", ["equation", "level"])
def test_the_published_pattern_of_elasticities_holds(published, data, zeros):
    def price(**step):
        return published.elasticity("price", **step, data=data, zeros=zeros)["estimate"]

    small, rise, fall, tax = price(), price(change=0.5), price(change=-0.5), price(amount=10)
    assert small["aggregate"] == pytest.approx(-0.566, rel=0.1)
    assert fall["aggregate"] < small["aggregate"] < rise["aggregate"] < 0
    assert tax["mean_micro"] < tax["aggregate"]
    if zeros == "level":  # The report's own rule, under which its figures were computed.
        found = [table["aggregate"] for table in (small, rise, fall, tax)]
        assert found == pytest.approx([-0.566, -0.452, -0.822, -0.512], rel=0.05)


def test_the_market_curve_is_convex_and_grows_more_elastic(published):
    curve = published.demand_curve(grid=[30, 45, 60])["estimate"].unstack()
    assert (np.diff(curve["demand"]) < 0).all()
    assert np.diff(curve["demand"], 2).item() > 0
    assert (np.diff(curve["elasticity"]) < 0).all()


def test_a_linear_factor_contributes_its_coefficient_times_its_mean(published, data):
    table = published.contributions(["dryer", "persons"], data=data)["estimate"]
    dryer, root = np.average([data.dryer, np.sqrt(data.persons)], axis=1, weights=data.weight)
    assert table["dryer", "contribution"] == pytest.approx(1103 * dryer)
    assert table["persons", "contribution"] == pytest.approx(3316 * root)


def test_an_equipment_scenario_reaches_the_level_and_the_price_terms(published, data):
    changes = she.equipment_scenarios()["no oil"]
    after = data.assign(has_oil=0, has_kerosene=0, can_switch=0, other_capacity=data.wood_capacity)
    for what in ("mean", "level"):
        expected = np.average(published.predict(after, what)["estimate"], weights=data.weight)
        found = published.scenario(changes, data=data, what=what)
        assert found.loc["mean_after", "estimate"] == pytest.approx(expected)


def test_ml_recovers_the_published_elasticity(published):
    fit = published.model.fit_ml()
    found, truth = (result.elasticity("price").loc["aggregate"] for result in (fit, published))
    assert fit.converged
    assert found["lower"] < truth["estimate"] < found["upper"]


def covering_intervals(source, runs=200):
    """How many 95% intervals hold the true elasticity, and the mean error of the estimates."""
    truth, covered, error = source.elasticity("price").loc["aggregate", "estimate"], 0, 0.0
    for seed in range(runs):
        fit = bh.from_spec(she.published_spec(), source.simulate(seed=seed)).fit_ml(draws=300)
        found = fit.elasticity("price", progress=False).loc["aggregate"]
        covered += int(found["lower"] < truth < found["upper"])
        error += (found["estimate"] - truth) / runs
    return covered, error


@pytest.mark.slow
def test_elasticity_intervals_cover_the_truth_when_demand_is_far_from_zero(published):
    raised = published.model.at(published.params.to_dict() | {"level[Intercept]": 80_000})
    assert stats.binomtest(covering_intervals(raised)[0], 200, 0.95).pvalue > 0.01


@pytest.mark.slow
def test_leaving_out_true_zeros_weakens_the_elasticity(published):
    """Half a percent of these draws fall below zero, and the report's estimator ignores that."""
    assert 0.01 < covering_intervals(published)[1] < 0.05


def test_a_tax_over_a_budget_in_another_unit_is_named(recwarn):
    she, changes = bh.household_demand.published(), {"price": {"add": 10}}
    table = she.scenario(changes, tax="price", budget="1e6 * income")
    assert 0 < table.loc["tax_to_budget", "estimate"] < 0.02
    assert not any("whole budget" in str(warning.message) for warning in recwarn)
    with pytest.warns(bh.BayesHurdleWarning, match="more than the whole budget"):
        she.scenario(changes, tax="price")
