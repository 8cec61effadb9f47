"""What a fit finds when it checks itself against its data, and that it rarely cries wolf."""

import re

import numpy as np
import pytest

import bayeshurdle as bh
from tests.awkward import awkward_survey
from tests.groups.panels import panel
from tests.small_models import FAMILIES, households, sampled, small_model, tobit, two_part
from tests.support import survey

TERMS = "logc + idp + age + female + disea"
ALARM = re.compile("beyond chance|probably zeros|look like counts|has a heap")


def alarms(fit):
    return [text for text in fit.warnings if ALARM.search(text)]


def says(fit, pattern):
    return any(re.search(pattern, text) for text in fit.warnings)


def test_the_log_normal_misses_mean_medical_spending():
    data = survey("rand_hie.csv.gz")
    fit = two_part(data, f"meddol ~ {TERMS}", TERMS).fit_ml()
    assert round(fit.average(draws=2)["estimate"].item()) == 145
    assert round(data.meddol.mean()) == 172
    (text,) = fit.warnings
    assert re.search('mean of meddol is 145 against 172.*log-normal.*Try dist="gamma"', text)


def test_each_remedy_for_medical_spending_ends_its_warning():
    data = survey("rand_hie.csv.gz")
    for outcome, options, pattern in [
        ("meddol", {"dist": "gamma"}, "fitted mean"),
        ("mdvis", {"dist": "negbin"}, "counts"),
        ("outp_capped", {"upper": 200}, "heap"),
    ]:
        assert not says(two_part(data, f"{outcome} ~ {TERMS}", TERMS, **options).fit_ml(), pattern)


def test_visits_are_counts_and_capped_spending_has_a_heap():
    data = survey("rand_hie.csv.gz")
    assert says(two_part(data, f"mdvis ~ {TERMS}", TERMS).fit_ml(), "mdvis .* look like counts")
    heap = f"heap at its largest value, 200: {(data.outp_capped == 200).sum():,} of"
    assert says(tobit(data, f"outp_capped ~ {TERMS}").fit_ml(), heap)
    floored = bh.Hurdle(f"outp_floored ~ {TERMS}", data).fit_ml()
    assert says(floored, f"smallest value, 10: {(data.outp_floored == 10).sum():,} of")


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("residue", [1e-13, 1e-7])
def test_residues_of_a_subtraction_are_named_as_zeros(residue, unit):
    data = awkward_survey()
    rows = data.index[~data.buys][::10]
    data.loc[rows, "y"] = residue
    fit = two_part(data.assign(y=unit * data.y), "y ~ 1", "1").fit_ml()
    assert says(fit, rf"in {len(rows)} rows \({rows[0]}, {rows[1]}, .* probably zeros")


@pytest.mark.parametrize("method", [bh.Model.fit_ml, bh.Model.fit_map, sampled])
def test_every_method_gives_the_figures_of_a_missed_mean_and_share(method):
    data = awkward_survey()
    fit = method(tobit(data, "y ~ 1"))
    found = re.search(r"share of zeros of y is ([\d.]+)% against ([\d.]+)%", " ".join(fit.warnings))
    fitted = 1 - fit.average(what="p_positive", draws=50)["estimate"].item()
    np.testing.assert_allclose(
        np.array(found.groups(), float) / 100, [fitted, (data.y == 0).mean()], atol=0.003
    )
    skewed = data.assign(y=data.buys * np.random.default_rng(1).gamma(0.5, 9, len(data)))
    assert says(
        method(two_part(skewed, "y ~ 1", "1")), f"against {skewed.y.mean():.3g} in the data"
    )


def test_a_posterior_with_group_effects_is_held_to_its_own_predictions():
    data = panel(groups=100, rows=20)
    fit = sampled(tobit(data, "y ~ x + (1 | person)"))
    found = re.search(r"share of zeros of y is ([\d.]+)% against", " ".join(fit.warnings))
    fitted = 1 - fit.average(what="p_positive")["estimate"].item()
    assert fitted > (data.y == 0).mean() + 0.05
    assert float(found[1]) / 100 == pytest.approx(fitted, abs=0.01)
    assert not alarms(sampled(two_part(data, "y ~ x + (1 | person)", "z + (1 | person)")))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_counts_heaps_and_residues(family):
    data, good = households(), "power" if family == "HouseholdDemand" else "gas"
    y = data[good]
    for changed, pattern in [
        (np.ceil(y), "look like counts"),
        (np.minimum(y, 4.25), f"heap at its largest value, 4.25: {(y >= 4.25).sum()} of"),
        (y.mask(data.index < 1005, 1e-13), r"5 rows \(1000, .* probably zeros"),
    ]:
        fit = small_model(family, data.assign(**{good: changed})).fit_map(starts=1, draws=5)
        assert says(fit, pattern)


def test_large_whole_amounts_and_round_numbers_are_no_fault():
    data = awkward_survey()
    for step in (1, 50):
        rounded = data.assign(y=step * np.ceil(2000 * data.y / step))
        assert not two_part(rounded, "y ~ 1", "1").fit_ml().warnings


def _hurdle(**options):
    return lambda data: bh.Hurdle("gas ~ x", data, **options)


MODELS = {
    "log-normal": _hurdle(selection="z"),
    "Box-Cox": _hurdle(selection="z", dist="boxcox"),
    "gamma": _hurdle(selection="z", dist="gamma"),
    "Tobit": _hurdle(corner=True, dist="normal"),
    "weighted": _hurdle(selection="z", weights="weight"),
} | {family: lambda data, family=family: small_model(family, data) for family in FAMILIES}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_under_one_fit_in_a_hundred_raises_a_false_alarm(name):
    fired, sizes = [], {100: 100, 400: 100, 1500: 50}
    for rows, repeats in sizes.items():
        truth = MODELS[name](households(rows)).fit_map(draws=5)
        for seed in range(1, repeats + 1):
            model = MODELS[name](truth.model.at(truth.params).simulate(seed=seed))
            fired += alarms(model.fit_ml(starts=1, draws=5))[:1]
    print(f"{name}: {len(fired)} of {sum(sizes.values())}")
    assert len(fired) < 0.01 * sum(sizes.values()), fired
