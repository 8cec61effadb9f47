import tomllib

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core import jobs
from bayeshurdle.core.fronts import record_of

DEARER = {"price": {"add": 0.5}}


def test_a_tax_agrees_with_weighted_sums(two_part, shoppers, by_hand, two_part_by_hand):
    taxed, w = shoppers.assign(price=shoppers.price + 0.5), shoppers.w
    before, after, size = w @ by_hand(shoppers), w @ by_hand(taxed), w.sum()
    (p0, m0), (p1, m1) = (two_part_by_hand(two_part.params, d) for d in (shoppers, taxed))
    burden, budget = 0.5 * (before + after) / 2, w @ (10 * shoppers.income)
    table = two_part.scenario(DEARER, tax="price", budget="10 * income")
    assert table["estimate"].to_dict() == pytest.approx(
        {
            "households": size,
            "mean_before": before / size,
            "mean_after": after / size,
            "mean_change": (after - before) / size,
            "participation": w @ ((p1 - p0) * (m0 + m1) / 2) / size,
            "amount": w @ ((m1 - m0) * (p0 + p1) / 2) / size,
            "relative_change": after / before - 1,
            "total_before": before,
            "total_after": after,
            "total_change": after - before,
            "revenue": 0.5 * after,
            "mean_tax": 0.5 * after / size,
            "tax_to_budget": 0.5 * after / budget,
            "mean_burden": burden / size,
            "burden_to_budget": burden / budget,
        }
    )


def test_the_interval_comes_from_recomputing_each_draw(two_part, shoppers, by_hand):
    taxed = shoppers.assign(price=shoppers.price + 0.5)
    revenues = [0.5 * shoppers.w @ by_hand(taxed, b) for _, b in two_part.draws[::10].iterrows()]
    found = two_part.scenario(DEARER, tax="price", draws=20).loc["revenue", ["lower", "upper"]]
    np.testing.assert_allclose(found, np.quantile(revenues, [0.025, 0.975]))


@pytest.mark.parametrize("base", ["p_positive", "mean/price"])
def test_a_tax_can_have_another_base(two_part, shoppers, two_part_by_hand, base):
    taxed = shoppers.assign(price=shoppers.price * 1.2)
    buys, amount = two_part_by_hand(two_part.params, taxed)
    units = buys if base == "p_positive" else buys * amount / taxed.price
    table = two_part.scenario({"price": {"scale": 1.2}}, tax={"price": base})
    expected = shoppers.w @ (0.2 * shoppers.price * units)
    assert table.loc["revenue", "estimate"] == pytest.approx(expected)


def test_deciles_hold_equal_weight_and_share_out_the_tax(two_part, shoppers, by_hand):
    table = two_part.scenario(DEARER, tax="price", by="decile(income)")["estimate"].unstack()
    assert table.index.name == "income_decile"
    assert table.index.tolist() == list(range(1, 11))
    ranked = shoppers.sort_values("income")
    decile = ((ranked.w.cumsum() - ranked.w / 2) / ranked.w.sum() * 10).astype(int)
    paid = (0.5 * ranked.w * by_hand(ranked.assign(price=ranked.price + 0.5))).groupby(decile).sum()
    np.testing.assert_allclose(table["revenue"], paid)
    np.testing.assert_allclose(table["share_of_tax"], paid / paid.sum())
    np.testing.assert_allclose(table["households"] / shoppers.w.sum(), 0.1, atol=0.007)
    np.testing.assert_allclose(table[["share_of_change", "share_of_burden"]].sum(), 1)


def test_groups_can_be_crossed_and_may_be_missing(two_part, shoppers):
    data = shoppers.assign(kind=shoppers.region.where(shoppers.kids > 0))
    table = two_part.scenario(DEARER, data=data, by=["kind", "income > 20"])
    sizes = table.xs("households", level="statistic")["estimate"]
    expected = data.groupby([data.kind.fillna("missing"), 1 * (data.income > 20)]).w.sum()
    assert sizes.to_dict() == pytest.approx(expected.to_dict())


