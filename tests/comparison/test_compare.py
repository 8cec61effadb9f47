"""`compare` and `rank_hurdles`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import bayeshurdle as bh
from bayeshurdle.analysis.comparison.ranking import stacking_weights
from bayeshurdle.core.fronts import record_of
from bayeshurdle.estimator import Estimator
from tests.comparison.stories import STORIES, is_within_noise, ranked, told_by
from tests.small_models import FAMILIES, SPECS, households, posterior, small_model, tobit, two_part


@pytest.mark.parametrize("story", STORIES)
def test_the_generating_model_is_first_or_within_noise(story):
    table = ranked(told_by(story, 400, np.random.default_rng(0)), draws=200)
    assert is_within_noise(table.loc[story])
    assert not is_within_noise(table.iloc[-1])


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_the_table_follows_from_the_households(ic):
    fits = {name: posterior(name) for name in ("tobit", "Hurdle")}
    table = bh.compare(fits, ic)
    worse, best = (getattr(fit, ic)().pointwise["elpd"] for fit in fits.values())
    assert type(table) is pd.DataFrame
    assert table.index.tolist() == ["Hurdle", "tobit"]
    row = table.loc["tobit"]
    assert row["elpd"] == pytest.approx(worse.sum())
    assert row["elpd_diff"] == pytest.approx((worse - best).sum())
    assert row["dse"] == pytest.approx(np.sqrt(300) * (worse - best).std(ddof=0))
    assert row["zeros_diff"] + row["amounts_diff"] == pytest.approx(row["elpd_diff"])


@pytest.mark.parametrize(("ic", "noise"), [("aic", 1e-4), ("kfold", 1e-4), ("loo", 0.5)])
def test_a_difference_is_put_down_to_the_part_that_differs(ic, noise):
    """The two parts of a two-part model share no parameter. LOO has the noise of its draws."""
    data, options = households(), {"ic": ic, "folds": 3, "progress": False}
    models = {
        "full": two_part(data),
        "poor zeros": two_part(data, selection="1"),
        "poor amounts": two_part(data, "gas ~ 1"),
    }
    table = bh.compare({name: model.fit_ml() for name, model in models.items()}, **options)
    assert table.index[0] == "full"
    assert abs(table.loc["poor zeros", "amounts_diff"]) < noise
    assert abs(table.loc["poor amounts", "zeros_diff"]) < noise
    assert abs(table.loc["poor zeros", "zeros_diff"]) > 20
    assert abs(table.loc["poor amounts", "amounts_diff"]) > 5


def test_the_zeros_part_is_the_score_of_buying_or_not():
    data = households()
    fits = {"tobit": tobit(data).fit_ml(), "two_part": two_part(data).fit_ml()}
    a, b = fits["tobit"].params, fits["two_part"].params
    indexes = {
        "tobit": (a["amount[Intercept]"] + a["amount[x]"] * data["x"]) / a["sigma"],
        "two_part": b["selection[Intercept]"] + data[["x", "z"]] @ b.iloc[1:3].to_numpy(),
    }
    side = np.where(data["gas"] > 0, 1, -1)
    table = bh.compare(fits, "bic")
    best, other = (norm.logcdf(side * indexes[name]).sum() for name in table.index)
    assert table["zeros_diff"].iloc[1] == pytest.approx(-2 * (other - best))


def test_a_very_unlikely_zero_keeps_a_finite_part():
    data = households(3000).assign(gas=lambda data: 100 + data["x"] + data["z"])
    data.loc[1000, "gas"] = 0.0
    table = bh.compare([tobit(data).fit_ml(), tobit(data, "gas ~ 1").fit_ml()])
    assert np.isfinite(table[["zeros_diff", "amounts_diff"]]).all(axis=None)


def test_aic_and_bic_are_their_definitions():
    fits = {"tobit": tobit(households()).fit_ml(), "two_part": two_part(households()).fit_ml()}
    for ic, price in (("aic", 2), ("bic", np.log(300))):
        table = bh.compare(fits, ic)
        for name, fit in fits.items():
            expected = -2 * fit.loglik + price * len(fit.params)
            assert table.loc[name, ic] == pytest.approx(expected)
            assert getattr(fit, ic) == pytest.approx(expected)
        odds = np.exp(-table[f"{ic}_diff"] / 2)
        np.testing.assert_allclose(table["weight"], odds / odds.sum())
    assert bh.compare(fits).attrs["ic"] == "aic"


def test_weights_raise_the_count_of_parameters_by_their_design_effect():
    model = tobit(households(), weights="weight")
    robust, plain = model.fit_ml(), model.fit_ml(cov="hessian")
    expected = np.trace(np.linalg.solve(plain.cov, robust.cov))
    assert bh.compare([robust])["p"].iloc[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("ic", "noise"), [("aic", 1e-4), ("kfold", 1e-4), ("waic", 0.5)])
def test_a_scaled_outcome_is_compared_in_the_units_of_the_data(ic, noise):
    data = households()
    fits = [two_part(data, scale=scale).fit_ml() for scale in (None, "geometric")]
    assert abs(fits[0].loglik - fits[1].loglik) > 20
    table = bh.compare(fits, ic, folds=2, progress=False)
    assert table.filter(like="_diff").abs().max(axis=None) < noise


def test_differences_do_not_depend_on_units():
    def table(factor):
        data = households().assign(gas=lambda data: factor * data["gas"])
        data["weight"] *= factor
        fits = [build(data, weights="weight").fit_ml() for build in (tobit, two_part)]
        return bh.compare(fits).drop(columns=["aic", "loglik"])

    pd.testing.assert_frame_equal(table(1.0), table(100.0), atol=1e-4)


def test_clustered_errors_of_a_difference_count_copies_once():
    data = households(100).assign(household=np.arange(100))
    tables = [
        bh.compare([tobit(rows).fit_ml(), two_part(rows).fit_ml()], cluster="household")
        for rows in (data, pd.concat([data] * 4))
    ]
    assert tables[1]["dse"].max() == pytest.approx(4 * tables[0]["dse"].max(), rel=1e-4)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 6), st.sampled_from([0.05, 1.0, 30.0]))
def test_no_model_could_add_to_the_stack(seed, models, spread):
    rng = np.random.default_rng(seed)
    elpd, weights = spread * rng.normal(size=(80, models)), rng.gamma(2, size=80)
    shares = stacking_weights(elpd - 700, weights)
    density = np.exp(elpd)
    slopes = np.average(density / (density @ shares)[:, None], axis=0, weights=weights)
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)
    assert slopes.max() < 1 + 1e-5


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_scored_alike_by_every_criterion(family):
    result = posterior(family)
    ml, loo = result.model.fit_ml(), bh.compare([result]).iloc[0]
    assert loo["zeros_diff"] == loo["amounts_diff"] == 0
    assert result.waic().elpd == pytest.approx(loo["elpd"], abs=1)
    assert -ml.aic / 2 == pytest.approx(loo["elpd"], abs=3)
    folded = ml.kfold(2, progress=False).pointwise
    for fold in (0, 1):
        held = folded["fold"] == fold
        refit = small_model(family, households()[~held]).fit_ml(draws=1)
        expected = np.asarray(ml.model.loglik(refit.params))[held]
        np.testing.assert_allclose(folded["elpd"][held], expected, atol=1e-3)
    measures = ml.pseudo_r2()
    assert measures["null_loglik"] <= ml.loglik + 1e-6
    assert measures["null_parameters"] < measures["parameters"]


def test_families_can_be_compared_with_each_other():
    data = households()
    system = small_model("DemandSystem", goods=SPECS["DemandSystem"]["goods"][1:]).fit_ml()
    mdcev = small_model("MDCEV", goods=SPECS["MDCEV"]["goods"][:1]).fit_ml()
    table = bh.compare(
        {"system": system, "mdcev": mdcev, "true": small_model("Hurdle", data).fit_ml()}
    )
    assert table.index[0] == "true"
    assert (table["zeros_diff"].iloc[1:] > 0).all()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (
            lambda data: tobit(data.drop(1004)),
            r"different rows .* only one of them has 1 row \(1004\)",
        ),
        (lambda data: tobit(data[::-1]), "different order"),
        (
            lambda data: tobit(data.assign(gas=np.log1p(data["gas"]))),
            "different outcomes: 'gas' differs",
        ),
        (lambda data: bh.Hurdle("power ~ x", data), "different outcomes: gas against power"),
        (lambda data: tobit(data, weights="weight"), "different survey weights"),
        (lambda data: small_model("StockChange", data), "gas against gas, uses_gas"),
        (
            lambda data: small_model(
                "DemandSystem",
                data.assign(has_gas=(data["gas"] > 0) | (data["z"] > 0)),
                goods=[SPECS["DemandSystem"]["goods"][1] | {"owns": "has_gas"}],
            ),
            "gas against gas, has_gas",
        ),
    ],
)
def test_other_data_are_refused_with_the_reason(other, words):
    first, second = tobit(households()).fit_ml(), other(households()).fit_ml()
    for call in (lambda: bh.compare({"a": first, "b": second}), lambda: bh.vuong(first, second)):
        with pytest.raises(bh.DataError, match=words):
            call()


@pytest.mark.parametrize("form", ["published", "uncorrected"])
def test_improper_forms_are_refused(form):
    proper, other = (small_model("DemandSystem", form=f).fit_ml() for f in ("proper", form))
    calls = [
        lambda: bh.compare([proper, other]), lambda: bh.vuong(proper, other),
        other.loo, other.waic, other.kfold, lambda: other.aic,
    ]  # fmt: skip
    for call in calls:
        with pytest.raises(bh.FitError, match="needs a probability distribution"):
            call()


def test_a_fit_saved_without_data_is_refused_but_one_with_data_is_not(tmp_path):
    result = posterior("tobit")
    result.save(tmp_path / "bare.nc", data=False)
    result.save(tmp_path / "whole.nc")
    bare, whole = bh.load(tmp_path / "bare.nc"), bh.load(tmp_path / "whole.nc")
    with pytest.raises(bh.DataError, match="'bare' was saved without its data"):
        bh.compare({"bare": bare, "here": result})
    assert bh.compare([whole, result], "waic")["elpd_diff"].abs().max() < 1e-9
    pd.testing.assert_frame_equal(whole.prior_sensitivity(), result.prior_sensitivity())
    assert "saved without its data" in str(bh.side_by_side([bare]))
    assert bh.wald_test(bare, "amount[x]").statistic == bh.wald_test(result, "amount[x]").statistic


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda fit: bh.compare({}), bh.SpecError, "by name"),
        (lambda fit: bh.compare(fit), bh.SpecError, "by name"),
        (lambda fit: bh.compare({"a": fit.model}), bh.SpecError, r"fit_ml\(\) or sample"),
        (lambda fit: bh.compare([fit], "lo"), bh.SpecError, "Did you mean 'loo'"),
        (lambda fit: bh.compare([fit], "aic"), bh.FitError, "'model 1' is by NUTS"),
        (lambda fit: bh.compare([fit], "waic", refit=True), bh.SpecError, "is for"),
        (lambda fit: bh.compare({"a": fit.model.at(fit.params)}), bh.FitError, "a: LOO needs"),
    ],
)
def test_bad_comparisons(call, error, words):
    with pytest.raises(error, match=words):
        call(posterior("tobit"))


def test_the_named_models_are_the_ones_that_they_say():
    data = households()
    ranking = bh.rank_hurdles("gas ~ x", data, selection="z", progress=False)
    hurdles = {
        name: [key for key in ("selection", "corner", "purchase") if fit.model.spec.get(key)]
        for name, fit in ranking.results.items()
    }
    assert hurdles == {
        "Tobit": ["corner"], "Cragg": ["selection"], "double hurdle": ["selection", "corner"],
        "P-Tobit": ["corner", "purchase"], "triple hurdle": ["selection", "corner", "purchase"],
    }  # fmt: skip
    assert list(ranking.results) == ranking.table.index.tolist()
    assert ranking.best.aic == min(fit.aic for fit in ranking.results.values())
    assert ranking.results["Tobit"].loglik == pytest.approx(tobit(data).fit_ml().loglik)
    assert "Hurdle models of gas, by AIC" in repr(ranking)


def test_named_models_share_their_rows_and_take_several_distributions():
    data = households()
    data.loc[[1003, 1009], "z"] = np.nan
    with pytest.warns(bh.BayesHurdleWarning, match="All models use the 298 rows"):
        ranking = bh.rank_hurdles(
            "gas ~ x", data, selection="z", models=["Tobit", "Cragg"], dist=["normal", "lognormal"],
            method="nuts", draws=50, chains=1, progress=False,
        )  # fmt: skip
    assert {fit.nobs for fit in ranking.results.values()} == {298}
    assert record_of(ranking.results["Cragg, lognormal"]).chains.shape[:2] == (1, 50)
    assert ranking.table.attrs["ic"] == "loo"


def test_one_failed_fit_does_not_lose_the_others(monkeypatch):
    maximise = Estimator.find_maximum

    def failing(model, method, **options):
        if model.spec["corner"]:
            raise bh.FitError("No start is finite.")
        return maximise(model, method, **options)

    monkeypatch.setattr(Estimator, "find_maximum", failing)
    ranking = bh.rank_hurdles("gas ~ x", households(), models=["Tobit", "Cragg"])
    assert list(ranking.results) == ["Cragg"]
    assert ranking.warnings == ("Tobit could not be fitted. No start is finite.",)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": "tobit"}, "Did you mean 'Tobit'"),
        ({"models": []}, "a list of names"),
        ({"draws": 100}, 'is for method="nuts"'),
        ({"method": "nuts", "draw": 100}, "Did you mean 'draws'"),
        ({"method": "nuts", "ic": "aic"}, "ic='aic'"),
    ],
)
def test_bad_rankings(options, words):
    with pytest.raises(bh.SpecError, match=words):
        bh.rank_hurdles("gas ~ x", households(), **options)
