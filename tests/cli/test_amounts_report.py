"""Specs with gamma, count and limited amounts, from the command line to the report."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.hurdle.forms import FORMS, fitted, survey


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "negbin")) for name in FORMS]
)
def test_a_spec_is_fitted_ranked_and_reported(run, name):
    fit = fitted(name)
    survey().to_csv("survey.csv", index=False)
    lines = [f"{key} = {json.dumps(value)}" for key, value in fit.model.spec.items()]
    Path("spec.toml").write_text("\n".join(lines))
    ran = run(
        "fit", "spec.toml", "--data", "survey.csv", "--method", "ml", "--rank", "--out", "out"
    )
    assert ran.status == 0, ran.err
    ranking = pd.read_csv("out/ranking.csv", index_col=0)
    (own,) = ranking.aic[ranking.index.str.contains("this spec")]
    assert own == pytest.approx(fit.aic)
    checks = pd.read_csv("out/checks.csv", index_col="statistic")
    zeros = (survey()[name] == FORMS[name][0].get("lower", 0)).mean()
    assert checks.observed["share_zero"] == pytest.approx(zeros)
    page = Path("out/report.html").read_text("utf-8")
    assert "chances of buying" in page
    assert "could not" not in page + ran.err
