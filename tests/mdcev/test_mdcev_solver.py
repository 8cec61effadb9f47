"""`Preferences` against brute force, and the figures of Tanner's appendix."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

import bayeshurdle as bh
from bayeshurdle.families.mdcev.kernels.use import simulated_use
from tests.mdcev.oracle import Driver, assert_is_best

Preferences = bh.mdcev.Preferences


@pytest.mark.parametrize("with_costs", [False, True])
def test_the_solver_agrees_with_brute_force(with_costs):
    rng, size = np.random.default_rng(0), (25, 3)
    taste, translation = rng.normal(-0.5, 1, size), rng.lognormal(0, 1, size)
    curvature = rng.uniform(0, 0.8, size) * (rng.random(size) < 0.7)
    outside, budget = rng.uniform(0, 0.7, 25), rng.uniform(2, 20, 25)
    prices = rng.lognormal(0, 0.5, size)
    costs = rng.uniform(0, 3, size) * (rng.random(size) < 0.8) * with_costs
    found = Preferences(taste, translation, curvature, outside).demand(budget, prices, costs)
    assert len(np.unique(found.iloc[:, :3] > 0, axis=0)) >= 5
    assert_is_best(found, budget, prices, costs, np.exp(taste), translation, curvature, outside)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(-6, 9), st.floats(0, 0.99))
def test_the_kuhn_tucker_conditions_hold(seed, goods, log_budget, outside):
    rng, budget = np.random.default_rng(seed), 10**log_budget
    prices, curvature = rng.lognormal(0, 2, goods), rng.uniform(0, 0.99, goods)
    translation = budget * rng.lognormal(-3, 3, goods) / prices
    taste = rng.normal((outside - 1) * np.log(budget), 2, goods) + np.log(prices)
    *x, left, _ = Preferences(taste, translation, curvature, outside).demand(budget, prices).iloc[0]
    assert left + prices @ x == pytest.approx(budget, rel=1e-7)
    margin = taste - np.log(prices) + (curvature - 1) * np.log1p(x / translation)
    margin -= (outside - 1) * np.log(left)
    assert (margin < 1e-8).all()
    np.testing.assert_allclose(margin[np.array(x) > 0], 0, atol=1e-8)


def use_by_root_finding(budget, slope, scale, appeal, size, power, point):
    """The chance of using the first good, and its term of the mean, at one point of a design."""
    (tail, weight, outside), appeal = point[:3], np.array(appeal)

    def log_outside(own):
        shocked = np.r_[own, appeal[1:] + scale * point[4:]]

        def excess(log):
            depth = np.clip(power * (shocked + slope * log), 0, 600)
            return np.exp(log) + size @ np.expm1(depth) - budget

        return brentq(excess, -2000, np.log(budget) + 1e-9, xtol=1e-13, maxiter=500)

    chance = -np.expm1(-np.exp((appeal[0] + slope * log_outside(-np.inf)) / scale - outside))
    own = appeal[0] - scale * (np.log(-np.log1p(-max(chance * tail, 1e-300))) + outside)
    return chance, weight * chance * np.expm1(power[0] * max(own + slope * log_outside(own), 0))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(2, 9),
    st.sampled_from(["alike", "two runs", "own scales", "own curvatures"]),
    st.sampled_from([0.0, 5.0, 100.0, 300.0]),
)
def test_the_use_of_one_good_among_many_agrees_with_root_finding(seed, goods, kind, lift):
    rng, count = np.random.default_rng(seed), 150
    budget, slope = rng.lognormal(3, 3, count), np.full(count, 1 if lift else rng.uniform(0.2, 1))
    scale, power = np.full(count, rng.uniform(0.3, 2)), np.full((goods, count), rng.uniform(1, 3))
    scale *= {"two runs": 1 + (np.arange(count) > 40), "own scales": rng.random(count) + 0.5}.get(
        kind, 1
    )
    power += rng.random((goods, 1)) * (kind == "own curvatures")
    appeal = rng.normal(lift - slope * np.log(budget), 1.5, (goods, count))
    appeal[rng.random(appeal.shape) < 0.1] = -np.inf
    size = budget * rng.lognormal(-2, 1.5, appeal.shape)
    design = np.c_[rng.random((3, 2)), rng.gumbel(size=(3, 1 + goods))]
    table = np.vstack([budget, slope, scale, appeal, size, power])
    found = simulated_use(table, slice(5, None), design, 0, True)
    for cell in (5, 40, 41, 133, 149):
        consumer = [x[..., cell] for x in (budget, slope, scale, appeal, size, power)]
        expected = np.mean([use_by_root_finding(*consumer, point) for point in design], axis=0)
        np.testing.assert_allclose(found[:, cell - 5], expected, rtol=1e-4, atol=1e-12)


def test_the_engel_curve_passes_through_the_four_cases_with_jumps():
    """The paper prints the two prices the other way round, against its own text."""
    translation, power = np.array([0.7, 1.0]), 0.1
    taste = np.log([0.8, 1.2]) + (power - 1) * np.log(translation) + power * np.log(0.95)
    cars = Preferences(taste, translation, power, names=["small", "big"])
    curve = cars.engel_curve(np.arange(0.5, 25, 0.01), [0.8, 1.05], [1, 1.4])
    case = (curve["small"] > 0) + 2 * (curve["big"] > 0)
    assert case.is_monotonic_increasing
    assert set(case) == {0, 1, 2, 3}
    assert curve["big"][curve["big"] > 0].min() > 0.5
    assert curve["utility"].diff().dropna().between(0, 0.02).all()
    spent = curve["outside"] + (curve[["small", "big"]] > 0) @ [1, 1.4]
    np.testing.assert_allclose(spent + curve[["small", "big"]] @ [0.8, 1.05], curve.index)


def cases(budget=10, prices=1, costs=(0.8, 1.2), taste=(0, 0), translation=(1, 1), power=0.5):
    taste = np.add(taste, (power - 1) * np.log(translation))
    cars = Preferences(taste, translation, power, names=["small", "big"])
    return cars.case_probabilities(budget, prices, costs, outside_shock=False, simulations=2**13)


@pytest.mark.parametrize(
    ("change", "signs"),
    [
        ({"costs": (0.8, 1.0)}, "--++"),
        ({"prices": (1, 0.8)}, "--+?"),
        ({"budget": 15}, "-??+"),
        ({"taste": (0.3, -0.3)}, "?+-?"),
        ({"power": 0.3}, "-??+"),
        ({"translation": (1, 3)}, "++--"),
    ],
)
def test_case_probabilities_move_as_in_the_appendix(change, signs):
    before, after = cases(), cases(**change)
    assert list(before.index) == ["none", "small", "big", "small + big"]
    assert before.sum() == pytest.approx(1)
    for sign, move in zip(signs, after - before, strict=True):
        assert sign == "?" or (move > 0) == (sign == "+")


def test_the_chance_of_owning_nothing_has_a_closed_form():
    """If each car alone is not worth its cost, neither is the pair."""
    bars = [Driver(10, 1, k, 0, 1, 0.5, 0.5, 1) for k in (0.8, 1.2)]
    bars = np.array([driver.shock_for(driver.minimum()) for driver in bars])
    assert cases()["none"] == pytest.approx(np.exp(-np.exp(-bars).sum()), abs=1e-3)
    both = Preferences([0, 0], 1, 0.5).case_probabilities(10, 1, [0.8, 1.2])
    assert both["none"] == pytest.approx(1 / (1 + np.exp(-bars).sum()), abs=1e-3)
    one = Preferences([0], 1, 0.5).simulate(np.full(20_000, 10), 1, 0.8, seed=0)
    assert (one["good_1"] == 0).mean() == pytest.approx(expit(bars[0]), abs=0.012)


def test_labels_availability_and_costs_beyond_the_budget():
    budget = pd.Series([0.5, 10, 10], index=["poor", "free", "barred"])
    found = Preferences([2, 2]).demand(budget, 1, 1, available=[[1, 1], [1, 1], [0, 1]])
    assert (found[["good_1", "good_2"]] > 0).to_numpy().tolist() == [[0, 0], [1, 1], [0, 1]]
    assert found.loc["poor", "outside"] == pytest.approx(0.5)


def test_twelve_fixed_costs_are_solved_and_thirteen_refused():
    found = Preferences(np.linspace(-3, 1, 12)).demand(30, 1, 1).iloc[0, :12]
    assert 0 < (found > 0).sum() < 12
    assert found.is_monotonic_increasing
    with pytest.raises(bh.SpecError, match="limit is 12"):
        Preferences(np.zeros(13)).demand(30, 1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Preferences(1.0), "a number for each good"),
        (lambda: Preferences(["x"]), "must hold numbers"),
        (lambda: Preferences([0], curvature=1), "below 1"),
        (lambda: Preferences([0, 0], curvature=[0.1, 0.2]), "curvature_outside"),
        (lambda: Preferences([0, 0], names=["a", "a"]), "different names"),
        (lambda: Preferences([0, 0]).demand(1, [1, 0]), "`prices` must be positive"),
        (lambda: Preferences([0, 0]).demand(1, [1, 1, 1]), "each of 2 goods"),
        (lambda: Preferences([0]).demand(np.nan, 1), "`budget` must be positive"),
        (lambda: Preferences([0]).demand([], 1), "is empty"),
        (lambda: Preferences([0]).demand([1, 2], [[1], [2], [3]]), "number of households"),
        (lambda: Preferences([0]).case_probabilities([1, 2], 1), "one household"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(bh.SpecError, match=message):
        call()
