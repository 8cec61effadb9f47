"""`from_pymc` gives the right result or refuses."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.bridge.graphs import BY_FAMILY, pm, recorded, scattered
from tests.bridge.graphs import uncompiled as uncompiled
from tests.groups import panels
from tests.small_models import households, small_model, tobit

pytestmark = pytest.mark.usefixtures("uncompiled")
DATA = households(120)


def visited(graph):
    return recorded(graph, scattered(graph))


def extended(model, build):
    """Draws of a model to which `build` gives the arguments of `pymc_likelihood`."""
    with pm.Model() as graph:
        model.pymc_likelihood(**build())
    return visited(graph)


@pytest.mark.parametrize("family", BY_FAMILY)
def test_draws_come_back_and_are_checked(family):
    model = small_model(family, DATA)
    idata = visited(model.to_pymc())
    with pytest.warns(bh.BayesHurdleWarning, match="effective sample size"):
        result = model.from_pymc(idata)
    assert not result.converged and not record_of(result).has_other_priors
    for name, draws in result.draws.items():
        variable = name.partition("[")[0]
        place = [n for n in record_of(result).names if n.partition("[")[0] == variable].index(name)
        theirs = idata["posterior"][variable].values.reshape(20, -1)[:, place]
        np.testing.assert_allclose(draws, theirs, rtol=1e-8)


def test_group_effects_come_back_with_slopes_and_crossed_groupings():
    data = panels.panel(12)
    model = panels.two_part(data, "x + (1 + x | person) + (1 | wave)", correlated_groups=True)
    idata = visited(model.to_pymc())
    result, posterior = model.from_pymc(idata), idata["posterior"]
    assert not record_of(result).has_other_priors
    b, person, wave = (
        posterior[name].values.reshape(20, *posterior[name].shape[2:])
        for name in ("amount", "person_effects", "wave_effects")
    )
    own, x = np.repeat(person, 4, axis=1), data.x.to_numpy()
    index = b[:, :1] + own[..., 1] + (b[:, 1:] + own[..., 2]) * x + wave[:, data.wave, 0]
    ours = result.predict(what="median_positive").estimate
    np.testing.assert_allclose(ours, np.exp(index).mean(axis=0), rtol=1e-6)


def test_effects_that_are_not_the_models_are_refused():
    model = panels.two_part(panels.panel(12), selection="z")
    graph = model.to_pymc()
    with pytest.raises(bh.FitError, match="not this model's normal effects"):
        model.from_pymc(visited(pm.do(graph, {"person_effects": graph["person_effects_std"] ** 3})))
    pm.set_data({"person_group": graph["person_group"].get_value()[::-1]}, graph)
    with pytest.raises(bh.FitError, match="'person_group' is not this model's"):
        model.from_pymc(visited(graph))


def test_other_priors_are_accepted_and_what_needs_them_is_refused(tmp_path):
    model = tobit(DATA)
    idata = extended(model, lambda: {"params": {"sigma": 2 * pm.HalfNormal("sigma")}})
    model.from_pymc(idata).save(tmp_path / "fit.nc")
    result = bh.load(tmp_path / "fit.nc")
    assert result.params["sigma"] == pytest.approx(2 * float(idata["posterior"]["sigma"].mean()))
    assert "other priors" in result.warnings[-1] and "log_prior" not in result.idata
    for call in (result.prior_sensitivity, result.kfold):
        with pytest.raises(bh.FitError, match="only your PyMC model has"):
            call()


def test_a_parameter_that_pm_do_held_comes_back_fixed():
    model = tobit(DATA, "gas ~ x + z", fixed={"amount[z]": 0.5})
    result = model.from_pymc(visited(pm.do(model.to_pymc(), {"sigma": 2.0})))
    assert result.model.spec["fixed"] == {"amount[z]": 0.5, "sigma": 2.0}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {"add": {"amount": pm.Normal("u", shape=len(DATA))}}, "a term was added"),
        (lambda: {"add": {"amount": 1e-6}}, "a term was added"),
        (
            lambda: {"params": {"sigma": pm.HalfNormal("sigma") * np.exp(DATA.z.to_numpy())}},
            "a value for each household",
        ),
        (lambda: {"params": {"sigma": pm.Normal("sigma", -1)}}, "not inside the range"),
    ],
)
def test_added_terms_are_never_dropped(build, message):
    model = tobit(DATA)
    with pytest.raises(bh.FitError, match=message):
        model.from_pymc(extended(model, build))


def test_draws_of_another_model_or_other_data_are_refused():
    idata = visited(tobit(DATA).to_pymc())
    others = [tobit(DATA, "gas ~ z"), tobit(DATA.assign(gas=2 * DATA.gas))]
    for other in [*others, tobit(DATA, weights="weight"), tobit(DATA, "gas ~ x + z")]:
        with pytest.raises(bh.FitError):
            other.from_pymc(idata)
    with pytest.raises(bh.SpecError, match="posterior group"):
        tobit(DATA).from_pymc({"sigma": [1.0]})


def test_each_of_two_likelihoods_in_one_model_finds_its_own_draws():
    models = {"a": tobit(DATA), "b": tobit(DATA, "gas ~ z")}
    with pm.Model() as graph:
        for name, model in models.items():
            with pm.Model(name):
                model.pymc_likelihood()
    idata = visited(graph)
    for name, model in models.items():
        expected = float(idata["posterior"][f"{name}::sigma"].mean())
        assert model.from_pymc(idata).params["sigma"] == pytest.approx(expected)
