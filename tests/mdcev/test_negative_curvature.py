"""Curvatures below zero, and the warnings that lead to them. All prices here are synthetic."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.families.mdcev.inelastic import curvature_scores
from bayeshurdle.maths.quadrature import unit_rule
from tests.mdcev.oracle import GOODS, Driver, assert_is_best, shoppers
from tests.mdcev.oracle import TRUTH as SHOPPING
from tests.mdcev.test_two_goods import ONE, every_bundle, pair_model
from tests.support import assert_gradient_is_exact, reference_cases, survey

TRUTH = {
    "translation[km]": 8.0, "curvature[km]": -4.0, "curvature_outside": -0.5, "scale": 0.8,
    "threshold_sd": 0.4, "taste[km,Intercept]": -2.5,
}  # fmt: skip
HOME = pd.DataFrame({"income": [60.0], "cost": 0.3, "fixed_cost": 3.0, "open": 1})
DRIVER = Driver(60, 0.3, 3, -2.5, 8, -0.5, -4, 0.8, 0.4)
SIGNED = {"profile": "general", "negative_curvature": True}
QUICK = {"draws": 20, "progress": False}


def drivers(data, fixed_cost="fixed_cost", **options):
    car = bh.mdcev.Good("km", "cost", fixed_cost=fixed_cost, available="open")
    return bh.MDCEV([car], data, budget="income", **SIGNED | options)


def at(model, **changes):
    values = TRUTH | changes
    return model.at({name: values[name] for name in model.parameter_names})


def households(rows, seed=0, spread=0.3, fixed_cost="fixed_cost", **changes):
    rng = np.random.default_rng(seed)
    data = HOME.iloc[[0] * rows].reset_index(drop=True).assign(km=1.0)
    data["income"] *= rng.lognormal(0, 0.4, rows)
    for name in ("cost", "fixed_cost"):
        data[name] *= rng.lognormal(0, spread, rows)
    truth = at(drivers(data.head(9), fixed_cost), **changes)
    return data.assign(km=truth.simulate(data, seed=seed)["km"])


def codes(fit):
    return [warning.code for warning in fit.warnings]


def issued(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bh.BayesHurdleWarning)
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def fit():
    return drivers(households(1500)).fit_ml(draws=200)


@pytest.fixture(scope="module")
def planted():
    """Real distances, with an elasticity of −0.3 in a made-up price."""
    data = survey("nhts2001.csv")
    wave = 0.4 * np.sin(data.index)
    data = data.assign(price=0.117 * np.exp(wave), budget=data["income"] / 1000)
    data["distance"] = data["miles"] / 1000 * np.exp(-0.3 * wave)
    return data.query("income >= 17500 and miles < 60000 and division == 2")


def test_the_reference_case_matches(planted):
    case = reference_cases("inelastic")["planted_inelastic"]
    model = bh.from_spec(case["spec"], planted)
    assert model.loglik(case["params"]).sum() == pytest.approx(case["loglik"], abs=1e-5)
    found = model.fit_ml(draws=20)
    assert found.converged
    assert found.params.to_dict() == pytest.approx(case["params"], rel=1e-3)
    elasticity = found.elasticity("price", **QUICK)["estimate"]["aggregate"]
    assert elasticity == pytest.approx(case["elasticity"]["price"], abs=1e-3)


@pytest.mark.parametrize("profile", ["gamma", "log", "alpha", "common", "general"])
def test_every_profile_says_that_those_data_want_it(planted, profile):
    spec = reference_cases("inelastic")["planted_inelastic"]["spec"]
    found = bh.from_spec(spec | {"profile": profile, "negative_curvature": False}, planted).fit_ml()
    (text,) = (str(w) for w in found.warnings if w.code == "wants_negative_curvature")
    assert "negative_curvature=True" in text
    assert ('profile="general"' in text) == (profile in ("gamma", "log"))


def test_a_mode_and_a_posterior_say_so_too():
    model = drivers(
        households(600, fixed_cost=None), None, profile="gamma", negative_curvature=False
    )
    for found in (model.fit_map(draws=20), model.sample(100, tune=100, chains=1, seed=0)):
        assert "wants_negative_curvature" in codes(found)


@pytest.mark.parametrize(
    ("taste", "options"),
    [
        ("1", {"weights": "weight"}),
        ("1", {"design": {"psu": "town", "weights": "weight"}}),
        ("1 + (1 | town)", {}),
        ("np.log(income)", {"endogenous": {"np.log(income)": "wage"}}),
    ],
)
def test_the_score_test_takes_every_option(taste, options):
    data, rng = households(400, fixed_cost=None), np.random.default_rng(1)
    data = data.assign(town=data.index % 80, weight=rng.uniform(1, 3, 400))
    data["wage"] = np.log(data["income"]) + rng.normal(0, 0.2, 400)
    model = bh.MDCEV([bh.mdcev.Good("km", "cost", taste)], data, budget="income", **options)
    assert "wants_negative_curvature" in codes(model.fit_ml(draws=1))


@pytest.mark.slow
def test_the_score_is_standard_normal_where_the_curvature_is_zero():
    values = {"curvature[km]": 0.0, "curvature_outside": 0.3, "taste[km,Intercept]": -3.0}
    scores = []
    for seed in range(25):
        data = households(500, seed, fixed_cost=None, **values)
        found = drivers(data, None, profile="gamma", negative_curvature=False).fit_ml(draws=1)
        scores.append(curvature_scores(record_of(found))["curvature[km]"])
        assert "wants_negative_curvature" not in codes(found)
    assert abs(np.mean(scores)) < 0.7
    assert 0.6 < np.std(scores) < 1.5


@pytest.mark.parametrize("form", ["none", "smooth", "sharp"])
@pytest.mark.parametrize(
    ("outside", "own", "translation"),
    [(-0.5, -4, 8), (0.4, -16, 40), (-3, 0.5, 1), (-2, -0.3, 0.2), (0.1, -1e9, 4e9)],
)
def test_one_good_sums_to_one_and_agrees_with_quadrature(form, outside, own, translation):
    cost, noise = 3 * (form != "none"), 0.4 * (form == "smooth")
    driver = replace(DRIVER, cost=cost, outside=outside, curvature=own, translation=translation)
    driver = replace(driver, taste=driver.taste + driver.shock_for(15), noise=noise)
    least = driver.minimum() if form == "sharp" else 0.0
    nodes, weights = unit_rule(400)
    km = np.r_[0, least + (driver.most - least) * nodes**2]
    volume = np.r_[1, (driver.most - least) * 2 * nodes * weights]
    options = {"threshold": "sharp" if form == "sharp" else "smooth"}
    values = {
        "curvature_outside": outside, "curvature[km]": own, "translation[km]": translation,
        "taste[km,Intercept]": driver.taste,
    }  # fmt: skip
    result = at(drivers(HOME.iloc[[0] * len(km)].assign(km=km), cost, **options), **values)
    mass = np.exp(np.asarray(result.model.loglik(result.params))) * volume
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    found = {
        x: result.predict(HOME, x)["estimate"][0] for x in ("mean", "p_positive", "minimum_use")
    }
    expected = [mass @ km, driver.over_owners(lambda _: 1.0), driver.minimum()]
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-5)
    drawn = result.simulate(HOME.iloc[[0] * 5000], seed=0)["km"]
    assert drawn.mean() == pytest.approx(found["mean"], abs=4 * drawn.sem())
    model = drivers(HOME.iloc[[0] * 50].assign(km=drawn.to_numpy()[:50]), cost, **options)
    assert_gradient_is_exact(record_of(model), result.params)


@pytest.mark.parametrize("curvature", [0.0, 1e-18, -1e-18, 1e-9, -1e-9, -1e-5, -0.004, -0.02])
def test_it_is_smooth_through_zero(curvature):
    data = households(60)
    values = TRUTH | {"curvature[km]": curvature, "curvature_outside": curvature}
    log = drivers(data, profile="log", negative_curvature=False)
    np.testing.assert_allclose(
        drivers(data).loglik(values),
        log.loglik(at(log).params),
        atol=1e-10 + 100 * abs(curvature),
    )
    assert_gradient_is_exact(record_of(drivers(data)), values)


@pytest.mark.parametrize(("outside", "a", "b"), [(-0.5, -2.0, -4.0), (0.3, -3.0, 0.2), (-2, 0, -1)])
def test_two_goods_sum_to_one_and_agree_with_predictions(outside, a, b):
    data, volume = every_bundle((2, 4))
    level = (outside - 1) * np.log(25)
    values = {
        "curvature_outside": outside, "curvature[a]": a, "curvature[b]": b, "scale": 0.7,
        "translation[a]": 3.0, "translation[b]": 4.0, "threshold_sd": 0.4,
        "taste[a,Intercept]": level + 0.8 * (1 - a), "taste[b,Intercept]": level + 1.5 - 0.6 * b,
    }  # fmt: skip
    result = pair_model(data, **SIGNED).at(values)
    mass = np.exp(result.model.loglik(values)) * volume
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    found = result.predict(ONE, simulations=2**13)["estimate"]
    np.testing.assert_allclose(found, mass @ data, rtol=0.006)
    drawn = result.simulate(ONE.iloc[[0] * 10_000], seed=0)
    assert (np.abs(drawn.mean() - mass @ data) < 4 * drawn.sem()).all()
    assert_gradient_is_exact(record_of(pair_model(drawn[:100], **SIGNED)), values)
    table = bh.mdcev.policy(result, {"fixed_cost[a]": {"add": 1}}, data=ONE)["estimate"]
    assert 0 < table["all goods", "compensating_variation"] < table["a", "ownership_before"]


@pytest.mark.parametrize("with_costs", [False, True])
def test_the_solver_agrees_with_brute_force(with_costs):
    rng, size = np.random.default_rng(0), (15, 3)
    curvature, outside = rng.uniform(-4, 0.6, size), rng.uniform(-1.5, 0.6, 15)
    budget, translation = rng.uniform(2, 8, 15), rng.lognormal(0.5, 0.7, size)
    taste = rng.normal(1, 1.5, size) + ((outside - 1) * np.log(budget))[:, None]
    prices, costs = rng.lognormal(0, 0.5, size), rng.uniform(0, 1, size) * with_costs
    found = bh.mdcev.Preferences(taste, translation, curvature, outside).demand(
        budget, prices, costs
    )
    assert len(np.unique(found.iloc[:, :3] > 0, axis=0)) >= 4
    assert_is_best(found, budget, prices, costs, np.exp(taste), translation, curvature, outside)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.floats(-12, 0.9), st.floats(-4, 7))
def test_choices_do_not_depend_on_the_unit_of_money(seed, outside, log_unit):
    rng, unit = np.random.default_rng(seed), 10**log_unit
    taste, curvature = rng.normal(2, 2, (20, 3)), rng.uniform(-8, 0.8, 3)
    prices, costs = rng.lognormal(-2, 0.5, 3), rng.uniform(0, 0.2, 3)
    plain, scaled = (
        bh.mdcev.Preferences(taste + outside * np.log(x), 1, curvature, outside).demand(
            x, x * prices, x * costs
        )
        for x in (1, unit)
    )
    np.testing.assert_allclose(scaled.iloc[:, :3], plain.iloc[:, :3], atol=1e-7)


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(("own", "translation"), [(-60.0, 2.0), (-1e9, 4e9)])
def test_many_goods_agree_with_their_simulator_and_with_shephards_lemma(outside, own, translation):
    data = shoppers(30)
    if not outside:
        data["income"] = data.eval("a * price_a + 2 * c") + data["price_b"].fillna(0)
    model = bh.MDCEV(GOODS, data, budget="income", outside=outside, **SIGNED)
    values = SHOPPING["general"] | {
        "curvature[a]": own, "translation[a]": translation, "curvature[b]": -3.0,
        "curvature[c]": -50.0, "curvature_outside": -0.2,
    }  # fmt: skip
    result = model.at({name: values[name] for name in model.parameter_names})
    assert_gradient_is_exact(record_of(model), result.params)
    one = shoppers(2).iloc[[1]].assign(near=int(outside))
    drawn = result.simulate(one.iloc[[0] * 5000], seed=0)
    mean = result.predict(one, good="a", simulations=2**13)["estimate"].item()
    assert drawn["a"].mean() == pytest.approx(mean, abs=4 * drawn["a"].sem() + 1e-3 * mean)
    if not outside:
        spent = drawn["a"] * one["price_a"].item() + 2 * drawn["c"]
        np.testing.assert_allclose(spent, one["income"].item(), rtol=1e-6)
    table = bh.mdcev.policy(result, {"price_a": {"add": 1e-3}}, data=one)["estimate"]
    loss = table["all goods", "compensating_variation"]
    assert loss == pytest.approx(1e-3 * table["a", "mean_before"], rel=2e-3)


@pytest.mark.parametrize("change", [{"price": 0.6}, {"price": 0.1}, {"cost": 6.0}])
@pytest.mark.parametrize("outside", [-0.5, 0.3])
def test_compensation_agrees_with_root_finding(change, outside):
    before = replace(DRIVER, outside=outside, noise=0.0, taste=-2.5 + 4 * (outside + 0.5))
    after, (nodes, weights) = replace(before, **change), unit_rule(150)

    def needed(shock):
        level = before.best_utility(shock)
        return brentq(lambda x: replace(after, budget=60 + x).best_utility(shock) - level, -40, 200)

    expected = weights @ [needed(before.scale * np.log(x / (1 - x))) for x in nodes]
    values = {"curvature_outside": outside, "taste[km,Intercept]": before.taste}
    result = at(drivers(households(50), threshold="sharp"), **values)
    table = bh.mdcev.policy(result, {"cost": after.price, "fixed_cost": after.cost}, data=HOME)
    assert table["estimate"]["compensating_variation"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("fixed_cost", [None, "fixed_cost"])
def test_no_money_may_make_up_for_a_lost_good(fixed_cost):
    result = at(drivers(households(50), fixed_cost))
    with pytest.warns(bh.BayesHurdleWarning, match="no sum of money makes up"):
        table = bh.mdcev.policy(result, {"open": 0}, data=HOME)["estimate"]
    assert table["compensating_variation"] == np.inf
    assert table["mean_after"] == pytest.approx(0, abs=1e-12)
    gain = bh.mdcev.policy(result, {"open": 1}, data=HOME.assign(open=0))["estimate"]
    assert -60 < gain["compensating_variation"] < 0


def test_ml_recovers_the_parameters_with_intervals_below_one(fit):
    assert fit.converged
    assert (abs(fit.params - pd.Series(TRUTH)) < 3 * fit.se).all()
    row = fit.summary().to_frame().loc["curvature[km]"]
    assert row["lower"] < row["estimate"] < row["upper"] < 0
    profile = fit.profile("curvature_outside")
    for end in (profile.lower, profile.upper):
        held = drivers(households(1500), fixed={"curvature_outside": end}).fit_ml(draws=1)
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(3.8415, abs=0.02)


@pytest.mark.parametrize("with_data", [True, False])
def test_specs_and_saved_fits_keep_the_option(fit, tmp_path, with_data):
    assert fit.model.spec["negative_curvature"] is True
    assert "negative_curvature" not in drivers(households(50), negative_curvature=False).spec
    fit.save(tmp_path / "fit.nc", data=with_data)
    loaded = bh.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary().to_frame(), fit.summary().to_frame())
    pd.testing.assert_frame_equal(loaded.predict(HOME), fit.predict(HOME))


def test_the_sharp_form_matches_moments_at_a_negative_curvature():
    data = households(500, threshold_sd=1e-6)
    held = {"translation[km]": 8.0, "curvature_outside": -0.5}
    found = bh.mdcev.match_moments(drivers(data, threshold="sharp"), fixed=held, draws=20)
    assert found.result.params["curvature[km]"] < -1
    np.testing.assert_allclose(found.moments["predicted"], found.moments["observed"], rtol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "log"}, "holds every curvature at 0"),
        ({"negative_curvature": "yes"}, "negative_curvature"),
        ({"fixed": {"curvature[km]": 1}}, "between -inf and 1"),
        ({"priors": {"curvature[km]": "beta(2, 2)"}}, "does not cover"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(bh.SpecError, match=message):
        drivers(households(50), **options)


def test_a_response_to_a_price_that_hardly_varies_says_so(fit):
    flat = drivers(households(400, spread=0.02), 3).fit_map(draws=20)
    rise, options = {"cost": {"scale": 1.1}}, {"data": HOME, **QUICK}
    calls = [
        lambda x: x.elasticity("cost", **options),
        lambda x: x.scenario(rise, **options),
        lambda x: bh.mdcev.policy(x, rise, **options),
        lambda x: bh.mdcev.policy(x, {"fixed_cost": {"add": 1}}, **options),
    ]
    for call in calls:
        for result, is_weak in [(flat, True), (fit, False), (flat.model.at(flat.params), False)]:
            assert ("vary too little" in issued(lambda: call(result))) == is_weak  # noqa: B023
    assert not issued(lambda: flat.elasticity("income", **options)).count("vary too little")


def test_a_policy_gives_its_draws(fit):
    rise, options = {"cost": {"scale": 1.1}}, {"data": HOME, "draws": 200, "simulations": 16}
    table, draws = (bh.mdcev.policy(fit, rise, summary=x, **options) for x in (True, False))
    assert draws.shape == (200, len(table))
    np.testing.assert_allclose(draws.quantile(0.975), table["upper"], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["general", "common"])
def test_nuts_and_pymc_agree_with_ml(profile):
    import pymc as pm

    common = {"curvature[km]": -2.0, "curvature_outside": -2.0, "taste[km,Intercept]": -10.0}
    model = drivers(households(1500, **common if profile == "common" else {}), profile=profile)
    ml, posterior = model.fit_ml(), model.sample(500, seed=1, progress=False)
    assert posterior.converged
    found, expected = (x.elasticity("cost", data=HOME).loc["aggregate"] for x in (posterior, ml))
    np.testing.assert_allclose(found, expected, atol=0.3 * (expected["upper"] - expected["lower"]))
    with model.to_pymc():
        trace = pm.sample(150, tune=200, chains=1, nuts_sampler="nutpie", random_seed=1)
    other = model.from_pymc(trace)
    assert (abs(other.params - posterior.params) < 0.5 * posterior.se).all()


@pytest.mark.slow
def test_ml_intervals_cover_an_inelastic_response_with_a_fixed_cost():
    few = households(10)
    truth = at(drivers(few)).elasticity("cost")["estimate"]["aggregate"]
    assert -0.7 < truth < -0.2
    covered = []
    for seed in range(1, 251):
        found = drivers(households(1500, seed)).fit_ml(draws=300)
        row = found.elasticity("cost", data=few, draws=300, progress=False).loc["aggregate"]
        covered.append(row["lower"] < truth < row["upper"])
    print(f"{sum(covered)} of {len(covered)} intervals hold {truth:.3f}")
    assert 0.92 <= np.mean(covered) <= 0.98
