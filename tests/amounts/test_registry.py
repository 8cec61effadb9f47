"""Each amount against SciPy, and amounts of a user's own through the models that take them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeshurdle as bh
from bayeshurdle.amounts import AMOUNTS
from bayeshurdle.amounts.base import AmountValues
from bayeshurdle.amounts.transformed import TransformedNormal
from bayeshurdle.extend import REAL, Amount, Defaults, Support, log_gamma, ops, register_amount
from tests.amounts.weibull import WEIBULL


class Logged(TransformedNormal):
    """The log-normal again, but with no closed form for its mean."""

    def forward(self, p, y, log_y):
        return log_y

    def log_jacobian(self, p, y, log_y):
        return -log_y

    def inverse(self, p, t):
        return np.exp(t)


class PowerShare(Amount):
    """F(y) = y^a on (0, 1), where log a is the linear predictor."""

    def defaults(self, amounts, typical):
        return Defaults(0.0, 2.0, 1.0)

    def log_sf(self, p, y, log_y):
        return ops.logsubexp(0.0, ops.exp(p["amount"]) * log_y)

    def log_density(self, p, y, log_y):
        return p["amount"] + ops.expm1(p["amount"]) * log_y

    def quantile(self, p, log_sf):
        return (-np.expm1(log_sf)) ** np.exp(-p["amount"])


class Logistic(Amount):
    def log_sf(self, p, y, log_y):
        return -ops.softplus((y - p["amount"]) / p["sigma"])

    def log_density(self, p, y, log_y):
        return (y - p["amount"]) / p["sigma"] + 2 * self.log_sf(p, y, log_y) - p["log_sigma"]

    def quantile(self, p, log_sf):
        return p["amount"] + p["sigma"] * np.log(np.expm1(-log_sf))


@pytest.fixture(autouse=True)
def _registered():
    share = PowerShare("share", support=Support(below=1.0), dispersion=None)
    own = [WEIBULL, Logged("logged"), Logistic("logistic", support=REAL), share]
    for amount in own:
        register_amount(amount)
    yield
    for amount in own:
        del AMOUNTS[amount.name]


def survey(rows=800):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, rows))
    y = np.exp(1 + 0.4 * x) * rng.weibull(1.7, rows) * (rng.standard_normal(rows) < 0.5 + z)
    return pd.DataFrame({"x": x, "z": z, "y": y, "budget": 50 * np.exp(0.4 * x)})


@pytest.mark.parametrize(
    ("name", "own", "reference"),
    [
        ("lognormal", {"sigma": 0.8}, stats.lognorm(0.8, scale=np.e)),
        ("gamma", {"shape": 0.7}, stats.gamma(0.7, scale=np.e / 0.7)),
        ("gengamma", {"sigma": 0.5, "skew": 1.0}, stats.weibull_min(2.0, scale=np.e)),
        ("weibull", {"shape": 1.7}, stats.weibull_min(1.7, scale=np.e)),
        ("share", {}, stats.powerlaw(np.e)),
    ],
)
def test_an_amount_is_the_distribution_that_it_names(name, own, reference):
    amount, y = AMOUNTS[name], reference.ppf([0.01, 0.4, 0.99])
    p, at = AmountValues(amount, {"amount": 1.0, **own}), (y, np.log(y))
    np.testing.assert_allclose(amount.log_density(p, *at), reference.logpdf(y), 1e-9)
    np.testing.assert_allclose(amount.log_cdf(p, *at), reference.logcdf(y), 1e-9)
    np.testing.assert_allclose(amount.quantile(p, amount.log_sf(p, *at)), y, 1e-9)
    np.testing.assert_allclose(amount.score(p, *at), special.ndtri([0.01, 0.4, 0.99]), 1e-9)
    assert np.exp(amount.log_mean(p)) == pytest.approx(reference.mean(), 1e-9)
    inner = amount.partial_mean(p, (y[1], np.log(y[1])), (y[2], np.log(y[2])), 0.0)
    assert inner == pytest.approx(reference.expect(lb=y[1], ub=y[2]), 1e-8)
    drawn = amount.draw(p, (1, 4000), np.random.default_rng(0))
    assert stats.kstest(drawn[0], reference.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lower": 0.5, "upper": 6.0, "scedastic": "x"},
        {"lower": 0.5, "corner": True},
        {"correlated": True},
    ],
)
def test_a_registered_weibull_fits_as_the_generalised_gamma_of_skew_one(options):
    data = survey()
    data["y"] = data.y.clip(options.get("lower"), options.get("upper"))
    own = bh.Hurdle("y ~ x", data, selection="z", dist="weibull", **options).fit_ml(draws=5)
    other = bh.Hurdle("y ~ x", data, selection="z", dist="gengamma", fixed={"skew": 1}, **options)
    other = other.fit_ml(draws=5)
    assert own.loglik == pytest.approx(other.loglik, abs=1e-6)
    assert own.params["shape"] == pytest.approx(1 / other.params["sigma"], 1e-4)
    for what in ("mean", "median", "p_positive"):
        ours, theirs = (fit.predict(what=what).estimate for fit in (own, other))
        np.testing.assert_allclose(ours, theirs, 1e-3)
    # The survey's own seed would make a normal error equal to x.
    assert own.simulate(seed=1).y.mean() == pytest.approx(data.y.mean(), 0.15)


def test_a_registered_amount_is_saved_by_name_and_needs_registering_to_load(tmp_path):
    fit = bh.Hurdle("y ~ x", survey(), selection="z", dist="weibull").fit_ml(draws=5)
    fit.save(path := tmp_path / "fit.bh")
    pd.testing.assert_frame_equal(bh.load(path).total(), fit.total())
    del AMOUNTS["weibull"]
    with pytest.raises(bh.BayesHurdleError, match="'weibull' is not known"):
        bh.load(path)
    register_amount(WEIBULL)


def test_a_registered_amount_serves_a_demand_system():
    data = survey().query("y > 0")
    fit = bh.DemandSystem([{"name": "y", "dist": "weibull"}], data, budget="budget").fit_ml(draws=5)
    shape, mean = fit.params["shape[y]"], fit.predict().estimate.to_numpy()
    scale = mean / np.exp(log_gamma(1 + 1 / shape))
    assert fit.loglik == pytest.approx(stats.weibull_min(shape, scale=scale).logpdf(data.y).sum())
    assert shape == pytest.approx(1.7, abs=0.15)


def test_a_registered_amount_serves_the_pymc_distribution():
    import pymc as pm

    own = bh.distributions.Hurdle.dist(amount=1.0, alpha=1.7, selection=0.0, dist="weibull")
    right = np.log(0.5) + stats.weibull_min(1.7, scale=np.e).logpdf(2.0)
    assert pm.logp(own, 2.0).eval(mode="FAST_COMPILE") == pytest.approx(right)


def test_a_registered_transform_can_be_correlated_and_its_mean_is_integrated():
    data = survey(50).eval("y = y.clip(upper=6)", engine="python")
    values = {"selection[Intercept]": -0.5, "amount[Intercept]": 1, "amount[x]": 0.4, "sigma": 1.2}
    values["rho[selection,amount]"] = 0.6
    own, other = (
        bh.Hurdle("y ~ x", data, selection="1", correlated=True, dist=dist, upper=6).at(values)
        for dist in ("logged", "lognormal")
    )
    assert own.loglik == pytest.approx(other.loglik)
    for what in ("mean", "mean_uncapped"):
        np.testing.assert_allclose(own.predict(what=what), other.predict(what=what), 1e-8)


def test_an_amount_that_can_be_negative_has_the_mean_of_a_tobit():
    model = bh.Hurdle("y ~ 1", survey(50), corner=True, dist="logistic")
    mean = model.at({"amount[Intercept]": 0.5, "sigma": 2.0}).predict().estimate
    np.testing.assert_allclose(mean, 2 * np.log1p(np.exp(0.5 / 2)), 1e-9)


def test_an_outcome_beyond_the_support_is_refused():
    with pytest.raises(bh.DataError, match=r"is 1 or more in .* dist='share' has no such"):
        bh.Hurdle("y ~ x", survey(), selection="z", dist="share")


def test_names_are_checked():
    with pytest.raises(bh.SpecError, match="Did you mean 'weibull'"):
        bh.Hurdle("y ~ x", survey(), selection="z", dist="weibul")
    with pytest.raises(bh.SpecError, match="dist='logged' is not known"):
        bh.demand_system.Good("y", dist="logged")
    with pytest.raises(bh.SpecError, match="built in"):
        register_amount(Logged("gamma"))
    with pytest.raises(bh.SpecError, match="can be zero"):
        register_amount(Logistic("other", support=REAL, in_systems=True))
    with pytest.raises(bh.SpecError, match="takes an Amount"):
        register_amount(Logged)
