"""Posteriors, predictions, comparisons and files of models with group effects."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, ndtr, softmax
from scipy.stats import chi2

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.groups.panels import grid, panel, sampled, two_part, two_part_rows
from tests.small_models import FAMILIES, households, small_model, with_effects

DATA = panel(150, rho=0.5)
SD, RHO = (
    ["group_sd[person,selection]", "group_sd[person,amount]"],
    "group_rho[person,selection,amount]",
)


@pytest.fixture(scope="module")
def ml():
    return two_part(DATA, correlated_groups=True).fit_ml()


@pytest.fixture(scope="module")
def posterior(ml):
    return sampled(ml.model, 1000)


def on_grid(p, data=DATA):
    """The effects on a grid, and for each row the log mass there of the prior and of its group."""
    effects, log_mass = grid(p[SD].to_numpy(), p[RHO], points=41)
    rows = pd.DataFrame(two_part_rows(data, p, *effects))
    return effects, log_mass, rows, rows.groupby(data.person.to_numpy()).transform("sum") + log_mass


def by_importance_sampling(posterior):
    """The posterior mean and deviation, from the integrated likelihood and normal proposals."""
    model, rng = posterior.model, np.random.default_rng(0)
    u = record_of(model).layout.standardised(posterior.draws.to_numpy())
    noise = rng.standard_normal((1200, u.shape[1]))
    trial = u.mean(axis=0) + 1.15 * noise @ np.linalg.cholesky(np.cov(u.T)).T
    target = record_of(model).likelihood.terms(trial) @ record_of(
        model
    ).likelihood.weights + record_of(model).prior.log_density(trial)
    weights, values = (
        softmax(target + 0.5 * (noise**2).sum(axis=1)),
        record_of(model).layout.natural(trial),
    )
    return weights @ values, np.sqrt(weights @ (values - weights @ values) ** 2)


def test_nuts_agrees_with_importance_sampling_of_the_integrated_likelihood(posterior):
    mean, deviation = by_importance_sampling(posterior)
    assert posterior.converged
    assert not record_of(posterior).sampler_stats["diverging"].any()
    assert (np.abs(posterior.params - mean) / deviation).max() < 0.2
    np.testing.assert_allclose(posterior.se, deviation, rtol=0.15)


def test_effects_are_their_conditional_means(ml, posterior):
    effects, _, _, joint = on_grid(ml.params)
    exact = (softmax(joint.to_numpy()[::4], axis=1) @ effects.T).T.ravel()
    table = ml.group_effects()
    assert table.index[0] == ("selection", "p0000")
    np.testing.assert_allclose(table.estimate, exact, atol=2e-3)
    assert np.abs(posterior.group_effects().estimate - exact).mean() < 0.04
    for fit in (ml, posterior):
        own, truth = fit.group_effects().loc["amount"], DATA.true_amount.to_numpy()[::4]
        assert 0.88 < ((own.lower < truth) & (truth < own.upper)).mean() <= 1


def test_a_new_groups_predictions_have_their_closed_forms(ml):
    p, new = ml.params, DATA.head(8).assign(person="a stranger")
    (first, second), spread = p[SD], np.sqrt(1 + p[SD[0]] ** 2)
    index = p["selection[Intercept]"] + p["selection[z]"] * new.z
    level = np.exp(
        p["amount[Intercept]"] + p["amount[x]"] * new.x + (p["sigma"] ** 2 + second**2) / 2
    )
    chance, mean = ndtr(index / spread), level * ndtr((index + p[RHO] * first * second) / spread)
    for fit, data in [(ml, new), (ml, new.drop(columns="person")), (ml.for_new_groups(), DATA[:8])]:
        for what, exact in {
            "p_positive": chance,
            "mean": mean,
            "mean_positive": mean / chance,
        }.items():
            table = fit.predict(data, what, draws=20)
            np.testing.assert_allclose(table.estimate, exact, rtol=2e-4)
            assert table.attrs["groups"] == "person: integrated over new groups"
    with pytest.raises(bh.SpecError, match="needs each household's own group"):
        ml.predict(new, "median")


def test_a_known_groups_prediction_averages_over_its_own_effects(ml):
    (buying, amount), _, _, joint = on_grid(p := ml.params)
    x, z = DATA.x.to_numpy()[:, None], DATA.z.to_numpy()[:, None]
    means = ndtr(p["selection[Intercept]"] + p["selection[z]"] * z + buying)
    means = means * np.exp(
        p["amount[Intercept]"] + p["amount[x]"] * x + amount + p["sigma"] ** 2 / 2
    )
    table = ml.predict()
    np.testing.assert_allclose(
        table.estimate, (softmax(joint, axis=1) * means).sum(axis=1), rtol=0.02
    )
    assert "own effects of known groups" in str(table)
    mixed = ml.predict(pd.concat([DATA[:4], DATA[:4].assign(person="q")]), draws=5)
    np.testing.assert_allclose(mixed.estimate[:4], table.estimate[:4], rtol=1e-6)
    assert "new groups in 4 rows" in mixed.attrs["groups"]
    average = ml.average().iloc[0]
    assert average.lower < average.estimate < average.upper


def test_effects_and_elasticities_follow_slopes_by_group():
    data = panel(40, 10, slope_sd=0.4)
    fit = two_part(data, "x + (1 + x | person)", "z").fit_ml()
    for result in (fit, fit.for_new_groups()):
        high, low = (result.predict(data.assign(x=data.x + h), draws=1) for h in (1e-4, -1e-4))
        table = result.effects("x", draws=1)
        assert table.estimate.iloc[0] == pytest.approx(
            (high - low).estimate.mean() / 2e-4, rel=1e-5
        )
        assert table.attrs["groups"] == high.attrs["groups"]
        assert result.scenario({"x": {"add": 1}}, draws=2).attrs["groups"] == high.attrs["groups"]
        assert result.elasticity("x", draws=2).attrs["groups"] == high.attrs["groups"]


def test_simulation_keeps_known_groups_and_draws_new_ones(ml):
    def means(fit):
        drawn = fit.posterior_predictive(200, seed=0)["posterior_predictive"]["y"].to_numpy()[0]
        return drawn, np.log1p(drawn).mean(axis=0).reshape(-1, 4).mean(axis=1)

    truth = DATA.true_amount.to_numpy()[::4]
    assert np.corrcoef(means(ml)[1], truth)[0, 1] > 0.5
    drawn, new = means(ml.for_new_groups())
    assert abs(np.corrcoef(new, truth)[0, 1]) < 0.25
    expected = ml.for_new_groups().predict(what="p_positive", draws=1).estimate.mean()
    assert (drawn > 0).mean() == pytest.approx(expected, abs=0.01)
    big = ml.model.at(ml.params).simulate(panel(1500).assign(x=0.0), seed=0)
    logs = np.log(big.y.where(big.y > 0)).to_numpy().reshape(-1, 4)
    shared = pd.DataFrame(logs).cov().to_numpy()[np.triu_indices(4, 1)].mean()
    assert shared == pytest.approx(ml.params[SD[1]] ** 2, rel=0.25)


def test_loo_by_row_and_by_group_match_their_definitions(ml, posterior):
    by_row, by_group = posterior.loo(), posterior.loo(cluster="person")
    assert "known groups" in str(by_row)
    assert "new groups" in str(by_group)
    rows, groups = [], []
    for _, p in posterior.draws[::20].iterrows():
        _, _, own, joint = on_grid(p)
        groups.append(logsumexp(joint, axis=1))
        rows.append(groups[-1] - logsumexp(joint - own, axis=1))
    exact_rows, exact_groups = (-logsumexp(-np.array(v), axis=0, b=1 / 100) for v in (rows, groups))
    assert by_row.elpd == pytest.approx(exact_rows.sum(), abs=4)
    assert by_group.elpd == pytest.approx(exact_groups.sum() / 4, abs=2)
    assert by_group.p == pytest.approx(8, abs=2)
    assert ml.kfold(5, cluster="person").elpd == pytest.approx(by_group.elpd, abs=5)
    assert ml.kfold(10).elpd == pytest.approx(by_row.elpd, abs=12)


def test_kfold_by_group_scores_the_integrated_likelihood(ml):
    score = ml.kfold(3, cluster="person")
    held = (score.pointwise.fold == 0).to_numpy()
    p = two_part(DATA[~held], correlated_groups=True).fit_ml().params
    exact = logsumexp(on_grid(p, DATA[held])[3], axis=1).sum() / 4
    assert score.pointwise.elpd[held].sum() == pytest.approx(exact, abs=0.02)


def test_comparisons_prefer_the_model_with_effects(ml, posterior):
    pooled = two_part(DATA, "x", "z")
    table = bh.compare({"pooled": sampled(pooled), "panel": posterior}, cluster="person")
    assert list(table.index) == ["panel", "pooled"]
    assert table.columns.name == "for new groups"
    assert bh.compare({"pooled": pooled.fit_ml(), "panel": ml}).index[0] == "panel"
    assert ml.aic == pytest.approx(-2 * ml.loglik + 16, abs=0.01)


def test_vuongs_test_has_one_term_a_group(ml):
    other = bh.Hurdle("y ~ x + (1 | person)", DATA, corner=True, dist="normal").fit_ml()
    gaps = ml.model.loglik(ml.params) - other.model.loglik(other.params)
    assert bh.vuong(ml, other).statistic == pytest.approx(gaps.sum() / np.sqrt(150 * gaps.var()))


def test_a_deviation_at_zero_is_tested_against_the_boundary_mixture():
    data = panel(seed=3, sd=(0.0, 0.3))
    small, large = (two_part(data, terms, "z").fit_ml() for terms in ("x", "x + (1 | person)"))
    test = bh.lr_test(small, large)
    assert test.statistic == pytest.approx(2 * (large.loglik - small.loglik), abs=0.01)
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1) / 2)
    assert not any("boundary" in text for text in test.warnings)


def test_crossed_groupings_are_sampled_scored_and_saved(tmp_path):
    data = panel(40, 6)
    data["y"] *= np.exp(0.3 * (data.wave - 2.5))
    fit = sampled(two_part(data, "x + (1 | person) + (1 | wave)", "z"), 600)
    assert not record_of(fit).sampler_stats["diverging"].any()
    waves = fit.group_effects("wave").estimate
    assert np.abs(waves - waves.mean() - 0.3 * (np.arange(6) - 2.5)).max() < 0.35
    assert fit.group_effects().index.names == ["grouping", "effect", "group"]
    assert "Groups by wave: 6" in str(fit.summary())
    assert fit.loo(cluster="person").elpd < fit.loo().elpd + 2
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bh.load(tmp_path / "fit.nc").predict(), fit.predict())


def test_weights_and_rescaling_sample_the_integrated_likelihood():
    data = panel(80).assign(w=lambda d: 1.0 + d.region)
    model = two_part(data, selection="z", weights="w")
    fit, mode = sampled(model, 1000, rescale=True), model.fit_ml()
    mean, deviation = by_importance_sampling(fit)
    assert (np.abs(fit.params - mean) / deviation).max() < 0.4
    np.testing.assert_allclose(fit.se, mode.se, rtol=0.25)
    assert len(fit.group_effects()) == 80


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_a_saved_or_pickled_fit_answers_as_before(method, request, tmp_path):
    fit = request.getfixturevalue(method)
    fit.save(tmp_path / "fit.nc")
    for again in (bh.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.model.spec == fit.model.spec
        pd.testing.assert_frame_equal(again.group_effects(), fit.group_effects())
        pd.testing.assert_frame_equal(again.predict(draws=20), fit.predict(draws=20))


def test_without_the_data_a_file_keeps_no_small_group(tmp_path):
    data = panel(60).assign(
        place=lambda d: np.where(d.index < 8, d.person, "r" + d.region.astype(str))
    )
    fit = two_part(data, "x + (1 | place)", "z").fit_ml()
    with pytest.warns(bh.BayesHurdleWarning, match="leaves out the labels and effects of 2 groups"):
        fit.save(tmp_path / "fit.nc", data=False)
    again = bh.load(tmp_path / "fit.nc")
    assert list(again.group_effects().loc["amount"].index) == [f"r{k}" for k in range(6)]
    content = (tmp_path / "fit.nc").read_bytes()
    assert b"p0000" not in content
    assert record_of(fit).effects_by_group["place"].draws[0, 0].tobytes() not in content
    found, new = again.predict(data, draws=5), fit.for_new_groups().predict(data, draws=5)
    np.testing.assert_allclose(found.estimate[:8], new.estimate[:8])
    np.testing.assert_allclose(found.estimate[8:], fit.predict(draws=5).estimate[8:])


def test_checks_and_plots_work(ml, posterior):
    matplotlib.use("agg")
    for fit in (ml, posterior, posterior.for_new_groups()):
        assert abs(fit.residuals(draws=100).to_numpy().mean()) < 0.15
        assert np.isfinite(fit.posterior_check(draws=50).select_dtypes("number")).all(axis=None)
    assert ml.warnings == ()
    assert (posterior.prior_sensitivity().diagnosis[:5] == "data decide").all()
    assert posterior.idata["log_likelihood"]["y"].shape == (2, 1000, 600)
    assert ml.model.prior_predictive(5, seed=0)["prior_predictive"]["y"].shape == (1, 5, 600)
    (line,) = [
        ln for ln in bh.plots.group_effects(ml, effect="amount").lines if len(ln.get_xdata()) > 2
    ]
    np.testing.assert_allclose(line.get_ydata(), np.sort(ml.group_effects().estimate["amount"]))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_integrates_its_own_likelihood(family):
    data = households(120).assign(shift=0.0)
    model = small_model(family, data, **with_effects(family))
    params = small_model(family, data).fit_map().params.to_dict()
    (name,) = set(model.parameter_names) - set(params)
    (effects,), log_mass = grid([0.4], points=25)
    offset = with_effects(family, "offset(shift)")
    rows = [small_model(family, data.assign(shift=e), **offset).loglik(params) for e in effects]
    totals = pd.DataFrame(np.transpose(rows)).groupby(data.region.to_numpy()).sum()
    exact = logsumexp(totals + log_mass, axis=1)
    np.testing.assert_allclose(model.loglik(params | {name: 0.4}), exact, atol=2e-3)
    fit = model.fit_map(draws=20)
    assert np.isfinite(fit.predict(data[:5], draws=3).to_numpy()).all()
    assert fit.for_new_groups().simulate(seed=0)[model.outcomes].notna().all(axis=None)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_posterior_of_many_small_groups_reports_the_likelihood_at_its_mode(correlated):
    model = two_part(panel(600, 3, sd=(1.5, 0.5)), correlated_groups=correlated)
    posterior, mode = sampled(model, 600), model.fit_map()
    assert posterior.loglik == pytest.approx(mode.loglik, abs=0.1)
    assert ((posterior.params - mode.params) / mode.se).abs().max() < 0.4
