"""Chooses each smooth's standard deviation by Laplace's approximation to the marginal likelihood.

All other parameters are integrated out as in REML, but under their priors, which keep that integral
finite. Each round takes the log-likelihood as quadratic about the last maximum. The marginal
likelihood of one standard deviation then has a closed form, which is searched over its whole range,
since it often has a second peak at zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.distributions import Choice
from bayeshurdle.core.layout import array_product
from bayeshurdle.core.parameters import Penalised, Scalar
from bayeshurdle.core.support import SAMPLE
from bayeshurdle.errors import listed
from bayeshurdle.inference.modes import Search, difference_scales, find_modes, highest_mode
from bayeshurdle.inference.optimise import FLAT_INFORMATION, bfgs, observed_information
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.smoothness import penalised, smooth_units

#: In an equation's prior scale: the standard deviation to start from, and those searched.
_FIRST, _GRID = 0.3, np.geomspace(1e-6, 1e3, 200)
#: The search ends when no standard deviation can add this much to the log marginal likelihood.
_SETTLED, _MOST_ROUNDS = 1e-3, 40
#: A curve that takes more than this share of its coefficients is limited by their number.
_FULL = 0.9


def _inverse(information: Array) -> Array:
    """In the directions that the data determine."""
    curvatures, axes = np.linalg.eigh(information)
    return (axes / np.where(curvatures > FLAT_INFORMATION, curvatures, np.inf)) @ axes.T


@dataclass(eq=False)
class Smoothness:
    """The state of the search, in the u of `first`, which holds each curve at the same ratio."""

    model: BoundModel
    first: BoundModel
    likelihood: LogDensity
    u: Array
    #: For each u, its prior standard deviation: one, except in a curve that has been moved.
    spreads: Array
    #: The log posterior without the penalty is about `linear`' u − ½ u' `precision` u.
    precision: Array
    linear: Array
    is_settled: bool = False

    @staticmethod
    def start(model: BoundModel) -> BoundModel:
        """The model `first`."""
        units = smooth_units(model, np.zeros(len(model.layout)))
        return penalised(model, {name: _FIRST * unit for name, unit in units.items()}, units)

    @classmethod
    def found(
        cls,
        model: BoundModel,
        first: BoundModel,
        likelihood: LogDensity,
        u: Array,
        flat: bool,
        information: Array | None = None,
    ) -> "Smoothness":
        """From a mode `u` of the first posterior. Unless `flat`, the priors of the sds count."""
        state = cls(model, first, likelihood, u, np.ones(len(u)), np.eye(len(u)), np.zeros(len(u)))
        scales, curves = difference_scales(likelihood, u), state.curves
        for count in range(_MOST_ROUNDS):
            if count or information is None:
                information = observed_information(likelihood.posterior, state.u, scales)
            if not np.isfinite(information).all():
                break
            state.precision = information - np.diag(likelihood.penalty)
            state.linear = state.precision @ state.u + state._unpenalised(state.u)[1]
            # The quadratic moves with the standard deviations, so whole steps can go in circles.
            gains = [state._choose(own, flat, 1 if count < 8 else 0.5) for own in curves]
            state.is_settled = max(gains, default=0.0) < _SETTLED
            if state.is_settled:
                break
            state._climb()
        return state

    @property
    def curves(self) -> list[Penalised]:
        """Those whose standard deviation is free."""
        layout = self.model.layout
        return [own for own in layout.curves if own.sd not in layout.fixed and own in layout.owners]

    def ratio(self, curve: Penalised) -> float:
        """Its standard deviation, in its equation's prior scale."""
        return _FIRST * float(self.spreads[self.first.layout.spans[curve.name].start])

    def _unpenalised(self, u: Array) -> tuple[float, Array]:
        (value, gradient), pulls = self.likelihood.posterior(u), self.likelihood.penalty * u
        return value + 0.5 * pulls @ u, gradient + pulls

    def _climb(self) -> None:
        """In coordinates in which each penalty is one again."""
        spreads, penalty = self.spreads, self.likelihood.penalty

        def objective(v: Array) -> tuple[float, Array]:
            value, gradient = self._unpenalised(spreads * v)
            return value - 0.5 * penalty @ v**2, spreads * gradient - penalty * v

        curvatures, axes = np.linalg.eigh(self.precision * np.outer(spreads, spreads))
        information = (axes * np.abs(curvatures)) @ axes.T
        ends = [self.u / spreads, self.moments()[0] / spreads]
        start = max(ends, key=lambda v: np.nan_to_num(objective(v)[0], nan=-np.inf))
        self.u = spreads * bfgs(objective, start, lambda _: information, tolerance=1e-6).u

    def moments(self, without: Array | None = None) -> tuple[Array, Array]:
        """The mean and covariance of u under the quadratic, with those `without` at zero."""
        spreads = self.spreads if without is None else np.where(without, 0.0, self.spreads)
        scaling = np.outer(spreads, spreads)
        covariance = scaling * _inverse(self.precision * scaling + np.diag(self.likelihood.penalty))
        return covariance @ self.linear, covariance

    def _choice(self, curve: Penalised) -> Choice | None:
        return self.model.prior.choices.get(self.model.layout.spans[curve.sd].start)

    def _log_prior(self, curve: Penalised, sds: Array) -> Array:
        """Of the log of the standard deviation, at these values in the data's units."""
        if choice := self._choice(curve):
            is_inside = (choice.ends[0] < sds) & (sds < choice.ends[1])
            return np.where(is_inside, choice.log_density(sds) + np.log(sds), -np.inf)
        known = self.first.layout.resolve(array_product(self.u))
        block = cast(Scalar, self.model.layout.blocks[curve.sd])
        return -0.5 * block.standardised(sds, known) ** 2

    def _choose(self, curve: Penalised, flat: bool, step: float) -> float:
        """Move one standard deviation, by this share of the way, and give the whole way's gain."""
        own = np.zeros(len(self.u), bool)
        own[self.first.layout.spans[curve.name]] = True
        (mean, covariance), cross = self.moments(own), self.precision[own]
        values, axes = np.linalg.eigh(cross[:, own] - cross @ covariance @ cross.T)
        kept = values > 1e-10 * np.abs(values).max()
        values, pulls = values[kept], ((self.linear[own] - cross @ mean) @ axes)[kept] ** 2
        unit = 1.0 if flat else self.units()[curve.sd]

        def heights(ratios: Array) -> Array:
            variances = (ratios[:, None] / _FIRST) ** 2
            gains = pulls * variances / (1 + variances * values) - np.log1p(variances * values)
            return gains.sum(axis=1) / 2 + (0 if flat else self._log_prior(curve, unit * ratios))

        grid, before = _GRID, self.ratio(curve)
        if not flat and (choice := self._choice(curve)) and np.isfinite(choice.ends[1]):
            grid = np.union1d(grid, sum(choice.ends) / 2 / unit)  # Its range may be narrow.
        for _ in range(3):  # Each grid lies between the neighbours of the last one's best point.
            after = grid[best := int(np.argmax(heights(grid)))]
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
        self.spreads[own] *= (after / before) ** step
        return float(np.diff(heights(np.array([before, after])))[0])

    def units(self) -> dict[str, float]:
        """The prior scale of each curve's equation."""
        layout = self.first.layout
        return smooth_units(self.model, self.model.layout.standardised(layout.natural(self.u)))


