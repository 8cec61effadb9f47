"""Designs that are stated wrongly, and awkward ones that are right. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from tests.designed import JACKKNIFE, STRATIFIED, clustered, hurdle, jackknifed, total_variance

DATA = jackknifed(clustered()).assign(three=3)
FAY = {**JACKKNIFE, "method": "fay"}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("w", "must be a Survey or a dict"),
        ({"psu": "psu"}, "needs `weights`"),
        ({"weights": "w", "stratum": "stratum"}, "Did you mean 'strata'"),
        ({"weights": "w", "psu": ["a", "b"]}, "`psu` must be the name of a column"),
        ({"weights": "w", "replicates": "r*"}, "need a `method`"),
        ({**JACKKNIFE, "method": "jk"}, "method='jk' is not known"),
        (FAY, "needs `rho`"),
        ({**FAY, "rho": 1}, "needs `rho`"),
        ({**JACKKNIFE, "rho": 0.5}, 'cannot use `rho` unless method="fay"'),
        ({**JACKKNIFE, "method": "jkn"}, "needs `scale`"),
        ({**JACKKNIFE, "scale": -1}, "`scale` must be a positive number"),
        ({**JACKKNIFE, "scale": [1, 1]}, "2 numbers for 24 replicates"),
        ({**JACKKNIFE, "strata": "stratum"}, "cannot use `strata` beside `replicates`"),
        ({**STRATIFIED, "method": "brr"}, "cannot use `method` without `replicates`"),
        ({**JACKKNIFE, "replicates": ["r1", "r1"]}, "names 'r1' twice"),
        ({**JACKKNIFE, "replicates": "brr*"}, "replicates='brr\\*' matches no column"),
        ({**JACKKNIFE, "replicates": ["r1", "r99"]}, "r99"),
        ({**JACKKNIFE, "replicates": ["r1", "r2", "price"]}, "'price' sums to"),
        ({**STRATIFIED, "psu": "village"}, "village"),
        ({**STRATIFIED, "strata": "unit"}, "No stratum of the design has two primary units"),
        ({**STRATIFIED, "fpc": "x"}, "varies within stratum"),
        ({**STRATIFIED, "fpc": "stratum"}, "where 3 units were sampled"),
        ({**STRATIFIED, "fpc": "three"}, "every unit was sampled"),
        ({**STRATIFIED, "lonely_psu": "drop"}, "lonely_psu='drop' is not known"),
        ({**STRATIFIED, "df": 0}, "df must be a whole number"),
        ({**STRATIFIED, "df": 10**30}, "too large"),
        ({**JACKKNIFE, "scale": 10**400}, "`scale` must be a positive number"),
        ({**FAY, "rho": 10**400}, "needs `rho`"),
    ],
)
def test_a_wrong_design_is_named(design, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        hurdle(DATA, design)


@pytest.mark.parametrize(
    ("column", "value", "design", "message"),
    [
        ("r3", np.nan, JACKKNIFE, r"replicate weight 'r3' is missing in 1 row \(7\)"),
        ("r3", np.inf, JACKKNIFE, "replicate weight 'r3' is infinite"),
        ("w", 0.0, JACKKNIFE, "main weight is zero, but the replicate weight"),
        ("psu", np.nan, STRATIFIED, r"'psu' is missing in 1 row \(7\)"),
        ("stratum", np.nan, STRATIFIED, "'stratum' is missing"),
    ],
)
def test_a_wrong_value_is_named(column, value, design, message):
    with pytest.raises(bh.DataError, match=message):
        hurdle(DATA.assign(**{column: DATA[column].mask(DATA.index == 7, value)}), design)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hurdle(DATA, weights="price"), "contradicts the design's weights"),
        (lambda: hurdle(DATA, subset="x > 99"), "picks none"),
        (lambda: hurdle(DATA, subset="x"), "must be true or false"),
        (lambda: hurdle(DATA, subset=DATA.old), "must be a condition in text"),
        (lambda: hurdle(DATA).fit_ml(cluster="unit"), "cannot be used with a `design`"),
        (lambda: hurdle(DATA).sample(cluster="unit"), "cannot be used with a `design`"),
        (lambda: hurdle(DATA, None).fit_ml(cov="design"), "needs a model with a `design`"),
        (lambda: hurdle(DATA).fit_ml(executor=2), "`executor` must be"),
        (lambda: hurdle(DATA, formula="y ~ x + (1 | stratum)"), "groups of 'stratum' cut across"),
        (lambda: hurdle(DATA, JACKKNIFE, "y ~ x + (1 | psu)"), "groups of 'psu' cut across"),
    ],
)
def test_an_option_that_does_not_go_with_a_design_is_refused(call, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        call()


def test_a_stratum_with_one_unit_offers_the_remedies():
    data = DATA[DATA.unit > 1]
    with pytest.raises(bh.DataError, match=r"stratum 0 of.*subset.*adjust.*average.*certainty"):
        hurdle(data)
    fit = hurdle(data, {**STRATIFIED, "lonely_psu": "adjust"}).fit_ml()
    totals = (data.w * data.y).groupby(data.unit).sum()
    variance = total_variance(data, data.y) + (totals[2] - totals.mean()) ** 2
    assert fit.total(calibration="additive")["se"].item() == pytest.approx(variance**0.5)


def test_labels_are_nested_in_strata_and_their_kind_and_order_do_not_matter():
    expected = hurdle(DATA, {**STRATIFIED, "psu": "unit"}).fit_ml()
    worded = DATA.assign(stratum=pd.Categorical(DATA.stratum), psu="u" + DATA.psu.astype(str))
    worded = worded.assign(w=1000 * DATA.w).sample(frac=1, random_state=0).set_axis([0] * len(DATA))
    fit = hurdle(worded, bh.Survey("w", "stratum", "psu")).fit_ml()
    np.testing.assert_allclose(fit.cov, expected.cov, rtol=1e-4)
    assert fit.df == expected.df == 24 - 8


@pytest.mark.parametrize("design", [STRATIFIED, {"weights": "w"}, JACKKNIFE])
def test_a_subset_and_missing_values_keep_the_design_whole(design):
    data = DATA.set_axis(DATA.index // 2)
    kept = (data.unit > 1) & (data.x > 0)
    subset = hurdle(data, design, subset="unit > 1 & x > 0").fit_ml()
    gaps = hurdle(data.assign(y=data.y.where(kept)), design).fit_ml()
    assert subset.nobs == kept.sum()
    assert subset.df == gaps.df < hurdle(data, design).fit_ml().df
    np.testing.assert_allclose(subset.cov, gaps.cov, rtol=1e-6)
    pd.testing.assert_frame_equal(subset.total(where=data.old), gaps.total(where=data.old))


def test_a_subset_needs_no_design_and_other_rows_may_hold_anything():
    data = DATA.assign(y=DATA.y.where(DATA.old, -9.0))
    fit = hurdle(data, None, subset="old").fit_ml()
    np.testing.assert_allclose(fit.params, hurdle(DATA[DATA.old], None).fit_ml().params)
    assert fit.predict(draws=5).index.equals(DATA.index[DATA.old])
    assert fit.summary().facts["Subset"] == "old"


def test_a_subset_in_few_units_is_warned_of():
    fit = hurdle(DATA, STRATIFIED | {"df": 16}, subset="stratum < 2").fit_ml()
    assert any("only 6 primary units" in text and "df=4" in text for text in fit.warnings)
    assert any("shows variation in 4 directions" in text for text in fit.warnings)
    assert fit.se.notna().all()


def test_a_replicate_whose_fit_fails_is_named():
    # Without unit 0, all of the rare households buy.
    zero = DATA.index[(DATA.unit == 0) & (DATA.y == 0)][0]
    rare = DATA.index.isin([zero, *DATA.index[DATA.y > 0][20::30]])
    fit = hurdle(DATA.assign(rare=rare), JACKKNIFE, selection="x + rare").fit_ml()
    assert not fit.converged
    assert "fails under 1 of the 24 replicate weights: 'r0'." in fit.warnings[0]


@pytest.mark.parametrize("design", [STRATIFIED, JACKKNIFE])
def test_a_term_that_one_unit_holds_has_no_standard_error(design):
    fit = hurdle(DATA.assign(one=DATA.unit == 4), design, "y ~ x + one").fit_ml()
    assert [name for name in fit.se.index[fit.se.isna()] if "one" in name] != []
    assert fit.se.isna().sum() == 1
    assert any("single primary unit" in text for text in fit.warnings)


def test_another_covariance_says_that_it_ignores_the_design():
    fit = hurdle(DATA).fit_ml(cov="robust")
    np.testing.assert_allclose(fit.cov, hurdle(DATA, None, weights="w").fit_ml().cov)
    assert any("ignore the survey's design" in text for text in fit.warnings)
    assert np.isinf(fit.df)


def test_a_spec_that_removes_rows_is_pointed_to_subset():
    spec = {**hurdle(DATA).spec, "data": {"where": "x > 0"}}
    with pytest.warns(bh.BayesHurdleWarning, match="give the condition as `subset`"):
        bh.from_spec(spec, DATA)
