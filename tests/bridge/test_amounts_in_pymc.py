"""Gamma, count, limited and shifted amounts through the PyMC calls and the distribution."""

import numpy as np
import pytensor
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.bridge.graphs import UNCOMPILED, evaluator, household_terms, pm, point_of
from tests.bridge.graphs import uncompiled as uncompiled
from tests.hurdle.forms import FORMS, SOME_FORMS, model_of, survey, truth

pytestmark = pytest.mark.usefixtures("uncompiled")


@pytest.mark.parametrize("name", SOME_FORMS)
def test_pymc_has_the_engines_likelihood_and_gradient(name):
    model = model_of(name, survey(80))
    u = record_of(model).layout.standardised(record_of(model).layout.vector(truth(name)))
    graph, point = model.to_pymc(observed=True), point_of(model, u)
    np.testing.assert_allclose(household_terms(graph, point), model.loglik(truth(name)))
    slopes = evaluator(graph, pytensor.grad(graph.logp(), graph.value_vars))(point)
    expected = point_of(model, record_of(model).likelihood.posterior(u)[1])
    for variable, slope in zip(graph.value_vars, slopes, strict=True):
        np.testing.assert_allclose(slope, expected[variable.name], rtol=1e-7)


def distribution(name, data):
    options, values = dict(FORMS[name][0]), FORMS[name][1]
    options.pop("correlated", None)
    if options.get("upper") == "cap":
        options["upper"] = data.cap.to_numpy()
    values = {key.partition("[")[0].replace("shape", "alpha"): v for key, v in values.items()}
    indexes = {"selection": 0.6 + 0.8 * data.z.to_numpy(), "amount": 1 + 0.4 * data.x.to_numpy()}
    return bh.distributions.Hurdle.dist(**indexes, **options, **values)


@pytest.mark.parametrize("name", SOME_FORMS)
def test_the_distribution_has_the_models_density_and_draws(name):
    data = survey(1500)
    variable, y = distribution(name, data), data[name].to_numpy()
    terms = pm.logp(variable, y).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(terms, model_of(name, data).loglik(truth(name)))
    assert stats.ks_2samp(pm.draw(variable, random_seed=0), y).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("negbin", 1.5),
        ("capped_gamma", 6.5),
        ("limited", 0.0),
        ("least_purchase", 1.5),
        ("beta", 1.0),
    ],
)
def test_an_impossible_value_has_no_density(name, value):
    variable = distribution(name, survey().head(1))
    assert pm.logp(variable, [value]).eval(mode=UNCOMPILED) == -np.inf
