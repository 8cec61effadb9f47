"""The stock-change model: its likelihood, simulator, split of purchases, tables and messages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.families.stock_change.weights import Weight
from tests.demand.systems import rows_loglik
from tests.support import (
    altered,
    assert_gradient_is_exact,
    assert_matches_case,
    case_data,
    reference_cases,
)

stock = bh.stock_change
CASES = reference_cases("stock_change")
OBSERVED = CASES["use_observed"]
PARAMS = OBSERVED["params"]
SPEC, TRUTH = stock.synthetic_spec(), stock.synthetic_params()


def small(name="use_observed", **changes):
    return bh.from_spec(CASES[name]["spec"] | changes, case_data(CASES[name]))


def point(result, data, what, good="wood"):
    return result.predict(data, what, good)["estimate"].to_numpy()


@pytest.fixture(scope="module")
def large():
    """The model at its true parameters, with half the reports of use hidden; and all the data."""
    model = bh.from_spec(SPEC, stock.synthetic(40_000, unreported=0.5))
    return model.at(TRUTH), stock.synthetic(40_000)


@pytest.mark.parametrize("name", CASES)
def test_reference_case_matches_with_an_exact_gradient(name):
    assert_matches_case(small(name), CASES[name])
    assert_gradient_is_exact(small(name, nonnegative=True), PARAMS)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("reports", [(0.0, 1.0), (np.nan,)])
def test_the_proper_form_sums_to_one_and_has_the_predicted_means(reports, nonnegative):
    model, household = small(nonnegative=nonnegative), case_data(OBSERVED)[1:2]
    nodes, weights = np.polynomial.legendre.leggauss(50)
    line = pd.DataFrame({"amount": 20 * (nodes + 1), "width": 20 * weights})
    wood = pd.concat([pd.DataFrame({"amount": [0.0], "width": [1.0]}), line * 0.5])
    wood = pd.concat(
        [
            wood[:1].assign(has_wood=0, uses_wood=0),
            *(wood.assign(has_wood=1, uses_wood=use) for use in reports),
        ]
    )
    cells = line.merge(wood, how="cross")
    grid = (
        household.iloc[[0] * len(cells)]
        .reset_index(drop=True)
        .assign(
            electricity=cells["amount_x"],
            wood=cells["amount_y"],
            **cells[["has_wood", "uses_wood"]],
        )
    )
    mass = np.exp(rows_loglik(model, PARAMS, grid)) * cells["width_x"] * cells["width_y"]
    assert mass.sum() == pytest.approx(1, abs=1e-8)
    result = model.at(PARAMS)
    for good in model.outcomes:
        assert point(result, household, "mean_over_equipment", good) == pytest.approx(
            mass @ grid[good]
        )
    assert point(result, household, "p_buying") == pytest.approx(mass @ (grid["wood"] > 0))


def test_the_simulator_agrees_with_the_predictions():
    result, household, copies = small().at(PARAMS), case_data(OBSERVED)[1:2], 200_000
    drawn = result.simulate(household.iloc[[0] * copies], seed=1)
    used, bought = drawn["uses_wood"] == 1, drawn["wood"] > 0
    expected = {
        "mean": drawn["wood"], "mean_positive": drawn["wood"][bought], "p_use": used,
        "p_use_and_buy": used & bought, "p_use_only": used & ~bought,
        "p_buy_only": ~used & bought, "p_neither": ~used & ~bought,
    }  # fmt: skip
    for what, values in expected.items():
        assert point(result, household, what) == pytest.approx(
            values.mean(), abs=4 * stats.sem(values)
        )
    values = drawn["electricity"]
    assert point(result, household, "mean", "electricity") == pytest.approx(
        values.mean(), abs=4 * stats.sem(values)
    )


def test_without_storable_goods_it_is_the_demand_system():
    data = bh.demand_system.synthetic(300)
    goods = [bh.demand_system.Good(**good) for good in bh.demand_system.synthetic_spec()["goods"]]
    params = {k: v for k, v in bh.demand_system.synthetic_params().items() if "rho" not in k}
    for form in ("proper", "published"):
        ours, theirs = (
            kind(goods, data, budget="budget", form=form).at(params)
            for kind in (bh.StockChange, bh.DemandSystem)
        )
        assert ours.loglik == pytest.approx(theirs.loglik)
        np.testing.assert_allclose(ours.predict(), theirs.predict())
    np.testing.assert_allclose(
        point(ours, data, "p_neither"), data["has_wood"] * point(ours, data, "p_corner_if_owner")
    )
    assert not point(ours, data, "p_use_only").any()
    assert not point(ours, data, "stock_change").any()


def test_consumption_can_be_kept_above_zero_and_negative_means_are_reported():
    params = PARAMS | {"alpha[wood,Intercept]": -0.06}
    free, bent = (small(nonnegative=flag).at(params) for flag in (False, True))
    owner = case_data(OBSERVED)["has_wood"] == 1
    raw, kept = (point(fit, None, "latent_mean")[owner] for fit in (free, bent))
    assert raw.min() < 0 < kept.min()
    assert (kept >= raw).all()
    for fit in (free, bent):
        assert f"negative for {100 * (raw < 0).mean():.3g}% of owners of wood" in fit.warnings[0]
    np.testing.assert_allclose(
        *(point(fit, None, "latent_mean", "electricity") for fit in (free, bent)), rtol=1e-6
    )


def test_few_idle_buyers_are_reported():
    assert "Only about 2 households bought wood without using it" in small().at(PARAMS).warnings[-1]


@pytest.mark.parametrize("rule", ["expected", "shared"])
def test_the_split_adds_up_and_averages_to_the_prediction(large, rule):
    result, data = large
    parts = stock.split(result, good="wood", rule=rule)["estimate"]
    np.testing.assert_allclose(
        parts["consumption"] + parts["stock_change"], data["wood"], atol=1e-12
    )
    for part in ("consumption", "stock_change"):
        error = parts[part] - point(result, None, part)
        assert abs(error.mean()) < 4 * stats.sem(error)


def test_the_inferred_chance_of_use_is_calibrated(large):
    result, data = large
    chance = stock.split(result, good="wood")["estimate"]["p_used"]
    hidden = record_of(result.model).rows.frame["uses_wood"].isna() & (data["has_wood"] == 1)
    assert (chance == data["uses_wood"])[~hidden].all()
    errors = (data["uses_wood"] - chance)[hidden].groupby(pd.qcut(chance[hidden], 5), observed=True)
    assert (errors.mean().abs() < 4 * errors.sem()).all()


def test_the_split_has_intervals_and_follows_the_index_of_new_data():
    data = stock.synthetic()
    new = data[data["wood"] > 0][:4].assign(income=[200, np.nan, 300, 250], uses_wood=1)
    table = stock.split(bh.from_spec(SPEC, data).fit_ml(), new).loc["wood"].loc["consumption"]
    assert table.index.equals(new.index)
    assert table.iloc[1].isna().all()
    assert table.dropna().eval("lower < estimate < upper").all()


def test_table_b1_matches_the_paper_with_or_without_reports(large):
    result, data = large
    full = stock.use_table(bh.from_spec(SPEC, data)).to_frame()
    np.testing.assert_allclose(full["All"], [80, 55, 63, 28, 16, 18], atol=1)
    within = [("Buys wood", "Uses wood"), ("Buys oil", "Uses oil")]
    found = [full.loc[pair[::way]] for pair in within for way in (1, -1)]
    np.testing.assert_allclose(found, [75, 86, 72, 81], atol=2)
    np.testing.assert_allclose(stock.use_table(result).to_frame(), full, atol=1.5)
    np.testing.assert_allclose(stock.use_table(result.model).to_frame()["All"], full["All"], atol=1)
    assert stock.use_table(small("use_unobserved")).to_frame().loc["Uses wood"].isna().all()


def test_table_2_matches_the_papers_consumption(large):
    table = stock.consumption_table(large[0], quantities=True)["estimate"].unstack(sort=False)
    kwh = 1e5 * table["All"].xs("consumption", level="part")
    np.testing.assert_allclose(kwh, [18_470, 1_947, 341], rtol=0.04)


@pytest.mark.parametrize("rule", ["expected", "published"])
def test_table_2_is_the_weighted_mean_of_the_split(rule):
    data = stock.synthetic(800)
    result = bh.from_spec(SPEC | {"weights": "area"}, data).at(TRUTH)
    table = stock.consumption_table(result, rule=rule)["estimate"]
    parts = stock.split(result, good="wood", rule=rule)["estimate"]
    for name, members in (("Buys oil", data["oil"] > 0), ("Uses wood", data["uses_wood"])):
        for part in ("consumption", "stock_change"):
            expected = np.average(parts[part], weights=data["area"] * members)
            assert table["wood", part, name] == pytest.approx(expected)
    assert (parts["stock_change"][data["wood"] == 0] == 0).all() == (rule == "published")


@pytest.mark.parametrize(
    ("bought", "used", "message"),
    [
        (True, 1, r"did not use wood and bought it.*6 rows \(1, 3, 5"),
        (True, 0, r"used wood and bought it.*6 rows \(1, 3, 5"),
        (False, 1, r"did not use wood and bought none.*4 rows \(2, 4, 8, 10\)"),
        (False, 0, r"used wood and bought none.*4 rows \(2, 4, 8, 10\)"),
    ],
)
def test_an_empty_case_is_named(bought, used, message):
    data = case_data(OBSERVED)
    data.loc[((data["wood"] > 0) == bought) & (data["has_wood"] == 1), "uses_wood"] = used
    with pytest.raises(bh.DataError, match=message):
        bh.from_spec(OBSERVED["spec"], data)


def test_bad_use_and_bad_goods():
    with pytest.raises(bh.DataError, match=r"wood is used without ownership.*2 rows \(0, 6\)"):
        bh.from_spec(
            OBSERVED["spec"], case_data(OBSERVED).eval("uses_wood = uses_wood + 1 - has_wood")
        )
    with pytest.raises(bh.SpecError, match="has `uses` but no `stock`"):
        stock.Good("wood", "wood_price", uses="uses_wood")
    with pytest.raises(bh.SpecError, match="needs `corner`"):
        stock.Good("wood", "wood_price", stock="1")
    with pytest.raises(bh.FitError, match="cannot be simulated"):
        small(form="published").at(PARAMS).simulate()


def test_ml_recovers_the_generator_when_use_is_partly_reported():
    result = bh.from_spec(SPEC, stock.synthetic(unreported=0.3)).fit_ml()
    assert result.converged
    assert ((result.params - pd.Series(TRUTH)) / result.se).abs().max() < stats.norm.isf(0.005 / 48)


@pytest.mark.slow
def test_the_mixture_reaches_a_peak_above_the_truth_and_says_that_there_are_others():
    model = bh.from_spec(SPEC, stock.synthetic(unreported=1))
    result = model.fit_ml()
    assert result.loglik > model.loglik(TRUTH).sum()
    assert any(warning.code == "local_maxima" for warning in result.warnings)


@pytest.mark.parametrize("weight", [-2.0, 0.0, 0.01, 30.0])
def test_a_weight_of_any_sign_has_a_standardised_value_and_the_right_slope(weight):
    block = Weight("weight", location=2.0, prior_scale=1.5, size=3.0)
    u = block.standardised(weight, {})
    assert block.natural(u, {}) == pytest.approx(weight, abs=1e-12)
    slope = (block.natural(u + 1e-6, {}) - block.natural(u - 1e-6, {})) / 2e-6
    assert np.exp(block.log_jacobian(u, {})) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        stock.split,
        stock.consumption_table,
        stock.use_table,
        bh.demand_system.elasticities,
        bh.demand_system.prediction_errors,
    ],
)
def test_each_table_says_that_its_fit_did_not_converge(make):
    data = stock.synthetic(200)
    uses = next(good["uses"] for good in SPEC["goods"] if good.get("uses"))
    data[uses] = data[uses].mask(data.index < 20)
    failed = altered(bh.from_spec(SPEC, data).at(TRUTH), converged=False)
    with pytest.warns(bh.BayesHurdleWarning.of("unconverged_fit")):
        table = make(failed)
    said = table.attrs["warnings"] if isinstance(table, pd.DataFrame) else table.warnings
    assert [text.code for text in said] == ["unconverged_fit"]
