"""A command that is stopped keeps what it finished, and leaves whole sets of files."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.cli import fit as fit_command
from bayeshurdle.core.fronts import record_of
from bayeshurdle.storage.atomic import write_files
from tests.support import ROOT

TOBIT = ROOT / "models" / "mroz_tobit.toml"
QUICK = ("--draws", 20, "--tune", 30, "--chains", 1)


class Exit(BaseException):
    pass


@pytest.fixture
def stopped(run, monkeypatch, capsys):
    """Runs a command, with Ctrl-C pressed when it calls the named function."""

    def press(*_, **__):
        signal.raise_signal(signal.SIGINT)

    def run_until(owner, name, *words, stand_in=press):
        def leave(status):
            raise Exit(status)

        with monkeypatch.context() as patch:
            patch.setattr(os, "_exit", leave)
            patch.setattr(owner, name, stand_in)
            with pytest.raises(Exit, match="130"):
                run(*words)
        return capsys.readouterr().out

    return run_until


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_ctrl_c_during_nuts_keeps_the_ml_fit(run, stopped):
    found = json.loads(stopped(bh.Model, "sample", "fit", TOBIT, "--out", "out", "--json"))
    assert (found["interrupted"], list(found["fits"])) == (True, ["ml"])
    expected = bh.from_spec(TOBIT).fit_ml().params
    assert bh.load("out/fit-ml.nc").params.equals(expected)
    assert list(pd.read_csv("out/estimates.csv")["estimate"]) == pytest.approx(list(expected))
    assert run("predict", "out").status == 0
    assert "amount[educ]" in stopped(bh.Model, "sample", "fit", TOBIT)


def test_ctrl_c_during_the_report_keeps_the_draws_and_an_earlier_run(stopped):
    stopped(fit_command, "fit_sections", "fit", TOBIT, *QUICK, "--out", "out")
    assert bh.load("out/fit.nc").method == "nuts"
    earlier = files("out")
    stopped(bh.Model, "sample", "fit", TOBIT, "--out", "out", "--no-microdata")
    assert files("out") == earlier
    with pytest.raises(bh.DataError, match="without its data"):
        bh.load("out/interrupted/fit-ml.nc").predict()


@pytest.mark.parametrize("finished", [0, 1])
def test_ctrl_c_during_nuts_keeps_the_finished_chains(stopped, finished):
    nutpie = compat.late_import("nutpie")
    real = nutpie.sample

    def sample(*arguments, **options):
        sampler = real(*arguments, **options)

        def wait(timeout):
            while (
                finished and sum(b.num_rows for b in sampler.inspect().get_arrow_trace()[0]) < 5100
            ):
                time.sleep(0.01)
            signal.raise_signal(signal.SIGINT)
            raise TimeoutError

        sampler.wait = wait
        return sampler

    words = ("fit", TOBIT, "--draws", 5000, "--tune", 100, "--chains", 20, "--cores", 1)
    stopped(nutpie, "sample", *words, "--out", "out", stand_in=sample)
    fit = bh.load("out/fit.nc")
    assert (fit.method, bh.load("out/fit-ml.nc").method) == ("nuts" if finished else "ml", "ml")
    if finished:
        assert (fit.converged, f"only {len(record_of(fit).chains)} of 20" in fit.warnings[0]) == (
            False,
            True,
        )
        whole = bh.from_spec(TOBIT).sample(5000, 100, 1, seed=0, progress=False)
        assert any(
            np.array_equal(chain, record_of(whole).chains[0]) for chain in record_of(fit).chains
        )


def test_running_out_of_memory_keeps_the_fit(run, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(fit_command, "fit_sections", fail)
    assert run("fit", TOBIT, "--method", "ml", "--out", "out").status == 1
    assert bh.load("out/fit.nc").converged


KILLED_WHILE_RENAMING = """
import os, signal, sys, types
from bayeshurdle.cli.main import main

def replace(*paths, real=os.replace, calls=[]):
    calls.append(real(*paths))
    if len(calls) == int(sys.argv[2]):
        signal.raise_signal(signal.SIGTERM)

os.replace = replace
output = types.SimpleNamespace(
    contents=lambda: dict.fromkeys("abc", sys.argv[1].encode()), text=lambda *_: "", related=()
)
sys.modules["bayeshurdle.cli.demo"] = types.SimpleNamespace(run=lambda _: output)
main(["demo", "--out", "."])
"""


def test_a_kill_at_any_rename_leaves_one_whole_set(tmp_path):
    for step in range(9):
        ran = subprocess.run(
            [sys.executable, "-c", KILLED_WHILE_RENAMING, f"run {step}", str(step)],
            cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True,
        )  # fmt: skip
        assert ran.returncode == (143 if step else 0), ran.stderr
        found = files(tmp_path)
        del found[".bayeshurdle.json"]
        assert found == dict.fromkeys("abc", f"run {step}".encode())


@pytest.mark.parametrize("failing", range(5))
def test_a_file_that_is_held_open_as_on_windows_leaves_the_old_set(tmp_path, monkeypatch, failing):
    write_files({tmp_path / name: b"old" for name in "ab"})
    calls, real = iter(range(99)), os.replace

    def replace(*paths):
        if next(calls) == failing:
            raise PermissionError(13, "The file is being used by another process")
        real(*paths)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(bh.FileError, match="being used"):
        write_files({tmp_path / name: b"new" for name in "abc"})
    assert files(tmp_path) == {"a": b"old", "b": b"old"}
