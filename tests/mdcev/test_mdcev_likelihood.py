"""Reference values, and the agreement of likelihood, predictions and simulator."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.maximum import maximise
from bayeshurdle.maths.quadrature import unit_rule
from bayeshurdle.results.draws import Draws, find_prediction
from tests.mdcev.oracle import CAR, GOODS, NAMES, TRUTH, Driver, car_model, shoppers, shopping
from tests.support import assert_gradient_is_exact, assert_matches_case, case_data, reference_cases

CASES = reference_cases("mdcev")
SMOOTH = bh.mdcev.published_params(0.15)
HOUSEHOLD = {"income": 84.0, "cost": 0.3168, "fixed_cost": 7.0, "rural": 0}


def model_of(name):
    return bh.from_spec(CASES[name]["spec"], case_data(CASES[name]))


@pytest.mark.parametrize("name", CASES)
def test_reference_values_and_gradients(name):
    assert_matches_case(model_of(name), CASES[name])
    assert_gradient_is_exact(model_of(name), CASES[name]["params"])


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["kind"] == "maximum"])
def test_default_ml_reaches_the_known_maximum(name):
    assert model_of(name).fit_ml().loglik > CASES[name]["loglik"] - 0.01


def test_a_translation_that_vanishes_is_reported():
    warnings = " ".join(model_of("nhts_smooth").fit_ml().warnings)
    assert "translation[miles] is in effect on its boundary" in warnings
    assert "noise decides who owns" in warnings


def test_that_translation_has_a_peak_above_zero():
    """The reference's note has the likelihood rising all the way. It is 7.6 lower at 1e-12."""
    model = model_of("nhts_smooth")
    profile = record_of(model).varied(fixed={"translation[miles]": 1e-12})
    assert maximise(profile).loglik == pytest.approx(-26431.383, abs=0.01)


def test_minimum_use_matches_the_reference():
    case = CASES["tanner_sharp"]
    with pytest.warns(bh.BayesHurdleWarning, match="fixed cost takes the budget"):
        found = model_of("tanner_sharp").at(case["params"]).predict(what="minimum_use")
    np.testing.assert_allclose(found["estimate"], np.array(case["minimum_use"], float), atol=1e-6)


def test_the_published_estimates_are_the_reference_point():
    assert pytest.approx(CASES["tanner_smooth"]["params"], abs=1e-8) == SMOOTH


def test_smooth_tends_to_sharp():
    sharp = model_of("tanner_sharp").loglik(bh.mdcev.published_params())
    smooth = model_of("tanner_smooth")
    gaps = [
        np.abs(smooth.loglik(bh.mdcev.published_params(sd)) - sharp).max()
        for sd in (0.1, 1e-3, 1e-6)
    ]
    assert gaps[0] > 0.1 > 1e-4 > gaps[1] > 1e-9 > gaps[2]


def test_the_sharp_form_rules_out_small_users_and_says_so():
    data = pd.DataFrame({**HOUSEHOLD, "km": [0, 14.4, 14.6], "rural": [1, 0, 0]})
    model = car_model(data, threshold="sharp")
    assert np.isneginf(model.loglik(bh.mdcev.published_params())).tolist() == [False, True, False]
    assert "rules out 1 row (1)" in model.at(bh.mdcev.published_params()).warnings[0]


def density_on_a_grid(params, low, **options):
    """The chance of a zero, and quantities with their probabilities, from `loglik` alone."""
    nodes, weights = unit_rule(600)
    most = (HOUSEHOLD["income"] - HOUSEHOLD["fixed_cost"]) / HOUSEHOLD["cost"]
    z = low + (most - low) * nodes
    data = pd.DataFrame({**HOUSEHOLD, "km": [0, *z, 0], "rural": [0] * 601 + [1]})
    model = car_model(data, **options)
    zero, *density, _ = np.exp(model.loglik(params))
    return model.at(params), zero, z, (most - low) * weights * density


