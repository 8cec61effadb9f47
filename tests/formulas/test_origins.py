"""Where a variable's zero lies, and its unit, change no prediction. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.awkward import awkward_survey
from tests.small_models import FAMILIES, households, sampled

METHODS = {
    "ml": lambda m: m.fit_ml(),
    "map": lambda m: m.fit_map(),
    "nuts": lambda m: sampled(m, 1000),
}
MOVED = "The scedastic terms are measured from their means"


def survey(first=2018, last=2019):
    d = awkward_survey((first, last))
    return d.assign(y=d.y * np.exp(1 + 0.6 * d.rural * (d.year - first) / (last - first)))


def assert_same_fit(raw, centred):
    """Estimates agree closely. Intervals come from other draws, so only within their noise."""
    assert raw.converged and raw.loglik == pytest.approx(centred.loglik, abs=1e-3)
    found, expected = (fit.predict(record_of(fit.model).rows.frame[:20]) for fit in (raw, centred))
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=2e-3)
    np.testing.assert_allclose(found.upper - found.lower, expected.upper - expected.lower, rtol=0.2)
    assert [text for text in raw.warnings if MOVED not in text] == list(centred.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_an_interaction_with_a_calendar_year_is_found(method):
    data = survey()
    fit = METHODS[method](bh.Hurdle("y ~ rural * year", data, selection="1"))
    # For log-normal amounts it is a difference in differences of the buyers' mean logs.
    cells = np.log(data.y[data.buys]).groupby([data.rural, data.year]).agg(["mean", "sem"])
    assert fit.params["amount[rural:year]"] == pytest.approx(
        cells["mean"] @ [1, -1, -1, 1], abs=0.015 if method == "nuts" else 1e-3
    )
    assert fit.se["amount[rural:year]"] == pytest.approx(np.hypot.reduce(cells["sem"]), rel=0.1)
    assert fit.params["amount[rural:year]"] == pytest.approx(0.61, abs=0.02)
    assert fit.converged and not fit.warnings


CALENDAR = [
    {"formula": "y ~ year + I(year**2)"},
    {"formula": "y ~ year + I(year**2) + I(year**3)"},
    {"formula": "y ~ rural * (year + I(year**2) + I(year**3))"},
    {"formula": "y ~ region * year", "selection": "region * (year + I(year**2))"},
    {"formula": "y ~ 0 + region + region:year", "selection": "0 + region + year"},
    {"formula": "y ~ 0 + year + region", "dist": "boxcox"},
    {"formula": "y ~ age * year", "corner": True, "dist": "normal", "selection": None},
    {"formula": "y ~ year", "scedastic": "year"},
    {"formula": "y ~ year", "scedastic": "rural * year"},
    {"formula": "y ~ year", "scedastic": "year + I(year**2)"},
]


@pytest.mark.parametrize("method", ["ml", "map"])
@pytest.mark.parametrize("spec", CALENDAR, ids=lambda spec: " | ".join(map(str, spec.values())))
def test_a_calendar_year_gives_the_fit_of_the_centred_one(spec, method):
    data = survey(2010, 2019)
    raw, centred = (
        METHODS[method](bh.Hurdle(data=d, **{"selection": "1", **spec}))
        for d in (data, data.assign(year=data.year - 2015))
    )
    assert_same_fit(raw, centred)


def test_nuts_samples_the_cube_of_a_calendar_year():
    model = bh.Hurdle("y ~ year + I(year**2) + I(year**3)", survey(2010, 2019), selection="1")
    fit = sampled(model, 1000)
    assert fit.converged
    np.testing.assert_allclose(fit.predict(), model.fit_ml().predict(), rtol=0.03)


def spreading(slope):
    """In the year zero, sigma would be exp(-2018 × slope)."""
    data = survey()
    data["y"] = data.buys * np.exp(0.5 * data.e * np.exp(slope * (data.year - 2018)))
    return data


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slope", [-0.6, 0.6])
def test_a_scedastic_year_that_sigma_cannot_hold_is_measured_from_its_mean(slope, method):
    data = spreading(slope)
    fit = METHODS[method](bh.Hurdle("y ~ 1", data, selection="1", scedastic="year"))
    logs = np.log(data.y[data.buys]).groupby(data.year).std(ddof=0)
    assert fit.params["scedastic[year]"] == pytest.approx(np.log(logs[2019] / logs[2018]), abs=0.01)
    assert fit.params["sigma"] == pytest.approx(np.exp(np.log(logs)[data.year].mean()), rel=0.01)
    assert fit.converged and [MOVED in text for text in fit.warnings] == [True]


def test_a_moved_origin_serves_effects_new_data_and_saved_fits(tmp_path):
    data = spreading(0.6)
    raw, centred = (
        bh.Hurdle("y ~ 1", data, selection="1", scedastic=terms).fit_ml()
        for terms in ("year", "center(year)")
    )
    assert_same_fit(raw, centred)
    for ask in (lambda fit: fit.effects(), lambda fit: fit.scenario({"year": 2020})):
        np.testing.assert_allclose(ask(raw).estimate, ask(centred).estimate, rtol=1e-3)
    assert raw.model.loglik(raw.params).sum() == pytest.approx(raw.loglik)
    for keep in (True, False):
        raw.save(tmp_path / "fit.nc", data=keep)
        loaded = bh.load(tmp_path / "fit.nc")
        np.testing.assert_allclose(loaded.predict(data[:9]), raw.predict(data[:9]))
        if keep:
            np.testing.assert_allclose(loaded.predict(draws=5), raw.predict(draws=5))
            assert loaded.model.fit_ml().loglik == pytest.approx(raw.loglik)


def test_the_prior_of_a_scedastic_year_is_that_of_the_centred_one():
    raw, centred = (
        bh.Hurdle("y ~ 1", spreading(0.0)[:200], selection="1", scedastic=terms)
        for terms in ("year", "center(year)")
    )
    np.testing.assert_allclose(raw.prior_check(draws=50), centred.prior_check(draws=50), rtol=1e-6)
    with pytest.warns(bh.BayesHurdleWarning, match=MOVED):
        sigma = raw.prior_predictive(50, seed=0).prior["sigma"]
    np.testing.assert_allclose(sigma, centred.prior_predictive(50, seed=0).prior["sigma"])


def test_pymc_is_not_handed_a_sigma_that_it_cannot_hold():
    with pytest.raises(bh.SpecError, match=r"center\(year\)"):
        bh.Hurdle("y ~ 1", spreading(0.6), selection="1", scedastic="year").to_pymc()


def test_an_origin_that_sigma_can_hold_is_kept():
    fit = bh.Hurdle("y ~ 1", spreading(0.6).eval("t = year - 1990"), selection="1", scedastic="t")
    params = fit.fit_ml().params
    assert params["sigma"] * np.exp(28 * params["scedastic[t]"]) == pytest.approx(0.5, rel=0.1)


def held_back(fit):
    return [text for text in fit.warnings if text.code == "prior_shrinkage"]


@pytest.mark.parametrize("method", ["map", "nuts"])
@pytest.mark.parametrize("terms", ["rural * year", "year * rural", "region + rural * year"])
def test_a_coefficient_that_only_the_prior_keeps_finite_is_named(terms, method):
    data = survey().iloc[:300]
    assert not held_back(METHODS[method](bh.Hurdle("y ~ 1", data, selection=terms)))
    everyone_buys = (data.rural == 1) & (data.year == 2019)
    data = data.assign(y=np.where(everyone_buys, np.exp(data.e), data.y))
    (text,) = held_back(METHODS[method](bh.Hurdle("y ~ 1", data, selection=terms)))
    assert "selection[" in text and "amount[" not in text


@pytest.mark.parametrize("width", [1, 16])
def test_a_steep_slope_that_the_prior_holds_back_is_named_however_it_is_spread(width):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(800, width))).add_prefix("x")
    index = 10 * x.sum(axis=1) / np.sqrt(width) + rng.normal(size=800)
    data = x.assign(y=(index > 0) * rng.lognormal(size=800))
    model = bh.Hurdle("y ~ 1", data, selection=" + ".join(x))
    ml, mode = model.fit_ml(), model.fit_map()
    assert ml.converged
    assert (ml.params - mode.params)["selection[x0]"] > 0.5 * mode.se["selection[x0]"]
    assert "selection[x" in held_back(mode)[0]


def random_terms(rng):
    """Each product or power comes with its lower terms, so a shift keeps the formula's span."""
    a, b = rng.permutation(["x", "z"])
    forms = ["{a}", "{a} + {b}", "{a} * {b}", "{a} + I({a}**2)", "kind * {a}", "kind / {a}"]
    forms += ["poly({a}, 2) + {b}", "{a} + I({a}**2) + I({a}**3)", "flag * {a} + scale({b})"]
    return str(rng.choice(forms)).format(a=a, b=b)


