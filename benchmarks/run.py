"""Runs each job in its own process and prints Markdown tables. Arguments pick jobs by name."""

import argparse
import io
import json
import os
import platform
import subprocess
import sys
import tempfile
import zipfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.job import Job

MODULES = [
    "hurdle",
    "kernels",
    "peers.python",
    "peers.r",
    "demand_system",
    "mdcev",
    "microsimulation",
    "amounts",
    "groups",
    "smooths",
    "survey",
    "draws",
    "stacking",
    "report",
    "instruments",
    "classes",
]
#: In standard errors. Priors differ a little between packages, and draws are random.
_MOST_DISAGREEMENT = 0.25
#: For the jobs that are not timed cold.
_FILL_CACHE = """
from bayeshurdle.maths import normal
normal.log_cdf3((0.0, 0.0, 0.0), (0.1, 0.1, 0.1), normal.log_cdf2(0.0, 0.0, 0.1))
"""

_CHECKOUT = Path(__file__).parent.parent

Figures = dict[str, Any]


def _python(
    arguments: list[str], source: Path, settings: dict[str, str]
) -> subprocess.CompletedProcess[str]:
    """With the package in `source`, since the working folder comes first on the path."""
    environment = os.environ | settings | {"PYTHONPATH": str(_CHECKOUT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)


def _unpack(commit: str, folder: Path) -> None:
    command = ["git", "archive", "--format=zip", commit, "bayeshurdle"]
    archive = subprocess.run(command, cwd=_CHECKOUT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"{commit!r} is no commit of this checkout that has the package.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)


def _run(module: str, number: int, job: Job, source: Path = _CHECKOUT) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        empty_caches = {
            "BAYESHURDLE_CACHE": f"{folder}/ours",
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        arguments = ["-m", "benchmarks.measure", module, str(number), f"{folder}/out"]
        finished = _python(arguments, source, empty_caches if job.cold else {})
        if finished.returncode and source != _CHECKOUT:
            return {"skipped": "the earlier commit cannot do it"}
        if finished.returncode:
            print(finished.stderr[-2000:], file=sys.stderr)
            return {"skipped": "FAILED", "failed": True}
        return json.loads(Path(folder, "out").read_text())


def _against(value: float | None, target: float | None, unit: str, at_least: bool = False) -> str:
    if value is None:
        return ""
    text = f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}"
    if target is None:
        return text
    is_met = value >= target if at_least else value <= target
    return f"{text} (target {target:,g}{'' if is_met else ', MISSED'})"


def _speed(figures: Figures, timing: str) -> float:
    return (figures["ess"] or 1) / figures[timing]


def _own_row(job: Job, ours: Figures) -> list[str]:
    ess = f"least ESS {ours['ess']:,.0f}, " if ours["ess"] else ""
    return [
        job.name,
        _against(ours["warm"], job.target_seconds, " s"),
        _against(ours["cold"], job.cold_target_seconds, " s"),
        _against(ours["megabytes"], job.target_megabytes, " MB"),
        ess + ours["note"],
    ]


def _disagreement(ours: Figures, peer: Figures) -> float:
    pairs = [(ours["estimates"][name], theirs) for name, theirs in peer["estimates"].items()]
    gaps = [abs(a - b) / own[1] for own, theirs in pairs for a, b in zip(own, theirs, strict=True)]
    return max(gaps, default=0.0)


def _peer_row(job: Job, ours: Figures, peer: Figures) -> list[str]:
    gap = _disagreement(ours, peer)
    peer["failed"] = not gap < _MOST_DISAGREEMENT
    return [
        str(job.rival_of),
        ", ".join(filter(None, [job.name, peer["note"]])),
        _against(peer["warm"], None, " s"),
        _against(peer["ess"], None, ""),
        _against(_speed(ours, "warm") / _speed(peer, "warm"), job.target_ratio, "x", at_least=True),
        _against(peer["cold"] and _speed(ours, "cold") / _speed(peer, "cold"), None, "x"),
        (f"{gap:.2f} s.e." if peer["estimates"] else "not compared")
        + (", DISAGREES" if peer["failed"] else ""),
    ]


def _earlier_row(job: Job, ours: Figures, earlier: Figures) -> list[str]:
    gain = _speed(ours, "warm") / _speed(earlier, "warm")
    return [
        job.name,
        _against(earlier["warm"], None, " s"),
        _against(earlier["ess"], None, ""),
        _against(earlier["megabytes"], None, " MB"),
        _against(gain, job.target_gain, "x", at_least=True),
    ]


def _noted(row: list[str]) -> list[str]:
    """Shows each row as it comes, so that an interrupted run is not lost."""
    print(" | ".join(row), file=sys.stderr, flush=True)
    return row


def _print_table(header: str, rows: list[list[str]]) -> None:
    lines = [header.split(";"), ["---"] * len(header.split(";")), *rows]
    print("", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")


def main(words: list[str], commit: str | None, earlier: Path) -> int:
    if commit:
        _unpack(commit, earlier)
    # In another process, because a job's peak memory would start from this one's.
    for source in [_CHECKOUT, earlier] if commit else [_CHECKOUT]:
        _python(["-c", _FILL_CACHE], source, {}).check_returncode()
    done: dict[str, Figures] = {}
    own, peers, gains, skipped = [], [], [], []
    for module in (f"benchmarks.{name}" for name in MODULES):
        for number, job in enumerate(import_module(module).JOBS):
            if words and not any(word in (job.rival_of or job.name) for word in words):
                continue
            figures = done[job.name] = _run(module, number, job)
            if "skipped" in figures:
                skipped.append(f"Skipped: {job.name}: {figures['skipped']}")
            elif job.rival_of is None:
                own.append(_noted(_own_row(job, figures)))
                if commit and "skipped" not in (before := _run(module, number, job, earlier)):
                    gains.append(_noted(_earlier_row(job, figures, before)))
            elif "skipped" not in done[job.rival_of]:
                peers.append(_noted(_peer_row(job, done[job.rival_of], figures)))
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba"))
    print(f"Python {platform.python_version()}, {packages}, {os.cpu_count()} cores")
    _print_table("Work;Warm;Cold;Peak memory;Found", own)
    _print_table(
        "Work;Peer;Its warm time;Its least ESS;Our lead, warm;Our lead, cold;Largest gap", peers
    )
    if commit:
        _print_table(f"Work;Warm at {commit};Its least ESS;Its peak memory;Our gain", gains)
    print("", *skipped, sep="\n")
    return int(any(figures.get("failed") for figures in done.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the jobs whose names hold one of these")
    parser.add_argument("--against", metavar="COMMIT", help="also run each job on this commit")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(options.words, options.against, Path(scratch)))
