"""A term that is added in PyMC behaves in a result as it would in the formula."""

import pickle

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import xarray
from scipy import stats

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.bridge import names
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.idata import parameter_dataset
from tests.bridge.graphs import BY_FAMILY, pm, recorded, scattered
from tests.bridge.graphs import uncompiled as uncompiled
from tests.groups import panels
from tests.small_models import households, small_model, tobit, two_part, with_effects

pytestmark = pytest.mark.usefixtures("uncompiled")
DATA = households(120).assign(w=lambda d: np.exp(d.z / 3) + d.x**2 / 5)
OTHERS = DATA.iloc[:30].assign(w=lambda d: d.w + 1)
MODEL = tobit(DATA)


def as_sampled(chains, parameters, record):
    quiet = xarray.Dataset({"diverging": (("chain", "draw"), np.zeros(chains.shape[:2], bool))})
    return compat.container(
        {
            "posterior": parameter_dataset(parameters, chains),
            "sample_stats": quiet,
            "constant_data": xarray.Dataset({names.CHECK: float(record)}),
        }
    )


def both_ways(family):
    """Results from the same draws, with `w` in a formula and with `b * w` added."""
    whole, base = small_model(family, DATA, **with_effects(family, "w")), small_model(family, DATA)
    [slope] = set(whole.parameter_names) - set(base.parameter_names)
    equation = slope.replace(",w]", "]").replace("[w]", "")
    layout = record_of(whole).layout
    u = layout.standardised(whole.fit_map(draws=10).params.to_numpy())
    chains = layout.natural(u + 0.01 * np.random.default_rng(0).standard_normal((2, 20, len(u))))
    with pm.Model() as graph:
        b = pm.Normal("b")
        base.pymc_likelihood(add={equation: lambda d: b * d["w"]}, observed=False)
    renamed = ["b" if name == slope else name for name in layout.names]
    idata = as_sampled(chains, renamed, graph[names.CHECK].get_value())
    plain = as_sampled(chains, layout.names, names.fingerprint(record_of(whole)))
    return whole.from_pymc(plain), base.from_pymc(idata, graph=graph), slope


def extended(term, model=MODEL):
    """The result, and the draws of `b`, for a term that is a function of `b` and the columns."""
    with pm.Model() as graph:
        b = pm.Normal("b", 0.3)
        model.pymc_likelihood(add={"amount": lambda d: term(b, d)})
    idata = recorded(graph, scattered(graph, 26))
    return model.from_pymc(idata, graph=graph), idata["posterior"]["b"].values.reshape(-1, 1)


def tobit_mean(result, data, added):
    """By draw and household, in closed form."""
    intercept, slope, sigma = (
        result.draws[[name]].to_numpy() for name in ("amount[Intercept]", "amount[x]", "sigma")
    )
    mu = intercept + slope * data.x.to_numpy() + added
    return mu * stats.norm.cdf(mu / sigma) + sigma * stats.norm.pdf(mu / sigma)


def assert_same(one, other, rtol=1e-6):
    np.testing.assert_allclose(
        one.select_dtypes("number"), other.select_dtypes("number"), rtol, 1e-9
    )


@pytest.mark.parametrize("family", BY_FAMILY)
def test_a_linear_function_gives_what_the_same_term_gives_in_the_formula(family):
    formula, added, slope = both_ways(family)
    assert added.params["b"] == pytest.approx(formula.params[slope])
    assert formula.elasticity("w").estimate.abs().max() > 1e-4
    for call in (
        lambda fit: fit.elasticity("w"),
        lambda fit: fit.effects("w"),
        lambda fit: fit.scenario({"w": {"scale": 1.3}}, where="x > 0"),
        lambda fit: fit.curve("w", [0.5, 2.0]),
        lambda fit: fit.predict(OTHERS),
    ):
        assert_same(call(added), call(formula))
    np.testing.assert_allclose(
        *(next(iter(fit.idata["log_likelihood"].data_vars.values())) for fit in (added, formula)),
        rtol=1e-8, atol=1e-10,
    )  # fmt: skip
    assert added.loo().elpd == pytest.approx(formula.loo().elpd)


def test_a_mean_inside_a_function_keeps_its_value_in_the_estimation_data():
    result, b = extended(lambda b, d: b * (d["w"] ** 0.5 - (b * d["w"]).mean()) * d["x"])

    def mean(data):
        term = b * (data.w.to_numpy() ** 0.5 - b * DATA.w.mean()) * data.x.to_numpy()
        return tobit_mean(result, data, term)

    np.testing.assert_allclose(result.predict(OTHERS).estimate, mean(OTHERS).mean(axis=0))
    for column in ("w", "x"):
        high, low = (mean(DATA.assign(**{column: DATA[column] + h})) for h in (1e-6, -1e-6))
        assert result.effects(column).estimate.item() == pytest.approx((high - low).mean() / 2e-6)
    assert_same(pickle.loads(pickle.dumps(result)).elasticity("w"), result.elasticity("w"))


