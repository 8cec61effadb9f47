"""How totals vary with the sample of households, in step with the draws of the parameters.

Each draw has a standard normal multiplier z for each of the design's deviations, and a total with
the deviations D is then off by z'D. The parameter draw settles z along the axes of the scores. The
rest is seeded, and depends on the fit and the number of draws alone, so that calls line up.
"""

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
from bayeshurdle.messages import Message
from bayeshurdle.results.design_variance import Influence
from bayeshurdle.results.draws import picked_draws
from bayeshurdle.results.fit import Fit

#: Deviations × groups held at once. Beyond that, deviations are summed with random signs.
_CELLS = 4_000_000
#: The most multipliers of a draw, and the fewest such sums. Sharing one puts about 2% of error
#: into a standard error.
_MULTIPLIERS = 2000
#: Up to this many deviations, all their multipliers are balanced at once.
_FEW = 256


def _summing(places: Array, signs: Array) -> sparse.csc_array:
    """The matrix that adds each row of another, times its sign, to the row `places` names."""
    return sparse.csc_array((signs, (places, np.arange(len(places)))))


class SamplingError:
    """Gives each parameter draw the error in each group's total that would have come with it.

    The multipliers are balanced, so that the errors' variance is the design's exactly. With many
    deviations that can be done only along the axes that one call's totals need, which suits a
    `summary`. Draws must line up between calls instead, so there the rest stay as they were seeded.
    """

    def __init__(
        self,
        domain: Variation,
        influence: Influence,
        picked: Array,
        groups: Groups,
        weights: Array,
        summary: bool,
    ) -> None:
        self._summary, self._kept = summary, np.arange(len(picked))
        if influence.rows is not None:  # Each draw keeps the multipliers that it had before.
            self._kept, picked = influence.rows[picked], np.arange(len(influence.normals))
        weighed = np.flatnonzero(weights > 0)
        self._rows = [weighed[groups.codes[weighed] == group] for group in range(len(groups))]
        self.domains = [domain.take(rows) for rows in self._rows]
        self._limits = list(quantile_limits(groups, weights, domain))
        count, rng = len(influence.axes), own_generator()
        sums = min(count, _MULTIPLIERS * max(_CELLS // (_MULTIPLIERS * len(groups)), 1))
        fold = _summing(rng.permutation(count) % sums, rng.choice([-1.0, 1.0], count))
        # The influence's further rows are not the design's, so no total has a part in them.
        self._fold = fold[:, : len(domain.deviations(weights[:, None]))]
        self._share = _summing(np.arange(sums) % _MULTIPLIERS, np.ones(sums))
        self._seeded = rng.standard_normal((len(picked), self._share.shape[0]))
        left, _, right = np.linalg.svd(fold @ influence.axes, full_matrices=False)
        #: Orthonormal columns, and the multipliers along them, shaped (draw, axis).
        self._axes, self._normals = left @ right, balanced(influence.normals[picked])
        if count <= _FEW and 2 * count < len(picked):
            self._cover(np.eye(count))

    @classmethod
    def of(
        cls, fit: Fit, sample: Sample, groups: Groups, draws: int, summary: bool = True
    ) -> "SamplingError | None":
        """None without a design, or if these are not the survey's households."""
        model, design = fit.model, fit.design_variance
        if design is None or model.schema.weights not in sample.frame.columns:
            return None
        reason = Message("The fit was saved without its data.")
        if design.influence is not None and model.sampling is not None:
            try:
                domain = model.sampling.variation(sample, known=model.rows)
            except DataError as error:
                reason = error.message
            else:
                picked = picked_draws(fit, draws)
                return cls(domain, design.influence, picked, groups, sample.raw_weights, summary)
        warn(
            "households_outside_design",
            "These households cannot be placed in the survey's design, so they count as given "
            "and the intervals are for the parameters alone. ",
            reason,
        )
        return None

    def _deviations(self, weighted: Array) -> Array:
        pairs = zip(self.domains, self._rows, strict=True)
        own = np.hstack([self._fold @ d.deviations(weighted[rows, None]) for d, rows in pairs])
        if not self._limits:
            return own
        excess = np.column_stack([limit.excess for limit in self._limits])
        handed = np.array([limit.handed_over(weighted, len(own.T)) for limit in self._limits])
        return own + self._fold @ excess @ handed

    def _cover(self, deviations: Array) -> None:
        """Balance the multipliers along whatever these deviations add to the known axes."""
        rest = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        for _ in range(2):  # Once more, for what rounding leaves.
            rest = rest - self._axes @ (self._axes.T @ rest)
        axes, lengths, _ = np.linalg.svd(rest, full_matrices=False)
        axes = axes[:, lengths > 1e-7]
        normals = balanced(self._seeded @ (self._share @ axes), self._normals)
        self._axes, self._normals = np.c_[self._axes, axes], np.c_[self._normals, normals]

    def errors(self, weighted: Array) -> Array:
        """The sampling error of each group's sum of weighted values, shaped (draw, group)."""
        # A total that holds an infinite value is not finite itself, and is reported as such.
        deviations = self._deviations(np.where(np.isfinite(weighted), weighted, 0.0))
        if self._summary:
            self._cover(deviations)
        along = self._axes.T @ deviations
        errors = self._normals @ along
        if not self._summary:
            rest = self._seeded @ (self._share @ (deviations - self._axes @ along))
            errors += rest - rest.mean(axis=0)
        return errors[self._kept]
