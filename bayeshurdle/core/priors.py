"""The prior of a whole model: N(0, 1) on each u, except where the user has chosen another."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayeshurdle.core.distributions import DEFAULT, FIXED, Prior
from bayeshurdle.core.layout import Layout, Product, array_product
from bayeshurdle.core.parameters import LazyValues, Penalised, Scalar, Values, anchored
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value

_MOST_REDRAWS = 1000


class Priors:
    def __init__(self, layout: Layout, chosen: Mapping[str, Prior]) -> None:
        self._layout = layout
        #: The user's priors, by the position of the u that each governs.
        self.choices = layout.choices(chosen)
        #: Those in the density. A layout for ML has no bounds, and so leaves out priors with them.
        self.overrides = {
            position: choice.prior
            for position, choice in self.choices.items()
            if position in layout.bounded or choice.ends == (choice.least, choice.most)
        }
        #: One for each u whose prior is a penalty, which the likelihood holds instead; else zero.
        self.penalty = np.array(
            [isinstance(own, Penalised) and own.is_penalty for own in layout.owners], float
        )
        #: The other positions whose u has the default prior.
        self.defaults = [
            j for j in np.flatnonzero(self.penalty == 0).tolist() if j not in self.overrides
        ]
        smooths = {name for curve in layout.curves for name in (curve.name, curve.sd)}
        #: Those of them where it should have little say. A smooth's is meant to shrink.
        self.vague = [j for j in self.defaults if layout.owners[j].name not in smooths]

    @property
    def is_proper(self) -> bool:
        return all(choice.is_proper for choice in self.choices.values())

    def quantity(self, position: int, product: Product, known: Values) -> Value:
        """What the prior at this position is for, in the data's units."""
        if self.choices[position].at_means:
            return known[self._layout.owners[position].name]
        return self._layout.parameter(position, product, known)

    def term(self, position: int, product: Product, known: Values) -> Value:
        """One override's log density in its u, given the others and up to a constant."""
        density = self.choices[position].log_density(self.quantity(position, product, known))
        return density + self._layout.log_jacobian(position, product, known)

    def chosen_log_density(self, product: Product, known: Values) -> Value:
        """The overrides' log density in u, up to a constant."""
        return sum((self.term(position, product, known) for position in self.overrides), 0.0)

    def log_density(self, u: Array) -> Array:
        """The log prior density in u, up to a constant, with parameters on the last axis."""
        product = array_product(u)
        chosen = self.chosen_log_density(product, self._layout.resolve(product))
        return chosen - 0.5 * np.square(u[..., self.defaults]).sum(axis=-1)

    def draw(
        self,
        count: int,
        rng: np.random.Generator,
        positions: Sequence[int] | None = None,
        outside: Callable[[str], Value] = lambda _: None,
    ) -> Array:
        """Draws of u, or of its `positions` given the values `outside` them.

        Chosen correlations that are not positive definite together are drawn again.
        """
        layout = self._layout
        positions = range(len(layout)) if positions is None else positions
        # A block depends on the blocks before it, and an intercept on its slopes.
        chosen = sorted(
            self.choices.keys() & set(positions),
            key=lambda j: (layout.spans[layout.owners[j].name].start, -j),
        )
        kept = np.empty((0, len(positions)))
        for _ in range(_MOST_REDRAWS):
            product = array_product(u := rng.standard_normal((count, len(layout))))
            with np.errstate(all="ignore"):
                for j in chosen:
                    choice, known = self.choices[j], layout.resolve(product, outside)
                    value = choice.draw(count, rng)
                    u[:, j] = layout.solve(j, choice.at_means, value, product, known)
            kept = np.vstack([kept, u[np.isfinite(u).all(axis=1)][:, positions]])
            if len(kept) >= count:
                return kept[:count]
        raise SpecError("The chosen priors leave almost no valid parameter values. Widen them.")

    def table(self) -> pd.DataFrame:
        """Each prior in the data's units, as text that means the same when it is passed back."""
        layout = self._layout
        rows = {name: (name, f"{FIXED}{value!r}", "fixed") for name, value in layout.fixed.items()}
        for j, name in enumerate(layout.free_names):
            if choice := self.choices.get(j):
                rows[name] = choice.name, str(choice.prior), "chosen"
            else:
                rows[name] = name, *self._describe_default(j)
        ordered = [rows[name] for name in layout.names]
        return pd.DataFrame(ordered, columns=["parameter", "prior", "note"]).set_index("parameter")

    def _describe_default(self, position: int) -> tuple[str, str]:
        layout, block = self._layout, self._layout.owners[position]
        read = LazyValues(layout.resolve(array_product(np.zeros(len(layout)))).__getitem__)
        spread, notes = float(anchored(block.prior_scale, read)), ["default"]
        if isinstance(block, Scalar):
            text = block.default_prior(read)
        else:
            basis, own = layout.bases[block.name], position - layout.spans[block.name].start
            weight, row = basis.constant[own], basis.matrix[own]
            centre = float(weight * layout.level(block.name, read)) if weight else 0.0
            if layout.free_names[position].endswith("Intercept]"):
                sd = row[own]
                if np.count_nonzero(row) > 1:
                    notes.append("for the linear predictor at the mean regressors")
            else:
                sd = np.linalg.norm(row)
            text = f"normal({centre:.4g}, {spread * sd:.4g})"
        if read:
            notes.append(f"moves with {', '.join(read)}")
        return DEFAULT + text, "; ".join(notes)
