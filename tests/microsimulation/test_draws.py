"""Every answer as draws, and their summary. All data are synthetic, except RECS."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.designed import STRATIFIED, clustered, hurdle, total_variance
from tests.small_models import FAMILIES, households, small_model, tobit, two_part
from tests.support import survey

PRICE = {"HouseholdDemand": {"price": "gas_price"}}
ENDS = ["lower", "upper"]
TAX = {"gas_price": {"scale": 1.1}}
CALLS = {
    "predict": lambda fit, **k: fit.predict(**k),
    "average": lambda fit, **k: fit.average(by="x > 0", **k),
    "total": lambda fit, **k: fit.total("p_positive", **k),
    "elasticity": lambda fit, **k: fit.elasticity("gas_price", **k),
    "each": lambda fit, **k: fit.elasticity("gas_price", per_household=True, by="x > 0", **k),
    "effects": lambda fit, **k: fit.effects("gas_price", **k),
    "scenario": lambda fit, **k: fit.scenario(TAX, by="quartile(budget)", **k),
    "contributions": lambda fit, **k: fit.contributions({"tax": TAX}, **k),
    "demand_curve": lambda fit, **k: fit.demand_curve("gas_price", [1.0, 1.2], **k),
}


def priced(formula="gas ~ x + gas_price"):
    return tobit(households(), formula)


@cache
def fitted(name):
    if name == "fixed":
        return priced().at(fitted("Hurdle").params)
    if name == "map":
        return priced().fit_map(draws=200)
    if name == "nuts":
        return priced().sample(draws=400, chains=2, cores=1, seed=1, progress=False)
    if name == "groups":
        data = households()
        data["gas"] *= np.exp(np.sin(data.region))
        return tobit(data, "gas ~ x + gas_price + (1 | region)").fit_ml(draws=200)
    return (priced() if name == "Hurdle" else small_model(name, **PRICE.get(name, {}))).fit_ml(
        draws=200
    )


@pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "name", [*FAMILIES, "map", "fixed", "groups", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_the_table_is_a_summary_of_the_draws(name, call):
    fit, options = fitted(name), {"draws": 10, "data": households().head(12)}
    table, draws = CALLS[call](fit, **options), CALLS[call](fit, summary=False, **options)
    pd.testing.assert_index_equal(draws.columns, table.index)
    assert draws.index.name == "draw"
    assert list(draws.index) == list(range(0, len(fit.draws), max(len(fit.draws) // 10, 1)))
    assert (draws.dtypes == np.float64).all()
    np.testing.assert_allclose(bh.summarise(draws)[ENDS], table[ENDS], rtol=1e-9, atol=1e-12)


def test_a_draw_is_the_answer_at_that_draws_parameters():
    fit = fitted("Hurdle")
    draws = fit.elasticity("gas_price", summary=False, draws=7)
    at = fit.model.at(fit.draws.loc[draws.index[3]]).elasticity("gas_price")
    np.testing.assert_allclose(draws.iloc[3], at["estimate"], rtol=1e-9)


def test_draws_line_up_between_calls():
    fit = fitted("groups")
    each, total = fit.predict(summary=False), fit.total(summary=False)["mean"]
    np.testing.assert_allclose(each.sum(axis=1), total)
    np.testing.assert_allclose(fit.scenario(TAX, summary=False)["total_before"], total)
    np.testing.assert_allclose(fit.total(by="decile(x)", summary=False).sum(axis=1), total)


def test_a_predictions_own_options_and_gaps_in_new_data():
    fit, data = fitted("Hurdle"), households().head(3).assign(x=[0.0, np.nan, 1.0])
    with pytest.warns(bh.BayesHurdleWarning):
        draws = fit.predict(data, "quantile", q=0.9, summary=False)
    assert list(draws.isna().all()) == [False, True, False]
    average = fit.average("quantile", q=0.9, data=data.dropna(), summary=False)
    np.testing.assert_allclose(draws.mean(axis=1), average["quantile"])
    assert np.isnan(bh.summarise(draws).loc[1001]).all()


@pytest.mark.parametrize(
    ("name", "option"), [("MDCEV", {"simulations": 16}), ("HouseholdDemand", {"zeros": "level"})]
)
def test_a_familys_own_keywords_reach_its_prediction(name, option):
    fit, options = fitted(name), {"data": households().head(5), "draws": 4, "summary": False}
    each = fit.predict(good=fit.model.outcomes[0], **options, **option)
    total = fit.total(good=fit.model.outcomes[0], **options, **option)
    np.testing.assert_allclose(each.sum(axis=1), total["mean"])
    each.iloc[0, 0] = 0.0  # The draws are the user's own to change.


def test_group_effects_as_draws():
    fit = fitted("groups")
    table, draws = fit.group_effects(), fit.group_effects(summary=False)
    pd.testing.assert_index_equal(draws.columns, table.index)
    np.testing.assert_allclose(bh.summarise(draws)[ENDS], table[ENDS], atol=1e-5)
    few = fit.group_effects(summary=False, draws=7)
    pd.testing.assert_frame_equal(few, draws.loc[fit.total(summary=False, draws=7).index])


def test_replicas_as_draws():
    fit = fitted("Hurdle")
    table = fit.posterior_check("x > 0", draws=50)
    draws = fit.posterior_check("x > 0", draws=50, summary=False)
    pd.testing.assert_index_equal(draws.index, fit.total(summary=False, draws=50).index)
    np.testing.assert_allclose(draws.quantile(0.5, interpolation="lower"), table["estimate"])


def test_doubt_travels_with_draws_to_their_summary():
    fit = bh.Result(replace(record_of(fitted("Hurdle")), converged=False))
    for call in CALLS.values():
        with pytest.warns(bh.BayesHurdleWarning, match="did not converge"):
            draws = call(fit, summary=False, draws=3)
        assert draws.attrs["converged"] is False
    assert bh.summarise(2 * draws.iloc[:, 0]).attrs["warnings"][0].code == "unconverged_fit"


def test_too_many_draws_are_flagged_or_refused():
    fit = fitted("Hurdle")
    with pytest.warns(bh.BayesHurdleWarning, match="5,000 draws .* only 200"):
        assert len(fit.total(summary=False, draws=5000)) == 200
    many = households(500_001)[["x", "gas_price"]]
    with pytest.raises(bh.SpecError, match="the limit is 100,000,000"):
        fit.predict(many, summary=False)
    with pytest.raises(bh.SpecError, match="summary must be True or False"):
        fit.total(summary="no")


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 60), st.floats(0.05, 0.99))
def test_summarise_gives_quantiles(seed, count, level):
    values = pd.DataFrame(
        np.random.default_rng(seed).standard_cauchy((count, 2)), columns=["a", "b"]
    )
    table = bh.summarise(values, level)
    expected = values.quantile([0.5, (1 - level) / 2, (1 + level) / 2]).T
    np.testing.assert_allclose(table[["estimate", *ENDS]], expected, atol=1e-9)
    np.testing.assert_allclose(table["p_above_zero"], (values > 0).mean())
    pd.testing.assert_series_equal(bh.summarise(values["a"], level), table.loc["a"])


def test_summarise_refuses_what_is_not_draws():
    fit = fitted("Hurdle")
    for wrong in (fit.total(), fit.total().iloc[0], [1.0], fit):
        with pytest.raises(bh.SpecError, match="summary=False"):
            bh.summarise(wrong)
    for wrong in (pd.Series([], dtype=float), pd.Series(["a"])):
        with pytest.raises(bh.DataError):
            bh.summarise(wrong)
    with pytest.raises(bh.SpecError, match="df must"):
        bh.summarise(fit.draws, df=0)
    gap = fit.total(summary=False) - fit.total(summary=False, draws=10)
    with pytest.warns(bh.BayesHurdleWarning, match="same `draws`"):
        assert bh.summarise(gap).isna().all(axis=None)


def test_a_ratio_without_a_mean_has_its_median_and_other_rows_their_mean():
    # The two parts all but cancel, so the total change is on either side of zero.
    ml = two_part(households(), "gas ~ x + z", "x").fit_ml()
    fit = bh.Result(replace(record_of(ml), method="nuts"))
    changes = {"x": {"from": "x + 0.1 * (z > 0) - 0.1 * (z <= 0)"}}
    changes["x"]["add"] = 0.0
    for _ in range(3):
        changes["x"]["add"] -= (
            fit.scenario(changes).loc["mean_change", "estimate"] / (fit.effects("x").iloc[0, 0])
        )
    table = fit.scenario(changes, by="z > 0")["estimate"]
    draws = fit.scenario(changes, by="z > 0", summary=False)
    wild = table.index.get_level_values(-1) == "share_of_change"
    np.testing.assert_allclose(table[wild], draws.median()[wild])
    np.testing.assert_allclose(table[~wild], draws.mean()[~wild])


def test_deciles_of_an_expression():
    fit, data = fitted("Hurdle"), households()
    table = fit.total(by="decile(budget / weight)")
    plain = fit.total(by="decile(each)", data=data.assign(each=data.budget / data.weight))
    np.testing.assert_array_equal(table, plain)
    assert table.index.names[0] == "decile(budget / weight)"
    spaced = data.assign(**{"a b": data.budget, "c d": data.weight})
    np.testing.assert_array_equal(fit.total(by="decile(`a b` / `c d`)", data=spaced), plain)
    np.testing.assert_array_equal(
        fit.total(by="decile(`a b`)", data=spaced), fit.total(by="decile(np.log(budget))")
    )
    with pytest.raises(bh.BayesHurdleError, match="persons"):
        fit.total(by="decile(budget / persons)")


@pytest.mark.parametrize("size", [None, 250])
def test_under_a_design_draws_of_separate_calls_are_joint(size):
    data = clustered() if size is None else clustered(4, 3, size).assign(psu=lambda d: d.index)
    fit, own = hurdle(data, STRATIFIED).fit_ml(), {"calibration": "additive", "summary": False}
    wide, narrow = (fit.total(where=f"x > {limit}", **own)["mean"] for limit in (-0.05, 0))
    variance = total_variance(data, data.y * data.x.between(-0.05, 0))
    assert (wide - narrow).std() == pytest.approx(variance**0.5, rel=0.07 if size else 1e-5)
    parts = fit.total(by=["old", "stratum"], summary=False).sum(axis=1)
    np.testing.assert_allclose(parts, fit.total(summary=False)["mean"], rtol=1e-7)


def test_the_designs_degrees_of_freedom_give_its_t_interval():
    fit = hurdle(clustered()).fit_ml()
    table, draws = fit.average().iloc[0], fit.average(summary=False)["mean"]
    assert draws.std() == pytest.approx(table["se"])
    own = bh.summarise(draws, df=fit.df)
    assert own["upper"] - own["lower"] == pytest.approx(2 * stats.t.ppf(0.975, 16) * table["se"])


@pytest.mark.parametrize("method", ["average", "total"])
def test_a_contrast_of_overlapping_recs_domains_has_the_replicates_error(method):
    data, fit = survey("recs2015.csv.gz"), recs()
    domains = "urban == 1", "heating_days > 3000"
    weights = data.filter(regex=r"^(weight|brr\d+)$")

    def direct(domain):
        own = data.eval(domain).astype(float)
        return (data.gas * own) @ weights / (own @ weights if method == "average" else 1)

    gaps = direct(domains[0]) - direct(domains[1])
    expected = np.sqrt(((gaps.drop("weight") - gaps["weight"]) ** 2).mean()) / 0.5
    first, second = (
        getattr(fit, method)(where=domain, calibration="additive", summary=False)["mean"]
        for domain in domains
    )
    assert (first - second).std() == pytest.approx(expected, rel=0.1)
    assert np.hypot(first.std(), second.std()) > 1.1 * expected


@pytest.mark.slow
def test_a_contrast_of_predictions_has_the_error_of_fits_to_the_replicates():
    data, fit = survey("recs2015.csv.gz"), recs()
    urban, cold = data.urban == 1, data.heating_days > 3000

    def contrast(column):
        model = bh.Hurdle(data=data, weights=column, **RECS)
        mean, w = model.fit_ml(draws=1).predict(draws=1)["estimate"], data[column]
        return np.average(mean[urban], weights=w[urban]) - np.average(mean[cold], weights=w[cold])

    gaps = np.array([contrast(column) for column in data.filter(like="brr")]) - contrast("weight")
    first, second = (fit.average(where=own, summary=False)["mean"] for own in (urban, cold))
    assert (first - second).std() == pytest.approx(np.sqrt(np.mean(gaps**2)) / 0.5, rel=0.1)


RECS = {
    "formula": "gas ~ urban + area + heating_days",
    "selection": "urban + heating_days",
    "dist": "gamma",
}


@cache
def recs():
    design = {"weights": "weight", "replicates": "brr*", "method": "fay", "rho": 0.5}
    return bh.Hurdle(data=survey("recs2015.csv.gz"), design=design, **RECS).fit_ml(progress=False)
