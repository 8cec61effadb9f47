import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.support import (
    assert_gradient_is_exact,
    assert_matches_case,
    case_data,
    reference_cases,
    survey,
)

CASE = reference_cases("household_demand")["recs_electricity"]
GAS = {"name": "gas", "price": "gas_price", "owns": "has_gas", "gamma": "burners"}
SPEC = {
    "model": "HouseholdDemand", "formula": "q ~ size", "price": "price", "budget": "income",
    "alpha": "flat", "beta": "flat", "gamma": "size", "substitutes": [GAS], "scedastic": "size",
}  # fmt: skip
TRUTH = {
    "log_price": -20, "level[Intercept]": 90, "level[size]": 10, "gamma[q,Intercept]": 0.2,
    "gamma[q,size]": -0.05, "gamma[gas,Intercept]": 0.1, "gamma[gas,burners]": 0.05,
    "beta[Intercept]": -0.3, "beta[flat]": 0.1, "alpha[Intercept]": 2, "alpha[flat]": -0.6,
    "scedastic[size]": 0.1, "sigma": 6,
}  # fmt: skip


def equation(b, d):
    log_p, log_x = np.log(d.price), np.log(d.income)
    gas = (b["gamma[gas,Intercept]"] + b["gamma[gas,burners]"] * d.burners) * np.log(d.gas_price)
    bracket = (
        b["alpha[Intercept]"]
        + b["alpha[flat]"] * d.flat
        + (b["gamma[q,Intercept]"] + b["gamma[q,size]"] * d["size"]) * log_p
        + gas.where(d.has_gas == 1, 0)
        + (b["beta[Intercept]"] + b["beta[flat]"] * d.flat) * log_x
    )
    level = b["level[Intercept]"] + b["level[size]"] * d["size"]
    mean = level + b["log_price"] * log_p + bracket * d.income / d.price
    return mean.to_numpy(), (b["sigma"] * np.exp(b["scedastic[size]"] * d["size"])).to_numpy()


@pytest.fixture(scope="module")
def data():
    """Households without gas have neither its price nor a number of burners."""
    rng, n = np.random.default_rng(0), 1200
    has_gas = rng.integers(2, size=n)
    frame = pd.DataFrame(
        {
            "price": rng.uniform(2, 6, n),
            "income": rng.lognormal(4, 0.5, n),
            "size": rng.integers(1, 6, n),
            "flat": rng.integers(2, size=n),
            "has_gas": has_gas,
            "gas_price": np.where(has_gas, rng.uniform(2, 9, n), np.nan),
            "burners": np.where(has_gas, rng.integers(1, 5, n), np.nan),
        }
    )
    return frame.assign(q=rng.normal(*equation(TRUTH, frame)), w=frame["size"])


@pytest.fixture(scope="module")
def model(data):
    return bh.from_spec(SPEC, data)


def test_the_reference_case_matches_and_its_maximum_is_reached():
    model = bh.from_spec(CASE["spec"], case_data(CASE))
    assert_matches_case(model, CASE)
    fit = model.fit_ml()
    assert fit.converged
    assert fit.loglik >= CASE["loglik"] - 0.01


def test_the_weighted_model_fits_recs_by_ml_and_nuts():
    with pytest.warns(bh.BayesHurdleWarning, match="1 of 4,822 rows .* report zero kwh"):
        model = bh.from_spec({**CASE["spec"], "weights": "weight"}, survey("recs2001.csv"))
    ml, post = model.fit_ml(), model.sample(seed=1, cores=1, progress=False)
    assert (ml.converged, post.converged, ml.cov_type) == (True, True, "robust")
    assert ((post.params - ml.params).abs() < 0.25 * ml.se).all()
    by_ml, by_nuts = (fit.elasticity("electricity_price", draws=200) for fit in (ml, post))
    assert by_ml.loc["aggregate", "upper"] < 0
    assert by_nuts["estimate"].iloc[0] == pytest.approx(by_ml["estimate"].iloc[0], abs=0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.5, 1.5), min_size=len(TRUTH), max_size=len(TRUTH)))
