"""Pools of fits to multiply imputed synthetic data, against Rubin's rules written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh

M = 5
DESIGN = {"weights": "w", "psu": "unit"}


@pytest.fixture(scope="module")
def tables():
    rng = np.random.default_rng(2)
    x, region = rng.normal(size=400), rng.choice(list("abc"), 400)
    y, lost = np.maximum(0.5 + x + rng.normal(size=400), 0), rng.random(400) < 0.3
    data = pd.DataFrame({"y": y, "region": region, "w": rng.uniform(1, 2, 400)})
    data["unit"] = np.arange(400) % 25
    return [data.assign(x=np.where(lost, rng.normal(size=400), x)) for _ in range(M)]


def tobit(table, formula="y ~ x + region", **options):
    return bh.Hurdle(formula, table, corner=True, dist="normal", **options)


@pytest.fixture(scope="module", params=[None, DESIGN], ids=["simple", "design"])
def fits(request, tables):
    return [tobit(table, design=request.param).fit_ml(seed=0) for table in tables]


def rubin(estimates, variances, complete):
    """The mean, the total variance, the degrees of freedom and the missing information."""
    within, between = np.mean(variances, axis=0), np.var(estimates, axis=0, ddof=1)
    r = (1 + 1 / M) * between / within
    df = (M - 1) * (1 + 1 / r) ** 2
    if np.isfinite(complete):
        observed = (complete + 1) / (complete + 3) * complete / (1 + r)
        df = df * observed / (df + observed)
    return np.mean(estimates, axis=0), within * (1 + r), df, (r + 2 / (df + 3)) / (r + 1)


def test_pooled_errors_equal_rubin_s_rules(fits):
    pool, estimates = bh.pool(fits), np.array([fit.params for fit in fits])
    mean, total, df, lost = rubin(estimates, [fit.se**2 for fit in fits], fits[0].df)
    np.testing.assert_allclose(pool.params, mean)
    np.testing.assert_allclose(pool.se**2, total)
    np.testing.assert_allclose(pool.df, df)
    np.testing.assert_allclose(pool.missing_information, lost)
    within = sum(fit.cov for fit in fits) / M
    np.testing.assert_allclose(pool.cov, within + (1 + 1 / M) * np.cov(estimates.T))
    row, t = pool.summary(0.9).to_frame().iloc[1], stats.t(df[1], mean[1], np.sqrt(total[1]))
    np.testing.assert_allclose(row[["lower", "upper"]], t.interval(0.9))
    assert "Rubin" in str(pool.summary())


def test_one_restriction_gives_the_summary_s_test(fits):
    pool = bh.pool(fits)
    expected = pool.summary().to_frame().loc["amount[region[T.b]]", "p"]
    assert bh.wald_test(pool, "amount[region[T.b]]").pvalue == pytest.approx(expected)


def test_a_joint_test_is_that_of_li_raghunathan_and_rubin(tables):
    fits = [tobit(table).fit_ml() for table in tables]
    names = ["amount[region[T.b]]", "amount[region[T.c]]"]
    own = np.array([fit.params[names] for fit in fits])
    inverse = np.linalg.inv(sum(fit.cov.loc[names, names] for fit in fits) / M)
    r, t = (1 + 1 / M) * np.trace(np.cov(own.T) @ inverse) / 2, 2 * (M - 1)
    ratio = own.mean(0) @ inverse @ own.mean(0) / (2 * (1 + r))
    test = bh.wald_test(bh.pool(fits), "region")
    assert test.statistic == pytest.approx(ratio)
    assert test.pvalue == pytest.approx(
        stats.f.sf(ratio, 2, 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2)
    )


def test_an_answer_follows_rubin_s_rules_on_each_imputation_s_own_data(fits):
    def asked(fit, **options):
        return fit.average(where="x > 1", **options)

    estimates = [asked(fit).estimate.item() for fit in fits]
    variances = [asked(fit, summary=False)["mean"].var() for fit in fits]
    complete = min(asked(fit).attrs.get("df", {"all": np.inf})["all"] for fit in fits)
    mean, total, df, _ = rubin(estimates, variances, complete)
    row, draws = asked(pool := bh.pool(fits)).iloc[0], asked(pool, summary=False)["mean"]
    assert row.estimate == pytest.approx(mean)
    assert row.get("se", np.sqrt(total)) == pytest.approx(np.sqrt(total))
    # Three standard errors of a standard deviation from 1,000 draws.
    assert draws.std() == pytest.approx(np.sqrt(total), rel=0.07)
    width = 2 * stats.t.ppf(0.975, df) * np.sqrt(total)
    assert row.upper - row.lower == pytest.approx(width, rel=0.1)


def test_identical_imputations_lose_nothing_and_repeat_no_draw(tables):
    fit = tobit(tables[0]).fit_ml()
    pool = bh.pool([fit] * M)
    np.testing.assert_allclose(pool.se, fit.se)
    np.testing.assert_allclose(pool.missing_information, 0, atol=1e-12)
    np.testing.assert_allclose(
        *(np.sort(own.average(summary=False)["mean"]) for own in (pool, fit))
    )
    assert bh.wald_test(pool, "region").pvalue == pytest.approx(bh.wald_test(fit, "region").pvalue)


def test_posterior_draws_are_mixed(tables):
    fits = [tobit(t).sample(100, chains=2, seed=1, progress=False) for t in tables[:2]]
    pool, draws = bh.pool(fits), pd.concat([fit.draws for fit in fits], ignore_index=True)
    pd.testing.assert_frame_equal(pool.draws, draws)
    np.testing.assert_allclose(pool.params, draws.mean())
    np.testing.assert_allclose(pool.se, draws.std(), rtol=0.005)  # The divisors differ by 1 in 400.
    summary = pool.summary().to_frame()
    np.testing.assert_allclose(summary.lower, draws.quantile(0.025))
    np.testing.assert_allclose(
        summary.r_hat, np.maximum(*(f.summary().to_frame().r_hat for f in fits))
    )
    own = pd.concat([fit.average(summary=False) for fit in fits])
    np.testing.assert_allclose(np.sort(pool.average(summary=False)["mean"]), np.sort(own["mean"]))


def test_imputations_share_one_default_grid(fits):
    assert bh.pool(fits).curve("x", draws=10).index.equals(fits[0].curve("x", draws=2).index)


def test_what_is_not_one_model_is_refused_by_name(tables):
    first, table = tobit(tables[0]).fit_ml(), tables[1]
    for other, words in [
        (tobit(table[table.region != "c"]).fit_ml(), r"only one has amount\[region\[T.c"),
        (tobit(table, weights="w").fit_ml(), "differ in weights"),
        (tobit(table).fit_map(), "fitted differently"),
    ]:
        with pytest.raises(bh.SpecError, match=f"'imputation 1' and 'imputation 2'.*{words}"):
            bh.pool([first, other])
    with pytest.raises(bh.SpecError, match="at least 2"):
        bh.pool([first])
    with pytest.raises(bh.FitError, match="fixed values"):
        bh.pool([first.model.at(first.params)] * 2)


def test_a_term_that_learns_from_imputed_values_is_flagged(tables):
    with pytest.warns(bh.BayesHurdleWarning.of("terms_differ_by_imputation"), match="center"):
        bh.pool([tobit(table, "y ~ center(x)").fit_ml() for table in tables[:2]])


@pytest.mark.parametrize("with_data", [True, False])
def test_a_pool_is_saved_and_loaded(tables, fits, tmp_path, with_data):
    (pool := bh.pool(fits)).save(tmp_path / "pool.nc", data=with_data)
    loaded, data = bh.load(tmp_path / "pool.nc"), None if with_data else tables[0]
    assert str(loaded.summary()) == str(pool.summary())
    pd.testing.assert_frame_equal(loaded.predict(data), pool.predict(data))


def test_imputations_may_keep_different_households(tables):
    fits = [tobit(table, subset="x > -1").fit_ml(draws=50) for table in tables[:2]]
    with pytest.warns(bh.BayesHurdleWarning.of("rows_not_shared")):
        table = bh.pool(fits).predict()
    expected = ((fits[0].predict().estimate + fits[1].predict().estimate) / 2).dropna()
    pd.testing.assert_series_equal(table.estimate, expected, check_index_type=False)
    assert (table.lower < table.estimate).all()


def test_a_fixed_parameter_is_pooled_as_fixed(tables):
    pool = bh.pool([tobit(table, fixed={"sigma": 1.1}).fit_ml() for table in tables[:3]])
    row = pool.summary().to_frame().loc["sigma"]
    assert (row.estimate, row.se) == (1.1, 0)
    assert np.isnan([row.p, row.missing_information]).all()
