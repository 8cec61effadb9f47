"""The profile-likelihood interval of one parameter, in the data's units."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.errors import DataError, FitError, SpecError, suggestion, warn
from bayeshurdle.inference.identification import examine
from bayeshurdle.inference.modes import default_starts, difference_scales, find_modes, outer_product
from bayeshurdle.inference.optimise import Optimum, Point, bfgs, newton
from bayeshurdle.inference.ridges import NEAR_BOUND, link_slopes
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
#: The rise in the root of the deviance that a step aims at.
_RISE = 0.5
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
        each `path`. Path 0 starts at the fit, and any others on further peaks.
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


class _Held:
    """The likelihood with one parameter held, whose own u is solved for from the others.

    The parameter is addressed by a coordinate t that has no bounds: its log, logit or itself.
    """

    def __init__(self, model: BoundModel, position: int, top: Point) -> None:
        layout = model.layout
        self._model, self._position, self._block = model, position, layout.owners[position]
        self._others = np.arange(len(layout)) != position
        self._slopes = link_slopes(layout, top.u)
        self.is_bounded = bool(self._slopes[position])
        block, self._place = self._block, np.flatnonzero(layout.free)[position]
        self.range = block.value_range() if isinstance(block, Scalar) else (-np.inf, np.inf)
        self.centre = self.coordinate(top.u)
        if not self.is_bounded:
            width = np.linalg.norm(layout.jacobian(top.u)[self._place])
            self.limits = self.centre + _INFINITY * width * np.array([-1, 1])
        else:
            typical = self.coordinate(top.u * self._others) if np.isinf(self.range[1]) else 0.0
            self.limits = typical + np.array([-_BOUND, _BOUND])
            if isinstance(block, Scalar) and block.ceiling is not None:
                self.limits[1] = min(self.limits[1], np.log(block.ceiling / 2))
            self.centre = float(np.clip(self.centre, *self.limits))
        #: The best point found at each t.
        self.points = {self.centre: top}

    def coordinate(self, u: Array) -> float:
        value, (lower, upper) = self._model.layout.natural(u)[self._place], self.range
        if not self.is_bounded:
            return float(value)
        with np.errstate(divide="ignore"):
            is_open = np.isinf(upper)
            return np.log(value - lower) if is_open else logit((value - lower) / (upper - lower))

    def value(self, t: float) -> float:
        lower, upper = self.range
        if not self.is_bounded:
            return float(t)
        return float(lower + (np.exp(t) if np.isinf(upper) else (upper - lower) * expit(t)))

    def _own(self, value: float, u: Array) -> Array:
        """The parameter's u that gives it this value, for each row of the other coordinates."""
        layout, position = self._model.layout, self._position
        if isinstance(self._block, Scalar):
            own = self._block.standardised(np.array(value), layout.resolve(array_product(u)))
            return np.broadcast_to(own, len(u))
        product = array_product(np.stack([np.where(self._others, u, own) for own in (0.0, 1.0)]))
        at_zero, at_one = layout.parameter(position, product, layout.resolve(product))
        return (value - at_zero) / (at_one - at_zero)

    def _completed(self, value: float, u: Array) -> tuple[Array, Array]:
        """`u` with the parameter at `value`, and the derivative of that map."""
        identity = np.eye(len(u))
        with np.errstate(all="ignore"):
            own = self._own(value, np.vstack([u, u + 1e-5 * identity, u - 1e-5 * identity]))
            identity[self._position] = np.subtract(*own[1:].reshape(2, -1)) / 2e-5
        return np.where(self._others, u, own[0]), identity

    def _objective(self, value: float, u: Array) -> tuple[float, Array]:
        whole, derivative = self._completed(value, u)
        if not np.isfinite(derivative).all():  # A correlation that the others rule out.
            return -np.inf, u
        loglik, gradient = self._model.likelihood.total(whole)
        with np.errstate(invalid="ignore"):
            return loglik, gradient @ derivative

    def _information(self, value: float, u: Array) -> Array:
        whole, derivative = self._completed(value, u)
        with np.errstate(invalid="ignore"):
            return derivative.T @ outer_product(self._model.likelihood, whole) @ derivative

    def fit(self, t: float, guess: Array) -> Point:
        """The maximum at t, from the better of `guess` and the nearest point between the top."""
        if t in self.points:
            return self.points[t]
        value, between = self.value(t), sorted((t, self.centre))
        objective, information = partial(self._objective, value), partial(self._information, value)
        inner = [known for known in self.points if between[0] <= known <= between[1]]
        nearest = self.points[min(inner, key=lambda known: abs(known - t))].u
        starts = [max(guess, nearest, key=lambda u: Point.at(objective, u).value)]
        # At a bound the gradient vanishes, so a parameter there would never come back by itself.
        with np.errstate(divide="ignore"):
            stuck = self._others & (np.abs(starts[0]) > NEAR_BOUND / self._slopes)
            if stuck.any():
                starts.append(np.where(stuck, np.copysign(2 / self._slopes, starts[0]), starts[0]))
        ends = [bfgs(objective, start, information, self._others, 1e-7) for start in starts]
        best = max(ends, key=lambda point: point.value)
        return Point(self._completed(value, best.u)[0], best.value, best.gradient)


