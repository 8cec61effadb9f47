"""Panels, labels, effects and LaTeX."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.results.parameter_labels import ParameterLabels
from bayeshurdle.results.sheet import Panel, Sheet
from tests.small_models import households

ODD = "50% & a_b: [$x^2$] \\ {~}"
DATA = households().assign(
    rate=lambda d: np.exp(d.z), kind=lambda d: np.where(d.index % 2, "*a--b", "[c]")
)
DATA[ODD] = np.cos(DATA.index)


@cache
def fits():
    tobit = bh.Hurdle(f"gas ~ x + `{ODD}`", DATA, corner=True, dist="normal")
    terms = {"selection": "np.log1p(rate) + kind", "dist": "gamma"}
    two_part = bh.Hurdle("gas ~ s(x, k=5) + rate", DATA, **terms)
    return {"[1] Tobit": tobit.fit_ml(cov="robust"), "Two-part": two_part.fit_ml(draws=200)}


def words(table):
    return [re.split(r"\s{2,}", line.strip()) for line in str(table).splitlines()]


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("np.log1p(rate)", "log(1 + Rate)"),
        ("I(rate ** 2)", "Rate²"),
        ("I(rate ** 25)", "Rate ** 25"),
        ("np.log(`a:b`):C(kind, levels=['x', 'y'])[T.y]", "log(a:b) × kind: y"),
        ("a:b", "a:b"),
        ("a:b:rate", "a:b × Rate"),
        ("kind[T.np.rate]", "kind: np.rate"),
        ("I(kind == 'rate')", "kind == 'rate'"),
        ("poly(rate, degree=2)[1]", "poly(Rate, degree=2): 1"),
        ("rate:kind[T.old]", "Rate × Pensioner"),
        ("log(log)", "log(Timber)"),
    ],
)
def test_terms_are_put_in_words(term, label):
    known = ParameterLabels(columns=("rate", "a:b", "kind", "degree", "log"))
    labels = {"rate": "Rate", "kind[T.old]": "Pensioner", "degree": "BA", "log": "Timber"}
    assert known.term(term, labels) == label


def test_each_equation_has_a_panel_with_the_users_labels_and_digits():
    labels = {"selection": "Buys", "rate": "Rate", "sigma": "σ", "Households": "N"}
    table = bh.side_by_side(fits(), labels=labels, digits=2)
    lines, (tobit, two_part) = words(table), fits().values()
    assert [line[0] for line in lines if line[0] in ("Buys", "Amount", "Other parameters")] == [
        "Buys", "Amount", "Other parameters",
    ]  # fmt: skip
    assert ["log(1 + Rate)", f"{two_part.params['selection[np.log1p(rate)]']:.2f}"] in lines
    assert [ODD, f"{tobit.params[f'amount[{ODD}]']:.2f}"] in lines
    assert lines[lines.index(["σ", f"{tobit.params['sigma']:.2f}"]) + 1] == [
        f"({tobit.se['sigma']:.2f})"
    ]
    assert ["N", *[f"{len(DATA):,}"] * 2] in lines
    edf = two_part.summary().to_frame()["edf"].dropna().item()
    assert ["s(x)", f"edf {edf:.1f}"] in lines
    assert "smooth sd" not in str(table)
    assert table.to_frame().loc[("amount[s(x)]", "edf"), "Two-part"] == edf
    assert "robust standard errors for [1] Tobit; standard errors from the" in table.notes[0]
    assert r"\emph{Takes part}" in table.to_latex(labels={"selection": "Takes part"})
    rows = str(bh.side_by_side([tobit], stars=True)).splitlines()
    assert len({row.rindex(".") for row in rows if re.search(r"\.\d+[*)]*$", row)}) == 1


def test_each_class_has_panels_of_its_own():
    classes = {"count": 2, "shared": ["selection"]}
    model = bh.Hurdle("gas ~ x", DATA, selection="z", classes=classes)
    values = {name: 1.0 + place for place, name in enumerate(model.parameter_names)}
    lines = words(bh.side_by_side([model.at(values)], digits=1))
    assert [line[0] for line in lines if len(line) == 1 and line[0][:1].isalpha()][1:] == [
        "Selection", "Log odds of class 2 against class 1", "Class 1: amount",
        "Class 1: other parameters", "Class 2: amount", "Class 2: other parameters",
    ]  # fmt: skip
    assert lines[lines.index(["Class 2: amount"]) + 2] == ["x", str(values["class2:amount[x]"])]


def test_effects_and_elasticities_are_the_results_own():
    table = bh.side_by_side(
        fits(), [], effects=["x", "kind"], elasticities="rate", what="p_positive"
    )
    frame, (tobit, two_part) = table.to_frame(), fits().values()
    # In a Tobit the chance of buying is Φ(index / σ), whose slope has a closed form.
    b = tobit.params
    z = (
        b["amount[Intercept]"] + b["amount[x]"] * DATA.x + b[f"amount[{ODD}]"] * DATA[ODD]
    ) / b.sigma
    slope = np.exp(-(z**2) / 2).mean() / np.sqrt(2 * np.pi) * b["amount[x]"] / b.sigma
    assert frame.loc[("effect[x]", "estimate"), "[1] Tobit"] == pytest.approx(slope, rel=1e-6)
    drawn = two_part.elasticity("rate", what="p_positive", summary=False)["aggregate"]
    own = two_part.elasticity("rate", what="p_positive").loc["aggregate", "estimate"]
    found = frame.loc["elasticity[rate]"]
    np.testing.assert_allclose(found["Two-part"], [own, drawn.std()])
    assert found["[1] Tobit"].isna().all()
    assert ["Elasticities of the chance of buying"] in words(table)
    assert "Amount" not in str(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "rat"}, "Did you mean 'rate'"),
        ({"effects": True}, "must name columns"),
        ({"elasticities": "kind"}, "Two-part: 'kind' is a factor"),
        ({"what": "mean"}, "Name their columns"),
        ({"digits": -1}, "digits"),
        ({"labels": ["a"]}, "must map names"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bh.SpecError, match=message):
        bh.side_by_side(fits(), **options)


@settings(max_examples=50)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([",.3f", ".4g"]))
def test_latex_cuts_a_number_at_its_point_and_keeps_its_value(value, form):
    text = format(value, form)
    row = Sheet(["", "a"], [Panel("", [["x", text]])]).latex(False).splitlines()[4]
    _, whole, rest = row.removesuffix(r" \\").replace("$-$", "-").split("&")
    assert "." not in whole
    number = re.sub(r"\$\\times10\^\{(-?\d+)\}\$", r"e\1", whole + rest)
    assert float(number.replace(",", "")) == float(text.replace(",", ""))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("booktabs", [False, True])
def test_the_latex_compiles(tmp_path, booktabs):
    labels = {
        "x": "αβγδεζηθικλμνξπρστυφχψω ΓΔΘΛΞΠΣΦΨΩ ≤ é",
        "shape": "[a]\n\n#1 `b` <|>",
        "Method": "*",
    }
    tables = [
        bh.side_by_side(fits(), stars=True, r2=True, effects=ODD),
        bh.side_by_side(fits(), below="interval"),
        *(fit.summary() for fit in fits().values()),
    ]
    body = "\n".join(table.to_latex(labels=labels, booktabs=booktabs) for table in tables)
    assert "np.log1p" not in body
    start = r"\documentclass{article}" + r"\usepackage{booktabs}" * booktabs + r"\begin{document}"
    (tmp_path / "t.tex").write_text(f"{start}\n{body}\\end{{document}}\n", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert ran.returncode == 0, ran.stdout.decode(errors="replace")[-1500:]
    assert b"Missing character" not in (tmp_path / "t.log").read_bytes()
