"""Predictions' integrals over new and known groups, against closed forms and dense grids."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, softmax
from scipy.stats import norm

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.maths import quantile_map
from bayeshurdle.results.quadrature import Rule
from tests.groups.panels import bivariate, grid, panel, two_part, two_part_rows
from tests.support import altered, survey

DATA = panel(30)
SELECTION, AMOUNT = "group_sd[person,selection]", "group_sd[person,amount]"
RHO = "group_rho[person,selection,amount]"
COMMON = {"amount[Intercept]": 0.2, "amount[x]": 0.5, "sigma": 0.6}
BUYING = {"selection[Intercept]": 0.0, "selection[z]": 0.3}


def estimate(table):
    return table.estimate.iloc[0]


@pytest.mark.parametrize(
    ("first", "second", "rho"), [(0.3, 0.2, 0), (3.9, 0.6, 0.6), (12, 2, -0.5)]
)
def test_new_groups_of_a_two_part_model_have_their_closed_forms(first, second, rho):
    model = two_part(DATA, correlated_groups=True)
    fit = model.at(COMMON | BUYING | {SELECTION: first, AMOUNT: second, RHO: rho})
    spread, level = np.hypot(1, first), np.exp(0.2 + 0.5 * DATA.x + (0.36 + second**2) / 2)
    tilted = (0.3 * DATA.z + rho * first * second) / spread
    np.testing.assert_allclose(fit.predict().estimate, level * ndtr(tilted), rtol=3e-4)
    slopes = {
        "mean": level * norm.pdf(tilted),
        "p_positive": norm.pdf(0.3 * DATA.z / spread),
    }
    for what, slope in slopes.items():
        found = estimate(fit.effects("z", what=what))
        assert found == pytest.approx(slope.mean() * 0.3 / spread, rel=3e-3)


@pytest.mark.parametrize(("level", "slope"), [(0.5, 0.1), (6.0, 0.1), (1.0, 4.0)])
def test_new_groups_of_a_tobit_with_slopes_have_their_closed_forms(level, slope):
    model = bh.Hurdle("h ~ x + (1 + x | person)", DATA, corner=True, dist="normal")
    fit = model.at(COMMON | {AMOUNT: level, "group_sd[person,amount,x]": slope})

    def exact(x):
        spread = np.sqrt(0.36 + level**2 + (slope * x) ** 2)
        score = (0.2 + 0.5 * x) / spread
        return ndtr(score), spread * (score * ndtr(score) + norm.pdf(score))

    np.testing.assert_allclose(fit.predict().estimate, exact(DATA.x)[1], rtol=3e-4)
    change = (exact(DATA.x + 1e-5)[0] - exact(DATA.x - 1e-5)[0]).mean() / 2e-5
    assert estimate(fit.effects("x", what="p_positive")) == pytest.approx(change, rel=1e-2)
    far = fit.scenario({"x": {"add": 6}}, what="p_positive").estimate
    assert np.isclose(far, exact(DATA.x + 6)[0].mean(), rtol=3e-4).any()


def test_new_groups_in_three_equations_have_their_closed_form():
    terms = {"selection": "z + (1 | person)", "purchase": "1 + (1 | person)"}
    model = bh.Hurdle("y ~ x + (1 | person)", DATA, correlated_groups=True, **terms)
    values = dict.fromkeys(model.parameter_names, 0.0) | COMMON | BUYING
    (pair,) = (name for name in values if "selection" in name and "purchase" in name)
    values |= {SELECTION: 3.0, AMOUNT: 0.5, "group_sd[person,purchase]": 2.0, pair: 0.5}
    fit = model.at(values | {"purchase[Intercept]": 0.7})
    exact = bivariate(0.3 * DATA.z / np.sqrt(10), 0.7 / np.sqrt(5), 3 / np.sqrt(50))
    np.testing.assert_allclose(fit.predict(what="p_positive").estimate, exact, rtol=3e-4)


@pytest.mark.parametrize("buying_sd", [None, 0.5])
def test_a_new_group_s_mean_under_moderate_effects_is_exact_to_eight_digits(buying_sd):
    selection = "z + (1 | person)" if buying_sd else "z"
    model = bh.Hurdle("y ~ x + (1 | person)", DATA, selection=selection)
    values = COMMON | BUYING | {AMOUNT: 0.75} | ({SELECTION: buying_sd} if buying_sd else {})
    level = values["amount[Intercept]"] + values["amount[x]"] * DATA.x
    amount = np.exp(level + (values["sigma"] ** 2 + 0.75**2) / 2)
    exact = ndtr(0.3 * DATA.z / np.hypot(1, buying_sd or 0)) * amount
    np.testing.assert_allclose(model.at(values).predict().estimate, exact, rtol=1e-8)


def test_compiled_totals_use_the_refined_rule(monkeypatch):
    monkeypatch.setattr("bayeshurdle.analysis.microsimulation.fused.LEAST_CELLS", 0)
    fit, spread = two_part(DATA, "x").at(COMMON | BUYING | {SELECTION: 3.9}), np.hypot(1, 3.9)
    exact = norm.pdf(0.3 * DATA.z / spread).mean() * 0.3 / spread
    assert estimate(fit.effects("z", what="p_positive")) == pytest.approx(exact, rel=3e-3)


def test_an_integral_that_no_rule_reaches_is_warned_of():
    fit = two_part(DATA, "x").at(COMMON | BUYING | {SELECTION: 2000.0})
    with pytest.warns(bh.BayesHurdleWarning.of("prediction_quadrature")):
        fit.predict(what="p_positive")


@pytest.mark.parametrize("seed", range(5))
def test_a_refined_rule_meets_its_tolerance(seed):
    rng = np.random.default_rng(seed)
    shifts, (steep, tilt) = rng.normal(0, 2, 20), rng.uniform(0.1, [10, 2])

    def integral(rule):
        nodes, weights = rule.points()
        return weights @ (ndtr(shifts + steep * nodes[:, :1]) * np.exp(tilt * nodes[:, 1:]))

    rule, error = Rule((0, 0)).refined(integral, 1e-4)
    assert error <= 1
    exact = ndtr(shifts / np.hypot(1, steep)) * np.exp(tilt**2 / 2)
    np.testing.assert_allclose(integral(rule), exact, rtol=3e-4, atol=1e-5)


@pytest.mark.parametrize("normal", [(), (1, 2)])
def test_a_quantile_map_recovers_a_curved_distribution_of_three_variables(normal):
    def log_density(w):
        second = w[1] - 0.1 * (w[0] ** 2 - 1)
        return norm.logpdf([w[0], second, (w[2] - 0.3 * w[0] - 0.2 * w[1]) / 0.9]).sum(axis=0)

    maps = quantile_map.tabulate(log_density, 1, [[0, 1, 2]], [7] * 3, normal)[..., 0]
    a, b, c = (scores := np.random.default_rng(0).uniform(-2.5, 2.5, (50, 3))).T
    second = b + 0.1 * (a**2 - 1)
    exact = np.column_stack([a, second, 0.9 * c + 0.3 * a + 0.2 * second])
    np.testing.assert_allclose(quantile_map.interpolation(scores) @ maps, exact, atol=3e-3)


@pytest.fixture(
    scope="module",
    params=[False, pytest.param(True, marks=pytest.mark.slow)],
    ids=["independent", "correlated"],
)
def skewed(request):
    """Many people never buy or always do. With each person's exact distribution on a grid."""
    data = panel(150, 5, sd=(3.0, 0.6), rho=0.5)
    fit = two_part(data, correlated_groups=request.param).fit_ml()
    p = fit.params
    effects, log_mass = grid(p[[SELECTION, AMOUNT]].to_numpy(), p.get(RHO, 0.0), points=101)
    rows = two_part_rows(data, p, *effects).reshape(150, 5, -1)
    return fit, data, effects, softmax(rows.sum(axis=1) + log_mass, axis=1)


