"""Prepares NUTS for a model whose group effects it samples, and reads those effects back."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.conditional import Conditional
from bayeshurdle.core.latent import LatentPosterior, Quadratic
from bayeshurdle.errors import FitError, listed
from bayeshurdle.inference.group_effects import matched_quadratic, units_of
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.modes import difference_scales, pooled_modes
from bayeshurdle.inference.optimise import bfgs, concave_information
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.group_effects import GroupEffects

_MOST_ROUNDS = 8
#: Among thousands of effects, a few pass the 1.01 that parameters must keep to, by chance.
_MOST_R_HAT = 1.05


@dataclass(frozen=True, eq=False)
class LatentTarget:
    model: BoundModel
    posterior: LatentPosterior
    #: Of the parameters, with the effects integrated out.
    mode: Laplace

    @classmethod
    def of(cls, model: BoundModel, rng: np.random.Generator) -> "LatentTarget":
        """By turns, approximate each group's likelihood, and find the mode that this gives."""
        layout, sample = model.layout, model.rows
        codes = [sample.columns[grouping.key] for grouping in model.groupings]
        counts = [len(grouping.levels) for grouping in model.groupings]
        likelihood = model.conditional_likelihood(sample, codes, counts)
        conditionals = [Conditional(likelihood, number) for number in range(len(codes))]
        pooled, starts = pooled_modes(model, None, rng)
        u = starts[0].u
        point, scales = np.zeros(likelihood.size), difference_scales(pooled, u)
        # A change in the intercept is taken up once, by the grouping with the largest groups.
        order, pieces = np.argsort(counts, kind="stable"), model.pieces(sample)
        for _ in range(_MOST_ROUNDS):
            point[: len(u)] = u
            for number in [*order] * (1 if len(order) == 1 else 3):
                conditionals[number].modes(point, tolerance=1e-2)
            quadratics = [Quadratic.at(c, point, j == order[0]) for j, c in enumerate(conditionals)]
            posterior = LatentPosterior(layout, model.prior, pieces, sample, codes, quadratics)
            information = partial(concave_information, posterior.at_centre, scales=scales)
            found = bfgs(posterior.at_centre, u, information, tolerance=1e-3, steps=40)
            if not np.isfinite(found.value):
                raise FitError(
                    "The log-likelihood is not finite at the start values of the group effects. "
                    "Look for extreme values, or give the effects to fewer equations."
                )
            mode, before, u = Laplace.at(found, information(found.u)), u, found.u
            if np.abs(mode.whiten(before)).max() < 0.3:
                break
        target = cls(model, posterior, mode)
        return target._matched() if target.is_nearly_normal and model.is_integrable else target

    def _matched(self) -> "LatentTarget":
        """The same about the marginal mode, and about each group's mean in place of its mode.

        Modes are a little off the means in skewed groups. Over thousands of them that puts the
        standard deviations many standard errors out, and ties them to the residuals, so that they
        mix slowly.
        """
        model, root, sample = self.model, self.mode.root, self.model.rows
        likelihood, information = model.integrated_likelihood, np.linalg.inv(root @ root.T)
        likelihood.restart()
        u = bfgs(likelihood.posterior, self.mode.mode, lambda _: information, None, 0.05, 30).u
        quadratic = matched_quadratic(likelihood, u, np.linalg.norm(root, axis=1))
        likelihood.nodes = None  # The next user chooses an accurate rule.
        pieces, codes = model.pieces(sample), sample.columns[model.groupings[0].key]
        posterior = LatentPosterior(model.layout, model.prior, pieces, sample, [codes], [quadratic])
        if not np.isfinite(posterior.at_centre(u)[0]):
            return self
        return replace(self, posterior=posterior, mode=replace(self.mode, mode=u))

    @property
    def is_nearly_normal(self) -> bool:
        """Many groups of one grouping fix its covariance, and leave the residuals independent."""
        return len(self.posterior.counts) == 1 and self.posterior.counts[0] >= 500

    def effects(self, u: Array, w: list[Array]) -> dict[str, GroupEffects]:
        """From draws of u shaped (chain, draw, parameter), and each chain's residuals."""
        posterior, points = self.posterior, u.reshape(-1, u.shape[-1])
        units = [units_of(self.model, number, points) for number in range(len(posterior.spans))]
        found = [
            np.empty((len(points), count, unit.shape[1]), np.float32)
            for count, unit in zip(posterior.counts, units, strict=True)
        ]
        residuals = (row for chain in w for row in chain)
        for draw, parts in enumerate(zip(points, residuals, strict=True)):
            point = posterior.effects(np.concatenate(parts))
            for values, span, unit in zip(found, posterior.spans, units, strict=True):
                values[draw] = point[span].reshape(unit.shape[1], -1).T * unit[draw]
        pairs = zip(self.model.groupings, found, strict=True)
        return {grouping.name: GroupEffects.of_draws(values) for grouping, values in pairs}


def unmixed_effects(effects: dict[str, GroupEffects], chains: int) -> list[Diagnostic]:
    """A problem if the split R-hat of any effect is high. It is not ranked, for speed."""
    worst = {}
    for name, own in effects.items():
        half = len(own.draws) // chains // 2
        parts = [part for c in np.split(own.draws, chains) for part in (c[:half], c[-half:])]
        within = np.mean([part.var(axis=0, ddof=1) for part in parts], axis=0)
        between = np.var([part.mean(axis=0) for part in parts], axis=0, ddof=1)
        with np.errstate(all="ignore"):
            worst[name] = float(np.sqrt((half - 1) / half + between / within).max())
    if not (names := [name for name, r_hat in worst.items() if not r_hat < _MOST_R_HAT]):
        return []
    found = (
        f"R-hat reaches {max(worst.values()):.3f} among the group effects of {listed(names)}; it "
        f"should be under {_MOST_R_HAT}. Raise "
    )
    return [Diagnostic("r_hat_effects", found, keyword("draws"), " and ", keyword("tune"), ".")]
