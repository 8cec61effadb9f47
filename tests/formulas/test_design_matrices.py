"""Design matrices against formulaic's own evaluation and against NumPy."""

import datetime
import json
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.terms import terms_of
from bayeshurdle.data import model_matrix as model_matrix_module
from bayeshurdle.data.collinearity import refuse_collinear
from bayeshurdle.data.model_matrix import Equation, ModelMatrix

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": rng.uniform(1, 9, 200),
        "n": rng.integers(1, 5, 200),
        "g": rng.choice(["north", "east", "west"], 200),
        "flag": rng.random(200) < 0.5,
        "net income": rng.uniform(1, 9, 200),
    }
)
FORMULAS = [
    "1",
    "x + flag + g",
    "0 + g + x",
    "x * g + g:C(n)",
    "(x + n + g)**2",
    "g / x",
    "2:x + n",
    "I(x > 3) + I((x > 2) & (n < 3)) + {x / n} + I(g == 'east')",
    "`net income` + np.log(`net income`) + np.maximum(x, 4) + np.clip(x, None, 5)",
    "center(x) + scale(n) + I(center(x)**2) + scale(np.log(x), center=False)",
    "poly(x, 3) + poly(n, degree=2):flag",
    "poly(x, 2, raw=True)",
    "bs(x, df=5) + bs(`net income`, knots=[3, 5], degree=2, lower_bound=0, upper_bound=10)",
    "bs(x, df=4, include_intercept=True)",
    "cr(x, df=4, constraints='center') + cc(`net income`, df=3, constraints='center')",
    "C(g, contr.treatment('north')) + C(n, contr.sum) + C(flag)",
    "C(g, contr.helmert) + C(n, contr.poly)",
    "C(g, levels=['west', 'north', 'east'])",
]


def learn(formula, table=TABLE, **options):
    return ModelMatrix.learn(terms_of(Equation("amount", formula, **options))[0].regressors, table)


@pytest.mark.parametrize("formula", FORMULAS)
def test_names_and_values_are_formulaics(formula, monkeypatch):
    monkeypatch.setattr(model_matrix_module, "_CELLS_AT_ONCE", 500)
    expected = formulaic.model_matrix(formula, TABLE, context={})
    design, matrix = learn(formula)
    assert design.columns == list(expected.columns)
    np.testing.assert_allclose(matrix, expected.to_numpy(float), atol=1e-12)


@pytest.mark.parametrize("formula", FORMULAS)
def test_state_is_plain_and_gives_the_same_rows_again(formula):
    design, matrix = learn(formula)
    levels, transforms = json.loads(json.dumps([design.levels, design.transforms]))
    again = ModelMatrix(design.regressors, design.columns, levels, transforms)
    np.testing.assert_array_equal(again.matrix(TABLE), matrix)
    np.testing.assert_allclose(again.matrix(TABLE.iloc[[7]]), matrix[[7]], atol=1e-13)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I((n * 100000)**4)", (TABLE["n"] * 1e5) ** 4),
        ("I(n**-1)", 1 / TABLE["n"]),
        ("I((x > 3) + flag)", (TABLE["x"] > 3).astype(int) + TABLE["flag"].astype(int)),
        ("I(2 < x < 5)", TABLE["x"].between(2, 5)),
        ("I(n in [1, 4] and not flag)", TABLE["n"].isin([1, 4]) & ~TABLE["flag"]),
        ("I(g not in ['east', 'west'])", TABLE["g"] == "north"),
        ("np.round(x, 1)", TABLE["x"].round(1)),
        ("np.where(flag, x, 0)", TABLE["x"] * TABLE["flag"]),
        ("np.where(x > 5, 'high', 'a little')", TABLE["x"] > 5),
    ],
)
def test_arithmetic_neither_wraps_round_nor_treats_a_sum_of_flags_as_or(formula, expected):
    np.testing.assert_allclose(learn(formula)[1][:, 1], expected.astype(float))


def test_awkward_names_in_backticks():
    names = ["l'eau", "l'eau d'été", "class", "hh.size", 'a "b"', "_quoted0_"]
    table = pd.DataFrame(rng.uniform(1, 2, (9, len(names))), columns=names)
    design, matrix = learn(f"0 + I({' + '.join(f'`{name}`' for name in names)}) + `class`", table)
    assert design.regressors.terms.variables == names
    np.testing.assert_allclose(matrix.T, [table.sum(axis=1), table["class"]])


