"""The ownership and scedastic equations, shared attributes, and the general profile."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit, ndtr
from scipy.stats import kstest

import bayeshurdle as bh
from bayeshurdle.maths.quadrature import unit_rule
from tests.mdcev.oracle import CAR, GOODS, TRUTH, Driver, car_model, shoppers, shopping
from tests.support import assert_gradient_is_exact

SMOOTH = bh.mdcev.published_params(0.15)
HOUSEHOLD = {"income": 84.0, "cost": 0.3168, "fixed_cost": 7.0, "rural": 1}


def full_model(data):
    goods = [{**CAR, "ownership": "rural"}]
    return bh.MDCEV(goods, data, budget="income", profile="common", scedastic="rural")


def full_params(lean):
    own = {"ownership[km,Intercept]": 0.1, "ownership[km,rural]": lean - 0.1}
    return SMOOTH | own | {"scedastic[rural]": 0.3}


@pytest.mark.parametrize("lean", [-0.4, 0.5, 2.7, 5.0])
def test_density_predictions_and_simulator_agree(lean):
    """The last two indexes put the threshold below the taste at which use starts."""
    params, (nodes, weights) = full_params(lean), unit_rule(600)
    z, weights = 77 / 0.3168 * nodes, 77 / 0.3168 * weights
    model = full_model(pd.DataFrame({**HOUSEHOLD, "km": [0, *z, 0], "rural": [1] * 601 + [0]}))
    zero, *density, _ = np.exp(model.loglik(params))
    mass, result = weights * density, model.at(params)
    assert zero + mass.sum() == pytest.approx(1, abs=1e-7)
    taste, scale = params["taste[km,Intercept]"] + 0.34882, 0.30662 * np.exp(0.3)
    driver = Driver(84, 0.3168, 7, taste, 0.81824, 0.18951, 0.18951, scale)
    bar, floor = driver.shock_for(driver.minimum()) - lean, driver.shock_for(0)
    owns = quad(
        lambda t: ndtr((t - bar) / 0.15) * expit(t / scale) * expit(-t / scale) / scale, floor, 15
    )[0]
    assert 1 - zero == pytest.approx(owns, rel=1e-7)
    for what, value in {"p_positive": owns, "mean": z @ mass}.items():
        assert result.predict(what=what)["estimate"][0] == pytest.approx(value, rel=1e-4)
    drawn = result.simulate(pd.DataFrame([HOUSEHOLD] * 20_000), seed=1)["km"]
    assert (drawn == 0).mean() == pytest.approx(zero, abs=0.01)
    cdf = (mass.cumsum() - mass / 2) / mass.sum()
    assert kstest(drawn[drawn > 0], lambda x: np.interp(x, z, cdf)).pvalue > 0.001
    assert_gradient_is_exact(full_model(bh.mdcev.synthetic(40)), params)


def test_indexes_of_zero_change_nothing():
    data = bh.mdcev.synthetic(60)
    zeros = dict.fromkeys(full_params(0), 0.0) | SMOOTH
    np.testing.assert_allclose(full_model(data).loglik(zeros), car_model(data).loglik(SMOOTH))


def test_ml_recovers_both_equations():
    truth = full_model(bh.mdcev.synthetic(4000)).at(full_params(0.4))
    # With the seed of the households, tastes would reuse the numbers that made them rural.
    fit = full_model(truth.simulate(seed=1)).fit_ml(draws=10)
    names = ["ownership[km,rural]", "scedastic[rural]"]
    assert (abs(fit.params - truth.params)[names] < 3 * fit.se[names]).all()
    assert (fit.se[names] < 0.06).all()


def test_a_small_car_tax_costs_what_the_owners_pay_whatever_the_ownership_index():
    result = full_model(bh.mdcev.synthetic(50)).at(full_params(0.6))
    table = bh.mdcev.policy(result, {"fixed_cost": {"add": 0.1}}, progress=False)["estimate"]
    midway = table["ownership_before"] + table["ownership_change"] / 2
    assert table["compensating_variation"] == pytest.approx(0.1 * midway, rel=0.002)


def test_a_scedastic_equation_gives_each_household_of_many_goods_its_own_scale():
    data = shopping("gamma").simulate(seed=1)
    model = bh.MDCEV(GOODS, data, budget="income", scedastic="size")
    params = TRUTH["gamma"] | {"scedastic[size]": 0.1}
    assert_gradient_is_exact(model, params)
    plain, rows = bh.MDCEV(GOODS, data, budget="income"), data["size"] == 3
    own = TRUTH["gamma"] | {"scale": 0.6 * np.exp(0.3)}
    np.testing.assert_allclose(model.loglik(params)[rows], plain.loglik(own)[rows])
    pd.testing.assert_frame_equal(
        model.at(params).predict(data[rows]), plain.at(own).predict(data[rows])
    )


def with_quality(rows):
    rng, data = np.random.default_rng(4), shoppers(rows)
    quality_b = np.where(data["near"], rng.normal(size=rows), np.nan)
    return data.assign(quality_a=rng.normal(size=rows), quality_b=quality_b)


SHARING = [
    {**good, "attributes": {"quality": source}}
    for good, source in zip(GOODS, ["quality_a", "quality_b", 0.5], strict=True)
]
SHARED = TRUTH["gamma"] | {"attribute[quality]": 0.4}


def test_an_attribute_adds_one_coefficient_times_each_good_s_own_value():
    data = with_quality(40)
    model = bh.MDCEV(SHARING, data, budget="income")
    terms = ["size + offset(0.4 * quality_a)", "offset(0.4 * quality_b)", "1"]
    goods = [{**good, "taste": taste} for good, taste in zip(GOODS, terms, strict=True)]
    plain = bh.MDCEV(goods, data, budget="income").at(TRUTH["gamma"] | {"taste[c,Intercept]": -2.2})
    np.testing.assert_allclose(model.loglik(SHARED), plain.model.loglik(plain.params))
    assert_gradient_is_exact(model, SHARED)
    effects = [x.effects("quality_a", progress=False) for x in (model.at(SHARED), plain)]
    np.testing.assert_allclose(*(table["estimate"] for table in effects), rtol=1e-5)
    assert bh.from_spec(model.spec, data).spec == model.spec


def test_an_attribute_is_recovered_whatever_its_units_and_origin():
    truth = bh.MDCEV(SHARING, with_quality(1000), budget="income").at(SHARED)
    data = truth.simulate(seed=0)
    moved = data.assign(**{name: 1e3 * data[name] + 2e6 for name in ("quality_a", "quality_b")})
    one, other = (bh.MDCEV(SHARING, x, budget="income").fit_map(draws=10) for x in (data, moved))
    name = "attribute[quality]"
    assert one.params[name] == pytest.approx(0.4, abs=3 * one.se[name])
    assert 1e3 * other.params[name] == pytest.approx(one.params[name], rel=1e-4)


def test_a_constant_attribute_needs_tastes_without_intercepts():
    goods = [{**good, "attributes": {"seats": seats}} for seats, good in enumerate(GOODS)]
    with pytest.raises(bh.DataError, match=r"'seats' adds nothing.*taste=\"0\""):
        bh.MDCEV(goods, shoppers(20), budget="income")
    model = bh.MDCEV([{**good, "taste": "0"} for good in goods], shoppers(20), budget="income")
    assert model.parameter_names[-2:] == ["scale", "attribute[seats]"]


@pytest.mark.parametrize(
    ("translation", "fixed", "warns"),
    [(5.0, None, False), (200.0, None, True), (200.0, {"translation[b]": 200.0}, False)],
)
def test_a_curvature_that_is_not_told_from_its_translation_is_named(translation, fixed, warns):
    """Far below the translation, only (1 − α) / γ shapes demand."""
    truth = shopping("general", 2000).model.at(TRUTH["general"] | {"translation[b]": translation})
    model = bh.MDCEV(GOODS, truth.simulate(seed=1), budget="income", profile="general", fixed=fixed)
    found = [text for text in model.fit_map(draws=200).warnings if "hardly tell" in text]
    assert len(found) == warns
    assert all("curvature from translation for b:" in text for text in found)


@pytest.mark.parametrize(
    ("good", "options", "message"),
    [
        ({"ownership": 1}, {}, "must be a formula"),
        ({"ownership": "1", "fixed_cost": None}, {}, "km has none"),
        ({"ownership": "1"}, {"threshold": "sharp"}, "sharp form has no `ownership`"),
        ({"attributes": ["rural"]}, {}, "must map plain names"),
        ({"attributes": {"seats": None}}, {}, "must map plain names"),
        ({"attributes": {"use": "km"}}, {}, "'km' cannot be both"),
        ({}, {"scedastic": True}, "must be a formula"),
        ({}, {"scedastic": "1"}, "has no terms"),
    ],
)
def test_bad_arguments_are_named(good, options, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.MDCEV([CAR | good], bh.mdcev.synthetic(30), budget="income", **options)
