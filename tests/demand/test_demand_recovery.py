"""Both families recover their generators' parameters, and fit the real surveys."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from benchmarks import demand_system as surveys
from tests.support import ROOT, survey

FAMILIES = pytest.mark.parametrize("name", ["demand_system", "stock_change"])


def generated(name, **options):
    family = getattr(bh, name)
    model = bh.from_spec(family.synthetic_spec(), family.synthetic(**options))
    return model, pd.Series(family.synthetic_params())


def assert_recovers(result, truth):
    """All estimates lie inside a simultaneous 99% band."""
    assert result.converged, result.warnings
    assert ((result.params - truth) / result.se).abs().max() < stats.norm.isf(0.005 / len(truth))


@FAMILIES
def test_generators_are_seeded_labelled_and_match_their_spec_files(name):
    family = getattr(bh, name)
    data = family.synthetic(seed=3)
    assert len(data) == 3511
    assert data.attrs["synthetic"]
    pd.testing.assert_frame_equal(data, family.synthetic(seed=3))
    assert not data.equals(family.synthetic(seed=4))
    assert len(family.synthetic(1)) == 1
    spec = tomllib.loads((ROOT / "models" / f"{name.replace('_', '-')}.toml").read_text("utf-8"))
    assert spec.pop("data") == {"synthetic": name}
    assert spec == family.synthetic_spec()


@FAMILIES
def test_ml_recovers_the_generator(name):
    model, truth = generated(name)
    result = model.fit_ml()
    assert_recovers(result, truth)
    assert stats.chi2.sf(2 * (result.loglik - model.loglik(truth).sum()), len(truth)) > 0.001
    np.testing.assert_allclose(model.fit_map(flat=True).params, result.params, atol=1e-6)
    assert_recovers(model.fit_map(), truth)


def test_a_short_posterior_agrees_with_ml_and_has_a_loo():
    model, _ = generated("demand_system", rows=1500)
    posterior, ml = model.sample(250, chains=2, cores=1, seed=1, progress=False), model.fit_ml()
    assert ((posterior.params - ml.params) / ml.se).abs().max() < 1
    assert posterior.loo().elpd == pytest.approx(ml.loglik - len(ml.params), abs=6)


@pytest.mark.slow
@FAMILIES
def test_nuts_recovers_the_generator(name):
    model, truth = generated(name)
    assert_recovers(model.sample(seed=1, progress=False), truth)


@pytest.mark.slow
@FAMILIES
def test_ml_intervals_cover_the_truth(name):
    covered = []
    for seed in range(40):
        model, truth = generated(name, seed=seed)
        result = model.fit_ml()
        covered.append(((result.params - truth) / result.se).abs() < 1.96)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


#: The foods have corners, so the symmetry that they ask for fails in expected demand.
BROKEN_THEORY = {"enigh2022_food.csv.gz": {"symmetry_fails", "negativity_fails"}}
REAL = pytest.mark.parametrize(
    ("file", "build"),
    [("recs2001.csv", surveys.three_fuels), ("enigh2022_food.csv.gz", surveys.five_foods)],
)


@REAL
def test_real_surveys_fit_by_ml_and_predict_their_means(file, build):
    survey(file)
    model = build()
    result = model.fit_ml()
    assert result.converged
    assert {own.code for own in result.warnings} == BROKEN_THEORY.get(file, set())
    means = result.predict(draws=1)["estimate"].groupby("good", sort=False).mean()
    np.testing.assert_allclose(means, record_of(model).rows.frame[model.outcomes].mean(), rtol=0.04)


@pytest.mark.slow
@REAL
def test_real_surveys_have_clean_posteriors(file, build):
    survey(file)
    result = build().sample(seed=1, progress=False)
    assert result.converged
    assert {own.code for own in result.warnings} == BROKEN_THEORY.get(file, set())
