import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import bayeshurdle as bh

TINY = 1e-7


def tobit_index(b, d):
    terms = ["nwifeinc", "educ", "exper", "age", "kidslt6", "kidsge6"]
    linear = sum(b[f"amount[{name}]"] * d[name] for name in terms)
    return (b["amount[Intercept]"] + linear + b["amount[I(exper ** 2)]"] * d.exper**2).to_numpy()


def test_tobit_agrees_with_mcdonald_and_moffitt(tobit, mroz):
    b, educ = tobit.params, mroz.educ.to_numpy()
    z = tobit_index(b, mroz) / b["sigma"]
    mean = b["sigma"] * (z * norm.cdf(z) + norm.pdf(z))
    response = b["amount[educ]"] * norm.cdf(z) * educ
    joining = b["amount[educ]"] / b["sigma"] * norm.pdf(z) * educ * mean / norm.cdf(z)
    found = tobit.elasticity("educ", TINY)["estimate"]
    assert found["aggregate"] == pytest.approx(response.sum() / mean.sum(), rel=1e-5)
    assert found["mean_micro"] == pytest.approx((response / mean).mean(), rel=1e-5)
    assert found["participation"] == pytest.approx(joining.sum() / mean.sum(), rel=1e-5)
    assert found["amount"] == pytest.approx((response - joining).sum() / mean.sum(), rel=1e-5)
    each = tobit.elasticity("educ", TINY, per_household=True)
    np.testing.assert_allclose(each["estimate"], response / mean, rtol=1e-5)


def test_two_part_price_elasticity_adds_a_mills_ratio_to_the_coefficient(two_part, shoppers):
    b, d = two_part.params, shoppers
    z = b["selection[Intercept]"] + b["selection[price]"] * d.price + b["selection[kids]"] * d.kids
    slope = b["amount[np.log(price)]"]
    exact = slope + b["selection[price]"] * d.price * norm.pdf(z) / norm.cdf(z)
    each = two_part.elasticity("price", TINY, per_household=True)
    assert each.index.equals(d.index)
    np.testing.assert_allclose(each["estimate"], exact, rtol=1e-5)
    np.testing.assert_array_equal(each["weight"], d.w)
    found = two_part.elasticity("price", TINY)["estimate"]
    assert found["mean_micro"] == pytest.approx(np.average(exact, weights=d.w), rel=1e-5)
    assert found["amount"] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("change", [0.01, 0.5, -0.5])
def test_a_constant_elasticity_has_the_coefficients_own_interval(two_part, change):
    def arc(coefficient):
        return ((1 + change) ** coefficient - 1) / change

    name, table = "amount[np.log(income)]", two_part.elasticity("income", change, level=0.8)
    exact = [arc(two_part.params[name]), *arc(two_part.draws[name]).quantile([0.1, 0.9])]
    for row in ("aggregate", "mean_micro", "market", "amount"):
        np.testing.assert_allclose(table.loc[row], exact, rtol=1e-9)
    np.testing.assert_allclose(table.loc[["participation", "relative_error"]], 0, atol=1e-9)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(size=st.floats(-0.9, 3).filter(lambda x: abs(x) > 1e-3), is_amount=st.booleans())
def test_every_row_agrees_with_weighted_sums(two_part, shoppers, by_hand, size, is_amount):
    def pieces(d):
        price = d.price + size if is_amount else d.price * (1 + size)
        q, dq, dp = by_hand(d), by_hand(d.assign(price=price)) - by_hand(d), price - d.price
        return q, dq, dp, (w @ dq / (w @ q)) / (w @ dp / (w @ d.price))

    w = shoppers.w / shoppers.w.sum()
    q, dq, dp, aggregate = pieces(shoppers)
    mean_micro = w @ (dq / q / (dp / shoppers.price))
    expected = {
        "aggregate": aggregate,
        "mean_micro": mean_micro,
        "market": pieces(shoppers.assign(price=w @ shoppers.price))[3],
        "relative_error": mean_micro / aggregate - 1,
        "absolute_error": (mean_micro - aggregate) * (w @ q) * (w @ dp) / (w @ shoppers.price),
    }
    step = {"amount" if is_amount else "change": size}
    found = two_part.elasticity("price", **step, draws=2)["estimate"]
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-8)
    assert found["participation"] + found["amount"] == pytest.approx(aggregate)


def test_a_group_has_the_elasticity_of_its_members_alone(two_part, shoppers):
    grouped = two_part.elasticity("price", amount=1, by="region")
    assert grouped.index.names == ["region", "statistic"]
    alone = two_part.elasticity("price", amount=1, data=shoppers[shoppers.region == "north"])
    pd.testing.assert_frame_equal(grouped.loc["north"].drop("market"), alone.drop("market"))
    pd.testing.assert_frame_equal(
        two_part.elasticity("price", amount=1, where="region == 'north'"), alone
    )
    each = two_part.elasticity("price", per_household=True, by="region")
    assert each["region"].tolist() == shoppers.region.tolist()
    ungrouped = two_part.elasticity("price", per_household=True)
    np.testing.assert_allclose(each["upper"], ungrouped["upper"])


def test_units_of_the_weights_do_not_matter(two_part, shoppers):
    rescaled = two_part.elasticity("price", data=shoppers.assign(w=shoppers.w * 1e6))
    pd.testing.assert_frame_equal(rescaled, two_part.elasticity("price"))