def test_without_an_intercept_a_factor_keeps_its_base_level():
    assert learn("g", intercept=False)[0].columns == ["g[T.north]", "g[T.west]"]


def test_levels_that_are_not_known_are_refused_or_left_undefined():
    design, matrix = learn("x + g")
    other = TABLE.assign(g=TABLE["g"].mask(TABLE.index == 3, "south"))
    with pytest.raises(bh.DataError, match=r"not seen, south, in 1 row \(3\)"):
        design.matrix(other)
    matrix[3] = np.nan
    np.testing.assert_array_equal(design.lenient_matrix(other), matrix)
    with pytest.raises(bh.DataError, match="not seen, east"):
        learn("C(g, levels=['west', 'north'])")


def test_bands_from_pandas_cut_keep_their_order():
    table = TABLE.assign(band=pd.cut(TABLE["x"], [0, 2, 5, 10]))
    design, _ = learn("band", table)
    assert design.levels == {"band": ["(0, 2]", "(2, 5]", "(5, 10]"]}
    np.testing.assert_array_equal(design.matrix(table)[:, 2], TABLE["x"] > 5)


def test_a_spline_is_extended_beyond_its_range_with_a_warning():
    design, matrix = learn("bs(x, df=4)")
    cubic = np.linalg.lstsq(matrix, TABLE["x"] ** 3)[0]
    with pytest.warns(bh.BayesHurdleWarning, match="beyond its range for 1 of 2"):
        found = design.matrix(pd.DataFrame({"x": [5.0, 10.0]}))
    np.testing.assert_allclose(found @ cubic, [125, 1000])


def test_a_stray_word_inside_a_function_is_named_with_its_row():
    table = TABLE.assign(x=TABLE["x"].astype(object).mask(TABLE.index == 5, "refused"))
    for formula in ("x", "np.log(x)"):
        with pytest.raises(bh.DataError, match=r"'x'.*'refused' in 1 row \(5\)"):
            bh.Hurdle(f"n ~ {formula}", table)


@pytest.mark.parametrize("formula", ["x + I(2 * x + 1)", "I(0 * x + 3)", "0 + x + I(x / 3)"])
def test_collinear_terms_are_refused(formula):
    with pytest.raises(bh.DataError, match="collinear"):
        refuse_collinear(*learn(formula))


def test_a_year_and_its_square_are_not_collinear():
    design, matrix = learn("I(n + 2000) + I((n + 2000)**2)")
    assert refuse_collinear(design, matrix) is None


@pytest.mark.parametrize("spell", [lambda day: day, str, lambda day: f"{day:%d/%m/%Y}"])
def test_a_column_of_dates_is_not_made_a_factor_in_silence(spell):
    days = [spell(datetime.date(2019, 4, 1 + row % 30)) for row in TABLE.index]
    table = TABLE.assign(day=days)
    with pytest.warns(bh.BayesHurdleWarning, match=r"dates.* 29 dummies. For a trend.*C\(day\)"):
        bh.Hurdle("x ~ day", table)
    with warnings.catch_warnings(action="error"):
        assert len(bh.Hurdle("x ~ C(day) + g", table).parameter_names) == 33


@pytest.mark.parametrize(
    ("formula", "columns", "like_r", "columns_in_r"),
    [
        ("0 + flag", 1, "0 + C(flag)", 2),
        ("0 + I(x > 3)", 1, "0 + C(x > 3)", 2),
        ("x:flag", 2, "x:C(flag)", 3),
        ("flag / x", 3, "C(flag) / x", 4),
        ("x %in% g", 6, "x:g", 4),
    ],
)
def test_the_documented_differences_from_r(formula, columns, like_r, columns_in_r):
    """`columns_in_r` is the width of R's `model.matrix` for `formula`."""
    assert [len(learn(f)[0].columns) for f in (formula, like_r)] == [columns, columns_in_r]


def test_an_ordered_factor_has_dummies_unless_polynomials_are_asked_for():
    table = TABLE.assign(g=pd.Categorical(TABLE["g"], ["west", "north", "east"], ordered=True))
    assert learn("g", table)[0].columns == ["Intercept", "g[T.north]", "g[T.east]"]
    linear = learn("C(g, contr.poly)", table)[1][:, 1]
    np.testing.assert_allclose(linear, (table["g"].cat.codes - 1) / np.sqrt(2), atol=1e-12)
