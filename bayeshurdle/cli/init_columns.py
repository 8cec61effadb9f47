"""What a file's columns hold, and which of them a first model can safely take as regressors."""

import keyword
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayeshurdle.cli.report.logs import is_log
from bayeshurdle.data.frames import as_numbers, get_column, is_text
from bayeshurdle.errors import DataError
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.tables import format_cell

#: An equation for the zeros gets regressors only if it has this many zeros, and as many buyers.
FEWEST_ZEROS = 20
_MOST_TERMS, _MOST_LABELS, _ROWS_A_COEFFICIENT, _LONG_SERIES = 8, 12, 10, 20
_OF_THE_DESIGN = re.compile(r"(?i)weight|wgt|wght|^wt|^peso|^pond|psu$|^strat|^cluster")
_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_]|hh|case)id$|^id[\W_]|^unnamed|^person$|^household$)|[a-z]I[Dd]$"
)


def quoted(name: str) -> str:
    """A column's name as a formula needs it."""
    is_plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return name if is_plain and not keyword.iskeyword(name) else f"`{name}`"


def _share(rows: pd.Series, words: str) -> list[str]:
    return [f"{max(100 * rows.mean(), 0.1):.3g}% {words}"] if rows.any() else []


def described(column: pd.Series) -> str:
    known, gaps = column.dropna(), _share(column.isna(), "missing")
    if not len(known):
        return "empty"
    if is_text(column):
        return ", ".join([f"text, {known.nunique():,} labels", *gaps])
    known = pd.Series(as_numbers(known))
    if known.isin([0, 1]).all():
        return ", ".join([f"0 or 1, {100 * known.mean():.3g}% ones", *gaps])
    least, middle, most = (format_cell(x) for x in (known.min(), known.median(), known.max()))
    kind = "whole numbers" if (known == known.round()).all() else "numbers"
    words = [f"{kind} from {least} to {most}", f"median {middle}", *_share(known == 0, "zeros")]
    return ", ".join([*words, *gaps])


def has_many_zeros(outcome: pd.Series) -> bool:
    return min((outcome == 0).sum(), (outcome > 0).sum()) >= FEWEST_ZEROS


def _separates(column: pd.Series, outcome: pd.Series) -> bool:
    """Whether some of its values are found only among buyers, or only among the others."""
    if is_text(column):
        buys = outcome.dropna() > 0
        return bool(buys.groupby(column, observed=True).mean().isin([0, 1]).any())
    buyers, others = column[outcome > 0], column[outcome == 0]
    return not (buyers.min() < others.max() and others.min() < buyers.max())


def _unfit(column: pd.Series, outcomes: pd.DataFrame) -> str | None:
    """Why a column is no regressor, whatever the others are."""
    name, known = str(column.name), column.dropna()
    count, is_number = known.nunique(), not is_text(column)
    is_whole = is_number and (known == known.round()).all()
    if "`" in name or name in ("1", "Intercept"):
        return "a formula cannot hold its name"
    if count < 2:
        return "it does not vary"
    if _OF_THE_DESIGN.search(name):
        return "perhaps part of the survey's design"
    if _IDENTIFIER.search(name) or (
        is_whole and count == len(known) and known.is_monotonic_increasing
    ):
        return "perhaps an identifier"
    if column[outcomes.notna().all(axis=1)].isna().mean() > 0.05:
        return "too many rows would be dropped"
    if not is_number and count > _MOST_LABELS:
        return "it has many labels"
    if is_number and not np.isfinite(known).all():
        return "it is infinite in some rows"
    for _, outcome in outcomes.items():
        if has_many_zeros(outcome) and _separates(column, outcome):
            return "some of its values settle who buys"
        if (count == 2 or not is_number) and (outcome > 0).groupby(
            column, observed=True
        ).sum().min() < 3:
            return "one of its values has hardly any buyers"
        if is_number and abs(column.rank().corr(outcome.rank())) > 0.9:
            return "it nearly repeats the outcome"
    if is_number and count > 100 and known.min() == 0 and (known == 0).mean() > 0.03:
        return "perhaps another outcome"
    return None


