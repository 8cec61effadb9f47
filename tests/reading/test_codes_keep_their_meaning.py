"""Value labels, missing codes and text codes mean the same in every format."""

import csv
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshurdle as bh
from bayeshurdle.errors import BayesHurdleWarning

pytestmark = pytest.mark.filterwarnings("error::bayeshurdle.errors.BayesHurdleWarning")

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", quoting=csv.QUOTE_ALL),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "sas7bdat": pyreadstat.write_sas7bdat,
    "parquet": pd.DataFrame.to_parquet,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
}
labelled_formats = pytest.mark.parametrize("suffix", ["dta", "sav"])


@pytest.fixture
def save(tmp_path):
    def write(suffix, columns, labels=None, **keywords):
        frame = pd.DataFrame(columns)
        frame = frame.astype({name: object for name in frame if frame[name].dtype.kind == "O"})
        if labels:
            keywords["variable_value_labels"] = labels
        WRITERS[suffix](frame, path := tmp_path / f"survey.{suffix}", **keywords)
        return path

    return write


@pytest.fixture
def read_text(tmp_path):
    def read(content, **options):
        (path := tmp_path / "survey.csv").write_text(content, "utf-8")
        return bh.read_table(path, **options)

    return read


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()


@labelled_formats
def test_a_refusal_is_not_fitted_as_a_number(save, suffix):
    rng = np.random.default_rng(0)
    size = rng.integers(1, 7, 400).astype(float)
    spend = (rng.random(400) < 0.6) * np.exp(0.23 * size + rng.normal(size=400))
    coded = np.where(np.arange(400) % 10, size, -9)
    path = save(suffix, {"spend": spend, "size": coded}, {"size": {-9: "refused"}})
    with pytest.warns(BayesHurdleWarning, match=r"'size'.*-9 \('refused'\).*missing=\['refused'\]"):
        bh.read_table(path)
    table = bh.read_table(path, missing=["refused"])
    with warnings.catch_warnings(action="ignore", category=BayesHurdleWarning):
        fit = bh.Hurdle("spend ~ size", table, selection="1").fit_ml(draws=5)
    answered = (coded > 0) & (spend > 0)
    slope = np.polyfit(size[answered], np.log(spend[answered]), 1)[0]
    assert fit.params["amount[size]"] == pytest.approx(slope, rel=1e-5)


@labelled_formats
@pytest.mark.parametrize("label", ["refused", "REFUSED ", "-9. Refused", "[-9] refused"])
def test_a_label_is_missing_only_in_the_columns_that_have_it(save, suffix, label):
    columns = {"food": [-9.0, 2.5], "profit": [-9.0, 1], "area": [1.0, 7]}
    path = save(suffix, columns, {"food": {-9: label}, "area": {1: "North", 7: "Refused"}})
    table = bh.read_table(path, missing="refused", text_columns="area")
    found = {name: values(column) for name, column in table.items()}
    assert found == {"food": [None, 2.5], "profit": [-9, 1], "area": ["North", None]}


@labelled_formats
def test_which_labels_are_warned_of(save, suffix):
    columns = {"food": [0, 2.5, 3], "sex": [1.0, 2, 1], "age": [30.0, 40, 50], "own": [1.0, 2, 8]}
    labels = {
        "food": {0: "Nothing"},
        "sex": {1: "male", 2: "female"},
        "age": {99: "refused"},
        "own": {1: "yes", 2: "no", 8: "Don't know"},
    }
    with pytest.warns(BayesHurdleWarning, match=r"'own'.*quantities: 8 \(") as caught:
        bh.read_table(save(suffix, columns, labels))
    assert len(caught) == 1


def test_a_wide_survey_names_every_column_in_a_few_warnings(save):
    columns = {f"q{number}": [1.0, 99] for number in range(30)}
    with pytest.warns(BayesHurdleWarning) as caught:
        bh.read_table(save("dta", columns, {name: {99: "top code"} for name in columns}))
    assert len(caught) == 11
    assert all(name in " ".join(str(each.message) for each in caught) for name in columns)


def test_a_label_does_not_merge_with_an_unlabelled_code(save):
    path = save("dta", {"rooms": [1.0, 2]}, {"rooms": {1: "2"}})
    assert values(bh.read_table(path, text_columns="rooms")["rooms"]) == ["2 (1)", "2"]