def test_likelihood_and_predictions_follow_the_equation(model, data, factors):
    b = pd.Series(TRUTH) * factors
    (mean, sd), fixed = equation(b, data), model.at(b)
    np.testing.assert_allclose(model.loglik(b), stats.norm.logpdf(data.q, mean, sd), rtol=1e-9)
    expected = {"mean": mean, "mean_positive": mean, "sd": sd, "spending": mean * data.price}
    for what, values in (expected | {"p_positive": 1}).items():
        np.testing.assert_allclose(fixed.predict(what=what)["estimate"], values, rtol=1e-10)


def test_the_gradient_is_exact(model):
    assert_gradient_is_exact(model, TRUTH)


def test_ml_recovers_the_truth(model):
    fit = model.fit_ml()
    gap = (fit.params - pd.Series(TRUTH))[fit.params.index]
    assert fit.converged
    assert gap @ np.linalg.solve(fit.cov, gap) < stats.chi2.ppf(0.999, len(gap))


def test_with_constant_variance_ml_is_weighted_least_squares(data):
    fit = bh.HouseholdDemand("q ~ size", data, price="price", budget="income", weights="w").fit_ml()
    ratio, log_p = data.income / data.price, np.log(data.price)
    columns = {
        "log_price": log_p, "level[Intercept]": 1, "level[size]": data["size"],
        "gamma[q,Intercept]": ratio * log_p, "beta[Intercept]": ratio * np.log(data.income),
        "alpha[Intercept]": ratio,
    }  # fmt: skip
    root = np.sqrt(data.w)
    exact = np.linalg.lstsq(pd.DataFrame(columns).mul(root, axis=0), data.q * root)[0]
    assert (np.abs(fit.params[list(columns)] - exact) < 1e-3 * fit.se[list(columns)]).all()


@pytest.mark.parametrize("method", ["fit_ml", "fit_map"])
def test_units_change_nothing_when_no_trait_multiplies_a_log(data, method):
    other = data.assign(q=data.q * 1e4, price=data.price / 100, income=data.income * 1e3)
    first, second = (
        getattr(bh.HouseholdDemand("q ~ size", d, price="price", budget="income"), method)()
        for d in (data, other)
    )
    before, after = (fit.predict()["estimate"] for fit in (first, second))
    np.testing.assert_allclose(after / 1e4, before, rtol=1e-4)
    assert second.se["log_price"] / 1e4 == pytest.approx(first.se["log_price"], rel=1e-4)


def test_the_simulator_agrees_with_the_density(model, data):
    mean, sd = equation(TRUTH, data)
    drawn = model.at(TRUTH).simulate(seed=1)["q"]
    assert stats.kstest((drawn - mean) / sd, "norm").pvalue > 0.01
    assert model.at(TRUTH | {"sigma": 100}).simulate(seed=1)["q"].min() == 0


def test_a_price_counts_only_where_the_good_can_be_used(model, data):
    fixed = model.at(TRUTH)
    for filler in (0.0, -9.0, 123.0):
        filled = fixed.predict(data.fillna({"gas_price": filler}))
        pd.testing.assert_frame_equal(filled, fixed.predict())
    q0, q1 = (equation(TRUTH, data.assign(gas_price=data.gas_price + k))[0] for k in (0, 1))
    cross = fixed.elasticity("gas_price", amount=1)["estimate"]
    assert cross["aggregate"] == pytest.approx((q1.sum() / q0.sum() - 1) * data.gas_price.mean())
    assert cross["mean_micro"] == pytest.approx(((q1 / q0 - 1) * data.gas_price.fillna(0)).mean())
    by_owner = fixed.elasticity("gas_price", amount=1, by="has_gas")["estimate"]
    assert (by_owner[0] == 0).all()


def test_the_market_has_every_price_at_its_mean(model, data):
    fixed = model.at(TRUTH)
    common = data.assign(price=data.price.mean(), gas_price=data.gas_price.mean())
    q0, q1 = (equation(TRUTH, common.assign(income=data.income * k))[0].sum() for k in (1, 1.5))
    market = fixed.elasticity("income", 0.5).loc["market", "estimate"]
    assert market == pytest.approx((q1 / q0 - 1) / 0.5)
    curve = fixed.demand_curve(grid=[3])["estimate"]
    assert curve[3, "demand"] == pytest.approx(equation(TRUTH, common.assign(price=3))[0].mean())


