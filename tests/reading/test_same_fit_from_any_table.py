"""However the households arrive, the fit is that of a clean pandas table."""

import gzip
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of

rng = np.random.default_rng(3)
CLEAN = pd.DataFrame(
    {
        "spend": np.maximum(rng.normal(900, 1500, 120), 0).round(2),
        "income": rng.uniform(8e3, 2e6, 120).round(2),
        "size": rng.integers(1, 6, 120),
        "region": ["Süd", "Nord", "Île"] * 40,
        "owner": rng.choice(["yes", "no"], 120),
    }
)
CLEAN.loc[4, "income"] = CLEAN.loc[9, "region"] = np.nan


def fit(data, spend="spend"):
    formula = f"`{spend}` ~ np.log(income) + size + region + owner"
    return bh.Hurdle(formula, data, corner=True, dist="normal").fit_ml(draws=5)


@pytest.fixture(scope="module")
def clean():
    return fit(CLEAN)


def assert_same_fit(found, clean):
    assert found.nobs == clean.nobs == 118
    pd.testing.assert_series_equal(found.params, clean.params, rtol=1e-9)


TABLES = {
    "polars": lambda: pl.from_pandas(CLEAN),
    "polars lazy": lambda: pl.from_pandas(CLEAN).lazy(),
    "polars categorical": lambda: pl.from_pandas(CLEAN).cast(
        {"region": pl.Categorical, "owner": pl.Enum(["no", "yes"]), "size": pl.UInt8}
    ),
    "arrow table": lambda: pa.Table.from_pandas(CLEAN),
    "nullable": CLEAN.convert_dtypes,
    "arrow columns": lambda: CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda: CLEAN.astype(
        {"region": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}
    ),
    "categorical": lambda: CLEAN.astype({"region": "category", "spend": "category"}),
    "unused level": lambda: CLEAN.astype({"owner": pd.CategoricalDtype(["maybe", "no", "yes"])}),
    "objects": lambda: CLEAN.astype(object).where(CLEAN.notna(), None),
    "decimals": lambda: CLEAN.assign(spend=[Decimal(str(v)) for v in CLEAN["spend"]]),
    "dict": lambda: CLEAN.to_dict("list"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_in_memory(clean, kind, tmp_path):
    table = TABLES[kind]()
    found = fit(table)
    assert_same_fit(found, clean)
    np.testing.assert_allclose(clean.predict(table), clean.predict(CLEAN))
    found.save(tmp_path / "fit.nc")
    assert bh.load(tmp_path / "fit.nc").predict().equals(found.predict())


def test_a_stated_order_of_levels_sets_the_base():
    order = ["Süd", "Île", "Nord"]
    ordered = CLEAN.astype({"region": pd.CategoricalDtype(order, ordered=True)})
    arrow = pa.Table.from_pandas(ordered).to_pandas(types_mapper=pd.ArrowDtype)
    for table in (ordered, arrow, pl.from_pandas(CLEAN).cast({"region": pl.Enum(order)})):
        names = bh.Hurdle("spend ~ region", table, corner=True).parameter_names
        assert [name for name in names if "region" in name] == [
            "amount[region[T.Île]]",
            "amount[region[T.Nord]]",
        ]


def test_later_changes_to_the_table_do_not_reach_the_model():
    table = CLEAN.dropna().copy()
    model = bh.Hurdle("spend ~ size", table, corner=True)
    table.loc[:, ["spend", "size"]] = 7
    assert record_of(model).rows.frame.equals(CLEAN.dropna())
    np.testing.assert_array_equal(record_of(model).rows.columns["spend"], CLEAN.dropna()["spend"])


def untidy_text(delimiter, swap_marks, missing):
    def cell(value, row):
        if pd.isna(value):
            return missing
        if isinstance(value, float):
            text = f"{value:,.2f}"
            return '"{}"'.format(text.translate(str.maketrans(",.", ".,")) if swap_marks else text)
        flag = [str.upper, str.title, str.lower][row % 3] if value in ("yes", "no") else str
        return f" {flag(value)} "

    rows = [delimiter.join(cell(v, i) for v in row) for i, row in CLEAN.iterrows()]
    header = delimiter.join([" dépense totale ", *CLEAN.columns[1:]])
    lines = ["Enquête budget 2024", "", header, *rows[:50], "", delimiter * 4, *rows[50:], ""]
    return "\r\n".join(lines)


@pytest.mark.parametrize(
    ("name", "encoding", "delimiter", "swap_marks", "missing"),
    [
        ("a.csv", "utf-8-sig", ",", False, "NA"),
        ("a.csv", "cp1252", ";", True, "."),
        ("a.txt", "utf-16", "\t", True, ""),
        ("a.tsv.gz", "utf-8", "\t", False, "."),
    ],
)
def test_untidy_text_files(clean, tmp_path, name, encoding, delimiter, swap_marks, missing):
    content = untidy_text(delimiter, swap_marks, missing).encode(encoding)
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert_same_fit(fit(bh.read_table(tmp_path / name), "dépense totale"), clean)


LABELS = {"variable_value_labels": {"spend": {0: "nothing", 1: "nothing"}, "size": {5: "5+"}}}
WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2),
    "dta": lambda path: pyreadstat.write_dta(CLEAN, path, **LABELS),
    "sav": lambda path: pyreadstat.write_sav(CLEAN, path, **LABELS),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "zsav": lambda path: pyreadstat.write_sav(CLEAN, path, compress=True),
    "sas7bdat": lambda path: pyreadstat.write_sas7bdat(CLEAN, path),
    "parquet": CLEAN.to_parquet,
    "rds": lambda path: rdata.write_rds(
        path, CLEAN.astype({"region": "category", "owner": "category"})
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(clean, tmp_path, suffix):
    WRITERS[suffix](tmp_path / f"a.{suffix}")
    assert_same_fit(fit(bh.read_table(tmp_path / f"a.{suffix}")), clean)


def test_a_name_in_another_letter_case_is_suggested():
    with pytest.raises(bh.DataError, match=r"no column 'spend'\. Did you mean 'SPEND'"):
        fit(CLEAN.rename(columns=str.upper))


@pytest.mark.parametrize("spelling", ["NORD", "Nord ", "Ile"])
def test_levels_that_differ_only_in_spelling_are_pointed_out(spelling):
    table = CLEAN.assign(region=CLEAN["region"].mask(CLEAN.index > 100, spelling))
    with pytest.warns(bh.BayesHurdleWarning, match=f"{spelling!r}.*spell them alike"):
        bh.Hurdle("spend ~ region", table, corner=True)
