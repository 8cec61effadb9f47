"""Fits saved by earlier releases, under PyMC 5 and 6, still mean what they meant."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.spec import MODELS
from tests.storage.write_saved_fits import FOLDER, MIXTURES

SAVED = sorted(path for path in FOLDER.glob("*.nc") if path.name.split("-")[0] not in MIXTURES)
OUTSIDE_THE_DESIGN = bh.BayesHurdleWarning.of("households_outside_design")


def recorded(path):
    return json.loads(path.with_suffix(".json").read_text("utf-8"))


def test_every_family_and_both_generations_of_pymc_are_there():
    assert {bh.load(path).model.spec["model"] for path in SAVED} == set(MODELS) - {"mhurdle"}
    assert {recorded(path)["pymc"][0] for path in SAVED} >= {"5", "6"}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_it_gives_its_recorded_answers(path, tmp_path):
    fit, answers = bh.load(path), recorded(path)
    new = pd.DataFrame(answers["new"])
    assert fit.params.to_dict() == answers["params"]
    if "without-data" not in path.name and record_of(fit.model).is_integrable:
        assert fit.model.at(fit.params).loglik == pytest.approx(fit.loglik, rel=1e-9)
    fit.save(tmp_path / "public.nc", data=False)
    public, change = bh.load(tmp_path / "public.nc"), {fit.model.variables[0]: {"scale": 1.01}}
    if record_of(fit).effects_by_group:  # Those of single people are left out.
        np.testing.assert_allclose(fit.predict(new).estimate, answers["mean"]["estimate"], 1e-4)
        assert public.predict(new).equals(fit.for_new_groups().predict(new))
        return
    for result in (fit, public):
        for what in ("mean", "p_positive"):
            np.testing.assert_allclose(
                result.predict(new, what), pd.DataFrame(answers[what]), rtol=1e-6
            )
    assert public.summary().to_frame().equals(fit.summary().to_frame())
    assert public.simulate(new, seed=1).equals(fit.simulate(new, seed=1))
    # Only a fit with its data knows the units of these rows, and so their sampling error.
    compared = ["estimate"] if record_of(fit).design_variance else slice(None)
    first, second = (result.scenario(change, data=new)[compared] for result in (public, fit))
    assert first.equals(second)


@pytest.mark.parametrize("kind", MIXTURES)
def test_stacks_and_pools_open_whole(kind):
    path = FOLDER / f"{kind}-format-2.nc"
    mixture, answers = bh.load(path), recorded(path)
    assert mixture.weights.tolist() == answers["weights"]
    predicted = mixture.predict(pd.DataFrame(answers["new"]))
    np.testing.assert_allclose(predicted, pd.DataFrame(answers["mean"]), 1e-6)
    np.testing.assert_allclose(mixture.total(), pd.DataFrame(answers["total"]), 1e-6)


@pytest.mark.parametrize("kind", ["groups", "strata", "replicates"])
def test_group_effects_and_designs_open_whole(kind):
    path = FOLDER / f"hurdle-with-{kind}-format-1.nc"
    fit, answers = bh.load(path), recorded(path)
    assert str(fit.df) == answers["df"]
    with warnings.catch_warnings(action="error", category=OUTSIDE_THE_DESIGN):
        total = fit.total()
    np.testing.assert_allclose(total.estimate, answers["total"]["estimate"], rtol=1e-4)
    if kind != "groups":  # The design's part is simulated anew, and there are only twenty draws.
        np.testing.assert_allclose(total.se, answers["total"]["se"], rtol=0.03)
    if kind == "groups":
        np.testing.assert_allclose(fit.group_effects(), pd.DataFrame(answers["effects"]), 1e-6)


def test_two_spellings_of_a_grouping_stay_two_groupings(tmp_path):
    fit = bh.load(FOLDER / "hurdle-with-two-spellings-format-1.nc")
    for data in (True, False):
        fit.for_new_groups().save(tmp_path / "fit.nc", data=data)
        for own in (fit, bh.load(tmp_path / "fit.nc")):
            assert {g.name for g in record_of(own.model).groupings} == {
                "region:wave",
                "wave:region",
            }
