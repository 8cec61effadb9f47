"""Shares as outcomes, goods without prices, QUAIDS, skewed amounts and the residual good."""

import itertools

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.families.demand_system.skewed import log_bent
from tests.bridge.graphs import evaluator, household_terms, point_of
from tests.bridge.graphs import uncompiled as uncompiled
from tests.demand.systems import direct_loglik, direct_shares, index, made_up, rows_loglik
from tests.support import ROOT, assert_gradient_is_exact, survey

FORMS = {
    "shares": {"outcome": "share", "correlated": True},
    "shares with errors in money": {"outcome": "share", "errors": "spending"},
    "no prices": {"unpriced": (0, 1), "correlated": True},
    "one price": {"unpriced": (0,), "symmetric": True, "quadratic": True},
    "quaids": {"quadratic": True, "index_constant": 1.0, "residual_price": "p_rest"},
    "lognormal": {"dists": ["lognormal"] * 2, "correlated": True},
    "gamma shares": {"dists": ["gamma"] * 2, "outcome": "share", "quadratic": True},
    "gamma and normal": {"dists": ["gamma"], "errors": "share"},
    "normal and lognormal": {"dists": ["normal", "lognormal"], "outcome": "share"},
}
every_form = pytest.mark.parametrize("options", FORMS.values(), ids=FORMS)


def point(result, data, what="mean"):
    return result.predict(data, what)["estimate"].to_numpy()


def equipped(data):
    return data[:1].assign(**{name: 1.0 for name in data if name.startswith("has")})


def elasticities(result, data=None, **options):
    return bh.demand_system.elasticities(result, data, progress=False, **options)["estimate"]


@every_form
def test_the_likelihood_sums_to_one_and_has_the_predicted_means(options):
    model, params, data = made_up(2, **options)
    nodes, weights = np.polynomial.legendre.leggauss(160)
    whole = 1.0 if model.spec["outcome"] == "share" else data["budget"][0]
    amounts = whole * np.exp(10 * nodes - 9)  # In logs, to reach the amounts near zero.
    bought = [(1, y, 10 * w * y) for y, w in zip(amounts, weights, strict=True)]
    states = np.array(list(itertools.product(bought, [(0, 0, 1), (1, 0, 1), *bought])))
    grid = data.iloc[[0] * len(states)].assign(
        y0=states[:, 0, 1], y1=states[:, 1, 1], has1=states[:, 1, 0]
    )
    mass = np.exp(rows_loglik(model, params, grid)) * states[:, :, 2].prod(axis=1)
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    means = point(model.at(params), data[:1], "mean_over_equipment")
    np.testing.assert_allclose(means, mass @ states[:, :, 1], rtol=3e-4)


@every_form
def test_the_gradient_is_exact(options):
    assert_gradient_is_exact(*made_up(3 if "dists" not in options else 2, **options)[:2])


@every_form
def test_the_simulator_has_the_predicted_means_and_scores_that_average_zero(options):
    model, params, data = made_up(2, **options)
    many, result = pd.concat([data] * 100, ignore_index=True), model.at(params)
    drawn = result.simulate(many, seed=1)
    errors = drawn[model.outcomes].to_numpy().T - point(result, many).reshape(2, -1)
    assert np.abs(errors.mean(axis=1) / stats.sem(errors, axis=1)).max() < 4
    likelihood = record_of(model).likelihood_of(record_of(model).read(drawn, observed=True))
    scores = likelihood.scores(
        record_of(model).layout.standardised(record_of(model).layout.vector(params))
    )
    scores = scores[:, ["ownership" not in name for name in model.parameter_names]]
    assert np.abs(scores.mean(axis=0) / stats.sem(scores)).max() < 4


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("form", ["shares with errors in money", "lognormal", "gamma shares"])
def test_pymc_has_the_same_likelihood(form):
    model, _, _ = made_up(2, **FORMS[form])
    terms = household_terms(model.to_pymc(observed=True))
    np.testing.assert_allclose(terms, model.loglik(model.fit_map().params), atol=1e-4)


@pytest.mark.usefixtures("uncompiled")
def test_pymc_has_the_same_gradient_where_priors_read_sums_of_other_parameters():
    model, _, _ = made_up(2, **FORMS["lognormal"])
    graph, bound = model.to_pymc(), record_of(model)
    u = 0.1 * np.random.default_rng(0).standard_normal(len(bound.layout))
    slopes = evaluator(graph, pytensor.grad(graph.logp(), graph.value_vars))(point_of(model, u))
    expected = point_of(model, bound.likelihood.posterior(u)[1])
    for variable, slope in zip(graph.value_vars, slopes, strict=True):
        np.testing.assert_allclose(slope, expected[variable.name], rtol=1e-8)


