"""Wald tests of whole terms, and the log score of held-out households, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z, region = rng.normal(size=400), rng.normal(size=400), rng.choice(list("abc"), 400)
    y = np.maximum(0.5 + x + (region == "b") + rng.normal(size=400), 0)
    return pd.DataFrame({"y": y, "x": x, "xz": z, "region": region, "w": rng.uniform(1, 3, 400)})


@pytest.fixture(scope="module")
def fit(data):
    formula = "y ~ x + xz + C(region) + x:C(region)"
    return bh.Hurdle(formula, data, selection="region + poly(xz, 2)").fit_ml()


@pytest.mark.parametrize(
    ("key", "pattern", "count"),
    [
        ("region", "region", 6),
        ("amount[region]", r"amount.*region", 4),
        ("C(region)", r"\[C\(region", 2),
        ("x:C(region)", "x:", 2),
        ("x", r"\[x[:\]]", 3),
        ("poly(xz, 2)", "poly", 2),
        ("selection", "selection", 5),
    ],
)
def test_a_term_is_tested_with_all_its_coefficients(fit, key, pattern, count):
    own = fit.params.filter(regex=pattern)
    test = bh.wald_test(fit, key)
    assert test.df == len(own) == count
    assert test.statistic == pytest.approx(
        own @ np.linalg.solve(fit.cov.loc[own.index, own.index], own)
    )


def test_a_misspelt_term_is_named(fit):
    with pytest.raises(bh.SpecError, match="Did you mean 'region'"):
        bh.wald_test(fit, "regoin")


def test_the_held_out_score_is_the_weighted_log_density(data):
    fit = bh.Hurdle("y ~ x", data[:300], corner=True, dist="normal", weights="w").fit_ml()
    (a, b, sigma), held = fit.params, data[300:].assign(x=data.x.mask(data.index == 310))
    score, held = fit.log_score(held), held.dropna()
    normal = stats.norm(a + b * held.x, sigma)
    expected = np.where(held.y > 0, normal.logpdf(held.y), normal.logcdf(0))
    assert score.pointwise.index.equals(held.index)
    np.testing.assert_allclose(score.pointwise["elpd"], expected)
    assert score.elpd == pytest.approx(expected @ held.w / held.w.mean())
    assert "held-out" in repr(score)


def test_a_score_needs_outcomes_and_the_likelihood(data, fit, tmp_path):
    with pytest.raises(bh.DataError, match="'y'"):
        fit.log_score(data.drop(columns="y"))
    fit.save(tmp_path / "fit.nc", data=False)
    with pytest.raises(bh.DataError, match="saved without its data"):
        bh.load(tmp_path / "fit.nc").log_score(data)


def test_draws_of_the_prior_are_not_scored_or_tested(data, fit):
    prior = fit.model.sample_prior(50, seed=0)
    for call in (
        prior.loo, prior.waic, prior.kfold, prior.pseudo_r2, lambda: prior.log_score(data),
        lambda: bh.wald_test(prior, "x"), lambda: bh.stack([fit, prior]),
        lambda: bh.pool([prior, prior]),
    ):  # fmt: skip
        with pytest.raises(bh.FitError, match="sample_prior"):
            call()
    assert "prior" in str(bh.side_by_side({"a": fit, "b": prior}))
