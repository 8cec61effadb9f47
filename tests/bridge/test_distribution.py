"""`bh.distributions.Hurdle` against SciPy, its own simulator and the model class."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayeshurdle as bh
from tests.bridge.graphs import evaluator, household_terms, pm
from tests.bridge.graphs import uncompiled as uncompiled
from tests.small_models import households

pytestmark = pytest.mark.usefixtures("uncompiled")
Hurdle = bh.distributions.Hurdle
Y = np.array([0, 1, 2, 5.0])
PASSING = {"probit": stats.norm.cdf(0.4), "logit": special.expit(0.4)}
PASSING["cloglog"] = -np.expm1(-np.exp(0.4))
#: Each amount at the index 0.7, as its arguments and as SciPy has it.
AMOUNTS = {
    "lognormal": ({"sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(0.7))),
    "normal": ({"sigma": 2.0}, stats.norm(0.7, 2.0)),
    "gamma": ({"alpha": 3.0}, stats.gamma(3.0, scale=np.exp(0.7) / 3)),
    "gengamma": (
        {"sigma": 0.8, "skew": 0.5},
        stats.gengamma(4.0, 0.5 / 0.8, scale=np.exp(0.7) / 4 ** (0.8 / 0.5)),
    ),
    "poisson": ({}, stats.poisson(np.exp(0.7))),
    "negbin": ({"alpha": 3.0}, stats.nbinom(3.0, 3 / (3 + np.exp(0.7)))),
}


def assert_draws_follow(variable, values, cdf):
    drawn = pm.draw(variable, random_seed=0)
    found = (drawn[:, None] <= values).mean(axis=0)
    assert (np.abs(found - cdf) <= 4 * np.sqrt(cdf * (1 - cdf) / len(drawn))).all()


@pytest.mark.parametrize(("dist", "link"), list(zip(AMOUNTS, [*PASSING] * 2, strict=True)))
def test_two_part_densities_and_draws_are_scipys(dist, link):
    (own, law), passing = AMOUNTS[dist], PASSING[link]
    arguments = {"amount": 0.7, "selection": 0.4, "dist": dist, "link": link, **own}
    density = law.pmf if hasattr(law, "pmf") else law.pdf
    expected = np.where(Y > 0, passing * density(Y) / law.sf(0), 1 - passing)
    np.testing.assert_allclose(pm.logp(Hurdle.dist(**arguments), Y).eval(), np.log(expected), 1e-10)
    cdf = 1 - passing * law.sf(Y) / law.sf(0)
    assert_draws_follow(Hurdle.dist(**arguments, shape=20_000), Y, cdf)


@pytest.mark.parametrize("dist", ["normal", "gamma"])
def test_limits_hold_the_mass_beyond_them(dist):
    own, law = AMOUNTS[dist]
    arguments = {"amount": 0.7, "corner": True, "dist": dist, "lower": 1, **own}
    y, upper = np.array([1, 2, 2, 3, 0.5, 3.5]), np.array([3, 3, 2, 3, 3, 3])
    expected = [law.logcdf(1), law.logpdf(2), law.logsf(2), law.logsf(3), -np.inf, -np.inf]
    np.testing.assert_allclose(pm.logp(Hurdle.dist(**arguments, upper=upper), y).eval(), expected)
    at = np.array([0.99, 1, 2, 2.999, 3])
    cdf = np.where(at < 1, 0, np.where(at < 3, law.cdf(at), 1))
    assert_draws_follow(Hurdle.dist(**arguments, upper=3, shape=20_000), at, cdf)


def test_a_zero_inflated_count_is_pymcs_own():
    arguments = {"amount": 0.7, "selection": 0.4, "link": "logit", "corner": True, "alpha": 3.0}
    theirs = pm.ZeroInflatedNegativeBinomial.dist(PASSING["logit"], mu=np.exp(0.7), alpha=3.0)
    ours = pm.logp(Hurdle.dist(**arguments, dist="negbin"), np.array([*Y, 1.5, -1])).eval()
    np.testing.assert_allclose(ours, [*pm.logp(theirs, Y).eval(), -np.inf, -np.inf], rtol=1e-6)


def test_an_observed_triple_hurdle_has_the_models_likelihood_and_a_gradient():
    data = households(60)
    model = bh.Hurdle(
        "gas ~ x", data, selection="1", purchase="1", corner=True, dist="normal", correlated=True
    )
    values = dict(zip(model.parameter_names, [1, 2, 0.5, 1, 1.5, 0.3, -0.2, 0.1], strict=True))
    rho = {name: value for name, value in values.items() if name.startswith("rho")}
    with pm.Model() as graph:
        amount = 2 + pm.Flat("slope") * data.x.to_numpy()
        Hurdle(
            "gas", amount=amount, sigma=1.5, selection=1.0, purchase=1.0, corner=True,
            dist="normal", rho=rho, observed=data.gas,
        )  # fmt: skip
    np.testing.assert_allclose(household_terms(graph, {"slope": 0.5}), model.loglik(values))
    slope = evaluator(graph, [pytensor.grad(graph.logp(), graph.value_vars[0])])({"slope": 0.5})
    ahead, behind = (model.loglik(values | {"amount[x]": 0.5 + h}).sum() for h in (1e-5, -1e-5))
    assert slope[0] == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


def test_arguments_and_values_broadcast():
    amount, sigma = np.array([[0.0], [1.0]]), np.array([0.5, 1.0, 2.0])
    variable = Hurdle.dist(
        amount=amount, sigma=sigma, selection=0.0, upper=np.array([9, np.inf, 2])
    )
    assert pm.draw(variable, 5).shape == (5, 2, 3)
    law = stats.lognorm(sigma, scale=np.exp(amount))
    expected = np.log(0.5) + np.where([False, False, True], law.logsf(2), law.logpdf(2))
    np.testing.assert_allclose(pm.logp(variable, 2.0).eval(), expected)


def test_a_parameter_outside_its_range_has_no_density():
    sigma = pt.dscalar()
    logp = pm.logp(Hurdle.dist(amount=0.0, sigma=sigma, selection=0.0), 0.0)
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        logp.eval({sigma: -1.0})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"dist": "gamma", "shape": 2}, bh.SpecError, "`alpha` is the model's `shape`"),
        ({"dist": "poisson", "sigma": 1}, bh.SpecError, "has no `sigma`"),
        ({"dist": "poisson", "upper": 3}, bh.SpecError, "is a count"),
        ({"sigma": 1, "lower": 2, "upper": [3, 1]}, bh.SpecError, "above the lower limit"),
        ({"sigma": 1, "upper": "cap"}, bh.SpecError, "takes numbers"),
        ({"sigma": 1, "rho": 0.5}, bh.SpecError, "two equations"),
        ({"sigma": 1, "observed": [1, 0]}, bh.DataError, "such as 0"),
        ({"sigma": 1, "observed": [1, np.nan]}, bh.DataError, "such as nan"),
        ({"sigma": 1, "upper": 2, "observed": [1, 3]}, bh.DataError, "such as 3"),
        ({"dist": "poisson", "observed": [1, 2.5]}, bh.DataError, "such as 2.5"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        Hurdle("y", amount=0.0, **arguments)
