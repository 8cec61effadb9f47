"""What the demand system says about bad data and bad arguments."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of

SPEC, TRUTH = bh.demand_system.synthetic_spec(), bh.demand_system.synthetic_params()


@pytest.fixture
def data():
    return bh.demand_system.synthetic(400).rename(index=lambda row: f"h{row}")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("has_oil", 0, "Spending on oil is positive without ownership"),
        ("electricity", 0, "electricity has no corner equation"),
        ("oil_price", 0, "The price of oil.* zero or negative"),
        ("electricity_price", -1, "The price of electricity.* zero or negative"),
        ("budget", 0, "The budget.* zero or negative"),
        ("oil", -1, "Spending on oil.* negative"),
        ("has_oil", 2, "Ownership for oil.* neither 0 nor 1"),
    ],
)
def test_bad_values_name_the_good_and_the_rows(data, column, value, message):
    rows = data.index[data["oil"] > 0][:2]
    data.loc[rows, column] = value
    with pytest.raises(bh.DataError, match=rf"{message}.* in 2 rows \({rows[0]}, {rows[1]}\)"):
        bh.from_spec(SPEC, data)


def test_goods_may_not_sum_to_the_budget(data):
    total = data["electricity"] + data["wood"] + data["oil"]
    with pytest.raises(bh.DataError, match=r"electricity, wood, oil sum to the budget.*\(h0, h1"):
        bh.from_spec(SPEC, data.assign(budget=total))
    few = data.assign(budget=np.where(np.arange(len(data)) < 3, total, 100.0))
    assert "the whole budget, or more, in 3 of" in " ".join(
        record_of(bh.from_spec(SPEC, few)).family.advice.notes()
    )


def test_a_good_needs_buyers(data):
    with pytest.raises(bh.DataError, match="Spending on oil has fewer than two"):
        bh.from_spec(SPEC, data.assign(oil=0.0))


def test_a_good_that_every_owner_buys_is_reported_as_separation(data):
    spec = SPEC | {"goods": [{**SPEC["goods"][0], "corner": "1"}]}
    result = bh.from_spec(spec, data).fit_ml()
    assert not result.converged
    assert "corner[electricity,Intercept]" in result.warnings[0]


@pytest.mark.parametrize("stand_in", [np.nan, 0.0])
def test_the_price_of_a_good_that_cannot_be_used_does_not_matter(data, stand_in):
    gaps = data.assign(**{
        f"{good}_price": data[f"{good}_price"].where(data[f"has_{good}"] == 1, stand_in)
        for good in ("wood", "oil")
    })  # fmt: skip
    whole, gappy = (bh.from_spec(SPEC, table).at(TRUTH) for table in (data, gaps))
    assert (gappy.nobs, gappy.loglik) == (len(data), pytest.approx(whole.loglik))
    for what in ("mean", "quantity", "p_positive", "p_not_owning"):
        np.testing.assert_allclose(gappy.predict(what=what), whole.predict(what=what))
    np.testing.assert_allclose(gappy.simulate(seed=1)["oil"], whole.simulate(seed=1)["oil"])
    np.testing.assert_allclose(
        *(bh.demand_system.elasticities(fit, progress=False) for fit in (gappy, whole))
    )
    with pytest.warns(bh.BayesHurdleWarning, match="equipment that it lacks"):
        gappy.predict(what="mean_positive", good="oil")


def test_a_corner_equation_may_multiply_its_own_price_by_ownership(data):
    spec = bh.demand_system.synthetic_spec()
    spec["goods"][2]["corner"] = "electricity_price + oil_price:has_oil + wood_price:has_wood"
    params = {
        name.replace("[oil,oil_price", "[oil,oil_price:has_oil"): v for name, v in TRUTH.items()
    }
    np.testing.assert_allclose(
        bh.from_spec(spec, data).at(params).predict(what="p_corner"),
        bh.from_spec(SPEC, data).at(TRUTH).predict(what="p_corner"),
    )


OIL = {"name": "oil", "price": "oil_price"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goods": []}, "`goods` is empty"),
        ({"goods": [{**OIL, "corner": True}]}, "`corner` of the good 'oil' must be text"),
        ({"goods": [{**OIL, "ownership": "area"}]}, "needs `owns`"),
        ({"goods": [{**OIL, "stock": "1"}]}, "no key 'stock'"),
        ({"goods": [OIL, {**OIL, "name": "wood"}]}, "'oil_price' is used twice"),
        ({"goods": [{**OIL, "dist": "gama"}]}, "Did you mean 'gamma'"),
        ({"goods": [{**OIL, "dist": "gamma"}, {"name": "wood"}]}, "all normal or all lognormal"),
        ({"goods": [{**OIL, "dist": "gamma"}], "form": "published"}, "only normal amounts"),
        ({"goods": [{"name": "oil"}], "symmetric": True}, "no good has one"),
        ({"goods": [{"name": "oil"}], "residual_price": "area"}, "there is none for oil"),
        ({"outcome": "shares"}, "Did you mean 'share'"),
        ({"quadratic": "yes"}, "True or False"),
        ({"index_constant": np.nan}, "`index_constant` must be a finite number"),
        ({"budget": 5}, "`budget` must be the name of a column"),
        ({"form": "publised"}, "Did you mean 'published'"),
        ({"errors": "shares"}, "Did you mean 'share'"),
        ({"correlated": "yes"}, "True or False"),
        ({"homogeneous": True}, "needs `residual_price`"),
        ({"residual_price": "oil_price"}, "a good that is not in `goods`"),
    ],
)
def test_bad_arguments(data, changes, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.from_spec(SPEC | changes, data)


def test_analyses_say_what_they_need(data):
    model = bh.from_spec(SPEC, data)
    with pytest.raises(bh.SpecError, match="needs a result"):
        bh.demand_system.elasticities(model)
    with pytest.raises(bh.SpecError, match="for a StockChange model, not for DemandSystem"):
        bh.stock_change.use_table(model)
    with pytest.raises(bh.SpecError, match="formulas without ownership columns"):
        model.at(TRUTH).predict(what="mean_over_equipment")
    with pytest.raises(bh.SpecError, match=r"no parameter 'sigma\[coal"):
        bh.demand_system.synthetic(50, params={"sigma[coal]": 1.0})
    with pytest.raises(bh.SpecError, match="positive sigmas"):
        bh.demand_system.synthetic(50, params={"sigma[oil]": -1.0})


FUELS = ["electricity", "wood", "oil"]


def as_shares(data, whole=1, budget="budget"):
    return data.assign(**{good: whole * data[good] / data[budget] for good in FUELS})


@pytest.mark.parametrize("family", [bh.demand_system, bh.stock_change])
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda d, x: d, None),
        (lambda d, x: d.assign(**{name: d[name] / 1000 for name in [*FUELS, x]}), None),
        (lambda d, x: d.assign(**{x: d[x] / 10}), "more than the whole budget"),
        (lambda d, x: d.assign(**{x: d[x] * 1000}), "only .* of a typical budget"),
        (lambda d, x: as_shares(d, 1, x), "look like budget shares"),
        (lambda d, x: as_shares(d, 100, x), "look like percentages"),
    ],
)
def test_units_that_cannot_be_right_are_named(family, mistake, message):
    spec = family.synthetic_spec()
    model = bh.from_spec(spec, mistake(family.synthetic(), spec["budget"]))
    found = record_of(model).family.unit_warnings(record_of(model).rows)
    assert len(found) == (message is not None)
    if message:
        result = model.at(family.synthetic_params())
        assert found[0] in result.warnings
        with pytest.warns(bh.BayesHurdleWarning, match=message):
            bh.demand_system.elasticities(result, record_of(model).rows.frame[:20], progress=False)


@pytest.mark.parametrize(("whole", "kind"), [(1, "budget shares"), (100, "percentages")])
def test_a_full_set_of_shares_is_refused_as_spending(data, whole, kind):
    shares = as_shares(data.assign(total=data[FUELS].sum(axis=1)), whole, "total").round(3)
    with pytest.raises(bh.DataError, match=f"sum to {whole} in most households.*{kind}"):
        bh.from_spec(SPEC, shares)


def test_the_example_has_the_papers_elasticity_with_true_budget_shares():
    """The paper's estimates give -0.808 once its shares, which are ten times too large, are cut."""
    result = bh.from_spec(SPEC, bh.demand_system.synthetic()).at(TRUTH)
    table = bh.demand_system.elasticities(result, progress=False)["estimate"]
    assert table["electricity", "hicksian", "electricity"] == pytest.approx(-0.808, abs=0.003)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (1.2, "share lies from 0 to 1, but that of oil is above 1"),
        (-0.1, "share of oil.* negative"),
    ],
)
def test_shares_outside_zero_to_one_are_refused(data, value, message):
    shares, row = as_shares(data), data.index[data["oil"] > 0][0]
    shares.loc[row, "oil"] = value
    with pytest.raises(bh.DataError, match=rf"{message}.* in 1 row \({row}\)"):
        bh.from_spec(SPEC | {"outcome": "share"}, shares)


