"""Estimates and standard errors under a design, against R's survey package."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from tests.designed import JACKKNIFE, STRATIFIED, clustered, hurdle, jackknifed, with_replicates
from tests.support import case_data, reference_cases, survey

CASES = reference_cases("designs")


@pytest.mark.parametrize("name", CASES)
def test_real_surveys_match_r(name):
    case = CASES[name]
    fit = bh.from_spec(case["spec"], case_data(case)).fit_ml(progress=False)
    params, se = pd.Series(case["params"]), pd.Series(case["se"])
    np.testing.assert_allclose(fit.params[params.index], params, rtol=5e-5)
    np.testing.assert_allclose(fit.se[se.index], se, rtol=0.03)
    assert fit.converged
    assert fit.df == case.get("df", 17)


def test_a_gamma_hurdle_gives_the_designs_own_total():
    design = CASES["recs_gas"]["spec"]["design"]
    model = bh.Hurdle(
        "gas ~ 1", survey("recs2015.csv.gz"), selection="1", dist="gamma", design=design
    )
    total = model.fit_ml(progress=False).total(progress=False).iloc[0] / 1e9
    assert total["estimate"] == pytest.approx(41.22, abs=0.005)
    assert total["se"] == pytest.approx(1.068, rel=0.003)
    assert total["upper"] - total["lower"] == pytest.approx(
        2 * stats.t.ppf(0.975, 95) * total["se"]
    )


def stratified_jackknife(data):
    same_stratum = np.kron(np.eye(8), np.ones((3, 3)))
    return with_replicates(data, 1 + 0.5 * same_stratum - 1.5 * np.eye(24))


def lonely(data):
    return data[data.unit > 1]


# From survey 4.1.1 on `clustered()`: the errors of svyglm(log(y) ~ x) among buyers, of svytotal(~y)
# and of svymean(~y). Replicate designs have mse=TRUE. That release centres a lonely unit's total on
# zero, where we take the mean unit, so one of its values does not apply.
FROM_R = {
    "strata": (None, {}, None, [0.050483967, 0.0335967, 15989.782, 0.24640624]),
    "fpc": (
        None, {"fpc": "units_in_population"}, None,
        [0.041572273, 0.026649448, 12687.423, 0.20284324],
    ),
    "rows": (None, {"psu": None}, None, [0.029510571, 0.028466017, 6691.8138, 0.14439945]),
    "units": (
        None, {"strata": None, "psu": "unit"}, None,
        [0.066885463, 0.033233541, 17495.938, 0.31628061],
    ),
    "subset": (None, {}, "x > 1.2", [0.31610212, 0.15645034, 6180.5166, 0.53890903]),
    "adjust": (
        lonely, {"lonely_psu": "adjust"}, None, [0.054427688, 0.035246889, np.nan, 0.25741632],
    ),
    "average": (
        lonely, {"lonely_psu": "average"}, None, [0.058139754, 0.037613002, 16292.51, 0.27432592],
    ),
    "certainty": (
        lonely, {"lonely_psu": "certainty"}, None, [0.05438476, 0.035183741, 15240.247, 0.2566084],
    ),
    "jk1": (jackknifed, JACKKNIFE, None, [0.068391738, 0.035320683, 17495.938, np.nan]),
    "jkn": (
        stratified_jackknife, {**JACKKNIFE, "method": "jkn", "scale": 2 / 3}, None,
        [0.051426087, 0.034346603, 15989.782, np.nan],
    ),
}  # fmt: skip
#: R recomputes a mean under each replicate, where we linearise it.
REPLICATED_MEANS = {"jk1": 0.31801791, "jkn": 0.24765226}


@pytest.mark.parametrize("name", FROM_R)
def test_each_kind_of_design_matches_r(name):
    prepare, design, subset, expected = FROM_R[name]
    data = prepare(clustered()) if prepare else clustered()
    design = design if "replicates" in design else STRATIFIED | design
    fit = hurdle(data, design, selection="1", subset=subset).fit_ml(progress=False)
    # With calibration each household's prediction is its own outcome.
    total, mean = (f(calibration="additive")["se"].item() for f in (fit.total, fit.average))
    found, known = [*fit.se[["amount[Intercept]", "amount[x]"]], total, mean], ~np.isnan(expected)
    np.testing.assert_allclose(np.array(found)[known], np.array(expected)[known], rtol=1e-4)
    if name in REPLICATED_MEANS:
        assert mean == pytest.approx(REPLICATED_MEANS[name], rel=0.01)


@pytest.mark.parametrize(
    ("method", "scale"),
    [
        ({"method": "brr"}, 1 / 6),
        ({"method": "bootstrap"}, 1 / 6),
        ({"method": "Fay", "rho": 0.3}, 1 / (6 * 0.7**2)),
        ({"method": "jk1"}, 5 / 6),
        ({"method": "sdr"}, 4 / 6),
        ({"scale": 0.2}, 0.2),
        ({"scale": [0.1, 0.2, 0.3, 0.0, 0.5, 0.6]}, np.array([0.1, 0.2, 0.3, 0.0, 0.5, 0.6])),
    ],
)
def test_replicate_covariances_are_those_of_separate_weighted_fits(method, scale):
    factors = np.random.default_rng(0).poisson(1.0, (24, 6))
    data = with_replicates(clustered(), factors)
    fit = hurdle(data, {"weights": "w", "replicates": "r?", **method}).fit_ml(progress=False)
    refits = [hurdle(data, None, weights=f"r{j}").fit_ml(draws=1).params for j in range(6)]
    gaps = np.array(refits) - fit.params.to_numpy()
    np.testing.assert_allclose(fit.cov, (gaps.T * scale) @ gaps, rtol=2e-3, atol=1e-7)
    assert fit.df == 5
