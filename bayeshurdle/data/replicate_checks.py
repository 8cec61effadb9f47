"""Whether some columns are one whole set of replicates of the main weight."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, takewhile

import numpy as np
import pandas as pd

from bayeshurdle.data.survey import Survey
from bayeshurdle.errors import DataError, listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, private

#: A replicate's mean over the main weight's lies within this factor of 1.
_LEVEL = 10.0
#: Σ c (factor − 1)² is about 1 for a row, under every method. Its mean lies within this factor.
_SCALE = 3.0
#: Raking and rounding may move a factor this far.
_DRIFT = 0.05
#: Fewer replicates cannot vouch for one another, and more rows add nothing to that comparison.
_FEW, _ROWS = 8, 1000


def _quoted(names: Iterable[str]) -> str:
    return listed(map(repr, names), 4)


def _stem(names: Sequence[str]) -> str:
    """What all these names start with, short of their numbers."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789")


def _mean_squares(values: Array) -> Array:
    """By column, without a copy of what may be a whole survey's replicates."""
    return np.einsum("i...,i...->...", values, values) / len(values)


def _rms(values: Array) -> float:
    return float(np.sqrt(_mean_squares(values).mean()))


@dataclass(frozen=True, eq=False)
class ReplicateCheck:
    """Checks on the rows that have a positive main weight and all of their replicates."""

    survey: Survey
    names: Sequence[str]
    main: Array
    #: Shaped (row, replicate).
    weights: Array

    @cached_property
    def _moves(self) -> Array:
        return self.weights / self.main[:, None] - 1

    @cached_property
    def _sizes(self) -> Array:
        return _mean_squares(self._moves)

    def _shared(self, among: Array) -> Array:
        """Each row's mean move over some columns."""
        return np.einsum("ij,j->i", self._moves, among / among.sum())

    def refuse_others(self) -> None:
        """Raise if the columns cannot be whole weights."""
        remedy = (
            f"Replicates must be whole weights: multiply any multipliers by "
            f"{self.survey.weights!r}, and check that `replicates` names no other column."
        )
        ratios = self.weights.sum(axis=0) / self.main.sum()
        odd = (ratios > _LEVEL) | (ratios < 1 / _LEVEL) | (not 0.5 < np.median(ratios) < 2)
        if odd.any():
            raise DataError(
                f"The replicate weight {_quoted(compress(self.names, odd))} sums to ",
                private(f"{ratios[odd][0]:.3g}"),
                f" times the main weight. {remedy}",
            )
        centres = self.weights.mean(axis=1)
        if 2 * _rms(centres - 1) < _rms(centres - self.main) and _rms(self.main - 1) > 0.01:
            raise DataError(
                f"In each row the replicate weights {_quoted(self.names)} average about 1, "
                f"whatever the main weight is. {remedy}"
            )

    def _misnamed(self) -> Array:
        """What a pattern caught beside its numbered series, as "r*" catches "region"."""
        stems = pd.Series([re.sub(r"\d+", "#", name) for name in self.names])
        counts = stems.value_counts(sort=False)
        series = [stem for stem in counts.index[2 * counts >= counts.max()] if "#" in stem]
        if not isinstance(self.survey.replicates, str) or not series or counts.max() < 2:
            return np.zeros(len(stems), bool)
        best = min(series, key=lambda stem: _rms(self._shared((stems == stem).to_numpy())))
        return (stems != best).to_numpy()

    def _unrelated(self) -> Array:
        """Columns whose factor in most rows is unlike any other replicate's, as a flag's is.

        A method has few factors, such as 0.5 and 1.5, which raking only blurs.
        """
        if len(self.names) < _FEW:
            return np.zeros(len(self.names), bool)
        rows = slice(None, None, -(-len(self.main) // _ROWS))
        moves, nearest = self._moves[rows], np.empty(self._moves[rows].shape)
        order = moves.argsort(axis=1)
        steps = np.diff(np.take_along_axis(moves, order, 1), prepend=-np.inf, append=np.inf)
        np.put_along_axis(nearest, order, np.minimum(steps[:, :-1], steps[:, 1:]), 1)
        gaps = pd.DataFrame(nearest).where(self.weights[rows] != 0).median().fillna(0.0)
        # Raking moves a replicate in proportion to how far its factors lie from 1.
        blur = 0.3 * np.sqrt(np.median(_mean_squares(moves)))
        return gaps.to_numpy() > max(2 * _DRIFT, blur, 5 * gaps.median())

    def _off_centre(self, among: Array) -> Array:
        """Columns that share a departure from the main weight, as another weight's replicates do.

        True replicates' departures cancel in a row's mean, but for 1 / R of their variance.
        """
        shared, odd = self._shared(among), np.zeros(len(among), bool)
        if _rms(shared) > max(_DRIFT, np.sqrt(3 * self._sizes[among].mean() / among.sum())):
            loadings = shared @ self._moves[:, among]
            odd[among] = loadings > 0.5 * np.quantile(loadings, 0.9)
        return odd

    def _odd(self) -> Array:
        odd = self._misnamed() | self._unrelated()
        # A copy of the main weight alters R, and so c. Successive differences can give one.
        if self.survey.scale is None and self.survey.method != "sdr":
            odd |= self._sizes < 1e-18
        return odd if odd.all() else odd | self._off_centre(~odd)

    def _missed(self, series: list[str], frame: pd.DataFrame) -> list[str]:
        """The other columns of a numbered series, as "rw[1-9]" misses "rw10"."""
        start = _stem(series)
        end = _stem([name[::-1] for name in series])[::-1]
        sibling = re.compile(rf"{re.escape(start)}0*[1-9]\d*{re.escape(end)}")
        taken = {*self.names, self.survey.weights}
        others = frame.select_dtypes("number").columns
        return [n for n in others if isinstance(n, str) and n not in taken and sibling.fullmatch(n)]

    def doubts(self, frame: pd.DataFrame) -> Iterator[Diagnostic]:
        """What may be wrong with the choice of columns from the whole survey `frame`."""
        odd, count = self._odd(), len(self.names)
        if odd.any():
            yield Diagnostic(
                "odd_replicates",
                f"Of the {count:,} replicate weights, {odd.sum():,} may not be replicates of "
                f"{self.survey.weights!r} ({_quoted(compress(self.names, odd))}). They are named "
                "otherwise than the rest, or do not vary about that weight row by row. Standard "
                "errors are wrong if they are other columns, so narrow `replicates`.",
            )
        series = list(compress(self.names, ~odd))
        if len(series) > 1 and (missed := self._missed(series, frame)):
            yield Diagnostic(
                "missed_replicates",
                f"`replicates` takes {count:,} columns, and leaves out {len(missed):,} that are "
                f"named like them ({_quoted(missed)}). Standard errors need the whole set. If "
                "these belong to it, widen `replicates`.",
            )
            return
        size = self._sizes @ self.survey.scales(count)
        if not odd.any() and not 1 / _SCALE < size < _SCALE:
            yield Diagnostic(
                "replicates_off_scale",
                f"The replicate weights vary {size:.2g} times as much as the design's method "
                "implies, and variances may be off by that factor. Unless the weights allow for a "
                "large sampled fraction, check `method`, `rho` and `scale` against the survey's "
                "documentation, and that no replicate is left out.",
            )
