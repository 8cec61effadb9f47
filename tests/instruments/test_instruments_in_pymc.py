"""The first stage inside PyMC."""

import numpy as np
import pytest

from tests.instruments.test_instruments import tobit

pytestmark = pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")


@pytest.mark.slow
@pytest.mark.parametrize("observed", [False, True])
def test_pymc_has_the_joint_likelihood(observed):
    model = tobit(formula="y ~ x + w + u", endogenous={"w": "z", "u": "r"})
    graph = model.to_pymc(flat=True, observed=observed)
    loglik = graph.compile_logp(jacobian=False)(graph.initial_point())
    assert loglik == pytest.approx(model.fit_ml().loglik, abs=1e-4)


@pytest.mark.slow
def test_draws_from_pymc_make_a_fit():
    model = tobit()
    fit = model.fit_ml()
    drawn = model.sample(engine="pymc", draws=200, tune=200, chains=1, seed=0, progress=False)
    assert np.all((drawn.params - fit.params).abs() < 0.5 * fit.se)
