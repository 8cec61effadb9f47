"""Unique values are planted in a synthetic survey, and every byte of every output is searched."""

import base64
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.cli.report.pictures import picture
from bayeshurdle.errors import named_rows
from bayeshurdle.messages import Diagnostic, private
from bayeshurdle.spec import Spec
from tests.support import ROOT, altered

SPEC = """model = "Hurdle"
formula = "spend ~ np.log(income) + scale(size) + region"
selection = "poly(size, 2)"
weights = "weight"
"""
FIT = ("fit", "spec.toml", "--data", "survey.parquet", "--method", "ml", "--draws", 50)
NUMBER = re.compile(r"\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
# Places have six decimals. One may be off by half the last, and the axis's ends by as much again.
SVG_ROUNDING = 1.01e-6


@pytest.fixture
def survey(run):
    rng, n = np.random.default_rng(0), 151
    table = pd.DataFrame(
        {
            "spend": np.where(np.arange(n) < 45, 1e5 * np.exp(rng.normal(size=n)), 0.0),
            "income": 1e6 * np.exp(rng.normal(size=n)),
            "size": rng.uniform(-1e5, 9e5, n),
            "weight": rng.uniform(1e5, 2e5, n),
            "region": rng.choice(["north", "south"], n),
            "name": [f"Household{i:03}Z" for i in range(n)],
        }
    )
    table.to_parquet("survey.parquet")
    Path("spec.toml").write_text(SPEC)
    return table


def pictures(page):
    return [base64.b64decode(code) for code in re.findall(rb"base64,([\w+/=]+)", page)]


def unpacked(path):
    """The file's bytes, and those of whatever it holds encoded or compressed."""
    parts = [path.read_bytes(), *pictures(path.read_bytes())]
    if path.suffix == ".nc":
        with h5py.File(path) as file:
            for array in (array[()] for group in file.values() for array in group.values()):
                parts.append(b" ".join(array) if array.dtype == object else array.tobytes())
    return parts


def leaks(parts, survey):
    """The planted values that occur: as text to six digits or more, or in binary."""
    values = np.abs(survey.select_dtypes("number").to_numpy().ravel())
    values, content = values[values > 0], b"\n".join(parts)
    found = {name for name in survey["name"] if name.encode() in content}
    for value in [*values, *np.log(values)]:
        forms = (
            np.array(sign * value, kind).tobytes() for kind in ("<f8", ">f8") for sign in (1, -1)
        )
        found |= {value for form in forms if form in content}
    for text in set(NUMBER.findall(content.decode("latin-1"))):
        digits = text.replace(",", "")
        if len(digits.partition("e")[0].replace(".", "").lstrip("0")) >= 6 and "e" not in text:
            reach = 0.5 * 10.0 ** -len(digits.partition(".")[2]) + 1e-9
            found |= set(values[np.abs(values - float(digits)) <= reach])
    return found


def drawn_amounts(svg, amounts):
    """The ranks of amounts that a line or a set of markers places on any linear or log axis."""
    shapes = []
    for node in ElementTree.fromstring(svg).iter():
        shapes.append(re.findall(r"[ML] (\S+) (\S+)", node.get("d", "")))
        shapes.append([(use.get("x"), use.get("y")) for use in node if use.tag.endswith("use")])
    ranks = set()
    for points in (np.array(shape, float) for shape in shapes if len(shape) > 2):
        for places in (np.unique(points[:, 0]), np.unique(-points[:, 1])):
            for scale in (np.sort(amounts), np.log(np.sort(amounts))) * (len(places) > 2):
                # The two outermost places may be any two amounts, and fix the axis.
                low, high = (scale[i][:, None] for i in np.triu_indices(len(scale), 1))
                due = places[0] + np.ptp(places) * (scale - low) / (high - low)
                hits = np.abs(due[..., None] - places).min(axis=2) < SVG_ROUNDING
                ranks |= set(hits[hits.sum(axis=1) > 2].nonzero()[1])
    return ranks


def always_drawn(draw, amounts):
    """The ranks found in `draw(amounts)`, and again when the amounts are nudged.

    Among so many axes, one may fit a third place by chance. Only a drawn amount follows the nudge.
    """
    nudged = amounts * np.random.default_rng(0).uniform(1, 1.0001, len(amounts))
    first, second = (
        {rank for svg in draw(values) for rank in drawn_amounts(svg, values)}
        for values in (amounts, nudged)
    )
    return first & second


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("marks", ["-", "o"])
def test_the_search_of_pictures_finds_three_amounts_in_any_unit(survey, scale, marks):
    def draw(amounts):
        thousands = np.sort(amounts)[[3, 20, 41]] / 1000
        return [picture("", lambda ax: (ax.set_yscale(scale), ax.plot(thousands, marks))).svg]

    assert always_drawn(draw, survey["spend"][:45].to_numpy()) == {3, 20, 41}


@pytest.mark.parametrize("public", [False, True])
def test_no_picture_places_the_amount_of_a_household(run, survey, public):
    def draw(amounts):
        survey.assign(spend=np.pad(amounts, (0, len(survey) - 45))).to_parquet("survey.parquet")
        ran = run(*FIT, "--elasticity", "size", "--out", "out", *["--no-microdata"] * public)
        svgs = pictures(Path("out/report.html").read_bytes())
        assert (ran.status, len(svgs)) == (0, 4)
        return svgs

    drawn = always_drawn(draw, survey["spend"][:45].to_numpy())
    assert drawn == set() if public else len(drawn) > 30


def test_no_output_holds_a_value_of_a_household(run, survey):
    amounts = survey["spend"][:45].to_numpy()
    for folder, extra in (("all", []), ("public", ["--no-microdata"])):
        words = (*FIT, "--elasticity", "size", "--out", folder, *extra)
        printed = "".join(ran.out + ran.err for ran in (run(*words), run(*words, "--json")))
        parts = [part for path in Path(folder).iterdir() for part in unpacked(path)]
        found = leaks([*parts, printed.encode()], survey)
        labels = re.findall(rb"rows? \(\d", b"".join([*parts, printed.encode()]))
        if folder == "all":  # The search does find them.
            assert (set(amounts) <= found, bool(labels)) == (True, True)
        else:
            assert (found, labels) == (set(), [])
    checks = pd.read_csv("public/checks.csv", index_col="statistic")["observed"]
    lowest = survey[:45].nsmallest(12, "spend")
    assert checks["mean_of_quarter_1"] == pytest.approx(
        np.average(lowest.spend, weights=lowest.weight)
    )


@pytest.mark.parametrize("method", ["fit_ml", "fit_map"])
def test_a_fit_saved_without_data_holds_no_value_even_in_its_warnings(survey, method):
    fit = getattr(bh.from_spec("spec.toml", survey.set_index("name")), method)(draws=20)
    largest = private(f"{survey.spend.max():,.0f}")
    quoted = (
        Diagnostic("odd", "Odd in ", named_rows(survey.name[3:5]), ", up to ", largest, "."),
        f"One has {survey.income[7]}, and a weight of {survey.weight[9]:.7g}.",
    )
    altered(fit, warnings=quoted).save("public.nc", data=False)
    assert leaks(unpacked(Path("public.nc")), survey) == set()
    assert bh.load("public.nc").warnings[0] == "Odd in 2 rows, up to [withheld]."


def test_what_one_household_has_is_not_summarised(run, survey):
    survey.loc[50, "region"] = "Household050Z"
    survey.assign(prize=np.where(survey.index == 60, 7654321.0, 0)).to_parquet("survey.parquet")
    Path("spec.toml").write_text(
        'model = "Hurdle"\nformula = "spend ~ prize + region"\ncorner = true\ndist = "normal"\n'
    )
    Path("out").mkdir()
    Path("out/predictions.csv").touch()
    ran = run(*FIT, "--out", "out", "--no-microdata")
    table = pd.read_csv("out/data.csv", index_col="variable")
    assert list(table["mean"].dropna().index) == ["spend", "region = north", "region = south"]
    assert "coefficients of region = Household050Z, prize, which fewer than 3" in ran.err
    assert re.search("predictions.csv from an earlier run. That may describe single", ran.err)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("only", "of only, which fewer than 3 households"),
        ("I(1 - only)", r"of I\(1 - only\), which fewer than 3 households"),
        ("one_buyer", "of one_buyer, which fewer than 3 buyers"),
        ("C(1 - one_buyer)", r"C\(1 - one_buyer\) = 0, which fewer than 3 buyers"),
        ("a + offset(only)", None),
        ("a * b", "a mix of terms"),
        ("cr(size, df=3, lower_bound=-1e5, upper_bound=1e6) - 1", r"the knots of cr\(size"),
        ("bs(np.log(income), df=4, lower_bound=0, upper_bound=30)", "the knots of bs"),
        ("region + a + bs(size, knots=[4e5], lower_bound=-1e5, upper_bound=1e6)", None),
    ],
)
def test_terms_that_single_out_a_household_are_announced(survey, terms, expected):
    row = survey.index
    data = survey.assign(
        only=1.0 * (row == 3), one_buyer=1.0 * ((row == 3) | (row > 130)),
        a=1.0 * ((row % 3 > 0) & (row > 0)), b=1.0 * ((row % 3 < 2) & (row > 0)),
    )  # fmt: skip
    fit = bh.Hurdle(f"spend ~ {terms}", data, selection="1").fit_ml(draws=5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.save("public.nc", data=False)
    assert [bool(re.search(expected or "", str(w.message))) for w in caught] == [True] * bool(
        expected
    )


@pytest.mark.parametrize("name", ["demand-system", "stock-change", "mdcev-tanner", "she"])
def test_every_family_keeps_its_amounts_to_itself(run, name):
    spec = ROOT / "models" / f"{name}.toml"
    data = Spec.of(spec).source.read()[:400]
    data.to_parquet("survey.parquet")
    fitting = ("--data", "survey.parquet", "--method", "ml", "--starts", 1, "--draws", 4)
    assert run("fit", spec, *fitting, "--out", "out", "--no-microdata").status == 0
    assert "could not be computed" not in Path("out/report.html").read_text("utf-8")
    amounts = data[bh.load("out/fit.nc").model.outcomes].to_numpy().ravel()
    amounts = amounts[amounts != amounts.round(3)]
    content = b"\n".join(part for path in Path("out").iterdir() for part in unpacked(path))
    assert len(amounts) > 100
    assert [y for y in amounts if y.tobytes() in content or str(y)[:11].encode() in content] == []
