"""One timed piece of work, and the real surveys that some of them need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

SURVEYS = Path(__file__).parent.parent.parent / "shared" / "data"


class Skipped(Exception):
    """Something that a benchmark needs is not on this machine."""


def survey(name: str) -> pd.DataFrame:
    if not (SURVEYS / name).exists():
        raise Skipped(f"needs ../shared/data/{name}")
    return pd.read_csv(SURVEYS / name)


@dataclass(frozen=True)
class Finding:
    note: str = ""
    #: The least bulk effective sample size. Samplers are compared by this over their time.
    ess: float | None = None
    #: Estimates and standard errors by our names, to check that a peer agrees.
    estimates: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: The work's own timing, where that leaves out such things as starting R.
    seconds: float | None = None


@dataclass(frozen=True)
class Job:
    """`prepare` is not timed. It returns the work, which returns a finding, or just its note."""

    name: str
    prepare: Callable[[], Callable[[], str | Finding]]
    target_seconds: float | None = None
    target_megabytes: float | None = None
    #: Time the first call with empty compile caches too.
    cold: bool = False
    cold_target_seconds: float | None = None
    #: How many times faster than release 302d9b1 it should be.
    target_gain: float | None = None
    #: For a peer: the name of our job on the same data, and how many times faster ours should be.
    rival_of: str | None = None
    target_ratio: float | None = None


def record(front: Any) -> Any:
    """What a model or a result holds. In earlier commits it is the object itself."""
    return getattr(front, "_record", front)
