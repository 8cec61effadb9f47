"""Comparisons say when models nest at a boundary, what a row is, and when a fit is in doubt."""

from functools import cache

import numpy as np
import pytest

import bayeshurdle as bh
from tests.support import altered

POISSON, NEGBIN = ({"dist": dist, "corner": True} for dist in ("poisson", "negbin"))
TOBIT = {"dist": "normal", "corner": True}
FORMS = {
    "poisson": ("count ~ x", POISSON),
    "negbin": ("count ~ x", NEGBIN),
    "inflated poisson": ("count ~ x", POISSON | {"selection": "1"}),
    "inflated poisson with terms": ("count ~ x + z", POISSON | {"selection": "z"}),
    "inflated negbin": ("count ~ x", NEGBIN | {"selection": "1", "link": "logit"}),
    "hurdle poisson": ("count ~ x", {"dist": "poisson", "selection": "x"}),
    "poisson in z": ("count ~ z", POISSON),
    "tobit": ("y ~ x", TOBIT),
    "tobit with effects": ("y ~ x + (1 | g)", TOBIT),
    "tobit in z with effects": ("y ~ z + (1 | g)", TOBIT),
    "tobit with a fixed scale": ("y ~ x", TOBIT | {"fixed": {"sigma": 1.3}}),
    "double hurdle": ("y ~ x", TOBIT | {"selection": "z"}),
    "cragg": ("y ~ x", {"dist": "normal", "selection": "x"}),
    "two-part": ("y ~ x", {"selection": "x"}),
    "shifted": ("y ~ x", {"selection": "x", "corner": True}),
}


@cache
def synthetic():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 600))
    g, takes_part = np.repeat(np.arange(100), 6), rng.random(600) < 0.9
    count = rng.poisson(np.exp(0.8 + 0.4 * x) * rng.gamma(8, 1 / 8, 600))
    y = np.maximum(1 + x + rng.normal(0, 0.5, 100)[g] + rng.normal(size=600), 0)
    return {"x": x, "z": z, "g": g, "count": count * takes_part, "y": y * takes_part}


@cache
def fitted(form, **options):
    formula, keywords = FORMS[form]
    return bh.Hurdle(formula, synthetic(), **keywords).fit_ml(draws=30, **options)


@pytest.mark.parametrize(
    ("small", "large", "code"),
    [
        ("poisson", "inflated poisson", "models_nested_at_boundary"),
        ("poisson", "inflated poisson with terms", "models_nested_at_boundary"),
        ("poisson", "negbin", "models_nested_at_boundary"),
        ("poisson", "inflated negbin", "models_nested_at_boundary"),
        ("negbin", "inflated negbin", "models_nested_at_boundary"),
        ("inflated poisson", "inflated negbin", "models_nested_at_boundary"),
        ("tobit", "double hurdle", "models_nested_at_boundary"),
        ("tobit", "tobit with effects", "models_nested_at_boundary"),
        ("two-part", "shifted", "models_nested_at_boundary"),
        ("tobit", "cragg", "models_nested"),
        ("tobit with a fixed scale", "tobit", "models_nested"),
        ("tobit", "two-part", None),
        ("tobit", "tobit in z with effects", None),
        ("negbin", "inflated poisson", None),
        ("negbin", "inflated poisson with terms", None),
        ("poisson", "hurdle poisson", None),
        ("poisson in z", "negbin", None),
    ],
)
def test_vuong_says_how_models_nest(small, large, code):
    test = bh.vuong(fitted(small), fitted(large))
    codes = [warning.code for warning in test.warnings if warning.code != "unconverged_fit"]
    assert codes == ([code] if code else [])


def test_side_by_side_counts_rows_and_groups_and_names_the_errors():
    pooled, panel = fitted("tobit", cluster="g"), fitted("tobit with effects")
    table = bh.side_by_side([pooled, panel])
    frame, lines = table.to_frame(), [line.split() for line in str(table).splitlines()]
    assert frame.loc[("Rows", "")].tolist() == [600, 600]
    np.testing.assert_array_equal(frame.loc[("Groups by g", "")], [np.nan, 100])
    assert ["Standard", "errors", "cluster", "hessian"] in lines
    assert "Households" not in str(table)
    assert bh.side_by_side([pooled]).to_frame().loc[("Households", "")].tolist() == [600]


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.posterior_check(draws=5),
        lambda fit: fit.calibration(),
        lambda fit: fit.residuals(draws=5),
        lambda fit: fit.pseudo_r2(),
        lambda fit: fit.aic,
        lambda fit: fit.loo(),
        lambda fit: fit.waic(),
        lambda fit: fit.kfold(2),
        lambda fit: bh.compare([fit, fitted("cragg")]),
        lambda fit: bh.side_by_side([fit]),
        lambda fit: bh.lr_test(fit, fitted("cragg")),
        lambda fit: bh.wald_test(fit, "amount[x]"),
        lambda fit: bh.plots.predicted_actual(fit),
    ],
)
def test_what_comes_from_an_unconverged_fit_says_so(ask):
    with pytest.warns(bh.BayesHurdleWarning.of("unconverged_fit")):
        ask(altered(fitted("tobit"), converged=False))
