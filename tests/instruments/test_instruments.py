"""Endogenous regressors, against reference fits, least squares and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.instruments import first_stage_f, overidentification
from tests import small_models
from tests.support import ROOT, assert_gradient_is_exact, case_data, reference_cases, survey

CASES = reference_cases("instruments")
pytestmark = pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")


def households(rows=600, seed=0, strength=1.0, direct=0.0):
    """Synthetic. Both regressors share errors with the outcome, and with each other."""
    rng = np.random.default_rng(seed)
    x, z, q, r, v, e, noise = rng.standard_normal((7, rows))
    w = 0.5 * x + strength * (z + 0.5 * q) + v
    u = r - 0.5 * z + 0.6 * v + e
    y = 1 + 0.5 * x + w + direct * q + 0.8 * v + noise
    data = pd.DataFrame({"x": x, "z": z, "q": q, "r": r, "w": w, "u": u})
    return data.assign(
        y=np.maximum(y, 0), level=30 + y - u + e, region=np.arange(rows) // 10, weight=1 + (x > 0)
    )


def tobit(data=None, formula="y ~ x + w", endogenous=None, **options):
    data = households() if data is None else data
    options |= {"corner": formula.startswith("y"), "endogenous": endogenous or {"w": "z"}}
    return bh.Hurdle(formula, data, dist="normal", **options)


def two_stage(y, x, z):
    """Estimates, classical standard errors and Sargan's statistic. Both matrices get a constant."""
    x, z = (np.column_stack([np.ones(len(y)), own]) for own in (x, z))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    slopes = np.linalg.lstsq(fitted, y, rcond=None)[0]
    variance = np.mean((residual := y - x @ slopes) ** 2)
    explained = z @ np.linalg.lstsq(z, residual, rcond=None)[0]
    errors = np.sqrt(variance * np.diag(np.linalg.inv(fitted.T @ fitted)))
    return slopes[1:], errors[1:], explained @ explained / variance


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_errors_match_the_reference(name):
    case = CASES[name]
    fit = bh.from_spec(case["spec"], case_data(case)).fit_ml()
    params, se = pd.Series(case["params"]), pd.Series(case["se"])
    assert set(fit.params.index) == set(params.index)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert ((fit.params[params.index] - params).abs() < 1e-3 * se).all()
    np.testing.assert_allclose(fit.se[se.index], se, rtol=1e-3)


def test_two_regressors_without_zeros_give_two_stage_least_squares():
    data = households()
    fit = tobit(data, "level ~ x + w + u", {"w": "z", "u": "r"}).fit_ml()
    slopes, errors, _ = two_stage(data.level, data[["x", "w", "u"]], data[["x", "z", "r"]])
    names = ["amount[x]", "amount[w]", "amount[u]"]
    np.testing.assert_allclose(fit.params[names], slopes, rtol=1e-4)
    np.testing.assert_allclose(fit.se[names], errors, rtol=1e-3)


def test_the_summary_has_the_f_of_least_squares_and_a_wald_test():
    data = households()
    fit = tobit(data, endogenous={"w": "z + q"}).fit_ml()
    small, large = (
        np.linalg.lstsq(data[names].assign(one=1), data.w, rcond=None)[1][0]
        for names in (["x"], ["x", "z", "q"])
    )
    facts, wald = fit.summary().facts, bh.wald_test(fit, "amount[residual(w)]")
    assert facts["First-stage F of w"] == f"{(small - large) / 2 / (large / 596):.2f}"
    assert facts["Exogeneity"].startswith(f"chi2(1) = {wald.statistic:.2f}")
    assert "Over-identification" in facts
    assert "Over-identification" not in tobit(data).fit_ml().summary().facts


@pytest.mark.parametrize("direct", [0.0, 0.15])
def test_over_identification_agrees_with_sargan(direct):
    data = households(3000, direct=direct)
    fit = tobit(data, "level ~ x + w + u", {"w": "z + q", "u": "r"}).fit_ml()
    sargan = two_stage(data.level, data[["x", "w", "u"]], data[["x", "z", "q", "r"]])[2]
    assert overidentification(record_of(fit)) == (pytest.approx(sargan, rel=0.15), 1)


def test_a_change_holds_each_households_residual():
    data = households()
    fit = tobit(data).fit_ml()
    p = fit.params
    first = p["first_stage[w,Intercept]"] + data[["x", "z"]] @ p.filter(regex=r"w,[xz]").to_numpy()
    index = p["amount[Intercept]"] + p["amount[x]"] * data.x + p["amount[w]"] * data.w
    score = (index + p["amount[residual(w)]"] * (data.w - first)) / p["sigma"]
    effects = fit.effects()["estimate"]
    assert list(effects.index) == ["x", "w"]
    slopes = p[["amount[x]", "amount[w]"]] * stats.norm.cdf(score).mean()
    np.testing.assert_allclose(effects, slopes, rtol=1e-6)
    after = score + p["amount[w]"] / p["sigma"]
    mean = p["sigma"] * np.mean(after * stats.norm.cdf(after) + stats.norm.pdf(after))
    assert fit.scenario({"w": {"add": 1}}).loc["mean_after", "estimate"] == pytest.approx(mean)


