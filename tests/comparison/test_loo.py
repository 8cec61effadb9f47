"""LOO, WAIC and K-fold against ArviZ, quadrature and refits."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.analysis.comparison import cross_validation
from bayeshurdle.analysis.comparison import elpd as elpd_module
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.pointwise import pointwise_loglik
from tests.small_models import households, posterior, sampled, tobit, two_part
from tests.support import altered


class Quadrature:
    """The posterior of a Tobit with an intercept only, on a grid and without our likelihood."""

    def __init__(self, model, data, weights=None):
        axis = np.linspace(-4, 4, 241)
        u = np.stack(np.meshgrid(axis / 2, axis), axis=-1).reshape(-1, 2)
        mean, sigma = record_of(model).layout.natural(u).T[:, :, None]
        y = data["gas"].to_numpy()
        self.rows = np.where(y > 0, norm.logpdf(y, mean, sigma), norm.logcdf(-mean / sigma))
        self.weights = np.ones(len(y)) if weights is None else weights / weights.mean()
        self.log_posterior = self.rows @ self.weights - 0.5 * np.square(u).sum(axis=1)

    def without(self, groups):
        """Each household's log predictive density when its whole group is left out."""
        elpd = np.empty(len(groups))
        for group in np.unique(groups):
            out = groups == group
            rest = self.log_posterior - self.rows[:, out] @ self.weights[out]
            elpd[out] = logsumexp(rest[:, None] + self.rows[:, out], axis=0) - logsumexp(rest)
        return elpd


@pytest.fixture(scope="module")
def outlier():
    data = households(30)
    data.loc[1007, "gas"] = 25.0
    return data, sampled(tobit(data, "gas ~ 1"), 2000)


def test_loo_agrees_with_arviz():
    result = posterior("two_part")
    ours, theirs = result.loo(), compat.arviz().loo(result.idata, pointwise=True)
    is_old = hasattr(theirs, "elpd_loo")
    assert ours.elpd == pytest.approx(theirs.elpd_loo if is_old else theirs.elpd, abs=0.01)
    assert ours.p == pytest.approx(theirs.p_loo if is_old else theirs.p, abs=0.01)
    # ArviZ 1.x divides the variance by n − 1.
    assert ours.se == pytest.approx(theirs.se * (1 if is_old else np.sqrt(299 / 300)), rel=1e-5)
    rows = theirs.loo_i if is_old else theirs.elpd_i
    np.testing.assert_allclose(ours.pointwise["elpd"], rows, atol=1e-4)
    np.testing.assert_allclose(ours.pointwise["pareto_k"], theirs.pareto_k, atol=1e-6)


def test_smoothing_keeps_the_direction_of_the_ratios_and_finds_their_tail():
    shares = (np.arange(4000) + 0.5) / 4000
    log_ratios = -np.outer([0.3, 0.9], np.log(shares))  # Pareto, with k of 0.3 and 0.9.
    log_weights, k = cross_validation.smoothed(log_ratios)
    np.testing.assert_allclose(k, [0.3, 0.9], atol=0.05)
    np.testing.assert_allclose(logsumexp(log_weights, axis=1), 0, atol=1e-12)
    assert (np.diff(log_weights) <= 0).all()


def test_a_tail_of_tied_ratios_is_unreliable_not_an_error():
    log_ratios = np.random.default_rng(0).normal(size=(2, 400))
    log_ratios[0, :200] = 5.0
    log_weights, k = cross_validation.smoothed(log_ratios)
    assert k[0] == np.inf
    assert k[1] < 0.7
    np.testing.assert_allclose(logsumexp(log_weights, axis=1), 0, atol=1e-12)


def test_waic_is_its_definition():
    result = posterior("tobit")
    loglik = result.idata["log_likelihood"]["gas"].to_numpy().reshape(-1, result.nobs)
    fit, penalty = np.log(np.exp(loglik).mean(axis=0)).sum(), loglik.var(axis=0).sum()
    assert result.waic().elpd == pytest.approx(fit - penalty)
    assert result.waic().p == pytest.approx(penalty)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "region"])
def test_loo_and_waic_agree_with_brute_force(weights, cluster):
    data = households(60)
    result = sampled(tobit(data, "gas ~ 1", weights=weights), 2000)
    grid = Quadrature(result.model, data, weights and data[weights].to_numpy())
    exact = grid.without(data[cluster].to_numpy() if cluster else np.arange(60))
    for score in (result.loo(cluster=cluster), result.waic(cluster=cluster)):
        np.testing.assert_allclose(score.pointwise["elpd"], exact, atol=0.06)
        assert score.elpd == pytest.approx(exact @ grid.weights, abs=0.2)


def test_an_outlier_is_named_and_a_refit_makes_it_exact(outlier):
    data, result = outlier
    with pytest.warns(bh.BayesHurdleWarning, match=r"Pareto k .* 1 row \(1007\).*refit=True"):
        rough = result.loo()
    mended = result.loo(refit=True, progress=False)
    exact = Quadrature(result.model, data).without(np.arange(30))[7]
    assert not mended.warnings
    assert mended.pointwise.index[mended.pointwise["refitted"]].tolist() == [1007]
    errors = [abs(score.pointwise.loc[1007, "elpd"] - exact) for score in (rough, mended)]
    assert errors[1] < errors[0]
    others = rough.pointwise["elpd"].drop(1007)
    pd.testing.assert_series_equal(mended.pointwise["elpd"].drop(1007), others)