def test_known_groups_are_predicted_by_their_exact_distribution(skewed, tmp_path):
    fit, data, (buying, amount), mass = skewed
    p, first = fit.params, data[::5]
    x, z = first.x.to_numpy()[:, None], first.z.to_numpy()[:, None]
    chance = ndtr(p["selection[Intercept]"] + p["selection[z]"] * z + buying)
    level = np.exp(p["amount[Intercept]"] + p["amount[x]"] * x + amount + p["sigma"] ** 2 / 2)
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bh.load(tmp_path / "fit.nc")):
        for what, values in {"p_positive": chance, "mean": chance * level}.items():
            found = result.predict(first, what, draws=2).estimate
            np.testing.assert_allclose(found, (mass * values).sum(axis=1), rtol=1e-2)


def test_draws_of_known_groups_have_their_exact_distribution(skewed):
    fit, data, (buying, _), mass = skewed
    never = data.groupby("person").y.max().to_numpy() == 0
    point = fit.params
    chance = ndtr(
        point["selection[Intercept]"]
        + point["selection[z]"] * data.z[::5].to_numpy()[:, None]
        + buying
    )
    drawn = fit.posterior_predictive(1000, seed=0)["posterior_predictive"]["y"].to_numpy()[0]
    exact = (mass * chance).sum(axis=1)[never].mean()
    assert (drawn[:, ::5][:, never] > 0).mean() == pytest.approx(exact, rel=0.1)
    centred = buying - mass[never] @ buying[:, None]
    skewness = (mass[never] * centred**3).sum(axis=1) / (mass[never] * centred**2).sum(
        axis=1
    ) ** 1.5
    draws = pd.DataFrame(record_of(fit).effects_by_group["person"].draws[:, never, 0])
    assert skewness.mean() < -0.5
    assert draws.skew().mean() == pytest.approx(skewness.mean(), abs=0.2)


