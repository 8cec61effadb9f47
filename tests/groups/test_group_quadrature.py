"""The quick routes through the integrated likelihood, against plain ones and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.core.density import Integrated
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.group_effects import matched_quadratic
from bayeshurdle.inference.modes import difference_scales
from bayeshurdle.inference.optimise import FLAT_INFORMATION, observed_information
from tests.groups.panels import grid, integrated, panel, two_part, two_part_rows

DATA = panel(50, 6, sd=(1.5, 0.5), rho=0.5).assign(w=lambda d: 1.0 + d.region)
AMOUNT, SELECTION = "x + C(wave) + region + (1 | person)", "z + x + region + (1 | person)"
MODELS = {
    "independent": lambda: two_part(DATA, AMOUNT, SELECTION, weights="w"),
    "correlated": lambda: two_part(DATA, AMOUNT, SELECTION, correlated_groups=True, dist="gamma"),
    "one effect": lambda: two_part(DATA, AMOUNT, "z + x", scedastic="x + z"),
    "linked": lambda: bh.Hurdle(
        f"h ~ {AMOUNT}", DATA, selection=SELECTION, corner=True, dist="normal", correlated=True
    ),
}


def somewhere(model, seed=0):
    own = record_of(model)
    return own.likelihood, 0.2 * np.random.default_rng(seed).standard_normal(len(own.layout))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("density", ["total", "posterior"])
def test_louiss_identity_gives_the_hessian_of_differences(name, density):
    likelihood, u = somewhere(MODELS[name]())
    objective, scales = getattr(likelihood, density), difference_scales(likelihood, u)
    plain = observed_information(objective.objective, u, scales)
    known, hessian = objective.hessian(u)
    assert known.sum() >= 9
    scaling, block = np.outer(scales, scales), np.ix_(known, known)
    assert np.abs((hessian + plain) * scaling)[block].max() < 1e-3
    assert np.abs((observed_information(objective, u, scales) - plain) * scaling).max() < 1e-3


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), held=st.integers(0, 6))
def test_a_rough_block_of_the_hessian_does_not_hide_a_flat_direction(seed, held):
    rng = np.random.default_rng(seed)
    axes, noise = np.linalg.qr(rng.standard_normal((12, 12)))[0], rng.standard_normal((12, 12))
    exact = (axes * np.append(0, rng.uniform(500, 2000, 11))) @ axes.T
    rough = np.arange(12) >= held, 0.05 * (noise + noise.T) - exact
    objective = Integrated(lambda u: (-0.5 * u @ exact @ u, -exact @ u), lambda _: rough)
    found = observed_information(objective, np.zeros(12), np.diag(exact) ** -0.5)
    assert abs(np.linalg.eigvalsh(found)[0]) < FLAT_INFORMATION
    np.testing.assert_allclose(found[:held], exact[:held], atol=1e-6)


def test_effects_move_with_the_coefficients_as_their_integrals_do():
    likelihood, u = somewhere(MODELS["correlated"]())
    likelihood.nodes = 29, 29
    known, drift = likelihood.drift(u)
    for j in np.flatnonzero(known):
        ahead, behind = (
            likelihood.integrals(u + s * np.eye(len(u))[j]).mean for s in (1e-4, -1e-4)
        )
        np.testing.assert_allclose(drift[..., j], (ahead - behind) / 2e-4, atol=1e-4)
    quick = matched_quadratic(likelihood, u, np.full(len(u), 1e-4)).pull
    likelihood.drift = lambda *_: (np.zeros(len(u), bool), drift)
    plain = matched_quadratic(likelihood, u, np.full(len(u), 1e-4)).pull
    np.testing.assert_allclose(quick, plain, atol=5e-3 * np.abs(plain).max())


@pytest.mark.parametrize("name", ["independent", "correlated"])
def test_no_result_depends_on_how_the_work_is_cut_or_on_threads(name, monkeypatch):
    def results(threads):
        monkeypatch.setenv("BAYESHURDLE_THREADS", threads)
        likelihood, u = somewhere(MODELS[name]())
        total = likelihood.total
        return [*total(u), likelihood.scores(u), total.hessian(u)[1], likelihood.drift(u)[1]]

    whole = results("1")
    monkeypatch.setattr("bayeshurdle.core.integrated._ROWS", 70)
    monkeypatch.setattr("bayeshurdle.core.adaptive._CELLS", 5000)
    for uncut, one, three in zip(whole, results("1"), results("3"), strict=True):
        np.testing.assert_allclose(one, uncut, rtol=1e-6, atol=1e-6)
        np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("rho", [None, 0.7, -0.999])
def test_each_effect_gets_the_nodes_that_it_needs(rho, monkeypatch):
    monkeypatch.setattr("bayeshurdle.core.integrated._ROWS", 5)  # Some runs have no buyer.
    data = panel(20, 5, sd=(3.0, 0.5))
    model = two_part(data, correlated_groups=rho is not None)
    p = {"amount[Intercept]": 0.9, "amount[x]": 0.4, "sigma": 0.8}
    p |= {"selection[Intercept]": 0.6, "selection[z]": 0.7}
    p |= {"group_sd[person,selection]": 3.0, "group_sd[person,amount]": 0.5}
    p |= {} if rho is None else {"group_rho[person,selection,amount]": rho}
    effects, log_mass = grid([3.0, 0.5], rho or 0.0)
    exact = integrated(data, two_part_rows(data, p, *effects), log_mass)
    assert np.abs(model.loglik(p) - exact).max() < 1e-3
    own = record_of(model)
    probit, normal = own.likelihood.calibrate(own.layout.standardised(own.layout.vector(p)))
    assert probit > normal == 3


def test_only_effects_that_share_a_term_or_a_prior_are_integrated_together():
    blocks = {name: record_of(build()).likelihood.blocks for name, build in MODELS.items()}
    assert list(blocks.values()) == [[[0], [1]], [[0, 1]], [[0]], [[0, 1]]]
    assert record_of(two_part(DATA, "x + (1 + x | person)")).likelihood.blocks == [[0], [1, 2]]


def test_groups_that_always_or_never_buy_are_disowned():
    data = DATA.assign(y=np.exp(DATA.x + DATA.z) * (DATA.region < 4))
    with pytest.warns(bh.BayesHurdleWarning):
        fit = two_part(data, "x", "z + (1 | person)").fit_ml()
    assert not fit.converged
    assert fit.warnings[0].code == "likelihood_quadrature"