def test_new_equipment_needs_its_price(model, data):
    fixed = model.at(TRUTH)
    with pytest.raises(bh.DataError, match=r"missing \(gas_price, burners\).*Set those columns"):
        fixed.scenario({"has_gas": 1})
    with pytest.warns(bh.BayesHurdleWarning, match="'has_gas' is left out of the effects"):
        assert np.isfinite(fixed.effects()["estimate"]).all()
    table = fixed.scenario({"has_gas": 1, "gas_price": 4, "burners": 2}, where="has_gas == 0")
    expected = equation(TRUTH, data.fillna({"gas_price": 4, "burners": 2}).assign(has_gas=1))[0]
    assert table.loc["mean_after", "estimate"] == pytest.approx(expected.mean())
    with pytest.raises(bh.SpecError, match="revenue is unknown"):
        fixed.scenario({"gas_price": {"add": 1}}, tax="gas_price")


def test_a_flag_in_words_changes_in_the_formula_too(data):
    words = data.assign(has_gas=np.where(data.has_gas, "yes", "no"))
    first, second = (
        bh.from_spec(SPEC | {"formula": "q ~ has_gas"}, d).fit_ml().scenario({"has_gas": off})
        for d, off in ((data, 0), (words, "no"))
    )
    pd.testing.assert_frame_equal(first, second)


def test_zeros_are_left_out_and_the_reports_rule_is_an_option(data):
    some = data.assign(q=data.q.where(data.index >= 30, 0))
    with pytest.warns(bh.BayesHurdleWarning, match="30 of 1,200 rows .* report zero q"):
        fixed = bh.from_spec(SPEC, some).at(TRUTH)
    assert fixed.nobs == 1170
    mean = equation(TRUTH, data)[0]
    np.testing.assert_allclose(fixed.predict(some)["estimate"], mean)
    ruled = np.where(some.q == 0, 90 + 10 * data["size"], mean)
    np.testing.assert_allclose(fixed.predict(some, zeros="level")["estimate"], ruled)
    with pytest.raises(bh.DataError, match="needs column 'q'"):
        fixed.predict(some.drop(columns="q"), zeros="level")


def test_a_model_survives_its_spec_its_blueprint_and_pickling(model, data):
    fixed = model.at(TRUTH)
    assert bh.from_spec(model.spec, data).loglik(TRUTH).sum() == pytest.approx(fixed.loglik)
    assert bh.from_spec(model.spec, record_of(model).data_summary).variables == model.variables
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fixed)).predict(), fixed.predict())


def test_doubtful_fits_say_so(model, data):
    assert "zero or negative in" in model.at(TRUTH | {"level[Intercept]": 0}).warnings[0]
    fit = bh.from_spec(SPEC, data.assign(price=3.0)).fit_ml()
    assert not fit.converged
    assert "'price' is the same in every household" in fit.warnings[-1]


@pytest.mark.parametrize(
    ("spec", "columns", "message"),
    [
        ({}, {"q": -1.0}, "quantity, column 'q', is negative"),
        ({}, {"q": 0.0}, "No rows are left"),
        ({}, {"price": 0.0}, "price, column 'price', is zero or negative"),
        ({}, {"income": -5.0}, "budget, column 'income', is zero or negative"),
        ({}, {"gas_price": 0.0}, "price of gas, column 'gas_price', is zero"),
        ({}, {"has_gas": 2}, "neither 0 nor 1"),
        ({}, {"has_gas": 0}, "is 0 in every row"),
        ({"price": 3}, {}, "name of a column"),
        ({"budget": "price"}, {}, "three different columns"),
        ({"substitutes": [GAS | {"name": "q"}]}, {}, "outcome's name"),
        ({"substitutes": [GAS, GAS]}, {}, "`name` of its own"),
        ({"substitutes": [{"name": "gas"}]}, {}, "needs 'price'"),
        ({"beta": "sise"}, {}, "Did you mean 'size'"),
    ],
)
def test_bad_input_is_refused(data, spec, columns, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        bh.from_spec(SPEC | spec, data.assign(**columns))


def test_the_pymc_model_has_the_same_likelihood(model):
    built = model.to_pymc(flat=True)
    origin = {name: np.zeros_like(value) for name, value in built.initial_point().items()}
    centre = record_of(model).layout.natural(np.zeros(len(TRUTH)))
    expected = model.loglik(dict(zip(model.parameter_names, centre, strict=True))).sum()
    assert built.compile_logp(mode="FAST_COMPILE")(origin) == pytest.approx(expected)
