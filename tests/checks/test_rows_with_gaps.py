"""A household is dropped only for a value that its own term reads. All data are synthetic."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.small_models import households, sampled, small_model

GAS = {"name": "gas", "price": "gas_price", "corner": "z"}
OIL = {"name": "oil", "price": "power_price", "corner": "1"}


def survey(rows=400):
    data = households(rows)
    rng = np.random.default_rng(5)
    return data.assign(
        oil=data.power * (rng.random(rows) < 0.6),
        w=rng.normal(size=rows),
        kind=rng.choice(list("abc"), rows),
        cost=np.where((data.gas == 0) & (rng.random(rows) < 0.5), 1000.0, 1.0),
    )


def hurdle(formula="gas ~ w", **options):
    return {"model": "Hurdle", "formula": formula, "selection": "z", **options}


def system(**options):
    return {"model": "DemandSystem", "goods": [GAS, OIL], "budget": "budget", **options}


STOCK = {"model": "StockChange", "goods": [{**GAS, "stock": "x", "uses": "uses_gas"}]}
CAR = {"name": "gas", "price": "gas_price", "taste": "w", "fixed_cost": "cost"}
NOTHING = "gas == 0 and oil == 0"
#: A spec, a column, and the households that can do without it.
SPARED = [
    (hurdle(), "w", "gas == 0"),
    (hurdle("gas ~ kind * w", correlated=True), "kind", "gas == 0"),
    (hurdle(dist="normal"), "w", "gas == 0"),
    (hurdle(dist="boxcox"), "w", "gas == 0"),
    (hurdle(dist="ihs", purchase="x", correlated=[["selection", "purchase"]]), "w", "gas == 0"),
    (hurdle("gas ~ x", scedastic="w"), "w", "gas == 0"),
    (hurdle("gas ~ x + offset(0.1 * w)"), "w", "gas == 0"),
    (system(demographics="w", correlated=True), "w", NOTHING),
    (system(demographics="w", correlated=True, form="published"), "w", NOTHING),
    (system(), "gas_price", NOTHING),
    (system(errors="share"), "budget", NOTHING),
    ({**STOCK, "budget": "budget", "demographics": "w"}, "w", "uses_gas == 0"),
    ({**STOCK, "budget": "budget"}, "gas_price", "uses_gas == 0"),
    ({"model": "MDCEV", "goods": [CAR], "budget": "budget"}, "w", "cost > budget"),
]


def without(data, column, condition):
    return data.assign(**{column: data[column].mask(data.eval(condition))})


@pytest.mark.parametrize(("spec", "column", "condition"), SPARED)
def test_a_value_that_no_term_reads_changes_nothing(spec, column, condition):
    data = survey()
    whole = bh.from_spec(spec, data).fit_ml(starts=1)
    gapped = bh.from_spec(spec, without(data, column, condition))
    assert gapped.nobs == len(data)
    np.testing.assert_allclose(gapped.loglik(whole.params), whole.model.loglik(whole.params))
    fit = pickle.loads(pickle.dumps(gapped)).fit_ml(starts=1)
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-3)
    fit = gapped.fit_map(starts=1)
    assert np.isfinite(fit.average(draws=2)["estimate"]).all()
    assert np.isfinite(fit.effects(draws=2)["estimate"]).all()
    # A household that does read the column is dropped for it.
    reader = data.index[~data.eval(condition)][0]
    lacking = without(data, column, f"index == {reader}")
    assert bh.from_spec(spec, lacking).nobs == len(data) - 1


@pytest.mark.parametrize(
    "spec",
    [
        hurdle(corner=True),
        hurdle(dist="normal", correlated=True),
        hurdle(dist="boxcox", correlated=True),
        system(demographics="w", form="uncorrected"),
    ],
)
def test_zeros_that_read_the_amount_are_dropped_and_the_fit_says_what_that_did(spec):
    data = survey()
    gapped = without(data, "w", "gas == 0 and index % 10 > 0")
    fit = bh.from_spec(spec, gapped).fit_ml(starts=1)
    before, after = (data.gas == 0).mean(), (gapped.dropna().gas == 0).mean()
    assert fit.nobs == len(gapped.dropna())
    assert any(f"gas from {before:.1%} to {after:.1%}" in text for text in fit.warnings)


def test_dropping_buyers_is_told_and_dropping_at_random_is_not():
    data = survey(1500)
    cautions = [
        record_of(bh.from_spec(hurdle(**options), without(data, "w", condition))).schema.cautions
        for options, condition in [({}, "index % 2 == 0"), ({"corner": True}, "index % 2 == 0")]
    ]
    assert "has moved the share of zeros" in cautions[0][0]
    assert not cautions[1]


@pytest.fixture(scope="module")
def story():
    """Buying depends on z, and so does x, which nine in ten non-buyers lack."""
    rng, rows = np.random.default_rng(0), 6000
    z = rng.normal(size=rows)
    x = 0.8 * z + 0.6 * rng.normal(size=rows)
    buys = rng.random(rows) < ndtr(0.3 + z)
    whole = pd.DataFrame({"x": x, "z": z, "y": buys * rng.lognormal(0.5 * x, 0.5)})
    gapped = whole.assign(x=whole.x.mask(~buys & (rng.random(rows) < 0.9)))
    return gapped, *(bh.Hurdle("y ~ x", d, selection="z").fit_ml() for d in (gapped, whole))


def test_only_predictions_that_need_the_value_are_nan(story):
    gapped, fit, whole = story
    assert not fit.warnings
    for data in (None, gapped.drop(columns="y")):
        with warnings.catch_warnings(action="error"):
            chances = fit.predict(data, what="p_positive", draws=5)
            fit.average(data=data, what="p_positive", draws=5)
        expected = whole.predict(what="p_positive", draws=5)
        np.testing.assert_allclose(chances["estimate"], expected["estimate"], rtol=1e-4)
        with pytest.warns(bh.BayesHurdleWarning, match="'x' is missing in .* NaN") as caught:
            means = fit.predict(data, draws=5)
        assert len(caught) == 1
        assert means["estimate"].isna().equals(gapped.x.isna())


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.average(draws=2),
        lambda fit: fit.total(draws=2),
        lambda fit: fit.effects(draws=2),
        lambda fit: fit.scenario({"x": {"add": 1}}, draws=2),
    ],
)
def test_averages_are_those_of_all_households(story, ask):
    """Leaving out the households with a gap would raise the mean by a third."""
    _, fit, whole = story
    with pytest.warns(bh.BayesHurdleWarning, match="is imputed the value of a similar one"):
        found = ask(fit)
    np.testing.assert_allclose(found["estimate"], ask(whole)["estimate"], rtol=0.01)


def test_checks_and_simulation_cover_all_households(story, tmp_path):
    gapped, fit, whole = story
    check = fit.posterior_check(draws=40)
    assert check.loc["share_zero", "estimate"] == pytest.approx((gapped.y == 0).mean(), abs=0.01)
    np.testing.assert_allclose(fit.residuals(draws=20), whole.residuals(draws=20), atol=0.05)
    assert fit.pseudo_r2()["r2"] == pytest.approx(whole.pseudo_r2()["r2"], abs=0.01)
    drawn = fit.simulate(seed=1)  # Seed 0 would draw z again as the error.
    assert drawn.y.notna().all() and drawn.x.equals(gapped.x)
    assert drawn.y.mean() == pytest.approx(gapped.y.mean(), rel=0.06)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        bh.load(tmp_path / "fit.nc").average(draws=5), fit.average(draws=5)
    )
    fit.save(tmp_path / "bare.nc", data=False)
    pd.testing.assert_frame_equal(
        bh.load(tmp_path / "bare.nc").average(data=gapped, draws=5), fit.average(draws=5)
    )


def test_a_posterior_with_gaps_can_be_scored_and_drawn():
    data = without(survey(), "w", "gas == 0")
    fit, whole = (sampled(bh.from_spec(hurdle(), d), 200) for d in (data, survey()))
    assert fit.loo().elpd == pytest.approx(whole.loo().elpd, abs=1)
    assert np.isfinite(fit.posterior_predictive(10).posterior_predictive["gas"]).all()
    for plot in (bh.plots.zeros, bh.plots.positives, bh.plots.residuals):
        assert plot(fit, draws=20).has_data()
    assert bh.plots.predicted_actual(fit).has_data()


def test_the_report_of_a_fit_with_gaps_has_no_nan(tmp_path):
    from bayeshurdle.cli.main import main

    without(survey(), "w", "gas == 0").to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "spec.toml").write_text('model = "Hurdle"\nformula = "gas ~ w"\nselection = "z"\n')
    files = [str(tmp_path / name) for name in ("spec.toml", "survey.csv", "out")]
    assert main(["fit", files[0], "--data", files[1], "--out", files[2], "--method", "ml"]) == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "imputed the value" in page
    assert ">nan<" not in page.lower()


def test_households_with_no_donor_are_refused(story):
    gapped, fit, _ = story
    with pytest.raises(bh.DataError, match="no household here has it"):
        fit.average(data=gapped[gapped.x.isna()])


def test_a_model_without_spared_columns_drops_as_ever():
    data = without(households(), "x", "index < 1010")
    assert small_model("HouseholdDemand", data).nobs == len(data) - 10


def test_an_offset_has_its_own_slope_with_or_without_gaps():
    for data in (survey(), without(survey(), "w", "gas == 0")):
        fit = bh.from_spec(hurdle("gas ~ x + offset(0.1 * w)"), data).fit_ml()
        slope, mean = fit.effects("w", draws=2)["estimate"], fit.average(draws=2)["estimate"]
        assert slope.item() == pytest.approx(0.1 * mean.item(), rel=1e-6)