@pytest.mark.parametrize("sd", [0, 0.15, 1.5])
def test_density_predictions_and_simulator_agree(sd):
    low = 0 if sd else Driver(84, 0.3168, 7, 0, 0.81824, 0.18951, 0.18951, 1).minimum()
    form = "smooth" if sd else "sharp"
    result, zero, z, mass = density_on_a_grid(bh.mdcev.published_params(sd), low, threshold=form)
    assert zero + mass.sum() == pytest.approx(1, abs=1e-7)
    expected = {
        "p_positive": 1 - zero,
        "mean": z @ mass,
        "mean_positive": z @ mass / mass.sum(),
        "spending": (7 + 0.3168 * z) @ mass,
    }
    for what, value in expected.items():
        assert result.predict(what=what)["estimate"][0] == pytest.approx(value, rel=1e-5)
    drawn = result.simulate(pd.DataFrame([HOUSEHOLD] * 40_000), seed=1)["km"]
    assert (drawn == 0).mean() == pytest.approx(zero, abs=0.01)
    cdf = (mass.cumsum() - mass / 2) / mass.sum()
    assert kstest(drawn[drawn > 0], lambda x: np.interp(x, z, cdf)).pvalue > 0.001


@pytest.fixture(scope="module")
def general():
    """Profiles with a fixed cost, whose parameters the next test varies."""
    data = bh.mdcev.synthetic(60)
    return {profile: car_model(data, profile=profile) for profile in ("gamma", "alpha")}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    profile=st.sampled_from(["gamma", "alpha"]),
    cost=st.sampled_from([0.0, 0.01, 7.0, 60.0]),
    taste=st.floats(-6, 2),
    shape=st.floats(0.02, 0.8),
    outside=st.floats(0.02, 0.8),
    scale=st.floats(0.1, 1.0),
    noise=st.floats(0.01, 2.0),
)
def test_predictions_match_quadrature(general, profile, cost, taste, shape, outside, scale, noise):
    translation, curvature = (10 ** (6 * shape - 3), 0) if profile == "gamma" else (1, shape)
    own = {"translation[km]": translation} if profile == "gamma" else {"curvature[km]": shape}
    result = general[profile].at(
        {
            "taste[km,Intercept]": taste, "taste[km,rural]": 0, "curvature_outside": outside,
            "scale": scale, "threshold_sd": noise, **own,
        }
    )  # fmt: skip
    driver = Driver(84, 0.3168, cost, taste, translation, outside, curvature, scale, noise)
    data, owns = pd.DataFrame([{**HOUSEHOLD, "fixed_cost": cost}]), driver.over_owners(lambda t: 1)
    for what, value, tolerance in [
        ("minimum_use", driver.minimum(), 1e-6),
        ("p_positive", owns, 1e-6),
        ("mean_positive", driver.over_owners(driver.use) / owns, 1e-3),
    ]:
        found = result.predict(data, what)["estimate"][0]
        assert found == pytest.approx(value, rel=tolerance, abs=0), what


def test_one_good_without_a_fixed_cost_is_the_many_good_model_with_the_others_absent():
    data = shopping("gamma").simulate(seed=1)
    params = {k: v for k, v in TRUTH["gamma"].items() if "[c" not in k}
    pair = bh.MDCEV(GOODS[:2], data, budget="income").loglik(params)
    alone = bh.MDCEV(GOODS[:1], data, budget="income")
    single = alone.loglik({name: params[name] for name in alone.parameter_names})
    np.testing.assert_allclose(pair[data["near"] == 0], single[data["near"] == 0], atol=1e-12)
    assert (pair != single)[data["near"] == 1].all()


def test_a_fixed_cost_of_zero_is_no_fixed_cost():
    model = bh.MDCEV([{**CAR, "fixed_cost": 0}], bh.mdcev.synthetic(50), budget="income")
    assert "threshold_sd" not in model.parameter_names