@pytest.mark.parametrize("text_columns", [(), "x"])
def test_missing_codes_that_the_file_declares(save, text_columns):
    extended = {"x": pd.Series([1.0, "a", "z"], dtype=object)}
    ranges = {"x": [99, {"lo": -9, "hi": -1}]}
    for path in (
        save("dta", extended, {"x": {"a": "refused"}}, missing_user_values={"x": ["a", "z"]}),
        save("sav", {"x": [1.0, 99, -8]}, {"x": {99: "refused"}}, missing_ranges=ranges),
    ):
        assert bh.read_table(path, text_columns=text_columns)["x"].isna().tolist() == [0, 1, 1]


def test_a_labelled_text_code_can_be_missing(save):
    path = save("sav", {"x": ["12", "R", "7"]}, {"x": {"R": "refused"}})
    assert values(bh.read_table(path, missing="refused")["x"]) == [12, None, 7]


def test_a_missing_code_in_single_precision(tmp_path):
    pd.DataFrame({"x": np.float32([999.9, 2])}).to_stata(path := tmp_path / "survey.dta")
    assert values(bh.read_table(path, missing=999.9)["x"]) == [None, 2]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("marker", ["#NULL!", ".a", ".Z"])
def test_missing_values_as_statistics_packages_export_them(save, suffix, marker):
    table = bh.read_table(save(suffix, {"food": [1.5, marker], "town": ["Ulm", marker]}))
    assert [values(table[name]) for name in table] == [[1.5, None], ["Ulm", None]]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    "codes",
    [["01234", "1234", "7"], ["1.10", "1.1", "2.3"], ["01.1", "1.1", "0"], ["NA", "ZA", "NO"]],
)
def test_text_codes_are_kept_apart(save, suffix, codes):
    path = save(suffix, {"ID": [1.0, 2, 3], "CODE": codes})
    assert values(bh.read_table(path, text_columns="CODE")["CODE"]) == codes
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert values(bh.read_table(path)["CODE"]) == codes
    is_certain = "NA" in codes and suffix not in ("csv", "tsv", "xlsx")
    assert sum("'CODE'" in str(each.message) for each in caught) == (not is_certain)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.from_regex(r"0{0,2}[12]|9007199254740992[0-3]|", fullmatch=True), max_size=6))
def test_distinct_whole_codes_are_never_merged(tmp_path_factory, codes):
    path = tmp_path_factory.getbasetemp() / "codes.csv"
    path.write_text("id,code\n1,5\n" + "".join(f"1,{code}\n" for code in codes))
    with warnings.catch_warnings(action="ignore", category=BayesHurdleWarning):
        assert bh.read_table(path)["code"].nunique() == len({"5", *codes} - {""})


def test_long_identifiers_with_gaps_in_parquet(tmp_path):
    codes = [2**53, 2**53 + 1, None, -9]
    pyarrow.parquet.write_table(pa.table({"id": codes}), path := tmp_path / "survey.parquet")
    assert values(bh.read_table(path, missing=-9)["id"]) == [*codes[:3], None]


def test_amounts_spelled_in_two_ways_stay_numbers(read_text):
    table = read_text("month,food\n01,2.5\n02,2.50\n03,2\n04,2.00\n")
    assert table.to_dict("list") == {"month": [1, 2, 3, 4], "food": [2.5, 2.5, 2, 2]}
    with pytest.warns(BayesHurdleWarning, match="read as one amount"):
        assert values(read_text("food\n0\n1.1\n1.10\n")["food"]) == [0, 1.1, 1.1]
    assert values(read_text("price\n1.1\n1.10\n", decimal=".")["price"]) == [1.1, 1.1]


def test_na_is_missing_where_it_is_no_code(read_text):
    table = read_text("region,sex,own,food\nNorth,M,YES,1\nSouth,F,NO,2\nNA,NA,NA,NA\n")
    assert table.iloc[2].isna().all()
    assert values(read_text("state\nCA\nNA\n", missing="NA")["state"]) == ["CA", None]


def test_r_quotes_the_code_na_and_not_the_missing_value(read_text):
    content = '"","country","state"\n"1","NA","CA"\n"2",NA,NA\n"3","ZA","NY"\n'
    table = read_text(content, text_columns="country")
    assert values(table["country"]) == ["NA", None, "ZA"]
    assert values(table["state"]) == ["CA", None, "NY"]