def test_criteria_score_the_outcome_given_the_regressor():
    """With one instrument, that is the model which takes the instrument as a regressor."""
    data = households()
    fit, reduced = tobit(data).fit_ml(), small_models.tobit(data, "y ~ x + w + z").fit_ml()
    spread = fit.params["first_stage_sd[w]"]
    assert fit.loglik == pytest.approx(reduced.loglik - 600 * stats.norm.entropy(scale=spread))
    assert fit.aic == pytest.approx(reduced.aic)
    exogenous = small_models.tobit(data, "y ~ x + w").fit_ml()
    assert bh.compare({"exogenous": exogenous, "joint": fit}).index[0] == "joint"
    with pytest.raises(bh.SpecError, match="wald_test"):
        bh.lr_test(exogenous, fit)


def test_weighted_criteria_leave_the_first_stage_out():
    data = households()
    reduced = small_models.tobit(data, "y ~ x + w + z", weights="weight").fit_ml()
    assert tobit(data, weights="weight").fit_ml().aic == pytest.approx(reduced.aic)


def test_the_posterior_agrees_with_ml_and_loo_with_aic():
    model = tobit()
    fit, posterior = model.fit_ml(), small_models.sampled(model)
    assert ((posterior.params - fit.params).abs() < 0.4 * fit.se).all()
    assert ((model.fit_map().params - fit.params).abs() < 0.4 * fit.se).all()
    assert posterior.idata.log_likelihood["y"].mean() * 600 == pytest.approx(fit.aic / -2, abs=5)


def with_income(data):
    noise = np.random.default_rng(5).standard_normal((2, len(data)))
    return data.assign(income=data.budget * np.exp(0.3 * noise[0]), wage=noise[1])


@pytest.mark.parametrize("family", small_models.FAMILIES)
def test_every_family_takes_an_instrument(family, tmp_path):
    changes = {"formula": "gas ~ x + np.log(budget)"} if family == "Hurdle" else {}
    data, endogenous = with_income(small_models.households()), {"np.log(budget)": "income + wage"}
    model = small_models.small_model(family, data, endogenous=endogenous, **changes)
    fit = model.fit_ml(starts=1, draws=20)
    assert_gradient_is_exact(record_of(model), fit.params)
    assert any("residual(np.log(budget))" in name for name in fit.params.index)
    if family != "Hurdle":
        assert fit.params.index.str.contains(r"first_stage.*price").any()
    assert "Over-identification" in fit.summary().facts
    fit.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    assert loaded.model.spec["endogenous"] == endogenous
    pd.testing.assert_frame_equal(loaded.predict(data[:5]), fit.predict(data[:5]))
    assert np.isfinite(fit.elasticity("budget")["estimate"]).any()


def test_a_design_and_clusters_give_the_same_errors_and_f():
    data = households()
    designed = tobit(data, design=bh.Survey(psu="region", weights="weight")).fit_ml()
    clustered = tobit(data, weights="weight").fit_ml(cluster="region")
    np.testing.assert_allclose(designed.se, clustered.se, rtol=1e-4)
    assert first_stage_f(record_of(designed)) == pytest.approx(first_stage_f(record_of(clustered)))
    assert designed.summary().facts["Exogeneity"].startswith("F(1, 59)")


def test_group_effects_equal_those_of_the_reduced_model():
    data = households()
    data["level"] += np.random.default_rng(1).standard_normal(60)[data.region]
    fit = tobit(data, "level ~ x + w + (1 | region)").fit_ml()
    reduced = bh.Hurdle("level ~ x + w + z + (1 | region)", data, dist="normal").fit_ml()
    assert fit.aic == pytest.approx(reduced.aic, abs=1e-3)
    np.testing.assert_allclose(fit.predict()["estimate"], reduced.predict()["estimate"], rtol=1e-4)
    spare = tobit(data, "level ~ x + w + (1 | region)", {"w": "z + q"}).fit_ml()
    assert spare.summary().facts["Over-identification"].startswith("chi2(1)")


def test_the_first_stage_has_each_exogenous_term_once():
    data = households().rename(columns={"z": "the z"}).assign(kind=list("abc") * 200)
    model = bh.Hurdle(
        "y ~ center(x) + w + I(w**2) + w:x + kind", data, selection="x + {q + 1}",
        scedastic="r", endogenous={"w": "`the z`"},
    )  # fmt: skip
    terms = [n[14:-1] for n in model.parameter_names if n.startswith("first_stage[")]
    assert sorted(terms) == ["Intercept", "kind[T.b]", "kind[T.c]", "q + 1", "r", "the z", "x"]
    assert "scedastic[residual(w)]" not in model.parameter_names


