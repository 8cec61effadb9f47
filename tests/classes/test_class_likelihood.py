"""The mixture against SciPy, against its own classes fitted apart, and against its simulator."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, logsumexp, softmax

import bayeshurdle as bh
from bayeshurdle.core.advice import Advice
from bayeshurdle.core.class_family import ClassFamily
from bayeshurdle.core.family import Family
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.class_order import Labels
from tests.classes.mixtures import TRUTH, named, panel, visits
from tests.small_models import FAMILIES, households, small_model
from tests.support import assert_gradient_is_exact


def some_values(model, seed=0, size=0.2):
    layout = record_of(model).layout
    u = size * np.random.default_rng(seed).standard_normal(len(layout))
    return pd.Series(layout.natural(u), layout.names)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_mixes_its_own_likelihood_and_predictions(family):
    data = households(60)
    one, model = small_model(family, data), small_model(family, data, classes=bh.Classes(3, "z"))
    sets, odds = [some_values(one, seed) for seed in range(3)], np.array([[0.3, -1], [-0.4, 0.5]])
    values = named(*sets) | {
        f"membership[{c},{term}]": odds[c - 2, j]
        for c in (2, 3)
        for j, term in enumerate(["Intercept", "z"])
    }
    shares = softmax([np.zeros(60), *(a + b * data.z for a, b in odds)], axis=0)
    joint = np.log(shares) + [one.loglik(own) for own in sets]
    np.testing.assert_allclose(model.loglik(values), logsumexp(joint, axis=0), atol=1e-8)
    assert_gradient_is_exact(model, values)
    fit, good = model.at(values), model.outcomes[0]
    np.testing.assert_allclose(fit.class_probabilities().T, softmax(joint, axis=0), atol=1e-8)
    each = [one.at(own).predict(data[:4], good=good).estimate for own in sets]
    mixed, third = (own.predict(data[:4], good=good).estimate for own in (fit, fit.for_class(3)))
    np.testing.assert_allclose(mixed, (shares[:, :4] * each).sum(axis=0), rtol=1e-8)
    np.testing.assert_allclose(third, each[2], rtol=1e-10)


def test_a_persons_rows_share_a_class():
    data = panel(40).iloc[5:]
    model = visits(data, classes=bh.Classes(2, "w", by="person"), weights="weight")
    rows = stats.poisson.logpmf(data.y, np.exp([0.5 * data.x, 1.8 - 0.2 * data.x]))
    people = pd.DataFrame(rows.T, data.person).groupby(level=0, sort=False).sum()
    heavy = expit(data.groupby("person", sort=False).w.first() - 0.5)
    joint = people + np.log([1 - heavy, heavy]).T
    np.testing.assert_allclose(model.loglik(TRUTH), logsumexp(joint, axis=1))
    assert_gradient_is_exact(model, TRUTH)
    chances = pd.DataFrame(softmax(joint, axis=1), joint.index).loc[data.person]
    np.testing.assert_allclose(model.at(TRUTH).class_probabilities(), chances)
    record, u = record_of(model), np.linspace(-0.3, 0.4, 6)
    value, gradient = np.array(
        [record.likelihood.posterior(u), record.likelihood.total(u)], object
    ).T
    assert value[0] - value[1] == pytest.approx(-0.5 * u @ u)
    np.testing.assert_allclose(gradient[0] - gradient[1], -u)


@pytest.mark.parametrize(
    "shared",
    [["sigma"], ["selection"], ["amount[x]"], ["amount[Intercept]", "selection[Intercept]"]],
    ids=" ".join,
)
def test_a_shared_parameter_is_one_value_for_both_classes(shared):
    formula = "gas ~ x + z + offset(0.1 * power)"
    free, tied = (
        small_model(
            "Hurdle",
            households(60),
            formula=formula,
            selection="1",
            classes=bh.Classes(2, shared=own),
        )
        for own in ([], shared)
    )
    values = some_values(tied)
    assert all(any(name.startswith(key) for name in values.index) for key in shared)
    both = {name: values.get(name, values.get(name[7:])) for name in free.parameter_names}
    np.testing.assert_allclose(tied.loglik(values), free.loglik(both), atol=1e-9)
    assert_gradient_is_exact(tied, values)
    ours, theirs = tied.at(values).for_class(2), free.at(both).for_class(2)
    pd.testing.assert_series_equal(ours.params.sort_index(), theirs.params.sort_index())
    pd.testing.assert_frame_equal(ours.predict(households(9)), theirs.predict(households(9)))


@pytest.mark.parametrize("shared", ["amount[x]", "amount[Intercept]"])
def test_the_prior_of_a_class_at_its_means_does_not_depend_on_an_origin(shared):
    data = panel(30).assign(x=lambda d: d.x + 2000)
    drawn = visits(data, classes=bh.Classes(2, shared=[shared])).sample_prior(500, seed=0).draws
    level = drawn.filter(regex=r"^(class.:)?amount\[Intercept").mean(axis=1)
    level += drawn.filter(regex=r"^(class.:)?amount\[x").mean(axis=1) * data.x.mean()
    assert abs(level.mean() - 1) < 0.5 and level.std() < 3


@pytest.mark.parametrize("seed", range(3))
def test_mass_and_density_sum_to_one_and_agree_with_the_simulator(seed):
    model = small_model("Hurdle", households(60), classes=bh.Classes(2, "x"))
    fit, y = model.at(some_values(model, seed, 0.4)), np.linspace(1e-9, 60, 3001)
    same = pd.DataFrame({"gas": [0.0, *y], "x": 0.3, "z": -0.2})
    zero, *density = np.exp(fit.log_score(same).column("elpd"))
    assert zero + integrate.simpson(density, x=y) == pytest.approx(1, abs=1e-6)
    mean = integrate.simpson(density * y, x=y)
    for what, right in {
        "mean": mean,
        "p_positive": 1 - zero,
        "mean_positive": mean / (1 - zero),
    }.items():
        assert fit.predict(same[:1], what).estimate.item() == pytest.approx(right, rel=1e-5)
    causes = [fit.predict(same[:1], f"zero_{c}").estimate.item() for c in ("selection", "corner")]
    assert sum(causes) == pytest.approx(1)
    drawn = fit.simulate(same, seed=seed).gas
    cdf = integrate.cumulative_trapezoid(density, y, initial=0) / (1 - zero)
    assert stats.binomtest((drawn == 0).sum(), len(drawn), zero).pvalue > 1e-3
    assert stats.kstest(drawn[drawn > 0], lambda v: np.interp(v, y, cdf)).pvalue > 1e-3


def test_a_simulated_person_stays_in_one_class_across_slices():
    apart = TRUTH | {"class1:amount[Intercept]": -30.0, "class2:amount[Intercept]": 6.0}
    fit = visits(classes=bh.Classes(2, "w", by="person")).at(apart)
    new = panel(70_000, 2, seed=1)
    heavy = (fit.simulate(new, seed=0).y > 0).to_numpy().reshape(2, -1)
    assert (heavy[0] == heavy[1]).all()
    assert heavy.mean() == pytest.approx(expit(new.w - 0.5).mean(), abs=0.006)


@pytest.mark.parametrize("shared", [[], ["amount[x]"]])
def test_no_labelling_changes_the_likelihood(shared):
    record = record_of(visits(panel(20), classes=bh.Classes(4, "w", shared)))
    rng, labels = np.random.default_rng(0), Labels.of(record, record.family)
    u = 0.3 * rng.standard_normal((24, len(record.layout)))
    moved = labels.relabelled(u, rng.permuted(np.tile(np.arange(4), (24, 1)), axis=1))
    np.testing.assert_allclose(record.likelihood.terms(moved), record.likelihood.terms(u))
    assert not np.allclose(moved, u)
    np.testing.assert_allclose(record.in_order(moved)[0], record.in_order(u)[0], atol=1e-12)


def test_the_wrapper_passes_on_all_that_a_family_can_state():
    family = record_of(visits(classes=2)).family
    passed_on = {*vars(ClassFamily), *vars(family), "identifies_row_effects"}
    assert {name for name in vars(Family) if name[0] != "_"} <= passed_on
    assert {name for name in vars(Advice) if name[0] != "_"} <= vars(type(family.advice)).keys()
