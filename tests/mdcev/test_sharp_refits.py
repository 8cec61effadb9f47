"""The sharp form keeps the settings of its procedure wherever it is fitted again."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.mdcev.oracle import car_model

SHAPE = {"curvature": 0.2, "translation[km]": 0.3}


@pytest.fixture(scope="module")
def data():
    return bh.mdcev.synthetic(300)


def test_refits_keep_the_penalty_and_the_fixed_values_after_saving(data, tmp_path):
    settings = {"penalty": 200.0, "fixed": {"curvature": 0.2}}
    found = bh.mdcev.match_moments(car_model(data, threshold="sharp"), **settings)
    found.result.save(tmp_path / "fit.nc")
    loaded, kept = bh.load(tmp_path / "fit.nc"), data.drop(found.dropped)
    assert settings.items() <= loaded.model.spec.items()
    scores = loaded.kfold(2, progress=False)
    held = scores.pointwise["fold"] == 0
    refit = bh.mdcev.match_moments(car_model(kept[~held], threshold="sharp"), **settings).result
    expected = car_model(kept[held], threshold="sharp").loglik(refit.params)
    np.testing.assert_allclose(scores.pointwise["elpd"][held], expected, atol=0.02)


def test_the_model_and_the_procedure_take_the_same_settings(data):
    settings = {"penalty": 200.0, "fixed": {"curvature": 0.2}}
    plain = car_model(data, threshold="sharp")
    stated = car_model(data, threshold="sharp", **settings).fit_ml()
    pd.testing.assert_series_equal(
        stated.params, bh.mdcev.match_moments(plain, **settings).result.params
    )
    lenient = bh.mdcev.match_moments(plain, penalty=0, fixed=settings["fixed"])
    assert lenient.result.nobs < stated.nobs
    assert "penalty" not in plain.spec


def test_the_procedure_respects_whatever_the_model_fixes(data):
    model = car_model(data, threshold="sharp", fixed={"scale": 0.3, "curvature": 0.1})
    fit = bh.mdcev.match_moments(model, fixed=SHAPE).result
    assert fit.params[["scale", *SHAPE]].to_dict() == {"scale": 0.3, **SHAPE}
    assert fit.converged
    assert record_of(fit).free_count == 2
    inner = fit.params.drop("translation[km]").to_dict()
    outer = car_model(data, threshold="sharp", fixed=inner).fit_ml()
    assert outer.params[list(inner)].to_dict() == inner
    assert list(outer.se.index[outer.se.isna()]) == ["translation[km]"]


def test_a_penalty_is_refused_for_the_smooth_form(data):
    with pytest.raises(bh.SpecError, match="`penalty` is only for"):
        car_model(data, penalty=2)
