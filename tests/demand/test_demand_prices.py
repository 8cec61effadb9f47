"""Prices that only buyers report."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.families.demand_system import fill_prices

SURVEY = pd.DataFrame(
    {
        "region": [*"nnnnnnss", "w"],
        "village": [1, 1, 1, 1, 2, 3, 1, 1, 1],
        "price": [1.0, 2.0, 9.0, np.nan, 0.0, 4.0, 20.0, np.inf, 30.0],
    },
    index=[5] * 9,
)


@pytest.mark.parametrize("family", [bh.demand_system, bh.stock_change])
@pytest.mark.parametrize("stand_in", [np.nan, 0.0])
def test_a_price_known_only_for_buyers_is_refused_until_it_is_filled(family, stand_in):
    data = family.synthetic(800).assign(region=np.arange(800) % 7)
    data["wood_price"] = data["wood_price"].where(data["wood"] > 0, stand_in)
    with pytest.raises(bh.DataError, match=r"wood.* known only for buyers.*fill_prices.*regional"):
        bh.from_spec(family.synthetic_spec(), data)
    filled = fill_prices(data, "wood_price", by="region")
    assert bh.from_spec(family.synthetic_spec(), filled).nobs == len(data)


def test_prices_that_are_missing_at_random_are_not_refused():
    data = bh.demand_system.synthetic(400)
    data.loc[::10, "wood_price"] = np.nan
    with pytest.warns(bh.BayesHurdleWarning, match="dropped for missing values"):
        bh.from_spec(bh.demand_system.synthetic_spec(), data)


def test_a_gap_gets_the_median_of_the_narrowest_area_that_has_one():
    before = SURVEY.copy()
    filled = fill_prices(SURVEY, ["price"], by=["region", "village"])
    assert filled["price"].tolist() == [1, 2, 9, 2, 3, 4, 20, 20, 30]
    pd.testing.assert_frame_equal(SURVEY, before)


def test_buyers_can_get_the_median_too():
    filled = fill_prices(SURVEY, "price", by="region", replace=True)
    assert filled["price"].tolist() == [3] * 6 + [20, 20, 30]


def test_thin_or_missing_areas_get_the_whole_surveys_median_with_a_warning():
    data = SURVEY.assign(region=[*"nnn", None, *"nnssw"])
    with pytest.warns(bh.BayesHurdleWarning, match="whole survey's median in 2 rows"):
        filled = fill_prices(data, "price", by="region", min_count=2)
    assert filled["price"].tolist() == [1, 2, 9, 6.5, 3, 4, 20, 6.5, 30]


@pytest.mark.parametrize(
    ("price", "options", "message"),
    [
        (-1.0, {}, "is negative"),
        (np.nan, {}, "no positive price"),
        (1.0, {"by": "regoin"}, "Did you mean 'region'"),
        (1.0, {"by": []}, "`by` must be a column's name"),
        (1.0, {"min_count": 0}, "min_count"),
    ],
)
def test_bad_input(price, options, message):
    with pytest.raises((bh.DataError, bh.SpecError), match=message):
        fill_prices(SURVEY.assign(price=price), "price", **{"by": "region"} | options)
