"""A model reads like one in PyMC, and the draws of earlier releases are still recognised."""

import numpy as np
import pytensor
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.bridge import names
from bayeshurdle.core.fronts import record_of
from tests.bridge.graphs import pm, recorded, scattered
from tests.bridge.graphs import uncompiled as uncompiled
from tests.small_models import households, tobit, two_part

pytestmark = pytest.mark.usefixtures("uncompiled")
DATA = households(120)


def test_the_outcome_names_its_amount_and_has_only_true_parents():
    graph = two_part(DATA, dist="gamma").to_pymc(observed=True)
    assert "gas ~ HurdleGamma(f(" in graph.str_repr()
    # PyMC 6 lists all data there, and PyMC 5 none.
    assert all("= Data(" in line for line in graph.str_repr().splitlines() if names.CHECK in line)
    parents = pm.model_graph.ModelGraph(graph).make_compute_graph()
    assert parents["gas"] == {
        "amount",
        "amount_regressors",
        "selection",
        "selection_regressors",
        "shape",
    }
    assert not parents[names.CHECK] and graph[names.CHECK] not in graph.unobserved_RVs
    with pm.Model() as graph:
        bh.distributions.Hurdle("y", amount=0.0, sigma=1.0, selection=0.0, observed=DATA.gas)
    assert "y ~ HurdleLognormal(" in graph.str_repr()


def test_a_mixture_has_no_step_that_numba_lacks():
    x, gas = DATA.x.to_numpy(), DATA.gas.to_numpy()
    with pm.Model(coords={"class": [0, 1]}) as graph:
        level = pm.Normal("level", dims="class")
        parts = bh.distributions.Hurdle.dist(amount=level * x[:, None], sigma=1.0, selection=0.3)
        pm.Mixture("gas", [0.4, 0.6], parts, observed=gas)
    mode = pytensor.compile.Mode("py", pytensor.compile.get_mode("NUMBA").provided_optimizer)
    logp = graph.logp(graph.observed_RVs)
    function = pytensor.function(graph.value_vars, logp, mode=mode)
    assert "_Cases" not in {type(node.op).__name__ for node in function.maker.fgraph.apply_nodes}
    chance = stats.norm.cdf(0.3)
    density = sum(
        w * stats.lognorm.pdf(gas, 1, scale=np.exp(b * x)) for w, b in [(0.4, 1), (0.6, -1)]
    )
    expected = np.log(np.where(gas > 0, chance * density, 1 - chance)).sum()
    assert function(np.array([1.0, -1.0])) == pytest.approx(expected)


def without_constants(graph):
    groups = compat.groups_of(recorded(graph, scattered(graph)))
    return {name: groups[name] for name in ("posterior", "sample_stats")}


def test_draws_with_the_record_of_earlier_releases_are_accepted_or_refused_as_they_were():
    model = tobit(DATA)
    with pm.Model() as graph:
        model.pymc_likelihood({"sigma": pm.HalfNormal("sigma")})
    groups, weights = without_constants(graph), names.check_weights(record_of(model))
    assert weights[0] == pytest.approx(-0.08835729290457203)  # As the releases drew it.
    b = groups["posterior"]["amount"].values
    check = (b[..., :1] + b[..., 1:] * DATA.x.to_numpy()) @ weights

    def read(values):
        posterior = groups["posterior"].assign(
            index_check=(("chain", "draw", "checked"), values[..., None])
        )
        return model.from_pymc(compat.container(groups | {"posterior": posterior}))

    assert read(check).params["amount[x]"] == pytest.approx(b[..., 1].mean())
    with pytest.raises(bh.FitError, match="linear predictor of amount"):
        read(check + 1e-6)


def test_draws_of_nutpie_under_other_priors_are_accepted_with_a_warning():
    model = tobit(DATA)
    with pm.Model() as graph:
        model.pymc_likelihood({"sigma": pm.HalfNormal("spread")})
    groups = without_constants(graph)
    statistics = groups["sample_stats"]
    groups["sample_stats"] = statistics.assign(maxdepth_reached=statistics["diverging"])
    for given, is_warned in ((None, True), (graph, False)):
        result = model.from_pymc(compat.container(groups), graph=given)
        assert ("unverified_draws" in [own.code for own in result.warnings]) == is_warned


def test_draws_without_constant_data_need_the_graph():
    model = tobit(DATA)
    with pm.Model() as graph:
        model.pymc_likelihood(add={"amount": pm.Normal("b") * DATA.z.to_numpy()})
    idata = compat.container(without_constants(graph))
    with pytest.raises(bh.FitError, match="as `graph`"):
        model.from_pymc(idata)
    assert "b" in model.from_pymc(idata, graph=graph).params
