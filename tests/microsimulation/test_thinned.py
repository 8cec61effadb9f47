"""A study whose intervals take their width from a part of the households. Synthetic data."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.analysis.microsimulation.elasticity import Increment, elasticities
from bayeshurdle.analysis.microsimulation.thinned import ThinnedStudy
from bayeshurdle.core.fronts import record_of
from tests.support import altered

rng, ROWS = np.random.default_rng(0), 3000
x, area = rng.lognormal(0, 0.4, ROWS), np.arange(ROWS) // 50
DATA = pd.DataFrame({"x": x, "area": area, "w": rng.uniform(1, 3, ROWS) * (area > 0)})
latent = 1.5 - x + rng.normal(0, 0.3, 60)[area] + rng.normal(size=ROWS)
DATA["y"] = latent.clip(0)
CASES = {
    "weights": ("x", {"weights": "w"}),
    "design": ("x", {"design": {"weights": "w", "psu": "area"}}),
    "groups": ("x + (1 | area)", {}),
    "posterior": ("x", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_everyones_and_the_interval_nearly_so(case):
    terms, options = CASES[case]
    model = bh.Hurdle(f"y ~ {terms}", DATA, corner=True, dist="normal", **options)
    fit = model.fit_ml(draws=100)
    fit = altered(fit, method="nuts") if case == "posterior" else fit
    study = ThinnedStudy(record_of(fit), 300, seed=0, progress=False)
    found = elasticities(study, Increment("x", 0.01, None), None).iloc[:5]
    full = fit.elasticity("x", progress=False).iloc[:5]
    error = (found - full).abs().div(full["upper"] - full["lower"], axis=0)
    assert error["estimate"].max() < (0.02 if case == "posterior" else 1e-9)
    assert 0 < error[["lower", "upper"]].max(axis=None) < 0.05
