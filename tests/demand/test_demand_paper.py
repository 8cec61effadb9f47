"""The generator, and the analyses of Halvorsen and Nesbakken (2004)."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh

system = bh.demand_system
SPEC = system.synthetic_spec()


@pytest.fixture(scope="module")
def three():
    """With the budget in the paper's 10,000 kroner, so that the estimates compare with its own."""
    data = system.synthetic().eval("budget = budget / 10")
    return system.three_specifications(bh.from_spec(SPEC | {"form": "published"}, data))


def test_the_generator_follows_table_1():
    model = bh.from_spec(SPEC, system.synthetic(40_000))
    table = system.portfolio_means(model, variables=["area"]).to_frame()
    assert list(table) == [
        "electricity", "electricity + wood", "electricity + oil", "electricity + wood + oil", "All"
    ]  # fmt: skip
    table = table.drop(columns="All")
    np.testing.assert_allclose(
        table.loc["Share of households (%)"], [15.5, 56.5, 4.1, 23.9], atol=1
    )
    np.testing.assert_allclose(table.loc["area"], [90, 137, 113, 137], rtol=0.03)
    np.testing.assert_allclose(table.loc["Buying wood (%)"], [0, 74, 0, 57], atol=5)
    np.testing.assert_allclose(table.loc["Buying oil (%)"], [0, 0, 77, 55], atol=8)
    total = [7.182, 12.664, 11.856, 13.456]
    np.testing.assert_allclose(table.loc["Spending on all goods"], total, rtol=0.15)


def test_portfolio_means_are_weighted():
    data = system.synthetic(500)
    table = system.portfolio_means(bh.from_spec(SPEC | {"weights": "area"}, data)).to_frame()
    group = data.query("has_wood == 1 and has_oil == 0")
    expected = np.average(group["wood"] / group["wood_price"], weights=group["area"])
    assert table.loc["Quantity of wood", "electricity + wood"] == pytest.approx(expected)
    assert table.loc["Households", "electricity + wood"] == len(group)


def test_ignoring_zeros_gives_the_papers_first_column(three):
    """The generator knows only the corrected estimates, so this checks the model's reading."""
    fit = three.results["uncorrected"]
    published = pd.Series({
        "alpha[oil,Intercept]": 0.069, "gamma[oil,electricity]": -0.012, "gamma[oil,wood]": -0.003,
        "beta[oil]": -0.016, "alpha[wood,Intercept]": 0.003, "gamma[wood,electricity]": 0.012,
        "gamma[wood,oil]": -0.006, "gamma[electricity,oil]": -0.012,
        "gamma[electricity,wood]": 0.008,
    })  # fmt: skip
    assert ((fit.params - published) / fit.se).abs().max() < 3


def test_the_three_specifications_and_their_errors(three):
    first, second, third = three.results.values()
    zeros, correlation = three.zeros.to_frame(), three.correlation.to_frame()
    name = "beta[oil]"
    assert zeros.loc[name, "difference"] == second.params[name] - first.params[name]
    assert zeros.loc[name, "p"] < 0.001
    assert np.isnan(zeros.loc["corner[oil,Intercept]", "uncorrected"])
    assert correlation.loc["corner[oil,Intercept]", "difference"] == 0
    assert correlation.loc["rho[wood,oil]", "correlated"] == third.params["rho[wood,oil]"]
    errors = three.errors.to_frame()
    mean = first.predict(good="oil", draws=1)["estimate"]
    squares = (system.synthetic()["oil"] - mean) ** 2
    assert errors.loc[("mean squared error", "oil"), "uncorrected"] == pytest.approx(squares.mean())
    negative = errors.loc[("negative shares (%)", "oil")]
    assert negative["uncorrected"] == pytest.approx(100 * (mean < 0).mean())
    assert negative["independent"] < 1 < negative["uncorrected"]
    assert str(three).count("effect of") == three._repr_html_().count("effect of") == 2


@pytest.mark.slow
def test_standard_errors_of_differences_match_their_spread_over_samples():
    tables = [
        system.three_specifications(
            bh.from_spec(SPEC, system.synthetic(seed=seed))
        ).zeros.to_frame()
        for seed in range(60)
    ]
    groups = pd.concat(tables).dropna().groupby(level=0)
    ratio = groups["difference"].std() / groups["difference se"].mean()
    assert ratio.between(0.65, 1.4).all()
    assert ratio.mean() == pytest.approx(1, abs=0.12)
