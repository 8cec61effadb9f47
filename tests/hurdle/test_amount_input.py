"""Bad input to the gamma, count and limited forms names its cause and a remedy."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.hurdle.forms import fitted, model_of, survey


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("gamma", {"dist": "gama"}, "Did you mean 'gamma'"),
        ("gamma", {"link": "logistic"}, "link='logistic'"),
        ("gamma", {"selection": None}, "needs a `selection` or `purchase`"),
        ("gamma", {"corner": True}, "never zero.*Use `selection`"),
        ("gamma", {"scedastic": "x", "scedastic_link": "normal"}, 'scedastic_link="exp"'),
        ("gamma", {"negative_shift": True}, "has no shift"),
        ("gamma", {"lower": -1}, "subtract it from the outcome"),
        ("gamma", {"lower": [1, 2]}, "the name of a column"),
        ("gamma", {"upper": 0}, "above the lower limit"),
        ("gamma", {"upper": np.nan}, "above the lower limit"),
        ("gamma", {"upper": True}, "name of a column"),
        ("negbin", {"correlated": True}, "cannot include the amount"),
        ("negbin", {"purchase": "1"}, "zero-inflated"),
        ("negbin", {"upper": 99}, "`upper` is for continuous amounts"),
        ("negbin", {"lower": 1}, "`lower` is for continuous amounts"),
        ("negbin", {"scale": "geometric"}, "`scale` is for continuous amounts"),
        ("negbin", {"bounds": ("x", "cap")}, "`bounds` is for continuous amounts"),
        ("tweedie", {"correlated": True}, "cannot include the amount.*not continuous"),
        ("beta", {"purchase": "1"}, "past their limit"),
        ("beta", {"scale": "geometric"}, "no `scale`"),
        ("beta", {"corner": True}, "never zero"),
        ("zero_inflated", {"scedastic": "x"}, 'Use dist="negbin"'),
        ("least_purchase", {"selection": None, "corner": True}, "Add `selection`"),
        ("least_purchase", {"negative_shift": "yes"}, "True or False"),
        ("least_purchase", {"fixed": {"shift": -9.0}}, "must lie between -2"),
    ],
)
def test_what_is_no_model_is_refused(name, changes, words):
    with pytest.raises(bh.SpecError, match=words):
        model_of(name, **changes)


@pytest.mark.parametrize(
    ("name", "column", "value", "words"),
    [
        ("negbin", "negbin", 2.5, r'not a whole number in 1 row \(7\).*dist="gamma"'),
        ("capped_gamma", "capped_gamma", 6.1, r"above upper=6.0 in 1 row \(7\).*Cap those"),
        ("limited", "limited", 0.0, r"below lower=0.3 in 1 row \(7\).*Raise those"),
        ("beta", "beta", 1.0, r"1 or more in 1 row \(7\).*percentages.*0.99.*`upper`"),
        ("limited", "limited", 3.0, "above upper='cap'"),
        ("limited", "cap", 0.2, "not above lower=0.3"),
    ],
)
def test_impossible_outcomes_are_refused_in_old_and_new_data(name, column, value, words):
    data = survey()
    data.loc[7, column] = value
    with pytest.raises(bh.DataError, match=words):
        model_of(name, data)
    with pytest.raises(bh.DataError, match=words):
        record_of(fitted(name).model).read(data, observed=True)


def test_a_cap_must_exist_and_leave_some_amounts_known():
    with pytest.raises(bh.DataError, match="no column 'top'"):
        model_of("limited", upper="top")
    with pytest.raises(bh.DataError, match="at `upper` for every buyer"):
        model_of("limited", survey().eval("limited = cap * (z > 0)"), lower=0)


def test_an_infinite_mean_is_said_to_be_so():
    fit = fitted("gengamma")
    heavy = fit.model.at({**fit.params, "skew": -2.0})
    assert any("infinite mean" in text for text in heavy.warnings)
    with pytest.warns(bh.BayesHurdleWarning, match='what="median"'):
        assert np.isinf(heavy.predict().estimate).all()


@pytest.mark.parametrize(
    ("dist", "draw", "words"),
    [
        ("negbin", lambda rng: rng.zipf(2.2, 500), "logarithmic distribution"),
        ("gengamma", lambda rng: 1 + rng.pareto(1.5, 500), "at the smallest amount"),
        ("gengamma", lambda rng: rng.random(500), "at the largest amount"),
    ],
)
def test_a_fit_that_runs_to_another_distribution_names_it(dist, draw, words):
    fit = bh.Hurdle("y ~ 1", {"y": draw(np.random.default_rng(0))}, dist=dist).fit_ml(draws=1)
    assert not fit.converged
    assert any(words in text for text in fit.warnings)


def test_rare_events_of_zero_or_one_make_a_plain_poisson_but_no_hurdle():
    data = {"y": np.arange(200) % 20 == 0}
    fit = bh.Hurdle("y ~ 1", data, corner=True, dist="poisson").fit_ml()
    assert fit.params.iloc[0] == pytest.approx(np.log(0.05))
    with pytest.raises(bh.DataError, match="one positive value only"):
        bh.Hurdle("y ~ 1", data, selection="1", dist="poisson")