class _End(NamedTuple):
    value: float
    is_found: bool


def _end(held: _Held, drop: float, step: float, tangent: Array) -> _End:
    """Where the path has fallen by `drop` from its peak, going the way of `step`."""
    from scipy.optimize import brentq  # Every fit loads this module, and few need its 20 MB.

    t, top = held.centre, held.points[held.centre].value
    side, target = int(step > 0), np.sqrt(2 * drop)

    def root(point: Point) -> float:
        return min(np.sqrt(2 * max(top - point.value, 0.0)), 10 * target)

    def miss(at: float) -> float:
        point = held.fit(at, held.points[t].u + (at - t) * tangent)
        if np.isfinite(point.value):
            held.points[at] = point
        return root(point) - target

    aim, least = _RISE * target / 2, 1e-6 * abs(step)
    for _ in range(_MOST_STEPS):
        if t == held.limits[side]:
            return _End(float(held.range[side]), True)
        last, ahead = held.points[t], float(np.clip(t + step, *held.limits))
        point = held.fit(ahead, last.u + (ahead - t) * tangent)
        rise = root(point) - root(last)
        if rise > 4 * aim and abs(step) > least:  # A long stride can land on a lower peak.
            step /= 3
            continue
        if np.isfinite(point.value):
            held.points[ahead], tangent = point, (point.u - last.u) / (ahead - t)
        if root(point) >= target:
            end = brentq(miss, t, ahead, xtol=1e-5 * abs(ahead - t))
            return _End(held.value(end), abs(miss(end)) < 0.02 * target)
        t, step = ahead, step * np.clip(aim / max(rise, 1e-9), 0.5, 2.5)
        step = np.clip(step, -2.0, 2.0) if held.is_bounded else step
    return _End(held.value(t), False)


def _require_profile(fit: Fit, parameter: str) -> None:
    if fit.method != "ml":
        raise FitError(
            f"A profile needs maximum likelihood, and this result is by {METHOD_NAMES[fit.method]}."
            " Use result.model.fit_ml().profile(), or the intervals of summary()."
        )
    if fit.model.family.matches_moments:
        raise FitError(
            "A profile starts from a maximum of the likelihood, and this model's estimates match "
            'moments instead. Fit it with threshold="smooth".'
        )
    if not isinstance(parameter, str) or parameter not in fit.names:
        raise SpecError(
            f"The model has no parameter {parameter!r}. {suggestion(parameter, fit.names)}"
        )
    if fit.is_fixed[fit.names.index(parameter)]:
        raise SpecError(
            f"{parameter} is fixed, so it has no profile. Build the model without fixing it."
        )
    if fit.model.stored_rows is None:
        raise DataError(
            "A profile refits the model, and this fit was saved without its data. Fit it again, "
            "or save it with data=True."
        )


def _point(model: BoundModel, estimate: Array) -> Point:
    u = np.nan_to_num(model.layout.standardised(estimate), posinf=_BOUND, neginf=-_BOUND)
    return Point.at(model.likelihood.total, u)


