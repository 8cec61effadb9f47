"""The summary's intervals stay inside each parameter's range, with or without the data."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.intervals import parameter_ranges
from tests.small_models import FAMILIES, households, small_model, two_part
from tests.storage.write_saved_fits import FOLDER
from tests.support import altered

Z = 1.959964


def test_bounded_parameters_get_log_and_fisher_intervals_and_coefficients_wald():
    fit = two_part(households(), correlated=True).fit_ml(draws=1)
    table, reach = fit.summary().to_frame(), np.array([-Z, Z])
    ends, rho = table[["lower", "upper"]], "rho[selection,amount]"
    for name, (value, se) in table[["estimate", "se"]].iterrows():
        if name == "sigma":
            expected = value * np.exp(reach * se / value)
        elif name == rho:
            expected = np.tanh(np.arctanh(value) + reach * se / (1 - value**2))
        else:
            expected = value + reach * se
        np.testing.assert_allclose(ends.loc[name], expected, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_standard_error_is_large_enough_to_pass_a_bound(family, tmp_path):
    fit = small_model(family).fit_ml(draws=1, starts=1)
    vague = altered(fit, covariance=1e4 * record_of(fit).covariance)
    vague.save(tmp_path / "fit.nc", data=False)
    table, ranges = vague.summary(0.999).to_frame(), parameter_ranges(record_of(fit))
    assert bh.load(tmp_path / "fit.nc").summary(0.999).to_frame().equals(table)
    assert any(table.estimate[name] < 3 * table.se[name] for name in ranges)
    for name, (lower, upper) in ranges.items():
        row = table.loc[name]
        assert np.isnan(row.se) or lower <= row.lower <= row.estimate <= row.upper <= upper


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*format-1.nc")), ids=lambda path: path.stem)
def test_files_that_list_no_ranges_get_the_right_ones(path):
    fit = bh.load(path)
    assert record_of(fit).saved_ranges
    assert record_of(fit).saved_ranges == parameter_ranges(record_of(fit))
