"""Curves, and the population's quantiles and shares, against closed forms and raw surveys."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import bayeshurdle as bh
from bayeshurdle.analysis.population.common_numbers import CommonNumbers
from tests.designed import STRATIFIED, clustered
from tests.small_models import FAMILIES, households, small_model
from tests.support import ROOT, survey

RISE = {"price": {"scale": 1.1}}


@cache
def data():
    table = clustered(size=40)
    return table.assign(y=table.y * table.price**-0.5, kind=np.resize(["a", "b", "c"], len(table)))


@cache
def fitted(is_designed=False, dist="lognormal"):
    survey = {"design": STRATIFIED} if is_designed else {"weights": "w"}
    table = data().assign(y=np.ceil(data().y)) if dist in ("poisson", "negbin") else data()
    model = bh.Hurdle(
        "y ~ x + np.log(price) + old + kind", table, selection="x", dist=dist, **survey
    )
    return model.fit_ml(draws=200, seed=0)


def above(p, table, limit):
    """The weighted share of a log-normal two-part model's outcomes that exceed `limit`."""
    x, price, old, kind, w = (table[name].to_numpy() for name in ("x", "price", "old", "kind", "w"))
    centre = p["amount[Intercept]"] + p["amount[x]"] * x + p["amount[old]"] * old
    centre += p["amount[np.log(price)]"] * np.log(price)
    centre += sum(p[f"amount[kind[T.{k}]]"] * (kind == k) for k in "bc")
    buys = ndtr(p["selection[Intercept]"] + p["selection[x]"] * x)
    return np.average(buys * ndtr((centre - np.log(np.asarray(limit))) / p["sigma"]), weights=w)


@pytest.mark.slow
def test_shares_and_their_difference_follow_the_closed_form_draw_by_draw():
    fit, condition, dear = fitted(), "y * price > 0.1 * income", data().eval("price = 1.1 * price")
    found = [fit.share(condition, changes=c, summary=False)["share"] for c in (None, RISE)]
    exact = [
        fit.draws.apply(above, axis=1, args=(t, 0.1 * t.income / t.price)) for t in (data(), dear)
    ]
    for drawn, truth in (
        *zip(found, exact, strict=True),
        (found[1] - found[0], exact[1] - exact[0]),
    ):
        assert drawn.mean() == pytest.approx(truth.mean(), abs=0.3 * truth.std())
        assert drawn.std() == pytest.approx(truth.std(), rel=0.1)
        assert np.corrcoef(drawn, truth)[0, 1] > 0.95


def test_quantiles_follow_the_closed_form_in_each_group():
    fit = fitted()
    table = fit.quantiles([0.1, 0.6, 0.95], by="old", draws=20)
    drawn = fit.quantiles(0.95, by="old", draws=20, summary=False)
    assert table.index.names == ["old", "q"]
    assert (table.xs(0.1, level="q") == 0).all(axis=None)
    for old, part in data().groupby("old"):

        def exact(p, q, part=part):
            return optimize.brentq(lambda t: above(p, part, t) - (1 - q), 1e-6, 100)

        for q in (0.6, 0.95):
            assert table.estimate[old, q] == pytest.approx(exact(fit.params, q), rel=0.005)
        truth = fit.draws.loc[drawn.index].apply(exact, axis=1, q=0.95)
        np.testing.assert_allclose(drawn[old, 0.95], truth, rtol=0.01)


@pytest.mark.parametrize("dist", ["gamma", "poisson", "negbin"])
def test_draws_differ_by_their_parameters_under_rejection_samplers(dist):
    fit = fitted(dist=dist)
    found = fit.share("y > 0", draws=20, summary=False, records=10_000).to_numpy().ravel()
    exact = fit.average("p_positive", draws=20, summary=False).to_numpy().ravel()
    assert (found - exact).std() < 0.002  # Independent numbers would give 0.005.


