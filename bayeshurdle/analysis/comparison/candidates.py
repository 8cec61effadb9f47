"""Reads the fits that users hand in, refuses those that cannot be compared, and pairs them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from bayeshurdle.analysis.comparison.elpd import (
    Units,
    clusters_of,
    deviations,
    require_proper,
    standard_error,
    unconverged,
)
from bayeshurdle.analysis.comparison.fit_measures import (
    require_maximum,
    row_logliks,
    whitened_scores,
)
from bayeshurdle.analysis.comparison.grouped import independent_units
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import DataError, FitError, SpecError, listed, named_rows
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, Message, keyword
from bayeshurdle.results.fit import Fit, ResultLike

#: Results by name, or a list of them.
Fits: TypeAlias = Mapping[str, ResultLike] | Sequence[ResultLike]
NAMES = ("the first model", "the second model")


def named_fits(results: object, least: int = 1) -> dict[str, Fit]:
    """From a dict of results by name, or a list, whose entries are then numbered."""
    if isinstance(results, Sequence) and not isinstance(results, str):
        results = {f"model {number}": fit for number, fit in enumerate(results, 1)}
    if not isinstance(results, Mapping) or len(results) < least:
        raise SpecError(
            f'Give at least {least} of the results by name, as {{"tobit": a, "cragg": b}}.'
        )
    for name, fit in results.items():
        if not isinstance(record := record_of(fit), Fit):
            remedy = " Call its fit_ml() or sample() first." * isinstance(record, BoundModel)
            raise SpecError(f"{name!r} is a {type(fit).__name__}, not a result.{remedy}")
    return {name: record_of(fit) for name, fit in results.items()}


def _explained(model: BoundModel) -> list[str]:
    """The columns whose distribution the likelihood is."""
    observed = [column.name for column in model.schema.columns if column.observed]
    return sorted({*model.outcomes, *observed, *model.family.also_explained()})


def _require_same_rows(first: BoundModel, other: BoundModel, pair: str) -> None:
    ours, theirs = first.rows.index, other.rows.index
    if ours.equals(theirs):
        return
    if len(lone := ours.unique().symmetric_difference(theirs.unique(), sort=False)):
        reason = Message("only one of them has ", named_rows(lone))
    elif len(ours) == len(theirs):
        reason = Message("the rows are in a different order")
    else:
        reason = Message("some labels are repeated more often in one")
    raise DataError(
        f"{pair} were fitted to different rows ({len(ours):,} and {len(theirs):,}): ",
        reason,
        ". Drop the rows that any model leaves out, and fit all of them to that one table.",
    )


def _have_one_design(first: BoundModel, other: BoundModel) -> bool:
    """Judged by what the designs do, since two can be stated differently and yet agree."""
    if first.sampling is None or other.sampling is None:
        return first.sampling is other.sampling
    probe = np.cos(np.arange(first.nobs))[:, None]
    ours, theirs = (np.linalg.norm(model.variation.deviations(probe)) for model in (first, other))
    return bool(np.isclose(ours, theirs))


def _require_same_measure(first: BoundModel, other: BoundModel, pair: str) -> None:
    """A probability and a density differ by the outcome's unit, so their ratio means nothing."""
    ours, theirs = first.family, other.family
    if ours.is_discrete != theirs.is_discrete:
        raise SpecError(
            f"{pair} cannot be compared: one gives the probability of a count and the other the "
            "density of a continuous amount. Compare counts with counts, or set the two fits' "
            "posterior_check() side by side."
        )
    limits = {
        "lower": (ours.lower_limit(first.rows.columns), theirs.lower_limit(other.rows.columns)),
        "upper": (ours.upper_limit(first.rows.columns), theirs.upper_limit(other.rows.columns)),
    }
    for name, (a, b) in limits.items():
        if not (np.isclose(a, b, 1e-9, 0.0) | np.isnan(a) | np.isnan(b)).all():
            raise SpecError(
                f"{pair} cannot be compared: they have different {name} limits, and an outcome at "
                f"a limit has a probability, not a density. Give both the same `{name}`."
            )


def _require_same_data(first: BoundModel, other: BoundModel, pair: str) -> None:
    if first.family.is_bracketed != other.family.is_bracketed:
        raise SpecError(
            f"{pair} cannot be compared: one gives the probability of a bracket and the other the "
            "density of an exact amount. Give both the same `bounds`."
        )
    if _explained(first) != _explained(other):
        raise DataError(
            f"{pair} explain different outcomes: {listed(_explained(first), 8)} against "
            f"{listed(_explained(other), 8)}. Likelihoods of different things cannot be compared."
        )
    _require_same_rows(first, other, pair)
    _require_same_measure(first, other, pair)
    ours, theirs = first.rows, other.rows
    # Outcomes come last, as under brackets they only follow from the bounds.
    for name in sorted(_explained(first), key=first.outcomes.__contains__):
        same = np.isclose(ours.columns[name], theirs.columns[name], 1e-9, 0.0, equal_nan=True)
        if not same.all():
            raise DataError(
                f"{pair} were fitted to different outcomes: {name!r} differs in ",
                named_rows(ours.index[~same]),
                ". Fit both to the same column in the same units, and let the model transform it.",
            )
    if not np.allclose(ours.weights, theirs.weights, 1e-9, 0.0):
        raise DataError(f"{pair} have different survey weights. Give both the same `weights`.")
    if not _have_one_design(first, other):
        raise DataError(f"{pair} have different survey designs. Give both the same `design`.")


