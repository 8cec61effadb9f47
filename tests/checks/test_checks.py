"""Predictive checks, calibration, residuals and prior sensitivity."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.analysis.checks import predictive, replicas
from bayeshurdle.core.fronts import record_of
from tests.small_models import FAMILIES, households, posterior, sampled, small_model, tobit
from tests.support import altered


def fixed_tobit(data, mean=1.0, slope=0.0, **options):
    return tobit(data, **options).at({"amount[Intercept]": mean, "amount[x]": slope, "sigma": 2.0})


def test_observed_statistics_count_a_weight_as_that_many_households():
    data = households()
    observed = fixed_tobit(data, weights="weight").posterior_check(draws=2)["observed"]
    y = np.repeat(data["gas"].to_numpy(), data["weight"].astype(int))
    amounts = y[y > 0]
    quantiles = np.quantile(amounts, [0.1, 0.5, 0.9, 1], method="inverted_cdf")
    np.testing.assert_allclose(
        observed, [np.mean(y == 0), amounts.mean(), amounts.std(), *quantiles]
    )


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 4)), min_size=1), st.floats(0.01, 1))
def test_quantiles_of_the_positives(pairs, share):
    y, weights = np.array(pairs).T
    found = predictive.positive_quantiles(y[None].astype(float), weights, [share])[share][0]
    amounts = np.repeat(y, weights * (y > 0))
    if len(amounts):
        assert np.mean(amounts < found) < share <= np.mean(amounts <= found) + 1e-9
    else:
        assert np.isnan(found)


def test_replicas_have_the_known_distribution(monkeypatch):
    monkeypatch.setattr(replicas, "_CELLS", 300 * 700)  # So that they come in several batches.
    table = fixed_tobit(households()).posterior_check(draws=3000, level=0.9)
    expected = stats.binom.ppf([0.5, 0.05, 0.95], 300, stats.norm.cdf(-0.5)) / 300
    found = table.loc["share_zero", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(found, expected, atol=1.01 / 300)
    amounts = stats.truncnorm(-0.5, np.inf, 1, 2)
    assert table.loc["mean_positive", "estimate"] == pytest.approx(amounts.mean(), abs=0.01)
    assert table.loc["median_positive", "estimate"] == pytest.approx(amounts.median(), abs=0.02)


def test_groups_show_a_miss_that_the_overall_share_hides():
    wrong, right = (posterior(name).posterior_check("z > 0") for name in ("tobit", "Hurdle"))
    extremity = [
        (table.xs("share_zero", level=-1)["p_above"] - 0.5).abs() for table in (wrong, right)
    ]
    assert extremity[0].min() > 0.49
    assert extremity[1].max() < 0.45
    assert 0.05 < posterior("tobit").posterior_check().loc["share_zero", "p_above"] < 0.95


def test_a_group_without_buyers_has_zeros_but_no_amounts():
    table = posterior("tobit").posterior_check("gas > 0", draws=20).xs(0)
    assert table.loc["share_zero", "observed"] == pytest.approx(1)
    assert table.loc["mean_positive", ["observed", "p_above"]].isna().all()


def test_a_prior_check_follows_the_prior():
    priors = {"amount[Intercept]": "normal(2, 0.001)", "sigma": "lognormal(0, 0.001)"}
    tight = tobit(households(), "gas ~ 1", priors=priors).prior_check().loc["share_zero"]
    wide = tobit(households(), "gas ~ 1").prior_check().loc["share_zero"]
    assert tight["estimate"] == pytest.approx(stats.norm.cdf(-2), abs=0.005)
    assert tight["p_above"] == 0
    assert wide["lower"] < 0.05 < 0.8 < wide["upper"]


def test_calibration_bins_hold_wilson_intervals():
    data = households()
    table = fixed_tobit(data, slope=1.0).calibration(bins=3, level=0.9)
    for (_, row), (_, part) in zip(
        table.iterrows(), data.groupby(pd.qcut(data["x"], 3), observed=True), strict=True
    ):
        buyers = int((part["gas"] > 0).sum())
        interval = stats.binomtest(buyers, 100).proportion_ci(0.9, "wilson")
        predicted = stats.norm.cdf((1 + part["x"]) / 2).mean()
        np.testing.assert_allclose(row, [100, predicted, buyers / 100, *interval])
    assert len(fixed_tobit(data).calibration()) == 1


def test_residuals_are_those_of_the_exact_distribution():
    data = households()
    found = fixed_tobit(data, slope=1.0).residuals(draws=20_000)["gas"]
    exact = stats.norm.cdf((data["gas"] - 1 - data["x"]) / 2)
    ranks, bought = stats.norm.cdf(found), data["gas"] > 0
    assert found.index.equals(data.index)
    np.testing.assert_allclose(ranks[bought], exact[bought], atol=0.015)
    assert stats.kstest(ranks[~bought] / exact[~bought], "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_passes_the_checks_on_its_own_outcomes(family):
    """Simulation, likelihood and predictions must all describe one distribution."""
    source = posterior(family)
    data = source.model.at(source.params).simulate(households(1500, seed=1), seed=2)
    result = small_model(family, data).at(source.params)
    residuals = result.residuals(draws=50)
    assert residuals.columns.tolist() == result.model.outcomes
    for good in residuals:
        assert stats.kstest(residuals[good], "norm").pvalue > 0.001
    assert result.posterior_check(draws=1000)["p_above"].between(0.001, 0.999).all()
    bins = result.calibration(bins=4, level=0.999)
    assert bins["predicted"].between(bins["lower"] - 0.003, bins["upper"] + 1e-9).all()
    assert np.isfinite(result.model.prior_check(draws=50)["observed"]).all()
    assert np.isfinite(source.prior_sensitivity()[["prior", "likelihood", "shift"]]).all(axis=None)


def test_residuals_see_a_wrong_model():
    result = fixed_tobit(households(1500), mean=0.0, slope=1.0)
    assert stats.kstest(result.residuals(draws=50)["gas"], "norm").pvalue < 1e-6


def normal_mean(prior):
    """25 amounts far from zero with a known deviation of 1: the data's precision is 25."""
    data = pd.DataFrame({"y": 50 + stats.norm.ppf((np.arange(25) + 0.5) / 25)})
    priors = {"amount": prior, "sigma": "lognormal(0, 0.001)"}
    result = sampled(bh.Hurdle("y ~ 1", data, dist="normal", priors=priors), 4000)
    return result.prior_sensitivity().loc["amount[Intercept]"]