def test_a_scenario_can_be_stated_in_toml(two_part, shoppers, by_hand):
    table = tomllib.loads("""
        where = "kids > 0 & region != 'west'"
        [changes]
        price = { scale = 1.1, add = 0.2 }
        income = { from = "income + 3 * kids", where = "not owner" }
        region = { set = "north" }
        owner = true
    """)
    after, hit = shoppers.copy(), (shoppers.kids > 0) & (shoppers.region != "west")
    after.loc[hit, "price"] = shoppers.price * 1.1 + 0.2
    after.loc[hit & ~shoppers.owner, "income"] = shoppers.income + 3 * shoppers.kids
    after.loc[hit, ["region", "owner"]] = "north", True
    found = two_part.scenario(**table)["estimate"]
    assert found["total_after"] == pytest.approx(shoppers.w @ by_hand(after))
    pd.testing.assert_frame_equal(record_of(two_part.model).rows.frame, shoppers)


@pytest.mark.parametrize(
    ("text", "mask"),
    [
        ("kids == 0 | price > 4 & owner", lambda d: (d.kids == 0) | ((d.price > 4) & d.owner)),
        ("3 < price <= 4", lambda d: d.price.between(3, 4)),
        ("region in ['east', 'west'] and ~owner", lambda d: (d.region != "north") & ~d.owner),
        ("kids not in (0, 1)", lambda d: d.kids > 1),
        ("np.log(`net pay`) > 3", lambda d: d.income > np.exp(3)),
        ("owner", lambda d: d.owner),
    ],
)
def test_a_subgroup_is_text_or_a_mask(two_part, shoppers, by_hand, text, mask):
    data, hit = shoppers.assign(**{"net pay": shoppers.income}), mask(shoppers)
    expected = data.w @ by_hand(data.assign(price=data.price + 0.5 * hit))
    for where in (text, hit.sort_index(), hit.to_numpy()):
        found = two_part.scenario(DEARER, where=where, data=data, draws=2)
        assert found.loc["total_after", "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("call", ["open({!r}, 'w')", "price.to_csv({!r})"])
def test_expressions_are_limited_to_what_formulas_allow(two_part, tmp_path, call):
    text = call.format(str(tmp_path / "written"))
    for options in ({"where": text}, {"by": text}, {"budget": text}):
        with pytest.raises(bh.SpecError, match="not allowed"):
            two_part.scenario(DEARER, **options)
    with pytest.raises(bh.SpecError, match="not allowed"):
        two_part.scenario({"price": {"from": text}})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("calibration", ["additive", "multiplicative"])
def test_calibration_starts_from_observed_use(two_part, shoppers, by_hand, calibration):
    q0, q1 = by_hand(shoppers), by_hand(shoppers.assign(price=shoppers.price + 0.5))
    after = shoppers.y + q1 - q0 if calibration == "additive" else shoppers.y * q1 / q0
    table = two_part.scenario(DEARER, tax="price", calibration=calibration)
    np.testing.assert_allclose(table.loc["total_before"], shoppers.w @ shoppers.y)
    assert table.loc["revenue", "estimate"] == pytest.approx(0.5 * shoppers.w @ after)
    found = two_part.elasticity("price", amount=0.5, calibration=calibration)
    expected = (shoppers.w @ after / (shoppers.w @ shoppers.y) - 1) / 0.5
    expected *= np.average(shoppers.price, weights=shoppers.w)
    assert found.loc["aggregate", "estimate"] == pytest.approx(expected)


def test_multiplicative_calibration_does_not_divide_by_zero(linear):
    data = pd.DataFrame({"q": [50.0, 80.0], "size": [1, 0], "price": 1.0, "income": 5.0})
    with pytest.warns(bh.BayesHurdleWarning, match=r"1 row \(1\), which are calibrated additively"):
        table = linear.scenario({"price": np.e}, data=data, calibration="multiplicative")
    assert table.loc["total_after", "estimate"] == pytest.approx(50 * 0.9 + 80 - 10)


def test_calibration_needs_every_outcome(two_part, shoppers):
    for data in (shoppers.drop(columns="y"), shoppers.assign(y=shoppers.y.where(shoppers.owner))):
        with pytest.raises(bh.DataError, match="Calibration needs observed use"):
            two_part.scenario(DEARER, data=data, calibration="additive")
    with pytest.raises(bh.SpecError, match="Only amounts"):
        two_part.scenario(DEARER, what="p_positive", calibration="additive")


def test_negative_demand_and_newly_negative_columns_are_reported(linear):
    with pytest.warns(bh.BayesHurdleWarning) as caught:
        table = linear.scenario({"size": {"add": -1.5}})
    assert "makes it negative in 1 row" in str(caught[0].message)
    assert "below zero, before or after the change, in 1 row" in str(caught[1].message)
    assert table.loc["mean_change", "estimate"] == pytest.approx(-150)


@pytest.mark.parametrize("column", ["price", "income"])
@pytest.mark.parametrize("change", [{"set": 0}, {"scale": -1}, {"add": -7}])
def test_prices_and_budgets_must_stay_positive(linear, column, change):
    with pytest.raises(bh.DataError, match=f"change to {column} is not possible.*zero or negative"):
        linear.scenario({column: change})


def test_a_model_without_named_prices_protects_its_positive_columns(tobit):
    with pytest.raises(bh.DataError, match="'educ' is positive in every household, but"):
        tobit.scenario({"educ": {"add": -6}})
    for role in ("tax", "budget"):
        with pytest.raises(bh.DataError, match="makes 'educ' zero or negative in 753 rows"):
            tobit.scenario({"educ": 0}, **{role: "educ"})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {}, "must say what happens"),
        ({"w": {"scale": 2}}, {}, "does not use 'w'"),
        ({"price": {"times": 2}}, {}, "no key 'times'"),
        ({"price": {"set": 2, "add": 1}}, {}, "'set' alone"),
        ({"price": {"add": "one"}}, {}, "finite number"),
        ({"price": float("inf")}, {}, "finite number"),
        ({"price": "income"}, {}, "use the key 'from'"),
        ({"price": 0}, {}, r"np.log\(price\).*undefined"),
        ({"region": {"add": 1}}, {}, "is a factor"),
        ({"region": "south"}, {}, "has not seen, south"),
        (DEARER, {"where": "price > 99"}, "picks none"),
        (DEARER, {"where": "kids"}, "true or false for each row"),
        (DEARER, {"where": np.full(600, 2)}, "neither true nor false"),
        (DEARER, {"where": "kids = 1"}, "cannot be read"),
        (DEARER, {"where": "kid > 1"}, "Did you mean 'kids'"),
        (DEARER, {"where": [True]}, "one flag for each"),
        (DEARER, {"by": "income"}, r"decile\(income\)"),
        (DEARER, {"by": "regoin"}, "Did you mean 'region'"),
        (DEARER, {"by": "good"}, "have their own 'good'"),
        (DEARER, {"fit": 1}, "unexpected keyword argument 'fit'"),
        ({"price": {"scale": 1e308}}, {}, "infinite"),
        (DEARER, {"by": 3}, "must name a column"),
        (DEARER, {"tax": "income"}, "leaves that alone"),
        (DEARER, {"tax": {"price": "litres"}}, "'litres' is not known"),
    ],
)
def test_bad_scenarios_are_refused(two_part, changes, options, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        two_part.scenario(changes, **options)


def test_a_long_job_shows_its_progress_on_standard_error(two_part, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "PATIENCE_SECONDS", 0.0)
    two_part.demand_curve("price", [2, 3])
    shown = capsys.readouterr()
    assert (shown.out, shown.err.count("Simulating"), "100%" in shown.err) == ("", 1, True)
    two_part.scenario(DEARER, progress=False)
    assert capsys.readouterr().err == ""


def test_many_slices_give_the_same_totals_as_one(two_part, shoppers):
    many = pd.concat([shoppers] * 5, ignore_index=True).assign(w=lambda d: d.w / 5)
    options = {"tax": "price", "by": "quintile(income)"}
    pd.testing.assert_frame_equal(
        two_part.scenario(DEARER, data=many, **options), two_part.scenario(DEARER, **options)
    )