def comparable_fits(results: Fits, purpose: str, least: int = 1) -> dict[str, Fit]:
    """Proper distributions of the same outcomes, for the same households with the same weights."""
    fits = named_fits(results, least)
    for name, fit in fits.items():
        require_proper(fit.model, purpose, repr(name))
        if fit.model.stored_rows is None:
            raise DataError(
                f"{purpose} needs the households, and {name!r} was saved without its data. Save "
                "it with its data, or fit it again."
            )
    (first_name, first), *others = fits.items()
    for name, fit in others:
        _require_same_data(first.model, fit.model, f"{first_name!r} and {name!r}")
    return fits


@dataclass(frozen=True, eq=False)
class Pair:
    fits: tuple[Fit, ...]
    names: tuple[str, ...]
    clusters: Array | None

    @classmethod
    def of(
        cls, a: ResultLike, b: ResultLike, names: Sequence[str], cluster: str | None, purpose: str
    ) -> "Pair":
        is_pair = isinstance(names, list | tuple) and len(names) == 2 and names[0] != names[1]
        if not (is_pair and all(isinstance(name, str) for name in names)):
            raise SpecError(f"`names` must be two different names, not {names!r}.")
        fits = comparable_fits(dict(zip(names, (a, b), strict=True)), purpose)
        for name, fit in fits.items():
            require_maximum(fit, purpose, repr(name))
        pair = cls(tuple(fits.values()), tuple(names), clusters_of(fits[names[0]].model, cluster))
        if pair.df < 1:
            raise FitError(
                f"{purpose} needs a variance, and the design leaves these rows no degrees of "
                "freedom. Fit both models to rows from more primary units."
            )
        return pair

    def larger_first(self) -> "Pair":
        step = 1 if self.fits[0].free_count >= self.fits[1].free_count else -1
        return Pair(self.fits[::step], self.names[::step], self.clusters)

    @property
    def weights(self) -> Array:
        return self.fits[0].model.rows.weights

    @property
    def is_simple_sample(self) -> bool:
        return self.clusters is None and np.isinf(self.df) and bool(np.ptp(self.weights) == 0)

    @property
    def df(self) -> float:
        """The degrees of freedom of the variances: a design's, or else infinite."""
        model = self.fits[0].model
        return np.inf if model.sampling is None else model.variation.df

    @cached_property
    def units(self) -> Units:
        """The design or the clusters, or else any groups with effects."""
        return independent_units([fit.model for fit in self.fits], self.clusters)

    @cached_property
    def differences(self) -> Array:
        return row_logliks(self.fits[0]) - row_logliks(self.fits[1])

    @property
    def log_ratio(self) -> float:
        return float(self.differences @ self.weights)

    @property
    def variance(self) -> float:
        """The variance of the log ratio: Vuong's nω²."""
        return standard_error(self.differences, self.weights, self.units) ** 2

    @property
    def is_one_distribution(self) -> bool:
        """Whether the two fits differ by no more than the optimiser's tolerance."""
        return bool(np.abs(self.differences).max() < 1e-5)

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues of Vuong's matrix W, from both models' true Hessians and scores.

        In whitened coordinates W is the scores' covariance times a diagonal of +1 for the first
        model and −1 for the second, which a square root of that covariance makes symmetric.
        """
        scores = [whitened_scores(fit) for fit in self.fits]
        totals = deviations(np.hstack(scores), self.weights, self.units)
        signs = np.repeat([1.0, -1.0], [part.shape[1] for part in scores])
        root = np.asarray(np.linalg.qr(totals, mode="r"))
        return np.linalg.eigvalsh((root * signs) @ root.T)

    def warnings(self) -> list[Diagnostic]:
        warnings = [
            doubt
            for name, fit in zip(self.names, self.fits, strict=True)
            for doubt in unconverged(fit, "The test", f"a fit of {name}")
        ]
        if self.clusters is None and any(fit.cov_type == "cluster" for fit in self.fits):
            warnings.append(
                Diagnostic(
                    "test_ignores_clusters",
                    "A fit has clustered errors, but this test does not. Pass ",
                    keyword("cluster"),
                    " too.",
                )
            )
        return warnings
