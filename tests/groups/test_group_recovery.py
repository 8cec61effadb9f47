"""Slow studies of group effects: recovery, the RAND panel by NUTS, and groups of every size."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.groups.panels import panel, sampled, two_part
from tests.small_models import FAMILIES, SPECS, households, small_model, with_effects
from tests.support import case_data, reference_cases

pytestmark = pytest.mark.slow


def population(family):
    """Households, a spec with a group effect, and the true values of the other parameters."""
    if family != "StockChange":
        data = households(2400)
        spec = {"model": family, **SPECS[family], **with_effects(family)}
        return data, spec, small_model(family, data).fit_map().params.to_dict()
    # Fitted to those households, this family's mean consumption is negative and unidentified.
    spec = bh.stock_change.synthetic_spec()
    spec["goods"][1]["corner"] += " + (1 | region)"
    return bh.stock_change.synthetic(2400), spec, bh.stock_change.synthetic_params()


@pytest.mark.parametrize("family", FAMILIES)
def test_known_parameters_are_recovered(family):
    data, spec, truth = population(family)
    model = bh.from_spec(spec, data.assign(region=np.arange(2400) % 120))
    (name,) = set(model.parameter_names) - set(truth)
    truth[name] = 0.5
    model = bh.from_spec(spec, model.at(truth).simulate(seed=0))
    for fit in (model.fit_ml(), sampled(model, 1000)):
        gaps = (fit.params - [truth[own] for own in fit.params.index]) / fit.se
        print(f"{family}, {fit.method}: {fit.params[name]:.3f}, largest gap {gaps.abs().max():.2f}")
        assert fit.converged, fit.warnings
        assert not [text for text in fit.warnings if text.code.startswith("misses_")]
        assert (gaps.abs() < 3.5).all(), gaps
        assert fit.se[name] < truth[name] / 4


@pytest.mark.parametrize("name", reference_cases("groups"))
def test_nuts_agrees_with_ml_on_the_rand_panel(name):
    case = reference_cases("groups")[name]
    model = bh.from_spec(case["spec"], case_data(case))
    ml, posterior = model.fit_ml(), model.sample(seed=1, progress=False)
    gaps = (posterior.params - ml.params) / ml.se
    print(f"{name}: largest gap {gaps.abs().max():.2f} s.e.")
    assert posterior.converged, posterior.warnings
    assert gaps.abs().max() < 0.25
    np.testing.assert_allclose(posterior.se, ml.se, rtol=0.1)


@pytest.mark.parametrize(("groups", "rows"), [(300, 3), (8, 3000)])
def test_small_and_large_groups_are_sampled_without_divergences(groups, rows):
    model = two_part(panel(groups, rows, rho=0.5), correlated_groups=True)
    posterior = model.sample(seed=1, progress=False)
    assert posterior.converged, posterior.warnings
    assert not record_of(posterior).sampler_stats["diverging"].any()


def test_a_hundred_thousand_groups_are_sampled():
    model = two_part(panel(100_000, 2), selection="z")
    posterior = model.sample(150, chains=2, seed=1, progress=False)
    name = "group_sd[person,amount]"
    assert abs(posterior.params[name] - 0.5) < 3.5 * posterior.se[name] < 0.03
    assert not record_of(posterior).sampler_stats["diverging"].any()
    assert len(posterior.group_effects()) == 100_000
