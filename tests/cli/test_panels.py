"""The command line with group effects."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from tests.groups.panels import panel

DATA = panel(60).assign(region=lambda d: "r" + d.region.astype(str))
ML = ("--method", "ml", "--draws", 50)


def write_spec(terms):
    DATA.to_csv("panel.csv", index=False)
    lines = ['model = "Hurdle"', f'formula = "y ~ x + {terms}"', 'selection = "z"']
    Path("spec.toml").write_text("\n".join([*lines, "[data]", 'file = "panel.csv"']))
    return "spec.toml"


def test_a_report_has_each_groups_effect_and_says_what_predictions_did(run):
    assert run("fit", write_spec("(1 | person)"), *ML, "--out", "out").status == 0
    fit, page = bh.load("out/fit.nc"), Path("out/report.html").read_text("utf-8")
    written = pd.read_csv("out/group-effects.csv")
    assert list(written.group) == sorted(set(DATA.person))
    np.testing.assert_allclose(written.estimate, fit.group_effects().estimate, atol=1e-6)
    assert "could not be computed" not in page
    for words in ("Groups by person", "Groups drawn anew", "person: own effects of known groups"):
        assert words in page

    for flags, own in {(): fit, ("--new-groups", "person"): fit.for_new_groups()}.items():
        found = pd.read_csv(io.StringIO(run("predict", "out", *flags).out))
        np.testing.assert_allclose(found.estimate, own.predict().estimate, rtol=1e-5)
    Path("more.toml").write_text("changes.x = { add = 1 }")
    printed = run("simulate", "out", "more.toml", "--new-groups", "person").out
    assert "person: integrated over new groups" in printed
    assert "'persn'" in run("predict", "out", "--new-groups", "persn").err


@pytest.mark.parametrize(("grouping", "shown"), [("person", 0), ("region", 6)])
def test_without_microdata_only_large_groups_are_written(run, grouping, shown):
    spec = write_spec(f"(1 | {grouping})")
    assert run("fit", spec, *ML, "--out", "out", "--no-microdata").status == 0
    assert not any(b"p0017" in path.read_bytes() for path in Path("out").iterdir())
    table = Path("out/group-effects.csv")
    assert (len(pd.read_csv(table)) if table.exists() else 0) == shown
    assert ("The effect of each" in Path("out/report.html").read_text("utf-8")) == bool(shown)


def test_crossed_groupings_are_sampled_without_ml(run):
    spec = write_spec("(1 | person) + (1 | wave)")
    options = ("--draws", 100, "--tune", 100, "--chains", 2, "--cores", 1, "--json")
    assert list(run("fit", spec, *options).json["fits"]) == ["nuts"]
    assert "--method nuts" in run("fit", spec, "--method", "ml").err


@pytest.mark.parametrize(
    ("group", "options"),
    [(" + (1 | person)", ()), ("", ("--cluster", "person")), ("", ("--person", "person"))],
)
def test_what_one_person_has_in_every_wave_is_not_summarised(run, group, options):
    spec, alone = write_spec(f"job + prize{group}"), DATA.person == "p0017"
    job, prize = np.where(alone, "astronaut", DATA.region), alone * (9 + DATA.wave)
    planted = DATA.assign(y=DATA.y + alone, z=DATA.z * ~alone, job=job, prize=prize)
    planted.to_csv("panel.csv", index=False)
    found = run("fit", spec, *ML, *options, "--out", "out", "--no-microdata", "--json").json
    table = pd.read_csv("out/data.csv", index_col="variable")
    assert list(table["share_zero"].dropna().index) == ["y", "x"]
    means = table["mean"].dropna()
    assert list(means.index) == ["y", "z", "x", *(f"job = r{k}" for k in range(6))]
    assert "elasticities" not in found["tables"]
    assert "describe single people: prize" in Path("out/report.html").read_text("utf-8")
    warned = dict(zip(found["warning_codes"], found["warnings"], strict=True))
    assert "job = astronaut, prize" in warned["keeps_rare_term"]


def test_person_is_checked_before_the_fit(run):
    fitting = ("fit", write_spec("z"), *ML, "--out", "out", "--person")
    assert "needs that option" in run(*fitting, "person").err
    refused = run(*fitting, "persn", "--no-microdata")
    assert (refused.status, "Fitting" in refused.err) == (2, False)
    assert "Did you mean 'person'" in refused.err
