"""Stacks of models, on synthetic data."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.small_models import households, small_model, two_part
from tests.support import altered

CALLS = {
    "predict": lambda fit, **o: fit.predict(None, "p_positive", **o),
    "average": lambda fit, **o: fit.average(by="size", **o),
    "total": lambda fit, **o: fit.total(where="price > 1", **o),
    "elasticity": lambda fit, **o: fit.elasticity("price", **o),
    "households": lambda fit, **o: fit.elasticity("price", per_household=True, **o),
    "effects": lambda fit, **o: fit.effects("price", **o),
    "scenario": lambda fit, **o: fit.scenario({"price": {"add": 1}}, tax={"price": "mean"}, **o),
    "contributions": lambda fit, **o: fit.contributions("price", **o),
    "demand_curve": lambda fit, **o: fit.demand_curve("price", **o),
    "curve": lambda fit, **o: fit.curve("price", [1, 2], **o),
    "quantiles": lambda fit, **o: fit.quantiles([0.5, 0.9], records=1000, **o),
    "share": lambda fit, **o: fit.share("y > price", records=1000, **o),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    price, income = rng.uniform(0.5, 2, (2, 300))
    size = rng.integers(1, 4, 300)
    y = np.maximum(1 - price + np.log(income) + 0.4 * size + rng.normal(size=300), 0)
    return pd.DataFrame({"y": y, "price": price, "income": income, "size": size})


@pytest.fixture(scope="module")
def fits(data):
    tobit = bh.Hurdle("y ~ price", data, corner=True, dist="normal")
    cragg = bh.Hurdle("y ~ price + C(size) + np.log(income)", data, selection="price")
    return {"Tobit": tobit.fit_ml(), "Cragg": cragg.fit_map()}


@pytest.fixture(scope="module")
def stack(fits):
    return bh.stack(fits, {"Cragg": 0.75, "Tobit": 0.25})


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_answer_is_each_model_s_share_of_draws(fits, stack, call):
    tobit, cragg = fits.values()
    own = [call(tobit, draws=10, summary=False), call(cragg, draws=30, summary=False)]
    draws, table = call(stack, draws=40, summary=False), call(stack, draws=40, level=0.8)
    assert draws.columns.equals(own[0].columns)
    assert table.index.equals(draws.columns)
    np.testing.assert_allclose(np.sort(draws, axis=0), np.sort(np.vstack(own), axis=0))
    mean = 0.25 * call(tobit, draws=10).estimate + 0.75 * call(cragg, draws=30).estimate
    np.testing.assert_allclose(table.estimate, mean)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0))


def test_all_the_weight_on_one_model_gives_that_model(fits):
    alone = bh.stack(fits, [0, 1]).effects()
    pd.testing.assert_frame_equal(alone, fits["Cragg"].effects())


def test_draws_line_up_between_calls(stack):
    before = stack.scenario({"price": {"add": 1}}, summary=False)["mean_before"]
    np.testing.assert_allclose(stack.average(summary=False)["mean"], before)


def test_a_model_does_not_respond_to_what_it_does_not_read(fits, stack):
    draws = stack.elasticity("income", summary=False)["aggregate"]
    assert (draws[:250] == 0).all()
    assert (draws[250:] != 0).all()
    own = fits["Cragg"].effects(["size", "income"], by="price > 1")
    table = stack.effects(["size", "income"], by="price > 1")
    np.testing.assert_allclose(table.estimate, 0.75 * own.estimate)
    pd.testing.assert_series_equal(table.change, own.change)
    assert list(stack.curve("size").index) == [1, 2, 3]
    with pytest.raises(bh.SpecError, match="'wealth'"):
        stack.elasticity("wealth")


def test_contributions_add_up_where_one_model_cannot_do_without_a_factor(stack):
    parts = stack.contributions().xs("contribution", level=-1).estimate
    assert list(parts.index) == ["price", "size", "(rest)", "(total)"]
    assert parts.iloc[:-1].sum() == pytest.approx(parts["(total)"])


def test_effects_of_different_changes_are_not_mixed(data, fits):
    other = bh.Hurdle("y ~ price + C(size, contr.treatment(2))", data, selection="1").fit_ml()
    with pytest.warns(bh.BayesHurdleWarning.of("rows_not_shared")):
        table = bh.stack([other, fits["Cragg"]], [0.5, 0.5]).effects(["price", "size"])
    assert list(table.index) == ["price"]


def test_every_model_answers_for_the_same_households(data, fits):
    other = bh.Hurdle("y ~ income", data, corner=True, dist="normal").fit_ml()
    stack = bh.stack([fits["Tobit"], other], [0.5, 0.5])
    gaps = data.assign(income=data.income.mask(data.price > 1.5))
    pd.testing.assert_frame_equal(stack.total(data=gaps), stack.total(data=gaps.dropna()))
    assert stack.predict(gaps).estimate.isna().equals(gaps.income.isna())


def test_default_weights_are_stacking_weights(fits):
    found = bh.stack(fits, folds=3, progress=False).weights
    expected = bh.compare(fits, "kfold", folds=3, progress=False).weight
    pd.testing.assert_series_equal(found, expected[found.index])


def test_methods_mix_and_the_scarcest_draws_set_the_total(data, fits):
    model = fits["Tobit"].model
    nuts = model.sample(50, chains=2, seed=1, progress=False)
    mixed = bh.stack([nuts, model.at(fits["Tobit"].params), fits["Cragg"]], [0.5, 0.25, 0.25])
    with pytest.warns(bh.BayesHurdleWarning.of("fewer_draws")):
        draws = mixed.average(summary=False, draws=500)["mean"]
    assert (len(draws), draws[100:150].nunique()) == (200, 1)
    both = {"a": nuts, "b": fits["Cragg"]}
    assert bh.stack(both).weights["a"] == bh.compare(both, "loo").weight["a"]


def test_the_score_is_of_the_mixture_s_density(data, fits, stack):
    tobit, cragg = (np.exp(fit.log_score(data).pointwise.elpd) for fit in fits.values())
    assert stack.log_score(data).elpd == pytest.approx(np.log(0.25 * tobit + 0.75 * cragg).sum())


def test_a_simulated_table_comes_from_one_model(stack, data):
    pd.testing.assert_frame_equal(stack.simulate(seed=1), stack.simulate(data, seed=1))
    assert not stack.simulate(seed=1).y.equals(stack.simulate(seed=2).y)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([0.5, 0.6], "sum to one, not 1.1"),
        ([1.5, -0.5], "'Cragg' must lie"),
        ([np.nan, 1], "'Tobit' must lie"),
        ([1], "one number for each"),
        (0.5, "one number for each"),
        ({"Tobit": 0.5, "Crag": 0.5}, "names Tobit, Crag"),
        ("lo", "Did you mean 'loo'"),
    ],
)
def test_bad_weights_are_refused(fits, weights, words):
    with pytest.raises(bh.SpecError, match=words):
        bh.stack(fits, weights)


def test_what_cannot_be_mixed_is_refused_by_name(data, fits, stack):
    short = bh.Hurdle("y ~ price", data[:200], selection="1").fit_ml()
    with pytest.raises(bh.DataError, match="'Tobit' and 'short' were fitted to different rows"):
        bh.stack({"Tobit": fits["Tobit"], "short": short}, [0.5, 0.5])
    with pytest.raises(bh.SpecError, match=r"no `params`.*results\['Tobit'\].params"):
        _ = stack.params
    assert not hasattr(stack, "summary")
    with pytest.raises(bh.SpecError, match="Stack, not a result"):
        bh.wald_test(stack, "price")


def test_doubt_travels(fits):

    shaky = {**fits, "Tobit": altered(fits["Tobit"], converged=False)}
    assert bh.stack(shaky, [0, 1]).converged
    stack = bh.stack(shaky, [0.0001, 0.9999])
    assert not stack.converged
    for summary in (True, False):
        with pytest.warns(bh.BayesHurdleWarning.of("unconverged_fit")):
            assert stack.average(summary=summary).attrs["converged"] is False


@pytest.mark.parametrize("with_data", [True, False])
def test_a_stack_is_saved_and_loaded(data, stack, tmp_path, with_data):
    stack.save(path := tmp_path / "stack.nc", data=with_data)
    loaded = bh.load(path)
    pd.testing.assert_series_equal(loaded.weights, stack.weights)
    asked = loaded.elasticity("income", data=None if with_data else data)
    pd.testing.assert_frame_equal(asked, stack.elasticity("income"))
    with h5py.File(path) as file:
        assert file.attrs["bayeshurdle_format"] == 2
        assert any("households" in group for group in file) == with_data


def test_a_stack_is_pickled(stack):
    assert pickle.loads(pickle.dumps(stack)).average().equals(stack.average())


@pytest.mark.parametrize(
    "options", [{}, {"design": {"weights": "weight", "psu": "region"}}], ids=["simple", "design"]
)
def test_families_mix(options):
    goods = [{"name": "gas", "price": "gas_price", "corner": "1"}]
    system = small_model("DemandSystem", goods=goods, correlated=False, **options).fit_ml()
    hurdle = two_part(households(), **options).fit_ml()
    stack = bh.stack({"system": system, "hurdle": hurdle}, [0.5, 0.5])
    table, alone = stack.elasticity("gas_price", draws=100), system.elasticity("gas_price", draws=2)
    assert table.estimate["aggregate"] == pytest.approx(alone.estimate["aggregate"] / 2)
    tax = {"changes": {"gas_price": {"add": 1}}, "tax": "gas_price", "draws": 100}
    with pytest.warns(bh.BayesHurdleWarning.of("rows_not_shared"), match="tax_to_budget"):
        assert "revenue" in stack.scenario(**tax).index
    assert "tax_to_budget" in stack.scenario(**tax, budget="budget").index
    assert set(stack.effects(draws=10).index) == {"gas_price", "budget", "x", "z"}
    if options:
        own = [fit.total(draws=500).iloc[0] for fit in (system, hurdle)]
        variance = np.mean([row.se**2 for row in own]) + np.var([row.estimate for row in own])
        assert stack.total().se.item() == pytest.approx(np.sqrt(variance))


def test_a_model_with_group_effects_is_stacked_and_scored():
    data = households()
    fits = [two_part(data, f"gas ~ x{term}").fit_ml(draws=100) for term in ("", " + (1 | region)")]
    stack = bh.stack(fits, [0.5, 0.5])
    expected = np.mean([fit.effects("x", draws=2).estimate for fit in fits])
    assert stack.effects("x", draws=20).estimate.item() == pytest.approx(expected)
    new = households(seed=1).assign(region=99)
    # The groups have no real effect, so both models score a new one about alike.
    assert stack.log_score(new).elpd == pytest.approx(fits[0].log_score(new).elpd, abs=2)


def test_one_draw_gives_no_interval(stack):
    assert stack.average(draws=1)[["lower", "upper"]].isna().to_numpy().all()


def test_a_file_with_wrong_weights_is_refused(stack, tmp_path):
    type(stack)(replace(record_of(stack), weights=np.array([0.5, 0.7]))).save(tmp_path / "a.nc")
    with pytest.raises(bh.FileError, match="its weights"):
        bh.load(tmp_path / "a.nc")
