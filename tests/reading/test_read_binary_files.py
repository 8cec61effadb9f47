"""Excel, Stata, SPSS, SAS, Parquet and R files give the table that a clean CSV would."""

import datetime
import gzip
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from pandas.testing import assert_frame_equal

from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import BayesHurdleWarning, DataError, FileError

SAVED = pd.DataFrame(
    {
        "food": [12.5, 0.0, np.nan],
        "smsa": pd.Series(["Yes", "NO ", "yes"], dtype=object),
        "rent": pd.Series(["1,200.5", ".", "0"], dtype=object),
    }
)
EXPECTED = pd.DataFrame(
    {"food": [12.5, 0, np.nan], "smsa": ["yes", "no", "yes"], "rent": [1200.5, np.nan, 0]}
)


def write_workbook(path, **sheets):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    else:
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for number, row in enumerate(rows):
                for index, cell in enumerate(row):
                    if cell == "#DIV/0!":
                        sheet.row(number).set_cell_error(index, cell)
                    elif isinstance(cell, datetime.date):
                        sheet.write(number, index, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD"))
                    else:
                        sheet.write(number, index, cell)
    book.save(path)


def write_sheet(frame, path):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    write_workbook(path, data=[list(frame), *rows])


FORMATS = {
    "xlsx": (write_sheet, "openpyxl"),
    "xls": (write_sheet, "xlrd"),
    "dta": (pyreadstat.write_dta, "pyreadstat"),
    "sav": (pyreadstat.write_sav, "pyreadstat"),
    "sas7bdat": (pyreadstat.write_sas7bdat, "pyreadstat"),
    "xpt": (pyreadstat.write_xport, "pyreadstat"),
    "parquet": (pd.DataFrame.to_parquet, "pyarrow"),
    "rds": (lambda frame, path: rdata.write_rds(path, frame), "rdata"),
    "rda": (lambda frame, path: rdata.write_rda(path, {"survey": frame}), "rdata"),
    "RData": (lambda frame, path: rdata.write_rda(path, {"survey": frame, "n": 3}), "rdata"),
}


@pytest.fixture(params=FORMATS)
def saved(request, tmp_path):
    path = tmp_path / f"survey.{request.param}"
    FORMATS[request.param][0](SAVED, path)
    return path


@pytest.fixture(params=["xlsx", "xls"])
def workbook(request, tmp_path):
    return tmp_path / f"survey.{request.param}"


def test_every_format_gives_the_same_table(saved):
    assert_frame_equal(read_table(saved), EXPECTED, check_exact=True, check_index_type=True)


def test_every_format_may_be_gzipped(saved):
    packed = saved.with_name(saved.name + ".gz")
    packed.write_bytes(gzip.compress(saved.read_bytes()))
    assert_frame_equal(read_table(packed), EXPECTED)


def test_a_missing_reader_says_what_to_install(saved, monkeypatch):
    package = FORMATS[saved.suffix[1:]][1]
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, package, None)
        with pytest.raises(FileError) as caught:
            read_table(saved)
    assert f"pip install {package}" in str(caught.value)


def test_a_truncated_file_is_a_file_error(saved):
    saved.write_bytes(saved.read_bytes()[:60])
    with pytest.raises(FileError, match=saved.name):
        read_table(saved)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_are_used_only_on_request(tmp_path, suffix):
    path = tmp_path / f"survey.{suffix}"
    frame = pd.DataFrame({"food": [0, 12.5, -8, -9], "region": [1.0, 2, 3, 4]})
    labels = {
        "food": {0: "nothing", -8: "no answer", -9: "no answer"},
        "region": {1: "North", 2: "Other", 3: "Other"},
    }
    FORMATS[suffix][0](frame, path, variable_value_labels=labels)
    assert_frame_equal(read_table(path), frame)
    chosen = read_table(path, missing=[-8, -9], text_columns="region")
    np.testing.assert_array_equal(chosen["food"], [0, 12.5, np.nan, np.nan])
    assert chosen["region"].tolist() == ["North", "Other (2)", "Other (3)", "4"]


def test_spss_declared_missing_values(tmp_path):
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(pd.DataFrame({"food": [1.0, 999]}), path, missing_ranges={"food": [999]})
    np.testing.assert_array_equal(read_table(path)["food"], [1, np.nan])


def test_stata_integers_with_gaps_are_numbers(tmp_path):
    path = tmp_path / "survey.dta"
    pd.DataFrame({"age": pd.array([90, None], "Int8"), "id": [1, 2]}).to_stata(path)
    np.testing.assert_array_equal(read_table(path)["age"] ** 2, [8100, np.nan])


