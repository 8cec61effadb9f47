"""Formulas from other people's specs: what is refused, and that refusing is all that happens."""

import builtins
import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.terms import terms_of
from bayeshurdle.data.functions import FUNCTIONS
from bayeshurdle.data.model_matrix import Equation, ModelMatrix
from bayeshurdle.data.safe_formula import parse_terms
from tests.support import ROOT

TABLE = pd.DataFrame({"x": np.arange(1.0, 41), "n": np.arange(40) % 7, "g": list("abcd") * 10})


def matrix_of(formula, table=TABLE):
    return ModelMatrix.learn(terms_of(Equation("amount", formula))[0].regressors, table)[1]


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("__import__('os').getcwd()", "__import__"),
        ("open('x')", "open"),
        ("eval('1')", "eval"),
        ("np.load('x.npy')", "np.load"),
        ("np.log(np.fromfile('x'))", "np.fromfile"),
        ("I(x.__class__)", "x.__class__"),
        ("I(x.to_csv('x'))", "x.to_csv"),
        ("{x[0]}", r"x\[0\]"),
        ("I([i for i in x])", "for i in x"),
        ("I(lambda: 1)", "lambda"),
        ("I((y := x))", "y := x"),
        ("I(f'{x}')", "f'"),
        ("I(1 << 10**10)", "<<"),
        ("I(x @ x)", "@"),
        ("I(*x)", r"\*x"),
        ("I([0] * 10**10)", r"\[0\]"),
        ("I('a' * 10**10)", "text"),
        ("I('%9999999999d' % 1)", "text"),
        ("center(x, _state=x)", "_state"),
        ("poly(x, **x)", "option None"),
        ("poly(x, degree=open('x'))", "open"),
        ("C(g, eval('1'))", "eval"),
        ("C(g, contr.treatment(open('x')))", "open"),
        ("np.log(x, x)", "1 argument"),
        ("np.log(x, out=x)", "without names"),
        ("Q('x')", "'Q'"),
        ("lag(x)", "lag"),
        ("poly(poly(x, 50), 50)", "several columns"),
    ],
)
def test_refused_by_name_before_any_data_are_seen(formula, named):
    with pytest.raises(bh.SpecError, match=named):
        parse_terms(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "(a + b + c + d + e + f + g + h)**20",
        "(a + b)**1000000000",
        "((((a + b)**6)**6)**6)**6",
        "*".join(f"x{i}" for i in range(40)),
        ":".join(f"x{i}" for i in range(40)),
        "+".join(f"x{i}" for i in range(2000)),
        "x + " * 100_000 + "x",
        "poly(x, 1000000000)",
        "bs(x, df=1000000000)",
        "bs(x, degree=51)",
        "cr(x, 1000000)",
        f"bs(x, knots={list(range(60))})",
    ],
    ids=lambda formula: formula[:30],
)
def test_what_would_exhaust_time_or_memory_is_refused_against_a_limit(formula):
    with pytest.raises(bh.SpecError, match=r"limit|at most"):
        parse_terms(formula)


@pytest.mark.parametrize("depth", [150, 5000])
def test_deep_nesting_is_an_ordinary_error(depth):
    with pytest.raises(bh.SpecError):
        parse_terms(f"I({'-' * depth}x)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x + 9**9**9)", "infinite"),
        ("I(g * 10**10)", "must hold numbers"),
        ("I(I('a') * 10**10)", "is text"),
        ("I(x == 'a')", "compares numbers with quoted text"),
        ("I(g == 1)", "must hold numbers"),
        ("C(g, contr.treatment('z'))", "cannot be evaluated"),
        ("poly(x, 50):bs(x, df=50)", "limit is 500"),
    ],
)
def test_faults_that_depend_on_the_data(formula, message):
    with pytest.raises(bh.DataError, match=message):
        matrix_of(formula)


@pytest.mark.parametrize("formula", ["name", "C(number)", "C(number // 50):C(number % 50)"])
def test_thousands_of_levels_are_refused(formula):
    table = pd.DataFrame({"number": range(5000), "name": [f"h{i}" for i in range(5000)]})
    with pytest.raises(bh.DataError, match="5,000 levels; the limit is 500"):
        matrix_of(formula, table)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("I(x^2)", r"I\(x\*\*2\)"),
        ("x + x^2", r"write I\(x\*\*2\)"),
        ("np.log(x)**2", r"write I\(np.log\(x\)\*\*2\)"),
        ("I(x > 0 & n > 0)", "brackets round each comparison"),
        ("factor(g)", r"C\(x\)"),
        ("np.log(hh.size)", "backticks"),
        ("C(g, Sum)", "contr.sum"),
        (".", "name the columns"),
    ],
)
def test_habits_from_r_get_advice(formula, advice):
    with pytest.raises(bh.SpecError, match=advice):
        parse_terms(formula)


def test_a_column_cannot_hide_a_function():
    table = pd.DataFrame(dict.fromkeys(["np", "log", "center", "C", "I"], TABLE["x"]))
    x = TABLE["x"].to_numpy()
    found = matrix_of("0 + np.sqrt(np) + log(log) + center(center) + I(I * C * np.pi)", table)
    np.testing.assert_allclose(found.T, [np.sqrt(x), np.log(x), x - x.mean(), x * x * np.pi])


def test_a_function_cannot_stand_in_for_a_missing_column():
    with pytest.raises(bh.DataError, match="no column 'np'"):
        bh.Hurdle("n ~ I(np)", TABLE, corner=True)


def test_no_part_of_a_formula_reaches_eval(monkeypatch):
    """formulaic would paste the text of a stateful call into code, quotation marks and all."""
    formula = """center(x * (g != 'a"+str(1)+"')) + bs(x, df=4) + C(g, contr.sum)"""
    matrix_of(formula)  # Libraries may use eval while they are imported.
    monkeypatch.setattr(builtins, "eval", lambda *_: pytest.fail("eval was called"))
    assert matrix_of(formula).shape == (40, 9)


SYMBOLS = "x n g 1 0 2 2.5 'a' + - * : / ** ^ ( ) ( ) , == > & | ~ ` [ ] { } . = % in None"
CALLS = "I( C( np.log( np.where( poly( bs( center( df= levels= contr.sum"
PIECES = [*SYMBOLS.split(), *CALLS.split()]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=9))
def test_any_text_gives_a_finite_matrix_or_our_own_error(pieces):
    formula = " ".join(pieces) + ")" * max(sum(p.count("(") - p.count(")") for p in pieces), 0)
    with contextlib.suppress(bh.BayesHurdleError):
        model = bh.Hurdle(f"n ~ {formula}", TABLE, corner=True)
        assert np.isfinite(record_of(model).rows.matrices["amount"]).all()


def test_the_manual_lists_every_function():
    page = (ROOT / "docs" / "specs.md").read_text("utf-8")
    assert [name for name in FUNCTIONS if f"`{name}`" not in page] == []
