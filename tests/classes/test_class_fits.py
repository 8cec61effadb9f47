"""The search, the order of the classes, and what is said of bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.chains import Chains, Settings
from bayeshurdle.inference.class_order import Labels
from bayeshurdle.inference.posterior import posterior_in
from tests.classes.mixtures import TRUTH, codes, fitted, panel, visits
from tests.small_models import households, small_model
from tests.support import case_data, reference_cases

CASES = reference_cases("classes")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_default_search_reaches_the_best_known_peak(name):
    case = CASES[name]
    assert (
        bh.from_spec(case["spec"], case_data(case)).fit_ml(draws=1).loglik > case["loglik"] - 0.01
    )


def test_the_maximum_is_that_of_the_em_algorithm():
    y = panel().y.to_numpy()
    rates, shares = np.array([[1.0], [5.0]]), np.full((2, 1), 0.5)
    for _ in range(500):
        chances = shares * stats.poisson.pmf(y, rates)
        chances /= chances.sum(axis=0)
        rates, shares = (chances @ y / chances.sum(axis=1))[:, None], chances.mean(1, keepdims=True)
    fit = visits(formula="y ~ 1", classes=2).fit_ml(draws=1)
    right = np.log([*rates.ravel(), shares[1, 0] / shares[0, 0]])
    np.testing.assert_allclose(fit.params, right, atol=1e-5)
    assert fit.summary().facts["Class shares"] == "{:.1%}, {:.1%}".format(*shares.ravel())


@pytest.mark.parametrize("by", [None, "person"])
def test_the_fit_finds_the_classes_in_order(by):
    fit = fitted(by)
    assert fit.converged and not set(codes(fit)) - {"local_maxima"}
    assert ((fit.params - pd.Series(TRUTH)) / fit.se).abs().max() < 3
    found = fit.class_probabilities().idxmax(axis=1)
    assert (found == panel().kind).mean() > (0.97 if by else 0.85)


def test_a_start_in_the_other_order_ends_in_the_same():
    start = {"class1:amount[Intercept]": 2.0, "class2:amount[Intercept]": 0.0}
    fit = fitted().model.fit_ml(start=start, draws=1)
    np.testing.assert_allclose(fit.params, fitted().params, atol=1e-5)


def test_a_value_for_one_class_names_it_and_a_plain_name_reaches_all():
    named = visits(classes=2, fixed={"class1:amount[Intercept]": 1.8}).fit_ml(draws=1)
    assert named.params["class2:amount[Intercept]"] == pytest.approx(0, abs=0.2)
    model = visits(classes=2, fixed={"amount[x]": 0.1}, priors={"amount[Intercept]": "normal(0,2)"})
    assert model.priors.note.tolist()[:4] == ["chosen", "fixed"] * 2
    levels = model.fit_map(draws=1).params.filter(like="amount[Intercept]")
    assert levels.is_monotonic_increasing


def test_chains_under_other_labels_are_put_in_order_before_r_hat():
    record = record_of(fitted().model)
    settings = Settings(400, 200, 4, 1, progress=False)
    posterior = posterior_in(record.coordinates(record), settings, seed=0)
    run = posterior.draw(settings, {"tune": 200, "target_accept": 0.8})
    u, swap = run.u.copy(), np.tile([1, 0], (400, 1))
    u[1::2] = [Labels.of(record, record.family).relabelled(chain, swap) for chain in u[1::2]]
    fit = posterior.fit(Chains(u, run.statistics))
    assert fit.converged and fit.mixing.r_hat.max() < 1.01
    np.testing.assert_allclose(fit.chains, record.layout.natural(run.u), atol=1e-10)
    np.testing.assert_allclose(fit.params, fitted().params, atol=0.05)


def test_classes_with_one_mean_say_that_their_order_is_chance():
    rng = np.random.default_rng(0)
    x, y = np.tile(rng.standard_normal(100), 2), np.tile(rng.normal(0, 0.3, 100), 2)
    data = pd.DataFrame({"x": x, "y": np.exp(y + np.repeat([1, -1], 100) * x)})
    data = pd.concat([data, data.assign(x=-x)], ignore_index=True)
    model = bh.Hurdle("y ~ x", data, classes=2)
    fit = model.sample(100, 150, 2, seed=0, cores=1, progress=False)
    assert "classes_overlap" in codes(fit)


def heaped(share):
    rng = np.random.default_rng(0)
    y = np.exp(rng.normal(np.repeat([0.0, 3.0], 150), 0.5))
    return pd.DataFrame({"y": np.where(rng.random(300) < share, 5.0, y)})


def test_a_spike_is_passed_over_for_a_peak():
    model = bh.Hurdle("y ~ 1", heaped(0.05), classes=2)
    spike = {"class1:amount[Intercept]": np.log(5), "class1:sigma": 1e-3}
    fit = model.fit_ml(start=spike, starts=6, draws=1)
    np.testing.assert_allclose(fit.params.filter(like="amount"), [0, 3], atol=0.2)
    assert "spike_passed_over" in codes(fit)
    with pytest.raises(bh.FitError, match=r"only spikes.*shared"):
        model.fit_ml(start=spike)


def test_people_with_many_rows_far_from_their_class_are_no_spike():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(30), 300)
    levels = np.repeat([0.0, 5.0], 15) + 0.02 * rng.standard_normal(30)
    data = {"y": np.exp(levels[person] + 0.01 * rng.standard_normal(9000)), "person": person}
    fit = bh.Hurdle("y ~ 1", data, classes=bh.Classes(2, by="person")).fit_ml(starts=1, draws=1)
    np.testing.assert_allclose(fit.params.filter(like="amount"), [0, 5], atol=0.02)


def test_a_few_rows_that_lie_near_a_plane_are_no_class():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.standard_normal((300, 6)), columns=[*"abcdey"]).eval("y = exp(a + y)")
    fit = bh.Hurdle("y ~ a + b + c + d + e", data, classes=2).fit_ml(draws=1)
    assert "too_many_classes" in codes(fit)


def test_a_small_narrow_class_that_is_real_is_kept():
    rng = np.random.default_rng(0)
    y = np.exp(np.concatenate([rng.normal(0, 1, 200), rng.normal(4, 0.05, 15)]))
    fit = bh.Hurdle("y ~ 1", {"y": y}, classes=2).fit_ml(draws=1)
    assert fit.converged and "too_many_classes" not in codes(fit)
    assert fit.params["class2:amount[Intercept]"] == pytest.approx(4, abs=0.05)


def test_each_class_gets_its_familys_warnings():
    goods = [{"name": "gas", "price": 1.0, "taste": "x"}, {"name": "power", "price": 1.0}]
    model = small_model("MDCEV", households(60), goods=goods, profile="alpha", classes=2)
    found = [text for text in model.fit_map(starts=1, draws=1).warnings if "scale" in text.code]
    assert [text[:8] for text in found] == ["Class 1:", "Class 2:"]


def test_more_classes_than_the_data_support_say_so():
    assert "too_many_classes" in codes(
        visits(panel().query("kind == 1"), classes=2).fit_ml(draws=1)
    )
    assert "too_many_classes" in codes(visits(classes=3).fit_map(draws=1, starts=4))


def test_a_class_of_one_outlier_is_empty():
    data = panel().query("kind == 1").copy()
    data.loc[data.index[0], "y"] = 60
    fit = visits(data, "y ~ 1", classes=2).fit_ml(draws=1)
    assert not fit.converged
    assert "Class 2 is nearly empty: it holds about 1.0 rows" in fit.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 0}, "`classes` must be a whole number of at least 1"),
        ({"classes": True}, "whole number"),
        ({"classes": "2"}, "whole number"),
        ({"classes": 500}, "too large"),
        ({"classes": {"number": 2}}, "no key 'number'"),
        ({"classes": {"count": 2, "membership": 3}}, "`membership` must be a formula"),
        ({"classes": {"count": 2, "membership": "agee"}}, "agee"),
        ({"classes": {"count": 2, "shared": [1]}}, "`shared` must list"),
        ({"classes": {"count": 2, "shared": ["amont"]}}, "'amont'.*Did you mean 'amount'"),
        ({"classes": {"count": 2, "shared": ["amount[z]"]}}, r"`shared` names 'amount\[z\]'"),
        ({"classes": {"count": 2, "shared": ["class1:amount"]}}, "`shared` names 'class1"),
        ({"classes": {"count": 2, "shared": ["amount"]}}, "cannot differ"),
        ({"classes": {"count": 2, "by": "persn"}}, "persn"),
        ({"classes": {"count": 2, "by": "gappy"}}, "'gappy'.* is missing in 1 row"),
        ({"classes": {"count": 2, "by": "kind"}}, "need more than 2 labels of 'kind'"),
        ({"classes": {"count": 2, "by": "person", "membership": "x"}}, "terms vary within"),
        ({"classes": {"count": 2, "by": "area"}, "weights": "weight"}, "weights vary within"),
        ({"classes": 2, "formula": "y ~ x + (1 | person)"}, "cannot take group terms"),
        ({"classes": 2, "endogenous": {"x": "w"}}, "cannot take `endogenous`"),
    ],
)
def test_bad_classes_are_refused_by_name(options, message):
    data = panel(30).assign(gappy=lambda d: d.person.mask(d.index == 503))
    with pytest.raises(bh.BayesHurdleError, match=message):
        visits(data, **options)


def test_forms_that_are_no_likelihood_are_refused():
    with pytest.raises(bh.SpecError, match="mixes probability distributions"):
        small_model("DemandSystem", form="published", classes=2)
    with pytest.raises(bh.SpecError, match="`classes` cannot use the sharp form"):
        goods = [{"name": "gas", "price": "gas_price", "fixed_cost": 1.0}]
        small_model("MDCEV", goods=goods, threshold="sharp", classes=2)
    with pytest.raises(bh.SpecError, match="Share all of them, or none"):
        some = bh.Classes(2, shared=["rho[selection,amount]"])
        small_model("Hurdle", households(60), purchase="x", correlated=True, classes=some)


def test_one_class_is_the_plain_model():
    assert visits(classes=bh.Classes(1, "w")).spec == visits().spec
