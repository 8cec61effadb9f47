"""The demand system's likelihood, against reference values and a direct evaluation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import least_squares

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.demand.systems import direct_loglik, direct_shares, made_up, rows_loglik
from tests.support import assert_gradient_is_exact, assert_matches_case, case_data, reference_cases

CASES = reference_cases("demand_system")


@pytest.mark.parametrize("name", CASES)
def test_reference_case_matches_and_its_maximum_is_reached(name):
    case = CASES[name]
    model = bh.from_spec(case["spec"], case_data(case))
    assert_matches_case(model, case)
    result = model.fit_ml()
    assert result.converged
    assert result.loglik > case["loglik"] - 0.01


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    count=st.integers(1, 5),
    form=st.sampled_from(["proper", "published", "uncorrected"]),
    errors=st.sampled_from(["spending", "share"]),
    correlated=st.booleans(),
    symmetric=st.booleans(),
    residual=st.sampled_from([None, "free", "homogeneous"]),
    outcome=st.sampled_from(["spending", "share"]),
    quadratic=st.booleans(),
    index_constant=st.sampled_from([0.0, 1.5]),
)
def test_every_option_agrees_with_a_direct_evaluation(count, residual, **options):
    if residual:
        options |= {"residual_price": "p_rest", "homogeneous": residual == "homogeneous"}
    model, params, data = made_up(count, rows=60, **options)
    expected = [direct_loglik(model.spec, params, row) for row in data.to_dict("records")]
    np.testing.assert_allclose(model.loglik(params), expected, rtol=1e-9)


@pytest.mark.parametrize("form", ["proper", "published", "uncorrected"])
def test_gradient_is_exact(form):
    model, params, _ = made_up(4, form=form, correlated=True, residual_price="p_rest")
    assert_gradient_is_exact(model, params)


@pytest.mark.parametrize(
    ("form", "errors"), [("proper", "spending"), ("proper", "share"), ("published", "spending")]
)
def test_only_the_proper_form_sums_to_one(form, errors):
    model, params, data = made_up(3, correlated=True, form=form, errors=errors)
    nodes, weights = np.polynomial.legendre.leggauss(28)
    top = 0.9 * data["budget"][0]
    bought = [(1, top * (x + 1) / 2, top * w / 2) for x, w in zip(nodes, weights, strict=True)]
    states = np.array(list(itertools.product(bought, *[[(0, 0, 1), (1, 0, 1), *bought]] * 2)))
    grid = data.iloc[[0] * len(states)].assign(
        y0=states[:, 0, 1], y1=states[:, 1, 1], y2=states[:, 2, 1],
        has1=states[:, 1, 0], has2=states[:, 2, 0],
    )  # fmt: skip
    total = np.exp(rows_loglik(model, params, grid)) @ states[:, :, 2].prod(axis=1)
    assert total == pytest.approx(1, abs=1e-5) if form == "proper" else total < 0.95
    assert (record_of(model).family.improper is None) == (form == "proper")


def test_the_graph_does_not_grow_with_the_number_of_patterns():
    model, params, data = made_up(8, rows=400, correlated=True)
    assert len((data[model.outcomes] > 0).drop_duplicates()) > 80
    assert len(record_of(model).family.pieces(record_of(model).rows.columns)) < 50
    expected = [direct_loglik(model.spec, params, row) for _, row in data[:5].iterrows()]
    np.testing.assert_allclose(model.loglik(params)[:5], expected, rtol=1e-9)


def test_homogeneous_demand_ignores_a_common_rise_in_prices_and_budget():
    model, params, data = made_up(3, residual_price="p_rest", homogeneous=True)
    nominal = ["budget", "p0", "p1", "p2", "p_rest"]
    dearer = data.assign(**{name: 3 * data[name] for name in nominal})
    before, after = (model.at(params).predict(d, "latent_share") for d in (data, dearer))
    np.testing.assert_allclose(after, before, atol=1e-12)


def test_a_residual_price_of_one_changes_nothing():
    model, params, data = made_up(3)
    spec = model.spec | {"residual_price": "p_rest", "homogeneous": True}
    other = bh.from_spec(spec, data.assign(p_rest=1.0))
    np.testing.assert_allclose(other.loglik(params), model.loglik(params))


def test_goods_with_the_same_equipment_count_its_ownership_once():
    model, params, data = made_up(3)
    data = data[data["has1"] == data["has2"]]
    spec = model.spec
    spec["goods"][2] = {**spec["goods"][2], "owns": "has1", "ownership": None}
    shared = {name: value for name, value in params.items() if "ownership[y2" not in name}
    index = params["ownership[y2,Intercept]"] + params["ownership[y2,size]"] * data["size"]
    second = stats.norm.logcdf((2 * data["has2"] - 1) * index)
    np.testing.assert_allclose(
        bh.from_spec(spec, data).loglik(shared),
        bh.from_spec(model.spec, data).loglik(params) - second,
    )


def test_a_whole_number_weight_is_a_repeated_household():
    model, _, data = made_up(2, rows=300, correlated=True)
    data = data.assign(weight=1 + np.arange(len(data)) % 3)
    weighted = bh.from_spec(model.spec | {"weights": "weight"}, data).fit_ml()
    repeated = bh.from_spec(model.spec, data.loc[data.index.repeat(data["weight"])]).fit_ml()
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-5)


def test_one_uncorrected_good_has_the_least_squares_fit():
    """With one good, the share is quadratic in the log price, with restricted coefficients."""
    model, params, data = made_up(1, rows=200, form="uncorrected", demographics="1")
    names = [name for name in params if not name.startswith("sigma")]

    def residuals(values):
        trial = dict(zip(names, values, strict=True))
        shares = [direct_shares(model.spec, trial, row)[0] for row in data.to_dict("records")]
        return data["y0"] - data["budget"] * shares

    best = least_squares(residuals, np.zeros(3), xtol=1e-12)
    pd.testing.assert_series_equal(
        model.fit_ml().params[names], pd.Series(best.x, names), atol=1e-5, check_names=False
    )