def random_spec(family, rng):
    first, second, third = (random_terms(rng) for _ in range(3))
    gas = {"name": "gas", "price": "gas_price"}
    power = {"name": "power", "price": "power_price"}
    return {
        "Hurdle": {
            "formula": f"gas ~ {first}",
            "selection": second,
            "dist": str(rng.choice(["lognormal", "normal", "ihs", "gamma"])),
            "scedastic": rng.choice([None, "x", "flag * z", "z + I(z**2)"]),
        },
        "DemandSystem": {"goods": [power, {**gas, "corner": first}], "demographics": second},
        "StockChange": {
            "goods": [{**gas, "corner": first, "stock": second, "uses": "uses_gas"}],
            "demographics": third,
        },
        "MDCEV": {
            "goods": [{**gas, "taste": first}, {**power, "name": "oil", "taste": second}],
            "profile": "log",
        },
        "HouseholdDemand": {
            "formula": f"power ~ {first}",
            "price": "power_price",
            "alpha": second,
            "scedastic": rng.choice([None, "x", "x * z"]),
        },
    }[family] | {"model": family, **({} if family == "Hurdle" else {"budget": "budget"})}


QUICK = {"Hurdle": 6, "DemandSystem": 1, "HouseholdDemand": 2}


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param(family, seed, marks=[pytest.mark.slow] * (seed >= QUICK.get(family, 0)))
        for family in FAMILIES
        for seed in range(30 if family == "Hurdle" else 6)
    ],
)
def test_shifting_or_rescaling_regressors_changes_no_prediction(family, seed):
    rng, data = np.random.default_rng([seed, len(family)]), households(500, seed)
    data = data.assign(
        kind=rng.choice(list("abc"), 500),
        flag=rng.integers(2, size=500),
        oil=data.power * (rng.random(500) < 0.6),
    )
    spec = random_spec(family, rng)
    moved = data.assign(
        **{
            name: (data[name] + rng.uniform(-500, 500))
            * rng.choice([-1, 1])
            * 10 ** rng.uniform(-4, 4)
            for name in ("x", "z", "flag")
        }
    )
    for method in ("ml", "map"):
        found, expected = (METHODS[method](bh.from_spec(spec, d)) for d in (moved, data))
        assert found.converged == expected.converged
        assert found.loglik == pytest.approx(expected.loglik, abs=0.01)
        np.testing.assert_allclose(
            *(
                fit.predict(good=fit.model.outcomes[0], draws=1).estimate
                for fit in (found, expected)
            ),
            rtol=2e-3,
            atol=1e-3,
        )
