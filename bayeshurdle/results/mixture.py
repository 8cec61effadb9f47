"""The record of several fits that answer as one: stacked models, or fits to imputed data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.rubin import Rubin, widening


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """Each draw of an answer comes from one of the fits, in proportion to its weight."""

    fits: Mapping[str, Fit]
    weights: Array
    #: Doubts about the mixture itself, such as about its weights.
    cautions: tuple[Diagnostic, ...] = ()

    @property
    def shares(self) -> dict[str, float]:
        """The weights of the fits that take part."""
        return {name: w for name, w in zip(self.fits, self.weights, strict=True) if w > 0}

    @property
    def first(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def converged(self) -> bool:
        return all(self.fits[name].converged for name in self.shares)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The mixture's own, and each of the fits' under its name unless they all have it."""
        own = {name: self.fits[name].warnings for name in self.shares}
        found = (
            text if all(text in others for others in own.values()) else text.after(f"{name}: ")
            for name, texts in own.items()
            for text in texts
        )
        return (*self.cautions, *dict.fromkeys(found))

    @property
    def follows_rubin(self) -> bool:
        """Whether the fits' estimates are a sample, whose mean has an error of its own."""
        return False

    @property
    def widening(self) -> float:
        """The factor by which each fit's draws are moved away from the common estimate."""
        return widening(len(self.fits)) if self.follows_rubin else 1.0


class Pooled(Mixture):
    """Fits of one model by one method to multiply imputed data, with equal weights."""

    @property
    def follows_rubin(self) -> bool:
        return self.first.method != "nuts"

    @property
    def _gaps(self) -> Array:
        """The estimates' differences from the first, so that what is fixed stays exact."""
        return np.array([fit.estimate - self.first.estimate for fit in self.fits.values()])

    @cached_property
    def between(self) -> Array:
        """The covariance of the imputations' estimates."""
        return np.atleast_2d(np.cov(self._gaps, rowvar=False))

    @cached_property
    def within(self) -> Array:
        return np.mean([fit.covariance for fit in self.fits.values()], axis=0)

    @property
    def complete_df(self) -> float:
        """The degrees of freedom if nothing had been missing."""
        return min(fit.df for fit in self.fits.values())

    @property
    def rubin(self) -> Rubin:
        return Rubin(np.diag(self.within), np.diag(self.between), len(self.fits), self.complete_df)

    @property
    def df(self) -> Array:
        """Each parameter's degrees of freedom."""
        return self.rubin.df if self.follows_rubin else np.full(len(self.within), self.complete_df)

    @cached_property
    def joint(self) -> Fit:
        """The pooled parameters as one fit. It must not predict: its data are the first fit's."""
        fits, m = list(self.fits.values()), len(self.fits)
        estimate = self.first.estimate + self._gaps.mean(axis=0)
        drawn = [fit.chains.reshape(-1, len(estimate)) for fit in fits]
        count = min(map(len, drawn))
        chains = [
            own[np.arange(count) * len(own) // count]
            + (self.widening - 1) * (fit.estimate - estimate)
            for fit, own in zip(fits, drawn, strict=True)
        ]
        return replace(
            self.first,
            estimate=estimate,
            covariance=self.within + self.widening**2 * (m - 1) / m * self.between,
            chains=np.array(chains),
            converged=self.converged,
            warnings=self.warnings,
            sampler_stats={},
            profiled=(),
            edf={name: sum(fit.edf[name] for fit in fits) / m for name in self.first.edf},
        )