def test_parquet_types(tmp_path):
    frame = pd.DataFrame(
        {
            "age": np.array([90, 20], "int8"),
            "cars": pd.array([1, None], "Int64"),
            "food": [Decimal("1.250"), None],
            "visits": [[1], [2, 3]],
        },
        index=pd.Index([7, 9], name="id"),
    )
    frame.to_parquet(path := tmp_path / "survey.parquet")
    table = read_table(path)
    expected = {"id": [7, 9], "age": [90, 20], "cars": [1, np.nan], "food": [1.25, np.nan]}
    assert_frame_equal(table.drop(columns="visits"), pd.DataFrame(expected))
    assert table["visits"].map(len).tolist() == [1, 2]


@pytest.mark.parametrize("suffix", ["rds", "parquet"])
def test_factors_keep_their_level_order(tmp_path, suffix):
    frame = pd.DataFrame(
        {
            "cars": pd.Categorical(["1", "3+", None], ["3+", "1"]),
            "smsa": pd.Categorical(["No", "Yes", "No"]),
        }
    )
    FORMATS[suffix][0](frame, path := tmp_path / f"survey.{suffix}")
    table = read_table(path)
    assert table["cars"].cat.categories.tolist() == ["3+", "1"]
    assert table["cars"].cat.codes.tolist() == [1, 0, -1]
    assert table["smsa"].tolist() == ["no", "yes", "no"]


def test_choosing_among_r_data_frames(tmp_path):
    rdata.write_rda(path := tmp_path / "waves.rda", {"first": SAVED[["food"]], "second": SAVED})
    with pytest.raises(FileError, match=r"table=.*'first', 'second'"):
        read_table(path)
    assert_frame_equal(read_table(path, table="second"), EXPECTED)
    rdata.write_rds(path := tmp_path / "vector.rds", np.arange(3.0))
    with pytest.raises(FileError, match="no data frame"):
        read_table(path)


def test_an_untidy_sheet(workbook):
    day = datetime.datetime(2024, 3, 1)
    rows = [
        ["Budget survey"],
        [],
        [None, " dépense\ntotale ", "owner", "day"],
        [None, 1.234, True, day],
        [],
        [None, "2,5", "false", day],
        [None, "NA", False, day],
        ["Total", 3.734],
    ]
    write_workbook(workbook, data=rows)
    with pytest.warns(BayesHurdleWarning, match="row 8.*totals"):
        table = read_table(workbook)
    assert list(table) == ["dépense totale", "owner", "day"]
    np.testing.assert_array_equal(table["dépense totale"], [1.234, 2.5, np.nan])
    assert table["owner"].tolist() == [True, False, False]
    assert table["day"].tolist() == [day] * 3


@pytest.mark.parametrize("cell", ["refused", "#DIV/0!", True])
def test_a_stray_cell_is_located_by_its_sheet_row(workbook, cell):
    write_workbook(workbook, data=[["Title"], ["id", "food"], [1, 1], [], [2, cell], [3, 2.5]])
    with pytest.raises(DataError, match="'food', row 5"):
        read_table(workbook)


def test_a_sheet_of_notes_is_passed_over(workbook):
    write_workbook(workbook, notes=[["Read me"], ["In euros"]], data=[["id", "food"], [1, 2.5]])
    assert read_table(workbook).to_dict("list") == {"id": [1], "food": [2.5]}


def test_choosing_a_sheet_and_its_header(workbook):
    write_workbook(workbook, old=[["id"], [1]], data=[["a", "b"], ["id", "food"], [1, 2.5]])
    with pytest.raises(FileError, match=r"table=.*'old', 'data'"):
        read_table(workbook)
    with pytest.raises(FileError, match="Did you mean 'data'"):
        read_table(workbook, table="dta")
    table = read_table(workbook, table="data", header_row=2)
    assert table.to_dict("list") == {"id": [1], "food": [2.5]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", [[], [["Budget survey"]]])
@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2], [3], [4, 5, 6]],
        [[1, 2, 3], [4], [5], [6]],
        [[1], [2]],
        [[1, 2, 3, "check"], [4, 5], [6, 7, 8, None, None, None, "moved"]],
    ],
)
def test_a_ragged_sheet(workbook, title, rows):
    write_workbook(workbook, data=[*title, ["id", "food", "rent"], *rows])
    expected = [[*row, np.nan, np.nan][:3] for row in rows]
    np.testing.assert_array_equal(read_table(workbook)[["id", "food", "rent"]], expected)


def test_a_row_with_a_note_is_not_taken_for_the_names(workbook):
    write_workbook(workbook, data=[["id", "food"], [1, 2, "check"], [3], [4, 5, None, "moved"]])
    assert read_table(workbook)["id"].tolist() == [1, 3, 4]