def test_kfold_of_a_posterior_agrees_with_brute_force():
    data = households(40)
    result = sampled(tobit(data, "gas ~ 1"), 2000)
    score = result.kfold(4, progress=False)
    exact = Quadrature(result.model, data).without(score.pointwise["fold"].to_numpy())
    np.testing.assert_allclose(score.pointwise["elpd"], exact, atol=0.04)


def test_kfold_of_ml_is_what_a_user_would_get_by_hand():
    data = households()
    score = tobit(data, weights="weight").fit_ml().kfold(3, cluster="region", progress=False)
    fold = score.pointwise["fold"]
    assert (fold.groupby(data["region"]).nunique() == 1).all()
    for number in range(3):
        params = tobit(data[fold != number], weights="weight").fit_ml().params
        expected = tobit(data[fold == number]).loglik(params)
        np.testing.assert_allclose(score.pointwise["elpd"][fold == number], expected, atol=1e-5)
    weighted = score.pointwise["elpd"] * data["weight"] / data["weight"].mean()
    assert score.elpd == pytest.approx(weighted.sum())


def test_folds_share_the_zeros_evenly():
    data = households()
    fold = tobit(data).fit_ml().kfold(4, progress=False).pointwise["fold"]
    assert np.ptp((data["gas"] == 0).groupby(fold).sum()) <= 1
    assert np.ptp(fold.value_counts()) == 0


def test_threads_give_the_same_refits():
    result = two_part(households()).fit_ml()
    with ThreadPoolExecutor(2) as executor:
        shared = result.kfold(4, executor=executor, progress=False)
    pd.testing.assert_frame_equal(shared.pointwise, result.kfold(4, progress=False).pointwise)


@pytest.mark.parametrize("cluster", [None, "region"])
def test_slicing_changes_nothing(monkeypatch, cluster):
    result = posterior("tobit")
    whole = [score(cluster=cluster).pointwise for score in (result.waic, result.loo)]
    monkeypatch.setattr(elpd_module, "_CELLS", 800 * 25)
    for score, expected in zip((result.waic, result.loo), whole, strict=True):
        pd.testing.assert_frame_equal(score(cluster=cluster).pointwise, expected)


def test_rows_with_a_constant_log_likelihood():
    data = bh.mdcev.synthetic(200)
    data.loc[:4, ["km", "income"]] = 0.0, 5.0  # The fixed cost is beyond their budget.
    good = {"name": "km", "price": "cost", "fixed_cost": "fixed_cost"}
    result = bh.MDCEV([good], data, budget="income", profile="log").fit_map(draws=100)
    for score in (result.loo(), result.waic()):
        assert (score.pointwise.loc[:4, ["elpd", "p", "unreliable"]] == 0).all(axis=None)
        assert np.isfinite([score.elpd, score.se, score.p]).all()


def test_infinite_rows_are_named_and_the_model_comes_last(monkeypatch):
    broken, sound = posterior("two_part"), posterior("tobit")

    def with_hole(draws, _, sample):
        values = pointwise_loglik(draws.model, draws.matrix, sample)
        if draws.model is record_of(broken.model):
            values[3, sample.index == 1011] = -np.inf
        return values

    monkeypatch.setattr(elpd_module, "run_loglik", lambda draws: partial(with_hole, draws))
    with pytest.warns(bh.BayesHurdleWarning, match=r"broken: .*not finite.* 1 row \(1011\)"):
        table = bh.compare({"broken": broken, "sound": sound})
    assert table.index.tolist() == ["sound", "broken"]
    assert table.loc["broken", "elpd"] == -np.inf
    assert table["weight"].sum() == pytest.approx(1)
    assert np.isfinite(broken.loo(refit=True, progress=False).elpd)


def test_draws_that_are_not_a_sound_posterior_say_so():
    result = posterior("tobit")

    def said(fit):
        return {own.code: own for own in fit.waic().warnings}

    assert "normal draws" in said(result.model.fit_ml(draws=100))["not_posterior_draws"]
    assert "rescaled" in said(altered(result, cov_type="robust"))["not_posterior_draws"]
    assert "did not converge" in said(altered(result, converged=False))["unconverged_fit"]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda fit: fit.model.at(fit.params).loo(), bh.FitError, "fixed values"),
        (lambda fit: fit.model.at(fit.params).kfold(), bh.FitError, "fixed values"),
        (lambda fit: fit.model.fit_ml(draws=10).loo(), bh.FitError, "at least 25 draws"),
        (lambda fit: fit.kfold(1), bh.SpecError, "at least 2"),
        (lambda fit: fit.kfold(31, cluster="region"), bh.SpecError, "the 30 clusters"),
        (lambda fit: fit.kfold(executor=4), bh.SpecError, "concurrent.futures"),
        (lambda fit: fit.loo(cluster="regio"), bh.DataError, "region"),
        (lambda fit: fit.loo(refit="no"), bh.SpecError, "True or False"),
    ],
)
def test_bad_requests(call, error, words):
    with pytest.raises(error, match=words):
        call(posterior("tobit"))


def test_a_fold_that_leaves_nothing_to_fit_is_named():
    data = households().assign(buys=lambda data: data["gas"] > 0)
    with pytest.raises(bh.FitError, match=r"cannot be fitted without \d+ rows.*column 'gas'"):
        tobit(data).fit_ml().kfold(2, cluster="buys", progress=False)
