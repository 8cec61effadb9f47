"""Tables say what they hold, and when not to trust it. All data are synthetic."""

import numpy as np
import pytest

import bayeshurdle as bh
from tests.designed import clustered, hurdle

DATA = clustered()
RISE = {"price": {"add": 0.1}}


@pytest.fixture(scope="module")
def model():
    return hurdle(DATA, None, "y ~ x + np.log(price)")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit_ml(draws=50)


def tables(fit, **options):
    yield lambda: fit.average(**options)
    yield lambda: fit.total(by="old", **options)
    yield lambda: fit.elasticity("price", **options)
    yield lambda: fit.elasticity("price", per_household=True, **options)
    yield lambda: fit.effects("x", **options)
    yield lambda: fit.scenario(RISE, **options)
    yield lambda: fit.contributions("x", **options)
    yield lambda: fit.demand_curve("price", [1.0], **options)


def codes(caught):
    return [getattr(warning.message, "code", None) for warning in caught]


def test_every_table_of_an_unconverged_fit_says_so_once(fit, recwarn):
    failed = hurdle(DATA.assign(k=1.0 * (DATA.y > 0)), None, "y ~ x + price", "k").fit_ml(draws=20)
    assert not failed.converged
    for doubted, sound in zip(tables(failed), tables(fit), strict=True):
        with pytest.warns(bh.BayesHurdleWarning) as caught:
            assert doubted().attrs["converged"] is False
        assert codes(caught).count("unconverged_fit") == 1
        assert "converged" not in sound().attrs


def test_one_draw_gives_no_interval_unless_the_values_are_fixed(model, fit, recwarn):
    for make in (*tables(model.fit_ml(draws=1)), *tables(fit, draws=1)):
        table = make()
        assert table["estimate"].notna().all()
        assert table[["lower", "upper"]].isna().all(axis=None)
    assert "result_not_finite" not in codes(recwarn)
    row = model.at(fit.params).total().iloc[0]
    assert row["lower"] == row["estimate"] == row["upper"]


def test_a_curve_covers_a_column_on_both_sides_of_zero(fit):
    curve = fit.demand_curve("x").xs("demand", level="statistic")["estimate"]
    np.testing.assert_allclose(curve.index[[0, -1]], DATA.x.quantile([0.01, 0.99]), rtol=1e-5)
    given = fit.demand_curve("x", [-1.0, 0.0])["estimate"]
    assert given[-1.0, "demand"] == pytest.approx(fit.predict(DATA.assign(x=-1.0)).estimate.mean())


def test_a_tax_on_an_outcome_that_may_be_spending_is_warned_of(fit, recwarn):
    for base in ("mean", "mean/price"):
        fit.scenario(RISE, tax={"price": base})
    counts = hurdle(DATA.assign(y=DATA.y.round()), None, "y ~ price", dist="poisson")
    counts.fit_ml(draws=5).scenario(RISE, tax="price")
    assert "tax_base_assumed" not in codes(recwarn)
    with pytest.warns(bh.BayesHurdleWarning.of("tax_base_assumed"), match="'price': 'mean/price'"):
        fit.scenario(RISE, tax="price")


def test_an_average_of_medians_is_captioned_and_keeps_its_row(fit):
    table = fit.average("median")
    assert "mean of the households' medians" in str(table)
    medians = fit.predict(what="median")["estimate"]
    assert table.loc["median", "estimate"] == pytest.approx(medians.mean())
    assert "sum of the households' quantiles" in str(fit.total("quantile", q=0.9))
    assert fit.average().columns.name is None
