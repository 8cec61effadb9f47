"""How totals vary with the sample of households, in step with the draws of the parameters."""

import numpy as np
from scipy import sparse

from bayeshurdle.analysis.microsimulation.groups import Groups
from bayeshurdle.analysis.microsimulation.quantile_limits import quantile_limits
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.data.variation import Variation
from bayeshurdle.errors import DataError, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.balanced import balanced
from bayeshurdle.results.design_variance import Influence
from bayeshurdle.results.draws import picked_draws
from bayeshurdle.results.fit import Fit

#: Deviations × groups held at once. Beyond that, deviations are summed with random signs into
#: fewer, though never so few that a standard error is off by more than about 2%.
_CELLS, _FEWEST_SUMS = 4_000_000, 2000


class SamplingError:
    """Gives each parameter draw the error in a total that would have come with it.

    The error is z'D, for the total's deviations D and standard normal z. The draw has settled z
    along some axes. The rest is drawn when a total first needs it, and kept for later totals.
    """

    def __init__(
        self,
        variation: Variation,
        influence: Influence,
        picked: Array,
        groups: Groups,
        weights: Array,
    ) -> None:
        self._variation, self._groups, self._rng = variation, groups, own_generator()
        self._axes, self._normals = influence.axes, balanced(influence.normals[picked])
        self._limits = list(quantile_limits(groups, weights, variation))
        count, sums = len(self._axes), max(_CELLS // len(groups), _FEWEST_SUMS)
        self._fold = sparse.eye_array(count, format="csc")
        if count > sums:
            places = self._rng.permutation(count) % sums, np.arange(count)
            self._fold = sparse.csc_array((self._rng.choice([-1.0, 1.0], count), places))
            left, _, right = np.linalg.svd(self._fold @ self._axes, full_matrices=False)
            self._axes = left @ right

    @classmethod
    def of(cls, fit: Fit, sample: Sample, groups: Groups, draws: int) -> "SamplingError | None":
        """None without a design, or if these are not the survey's households."""
        model, design = fit.model, fit.design_variance
        if design is None or model.schema.weights not in sample.frame.columns:
            return None
        reason = "The fit was saved without its data."
        if design.influence is not None and model.sampling is not None:
            try:
                variation, picked = model.sampling.variation(sample), picked_draws(fit, draws)
                return cls(variation, design.influence, picked, groups, sample.raw_weights)
            except DataError as error:
                reason = str(error)
        warn(
            "These households cannot be placed in the survey's design, so they count as given and "
            f"the intervals are for the parameters alone. {reason}"
        )
        return None

    def _deviations(self, weighted: Array) -> Array:
        groups, width = self._groups, max(_CELLS // self._fold.shape[1], 1)
        rows = np.arange(len(weighted))
        values = sparse.csc_array((weighted, (rows, groups.codes)), (len(rows), len(groups)))
        parts = []
        for start in range(0, len(groups), width):
            part = self._variation.deviations(values[:, start : start + width])
            parts.append(self._fold[:, : len(part)] @ part)
        if not self._limits:
            return np.hstack(parts)
        excess = np.column_stack([limit.excess for limit in self._limits])
        handed = np.array([limit.handed_over(weighted, len(groups)) for limit in self._limits])
        return np.hstack(parts) + self._fold[:, : len(excess)] @ excess @ handed

    def _cover(self, deviations: Array) -> None:
        """Draw z along whatever these deviations add to the known axes."""
        rest = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        for _ in range(2):  # Once more, for what rounding leaves.
            rest = rest - self._axes @ (self._axes.T @ rest)
        axes, lengths, _ = np.linalg.svd(rest, full_matrices=False)
        axes = axes[:, lengths > 1e-7]
        normals = self._rng.standard_normal((len(self._normals), axes.shape[1]))
        self._normals = np.hstack([self._normals, balanced(normals, self._normals)])
        self._axes = np.hstack([self._axes, axes])

    def errors(self, weighted: Array) -> Array:
        """Of each group's sum of one weighted value a household, shaped (draw, group)."""
        # A total that holds an infinite value is not finite itself, and is reported as such.
        deviations = self._deviations(np.where(np.isfinite(weighted), weighted, 0.0))
        self._cover(deviations)
        return self._normals @ (self._axes.T @ deviations)
