"""`bayeshurdle fit` on ENIGH, which its report should make at most 3 times as long."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.job import SURVEYS, Job, survey

_SPEC, _DATA = Path(__file__).parent.parent / "models" / "enigh-food.toml", "enigh2022_food.csv.gz"
_NAME = "bayeshurdle fit on ENIGH by ML, with its report"


def _prepare(with_report: bool) -> Callable[[], str]:
    households = len(survey(_DATA))
    command = [sys.executable, "-m", "bayeshurdle", "fit", _SPEC, "--data", SURVEYS / _DATA]

    def work() -> str:
        before = os.times()
        with TemporaryDirectory() as folder:
            options = ["--method", "ml", "--cov", "robust", *["--out", folder] * with_report]
            subprocess.run([*map(str, command), *options], check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        return f"{households:,} households, {seconds:.1f} s of processor time"

    return work


JOBS = [
    Job(_NAME, partial(_prepare, True)),
    Job("Without the report", partial(_prepare, False), rival_of=_NAME, target_ratio=1 / 3),
]
