"""Gamma, count and limited amounts against R's estimates on the RAND experiment."""

import numpy as np
import pytest

import bayeshurdle as bh
from tests.support import case_data, reference_cases

CASES = reference_cases("amounts")


@pytest.mark.parametrize("name", CASES)
def test_the_default_fit_is_the_reference(name):
    case = CASES[name]
    model = bh.from_spec(case["spec"], case_data(case))
    assert model.loglik(case["params"]).sum() == pytest.approx(case["loglik"], abs=1e-4)
    fit = model.fit_ml(draws=20)
    assert fit.converged
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert list(fit.params.index) == list(case["params"])
    np.testing.assert_allclose((fit.params - list(case["params"].values())) / fit.se, 0, atol=0.01)
    if "average_mean" in case:
        assert fit.predict().estimate.mean() == pytest.approx(case["average_mean"], rel=1e-4)
