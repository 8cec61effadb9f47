"""Warnings have codes, which the manual lists and users can filter."""

import ast
import pickle
import re
import tomllib
import warnings

import pytest

import bayeshurdle as bh
from bayeshurdle.errors import named_rows
from bayeshurdle.messages import Diagnostic, keyword, private
from tests.small_models import households, two_part
from tests.support import ROOT

GAPPY = households().assign(z=lambda d: d.z.mask(d.x > 2))


def test_the_manual_lists_every_code():
    calls = (
        node
        for path in (ROOT / "bayeshurdle").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Diagnostic", "warn")
    )
    codes = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert len(codes) > 100
    assert codes - set(re.findall(r"`(\w+)`", manual)) == set()


def test_a_filter_acts_on_one_code_alone():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", bh.BayesHurdleWarning.of("few_groups"))
        two_part(GAPPY)
        assert [own.message.code for own in caught] == ["rows_dropped"]
        warnings.simplefilter("error", bh.BayesHurdleWarning.of("rows_dropped"))
        with pytest.raises(bh.BayesHurdleWarning, match="dropped") as raised:
            two_part(GAPPY)
    assert pickle.loads(pickle.dumps(raised.value)).code == "rows_dropped"


def test_marks_survive_joining_and_pickling():
    message = Diagnostic(
        "odd", private("9.5"), " in ", named_rows([4, 7]), ". ", keyword("tune", 5)
    )
    message = pickle.loads(pickle.dumps(message.after("Tobit: ")))
    assert (message.code, message) == ("odd", "Tobit: 9.5 in 2 rows (4, 7). tune=5")
    assert message.worded(cli=True, microdata=False) == "Tobit: [withheld] in 2 rows. --tune 5"
    with pytest.raises(TypeError, match="marks"):
        f"{private('9.5')}"


def test_the_command_line_writes_a_switch_as_toml():
    with pytest.raises(bh.SpecError, match=r"^correlated_groups=True needs") as raised:
        two_part(households(), correlated_groups=True)
    setting = raised.value.message.worded(cli=True).split(" needs")[0]
    assert tomllib.loads(setting) == {"correlated_groups": True}
