"""A column may be called what ArviZ, NetCDF or a model calls something else. Synthetic data."""

import numpy as np
import pytest

import bayeshurdle as bh
from tests.small_models import households, two_part

NAMES = ["household", "chain", "draw", "a/b", "sigma", "amount", "estimate", "weights", "goods"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("column", ["gas", "x"])
def test_a_name_changes_nothing(column, name, tmp_path):
    data = households(80)
    expected = two_part(data, selection="z").fit_ml(draws=5)
    formula = "gas ~ x".replace(column, f"`{name}`")
    two_part(data.rename(columns={column: name}), formula, "z").fit_ml(draws=5).save(
        tmp_path / "f.nc"
    )
    fit = bh.load(tmp_path / "f.nc")
    np.testing.assert_allclose(fit.predict(), expected.predict())
    np.testing.assert_allclose(fit.effects().estimate, expected.effects().estimate)
    (observed,) = fit.idata.observed_data.data_vars.values()
    np.testing.assert_array_equal(observed, data.gas)
    (replicas,) = fit.posterior_predictive(3).posterior_predictive.data_vars.values()
    assert replicas.shape == (1, 3, 80)
