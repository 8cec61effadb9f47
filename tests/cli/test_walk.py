"""The manual's walk from ENIGH to a food tax: its commands are run, and its figures checked."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, survey

FILE = "enigh2022_food.csv.gz"


@pytest.mark.slow
def test_the_walk_gives_its_figures_and_agrees_with_a_simple_estimate(run):
    (data := survey(FILE)).to_csv(FILE, index=False)
    page = (ROOT / "docs" / "walk.md").read_text("utf-8")
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page):
        if language == "toml":
            Path("tax.toml").write_text(code, "utf-8")
        else:
            ran = run(*shlex.split(code.replace("\\\n", " "))[1:])
            assert ran.status == 0, ran.err
    for name in ("report.html", "scenarios.html"):
        text = Path("enigh", name).read_text("utf-8")
        assert "<img" in text
        assert "could not be computed" not in text
    files = (f"enigh/{name}.csv" for name in ("scenarios", "scenario-totals"))
    table = pd.concat(pd.read_csv(file, dtype={"budget_decile": str}) for file in files)
    found = table.pivot_table("estimate", "budget_decile", ["scenario", "good", "statistic"])
    third, two = found["Third food", "s3"], found["First two foods", "all goods"]

    tenth = 0.1 * data["s3"] * np.exp(data["lnw"])
    simple = tenth.groupby((pd.qcut(data["lnw"], 10, labels=False) + 1).astype(str)).mean()
    simple["all"] = tenth.mean()
    # Less the fall in quantity, which the simple estimate leaves out, the totals are the same.
    kept = 1 + third["relative_change"]["all"]
    assert third["mean_tax"]["all"] == pytest.approx(simple["all"] * kept, rel=0.01)
    assert round(100 * (1 - kept)) == 6
    assert round(100 * (third["mean_tax"] / simple - 1).abs().max()) == 13
    for group in ("1", "5", "10", "all"):
        printed = re.findall(r"[\d.]+", re.findall(rf"(?m)^\| {group} \|(.*)", page)[0])
        shares = (100 * own["tax_to_budget"][group] for own in (third, two))
        figures = [third["mean_tax"][group], simple[group], *shares]
        assert list(map(float, printed)) == pytest.approx(figures, abs=0.055)