def test_some_fixed_costs_may_be_zero_and_some_goods_out_of_reach():
    data = bh.mdcev.synthetic(60).assign(allowed=1)
    data.loc[:9, "fixed_cost"] = 0.0
    data.loc[10:14, ["allowed", "km", "cost", "rural"]] = [0, np.nan, np.nan, np.nan]
    model = bh.MDCEV([{**CAR, "available": "allowed"}], data, budget="income", profile="common")
    assert_gradient_is_exact(model, SMOOTH)
    result = model.at(SMOOTH)
    assert (model.loglik(SMOOTH)[10:15] == 0).all()
    assert (result.predict()["estimate"][10:15] == 0).all()
    assert (result.simulate(seed=0)["km"][10:15] == 0).all()
    assert (result.predict(data[:10], "minimum_use")["estimate"] == 0).all()


@pytest.mark.parametrize("profile", TRUTH)
def test_two_goods_sum_to_one_and_agree_with_the_simulator(profile):
    """The mass of each of the four cases, by quadrature over the budget's simplex."""
    nodes, weights = unit_rule(120)
    nodes, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
    first, second = np.repeat(nodes, 120), np.tile(nodes, 120)
    a = np.concatenate([[0], nodes, 0 * nodes, first]) * 40
    b = np.concatenate([[0], 0 * nodes, nodes, (1 - first) * second]) * 20
    area = np.outer(weights, weights).ravel() * (1 - first) * 800
    volume = np.concatenate([[1], 40 * weights, 20 * weights, area])
    goods = [{"name": "a", "price": 1}, {"name": "b", "price": 2}]
    model = bh.MDCEV(goods, {"a": a, "b": b}, budget=40, profile=profile)
    params = {name: TRUTH[profile][name] for name in model.parameter_names}
    mass, result = np.exp(model.loglik(params)) * volume, model.at(params)
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    drawn = result.simulate(pd.DataFrame(index=range(60_000)), seed=2)
    cases = np.bincount((drawn["a"] > 0) + 2 * (drawn["b"] > 0)) / len(drawn)
    np.testing.assert_allclose(cases, np.bincount((a > 0) + 2 * (b > 0), mass), atol=0.008)
    one = pd.DataFrame(index=[0])
    for name, x in (("a", a), ("b", b)):
        assert drawn[name].mean() == pytest.approx(x @ mass, abs=4 * drawn[name].sem())
        assert result.predict(one, good=name)["estimate"][0] == pytest.approx(x @ mass, rel=0.01)
        chance = result.predict(one, "p_positive", name)["estimate"][0]
        assert chance == pytest.approx(mass[x > 0].sum(), abs=0.001)


def test_later_draws_are_corrected_to_the_accuracy_of_the_first():
    data = shopping("gamma").simulate(shoppers(500), seed=3)
    model = bh.MDCEV(GOODS, data, budget="income")
    fit, few = model.fit_ml(draws=1), data[:8]
    for what in ("mean", "p_positive"):
        exact = model.at(fit.draws.iloc[0]).predict(few, what, simulations=8192)["estimate"]
        points, sample = Draws.of(record_of(fit)), record_of(model).read(few)
        found = [points.evaluate(find_prediction(points.model, what, n), sample)[1] for n in NAMES]
        np.testing.assert_allclose(np.concatenate(found), exact, rtol=0.03)
    assert list(exact.index.unique("good")) == NAMES


def test_the_pymc_graph_gives_the_same_likelihood():
    from pytensor.compile.mode import Mode

    for model, params in [
        (model_of("tanner_smooth"), SMOOTH),
        (shopping("gamma").model, TRUTH["gamma"]),
    ]:
        graph = model.to_pymc(flat=True)
        u = dict(
            zip(
                model.parameter_names,
                record_of(model).layout.standardised(record_of(model).layout.vector(params)),
                strict=True,
            )
        )
        point = {
            variable: np.reshape(
                [
                    value
                    for name, value in u.items()
                    if f"{name.split('[')[0]}_std" == variable.name
                ],
                (-1,) * variable.ndim,
            )
            for variable in graph.free_RVs
        }
        found = graph["likelihood"].eval(point, mode=Mode("py", None))
        np.testing.assert_allclose(found, model.loglik(params), atol=1e-9)
