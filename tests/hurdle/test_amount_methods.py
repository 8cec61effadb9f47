"""Gamma, count, limited and shifted amounts through each method of a model and of a result."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.hurdle.forms import FORMS, SOME_FORMS, fitted, model_of, survey, truth
from tests.small_models import sampled


@pytest.mark.parametrize("name", FORMS)
def test_ml_and_map_find_the_truth(name):
    fit = fitted(name)
    assert fit.converged
    # A zero-inflated Tweedie has a lower peak too, at which selection gives all the zeros.
    assert ["local maxima" in text for text in fit.warnings] == [True] * (name == "tweedie")
    assert ((fit.params - truth(name)) / fit.se).abs().max(skipna=False) < 3.5
    assert ((fit.model.fit_map().params - fit.params) / fit.se).abs().max() < 0.5


@pytest.mark.parametrize("name", SOME_FORMS)
def test_nuts_and_loo_agree_with_ml_and_aic(name):
    fit, posterior = fitted(name), sampled(model_of(name))
    assert ((posterior.params - fit.params) / fit.se).abs().max() < 0.6
    np.testing.assert_allclose(posterior.se, fit.se, rtol=0.25)
    assert posterior.loo().elpd == pytest.approx(-fit.aic / 2, abs=2.5)


@pytest.mark.parametrize("name", SOME_FORMS)
def test_the_default_prior_covers_the_data_in_any_unit(name):
    check = model_of(name).prior_check(draws=100, seed=0).drop("max")
    assert ((check.lower <= check.observed) & (check.observed <= check.upper)).all()
    if record_of(fitted(name).model).family.is_discrete or name == "beta":  # They have no unit.
        return
    data, options = survey(), FORMS[name][0]
    limits = {key: 1e4 * v for key, v in options.items() if isinstance(v, float)}
    data[[name, "cap"]] *= 1e4
    here, there = (
        m.fit_map().predict().estimate for m in (model_of(name), model_of(name, data, **limits))
    )
    np.testing.assert_allclose(there, 1e4 * here, rtol=1e-4)


@pytest.mark.parametrize("name", FORMS)
def test_residuals_are_standard_normal_and_checks_count_the_buyers(name):
    fit, y = fitted(name), survey()[name]
    assert stats.kstest(fit.residuals(draws=100).squeeze(), "norm").pvalue > 0.01
    buys, check = y > FORMS[name][0].get("lower", 0), fit.posterior_check(draws=100)
    assert check.observed["share_zero"] == pytest.approx(1 - buys.mean())
    assert check.observed["mean_positive"] == pytest.approx(y[buys].mean())
    assert check.p_above[["share_zero", "mean_positive"]].between(0.05, 0.95).all()
    bins = fit.calibration()
    assert np.average(bins.observed, weights=bins.households) == pytest.approx(buys.mean())


def test_outcomes_in_single_precision_are_still_at_their_limits():
    data = survey().astype({"limited": np.float32})
    fit = model_of("limited", data).fit_ml()
    assert fit.loglik == pytest.approx(fitted("limited").loglik, abs=1e-3)
    np.testing.assert_allclose(
        fit.residuals(draws=50), fitted("limited").residuals(draws=50), atol=0.3
    )


@pytest.mark.parametrize("name", FORMS)
def test_effects_and_elasticities_are_those_of_the_predictions(name):
    fit, data = fitted(name), survey()

    def mean(**changes):
        return fit.predict(data.assign(**changes), draws=2).estimate.mean()

    slope = (mean(x=data.x + 1e-5) - mean(x=data.x - 1e-5)) / 2e-5
    assert fit.effects("x", draws=2).estimate.iloc[0] == pytest.approx(slope, rel=1e-5)
    parts = fit.scenario({"z": {"add": 0.5}}, draws=2).estimate
    assert parts["mean_change"] == pytest.approx(mean(z=data.z + 0.5) - mean())
    states, lower = (data, data.assign(z=data.z + 0.5)), FORMS[name][0].get("lower", 0)
    before, after = (fit.predict(d, "p_positive", draws=2).estimate for d in states)
    amount = sum(fit.predict(d, "mean_positive", draws=2).estimate for d in states) / 2 - lower
    assert parts["participation"] == pytest.approx(((after - before) * amount).mean())
    rise = fit.elasticity("x", change=0.01, draws=2).estimate["aggregate"]
    assert rise == pytest.approx((mean(x=1.01 * data.x) / mean() - 1) / 0.01)


@pytest.mark.parametrize("name", SOME_FORMS)
@pytest.mark.parametrize("with_data", [False, True])
def test_specs_and_saved_fits_give_the_same_model(name, with_data, tmp_path):
    fit, data = fitted(name), survey()
    assert bh.from_spec(fit.model.spec, data).loglik(fit.params).sum() == pytest.approx(fit.loglik)
    fit.save(tmp_path / "fit.nc", data=with_data)
    again, new = bh.load(tmp_path / "fit.nc"), data.head().drop(columns=name)
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    pd.testing.assert_frame_equal(again.summary().to_frame(), fit.summary().to_frame())


def test_a_cap_can_be_moved_or_lifted():
    fit, data = fitted("limited"), survey()
    lowered = fit.predict(data.drop(columns="limited").assign(cap=data.cap - 1)).estimate.mean()
    assert fit.scenario({"cap": {"add": -1}}).estimate["mean_after"] == pytest.approx(lowered)
    lifted = fit.predict(data.assign(cap=1e6)).estimate
    np.testing.assert_allclose(fit.predict(what="mean_uncapped").estimate, lifted)


def test_only_buyers_need_their_cap():
    data = survey()
    data["cap"] = data.cap.where(data.limited > 0.3)
    fit = model_of("limited", data).fit_ml()
    assert fit.loglik == pytest.approx(fitted("limited").loglik)
    assert bh.compare([fit, fitted("limited")]).aic_diff.max() < 1e-6


def test_a_comparison_splits_at_the_lower_limit():
    fits = {"both": fitted("limited"), "less": model_of("limited", selection="1").fit_ml()}
    buys = survey().limited > 0.3
    scores = [
        stats.bernoulli.logpmf(buys, fit.predict(what="p_positive").estimate).sum()
        for fit in fits.values()
    ]
    assert bh.compare(fits).zeros_diff["less"] == pytest.approx(2 * (scores[0] - scores[1]))


@pytest.mark.parametrize("call", [lambda a, b: bh.compare([a, b]), bh.vuong, bh.lr_test])
@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("negbin", {"dist": "gamma"}, "probability of a count and the other the density"),
        ("capped_gamma", {"upper": None}, "different upper limits"),
        ("limited", {"upper": 2.6}, "different upper limits"),
        ("limited", {"lower": 0, "selection": None, "corner": False}, "different lower limits"),
    ],
)
def test_probabilities_and_densities_are_not_compared(call, name, changes, words):
    with pytest.raises(bh.SpecError, match=words):
        call(fitted(name), model_of(name, **changes).fit_ml(starts=1))


def test_tests_choose_the_true_amount():
    lognormal = model_of("gamma", dist="lognormal").fit_ml()
    ratios = fitted("gamma").model.loglik(fitted("gamma").params)
    ratios = ratios - lognormal.model.loglik(lognormal.params)
    z = ratios.mean() / stats.sem(ratios, ddof=0)
    assert bh.vuong(fitted("gamma"), lognormal).statistic == pytest.approx(z)
    assert z > 0
    general = bh.lr_test(fitted("gengamma"), model_of("gengamma", dist="lognormal").fit_ml())
    assert general.df == 1
    assert general.pvalue < 0.01
    poisson = model_of("negbin", dist="poisson").fit_ml()
    inflation = bh.lr_test(fitted("negbin"), poisson)
    assert inflation.pvalue < 1e-6
    assert any("boundary" in text for text in inflation.warnings)


def test_distributions_are_ranked_in_the_models_that_they_have():
    ranking = bh.rank_hurdles(
        "capped_gamma ~ x", survey(), selection="z", dist=["lognormal", "gamma"], upper=6.0,
        link="logit", models=["Tobit", "Cragg"],
    )  # fmt: skip
    assert list(ranking.results) == ["Cragg, gamma", "Cragg, lognormal", "Tobit, lognormal"]
    assert ranking.best.loglik == pytest.approx(
        model_of("capped_gamma", link="logit").fit_ml().loglik
    )
    assert "Left out: Tobit, gamma." in repr(ranking)


def test_counts_are_ranked_and_selection_does_not_inherit_the_exposure():
    data = survey().assign(years=lambda d: d.cap / 2)
    ranking = bh.rank_hurdles(
        "negbin ~ offset(np.log(years)) + x + z", data, dist=["poisson", "negbin"]
    )
    assert len(ranking.results) == 6
    assert (ranking.best.model.spec["dist"], ranking.best.model.spec["selection"]) == (
        "negbin",
        "x + z",
    )
    with pytest.raises(bh.SpecError, match="mixes counts and continuous"):
        bh.rank_hurdles("negbin ~ x", data, dist=["negbin", "gamma"])
    with pytest.raises(bh.SpecError, match=r"None of these models exists.*never zero"):
        bh.rank_hurdles("gamma ~ x", data, dist="gamma", models="Tobit")


@pytest.mark.parametrize(
    ("name", "changes", "remedy"),
    [
        ("negbin", {"dist": "lognormal"}, 'dist="negbin" or "poisson"'),
        ("capped_gamma", {"upper": None}, "`upper=`"),
        ("limited", {"lower": 0, "selection": None, "corner": False}, "`lower=`"),
    ],
)
def test_warnings_name_the_option_that_mends_the_fit(name, changes, remedy):
    assert any(remedy in text for text in model_of(name, **changes).fit_ml().warnings)


def test_a_missed_mean_names_the_gamma():
    rng = np.random.default_rng(0)
    data = {"y": rng.gamma(0.6, 1, 3000) * (rng.random(3000) < 0.7)}
    (warning,) = bh.Hurdle("y ~ 1", data, selection="1").fit_ml().warnings
    assert 'dist="gamma" or "gengamma"' in warning
    assert bh.Hurdle("y ~ 1", data, selection="1", dist="gamma").fit_ml().warnings == ()


def panel(people=150, waves=4):
    rng = np.random.default_rng(0)
    person, x = np.repeat(np.arange(people), waves), rng.standard_normal(people * waves)
    mean = np.exp(1 + 0.4 * x + 0.7 * rng.standard_normal(people)[person])
    buys = rng.random(len(x)) < 0.7
    outcomes = {"spend": buys * rng.gamma(2, mean / 2), "visits": rng.poisson(mean)}
    return pd.DataFrame({**outcomes, "x": x, "person": person})


@pytest.mark.slow
def test_a_gamma_hurdle_with_effects_by_person():
    data = panel()
    model = bh.Hurdle("spend ~ x + (1 | person)", data, selection="1", dist="gamma", link="logit")
    fit = model.fit_ml()
    known = pd.Series([special.logit(0.7), 1, 0.4, 2, 0.7], fit.params.index)
    assert ((fit.params - known) / fit.se).abs().max() < 3
    selection, level, slope, shape, deviation = fit.params
    nodes = np.linspace(-8, 8, 401)[:, None]
    mean, y = np.exp(level + slope * data.x.to_numpy() + deviation * nodes), data.spend.to_numpy()
    rows = np.where(y > 0, stats.gamma.logpdf(y, shape, scale=mean / shape), 0)
    rows = rows + stats.bernoulli.logpmf(y > 0, special.expit(selection))
    people = rows.reshape(401, -1, 4).sum(axis=2) + stats.norm.logpdf(nodes) + np.log(0.04)
    assert fit.loglik == pytest.approx(special.logsumexp(people, axis=0).sum(), abs=5e-3)
    new = fit.predict(pd.DataFrame({"x": [0.0], "person": [-1]})).estimate.iloc[0]
    assert new == pytest.approx(special.expit(selection) * np.exp(level + deviation**2 / 2))
    assert ((sampled(model).params - fit.params) / fit.se).abs().max() < 0.6


def test_one_row_a_group_identifies_an_effect_for_a_poisson_alone():
    data = panel(800, 1)
    fit = bh.Hurdle("visits ~ x + (1 | person)", data, corner=True, dist="poisson").fit_ml()
    assert abs(fit.params.iloc[-1] - 0.7) < 3 * fit.se.iloc[-1]
    with pytest.raises(bh.DataError, match="one row"):
        bh.Hurdle("visits ~ x + (1 | person)", data, corner=True, dist="negbin")