def test_shares_must_leave_room_for_the_residual_good(data):
    shares = as_shares(data.assign(total=data[FUELS].sum(axis=1)), 1, "total")
    with pytest.raises(bh.DataError, match="leave one good out"):
        bh.from_spec(SPEC | {"outcome": "share"}, shares)


def test_what_needs_normal_amounts_says_so(data):
    goods = [good | {"dist": "gamma"} for good in SPEC["goods"]]
    with pytest.raises(bh.SpecError, match=r"stock-change model .* only normal amounts"):
        bh.StockChange(goods, data, budget="budget")
    with pytest.raises(bh.SpecError, match="uncorrected fit has only normal amounts"):
        bh.demand_system.three_specifications(bh.DemandSystem(goods, data, budget="budget"))


@pytest.mark.parametrize(
    ("budget", "price", "named"),
    [("x", "price", "'x'"), ("budget", "lnp", "'lnp'"), ("budget", "lng_price", None)],
)
def test_a_budget_or_a_price_that_is_a_log_is_warned_of(budget, price, named):
    data = bh.demand_system.synthetic(400)
    level = data.electricity_price
    data = data.assign(share=data.electricity / data.budget, x=np.log(1e3 * data.budget))
    data = data.assign(price=level, lng_price=level / level.max(), lnp=np.log(level))
    model = bh.DemandSystem(
        [{"name": "share", "price": price}], data, budget=budget, outcome="share"
    )
    found = [text for text in model.fit_ml(draws=5).warnings if text.code == "looks_like_logs"]
    assert [f"of {named} look" in text for text in found] == [True] * bool(named)
