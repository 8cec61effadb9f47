"""The folder of `--out`, in which only the command line's own, unchanged files are replaced."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from bayeshurdle.errors import FileError
from bayeshurdle.storage.atomic import write_files

#: Holds the SHA-256 of each file that a command wrote, by its name.
MANIFEST = ".bayeshurdle.json"
FIT_FILE, ML_FILE, REPORT_FILE = "fit.nc", "fit-ml.nc", "report.html"
STACK_FILE = "stack.nc"

_PAGE = rb"(?s)<!doctype html>\n.{,200}content=\"default-src 'none'; img-src data:;.*<title>"
# A folder from release 0.1, or a copy without its hidden files, has no manifest. There a file is
# known by how it starts. These starts are written by `fit` and by nothing else.
_ONLY_FROM_FIT = {
    REPORT_FILE: _PAGE + rb"\w+ model of ",
    "data.csv": rb"variable,households,mean,sd,share_zero(,min,max)?\n",
    "diagnostics.csv": rb"method,measure,value,wanted\n",
}
_SAVED_FIT = rb"(?s)\x89HDF.*bayeshurdle"
_ESTIMATES = rb"parameter,(estimate,se|ml,ml_se,nuts,nuts_sd),lower,upper[,\w]*\n"
_RANKING = rb"model,[,\w]*,dse,zeros_diff,amounts_diff,weight,[,\w]*warning\n"
_SCENARIOS = rb"scenario,(.*,)?statistic,estimate,lower,upper(,se)?\n"
#: A user can write the like from Python, so these count only beside one of the above.
_ALSO_FROM_FIT = {
    FIT_FILE: _SAVED_FIT,
    ML_FILE: _SAVED_FIT,
    "estimates.csv": _ESTIMATES,
    "hours.csv": _ESTIMATES,
    "checks.csv": rb"(good,)?statistic,observed,estimate,lower,upper,p_above\n",
    "elasticities.csv": rb"variable,(good,)?statistic,estimate,lower,upper,what\n",
    "effects.csv": rb"(good,)?variable,estimate,lower,upper,change\n",
    "ranking.csv": _RANKING,
    "curves.csv": rb"variable,(good,)?value,estimate,lower,upper(,se)?,what\n",
    "hicksian_elasticities.csv": rb"variable,good,estimate,lower,upper(,se)?\n",
}
_FROM_OTHER_COMMANDS = {
    "predictions.csv": rb"(good,)?row,(.*,)?estimate_*,lower_*,upper_*\n",
    "comparison.csv": _RANKING,
    "scenarios.csv": _SCENARIOS,
    "scenario-totals.csv": _SCENARIOS,
    "scenario-contrasts.csv": rb"contrast,(.*,)?statistic,estimate,[,\w]*,p_above_zero\n",
    "scenarios.html": _PAGE + rb"Scenarios from ",
}
_START_BYTES = 2**16


def _start(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_START_BYTES).removeprefix(b"\xef\xbb\xbf")
    return b""


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_same_file(first: Path, second: Path) -> bool:
    """Whatever links, or differences of case, lie between them."""
    try:
        return first.samefile(second.expanduser())
    except (OSError, ValueError, RuntimeError):
        return False


@dataclass(frozen=True)
class Folder:
    """Where a command writes, and the files that it reads."""

    path: Path
    inputs: tuple[Path, ...] = ()

    def require_free(self, names: Iterable[str]) -> None:
        """Raise if writing these files would lose one. It can be asked before any long work."""
        self._require_free(names, self._own_files())

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write all the files, or none."""
        own = self._own_files()
        for name, content in files.items():
            # Simulated outcomes have the survey's own columns, so no fixed start tells them.
            header = content.removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0] + b"\n"
            is_repeat = name == "simulated.csv" and _start(self.path / name).startswith(header)
            if is_repeat and name not in own:
                own[name] = _checksum(self.path / name)
        self._require_free(files, own)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"{self.path} cannot be made: {error.strerror}.") from error
        own |= {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        manifest = json.dumps({"sha256": own}, indent=1).encode()
        write_files(
            {self.path / n: content for n, content in {MANIFEST: manifest, **files}.items()}
        )

    def _require_free(self, names: Iterable[str], own: Mapping[str, str]) -> None:
        for name in names:
            path = self.path / name
            if not path.exists():
                continue
            if read := [source for source in self.inputs if _is_same_file(path, source)]:
                reason = f"it is the input {read[0]}"
            elif name not in own or not path.is_file():
                reason = "no bayeshurdle command wrote it"
            elif own[name] != _checksum(path):
                reason = "it has been changed since bayeshurdle wrote it"
            else:
                continue
            raise FileError(
                f"{path} would be replaced, but {reason}. Nothing was written. Choose another "
                "--out folder, or move the file."
            )

    def _own_files(self) -> dict[str, str]:
        """The checksum that each of the command line's files had when it was written."""
        recorded = self._manifest()

        def recognised(starts: Mapping[str, bytes]) -> list[str]:
            unlisted = (name for name in starts if name not in recorded)
            return [name for name in unlisted if re.match(starts[name], _start(self.path / name))]

        names = recognised(_ONLY_FROM_FIT)
        names += recognised(_ALSO_FROM_FIT) if names else []
        names += recognised(_FROM_OTHER_COMMANDS)
        return recorded | {name: _checksum(self.path / name) for name in names}

    def _manifest(self) -> dict[str, str]:
        path = self.path / MANIFEST
        if not path.exists():
            return {}
        try:
            return dict(json.loads(_start(path))["sha256"])
        except (ValueError, LookupError, TypeError) as error:
            raise FileError(
                f"{path} should list the files that bayeshurdle wrote, but is damaged or is "
                "something else. Choose another --out folder, or move the file."
            ) from error
