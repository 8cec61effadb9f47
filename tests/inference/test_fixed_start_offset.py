"""`fixed`, `start` and `offset(...)` in every family."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.layout import Layout
from bayeshurdle.core.parameters import correlations
from bayeshurdle.core.predictors import Predictors
from tests.small_models import FAMILIES, SPECS, households, sampled, small_model
from tests.support import case_data, reference_cases

_GAS = {"name": "gas", "price": "gas_price"}
#: By family: a coefficient, a positive parameter, and the spec with `terms` in that equation.
CASES = {
    "Hurdle": ("amount[x]", "sigma", lambda terms: {"formula": f"gas ~ {terms}"}),
    "DemandSystem": (
        "corner[gas,x]",
        "sigma[gas]",
        lambda terms: {"goods": [SPECS["DemandSystem"]["goods"][0], {**_GAS, "corner": terms}]},
    ),
    "StockChange": (
        "stock[gas,x]",
        "sigma[gas]",
        lambda terms: {"goods": [{**SPECS["StockChange"]["goods"][0], "stock": terms}]},
    ),
    "MDCEV": ("taste[gas,x]", "scale", lambda terms: {"goods": [{**_GAS, "taste": terms}]}),
    "HouseholdDemand": ("level[x]", "sigma", lambda terms: {"formula": f"power ~ {terms}"}),
}


def model_of(family, terms="x", data=None, **options):
    return small_model(family, data, **CASES[family][2](terms), **options)


@cache
def free_fit(family):
    return model_of(family).fit_ml(draws=50)


@pytest.mark.parametrize("family", FAMILIES)
def test_parameters_fixed_at_their_estimates_cost_nothing_and_do_not_count(family):
    free, names = free_fit(family), list(CASES[family][:2])
    fit = model_of(family, fixed=free.params[names].to_dict()).fit_ml(draws=50)
    assert fit.loglik == pytest.approx(free.loglik, abs=1e-5)
    assert fit.params[names].equals(free.params[names])
    assert (fit.se[names] == 0).all()
    assert fit.aic == pytest.approx(free.aic - 4, abs=1e-4)
    assert fit.bic == pytest.approx(free.bic - 2 * np.log(fit.nobs), abs=1e-4)
    table = fit.summary().to_frame()
    assert set(table.index[table.fixed == "fixed"]) == set(names)
    assert table.p[names].isna().all()


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(f, marks=[pytest.mark.slow] * (f in ("DemandSystem", "MDCEV")))
        for f in FAMILIES
    ],
)
def test_an_offset_is_a_term_with_its_coefficient_fixed(family, tmp_path):
    free, slope = free_fit(family), CASES[family][0]
    value = float(free.params[slope] + 0.5 * free.se[slope])
    held = model_of(family, fixed={slope: value}).fit_ml(draws=50)
    offset = model_of(family, f"1 + offset({value} * x)").fit_ml(draws=50)
    assert offset.aic == pytest.approx(held.aic, abs=1e-4)
    assert slope not in offset.params
    for smaller in (held, offset):
        test = bh.lr_test(free, smaller)
        assert (test.df, test.statistic) == (1, pytest.approx(0.5**2, rel=0.3))
    offset.save(tmp_path / "fit.nc", data=False)
    new = households(5, seed=1)
    predictions = [
        fit.predict(new, draws=2).estimate for fit in (held, bh.load(tmp_path / "fit.nc"))
    ]
    np.testing.assert_allclose(*predictions, rtol=1e-3)
    effects = [fit.effects("x", data=new, draws=2).estimate for fit in (held, offset)]
    np.testing.assert_allclose(*effects, rtol=1e-2, atol=1e-6)


@pytest.mark.parametrize("equation", ["selection", "purchase", "scedastic"])
def test_an_offset_in_each_other_equation_of_a_hurdle(equation):
    held = small_model("Hurdle", **{equation: "z + x"}, fixed={f"{equation}[x]": -0.3})
    offset = small_model("Hurdle", **{equation: "z - offset(0.3 * x)"})
    params = dict.fromkeys(offset.parameter_names, 0.7)
    np.testing.assert_allclose(offset.loglik(params), held.loglik(params))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_nuts_keeps_a_fixed_value(family):
    free, name = free_fit(family), CASES[family][1]
    posterior = sampled(model_of(family, fixed={name: free.params[name]}), draws=200)
    assert posterior.params[name] == pytest.approx(free.params[name], rel=1e-12)
    assert posterior.se[name] < 1e-12
    assert not any(name in text for text in posterior.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_start_near_the_maximum_reaches_it(family):
    free = free_fit(family)
    for start in (free.params, free.params[list(CASES[family][:2])] * 1.1):
        fit = free.model.fit_ml(start=start.to_dict(), draws=50)
        assert fit.loglik == pytest.approx(free.loglik, abs=1e-4)


def test_a_start_chooses_the_peak():
    case = reference_cases("hurdle")["apple_ptobit"]
    model = bh.from_spec(case["spec"], case_data(case))
    assert model.fit_ml(start=case["params"]).loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert model.fit_ml().loglik > case["loglik"] + 1


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_values_are_refused_by_name(family):
    model, name = free_fit(family).model, CASES[family][1]
    faults = [
        ({f"{name}x": 1.0}, "not in the model. Did you mean"),
        ({name: -1.0}, "Choose a value inside"),
        ({name: np.nan}, "needs a finite number"),
        ({name: "1"}, "needs a finite number"),
        ([1.0], "must map names to numbers"),
    ]
    for values, words in faults:
        with pytest.raises(bh.SpecError, match=f"`fixed`.*{words}"):
            model_of(family, fixed=values)
        with pytest.raises(bh.SpecError, match=f"`start`.*{words}"):
            model.fit_ml(start=values)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_infinite_offset_is_refused(family):
    data = households().assign(years=lambda d: np.where(d.index == d.gas.idxmax(), 0.0, 1.0))
    with pytest.raises(bh.DataError, match=r"The offset .* is infinite.* in 1 row"):
        model_of(family, "x + offset(np.log(years))", data)


PAIRS = ["selection,amount", "selection,purchase", "amount,purchase"]


def test_fixed_correlations_must_fit_together():
    fixed = pd.Series([0.9, 0.9, -0.9], [f"rho[{pair}]" for pair in PAIRS])
    with pytest.raises(bh.SpecError, match=r"`fixed`.*positive definite"):
        small_model("Hurdle", purchase="1", correlated=True, fixed=fixed)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_free_correlations_stay_valid_beside_any_fixed_one(count):
    names, rng = list("abcde"[:count]), np.random.default_rng(0)
    for held in correlations(names):
        layout = Layout(correlations(names), Predictors(()), {}, None, {held.name: 0.9})
        u = 1.5 * rng.standard_normal((100, len(layout)))
        matrices, values = np.tile(np.eye(count), (100, 1, 1)), layout.natural(u)
        matrices[:, *np.triu_indices(count, 1)] = values
        assert (np.linalg.eigvalsh(matrices, UPLO="U") > 0).all()
        np.testing.assert_allclose(layout.standardised(values), u, atol=1e-6)


@pytest.mark.parametrize("pair", PAIRS)
def test_a_correlation_fixed_at_zero_is_one_that_is_left_out(pair):
    options = {"purchase": "1", "corner": False, "dist": "lognormal"}
    held = small_model("Hurdle", correlated=True, fixed={f"rho[{pair}]": 0}, **options)
    absent = small_model("Hurdle", correlated=[own for own in PAIRS if own != pair], **options)
    params = dict.fromkeys(absent.parameter_names, 0.7)
    np.testing.assert_allclose(held.loglik(params), absent.loglik(params))
    with pytest.raises(bh.SpecError, match="given the other correlations"):
        held.loglik(dict.fromkeys(absent.parameter_names, 0.72))
