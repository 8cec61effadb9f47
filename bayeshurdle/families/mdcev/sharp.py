"""Tanner's procedure for the sharp form: maximum likelihood inside, moment matching outside."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import require_number
from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.options import as_values
from bayeshurdle.errors import FitError, SpecError, listed, named_rows, suggestion
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.parameters import shape_parameters
from bayeshurdle.inference.maximum import fix, maximise
from bayeshurdle.inference.modes import outer_product
from bayeshurdle.inference.optimise import bfgs
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.model import announced
from bayeshurdle.result import Result
from bayeshurdle.results.fit import Fit, ModelLike

#: In u. The search starts from the best point of a grid, and stays within `_REACH`.
_GRID, _REACH = (-3.0, -1.5, -0.5, 0.5), 6.0
#: A moment that is missed by more than this share is reported.
_MISSED = 0.05


@dataclass(frozen=True, eq=False)
class MatchedMoments:
    """`result` is fitted to the rows that were kept; `dropped` holds the labels of the others.

    `moments` has the `observed` and `predicted` share of zeros and mean, over all rows, and
    `criterion` is the value that the search reached.
    """

    result: Result
    dropped: pd.Index
    moments: pd.DataFrame
    criterion: float


@dataclass(frozen=True, eq=False)
class _Trial:
    u: Array
    below: Array
    predicted: Array
    criterion: float


class _Search:
    """Scores values of the curvatures and translation, each with its own inner fit."""

    def __init__(self, model: BoundModel, is_shape: Array, penalty: float) -> None:
        self._model, self._is_shape, self._penalty = model, is_shape, penalty
        sample = self._sample = model.rows
        # A dropped owner adds nothing, so one likelihood serves every set of dropped rows.
        pieces = cast(MDCEVFamily, model.family).pieces(sample.columns, below_minimum=0.0)
        self._likelihood = Likelihood(model.layout, model.prior, pieces, sample)
        self._quantity = sample.columns[model.outcomes[0]]
        self.observed = self._mean(self._quantity == 0, self._quantity)

    def _mean(self, *columns: Array) -> Array:
        return np.average(np.vstack(columns), axis=1, weights=self._sample.weights)

    def trial(self, shape: Array) -> _Trial:
        model, sample, likelihood = self._model, self._sample, self._likelihood
        u = np.zeros(len(self._is_shape))
        u[self._is_shape] = shape
        point = bfgs(likelihood.total, u, partial(outer_product, likelihood), ~self._is_shape, 1e-7)
        p = model.values(model.layout.names, model.layout.natural(point.u)[None], sample)
        households = OneGood(structure_of(model), p, sample.columns)
        with np.errstate(all="ignore"):
            below, chance = households.is_below_minimum().ravel(), households.p_positive()
            mean = np.where(chance == 0, 0.0, chance * households.mean_positive())
        predicted = self._mean(1 - chance, mean)
        criterion = np.square(predicted / self.observed - 1).sum()
        criterion += self._penalty * self._mean(below)[0] ** 2
        is_usable = (
            np.isfinite(criterion + point.value) and below.sum() < (self._quantity > 0).sum()
        )
        return _Trial(point.u, below, predicted, criterion if is_usable else np.inf)

    def best(self) -> tuple[_Trial, bool]:
        """The best trial, and whether the search settled."""
        from scipy.optimize import minimize  # Loaded late, because no other form needs it.

        grid = itertools.product(_GRID, repeat=int(self._is_shape.sum()))
        first = min((self.trial(np.array(at)) for at in grid), key=lambda trial: trial.criterion)
        if not np.isfinite(first.criterion):
            raise FitError(
                "Every owner uses less than the minimum that the fixed cost implies. Check the "
                'units of the price and the fixed cost, or use threshold="smooth".'
            )
        if not self._is_shape.any():
            return first, True
        start = first.u[self._is_shape]
        simplex = start + np.vstack([0 * start, 0.5 * np.eye(len(start))])
        # The criterion jumps whenever a row is dropped, so it has no useful gradient.
        found = minimize(
            lambda values: self.trial(values).criterion,
            start,
            method="Nelder-Mead",
            bounds=[(-_REACH, _REACH)] * len(start),
            options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6, "maxfev": 600},
        )
        return self.trial(found.x), bool(found.success)


def as_penalty(penalty: float | None, is_sharp: bool) -> float | None:
    """The `penalty` of a model or of `match_moments`, checked."""
    if penalty is None:
        return None
    if not is_sharp:
        raise SpecError('`penalty` is only for a fixed cost with threshold="sharp". Leave it out.')
    require_number("penalty", penalty)
    if penalty < 0:
        raise SpecError(f"penalty must be at least zero, not {penalty!r}.")
    return float(penalty)


def _shape_names(model: BoundModel) -> list[str]:
    return [block.name for block in shape_parameters(structure_of(model), model.rows.columns)]


def _holding(model: BoundModel, fixed: Mapping[str, float]) -> BoundModel:
    """The model with these shapes fixed too, so that refits and saved fits keep them."""
    names = _shape_names(model)
    if not hasattr(fixed, "keys"):
        raise SpecError(f"`fixed` must map some of {listed(names)} to values.")
    values = as_values("fixed", fixed)
    for key in values:
        if not any(covers(key, name) for name in names):
            raise SpecError(
                f"{key!r} cannot be fixed here, but the model's own `fixed` can hold any "
                f"parameter. {suggestion(key, names)}"
            )
    priors = {key: prior for key, prior in model.options.priors.items() if key not in values}
    earlier = {
        name: value
        for name, value in model.layout.fixed.items()
        if not any(covers(key, name) for key in values)
    }
    return model.varied(fixed=earlier | values, priors=priors)


def _inner_fit(model: BoundModel, trial: _Trial, is_shape: Array, options: Any) -> Fit:
    """ML on the rows kept, with the held parameters put back among the estimates."""
    layout, kept = model.layout, model.on_rows(model.rows.take(~trial.below))
    estimate = layout.natural(trial.u)[layout.free]
    held = {name: estimate[j] for j, name in enumerate(layout.free_names) if is_shape[j]}
    inner = kept.varied(fixed=layout.fixed | held, priors={})
    fit = maximise(inner, **options) if len(inner.layout) else fix(inner, {})
    return replace(fit, model=kept, method="ml")


def match_moments(
    model: ModelLike,
    *,
    penalty: float | None = None,
    fixed: Mapping[str, float] | None = None,
    **options: Any,
) -> MatchedMoments:
    """Fit the sharp form as Tanner (2009) does.

    For given curvature and translation, owners below the minimum use are dropped, and the taste
    and scale are fitted by ML. A search then minimises the squared relative errors in the share
    of zeros and in the mean, plus `penalty` times the squared share of rows dropped.

    Parameters
    ----------
    model : MDCEV
        With a fixed cost and `threshold="sharp"`.
    penalty : float, optional
        By default the model's own, or else 1.
    fixed : dict, optional
        Curvatures and translations to hold at given values, beside those that the model fixes.
    **options
        Those of `fit_ml`.

    Returns
    -------
    MatchedMoments
        The model of its `result` keeps `penalty` and `fixed`, so that refits repeat the procedure.

    Examples
    --------
    >>> car = bh.mdcev.Good("km", price="cost", taste="rural", fixed_cost="fixed_cost")
    >>> data = bh.mdcev.synthetic(300, threshold_sd=0)
    >>> model = bh.MDCEV([car], data, budget="income", profile="common", threshold="sharp")
    >>> bh.mdcev.match_moments(model, fixed={"curvature": 0.2}, draws=20).moments
    """
    model = record_of(model)
    if not (
        isinstance(getattr(model, "family", None), MDCEVFamily) and structure_of(model).is_sharp
    ):
        raise SpecError('match_moments needs an MDCEV with a fixed cost and threshold="sharp".')
    if penalty is not None:
        model = model.with_arguments(penalty=as_penalty(penalty, is_sharp=True))
    found = matched(model if fixed is None else _holding(model, fixed), options)
    return replace(found, result=announced(record_of(found.result)))


def matched(model: BoundModel, options: Mapping[str, Any]) -> MatchedMoments:
    """`match_moments` with its warnings recorded but not issued."""
    sample = model.rows
    if (sample.columns[budgets.CONSUMED] > 0).all():
        raise FitError('There is no share of zeros to match. Use threshold="smooth".')
    is_shape = np.isin(model.layout.free_names, _shape_names(model))
    search = _Search(model, is_shape, model.spec.get("penalty", 1.0))
    trial, settled = search.best()
    fit, dropped = _inner_fit(model, trial, is_shape, options), sample.index[trial.below]
    index = pd.Index(["share_of_zeros", "mean"], name="moment")
    moments = pd.DataFrame({"observed": search.observed, "predicted": trial.predicted}, index)
    notes = []
    if len(dropped):
        notes.append(
            Diagnostic(
                "below_minimum_use",
                "The sharp form dropped ",
                named_rows(dropped),
                f" of {len(sample):,}: owners who use less than the minimum. The fit and its "
                "default households are the others.",
            )
        )
    notes += [
        Diagnostic(
            "moment_missed",
            f"The predicted {name.replace('_', ' ')} is {predicted:.4g}, against "
            f"{observed:.4g} observed.",
        )
        for name, observed, predicted in moments.itertuples()
        if abs(predicted / observed - 1) > _MISSED
    ]
    at_edge = is_shape & (np.abs(trial.u) > _REACH - 0.01)
    problems = [
        Diagnostic(
            "boundary",
            f"{name} is on its boundary: the match kept improving up to the end of its range.",
        )
        for name in np.array(model.layout.free_names)[at_edge]
    ]
    if not settled:
        problems.append(
            Diagnostic("not_converged", "The search for matching moments did not settle.")
        )
    covariance, searched = fit.covariance.copy(), np.flatnonzero(model.layout.free)[is_shape]
    covariance[searched] = covariance[:, searched] = np.nan
    if len(searched):
        problems.append(
            Diagnostic(
                "matched_moments",
                "Matching moments gives no standard errors for "
                f"{listed(np.array(fit.names)[searched])}. Intervals take those values as known "
                "and can be far too narrow, so the fit does not count as converged. "
                'threshold="smooth" has honest intervals.',
            )
        )
    fit = replace(
        fit, covariance=covariance, converged=fit.converged and not problems,
        warnings=(*problems, *fit.warnings, *notes),
    )  # fmt: skip
    return MatchedMoments(Result(fit), dropped, moments, float(trial.criterion))
