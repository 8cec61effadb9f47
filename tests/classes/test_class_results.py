"""A fit with classes through everything that a result does."""

import pickle

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.core.fronts import record_of
from tests.classes.mixtures import fitted, panel, visits
from tests.classes.test_class_likelihood import some_values
from tests.small_models import households, small_model

BOTH = pytest.mark.parametrize("by", [None, "person"])


def test_effects_run_through_the_classes_and_through_membership():
    fit, data = fitted(), panel()
    b, share = fit.params, fit.predict(what="p_class2").estimate
    light, heavy = (fit.for_class(c).predict().estimate for c in (1, 2))
    right = {
        "x": (1 - share) * light * b["class1:amount[x]"] + share * heavy * b["class2:amount[x]"],
        "w": share * (1 - share) * b["membership[2,w]"] * (heavy - light),
    }
    effects = fit.effects(["x", "w"]).estimate
    np.testing.assert_allclose(effects, [own.mean() for own in right.values()], rtol=1e-6)
    assert fit.average().estimate.item() == pytest.approx(data.y.mean(), rel=0.02)
    slope = fit.for_class(1).effects("x", summary=False).iloc[:, 0]
    means = fit.for_class(1).average(summary=False).iloc[:, 0]
    np.testing.assert_allclose(slope / means, fit.draws["class1:amount[x]"], rtol=1e-6)


def test_usual_consumption_has_the_spread_of_the_classes():
    fit = visits(formula="y ~ 1", classes=2).fit_ml(draws=10, starts=1)
    found = fit.quantiles([0.1, 0.9], of="usual", records=2000).estimate
    np.testing.assert_allclose(found, np.exp(fit.params.iloc[:2]))


@BOTH
@pytest.mark.parametrize("data", [True, False])
def test_a_saved_fit_opens_whole(by, data, tmp_path):
    classes = bh.Classes(2, "w", ["amount[Intercept]"] if by else [], by)
    fit, new = visits(classes=classes).fit_ml(draws=20, starts=1), panel(10, seed=3)
    fit.save(tmp_path / "fit.nc", data=data)
    with h5netcdf.File(tmp_path / "fit.nc") as file:
        assert file.attrs["bayeshurdle_format"] == 2
    for back in bh.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert back.model.spec == fit.model.spec and "2 classes" in str(back.summary())
        pd.testing.assert_frame_equal(back.predict(new), fit.predict(new))
        pd.testing.assert_frame_equal(back.class_probabilities(new), fit.class_probabilities(new))
        pd.testing.assert_frame_equal(back.for_class(2).predict(new), fit.for_class(2).predict(new))


def test_a_spec_holds_the_classes():
    model = fitted("person").model
    assert model.spec["classes"] == {"count": 2, "membership": "w", "by": "person"}
    assert bh.from_spec(model.spec, panel()).parameter_names == model.parameter_names


@pytest.mark.parametrize("ic", ["bic", "loo", "kfold"])
def test_comparison_chooses_the_number_and_that_people_stay_in_a_class(ic):
    fits = {"one": visits().fit_ml(draws=200), "rows": fitted(), "people": fitted("person")}
    assert list(bh.compare(fits, ic, folds=2).index) == ["people", "rows", "one"]


def test_people_are_scored_whole():
    fit, data = fitted("person"), panel()
    terms = np.array([fit.model.loglik(row) for _, row in fit.draws.iterrows()])
    waic = logsumexp(terms, axis=0) - np.log(len(terms)) - terms.var(axis=0)
    assert fit.waic().elpd == pytest.approx(waic.sum())
    assert fit.loo().elpd == pytest.approx(waic.sum(), abs=0.5)
    assert fit.log_score(data).elpd == pytest.approx(fit.loglik)
    np.testing.assert_allclose(compat.groups_of(fit.idata)["log_likelihood"]["y"][0], terms)
    with pytest.raises(bh.SpecError, match="'person' share a class"):
        fit.loo(cluster="y")