def test_ownership_is_exogenous_only_if_the_model_does_not_explain_it():
    data = with_income(small_models.households())
    data["owns"] = (data.gas > 0) | (data.wage > 0)
    data["gas_price"] = data.gas_price.where(data.owns)

    good = {"name": "gas", "price": "gas_price", "owns": "owns"}

    def terms(family, **keys):
        model = small_models.small_model(family, data, endogenous={"budget": "income"}, **keys)
        assert model.nobs == len(data)
        return {n[19:-1] for n in model.parameter_names if n.startswith("first_stage[")}

    assert {"owns", "np.log(gas_price):owns"} < terms("HouseholdDemand", substitutes=[good])
    assert terms("DemandSystem", goods=[{**good, "corner": "x"}]) == {"Intercept", "income", "x"}


def test_weak_instruments_and_a_binary_regressor_draw_warnings():
    def codes(data):
        return {warning.code for warning in tobit(data).fit_ml().warnings}

    data, ours = households(), {"weak_instruments", "binary_endogenous"}
    assert not codes(data) & ours
    assert codes(households(strength=0.03)) & ours == {"weak_instruments"}
    assert codes(data.assign(w=1.0 * (data.w > 0))) & ours == {"binary_endogenous"}


def test_instruments_that_cannot_tell_two_regressors_apart_are_weak():
    data = households()
    data["u"] = data.w + np.random.default_rng(1).standard_normal(len(data))
    fit = tobit(data, "y ~ x + w + u", {"w": "z", "u": "q"}).fit_ml()
    assert "weak_instruments" in {warning.code for warning in fit.warnings}


@pytest.mark.parametrize(
    ("endogenous", "message"),
    [
        ({"w": "z", "u": "z"}, "too few instruments"),
        ({"w": "1"}, "too few instruments"),
        ({"w": "copy"}, "too few instruments"),
        ({"w": "z + x"}, "'x' is also a regressor"),
        ({"w": "np.exp(w)"}, "itself endogenous"),
        ({"w": "y"}, "itself endogenous"),
        ({"np.log(q)": "z"}, "no equation reads"),
        ({"w + u": "z + q"}, "one expression"),
        ({"w": "z", " w": "q"}, "twice"),
        ({"w": ["z"]}, "must map each expression"),
        ({"w": "twice"}, "no residual"),
        ({"w": "wage"}, "wage"),
    ],
)
def test_what_is_not_identified_is_refused(endogenous, message):
    data = households()
    with pytest.raises((bh.SpecError, bh.DataError), match=message):
        tobit(data.assign(copy=2 * data.x, twice=2 * data.w), "y ~ x + w + u", endogenous)


@pytest.mark.parametrize("endogenous", [{"w": "z"}, {"w": "z", "u": "r"}])
def test_a_household_without_instruments_has_its_residuals_integrated_out(endogenous):
    data = households()
    fit = tobit(data, "y ~ w + u", endogenous).fit_ml()
    p, new = fit.params, data[:4].assign(z=data.z.where(data.index == 0))
    first, second = (p.get(f"amount[residual({name})]", 0.0) for name in "wu")
    first += second * p.get("first_stage[u,residual(w)]", 0.0)
    parts = first * p["first_stage_sd[w]"], second * p.get("first_stage_sd[u]", 0.0), p["sigma"]
    spread = np.linalg.norm(parts)
    score = (p["amount[Intercept]"] + p["amount[w]"] * new.w + p["amount[u]"] * new.u) / spread
    mean = spread * (score * stats.norm.cdf(score) + stats.norm.pdf(score))
    for what, exact in {"mean": mean, "mean_positive": mean / stats.norm.cdf(score)}.items():
        bare = fit.predict(new.drop(columns="z"), what=what, draws=5)["estimate"]
        np.testing.assert_allclose(bare, exact, rtol=1e-3)
        own = fit.predict(what=what, draws=5)["estimate"][0]
        np.testing.assert_allclose(
            fit.predict(new, what=what, draws=5)["estimate"], [own, *bare[1:]]
        )
    with pytest.raises(bh.DataError, match="lack the instruments z"):
        fit.effects(data=new.drop(columns="z"))


def test_the_engel_curves_are_those_of_two_stage_least_squares():
    data = survey("engel95.csv")
    fit = bh.from_spec(ROOT / "models" / "engel-instrument.toml", data).fit_ml()
    changes = fit.scenario({"budget": {"scale": 1.01}}, draws=20)["estimate"] / np.log(1.01)
    for good in fit.model.outcomes:
        slopes, errors, _ = two_stage(
            data[good], data[["logexp", "nkids"]], data[["logwages", "nkids"]]
        )
        assert changes[good, "mean_change"] == pytest.approx(slopes[0], abs=2 * errors[0])


def test_named_hurdles_are_ranked_with_the_instrument():
    data, options = households(), {"models": ["Tobit", "Cragg"], "endogenous": {"w": "z"}}
    ranking = bh.rank_hurdles("y ~ x + w", data, progress=False, **options)
    assert ranking.results["Tobit"].loglik == pytest.approx(tobit(data).fit_ml().loglik)
