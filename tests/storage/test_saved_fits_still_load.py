"""Fits saved by earlier releases, under PyMC 5 and 6, still mean what they meant."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.spec import MODELS
from tests.storage.write_saved_fits import FOLDER

SAVED = sorted(FOLDER.glob("*.nc"))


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
    if "without-data" not in path.name:
        assert fit.model.at(fit.params).loglik == pytest.approx(fit.loglik, rel=1e-9)
    fit.save(tmp_path / "public.nc", data=False)
    public, change = bh.load(tmp_path / "public.nc"), {fit.model.variables[0]: {"scale": 1.01}}
    for result in (fit, public):
        for what in ("mean", "p_positive"):
            np.testing.assert_allclose(
                result.predict(new, what), pd.DataFrame(answers[what]), rtol=1e-6
            )
    assert public.summary().to_frame().equals(fit.summary().to_frame())
    assert public.simulate(new, seed=1).equals(fit.simulate(new, seed=1))
    assert public.scenario(change, data=new).equals(fit.scenario(change, data=new))
