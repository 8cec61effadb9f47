"""A spec with a `[design]` table, from the command line. The data are synthetic."""

from pathlib import Path

import pandas as pd
import pytest

import bayeshurdle as bh
from tests.designed import clustered, hurdle

SPEC = """
model = "Hurdle"
formula = "y ~ x + price"
selection = "x"
dist = "normal"
subset = "unit > 1"

[design]
weights = "w"
strata = "stratum"
psu = "psu"

[data]
file = "survey.csv"
"""


def test_the_report_gives_the_design_and_its_effects(run):
    clustered().to_csv("survey.csv", index=False)
    Path("spec.toml").write_text(SPEC)
    run("fit", "spec.toml", "--draws", 200, "--chains", 2, "--rank", "--out", "out")
    report = Path("out/report.html").read_text("utf-8")
    for words in ("24 primary units in 8 strata", "<th>deff</th>", "ranked by AIC", "(this spec)"):
        assert words in report
    assert "could not be computed" not in report
    fit = hurdle(clustered(), formula="y ~ x + price", dist="normal", subset="unit > 1").fit_ml()
    assert bh.load("out/fit-ml.nc").se.to_numpy() == pytest.approx(fit.se.to_numpy(), rel=1e-4)
    estimates = pd.read_csv("out/estimates.csv")
    assert estimates["deff"].to_numpy() == pytest.approx(fit.design_effects.to_numpy(), rel=0.15)
    assert "se" in pd.read_csv("out/elasticities.csv")
