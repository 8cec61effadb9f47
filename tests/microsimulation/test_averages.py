"""Averages and totals of predictions, and the households that `where` picks."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh


def test_the_interval_is_that_of_the_weighted_sum_over_draws(two_part, shoppers, by_hand):
    sums = [shoppers.w @ by_hand(shoppers, b) for _, b in two_part.draws.iterrows()]
    exact = np.array([shoppers.w @ by_hand(shoppers), *np.quantile(sums, [0.1, 0.9])])
    np.testing.assert_allclose(two_part.total(level=0.8).loc["mean"], exact)
    np.testing.assert_allclose(two_part.average(level=0.8).loc["mean"], exact / shoppers.w.sum())


def test_groups_subgroups_and_other_data(two_part, shoppers, two_part_by_hand):
    buyers = shoppers.w * two_part_by_hand(two_part.params, shoppers)[0]
    found = two_part.total("p_positive", by="region")["estimate"].xs("p_positive", level=-1)
    assert found.to_dict() == pytest.approx(buyers.groupby(shoppers.region).sum().to_dict())
    owners = shoppers[shoppers.owner]
    for options in ({"where": "owner"}, {"data": owners}):
        share = two_part.average("p_positive", **options)["estimate"].item()
        assert share == pytest.approx(buyers[owners.index].sum() / owners.w.sum())


def test_calibrated_to_the_data_the_total_is_the_observed_one(two_part, shoppers):
    np.testing.assert_allclose(two_part.total(calibration="additive"), shoppers.w @ shoppers.y)


def test_an_unknown_prediction_is_refused(two_part):
    with pytest.raises(bh.SpecError, match="Did you mean 'mean'"):
        two_part.average("men")


@pytest.mark.parametrize("dropped", [0, 7, 599])
def test_a_mask_fits_data_with_repeated_labels_and_a_dropped_row(shoppers, dropped):
    data = shoppers.set_axis(np.arange(600) % 50)
    data.iloc[dropped, data.columns.get_loc("price")] = np.nan
    fit = bh.Hurdle("y ~ price", data, selection="price").fit_ml(draws=10)
    expected = fit.elasticity("price", where="kids == 1")
    for options in ({}, {"data": data}):
        found = fit.elasticity("price", where=data.kids == 1, **options)
        pd.testing.assert_frame_equal(found, expected)
    masked, worded = (
        fit.scenario({"price": {"add": 1}}, where=where) for where in (data.kids == 1, "kids == 1")
    )
    pd.testing.assert_frame_equal(masked, worded)
    with pytest.raises(bh.SpecError, match="under the index of the data"):
        fit.average(where=(data.kids == 1).iloc[::-1])


def test_the_documented_limits_on_groups(two_part, shoppers):
    data = shoppers.iloc[np.arange(2001) % len(shoppers)].reset_index(drop=True)
    data = data.assign(code=data.index % 100, more=data.index % 101, label=data.index.astype(str))
    assert len(two_part.average(data=data, by="code", draws=2)) == 100
    with pytest.raises(bh.SpecError, match="101 different values"):
        two_part.average(data=data, by="more")
    with pytest.raises(bh.SpecError, match="2,001 groups; the limit is 2,000"):
        two_part.average(data=data, by="label")
