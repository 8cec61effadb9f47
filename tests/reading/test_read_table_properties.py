"""Seeded property tests of the reader on generated files."""

import cProfile
import pstats

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import DataError, FileError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
words = st.text('abé ,;|"\t\n', max_size=6).map(lambda middle: f"x{middle}x")
households = st.tuples(st.integers(-(10**12), 10**12), st.floats(width=32), words, st.booleans())
cents = st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "survey.csv"


@seeded
@given(st.lists(households, min_size=1, max_size=8), st.sampled_from(",\t|"), st.booleans())
def test_clean_files_read_as_in_pandas(path, rows, delimiter, index):
    frame = pd.DataFrame(rows, columns=["id", "food", "town", "owner"])
    frame.to_csv(path, sep=delimiter, index=index)
    assert_frame_equal(read_table(path), pd.read_csv(path, sep=delimiter), check_exact=True)


@seeded
@given(
    cents,
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Enquête 2024"]]),
)
def test_local_conventions_do_not_change_amounts(
    path, amounts, marks, delimiter, encoding, line_end, title
):
    local = str.maketrans(",.", marks)
    rows = [f'1{delimiter}"{f"{amount / 100:,.2f}".translate(local)}"' for amount in amounts]
    path.write_bytes(line_end.join([*title, f"id{delimiter}coût", *rows]).encode(encoding))
    np.testing.assert_allclose(read_table(path)["coût"], np.array(amounts) / 100, rtol=1e-15)


@seeded
@given(cents, st.integers(0, 8), st.integers(0, 3))
def test_a_stray_word_is_always_located(path, amounts, position, blank_lines):
    cells = [str(amount) for amount in amounts]
    cells.insert(position, "refused")
    path.write_text("id,food\n" + "\n" * blank_lines + "".join(f"1,{cell}\n" for cell in cells))
    line = cells.index("refused") + blank_lines + 2
    with pytest.raises(DataError, match=f"'food', line {line},"):
        read_table(path)


@seeded
@given(st.text('a1,;."\n\t é', max_size=30).map(str.encode) | st.binary(max_size=30))
def test_any_content_gives_a_table_or_names_the_file(path, content):
    path.write_bytes(content)
    try:
        frame = read_table(path)
    except (DataError, FileError) as error:
        assert path.name in str(error)
    else:
        assert isinstance(frame.index, pd.RangeIndex)
        assert frame.columns.is_unique


@pytest.mark.parametrize("cell", ["1.5", "007", "North"])
def test_work_is_linear_in_the_columns(path, cell):
    def calls(width):
        names = ",".join(f"v{number}" for number in range(width))
        path.write_text(names + ("\n" + ",".join([cell] * width)) * 30)
        with cProfile.Profile() as profile:
            assert read_table(path).shape == (30, width)
        return pstats.Stats(profile).total_calls

    calls(2)  # The first reading also imports and compiles.
    small, middle, large = calls(20), calls(60), calls(100)
    assert large - middle < 1.05 * (middle - small)
