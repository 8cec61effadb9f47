"""Bad data and bad arguments."""

import numpy as np
import pytest

import bayeshurdle as bh
from tests.mdcev.oracle import CAR, GOODS, car_model, shoppers
from tests.support import survey

FAULTS = [
    ({"km": 5000.0}, "Spending plus the fixed cost is at or above the budget"),
    ({"km": 10.0, "cost": 0.5, "income": 12.0}, "at or above the budget"),
    ({"km": -1.0}, "The quantity, column 'km', is negative"),
    ({"cost": 0.0}, "The price of km, column 'cost', is zero or negative"),
    ({"fixed_cost": -1.0}, "The fixed cost of km, column 'fixed_cost', is negative"),
    ({"income": 0.0}, "The budget, column 'income', is zero or negative"),
]


def spoiled(values):
    data = bh.mdcev.synthetic(60).set_axis(range(100, 160))
    data.loc[[103, 117], list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(("values", "message"), FAULTS)
def test_impossible_rows_are_counted_and_named(values, message):
    with pytest.raises(bh.DataError, match=rf'{message} in 2 rows \(103, 117\).*invalid="drop"'):
        car_model(spoiled(values))


@pytest.mark.parametrize(("values", "message"), FAULTS)
def test_impossible_rows_can_be_dropped(values, message):
    with pytest.warns(bh.BayesHurdleWarning, match=f"2 of 60 rows were left out: .*{message[1:]}"):
        model = car_model(spoiled(values), invalid="drop")
    params, clean = bh.mdcev.published_params(0.15), spoiled(values).drop([103, 117])
    np.testing.assert_allclose(model.loglik(params), car_model(clean).loglik(params))


def test_the_survey_s_overspenders_are_counted():
    goods = [{"name": "miles", "price": "cost_per_mile", "fixed_cost": 1500}]
    with pytest.raises(bh.DataError, match="in 155 rows"):
        bh.MDCEV(goods, survey("nhts2001.csv"), budget="income")


def test_a_household_too_poor_to_own_is_not_at_fault():
    model = car_model(spoiled({"km": 0.0, "income": 7.0}))
    assert model.loglik(bh.mdcev.published_params(0.15))[3] == 0


def test_new_data_are_checked_too():
    result = car_model(bh.mdcev.synthetic(60)).at(bh.mdcev.published_params(0.15))
    with pytest.raises(bh.DataError, match=r"price of km.*2 rows"):
        result.predict(spoiled({"cost": -1.0}))


def test_a_good_that_nobody_consumes_is_named():
    with pytest.raises(bh.DataError, match="Nobody consumes b, c"):
        bh.MDCEV(GOODS, shoppers(20).assign(b=0, c=0), budget="income")


def test_using_a_good_that_is_not_available():
    with pytest.raises(bh.DataError, match="'b' is positive though 'near' is 0 in 5 rows"):
        bh.MDCEV(GOODS, shoppers(20).assign(b=1), budget="income")


def test_a_price_shared_with_an_unavailable_good_is_still_checked():
    goods = [{**GOODS[0], "price": "price_b"}, GOODS[1]]
    with pytest.raises(bh.DataError, match="price of a"):
        bh.MDCEV(goods, shoppers(20).fillna(0), budget="income")


@pytest.mark.parametrize(
    ("goods", "options", "message"),
    [
        ([], {}, "is empty"),
        (
            [CAR | {"name": x} for x in "abc"],
            {},
            r"three or more fixed costs \(a, b, c\).*Preferences",
        ),
        ([CAR, {**CAR, "name": "van"}], {"threshold": "sharp"}, "in the sharp form"),
        ([CAR, {"name": "bus", "price": 1}], {}, "a fixed cost among other goods"),
        ([CAR, CAR], {}, "of its own"),
        ([{"name": "km"}], {}, "needs 'price'"),
        ([{**CAR, "price": 0}], {}, "positive number"),
        ([{**CAR, "fixed_cost": -7}], {}, "at least zero"),
        ([{**CAR, "fixed_cost": True}], {}, "at least zero"),
        ([{**CAR, "taste": ["rural"]}], {}, "must be a formula"),
        ([{**CAR, "available": 1}], {}, "name of a column"),
        ([{**CAR, "price": "km"}], {}, "'km' cannot be both"),
        ([{**CAR, "taste": "np.log1p(km)"}], {}, "'km' cannot be both"),
        ([CAR], {"profile": "gama"}, "Did you mean 'gamma'"),
        ([CAR], {"threshold": "hard"}, "is not known"),
        ([CAR], {"invalid": True}, "is not known"),
        ([CAR], {"budget": None}, "`budget` must be"),
    ],
)
def test_bad_arguments_are_named(goods, options, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.MDCEV(goods, bh.mdcev.synthetic(30), **{"budget": "income", **options})


@pytest.mark.parametrize("method", ["sample", "fit_map"])
def test_the_sharp_form_has_no_posterior(method):
    with pytest.raises(bh.SpecError, match='threshold="smooth"'):
        getattr(car_model(bh.mdcev.synthetic(30), threshold="sharp"), method)()


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        ("smooth", {}, 'threshold="sharp"'),
        ("sharp", {"penalty": -1}, "at least zero"),
        ("sharp", {"fixed": {"scale": 1}}, "cannot be fixed"),
        ("sharp", {"fixed": {"curvature": 2}}, "must lie between"),
    ],
)
def test_match_moments_checks_its_arguments(form, options, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.mdcev.match_moments(car_model(bh.mdcev.synthetic(30), threshold=form), **options)


def test_a_spec_rebuilds_the_model():
    data = shoppers(20)
    model = bh.MDCEV([bh.mdcev.Good(**good) for good in GOODS], data, budget=np.int64(100))
    assert bh.from_spec(model.spec, data).spec == model.spec
    assert type(model.spec["budget"]) is float
