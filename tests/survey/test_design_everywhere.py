"""A design through every family, executor, comparison and file. All data are synthetic."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core import jobs
from bayeshurdle.maths.chi_squares import weighted_f_tail
from tests.designed import JACKKNIFE, STRATIFIED, clustered, hurdle, jackknifed, total_variance
from tests.small_models import FAMILIES, households, small_model

DATA = jackknifed(clustered())
BY_REGION = {"weights": "weight", "psu": "region"}


@pytest.mark.parametrize("family", FAMILIES)
def test_in_every_family_one_stratum_is_the_clustered_sandwich(family):
    data = households()
    fit = small_model(family, design=BY_REGION, subset="x > -1.5").fit_ml(draws=50)
    plain = small_model(family, data[data.x > -1.5], weights="weight")
    expected = plain.fit_ml(cluster="region", draws=1)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    np.testing.assert_allclose(fit.se, expected.se, rtol=1e-4)
    assert (fit.total()["se"] > 0).all()


def test_groups_within_primary_units_have_their_effects():
    data = clustered(20, 2, 12)
    data = jackknifed(
        data.assign(home=data.index // 4, w=data.w.groupby(data.unit).transform("mean"))
    )
    data["y"] *= np.exp(0.3 * np.random.default_rng(1).normal(size=120))[data.home]
    formula = "y ~ x + (1 | home)"
    expected = hurdle(data, None, formula, weights="w").fit_ml(cluster="unit", draws=1)
    fit = hurdle(data, {"weights": "w", "psu": "unit"}, formula).fit_ml(draws=100)
    np.testing.assert_allclose(fit.se, expected.se, rtol=1e-4)
    assert fit.total()["se"].item() > 0
    np.testing.assert_allclose(
        hurdle(data, JACKKNIFE, formula).fit_ml(draws=1).se, fit.se, rtol=0.15
    )


def test_replicates_show_progress_and_run_on_threads(monkeypatch, capsys):
    monkeypatch.setattr(jobs, "PATIENCE_SECONDS", 0.0)
    model = hurdle(DATA, JACKKNIFE)
    alone = model.fit_ml(progress=False)
    assert capsys.readouterr().err == ""
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(model.fit_ml(executor=pool).cov, alone.cov)
    assert "Fitting replicates" in capsys.readouterr().err


@pytest.mark.slow
def test_replicates_run_in_other_processes_and_on_dask():
    model = hurdle(DATA, JACKKNIFE)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        np.testing.assert_allclose(model.fit_ml(executor=pool).cov, model.fit_ml().cov)
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        fit = model.fit_ml(executor=client.get_executor())
    np.testing.assert_allclose(fit.cov, model.fit_ml().cov)


def test_wald_tests_use_the_designs_degrees_of_freedom():
    fit = hurdle(DATA, formula="y ~ x + price").fit_ml()
    one = bh.wald_test(fit, "amount[price]")
    assert one.pvalue == pytest.approx(fit.summary().to_frame().loc["amount[price]", "p"])
    names = ["amount[x]", "amount[price]"]
    t2 = fit.params[names] @ np.linalg.solve(fit.cov.loc[names, names], fit.params[names])
    assert bh.wald_test(fit, names).pvalue == pytest.approx(stats.f.sf(t2 * 15 / 32, 2, 15))


@pytest.mark.parametrize("df", [1, 7, 95, 500])
@pytest.mark.parametrize("x", [0.1, 4.0, 60.0])
def test_equal_design_effects_give_the_f_distribution(x, df):
    assert weighted_f_tail(x, np.full(3, 2.0), df) == pytest.approx(stats.f.sf(x / 6, 3, df))


@pytest.mark.parametrize("design", [STRATIFIED, JACKKNIFE])
def test_likelihood_ratios_and_aic_use_the_design(design):
    data = jackknifed(clustered(20, 3, 30))
    small, large = (hurdle(data, design, f).fit_ml() for f in ("y ~ x", "y ~ x + price"))
    test = bh.lr_test(small, large)
    assert test.steps["distribution"].item() == f"weighted F({large.df})"
    assert test.pvalue == pytest.approx(bh.wald_test(large, "amount[price]").pvalue, abs=0.03)
    simple = hurdle(data, None, weights="w").fit_ml(cov="hessian")
    effects = np.trace(np.linalg.solve(simple.cov, small.cov))
    assert small.aic / 2 + small.loglik == pytest.approx(effects, rel=0.05)
    assert bh.compare([small, large]).loc["model 1", "aic"] == pytest.approx(small.aic)


def test_vuongs_variance_is_the_designs():
    a, b = (hurdle(DATA, dist=dist).fit_ml() for dist in ("lognormal", "gamma"))
    gaps = a.model.loglik(a.params) - b.model.loglik(b.params)
    z = DATA.w @ gaps / total_variance(DATA, gaps - np.average(gaps, weights=DATA.w)) ** 0.5
    test = bh.vuong(a, b)
    assert (test.statistic, test.pvalue) == pytest.approx((z, 2 * stats.t.sf(abs(z), 16)))
    with pytest.raises(bh.DataError, match="different survey designs"):
        bh.vuong(a, hurdle(DATA, None, weights="w").fit_ml())


@pytest.mark.parametrize("call", ["loo", "waic", "posterior_check", "calibration", "bic"])
def test_what_takes_rows_as_independent_says_so(call):
    fit = hurdle(DATA).fit_ml(draws=100)
    with pytest.warns(bh.BayesHurdleWarning, match="not (use the survey's|its) design"):
        _ = fit.bic if call == "bic" else getattr(fit, call)()


@pytest.mark.parametrize("design", [STRATIFIED, JACKKNIFE])
def test_kfold_keeps_primary_units_whole(design):
    score = hurdle(DATA, design).fit_ml().kfold(3)
    folds, elpd = score.pointwise["fold"], score.pointwise["elpd"]
    assert (folds.groupby(DATA.unit).nunique() == 1).all()
    assert score.warnings == ()
    if design is STRATIFIED:
        assert (folds.groupby(DATA.stratum).nunique() == 3).all()
        variance = total_variance(DATA, elpd - np.average(elpd, weights=DATA.w))
        assert score.se == pytest.approx(variance**0.5 / DATA.w.mean())


def test_kfold_says_when_it_cannot_keep_units_whole():
    with pytest.raises(bh.SpecError, match="splits the design's primary units"):
        hurdle(DATA).fit_ml().kfold(2, cluster="old")
    weights = DATA.filter(regex=r"^r\d")
    raked = DATA.assign(**weights * np.random.default_rng(0).uniform(0.9, 1.1, weights.shape))
    fit = hurdle(raked, JACKKNIFE).fit_ml()
    assert "do not show the primary units" in fit.kfold(2).warnings[0]
    assert fit.kfold(2, cluster="unit").warnings == ()


def test_models_built_from_a_subset_keep_the_whole_design():
    model = small_model("DemandSystem", design=BY_REGION, subset="region > 3")
    found = bh.demand_system.three_specifications(model)
    assert {fit.df for fit in found.results.values()} == {model.fit_ml(draws=1).df} == {25}
    np.testing.assert_allclose(found.results["correlated"].se, model.fit_ml().se, rtol=1e-4)


@pytest.mark.parametrize("design", [STRATIFIED, {"weights": "w", "strata": "stratum"}, JACKKNIFE])
def test_a_saved_fit_keeps_its_design(design, tmp_path):
    data = DATA.assign(stratum="s" + DATA.stratum.astype(str))
    fit = hurdle(data, design, subset="unit > 1").fit_ml(draws=100)
    fit.save(tmp_path / "fit.nc")
    for again in (bh.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        pd.testing.assert_frame_equal(again.total(by="old"), fit.total(by="old"))
        np.testing.assert_allclose(again.model.fit_ml().cov, fit.cov, rtol=1e-6)


@pytest.mark.parametrize("design", [STRATIFIED, JACKKNIFE])
def test_without_the_data_a_file_keeps_no_weight(design, tmp_path):
    fit, path = hurdle(DATA, design).fit_ml(draws=100), tmp_path / "fit.nc"
    fit.save(path, data=False)
    with xr.open_datatree(path) as tree:
        assert [array.shape for array in tree["design"].data_vars.values()] == [(5,)]
        assert "households" not in tree.children
    again = bh.load(path)
    assert str(again.summary()) == str(fit.summary())
    with pytest.warns(bh.BayesHurdleWarning, match="saved without its data"):
        assert again.total(data=DATA).attrs["variation"] == "parameters"


def test_ranked_hurdles_share_their_rows_and_the_whole_design():
    data = DATA.assign(price=DATA.price.where(DATA.unit > 3))
    ranking = bh.rank_hurdles(
        "y ~ x", data, selection="price", models=["Tobit", "Cragg"], design=STRATIFIED, subset="old"
    )
    assert {fit.df for fit in ranking.results.values()} == {20 - 7}
    expected = bh.Hurdle(
        "y ~ x", DATA, corner=True, dist="normal", design=STRATIFIED, subset="old & unit > 3"
    ).fit_ml()
    np.testing.assert_allclose(ranking.results["Tobit"].se, expected.se, rtol=1e-5)


def test_a_profile_uses_the_designs_degrees_of_freedom():
    fit = hurdle(DATA).fit_ml()
    row, found = fit.summary().to_frame().loc["amount[x]"], fit.profile("amount[x]")
    assert found.upper - found.lower == pytest.approx(row["upper"] - row["lower"], rel=0.02)