@pytest.mark.parametrize("value", [0.05, 0.7, 6.0, 300.0, 5000.0])
def test_common_numbers_have_the_right_distributions(value):
    shape = (1, 50_000)
    with np.errstate(invalid="ignore"):
        gamma = CommonNumbers(0).standard_gamma(np.array([[value]]), shape)
    assert stats.kstest(gamma[0], stats.gamma(value).cdf).pvalue > 0.001
    u = stats.norm.cdf(CommonNumbers(0).standard_normal(shape)[0, :2000])
    counts = CommonNumbers(0).poisson(np.full(shape, value))[0, :2000]
    assert (counts == stats.poisson(value).ppf(u)).mean() > 0.999


@pytest.mark.slow
def test_a_design_adds_the_households_variation_as_it_does_to_an_average():
    fit, options = fitted(is_designed=True), {"by": "old", "summary": False}
    found, exact = fit.share("y > 0", **options), fit.average("p_positive", **options)
    np.testing.assert_allclose(found.std(), exact.std(), rtol=0.03)
    assert np.abs(found.to_numpy() - exact.to_numpy()).max() < 0.01


@pytest.mark.slow
def test_a_designs_quantiles_invert_its_shares():
    fit = fitted(is_designed=True)
    drawn = fit.quantiles(0.8, summary=False)[0.8]
    below = fit.share(f"y <= {drawn.median()}", summary=False)["share"]
    assert ((below >= 0.8) == (drawn <= drawn.median())).mean() > 0.97


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_a_population(family):
    model = small_model(family, households(120), weights="weight")
    fit = model.at(model.fit_map(draws=2).params)
    good = "power" if family == "HouseholdDemand" else "gas"
    many = fit.simulate(pd.concat([households(120)] * 300), seed=1)
    limit = fit.quantiles(0.8, good=good, records=5000).estimate.item()
    assert np.average(many[good] <= limit, weights=many.weight) == pytest.approx(0.8, abs=0.01)
    share = fit.share(f"{good} <= {limit}", records=5000)
    assert share.estimate.item() == pytest.approx(0.8, abs=0.005)
    assert share.lower.item() == share.upper.item()


def test_usual_consumption_under_a_purchase_hurdle_is_the_desired_amount():
    model = bh.Hurdle("y ~ 1", data(), selection="1", purchase="x", dist="lognormal")
    names = ("selection[Intercept]", "amount[Intercept]", "purchase[Intercept]", "purchase[x]")
    fit = model.at({**dict(zip(names, (1.0, 2.0, -0.5, 0.3), strict=True)), "sigma": 0.5})
    q = np.array([0.3, 0.6, 0.9])
    exact = np.exp(2 + 0.5 * stats.norm.isf((1 - q) / stats.norm.cdf(1)))
    np.testing.assert_allclose(fit.quantiles(q, of="usual").estimate, exact, rtol=0.005)
    zeros = fit.share("y == 0", of="usual").estimate.item()
    assert zeros == pytest.approx(stats.norm.sf(1), abs=0.001)


def two_days(people, seed):
    """Synthetic records, and each person's true mean over many days."""
    rng = np.random.default_rng(seed)
    x, often, more = rng.standard_normal((3, people))
    chance = stats.norm.cdf(-0.2 + 0.3 * x + 0.5 * often)
    centre = 3 + 0.2 * x + 0.3 * (0.5 * often + np.sqrt(0.75) * more)
    y = (rng.random((2, people)) < chance) * rng.lognormal(centre, 0.6, (2, people))
    table = pd.DataFrame({"y": y.ravel(), "x": np.tile(x, 2), "person": [*range(people)] * 2})
    return table, chance * np.exp(centre + 0.18)


@pytest.mark.slow
def test_usual_quantiles_cover_the_truth_where_raw_ones_are_far_too_wide():
    table, q = two_days(2000, seed=0)[0], [0.1, 0.5, 0.9]
    truth = np.quantile(two_days(400_000, seed=1)[1], q)
    terms = "x + (1 | person)"
    model = bh.Hurdle(f"y ~ {terms}", table, selection=terms, correlated_groups=True)
    fit = model.fit_ml(draws=100, seed=0)
    usual = fit.quantiles(q, of="usual", records=20_000)
    assert ((usual.lower < truth) & (truth < usual.upper)).all()
    raw = table.groupby("person").y.mean().quantile(q).to_numpy()
    assert raw[0] < usual.lower[0.1]
    assert raw[2] > usual.upper[0.9]
    assert raw[2] - raw[0] > 1.4 * (truth[2] - truth[0])
    assert usual.attrs["groups"] == "person: integrated over new groups"
    buyers = fit.share("y > 0", records=20_000, draws=20).estimate.item()
    assert buyers == pytest.approx(fit.average("p_positive").estimate.item(), abs=0.003)


