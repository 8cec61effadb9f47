"""A shift that may be negative, and the paper's names for its distributions."""

import numpy as np
import pytest
from scipy import stats

import bayeshurdle as bh
from tests.hurdle.forms import fitted, model_of, survey
from tests.hurdle.test_amount_distributions import build, predict, rule
from tests.support import assert_gradient_is_exact


def test_the_fit_is_the_interior_maximum_of_the_three_parameter_log_normal():
    fit, y = model_of("least_purchase", terms="1").fit_ml(), survey().least_purchase
    sigma, least, scale = stats.lognorm.fit(y[y > 0])
    found = fit.params[["sigma", "shift", "amount[Intercept]"]]
    np.testing.assert_allclose(found, [sigma, -least, np.log(scale)], rtol=1e-4)


def test_a_corner_closes_as_the_shift_crosses_zero():
    fit = model_of("least_purchase", corner=True).fit_ml()
    assert fit.loglik == pytest.approx(fitted("least_purchase").loglik)
    assert (fit.predict(what="zero_corner").estimate == 0).all()


@pytest.mark.parametrize("corner", [False, True])
@pytest.mark.parametrize("shift", [-0.4, 0.6])
@pytest.mark.parametrize(("power", "upper"), [(None, None), (None, 3.0), (0.3, None), (-0.4, 3.0)])
def test_it_is_one_distribution_on_both_sides_of_zero(corner, shift, power, upper):
    options = {"selection": "1", "corner": corner, "correlated": True, "upper": upper}
    options |= {"negative_shift": True, "dist": "lognormal" if power is None else "boxcox"}
    values, least = {"shift": shift, "power": power}, max(-shift, 0)
    inside, widths = rule(0, (upper or 1e5) - least)
    ends = [0, upper] if upper else [0]
    y, widths = np.r_[ends, least + inside], np.r_[np.ones(len(ends)), widths]
    model, params = build(y, values, **options)
    result, mass = model.at(params), np.exp(model.loglik(params)) * widths
    assert mass.sum() == pytest.approx(1, abs=1e-7)
    assert predict(result, "p_positive") == pytest.approx(1 - mass[0])
    assert predict(result, "mean") == pytest.approx(mass @ y, rel=1e-5)
    assert predict(result, "quantile_positive", q=1e-6) > least
    drawn = result.simulate(seed=0).y
    assert drawn[drawn > 0].min() > least
    assert drawn.mean() == pytest.approx(mass @ y, abs=4 * stats.sem(drawn))
    assert_gradient_is_exact(*build([*ends, 0.9, 1.7, 2.9], values, **options))


def test_a_purchase_equation_moves_the_least_purchase():
    model, params = build([0, 0.5, 2.0], {"shift": -0.4}, purchase="1", negative_shift=True)
    chance = stats.norm.cdf(0.2)
    density = chance**2 * stats.lognorm.pdf(2 * chance, 0.7, 0.4, np.exp(0.3))
    np.testing.assert_allclose(np.exp(model.loglik(params)), [1 - chance, 0, density])


@pytest.mark.parametrize("dist", ["lognormal", "boxcox"])
def test_a_spike_at_the_smallest_purchase_is_not_reported_as_a_maximum(dist):
    y = np.r_[np.zeros(20), np.full(25, 5.0), 5 + np.random.default_rng(0).gamma(0.5, 3, 60)]
    with pytest.raises(bh.FitError, match=r"no interior maximum.*`fixed`"):
        bh.Hurdle("y ~ 1", {"y": y}, selection="1", dist=dist, negative_shift=True).fit_ml()


def test_saving_says_that_the_smallest_purchase_is_kept(tmp_path):
    with pytest.warns(bh.BayesHurdleWarning, match="keeps the smallest purchase"):
        fitted("least_purchase").save(tmp_path / "fit.nc", data=False)


@pytest.mark.parametrize(
    ("name", "dist", "corner"),
    [("ln2", "lognormal", True), ("bc2", "boxcox", True), ("tn", "normal", False)],
)
def test_the_names_of_the_paper(name, dist, corner):
    same = bh.Hurdle(
        "gamma ~ x", survey(), selection="z", dist=dist, corner=corner, scale="geometric"
    )
    assert bh.mhurdle("gamma ~ z | x", survey(), dist=name).spec == same.spec


def test_mhurdle_takes_a_negative_shift_and_refuses_a_truncated_corner():
    fit = bh.mhurdle("least_purchase ~ z | x", survey(), dist="ln2", negative_shift=True).fit_ml()
    assert fit.aic == pytest.approx(fitted("least_purchase").aic)
    with pytest.raises(bh.SpecError, match='For h2=True use dist="n"'):
        bh.mhurdle("gamma ~ z | x", survey(), dist="tn", h2=True)
