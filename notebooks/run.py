"""Reruns the notebooks in place. Each asserts what its text claims, so a stale one fails."""

import argparse
import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).resolve().parent


def _number(path: Path) -> int:
    return int(path.name.partition("-")[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--check", action="store_true", help="run them, but write nothing")
    options = parser.parse_args()
    # The kernel is the first `python` on the path, which must be this one.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    failed = False
    for path in options.notebooks or sorted(FOLDER.glob("*.ipynb"), key=_number):
        start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
        try:
            NotebookClient(
                notebook, timeout=1200, record_timing=False, coalesce_streams=True
            ).execute(cwd=str(FOLDER))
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
