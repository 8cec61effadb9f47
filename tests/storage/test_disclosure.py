"""Every threshold counts people. All data are synthetic."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.cli.report.averaged_checks import calibration_bins, group_count
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import named_rows
from bayeshurdle.messages import Diagnostic, keyword, private
from bayeshurdle.storage.disclosure import Disclosure
from tests.groups.panels import panel
from tests.storage.write_saved_fits import FOLDER
from tests.support import altered

DESIGN = {"weights": "w", "psu": "person"}


def planted(people=61, waves=7):
    """Person 5 buys in every wave, and alone has a job, a prize and the cell a = b = 1."""
    data = panel(people, waves)
    number = np.repeat(np.arange(people), waves)
    alone = number == 5
    return data.assign(
        y=np.where(alone, 1.0 + data.wave % 3, data.y),
        job=np.where(alone, "astronaut", np.where(number % 2, "clerk", "farmer")),
        prize=alone * (9.0 + data.wave),
        a=1.0 * (alone | (number % 3 == 0)),
        b=1.0 * (alone | (number % 3 == 1)),
        size=np.sqrt(number),
        home=number // 2,
        w=1.0,
    )


def fitted(data, terms, cluster=None, **options):
    model = bh.Hurdle(f"y ~ {terms}", data, selection="z", **options)
    return model.fit_ml(draws=5, starts=1, cluster=cluster)


def said(fit, path, person=None):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.save(path / "public.nc", data=False, person=person)
    return {w.message.code: str(w.message) for w in caught}


@pytest.mark.parametrize(
    ("group", "options"),
    [(" + (1 | person)", {}), ("", {"cluster": "person"}), ("", {"design": DESIGN})],
    ids=["group term", "cluster", "primary unit"],
)
@pytest.mark.parametrize(
    ("terms", "code", "words"),
    [
        ("job", "keeps_rare_term", "job = astronaut"),
        ("prize", "keeps_rare_term", "prize"),
        ("a * b", "keeps_rare_term", "a:b"),
        ("I(a + b) + I((a + b)**2)", "keeps_rare_term", "a mix of terms"),
        ("bs(size, df=5, lower_bound=0, upper_bound=9)", "keeps_knots", "bs(size"),
    ],
)
def test_the_rows_of_one_person_count_once(tmp_path, group, options, terms, code, words):
    fit = fitted(planted(), terms + group, **options)
    assert words in said(fit, tmp_path)[code]
    assert code not in said(fit, tmp_path, person="row")


def test_a_long_panel_keeps_no_effect_of_a_person(tmp_path):
    found = said(fitted(planted(40, 24), "job + (1 | person)"), tmp_path)
    assert set(found) == {"group_effects_withheld", "keeps_rare_term"}
    assert record_of(bh.load(tmp_path / "public.nc")).effects_by_group == {}


def test_few_large_groups_are_taken_for_areas_aloud_unless_the_people_are_named(tmp_path):
    fit = fitted(planted(), "job + (1 | region)")
    assert set(said(fit, tmp_path)) == {"people_assumed"}
    assert len(bh.load(tmp_path / "public.nc").group_effects()) == 6
    assert said(fit, tmp_path, person="row") == {}
    assert set(said(fit, tmp_path, person="person")) == {"keeps_rare_term"}
    assert len(bh.load(tmp_path / "public.nc").group_effects()) == 6


def test_an_area_needs_ten_people_however_many_rows_they_have(tmp_path):
    data = planted()
    data = data.assign(region=np.where(data.home < 2, 9, data.home % 2))
    fit = fitted(data, "x + (1 | region)")
    assert "of 1 groups" in said(fit, tmp_path, person="person")["group_effects_withheld"]
    assert list(bh.load(tmp_path / "public.nc").group_effects().loc["amount"].index) == [0, 1]


def test_people_within_areas_and_members_within_homes():
    data = planted()
    fit = fitted(data, "x + (1 | person)", cluster="region")
    rule = Disclosure.of(record_of(fit))
    assert (list(rule.people), rule.warnings()) == (["person"], [])
    four_people = (data.home < 2).to_numpy()
    assert rule.count(four_people) == 4
    assert Disclosure.of(record_of(altered(fit, cluster="home"))).count(four_people) == 2


def test_the_cluster_survives_saving_and_an_unknown_one_is_warned_of(tmp_path):
    fit = fitted(planted(), "job", cluster="person")
    fit.save(tmp_path / "whole.nc")
    assert set(said(bh.load(tmp_path / "whole.nc"), tmp_path)) == {"keeps_rare_term"}
    assert set(said(altered(fit, cluster=None), tmp_path)) == {"people_assumed"}


@pytest.mark.parametrize("seed", range(5))
def test_counts_are_those_of_distinct_people_and_ignore_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    people, cells = rng.integers(0, 12, 40), rng.integers(-1, 6, 40)
    values = np.where(people < seed, rng.normal(size=40), 7.0)
    rule, again = Disclosure({"id": people}), np.r_[np.arange(40), np.full(99, people.argmin())]
    expected = [len(set(people[cells == cell])) for cell in range(7)]
    assert list(rule.counts(cells, 7)) == list(rule.take(again).counts(cells[again], 7)) == expected
    is_safe = len(set(people[people < seed])) not in (1, 2)
    assert rule.allows_moments(values) == rule.take(again).allows_moments(values[again]) == is_safe


def test_every_group_of_a_check_holds_ten_people():
    people = np.repeat(np.arange(25), 8)
    assert group_count(people + 1.0, Disclosure({"row": np.arange(200)})) == 5
    assert group_count(people + 1.0, Disclosure({"id": people})) == 2
    assert group_count(1.0 * (people < 9), Disclosure({"id": people})) == 0
    data = planted(35, 8)
    fit = bh.Hurdle("y ~ x", data, selection="size").fit_ml(draws=5, cluster="person")
    assert calibration_bins(record_of(fit), "y", Disclosure.of(record_of(fit))) == 3


def test_a_wrong_person_is_refused(tmp_path):
    fit = fitted(planted().assign(empty=np.nan), "x")
    for person, words in {"persn": "Did you mean 'person'", "empty": "is empty"}.items():
        with pytest.raises(bh.BayesHurdleError, match=words):
            said(fit, tmp_path, person)
    with pytest.raises(bh.SpecError, match="needs data=False"):
        fit.save(tmp_path / "fit.nc", person="person")
    assert list(tmp_path.iterdir()) == []


def test_codes_and_marks_survive_saving(tmp_path):
    rows = named_rows(pd.MultiIndex.from_tuples([("Oslo", 1), ("Oslo", 2)]))
    warning = Diagnostic("odd", rows, " reach ", private("98,765"), ". Raise ", keyword("tune"))
    altered(fitted(planted(), "x"), warnings=(warning,)).save(tmp_path / "whole.nc")
    whole = bh.load(tmp_path / "whole.nc")
    assert [(own.code, own.parts) for own in whole.warnings] == [("odd", warning.parts)]
    said(whole, tmp_path)
    assert not re.search(b"Oslo|98,765", Path(tmp_path / "public.nc").read_bytes())
    (kept,) = bh.load(tmp_path / "public.nc").warnings
    assert (kept.code, kept.worded(cli=True)) == ("odd", "2 rows reach [withheld]. Raise --tune")


def test_warnings_of_an_earlier_release_load_and_are_withheld_whole(tmp_path):
    old = bh.load(FOLDER / "hurdle-with-groups-format-1.nc")
    assert {own.code for own in old.warnings} == {"uncoded"}
    assert any("household-" in text for text in old.warnings)
    said(old, tmp_path)
    assert b"household-" not in (tmp_path / "public.nc").read_bytes()
    assert len(bh.load(tmp_path / "public.nc").warnings) == len(old.warnings)
    public = bh.load(FOLDER / "hurdle-without-data-format-1.nc")
    said(public, tmp_path)
    assert bh.load(tmp_path / "public.nc").warnings == public.warnings