def test_a_population_without_the_weights_is_reported(two_part, shoppers):
    with pytest.warns(bh.BayesHurdleWarning, match="no column 'w'"):
        found = two_part.elasticity("price", data=shoppers.drop(columns=["w", "y"]))
    pd.testing.assert_frame_equal(found, two_part.elasticity("price", data=shoppers.assign(w=1)))


def test_nuts_reports_the_posterior_mean_of_the_elasticity(two_part):
    post = two_part.model.sample(60, tune=60, chains=1, seed=1, cores=1, progress=False)
    arcs = 2 ** post.draws["amount[np.log(income)]"] - 1
    found = post.elasticity("income", 1.0).loc["aggregate"]
    np.testing.assert_allclose(found, [arcs.mean(), *arcs.quantile([0.025, 0.975])])


def test_households_at_or_below_zero_are_counted_and_kept_out_of_the_mean(linear):
    data = pd.DataFrame({"size": [2, 1, 1e-9, 0, -0.5], "price": 1.0, "income": 5.0})
    with pytest.warns(bh.BayesHurdleWarning, match=r"near or below zero for q in 3 rows \(2, 3, 4"):
        found = linear.elasticity("price", data=data)["estimate"]
    response = -10 * np.log(1.01) / 0.01
    assert found["aggregate"] == pytest.approx(5 * response / 250)
    assert found["mean_micro"] == pytest.approx((response / 200 + response / 100) / 2)
    assert np.isfinite(found).all()
    assert "participation" not in found
    each = linear.elasticity("price", data=data, per_household=True)
    assert each["estimate"].isna().tolist() == [False, False, True, True, True]


def test_no_demand_at_all_gives_no_number_rather_than_infinity(linear):
    data = pd.DataFrame({"size": [0.0, 0.0], "price": 1.0, "income": 5.0})
    with pytest.warns(bh.BayesHurdleWarning, match="no demand to divide by"):
        found = linear.elasticity("price", data=data)
    assert found.isna().all(axis=None)


def test_an_infinite_mean_is_explained(shoppers):
    model = bh.Hurdle("y ~ price", shoppers, selection="kids", dist="boxcox")
    fixed = model.at(dict.fromkeys(model.parameter_names, 0.1) | {"power": -0.5})
    with pytest.warns(bh.BayesHurdleWarning, match='not finite.*what="median"'):
        fixed.elasticity("price")
    assert np.isfinite(fixed.elasticity("price", what="quantile", q=0.9)).all(axis=None)


def test_a_variable_with_negative_values_is_doubted(two_part, shoppers):
    with pytest.warns(bh.BayesHurdleWarning, match="'kids' is negative"):
        two_part.elasticity("kids", data=shoppers.assign(kids=shoppers.kids - 1))


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("prise", {}, "does not use 'prise'.*Did you mean 'price'"),
        ("w", {}, "does not use 'w'"),
        ("y", {}, "does not use 'y'"),
        ("region", {}, "factor"),
        ("price", {"change": -1}, "zero or negative"),
        ("price", {"change": 0}, "changes nothing"),
        ("price", {"change": float("nan")}, "finite number"),
        ("price", {"change": "1%"}, "finite number"),
        ("price", {"amount": -2.5}, r"zero or negative in \d+ rows"),
        ("price", {"change": 0.1, "amount": 1}, "either"),
        ("price", {"what": "men"}, "Did you mean 'mean'"),
        ("price", {"good": "x"}, "good='x'"),
        ("price", {"levl": 0.9}, "levl"),
        ("price", {"level": 95}, "between 0 and 1"),
        ("price", {"prices": ["cost"]}, "does not use 'cost'"),
        ("price", {"calibration": "both"}, "calibration='both'"),
    ],
)
def test_bad_requests_are_refused(two_part, variable, options, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        two_part.elasticity(variable, **options)


def test_the_demand_curve_gives_everyone_each_price(two_part, shoppers, by_hand):
    curve = two_part.demand_curve("price", [4, 2.5], change=0.1)["estimate"]
    assert curve.index.unique("price").tolist() == [2.5, 4]
    for price in (2.5, 4):
        at, above = (shoppers.w @ by_hand(shoppers.assign(price=price * k)) for k in (1, 1.1))
        size = shoppers.w.sum()
        assert curve[price].to_dict() == pytest.approx(
            {
                "demand": at / size,
                "total": at,
                "response": (above - at) / size,
                "elasticity": (above / at - 1) / 0.1,
            }
        )


def test_the_default_grid_spans_the_observed_prices(two_part, linear):
    grid = two_part.demand_curve("price", draws=2).index.unique("price")
    assert 2 < grid.min() < 2.1
    assert 4.9 < grid.max() < 5
    one_price = pd.DataFrame({"size": [1.0], "price": 4.0, "income": 5.0})
    assert linear.demand_curve(data=one_price).index.unique("price")[[0, -1]].tolist() == [2, 6]


def test_a_curve_that_runs_below_zero_says_so(linear):
    with pytest.warns(bh.BayesHurdleWarning, match="below zero for up to 1 household"):
        linear.demand_curve(grid=[1, 1e5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("price", range(1, 10**9)), "the limit is 1,000"),
        ((), "Name the price"),
        (("price", [1, 0]), "positive"),
        (("price", 3), "list of prices"),
    ],
)
def test_bad_curves_are_refused(two_part, arguments, message):
    with pytest.raises(bh.SpecError, match=message):
        two_part.demand_curve(*arguments)
