"""Columns that are, or are not, a whole set of replicate weights. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.designed import (
    FAY,
    JACKKNIFE,
    clustered,
    half_samples,
    hurdle,
    jackknifed,
    with_replicates,
)
from tests.support import survey

PAIRS = clustered(12, 2)
PAIRS["w"] /= PAIRS.w.mean()
MADE = {"fay": (half_samples(PAIRS), FAY), "jk1": (jackknifed(PAIRS), JACKKNIFE)}
NOISE = np.random.default_rng(0).lognormal(0, 0.5, len(PAIRS))
either = pytest.mark.parametrize(("data", "design"), MADE.values(), ids=MADE)


def doubts(data, design, **changes):
    return {
        doubt.code: doubt for doubt in record_of(hurdle(data, design | changes)).sampling.doubts
    }


def replicates(data):
    return data.filter(regex=r"^r\d")


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(6, 15), st.booleans(), st.booleans())
def test_true_replicates_raise_no_doubt(seed, strata, by_unit, raked):
    data, rng = clustered(strata, 2, seed=seed), np.random.default_rng(seed)
    if by_unit:
        data["w"] = data.groupby("unit").w.transform("first")
    picks = rng.integers(2, size=(strata, 60)).repeat(2, axis=0)
    boot = with_replicates(data, 2.0 * (picks == np.arange(2 * strata)[:, None] % 2))
    for own, design in (
        (half_samples(data), FAY),
        (half_samples(data, 0.0), JACKKNIFE | {"method": "brr"}),
        (jackknifed(data), JACKKNIFE),
        (boot, JACKKNIFE | {"method": "bootstrap"}),
    ):
        if raked:
            cells = own.groupby("old")
            for name in replicates(own):
                own[name] = own[name] * cells.w.transform("sum") / cells[name].transform("sum")
        assert doubts(own.round(1), design) == {}


def test_a_published_set_raises_no_doubt():
    design = bh.Survey("weight", replicates="brr*", method="fay", rho=0.5)
    model = bh.Hurdle("gas ~ 1", survey("recs2015.csv.gz"), selection="1", design=design)
    assert record_of(model).sampling.doubts == ()


@either
def test_multipliers_are_refused_though_the_weights_average_one(data, design):
    multipliers = replicates(data).div(data.w, axis=0)
    with pytest.raises(bh.DataError, match=r"average about 1.*multiply any multipliers by 'w'"):
        hurdle(data.assign(**multipliers), design)


@either
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("region", 1 + PAIRS.stratum % 4),
        ("r99", PAIRS.old.astype(int)),
        ("r99", NOISE),
        ("r99", PAIRS.w),
        ("raked", PAIRS.w * NOISE),
    ],
)
def test_a_stray_column_is_named(data, design, name, values):
    found = doubts(data.assign(**{name: values}), design, replicates="r*")
    assert list(found) == ["odd_replicates"]
    assert f"1 may not be replicates of 'w' ('{name}')" in found["odd_replicates"]


@either
@pytest.mark.parametrize("prefix", ["rp", "r10"])
def test_a_second_set_is_named_and_the_fit_says_so(data, design, prefix):
    own = replicates(data)
    second = own.mul(NOISE**1.5, axis=0).rename(columns=lambda name: prefix + name[1:])
    fit = hurdle(pd.concat([second, data], axis=1), design | {"replicates": "r*"}).fit_ml(draws=1)
    (doubt,) = (text for text in fit.warnings if text.code == "odd_replicates")
    assert f"{own.shape[1]} may not be replicates of 'w' ('{prefix}0', '{prefix}1'" in doubt


@either
def test_the_replicates_of_another_weight_are_doubted(data, design):
    assert "odd_replicates" in doubts(data.assign(w=data.w * NOISE), design)


@either
@pytest.mark.parametrize("chosen", ["r[0-9]", [f"r{j}" for j in range(10)]])
def test_the_rest_of_a_series_is_named(data, design, chosen):
    assert "like them ('r10', 'r11'" in doubts(data, design, replicates=chosen)["missed_replicates"]


def test_a_part_of_a_jackknife_or_a_wrong_method_is_off_scale():
    data, design = MADE["jk1"]
    assert list(doubts(data.loc[:, :"r5"], design)) == ["replicates_off_scale"]
    found = doubts(*MADE["fay"], method="brr", rho=None)
    assert "vary 0.25 times as much" in found["replicates_off_scale"]


def test_negative_replicate_weights_count_as_they_are():
    data = MADE["fay"][0].copy()
    data.loc[[3, 77], "r9"] = -0.4
    fit = hurdle(data, JACKKNIFE | {"method": "sdr"}, "y ~ 1", "1").fit_ml()
    weights = replicates(data)
    variance = 4 / 16 * np.square(data.y @ weights - data.y @ data.w).sum()
    assert fit.total(calibration="additive")["se"].item() == pytest.approx(variance**0.5, rel=1e-4)
    logs, buys = np.log(data.y[data.y > 0]), weights[data.y > 0]
    gaps = logs @ buys / buys.sum() - fit.params["amount[Intercept]"]
    assert fit.se["amount[Intercept]"] == pytest.approx(np.sqrt(4 / 16 * gaps @ gaps), rel=1e-3)
