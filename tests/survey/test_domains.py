"""`subset`, `where` and `by` are one thing under a design. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.analysis.microsimulation import fused, study
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.core.fronts import record_of
from tests.designed import (
    FAY,
    JACKKNIFE,
    STRATIFIED,
    clustered,
    half_samples,
    hurdle,
    jackknifed,
    total_variance,
)

DATA = clustered()
#: Strata 0, 1 and 7 have one unit each.
LONELY = DATA[~DATA.unit.isin([0, 1, 3, 4, 21, 22])]
DESIGNS = {
    "strata": (DATA, STRATIFIED),
    "fpc": (DATA, STRATIFIED | {"fpc": "units_in_population"}),
    "rows": (DATA, STRATIFIED | {"psu": None}),
    "average": (LONELY, STRATIFIED | {"lonely_psu": "average"}),
    "certainty": (LONELY, STRATIFIED | {"lonely_psu": "certainty"}),
    "adjust": (LONELY, STRATIFIED | {"lonely_psu": "adjust"}),
    "jk1": (jackknifed(DATA), JACKKNIFE),
    "fay": (half_samples(clustered(10, 2)), FAY),
}
OWN = {"calibration": "additive"}
# From survey 4.1.1, on subset(design, condition): degf, and the errors of svytotal(~y) and
# svymean(~y). That release centres a lonely unit on zero under "adjust", which is our centre only
# for a mean. R recomputes a mean under each replicate, where we linearise it.
FROM_R = [
    ("strata", "stratum < 4", 8, 7846.7826, 0.20298419),
    ("strata", "x > 1.8", 4, 2933.4305, 0.72757141),
    ("fpc", "stratum > 2 & stratum < 6", 6, 5118.6158, 0.18153345),
    ("rows", "stratum < 4", 176, 3790.3302, 0.1673553),
    ("rows", "x > 1.8", 13, 3073.6022, 0.6287055),
    ("average", "stratum < 4", 4, 7287.4552, 0.23318442),
    ("average", "stratum > 2 & stratum < 6", 6, 6353.7799, 0.22729262),
    ("average", "x > 1.2", 6, 4648.2878, 0.54362361),
    ("certainty", "stratum < 4", 4, 5153.009, 0.16488628),
    ("adjust", "stratum < 4", 4, None, 0.230617),
    ("adjust", "stratum > 2 & stratum < 6", 6, 6353.7799, 0.22729262),
    ("adjust", "x > 1.2", 6, None, 0.60416378),
    ("jk1", "stratum < 4", 11, 12245.991, None),
    ("jk1", "x > 1.8", 8, 3436.1632, None),
    ("fay", "stratum > 2 & stratum < 6", 3, 5695.317, None),
    ("fay", "x > 1.8", 6, 3189.4566, None),
]


def constant(data, design, **options):
    return hurdle(data, design, "y ~ 1", "1", **options).fit_ml(progress=False)


def warns(code):
    return pytest.warns(bh.BayesHurdleWarning.of(code))


@pytest.mark.parametrize(("name", "condition", "df", "total", "mean"), FROM_R)
def test_a_domain_matches_r_however_it_is_picked(name, condition, df, total, mean):
    whole, part = constant(*DESIGNS[name]), constant(*DESIGNS[name], subset=condition)
    assert part.df == df
    for method, se in (("total", total), ("average", mean)):
        rows = pd.concat(
            [
                getattr(part, method)(**OWN),
                getattr(whole, method)(where=condition, **OWN),
                getattr(whole, method)(by=condition, **OWN).loc[1],
            ]
        )
        np.testing.assert_allclose(rows["se"], se or rows["se"].iloc[0], rtol=1e-4)
        half = (rows["upper"] - rows["lower"]) / 2
        np.testing.assert_allclose(half, stats.t.ppf(0.975, df) * rows["se"], rtol=1e-6)


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(0.05, 0.5))
def test_each_row_has_the_units_less_the_strata_that_it_reaches(seed, share):
    cell = np.random.default_rng(seed).geometric(share, 24).clip(max=4)[DATA.unit]
    table = constant(DATA.assign(cell=cell), STRATIFIED).total(by="cell", **OWN)
    counts = DATA.groupby(cell)[["unit", "stratum"]].nunique()
    df = counts.unit - counts.stratum
    assert table.attrs["df"] == {str(label): own for label, own in df.items()}
    np.testing.assert_array_equal(table["lower"].isna(), df == 0)


def test_adjust_centres_a_lonely_unit_on_the_mean_of_the_strata_reached():
    part = LONELY[LONELY.stratum < 4]
    totals = (part.w * part.y).groupby(part.unit).sum()
    variance = total_variance(part, part.y) + np.square(totals[[2, 5]] - totals.mean()).sum()
    found = constant(*DESIGNS["adjust"]).total(where="stratum < 4", **OWN)
    assert found["se"].item() == pytest.approx(variance**0.5, rel=1e-4)


def test_a_lonely_stratum_that_a_subset_does_not_reach_is_no_fault():
    fit = constant(LONELY, STRATIFIED, subset="stratum > 2 & stratum < 6")
    assert fit.total(**OWN)["se"].item() == pytest.approx(6353.7799, rel=1e-4)


def test_replicates_have_their_rank_less_one_as_degrees_of_freedom():
    assert constant(half_samples(clustered(20, 2), count=32), FAY).df == 20


def test_stated_degrees_of_freedom_hold_for_every_domain():
    fit = constant(DATA, STRATIFIED | {"df": 50}, subset="stratum < 4")
    assert {fit.df, *fit.total(by="stratum").attrs["df"].values()} == {50}


@pytest.mark.parametrize("name", ["strata", "jk1", "fay", "rounded"])
def test_a_domain_inside_one_unit_has_no_interval(name, tmp_path):
    data, design = DESIGNS.get(name) or (DESIGNS["fay"][0].round(), FAY)
    whole, part = constant(data, design), constant(data, design, subset="unit == 7")
    with warns("no_degrees_of_freedom"):
        tables = [whole.average(where="unit == 7"), whole.total(by="unit", **OWN)]
    part.save(tmp_path / "fit.nc")
    part = bh.load(tmp_path / "fit.nc")
    assert part.df == 0
    assert part.summary().to_frame()[["lower", "upper"]].isna().all(axis=None)
    table = pd.concat([*tables, part.average()])
    assert table["estimate"].notna().all()
    assert table[["lower", "upper", "se"]].isna().all(axis=None)


@pytest.mark.parametrize("strata", ["stratum", None])
@pytest.mark.parametrize("weights", [DATA.w, 1.0])
def test_rows_that_are_their_own_units_are_not_matched_by_new_labels(strata, weights):
    data = DATA.assign(w=weights)
    fit, rows = hurdle(data, {"weights": "w", "strata": strata}).fit_ml(), data.drop(index=[200])
    with warns("households_outside_design"):
        assert fit.total(data=rows.reset_index(drop=True)).attrs["variation"] == "parameters"
    for own in (rows, rows.assign(x=rows.x + 1, old=True), rows.sample(frac=1, random_state=0)):
        assert fit.total(data=own).attrs["variation"] == "parameters and households"


def test_imputed_and_capped_values_do_not_pass_for_other_rows():
    data = DATA[["price", "y", "x"]].assign(w=1.0, price=DATA.price.where(DATA.y > 0))
    fit = hurdle(data.assign(x=data.x.round()), {"weights": "w"}, "y ~ price").fit_ml(draws=20)
    capped = data.assign(x=data.x.round(), price=data.price.clip(upper=data.price.dropna().iloc[0]))
    for options in ({}, {"where": "y == 0"}, {"data": capped}):
        assert fit.total(**options).attrs["variation"] == "parameters and households"


def test_rows_with_named_units_need_no_labels():
    fit = hurdle(DATA).fit_ml()
    rows = DATA[DATA.x > 0].reset_index(drop=True).astype({"psu": str, "stratum": float})
    pd.testing.assert_frame_equal(fit.total(data=rows), fit.total(where="x > 0"))


def test_compiled_totals_serve_a_design(monkeypatch):
    fit, used = hurdle(DATA).fit_ml(), []

    def spied(*arguments):
        used.append(fused.fused_totals(*arguments))
        return used[-1]

    monkeypatch.setattr(study, "fused_totals", spied)
    compiled = fit.total(by="old")
    monkeypatch.setattr(fused, "LEAST_CELLS", np.inf)
    pd.testing.assert_frame_equal(compiled, fit.total(by="old"), rtol=1e-7)
    assert [sums is not None for sums in used] == [True, False]


def drawn_totals(fit, **options):
    own = Study(record_of(fit), **OWN, **options)
    return own.by_draw(*own.totals(own.predictions).values())[1:]


@pytest.mark.parametrize(("size", "tolerance"), [(None, 1e-5), (250, 0.07)])
def test_draws_of_separate_calls_give_the_error_of_a_difference(size, tolerance):
    data = DATA if size is None else clustered(4, 3, size).assign(psu=lambda d: d.index)
    fit = constant(data, STRATIFIED)
    gap = drawn_totals(fit, where="x > -0.5") - drawn_totals(fit, by="x > 0")[:, 1:]
    variance = total_variance(data, data.y * data.x.between(-0.5, 0))
    assert gap.std(ddof=1) == pytest.approx(variance**0.5, rel=tolerance)
