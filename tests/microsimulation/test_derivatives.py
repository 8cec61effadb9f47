"""Effects and elasticities for steps, kinks, bins, splines and logs, at any spread and origin."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.stats import norm

import bayeshurdle as bh
from bayeshurdle.data import functions


@cache
def survey(n=2000):
    """Synthetic households, three in ten of them without wealth."""
    g = np.random.default_rng(0)
    d = pd.DataFrame({
        "rural": g.integers(0, 2, n), "year": g.integers(2018, 2020, n),
        "age": g.integers(20, 70, n),
        "wealth": 1000 * np.where(g.random(n) < 0.3, 0, np.exp(g.normal(4, 2, n))),
        "e": g.normal(size=n), "buys": g.random(n) < 0.6,
    })  # fmt: skip
    return d.assign(y=d.buys * np.exp(d.e))


def fixed(terms, data=None):
    """A two-part model in which each term moves the log amount by about 0.3."""
    model = bh.Hurdle(f"y ~ {terms}", survey(300) if data is None else data, selection="1")
    return model.at(dict.fromkeys(model.parameter_names, 0.3))


def means(result, data=None):
    return result.predict(data, draws=1)["estimate"].to_numpy()


def effect(result, variable, **options):
    row = result.effects(variable, **options).loc[variable]
    return row["change"], row["estimate"]


def test_a_step_between_whole_years_has_the_effect_of_one_more_year():
    d = survey().assign(y=lambda d: d.y * np.exp(0.5 * (d.age > 40.5)))
    fit = bh.Hurdle("y ~ I(age > 40.5)", d, selection="1").fit_ml(draws=100)
    row = fit.effects().loc["age"]
    exact = np.mean(means(fit) * (d.age == 40)) * np.expm1(fit.params["amount[I(age > 40.5)]"])
    assert (row["change"], row["estimate"]) == ("+1", pytest.approx(exact))
    assert 0 < row["lower"] < exact < row["upper"]


def test_a_log_of_wealth_has_its_slope_at_zero_and_at_millions():
    d = survey().assign(y=lambda d: d.y * np.exp(0.2 * np.log1p(d.wealth)))
    fit = bh.Hurdle("y ~ np.log1p(wealth)", d, selection="1").fit_ml(draws=10)
    exact = fit.params["amount[np.log1p(wealth)]"] * np.mean(means(fit) / (1 + d.wealth))
    assert effect(fit, "wealth") == ("slope", pytest.approx(exact, rel=1e-7))
    assert exact == pytest.approx(0.062, abs=5e-4)


@pytest.mark.parametrize(
    "term",
    [
        "np.floor(age / 10)", "I(age // 10)", "I(age % 7)", "np.round(age / 9)", "I(age == 33)",
        "np.sign(age - 40.5)", "C(age > 40.5)", "I(age in [30, 45])", "I(abs(age - 40.2) < 3)",
        "np.where(age < 40.5, 'young', 'old')", "np.where(age > 40.5, age / 50, 0)",
        "rural:I(age > 40.5)", "I((age > 30.5) & (rural == 1))", "np.log(age) + I(age > 64.5)",
        "bs(age, knots=[30.5, 50.5], degree=0, upper_bound=80)", "np.where(age - 40, 1, 0)",
        "bs(age, degree=2, upper_bound=60.5, extrapolation='zero')",
        "np.sqrt(age - 20)", "I((age - 20) ** 0.8 / 9)", "np.sqrt(np.maximum(age - 40, 0))",
    ],
)  # fmt: skip
def test_steps_and_vertical_tangents_get_one_more_unit(term):
    result, d = fixed(term), survey(300)
    exact = np.mean(means(result, d.assign(age=d.age + 1)) - means(result))
    assert exact != 0
    assert effect(result, "age") == ("+1", pytest.approx(exact))


@pytest.mark.parametrize("term", ["np.sqrt(wealth / 1e7)", "I((wealth / 1e7) ** 0.95)"])
def test_a_root_has_no_slope_at_zero(term):
    assert effect(fixed(term), "wealth")[0] == "+1"


def test_households_in_the_last_bin_stay_in_it():
    model, d = fixed("C(age // 10)").model, survey(300)
    values = np.linspace(0.1, 0.9, len(model.parameter_names))
    result = model.at(dict(zip(model.parameter_names, values, strict=True)))
    change = means(result, d.assign(age=np.minimum(d.age + 1, 69))) - means(result)
    with pytest.warns(bh.BayesHurdleWarning, match="a bin that the model has not seen"):
        assert effect(result, "age") == ("+1", pytest.approx(change.mean()))
    with pytest.warns(bh.BayesHurdleWarning, match="a bin that the model has not seen"):
        found = result.elasticity("age", amount=1).loc["aggregate", "estimate"]
    assert found == pytest.approx(change.sum() / means(result).sum() * d.age.mean())


def test_a_step_that_one_unit_does_not_reach_is_named():
    with pytest.warns(bh.BayesHurdleWarning, match="'wealth > 50000', which no household crosses"):
        assert effect(fixed("I(wealth > 50000)"), "wealth") == ("+1", 0)


def test_a_step_is_known_without_the_estimation_data(tmp_path):
    fixed("I(age > 40.5)").save(tmp_path / "fit.nc", data=False)
    result, one = bh.load(tmp_path / "fit.nc"), pd.DataFrame({"age": [40]})
    exact = means(result, one).item() * np.expm1(0.3)
    assert effect(result, "age", data=one) == ("+1", pytest.approx(exact))


@pytest.mark.parametrize("knot", [40, 40.5, 20])
@pytest.mark.parametrize(
    "term",
    [
        "np.maximum(age - {0}, 0)", "I((age > {0}) * (age - {0}))", "np.clip(age - {0}, 0, None)",
        "np.where(age >= {0}, age - {0}, 0)", "I(age > {0}):I(age - {0})",
        "I((abs(age - {0}) + age - {0}) / 2)",
    ],
)  # fmt: skip
def test_a_kink_has_a_slope_however_it_is_written(term, knot):
    result, age = fixed(term.format(knot)), survey(300).age
    share = np.where(age == knot, 1.0 if knot == age.min() else 0.5, age > knot)
    assert effect(result, "age") == ("slope", pytest.approx(np.mean(0.3 * share * means(result))))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_spline_of_a_skewed_column_has_the_slope_of_scipys(degree):
    x = survey(300).wealth.to_numpy()
    model = fixed(f"bs(wealth, knots=[2000, 50000], degree={degree})").model
    values = pd.Series(np.cos(np.arange(len(model.parameter_names))), model.parameter_names)
    result = model.at({**values, "sigma": 1.0})
    knots = [*[0] * (degree + 1), 2000, 50000, *[x.max()] * (degree + 1)]
    spline = BSpline(knots, [0, *values.filter(like="bs(")], degree)
    exact = np.mean(spline(x, 1) * means(result))
    assert effect(result, "wealth") == ("slope", pytest.approx(exact, rel=1e-5))


@pytest.mark.parametrize(
    "term",
    [
        *(f"{name}(u)" for name, (_, counts) in functions.ELEMENTWISE.items() if 1 in counts),
        "poly(u, 3)", "poly(u, 3, raw=True)", "cr(u, df=3) - 1", "cc(u, df=3) - 1", "scale(u)",
        "center(u)", "bs(np.log(u), df=5):C(rural)", "np.power(u, u)", "I(-1 / u)", "I(+u % 9)",
        "np.minimum(u, 1.2)", "np.clip(1.3, u, 2 * u)", "u:np.log(u):e",
    ],
)  # fmt: skip
def test_every_function_of_a_formula_has_its_derivative(term):
    d = survey(300).assign(u=np.random.default_rng(1).uniform(0.2, 2.4, 300))
    if term in ("np.sign(u)", "np.logical_not(u)"):
        term = term.replace("(u)", "(np.floor(u))")
    model = fixed(term, d).model
    values = np.linspace(0.1, 0.4, len(model.parameter_names))
    result = model.at(dict(zip(model.parameter_names, values, strict=True)))
    inner = d[d.u.between(0.3, 2.3)]
    change, found = effect(result, "u", data=inner)
    is_step = any(name in term for name in ("floor", "ceil", "round"))
    low, high = (0, 1) if is_step else (-1e-6, 1e-6)
    down, up = (means(result, inner.assign(u=inner.u + h)).mean() for h in (low, high))
    assert change == ("+1" if is_step else "slope")
    assert found == pytest.approx((up - down) / (high - low), rel=1e-6)


#: Terms of z ≥ 0, each with its value and its derivative.
TERMS = {
    "I({z})": (lambda z: z, np.ones_like),
    "np.log1p({z})": (np.log1p, lambda z: 1 / (1 + z)),
    "np.log({z} + 0.001)": (lambda z: np.log(z + 0.001), lambda z: 1 / (z + 0.001)),
    "np.arcsinh({z})": (np.arcsinh, lambda z: (1 + z * z) ** -0.5),
    "np.sqrt({z} + 0.01)": (lambda z: (z + 0.01) ** 0.5, lambda z: 0.5 * (z + 0.01) ** -0.5),
    "I({z} ** 2)": (np.square, lambda z: 2 * z),
    "I(1 / (1 + {z}))": (lambda z: 1 / (1 + z), lambda z: -((1 + z) ** -2.0)),
    "np.minimum({z}, 1.2345)": (lambda z: np.minimum(z, 1.2345), lambda z: 1.0 * (z < 1.2345)),
    "np.exp(-{z})": (lambda z: np.exp(-z), lambda z: -np.exp(-z)),
}


@pytest.mark.parametrize("seed", range(40))
def test_effects_of_random_formulas_are_the_exact_derivatives(seed):
    g, d = np.random.default_rng(seed), survey(300)
    unit = float(2.0 ** g.integers(-30, 30))
    origin = float(g.choice([0, 0, 2000, -1e6]) * unit)
    x = origin + unit * (g.random(300) > g.choice([0, 0.3])) * g.lognormal(
        0, g.uniform(0.3, 3), 300
    )
    z, written = (x - origin) / unit, f"((x - {origin!r}) / {unit!r})"
    formulas, coefficients, index, slope = {}, [], {}, {}
    for equation in ("selection", "amount"):
        terms, index[equation], slope[equation] = [], 0.2, 0.0
        coefficients.append(0.2)
        chosen = g.choice(list(TERMS), g.integers(1, 4), replace=False)
        for position, term in enumerate(chosen):
            # Only the last term is an interaction, because formulas put those last.
            crossed = position == len(chosen) - 1 and g.random() < 0.5
            value, derivative = (f(z) * (d.e.to_numpy() if crossed else 1) for f in TERMS[term])
            coefficients.append(b := g.normal() / np.abs(value).max())
            terms.append(term.format(z=written) + ":e" * crossed)
            index[equation] += b * value
            slope[equation] += b * derivative / unit
        formulas[equation] = " + ".join(terms)
    model = bh.Hurdle(f"y ~ {formulas['amount']}", d.assign(x=x), selection=formulas["selection"])
    result = model.at(dict(zip(model.parameter_names, [*coefficients, 1.0], strict=True)))
    amount, buys = np.exp(index["amount"] + 0.5), norm.cdf(index["selection"])
    exact = amount * (norm.pdf(index["selection"]) * slope["selection"] + buys * slope["amount"])
    assert effect(result, "x") == ("slope", pytest.approx(exact.mean(), rel=1e-6, abs=0))
    if not origin:
        each = result.elasticity("x", 0.5)
        ratio = means(result, d.assign(x=1.5 * x)).sum() / (amount * buys).sum()
        assert each.loc["aggregate", "estimate"] == pytest.approx((ratio - 1) / 0.5)


def test_a_square_of_the_calendar_year_has_the_slope_of_the_centred_one():
    d = survey(300).assign(year=lambda d: 2000 + d.age % 20)
    b, t = 0.004, d.year - 2010
    model = fixed("year + I(year**2)", d).model
    values = [0.0, b * 2010**2 - 0.1 * 2010, 0.1 - 2 * b * 2010, b, 1.0]
    result = model.at(dict(zip(model.parameter_names, values, strict=True)))
    exact = np.mean((0.1 + 2 * b * t) * 0.5 * np.exp(0.1 * t + b * t**2 + 0.5))
    assert effect(result, "year") == ("slope", pytest.approx(exact, rel=1e-8))
    with pytest.warns(bh.BayesHurdleWarning, match="between 2000 and 2019.*far extrapolation"):
        result.contributions()


def test_an_elasticity_at_a_step_says_how_many_cross():
    result, d = fixed("I(age > 40.5)"), survey(300)
    with pytest.warns(bh.BayesHurdleWarning, match="which 0 of 300 households cross"):
        result.elasticity("age")
    with pytest.warns(bh.BayesHurdleWarning, match="the rise crosses from 40.4"):
        result.demand_curve("age", [30, 40.4])
    with warnings.catch_warnings(action="error"):
        found = result.elasticity("age", amount=1).loc["aggregate", "estimate"]
    share = means(result)[d.age == 40].sum() / means(result).sum()
    assert found == pytest.approx(share * np.expm1(0.3) * d.age.mean())


def test_the_default_grid_keeps_prices_apart_far_from_zero():
    result = fixed("center(price)", survey(300).assign(price=lambda d: 1e7 + d.e))
    grid = result.demand_curve("price", amount=0.1).index.unique("price")
    np.testing.assert_allclose(np.diff(grid), np.full(10, np.ptp(grid) / 10), rtol=1e-2)


def test_point_elasticities_of_a_system_are_not_thrown_by_households_on_a_step():
    data, spec = bh.demand_system.synthetic(200), bh.demand_system.synthetic_spec()
    budget, params = spec["budget"], dict(bh.demand_system.synthetic_params())
    middle = float(data[budget].sort_values().iloc[100])
    data["rich"] = 1.0 * (data[budget] > middle)

    def table(term):
        model = bh.from_spec(spec | {"demographics": term}, data)
        values = {name: params.get(name, 0.01) for name in model.parameter_names}
        return bh.demand_system.elasticities(model.at(values))

    with pytest.warns(bh.BayesHurdleWarning, match="which point elasticities leave out"):
        stepped = table(f"I({budget} > {middle!r})")
    pd.testing.assert_frame_equal(stepped, table("rich"), rtol=1e-5)
