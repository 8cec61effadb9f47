"""Fits with smooths, against mgcv, closed forms and the curves that made the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.graph_likelihood import GraphLikelihood
from bayeshurdle.inference import smoothing
from tests.checks.test_simulation_based_calibration import ranks, uniformity
from tests.small_models import FAMILIES, households, small_model, with_effects
from tests.smooths.curves import SIGMA, NormalModel, fitted, two_part, wavy
from tests.support import assert_gradient_is_exact, case_data, reference_cases

SD = "smooth_sd[amount,x]"


def edf(fit):
    return fit.summary().to_frame()["edf"].dropna()


def known_sigma(**options):
    return two_part(selection="1", fixed={"sigma": SIGMA, **options.pop("fixed", {})}, **options)


@pytest.mark.parametrize(
    "method", ["fit_ml", "fit_map", pytest.param("sample", marks=pytest.mark.slow)]
)
def test_curves_are_within_a_standard_error_of_mgcv(method):
    case = reference_cases("smooths")["propane_smooths"]
    fit = getattr(bh.from_spec(case["spec"], case_data(case)), method)(seed=0)
    assert fit.converged and not fit.warnings
    for what in ("mean_positive", "p_positive"):
        table, se = fit.predict(pd.DataFrame(case["new"]), what), np.array(case[f"{what}_se"])
        assert (abs(table.estimate - case[what]) < se).all()
        if method != "sample":
            np.testing.assert_allclose((table.upper - table.lower) / 3.92, se, rtol=0.2)


@pytest.mark.parametrize("method", ["fit_ml", "fit_map"])
def test_a_normal_model_has_the_closed_form(method):
    model = known_sigma(priors={SD: "lognormal(-3, 0.5)"})
    exact, fit = NormalModel(model), getattr(model, method)()
    prior = stats.norm(-3, 0.5).logpdf if method == "fit_map" else np.zeros_like
    best = optimize.minimize_scalar(lambda t: -exact.given(np.exp(t))[0] - prior(t), (-3, 0))
    _, mean, covariance, degrees = exact.given(np.exp(best.x))
    own, se = fit.params.filter(regex=r"^(amount|smooth)\[").index, np.sqrt(np.diag(covariance))
    assert fit.params[SD] == pytest.approx(np.exp(best.x), rel=0.005)
    np.testing.assert_allclose(fit.params[own] / se, mean / se, atol=0.02)
    np.testing.assert_allclose(fit.se[own], se, rtol=0.005)
    assert edf(fit)[SD] == pytest.approx(degrees, abs=0.01)
    assert fit.loglik == pytest.approx(model.loglik(fit.params).sum(), abs=1e-8)
    if method == "fit_ml":  # The two intercepts and z, besides the curve.
        assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * (3 + degrees), abs=0.02)


def test_the_mode_keeps_within_a_narrow_prior():
    fit = known_sigma(priors={SD: "uniform(0.05, 0.0505)"}).fit_map(draws=1)
    assert fit.converged and 0.05 < fit.params[SD] < 0.0505


def test_rival_smooths_of_one_variable_settle():
    """Their marginal likelihood has a level ridge, along which the search need not crawl."""
    for seed in range(4):
        data = wavy(150, seed).assign(near=lambda d: d.x + 0.7 * d.z)
        assert two_part("y ~ s(x) + s(near) + s(x, by=kind)", data).fit_ml(draws=1).converged


def test_a_fixed_standard_deviation_is_kept_and_its_profile_is_the_normal_interval():
    model = known_sigma(fixed={SD: 0.05})
    fit, (_, mean, covariance, degrees) = model.fit_ml(), NormalModel(model).given(0.05)
    assert fit.params[SD] == 0.05 and edf(fit)[SD] == pytest.approx(degrees, abs=1e-4)
    profile = fit.profile("amount[z]")
    ends = stats.norm(mean[1], np.sqrt(covariance[1, 1])).interval(0.95)
    assert (profile.lower, profile.upper) == pytest.approx(ends, abs=1e-4)


@pytest.mark.parametrize("formula", ["y ~ s(x) + z", "y ~ s(x) + z + offset(30 * np.sin(x))"])
def test_nuts_has_the_exact_posterior_of_a_weak_curve_and_a_strong_one(formula):
    data = wavy().query("kind == 'a'")
    model = two_part(formula, data, "1", fixed={"sigma": SIGMA},
                     priors={"amount": "flat", SD: "lognormal(0, 2)"})  # fmt: skip
    exact, logs = NormalModel(model), np.linspace(-10, 6, 400)
    exact.y -= 30 * np.sin(data.x[data.y > 0].to_numpy()) * ("offset" in formula)
    heights, means, _, degrees = map(np.array, zip(*map(exact.given, np.exp(logs)), strict=True))
    weights = np.exp(heights - heights.max()) * stats.norm(0, 2).pdf(logs)
    weights /= weights.sum()
    fit = model.sample(draws=1000, chains=2, cores=1, seed=1, progress=False)
    assert not fit.idata.sample_stats["diverging"].any()
    drawn = np.log(fit.draws[SD])
    spread = np.sqrt(weights @ (logs - weights @ logs) ** 2)
    assert drawn.mean() == pytest.approx(weights @ logs, abs=0.1 * spread)
    assert drawn.std() == pytest.approx(spread, rel=0.1)
    own = fit.params.filter(regex=r"^(amount|smooth)\[").index
    assert (abs(fit.params[own] - weights @ means) < 0.1 * fit.se[own]).all()
    assert edf(fit)[SD] == pytest.approx(weights @ degrees, abs=0.4)


@pytest.mark.parametrize("dist", ["gamma", "boxcox"])
def test_the_gradient_is_exact(dist):
    model = two_part("y ~ s(x, k=5, by=kind) + s(z, k=4)", wavy(150), dist=dist)
    assert_gradient_is_exact(model, model.fit_map(draws=1).params)


def test_every_route_has_the_same_penalty():
    fit = record_of(fitted())
    model = fit.penalised_model
    graph = GraphLikelihood(model.layout, model.prior, model.pieces(model.rows), model.rows, "")
    u, params = model.layout.standardised(fit.estimate), fitted().params
    scores = [params[own.members] / params[own.sd] for own in model.layout.curves]
    for value, gradient in (graph.total(u), model.likelihood.total(u)):
        assert value == pytest.approx(fit.loglik - np.square(np.hstack(scores)).sum() / 2)
        np.testing.assert_allclose(gradient, 0, atol=1e-5)
    assert graph.posterior(u)[0] == pytest.approx(model.likelihood.posterior(u)[0])


def test_probability_sums_to_one_and_agrees_with_the_simulator():
    fit, home = fitted(), wavy().iloc[[7]]
    model, y = record_of(fit).model, np.append(0, np.geomspace(1e-2, 1e3, 1500))
    likelihood = model.likelihood_of(model.read(home.iloc[[0] * len(y)].assign(y=y), observed=True))
    zero, *density = np.exp(likelihood.terms(model.layout.standardised(fit.params.to_numpy())))
    assert zero + integrate.simpson(density, x=y[1:]) == pytest.approx(1, abs=1e-6)
    drawn = fit.model.at(fit.params).simulate(home.iloc[[0] * 20_000], seed=1).y
    assert (drawn == 0).mean() == pytest.approx(zero, abs=4 * (drawn == 0).sem())
    assert drawn.mean() == pytest.approx(
        integrate.simpson(density * y[1:], x=y[1:]), abs=4 * drawn.sem()
    )


def test_each_level_gets_its_own_curve_beside_group_effects():
    data = wavy(800)
    data["y"] *= np.exp(0.3 * np.random.default_rng(1).standard_normal(40))[data.region]
    fit = two_part("y ~ s(x, by=kind) + z + (1 | region)", data, "1").fit_ml(draws=300)
    assert fit.converged and fit.params["group_sd[region,amount]"] == pytest.approx(0.3, abs=0.1)
    assert edf(fit)["smooth_sd[amount,x:kind[a]]"] < 3 < edf(fit)["smooth_sd[amount,x:kind[b]]"]
    grid = pd.DataFrame({"x": np.linspace(0.5, 5.5, 6), "z": 0.0, "region": 0})
    a, b = (np.log(fit.predict(grid.assign(kind=k), "mean_positive", summary=False)) for k in "ab")
    assert (abs((b - a).mean() - np.sin(grid.x)) < 3 * (b - a).std()).all()
    assert (b - a).std().max() < 0.15


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_takes_a_smooth_and_its_effects_follow_it(family):
    data = households(200)
    fit = small_model(family, data, **with_effects(family, "s(z, k=6)")).fit_map(draws=20)
    point, good = fit.model.at(fit.params), "power" if family == "HouseholdDemand" else "gas"
    assert edf(fit).between(1, 5).tolist() == [True]
    low, high = (point.average(data=data.assign(z=data.z + h), good=good) for h in (-1e-4, 1e-4))
    slope = (high - low).estimate.item() / 2e-4
    assert point.effects("z", good=good).estimate.item() == pytest.approx(slope, rel=1e-3)


def test_units_and_origins_do_not_matter():
    moved = two_part(
        data=wavy().assign(x=lambda d: 2000 - 1e3 * d.x, y=lambda d: 50 * d.y)
    ).fit_ml()
    np.testing.assert_allclose(edf(moved), edf(fitted()), atol=0.05)
    np.testing.assert_allclose(
        moved.predict().estimate, 50 * fitted().predict().estimate, rtol=0.02
    )


@pytest.mark.parametrize("options", [{"cov": "robust"}, {"cov": "opg"}, {"cluster": "region"}])
def test_other_covariances_keep_the_penalty(options):
    """The model is right, so all estimate the same thing, even where a curve is a line."""
    model = two_part("y ~ s(x, by=kind) + s(z)")
    fit, usual = model.fit_ml(**options), model.fit_ml()
    assert fit.converged and not fit.warnings and edf(usual).min() < 1.01
    np.testing.assert_allclose(fit.se, usual.se, rtol=0.35)


def test_linearisation_replicates_and_nuts_agree_under_a_design():
    data = wavy()
    left_out = {f"r{j}": data.weight * (data.region != j) * 40 / 39 for j in range(40)}
    designs = {"psu": "region"}, {"replicates": list(left_out), "method": "jk1"}
    linear, replicated = (
        two_part("y ~ s(x) + s(z)", data.assign(**left_out), design={"weights": "weight", **own})
        for own in designs
    )
    fit, again = linear.fit_ml(), replicated.fit_ml()
    sampled = linear.sample(draws=500, chains=2, cores=1, seed=1, progress=False)
    assert fit.converged and again.converged and sampled.se.notna().all()
    for other in (again, sampled):
        assert other.total().se.item() == pytest.approx(fit.total().se.item(), rel=0.15)


def test_a_basis_that_is_too_small_is_reported():
    data = wavy().assign(y=lambda d: d.y * np.exp(3 * np.sin(2 * d.x)))
    small, large = (two_part(f"y ~ s(x, k={k})", data).fit_ml(draws=1) for k in (7, 30))
    assert "smooth_basis_full" in [warning.code for warning in small.warnings]
    assert "smooth_basis_full" not in [warning.code for warning in large.warnings]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(smoothing, "_MOST_ROUNDS", 1)
    fit = two_part().fit_ml(draws=1)
    assert not fit.converged and fit.warnings[0].code == "smoothness_unsettled"


@pytest.mark.slow
def test_ranks_are_uniform():
    model, rng = two_part("y ~ s(x, k=6)", wavy(100), "1"), np.random.default_rng(0)
    table = uniformity(np.array([ranks(model, rng) for _ in range(200)]), model.parameter_names)
    print(table.round(3))
    assert table["p"].min() > 0.01 / len(table)


@pytest.mark.slow
def test_ml_intervals_cover_on_average_over_the_curve():
    grid, covered = pd.DataFrame({"x": np.linspace(0.2, 5.8, 15), "z": 0.0}), []
    right = {
        "p_positive": stats.norm.cdf(0.6 + 0.5 * np.cos(grid.x)),
        "mean_positive": np.exp(1 + np.sin(grid.x) + SIGMA**2 / 2),
    }
    for seed in range(200):
        fit = two_part(data=wavy(1500, seed).query("kind == 'b'"), selection="s(x)").fit_ml()
        assert fit.converged
        tables = {what: fit.predict(grid, what) for what in right}
        covered.append(
            [((t.lower < right[w]) & (right[w] < t.upper)).mean() for w, t in tables.items()]
        )
    print(np.mean(covered, axis=0))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


@pytest.mark.slow
def test_nuts_finds_each_latent_class_its_own_curve():
    rng = np.random.default_rng(0)
    x, is_heavy = rng.uniform(0, 6, 600), rng.random(600) < 0.5
    y = np.exp(np.where(is_heavy, 3 + np.sin(x), 0.1 * x) + SIGMA * rng.standard_normal(600))
    data = pd.DataFrame({"x": x, "y": y * (rng.random(600) < 0.8)})
    model = two_part("y ~ s(x, k=7)", data, "1", classes=bh.Classes(2, shared=["selection"]))
    fit, grid = model.sample(seed=1, progress=False), pd.DataFrame({"x": np.linspace(0.5, 5.5, 6)})
    assert fit.converged and edf(fit).iloc[0] < 3 < edf(fit).iloc[1]
    for number, right in (1, 0.1 * grid.x), (2, 3 + np.sin(grid.x)):
        drawn = np.log(fit.for_class(number).predict(grid, "mean_positive", summary=False))
        assert (abs(drawn.mean() - SIGMA**2 / 2 - right) < 3 * drawn.std()).all()
