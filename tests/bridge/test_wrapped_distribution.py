"""The PyMC distribution's CDF, its limits by row, and the shape of its outcomes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayeshurdle as bh

Hurdle = bh.distributions.Hurdle
BUYS, AMOUNT = stats.norm.cdf(0.5), stats.lognorm(0.5)


def value(tensor):
    return tensor.eval(mode="FAST_COMPILE")


def two_part(**options):
    return Hurdle.dist(amount=0.0, sigma=0.5, selection=0.5, **options)


def test_the_cdf_has_the_mass_of_each_limit():
    y = np.array([-1, 0, 0.7, 2, 3, np.inf])
    right = np.where(y < 0, 0, np.where(y >= 2, 1, 1 - BUYS * AMOUNT.sf(y)))
    np.testing.assert_allclose(np.exp(value(pm.logcdf(two_part(upper=2), y))), right)


def test_censoring_equals_an_upper_limit():
    y, censored = np.array([0, 0.7, 2]), pm.Censored.dist(two_part(), lower=None, upper=2.0)
    np.testing.assert_allclose(value(pm.logp(censored, y)), value(pm.logp(two_part(upper=2), y)))


def test_truncation_rescales_the_density():
    truncated = pm.Truncated.dist(two_part(), lower=None, upper=2.0)
    right = np.array([1 - BUYS, BUYS * AMOUNT.pdf(0.7)]) / (1 - BUYS * AMOUNT.sf(2))
    np.testing.assert_allclose(np.exp(value(pm.logp(truncated, np.array([0, 0.7])))), right)


def test_a_censored_model_has_the_gradient_of_a_capped_one():
    def slope(make):
        with pm.Model() as model:
            make({"amount": pm.Flat("b"), "alpha": 2.0, "selection": 0.5, "dist": "gamma"})
        return model.compile_dlogp(mode="FAST_COMPILE")({"b": 0.3})

    y = np.array([0, 0.7, 2])
    wrapped = slope(lambda own: pm.Censored("y", Hurdle.dist(**own), None, 2.0, observed=y))
    assert wrapped == pytest.approx(slope(lambda own: Hurdle("y", **own, upper=2, observed=y)))


def test_a_count_refuses_to_be_censored_as_if_continuous():
    with pytest.raises(bh.SpecError, match="no `logcdf`"):
        pm.logp(pm.Censored.dist(Hurdle.dist(amount=0.0, dist="poisson"), None, 3), 3.0)


def test_lower_limits_by_row():
    lower, y = np.array([0, 0, 0.5, 0.5, 1]), np.array([0, 0.7, 0.5, 0.7, 0.7])
    right = np.where(y == lower, 1 - BUYS, BUYS * AMOUNT.pdf(y) / AMOUNT.sf(lower)) * (y >= lower)
    np.testing.assert_allclose(np.exp(value(pm.logp(two_part(lower=lower), y))), right)
    drawn = pm.draw(two_part(lower=lower), 400, random_seed=0, mode="FAST_COMPILE")
    assert (drawn >= lower).all()
    assert np.mean(drawn == lower) == pytest.approx(1 - BUYS, abs=0.04)
    with pm.Model(), pytest.raises(bh.DataError, match=r"1 row \(4\)"):
        Hurdle("y", amount=0.0, sigma=0.5, selection=0.5, lower=lower, observed=y)
    with pytest.raises(bh.SpecError, match=r"zero or more, not -0\.5"):
        two_part(lower=lower - 0.5)


@pytest.mark.parametrize("held", [lambda frame: frame, lambda frame: pm.Data("held", frame)])
def test_outcomes_in_a_table_of_one_column_are_not_paired_with_every_row(held):
    frame = pd.DataFrame({"y": [0, 1.0, 2.0]})
    with pm.Model(), pytest.raises(bh.DataError, match=r"shape \(3, 1\)"):
        Hurdle("y", amount=np.arange(3.0), sigma=0.5, selection=0.5, observed=held(frame))
