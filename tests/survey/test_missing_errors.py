"""Standard errors that a sandwich cannot give are named and NaN. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeshurdle.BayesHurdleWarning")


def households(states=40, n=2000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"state": np.arange(n) % states, "w": rng.uniform(0.5, 3, n)})
    data = data.assign(age=rng.normal(45, 10, n), one=np.arange(n) == 0, treated=data.state == 3)
    buys = (rng.random(n) < 0.6) | data.one
    return data.assign(y=buys * np.exp(0.01 * data.age + rng.normal(size=n)))


def fit(formula, data, weights=None, **options):
    return bh.Hurdle(formula, data, selection="1", weights=weights).fit_ml(**options)


def missing(result):
    names = set(result.se.index[result.se.isna()])
    named = [text for text in result.warnings if "Standard errors are not estimable" in text]
    assert len(named) == bool(names)
    assert not names or any(name in named[0] for name in names)
    assert result.summary().to_frame().loc[list(names), ["lower", "upper"]].isna().all(axis=None)
    return names


def width(result, data):
    table = result.predict(data, "mean_positive")
    return np.log(table.upper / table.lower).to_numpy()


@pytest.mark.parametrize("formula", ["y ~ C(state)", "y ~ C(state) + age"])
def test_dummies_of_the_clusters_have_no_errors_but_predictions_keep_a_width(formula):
    data = households()
    result = fit(formula, data, cluster="state")
    assert missing(result) == {n for n in record_of(result).names if "state" in n} | {
        "amount[Intercept]"
    }
    assert result.converged
    assert width(result, data[:40]) == pytest.approx(width(fit(formula, data), data[:40]), rel=0.2)
    with pytest.raises(bh.FitError, match="no standard error"):
        bh.wald_test(result, f"{record_of(result).names[5]} = 0")


def test_a_slope_beside_them_has_the_within_estimators_error():
    data = households()
    buyers = data[data.y > 0].assign(log=lambda d: np.log(d.y))
    x, y = (buyers[c] - buyers.groupby("state")[c].transform("mean") for c in ("age", "log"))
    totals = (x * (y - x * (x @ y) / (x @ x))).groupby(buyers.state).sum()
    result = fit("y ~ C(state) + age", data, cluster="state")
    assert result.se["amount[age]"] == pytest.approx(np.sqrt(totals @ totals * 40 / 39) / (x @ x))


@pytest.mark.parametrize(
    "options", [{"cov": "robust"}, {"cov": "opg"}, {"weights": "w"}, {"cluster": "state"}]
)
def test_a_dummy_for_one_household(options):
    data = households()
    data.loc[0, "w"] = 30
    result = fit("y ~ age + one", data, **options)
    assert missing(result) == {name for name in record_of(result).names if "one" in name}
    # One observation of a normal is its own estimate, whatever its weight.
    assert width(result, data[:1]) == pytest.approx(2 * 1.96 * result.params["sigma"], rel=0.12)


@pytest.mark.parametrize("term", ["treated", "age:treated"])
def test_one_treated_cluster(term):
    data = households().astype({"treated": float})
    assert missing(fit(f"y ~ age + {term}", data, cluster="state")) == {f"amount[{term}]"}
    assert not missing(fit(f"y ~ age + {term}", data, cov="robust"))


def test_more_parameters_than_clusters():
    data = households(states=4)
    result = fit("y ~ age + I(age**2) + w + I(w**2)", data, cluster="state")
    assert any("4 clusters cannot show how 7 parameters" in text for text in result.warnings)
    with pytest.raises(bh.FitError, match="singular"):
        bh.wald_test(result, "amount")
    cubic = fit("y ~ age + state + I(state**2) + I(state**3)", data, cluster="state")
    assert missing(cubic) == {n for n in record_of(cubic).names if "state" in n} | {
        "amount[Intercept]"
    }


def test_rescaled_draws():
    data = households(states=8, n=800)
    model = bh.Hurdle("y ~ C(state) + age", data, selection="1")
    options = {"draws": 400, "chains": 2, "cores": 1, "seed": 1, "progress": False}
    result = model.sample(cluster="state", **options)
    assert missing(result) == {n for n in record_of(result).names if "state" in n} | {
        "amount[Intercept]"
    }
    assert width(result, data[:8]) == pytest.approx(width(model.fit_ml(), data[:8]), rel=0.25)
