"""The pictures show the model's own numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.mdcev.oracle import Driver, car_model, shopping
from tests.support import ROOT

HOUSEHOLD = pd.DataFrame([{"income": 84.0, "cost": 0.3168, "fixed_cost": 7.0, "rural": 0}])
SMOOTH = bh.mdcev.published_params(0.15)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def two_cars():
    model = bh.from_spec(ROOT / "models" / "mdcev-two-cars.toml", bh.mdcev.synthetic(300, cars=2))
    return model.at(bh.mdcev.two_car_params())


def test_one_household_s_density_is_its_likelihood(ax):
    result = car_model(bh.mdcev.synthetic(50)).at(SMOOTH)
    x, y = bh.mdcev.plot_density(result, HOUSEHOLD, ax=ax).lines[0].get_data()
    rows = HOUSEHOLD.iloc[[0] * (len(x) + 1)].assign(km=[*x, 0], rural=[0] * len(x) + [1])
    np.testing.assert_allclose(y, np.exp(car_model(rows).loglik(SMOOTH))[:-1], atol=1e-12)
    assert len(legend(ax)) == 1


def test_the_areas_are_the_shares_that_consume(ax):
    result = two_cars()
    bh.mdcev.plot_density(result, good="km_big", ax=ax)
    (heights, edges, _), km = ax.patches[0].get_data(), record_of(result.model).rows.frame["km_big"]
    assert heights.sum() * edges[1] == pytest.approx(((km > 0) & (km <= edges[-1])).mean())
    owning = result.predict(what="p_positive", good="km_big", simulations=128)["estimate"].mean()
    assert ax.lines[0].get_ydata().sum() * edges[1] == pytest.approx(0.99 * owning, abs=0.01)
    assert legend(ax)[0] == f"Observed, {(km == 0).mean():.1%} zeros"


def test_one_good_is_owned_above_the_taste_of_its_minimum_use(ax):
    result = car_model(bh.mdcev.synthetic(50)).at(SMOOTH)
    owned = bh.mdcev.plot_regions(result, HOUSEHOLD, ax=ax).collections[0].get_array()
    driver = Driver(168, 0.3168, 7, SMOOTH["taste[km,Intercept]"], 0.81824, 0.18951, 0.18951, 1)
    shocks = 0.30662 * np.linspace(-6, 6, len(owned))
    np.testing.assert_array_equal(owned[:, -1], shocks > driver.shock_for(driver.minimum()))
    assert legend(ax) == ["none", "km"]


def test_two_goods_have_four_regions_whose_masses_are_the_cases_chances(ax):
    cars = bh.mdcev.Preferences([0, 0], curvature=0.5, names=["small", "big"])
    sets = cars.plot_regions(10, 1, [0.8, 1.2], ax=ax).collections[0].get_array()
    steps = np.linspace(-6, 6, len(sets))
    ends = np.exp(-np.concatenate([[-50], (steps[1:] + steps[:-1]) / 2, [50]]))
    mass = np.diff(np.diff(1 / (1 + ends + ends[:, None]), axis=0), axis=1)
    expected = cars.case_probabilities(10, 1, [0.8, 1.2])
    np.testing.assert_allclose(np.bincount(sets.ravel(), mass.ravel()), expected, atol=0.01)
    assert legend(ax) == list(expected.index)
    odds = ends[1:] * np.exp(0.025)
    density = 2 * odds * odds[:, None] / (1 + odds + odds[:, None]) ** 3
    inside = [mass[density > level].sum() for level in ax.collections[1].levels]
    np.testing.assert_allclose(inside, [0.9, 0.5], atol=0.005)


def test_a_fit_of_two_cars_has_four_regions(ax):
    result = two_cars()
    bh.mdcev.plot_regions(result, record_of(result.model).rows.frame[:1], ax=ax)
    assert legend(ax) == ["none", "km_small", "km_big", "km_small + km_big"]


def test_bad_calls_are_named(ax):
    many = shopping("gamma")
    with pytest.raises(bh.SpecError, match="Name one"):
        bh.mdcev.plot_density(many, ax=ax)
    with pytest.raises(bh.SpecError, match="one or two goods"):
        bh.mdcev.plot_regions(many, record_of(many.model).rows.frame[:1], ax=ax)
    with pytest.raises(bh.SpecError, match="result of an MDCEV"):
        bh.mdcev.plot_density(many.model, ax=ax)
    with pytest.raises(bh.DataError, match="never consume b"):
        bh.mdcev.plot_density(many, record_of(many.model).rows.frame[:1], good="b", ax=ax)
