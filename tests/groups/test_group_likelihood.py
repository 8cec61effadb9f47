"""The integrated likelihood against brute force, and fits of it against references."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr
from scipy.stats import norm

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.groups.panels import bivariate, grid, integrated, panel, two_part, two_part_rows
from tests.support import case_data, reference_cases

CASES = reference_cases("groups")
AMOUNT = {"amount[Intercept]": 0.9, "amount[x]": 0.4, "sigma": 0.8}
SELECTION = {"selection[Intercept]": 0.6, "selection[z]": 0.7}


def assert_close(model, params, expected):
    assert np.abs(model.loglik(params) - expected).max() < 1e-3
    assert model.loglik(params).sum() == pytest.approx(expected.sum(), abs=3e-3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(sd=st.floats(0.01, 2.5), rows=st.integers(2, 12))
def test_a_random_effects_tobit_matches_brute_force(sd, rows):
    data = panel(25, rows)
    model = bh.Hurdle("h ~ x + (1 | person)", data, corner=True, dist="normal")
    (effect,), log_mass = grid([sd], points=801)
    h, index = data.h.to_numpy()[:, None], 0.9 + 0.4 * data.x.to_numpy()[:, None] + effect
    rows = np.where(h > 0, norm.logpdf(h, index, 0.8), log_ndtr(-index / 0.8))
    assert_close(model, AMOUNT | {"group_sd[person,amount]": sd}, integrated(data, rows, log_mass))


@pytest.mark.parametrize("group_rho", [None, 0.6, -0.9])
def test_a_correlated_double_hurdle_matches_brute_force(group_rho):
    data, rho = panel(15), -0.4
    model = bh.Hurdle(
        "h ~ x + (1 | person)", data, selection="z + (1 | person)", corner=True, dist="normal",
        correlated=True, correlated_groups=group_rho is not None,
    )  # fmt: skip
    (buying, amount), log_mass = grid([1.2, 0.6], group_rho or 0.0, points=70)
    h, x, z = (data[name].to_numpy()[:, None] for name in "hxz")
    first, second = 0.6 + 0.7 * z + buying, 0.9 + 0.4 * x + amount
    passing = log_ndtr((first + rho * (h - second) / 0.8) / np.sqrt(1 - rho**2))
    zero = np.maximum(1 - bivariate(first, second / 0.8, rho), 1e-300)
    rows = np.where(h > 0, norm.logpdf(h, second, 0.8) + passing, np.log(zero))
    params = AMOUNT | SELECTION | {"rho[selection,amount]": rho}
    params |= {"group_sd[person,selection]": 1.2, "group_sd[person,amount]": 0.6}
    if group_rho is not None:
        params["group_rho[person,selection,amount]"] = group_rho
    assert_close(model, params, integrated(data, rows, log_mass))


def test_a_slope_by_group_matches_brute_force():
    data = panel(20, 6, slope_sd=0.4)
    model = two_part(data, "x + (1 + x | person)", "z", correlated_groups=True)
    (level, slope), log_mass = grid([0.5, 0.3], 0.5)
    p = AMOUNT | SELECTION
    rows = two_part_rows(data, p, 0.0, level + slope * data.x.to_numpy()[:, None])
    p |= {"group_sd[person,amount]": 0.5, "group_sd[person,amount,x]": 0.3}
    p["group_rho[person,amount,amount,x]"] = 0.5
    assert_close(model, p, integrated(data, rows, log_mass))


@pytest.mark.parametrize("correlated", [False, True])
def test_scores_are_the_gradients_of_each_groups_term(correlated):
    data = panel(20).assign(w=lambda d: 1.0 + d.region)
    model = two_part(data, "x + (1 + x | person)", correlated_groups=correlated, weights="w")
    likelihood, rng = record_of(model).likelihood, np.random.default_rng(0)
    u, steps = (
        0.3 * rng.standard_normal(len(record_of(model).layout)),
        1e-4 * np.eye(len(record_of(model).layout)),
    )
    likelihood.nodes = 11, 11, 11
    ahead, behind = ([likelihood.integrals(v).loglik for v in u + s * steps] for s in (1, -1))
    numeric = (np.array(ahead) - behind).T / 2e-4
    np.testing.assert_allclose(likelihood.scores(u), numeric, atol=1e-4)
    np.testing.assert_allclose(likelihood.total(u)[1], likelihood.weights @ numeric, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_the_rand_panel_matches_its_reference(name):
    case = CASES[name]
    model = bh.from_spec(case["spec"], case_data(case))
    terms, fit = model.loglik(case["params"]), model.fit_ml(draws=10)
    assert terms.shape == (5912,)
    assert terms.sum() == pytest.approx(case["loglik"], abs=0.01)
    assert fit.converged
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.01)
    assert ((fit.params - pd.Series(case["params"])).abs() / fit.se).max() < 0.01


def test_a_balanced_normal_panel_has_the_closed_form_of_the_analysis_of_variance():
    data = panel(40, 5, sd=(0, 0.6)).assign(y=lambda d: np.exp(d.true_amount + d.z))
    fit, logs = bh.Hurdle("y ~ (1 | person)", data).fit_ml(), np.log(data.y).groupby(data.person)
    within, means = logs.var().mean(), logs.mean()
    between = means.var(ddof=0) - within / 5
    expected = [means.mean(), np.sqrt(within), np.sqrt(between)]
    np.testing.assert_allclose(fit.params, expected, rtol=1e-4)
    assert fit.se.iloc[0] == pytest.approx(np.sqrt(means.var(ddof=0) / 40), rel=1e-3)
    shrunk = (means - means.mean()) * between / (between + within / 5)
    np.testing.assert_allclose(fit.group_effects().estimate, shrunk, atol=1e-4)


def test_units_and_labels_do_not_matter():
    data = panel(slope_sd=0.4)
    other = data.assign(x=1000 * data.x, y=data.y / 50, person=data.person.str[1:].astype(int))
    fits = [two_part(d, "x + (1 + x | person)").fit_map() for d in (data, other.iloc[::-1])]
    first, second = (fit.predict(draws=1).estimate.sort_index() for fit in fits)
    np.testing.assert_allclose(first, 50 * second, rtol=1e-3)


def test_whole_weights_are_repeated_groups():
    data = panel(40).assign(w=lambda d: 1.0 + d.region % 2)
    again = data[data.w == 2].assign(person=lambda d: d.person + "b")
    weighted, repeated = two_part(data, weights="w").fit_ml(), two_part(pd.concat([data, again]))
    np.testing.assert_allclose(weighted.params, repeated.fit_ml().params, atol=2e-3)
    assert weighted.cov_type == "robust"


def test_a_deviation_at_zero_is_reported_as_a_boundary():
    data = panel(40, sd=(0, 0))
    logs = np.log(data.y.where(data.y > 0))
    data["y"] = np.exp(logs - logs.groupby(data.person).transform("mean")).fillna(0)
    fit = two_part(data, "(1 | person)", "z").fit_ml()
    assert not fit.converged
    assert "group_sd[person,amount] is on its boundary" in fit.warnings[0]
    assert fit.loglik == pytest.approx(two_part(data, "1", "z").fit_ml().loglik, abs=1e-3)
    assert np.isfinite(fit.predict().to_numpy()).all()


def test_a_fixed_deviation_keeps_the_maximum():
    fit, name = two_part(panel()).fit_ml(), "group_sd[person,amount]"
    held = two_part(panel(), fixed={name: fit.params[name]}).fit_ml()
    np.testing.assert_allclose(held.params, fit.params, atol=1e-3)
    assert held.aic == pytest.approx(fit.aic - 2, abs=0.01)


def test_a_bar_in_brackets_is_a_group_term_in_rs_formula():
    ours = bh.mhurdle("y ~ z + (1 | person) | x + (1 | person)", panel(), scaled=False)
    assert ours.parameter_names == two_part(panel()).parameter_names


def test_a_slash_nests_one_grouping_in_another():
    names = two_part(panel(), "x + (1 | region/wave)", "z").parameter_names
    assert names[-2:] == ["group_sd[region,amount]", "group_sd[region:wave,amount]"]


@pytest.mark.parametrize(
    ("amount", "options", "message"),
    [
        ("x + (1 | one)", {}, "one level only"),
        ("x + (1 | row)", {}, "Every group of 'row' has one row"),
        ("x + (1 + region | person)", {}, "'region' does not vary within any group"),
        ("x + (0 + one | person)", {}, "'one' does not vary"),
        ("x + (1 | person)", {"weights": "w"}, "weights vary within groups of 'person'"),
        ("x + (1 | persn)", {}, "Did you mean 'person'"),
        ("x + (1 | person) + (1 | twin)", {}, "make the same groups"),
        ("x + (1 | person) + (0 + x | person)", {}, "two terms for the grouping"),
        ("x + (1 || person)", {"correlated_groups": True}, "correlated_groups=True"),
        ("x + (1 | log(person))", {}, "must be a column"),
        ("x", {"correlated_groups": True}, "needs group terms"),
    ],
)
def test_what_cannot_be_estimated_is_refused_by_name(amount, options, message):
    data = panel().assign(one=1, row=range(240), w=lambda d: 1.0 + d.wave, twin=lambda d: d.person)
    with pytest.raises(bh.BayesHurdleError, match=message):
        two_part(data, amount, "z", **options)


def test_too_many_effects_for_quadrature_point_to_sampling():
    for amount in ("x + (1 | region)", "x + (1 + x + z | person)"):
        with pytest.raises(bh.SpecError, match=r"Use sample\(\)"):
            two_part(panel(), amount).fit_ml()


def test_a_row_without_a_group_is_dropped_and_counted():
    data = panel()
    data.loc[:2, "person"] = None
    with pytest.warns(bh.BayesHurdleWarning, match=r"3 of 240 rows.*person 3"):
        assert two_part(data).nobs == 237
