"""Reruns the notebooks, each from an empty folder, with their solutions and their claims."""

import argparse
import os
import re
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).resolve().parent

# Stored output must not depend on the machine: no file's path, and no bar for a slow job.
PREAMBLE = """
def _prepare():
    import textwrap, warnings
    from bayeshurdle.core import jobs

    def without_path(message, category, *_):
        code = getattr(message, "code", None)
        label = f"Warning ({code})" if code else category.__name__
        text = f"{label}: {message}"
        return textwrap.fill(text, 88, subsequent_indent="  ", break_on_hyphens=False) + "\\n"

    warnings.formatwarning = without_path
    jobs.PATIENCE_SECONDS = float("inf")

_prepare()
"""


def with_checks(notebook: NotebookNode) -> NotebookNode:
    """The same cells, each followed by the code of its solution and an assertion of each claim."""
    checked = new_notebook(metadata=notebook.metadata, cells=[new_code_cell(PREAMBLE)])
    for cell in notebook.cells:
        sources = []
        if "solution" in cell.metadata.get("tags", ()):
            sources += re.findall(r"```python\n(.*?)```", cell.source, re.DOTALL)
        sources += [f"assert {claim}" for claim in cell.metadata.get("claims", ())]
        checked.cells += [cell, *map(new_code_cell, sources)]
    return checked


def renumber(notebook: NotebookNode) -> None:
    """Close the gaps that the checks left in the cells' numbers."""
    code = (cell for cell in notebook.cells if cell.cell_type == "code")
    for number, cell in enumerate(code, 1):
        for part in (cell, *cell.outputs):
            if "execution_count" in part:
                part.execution_count = number


def run(notebook: NotebookNode) -> None:
    """Fill in the notebook's outputs, or raise at the first cell, solution or claim that fails."""
    checked = with_checks(notebook)
    client = NotebookClient(checked, timeout=1200, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as empty:
        client.execute(cwd=empty)
    notebook.metadata = checked.metadata
    renumber(notebook)


def _number(path: Path) -> int:
    return int(path.name.partition("-")[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--check", action="store_true", help="run them, but write nothing")
    options = parser.parse_args()
    package = find_spec("bayeshurdle")
    if package is None:
        parser.error("bayeshurdle is not installed for this Python. See docs/install.md.")
    print(f"Running on {package.origin}", flush=True)
    # The kernel is the first `python` on the path, which must be this one.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    failed = False
    for path in options.notebooks or sorted(FOLDER.glob("*.ipynb"), key=_number):
        start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
        try:
            run(notebook)
        except CellExecutionError as error:
            failed = True
            print(f"{path.name} failed, and is unchanged.\n{error}", file=sys.stderr, flush=True)
            continue
        if not options.check:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