@pytest.mark.parametrize("unpriced", [(0, 1, 2), (1,)])
def test_a_good_without_a_price_has_a_price_of_one(unpriced):
    model, params, data = made_up(3, unpriced=unpriced, quadratic=True, correlated=True)
    assert sum(name.startswith("gamma") for name in params) == 3 * (3 - len(unpriced))
    expected = [direct_loglik(model.spec, params, row) for row in data.to_dict("records")]
    np.testing.assert_allclose(model.loglik(params), expected, rtol=1e-9)


def test_working_leser_curves_are_least_squares():
    model, _, data = made_up(2, unpriced=(0, 1), outcome="share", form="uncorrected")
    terms = np.column_stack([np.ones(len(data)), data["size"], np.log(data["budget"])])
    found = model.fit_ml().params[["alpha[y1,Intercept]", "alpha[y1,size]", "beta[y1]"]]
    np.testing.assert_allclose(found, np.linalg.lstsq(terms, data["y1"])[0], atol=1e-5)


@pytest.mark.parametrize("dists", [["lognormal"] * 3, ["gamma", "lognormal", "gamma"]])
def test_skewed_amounts_have_scipys_densities(dists):
    correlated = "gamma" not in dists
    model, params, data = made_up(3, rows=60, dists=dists, correlated=correlated)
    names, expected = model.outcomes, []
    bends = np.array([0.05 * (data[y] / data["budget"])[data[y] > 0].mean() for y in names])
    upper = np.array([[params.get(f"rho[{i},{j}]", 0.0) for j in names] for i in names])
    sigma = np.array([params.get(f"sigma[{name}]", np.nan) for name in names])
    covariance = (np.eye(3) + upper + upper.T) * np.outer(sigma, sigma)
    for row in data.to_dict("records"):
        y, total = np.array([row[name] for name in names]), 0.0
        shares = bends * np.logaddexp(0, direct_shares(model.spec, params, row) / bends)
        mean = row["budget"] * shares
        for i in (1, 2):
            owns, signs = row[f"has{i}"], (2 * row[f"has{i}"] - 1, 1 - 2 * (y[i] > 0))
            total += stats.norm.logcdf(signs[0] * index(params, "ownership", names[i], row))
            total += owns * stats.norm.logcdf(signs[1] * index(params, "corner", names[i], row))
        for i in np.flatnonzero((y > 0) & (np.array(dists) == "gamma")):
            shape = params[f"shape[{names[i]}]"]
            total += stats.gamma.logpdf(y[i], shape, scale=mean[i] / shape)
        if (on := (y > 0) & (np.array(dists) == "lognormal")).any():
            law = stats.multivariate_normal(
                (np.log(mean) - sigma**2 / 2)[on], covariance[on][:, on]
            )
            total += law.logpdf(np.log(y[on])) - np.log(y[on]).sum()
        expected.append(total)
    np.testing.assert_allclose(model.loglik(params), expected, rtol=1e-9)


def test_a_bent_share_has_a_log_however_negative_it_is():
    shares = np.array([-50.0, -0.3701, -0.3699, 0.0, 0.5])
    expected = [-5000.0, -37.01, -36.99, np.log(np.log(2)), np.log(50.0)]
    np.testing.assert_allclose(log_bent(shares, 0.01) - np.log(0.01), expected, rtol=1e-12)


def test_shares_that_are_bent_are_reported():
    model, params, _ = made_up(2, dists=["gamma"])
    found = model.at(params | {"alpha[y0,Intercept]": -0.05}).warnings
    assert any("The translog share is negative for" in text for text in found)


@pytest.mark.parametrize("dists", [(), ["gamma", "lognormal"]])
def test_shares_and_spending_give_one_fit(dists):
    (money, _, data), (shares, _, _) = (
        made_up(2, rows=300, dists=dists, errors="share", outcome=outcome)
        for outcome in ("spending", "share")
    )
    first, second = money.fit_ml(draws=20), shares.fit_ml(draws=20)
    np.testing.assert_allclose(second.params, first.params, atol=1e-5)
    jacobian = (data[money.outcomes] > 0).sum(axis=1) @ np.log(data["budget"])
    assert second.loglik == pytest.approx(first.loglik + jacobian)
    first, second = money.at(first.params), shares.at(first.params)
    for what in ("spending", "share", "quantity", "latent_share", "p_positive"):
        np.testing.assert_allclose(point(second, None, what), point(first, None, what))
    np.testing.assert_allclose(point(second, None), point(first, None, "share"))
    tables = [elasticities(fit, residual=True) for fit in (first, second)]
    np.testing.assert_allclose(*tables, atol=1e-7)
    np.testing.assert_allclose(
        *(bh.demand_system.portfolio_means(m).to_frame() for m in (money, shares))
    )
    taxed = [f.scenario({"p0": {"add": 0.1}}, tax="p0", what="quantity") for f in (first, second)]
    np.testing.assert_allclose(*taxed)
    tied = {"what": "quantity", "calibration": "additive", "progress": False}
    np.testing.assert_allclose(
        first.elasticity("p0", **tied), second.elasticity("p0", **tied), atol=1e-9
    )


