"""The basis of s(x), what may be written, and smooths in tables, files and PyMC."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.data.smooth_basis import smooth_basis
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.smooth_coordinates import with_whitened_smooths
from tests.bridge.graphs import evaluator, point_of, recorded, scattered, uncompiled  # noqa: F401
from tests.smooths.curves import fitted, two_part, wavy


def columns(x, k, state):
    return np.column_stack(list(smooth_basis(x, k, "x", state).values()))


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(60, 600), st.integers(3, 15), st.sampled_from([1, 8]))
def test_the_basis_is_orthogonal_equally_rough_and_straight_outside(seed, rows, k, digits):
    x, state = np.random.default_rng(seed).lognormal(1, 0.7, rows).round(digits), {}
    basis = columns(x, k, state)
    products = basis.T @ basis / rows
    np.testing.assert_allclose(products, np.diag(np.diag(products)), atol=1e-9)
    assert np.trace(products) == pytest.approx(1)
    np.testing.assert_allclose(np.vander(x, 2).T @ basis, 0, atol=1e-7)
    grid = np.linspace(x.min(), x.max(), 20_000)
    bends = np.diff(columns(grid, k, state), 2, axis=0)
    roughness = bends.T @ bends
    np.testing.assert_allclose(roughness / roughness[0, 0], np.eye(len(products)), atol=1e-3)
    for beyond in x.max() + np.arange(4), x.min() - np.arange(4):
        np.testing.assert_allclose(np.diff(columns(beyond, k, state), 2, axis=0), 0, atol=1e-9)
    assert not np.isclose(state["knots"][:, None], x, rtol=1e-12).any()


def test_no_outlier_shows_in_the_knots():
    x, states = wavy().x.to_numpy(), [{}, {}]
    for top, state in zip((7.0, 1e6), states, strict=True):
        columns(np.append(x, top), 10, state)
    np.testing.assert_array_equal(states[0]["knots"], states[1]["knots"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(size)", r"size has 6\. Write s\(size, k=6\)"),
        ("s(flag)", r"flag has 2\. Enter it as a straight line or as the factor C\(flag\)"),
        ("s(rare)", "only 3 apart from a few rows"),
        ("s(kind)", "must hold numbers"),
        ("s(x, z)", "takes one variable"),
        ("s(x, bs='cr')", "no other options"),
        ("z - s(x)", r"not '-s\(x\)'"),
        ("s(x, k=2)", "from 3 to 50"),
        ("s(x, k=5.5)", "from 3 to 50"),
        ("s(x, by=flag)", r"Write by=C\(flag\)"),
        ("s(x, by='kind')", "without quotes"),
        ("s(x):kind", "a term of its own"),
        ("(s(x) | region)", "a term of its own"),
        ("s(x) + s(x, k=5)", "the same smooth twice"),
    ],
)
def test_a_bad_smooth_is_refused_with_the_remedy(terms, message):
    data = wavy().assign(
        size=lambda d: d.region % 6,
        flag=lambda d: d.region % 2,
        rare=lambda d: d.x * (d.index < 12),
    )
    with pytest.raises(bh.BayesHurdleError, match=message):
        two_part(f"y ~ {terms}", data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bh.lr_test(fit, two_part("y ~ x", selection="x").fit_ml()), "take a smooth"),
        (lambda fit: fit.profile("smooth_sd[amount,x]"), "has no profile"),
        (lambda fit: fit.model.to_pymc(flat=True), "take a smooth"),
        (lambda fit: two_part(priors={"smooth": "normal(0, 1)"}), "prior is set by smooth_sd"),
        (lambda fit: two_part(endogenous={"z": "s(weight)"}), "a term of its own"),
    ],
)
def test_what_a_smooth_rules_out_is_refused_by_name(call, message):
    with pytest.raises(bh.SpecError, match=message):
        call(fitted())


def test_other_spellings_give_the_same_model():
    data = wavy().assign(**{"my x": lambda d: d.x})
    for terms in ("x + s(x)", "s( `my x`, k = 10 )", "s(x / 2)"):
        assert two_part(f"y ~ {terms} + z", data).fit_ml().loglik == pytest.approx(fitted().loglik)


def test_tables_show_degrees_of_freedom_and_no_basis():
    fit, line = fitted(), two_part("y ~ x + z", selection="x").fit_ml()
    pool = bh.pool([fit, two_part(data=wavy().assign(x=lambda d: d.x + 0.01 * d.z)).fit_ml()])
    for table in (fit.summary(), pool.summary(), bh.side_by_side([fit, line])):
        assert "edf" in str(table) and "smooth[" not in str(table)
    assert not pool.warnings and pool.summary().to_frame().edf.count() == 2
    assert fit.pseudo_r2()["null_parameters"] == line.pseudo_r2()["null_parameters"]
    assert fit.pseudo_r2()["null_loglik"] == pytest.approx(line.pseudo_r2()["null_loglik"])
    assert bh.compare({"line": line, "smooth": fit}).index[0] == "smooth"
    held_out = fit.kfold(4, seed=0, progress=False)
    assert held_out.elpd == pytest.approx(-fit.aic / 2, abs=5)


def test_weights_that_hardly_vary_count_as_many_parameters():
    fit = two_part(data=wavy().assign(w=lambda d: 1 + 1e-6 * d.weight), weights="w").fit_ml()
    assert fit.aic == pytest.approx(fitted().aic, abs=2)


@pytest.mark.parametrize("data", [True, False])
@pytest.mark.filterwarnings("error::bayeshurdle.errors.BayesHurdleWarning")
def test_a_saved_fit_is_whole_and_keeps_no_value_of_the_column(data, tmp_path):
    fit, homes = fitted(), wavy()
    fit.save(tmp_path / "fit.nc", data=data)
    again, new = bh.load(tmp_path / "fit.nc"), pd.DataFrame({"x": [-3.0, 2.0, 9.0], "z": 0.0})
    assert str(again.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    assert bh.from_spec(again.model.spec, homes).fit_ml().loglik == pytest.approx(fit.loglik)
    if not data:
        content = (tmp_path / "fit.nc").read_bytes()
        assert not any(repr(x)[:12].encode() in content for x in homes.x)


def test_the_coordinates_of_nuts_have_the_same_posterior():
    model = record_of(two_part("y ~ s(x, k=5, by=kind)", wavy(200), dist="boxcox"))
    sampled = with_whitened_smooths(Coordinates.usual(model)).sampled
    assert sampled.layout.names == model.layout.names and not sampled.layout.curves
    gaps = []
    for w in 0.1 * np.random.default_rng(0).standard_normal((3, len(model.layout))):
        u = model.layout.standardised(sampled.layout.natural(w))
        slopes = np.linalg.solve(model.layout.jacobian(u), sampled.layout.jacobian(w))
        usual = model.likelihood.posterior(u)[0] + np.linalg.slogdet(slopes)[1]
        gaps.append(sampled.likelihood.posterior(w)[0] - usual)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.usefixtures("uncompiled")
def test_pymc_has_the_same_posterior_and_its_draws_come_back():
    model = two_part("y ~ s(x, k=5, by=kind)", wavy(150), "1")
    graph, own = model.to_pymc(), record_of(model)
    density = evaluator(graph, [graph.logp()])
    points = 0.3 * np.random.default_rng(0).standard_normal((3, len(own.layout)))
    assert (
        np.ptp([density(point_of(model, u))[0] - own.likelihood.posterior(u)[0] for u in points])
        < 1e-8
    )
    fit = model.from_pymc(recorded(graph, scattered(graph)))
    assert "other_priors" not in [warning.code for warning in fit.warnings]
    assert fit.summary().to_frame().edf.count() == 2


@pytest.mark.slow
def test_pymc_samples_what_the_engine_does():
    model = two_part("y ~ s(x, k=4)", wavy(150), "1")
    options = {"chains": 2, "cores": 1, "seed": 1, "progress": False}
    ours = model.sample(**options)
    theirs = model.sample(draws=400, tune=300, engine="pymc", nuts_sampler="pymc", **options)
    assert (abs(theirs.params - ours.params) < 0.3 * ours.se).all()