def test_usual_consumption_without_effects_is_each_households_mean():
    fit = fitted()
    with pytest.warns(bh.BayesHurdleWarning, match="regressors alone"):
        found = fit.share("y > 3", of="usual", where="x > 0", draws=5).estimate.item()
    weights = data().w * (data().x > 0)
    assert found == pytest.approx(np.average(fit.predict().estimate > 3, weights=weights))


def test_too_few_records_for_the_intervals_are_flagged():
    with pytest.warns(bh.BayesHurdleWarning, match="more `records`"):
        few = fitted().share("y > 20", records=100, draws=64, summary=False)
    many = fitted().share("y > 20", records=50_000, draws=64, summary=False)
    assert few.std().item() > 1.1 * many.std().item()  # What the warning claims.


def test_the_same_call_gives_the_same_table():
    first, second = (fitted().quantiles(0.7, draws=10, records=8000) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("variable", "count"), [("price", 21), ("old", 2), ("kind", 3)], ids=lambda value: str(value)
)
def test_a_curve_is_the_average_with_everyone_at_each_value(variable, count):
    fit, options = fitted(), {"by": "stratum < 4", "draws": 20}
    curve = fit.curve(variable, **options)
    values = curve.index.unique(variable)
    assert len(values) == count
    for value in values[[0, -1]]:
        value = bool(value) if variable == "old" else value
        average = fit.average(data=data().assign(**{variable: value}), **options)
        np.testing.assert_allclose(curve[curve.index.get_level_values(-1) == value], average)
    ax = bh.plots.curve(curve)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (variable, "mean")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), curve.estimate.loc[1])
    assert (ax.lines[1].get_linestyle() == "-") == (variable == "price")


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("quantiles", [95], {}, "between 0 and 1"),
        ("quantiles", ["median"], {}, "finite number"),
        ("quantiles", [[]], {}, "list of 1 to"),
        ("quantiles", [0.5], {"of": "usually"}, "of='usually'"),
        ("quantiles", [0.5], {"what": "mean"}, "what"),
        ("quantiles", [0.5], {"records": 0}, "records"),
        ("quantiles", [0.5], {"changes": {"income": 1}}, "does not use 'income'"),
        ("share", ["x > 0"], {}, "must name an outcome"),
        ("share", ["y > incom"], {}, "incom"),
        ("share", ["y + 1"], {}, "true or false"),
        ("share", [0.5], {}, "condition"),
        ("curve", ["y"], {}, "does not use 'y'"),
        ("curve", ["x", 3], {}, "`grid` must be a list"),
        ("curve", ["x", [np.nan]], {}, "finite number"),
        ("curve", ["kind", ["d"]], {}, "kind"),
        ("curve", ["old"], {"by": "old"}, "out of `by`"),
    ],
)
def test_bad_input_is_refused_by_name(method, arguments, options, message):
    with pytest.raises(bh.BayesHurdleError, match=message):
        getattr(fitted(), method)(*arguments, **options)


def test_a_gap_in_a_conditions_column_is_refused():
    with pytest.raises(bh.DataError, match="'income', which is missing"):
        fitted().share("y > income", data=data().assign(income=data().income.shift()))


@pytest.mark.slow
def test_gas_bills_have_about_the_surveys_own_distribution():
    table = survey("recs2015.csv.gz")
    fit = bh.from_spec(ROOT / "models" / "recs-2015.toml", table).fit_ml(draws=20, seed=0)
    for q, limit in fit.quantiles([0.5, 0.9], records=10_000).estimate.items():
        assert np.average(table.gas <= limit, weights=table.weight) == pytest.approx(q, abs=0.02)
