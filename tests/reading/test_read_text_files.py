"""Delimited text, saved in the ways people save it, gives the table that was meant."""

import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import BayesHurdleWarning, DataError, FileError

CLEAN = "id,dépense totale,income,smsa\n1,12.5,1200,yes\n2,0,35000,no\n3,,1250000,yes\n"
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "dépense totale": [12.5, 0, np.nan],
        "income": [1200, 35000, 1250000],
        "smsa": ["yes", "no", "yes"],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def grouped(text, mark, quote=""):
    for number in (1250000, 35000, 1200):
        text = text.replace(str(number), quote + f"{number:,}".replace(",", mark) + quote)
    return text


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 little, unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos padding": CLEAN.replace("yes", "yes\0") + "\x1a",
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("12.5", '"12,5"'),
    "thousands commas": grouped(CLEAN, ",", '"'),
    "thousands points": grouped(EUROPEAN, "."),
    "thousands spaces": grouped(EUROPEAN, " "),
    "thousands narrow spaces": grouped(EUROPEAN, "\u202f"),
    "thousands apostrophes": grouped(CLEAN, "'"),
    "indian grouping": CLEAN.replace("1250000", '"12,50,000"'),
    "currency": CLEAN.replace("12.5", "$12.50"),
    "trailing currency": EUROPEAN.replace("12,5", "12,50 €"),
    "full-width digits": CLEAN.replace("12.5", "１２．５"),
    "title": "Budget survey\n\n" + CLEAN,
    "title with commas": "Budget survey, wave two, final\n" + CLEAN,
    "title with commas above semicolons": "Survey, 2024\n" + EUROPEAN,
    "padded title": "Budget survey,,,\nYear,2024,,\n,,,\n" + CLEAN,
    "long title": "# a\n# b\n# c\n# d\n# e\n# f\n" + CLEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n , ,,\n\t\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters on rows": CLEAN.replace("s\n", "s,\n").replace("no\n", "no,\n"),
    "trailing delimiter on names": CLEAN.replace("smsa", "smsa,"),
    "point for missing": CLEAN.replace(",,", ",.,"),
    "NA for missing": CLEAN.replace(",,", ", NA ,"),
    "flags in any case": CLEAN.replace("yes", "YES", 1).replace("no", "No"),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="survey.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return write_and_read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    assert_frame_equal(read(FORMS[form]), EXPECTED, check_exact=True, check_index_type=True)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.bz2", "csv.xz", "csv.zip"])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_reads_as_pandas_reads_it(tmp_path, suffix, index):
    frame = pd.DataFrame(
        {
            "spend": [1 / 3, np.nan, -np.inf],
            "price": [1.234, 12.345, 123.456],
            "owner": [True, False, True],
            "note": ['a "b", c', "two\nlines", "x;y"],
            "day": pd.date_range("2024-01-01", periods=3),
            "empty": np.nan,
        }
    )
    frame.to_csv(path := tmp_path / f"survey.{suffix}", index=index)
    assert_frame_equal(read_table(path), pd.read_csv(path), check_exact=True)


@pytest.mark.parametrize("name", ["BZh", "BZh9", "BZhours"])
def test_a_first_name_that_begins_as_bzip2_does_is_text(read, name):
    assert read(f"{name},b\n1,2\n").to_dict("list") == {name: [1], "b": [2]}


def test_aligned_columns_and_r_row_labels(read):
    frame = read(' "a"   "b c"\n"1"  1.5  "x y" \n"2"   NA  "z"\n', "survey.txt")
    expected = pd.DataFrame({"Unnamed: 0": [1, 2], "a": [1.5, np.nan], "b c": ["x y", "z"]})
    assert_frame_equal(frame, expected)


@pytest.mark.parametrize("note", ["oil; gas\nwood; peat", "a|b\nc|d\ne|f", "x\ty\n\tz"])
def test_marks_inside_quotes_are_not_delimiters(read, note):
    assert read(f'id,note\n1,"{note}"\n').to_dict("list") == {"id": [1], "note": [note]}


def test_one_column_is_not_split_at_spaces(read):
    assert read("home town\nSan José\n").to_dict("list") == {"home town": ["San José"]}