def test_hyperparameters_stay_in_the_result_but_not_those_of_single_households():
    with pm.Model(coords={"side": ["left", "right"]}) as graph:
        spread = pm.HalfNormal("spread")
        slopes = pm.Normal("slopes", 0, spread, dims="side")
        pm.Normal("unrelated")
        MODEL.pymc_likelihood(add={"amount": slopes.sum() * pm.Normal("u", shape=len(DATA))})
    idata = recorded(graph, scattered(graph))
    result = MODEL.from_pymc(idata, graph=graph)
    assert list(result.params.index) == [*MODEL.parameter_names, "spread", "slopes[0]", "slopes[1]"]
    np.testing.assert_array_equal(result.idata["posterior"]["slopes"], idata["posterior"]["slopes"])
    assert "slopes[1]" in str(result.summary())


def test_a_plain_tensor_serves_its_own_households_and_says_that_it_was_held():
    data = DATA.assign(side=np.where(DATA.z > 0, "right", "left"))
    result, b = extended(lambda b, d: b * data.w.to_numpy(), tobit(data))
    before, after = (
        tobit_mean(result, data.assign(x=data.x + h), b * data.w.to_numpy()) for h in (0, 1e-6)
    )
    slopes = pd.Series((after - before).mean(axis=0) / 1e-6, data.index)
    table = result.effects("x", by="side", where="x > 0")
    np.testing.assert_allclose(table.estimate, slopes[data.x > 0].groupby(data.side).mean(), 1e-5)
    for own in (table, result.predict(), result.scenario({"x": {"add": 1}})):
        assert "added to amount was held fixed" in str(own)
    with pytest.raises(bh.SpecError, match="only for the model's own households"):
        result.predict(data.iloc[::-1])


@pytest.mark.parametrize(
    ("term", "code"),
    [
        (lambda b, d: b * pt.cumsum(d["x"]) / 50, "added_term_held"),
        (lambda b, d: b * d["x"] * DATA.w.to_numpy(), "added_term_held"),
        (lambda b, d: b * (d["x"] > 0), "added_term_steps"),
    ],
)
def test_a_function_whose_response_would_be_wrong_says_so(term, code):
    result, _ = extended(term)
    assert code in [warning.code for warning in result.warnings]
    assert ("held fixed" in str(result.effects("x"))) == (code == "added_term_held")


def test_a_held_term_follows_households_whose_regressors_are_imputed():
    data = DATA.assign(x=DATA.x.where((DATA.gas > 0) | (DATA.index % 3 > 0)))
    result, b = extended(lambda b, d: b * data.w.to_numpy(), two_part(data, selection="z"))
    intercept, slope = (result.draws[[f"amount[{name}]"]].to_numpy() for name in ("Intercept", "x"))
    median = np.exp(intercept + slope * data.x.to_numpy() + b * data.w.to_numpy()).mean(axis=0)
    ours, known = result.predict(what="median_positive").estimate, data.x.notna()
    assert not known.all() and result.effects("z").estimate.item() > 0  # An average imputes.
    np.testing.assert_allclose(ours[known], median[known])


def test_a_derivative_that_pytensor_cannot_vectorise_is_taken_draw_by_draw():
    result, _ = extended(lambda b, d: b * pt.stack([d["w"], d["z"]], axis=1)[:, [0]][:, 0])
    plain, _ = extended(lambda b, d: b * d["w"])
    assert_same(result.effects("w"), plain.effects("w"))


def test_a_constant_term_serves_any_households():
    result, b = extended(lambda b, d: b)
    np.testing.assert_allclose(
        result.predict(OTHERS).estimate, tobit_mean(result, OTHERS, b).mean(0)
    )


