"""A model with latent classes: its likelihood, its starts, and the order of its classes."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.class_family import ClassFamily
from bayeshurdle.core.class_likelihood import PersonLikelihood, class_chances
from bayeshurdle.core.classes import Classes
from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.family import Family
from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.core.options import Options
from bayeshurdle.data.sample import Sample
from bayeshurdle.inference.class_checks import (
    SPIKE_PASSED,
    check_classes,
    empty_classes,
    needless_class,
)
from bayeshurdle.inference.class_order import Labels, outcome_level
from bayeshurdle.inference.class_starts import climbed, is_spike
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit, with_verdict

#: Draws × rows whose class probabilities are held at once.
_CELLS = 2**20
#: From which a posterior's classes are counted.
_FEW_DRAWS = 20
#: A class this many times narrower than the largest should have so many rows for each parameter.
_NARROWER, _ROWS_EACH = 5.0, 10
#: Of a chain's draws, the share in another order at which the labels mean little.
_MANY_REORDERED = 0.05


class ClassModel(BoundModel):
    """Takes any family, and holds it inside a `ClassFamily`."""

    family: ClassFamily
    spike_warnings = (SPIKE_PASSED,)

    def __init__(
        self, kind: type, family: Family, arguments: Any, data: Any, options: Options
    ) -> None:
        mixture = ClassFamily(family, cast(Classes, options.classes))
        super().__init__(kind, mixture, arguments, data, options)
        if self.stored_rows is not None:
            check_classes(self, self.family)

    @property
    def unit_groupings(self) -> tuple[Grouping, ...]:
        if (by := self.family.classes.by) is None:
            return ()
        rows = self.stored_rows
        codes = () if rows is None else np.unique(rows.columns[cast(str, self.family.person_key)])
        return (Grouping((by,), pd.Index(codes), (), False, ()),)

    def _parts(self, sample: Sample) -> list[Likelihood]:
        family = self.family
        pieces = (family.joint(c).pieces(sample.columns) for c in range(family.classes.count))
        return [Likelihood(self.layout, self.prior, own, sample) for own in pieces]

    def likelihood_of(self, sample: Sample, joint: bool = True) -> LogDensity:
        if (key := self.family.person_key) is None:
            return super().likelihood_of(sample, joint)
        prior = Likelihood(self.layout, self.prior, [], sample).posterior
        return PersonLikelihood(self._parts(sample), prior, sample.columns[key])

    @cached_property
    def _own_parts(self) -> list[Likelihood]:
        return self._parts(self.rows)

    def __getstate__(self) -> dict[str, object]:
        return {name: v for name, v in super().__getstate__().items() if name != "_own_parts"}

    def chances(self, u: Array) -> Array:
        """P(c | y) at rows of u, shaped (class, point, row)."""
        return class_chances(np.array([part.terms(u) for part in self._own_parts]), self.units)

    def _order(self, labels: Labels, u: Array) -> Array:
        weights, means = self.rows.weights, []
        weighted = weights * outcome_level(self)
        for part in np.array_split(u, min(1 + len(u) * self.nobs // _CELLS, len(u))):
            chances = self.chances(part) + 1e-280
            means.append((chances @ weighted / (chances @ weights)).T)
        return labels.order(np.vstack(means))

    def in_order(self, u: Array) -> tuple[Array, list[Diagnostic]]:
        labels, points = Labels.of(self, self.family), u.reshape(-1, u.shape[-1])
        order = self._order(labels, points)
        chains = order.reshape(len(u) if u.ndim > 2 else 1, -1, order.shape[1])
        usual = [np.unique(own, axis=0, return_counts=True)[1].max() / len(own) for own in chains]
        caution = Diagnostic(
            "classes_overlap",
            f"The classes change their order in {1 - np.mean(usual):.0%} of the draws, because "
            "their mean outcomes are close. A class's own estimates can then be a blend of "
            "several; overall predictions still hold. Tell the classes apart by a prior or a "
            "fixed value for one of them, or use fewer.",
        )
        found = [caution] if 1 - np.mean(usual) > _MANY_REORDERED else []
        if (rows := np.flatnonzero((order != np.sort(order)).any(axis=1))).size:
            # In the data's units, since a sampler may measure each class in its own way.
            layout, points = self.layout, points.copy()
            natural = layout.natural(points[rows])
            natural[:, layout.free] = labels.relabelled(natural[:, layout.free], order[rows])
            moved = layout.standardised(natural)
            swapped = labels.relabelled(points[rows], order[rows])
            points[rows] = np.where(np.isfinite(moved), moved, swapped)  # Infinite on a bound.
        return points.reshape(u.shape), found

    @property
    def start_count(self) -> int:
        return super().start_count + 14 * (self.family.classes.count - 1)

    def own_starts(
        self, likelihood: LogDensity, first: Array, count: int, rng: np.random.Generator
    ) -> Array:
        return climbed(likelihood, Labels.of(self, self.family), self.discount, first, count, rng)

    @property
    def _is_bounded(self) -> bool:
        """Whether the likelihood is of probabilities, which cannot exceed one."""
        return self.family.is_discrete or self.family.is_bracketed

    def discount(self, u: Array) -> float:
        """A narrow class of few rows may fit by chance, so its parameters each cost log n.

        Any few rows lie close to some plane, which gives the likelihood spurious maxima.
        """
        if self._is_bounded:
            return 0.0
        p = self.values(self.layout.names, self.layout.natural(u)[None], self.rows)
        rows = np.array([np.exp(own).mean() for own in self.family.log_shares(p)]) * self.nobs
        places = [list(own.values()) for own in Labels.of(self, self.family).own]
        sizes = np.array([len(own) for own in places])
        if not (is_few := rows < _ROWS_EACH * sizes).any():
            return 0.0
        each = zip(self._own_parts, self.chances(u[None])[:, 0] + 1e-280, places, strict=True)
        with np.errstate(all="ignore"):
            precision = np.array([
                np.average(part.scores(u)[:, own] ** 2, 0, chances).max(initial=0.0)
                for part, chances, own in each
            ])  # fmt: skip
        is_narrow = precision > _NARROWER**2 * precision[rows.argmax()]
        return float(sizes @ (is_few & is_narrow) * np.log(self.nobs))

    def why_unbounded(self, u: Array) -> str | None:
        reason = super().why_unbounded(u)
        if reason or self._is_bounded or not is_spike(self.likelihood, u):
            return reason
        return (
            "The likelihood has no peak, only spikes: it rises without limit as a class shrinks "
            "onto a few households, or onto one repeated amount. Put the dispersion in `shared`, "
            'as in shared=["sigma"], or use fewer classes.'
        )

    @staticmethod
    def cautioned(fit: Fit) -> Fit:
        model = cast(ClassModel, fit.model)
        if model.predictors.supplied:  # Only PyMC has the likelihood at other values.
            return fit
        points = Draws.of(fit, _FEW_DRAWS)
        u = model.layout.standardised(points.matrix[: 1 if points.plug_in else None])
        members = np.mean([model.chances(own[None]).sum(axis=(1, 2)) for own in u], axis=0)
        problems, cautions = empty_classes(fit, model.family, members), []
        if len(Labels.of(model, model.family).alike) == 1 and not model.layout.curves:
            cautions = needless_class(fit, model.family, model.discount(u[0]))
        is_sound = fit.converged and not problems
        return with_verdict(fit, is_sound, (*problems, *cautions, *fit.warnings))
