"""Amounts that are known only within `bounds`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.bridge.graphs import household_terms, pm, point_of
from tests.bridge.graphs import uncompiled as uncompiled
from tests.hurdle.forms import fitted, survey, truth
from tests.hurdle.test_amount_distributions import VALUES, build, rule
from tests.small_models import sampled
from tests.support import assert_gradient_is_exact

BOUNDS = ("low", "high")
CUTS = np.array([0, 1, 2, 4, 8, np.inf])
KNOWN = VALUES | {"precision": 7.0, "dispersion": 1.3, "variance_power": 1.4, "skew": -0.4}


def card():
    """The synthetic gamma amounts, as answers on a card. The outcome only says who buys."""
    data = survey()
    place = np.searchsorted(CUTS, data.gamma).clip(1)
    return data.assign(low=CUTS[place - 1], high=CUTS[place], gamma=1.0 * (data.gamma > 0))


def model_of(data=None, terms="x", **changes):
    options = {"selection": "z", "dist": "gamma", "link": "logit", "bounds": BOUNDS} | changes
    return bh.Hurdle(f"gamma ~ {terms}", card() if data is None else data, **options)


@cache
def bracketed():
    return model_of().fit_ml(draws=100)


def _form(dist, quick=False, power=None, **options):
    options = {"dist": dist, "selection": "1"} | options
    return pytest.param(
        {"power": power}, options, id=f"{options} {power}", marks=[pytest.mark.slow] * (not quick)
    )


@pytest.mark.parametrize(
    ("values", "options"),
    [
        _form("lognormal", quick=True, correlated=True),
        _form("lognormal", corner=True, purchase="1", correlated=True),
        _form("normal", quick=True, correlated=True, lower=0.1),
        _form("normal", corner=True, selection=None),
        _form("ihs", purchase="1", link="logit"),
        _form("boxcox", quick=True, power=0.4, correlated=True),
        _form("boxcox", power=-0.4, correlated=True),
        _form("boxcox", power=0.4, corner=True),
        _form("gamma", quick=True, purchase="1"),
        _form("gamma", correlated=True),
        _form("gengamma", lower=0.1, corner=True),
        _form("beta", quick=True),
        _form("beta", correlated=True, lower=0.1),
        _form("tweedie", quick=True, corner=True),
        _form("tweedie"),
    ],
)
def test_a_bracket_has_the_integral_of_the_density(values, options):
    lower, values = options.get("lower", 0), KNOWN | values
    low = [0, 0, 0.3, 0.8, np.nan, 0.5]
    high = [0, 0.3, 0.8, 1.0 if options["dist"] == "beta" else np.nan, np.inf, 0.5]
    data = {"y": [lower, 1, 1, 1, 1, 1], "low": low, "high": high}
    model = bh.Hurdle("y ~ 1", data, bounds=BOUNDS, **options)
    params = {name: values[name] for name in model.parameter_names}
    zero, first, second, top, unknown, exact = np.exp(model.loglik(params))
    assert zero + first + second + top == pytest.approx(1, abs=1e-9)
    assert zero + unknown == pytest.approx(1, abs=1e-9)
    least = 1e-10 if options.get("corner") else 1e-25  # Without a shift the density has a pole.
    for chance, ends in ((first, (lower or least, 0.3)), (second, (0.3, 0.8))):
        y, widths = rule(*ends)
        density = np.exp(build([lower, 0.5, *y], values, **options)[0].loglik(params))
        assert [zero, exact, chance] == pytest.approx([*density[:2], density[2:] @ widths], 1e-7)
    assert_gradient_is_exact(model, params)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-20, 20), st.floats(1e-4, 3), st.sampled_from(["lognormal", "gengamma"]))
def test_a_bracket_keeps_its_digits_in_both_tails(start, width, dist):
    data = {"y": [1, 1], "low": [np.exp(start), 7], "high": [np.exp(start + width), 7]}
    model = bh.Hurdle("y ~ 1", data, bounds=BOUNDS, dist=dist)
    params = dict.fromkeys(model.parameter_names, 0.0) | {"sigma": 1.0}
    ends = np.sort(-np.sign(start + 1e-99) * np.array([start, start + width]))
    right = np.log(np.diff(special.ndtr(ends)))[0]
    assert model.loglik(params)[0] == pytest.approx(right, abs=1e-8)


def test_brackets_recover_the_truth_and_the_mean():
    fit = bracketed()
    assert (fit.converged, fit.warnings) == (True, ())
    assert ((fit.params - truth("gamma")) / fit.se).abs().max(skipna=False) < 3
    assert fit.average().estimate.item() == pytest.approx(survey().gamma.mean(), rel=0.05)


def test_the_outcome_only_says_who_buys_and_others_bounds_are_not_read():
    data = card().assign(gamma=survey().gamma)
    data.loc[data.gamma == 0, list(BOUNDS)] = [999.0, -9.0]
    data["high"] = data.high.replace(np.inf, np.nan)
    pd.testing.assert_series_equal(model_of(data).fit_map().params, model_of().fit_map().params)


def test_equal_bounds_are_exact_amounts_and_a_scale_changes_no_comparison():
    data = survey().eval("low = gamma").eval("high = gamma")
    params = fitted("gamma").params
    np.testing.assert_allclose(model_of(data).loglik(params), fitted("gamma").model.loglik(params))
    data = data.where(data.x > 0, card())
    plain, scaled = (model_of(data, scale=scale).fit_ml(draws=5) for scale in (None, "geometric"))
    assert plain.aic == pytest.approx(scaled.aic)


def test_amounts_below_detection_limits_that_differ_by_row():
    data = survey().assign(high=lambda d: np.maximum(d.gamma, d.cap))
    data["low"] = data.gamma.where(data.gamma > data.cap, 0.0)
    law = stats.gamma(2, scale=np.exp(1 + 0.4 * data.x) / 2)
    amounts = np.where(data.low > 0, law.logpdf(data.high), law.logcdf(data.high))
    buying = stats.bernoulli.logpmf(data.gamma > 0, special.expit(0.6 + 0.8 * data.z))
    right = buying + (data.gamma > 0) * amounts
    np.testing.assert_allclose(model_of(data).loglik(truth("gamma")), right)


def test_checks_see_the_replicas_through_the_same_brackets():
    data = card()
    data.loc[::7, list(BOUNDS)] = np.nan
    fit = model_of(data).fit_ml(draws=100)
    assert (fit.nobs, fit.warnings) == (len(data), ())
    check = fit.posterior_check(draws=100)
    assert check.p_above.between(0.05, 0.95).all()
    assert check.loc["max"].tolist() == [12, 12, 12, 12, 0.5]
    assert stats.kstest(fit.residuals(draws=100).squeeze(), "norm").pvalue > 0.01
    assert np.isnan(fit.pseudo_r2()["r2"])


def test_a_wrong_distribution_of_the_brackets_is_noticed():
    wrong = model_of(fixed={"amount[Intercept]": 0.5}).fit_ml(draws=100)
    assert [text.code for text in wrong.warnings] == ["misses_mean"]
    assert wrong.posterior_check(draws=100).p_above["mean_positive"] < 0.05


def test_simulated_data_can_be_fitted_again():
    drawn = bracketed().simulate(seed=0)
    assert (drawn[list(BOUNDS)].eq(drawn.gamma, axis=0)).all(axis=None)
    again = bh.from_spec(bracketed().model.spec, drawn).fit_ml(draws=5)
    assert ((again.params - bracketed().params) / again.se).abs().max() < 3


@pytest.mark.parametrize("with_data", [False, True])
def test_a_saved_fit_predicts_without_bounds(with_data, tmp_path):
    bracketed().save(tmp_path / "fit.nc", data=with_data)
    again, new = bh.load(tmp_path / "fit.nc"), card()[["x", "z"]].head()
    pd.testing.assert_frame_equal(again.predict(new), bracketed().predict(new))
    assert not with_data or again.model.loglik(again.params).sum() == pytest.approx(again.loglik)


def test_brackets_are_ranked_against_brackets_only():
    ranking = bh.rank_hurdles(
        "gamma ~ x", card(), selection="z", link="logit", bounds=BOUNDS, models="Cragg",
        dist=["gamma", "lognormal"],
    )  # fmt: skip
    assert ranking.table.aic["Cragg, gamma"] == pytest.approx(bracketed().aic)
    for call in (lambda a, b: bh.compare([a, b]), bh.vuong, bh.lr_test):
        with pytest.raises(bh.SpecError, match=r"probability of a bracket.*same `bounds`"):
            call(bracketed(), fitted("gamma"))
    with pytest.raises(bh.DataError, match="'high' differs"):
        bh.compare([bracketed(), model_of(card().replace({"high": {8: 9}})).fit_ml(draws=5)])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": "low"}, "must name two columns"),
        ({"bounds": (0, 5)}, "must name two columns"),
        ({"bounds": ("gamma", "high")}, "a column of their own"),
        ({"upper": 9}, "`upper` cannot be used with `bounds`"),
        ({"dist": "lognormal", "negative_shift": True}, "`bounds` leave unknown"),
    ],
)
def test_what_is_no_model_is_refused(changes, words):
    with pytest.raises(bh.SpecError, match=words):
        model_of(**changes)


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (3, 2, r"bounds cross.* 1 row \(7\).*\(low, high\)"),
        (-9, 2, "negative or infinite in 1 row"),
        (np.inf, np.inf, "negative or infinite in 1 row"),
        (0, 0, "not above zero in 1 row"),
    ],
)
def test_a_bracket_that_holds_nothing_is_refused_in_old_and_new_data(low, high, words):
    data = card()
    data.loc[7, ["gamma", *BOUNDS]] = [1, low, high]
    with pytest.raises(bh.DataError, match=words):
        model_of(data)
    with pytest.raises(bh.DataError, match=words):
        record_of(bracketed().model).read(data, observed=True)


def test_too_few_brackets_are_reported():
    with pytest.raises(bh.DataError, match="one bracket"):
        model_of(card().assign(low=0.0, high=5.0))
    data = card().assign(low=lambda d: 2.0 * (d.low >= 2), high=lambda d: d.low.map({0: 2}))
    assert model_of(data, dist="lognormal").fit_ml(draws=5).warnings


def test_what_needs_exact_amounts_is_refused():
    fit = bracketed()
    for call in (
        lambda: fit.total(calibration="multiplicative"),
        lambda: bh.plots.predicted_actual(fit),
        lambda: bh.distributions.Hurdle.dist(amount=0.0, sigma=1.0, bounds=(0, 1)),
    ):
        with pytest.raises(bh.SpecError, match="`bounds`"):
            call()


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_pymc_has_the_likelihood_of_the_brackets_and_of_no_other_outcomes():
    model = model_of(card().head(80))
    layout, graph = record_of(model).layout, model.to_pymc(observed=True)
    point = point_of(model, layout.standardised(layout.vector(truth("gamma"))))
    np.testing.assert_allclose(household_terms(graph, point), model.loglik(truth("gamma")))
    with pytest.raises(bh.SpecError, match="`bounds`"):
        pm.logp(graph["gamma"], np.ones(80))


@pytest.mark.slow
def test_nuts_loo_and_folds_agree_with_ml():
    posterior, fit = sampled(model_of()), bracketed()
    assert ((posterior.params - fit.params) / fit.se).abs().max() < 0.6
    assert posterior.loo().elpd == pytest.approx(-fit.aic / 2, abs=2.5)
    assert fit.kfold().elpd == pytest.approx(-fit.aic / 2, abs=5)


@pytest.mark.slow
def test_the_command_line_reports_and_ranks_brackets(tmp_path):
    from bayeshurdle.cli.main import main

    card().to_csv(data := tmp_path / "survey.csv", index=False)
    (spec := tmp_path / "spec.toml").write_text(
        'model = "Hurdle"\nformula = "gamma ~ x"\nselection = "z"\ndist = "gamma"\n'
        'link = "logit"\nbounds = ["low", "high"]'
    )
    arguments = ["fit", spec, "--data", data, "--method", "ml", "--rank", "--out", tmp_path / "out"]
    assert main(list(map(str, arguments))) == 0
    assert pd.read_csv(tmp_path / "out" / "ranking.csv").aic.item() == pytest.approx(
        bracketed().aic
    )
    assert "could not" not in (tmp_path / "out" / "report.html").read_text("utf-8")
