"""Each amount, link and limit is one distribution in likelihood, predictions and simulator."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.maths.quadrature import unit_rule
from tests.support import assert_gradient_is_exact

VALUES = {
    "amount[Intercept]": 0.3, "selection[Intercept]": 0.5, "purchase[Intercept]": 0.2,
    "sigma": 0.7, "shift": 0.6, "theta": 1.5, "shape": 1.7, "rho[selection,amount]": -0.5,
    "rho[selection,purchase]": 0.3, "rho[amount,purchase]": 0.4,
}  # fmt: skip
AMOUNTS = {
    "normal": {}, "lognormal": {}, "ihs": {}, "boxcox up": {"power": 0.4},
    "boxcox down": {"power": -0.4}, "gamma": {}, "gamma narrow": {"shape": 60.0},
    "gengamma left": {"skew": 1.2}, "gengamma zero": {"skew": 0.0},
    "gengamma right": {"skew": -0.4}, "gengamma heavy": {"skew": -2.0},
}  # fmt: skip
LINKS = {"probit": stats.norm, "logit": stats.logistic, "cloglog": stats.gumbel_l}
ONE = pd.DataFrame(index=[0])


def build(y, values=(), **options):
    model = bh.Hurdle("y ~ 1", {"y": y}, **options)
    known = VALUES | dict(values)
    return model, {name: known[name] for name in model.parameter_names}


def predict(result, what, **options):
    return result.predict(ONE, what, **options).estimate.iloc[0]


def rule(low, high):
    """Gauss-Legendre panels in log y."""
    nodes, weights = unit_rule(12)
    edges = np.linspace(np.log(low or 1e-10), np.log(high), 201)
    y = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * nodes)
    return y.ravel(), (y * np.diff(edges)[:, None] * weights).ravel()


def continuous_cases():
    limits = [(0, None), (0.8, None), (0, 3.0), (0.8, 3.0)]
    for number, (amount, (lower, upper), corner) in enumerate(product(AMOUNTS, limits, [0, 1])):
        is_gamma = "gamma" in amount
        if (is_gamma and corner and not lower) or (
            upper is None and amount in ("boxcox down", "gengamma heavy")
        ):
            continue
        options = {
            "dist": amount.split()[0], "lower": lower, "upper": upper, "corner": bool(corner),
            "link": list(LINKS)[number % 3], "selection": "1",
            "purchase": "1" if number % 5 else None,
        }  # fmt: skip
        if not is_gamma:
            options["correlated"] = [("selection", "amount")] if number % 4 == 1 else True
        elif options["purchase"] and number % 2:
            options["correlated"] = [("selection", "purchase")]
        label, marks = (
            f"{amount} {list(options.values())[1:]}",
            [pytest.mark.slow] * (number % 7 != 1),
        )
        yield pytest.param(AMOUNTS[amount], options, id=label, marks=marks)


@pytest.mark.parametrize(("values", "options"), list(continuous_cases()))
def test_a_continuous_amount_is_one_distribution(values, options):
    lower, upper = options["lower"], options["upper"]
    inside, widths = rule(lower, upper or 1e7)
    ends = [lower, upper] if upper else [lower]
    y, widths = np.concatenate([ends, inside]), np.concatenate([np.ones(len(ends)), widths])
    model, params = build(y, values, **options)
    result, mass = model.at(params), np.exp(model.loglik(params)) * widths
    assert mass.sum() == pytest.approx(1, abs=1e-8)
    assert predict(result, "p_positive") == pytest.approx(1 - mass[0], abs=1e-10)
    assert predict(result, "mean") == pytest.approx(mass @ y, rel=1e-7)
    assert predict(result, "mean_positive") == pytest.approx(np.average(y[1:], weights=mass[1:]))
    causes = [predict(result, f"zero_{cause}") for cause in ("selection", "corner", "purchase")]
    assert sum(causes) == pytest.approx(1)

    drawn = result.simulate(pd.DataFrame(index=range(20_000)), seed=0).y.to_numpy()
    assert np.mean(drawn == lower) == pytest.approx(mass[0], abs=0.015)
    assert drawn.mean() == pytest.approx(mass @ y, abs=4 * stats.sem(drawn))
    if upper:
        assert predict(result, "p_upper") == pytest.approx(mass[1])
        assert np.mean(drawn == upper) == pytest.approx(mass[1], abs=0.015)
    for q in (0.1, 0.8):
        limit = predict(result, "quantile_positive", q=q)
        if limit == upper:
            assert mass[1] / (1 - mass[0]) > 1 - q
            continue
        below, widths = rule(lower, limit)
        density = np.exp(build([*ends, *below], values, **options)[0].loglik(params)[len(ends) :])
        assert density @ widths / (1 - mass[0]) == pytest.approx(q, abs=1e-7)
    assert predict(result, "quantile", q=0.01) == lower
    assert_gradient_is_exact(*build([*ends, 0.9, 1.7, 2.9], values, **options))


COUNTS = [("poisson", None), ("negbin", 0.4), ("negbin", 30.0), ("negbin", 1e13)]


@pytest.mark.parametrize(("dist", "shape"), COUNTS)
@pytest.mark.parametrize(("selection", "corner"), list(product([None, "1"], [False, True])))
@pytest.mark.parametrize("index", [-4.0, 0.8, 5.0])
def test_a_count_is_one_distribution(dist, shape, selection, corner, index):
    y = np.arange(0 if selection or corner else 1, 12_000)
    values, options = {"amount[Intercept]": index, "shape": shape}, {"dist": dist, "corner": corner}
    options |= {"selection": selection, "link": "logit" if selection else "probit"}
    model, params = build(y, values, **options)
    result, mass, mean = model.at(params), np.exp(model.loglik(params)), np.exp(index)
    is_poisson = shape is None or shape > 1e9
    law = stats.poisson(mean) if is_poisson else stats.nbinom(shape, shape / (shape + mean))
    share = (special.expit(0.5) if selection else 1.0) / (1.0 if corner else law.sf(0))
    np.testing.assert_allclose(mass[y > 0], share * law.pmf(y[y > 0]), rtol=1e-7, atol=1e-250)
    assert mass.sum() == pytest.approx(1, abs=1e-10)
    assert predict(result, "mean") == pytest.approx(mass @ y)
    assert predict(result, "p_positive") == pytest.approx(mass[y > 0].sum())
    for count in (0, 1, 7):
        assert predict(result, "p_count", count=count) == pytest.approx(mass[y == count].sum())
    for q in (0.2, 0.5, 0.999):
        assert predict(result, "quantile", q=q) == y[np.searchsorted(np.cumsum(mass), q)]
        among = np.cumsum(mass * (y > 0)) / mass[y > 0].sum()
        assert predict(result, "quantile_positive", q=q) == y[np.searchsorted(among, q)]
    drawn = result.simulate(pd.DataFrame(index=range(20_000)), seed=0).y.to_numpy()
    shares = np.bincount(drawn.astype(int) - y[0], minlength=len(y)) / len(drawn)
    assert np.abs(np.cumsum(shares - mass)).max() < 0.015
    error = np.sqrt(mass @ (y - mass @ y) ** 2 / len(drawn))
    assert drawn.mean() == pytest.approx(mass @ y, abs=4 * error)
    assert_gradient_is_exact(*build([y[0], 1, 2, 9, 140], values, **options))


@pytest.mark.parametrize("link", LINKS)
def test_links_and_scedastic_terms_against_scipy(link):
    data = pd.DataFrame({"y": [0, 1.0, 3, 0, 7, 2], "x": [-2, -1, 0.5, 1, 3, 0.2]})
    passes, mean, spread = LINKS[link].cdf(0.5 + 0.3 * data.x), np.exp(0.3), np.exp(0.2 * data.x)
    shape, sigma, skew = 1.7 / spread**2, 0.7 * spread, -0.6
    laws = {
        "gamma": stats.gamma(shape, scale=mean / shape),
        "gengamma": stats.gengamma(
            skew**-2, skew / sigma, scale=mean * (skew**2) ** (sigma / skew)
        ),
        "negbin": stats.nbinom(shape, shape / (shape + mean)),
    }
    for dist, law in laws.items():
        model = bh.Hurdle("y ~ 1", data, selection="x", scedastic="x", dist=dist, link=link)
        known = VALUES | {"selection[x]": 0.3, "scedastic[x]": 0.2, "skew": skew}
        params = {name: known[name] for name in model.parameter_names}
        amount = law.logpmf(data.y) - law.logsf(0) if dist == "negbin" else law.logpdf(data.y)
        expected = np.where(data.y > 0, np.log(passes) + amount, np.log1p(-passes))
        np.testing.assert_allclose(model.loglik(params), expected, rtol=1e-11)
        np.testing.assert_allclose(model.at(params).predict(what="p_selection").estimate, passes)
        assert_gradient_is_exact(model, params)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("index", [-30.0, -2.0, 0.0, 3.0])
def test_a_link_with_correlation_is_the_probit_at_the_same_probability(link, index):
    options, y = {"selection": "1", "corner": True, "correlated": True}, [0, 0.4, 2.0]
    model, params = build(y, {"selection[Intercept]": index}, link=link, **options)
    same = (
        stats.norm.isf(LINKS[link].sf(index))
        if index > 0
        else stats.norm.ppf(LINKS[link].cdf(index))
    )
    probit, its = build(y, {"selection[Intercept]": same}, **options)
    np.testing.assert_allclose(model.loglik(params), probit.loglik(its), rtol=1e-10, atol=1e-15)
    assert_gradient_is_exact(model, params)


@pytest.mark.parametrize("skew", [0.0, 1e-9, -1e-6, 1e-3])
def test_the_generalised_gamma_passes_smoothly_through_the_log_normal(skew):
    y, options = [0.5, 0.6, 1.0, 4.0, 9.0], {"selection": "1", "lower": 0.5, "upper": 9.0}
    model, params = build(y, {"skew": skew}, dist="gengamma", **options)
    lognormal, its = build(y, **options)
    np.testing.assert_allclose(
        model.loglik(params), lognormal.loglik(its), atol=5 * abs(skew) + 1e-12
    )
    assert_gradient_is_exact(model, params)


@pytest.mark.parametrize("shape", [1e6, 1e10, 1e14])
def test_a_gamma_of_huge_shape_is_normal(shape):
    z = np.array([-2.0, 0.1, 1.5, 2.0])
    y = 1 + z / np.sqrt(shape)
    model, params = build(y[:3], {"shape": shape, "amount[Intercept]": 0.0}, dist="gamma")
    expected = stats.norm.logpdf(z[:3]) + np.log(shape) / 2
    np.testing.assert_allclose(model.loglik(params), expected, atol=5 / np.sqrt(shape))
    assert_gradient_is_exact(*build([0.5, 1.2, 3.0], {"shape": shape}, dist="gamma", upper=3.0))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "options",
    [{"dist": "gamma"}, {"dist": "gamma", "upper": 9.0}, {"dist": "poisson"}, {"dist": "negbin"},
     {"dist": "poisson", "corner": True}, {"dist": "negbin", "corner": True}],
    ids=str,
)  # fmt: skip
def test_values_and_slopes_are_finite_far_into_the_tails(options, link):
    model, params = build([0, 1, 2, 9], selection="1", link=link, **options)
    for first, second in product([-500.0, 500.0], repeat=2):
        far = params | {"selection[Intercept]": first, "amount[Intercept]": second}
        u = record_of(model).layout.standardised(record_of(model).layout.vector(far))
        assert np.isfinite(record_of(model).likelihood.terms(u)).all()
        assert np.isfinite(record_of(model).likelihood.scores(u)).all()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-2, 2), st.floats(0.3, 2), st.floats(-3, 3), st.booleans(), st.floats(1, 500))
def test_a_limited_generalised_gamma_at_random_parameters(index, sigma, skew, corner, upper):
    inside, widths = rule(0.5, upper)
    y, values = [0.5, upper, *inside], {"amount[Intercept]": index, "sigma": sigma, "skew": skew}
    values["amount[Intercept]"] = max(index, -1.0) if skew > 0 else index
    model, params = build(
        y, values, dist="gengamma", selection="1", corner=corner, lower=0.5, upper=upper
    )
    mass = np.exp(model.loglik(params)) * [1, 1, *widths]
    assert mass.sum() == pytest.approx(1, abs=1e-7)
    assert predict(model.at(params), "mean") == pytest.approx(mass @ y, rel=1e-6)