def smoothed_search(
    model: BoundModel,
    flat: bool,
    starts: int | None,
    rng: np.random.Generator,
    start: Mapping[str, float],
) -> tuple[BoundModel, Search, list[Diagnostic]]:
    """`find_modes`, after the model in which they were found: that with any smooths penalised."""
    if not model.layout.curves:
        return model, find_modes(model, flat, starts, rng, start), []
    first = Smoothness.start(model.varied(priors={}) if flat else model)
    search = find_modes(first, False, starts, rng, start)
    best = search.best
    state = Smoothness.found(model, first, first.likelihood, best.point.u, flat, best.information)
    units = state.units()
    sds = {curve.sd: state.ratio(curve) * units[curve.sd] for curve in state.curves}
    held = penalised(model, {name: _FIRST * unit for name, unit in units.items()} | sds, units)
    rivals = (point.u / np.maximum(state.spreads, 1) for point in search.rivals)
    unsettled = Diagnostic(
        "smoothness_unsettled",
        f"The choice of {listed(sds)} did not settle, so the curves may be too rough or too "
        "smooth. Lower k, give `fixed` a value for each, or use ",
        SAMPLE,
        ".",
    )
    search = highest_mode(held, flat, [state.u / state.spreads, *rivals], search.starts)
    return held, search, [] if state.is_settled else [unsettled]


def with_smoothness(fit: Fit, model: BoundModel, search: Search) -> Fit:
    """The fit of a penalised model as one of `model`, with its effective degrees of freedom."""
    if fit.model is model:
        return fit
    layout, u = fit.model.layout, search.best.point.u
    variances = np.diag(_inverse(np.nan_to_num(search.best.information, posinf=0.0, neginf=0.0)))
    edf = {
        curve.sd: 1 + max(float(np.sum(1 - variances[layout.spans[curve.name]])), 0.0)
        for curve in layout.curves
    }
    loglik = fit.loglik + 0.5 * float(fit.model.likelihood.penalty @ u**2)
    return replace(fit, model=model, loglik=loglik, edf=edf)


def basis_warnings(fit: Fit) -> list[Diagnostic]:
    """If a curve uses nearly all the freedom that its basis has."""
    counts = {curve.sd: curve.count for curve in fit.model.layout.curves}
    if not (full := [name for name, edf in fit.edf.items() if edf - 1 > _FULL * counts[name]]):
        return []
    return [
        Diagnostic(
            "smooth_basis_full",
            f"The curves of {listed(full)} use nearly all their degrees of freedom, so k limits "
            "them, and not the data. Raise k, and see whether the curves change.",
        )
    ]