def test_a_function_is_found_in_a_submodel_after_pm_do_and_beside_group_effects():
    data = panels.panel(12)
    model = panels.two_part(data, selection="z")
    with pm.Model() as graph, pm.Model("part"):
        b, power = pm.Normal("b", 0.3), pm.Normal("power")
        model.pymc_likelihood(add={"amount": lambda d: b * d["z"] ** 2 * power})
    graph = pm.do(graph, {"part::power": 2.0})
    idata = recorded(graph, scattered(graph))
    result = model.from_pymc(idata, graph=graph)
    here, there = (
        result.predict(data.assign(z=z), what="median_positive", summary=False) for z in (0.0, 1.0)
    )
    np.testing.assert_allclose(np.log(there / here).iloc[:, 0], 2 * result.draws["b"])
    theirs = pm.compute_log_likelihood(
        idata, model=graph, extend_inferencedata=False, progressbar=False
    )
    ours = result.idata["log_likelihood"]
    np.testing.assert_allclose(
        *(next(iter(x.data_vars.values())) for x in (ours, theirs)), rtol=1e-5
    )


def test_a_saved_result_keeps_what_is_not_code_and_says_what_it_lost(tmp_path):
    result, _ = extended(lambda b, d: b * d["w"])
    with pytest.warns(bh.BayesHurdleWarning, match="holds those fixed"):
        result.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.draws, result.draws)
    assert_same(loaded.effects("x"), result.effects("x"))
    assert "held fixed" in str(loaded.effects("x"))
    assert loaded.loo().elpd == pytest.approx(result.loo().elpd)
    with pytest.warns(bh.BayesHurdleWarning, match="cannot predict"):
        result.save(tmp_path / "bare.nc", data=False)
    bare = bh.load(tmp_path / "bare.nc")
    assert bare.params["b"] == result.params["b"] and "b" in str(bare.summary())
    with pytest.raises(bh.SpecError, match="saved without the term"):
        bare.predict(OTHERS)


def test_what_cannot_be_done_is_refused_by_name():
    with pm.Model() as graph:
        b = pm.Normal("b")
        MODEL.pymc_likelihood(add={"amount": lambda d: b * d["w"]})
    idata = recorded(graph, scattered(graph))
    with pytest.raises(bh.FitError, match=r"graph=graph"):
        MODEL.from_pymc(idata)
    with pytest.raises(bh.SpecError, match="`graph` has none"):
        MODEL.from_pymc(idata, graph=MODEL.to_pymc())
    with pytest.raises(bh.FitError, match="other values of 'w'"):
        tobit(DATA.assign(w=DATA.w + 1)).from_pymc(idata, graph=graph)
    with pytest.raises(bh.SpecError, match="a term in `add`"):
        MODEL.from_pymc(idata, graph=graph, rescale=True)
    with pytest.raises(bh.SpecError, match="only your PyMC model"):
        MODEL.from_pymc(idata, graph=graph).model.fit_ml()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("ww", "no column 'ww'"),
        ("label", "holds labels"),
        ("gappy", "missing or infinite in 1 row"),
    ],
)
def test_a_function_reads_only_columns_of_numbers(column, message):
    model = tobit(DATA.assign(label="a", gappy=DATA.w.where(DATA.index != 1003)))
    with pm.Model(), pytest.raises(bh.DataError, match=message):
        model.pymc_likelihood(add={"amount": lambda d: d[column]})


@pytest.mark.slow
def test_a_sampled_gaussian_process_recovers_a_curve_and_its_slope():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.standard_normal(600), "w": rng.uniform(0, 4, 600)})
    data["gas"] = np.maximum(1 + data.x + 2 * np.sin(data.w) + rng.standard_normal(600), 0)
    model = tobit(data)
    with pm.Model() as graph:
        process = pm.gp.HSGP(m=[8], c=2.0, cov_func=4 * pm.gp.cov.ExpQuad(1, 1.5))

        def term(d):
            f = process.prior("f", X=d["w"][:, None])
            return f - f.mean()

        model.pymc_likelihood(add={"amount": term})
        idata = pm.sample(
            300, chains=2, cores=1, nuts_sampler="nutpie", random_seed=1, progressbar=False
        )
    assert names.CHECK not in compat.arviz().summary(idata, var_names=["~f"]).index
    result, grid = model.from_pymc(idata, graph=graph), np.array([0.5, 1.5, 3.5])

    def truth(w):
        mu = 1 + data.x.to_numpy() + 2 * np.sin(w)
        return (mu * stats.norm.cdf(mu) + stats.norm.pdf(mu)).mean(axis=-1)

    curve = result.curve("w", grid, level=0.999)
    assert (curve.lower < truth(grid[:, None])).all() and (truth(grid[:, None]) < curve.upper).all()
    assert (curve.upper - curve.lower).max() < 1
    w, slope = data.w.to_numpy(), result.effects("w", level=0.999)
    assert slope.lower.item() < (truth(w + 1e-6) - truth(w)) / 1e-6 < slope.upper.item() < 0
