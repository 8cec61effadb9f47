"""Welfare, regularity and the residual good, against the Almost Ideal cost function."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayeshurdle as bh
from bayeshurdle.errors import BayesHurdleWarning, DataError, SpecError

ALPHA, BETA, LAMBDA = np.array([[0.3, 0.35, 0.35], [-0.03, 0.02, 0.01], [0.004, -0.001, -0.003]])
GAMMA = np.array([[0.06, -0.02, -0.04], [-0.02, 0.05, -0.03], [-0.04, -0.03, 0.07]])
PRICES = ["pa", "pb", "pc"]
VAT = {price: {"scale": 1.1} for price in PRICES}
WELFARE = ["compensating_variation", "equivalent_variation", "excess_burden"]


def indexes(data, quadratic):
    """log a(p), b(p) and λ(p) of Banks, Blundell and Lewbel (1997)."""
    logs = np.log(data[PRICES].to_numpy())
    log_a = logs @ ALPHA + 0.5 * ((logs @ GAMMA) * logs).sum(axis=1)
    return log_a, np.exp(logs @ BETA), logs @ LAMBDA * quadratic


def cost(at, like, quadratic):
    """What gives the utility of the households `like` at the prices of `at`."""
    log_a, b, bend = indexes(like, quadratic)
    inverse_utility = b / (np.log(like["x"]) - log_a) + bend
    log_a, b, bend = indexes(at, quadratic)
    return np.exp(log_a + b / (inverse_utility - bend))


def households(rows=60, shape=30.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(0, 0.25, (rows, 3)), columns=PRICES)
    data = data.assign(x=rng.lognormal(2.5, 0.4, rows), rich=np.arange(rows) % 2)
    real = np.log(data["x"]) - indexes(data, False)[0]
    shares = ALPHA + np.log(data[PRICES].to_numpy()) @ GAMMA + np.outer(real, BETA)
    spent = shares * rng.gamma(shape, 1 / shape, (rows, 3)) * data[["x"]].to_numpy()
    return data.assign(a=spent[:, 0], b=spent[:, 1])


def system(data, corner=None, dist="gamma", **options):
    goods = [{"name": g, "price": f"p{g}", "dist": dist} for g in "ab"]
    goods[0] |= {"corner": corner} if corner else {}
    options = {"symmetric": True, "homogeneous": True, **options}
    return bh.DemandSystem(goods, data, budget="x", residual_price="pc", **options)


def known(data, corner=None, gamma=GAMMA, quadratic=False, **options):
    model, values = system(data, corner, quadratic=quadratic, **options), {}
    for i, g in enumerate("ab"):
        values |= {f"alpha[{g},Intercept]": ALPHA[i], f"beta[{g}]": BETA[i], f"shape[{g}]": 1e4}
        values |= {f"gamma[{g},{h}]": gamma[i, j] for j, h in enumerate("ab")}
        values[f"lambda[{g}]"] = LAMBDA[i]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesHurdleWarning)
        return model.at({name: values.get(name, -0.4) for name in model.parameter_names})


def with_corners():
    data = households()
    return data.assign(a=data["a"].mask(data.index % 5 == 0, 0.0))


def codes(caught):
    return {warning.message.args[0].code for warning in caught}


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize(
    "scales",
    [
        {"pa": 1.1},
        {"pa": 3.0},
        {"pb": 0.5},
        {"pa": 1.5, "pb": 0.8, "pc": 1.1},
        {"x": 1.2},
        {"pa": 1.3, "x": 1.05},
        {"pa": 1.0},
    ],
    ids=str,
)
def test_welfare_is_that_of_the_cost_function(scales, quadratic):
    old = households()
    new = old.assign(**{name: old[name] * scale for name, scale in scales.items()})
    changes = {name: {"scale": scale} for name, scale in scales.items()}
    table = known(old, quadratic=quadratic).scenario(changes, welfare=True, by="rich")
    found = table.loc["all goods", "estimate"].unstack()
    exact = cost(new, old, quadratic) - new["x"], old["x"] - cost(old, new, quadratic)
    for name, values in zip(WELFARE, exact, strict=False):
        expected = values.groupby(old["rich"]).mean().to_numpy()
        assert found[name].to_numpy() == pytest.approx(expected, rel=2e-5, abs=1e-10)


def test_each_draw_has_its_own_cost_function():
    data, changes = households(300), {"pa": {"scale": 1.4}}
    model = system(data)
    fit = model.fit_ml(starts=1, draws=20)
    drawn = fit.scenario(changes, welfare=True, summary=False)["all goods"]
    alone = model.at(fit.draws.iloc[7]).scenario(changes, welfare=True).loc["all goods"]
    assert drawn.iloc[7].to_numpy() == pytest.approx(alone["estimate"].to_numpy(), rel=1e-6)
    assert (drawn.std() > 0).all()


def test_welfare_follows_the_budget_through_a_corner():
    data = with_corners()
    fit, one = known(data, "np.log(pa / pc) + np.log(x / pc)"), data.iloc[[3]]

    def slope(price, budget):
        at = one.assign(pa=price, x=budget[0])
        return fit.predict(at, what="quantity", good="a")["estimate"].item()

    start, budget = one["pa"].item(), one["x"].item()
    exact = solve_ivp(slope, (start, 1.5 * start), [budget], rtol=1e-7).y[0, -1] - budget
    table = fit.scenario({"pa": {"scale": 1.5}}, data=one, welfare=True, tax="pa")["estimate"]
    assert table["all goods", WELFARE[0]] == pytest.approx(exact, rel=2e-5)
    burden = table["all goods", WELFARE[1]] - table["a", "mean_tax"]
    assert table["all goods", "excess_burden"] == pytest.approx(burden)


def test_a_uniform_tax_collects_its_share_of_every_budget_and_distorts_nothing():
    data = households()
    fit = known(data)
    table = fit.scenario(VAT, tax=PRICES, welfare=True)["estimate"]
    assert table.xs("revenue", level=1).sum() == pytest.approx(data["x"].sum() / 11)
    assert table["all goods", "excess_burden"] == pytest.approx(0, abs=1e-9)
    assert list(fit.scenario(VAT, tax=PRICES).index.unique("good")) == ["a", "b", "residual"]
    assert list(fit.scenario(VAT, tax="pa").index.unique("good")) == ["a", "b"]
    with pytest.raises(SpecError, match=r"paid on residual.*leave out `good`"):
        fit.scenario(VAT, tax=["pa", "pc"], good="a")


def test_the_residual_good_is_what_the_others_leave():
    data = households()
    fit = known(data)
    listed = fit.predict()["estimate"].groupby(level=1).sum()
    left = fit.predict(good="residual", what="quantity")["estimate"] * data["pc"]
    assert left.to_numpy() == pytest.approx((data["x"] - listed).to_numpy())
    check = fit.posterior_check(good="residual", draws=20).loc["mean_positive"]
    assert check["observed"] == pytest.approx((data["x"] - data["a"] - data["b"]).mean())
    assert check["estimate"] == pytest.approx(left.mean(), rel=0.01)


def test_welfare_in_other_families_lies_between_the_old_and_new_quantities_cost():
    stocks = bh.from_spec(bh.stock_change.synthetic_spec(), bh.stock_change.synthetic(300))
    she = bh.household_demand.published(bh.household_demand.synthetic(200))
    cases = [
        (stocks.at(bh.stock_change.synthetic_params()), "oil_price", {"good": "oil"}),
        (she, "price", {"budget": "1e6 * income"}),
        (she, "price", {"budget": "1e6 * income", "calibration": "multiplicative"}),
    ]
    for fit, price, options in cases:
        table = fit.scenario({price: {"scale": 1.05}}, tax=price, welfare=True, **options)
        rows = table["estimate"].droplevel("good")
        assert rows["mean_tax"] < rows[WELFARE[1]] < rows[WELFARE[0]]
        assert rows[WELFARE[0]] == pytest.approx(rows["mean_burden"], rel=2e-3)
    with pytest.raises(SpecError, match=r'budget="1000 . income"'):
        she.scenario({"price": {"add": 1}}, welfare=True)
    for name in ("oil_price", "area"):
        with pytest.raises(SpecError, match=f"'{name}' is neither"):
            she.scenario({name: {"scale": 1.1}}, welfare=True, budget="1e6 * income")


def test_a_path_that_matters_is_named():
    with pytest.warns(BayesHurdleWarning) as caught:
        known(households(), symmetric=False).scenario(VAT, welfare=True)
    assert codes(caught) == {"welfare_depends_on_path"}


def test_a_regular_system_departs_from_nothing():
    table = bh.demand_system.regularity(known(households(), quadratic=True))
    assert list(table.index) == ["adding_up", "homogeneity", "symmetry", "negativity"]
    assert table.to_numpy() == pytest.approx(0, abs=1e-6)


def test_asymmetry_and_convexity_are_measured_in_budget_shares():
    one = households().iloc[[0]].assign(pa=1.0, pb=1.0, pc=1.0, x=1.0)
    skew = GAMMA + np.array([[0, 0.03, -0.03], [0, 0, 0], [0, -0.03, 0.03]])
    table = bh.demand_system.regularity(known(households(), gamma=skew, symmetric=False), one)
    assert table.loc["symmetry", "estimate"] == pytest.approx(0.03, abs=1e-6)
    with pytest.warns(BayesHurdleWarning, match="own-price elasticity is positive for a"):
        table = bh.demand_system.regularity(known(households(), gamma=5 * GAMMA), one)
    largest = np.linalg.eigvalsh(5 * GAMMA + np.outer(ALPHA, ALPHA) - np.diag(ALPHA))[-1]
    assert table.loc["negativity", "estimate"] == pytest.approx(largest, abs=1e-6)


def test_a_corner_breaks_homogeneity_unless_its_terms_are_relative():
    data, terms = with_corners(), bh.demand_system.relative_terms(["pa", "x"], "pc")
    with pytest.warns(BayesHurdleWarning) as caught:
        fit = known(data, "np.log(pa)")
        table = bh.demand_system.elasticities(fit, residual=True)["estimate"]
        found = bh.demand_system.regularity(fit).loc["homogeneity", "estimate"]
    assert {"homogeneity_fails", "symmetry_fails"} <= codes(caught)
    sums = table.drop("hicksian", level="kind").groupby("good").sum()
    assert found == pytest.approx(sums.abs().max())
    with pytest.warns(BayesHurdleWarning) as caught:
        table = bh.demand_system.regularity(known(data, terms))
    assert "homogeneity_fails" not in codes(caught)
    assert table.loc["homogeneity", "estimate"] < 1e-6


def test_a_fit_says_when_a_restriction_fails_in_expected_demand():
    data = households(500)
    data["a"] = data["a"].mask(
        data["pa"] * np.random.default_rng(1).lognormal(0, 0.3, 500) > 1.4, 0
    )
    fit = system(data, "np.log(pa)").fit_ml(starts=1, draws=10)
    assert "homogeneity_fails" in {warning.code for warning in fit.warnings}


def test_a_fit_says_when_independent_gamma_amounts_mislead():
    data = households(1500, shape=1e4)
    share = np.random.default_rng(2).beta(1.5, 1.5, len(data))
    substitutes = data.assign(a=0.9 * data["x"] * share, b=0.9 * data["x"] * (1 - share))
    found = {w.code for w in system(substitutes).fit_ml(starts=1, draws=10).warnings}
    assert "simulations_overspend" in found
    shape = np.where(np.abs(np.log(data["x"]) - 2.5) > 0.4, 20, 200)
    common = np.random.default_rng(3).gamma(shape, 1 / shape)
    model = system(data.assign(a=data["a"] * common, b=data["b"] * common))
    plain, robust = (model.fit_ml(starts=1, draws=10, cov=cov) for cov in ("hessian", "robust"))
    (said,) = (w for w in plain.warnings if w.code == "robust_errors_larger")
    assert f"up to {(robust.se / plain.se).max() - 1:.0%} larger" in said
    assert "robust_errors_larger" not in {w.code for w in robust.warnings}
    assert not system(households(1500)).fit_ml(starts=1, draws=10).warnings


def test_a_hurdle_of_spending_gives_the_elasticity_of_quantity():
    data = with_corners()
    model = bh.Hurdle("a ~ np.log(pa) + np.log(x)", data, selection="1")
    fit = model.at(dict.fromkeys(model.parameter_names, 0.3))
    table = fit.elasticity("pa", 0.1, price="pa")["estimate"]
    for row in ("aggregate", "mean_micro", "market", "amount"):
        assert table[row] == pytest.approx((1.1**-0.7 - 1) / 0.1)
    each = fit.elasticity("x", 0.1, price="pa", per_household=True)["estimate"]
    assert each.to_numpy() == pytest.approx((1.1**0.3 - 1) / 0.1)
    with pytest.raises(DataError, match="'rich', is missing or not positive"):
        fit.elasticity("pa", price="rich")
    with pytest.raises(SpecError, match="knows its own"):
        known(households()).elasticity("pa", price="pa")
    with pytest.raises(SpecError, match=r"welfare=True is not available for Hurdle.*mdcev.policy"):
        fit.scenario({"pa": {"scale": 1.1}}, welfare=True)


def test_the_families_tables_give_their_draws():
    stocks = bh.from_spec(bh.stock_change.synthetic_spec(), bh.stock_change.synthetic(200))
    fixed = stocks.at(bh.stock_change.synthetic_params())
    calls = [bh.demand_system.elasticities, bh.demand_system.regularity]
    for call in [*calls, bh.stock_change.split, bh.stock_change.consumption_table]:
        table, drawn = call(fixed), call(fixed, summary=False)
        assert drawn.columns.equals(table.index)
        np.testing.assert_allclose(drawn.iloc[0], table["estimate"], atol=1e-9)
