"""Two goods with fixed costs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit, ndtr

import bayeshurdle as bh
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.kernels.abstention import LOG_ABSTENTION
from bayeshurdle.families.mdcev.kernels.neither import LOG_NEITHER
from bayeshurdle.families.mdcev.kernels.no_rival import LOG_NO_RIVAL
from bayeshurdle.families.mdcev.kernels.second_good import ALONE, WORTH_ADDING
from bayeshurdle.families.mdcev.pair import Pair
from bayeshurdle.maths.quadrature import unit_rule
from tests.support import ROOT, assert_gradient_is_exact

SPEC, TRUTH = ROOT / "models" / "mdcev-two-cars.toml", bh.mdcev.two_car_params()
CARS = ["km_small", "km_big"]
VALUES = {
    "curvature": 0.3, "curvature_outside": 0.25, "curvature[a]": 0.15, "curvature[b]": 0.4,
    "translation[a]": 2.0, "translation[b]": 4.0, "scale": 0.4,
    "taste[a,Intercept]": -1.6, "taste[b,Intercept]": -1.3,
    "ownership[a,Intercept]": 0.9, "ownership[b,Intercept]": -0.2,
}  # fmt: skip
ONE = pd.DataFrame(index=[0])


def pair_model(data, costs=(2, 4), ownership=None, **options):
    goods = [
        {"name": name, "price": price, "fixed_cost": cost, "ownership": ownership}
        for name, price, cost in zip("ab", (1, 2), costs, strict=True)
    ]
    return bh.MDCEV(goods, data, budget=40, **options)


def at_values(model, noise):
    return model.at({name: VALUES.get(name, noise) for name in model.parameter_names})


def every_bundle(costs, size=100):
    """Quantities over the four ownership sets, and the volume that each stands for."""
    nodes, weights = unit_rule(size)
    nodes, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
    most_a, most_b, room = 40 - costs[0], (40 - costs[1]) / 2, 40 - sum(costs)
    parts = [[[0], [0], [1]], [most_a * nodes, 0 * nodes, most_a * weights]]
    parts.append([0 * nodes, most_b * nodes, most_b * weights])
    if room > 0:
        spent, split = np.repeat(nodes, size), np.tile(nodes, size)
        area = np.outer(weights, weights).ravel() * spent * room**2 / 2
        parts.append([room * spent * split, room * spent * (1 - split) / 2, area])
    a, b, volume = np.hstack(parts)
    return pd.DataFrame({"a": a, "b": b}), volume


@pytest.mark.parametrize(
    ("noise", "costs", "options"),
    [
        (0.15, (2, 4), {"profile": "common"}),
        (0.05, (6, 1), {"profile": "alpha"}),
        (1.5, (2, 4), {"profile": "gamma"}),
        (0.3, (2, 4), {"profile": "general", "ownership": "1"}),
        (0.8, (19, 22), {"profile": "log"}),
    ],
)
def test_it_sums_to_one_and_agrees_with_predictions_and_the_simulator(noise, costs, options):
    data, volume = every_bundle(costs)
    result = at_values(pair_model(data, costs, **options), noise)
    mass, used = np.exp(result.model.loglik(result.params)) * volume, data.to_numpy() > 0
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    sets, drawn = (
        np.bincount(used @ [1, 2], mass, 4),
        result.simulate(ONE.iloc[[0] * 60_000], seed=2),
    )
    shares = np.bincount((drawn > 0) @ [1, 2], minlength=4) / len(drawn)
    assert (np.abs(shares - sets) <= 4 * np.sqrt(sets * (1 - sets) / len(drawn))).all()
    for moment in ("a", "b", "a * b", "a * (b == 0)", "b * b"):
        expected, seen = (x.eval(moment, engine="python") for x in (data, drawn))
        assert seen.mean() == pytest.approx(mass @ expected, abs=4 * seen.sem())
    for what, expected in [
        ("p_positive", mass @ used),
        ("p_both", sets[3]),
        ("p_neither", sets[0]),
    ]:
        np.testing.assert_allclose(result.predict(ONE, what)["estimate"], expected, atol=0.004)
    fine = result.predict(ONE, simulations=2**14)["estimate"]
    np.testing.assert_allclose(fine, mass @ data, rtol=0.004)
    np.testing.assert_allclose(result.predict(ONE)["estimate"], fine, rtol=0.03)
    assert_gradient_is_exact(pair_model(drawn[:150], costs, **options), result.params)


@pytest.mark.parametrize("gone", CARS)
@pytest.mark.parametrize("how", ["unavailable", "unaffordable", "unwanted"])
def test_without_the_other_good_it_is_the_model_of_one(gone, how):
    data, (kept,) = bh.mdcev.synthetic(80, cars=2), set(CARS) - {gone}
    data = data.assign(open=1)
    rows, spec, params = data.index >= 20, bh.from_spec(SPEC, data).spec, dict(TRUTH)
    goods = {good["name"]: good for good in spec["goods"]}
    data.loc[rows, gone], goods[gone]["available"] = 0.0, "open"
    if how == "unavailable":
        data.loc[rows, ["open", goods[gone]["price"], goods[gone]["fixed_cost"]]] = (
            0,
            np.nan,
            np.nan,
        )
    elif how == "unaffordable":
        data.loc[rows, goods[gone]["fixed_cost"]] = 1e4
    else:  # This goes through the integrals for two goods.
        params[f"taste[{gone},Intercept]"] = -20.0
    two, model = (
        bh.from_spec(spec, data).at(params),
        bh.from_spec(spec | {"goods": [goods[kept]]}, data),
    )
    one = model.at({name: params[name] for name in model.parameter_names})
    found, expected = (x.model.loglik(x.params)[rows] for x in (two, one))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 if how == "unwanted" else 1e-12)
    found, expected = (x.predict(data[rows], good=kept)["estimate"] for x in (two, one))
    np.testing.assert_allclose(found, expected, rtol=0.02 if how == "unwanted" else 1e-12)
    assert (two.predict(data[rows], "p_both")["estimate"] < 1e-12).all()
    assert (two.simulate(seed=1)[gone][rows] == 0).all()


def test_without_noise_it_chooses_as_the_exact_solver_does():
    """Only the ranking of two goods that are both worth owning alone is approximate."""
    rng, count = np.random.default_rng(0), 20_000

    def each(low, high):
        return rng.uniform(low, high, (2, count))

    goods = each(-2.5, 0), each(0.5, 2), each(1, 12), each(0.5, 5), each(0, 0.5), each(0, 0)
    consumers = Consumers(*goods, each(0, 0.5)[0], each(10, 80)[0], np.full(count, 0.4))
    consumers = consumers.shocked(rng.gumbel(size=(3, count)))
    found = Pair.of_any(consumers, np.zeros(count)).owned(np.zeros((3, count)))
    exact = consumers.choose()[0] > 0
    assert np.bincount([1, 2] @ exact).min() > 1000
    assert (found.any(axis=0) == exact.any(axis=0)).all()
    assert (found != exact).any(axis=0).mean() < 0.005


def assert_recovers(fit, names=TRUTH):
    assert all(abs(fit.params[name] - TRUTH[name]) < 3 * fit.se[name] for name in names)


def test_ml_recovers_the_parameters():
    fit = bh.from_spec(SPEC).fit_ml(draws=20)
    assert fit.converged
    assert_recovers(fit)


@pytest.mark.slow
def test_it_recovers_the_preferences_of_households_that_choose_exactly():
    fit = bh.from_spec(SPEC, bh.mdcev.synthetic(4000, threshold_sd=0, cars=2)).fit_map(draws=20)
    assert fit.params["threshold_sd"] < 0.01
    assert_recovers(fit, set(TRUTH) - {"threshold_sd"})


@pytest.mark.slow
def test_nuts_recovers_the_parameters():
    model = bh.from_spec(SPEC, bh.mdcev.synthetic(600, cars=2))
    fit = model.sample(seed=1, progress=False)
    assert fit.converged
    assert_recovers(fit)


def test_a_tax_on_the_big_car_moves_households_to_the_small_one():
    data = bh.mdcev.synthetic(40, cars=2)
    result = bh.from_spec(SPEC, data).at(TRUTH)
    table = bh.mdcev.policy(result, {"fixed_cost_big": {"add": 3}}, progress=False)["estimate"]
    assert table["km_big", "ownership_change"] < 0 < table["km_small", "ownership_change"]
    assert table["all goods", "both_change"] < 0 < table["all goods", "neither_change"]
    many = pd.concat([data] * 2000, ignore_index=True)
    taxed = many.assign(fixed_cost_big=many["fixed_cost_big"] + 3)
    before, after = (result.simulate(x, seed=1)[CARS] for x in (many, taxed))
    for row, change in [
        ("mean_change", after - before),
        ("ownership_change", 1 * (after > 0) - (before > 0)),
    ]:
        assert (abs(table.xs(row, level=1) - change.mean()) < 4 * change.sem()).all()
    assert table["all goods", "mean_tax"] == pytest.approx(3 * table["km_big", "ownership_after"])


@pytest.mark.parametrize(
    ("changes", "prices", "costs"),
    [({"fixed_cost[b]": 8}, [1, 2], [2, 8]), ({"price[a]": 0.6}, [0.6, 2], [2, 4])],
)
def test_compensation_restores_the_exact_solver_s_utility(changes, prices, costs):
    result = at_values(pair_model({"a": [5.0], "b": [5.0]}, profile="common"), 1e-4)
    table = bh.mdcev.policy(result, changes, progress=False)["estimate"]
    tastes = bh.mdcev.Preferences([-1.6, -1.3], [2, 4], 0.3, scale=0.4)
    shocks = np.random.default_rng(0).gumbel(size=(20_000, 3))
    level, budget = (
        tastes.demand(40, [1, 2], [2, 4], shocks=shocks)["utility"],
        np.full(20_000, 40.0),
    )
    for step in 10 * 0.5 ** np.arange(14):
        budget += step * np.sign(
            level - tastes.demand(budget, prices, costs, shocks=shocks)["utility"]
        )
    error = 4 * budget.std() / np.sqrt(len(budget))
    assert table["all goods", "compensating_variation"] == pytest.approx(
        budget.mean() - 40, abs=error
    )


def test_a_fixed_cost_of_zero_is_named():
    data = bh.mdcev.synthetic(30, cars=2)
    data.loc[4, "fixed_cost_big"] = 0
    with pytest.raises(bh.DataError, match=r"fixed cost of km_big.* is zero in 1 row \(4\)"):
        bh.from_spec(SPEC, data)


def assert_partials(primitive, point):
    steps = 1e-6 * np.eye(len(point))
    numeric = (primitive.of(*(point + steps).T) - primitive.of(*(point - steps).T)) / 2e-6
    found = primitive.evaluate(point, len(point) + 1)[1:]
    np.testing.assert_allclose(found, numeric, rtol=1e-4, atol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.floats(0.01, 6), min_size=4, max_size=4),
    st.floats(-40, 8), st.floats(-8, 12), st.floats(-2, 0.7), st.floats(1.01, 4),
)  # fmt: skip
def test_the_chance_of_no_rival_matches_quadrature(gaps, t, lead, log_r, ratio):
    opens, closes, b, r = t + gaps[0], t + gaps[0] + 3 * gaps[1], t + gaps[2] - 1, 10**log_r
    q, h, rho = b + lead, b + gaps[3], r * ratio

    def integrand(u):
        fails, second = ndtr((b - u) / r), ndtr((q - u) / rho)
        left = ndtr((h - u) / r) if opens < u < closes else 1.0
        return (fails * ndtr((u - q) / rho) + second * left) * 2 * expit(u) ** 2 * expit(-u)

    marks = [opens, closes, 0, *(x + k * rho for x in (b, q, h) for k in (-7, 0, 7))]
    edges = sorted({t, 80, *(x for x in marks if t < x < 80)})
    total = sum(
        quad(integrand, *ends, epsabs=0, epsrel=1e-10)[0] for ends in itertools.pairwise(edges)
    )
    point = t, opens, closes, b, q, h, r, rho
    assert LOG_NO_RIVAL.of(*point) == pytest.approx(np.log(expit(t) ** 2 + total), abs=1e-6)
    assert_partials(LOG_NO_RIVAL, point)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.floats(-30, 10), st.floats(-5, 20), st.floats(-3, 0.7), st.floats(-3, 3))
def test_the_chance_of_neither_is_that_of_one_good_if_the_other_is_certain(b, height, log_r, other):
    """Then the other only shifts the logistic distribution, by log(1 + e^−x)."""
    a, r, shift = b - height, 10**log_r, np.logaddexp(0, -other)
    expected = LOG_ABSTENTION.of(a + shift, b + shift, r) - shift
    certain = other, other - 50 * r
    assert LOG_NEITHER.of(a, b, *certain, r) == pytest.approx(expected, abs=1e-6)
    assert LOG_NEITHER.of(*certain, a, b, r) == pytest.approx(expected, abs=1e-6)
    assert_partials(LOG_NEITHER, (a, b, other - 1, other, r))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.floats(-2, 8), st.lists(st.floats(-3, 1), min_size=3, max_size=3),
    st.lists(st.floats(0, 0.9), min_size=3, max_size=3),
)  # fmt: skip
def test_the_appeal_that_is_worth_adding_reaches_the_utility(appeal, logs, curvatures):
    (size, new_size, gain), (outside, inside, new_inside) = 10 ** np.array(logs), curvatures

    def solved(new_appeal):
        tastes = bh.mdcev.Preferences(
            [appeal, new_appeal], [size, new_size], [inside, new_inside], outside
        )
        return tastes.demand(1, 1).iloc[0]

    alone, left = solved(-100), ALONE.of(appeal, size, outside, inside)
    assert np.exp(left) == pytest.approx(alone["outside"], rel=1e-8)
    point = appeal, size, outside, inside, new_size, new_inside, alone["utility"] + gain, left
    assert solved(WORTH_ADDING.of(*point))["utility"] - alone["utility"] == pytest.approx(
        gain, rel=1e-6
    )


def test_an_undefined_argument_stays_undefined():
    for primitive, point in [
        (ALONE, [1, 0.1, 0.2, 0.2]),
        (WORTH_ADDING, [1, 0.1, 0.2, 0.2, 0.1, 0.2, 0.5, -0.2]),
        (LOG_NEITHER, [-2, 0, -2, 0, 0.5]),
        (LOG_NO_RIVAL, [-2, -1, 9, 0, 1, 2, 0.5, 0.7]),
    ]:
        assert np.isfinite(primitive.of(*point))
        assert np.isnan(primitive.of(*np.where(np.eye(len(point)), np.nan, point))).all()
