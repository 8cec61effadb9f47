"""Runs every code block of the README and the docs, page by page, as a reader would."""

import re
import shlex
import shutil
import tomllib

import matplotlib
import pytest

from bayeshurdle.cli.main import main
from tests.public_names import public_names
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: PyMC compiles and samples several models on this page, which takes minutes.
SLOW = {"pymc.md"}


def by_page(slow=()):
    marks = dict.fromkeys(slow, pytest.mark.slow)
    pages = [pytest.param(page, marks=marks.get(page.name, ())) for page in PAGES]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run_command(words):
    """The product's commands are run. Set-up and test commands must name things that exist."""
    if words[0] == "bayeshurdle":
        assert not main(words[1:])
    elif words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text("utf-8")
    elif words[0].endswith("pytest"):
        assert all((ROOT / word).exists() for word in words if word.startswith("tests/"))
    else:
        assert words[:2] == ["pip", "install"], f"cannot check {words}"


@by_page(SLOW)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "models", tmp_path / "models")
    namespace = {"__name__": "__docs__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("python", "bash", "toml", "text")
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "toml":
            tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)\n", code):
                (tmp_path / named[1]).write_text(code, "utf-8")
        elif language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    run_command(words)


@by_page()
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose):
        assert (page.parent / target).exists(), target


def test_the_api_reference_has_every_public_name_with_its_arguments():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [text for text in public_names().values() if f"`{text}`" not in reference] == []