def test_an_estimate_lies_among_its_own_draws(skewed):
    fit, data, *_ = skewed
    positive = data.assign(z=data.z.clip(0.1))
    tables = [
        fit.elasticity("z", data=positive, draws=200),
        fit.average("mean_positive", draws=200),
    ]
    for table in tables:
        place = (table.estimate - table.lower) / (table.upper - table.lower)
        assert place.between(0.2, 0.8).all()


@pytest.mark.slow
def test_rands_elasticities_lie_in_their_intervals():
    terms = "logc + idp + age + female + disea + (1 | person)"
    model = bh.Hurdle(
        f"meddol ~ {terms}",
        survey("rand_hie.csv.gz"),
        selection=terms,
        dist="gamma",
        correlated_groups=True,
    )
    table = model.fit_ml(draws=200).elasticity("disea")
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_one_draw_gives_no_interval():
    fit = two_part(DATA, selection="z").fit_ml(draws=1)
    for table in (fit.predict(), fit.group_effects()):
        assert table.estimate.notna().all()
        assert table[["lower", "upper"]].isna().all(axis=None)


def codes(fit):
    return [warning.code for warning in fit.warnings]


@pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")
class TestWarnings:
    @pytest.mark.parametrize(("groups", "is_few"), [(6, True), (12, True), (40, False)])
    def test_few_groups(self, groups, is_few):
        data = panel(groups, 12).assign(even=lambda d: d.region % 2)
        fit = two_part(data, "x + even + (1 | person)", "z").fit_ml(draws=2)
        assert ("few_groups" in codes(fit)) == is_few

    @pytest.mark.parametrize("part", ["amount", pytest.param("selection", marks=pytest.mark.slow)])
    def test_correlated_effects_do_not_depend_on_a_far_origin(self, part, tmp_path):
        data = panel(40, 8, slope_sd=0.4).assign(x=lambda d: d.x - d.x.mean())
        terms = {"amount": "x", "selection": "x + z", part: "x + z + (1 + x | person)"}
        far = data.assign(x=data.x + 2017)
        near, fit = (
            two_part(d, correlated_groups=True, **terms).fit_ml(draws=20) for d in (data, far)
        )
        assert codes(fit) == [*codes(near), "origin_moved"]
        assert fit.loglik == pytest.approx(near.loglik, abs=1e-3)
        assert fit.se["amount[x]"] == pytest.approx(near.se["amount[x]"], rel=1e-3)
        fit.save(tmp_path / "fit.nc")
        for result in (fit, bh.load(tmp_path / "fit.nc")):
            np.testing.assert_allclose(
                result.predict(far).estimate, near.predict().estimate, rtol=1e-3
            )
            assert estimate(result.effects("x")) == pytest.approx(
                estimate(near.effects("x")), rel=1e-3
            )

    def test_independent_effects_warn_of_a_far_origin_and_the_remedy_works(self):
        data = panel(60, 8, slope_sd=0.4).assign(x=lambda d: d.x + 2017)
        far, near = (
            two_part(data, f"x + (1 + {term} | person)", "z").fit_ml(draws=2)
            for term in ("x", "center(x)")
        )
        assert "slope_origin" in codes(far)
        assert codes(near) == []
        assert near.params["group_sd[person,amount,center(x)]"] == pytest.approx(0.4, abs=0.15)

    def test_tables_of_a_fit_that_did_not_converge_say_so(self):
        fit = two_part(DATA, selection="z").fit_ml(draws=5)
        fit = altered(fit, converged=False)
        for table in (fit.predict, fit.group_effects, fit.simulate):
            with pytest.warns(bh.BayesHurdleWarning.of("unconverged_fit")):
                table()