@BOTH
def test_a_design_gives_the_clustered_errors(by):
    classes, design = bh.Classes(2, by=by), bh.Survey("weight", psu="area")
    designed = visits(classes=classes, design=design).fit_ml(draws=50, starts=1)
    clustered = visits(classes=classes, weights="weight").fit_ml(cluster="area", draws=1, starts=1)
    np.testing.assert_allclose(designed.se, clustered.se, rtol=1e-4)
    assert designed.for_class(2).average().se.item() > 0


@BOTH
def test_pymc_has_the_same_posterior(by):
    record = record_of(model := visits(panel(20), classes=bh.Classes(2, "w", ["amount[x]"], by)))
    graph = model.to_pymc(observed=by is None)
    logp, gaps = graph.compile_logp(mode="FAST_COMPILE"), []
    for u in 0.3 * np.random.default_rng(0).standard_normal((3, 5)):
        by_name = pd.Series(u, [f"{name.partition('[')[0]}_std" for name in model.parameter_names])
        point = {name: by_name[[name]].to_numpy() for name in by_name.index}
        gaps.append(logp(point) - record.likelihood.posterior(u)[0])
    assert np.ptp(gaps) < 1e-8


def test_a_familys_own_functions_take_one_class():
    def at(family):
        model = small_model(family, households(40), classes=2)
        return model.at(some_values(model))

    calls = [
        (at("DemandSystem"), bh.demand_system.elasticities),
        (at("StockChange"), bh.stock_change.consumption_table),
        (at("MDCEV"), lambda fit: bh.mdcev.policy(fit, {"gas_price": {"scale": 1.1}})),
        (at("HouseholdDemand"), lambda fit: fit.scenario({"budget": {"add": 1}}, welfare=True)),
    ]
    for fit, call in calls:
        with pytest.raises(bh.SpecError, match="for_class"):
            call(fit)
        one = small_model(fit.model.spec["model"], households(40)).at(fit.for_class(2).params)
        assert str(call(fit.for_class(2))) == str(call(one))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(what="median"), r"quantiles\(\) for the population"),
        (lambda fit: fit.for_class(3), "limit is 2"),
        (lambda fit: fit.for_class(0), "at least 1"),
        (lambda fit: fit.for_class(1).loo(), "one class of it"),
        (lambda fit: fit.for_class(1).aic, "one class of it"),
        (lambda fit: fit.for_class(1).profile("amount[x]"), "one class of it"),
        (lambda fit: fit.for_class(1).save("never.nc"), "one class of it"),
        (lambda fit: fit.for_class(1).class_probabilities(), "no latent classes"),
        (lambda fit: bh.lr_test(fit, visits().fit_ml(draws=1)), "no χ² distribution"),
        (lambda fit: fit.model.to_pymc(observed=True), "observed=False"),
    ],
)
def test_what_classes_rule_out_is_refused_by_name(call, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        call(fitted("person"))


@BOTH
def test_each_class_has_its_own_smooth(by):
    data = panel(250, 2)
    bend = np.where(data.kind == 2, 1.8 + 0.6 * np.cos(2 * data.x), 0.5 * data.x)
    data["y"] = np.random.default_rng(0).poisson(np.exp(bend))
    model = visits(data, "y ~ s(x, k=8)", classes=bh.Classes(2, "s(w, k=4)", by=by))
    fit, grid = model.fit_ml(draws=200, starts=3), pd.DataFrame({"x": np.linspace(-1.5, 1.5, 7)})
    for number, right in (1, 0.5 * grid.x), (2, 1.8 + 0.6 * np.cos(2 * grid.x)):
        drawn = np.log(fit.for_class(number).predict(grid, summary=False))
        assert (abs(drawn.mean() - right) < 3 * drawn.std()).all() and drawn.std().max() < 0.4
    assert fit.loglik == pytest.approx(model.loglik(fit.params).sum())
    assert "smooth_sd[amount,x]" in fit.for_class(2).params


def test_a_column_may_be_named_like_a_class():
    data = panel().assign(class1=lambda d: d.w, membership=lambda d: d.weight)
    fit = visits(data, "y ~ x + class1:x + membership", classes=2).fit_ml(draws=1, starts=2)
    assert fit.for_class(2).params["amount[class1:x]"] == fit.params["class2:amount[class1:x]"]
    assert fit.params["class1:amount[Intercept]"] < fit.params["class2:amount[Intercept]"]