def _optimum(fit: Fit) -> Optimum:
    likelihood, top = fit.model.likelihood, _point(fit.model, fit.estimate)
    u = top.u
    climbed = bfgs(likelihood.total, u, partial(outer_product, likelihood), steps=5)
    if not climbed.value < top.value + _GAIN:
        raise FitError(
            "A profile starts from a maximum of the likelihood, and the search for these "
            "estimates did not reach one. See the fit's warnings."
        )
    return newton(likelihood.total, top, difference_scales(likelihood, u), steps=0)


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


def _other_peaks(model: BoundModel, top: Point, drop: float) -> list[Point]:
    """Peaks less than `drop` below the top. The profile is the highest of the paths from each."""
    if default_starts(model) == 1:
        return []
    search = find_modes(model, True, None, np.random.default_rng(0))
    peaks = (Point.at(model.likelihood.total, p.u) for p in [search.best.point, *search.rivals])
    return [p for p in peaks if abs(gap := top.value - p.value) > _GAIN and gap < drop]


def _higher_branch(model: BoundModel, parameter: str, value: float, cut: float) -> Point | None:
    """A point above the `cut` at this value. With several peaks, a path can pass one by."""
    if default_starts(model) == 1:
        return None
    try:
        held = model.varied(fixed=model.layout.fixed | {parameter: value}, priors={})
        best = find_modes(held, True, None, np.random.default_rng(0)).best.point
    except (SpecError, FitError):  # Nothing else is free, or no start is possible at this value.
        return None
    point = _point(model, held.layout.natural(best.u))
    return point if point.value > cut + _GAIN else None


def _curve(paths: list[_Held], estimate: float, top: Point, effect: float) -> pd.DataFrame:
    rows = [
        (path, estimate if point is top else held.value(t), point.value)
        for path, held in enumerate(paths)
        for t, point in sorted(held.points.items())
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
                f"interval is about the wrong peak. Fit again with start={{{parameter!r}: "
                f"{curve['value'][curve['loglik'].idxmax()]:.4g}}}, or with more `starts`.",
            )
        )
    return warnings


def profile(fit: Fit, parameter: str, level: float = 0.95) -> Profile:
    """`Result.profile`."""
    require_level(level)
    _require_profile(fit, parameter)
    layout, optimum, place = fit.model.layout, _optimum(fit), fit.names.index(parameter)
    top, identified = optimum.point, examine(layout, fit.model.likelihood.total, optimum)
    axes, jacobian = identified.directions, layout.jacobian(top.u)
    root = axes / np.sqrt(np.diag(axes.T @ optimum.information @ axes))
    variances = np.square(jacobian @ root).sum(axis=1)
    undetermined = np.flatnonzero(layout.free)[identified.undetermined]
    effect = _design_effect(fit, place, variances, undetermined)
    drop = effect * reach(level, fit.df) ** 2 / 2
    peaks = [top, *_other_peaks(fit.model, top, drop)]
    position = layout.free_names.index(parameter)
    paths = [_Held(fit.model, position, peak) for peak in peaks]
    # The first step follows the normal approximation, if there is one.
    own = paths[0]
    step, tangents = np.ptp(own.limits) / 200, np.zeros((len(paths), len(layout)))
    if place not in undetermined:
        move = root @ (jacobian[place] @ root) / np.sqrt(variances[place])
        if 0 < (deviation := 1e3 * (own.coordinate(top.u + 1e-3 * move) - own.centre)) < np.inf:
            step, tangents[0] = min(_RISE * np.sqrt(effect) * deviation, 5 * step), move / deviation
    ends, cut = [], top.value - drop
    starts = list(zip(paths, peaks, tangents, strict=True))
    for stride, outermost in ((-step, min), (step, max)):
        end = outermost(_end(held, peak.value - cut, stride, way) for held, peak, way in starts)
        for _ in range(_MOST_BRANCHES):
            if end.value in own.range:
                break
            if (branch := _higher_branch(fit.model, parameter, end.value, cut)) is None:
                break
            paths.append(_Held(fit.model, position, branch))
            end = _end(paths[-1], branch.value - cut, stride, np.zeros(len(layout)))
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
