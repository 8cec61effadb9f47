"""The notebooks as they are stored, and their runner. `make notebooks-check` runs them."""

import json
import re
import runpy

import pytest

from tests.support import ROOT

FOLDER = ROOT / "notebooks"
PATHS = sorted(FOLDER.glob("*.ipynb"))


def read(path, kind):
    stored = json.loads(path.read_text("utf-8"))["cells"]
    return [c | {"source": "".join(c["source"])} for c in stored if c["cell_type"] == kind]


@pytest.fixture(params=PATHS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def code(path):
    return read(path, "code")


@pytest.fixture
def prose(path):
    return read(path, "markdown")


def test_it_was_run_from_top_to_bottom_without_errors(code):
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert "error" not in {output["output_type"] for cell in code for output in cell["outputs"]}


def test_each_exercise_has_a_folded_solution_whose_answer_is_tested(prose):
    exercises = "\n".join(cell["source"] for cell in prose).partition("## Exercises")[2]
    numbers = re.findall(r"^(\d)\. ", exercises, re.MULTILINE)
    solutions = [cell for cell in prose if "solution" in cell["metadata"].get("tags", ())]
    assert numbers
    for number, cell in zip(numbers, solutions, strict=True):
        folded = rf"<details>\n<summary>Solution {number}</summary>.*```python\n.*</details>"
        assert re.fullmatch(folded, cell["source"], re.DOTALL)
        assert cell["metadata"]["claims"]


def test_its_conclusion_is_tested_where_no_reader_meets_an_assertion(code, prose):
    (conclusion,) = (cell for cell in prose if "## Conclusion" in cell["source"])
    assert conclusion["metadata"]["claims"]
    assert not any(re.search(r"^\s*assert ", cell["source"], re.M) for cell in code + prose)


def test_its_text_explains_every_stored_warning(code, prose):
    explained = [words for cell in prose for words in cell["metadata"].get("explains", ())]
    outputs = [output for cell in code for output in cell["outputs"]]
    stderr = "".join("".join(o["text"]) for o in outputs if o.get("name") == "stderr")
    messages = stderr.replace("\n  ", " ").splitlines()
    assert [text for text in messages if not any(words in text for words in explained)] == []


def test_it_turns_off_only_a_warning_that_it_has_shown(code):
    shown = ""
    for cell in code:
        for line in re.findall(r".*(?:simplefilter|filterwarnings|catch_warn).*", cell["source"]):
            name = re.search(r'BayesHurdleWarning\.of\("(\w+)"\)', line)
            assert name and f"Warning ({name[1]})" in shown
        shown += str(cell["outputs"])


def test_it_is_listed_and_shows_no_local_path_or_progress_bar(path):
    text = path.read_text("utf-8")
    assert f"({path.name})" in (FOLDER / "README.md").read_text("utf-8")
    assert not re.search(r"site-packages|ipykernel_|\\u001b|━|vnd\.jupyter\.widget", text)


def test_all_begin_with_one_install_cell_that_asks_no_index_for_the_package():
    (install,) = {read(path, "code")[0]["source"] for path in PATHS}
    assert re.findall("%pip.*", install) == ['%pip install --quiet "bayeshurdle @ {SOURCE}"']
    assert not any(read(path, "code")[0]["outputs"] for path in PATHS)


def test_the_runner_tests_claims_and_solutions_and_stores_neither():
    nbclient = pytest.importorskip("nbclient")
    from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

    run = runpy.run_path(str(FOLDER / "run.py"))["run"]
    solution = new_markdown_cell("```python\ny = x + 1\n```", metadata={"tags": ["solution"]})
    cells = [new_code_cell("import os; x = len(os.listdir())"), solution, new_code_cell("x")]
    notebook = new_notebook(cells=cells)

    solution.metadata["claims"] = ["y == 1"]
    run(notebook)
    assert [cell.get("execution_count") for cell in notebook.cells] == [1, None, 2]
    assert notebook.cells[2].outputs[0].data["text/plain"] == "0"

    solution.metadata["claims"] = ["y == 2"]
    with pytest.raises(nbclient.exceptions.CellExecutionError, match="AssertionError"):
        run(notebook)