@dataclass
class Terms:
    """The regressors so far, and what was made of each column."""

    #: Of the households that the model will use.
    outcomes: pd.DataFrame
    written: list[str] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    _columns: list[Array] = field(default_factory=list)

    def hold(self, values: pd.Series | pd.DataFrame) -> None:
        """Count these among the regressors, so that none is chosen which repeats them."""
        self._columns += list(pd.DataFrame(values).to_numpy(float).T)

    def _repeats(self, values: pd.DataFrame) -> bool:
        """Among the buyers of some good, from whom alone its amount is learnt."""
        matrix = np.column_stack([*self._columns, values.to_numpy(float)])
        for _, outcome in self.outcomes.items():
            own = matrix[(outcome > 0).to_numpy() & np.isfinite(matrix).all(axis=1)]
            if len(own) <= own.shape[1]:
                return True
            own = own - own.mean(axis=0)
            for place in range(len(self._columns), own.shape[1]):
                earlier, new = (
                    own[:, :place] / (np.abs(own[:, :place]).max(0) + 1e-300),
                    own[:, place],
                )
                rest = new - earlier @ np.linalg.lstsq(earlier, new)[0]
                if not np.ptp(new) or rest @ rest < 0.02 * (new @ new):
                    return True
        return False

    def _room(self) -> int:
        counts = [(own > 0).sum() for _, own in self.outcomes.items()]
        counts += [(own == 0).sum() for _, own in self.outcomes.items() if has_many_zeros(own)]
        return min(counts) // _ROWS_A_COEFFICIENT - len(self._columns)

    def choose(self, frame: pd.DataFrame) -> None:
        """In the file's order, since a search for the best fit would find other outcomes."""
        stems = Counter(stem_of(name) for name in frame.columns)
        for name in (name for name in frame.columns if name not in self.remarks):
            if stems[stem_of(name)] >= _LONG_SERIES:
                self.remarks[name] = "Left out: one of a long series."
            elif reason := self._add(frame, name):
                self.remarks[name] = f"Left out: {reason}."

    def _add(self, frame: pd.DataFrame, name: str) -> str | None:
        try:
            column = get_column(frame, name)
            if not is_text(column):
                column = pd.Series(as_numbers(column), frame.index, name=name)
        except DataError:
            return "it is neither numbers nor labels"
        if reason := _unfit(column, self.outcomes):
            return reason
        term, remark, values = quoted(name), "Used.", column.to_frame()
        if is_text(column):
            values = pd.get_dummies(column.astype(str).where(column.notna()), drop_first=True)
        elif column.nunique() <= _MOST_LABELS:
            is_coded = column.nunique() > 2 and (column.dropna() % 1 == 0).all()
            remark = f"Used. If these are codes, write C({term})." if is_coded else remark
        elif column.min() > 0 and column.skew() > 1 and not is_log(frame, name):
            term, remark, values = f"np.log({term})", "Used in logs.", values.apply(np.log)
        if len(self.written) >= _MOST_TERMS or values.shape[1] > self._room():
            return "a first model has enough"
        if self._repeats(values):
            return "among buyers it nearly follows from those above"
        self.hold(values)
        self.written.append(term)
        self.remarks[name] = remark
        return None


def stem_of(name: str) -> str:
    return name.rstrip("0123456789")


def column_lines(frame: pd.DataFrame, remarks: dict[str, str]) -> list[str]:
    """One for each column, or for a whole series such as replicate weights."""
    series: dict[tuple[str, str], list[str]] = {}
    for name in frame.columns:
        is_serial = "long series" in remarks[name]
        series.setdefault((stem_of(name), "") if is_serial else ("", name), []).append(name)
    lines = []
    for first, *others in series.values():
        try:
            about = f"{1 + len(others)} columns" if others else described(get_column(frame, first))
        except DataError:
            about = str(frame[first].dtype)
        lines.append(f"{first}{f' to {others[-1]}' if others else ''}: {about}. {remarks[first]}")
    return lines
