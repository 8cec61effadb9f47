"""PyMC's samplers on our models, and the way to them when the engine cannot run."""

import subprocess
import sys

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.core.fronts import record_of
from bayeshurdle.engine import lowering
from bayeshurdle.maths import native
from tests.bridge.graphs import pm
from tests.bridge.graphs import uncompiled as uncompiled
from tests.groups import panels
from tests.small_models import FAMILIES, households, small_model, tobit
from tests.support import ROOT

DATA = households(120)
QUIET = {"chains": 2, "cores": 1, "progress": False, "seed": 1}


def assert_same_posterior(theirs, ours):
    """Means and deviations agree to four Monte Carlo errors."""
    assert record_of(theirs).names == record_of(ours).names
    for j in np.flatnonzero(ours.se > 0):
        a, b = record_of(theirs).chains[..., j], record_of(ours).chains[..., j]
        for x, y in ((a, b), (np.abs(a - b.mean()), np.abs(b - b.mean()))):
            error = np.sqrt(sum(v.var() / compat.ess(v, "mean") for v in (x, y)))
            assert abs(x.mean() - y.mean()) < 4 * error, record_of(ours).names[j]


@pytest.mark.slow
# Without a BLAS, NumPy remarks on the wild steps that PyMC tries and rejects as it tunes.
@pytest.mark.filterwarnings("ignore:.* encountered in dot:RuntimeWarning:pytensor")
@pytest.mark.parametrize("family", FAMILIES)
def test_plain_pm_sample_agrees_with_the_engine(family):
    # With that weight free the posterior has two peaks, on which neither sampler converges.
    model = small_model(family, fixed={"use_weight[gas]": 1.0} if family == "StockChange" else None)
    with model.to_pymc():
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    theirs = model.from_pymc(idata)
    assert record_of(theirs).mixing["r_hat"].max() < 1.05 and not record_of(theirs).has_other_priors
    assert_same_posterior(theirs, model.sample(**QUIET))


@pytest.mark.slow
def test_the_pymc_engine_takes_options_group_effects_fixed_values_and_offsets():
    model = panels.two_part(
        panels.panel(30), "x + offset(z / 10) + (1 | person)", fixed={"selection[Intercept]": 0.3}
    )
    theirs = model.sample(engine="pymc", nuts_sampler="nutpie", **QUIET)
    ours = model.sample(**QUIET)
    assert_same_posterior(theirs, ours)
    assert not record_of(theirs).has_other_priors
    a, b = theirs.group_effects(), ours.group_effects()
    assert (np.abs(a.estimate - b.estimate) < 0.1 * (b.upper - b.lower)).all()


def without_an_operation(monkeypatch):
    monkeypatch.delitem(lowering.OPERATIONS, "Exp")
    return "lacks the operation Exp"


def with_another_nutpie(monkeypatch):
    compat.late_import("nutpie")
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", type("Changed", (), {}))
    return "cannot use nutpie"


def with_another_numba(monkeypatch):
    def changed(*_, **__):
        raise TypeError("an argument has gone")

    monkeypatch.setattr("numba.core.ccallback.CFunc.compile", changed)
    monkeypatch.setattr(native, "_entry_points", {})
    return "cannot use numba"


@pytest.mark.parametrize(
    ("breaking", "draws"),
    [
        (with_another_nutpie, 8),
        pytest.param(with_another_numba, 8, marks=pytest.mark.slow),
        pytest.param(without_an_operation, 1000, marks=pytest.mark.slow),
    ],
)
def test_the_default_turns_to_pymc_and_says_so(breaking, draws, monkeypatch, request):
    if draws == 8:
        request.getfixturevalue("uncompiled")
    ours = bh.Hurdle("gas ~ x", DATA, selection="1", link="logit")
    expected, posterior = ours.fit_ml().params, ours.sample(**QUIET)
    reason = breaking(monkeypatch)
    model = bh.from_spec(ours.spec, DATA)
    with pytest.warns(bh.BayesHurdleWarning, match=f"{reason}.*Sampling goes through PyMC"):
        theirs = model.sample(draws, draws, **QUIET)
    np.testing.assert_allclose(model.fit_ml().params, expected, atol=1e-5)
    assert (
        record_of(theirs).chains.shape == (2, draws, len(expected))
        and not record_of(theirs).has_other_priors
    )
    if draws > 8:
        assert_same_posterior(theirs, posterior)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "stan"}, "engine"),
        ({"nuts_sampler": "nutpie"}, 'need engine="pymc"'),
        ({"engine": "pymc", "random_seed": 1}, "Use `seed`"),
    ],
)
def test_options_that_do_not_suit_the_engine_are_refused(options, message):
    with pytest.raises(bh.SpecError, match=message):
        tobit(DATA).sample(**options)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["FAST_RUN", "NUMBA"])
@pytest.mark.parametrize("family", ["Hurdle", "DemandSystem"])
def test_spawned_chains_are_those_of_one_process(family, backend):
    script = f"""
import numpy as np
from tests.bridge.graphs import pm
from tests.small_models import households, small_model

with small_model({family!r}, households(120)).to_pymc(observed=True):
    step = pm.NUTS(compile_kwargs={{"mode": {backend!r}}})
    a, b = (
        pm.sample(
            10, tune=10, chains=2, cores=cores, mp_ctx="spawn", step=step, random_seed=1,
            progressbar=False, compute_convergence_checks=False,
        )["sample_stats"]["lp"].values
        for cores in (2, 1)
    )
assert np.ptp(a) > 0
np.testing.assert_allclose(a, b, rtol=1e-6)
"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
