"""Chosen priors against scipy's distributions and quadrature. The data are synthetic."""

import numpy as np
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.fit import confined
from tests.bridge.graphs import evaluator, pm, point_of, uncompiled  # noqa: F401
from tests.small_models import FAMILIES, households, small_model

pytestmark = pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")
DATA = households().assign(year=lambda d: 2000 + 3 * d.z)
MIXED = {
    "amount[x]": "gamma(2, 3, lower=0, upper=1.5)",
    "amount[year]": "cauchy(0, 0.1, upper=0.02)",
    "selection[at_means]": "normal(0.3, 0.2, lower=0.1)",
    "sigma": "uniform(0.5, 3)",
    "rho": "beta(2, 3, lower=-0.2)",
}


def hurdle(priors=None, **options):
    options = {"selection": "year", "correlated": True, "dist": "boxcox"} | options
    return bh.Hurdle("gas ~ x + year", DATA, priors=priors, **options)


def assert_follows(draws, whole, lower=-np.inf, upper=np.inf):
    assert lower < draws.min() and draws.max() < upper
    share = (whole.sf(lower) - whole.sf(draws)) / (whole.sf(lower) - whole.sf(upper))
    assert stats.kstest(share, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "text", "whole"),
    [
        ("sigma", "exponential(2)", stats.expon(0, 0.5)),
        ("sigma", "inverse_gamma(3, 2)", stats.invgamma(3, 0, 2)),
        ("sigma", "cauchy(0, 2, lower=0.5)", stats.cauchy(0, 2)),
        ("sigma", "uniform(0.5, 3)", stats.uniform(0.5, 2.5)),
        ("amount[x]", "normal(0, 1, upper=0)", stats.norm()),
        ("amount[x]", "normal(0, 0.1, lower=1)", stats.norm(0, 0.1)),
        ("amount[x]", "exponential(2, lower=0)", stats.expon(0, 0.5)),
        ("amount[Intercept]", "student_t(4, 1, 2, lower=-1, upper=2)", stats.t(4, 1, 2)),
        ("rho[selection,amount]", "beta(2, 3, upper=0.4)", stats.beta(2, 3, -1, 2)),
    ],
)
def test_draws_and_density_are_scipys(name, text, whole):
    model = hurdle({name: text})
    prior = record_of(model).options.priors[name]
    assert hurdle(model.spec["priors"]).spec == model.spec
    assert_follows(model.sample_prior(2000, 0).draws[name], whole, prior.lower, prior.upper)
    # Along its own u, the density is scipy's times the derivative of the map.
    record = confined(record_of(model))
    layout, place = record.layout, record.layout.names.index(name)
    u = np.repeat(record.prior.draw(1, np.random.default_rng(1)), 5, axis=0)
    step = np.eye(len(layout))[place]
    u += np.linspace(-0.3, 0.3, 5)[:, None] * step
    ahead, at, behind = (layout.natural(u + h * step)[:, place] for h in (1e-5, 0, -1e-5))
    expected = whole.logpdf(at) + np.log(ahead - behind)
    assert np.ptp(record.prior.log_density(u) - expected) < 1e-4


def test_the_bounded_map_inverts_and_the_engine_has_its_density():
    record = confined(record_of(hurdle(MIXED)))
    u = record.prior.draw(5, np.random.default_rng(0)) * 0.3
    natural = record.layout.natural(u)
    np.testing.assert_allclose(record.layout.standardised(natural), u, atol=1e-6)
    free = record_of(hurdle())
    loglik = free.likelihood.terms(free.layout.standardised(natural)).sum(axis=-1)
    found = [record.likelihood.posterior(point)[0] for point in u]
    np.testing.assert_allclose(found, loglik + record.prior.log_density(u), rtol=1e-7)


@pytest.mark.parametrize(
    ("equation", "options"),
    [("selection", {}), ("selection", {"selection": "0 + I(-year)"}), ("amount", {})],
)
def test_a_prior_at_the_means_is_that_of_the_mean_linear_predictor(equation, options):
    model = hurdle({f"{equation}[at_means]": "normal(0.5, 0.2, lower=0.3)"}, **options)
    record = confined(record_of(model))
    natural = record.layout.natural(record.prior.draw(2000, np.random.default_rng(0)))
    columns = np.isin(record.layout.names, record.layout.members[equation])
    means = record.rows.matrices[equation].mean(axis=0)
    assert_follows(natural[:, columns] @ means, stats.norm(0.5, 0.2), 0.3)
    assert f"{equation}[at_means]" in model.priors.index


def slope_model(prior):
    """Only the slope is free, so that its posterior is one integral."""
    fixed = {"amount[Intercept]": 1.0, "sigma": 2.0}
    return bh.Hurdle(
        "gas ~ gas_price", DATA, corner=True, dist="normal", fixed=fixed,
        priors={"amount[gas_price]": prior},
    )  # fmt: skip


def test_a_sign_gives_the_posterior_of_quadrature_and_leaves_ml_alone(tmp_path):
    model, name = slope_model("normal(0, 1, lower=0.5)"), "amount[gas_price]"
    grid = np.linspace(0.5, 1.2, 701)
    log_density = np.array([model.loglik({name: b}).sum() for b in grid]) - grid**2 / 2
    mass = np.exp(log_density - log_density.max()) * np.r_[0.5, np.ones(700)]
    mean = grid @ mass / mass.sum()
    sd = np.sqrt((grid - mean) ** 2 @ mass / mass.sum())
    fit = model.sample(seed=0, progress=False)
    assert fit.converged and fit.draws[name].min() > 0.5
    assert fit.params[name] == pytest.approx(mean, abs=0.12 * sd)
    assert fit.se[name] == pytest.approx(sd, rel=0.12)
    mode = model.fit_map()
    assert mode.converged and mode.summary().to_frame().lower[name] > 0.5
    assert mode.params[name] == pytest.approx(mean, abs=0.3 * sd)
    ml = slope_model("normal(0, 1)").fit_ml().params[name]
    assert ml < 0.5
    for again in (model.fit_ml(), fit.model.fit_ml(), fit.model.fit_map(flat=True)):
        assert again.params[name] == pytest.approx(ml, abs=1e-6)
    fit.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    assert loaded.idata["log_prior"].equals(fit.idata["log_prior"])
    assert loaded.idata["prior"]["amount"].sel(amount_term="gas_price").min() > 0.5


