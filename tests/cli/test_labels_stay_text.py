"""Hostile names and levels in the report, CSV, LaTeX and the terminal; and reports without rows."""

import base64
import csv
import io
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.cli.export import to_csv

OUTCOME = "=<script>alert(1)</script> $x^$"
LEVELS = ["+SUM(A1)", '"><img src=x onerror=alert(1)>', r"\input{x} 50% é", "\x1b[2Jx;@SUM(1)"]
SPEC = f"""model = "Hurdle"
formula = '`{OUTCOME}` ~ `@price` + `-group`'
corner = true
dist = "normal"
"""


@pytest.fixture
def survey(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            OUTCOME: np.maximum(rng.normal(1, 2, 80), 0),
            "@price": rng.uniform(-1, 2, 80),
            "-group": LEVELS * 20,
        }
    )
    table.loc[7, OUTCOME] = 9.876
    table.to_parquet("survey.parquet")
    Path("spec.toml").write_text(SPEC)
    return table


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


FIT = ("fit", "spec.toml", "--data", "survey.parquet", "--method", "ml", "--draws", 10)


def test_the_report_and_tables_hold_labels_as_text(run, survey):
    ran = run(*FIT, "--out", "out")
    assert (ran.status, "\x1b" in ran.out + ran.err) == (0, False)
    page = Page("out/report.html")
    assert not page.tags & {"script", "link", "iframe", "object", "svg"}
    assert not any(name.startswith("on") for name, _ in page.attributes)
    assert all(label in page.text for label in [OUTCOME, *LEVELS[:3]])
    links = [value for name, value in page.attributes if name in ("src", "href")]
    images = [link.partition(",")[2] for link in links if not link.startswith("#")]
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in links)
    assert len(images) == 4
    for image in images:
        assert OUTCOME in "".join(ElementTree.fromstring(base64.b64decode(image)).itertext())

    assert run("simulate", "out", "--out", "out").status == 0
    for path in Path("out").glob("*.csv"):
        for delimiter in ",;":
            rows = csv.reader(io.StringIO(path.read_text("utf-8-sig")), delimiter=delimiter)
            risky = [cell for row in rows for cell in row if re.match(r"\s*([=+@]|-\D)", cell)]
            assert risky == [], path.name
    assert list(bh.read_table("out/simulated.csv"))[1] == f"'{OUTCOME}"

    latex = bh.load("out/fit.nc").summary().to_latex()
    assert r"\textbackslash{}input\{x\} 50\%" in latex


def test_csv_keeps_numbers_as_numbers():
    frame = pd.DataFrame({"x": [-1.5, 0.1 + 0.2], "mixed": [-2, " =1"], "row": ["a-b", None]})
    assert to_csv(frame) == "row,x,mixed,row_\n0,-1.5,-2,a-b\n1,0.30000000000000004,' =1,\n"


def test_no_microdata_covers_every_file(run, survey):
    for folder, extra in (("all", []), ("public", ["--no-microdata"])):
        assert run(*FIT, "--elasticity", "@price", "--out", folder, *extra).status == 0
        text = "".join(p.read_text("utf-8") for p in Path(folder).iterdir() if p.suffix != ".nc")
        assert ("9.876" in text) == bool(re.search(r"rows \(\d", text)) == (folder == "all")
    assert re.search(r"is negative in \d+ rows,", text)
    with pytest.raises(bh.DataError, match="without its data"):
        bh.load("public/fit.nc").predict()
