"""The prior of a whole model: N(0, 1) on each u, except where the user has chosen another."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeshurdle.core import distributions
from bayeshurdle.core.distributions import Prior
from bayeshurdle.core.layout import Layout, LazyValues, Product, array_product, values_by_name
from bayeshurdle.core.parameters import Block, Scalar, Values, anchored
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value


def _range_of(block: Block) -> tuple[float, float]:
    return block.value_range() if isinstance(block, Scalar) else (-math.inf, math.inf)


class Priors:
    def __init__(self, layout: Layout, chosen: Mapping[str, Prior]) -> None:
        self._layout = layout
        named = values_by_name("priors", chosen, layout.names)
        for name in chosen.keys() & layout.fixed.keys():
            raise SpecError(f"{name} is both fixed and given a prior. Keep one of the two.")
        #: The user's prior, by the position of the parameter.
        self.overrides = {
            position: named[name]
            for position, name in enumerate(layout.free_names)
            if name in named
        }
        for position, prior in self.overrides.items():
            lower, upper = _range_of(layout.owners[position])
            support = distributions.support(prior)
            if (support == "positive" and lower < 0) or (support == "unit" and upper == math.inf):
                raise SpecError(
                    f"The prior {prior} does not cover {layout.free_names[position]}, which "
                    f"ranges from {lower:g} to {upper:g}. Use a normal or student_t prior."
                )
        #: The positions whose u has the default prior.
        self.defaults = [j for j in range(len(layout)) if j not in self.overrides]

    def chosen_log_density(self, product: Product, known: Values) -> Value:
        """The overrides' log density in u, up to a constant."""
        total: Value = 0.0
        for position, prior in self.overrides.items():
            value = self._layout.parameter(position, product, known)
            if distributions.support(prior) == "unit":
                lower, upper = _range_of(self._layout.owners[position])
                value = (value - lower) / (upper - lower)
            total = total + distributions.log_density(prior, value)
            total = total + self._layout.log_jacobian(position, product, known)
        return total

    def log_density(self, u: Array) -> Array:
        """The log prior density in u, up to a constant, with parameters on the last axis."""
        product = array_product(u)
        chosen = self.chosen_log_density(product, self._layout.resolve(product))
        return chosen - 0.5 * np.square(u[..., self.defaults]).sum(axis=-1)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of u. Chosen correlations that are not positive definite together are redrawn."""
        kept = np.empty((0, len(self._layout)))
        for _ in range(200):
            u = rng.standard_normal((count, len(self._layout)))
            # An intercept depends on its slopes, and a block on the blocks before it.
            for span in self._layout.spans.values():
                for position in range(span.stop - 1, span.start - 1, -1):
                    if position in self.overrides:
                        self._redraw(u, position, rng)
            kept = np.vstack([kept, u[np.isfinite(u).all(axis=1)]])
            if len(kept) >= count:
                return kept[:count]
        raise SpecError("The chosen priors leave almost no valid parameter values. Widen them.")

    def _redraw(self, u: Array, position: int, rng: np.random.Generator) -> None:
        prior, (lower, upper) = self.overrides[position], _range_of(self._layout.owners[position])
        chosen = distributions.as_scipy(prior)
        with np.errstate(invalid="ignore"):
            natural = self._layout.natural(u)
        place = np.flatnonzero(self._layout.free)[position]
        if distributions.support(prior) == "unit":
            natural[:, place] = lower + (upper - lower) * chosen.rvs(len(u), random_state=rng)
        else:
            natural[:, place] = chosen.ppf(
                rng.uniform(chosen.cdf(lower), chosen.cdf(upper), len(u))
            )
        u[:, position] = self._layout.standardised(natural)[:, position]

    def table(self) -> pd.DataFrame:
        """Each parameter's prior in the data's units, with what a default is conditional on."""
        layout = self._layout
        described = {name: (f"{value:g}", "fixed") for name, value in layout.fixed.items()}
        for j, name in enumerate(layout.free_names):
            chosen = self.overrides.get(j)
            described[name] = (str(chosen), "chosen") if chosen else self._describe_default(j)
        rows = [described[name] for name in layout.names]
        return pd.DataFrame(rows, pd.Index(layout.names, name="parameter"), ["prior", "note"])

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
        return text, "; ".join(notes)
