"""The notebooks as they are stored. `make notebooks-check` runs them, with their solutions."""

import json
import re

import pytest

from tests.support import ROOT

FOLDER = ROOT / "notebooks"


@pytest.fixture(params=sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def cells(path):
    stored = json.loads(path.read_text("utf-8"))["cells"]
    return [cell | {"source": "".join(cell["source"])} for cell in stored]


def test_it_was_run_from_top_to_bottom_without_errors(cells):
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert "error" not in {output["output_type"] for cell in code for output in cell["outputs"]}


def test_each_exercise_has_a_solution_that_asserts_its_answer(cells):
    exercises = "\n".join(cell["source"] for cell in cells).partition("## Exercises")[2]
    numbers = re.findall(r"^(\d)\. ", exercises, re.MULTILINE)
    solutions = [cell["source"] for cell in cells if "solution" in cell["metadata"].get("tags", ())]
    assert numbers
    assert [solution[2] for solution in solutions] == numbers
    assert all("\nassert " in solution for solution in solutions)


def test_it_is_listed_hides_no_warning_and_shows_no_local_path(path):
    text = path.read_text("utf-8")
    assert f"({path.name})" in (FOLDER / "README.md").read_text("utf-8")
    assert not re.search(
        "simplefilter|filterwarnings|catch_warnings|site-packages|ipykernel_", text
    )