def test_the_index_constant_changes_the_unit_of_the_budget():
    model, params, data = made_up(2, outcome="share", quadratic=True, index_constant=2.0)
    other = bh.from_spec(
        model.spec | {"index_constant": 0}, data.assign(budget=data["budget"] / np.exp(2))
    )
    np.testing.assert_allclose(other.loglik(params), model.loglik(params))


def test_quaids_with_no_curvature_is_the_almost_ideal_system():
    model, _, data = made_up(2, rows=300)
    held = bh.from_spec(model.spec | {"quadratic": True, "fixed": {"lambda": 0}}, data)
    assert held.fit_ml().loglik == pytest.approx(model.fit_ml().loglik, abs=1e-5)


def test_quaids_has_the_budget_elasticity_of_its_formula():
    model, params, data = made_up(2, quadratic=True, unpriced=(0, 1), index_constant=1.0)
    row = equipped(data).iloc[0]
    slope = params["beta[y1]"] + 2 * params["lambda[y1]"] * (np.log(row["budget"]) - 1)
    found = elasticities(model.at(params), equipped(data), what="latent_mean")
    assert list(found.index) == [("y0", "budget", "budget"), ("y1", "budget", "budget")]
    assert found.iloc[1] == pytest.approx(1 + slope / direct_shares(model.spec, params, row)[1])


@pytest.mark.parametrize("options", [{}, {"residual_price": "p_rest", "homogeneous": True}])
def test_with_the_residual_good_the_elasticities_obey_demand_theory(options):
    model, params, data = made_up(3, symmetric=True, quadratic=True, **options)
    household = equipped(data)
    found = elasticities(model.at(params), household, what="latent_mean", residual=True)
    shares = direct_shares(model.spec, params, household.iloc[0])
    shares = np.append(shares, 1 - shares.sum())
    marshallian, hicksian = (
        found.xs(kind, level="kind").to_numpy().reshape(4, 4)
        for kind in ("marshallian", "hicksian")
    )
    assert shares @ found.xs("budget", level="kind") == pytest.approx(1)  # Engel
    np.testing.assert_allclose(shares @ marshallian, -shares, atol=1e-6)  # Cournot
    np.testing.assert_allclose(hicksian.sum(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(shares[:, None] * hicksian, shares * hicksian.T, atol=1e-6)


def test_the_residual_good_takes_what_expected_purchases_leave():
    model, params, data = made_up(2, dists=["gamma"])
    result = model.at(params)
    up, down = (
        data["budget"].sum() - point(result, data.assign(p1=data["p1"] * np.exp(step))).sum()
        for step in (0.01, -0.01)
    )
    found = elasticities(result, residual=True)["residual", "marshallian", "y1"]
    assert found == pytest.approx(np.log(up / down) / 0.02, abs=1e-5)


@pytest.mark.parametrize(
    "form", [f if f == "gamma shares" else pytest.param(f, marks=pytest.mark.slow) for f in FORMS]
)
def test_known_parameters_are_recovered_and_saved(form, tmp_path):
    model, params, data = made_up(2, rows=4000, **FORMS[form])
    fit = bh.from_spec(model.spec, model.at(params).simulate(seed=3)).fit_ml(draws=20)
    z = (fit.params - pd.Series(params)) / fit.se
    assert fit.converged
    assert z[~z.index.str.startswith("ownership")].abs().max() < 4
    fit.save(tmp_path / "fit.bh")
    np.testing.assert_allclose(point(bh.load(tmp_path / "fit.bh"), data[:5]), point(fit, data[:5]))


def test_the_british_budget_survey_is_fitted_from_its_shares():
    data = survey("budget_uk.csv")
    fit = bh.from_spec(ROOT / "models" / "budget-uk.toml", data).fit_ml(draws=50)
    assert fit.converged
    assert {w.code for w in fit.warnings} == {"simulations_overspend", "robust_errors_larger"}
    means = point(fit, None).reshape(5, -1).mean(axis=1)
    np.testing.assert_allclose(means, data[fit.model.outcomes].mean(), rtol=0.02)
    budget = elasticities(fit, residual=True).xs("budget", level="kind").droplevel("of")
    assert budget["wfuel"] < budget["wfood"] < 1 < budget["residual"] < budget["wcloth"]


def test_the_british_shares_are_named_if_given_as_spending():
    data, spec = survey("budget_uk.csv"), {"model": "DemandSystem", "budget": "totexp"}
    goods = [{"name": name, "corner": "1"} for name in data.columns[:6]]
    with pytest.raises(bh.DataError, match=r'budget shares, and not spending.*outcome="share"'):
        bh.from_spec(spec | {"goods": goods}, data)
    model = bh.from_spec(spec | {"goods": goods[:5]}, data)
    [warning] = record_of(model).family.unit_warnings(record_of(model).rows)
    assert "look like budget shares" in warning
    assert 'outcome="share"' in warning