def test_text_named_as_a_workbook(read):
    assert_frame_equal(read(FORMS["tabs"], "export.xls"), EXPECTED)


def test_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(BayesHurdleWarning, match="line 1.*encoding='cp1252'"):
        assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)


@pytest.mark.parametrize(("encoding", "town"), [("cp1251", "Москва"), ("gbk", "北京市")])
def test_other_code_pages_must_be_named(read, encoding, town):
    content = f"id,town\n1,{town}\n".encode(encoding)
    with pytest.warns(BayesHurdleWarning.of("encoding_guessed"), match=r"line 2.*encoding="):
        read(content)
    assert read(content, encoding=encoding)["town"].tolist() == [town]


def test_damaged_utf8_is_warned_of_by_its_line(read):
    with pytest.warns(BayesHurdleWarning.of("encoding_guessed"), match="line 5"):
        read(CLEAN.encode() + b"4,1,1,n\xe9\n")


@pytest.mark.parametrize("options", [{}, {"encoding": "utf-8"}])
def test_text_that_fits_no_encoding_tried_is_refused(read, options):
    with pytest.raises(FileError, match="encoding="):
        read("id,town\n1,Ťažký\n".encode("cp1250"), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf16_in_another_script(read, encoding):
    table = read("город,rent\nТула,1200.5\n".encode(encoding))
    assert table.to_dict("list") == {"город": ["Тула"], "rent": [1200.5]}


def test_messages_mark_cells_and_options(read):
    with pytest.raises(DataError) as raised:
        read("id,food\n1,2\n2,3\n3,Smith\n")
    message = raised.value.message
    assert "--missing 'Smith'" in message.worded(cli=True)
    assert "--text-columns 'food'" in message.worded(cli=True)
    assert "Smith" not in message.worded(microdata=False)
    with pytest.warns(BayesHurdleWarning.of("codes_kept_as_text")) as warned:
        read("id,food\n01234,2\n1234,3\n")
    assert "1234" not in warned[0].message.args[0].worded(microdata=False)


@pytest.mark.parametrize(("delimiter", "mark"), [(";", "."), (";", ","), ("\t", ",")])
def test_ambiguous_numbers_need_the_decimal_mark(read, delimiter, mark):
    content = f"id{delimiter}rent\n1{delimiter}950\n2{delimiter}1{mark}250\n"
    with pytest.raises(DataError, match=r"'rent', line 3.*decimal="):
        read(content)
    assert read(content, decimal=mark)["rent"].tolist() == [950, 1.25]
    assert read(content, decimal=".,".replace(mark, ""))["rent"].tolist() == [950, 1250]


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_another_column_settles_the_decimal_mark(read, delimiter):
    content = "rent;food\n" + "1.250;3\n" * 300 + "1.300;2,5\n"
    frame = read(content.replace(";", delimiter))
    assert frame.iloc[[0, -1]].to_numpy().tolist() == [[1250, 3], [1300, 2.5]]


def test_mixed_decimal_marks_are_refused(read):
    with pytest.raises(DataError, match=r"'a', line 2, holds '1\.5'.*'b', line 3, holds '2,5'"):
        read("a;b\n1.5;1\n2;2,5\n")
    with pytest.raises(DataError, match=r"'a', line 2.*decimal=','"):
        read("a;b\n1.5;1\n", decimal=",")


@pytest.mark.parametrize("word", ["refused", "None", "-", "#DIV/0!", "1O", "12 34"])
def test_a_stray_word_is_located_by_its_line(read, word):
    content = f'Title\n\nnote,food\n"two\nlines",1.5\n\nb,{word}\nc,2\n'
    with pytest.raises(DataError, match=r"'food', line 7.*missing=.*text_columns="):
        read(content)
    np.testing.assert_array_equal(read(content, missing=word)["food"], [1.5, np.nan, 2])


@pytest.mark.parametrize(
    "cells", [["none"] * 9 + ["1", "2"], ["1.5 kg", "2 kg"], ["$1", "€2"], ["2.5%", "3%"]]
)
def test_amounts_never_become_a_factor(read, cells):
    with pytest.raises(DataError, match="'food', line 2"):
        read("id,food\n" + "".join(f"1,{cell}\n" for cell in cells))


def test_text_columns_keep_levels_that_look_like_numbers(read):
    content = "cars,zip\n1,007\n2,010\n3+,NA\n"
    with pytest.raises(DataError, match=r"text_columns=\['cars'\]"):
        read(content)
    expected = pd.DataFrame({"cars": ["1", "2", "3+"], "zip": ["007", "010", np.nan]})
    assert_frame_equal(read(content, text_columns=["cars", "zip"]), expected)


@pytest.mark.filterwarnings("error")
def test_a_long_file_is_typed_as_a_whole(read):
    rows = 300_000  # More than pandas parses in one chunk.
    content = "rent\tzip\n" + "1.250\t007\n" * rows + "2,5\t007\n"
    assert read(content)["rent"].iloc[[0, -1]].tolist() == [1250, 2.5]
    with pytest.raises(DataError, match=f"'zip', line {rows + 3}"):
        read(content + "1\tunknown\n")


def test_ordinary_factors_stay_as_written(read):
    frame = read("school,rooms,age\nNone,2 rooms,18-24\nPrimary,3 rooms,65+\n")
    assert frame.iloc[0].tolist() == ["None", "2 rooms", "18-24"]


def test_true_and_false_in_any_case_are_booleans(read):
    frame = read("a,b\ntRuE ,TRUE\nfalse,\n")
    expected = pd.DataFrame({"a": [True, False], "b": pd.array([True, None], dtype="boolean")})
    assert_frame_equal(frame, expected)


@pytest.mark.parametrize("marker", [-99, "-99"])
def test_numeric_missing_codes(read, marker):
    frame = read("a;b\n-99;-99,0\n1;2,5\n", missing=[marker])
    np.testing.assert_array_equal(frame, [[np.nan, np.nan], [1, 2.5]])


def test_header_row_settles_a_title_as_wide_as_the_table(read):
    content = "Survey,final\nid,food\n1,2\n2,3\n"
    with pytest.raises(DataError, match=r"line 2.*header_row="):
        read(content)
    assert read(content, header_row=2).to_dict("list") == {"id": [1, 2], "food": [2, 3]}


def test_a_row_of_totals_is_left_out_with_a_warning(read):
    with pytest.warns(BayesHurdleWarning, match="line 5.*totals"):
        assert_frame_equal(read(CLEAN + "Total,12.5,1286200,\n,,,\n"), EXPECTED)
    assert len(read("kind,x\ntotal,1\npart,2\ntotal,3\n")) == 3


def test_repeated_names_are_kept_apart(read):
    with pytest.warns(BayesHurdleWarning, match="repeats"):
        assert read("a,a ,a.1\n1,2,3\n").iloc[0].to_dict() == {"a": 1, "a.2": 2, "a.1": 3}


@pytest.mark.parametrize(
    ("content", "error", "message"),
    [
        ("", FileError, "empty"),
        (" \n\n", FileError, "empty"),
        ("a,b\n", DataError, "no rows"),
        ("1.5,2\n3,4\n", DataError, "column names"),
        ("a,b,c\n1,2,3\n4,5\n", DataError, "line 3, has 2"),
        ("a,b\n1,1,200\n2,1,300\n", DataError, "line 2, has 3"),
        ('a,b\n1,"x\n2,y\n', FileError, "cannot be read"),
        (bytes(range(256)), FileError, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-10], FileError, "damaged"),
    ],
)
def test_broken_files_are_refused(read, content, error, message):
    with pytest.raises(error, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"delimiter": "::"},
        {"decimal": "x"},
        {"header_row": 0},
        {"header_row": 99},
        {"table": 1},
        {"missing": {"income": -9}},
        {"text_columns": [1]},
    ],
)
def test_invalid_options_are_named(read, options):
    with pytest.raises(FileError, match=next(iter(options))):
        read(CLEAN, **options)


def test_an_unknown_text_column_suggests_the_nearest(read):
    with pytest.raises(DataError, match="Did you mean 'income'"):
        read(CLEAN, text_columns="incme")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileError, match="does not exist"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="cannot be read"):
        read_table(tmp_path)
    with pytest.raises(FileError, match="not a DataFrame"):
        read_table(EXPECTED)
