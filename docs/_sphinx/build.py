"""Builds the manual into `site/`. Any warning, such as a broken link, fails the build."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


def main() -> int:
    # Sphinx's cache would hide changed docstrings and the warnings of unchanged pages.
    with tempfile.TemporaryDirectory() as scratch:
        pages, cache = Path(scratch, "html"), Path(scratch, "doctrees")
        status = build_main([*map(str, ("-q", "-W", "-c", HERE, "-d", cache, ROOT, pages))])
        if pages.exists():
            shutil.rmtree(ROOT / "site", ignore_errors=True)
            shutil.copytree(pages, ROOT / "site")
    return status


if __name__ == "__main__":
    sys.exit(main())
