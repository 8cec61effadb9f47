"""How the command line ends when it cannot finish."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayeshurdle as bh
from tests.support import ROOT

TOBIT = ROOT / "models" / "mroz_tobit.toml"
FILES = {
    "spec.toml": 'model = "Hurdle"\nformula = "y ~ x"\ncorner = true\n',
    "typo.toml": 'model = "Hurdle"\nformula = "y ~ x"\nselecton = "x"\n',
    "code.toml": 'model = "Hurdle"\nformula = "y ~ np.load(x)"\ncorner = true\n',
    "good.csv": "y,x\n0,1\n2,3\n1,2\n0,5\n",
    "word.csv": "y,x\n0,1\nrefused,3\n1,2\n",
    "marks.csv": "y;x\n0;1\n1,250;3\n",
    "negative.csv": "y,x\n0,1\n-2,3\n1,2\n",
    "upper.csv": "Y,X\n0,1\n2,3\n",
    "key.toml": "changes.educ = { add = 1 }\nwher = 'age < 40'\n",
    "column.toml": "changes.edu = { add = 1 }\n",
    "run.toml": "changes.educ = { add = 1 }\nwhere = 'open(age)'\n",
    "empty.toml": "[[scenario]]\nname = 'nothing'\n",
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, fit = tmp_path_factory.mktemp("fits"), bh.from_spec(TOBIT).fit_ml(draws=10)
    fit.save(folder / "fit.nc")
    fit.save(folder / "public.nc", data=False)
    (folder / "cut.nc").write_bytes((folder / "fit.nc").read_bytes()[:5000])
    (folder / "tobit.toml").write_bytes(TOBIT.read_bytes())
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("fti", "invalid choice"),
        ("fit spec.toml --metod ml", "Did you mean --method?"),
        ("fit absent.toml", "absent.toml does not exist"),
        ("fit good.csv", "bayeshurdle init good.csv"),
        ("fit fit.nc", "is a saved fit"),
        ("fit spec.toml", "--data FILE"),
        ("fit typo.toml --data good.csv", "no key 'selecton'. Did you mean 'selection'?"),
        ("fit code.toml --data good.csv", "uses 'np.load', which is not allowed"),
        ("fit spec.toml --data absent.csv", "absent.csv does not exist"),
        ("fit spec.toml --data word.csv", "column 'y', line 3, holds 'refused'"),
        ("fit spec.toml --data word.csv", "with --missing 'refused', or"),
        ("fit spec.toml --data marks.csv", "Pass --decimal ','"),
        ("fit spec.toml --data negative.csv", "negative in 1 row (1)"),
        ("fit spec.toml --data upper.csv", "Did you mean 'Y'?"),
        ("fit tobit.toml --draws 10000000000", "limit"),
        ("fit tobit.toml --draws 10000000000 --method ml", "limit"),
        ("fit tobit.toml --method ml --chains 2", "--chains does not apply"),
        ("fit tobit.toml --seed -1", "seed must be"),
        ("fit tobit.toml --decimal ,", "needs a data file"),
        ("fit tobit.toml --elasticity edu", "Did you mean 'educ'?"),
        ("fit tobit.toml --out good.csv/out", "good.csv is a file"),
        ("predict cut.nc", "truncated"),
        ("predict tobit.toml", "not a saved fit"),
        ("predict public.nc", "with --data"),
        ("predict fit.nc --what meen", "Did you mean 'mean'?"),
        ("predict fit.nc --what quantile", "'q'"),
        ("predict fit.nc --level 95", "between 0 and 1"),
        ("predict fit.nc --data good.csv", "no column"),
        ("compare fit.nc", "two or more"),
        ("compare fit.nc fit.nc", "twice"),
        ("compare fit.nc public.nc", "without its data"),
        ("simulate fit.nc key.toml", "Did you mean 'where'?"),
        ("simulate fit.nc column.toml", "Did you mean 'educ'?"),
        ("simulate fit.nc run.toml", "uses 'open'"),
        ("simulate fit.nc empty.toml", "changes nothing"),
    ],
)
def test_a_mistake_gets_one_short_line_and_writes_nothing(run, saved, command, message):
    files = {name: text.encode() for name, text in FILES.items()} | saved
    for name, content in files.items():
        Path(name).write_bytes(content)
    extra = ["--out", "out"] if command and "--out" not in command else []
    ran = run(*command.split(), *extra)
    last = ran.err.splitlines()[-1]
    assert (ran.status, ran.out) == (2, "")
    assert last.startswith("error: ")
    assert message in last
    assert len(last) < 400
    assert {path.name for path in Path().iterdir()} == set(files)


def test_results_are_still_printed_when_the_disk_is_full(run, saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("fit.nc").write_bytes(saved["fit.nc"])
    Path("other.nc").write_bytes(saved["fit.nc"])
    monkeypatch.setattr(os, "fsync", full)
    ran = run("compare", "fit.nc", "other.nc", "--out", "out")
    assert (ran.status, list(Path("out").iterdir())) == (2, [])
    assert "ranked by AIC" in ran.out
    assert "No space left" in ran.err


def start(*words, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        [sys.executable, *map(str, words)], env=environment, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options,
    )  # fmt: skip


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"], ["--version"]])
def test_help_imports_nothing_heavy(words):
    with start("-X", "importtime", "-m", "bayeshurdle", *words) as process:
        out, imports = process.communicate()
    assert (process.returncode, "bayeshurdle" in out) == (0, True)
    assert [name for name in ("numpy", "pandas", "rich") if name in imports] == []


posix = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
INTERRUPT_WHILE_WRITING = """
import os, signal, sys, types
from pathlib import Path
from bayeshurdle.cli.main import main
from bayeshurdle.storage.atomic import write_files

os.fsync = lambda _: signal.raise_signal(signal.SIGINT)
sys.modules["bayeshurdle.cli.demo"] = types.SimpleNamespace(
    run=lambda *_: write_files({Path("fit.nc"): b"new"})
)
main(["demo"])
"""


@posix
def test_ctrl_c_while_writing_keeps_the_old_file(tmp_path):
    (tmp_path / "fit.nc").write_bytes(b"old")
    with start("-c", INTERRUPT_WHILE_WRITING, cwd=tmp_path) as process:
        assert process.communicate() == ("", "Interrupted.\n")
    assert process.returncode == 130
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("fit.nc", b"old")]


@posix
def test_ctrl_c_stops_a_long_fit(tmp_path):
    words = ("fit", TOBIT, "--method", "nuts", "--draws", 500_000, "--cores", 1, "--out", "out")
    with start("-m", "bayeshurdle", *words, cwd=tmp_path) as process:
        try:
            assert "NUTS" in process.stderr.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "Interrupted.\n")
        finally:
            process.kill()
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])