def test_power_scaling_of_a_normal_mean():
    assert normal_mean("normal(50, 10)")["diagnosis"] == "data decide"
    assert normal_mean("normal(50, 0.02)")["diagnosis"] == "prior decides"
    conflict = normal_mean("normal(51, 0.2)")
    assert conflict["diagnosis"] == "prior and data pull apart"
    # The mean is 50 + a / (1 + a) at power a, and the deviation at a = 1 is 1 / sqrt(50).
    assert conflict["shift"] == pytest.approx(np.log(2) * np.sqrt(50) / 4, rel=0.05)


def test_power_scaling_agrees_with_arviz():
    statistics = compat._array_statistics()
    if statistics is None:
        pytest.skip("ArviZ has power-scaling from 1.0")
    result = posterior("Hurdle")
    model, found = record_of(result.model), result.prior_sensitivity()
    u = model.layout.standardised(record_of(result).chains)
    densities = {
        "prior": model.prior.log_density(u),
        "likelihood": model.likelihood.terms(u).sum(-1),
    }
    powers = 1 / 1.01, 1.01
    for part, density in densities.items():
        weights = [np.exp(statistics.power_scale_lw(density, a, axis=None)) for a in powers]
        theirs = [
            statistics.power_scale_sense(record_of(result).chains[..., j], *weights, *powers)
            for j in range(len(found))
        ]
        np.testing.assert_allclose(found[part], theirs, rtol=0.1)


def test_the_recorded_log_posterior_is_the_prior_plus_the_likelihood():
    result = sampled(tobit(households(), weights="weight", priors={"sigma": "half_normal(3)"}), 50)
    model = result.model
    u = record_of(model).layout.standardised(record_of(result).chains)
    total = (
        record_of(model).prior.log_density(u)
        + record_of(model).likelihood.terms(u) @ record_of(model).rows.weights
    )
    assert np.ptp(record_of(result).sampler_stats["lp"] - total) < 1e-8


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda fit: fit.posterior_check(by="regio"), bh.DataError, "region"),
        (lambda fit: fit.posterior_check(good="oil"), bh.SpecError, "'gas'"),
        (lambda fit: fit.posterior_check(level=95), bh.SpecError, "between 0 and 1"),
        (lambda fit: fit.posterior_check(draws=10**12), bh.SpecError, "limit"),
        (lambda fit: fit.residuals(draws=0), bh.SpecError, "at least 1"),
        (lambda fit: fit.calibration(bins=0), bh.SpecError, "at least 1"),
        (lambda fit: altered(fit, method="ml").prior_sensitivity(), bh.FitError, r"sample\(\)"),
    ],
)
def test_bad_checks(call, error, words):
    with pytest.raises(error, match=words):
        call(posterior("tobit"))