def test_pymc_has_the_same_density_draws_and_names(uncompiled):  # noqa: F811
    model = hurdle(MIXED)
    record, graph = confined(record_of(model)), model.to_pymc()
    u = record.prior.draw(4, np.random.default_rng(0)) * 0.3
    logp = evaluator(graph, [graph.logp()])
    gaps = [logp(point_of(record, x))[0] - record.likelihood.posterior(x)[0] for x in u]
    assert np.ptp(gaps) < 1e-6
    amount, sigma = pm.draw([graph["amount"], graph["sigma"]], 200, random_seed=0)
    assert_follows(sigma, stats.uniform(0.5, 2.5))
    assert_follows(amount[:, 1], stats.gamma(2, 0, 1 / 3), 0, 1.5)
    assert "sigma ~ Uniform(0.5, 3.0)" in graph.str_repr()
    assert "selection[at_means] ~ Normal(0.3, 0.2, lower=0.1)" in graph.str_repr()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_table_of_priors_can_be_passed_back(family):
    first = small_model(family).parameter_names[0]
    model = small_model(family, fixed={first: 0.123456789})
    expected = model.sample_prior(20, 0).draws
    for table in (model.priors, model.priors.prior, model.priors.prior.to_dict()):
        assert small_model(family, priors=table).sample_prior(20, 0).draws.equals(expected)


def test_a_table_with_chosen_priors_can_be_passed_back():
    model = hurdle(MIXED)
    assert hurdle(model.priors).priors.equals(model.priors)
    exempt = hurdle({"amount": "normal(0, 1)", "amount[x]": "default"}).priors
    assert exempt.prior["amount[x]"] == hurdle().priors.prior["amount[x]"]


@pytest.mark.parametrize(
    ("priors", "match"),
    [
        ({"sigma": "normal(0, 1, upper=-1)"}, "leaves no room for sigma"),
        ({"sigma": "uniform(2, 1)"}, "lower below upper"),
        ({"sigma": "uniform(2)"}, r"uniform\(lower, upper\)"),
        ({"amount[x]": "exponential(1)"}, "add lower=0"),
        ({"sigma[at_means]": "normal(0, 1)"}, "not in the model"),
        ({"amount[at_means]": "normal(0, 1)", "amount[Intercept]": "flat()"}, "Keep one"),
    ],
)
def test_bad_priors_are_refused(priors, match):
    with pytest.raises(bh.SpecError, match=match):
        hurdle(priors)


def test_a_far_intercept_points_to_the_means():
    fit = hurdle({"selection[Intercept]": "normal(0, 1)"}).fit_map()
    (warning,) = (own for own in fit.warnings if own.code == "far_intercept_prior")
    assert "selection[at_means]" in warning
    fit = hurdle({"selection[at_means]": "normal(0, 1)"}).fit_map()
    assert "far_intercept_prior" not in [own.code for own in fit.warnings]


@pytest.mark.parametrize(
    ("priors", "is_opposed"),
    [
        ({"amount[x]": "normal(0, 1, upper=0)"}, True),
        ({"sigma": "uniform(0.1, 0.6)"}, True),
        ({"amount[x]": "normal(0, 1, lower=0)", "sigma": "uniform(0, 100)"}, False),
        ({"amount[year]": "normal(0, 1, lower=0)"}, False),
        ({"amount[year]": "normal(0, 1, upper=0)"}, False),
    ],
)
def test_a_bound_that_the_data_oppose_is_named(priors, is_opposed):
    fit = hurdle(priors, dist="lognormal", correlated=False).fit_map(draws=100)
    codes = [own.code for own in fit.warnings]
    assert ("prior_bound_opposed" in codes) == is_opposed
    assert ("near_prior_bound" in codes) == (is_opposed or "amount[year]" in priors)


@pytest.mark.slow
def test_pymc_samples_the_same_bounded_posterior():
    priors = {"amount[x]": "cauchy(0, 1, upper=0.3)", "selection[at_means]": "normal(0.5, 0.1)"}
    model = bh.Hurdle("gas ~ x", DATA, selection="z", priors=priors | {"sigma": "uniform(0, 2)"})
    with model.to_pymc():
        idata = pm.sample(600, tune=400, chains=2, cores=1, random_seed=0, progressbar=False)
        assert pm.sample_prior_predictive(20)["prior"]["sigma"].max() < 2
    theirs, ours = model.from_pymc(idata), model.sample(seed=0, progress=False)
    assert "other_priors" not in [own.code for own in theirs.warnings]
    assert (abs(theirs.params - ours.params) < 0.25 * ours.se).all()


@pytest.mark.slow
def test_a_large_model_has_no_false_edges():
    # PyMC 6 writes a deterministic with "=", and PyMC 5 with "~".
    text = small_model("DemandSystem").to_pymc().str_repr().replace(" = ", " ~ ")
    assert "sigma ~ Deterministic(f(sigma_std))" in text
    (alpha,) = (line for line in text.splitlines() if "alpha ~ " in line)
    assert "beta_std" in alpha and "sigma_std" not in alpha
