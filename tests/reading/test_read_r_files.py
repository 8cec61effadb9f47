"""Synthetic files written by R itself (r_files/make.R) give the values that R holds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import BayesHurdleWarning, FileError

FILES = Path(__file__).parent / "r_files"
SURVEY = pd.DataFrame({"id": [1, 2, 3], "food": [12.5, 0, np.nan]})
day = pd.Timestamp
COLUMNS = {
    "small": [1, -9, 5_000_000_000, 0],
    "long": [2**53 + 1, 2**53, None, 7],
    "food": [12.5, None, 0, 3],
    "tagged": [1, None, 2, 3],
    "region": [1, 2, None, 1],
    "country": ["NA", "ZA", None, "ZA"],
    "rent": [None, 500, None, -1],
    "series": [1.5, 2.5, None, 4.5],
    "day": [day("2024-02-29"), None, day("1969-12-31"), day("2024-03-01")],
    "moment": [day("2024-07-01 12:30"), None, day("2024-01-01"), None],
    "wait": [1, 2, 3, 4],
    "scaled": [-0.5, -0.5, -0.5, 1.5],
    "pair.low": [1, 2, 3, 4],
    "pair.high": [5, 6, 7, 8],
    "nested.a": [4, 3, 2, 1],
    "named": [1, 2, 3, 4],
    "owner": [True, None, False, True],
    "grade": ["NA", "EU", None, "EU"],
    "town": ["Köln", "Nîmes", None, "Ulm"],
    "visits": [[1], [2, 3], [], ["a"]],
}


def values(column):
    return [None if gap else value for value, gap in zip(column, column.isna(), strict=True)]


@pytest.mark.filterwarnings("error")
def test_every_class_of_column():
    table = read_table(FILES / "columns.rds", missing="refused")
    assert {name: values(column) for name, column in table.items()} == COLUMNS
    assert table["small"].dtype == "int64"
    assert table["grade"].cat.ordered


def test_haven_labels_on_request():
    table = read_table(FILES / "columns.rds", text_columns=["region", "country", "food"])
    assert values(table["region"]) == ["North", "South", None, "North"]
    assert values(table["country"]) == ["Namibia", "South Africa", None, "South Africa"]
    assert values(table["food"]) == ["12.5", "Refused", "0", "3"]


@pytest.mark.parametrize("file", ["columns.rds", "from_stata.rds", "from_spss.rds"])
def test_labels_of_haven_and_foreign_are_honoured(file):
    with pytest.warns(BayesHurdleWarning, match=r"'food'.*-9 \('[Rr]efused'\)"):
        assert read_table(FILES / file)["food"][1] == -9
    assert values(read_table(FILES / file, missing="refused")["food"])[:2] == [12.5, None]


@pytest.mark.parametrize("file", ["workspace.RData", "data_table.rds", "objects_400.RData"])
def test_functions_models_and_pointers_beside_the_data(file):
    assert_frame_equal(read_table(FILES / file), SURVEY)


def test_a_multiple_time_series_is_a_table():
    table = read_table(FILES / "workspace.RData", table="prices")
    assert table.to_dict("list") == {"rice": [1.5, 2], "oil": [3, 4]}


def test_text_is_as_r_prints_it():
    table = read_table(FILES / "texts.rds", text_columns=["whole", "real", "price"])
    assert {name: values(column) for name, column in table.items()} == {
        "whole": ["100000", None, "-2000000"],
        "real": ["1e+05", None, "0.3"],
        "price": ["€ 5", "free", None],
    }


def test_a_workspace_of_too_many_objects_is_not_called_damaged():
    try:  # Some libraries raise Python's limit on recursion, and then it can be read.
        assert_frame_equal(read_table(FILES / "objects_3000.RData"), SURVEY)
    except FileError as error:
        assert "save the data frame alone" in str(error)
