"""Totals under a design vary with the households and the parameters. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.analysis.microsimulation import sampling_error
from bayeshurdle.inference.covariance import Uncertainty, rescaled, stray_warnings
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.results.bounds import student_bounds
from tests.designed import JACKKNIFE, STRATIFIED, clustered, hurdle, jackknifed, total_variance
from tests.small_models import sampled

DATA = clustered()


def constant(data, design=STRATIFIED):
    """A model whose fitted mean is the weighted mean."""
    return hurdle(data, design, "y ~ 1", "1", dist="gamma")


@settings(max_examples=8)
@given(st.integers(1, 12), st.integers(2, 5), st.integers(0, 99))
def test_a_model_of_the_mean_gives_the_textbook_total(strata, units, seed):
    data = clustered(strata + 3, units, 20, seed)
    fit = constant(data).fit_ml()
    total = fit.total().iloc[0]
    assert total["estimate"] == pytest.approx(data.w @ data.y)
    # The draws also bend with the model, which the textbook's linearisation leaves out.
    assert total["se"] == pytest.approx(total_variance(data, data.y) ** 0.5, rel=0.02)


def test_intervals_use_the_designs_degrees_of_freedom():
    fit, t = hurdle(DATA).fit_ml(), stats.t.ppf(0.95, 16)
    row = fit.summary(0.9).to_frame().loc["amount[x]"]
    assert row["upper"] - row["estimate"] == pytest.approx(t * row["se"])
    assert row["p"] == pytest.approx(2 * stats.t.sf(abs(row["t"]), 16))
    mean = fit.average(level=0.9).iloc[0]
    assert mean["estimate"] - mean["lower"] == pytest.approx(t * mean["se"])


@pytest.mark.parametrize("df", [2, 8, 100])
def test_skewed_draws_keep_their_skew(df):
    normals = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    lower, upper = student_bounds(np.exp(0.5 * normals)[None], np.ones(1), 0.9, df)
    reach = 0.5 * stats.t.ppf(0.95, df)
    np.testing.assert_allclose([lower[0], upper[0]], np.exp([-reach, reach]), rtol=0.01)


def analyses(fit, **options):
    tax = fit.scenario({"price": {"add": 0.2}}, tax="price", budget="income", by="old", **options)
    return pd.concat(
        [
            fit.total(**options),
            fit.elasticity("price", amount=0.1, **options).loc[["aggregate", "mean_micro"]],
            fit.effects("x", **options).drop(columns="change"),
            tax.loc[True].loc[["households", "revenue", "share_of_tax", "tax_to_budget"]],
        ]
    )


def test_every_analysis_agrees_with_doing_it_again_under_each_replicate():
    data, formula = jackknifed(clustered(10, 3, 30)), "y ~ x + np.log(price)"
    found = analyses(hurdle(data, JACKKNIFE, formula).fit_ml())
    again = [
        analyses(hurdle(data, None, formula, weights=f"r{j}").fit_ml(draws=1))["estimate"]
        for j in range(30)
    ]
    expected = np.sqrt(29 / 30 * np.square(np.array(again) - found["estimate"].to_numpy()).sum(0))
    np.testing.assert_allclose(found["se"], expected, rtol=0.03)


def test_totals_by_quantile_allow_for_their_limits():
    data = clustered(100, 2, 20)
    fit = hurdle(data.assign(y=data.income), formula="y ~ 1", selection=None).fit_ml()
    options = {"by": "quartile(income)", "calibration": "additive"}
    found = fit.average(**options)["se"].to_numpy()
    order, rng, means = data.sort_values("income"), np.random.default_rng(0), []
    for _ in range(2000):  # Half-samples, each with its own quartiles.
        w = order.w.to_numpy() * (rng.integers(2, size=100)[order.stratum] == order.psu.to_numpy())
        quartile = np.minimum(4 * w.cumsum() / w.sum(), 3).astype(int)
        means.append(np.bincount(quartile, w * order.income) / np.bincount(quartile, w))
    np.testing.assert_allclose(found, np.std(means, axis=0), rtol=0.1)


def test_bands_that_no_sample_would_cut_otherwise_count_as_given():
    data = DATA.assign(band=np.digitize(DATA.income, DATA.income.quantile([0.25, 0.5, 0.75])))
    fit = hurdle(data).fit_ml()
    np.testing.assert_allclose(fit.total(by="quartile(band)"), fit.total(by="band"))


def test_the_surveys_own_rows_may_be_passed_but_others_count_as_given():
    fit = hurdle(DATA).fit_ml()
    pd.testing.assert_frame_equal(fit.total(data=DATA[DATA.old]), fit.total(where="old"))
    assert fit.total().attrs["variation"] == "parameters and households"
    with pytest.warns(bh.BayesHurdleWarning, match="cannot be placed in the survey's design"):
        assert fit.total(data=clustered(seed=1)).attrs["variation"] == "parameters"


def test_very_many_units_are_folded_with_little_loss(monkeypatch):
    fit = hurdle(clustered(10, 4, 150), {"weights": "w", "strata": "stratum"}).fit_ml(draws=200)
    exact = fit.total(by="old")
    monkeypatch.setattr(sampling_error, "_CELLS", 1)
    folded = fit.total(by="old")
    assert not folded.equals(exact)
    np.testing.assert_allclose(folded["se"], exact["se"], rtol=0.05)


def test_the_posterior_is_rescaled_to_the_design():
    data = clustered(20, 3, 15)
    ml, posterior = hurdle(data).fit_ml(), sampled(hurdle(data), 2000)
    np.testing.assert_allclose(posterior.se, ml.se, rtol=0.05)
    np.testing.assert_allclose(hurdle(data).fit_map().se, ml.se, rtol=0.02)
    assert posterior.total()["se"].item() == pytest.approx(ml.total()["se"].item(), rel=0.05)
    assert "The draws were rescaled to the design's covariance." in posterior.summary().notes


def test_a_prior_that_decides_keeps_its_width():
    fit = hurdle(DATA, priors={"amount[x]": "normal(0.3, 0.001)"}).fit_map()
    assert fit.se["amount[x]"] == pytest.approx(0.001, rel=0.01)


def test_design_effects_are_one_in_a_simple_sample_and_the_size_of_units_of_copies():
    simple = hurdle(DATA.assign(w=1.0), {"weights": "w"}).fit_ml()
    np.testing.assert_allclose(simple.summary().to_frame()["deff"], 1.0, rtol=1e-6)
    copies = DATA.assign(w=1.0, psu=DATA.index).loc[DATA.index.repeat(4)]
    fit = hurdle(copies, {"weights": "w", "psu": "psu"}).fit_ml()
    np.testing.assert_allclose(fit.design_effects, 4.0, rtol=0.003)


def test_replicates_on_a_bent_ridge_give_the_interval_of_a_plain_share():
    data = bh.mdcev.synthetic(800).assign(w=1.0, unit=np.arange(800) % 40, stratum=0)
    goods = [{"name": "km", "price": "cost", "taste": "rural", "fixed_cost": "fixed_cost"}]
    model = bh.MDCEV(goods, jackknifed(data), budget="income", profile="common", design=JACKKNIFE)
    found = model.fit_ml(draws=300, progress=False).average("p_positive", progress=False)
    owns = data.km > 0
    variance = total_variance(data.assign(psu=data.unit), owns - owns.mean())
    assert found["se"].item() == pytest.approx(variance**0.5 / 800, rel=0.15)


@pytest.mark.parametrize(("bend", "warnings"), [(0.0, 0), (5.0, 1)])
def test_a_stretch_that_leaves_a_bent_posterior_is_warned_of(bend, warnings):
    def objective(u):
        return -0.5 * (u[0] ** 2 + (u[1] - bend * u[0] ** 2) ** 2), np.zeros(2)

    u = np.random.default_rng(0).normal(size=(1, 400, 2))
    u[..., 1] += bend * u[..., 0] ** 2
    peak = Laplace(np.zeros(2), 0.0, np.eye(2))
    wider = Uncertainty(np.diag([2.0, 1.0]), np.zeros(2, bool))
    assert len(stray_warnings(objective, u, rescaled(u, peak, wider), peak, wider)) == warnings
