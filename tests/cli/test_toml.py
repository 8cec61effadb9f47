"""What the command line writes as TOML comes back from `read_toml` unchanged."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from bayeshurdle.cli.toml import comment, to_toml
from bayeshurdle.spec import read_toml

TEXT = st.text(
    " \"'\\#=.[]{}a1-\n\r\t\0\x7f\x85\u00a0e\u0301\u212b\u2028\ufeff数\U000e0001", max_size=8
)
VALUES = st.recursive(
    TEXT | st.booleans() | st.integers() | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=50)
@given(st.dictionaries(TEXT, VALUES, min_size=1, max_size=3), TEXT)
@example({"e\u0301": "\u0301a\u00a0\u212b", 'a"\\': "\x7f\n", "a.b": [{"c": {"d": 1}}]}, "\nx = 1")
@example({"": "\n\u0301"}, "")
def test_any_values_and_comments_survive(tmp_path_factory, spec, remark):
    path = tmp_path_factory.getbasetemp() / "written.toml"
    path.write_text(f"{comment(remark)}\n{to_toml(spec)}", "utf-8")
    assert read_toml(path) == spec
