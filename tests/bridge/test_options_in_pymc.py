"""Every family through PyMC and back with the options that all models share."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.engine import lowering
from tests.bridge.graphs import BY_FAMILY, household_terms, pm, recorded, scattered
from tests.bridge.graphs import uncompiled as uncompiled
from tests.groups import panels
from tests.small_models import SPECS, households, small_model, tobit

pytestmark = pytest.mark.usefixtures("uncompiled")
DATA = households(120).assign(village=lambda d: d.region % 8, shift=lambda d: d.z / 10)
#: By family, an equation and a parameter to fix.
PARTS = {
    "Hurdle": ("amount", {"sigma": 1.5}),
    "DemandSystem": ("corner[gas]", {"rho[power,gas]": 0.1}),
    "StockChange": ("stock[gas]", {"stock[gas,x]": 0.3}),
    "MDCEV": ("taste[gas]", {"scale": 0.5}),
    "HouseholdDemand": ("level", {"log_price": 0.0}),
}


def with_terms(family, terms):
    """The small model with further terms in one equation, and with a parameter fixed."""
    (equation, fixed), spec = PARTS[family], SPECS[family]
    if "formula" in spec:
        return small_model(family, DATA, formula=f"{spec['formula']} + {terms}", fixed=fixed)
    key = equation.partition("[")[0]
    goods = [g | {key: f"{g[key]} + {terms}"} if g["name"] == "gas" else g for g in spec["goods"]]
    return small_model(family, DATA, goods=goods, fixed=fixed)


@pytest.mark.parametrize("family", BY_FAMILY)
def test_an_added_tensor_is_an_offset(family):
    shifted, equation = with_terms(family, "offset(shift)"), PARTS[family][0]
    params = shifted.fit_map(draws=10).params
    with pm.Model() as graph:
        with_terms(family, "1").pymc_likelihood(
            params.drop(list(PARTS[family][1])).to_dict(), add={equation: DATA["shift"].to_numpy()}
        )
    jacobian = record_of(shifted).family.log_jacobian(record_of(shifted).rows.columns)
    np.testing.assert_allclose(household_terms(graph) - jacobian, shifted.loglik(params))


@pytest.mark.parametrize("family", BY_FAMILY)
def test_the_posterior_with_group_effects_offsets_and_fixed_values_is_the_engines(family):
    model = with_terms(family, "offset(shift) + (1 | village)")
    graph = model.to_pymc(observed=True)
    result = model.from_pymc(recorded(graph, scattered(graph, spread=0.05)))
    # `from_pymc` has compared PyMC's log posterior with the engine's at every draw.
    assert not record_of(result).has_other_priors and len(result.group_effects()) == 8
    assert result.params[list(PARTS[family][1])].to_dict() == PARTS[family][1]
    assert pm.draw(graph.observed_RVs[0], random_seed=0).shape[0] == len(DATA)


def test_draws_under_a_design_are_stretched_to_its_covariance():
    design = bh.Survey("weight", psu="region")
    model = tobit(DATA, design=design, subset="z > -1")
    graph = model.to_pymc()
    result = model.from_pymc(recorded(graph, scattered(graph)))
    assert result.cov_type == "design" and not record_of(result).has_other_priors
    assert len(graph.coords["household"]) == (DATA.z > -1).sum()
    with pytest.raises(bh.SpecError, match="a `design`"):
        model.to_pymc(observed=True)


@pytest.mark.slow
def test_group_effects_are_sampled_without_the_engine(monkeypatch):
    monkeypatch.delitem(lowering.OPERATIONS, "Exp")
    model = panels.two_part(panels.panel(12), selection="z")
    with pytest.warns(bh.BayesHurdleWarning, match="Sampling goes through PyMC"):
        result = model.sample(8, 8, 1, seed=1, progress=False)
    assert record_of(result).chains.shape[:2] == (1, 8) and len(result.group_effects()) == 12
