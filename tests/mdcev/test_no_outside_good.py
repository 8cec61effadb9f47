"""Models in which the goods take the whole budget, as in time use."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp

import bayeshurdle as bh
from bayeshurdle.maths.quadrature import unit_rule
from tests.mdcev.oracle import NAMES, TRUTH
from tests.support import ROOT, assert_gradient_is_exact, case_data, reference_cases, survey

CASE = reference_cases("time_use")["time_use"]
VALUES = {
    **TRUTH["alpha"], **TRUTH["common"], "taste[b,Intercept]": 0.3, "taste[c,Intercept]": -0.4,
}  # fmt: skip
DAYS = {"a": [4.0, 10, 0, 2], "b": [6.0, 0, 7, 3], "c": [0.0, 0, 3, 5]}


def day_model(data, prices=(1, 1, 1), **options):
    goods = [{"name": name, "price": price} for name, price in zip(NAMES, prices, strict=True)]
    return bh.MDCEV(goods, data, **{"budget": 10, "outside": False, **options})


def at_values(model):
    return model.at({name: VALUES[name] for name in model.parameter_names})


def test_the_time_use_spec_matches_the_reference_and_reaches_its_maximum():
    data = case_data(CASE)
    model = bh.from_spec(ROOT / "models" / "mdcev-time-use.toml", data)
    assert model.spec == bh.from_spec(CASE["spec"], data).spec
    assert model.loglik(CASE["params"]).sum() == pytest.approx(CASE["loglik"], abs=1e-6)
    fit = model.fit_ml()
    assert fit.converged
    assert fit.loglik > CASE["loglik"] - 0.01
    expected = pd.Series(CASE["params"])
    np.testing.assert_allclose(fit.params[expected.index], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_person_effects_are_integrated_out_of_each_person_s_days():
    data = survey("time_use.csv")
    model = bh.from_spec(ROOT / "models" / "mdcev-time-use-persons.toml", data)
    fit = model.fit_ml(starts=1, draws=10)
    assert fit.converged
    assert fit.loglik > CASE["loglik"] + 10
    # The same integral on a plain grid, from the model without effects.
    params = fit.params.to_dict()
    sd, plain = params.pop("group_sd[person,taste[work]]"), bh.from_spec(CASE["spec"], data)
    grid, people = np.linspace(-7, 7, 141), np.unique(data["person"], return_inverse=True)[1]
    terms = [
        np.bincount(people, plain.loglik(params | {"taste[work,Intercept]": intercept}))
        for intercept in params["taste[work,Intercept]"] + sd * grid
    ]
    weights = 0.1 * np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
    assert fit.loglik == pytest.approx(logsumexp(terms, 0, weights[:, None]).sum(), abs=0.01)


def simplex(size=60):
    """Budget shares on the corners, edges and inside, and the volume of each in its own face."""
    nodes, weights = unit_rule(size)
    nodes, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
    first, second = np.repeat(nodes, size), np.tile(nodes, size)
    edge = np.column_stack([nodes, 1 - nodes, 0 * nodes])
    inside = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
    shares = np.vstack([np.eye(3), *(np.roll(edge, k, axis=1) for k in range(3)), inside])
    area = np.outer(weights, weights).ravel() * (1 - first)
    return shares, np.concatenate([np.ones(3), np.tile(weights, 3), area])


@pytest.mark.parametrize(
    ("profile", "prices"),
    [("log", (1, 1, 1)), ("alpha", (2, 1, 0.5)), ("common", (0.5, 3, 1)), ("general", (2, 1, 3))],
)
def test_it_sums_to_one_and_agrees_with_predictions_and_the_simulator(profile, prices):
    shares, volume = simplex()
    most, used = 10 / np.array(prices), shares > 0
    # The density is that of the quantities of the goods consumed, the first apart.
    volume *= np.where(used, most, 1).prod(axis=1) / most[used.argmax(axis=1)]
    data = pd.DataFrame(shares * most, columns=NAMES)
    result = at_values(day_model(data, prices, profile=profile))
    mass = np.exp(result.model.loglik(result.params)) * volume
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    drawn = result.simulate(pd.DataFrame(index=range(40_000)), seed=2)
    np.testing.assert_allclose(drawn @ prices, 10, rtol=1e-9)
    cases = np.bincount((drawn > 0) @ [1, 2, 4]) / len(drawn)
    np.testing.assert_allclose(cases, np.bincount(used @ [1, 2, 4], mass), atol=0.008)
    assert (abs(drawn.mean() - mass @ data) < 4 * drawn.sem()).all()
    one = pd.DataFrame(index=[0])
    np.testing.assert_allclose(result.predict(one)["estimate"], mass @ data, rtol=0.01)
    chances = result.predict(one, "p_positive")["estimate"]
    np.testing.assert_allclose(chances, mass @ used, atol=0.002)
    assert_gradient_is_exact(day_model(data[::97], prices, profile=profile), result.params)


def test_ml_recovers_the_parameters_with_equal_prices():
    truth = at_values(day_model(DAYS))
    fit = day_model(truth.simulate(pd.DataFrame(index=range(3000)), seed=0)).fit_ml()
    assert fit.converged
    assert not fit.warnings
    assert (abs(fit.params - truth.params) < 3.5 * fit.se).all()


def test_a_scale_that_equal_prices_leave_open_is_named():
    data = at_values(day_model(DAYS)).simulate(pd.DataFrame(index=range(300)), seed=0)
    free, held = (day_model(data, profile="alpha", fixed=x) for x in (None, {"scale": 1}))
    assert 'fixed={"scale": 1}' in free.fit_map().warnings[0]
    assert not any("scale" in text for text in held.fit_map().warnings)


def test_the_only_available_good_takes_the_budget_for_certain():
    goods = [{"name": "a", "price": 2, "available": "open"}, {"name": "b", "price": 4}]
    data = {"a": [0, 1.0], "b": [2.5, 2.0], "open": [0, 1]}
    result = at_values(bh.MDCEV(goods, data, budget=10, outside=False))
    assert result.model.loglik(result.params)[0] == pytest.approx(0, abs=1e-12)
    assert result.predict(good="b")["estimate"][0] == pytest.approx(2.5, rel=1e-3)


def test_the_first_good_may_have_traits_but_no_intercept():
    goods = [{"name": "a", "price": 1, "taste": "c"}, {"name": "b", "price": 1}]
    model = bh.MDCEV(goods, {**DAYS, "b": [6.0, 0, 10, 8]}, budget=10, outside=False)
    assert [x for x in model.parameter_names if "taste" in x] == [
        "taste[a,c]",
        "taste[b,Intercept]",
    ]


def test_compensation_matches_a_direct_search():
    goods = [{"name": "a", "price": 1}, {"name": "b", "price": "p"}]
    data = {"a": [4.0], "b": [6.0], "p": [1.0]}
    result = at_values(bh.MDCEV(goods, data, budget=10, outside=False))

    def utility(budget, price, weight):
        b = np.clip((weight * 5 * (budget + 2) - 10 * price) / (price * (2 + 5 * weight)), 0, None)
        b = min(b, budget / price)
        return 2 * np.log1p((budget - price * b) / 2) + 5 * weight * np.log1p(b / 5)

    def compensation(weight):
        return brentq(lambda x: utility(10 + x, 1.5, weight) - utility(10, 1, weight), -1, 6)

    share = (np.arange(500) + 0.5) / 500
    expected = np.mean([compensation(w) for w in np.exp(0.3) * (share / (1 - share)) ** 0.6])
    table = bh.mdcev.policy(result, {"p": 1.5}, progress=False)["estimate"]
    assert table["all goods", "compensating_variation"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([4, 5, 0], "does not sum to the budget"),
        ([4, 6, 1], "does not sum to the budget"),
        ([0, 0, 0], "othing is consumed"),
    ],
)
def test_impossible_days_are_named_or_dropped(row, message):
    data = pd.DataFrame(DAYS)
    data.loc[7] = row
    with pytest.raises(bh.DataError, match=rf"{message}.* in 1 row \(7\)"):
        day_model(data)
    with pytest.warns(bh.BayesHurdleWarning, match=message):
        assert day_model(data, invalid="drop").nobs == 4


def test_new_households_need_an_available_good():
    goods = [{"name": name, "price": 1, "available": "open"} for name in NAMES]
    result = at_values(bh.MDCEV(goods, {**DAYS, "open": [1] * 4}, budget=10, outside=False))
    with pytest.raises(bh.DataError, match="No good is available"):
        result.predict({"open": [1, 0]})


@pytest.mark.parametrize(
    ("goods", "outside", "message"),
    [
        ([{"name": "a", "price": 1}], False, "one good takes the whole budget"),
        ([{"name": x, "price": 1, "fixed_cost": 1} for x in "ab"], False, "needs an outside good"),
        ([{"name": "a", "price": 1}], "no", "outside"),
    ],
)
def test_bad_arguments_are_named(goods, outside, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.MDCEV(goods, DAYS, budget=10, outside=outside)
