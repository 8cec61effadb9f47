"""Numbers latent classes by their members' mean outcome, so that labels mean one thing."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.class_family import ClassFamily
from bayeshurdle.maths.arrays import Array

#: At which a chosen prior must be the same on both sides of zero.
_PROBES = np.array([0.1, 1.0, 10.0])


def outcome_level(model: BoundModel) -> Array:
    """Each row's outcome or, with several goods, their sum with each over its own mean."""
    sample = model.rows
    y = np.nan_to_num([sample.columns[good] for good in model.outcomes])
    return (y / np.maximum(y @ sample.weights, 1e-300)[:, None]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Labels:
    """Where each class's parameters lie among the free ones, and which could swap labels."""

    #: By class, and by the name without its prefix.
    own: list[dict[str, int]]
    #: Shaped (class after the first, coefficient).
    odds: Array
    #: Sets of classes that no fixed value or chosen prior tells apart.
    alike: list[list[int]]

    @classmethod
    def of(cls, model: BoundModel, family: ClassFamily) -> "Labels":
        layout, choices = model.layout, model.prior.choices
        places = {name: j for j, name in enumerate(layout.free_names)}
        _, *own = family.by_class(places)
        _, *held = family.by_class(layout.fixed)
        _, *chosen = family.by_class({c.name: c.prior for c in choices.values()})
        kinds = [*zip(held, chosen, strict=True)]
        alike = {tuple(c for c, other in enumerate(kinds) if other == kind) for kind in kinds}
        matrices = model.schema.model_matrices
        terms = [[matrices[t.name].names for t in model.predictors[e]] for e in family.memberships]
        odds = [[places.get(name, -1) for names in each for name in names] for each in terms]
        with np.errstate(all="ignore"):
            is_even = all(
                choice.ends[0] == -choice.ends[1]
                and np.allclose(choice.log_density(_PROBES), choice.log_density(-_PROBES))
                for choice in filter(None, (choices.get(j) for row in odds for j in row))
            )
        # An offset has no coefficient, and a fixed one has no place.
        if odds and is_even and all(terms[0]) and np.min(odds) >= 0:
            return cls(own, np.array(odds), [list(classes) for classes in alike])
        return cls(own, np.empty((len(odds), 0), int), [[place] for place in range(len(own))])

    def order(self, means: Array) -> Array:
        """The class that takes each label, from `means` shaped (point, class)."""
        order = np.empty(means.shape, int)
        for places in self.alike:
            order[:, places] = np.array(places)[np.argsort(means[:, places], kind="stable")]
        return order

    def relabelled(self, u: Array, order: Array) -> Array:
        """Rows of the free parameters, each with its classes in its row of `order`."""
        moved, points = u.copy(), np.arange(len(u))[:, None]
        for places in self.alike:
            positions = np.array([list(self.own[place].values()) for place in places], int)
            sources = positions[np.searchsorted(places, order[:, places])]
            moved[:, positions] = u[points[..., None], sources]
        odds = np.pad(u[:, self.odds], [(0, 0), (1, 0), (0, 0)])[points, order]
        moved[:, self.odds] = odds[:, 1:] - odds[:, :1]
        return moved
