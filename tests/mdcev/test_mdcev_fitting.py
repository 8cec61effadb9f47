"""Recovery of known parameters, the sharp form's procedure, and the real surveys."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.nuts import sample_by_engine
from bayeshurdle.inference.posterior import posterior_in
from tests.mdcev.oracle import CAR, GOODS, TRUTH, Driver, car_model, shoppers, shopping
from tests.support import ROOT, survey

SMOOTH = bh.mdcev.published_params(0.15)
NUTS = {"seed": 1, "progress": False}


def straightened(model):
    return record_of(model).coordinates(record_of(model)).sampled


def assert_recovers(result, truth):
    errors = (result.params - pd.Series(truth)) / result.se
    assert errors.abs().max(skipna=False) < 3.3


def car_tax(result):
    """The share of owners among 40 households, and its change if the fixed cost rises by 10%."""
    table = result.scenario(
        {"fixed_cost": {"scale": 1.1}},
        data=record_of(result.model).rows.frame[:40],
        what="p_positive",
    )
    return table.loc[["mean_before", "mean_change"]]


@pytest.fixture(scope="module")
def fit():
    return car_model(bh.mdcev.synthetic()).fit_ml()


def test_the_generator_is_seeded_and_labelled():
    data = bh.mdcev.synthetic(300, seed=4)
    assert data.attrs["synthetic"]
    assert data.equals(bh.mdcev.synthetic(300, seed=4))
    assert not data.equals(bh.mdcev.synthetic(300, seed=5))


def test_ml_recovers_the_generator(fit):
    assert fit.converged
    assert_recovers(fit, SMOOTH)


def test_ml_intervals_follow_the_ridge(fit):
    """The share of owners is known about as well as a sample proportion, whatever the curvature."""
    owners = fit.scenario({"rural": {"add": 0}}, what="p_positive", draws=200).loc["mean_before"]
    binomial = 2 * 1.96 * np.sqrt(0.25 / 4000)
    assert 0.5 * binomial < owners["upper"] - owners["lower"] < 1.3 * binomial


# The first two end on a bound, one at each end of the ridge, and the rest just short of one.
@pytest.mark.parametrize("seed", [2, 6, 3, 55, 56, 60, 65, 81])
def test_ml_intervals_hold_at_the_ends_of_the_ridge(seed):
    fit = car_model(bh.mdcev.synthetic(2000, seed)).fit_ml()
    assert fit.converged == (seed not in (2, 6))
    assert not any("all intervals take it as known" in text for text in fit.warnings)
    owners = fit.scenario({"rural": {"add": 0}}, what="p_positive", draws=200).loc["mean_before"]
    binomial = 2 * 1.96 * np.sqrt(0.25 / 2000)
    assert owners["upper"] - owners["lower"] == pytest.approx(binomial, rel=0.3)
    # The two ends of the ridge imply changes of about -0.028 and -0.046.
    assert 0.007 < car_tax(fit).eval("upper - lower")["mean_change"] < 0.025
    profile, summary = fit.profile("curvature"), fit.summary().to_frame().loc["curvature"]
    np.testing.assert_allclose(
        summary[["lower", "upper"]], [profile.lower, profile.upper], atol=0.03
    )


@pytest.mark.parametrize("fixed", [{"curvature": 0.2}, {"translation[km]": 0.8}])
def test_nuts_keeps_its_usual_coordinates_where_there_is_no_ridge(fixed):
    model = car_model(bh.mdcev.synthetic(200), fixed=fixed)
    assert straightened(model) is record_of(model)


def with_ownership(binds, **options):
    """Unless the fixed cost `binds`, every household that wants to drive owns a car."""
    build = partial(bh.MDCEV, [{**CAR, "ownership": "1"}], budget="income", profile="gamma")
    data = bh.mdcev.synthetic(300)
    if not binds:
        values = [0.3, 10.0, 0.3, 0.2, -3.6, 0.3, 4.0]
        truth = build(data).at(dict(zip(build(data).parameter_names, values, strict=True)))
        data = truth.simulate(seed=1)  # Seed 0 would reuse the numbers that made the traits.
    return build(data, **options)


def test_an_ownership_intercept_that_the_data_bound_converges_at_the_first_attempt():
    """In the usual coordinates its ridge with the translation leaves an ESS of about 100."""
    assert with_ownership(binds=True).sample(tune=400, **NUTS).converged


def test_an_ownership_intercept_on_a_plateau_has_the_posterior_of_the_usual_coordinates():
    model = with_ownership(binds=False)
    assert straightened(model) is not record_of(model)
    ours = model.sample(target_accept=0.9, **NUTS)
    settings = Settings(target_accept=0.9, progress=False)
    usual = sample_by_engine(
        posterior_in(Coordinates.usual(record_of(model)), settings, seed=1), settings
    )
    assert record_of(ours).names == record_of(usual).names
    assert ((ours.params - usual.params) / usual.se).abs().max() < 0.3


def test_nuts_recovers_the_generator():
    model = car_model(bh.mdcev.synthetic(1500))
    posterior = model.sample(200, chains=2, cores=1, **NUTS)
    assert posterior.model is model
    assert_recovers(posterior, SMOOTH)
    # Power-scaling reads the log posterior, which must not keep the Jacobian of other coordinates.
    fit, bound = record_of(posterior), record_of(model)
    assert straightened(model) is not bound
    u = bound.layout.standardised(fit.chains[0, ::10])
    gaps = fit.sampler_stats["lp"][0, ::10] - [bound.likelihood.posterior(own)[0] for own in u]
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(
    ("ownership", "priors"),
    [
        (False, None),
        (False, {"curvature": "beta(2, 5)", "translation": "gamma(2, 1)"}),
        (True, None),
        ("binds", None),
        (True, {"ownership": "student_t(4, 1, 1)", "threshold_sd": "half_normal(1)"}),
    ],
)
def test_straightening_the_ridge_leaves_the_posterior_as_it_is(ownership, priors):
    if ownership:
        model = with_ownership(binds=ownership == "binds", priors=priors)
    else:
        model = car_model(bh.mdcev.synthetic(500), priors=priors)
    other, gaps = straightened(model), []
    assert other is not model
    for w in 0.3 * np.random.default_rng(0).standard_normal((5, len(record_of(model).layout))):
        natural = other.layout.natural(w)
        np.testing.assert_allclose(other.layout.standardised(natural), w, atol=1e-8)
        densities = [
            record_of(m).likelihood.posterior(u)[0]
            - np.linalg.slogdet(record_of(m).layout.jacobian(u))[1]
            for m, u in ((other, w), (model, record_of(model).layout.standardised(natural)))
        ]
        gaps.append(np.diff(densities))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("profile", TRUTH)
def test_ml_recovers_several_goods(profile):
    data = shopping(profile).simulate(shoppers(3000), seed=1)
    result = bh.MDCEV(GOODS, data, budget="income", profile=profile).fit_ml()
    assert result.converged
    assert_recovers(result, TRUTH[profile])


@pytest.mark.parametrize("profile", ["gamma", "common", "log"])
def test_units_never_matter(profile):
    data = bh.mdcev.synthetic(600)
    scaled = data.assign(
        km=1e3 * data["km"], income=1e5 * data["income"], fixed_cost=7e5, cost=100 * data["cost"]
    )
    first, second = (car_model(d, profile=profile).fit_map() for d in (data, scaled))
    assert second.loglik == pytest.approx(
        first.loglik - (data["km"] > 0).sum() * np.log(1e3), abs=1e-4
    )
    found, expected = second.predict(scaled[:5], draws=1), 1e3 * first.predict(data[:5], draws=1)
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-5)
    assert second.params["scale"] == pytest.approx(first.params["scale"], rel=1e-4)


def test_weights_act_as_repeated_rows():
    data = bh.mdcev.synthetic(600).assign(weight=[1, 3] * 300)
    weighted = car_model(data, profile="gamma", weights="weight").fit_ml()
    repeated = car_model(data.loc[data.index.repeat(data["weight"])], profile="gamma").fit_ml()
    np.testing.assert_allclose(weighted.params, repeated.params, rtol=1e-4)


def test_a_fit_survives_pickling_and_saving_without_its_data(fit, tmp_path):
    few = bh.mdcev.synthetic(5, seed=9)
    fit.save(tmp_path / "fit.nc", data=False)
    for other in (pickle.loads(pickle.dumps(fit)), bh.load(tmp_path / "fit.nc")):
        pd.testing.assert_frame_equal(other.predict(few), fit.predict(few))


def test_the_sharp_procedure_drops_exactly_the_owners_below_the_minimum():
    data = bh.mdcev.synthetic(800)
    model = car_model(data, threshold="sharp")
    found = bh.mdcev.match_moments(model)
    params = found.result.params
    shape = params["translation[km]"], params["curvature"], params["curvature"]
    least = [Driver(r.income, r.cost, 7, 0, *shape, 1).minimum() for r in data.itertuples()]
    below = data.index[(data["km"] > 0) & (data["km"] < least)]
    assert len(below)
    assert found.dropped.equals(below)
    assert found.result.nobs == 800 - len(below)
    assert f"dropped {len(below)} rows" in " ".join(found.result.warnings)
    owns, mean = (
        found.result.predict(data, w, draws=1)["estimate"] for w in ("p_positive", "mean")
    )
    moments = [[(data["km"] == 0).mean(), 1 - owns.mean()], [data["km"].mean(), mean.mean()]]
    np.testing.assert_allclose(found.moments, moments, rtol=1e-4)
    at_truth = {name: SMOOTH[name] for name in ("curvature", "translation[km]")}
    assert found.criterion < bh.mdcev.match_moments(model, fixed=at_truth).criterion
    assert found.result.se.isna().tolist() == [True, True, False, False, False]
    assert not found.result.converged
    assert found.result.loglik == pytest.approx(found.result.model.loglik(params).sum())


def test_at_the_true_shape_the_inner_fit_recovers_the_rest():
    truth = bh.mdcev.published_params()
    shape = {name: truth[name] for name in ("curvature", "translation[km]")}
    model = car_model(bh.mdcev.synthetic(threshold_sd=0), threshold="sharp")
    found = bh.mdcev.match_moments(model, fixed=shape)
    assert found.dropped.empty
    assert found.result.converged
    assert (found.result.se[list(shape)] == 0).all()
    errors = ((found.result.params - pd.Series(truth)) / found.result.se).drop(list(shape))
    assert len(errors) == 3
    assert errors.abs().max() < 3


def test_ml_on_the_sharp_form_finds_the_minimum_use():
    data = bh.mdcev.synthetic(1000, threshold_sd=0)
    model = car_model(data, threshold="sharp")
    found, truth = (
        result.predict(what="minimum_use", draws=1)["estimate"].mean()
        for result in (model.fit_ml(), model.at(bh.mdcev.published_params()))
    )
    assert found == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_the_default_posterior_converges_and_covers_the_truth():
    posterior = car_model(bh.mdcev.synthetic()).sample(**NUTS)
    assert posterior.converged
    assert_recovers(posterior, SMOOTH)


@pytest.mark.slow
def test_ml_intervals_for_a_car_tax_cover_the_truth_and_are_about_as_wide_as_the_posteriors():
    rows = []
    for seed in range(100):
        model = car_model(bh.mdcev.synthetic(2000, seed))
        fit, truth = model.fit_ml(), car_tax(model.at(SMOOTH))["estimate"]
        ml, posterior = car_tax(fit), car_tax(model.sample(300, tune=200, chains=1, **NUTS))
        found = {
            "converged": fit.converged,
            "covered": truth.between(ml["lower"], ml["upper"]),
            "ratio": ml.eval("upper - lower") / posterior.eval("upper - lower"),
        }
        rows.append(pd.DataFrame(found).rename_axis("quantity"))
    table = pd.concat(rows)
    figures = {"covered": ["sum", "size"], "ratio": ["min", "median", "max"]}
    print(table.groupby(["quantity", "converged"]).agg(figures))
    assert table.groupby("quantity")["covered"].mean().between(0.90, 0.99).all()
    assert table["ratio"].between(1 / 3, 3).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "file"),
    [("mdcev-nhts.toml", "nhts2001.csv"), ("mdcev-recreation.toml", "canada_recreation2012.csv")],
)
def test_the_real_surveys_fit_by_ml_and_nuts(spec, file):
    model = bh.from_spec(ROOT / "models" / spec, survey(file))
    ml, posterior = model.fit_ml(), model.sample(500, **NUTS)
    assert ml.converged
    assert posterior.converged
    assert posterior.params["scale"] == pytest.approx(ml.params["scale"], abs=ml.se["scale"])
