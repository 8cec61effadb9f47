"""Numbers latent classes by their members' mean outcome, so that labels mean one thing."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.class_family import MEMBERSHIP, ClassFamily, prefix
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
    """Where each class's parameters lie in u, and which classes could swap their labels."""

    #: By class, and by the name without its prefix.
    own: list[dict[str, int]]
    #: Shaped (class after the first, coefficient).
    odds: Array
    #: Sets of classes that no fixed value or chosen prior tells apart.
    alike: list[list[int]]

    @classmethod
    def of(cls, model: BoundModel, family: ClassFamily) -> "Labels":
        layout, choices, names = model.layout, model.prior.choices, model.layout.free_names
        own, kinds = [], dict[object, list[int]]()
        for place in range(family.classes.count):
            tag = prefix(1 + place)
            own.append({name.replace(tag, ""): j for j, name in enumerate(names) if tag in name})
            held = [(n.replace(tag, ""), v) for n, v in layout.fixed.items() if tag in n]
            chosen = [(c.name.replace(tag, ""), c.prior) for c in choices.values() if tag in c.name]
            kinds.setdefault(str((sorted(held), chosen)), []).append(place)
        odds = [range(len(layout))[layout.spans[name]] for name in family.memberships]
        with np.errstate(all="ignore"):
            is_even = all(
                j not in layout.bounded
                and np.allclose(*(choices[j].log_density(sign * _PROBES) for sign in (1, -1)))
                for span in odds
                for j in choices.keys() & span
            )
        is_free = not any(covers(MEMBERSHIP, name) for name in layout.fixed)
        is_plain = all(len(model.predictors[name]) == 1 for name in family.memberships)
        if not (odds and is_even and is_free and is_plain):
            return cls(own, np.empty((len(odds), 0), int), [[place] for place in range(len(own))])
        return cls(own, np.array(odds, int), list(kinds.values()))

    def order(self, means: Array) -> Array:
        """The class that takes each label, from `means` shaped (point, class)."""
        order = np.empty(means.shape, int)
        for places in self.alike:
            order[:, places] = np.array(places)[np.argsort(means[:, places], kind="stable")]
        return order

    def relabelled(self, u: Array, order: Array) -> Array:
        """Rows of u, each with its classes in its row of `order`."""
        moved, points = u.copy(), np.arange(len(u))[:, None]
        for places in self.alike:
            positions = np.array([list(self.own[place].values()) for place in places], int)
            sources = positions[np.searchsorted(places, order[:, places])]
            moved[:, positions] = u[points[..., None], sources]
        odds = np.pad(u[:, self.odds], [(0, 0), (1, 0), (0, 0)])[points, order]
        moved[:, self.odds] = odds[:, 1:] - odds[:, :1]
        return moved
