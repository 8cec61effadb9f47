"""The profile-likelihood interval of one parameter, in the data's units."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import DataError, FitError, SpecError, suggestion, warn
from bayeshurdle.inference.identification import examine
from bayeshurdle.inference.modes import difference_scales, find_modes, outer_product
from bayeshurdle.inference.optimise import Optimum, Point, bfgs, newton
from bayeshurdle.inference.ridges import (
    NEAR_BOUND,
    Knot,
    Ridge,
    Surface,
    bounded_information,
    link_slopes,
)
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.bounds import reach
from bayeshurdle.results.draws import require_level
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.summary import METHOD_NAMES
from bayeshurdle.results.tables import Table

#: A profile that has not fallen this far out has run to its bound: on the log or logit scale for
#: a bounded parameter, and in widths of the default prior for any other.
_BOUND, _INFINITY = 16.0, 100.0
_MOST_STEPS, _MOST_BRANCHES = 80, 4
#: A gain in log-likelihood above this is more than an optimiser leaves behind.
_GAIN = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A profile-likelihood interval, which prints as a table.

    Attributes
    ----------
    parameter : str
    estimate, lower, upper : float
        An end that the profile never reaches is the parameter's bound, which may be infinite.
    level : float
    design_effect : float
        What the deviance was divided by; 1 unless the covariance is a sandwich.
    curve : DataFrame
        The `value`, `loglik` and scaled `deviance` at each point that was fitted, in order along
        each `path`. Path 0 starts at the fit, and any others on higher local maxima.
    warnings : tuple of str
    """

    parameter: str
    estimate: float
    lower: float
    upper: float
    level: float
    design_effect: float
    curve: pd.DataFrame
    warnings: tuple[Diagnostic, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row, with the `estimate`, `lower` and `upper`."""
        row = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(row, pd.Index([self.parameter], name="parameter"))

    def __repr__(self) -> str:
        facts = {"Interval": f"{100 * self.level:g}%"}
        if self.design_effect != 1:
            facts["Deviance divided by the design effect"] = f"{self.design_effect:.3g}"
        return str(Table(self.to_frame(), "Profile likelihood", facts, self.warnings))


class _End(NamedTuple):
    value: float
    is_found: bool


class _Path(Ridge):
    """The ridge of one parameter in the data's units, down to the log-likelihood `cut`.

    In its coordinates v, the parameter's own u gives way to its log or logit or, if it has no
    bounds, to its value in widths of the default prior. That u is solved for from the others.
    """

    def __init__(self, model: BoundModel, pivot: int, optimum: Optimum, cut: float) -> None:
        layout, top = model.layout, optimum.point
        self._model, self._block, self.pivot = model, layout.owners[pivot], pivot
        self._place, self._reach = (
            np.flatnonzero(layout.free)[pivot],
            np.sqrt(2 * (top.value - cut)),
        )
        others, slopes = np.arange(len(layout)) != pivot, link_slopes(layout, top.u)
        block = self._block
        self.range = block.value_range() if isinstance(block, Scalar) else (-np.inf, np.inf)
        (lower, upper), self.others = self.range, others
        value, typical = layout.natural(np.stack([top.u, top.u * others]))[:, self._place]
        with np.errstate(divide="ignore"):
            if not slopes[pivot]:
                self._unit = float(np.linalg.norm(layout.jacobian(top.u)[self._place]))
                own = value / self._unit
            elif np.isinf(lower):
                self._unit = upper - typical
                own = np.log(self._unit / (upper - value))
            else:
                self._unit = typical - lower if np.isinf(upper) else upper - lower
                own = (np.log if np.isinf(upper) else logit)((value - lower) / self._unit)
        slopes[pivot] = slopes[pivot] > 0
        self.surface = Surface(self._objective, np.ones(len(layout)), slopes, _BOUND)
        if slopes[pivot]:
            own = np.clip(own, self.limit(-1.0), self.limit(1.0))
        top = replace(top, u=np.where(others, top.u, own))
        with np.errstate(all="ignore"):
            derivative = self._usual(top.u)[1]
            information = derivative.T @ bounded_information(optimum.information) @ derivative
        if not np.isfinite(information).all():
            information = np.eye(len(layout))
        super().__init__(
            self.surface, top, information, pivot, others, self._reach / 4, _MOST_STEPS, _INFINITY,
            near=np.inf,
        )  # fmt: skip
        #: Each point that was fitted.
        self.points = [top]

    def value(self, v: Array) -> Array:
        """The parameter, in the data's units."""
        own, (lower, upper) = v[..., self.pivot], self.range
        if np.isinf(lower):
            return self._unit * own if np.isinf(upper) else upper - self._unit * np.exp(-own)
        return lower + self._unit * (np.exp(own) if np.isinf(upper) else expit(own))

    def limit(self, side: float) -> float:
        ceiling = getattr(self._block, "ceiling", None) or np.inf
        return min(super().limit(side), np.log(ceiling / 2 / self._unit))

    def _own(self, v: Array) -> Array:
        """The parameter's u, for each row of v."""
        layout, value = self._model.layout, self.value(v)
        if isinstance(self._block, Scalar):
            return self._block.standardised(value, layout.resolve(array_product(v)))
        product = array_product(np.stack([np.where(self.others, v, own) for own in (0.0, 1.0)]))
        at_zero, at_one = layout.parameter(self.pivot, product, layout.resolve(product))
        return (value - at_zero) / (at_one - at_zero)

    def _usual(self, v: Array) -> tuple[Array, Array]:
        """u, and its derivative in v."""
        identity = np.eye(len(v))
        with np.errstate(all="ignore"):
            own = self._own(np.vstack([v, v + 1e-5 * identity, v - 1e-5 * identity]))
            identity[self.pivot] = np.subtract(*own[1:].reshape(2, -1)) / 2e-5
        return np.where(self.others, v, own[0]), identity

    def _objective(self, v: Array) -> tuple[float, Array]:
        u, derivative = self._usual(v)
        if not np.isfinite(derivative).all():  # A correlation that the others rule out.
            return -np.inf, v
        loglik, gradient = self._model.likelihood.total(u)
        with np.errstate(invalid="ignore"):
            return loglik, gradient @ derivative

    def _information(self, v: Array) -> Array:
        u, derivative = self._usual(v)
        with np.errstate(invalid="ignore"):
            return derivative.T @ outer_product(self._model.likelihood, u) @ derivative

    def maximum(self, start: Array) -> Point:
        starts, slopes = [start], self.surface.slopes
        # At a bound the gradient vanishes, so a parameter there would never come back by itself.
        with np.errstate(divide="ignore"):
            if (stuck := self.others & (np.abs(start) > NEAR_BOUND / slopes)).any():
                starts.append(np.where(stuck, np.copysign(2 / slopes, start), start))
        ends = [bfgs(self.surface, v, self._information, self.others, 1e-7) for v in starts]
        return max(ends, key=lambda point: point.value)

    def end(self, side: float) -> _End:
        """Where the path crosses the cut."""
        from scipy.optimize import brentq  # Every fit loads this module, and few need its 20 MB.

        knots = self.march(side, self._reach)
        self.points += [knot.point for knot in knots[1:]]
        if abs(knots[-1].root) < self._reach:
            if self.is_at_limit(knots[-1].point.u[self.pivot], side):
                return _End(float(self.range[side > 0]), True)
            return _End(float(self.value(knots[-1].point.u)), False)
        inner, outer = (knot.point.u for knot in knots[-2:])
        found: dict[float, Knot] = dict(zip((0.0, 1.0), knots[-2:], strict=True))

        def miss(share: float) -> float:
            if share not in found:
                chord = inner + share * (outer - inner)
                nearest = found[max(known for known in found if known < share)].point.u
                found[share] = self.knot(side, chord, np.where(self.others, nearest, chord))
                self.points += [found[share].point] * bool(np.isfinite(found[share].root))
            return min(abs(found[share].root), 10 * self._reach) - self._reach

        share = brentq(miss, 0.0, 1.0, xtol=1e-5)
        is_found = abs(miss(share)) < 0.02 * self._reach
        return _End(float(self.value(found[share].point.u)), is_found)


def _require_profile(fit: Fit, parameter: str) -> None:
    if fit.method != "ml":
        raise FitError(
            f"A profile needs maximum likelihood, and this result is by {METHOD_NAMES[fit.method]}."
            " Use result.model.fit_ml().profile(), or the intervals of summary()."
        )
    fit.require_whole("A profile")
    require_support(fit.model, "profile")
    if not isinstance(parameter, str) or parameter not in fit.names:
        raise SpecError(
            f"The model has no parameter {parameter!r}. {suggestion(parameter, fit.names)}"
        )
    if fit.is_fixed[fit.names.index(parameter)]:
        raise SpecError(
            f"{parameter} is fixed, so it has no profile. Build the model without fixing it."
        )
    if parameter in fit.edf:
        raise SpecError(
            f"{parameter} has no profile, since ML takes a smooth's smoothness as known. Use "
            "sample() for its interval."
        )
    if fit.df == 0:
        raise FitError(
            "The rows of this fit lie in one primary unit, which leaves no degrees of freedom for "
            "an interval. Widen the subset."
        )
    if fit.model.stored_rows is None:
        raise DataError(
            "A profile refits the model, and this fit was saved without its data. Fit it again, "
            "or save it with data=True."
        )


def _point(model: BoundModel, estimate: Array) -> Point:
    u = np.nan_to_num(model.layout.standardised(estimate), posinf=_BOUND, neginf=-_BOUND)
    return Point.at(model.likelihood.total, u)


def _curved(model: BoundModel, point: Point) -> Optimum:
    """The point with its information."""
    likelihood = model.likelihood
    return newton(likelihood.total, point, difference_scales(likelihood, point.u), steps=0)


def _optimum(fit: Fit) -> Optimum:
    likelihood, top = fit.model.likelihood, _point(fit.model, fit.estimate)
    climbed = bfgs(likelihood.total, top.u, partial(outer_product, likelihood), steps=5)
    if not climbed.value < top.value + _GAIN:
        raise FitError(
            "A profile starts from a maximum of the likelihood, and the search for these "
            "estimates did not reach one. See the fit's warnings."
        )
    return _curved(fit.model, top)


def _design_effect(fit: Fit, place: int, variances: Array, undetermined: Array) -> float:
    """The fit's variance over the Hessian's, or the others' mean ratio if it has neither."""
    if fit.cov_type in ("hessian", "opg"):
        return 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.diag(fit.covariance) / variances
    if np.isfinite(ratios[place]):
        return float(ratios[place])
    if place in undetermined and np.isfinite(ratios).any():
        return float(ratios[np.isfinite(ratios)].mean())
    raise FitError(
        f"{fit.names[place]} has no {fit.cov_type} standard error, so there is no design effect to "
        'scale its profile by. See the fit\'s warnings, or fit with cov="hessian".'
    )


def _higher_branch(model: BoundModel, parameter: str, value: float, cut: float) -> Point | None:
    """A point above the `cut` at this value. With several maxima, a path can pass one by."""
    if model.start_count == 1:
        return None
    try:
        held = model.varied(fixed=model.layout.fixed | {parameter: value}, priors={})
        best = find_modes(held, True, None, np.random.default_rng(0)).best.point
    except (SpecError, FitError):  # Nothing else is free, or no start is possible at this value.
        return None
    point = _point(model, held.layout.natural(best.u))
    return point if point.value > cut + _GAIN else None


def _curve(paths: list[_Path], estimate: float, top: Point, effect: float) -> pd.DataFrame:
    rows = [
        (number, estimate if point is paths[0].top else float(path.value(point.u)), point.value)
        for number, path in enumerate(paths)
        for point in sorted(path.points, key=lambda point: point.u[path.pivot])
    ]
    curve = pd.DataFrame(rows, columns=["path", "value", "loglik"])
    return curve.assign(deviance=2 * (top.value - curve["loglik"]) / effect)


def _warnings(
    parameter: str, ends: list[_End], curve: pd.DataFrame, top: Point
) -> list[Diagnostic]:
    warnings = [
        Diagnostic(
            "profile_incomplete",
            f"The profile of {parameter} jumps or could not be followed near {end.value:.4g}, so "
            "that end is only where the search stopped. Look at `curve`, and compare with "
            "sample().",
        )
        for end in ends
        if not end.is_found
    ]
    if (gain := curve["loglik"].max() - top.value) > _GAIN:
        warnings.append(
            Diagnostic(
                "higher_maximum",
                f"The profile found a log-likelihood {gain:.2f} higher than the fit's, so the "
                f"interval is about a local maximum. Fit again with "
                f"start={{{parameter!r}: {curve['value'][curve['loglik'].idxmax()]:.4g}}}, "
                "or with more `starts`.",
            )
        )
    return warnings


def profile(fit: Fit, parameter: str, level: float = 0.95) -> Profile:
    """`Result.profile`."""
    require_level(level)
    _require_profile(fit, parameter)
    fit = replace(fit, model=fit.penalised_model)
    layout, optimum, place = fit.model.layout, _optimum(fit), fit.names.index(parameter)
    top, identified = optimum.point, examine(layout, fit.model.likelihood.total, optimum)
    axes, jacobian = identified.directions, layout.jacobian(top.u)
    root = axes / np.sqrt(np.diag(axes.T @ optimum.information @ axes))
    variances = np.square(jacobian @ root).sum(axis=1)
    undetermined = np.flatnonzero(layout.free)[identified.undetermined]
    effect = _design_effect(fit, place, variances, undetermined)
    drop = effect * reach(level, fit.df) ** 2 / 2
    model, pivot, cut = fit.model, layout.free_names.index(parameter), top.value - drop
    paths, ends = [_Path(model, pivot, optimum, cut)], []
    for side in (-1.0, 1.0):
        end = paths[0].end(side)
        for _ in range(_MOST_BRANCHES):
            if end.value in paths[0].range:
                break
            if (branch := _higher_branch(model, parameter, end.value, cut)) is None:
                break
            paths.append(_Path(model, pivot, _curved(model, branch), cut))
            end = paths[-1].end(side)
        else:
            end = _End(end.value, False)
        ends.append(end)
    estimate = float(fit.estimate[place])
    curve = _curve(paths, estimate, top, effect)
    warnings = tuple(_warnings(parameter, ends, curve, top))
    for message in warnings:
        warn(message)
    return Profile(
        parameter, estimate, ends[0].value, ends[1].value, level, effect, curve, warnings
    )
